"""Text tables: finding the header and the separator, and cutting lines into columns."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.tables import findings
from fastzdm.io.tables.columns import Column, InputTable, shown
from fastzdm.io.tables.notation.cells import CellError, parse_number
from fastzdm.io.tables.notation.units import known_unit, name_key, split_heading

# None stands for any run of white space.
Separator = str | None
_SEPARATORS = ("\t", ";", ",", "|")
# A spreadsheet's error, such as #N/A or #DIV/0!, is a cell. It quotes a comment that has a comma.
_COMMENT = re.compile(r'[\ufeff \t]*(#(?!N/A|[A-Z/0]{3,6}[!?]|#{3,}[,;\t])|%|//|```|"#.*"[,;\s]*$)')
# Two spaces, or a decimal number and another, which are no parts of one angle.
_TWO_CELLS = re.compile(r"\S {2,}\S|(^|\s)[-+]?\d+\.\d+ [-+]?\d")
_RULE = re.compile(r"[\W_]*")

_NOTES = re.compile(r'"?\s*((notes?|references?)\b *[.:\u2014-]|\^\w\b|[*†‡] ?\w)', re.IGNORECASE)
_SPACED_NAME = re.compile(r"\bFRB (?=\d{6})")

BLOCK_CHARACTERS, _BLOCK_LINES = 1 << 18, 1000
_COLUMN_NUMBERS = re.compile(r"\W*\(1\)\W+\(2\)(\W+\(\d+\))*\W*")
_EMPTY_ROW = re.compile(r"\n[^\w\n]*\n")


@dataclass(frozen=True)
class Header:
    lines: int
    """How many lines come before the rows."""
    names: list[str]
    separator: Separator
    starts: tuple[int, ...] = ()
    """Where the columns start, if a broken rule beneath the names shows that."""

    def cut(self, line: str) -> list[str] | None:
        """The cells by their places, so that some may be blank; None if a word lies across one."""
        if not self.starts or any(line[at - 1 : at].strip() for at in self.starts if at):
            return None
        return [line[start:end].strip() for start, end in pairwise((0, *self.starts[1:], None))]


def with_places(header: Header, lines: Sequence[str]) -> Header:
    for line in lines[header.lines : header.lines + 2] if header.separator is None else ():
        dashes = list(re.finditer("[-=]+", line))
        if not line.strip("-= \n") and len(dashes) == len(header.names):
            return replace(header, starts=tuple(run.start() for run in dashes))
    return header


def with_stray_tabs_as_spaces(header: Header, lines: Sequence[str]) -> Header:
    """Tabs are mere white space if only so do the rows fit, or if one cell holds two columns."""
    if header.separator != "\t":
        return header
    rows = list(filter(_is_row, lines[header.lines : header.lines + 3000]))
    names = split_line("\t".join(header.names), None)
    if not rows or any(len(split_line(row, None)) != len(names) for row in rows):
        return header
    ragged = any(_named(split_line(row, "\t")) != _named(header.names) for row in rows)
    joined = len(names) > _named(header.names) and all(map(_TWO_CELLS.search, rows))
    return replace(header, names=names, separator=None) if ragged or joined else header


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def holds_no_row(line: str) -> bool:
    """A comment, an empty row, or a rule of dashes."""
    return is_comment(line) or bool(_RULE.fullmatch(line))


def split_line(line: str, separator: Separator, following: Iterable[str] = ()) -> list[str]:
    """A line's cells. A quoted cell may run on into the following lines."""
    if '"' not in line:
        return line.rstrip("\n").split(separator)
    if separator is None:
        line = line.replace("\t", " ").strip() + "\n"
    reader = csv.reader(chain([line], following), delimiter=separator or " ", skipinitialspace=True)
    cells = next(reader)
    # Two stray quotes, such as ditto marks, would swallow the rows between them.
    if any(
        "\n" in cell and len(cell.split(separator)) >= len(cells) > 2
        for cell in cells
        if reader.line_num > 1
    ):
        raise csv.Error
    return [cell.replace("\n", " ") for cell in cells]


