"""Helper processes for idle cores: fresh interpreters, which never run the user's script."""

import io
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar, cast

Result = TypeVar("Result")


def can_start() -> bool:
    """In a frozen or embedded program, the executable is not Python."""
    return Path(sys.executable or "").name.lower().startswith("python")


@contextmanager
def helper(
    main: Callable[[], None], output: int = subprocess.DEVNULL
) -> Iterator[subprocess.Popen[bytes]]:
    """A process that calls this function of a module, on one thread. It ends with the block."""
    # It ends before its garbage matters.
    code = f"import gc; gc.disable(); import {main.__module__} as m; m.{main.__name__}()"
    command = [sys.executable, "-P", "-c", code]
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    settings |= {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    with subprocess.Popen(
        command, 0, stdin=subprocess.PIPE, stdout=output, stderr=subprocess.DEVNULL, env=settings
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def on_the_side(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """A helper does the work during the block, and what is yielded waits for its result.

    If the helper fails or warns, the work is done here instead, where the user can see why.
    """

    def awaited() -> Result:
        answer = io.BufferedReader(cast(io.FileIO, process.stdout))
        with answer, suppress(EOFError, pickle.UnpicklingError):
            return cast(Result, pickle.load(answer))
        return work()

    if not can_start():
        yield work
        return
    with ExitStack() as stack:
        result = work
        with suppress(OSError):
            process = stack.enter_context(helper(_answer, subprocess.PIPE))
            with io.BufferedWriter(cast(io.FileIO, process.stdin)) as asking:
                pickle.dump(work, asking)
            result = awaited
        yield result


def _answer() -> None:
    # All is read before the imports that it needs, which the other side need not wait for.
    work = pickle.loads(sys.stdin.buffer.read())
    for kind in (UserWarning, RuntimeWarning):
        warnings.simplefilter("error", kind)
    pickle.dump(work(), sys.stdout.buffer)
    sys.stdout.flush()
