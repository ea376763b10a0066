"""Named arrays of equal length, which the simulator's steps hand on."""

from collections.abc import Sequence

import numpy as np

from fastzdm.datatypes.arrays import Flags, Integers

Columns = dict[str, np.ndarray]


def take(columns: Columns, index: Integers | Flags) -> Columns:
    return {name: column[index] for name, column in columns.items()}


def joined(parts: Sequence[Columns]) -> Columns:
    """The parts end to end, with the columns of the first."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
