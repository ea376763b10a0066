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
PARALLEL = """
from numba import njit, prange
from fastzdm.kernels.caller import twice
from fastzdm.kernels.compiler import OPTIONS, cached
@cached
@njit(parallel=True, **OPTIONS)
def fill(out):
    for k in prange(len(out)):
        out[k] = twice()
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
    for module in ("compiler.py", "dependencies.py", "numba_internals.py"):
        shutil.copy(ROOT / "kernels" / module, kernels)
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


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_an_unwritable_cache_only_costs_time(package, layer):
    (package / "file").touch()
    (package / "fastzdm" / "kernels" / "parallel.py").write_text(PARALLEL)
    code = "import numpy; from fastzdm.kernels.parallel import fill\n"
    code += "out = numpy.zeros(4); fill(out); print(*out)"
    settings = {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "2"}
    process = start(code, package, FASTZDM_CACHE=str(package / "file" / "cache"), **settings)
    assert finish(process) == (["2.0"] * 4, "")


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.caching.IndexDataCacheFile",
        "del numba.core.compiler.CompileResult._rebuild",
        "del numba.core.compiler.CompileResult._reduce",
        "numba.core.cpu.CPUTargetOptions = object",
    ],
)
def test_kernels_compile_plainly_if_numbas_internals_change(package, change):
    code = f"import numba.core.caching, numba.core.cpu; {change}; {CALL}"
    assert finish(start(code, package, FASTZDM_CACHE=str(package / "cache"))) == (["2", "0"], "")


EVERYTHING = """
import warnings, numpy as np, fastzdm
from dataclasses import replace
from fastzdm.datatypes.images import Box
from fastzdm.parameters import PARAMETERS
from tests.reference.radio_cases import *
from tests.reference.samples import *
warnings.simplefilter("ignore")
drifting = survey(replace(TELESCOPE, beam=DRIFT_BEAM))
options = dict(repeaters=True, widths_evolve=True, sight_lines="own", alpha="spectral")
rich = sample_run([drifting], [images(region=Box(30.0, 40.0))], "broken-power-law", **options)
runs = [
    sample_run(hosts="naive"), rich, pointed(), conditional(ASSOCIATIONS, True, evolution="delay"),
    full(SCATTERING | {"snr_ratio": UNKNOWN_SNR}, scattering=True, cosmic_dm="lognormal"),
    right_hosts(FOREGROUNDS | DM_LIMITS | ASSOCIATIONS, halo="yt20"),
]
rng = np.random.default_rng(0)
for like in map(fastzdm.Likelihood, runs):
    print(like())
    for _ in range(80):
        chosen = rng.choice(like.used, 5, replace=False)
        result = like(**{name: rng.choice(PARAMETERS[name].limits) for name in chosen})
        assert result < np.inf, chosen
"""


def test_kernels_stay_within_their_arrays_and_need_no_avx512():
    older = "haswell" if platform.machine() in ("x86_64", "AMD64") else "generic"
    target = {"NUMBA_CPU_NAME": older, "NUMBA_CPU_FEATURES": ""}
    checked = finish(start(EVERYTHING, NUMBA_BOUNDSCHECK="1", **target))[0]
    native = finish(start(EVERYTHING))[0]
    assert len(native) == 6
    assert list(map(float, checked)) == pytest.approx(list(map(float, native)), abs=1e-3)
