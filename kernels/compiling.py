"""Compiling several kernels side by side.

Each process goes down the list, and compiles what is neither cached nor claimed by another. So the
helpers that we start, the ranks of an MPI job and unrelated jobs all share the work alike.
"""

import contextlib
import gc
import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from io import BufferedReader
from typing import IO, Any, NamedTuple, cast

import numba

from fastzdm.helpers import can_start, helper
from fastzdm.kernels.compiler import announce, can_keep
from fastzdm.kernels.dependencies import size
from fastzdm.kernels.entries import Form, entry
from fastzdm.kernels.numba_internals import cache_index

# Each takes up to 400 MB, and with more the longest kernel sets the time.
_MOST_HELPERS = 5
# A process that holds a claim for longer may be suspended.
_PATIENCE = 30.0
_running: ContextVar[tuple[subprocess.Popen[bytes], ...]] = ContextVar("helpers", default=())


class Task(NamedTuple):
    """A jitted function and its arguments' types; with a `form`, a kernel's entry."""

    kernel: Any
    signature: tuple[Any, ...]
    form: Form = None

    @property
    def function(self) -> Any:
        return self.kernel if self.form is None else entry(self.kernel, self.form)

    @property
    def missing(self) -> bool:
        """Whether it has yet to be compiled."""
        if self.signature in self.function.signatures:
            return False
        index = cache_index(self.function, self.signature)
        return not (index and os.path.exists(index))  # noqa: PTH110 (Path raises on a closed folder)

    def compile(self) -> None:
        """Or load. Numba makes so many objects that collecting would take a sixth of the time."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            self.function.compile(self.signature)
        finally:
            if collecting:
                gc.enable()


def compile_all(tasks: Sequence[Task], cores: int, purpose: str) -> None:
    """Load or compile each of them, with helper processes on all but one of these cores."""
    missing = [task for task in tasks if task.missing]
    shared, count = _to_share(missing, cores)
    if missing:
        names = [task.kernel.__name__ for task in missing]
        what = f"{len(names)} kernels" if len(names) > 3 else ", ".join(names)
        announce(f"{what} {purpose}" + f", on {count + 1} cores" * bool(count))
    with _helpers(count, shared):
        for patience in (0, _PATIENCE):
            for task in shared:
                _compile_if_unclaimed(task, patience)
    for task in tasks:
        task.compile()


def meanwhile(tasks: Sequence[Task], cores: int) -> contextlib.AbstractContextManager[None]:
    """A helper compiles those that are missing during the block, and is then at hand for more."""
    shared, count = _to_share([task for task in tasks if task.missing], cores)
    return _helpers(min(count, 1), shared)


def _to_share(missing: Sequence[Task], cores: int) -> tuple[list[Task], int]:
    """Those that another process can hand over, longest first, and how many helpers to start."""
    shared = [task for task in missing if cache_index(task.function, task.signature) and can_keep()]
    shared.sort(key=lambda task: -size(task.kernel.py_func))
    return shared, max(min(cores - 1, len(shared) - 1, _MOST_HELPERS), 0) * can_start()


def _compile_if_unclaimed(task: Task, patience: float) -> None:
    if task.missing and (index := cache_index(task.function, task.signature)):
        from filelock import FileLock

        # Where locks do not work, or the wait is too long, each process compiles for itself.
        lock = FileLock(index.with_suffix(".lock"), patience)
        with contextlib.suppress(OSError, NotImplementedError), lock:
            if task.missing:
                task.compile()


@contextlib.contextmanager
def _helpers(count: int, tasks: Sequence[Task]) -> Iterator[None]:
    """They end with the block."""
    named = [(t.kernel.__module__, t.kernel.__name__, t.signature, t.form) for t in tasks]
    with contextlib.ExitStack() as stack:
        helpers = list(_running.get())
        with contextlib.suppress(OSError):
            while len(helpers) < count:
                helpers.append(stack.enter_context(helper(help_out)))
            for process in helpers[:count]:
                pickle.dump(named, cast(IO[bytes], process.stdin))
        stack.callback(_running.reset, _running.set(tuple(helpers)))
        yield


def help_out() -> None:
    """What a helper does, until it is ended or its parent is."""
    # Numba's first compilation is slow, and should hold no claim.
    numba.njit(lambda: 0)()
    while (lists := cast(BufferedReader, sys.stdin.buffer)).peek():
        for module, name, *rest in pickle.load(lists):
            _compile_if_unclaimed(Task(getattr(importlib.import_module(module), name), *rest), 0)
