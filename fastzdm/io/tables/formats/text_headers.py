"""Finding a text table's header and separator among titles, comments and rules."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

from fastzdm.errors import InputError
from fastzdm.io.tables.notation.cells import CellError, parse_number
from fastzdm.io.tables.notation.units import name_key, split_heading

# None stands for any run of white space.
Separator = str | None
_SEPARATORS = ("\t", ";", ",", "|")
# A spreadsheet's error, such as #N/A or #DIV/0!, is a cell. It quotes a comment that has a comma.
_COMMENT = re.compile(r'[\ufeff \t]*(#(?!N/A|[A-Z/0]{3,6}[!?]|#{3,}[,;\t])|%|//|```|"#.*"[,;\s]*$)')
# Two spaces, or a decimal number and another, which are no parts of one angle.
_TWO_CELLS = re.compile(r"\S {2,}\S|(^|\s)[-+]?\d+\.\d+ [-+]?\d")
_RULE = re.compile(r"[\W_]*")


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
