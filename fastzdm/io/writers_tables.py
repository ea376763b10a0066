"""Plain tables, with numbers that read back exactly."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

_ROWS_AT_ONCE = 50_000


def write_csv(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """NaN is written as an empty cell."""
    arrays = [np.asarray(column) for column in columns.values()]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for start in range(0, len(arrays[0]), _ROWS_AT_ONCE):
            parts = (_cells(array[start : start + _ROWS_AT_ONCE]) for array in arrays)
            writer.writerows(zip(*parts, strict=True))


def _cells(values: np.ndarray) -> list[object]:
    cells = values.astype(object)
    if values.dtype.kind == "f":
        cells[np.isnan(values)] = None
    return list(cells.tolist())
