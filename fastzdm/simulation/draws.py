"""Random draws from tables and smooth densities, and the named arrays that hold them."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes.arrays import Flags, Floats, Integers

Columns = dict[str, np.ndarray]


def take(columns: Columns, index: Integers | Flags) -> Columns:
    # A mask is searched once, and not for each column.
    index = np.flatnonzero(index) if index.dtype == bool else index
    return {name: column[index] for name, column in columns.items()}


def joined(parts: Sequence[Columns]) -> Columns:
    """The parts end to end, with the columns of the first."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


_MOST_AT_ONCE = 1 << 20


class RowTable:
    """Draws a column of a given row, in proportion to the table's entries."""

    def __init__(self, weights: Floats) -> None:
        running = np.cumsum(weights, axis=1, dtype=float)
        self.totals, self._columns = running[:, -1].copy(), weights.shape[1]
        # Row i runs from i to i + 1, so that one search serves every row.
        running /= np.where(self.totals > 0, self.totals, 1)[:, None]
        running += np.arange(len(weights))[:, None]
        self._cumulative = running.ravel()

    def draw(self, rng: Generator, row: Integers) -> Integers:
        place = np.searchsorted(self._cumulative, row + rng.random(len(row)), side="right")
        return np.minimum(place - row * self._columns, self._columns - 1)


def until_accepted(count: int, attempt: Callable[[Integers], tuple[Floats, Flags]]) -> Floats:
    """Rejection sampling for `count` items. `attempt` gives a value and a verdict for each index.

    Items that are hard to please get ever more tries at once.
    """
    values, accepted = attempt(np.arange(count))
    pending, tries = np.flatnonzero(~accepted), 1
    while len(pending):
        tries = max(1, min(2 * tries, _MOST_AT_ONCE // len(pending)))
        drawn, accepted = attempt(np.repeat(pending, tries))
        accepted = accepted.reshape(-1, tries)
        done, first = (
            accepted.any(axis=1),
            accepted.argmax(axis=1) + tries * np.arange(len(pending)),
        )
        values[pending[done]] = drawn[first[done]]
        pending = pending[~done]
    return values


class Conditional:
    """p(x|y), known up to a factor that may depend on y.

    The grid only makes an envelope, each cell's highest corner. Draws follow the density itself.
    """

    def __init__(self, density: Callable[[Floats, Floats], Floats], x: Floats, y: Floats) -> None:
        self._density, self._x, self._y = density, x, y
        corners = np.broadcast_to(density(x[None, :], y[:, None]), (len(y), len(x)))
        self._rows_with_mass = corners.max(axis=1) > 0
        sides = np.maximum(corners[1:], corners[:-1])
        self._envelope = 1.02 * np.maximum(sides[:, 1:], sides[:, :-1])
        self._table = RowTable(self._envelope * np.diff(x))

    def _row(self, y: Floats) -> Integers:
        return np.clip(np.searchsorted(self._y, y) - 1, 0, len(self._y) - 2)

    def possible(self, y: Floats) -> Flags:
        row = self._row(y)
        return self._rows_with_mass[row] & self._rows_with_mass[row + 1]

    def draw(self, rng: Generator, y: Floats) -> Floats:
        row = self._row(y)

        def attempt(index: Integers) -> tuple[Floats, Flags]:
            column = self._table.draw(rng, row[index])
            x = rng.uniform(self._x[column], self._x[column + 1])
            height = rng.random(len(x)) * self._envelope[row[index], column]
            return x, height < self._density(x, y[index])

        return until_accepted(len(y), attempt)
