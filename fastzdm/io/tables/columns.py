"""A table from any source: its columns as they are written, and their cells as numbers or text."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import compress
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.run import Note
from fastzdm.errors import InputError, some_of
from fastzdm.io.tables import findings
from fastzdm.io.tables.findings import Advice, Finding, Level
from fastzdm.io.tables.notation import cells
from fastzdm.io.tables.notation.units import conversion, known_unit, name_key, plain, split_heading

_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), 1.0)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), 0.0)
_CODES = {f"{code:g}" for code in cells.MISSING_CODES}
_LONGEST_TEXT = 200
_SAMPLE_ROWS = 1000


@dataclass
class Column:
    name: str
    unit: str = ""
    blocks: list[str] = field(default_factory=list)
    """Text cells, many to a string and one a line: as compact as the file itself."""
    values: Floats | None = None
    """In place of `blocks`, where the source holds numbers."""
    description: str = ""
    is_quantity: bool = False
    """Whether the unit is an astropy Quantity's, and so is surely meant as one."""

    def text_blocks(self) -> list[str]:
        if self.values is None or not len(self.values):
            return self.blocks
        return ["\n".join(repr(value).removesuffix(".0") for value in self.values.tolist())]

    def take(self, keep: Flags) -> "Column":
        """`keep` may end before the column does."""
        blocks, start = [], 0
        for block in self.blocks:
            if start >= len(keep):
                break
            count = block.count("\n") + 1
            part, start = keep[start : start + count], start + count
            if len(part) == count and part.all():
                blocks.append(block)
            elif part.any():
                blocks.append("\n".join(compress(block.split("\n", len(part)), part)))
        values = None if self.values is None else self.values[: len(keep)][keep]
        return replace(self, blocks=blocks, values=values)

    @cached_property
    def has_decimal_commas(self) -> bool:
        return cells.shows_decimal_mark(self.blocks, ",")

    def decimal_mark(self, table: Sequence["Column"]) -> cells.DecimalMark:
        """The column's own habit, else its table's."""
        has_comma = any("," in block for block in self.blocks)
        if not has_comma and not any(column.has_decimal_commas for column in table):
            return "."
        everything = [block for column in table for block in column.blocks]
        for blocks in (self.blocks, everything):
            point, comma = (cells.shows_decimal_mark(blocks, mark) for mark in ".,")
            if point != comma:
                # With no comma in the column, 1.234 might be from a spreadsheet or by hand.
                return "." if point else "," if has_comma else None
            if point:
                break
        return None


