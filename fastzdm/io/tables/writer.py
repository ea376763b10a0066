"""Tables as files: results in CSV, ECSV or FITS, and data whose numbers read back exactly."""

import csv
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TextIO

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from fastzdm.errors import InputError
from fastzdm.privacy import private
from fastzdm.writing import check_files, writing_file

FORMATS = (".csv", ".ecsv", ".fits")
_BLOCK = 50_000
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = "=+-@"


def check_table_path(path: str | PathLike[str], force: bool = False) -> None:
    """Refuse, before any work is done, a name that `write_table` would refuse."""
    if Path(path).suffix.lower() not in FORMATS:
        remedy = f"End its name in one of {', '.join(FORMATS)}."
        raise InputError("cannot tell which format to write", file=path, remedy=remedy)
    check_files([path], force)


def write_table(table: Table, path: str | PathLike[str], force: bool = False) -> None:
    """In the format that the name ends in. Names are safe to open in a spreadsheet."""
    check_table_path(path, force)
    path, written = Path(path), table.copy(copy_data=False)
    suffix, written.meta = path.suffix.lower(), private(table.meta)
    for name in (name for name in table.colnames if table[name].dtype.kind == "U"):
        text = np.asarray(table[name])
        if suffix == ".csv":
            formula = np.isin(np.strings.lstrip(text).astype("U1"), list(_FORMULA_STARTS))
            written[name] = np.where(formula, np.strings.add("'", text), text)
        elif suffix == ".fits":
            written[name] = np.strings.encode(text, "ascii", "backslashreplace")
    with writing_file(path, force) as staged:
        if suffix == ".fits":
            written.write(staged, format="fits")
            return
        with staged.open("w", encoding="utf-8", newline="") as stream:
            if suffix == ".csv":
                written.write(stream, format="ascii.csv")
            else:
                _write_ecsv(written, stream)


def _write_ecsv(table: Table, stream: TextIO) -> None:
    """Astropy writes the header. Its rows take five times as long, and leave a leading # bare."""
    table[:0].write(stream, format="ascii.ecsv")
    rows = csv.writer(stream, delimiter=" ", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for start in range(0, len(table), _BLOCK):
        columns = (column[start : start + _BLOCK].tolist() for column in table.itercols())
        rows.writerows(zip(*columns, strict=True))


def write_csv(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """NaN is written as an empty cell."""
    arrays = [np.asarray(column) for column in columns.values()]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for start in range(0, len(arrays[0]), _BLOCK):
            parts = (_cells(array[start : start + _BLOCK]) for array in arrays)
            writer.writerows(zip(*parts, strict=True))


def _cells(values: np.ndarray) -> list[object]:
    cells = values.astype(object)
    if values.dtype.kind == "f":
        cells[np.isnan(values)] = None
    return list(cells.tolist())
