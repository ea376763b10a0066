"""A block's two tables: from files, folders or memory, bound, and with each row's burst."""

import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.datatypes.arrays import Flags, Integers, Names
from fastzdm.errors import FastzdmWarning, InputError, some_of, warn
from fastzdm.io.images import galaxies, localisations
from fastzdm.io.images.catalogues import bind_galaxies
from fastzdm.io.images.keys import TABLES, ImagesSpec
from fastzdm.io.images.localisations import Fields, is_per_burst_file, per_burst_table
from fastzdm.io.tables import checks, findings
from fastzdm.io.tables.binding import BURST_LAYOUTS, bind, named_heading
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.burst_names import burst_name, read_burst_names
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.findings import MISSING, is_by_table
from fastzdm.io.tables.quantities import CANDIDATES, LOCALISATIONS, named_by
from fastzdm.io.tables.reader import read_table
from fastzdm.io.tables.usage import columns_read

LOCALISATION_FILE = re.compile(r"(?!.*_PATH\.)(.+)\.(?:json|fits|fits\.gz)", re.IGNORECASE)
PATH_FILE = re.compile(r"(.+)_PATH\.(?:csv|ecsv|tsv|txt|fits|vot|xml)", re.IGNORECASE)
_DATE = re.compile(r"(?:20)?(\d{6})(?!\d)")
_SCHEMAS = dict(zip(TABLES, (LOCALISATIONS, CANDIDATES), strict=True))


