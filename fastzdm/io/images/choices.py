"""The `columns` and `where` of a block, shared out between its two tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from fastzdm.errors import InputError, some_of
from fastzdm.io.images import localisations
from fastzdm.io.images.galaxies import quantities as galaxies
from fastzdm.io.images.galaxies.catalogues import recognise
from fastzdm.io.images.keys import TABLES, ImagesSpec, is_by_table
from fastzdm.io.images.positions.ellipse_columns import with_shared_angle
from fastzdm.io.tables.burst_names import BURST_NAME
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.derived import named_heading
from fastzdm.io.tables.mapping.choices import BURST_LAYOUTS, arrange, known_quantity
from fastzdm.io.tables.mapping.joined_positions import with_position_split
from fastzdm.io.tables.notation.units import name_key

_QUANTITIES = dict(zip(TABLES, (localisations.QUANTITIES, galaxies.QUANTITIES), strict=True))
_KEYS = {
    kind: {name_key(alias) for quantity in quantities for alias in quantity}
    for kind, quantities in _QUANTITIES.items()
}


class _AsGiven(NamedTuple):
    """A table's own headings and units, and its share of the user's entries."""

    units: dict[str, str]
    ignored: frozenset[str]
    columns: Mapping[str, Any]
    where: Mapping[str, Any]


@dataclass
class Choices:
    """An entry that names no table goes to each table that has its heading."""

    spec: ImagesSpec
    _taken: dict[tuple[str, str], set[str]] = field(default_factory=dict)
    _arranged: dict[str, dict[str, _AsGiven]] = field(
        default_factory=lambda: {k: {} for k in TABLES}
    )
    _read: dict[str, dict[str, object]] = field(default_factory=dict)

    def arranged(self, table: InputTable, kind: str) -> InputTable:
        """`kind` is one of TABLES."""
        if kind == "localisations":
            layouts = BURST_LAYOUTS
        else:
            layouts = tuple(known.layout for known in [recognise(table)] if known)
        columns, where = (self._part(key, table, kind) for key in ("columns", "where"))
        units = {column.name: column.unit for column in table.columns}
        is_shared = bool(self.spec.columns) and not is_by_table(self.spec.columns or {})
        key = "columns" if is_shared else f"columns.{kind}"
        table = arrange(table, _QUANTITIES[kind], layouts, columns, where, key)
        table = with_position_split(with_shared_angle(table))
        self._arranged[kind][table.source] = _AsGiven(units, table.ignored, columns, where)
        return replace(table, stated=self.spec.columns or {}) if is_shared else table

    def record(
        self,
        table: InputTable,
        kind: str,
        found: Mapping[tuple[str, ...], str | None] | None = None,
    ) -> None:
        """Once a table has been read. `found` goes before the headings that name a quantity."""
        given = self._arranged[kind][table.source]
        read: dict[str, object] = {}
        stated = [known_quantity(table, name) for name in given.columns]
        for quantity in (q for q in _QUANTITIES[kind] if q not in stated):
            named = (n for alias in quantity for n in table.matches(alias) if n in table.used)
            name = (found or {}).get(quantity, table.chosen.get(quantity) or next(named, None))
            if name in given.units:
                unit = table.peek(name).unit
                read[quantity[0]] = str(name) if unit == given.units[name] else f"{name} [{unit}]"
            elif name and given.units.keys() >= set(lenders := name.split(" or ")):
                read[quantity[0]] = lenders
        # Such as the errors of z, where that turned out to be a band.
        set_aside = sorted(table.ignored - given.ignored - read.keys())
        read |= {name: False for name in set_aside if name not in read.values()}
        before = self._read.get(kind, read)
        self._read[kind] = {key: entry for key, entry in read.items() if before.get(key) == entry}

    def as_read(self) -> dict[str, Any]:
        """`columns` and `where` by table, naming each column that a folder's files share."""
        keys: dict[str, dict[str, Any]] = {"columns": {}, "where": {}}
        for kind, tables in self._arranged.items():
            if not (given := list(tables.values())):
                continue
            if any(one[2:] != given[0][2:] for one in given):
                return {}
            shared = set.intersection(*(set(one.units) for one in given))
            read = self._read.get(kind, {})
            if any(one.units.keys() != shared for one in given):
                read = {key: name for key, name in read.items() if str(name or key) in shared}
            keys["columns"][kind] = read | dict(given[0].columns)
            keys["where"][kind] = dict(given[0].where)
        return {key: {k: p for k, p in parts.items() if p} or None for key, parts in keys.items()}

    def refuse_idle(self, tables: list[InputTable]) -> None:
        """Once both have been arranged: entries that fit neither table, or wrongly both."""
        for key in ("columns", "where"):
            entries = getattr(self.spec, key) or {}
            for name in () if is_by_table(entries) else entries:
                takers = self._taken.get((key, name), set())
                if not takers:
                    has = some_of(dict.fromkeys(n for table in tables for n in table.names), 40)
                    cause = f"{name} fits no column of the localisations or candidates"
                    raise InputError(cause, field=key, remedy=f"They have {has}.")
                is_burst = name_key(name) in map(name_key, BURST_NAME)
                if key == "where" and len(takers) > 1 and not is_burst:
                    remedy = f"Say which: where.candidates = {{ {name} = ... }}"
                    raise InputError(f"both tables have {name}", field=key, remedy=remedy)

    def _part(self, key: str, table: InputTable, kind: str) -> Mapping[str, Any]:
        entries = getattr(self.spec, key) or {}
        if is_by_table(entries):
            return dict(entries.get(kind, {}))
        part = {n: v for n, v in entries.items() if self._fits(table, kind, key, n, v)}
        for name in part:
            self._taken.setdefault((key, name), set()).add(kind)
        return part

    def _fits(self, table: InputTable, kind: str, key: str, name: str, choice: Any) -> bool:
        knowing = [other for other in TABLES if name_key(name) in _KEYS[other]]
        if key == "where" or choice is False:
            aliases = (a for q in _QUANTITIES[kind] if name in q for a in q)
            is_mapped = (self.spec.columns or {}).get(name) and ("columns", name) in self._taken
            is_mapped = is_mapped and kind in self._taken["columns", name]
            is_there = named_heading(table, name)[0] or any(map(table.matches, aliases))
            return bool(is_there or is_mapped or (choice is False and kind in knowing))
        headings = choice if isinstance(choice, list) else [choice]
        has_headings = all(named_heading(table, text)[0] for text in headings)
        return knowing == [kind] or (has_headings and (kind in knowing or not knowing))