def find_header(lines: Sequence[str], expect: Iterable[str]) -> Header | None:
    """The line that has most of the expected names, and as many cells as the row beneath."""
    keys = {name_key(name) for name in expect}
    best: tuple[tuple[int, ...], Header] | None = None
    ecsv = bool(lines) and lines[0].startswith("# %ECSV")
    row = 0
    for number, line in enumerate(lines):
        commented = is_comment(line)
        if _RULE.fullmatch(line) or (ecsv and commented):
            continue
        if row <= number:
            row = next((i for i in range(number + 1, len(lines)) if _is_row(lines[i])), len(lines))
        below = lines[row] if row < len(lines) else None
        text = line.lstrip("\ufeff#%/ ") if commented else line.lstrip("\ufeff")
        known, fits, separator, names = _best_split(text, below, keys)
        fits = fits and _named(names) > 1
        score = (known >= 2, fits, not commented, known if known >= 2 else 0)
        if (known or not commented) and (best is None or score > best[0]):
            best = score, Header(number + 1, [name.strip() for name in names], separator)
        if not commented and (ecsv or (fits and known >= min(3, len(keys)))):
            break
    return best[1] if best else None


def _is_row(line: str) -> bool:
    return not holds_no_row(line)


def _best_split(
    line: str, below: str | None, keys: set[str]
) -> tuple[int, bool, Separator, list[str]]:
    def splits() -> Iterator[tuple[int, bool, Separator, list[str]]]:
        # zdm's older format, whose header starts with KEY, mixes tabs and spaces.
        marks = () if line.split()[:1] == ["KEY"] else _SEPARATORS
        for separator in (*(s for s in marks if s in line), None):
            names = split_line(line, separator)
            named = _named(names)
            if separator == "\t" and not all(name.strip() for name in names[1:named]):
                continue  # Tabs that line the columns up are white space.
            cells = split_line(below, separator) if below else names
            fits = named <= len(cells) and _named(cells) <= len(names)
            known = {name_key(split_heading(name)[0]) for name in names[:200]} & keys
            yield len(known), fits, separator, names

    def merit(split: tuple[int, bool, Separator, list[str]]) -> tuple[int, ...]:
        known, fits, separator, names = split
        trusted = separator is not None and (fits or separator != "\t")
        return min(known, 2), trusted and len(names) > 1, fits, known, len(names)

    return max(splits(), key=merit)


def _named(cells: list[str]) -> int:
    """How many cells there are, less empty ones at the end and any closing comment."""
    count = next((i for i, cell in enumerate(cells) if i and cell == "#"), len(cells))
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def is_a_row(header: Header) -> bool:
    """Whether the supposed names are mostly numbers, some of them with decimals."""
    numbers = [name for name in header.names if re.fullmatch(r"[-+]?\d[\d.:eE+-]*", name)]
    return 2 * len(numbers) >= len(header.names) > 1 and "." in "".join(numbers)


def has_unnamed_index(lines: Sequence[str], header: Header) -> bool:
    """Whether the first rows each begin with a number of their own that has no heading."""
    rows = []
    for line in filter(_is_row, lines[header.lines : header.lines + 200]):
        rows.append(cells := split_line(line, header.separator))
        if len(cells) != len(header.names) + 1 or not cells[0].strip().isdecimal():
            return False
    ends = [cells[-1].strip() for cells in rows]
    distinct = len({cells[0] for cells in rows}) == len(rows)
    # A name such as 180924 is no row's number.
    small = all(len(cells[0].strip()) < 6 for cells in rows)
    return distinct and small and any(end and not end.startswith("#") for end in ends)


