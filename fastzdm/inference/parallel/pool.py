"""Spreading work over the ranks that a launcher started, or doing it in this one process."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from fastzdm.datatypes.arrays import Floats
    from fastzdm.likelihood.joint import Likelihood


_PROCESSES = Path("/proc")

Place = tuple[str, frozenset[int]]
"""A rank's host, and the CPUs that it may run on."""


def launched_ranks() -> int | None:
    """How many copies of this command were started. A batch script or a shell counts as one.

    Both inherit the variables of an srun that they were started from, and pass them on. It is
    None under a launcher that speaks only PMIx, whose variables do not say.
    """
    # mpiexec's come first: inside an allocation it starts its own daemons through srun.
    names = ["OMPI_COMM_WORLD_SIZE"]
    if "MPI_LOCALNRANKS" in os.environ:
        names += ["PMI_SIZE"]
    own_pmix = "PMIX_RANK" in os.environ and "slurm" not in os.environ.get("PMIX_NAMESPACE", "")
    if own_pmix and os.environ.keys().isdisjoint(names):
        return None
    if not _in_batch_script() and not _typed_in_srun_shell():
        # Only PMI-2 sets PMI_SIZE afresh, so that of an srun shell may linger.
        names += [] if "SLURM_PTY_PORT" in os.environ else ["PMI_SIZE", "MV2_COMM_WORLD_SIZE"]
        names += ["SLURM_STEP_NUM_TASKS"]
    elif "SLURM_STEP_NUM_TASKS" not in os.environ:
        names += ["PMI_SIZE", "MV2_COMM_WORLD_SIZE"]
    return next((int(size) for name in names if (size := os.environ.get(name, "")).isdigit()), 1)


def _in_batch_script() -> bool:
    """No variable tells, but the parent of Slurm's task is called `slurmstepd: [12.batch]`."""
    try:
        status = (_PROCESSES / os.environ["SLURM_TASK_PID"] / "stat").read_bytes()
        parent = status.rpartition(b")")[2].split()[1].decode()
        return b".batch]" in (_PROCESSES / parent / "cmdline").read_bytes()
    except (KeyError, OSError):
        return False


def _typed_in_srun_shell() -> bool:
    """Such a command has a terminal, and a process group other than that of Slurm's task."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return str(os.getpgrp()) != os.environ.get("SLURM_TASK_PID")


def within_allocation(threads: int) -> int:
    """Slurm need not confine a task to the CPUs that it was given."""
    given = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(1, min(threads, int(given) if given.isdigit() else threads))


def own_cpus(place: Place, workers: Sequence[Place]) -> int:
    """A rank's CPUs, divided among the ranks that may run on any of them."""
    host, cpus = place
    return len(cpus) // sum(h == host and bool(c & cpus) for h, c in workers)


def threads_for(workers: Sequence[Place]) -> list[int]:
    """A thread for each of a rank's own CPUs, and at least one."""
    return [within_allocation(own_cpus(place, workers)) for place in workers]


Task = TypeVar("Task")
Result = TypeVar("Result")


class Pool:
    """Workers that each hold the likelihood. This one is the calling process itself."""

    workers = 1

    def __init__(self, like: "Likelihood") -> None:
        self.like = like

    def map(
        self,
        function: Callable[["Likelihood", Task], Result],
        tasks: Iterable[Task],
        done: Callable[[Result], Any],
        stop: Callable[[], Any] = lambda: False,
    ) -> None:
        """Give `done` each `function(like, task)` as it comes. No task starts once `stop` is true.

        The function is sent by name, so it has to be at the top level of a module.
        """
        for task in tasks:
            if stop():
                return
            done(function(self.like, task))

    def batch(self, points: "Floats") -> "Floats":
        """`like.batch`, shared among the workers."""
        return self.like.batch(points)
