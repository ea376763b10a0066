"""An evaluation is a fixed list of stages, each redone only when its parameters change."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any, TypeVar

from fastzdm.parameters import Parameter

Values = Mapping[str, float]
Work = TypeVar("Work", bound=tuple[Any, ...])

# Starting threads costs a few microseconds, so each must get a good deal more work than that.
_MICROSECONDS_PER_THREAD = 20


class Stage(ABC):
    """One step, which leaves its results in its own arrays."""

    label: str
    """Its heading in a profile."""

    def __init__(self, own: Iterable[str], *upstream: "Stage | None") -> None:
        inherited = [name for stage in upstream if stage for name in stage.parameters]
        self.parameters: tuple[str, ...] = tuple(dict.fromkeys([*own, *inherited]))
        self._select = itemgetter(*self.parameters) if self.parameters else lambda _: ()
        self._computed_for: object = None

    def refresh(self, values: Values, threads: int) -> None:
        wanted = self._select(values)
        if wanted != self._computed_for:
            # An interrupted stage must not pass for a finished one.
            self._computed_for = None
            self.compute(values, threads)
            self._computed_for = wanted

    @abstractmethod
    def compute(self, values: Values, threads: int) -> None: ...

    @abstractmethod
    def cost(self) -> tuple[float, float]:
        """Roughly, the last computation's float32 operations (float64 count twice) and bytes."""


def threads_for(microseconds: float, threads: int) -> int:
    """How many of the threads a kernel that takes about this long should use."""
    return 1 if threads == 1 else max(1, min(threads, int(microseconds / _MICROSECONDS_PER_THREAD)))


def led_by(work: Work, *leading: object) -> Work:
    """A kernel's arguments with the first few replaced: `_replace`, five times quicker."""
    return tuple.__new__(type(work), leading + work[len(leading) :])


def names_of(parameters: Sequence[str | Parameter]) -> tuple[str, ...]:
    return tuple(p if isinstance(p, str) else p.name for p in parameters)