@dataclass
class InputTable:
    """Methods take headings. `BoundTable` knows which quantity each holds."""

    source: str
    columns: list[Column]
    rows: Integers
    """The line of a text file on which each row stands; otherwise its place, from 1."""
    meta: dict[str, Any] = field(default_factory=dict)
    preamble: tuple[str, ...] = ()
    """The lines above a text table's header."""
    checksum: str = ""
    folder: Path = Path()
    """What the files that its header names are relative to."""
    notes: list[Note] = field(default_factory=list)
    """What was recognised and done in reading it."""
    used: set[str] = field(default_factory=set)
    """The columns that have been read."""
    held: list[tuple[Flags, str | None, tuple[Any, ...]]] | None = None
    """If a list, refusals wait here for `release`, and a bad cell reads as NaN meanwhile."""

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, keep: Flags) -> Self:
        """Some rows, so that the others' values are never checked."""
        if keep.all():
            return self
        return replace(self, columns=[c.take(keep) for c in self.columns], rows=self.rows[keep])

    def head(self, count: int | None = None) -> Self:
        """The first rows, in a copy whose reading leaves no trace on this table."""
        rows, columns = self.rows[:count], self.columns
        if len(rows) < len(self):
            columns = [column.take(np.ones(len(rows), bool)) for column in columns]
        return replace(self, columns=columns, rows=rows, notes=[*self.notes], used={*self.used})

    def note(self, text: str, **keys: Any) -> None:
        if (note := Note(text, **keys)) not in self.notes:
            self.notes.append(note)

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        return _headings_by_key(tuple(self.names))

    def matches(self, spelling: str) -> list[str]:
        """The headings that spell this, whatever their case, spaces and unit."""
        found = self._by_key.get(name_key(spelling), [])
        return [name for name in found if name == spelling] or found

    def column(self, name: str) -> Column:
        self.used.add(name)
        return self.peek(name)

    def peek(self, name: str) -> Column:
        """A column, which does not then count as read."""
        return self.columns[self.names.index(name)]

    def unit(self, name: str) -> str:
        return self.peek(name).unit or split_heading(name)[1]

    def cell_blocks(self, name: str) -> Iterator[list[str]]:
        """A column's cells as written, some thousands at a time."""
        return (block.split("\n") for block in self.column(name).text_blocks())

    def numbers(
        self,
        *spellings: str,
        unit: str | None = None,
        required: bool = True,
        possible: Sequence[float] = (),
        limits: bool = False,
    ) -> Floats:
        """Finite numbers in `unit`, from the first of these headings; NaN for what is missing.

        A code such as 99 or 9999 that lies outside the `possible` range is missing. With `limits`,
        "<0.1" reads as 0.1.
        """
        name = self._heading(spellings)
        scale = self.factor(name, unit or "") if unit is not None or self.unit(name) == "%" else 1.0
        parse = partial(cells.parse_number, unit=unit or "", scale=scale, limits=limits)
        written = self.parsed(name, parse)
        with np.errstate(over="ignore"):
            values = written * scale if scale != 1 else written
        codes: list[float] = []
        if possible and (beyond := (values < possible[0]) | (values > possible[1])).any():
            coded = beyond & np.isin(np.abs(written).clip(0, 1e6).round(3), cells.SENTINELS)
            if coded.any():
                code = written[coded][0]
                self.note(f"{name}: {code:g} is taken as missing, in {coded.sum()} rows")
                values[coded], codes = np.nan, np.unique(written[coded]).tolist()
        self.refuse(np.isinf(values), name, "is not finite", "Leave a missing value empty.")
        if required and (missing := np.isnan(values)).any():
            self.refuse(missing, name, "is missing", "Fill it in.", self.gap_advice(name, codes))
        return values

    def _heading(self, spellings: Sequence[str]) -> str:
        if spellings[0] in self.names:
            return spellings[0]
        found = next(filter(None, map(self.matches, spellings)), [])
        if len(found) != 1:
            cause = "two columns could be" if found else "there is no column"
            remedy = f"It has {some_of(map(shown, self.names), 25)}."
            raise InputError(f"{cause} {spellings[0]}", file=self.source, remedy=remedy)
        return found[0]

    def printed(self, name: str, part: str) -> Floats:
        """The "error" or the "limit" (-1 for <, 1 for >) printed in each cell; 0 where none is."""

        def parse(cell: str) -> float:
            try:
                return float(getattr(cells.parse_cell(cell), part))
            except cells.CellError:
                return 0.0

        def quick(block: str) -> Floats | None:
            return np.zeros(block.count("\n") + 1) if cells.holds_only_digits(block) else None

        if self.column(name).values is not None:
            return np.zeros(len(self))
        return np.nan_to_num(self._each_block(name, parse, quick))

    def plain_unit(self, *spellings: str) -> str | None:
        """For `numbers` that are ratios or magnitudes, beside which a file may write anything."""
        unit = self.unit(name := self._heading(spellings))
        is_fitting = known_unit(unit) == "mag" or unit == "redshift"
        return "" if self.column(name).is_quantity and not is_fitting else None

    def factor(self, name: str, unit: str) -> float:
        if (factor := conversion(self.unit(name), unit)) is None:
            cause = f"cannot turn the unit {shown(self.unit(name))} into {unit or 'a plain number'}"
            self.report("error", "unit", name, cause, advice=self.unit_advice(name, unit))
        return factor or 1.0

    def parsed(self, name: str, parse: Callable[..., float]) -> Floats:
        """A column through `parse(cell, decimal_mark)`, which must leave plain numbers alone."""
        column = self.column(name)
        if column.values is not None:
            values = column.values.copy()
        else:
            mark = column.decimal_mark(self.columns)
            quick = cells.plain_numbers if mark == "." else lambda _: None
            values = self._each_block(name, lambda cell: parse(cell, mark), quick)
        if np.fmin.reduce(values, initial=0) <= max(cells.MISSING_CODES):
            values[np.isin(values, cells.MISSING_CODES)] = np.nan
        return values

    def sample(self, name: str, most: int | None = _SAMPLE_ROWS) -> Floats:
        """A column's first numbers, NaN for codes and words. It does not count as reading."""
        alone = InputTable(self.source, [self.peek(name)], self.rows, held=[]).head(most)
        values = alone.parsed(name, lambda cell, mark: cells.parse_cell(cell, mark).value)
        return np.where(np.isin(np.abs(values), cells.SENTINELS), np.nan, values)

    def _each_block(
        self, name: str, parse: Callable[[str], float], quick: Callable[[str], Floats | None]
    ) -> Floats:
        values, start = np.empty(len(self)), 0
        refused: dict[cells.Fault, Flags] = {}
        for block in self.column(name).text_blocks():
            if (part := quick(block)) is None:
                part, found = cells.parse_each(block, parse)
                for fault, bad in found.items():
                    if fault not in refused:
                        refused[fault] = np.zeros(len(self), bool)
                    refused[fault][start : start + len(part)] = bad
            values[start : start + len(part)] = part
            start += len(part)
        for fault, bad in refused.items():
            self.refuse(bad, name, *fault)
        return values

    def text(self, name: str | None) -> Names:
        """Short text; empty for what is missing, and for no column."""
        parts = [np.zeros(0 if name else len(self), dtype="U1")]
        for block in self.cell_blocks(name) if name else ():
            clean = {c: "" if cells.is_missing(c) else plain(c)[:_LONGEST_TEXT] for c in set(block)}
            parts.append(np.array([clean[cell] for cell in block]))
        return np.concatenate(parts)

    def flags(self, name: str | None, default: bool) -> Flags:
        def parse(cell: str) -> float:
            truth = float(default) if cells.is_missing(cell) else _TRUTH.get(plain(cell).lower())
            if truth is None:
                raise cells.CellError("is neither yes nor no", "Write true or false.")
            return truth

        if name is None:
            return np.full(len(self), default)
        return self._each_block(name, parse, lambda _: None) > 0

    def refuse(
        self,
        bad: Flags,
        name: str | None,
        cause: str,
        remedy: str | None = None,
        advice: Sequence[Advice] = (),
        check: str = "",
    ) -> None:
        """One error for all the bad rows, if there are any. The cell goes before `cause`."""
        if not bad.any():
            return
        if self.held is not None:
            self.held.append((bad, name, (cause, remedy, advice, check)))
        elif (bad := findings.newly_faulty(self.source, name, self.rows, bad)).any():
            first, others, said = int(np.argmax(bad)), self.rows[bad][1:], cause
            if name in self.names and re.match("(is|has|lies|must) ", cause):
                cell = self._cell(str(name), first).strip()
                said = f"{shown(cell) if cell else 'the value'} {cause}"
            rows = f"row{'s' * (len(others) > 1)} {some_of(others[:10_000], 6)}"
            rows = rows if len(others) <= 10_000 else f"{len(others):,} more rows"
            said += f" (and likewise in {rows})" if len(others) else ""
            self.report("error", check or cause, name, said, remedy, advice, int(self.rows[first]))

    def _cell(self, name: str, index: int) -> str:
        for block in self.cell_blocks(name):
            if index < len(block):
                return block[index]
            index -= len(block)
        return ""

    def faulty(self, *names: str | None) -> Flags:
        """The rows with a refusal held in these columns, or without names in any."""
        found = [bad for bad, name, _ in self.held or () if name in names or not names]
        return np.any([np.zeros(len(self), bool), *found], axis=0)

    def release(self, keep: Flags) -> None:
        """The refusals that were held count only in the rows that turn out to be wanted."""
        held, self.held = self.held or [], None
        with findings.all_faults():
            for bad, name, fault in held:
                self.refuse(bad & keep, name, *fault)

    def report(
        self,
        level: Level,
        check: str,
        name: str | None,
        cause: str,
        remedy: str | None = None,
        advice: Sequence[Advice] = (),
        row: int | None = None,
    ) -> None:
        about = self.concerning(name)
        findings.report(
            Finding(level, cause, self.source, row, name, remedy, check, about, tuple(advice))
        )

    # Only a table that is bound to a block's keys can be advised on.
    def concerning(self, name: str | None) -> frozenset[str]:
        return frozenset([name] if name else [])

    def gap_advice(self, name: str, codes: Sequence[float]) -> list[Advice]:
        return []

    def unit_advice(self, name: str, unit: str) -> list[Advice]:
        return []