def header_of_bare_numbers(lines: Sequence[str], names: Sequence[str]) -> Header | None:
    """The given names, for a table whose first row is just so many numbers."""
    number = next((i for i, line in enumerate(lines) if _is_row(line)), None)
    for separator in (None, *_SEPARATORS) if number is not None else ():
        try:
            values = [parse_number(cell) for cell in split_line(lines[number or 0], separator)]
        except CellError:
            continue
        if len(values) == len(names):
            return Header(number or 0, list(names), separator)
    return None


def ecsv_description(lines: Sequence[str], source: str) -> tuple[dict[str, str], dict[str, Any]]:
    """An ECSV header's units by column, and its meta. Values stay text: nothing is built."""
    import yaml

    text = "".join(re.sub("^# ?", "", line) for line in lines[1:] if re.match("#(?!#)", line))
    # The C loader is ten times as fast, but deep nesting would overflow its stack.
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader) if len(text) < 5000 else yaml.BaseLoader
    try:
        header = yaml.load(text, loader)
        units = {c["name"]: c["unit"] for c in header["datatype"] if "unit" in c}
        meta = header.get("meta") or {}
        if isinstance(meta, list):
            meta = {key: value for item in meta for key, value in item.items()}
        return {name: unit.strip() for name, unit in units.items()}, dict(meta)
    except (
        yaml.YAMLError,
        TypeError,
        LookupError,
        AttributeError,
        ValueError,
        RecursionError,
    ) as e:
        mark = getattr(e, "problem_mark", None)
        raise InputError(
            "the ECSV header is not valid YAML with a `datatype` list",
            file=source,
            row=mark.line + 2 if mark else None,
            remedy="Mend it; a comment within it starts with ##.",
        ) from None


def cut_rows(
    block: str,
    later: Iterator[str],
    header: Header,
    number: int,
    source: str,
    ragged: dict[int, list[int]],
) -> tuple[dict[int, list[str]], int]:
    """Rows by line number, and the number of the next line. `ragged` gains the other lines."""
    pending = io.StringIO(block).readlines()[::-1]

    def next_line() -> str:
        nonlocal number
        if not pending:
            pending.extend(io.StringIO(next(later, "")).readlines()[::-1])
        if not pending:
            raise csv.Error
        number += 1
        return pending.pop()

    rows, width, in_notes = {}, len(header.names), False
    needed = max((place + 1 for place, name in enumerate(header.names) if name), default=0)
    while pending:
        row, line = number, next_line()
        if holds_no_row(line):
            continue
        try:
            cells = split_line(line, header.separator, iter(next_line, ""))
        except csv.Error:
            raise stray_quote(source, row) from None
        if header.separator is None and len(cells) != width:
            cells = _realigned(line, header) or cells
        extra = "".join(cells[width:]).strip()
        misfit = len(cells) < needed or (extra and not extra.startswith("#"))
        if _NOTES.match(line) and (misfit or not "".join(cells[1:]).strip()):
            in_notes = True  # Those beneath a journal's table.
        elif in_notes and width > 2 and not "".join(cells[1:]).strip():
            continue
        elif width > 2 and not "".join(cells[1:]).strip() and _is_remark(cells[0], header):
            warn(f"{source}, row {row}: {shown(cells[0])} is taken for a remark, and not for a row")
        elif misfit:
            ragged.setdefault(len(cells), []).append(row)
        elif cells[0].strip("\ufeff ") != header.names[0] or cells[1:2] != header.names[1:2]:
            rows[row] = (cells + [""] * (width - len(cells)))[:width]
    return rows, number


def _realigned(line: str, header: Header) -> list[str] | None:
    """A row with blank cells, or with a space in "FRB 20180924B". zdm's rows start with FRB."""
    joined = split_line(_SPACED_NAME.sub("FRB", line, 1), None)
    fits = len(joined) == len(header.names) and header.names[0] != "KEY"
    return header.cut(line) or (joined if fits else None)


