"""Evaluations that go through Python for each stage, so that it can be timed or named."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from fastzdm.kernels.symbols import NAMED, frame_of
from fastzdm.likelihood.numerics.stage import Stage

Call = Callable[[], object]
Steps = Iterator[tuple[Stage | None, Call]]
"""A call for each stage that has work, and one that runs no stage at the start of each point."""


class Watcher:
    """This one gives each kernel a Python frame of its own name."""

    def prepare(self, stage: Stage, call: Call) -> None:
        call()

    def kernel(self, stage: Stage, kernel: Any, call: Call) -> None:
        frame_of(kernel.py_func)(call)

    def steps(self, steps: Steps) -> None:
        for stage, call in steps:
            if stage:
                self.kernel(stage, stage.kernels[0], call)
            else:
                call()


WATCHER = ContextVar("watcher", default=Watcher() if NAMED else None)


class Stopwatch(Watcher):
    """Seconds, less what the watching costs."""

    def __init__(self) -> None:
        self.kernels: dict[tuple[type, Any], list[float]] = defaultdict(list)
        """Each call's, by kind of stage and kernel."""
        self.preparing: dict[type, float] = defaultdict(float)
        self.python = 0.0
        """All that is not a kernel's, `preparing` too."""

    @contextmanager
    def running(self) -> Iterator[None]:
        token, start = WATCHER.set(self), time.perf_counter()
        try:
            yield
        finally:
            self.python += time.perf_counter() - start
            WATCHER.reset(token)

    def prepare(self, stage: Stage, call: Call) -> None:
        self.preparing[type(stage)] += _seconds(call)

    def kernel(self, stage: Stage, kernel: Any, call: Call) -> None:
        self.kernels[type(stage), kernel].append(seconds := _seconds(call))
        self.python -= seconds

    def steps(self, steps: Steps) -> None:
        start, idle = time.perf_counter(), 0.0
        for stage, call in steps:
            if stage:
                self.kernels[type(stage), stage.kernels[0]].append(_seconds(call) - idle)
            else:
                idle = min(_seconds(call) for _ in range(3))
        self.python -= time.perf_counter() - start - idle


def _seconds(call: Call) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start
