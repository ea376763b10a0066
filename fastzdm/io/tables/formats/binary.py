"""FITS, VOTable, Parquet and Excel: read by libraries, once their sizes have been checked."""

import csv
import datetime
import importlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.errors import FastzdmWarning, InputError, some_of, warn
from fastzdm.io.files.opening import open_bytes
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.formats.objects import from_object
from fastzdm.io.tables.formats.text import ecsv_description, read_text_table
from fastzdm.io.tables.notation.units import name_key, split_heading

_BATCH_ROWS = 4096


def choose_table(
    path: Path, tables: Sequence[tuple[str, Iterable[str]]], name: str | None, expect: Sequence[str]
) -> int:
    """`tables` holds each one's name and headings. Without `name`, only one may look right."""
    if not tables:
        raise InputError("there is no table here", file=path, remedy="Check the file.")
    labels = [label or str(number) for number, (label, _) in enumerate(tables, 1)]
    if name is None and len(tables) == 1:
        return 0
    keys = set(map(name_key, expect))
    known = [len(keys & {name_key(split_heading(h)[0]) for h in heads}) for _, heads in tables]
    if name is None:
        found = [place for place, count in enumerate(known) if count > 1]
    else:
        found = [place for place, label in enumerate(labels) if label.lower() == name.lower()]
        found = found or [place for place in range(len(tables)) if name == str(place + 1)]
    if len(found) != 1:
        likeliest = labels[known.index(max(known))]
        raise InputError(
            f"holds {len(tables)} tables" if name is None else f"has no one table named {name!r}",
            file=path,
            remedy=f'Name or number one of {some_of(labels, 20)}: "{path.name}[{likeliest}]".',
        )
    if name is None:
        warn(f'{path} holds {len(tables)} tables: read as "{path.name}[{labels[found[0]]}]"')
    return found[0]


@contextmanager
def reading_as(kind: str, path: Path) -> Iterator[None]:
    """Libraries raise many kinds of error for a damaged file, and warn of trifles."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = f"cannot be read as {kind}: {' '.join(str(error).split())[:120]}"
            raise InputError(cause, file=path, remedy="Save it again.") from None
    for ours in (warning for warning in caught if warning.category is FastzdmWarning):
        warn(str(ours.message))


def read_fits(path: Path, name: str | None, expect: Sequence[str]) -> InputTable:
    from astropy.io import fits
    from astropy.table import Table, vstack

    with (
        open_bytes(path) as stream,
        reading_as("FITS", path),
        fits.open(stream, memmap=False) as units,
    ):
        tables = []
        for unit in units:
            # A negative size would send astropy back to this header, for ever.
            if unit.size < 0:
                raise ValueError("a header declares a negative size")
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU):
                limits.COLUMNS.check(unit.header["TFIELDS"], file=path)
                tables.append(unit)
        # Source Extractor writes a table of objects for each image of a mosaic.
        chosen = [unit for unit in tables if unit.name == "LDAC_OBJECTS" and name is None]
        listed = [(unit.name, unit.columns.names) for unit in tables]
        chosen = chosen or [tables[choose_table(path, listed, name, expect)]]
        limits.ROWS.check(sum(unit.header["NAXIS2"] for unit in chosen), file=path)
        limits.TABLE_BYTES.check(sum(unit.size for unit in chosen), file=path)
        parts = [Table.read(unit, unit_parse_strict="silent") for unit in chosen]
        return from_object(vstack(parts) if parts[1:] else parts[0], str(path))


def read_votable(path: Path, name: str | None, expect: Sequence[str]) -> InputTable:
    from astropy.io import votable

    with open_bytes(path) as stream, reading_as("VOTable", path):
        _check_votable(stream.read().replace(b"\0", b""), path)
        stream.seek(0)
        tables = list(votable.parse(stream, verify="ignore").iter_tables())
        listed = [(table.name, [field.name for field in table.fields]) for table in tables]
        chosen = tables[choose_table(path, listed, name, expect)]
        return from_object(chosen.to_table(use_names_over_ids=True), str(path))


def _check_votable(content: bytes, path: Path) -> None:
    """Astropy would follow a link, and allocate whatever sizes the file declares."""
    if re.search(rb"<!ENTITY|<(\w+:)?STREAM\b[^<]*href", content):
        raise InputError(
            "this VOTable refers to data kept elsewhere",
            file=path,
            remedy="Save it with its rows inside.",
        )
    sizes = {b"nrows": 1, b"arraysize": 0}
    for key, text in re.findall(rb"\b(nrows|arraysize)\s*=\s*[\"']([^\"'<]{0,200})", content):
        size = int(np.prod([float(n) for n in re.findall(rb"\d+", text)]).clip(0, 1e18))
        size = 10**18 if b"&" in text else size
        sizes[key] = max(sizes[key], size) if key == b"nrows" else sizes[key] + size
    limits.ROWS.check(sizes[b"nrows"], file=path)
    # Astropy reads rows 256 at a time, into four bytes a character.
    rows = max(sizes[b"nrows"], content.count(b"<TR"), 256)
    limits.TABLE_BYTES.check(4 * rows * sizes[b"arraysize"], file=path)


def library(module: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = f"Run pip install 'fastzdm[{extra}]', or save the table as CSV."
        cause = f"reading {extra.title()} needs {module.partition('.')[0]}"
        raise InputError(cause, file=path, remedy=remedy) from None


def read_parquet(path: Path) -> InputTable:
    parquet = library("pyarrow.parquet", "parquet", path)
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
        return from_arrow(whole, schema, path)


def from_arrow(rows: Any, schema: Any, path: Path) -> InputTable:
    """Some rows and columns of a Parquet file whose schema this is."""
    table = from_object(
        dict(zip(rows.schema.names, map(_array, rows.columns), strict=True)), str(path)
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
        load = library("openpyxl", "excel", path).load_workbook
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
