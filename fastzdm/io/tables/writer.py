"""Tables as files: results in CSV, ECSV or FITS, and data whose numbers read back exactly."""

import csv
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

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
_COMMENT_STARTS = "#%/`"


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
            formula = _starts_with(text, _FORMULA_STARTS)
            written[name] = np.where(formula, np.strings.add("'", text), text)
        elif suffix == ".fits":
            written[name] = np.strings.encode(text, "ascii", "backslashreplace")
    with writing_file(path, force) as staged:
        if suffix == ".fits":
            written.write(staged, format="fits")
        else:
            _write_text(written, staged, f"ascii{suffix}")


def write_csv(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """Data that are to be read back exactly. NaN is written as an empty cell."""
    table = Table({name: np.asarray(values) for name, values in columns.items()}, copy=False)
    for name, column in list(table.columns.items()):
        if column.dtype.kind == "f" and (missing := np.isnan(column)).any():
            table[name] = np.ma.array(np.asarray(column), mask=missing)
    _write_text(table, path, "ascii.csv")


def _write_text(table: Table, path: Path, format: str) -> None:
    """A row that began with a name such as #12 would pass for a comment, so numbers lead then."""
    first = table.columns[0]
    if first.dtype.kind == "U" and _starts_with(np.asarray(first), _COMMENT_STARTS).any():
        numbers = [name for name in table.colnames if table[name].dtype.kind != "U"]
        table = table[list(dict.fromkeys(numbers[:1] + table.colnames))]
    with path.open("w", encoding="utf-8", newline="") as stream:
        if format == "ascii.csv":
            table.write(stream, format=format)
            return
        # Astropy takes twice as long over ECSV's rows, and holds them all as text.
        table[:0].write(stream, format=format)
        rows = csv.writer(stream, delimiter=" ", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for start in range(0, len(table), _BLOCK):
            columns = (column[start : start + _BLOCK].tolist() for column in table.itercols())
            rows.writerows(zip(*columns, strict=True))


def _starts_with(text: np.ndarray, characters: str) -> np.ndarray:
    return np.isin(np.strings.lstrip(text).astype("U1"), list(characters))