def _is_remark(cell: str, header: Header) -> bool:
    """A sentence, or the title of a section of a journal's table."""
    is_title = header.separator == "\t" and re.fullmatch(r"\D{4,}", cell)
    return bool(is_title) or (len(cell.split()) > 3 and bool(re.search("[a-z]{4}", cell)))


def stray_quote(source: str, row: int | None) -> InputError:
    cause = "a quoted cell runs on over the following rows"
    return InputError(cause, file=source, row=row, remedy='Close or remove the stray ".')


def ragged_rows(count: int, header: Header, source: str, rows: list[int]) -> InputError:
    if header.separator is None:
        remedy = 'Write "" or nan for a missing value, and quote a value that holds spaces.'
    elif count > len(header.names):
        remedy = f"Quote a value that holds {header.separator!r}, such as a decimal comma."
    else:
        remedy = "Complete the row, or start it with # if it is a remark."
    cause = f"{count} cells, but the header on line {header.lines} has {len(header.names)}"
    cause += f" (and likewise in row {some_of(rows[1:], 6)})" if rows[1:] else ""
    return InputError(cause, file=source, row=rows[0], remedy=remedy)


def read_text_table(
    text: str, source: str, expect: Sequence[str], bare: Sequence[str]
) -> InputTable:
    """A table whose cells are parted by one mark or by white space."""
    blocks = _blocks(text, source)
    start = next(blocks, "")
    lines = io.StringIO(start).readlines()
    try:
        header = header_of_bare_numbers(lines, bare) or find_header(lines[:3000], expect)
        if header is None:
            raise InputError(
                "there is no table here", file=source, remedy="Begin with a line of column names."
            )
        header = with_stray_tabs_as_spaces(header, lines)
        limits.COLUMNS.check(len(header.names), file=source)
        if is_a_row(header):
            warn(f"{source} has no line of column names, so they are called col1, col2 and so on")
            numbered = [f"col{place + 1}" for place in range(len(header.names))]
            header = replace(header, lines=header.lines - 1, names=numbered)
        elif has_unnamed_index(lines, header):
            warn(f"{source}: the first column has no heading, and is taken for row numbers")
            header = replace(header, names=["", *header.names])
        header = with_places(header, lines)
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
    # The first is long enough for any header. Short ones are split much faster.
    line_length = BLOCK_CHARACTERS / max(text.count("\n", 0, BLOCK_CHARACTERS), _BLOCK_LINES)
    start, size = 0, BLOCK_CHARACTERS
    while start < len(text):
        end = text.find("\n", start + size) + 1 or len(text)
        limits.LINE_BYTES.check(end - start - size, file=source)
        block, start, size = text[start:end], end, round(_BLOCK_LINES * line_length)
        yield block if block.endswith("\n") else block + "\n"


def _take_units(table: InputTable, lines: list[str], header: Header) -> int:
    """Note the units of an ECSV header or of a row beneath the names; say where rows begin."""
    if lines[0].startswith("# %ECSV"):
        units, table.meta = ecsv_description(lines[: header.lines - 1], table.source)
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
        findings.report(ragged_rows(cell_count, header, table.source, lines))


def _plain_columns(block: str, header: Header) -> Sequence[Sequence[str]] | None:
    """Columns in one split, where every line is a full row with nothing quoted."""
    special = ('"', "#", "%", "//", "Note", max(header.names, key=len))
    # One letter is found far sooner than a word, and is mostly absent.
    if not block or any(text[:1] in block and text in block for text in special):
        return None
    if _EMPTY_ROW.search("\n" + block):
        return None
    gap, width = header.separator or " ", len(header.names) + 1
    marked = block.replace("\n", f"{gap}\0{gap}")
    cells, lines = marked.split(header.separator), (len(marked) - len(block)) // 2
    if cells[width - 1 :: width] != ["\0"] * lines:
        return None
    return [cells[place : width * lines : width] for place in range(width - 1)]
