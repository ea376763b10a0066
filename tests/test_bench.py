"""The benchmarks are too slow to run here, but must follow the package's names."""

import ast
import importlib
import sys
from pathlib import Path
from unittest.mock import MagicMock

import pytest

ROOT = Path(__file__).parents[1]
MODULES = sorted(
    ".".join(p.relative_to(ROOT).with_suffix("").parts)
    for p in ROOT.glob("bench/**/*.py")
    if not p.is_relative_to(ROOT / "bench" / "out")
)
PEERS = ("zdm", "astropath", "frb")


@pytest.mark.parametrize("name", MODULES)
def test_a_benchmark_imports(name, monkeypatch):
    # The peers' own codes are installed only by those who compare with them.
    while True:
        try:
            module = importlib.import_module(name)
            break
        except ModuleNotFoundError as error:
            assert error.name.partition(".")[0] in PEERS
            monkeypatch.setitem(sys.modules, error.name, MagicMock(__path__=[], __spec__=None))
    assert module.__doc__
    # Some import only inside a function, so that a timed process starts clean.
    for node in ast.walk(ast.parse(Path(module.__file__).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(("fastzdm", "bench")):
            exec(ast.unparse(node), {})


def test_the_options_benchmark_forgets_no_option(monkeypatch):
    from bench.speed import option_runs, options

    assert options.forgotten() == []
    monkeypatch.delitem(option_runs.VARIANTS, "delay")
    monkeypatch.delitem(option_runs.VARIANTS, "box")
    assert options.forgotten() == ["[model] evolution = delay", "[[images]] box"]
