"""The cache of compiled code, and other processors. Each needs fresh processes."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CALLEE = "from fastzdm.kernels.compiler import inline\n@inline\ndef value(): return {}\n"
CALLER = """
from fastzdm.kernels.callee import value
from fastzdm.kernels.compiler import kernel
@kernel
def twice(): return 2 * value()
"""
CALL = "from fastzdm.kernels.caller import twice; print(twice(), len(twice.stats.cache_hits))"


def start(code, folder=ROOT, **environment):
    settings = os.environ | {"PYTHONPATH": str(folder)} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-B", "-c", code], cwd=folder, env=settings, **pipes)


def finish(process):
    output, errors = process.communicate(timeout=600)
    assert process.returncode == 0, errors
    return output.split(), errors


@pytest.fixture
def package(tmp_path):
    """A copy of the compiler, with a kernel whose callee is in another file."""
    kernels = tmp_path / "fastzdm" / "kernels"
    kernels.mkdir(parents=True)
    for folder in (kernels, kernels.parent):
        (folder / "__init__.py").touch()
    shutil.copy(ROOT / "kernels" / "compiler.py", kernels)
    shutil.copy(ROOT / "fastzdm" / "locations.py", kernels.parent)
    (kernels / "caller.py").write_text(CALLER)
    (kernels / "callee.py").write_text(CALLEE.format(1))
    return tmp_path


def test_cache_is_shared_never_stale_and_rebuilt_when_damaged(package):
    def call():
        return start(CALL, package, FASTZDM_CACHE=str(package / "cache"))

    assert [finish(process)[0][0] for process in [call(), call()]] == ["2", "2"]
    assert finish(call())[0] == ["2", "1"]

    (package / "fastzdm" / "kernels" / "callee.py").write_text(CALLEE.format(5))
    assert finish(call())[0] == ["10", "0"]

    for file in (package / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    output, errors = finish(call())
    assert output == ["10", "0"]
    assert "damaged cache" in errors
    assert finish(call())[0] == ["10", "1"]


def test_an_unwritable_cache_only_costs_time(package):
    (package / "file").touch()
    assert finish(start(CALL, package, FASTZDM_CACHE=str(package / "file" / "cache")))[0][0] == "2"


EVERYTHING = """
import warnings, numpy as np, fastzdm
from dataclasses import replace
from fastzdm.datatypes.images import Box
from fastzdm.parameters import PARAMETERS
from tests.reference.samples import *
warnings.simplefilter("ignore")
drifting = survey(replace(TELESCOPE, beam=DRIFT_BEAM))
options = dict(repeaters=True, widths_evolve=True, sight_lines="own", alpha="spectral")
rich = sample_run([drifting], [images(region=Box(30.0, 40.0))], "broken-power-law", **options)
rng = np.random.default_rng(0)
for like in map(fastzdm.Likelihood, (sample_run(), rich)):
    print(like())
    for _ in range(150):
        chosen = rng.choice(like.used, 5, replace=False)
        result = like(**{name: rng.choice(PARAMETERS[name].limits) for name in chosen})
        assert result < np.inf, chosen
"""


def test_kernels_stay_within_their_arrays_and_need_no_avx512():
    older = "haswell" if platform.machine() in ("x86_64", "AMD64") else "generic"
    target = {"NUMBA_CPU_NAME": older, "NUMBA_CPU_FEATURES": ""}
    checked = finish(start(EVERYTHING, NUMBA_BOUNDSCHECK="1", **target))[0]
    native = finish(start(EVERYTHING))[0]
    assert len(native) == 2
    assert list(map(float, checked)) == pytest.approx(list(map(float, native)), abs=1e-3)
