"""The cache of compiled code, and other processors. Each needs fresh processes."""

import os
import platform
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from fastzdm.likelihood.numerics.threads import spare_cores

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
ENGINE = "compiler", "compiling", "dependencies", "entries", "numba_internals", "symbols"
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
    for module in ENGINE:
        shutil.copy(ROOT / "kernels" / f"{module}.py", kernels)
    shutil.copytree(ROOT / "kernels" / "simd", kernels / "simd")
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


USES = '''
import numpy as np
from typing import NamedTuple
from fastzdm.kernels import callee
from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.lanes import splat, total
SCALE, TABLE = 3.0, np.array([1.0, 2.0])
class Pair(NamedTuple):
    low: float
    high: float
@inline
def scaled(x, offset=7.0):
    """Its docstring."""
    return SCALE * x + offset
@kernel
def by_constant(): return scaled(1.0)
@kernel
def by_table(): return TABLE[1]
@kernel
def by_tuple(): return Pair(1.0, 4.0).low
@kernel
def by_module(): return callee.value()
@kernel
def by_operator(): return total(splat(2.0) + splat(1.0))
'''
EDITS = [
    ("uses.py", "3.0", "3.5", "by_constant"),
    ("uses.py", "7.0", "8.0", "by_constant"),
    ("uses.py", "SCALE * x", "SCALE / x", "by_constant"),
    ("uses.py", "2.0]", "2.5]", "by_table"),
    ("uses.py", "low: float\n    high", "high: float\n    low", "by_tuple"),
    ("callee.py", "return 1", "return 2", "by_module"),
    ("simd/lanes.py", '"fadd", operator', '"fsub", operator', "by_operator"),
    ("uses.py", "Its docstring", "Another", "none"),
    ("uses.py", "@inline", "# A comment.\n\n@inline", "none"),
]


def test_an_edit_changes_the_key_of_what_depends_on_it_and_of_no_more(package):
    kernels = package / "fastzdm" / "kernels"
    (kernels / "uses.py").write_text(USES)
    code = f"""
import pathlib, sys
def keys():
    for name in [name for name in sys.modules if name.startswith("fastzdm")]:
        del sys.modules[name]
    from fastzdm.kernels import dependencies, uses
    return {{k: dependencies.digest(v.py_func) for k, v in vars(uses).items() if k[:3] == "by_"}}
before = keys()
for file, old, new, _ in {EDITS}:
    path = pathlib.Path({str(kernels)!r}, file)
    text = path.read_text()
    path.write_text(text.replace(old, new, 1))
    print(",".join(k for k, key in keys().items() if key != before[k]) or "none")
    path.write_text(text)
"""
    assert finish(start(code, package))[0] == [edit[3] for edit in EDITS]


ARGUMENT = """
import numpy as np
from collections import namedtuple
from fastzdm.kernels.compiler import kernel
Work = namedtuple("Work", "{}")
@kernel
def copy(work, point, slot): work.out[0] = work.low
"""


def test_fields_that_change_places_are_not_read_by_the_old_code(package):
    code = """
import numpy as np
from fastzdm.kernels import argument, entries
for call in (argument.copy, lambda work, *_: entries.run(argument.copy, work, np.zeros(1))):
    work = argument.Work(low=1.0, high=2.0, out=np.zeros(1))
    call(work, 0.0, 0)
    print(*work.out)
"""
    for fields in ("low high out", "high low out"):
        (package / "fastzdm" / "kernels" / "argument.py").write_text(ARGUMENT.format(fields))
        assert finish(start(code, package, FASTZDM_CACHE=str(package / "cache")))[0] == ["1.0"] * 2


SLOW = "from fastzdm.kernels.compiler import kernel\n" + "".join(
    f"@kernel\ndef add_{k}(x): return x + {k}\n" for k in range(4)
)
SIDE_BY_SIDE = """
import os, time, numba
from fastzdm.kernels import compiling, slow
print("script")
tasks = [compiling.Task(getattr(slow, f"add_{k}"), (numba.int64,)) for k in range(4)]
"""


def test_helpers_compile_for_a_script_without_running_it_and_leave_no_process(package):
    (package / "fastzdm" / "kernels" / "slow.py").write_text(SLOW)
    code = f"""{SIDE_BY_SIDE}
with compiling.meanwhile(tasks[:2], 2):
    (helper,) = compiling._running.get()
    while any(task.missing for task in tasks[:2]) and helper.poll() is None:
        time.sleep(0.05)
    print(*[task.missing for task in tasks])
    compiling.compile_all(tasks, 2, "for a test")
    assert helper.poll() is None
print(*[task.kernel(1) for task in tasks], len(tasks[0].kernel.stats.cache_hits))
try:
    os.wait()
except ChildProcessError:
    print("alone")
"""
    output, notice = finish(start(code, package, FASTZDM_CACHE=str(package / "cache")))
    assert " ".join(output) == "script False False True True 1 2 3 4 1 alone"
    assert notice.startswith("Compiling add_2, add_3 for a test, on 2 cores.") and "once" in notice


def test_a_suspended_process_does_not_hold_up_the_others(package):
    (package / "fastzdm" / "kernels" / "slow.py").write_text(SLOW)
    code = f"""{SIDE_BY_SIDE}
import filelock
compiling._PATIENCE = 0.1
with filelock.FileLock(compiling.cache_index(*tasks[0][:2]).with_suffix(".lock")):
    compiling.compile_all(tasks[:1], 1, "for a test")
print(tasks[0].missing)
"""
    assert finish(start(code, package, FASTZDM_CACHE=str(package / "cache")))[0][-1] == "False"


@pytest.mark.parametrize("variable", ["PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"])
def test_ranks_and_second_threads_start_no_helpers(variable, monkeypatch):
    with ThreadPoolExecutor() as pool:
        assert pool.submit(spare_cores, 8).result() == 1
    monkeypatch.setenv(variable, "0")
    assert spare_cores(8) == 1


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_an_unwritable_cache_only_costs_time(package, layer):
    (package / "file").touch()
    (package / "fastzdm" / "kernels" / "parallel.py").write_text(PARALLEL)
    code = "import numpy; from fastzdm.kernels.parallel import fill\n"
    code += "out = numpy.zeros(4); fill(out); print(*out)"
    settings = {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "2"}
    process = start(code, package, FASTZDM_CACHE=str(package / "file" / "cache"), **settings)
    output, notice = finish(process)
    assert output == ["2.0"] * 4
    assert "Set FASTZDM_CACHE" in notice and len(notice.splitlines()) == 1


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
    assert finish(start(code, package, FASTZDM_CACHE=str(package / "cache")))[0] == ["2", "0"]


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
