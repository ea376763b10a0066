"""An evaluation is a fixed list of stages, each redone only when its parameters change."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from operator import itemgetter
from typing import Any

import numpy as np

from fastzdm.kernels.binding import BINDING_WORDS, FIRST_ARGUMENT, Bindable, run_bound
from fastzdm.parameters import Parameter

Values = Mapping[str, float]


class Task:
    """A kernel with its arguments, to be run over `items` once the tasks `after` are done.

    `microseconds`, roughly its time, decides into how many pieces threads may cut it.
    """

    def __init__(
        self, kernel: Bindable, after: Sequence["Task"], items: int, microseconds: float
    ) -> None:
        self.after, self.items, self.microseconds = after, items, microseconds
        self._kernel, self._binding = kernel, np.zeros(BINDING_WORDS)
        self.address = self._binding.ctypes.data
        self._work: tuple[Any, ...] = ()

    def bind(self, work: tuple[Any, ...]) -> "Task":
        """Set the arguments. The floats that lead them can then be changed through `scalars`."""
        if work is not self._work:
            # An interrupt must not leave one work bound and another remembered.
            self._work = ()
            self._kernel.bind(self.address, work)
            count = len(list(takewhile(lambda value: isinstance(value, float), work)))
            self.scalars = self._binding[FIRST_ARGUMENT : FIRST_ARGUMENT + count]
            # The binding holds the arrays' addresses, but does not keep them alive.
            self._work = work
        return self

    def run(self) -> None:
        """Now, on this thread alone."""
        check_bounds(run_bound(self.address, self.items))


def check_bounds(succeeded: bool) -> None:
    """Kernels raise only under NUMBA_BOUNDSCHECK=1."""
    if not succeeded:
        raise IndexError("a kernel reached outside an array")


class Stage(ABC):
    """One step, which leaves its results in its own arrays: `prepare`, `tasks`, then `collect`."""

    label: str
    """Its heading in a profile."""
    calls_models = False
    """Whether `prepare` calls an energy function or host model, which may be a user's."""
    reads_upstream = False
    """Whether `prepare` needs what earlier tasks compute, and so must wait for them."""

    def __init__(self, own: Iterable[str], *upstream: "Stage | None") -> None:
        stages = [stage for stage in upstream if stage]
        inherited = [name for stage in stages for name in stage.parameters]
        self.parameters: tuple[str, ...] = tuple(dict.fromkeys([*own, *inherited]))
        self.select = itemgetter(*self.parameters) if self.parameters else lambda _: ()
        self.tasks: list[Task] = []
        self._upstream_tasks = [task for stage in stages for task in stage.tasks]

    def add_task(
        self, kernel: Bindable, items: int = 1, microseconds: float = 0, waits: bool = True
    ) -> Task:
        """If it `waits`, it follows this stage's tasks so far and those of the stages upstream."""
        after = [*self._upstream_tasks, *self.tasks] if waits else []
        self.tasks.append(Task(kernel, after, items, microseconds))
        return self.tasks[-1]

    def prepare(self, values: Values) -> None:  # noqa: B027
        """What Python does before the tasks. Earlier stages' tasks may be running meanwhile."""

    def collect(self) -> None:  # noqa: B027
        """What Python does once all tasks are done."""

    @abstractmethod
    def cost(self) -> tuple[float, float]:
        """Roughly, the last computation's float32 operations (float64 count twice) and bytes."""


def names_of(parameters: Sequence[str | Parameter]) -> tuple[str, ...]:
    return tuple(p if isinstance(p, str) else p.name for p in parameters)
