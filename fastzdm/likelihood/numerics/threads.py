"""How many of the cores a call may use, without harm to the program that makes it."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

# Variables that MPI's launchers and srun give to a rank begin so.
_OF_A_RANK = ("PMI_", "PMIX_", "OMPI_COMM_", "SLURM_STEP_")


def allowed_cpus() -> frozenset[int]:
    """Those on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def most_threads() -> int:
    """NUMBA_NUM_THREADS, which is by default the CPUs that this process had at its start."""
    return int(numba.config.NUMBA_NUM_THREADS)


def _owner_of_threads() -> int | None:
    """This process, unless it may be a worker that was forked after Numba's threads began."""
    with suppress(ValueError):
        if multiprocessing.parent_process() and numba.threading_layer():
            return None
    return os.getpid()


_OWNER = _owner_of_threads()


def usable_threads(wanted: int) -> int:
    """OpenMP kills a forked child that uses it, and workqueue aborts if two threads do at once."""
    if (
        wanted == 1
        or os.getpid() != _OWNER
        or threading.current_thread() != threading.main_thread()
    ):
        return 1
    return min(wanted, int(numba.get_num_threads()))


def run_on(threads: int, kernel: Callable[..., None], *arguments: Any) -> None:
    """Call a parallel kernel, and leave Numba's number of threads as the host program set it."""
    before = numba.get_num_threads()
    if before == threads:
        kernel(*arguments)
        return
    try:
        numba.set_num_threads(threads)
        kernel(*arguments)
    finally:
        numba.set_num_threads(before)


def spare_cores(wanted: int) -> int:
    """One in a rank, a worker or a second thread: the other cores are then not ours to take."""
    if (
        os.getpid() != _OWNER
        or multiprocessing.parent_process()
        or threading.current_thread() != threading.main_thread()
        or "mpi4py.MPI" in sys.modules
        or any(name.startswith(_OF_A_RANK) for name in os.environ)
    ):
        return 1
    # Asking for Numba's number would start its threads, after which a fork is unsafe.
    with suppress(ValueError):
        numba.threading_layer()
        wanted = usable_threads(wanted)
    return min(wanted, len(allowed_cpus()))
