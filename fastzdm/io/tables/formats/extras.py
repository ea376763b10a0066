"""Parquet files and Excel workbooks, whose libraries are optional."""

import csv
import datetime
import importlib
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.errors import InputError
from fastzdm.io.files.opening import open_bytes
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.formats.binary_tables import reading_as
from fastzdm.io.tables.formats.choosing import choose_table
from fastzdm.io.tables.formats.object_tables import from_object
from fastzdm.io.tables.formats.text_headers import ecsv_description
from fastzdm.io.tables.formats.text_tables import read_text_table

_BATCH_ROWS = 4096


def _library(module: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = f"Run pip install 'fastzdm[{extra}]', or save the table as CSV."
        cause = f"reading {extra.title()} needs {module.partition('.')[0]}"
        raise InputError(cause, file=path, remedy=remedy) from None


def read_parquet(path: Path) -> InputTable:
    parquet = _library("pyarrow.parquet", "parquet", path)
    with open_bytes(path) as stream, reading_as("Parquet", path):
        file = parquet.ParquetFile(stream)
        about, schema = file.metadata, file.schema_arrow
        limits.ROWS.check(about.num_rows, file=path)
        limits.COLUMNS.check(about.num_columns, file=path)
        stored = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        limits.TABLE_BYTES.check(max(stored, 8 * about.num_rows * about.num_columns), file=path)
        batches, size = [], 0
        # Text that repeats is stored once, so only unpacking shows its size.
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            limits.TABLE_BYTES.check(size := size + batch.nbytes, file=path)
            batches.append(batch)
        whole = importlib.import_module("pyarrow").Table.from_batches(batches, schema)
        table = from_object(
            dict(zip(schema.names, map(_array, whole.columns), strict=True)), str(path)
        )
    if described := (schema.metadata or {}).get(b"table_meta_yaml"):  # Astropy's units.
        lines = ["", *(f"# {line}\n" for line in described.decode(errors="replace").splitlines())]
        units, table.meta = ecsv_description(lines, table.source)
        for column in table.columns:
            column.unit = units.get(column.name, "")
    return table


def _array(column: Any) -> np.ndarray:
    values = np.asarray(column)
    return np.ma.array(values, mask=np.asarray(column.is_null())) if column.null_count else values


def read_workbook(path: Path, name: str | None, expect: Sequence[str]) -> InputTable:
    """A sheet is read as text would be, so it may have titles and a row of units."""
    with open_bytes(path) as stream, reading_as("an Excel spreadsheet (.xlsx)", path):
        with zipfile.ZipFile(stream) as archive:
            limits.TABLE_BYTES.check(sum(part.file_size for part in archive.infolist()), file=path)
        load = _library("openpyxl", "excel", path).load_workbook
        book, formulas = (
            load(stream, read_only=True, data_only=values, keep_links=False)
            for values in (True, False)
        )
        sheets = []
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            top = sheet.iter_rows(max_row=50, values_only=True)
            if cells := [str(cell) for row in top for cell in row if cell is not None]:
                sheets.append((sheet.title, cells))
        title = sheets[choose_table(path, sheets, name, expect)][0]
        formulas[title].reset_dimensions()
        text = _sheet_text(book[title], formulas[title], path)
    return read_text_table(text, str(path), expect, ())


def _sheet_text(sheet: Any, formulas: Any, path: Path) -> str:
    rows, size = [], 0
    for row, typed in zip(sheet.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        # A formula that was never calculated is no empty cell. One that gave "" has the type str.
        values = (
            as_typed if cell.value is None and cell.data_type != "str" else cell.value
            for cell, as_typed in zip(row, typed, strict=True)
        )
        rows.append(cells := [_cell_text(value) for value in values])
        while cells and not cells[-1]:
            cells.pop()
        limits.COLUMNS.check(len(cells), file=path)
        limits.ROWS.check(len(rows), file=path)
        limits.TABLE_BYTES.check(size := size + sum(map(len, cells)), file=path)
    text, width = io.StringIO(), max(map(len, rows))
    limits.TABLE_BYTES.check(size + width * len(rows), file=path)
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):  # Excel takes 40:54:00 for a length of time.
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell.total_seconds() < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else " ".join(str(cell).split())