@dataclass
class Choices:
    """A block's `columns` and `where`. An entry that names no table goes to each that it fits."""

    spec: ImagesSpec
    _takers: dict[tuple[str, str], set[str]] = field(default_factory=dict)
    _shares: dict[str, list[tuple[set[str], dict[str, Any], dict[str, Any]]]] = field(
        default_factory=dict
    )
    """By kind of table, for each file: its headings, and its share of `columns` and `where`."""
    _read: dict[str, dict[str, Any]] = field(default_factory=dict)

    def bound(self, source: object, kind: str) -> BoundTable:
        """`kind` is one of TABLES."""
        expected = localisations.HEADINGS if kind == "localisations" else galaxies.HEADINGS
        return self.bind(
            findings.read_once(source, lambda: read_table(source, expected, kind)), kind
        )

    def bind(self, table: InputTable, kind: str) -> BoundTable:
        """The same, of a table that has been read."""
        columns, where = (self._share(key, table, kind) for key in ("columns", "where"))
        self._shares.setdefault(kind, []).append((set(table.names), columns, where))
        if kind == "localisations":
            return bind(table, LOCALISATIONS, columns, where, BURST_LAYOUTS)
        return bind_galaxies(table, columns, where)

    def share_of(self, kind: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """The `columns` and `where` of the last table of this kind that was bound."""
        return self._shares[kind][-1][1:]

    def record(self, table: BoundTable, unnamed: Collection[str] = ()) -> None:
        """Once a table has been read. Naming the `unnamed` quantities would change their use."""
        stated = {q.name for key in table.stated if (q := table.schema.called(key))}
        read = {q: one for q, one in columns_read(table).items() if q not in {*stated, *unnamed}}
        # Such as the errors of z, where that turned out to be a band.
        set_aside = (n for n in sorted(table.ignored - table.used) if named_by(n, table.schema))
        read = dict.fromkeys(set_aside, False) | read
        before = self._read.get(table.schema.name, read)
        self._read[table.schema.name] = {k: one for k, one in read.items() if before.get(k) == one}

    def as_read(self) -> dict[str, Any]:
        """`columns` and `where` by table, naming each column that a folder's files share."""
        keys: dict[str, dict[str, Any]] = {"columns": {}, "where": {}}
        for kind, shares in self._shares.items():
            if any(one[1:] != shares[0][1:] for one in shares):
                return {}
            shared, read = set.intersection(*(one[0] for one in shares)), self._read.get(kind, {})
            if any(one[0] != shared for one in shares):
                read = {key: name for key, name in read.items() if str(name or key) in shared}
            keys["columns"][kind], keys["where"][kind] = read | shares[0][1], shares[0][2]
        return {key: {k: p for k, p in parts.items() if p} or None for key, parts in keys.items()}

    def refuse_idle(self, tables: Sequence[InputTable]) -> None:
        """Once both have been bound: entries that fit neither table, or wrongly both."""
        for key in ("columns", "where"):
            entries = getattr(self.spec, key) or {}
            for name in () if is_by_table(entries) else entries:
                if not (takers := self._takers.get((key, name))):
                    has = some_of(dict.fromkeys(n for table in tables for n in table.names), 40)
                    cause = f"{name} fits no column of the localisations or candidates"
                    raise InputError(cause, field=key, remedy=f"They have {has}.")
                if key == "where" and len(takers) > 1 and "frb" not in named_by(name, CANDIDATES):
                    remedy = f"Say which: where.candidates = {{ {name} = ... }}"
                    raise InputError(f"both tables have {name}", field=key, remedy=remedy)

    def _share(self, key: str, table: InputTable, kind: str) -> dict[str, Any]:
        entries: Mapping[str, Any] = getattr(self.spec, key) or {}
        if is_by_table(entries):
            return dict(entries.get(kind, {}))
        share = {n: v for n, v in entries.items() if self._fits(table, kind, key, n, v)}
        for name in share:
            self._takers.setdefault((key, name), set()).add(kind)
        return share

    def _fits(self, table: InputTable, kind: str, key: str, name: str, choice: Any) -> bool:
        knowing = [other for other in TABLES if _SCHEMAS[other].called(name)]
        if key == "where" or choice is False:
            quantity = _SCHEMAS[kind].called(name)
            is_mapped = kind in self._takers.get(("columns", name), ())
            is_there = named_heading(table, name)[0] or (
                quantity and any(map(table.matches, quantity.names))
            )
            return bool(is_there or is_mapped or (choice is False and quantity))
        headings = choice if isinstance(choice, list) else [choice]
        has_headings = all(named_heading(table, text)[0] for text in headings)
        return knowing == [kind] or (has_headings and (kind in knowing or not knowing))


@dataclass(frozen=True, eq=False)
class BurstTable:
    """`burst` is each row's index among the bursts of all surveys."""

    table: BoundTable
    burst: Integers

    def take(self, keep: Flags) -> "BurstTable":
        return self if keep.all() else BurstTable(self.table.take(keep), self.burst[keep])


@dataclass(frozen=True, eq=False)
class Roster:
    """The bursts of a run."""

    index: dict[str, int]
    left_out: Collection[str]
    """Listed by a survey but cut from it, of which the user has been told."""

    def match(self, table: BoundTable, named: bool = False) -> BurstTable:
        """The rows of listed bursts. In a run of one they need not name it, unless `named`."""
        alone = len(self.index) == 1 and not self.left_out and not named
        if alone and not self._names_bursts(table):
            _refuse_other_bursts(table)
            return BurstTable(table, np.zeros(len(table), np.int64))
        names, row_name = read_burst_names(table)
        known = np.array([self.index.get(name, -1) for name in names.tolist()], np.int64)
        if unlisted := [name for name in names[known < 0] if name not in self.left_out]:
            warn(f"{table.source}: left out the rows of {some_of(unlisted)}, which no survey lists")
        burst = known[row_name]
        return BurstTable(table, burst).take(burst >= 0)

    def files(
        self, folder: Path, pattern: re.Pattern[str], read: Callable[[Path], BoundTable]
    ) -> Iterator[tuple[int, BurstTable]]:
        """Each listed burst's file. The pattern's first group is the burst's name."""
        try:
            paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
        except OSError as error:
            raise InputError(f"cannot list this folder: {error.strerror}", file=folder) from None
        found: dict[str, Path] = {}
        for path in paths:
            if match := pattern.fullmatch(path.name):
                name = burst_name(match[1])
                if name in found and name in self.index:
                    cause = f"burst {name} has another file here, {found[name].name}"
                    raise InputError(cause, file=path, remedy="Keep one of the two.")
                found[name] = path
        if not found:
            remedy = "Name them FRB<name>.json, or FRB<name>_PATH.csv for candidates."
            raise InputError("there are no bursts' files here", file=folder, remedy=remedy)
        for name, path in found.items():
            if name in self.index:
                table, burst = read(path), self.index[name]
                yield burst, BurstTable(table, np.full(len(table), burst))

    def _names_bursts(self, table: BoundTable) -> bool:
        """In a table of one burst's galaxies, `name` and `ID` are the galaxies'."""
        name = table.find("frb")
        if name is None or table.is_stated("frb") or not table.schema["frb"].is_vague(name):
            return name is not None
        cells = {cell for block in table.head().cell_blocks(name) for cell in block}
        return any(burst_name(cell) in self.index for cell in cells)


def _refuse_other_bursts(table: BoundTable) -> None:
    """Their rows would pass for this burst's own."""
    unnamed = (name for name in table.unread_names() if not named_by(name, table.schema))
    for name in () if table.is_stated("frb") else unnamed:
        if (
            checks.are_dated_names(table, name)
            and len(names := checks.filled_cells(table, name)) > 1
        ):
            advice = [
                table.advice("to take only this burst's rows", {"frb": name}),
                table.advice("if all rows are its own", {name: False}),
            ]
            cause = f"it is not used, and names several bursts: {some_of(names, 3)}"
            table.report("mistake", MISSING, name, cause, advice=advice)
            findings.stop_at_faults()


def located(source: object, base: Path) -> object:
    return base / Path(source).expanduser() if isinstance(source, str) else source


def single_table(source: object, kind: str, choices: Choices) -> BoundTable | None:
    """The localisations or the candidates, unless they are a folder."""
    if isinstance(source, Path) and source.is_dir():
        return None
    if kind == "localisations" and isinstance(source, Path) and is_per_burst_file(source):
        return per_burst_table(source)
    return choices.bound(source, kind)


def localisation_tables(
    source: object, table: BoundTable | None, roster: Roster
) -> list[BurstTable]:
    """`table` is the source's `single_table`."""
    if table is None:
        assert isinstance(source, Path)
        return [part for _, part in roster.files(source, LOCALISATION_FILE, per_burst_table)]
    part = roster.match(table, named=_names_bursts(table))
    if table.schema is not LOCALISATIONS:
        _warn_of_another_bursts_file(Path(table.source), list(roster.index))
        return [part]
    placed = localisations.is_localised(part.table) | ~localisations.was_imaged(part.table)
    if not placed.all():
        rows = some_of(part.table.rows[~placed], 6)
        warn(f"{table.source}: rows {rows} have no position, and so their bursts no image")
        part = part.take(placed)
    again = np.ones(len(part.burst), bool)
    again[np.unique(part.burst, return_index=True)[1]] = False
    part.table.refuse(again, table.find("frb"), "is listed twice", "Keep one localisation a burst.")
    return [part.take(~again)]


def _names_bursts(table: BoundTable) -> bool:
    """Of a table of localisations. A lone row's ID may be a mere index."""
    column = table.find("frb")
    return column is not None and (len(table) > 1 or column.lower() != "id")


def listed_bursts(source: object, table: BoundTable | None) -> Names:
    """Every burst that some localisations name; for a lone one without a name, "burst"."""
    if table is None:
        assert isinstance(source, Path)
        found = (LOCALISATION_FILE.fullmatch(path.name) for path in sorted(source.iterdir()))
        return np.array(list(dict.fromkeys(burst_name(m[1]) for m in found if m)), np.str_)
    return read_burst_names(table)[0] if _names_bursts(table) else np.array(["burst"])


def _warn_of_another_bursts_file(path: Path, names: Sequence[str]) -> None:
    of_file, of_burst = (_DATE.search(text) for text in (path.name, "".join(names[:1])))
    if path.name.upper().startswith("FRB") and of_file and of_burst and of_file[1] != of_burst[1]:
        warn(f"{path}: by its name, this is not the localisation of {names[0]}")


def imaged_fields(
    parts: list[BurstTable], names: Names, source: object, base: Path, spec: ImagesSpec
) -> tuple[Integers, Fields]:
    """The imaged bursts in the surveys' order, and their fields. Maps lie beside their table."""
    parts = [part.take(localisations.was_imaged(part.table)) for part in parts]
    bursts = np.concatenate([np.zeros(0, np.int64), *(part.burst for part in parts)])
    order = np.argsort(bursts)
    folder = Path(parts[0].table.source).parent if parts and isinstance(source, Path) else base
    if len(parts) > 1 and len(bursts) == len(parts):
        with suppress(InputError):
            together = localisations.as_one_table([part.table for part in parts])
            fields = localisations.read_fields(together, names[bursts], folder, spec)
            if not together.held:
                return bursts[order], Fields.joined([fields], order)
    each = [localisations.read_fields(p.table, names[p.burst], folder, spec) for p in parts]
    is_table = len(parts) == 1 and parts[0].table.schema is LOCALISATIONS
    joined = Fields.joined(each, order)
    return bursts[order], replace(joined, table=parts[0].table if is_table else None)


def name_of_one_burst(stated: str | None, spec: ImagesSpec, base: Path = Path()) -> str:
    """The name under which both tables list the burst. Another's rows must not pass for its own."""
    lists: list[tuple[str, str, list[str]]] = []
    # Reading the image meets any fault again, and advises on it.
    with warnings.catch_warnings(action="ignore", category=FastzdmWarning), suppress(InputError):
        lists += _lists_of_names(spec, base)
    name = burst_name(stated) if stated else next((n[0] for *_, n in lists if len(n) == 1), None)
    for source, kind, names in lists:
        if name not in names:
            remedy = "Give one of these as the burst's name."
            remedy += " An empty image is a table with no rows." if kind == "candidates" else ""
            raise InputError(f"it lists the {kind} of {some_of(names)}", file=source, remedy=remedy)
    return name or "burst"


def _lists_of_names(spec: ImagesSpec, base: Path) -> Iterator[tuple[str, str, list[str]]]:
    choices = Choices(spec)
    table = None
    if spec.catalogue is None and not spec.names_an_archive:
        table = single_table(located(spec.candidates, base), "candidates", choices)
    column = table.find("frb") if table else None
    if table and column and (table.is_stated("frb") or not table.schema["frb"].is_vague(column)):
        yield table.source, "candidates", read_burst_names(table)[0].tolist()
    table = single_table(located(spec.localisations, base), "localisations", choices)
    if table is not None and len(table) and _names_bursts(table):
        yield table.source, "localisations", read_burst_names(table)[0].tolist()