@lru_cache(maxsize=64)
def _headings_by_key(names: tuple[str, ...]) -> dict[str, list[str]]:
    """A whole heading comes before a heading less its unit. A folder's files share theirs."""
    whole: dict[str, list[str]] = {}
    stems: dict[str, list[str]] = {}
    for name in names:
        whole.setdefault(name_key(name), []).append(name)
        stems.setdefault(name_key(split_heading(name)[0]), []).append(name)
    return stems | whole


def shown(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")


def all_cells(table: InputTable, name: str) -> np.ndarray:
    return np.array([cell for block in table.cell_blocks(name) for cell in block], object)


def cells_matching(table: InputTable, name: str, pattern: str) -> Flags:
    """The rows in whose cell the pattern is found, in any case. It does not count as reading."""
    search = re.compile(pattern, re.IGNORECASE).search
    return _cells_where(table, name, lambda cell: bool(search(cell)))


def is_gap(cell: str) -> bool:
    return cells.is_missing(cell) or re.sub(r"\.0*$", "", cell.strip()) in _CODES


def gaps(table: InputTable, name: str) -> Flags:
    """The rows whose cell is empty or a code for "missing". It does not count as reading."""
    if (values := table.peek(name).values) is not None:
        return np.isnan(values) | np.isin(values, cells.MISSING_CODES)
    return _cells_where(table, name, is_gap)


def _cells_where(table: InputTable, name: str, test: Callable[[str], bool]) -> Flags:
    written = [cell for block in table.peek(name).text_blocks() for cell in block.split("\n")]
    passing = set(filter(test, set(written)))
    return np.array([cell in passing for cell in written], bool)


def text_column(name: str, written: np.ndarray, unit: str = "") -> Column:
    return Column(name, unit, ["\n".join(written)] if len(written) else [])


Table = TypeVar("Table", bound=InputTable)


def with_column(table: Table, column: Column) -> Table:
    """The table with one more column, or with this in place of its namesake."""
    if column.name not in table.names:
        return replace(table, columns=[*table.columns, column])
    return replace(table, columns=[column if c.name == column.name else c for c in table.columns])
