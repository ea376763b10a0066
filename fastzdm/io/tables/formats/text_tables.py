"""Cutting a text table into columns, a block of lines at a time."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.errors import InputError, warn
from fastzdm.io.tables import faults
from fastzdm.io.tables.columns import Column, InputTable
from fastzdm.io.tables.formats import text_headers as headers
from fastzdm.io.tables.formats.text_headers import Header, split_line
from fastzdm.io.tables.formats.text_rows import cut_rows, ragged_rows, stray_quote
from fastzdm.io.tables.notation.units import known_unit

BLOCK_CHARACTERS = 1 << 18
_COLUMN_NUMBERS = re.compile(r"\W*\(1\)\W+\(2\)(\W+\(\d+\))*\W*")
_EMPTY_ROW = re.compile(r"\n[^\w\n]*\n")


def read_text_table(
    text: str, source: str, expect: Sequence[str], bare: Sequence[str]
) -> InputTable:
    """A table whose cells are parted by one mark or by white space."""
    blocks = _blocks(text, source)
    start = next(blocks, "")
    lines = io.StringIO(start).readlines()
    try:
        header = headers.header_of_bare_numbers(lines, bare) or headers.find_header(
            lines[:3000], expect
        )
        if header is None:
            raise InputError(
                "there is no table here", file=source, remedy="Begin with a line of column names."
            )
        header = headers.with_stray_tabs_as_spaces(header, lines)
        limits.COLUMNS.check(len(header.names), file=source)
        if headers.is_a_row(header):
            warn(f"{source} has no line of column names, so they are called col1, col2 and so on")
            numbered = [f"col{place + 1}" for place in range(len(header.names))]
            header = replace(header, lines=header.lines - 1, names=numbered)
        elif headers.has_unnamed_index(lines, header):
            warn(f"{source}: the first column has no heading, and is taken for row numbers")
            header = replace(header, names=["", *header.names])
        header = headers.with_places(header, lines)
        table = InputTable(source, [Column(name) for name in header.names], np.zeros(0, np.int64))
        table.preamble = tuple(lines[: max(header.lines - 1, 0)])
        first_row = _take_units(table, lines, header)
        if first_row < len(lines) and _COLUMN_NUMBERS.fullmatch(lines[first_row]):
            first_row += 1
        _fill(table, header, chain(["".join(lines[first_row:])], blocks), first_row + 1)
    except csv.Error:
        raise stray_quote(source, None) from None
    return table


def _blocks(text: str, source: str) -> Iterator[str]:
    """Whole lines, each with its line feed."""
    if "\0" in text:
        raise InputError(
            "holds a NUL byte, so it is damaged, not a text table, or UTF-16 without its mark",
            file=source,
            row=text.count("\n", 0, text.index("\0")) + 1,
            remedy="Save it again, as CSV in UTF-8 or as FITS.",
        )
    start = 0
    while start < len(text):
        end = text.find("\n", start + BLOCK_CHARACTERS) + 1 or len(text)
        limits.LINE_BYTES.check(end - start - BLOCK_CHARACTERS, file=source)
        block, start = text[start:end], end
        yield block if block.endswith("\n") else block + "\n"


def _take_units(table: InputTable, lines: list[str], header: Header) -> int:
    """Note the units of an ECSV header or of a row beneath the names; say where rows begin."""
    if lines[0].startswith("# %ECSV"):
        units, table.meta = headers.ecsv_description(lines[: header.lines - 1], table.source)
        for column in table.columns:
            column.unit = units.get(column.name, "")
    if header.lines < len(lines):
        line = lines[header.lines]
        cells = header.cut(line) or split_line(line.lstrip("#"), header.separator)
        worded = [cell for cell in cells if known_unit(cell) != ""]
        numeric = any(re.match(r"\s*[-+]?\.?\d", cell) for cell in cells)
        known = sum(bool(known_unit(cell)) for cell in worded)
        # The column of names has no unit, and those that we never read may have any.
        if not numeric and (2 * known > len(worded) or (known and not cells[0].strip())):
            if len(cells) != len(table.columns) and header.separator is None:
                raise InputError(
                    "cannot tell which column each of these units belongs to",
                    file=table.source,
                    row=header.lines + 1,
                    remedy="Write - for a column without a unit, and no spaces within a unit.",
                )
            for column, cell in zip(table.columns, cells, strict=False):
                column.unit = cell.strip() or column.unit
            return header.lines + 1
    return header.lines


def _fill(table: InputTable, header: Header, blocks: Iterator[str], line: int) -> None:
    numbers, count = [table.rows], 0
    ragged: dict[int, list[int]] = {}
    for block in blocks:
        columns = _plain_columns(block, header)
        if columns is not None:
            rows, line = np.arange(line, line + len(columns[0])), line + len(columns[0])
        else:
            kept, line = cut_rows(block, blocks, header, line, table.source, ragged)
            rows, columns = np.array(list(kept), np.int64), list(zip(*kept.values(), strict=True))
        count += len(rows)
        limits.ROWS.check(count, file=table.source)
        numbers.append(rows)
        for column, cells in zip(table.columns, columns, strict=False):
            column.blocks.append("\n".join(cells))
    table.rows = np.concatenate(numbers)
    for cell_count, lines in ragged.items():
        faults.report(ragged_rows(cell_count, header, table.source, lines))


def _plain_columns(block: str, header: Header) -> Sequence[Sequence[str]] | None:
    """Columns in one split, where every line is a full row with nothing quoted."""
    special = ('"', "#", "%", "//", "Note", max(header.names, key=len))
    # One letter is found far sooner than a word, and is mostly absent.
    if not block or any(text[:1] in block and text in block for text in special):
        return None
    if _EMPTY_ROW.search("\n" + block):
        return None
    gap, width, lines = header.separator or " ", len(header.names) + 1, block.count("\n")
    cells = block.replace("\n", f"{gap}\0{gap}").split(header.separator)
    if cells[width - 1 :: width] != ["\0"] * lines:
        return None
    return [cells[place : width * lines : width] for place in range(width - 1)]
