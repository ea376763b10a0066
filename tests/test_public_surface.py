"""What users' programs may rely on. A line of tests/data/public-surface.txt is never removed.

After adding to the surface on purpose: python -m tests.test_public_surface
"""

import inspect
from pathlib import Path

from pydantic import BaseModel

import fastzdm
from fastzdm.cli.app import COMMANDS, build_app
from fastzdm.parameters import PARAMETERS, PRESETS

PINNED = Path(__file__).parent / "data" / "public-surface.txt"
ROOT = Path(__file__).parents[1]


def arguments(name, function):
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if argument.kind >= argument.KEYWORD_ONLY else f"position {place}"
        yield f"{name}({argument.name}: {where}{', required' * is_required(argument)})"


def is_required(argument):
    variable = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    return argument.default is argument.empty and not variable


def python_names():
    for name in fastzdm.__all__:
        thing = getattr(fastzdm, name)
        if inspect.isfunction(thing) or name in ("Burst", "Classic", "Likelihood", "Parameter"):
            yield from arguments(name, thing)
        else:
            yield name
    for method in ("batch", "terms", "rates", "redshifts", "refined"):
        yield from arguments(f"Likelihood.{method}", getattr(fastzdm.Likelihood, method))


def flags():
    app = build_app()
    for command in COMMANDS:
        yield f"fastzdm {command}"
        defaults = app.default_parameter
        for argument in app[command].assemble_argument_collection(default_parameter=defaults):
            if argument.show:
                yield from (f"fastzdm {command} {name}" for name in argument.names)


def run_file_keys():
    import fastzdm.io.runs  # noqa: F401 (defines the blocks)

    pending = [BaseModel]
    while pending:
        block = pending.pop()
        pending += block.__subclasses__()
        if block.__module__.startswith("fastzdm."):
            yield from (f"run file: {block.__name__}.{key}" for key in block.model_fields)
    yield from (f"parameter {p.name} = {p.default:g}" for p in PARAMETERS.values())
    yield from (f"preset {name}" for name in PRESETS)


def surface():
    return {*python_names(), *flags(), *run_file_keys()}


def test_nothing_released_has_gone():
    assert sorted(set(PINNED.read_text().splitlines()) - surface()) == []


def test_nothing_is_public_by_accident():
    assert sorted(surface() - set(PINNED.read_text().splitlines())) == []


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in fastzdm.__all__ if name not in page] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {fastzdm.__version__}\n" in (ROOT / "CITATION.cff").read_text()


if __name__ == "__main__":
    known = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*known, *surface()})) + "\n")
