"""A table whose columns are bound to quantities, and are read as their declarations say."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.errors import some_of, warn
from fastzdm.io.tables import checks, findings
from fastzdm.io.tables.burst_names import burst_name
from fastzdm.io.tables.columns import InputTable, all_cells, shown
from fastzdm.io.tables.findings import MISSING, Advice, Finding, Level, TableError
from fastzdm.io.tables.notation.cells import parse_angle
from fastzdm.io.tables.notation.units import known_unit, unit_to_state
from fastzdm.io.tables.quantities import (
    Evidence,
    Quantity,
    Schema,
    is_owner,
    named_by,
    resembles,
)

_PREFERRED = re.compile("best|opt|fit|host|spec|meas|det|ne20", re.IGNORECASE)
_MOST_OFFERED = 3
# Enough that the first rows which are kept can be shown.
_FIRST_ROWS = 50


@dataclass(frozen=True)
class Layout:
    """A known catalogue. Entries for columns or quantities that are not there are passed over."""

    name: str = ""
    marks: Sequence[str | list[str]] = ()
    """Headings that it has, all of them; of an inner list, any one."""
    columns: Mapping[str, Any] = field(default_factory=dict)
    where: Mapping[str, Any] = field(default_factory=dict)
    survey_where: Mapping[str, Any] = field(default_factory=dict)
    """Rows that are unfit for a population's likelihood, though they may be localised."""
    factors: Mapping[str, float] = field(default_factory=dict)
    """By heading: what turns its values into ours, whatever their unit."""
    zero_is_limit: Sequence[str] = ()
    """Headings of scattering times, in which zero means too short to measure."""
    note: str = ""
    """What `check` says besides."""
    quiet: bool = False
    """Whether the columns that it does not name are known not to matter."""


@dataclass(frozen=True)
class Bound:
    """Where a quantity is read from."""

    heading: str
    by: Literal["name", "layout", "user"] = "name"
    sources: Sequence[str] = ()
    """The table's own columns that it comes from, as `columns` would name them."""
    rivals: Sequence[str] = ()
    """Other columns that have one of its names."""
    is_tied: bool = False
    """Whether the first of those has as good a claim."""


@dataclass(kw_only=True)
class BoundTable(InputTable):
    """A `quantity` is a name in the schema, and a `name` is a heading."""

    schema: Schema
    binding: Mapping[str, Bound | None] = field(default_factory=dict)
    """None for a quantity that the user has declined."""
    ignored: frozenset[str] = frozenset()
    """Headings that are not looked at, and draw no warning."""
    stated: Mapping[str, Any] = field(default_factory=dict)
    """The user's own `columns`."""
    layout: Layout = field(default_factory=Layout)
    first_values: dict[str, tuple[str, dict[int, float]]] = field(default_factory=dict)
    """By heading: the unit that its numbers were turned into, and the first of them by row."""

    def find(self, quantity: str) -> str | None:
        if (bound := self.binding.get(quantity)) and bound.is_tied:
            names = [bound.heading, bound.rivals[0]]
            cause = f"two columns could be {quantity}: {names[0]!r} and {names[1]!r}"
            advice = [self.advice(f"if it is {name}", {quantity: name}) for name in names]
            raise self.error("tie", cause, [quantity], advice=advice)
        return bound.heading if bound else None

    def require(self, quantity: str) -> str:
        if (name := self.find(quantity)) is None:
            raise self.lacking(quantity)
        return name

    def is_stated(self, quantity: str) -> bool:
        """Whether the user or a layout has said which column holds it, or that none does."""
        bound = self.binding.get(quantity)
        return quantity in self.binding and (bound is None or bound.by != "name")

    def insists(self, quantity: str) -> bool:
        """Whether the user has named a column that would be read anyway, or stated its unit.

        To name any other column is only to find it, and it then faces every check.
        """
        if not (bound := self.binding.get(quantity)) or bound.by != "user":
            return False
        if not bound.sources:
            return self.insists("position")
        has_unit = any(source not in self.names for source in bound.sources)
        return has_unit or quantity in named_by(bound.sources[0], self.schema)

    def bound_to(self, quantity: str, bound: Bound | None) -> Self:
        return replace(self, binding={**self.binding, quantity: bound})

    def ignoring(self, *names: str) -> Self:
        kept = {q: b for q, b in self.binding.items() if b is None or b.heading not in names}
        return replace(self, binding=kept, ignored=self.ignored | set(names))

    def free_names(self) -> list[str]:
        """The headings that are neither ignored nor stated for a quantity."""
        stated = {bound.heading for bound in self.binding.values() if bound and bound.by != "name"}
        taken = stated | self.ignored
        return [name for name in self.names if name and name not in taken]

    def unread_names(self) -> list[str]:
        return [name for name in self.free_names() if name not in self.used]

    def unit(self, name: str) -> str:
        return "" if is_owner(unit := super().unit(name)) else unit

    def evidence(self, name: str, quantity: str) -> Evidence:
        """From a column's heading and its values."""
        declared, named = self.schema[quantity], named_by(name, self.schema)
        if quantity in named:
            return Evidence.STRONG
        if named or not resembles(name, declared) or declared.contradicts(name):
            return Evidence.NO
        return Evidence.WEAK if checks.admits(self, name, declared) else Evidence.NO

    def offers(self, quantity: str, by_values: bool = True) -> list[str]:
        """The unread columns that may hold it, the likeliest first."""
        declared, unread = self.schema[quantity], self.unread_names()
        alike = [n for n in unread if self.evidence(n, quantity) and not declared.is_vague(n)]
        alike.sort(key=lambda name: not _PREFERRED.search(name))
        if by_values and declared.by_values and not self.layout.name:
            test = getattr(checks, declared.by_values)
            found = [n for n in unread if not named_by(n, self.schema) and test(self, n)]
            # A heading is better evidence for a number, but says little of a name.
            return (found or alike) if declared.kind == "burst_name" else (alike or found)
        return alike

    def values(self, quantity: str, required: bool | None = None) -> Floats:
        """Numbers in the quantity's unit, checked; its default where they are unknown."""
        declared = self.schema[quantity]
        required = declared.required if required is None else required
        if (name := self.require(quantity) if required else self.find(quantity)) is None:
            return np.full(len(self), declared.default)
        values = self.numbers(
            name,
            unit=declared.unit or self.plain_unit(name),
            required=required,
            possible=(min(declared.usual[0], 0), declared.usual[1]) if declared.usual else (),
            limits=declared.limits != "refused",
        )
        if name in self.layout.factors:
            values *= self.layout.factors[name]
        self.show(name, declared.unit or "", values)
        if declared.positive or declared.unknown:
            values[values <= 0 if declared.positive else np.isin(values, declared.unknown)] = np.nan
        self.refuse_out_of_range(quantity, name, values)
        if declared.limits == "unknown" and (limited := self.limit_signs(quantity) != 0).any():
            bursts = self.bursts(limited, 4)
            warn(f"{self.source}: {name} is only a limit, and counts as unknown, for {bursts}")
            values[limited] = np.nan
        self.check(quantity, values)
        return values if np.isnan(declared.default) else np.nan_to_num(values, nan=declared.default)

    def angles(self, name: str, *, hours: bool) -> Floats:
        """Degrees, of any size; NaN where missing. With `hours`, 10:00:00 is 150 degrees."""
        unit = known_unit(self.unit(name))
        scale = 1.0 if unit == "sexagesimal" else self.factor(name, "deg")
        if hours and unit == "deg" and any(":" in block for block in self.column(name).blocks):
            cause = "the unit says degrees, but values with colons are usually hours"
            advice = [self.advice("if they are hours", {"ra": f"{name} [hms]"})]
            raise self.error("unit", cause, name=name, advice=advice)
        with np.errstate(over="ignore"):
            angles = self.parsed(name, partial(parse_angle, hours=hours, scale=scale)) * scale
        self.show(name, "deg", angles)
        return angles

    def limit_signs(self, quantity: str) -> Floats:
        """-1 for an upper limit, 1 for a lower one, else 0."""
        name = self.find(quantity)
        return self.printed(name, "limit") if name else np.zeros(len(self))

    def check(self, quantity: str, values: Floats) -> None:
        for test in self.schema[quantity].checks:
            getattr(checks, test)(self, quantity, values)

    def refuse_out_of_range(self, quantity: str, name: str, values: Floats) -> None:
        declared = self.schema[quantity]
        low, high = declared.range
        remedy = declared.remedy or f"Give {low:g} to {high:g} {declared.unit or ''}".strip() + "."
        for bad, cause in (
            (values <= low if declared.open == "low" else values < low, declared.too_low),
            (values >= high if declared.open == "high" else values > high, declared.too_high),
        ):
            if bad.any():
                # A few bad values are slips of the pen. Many show another quantity, or unit.
                many = 2 * bad.sum() >= np.sum(~np.isnan(values))
                advice = self._other_readings(declared, name) if many else []
                self.refuse(bad, name, cause, remedy, advice)

    def _other_readings(self, declared: Quantity, name: str) -> list[Advice]:
        units = ["arcsec" if self.unit(name) else "deg"] if declared.unit == "arcsec" else []
        return [
            *(self.advice(f"if it is in {u}", {declared.name: f"{name} [{u}]"}) for u in units),
            self.advice(f"if the column is not {declared.name}", {name: False}),
        ]

    def show(self, name: str, unit: str, values: Floats) -> None:
        """Keep a column's first values, for `check`."""
        first = zip(self.rows[:_FIRST_ROWS].tolist(), values[:_FIRST_ROWS].tolist(), strict=True)
        self.first_values[name] = unit, self.first_values.get(name, ("", {}))[1] | dict(first)

    def bursts(self, rows: Flags, most: int = 8) -> str:
        """The first few names of these rows' bursts."""
        return some_of(map(burst_name, all_cells(self.take(rows), self.require("frb"))), most)

    def advice(self, when: str, columns: Mapping[str, Any] | None = None, **keys: Any) -> Advice:
        """To add these to the block's `columns`, and any other keys to the block."""
        table = "" if self.schema.name == "bursts" else self.schema.name
        return Advice(when, ({"columns": dict(columns)} if columns else {}) | keys, table)

    def gap_advice(self, name: str, codes: Sequence[float]) -> list[Advice]:
        tested = self._quantities_in(name)[0].name if " or " in name else name
        where = {tested: {"not": ["", *codes] if codes else ""}}
        return [self.advice("to leave such rows out", where=where)]

    def unit_advice(self, name: str, unit: str) -> list[Advice]:
        advice = [self.advice("to pass over the column", {name: False})]
        stated = unit_to_state(self.unit(name), unit or "-")
        for quantity in self._quantities_in(name)[:1] if stated else ():
            line = {quantity.name: f"{name} [{stated}]"}
            first = self.advice(f"if the values are in units of {stated}", line)
            advice.insert(0, replace(first, blank=("FACTOR", 1)))
        return advice

    def _quantities_in(self, name: str | None) -> list[Quantity]:
        return [
            self.schema[q] for q, bound in self.binding.items() if bound and bound.heading == name
        ]

    def concerning(self, name: str | None, quantities: Sequence[str] = ()) -> frozenset[str]:
        declared = [*self._quantities_in(name), *(self.schema[q] for q in quantities)]
        parts = (part for quantity in declared for part in (quantity.name, quantity.group))
        return frozenset(filter(None, [name, *parts]))

    def finding(
        self,
        level: Level,
        check: str,
        cause: str,
        quantities: Sequence[str] = (),
        name: str | None = None,
        advice: Sequence[Advice] = (),
        remedy: str | None = None,
    ) -> Finding:
        """Of whole columns, not of some rows."""
        about = self.concerning(name, quantities)
        return Finding(level, cause, self.source, None, name, remedy, check, about, tuple(advice))

    def error(
        self, check: str, cause: str, quantities: Sequence[str] = (), **more: Any
    ) -> TableError:
        return TableError(self.finding("error", check, cause, quantities, **more))

    def doubt(
        self,
        check: str,
        quantity: str,
        cause: str,
        advice: Sequence[Advice],
        level: Level = "mistake",
    ) -> None:
        """Report that a quantity's column looks wrong, unless the user insists on it."""
        if not self.insists(quantity):
            name = self.require(quantity)
            insist = self.advice("if it is right as it is", self.insisting(quantity))
            findings.report(self.finding(level, check, cause, name=name, advice=[*advice, insist]))

    def insisting(self, quantity: str) -> dict[str, Any]:
        """The `columns` that insist on the present reading."""
        bound = self.binding[quantity]
        if not (bound and bound.sources):
            return self.insisting("position")
        first, *others = bound.sources
        if first in self.names and quantity not in named_by(first, self.schema):
            unit = self.unit(first) or (self.schema[quantity].unit or "-").replace(" / ", "/")
            first = f"{first} [{'hms' if ':' in self.head(1)._cell(first, 0) else unit}]"
        return {quantity: [first, *others] if others else first}

    def lacking(
        self,
        *quantities: str,
        offers: Mapping[str, list[str]] | None = None,
        also: Mapping[str, Any] | None = None,
    ) -> TableError:
        """The error for absent columns. Its advice names them all at once, and takes in `also`."""
        offered = {q: self.offers(q)[:_MOST_OFFERED] for q in quantities} | dict(offers or {})
        best: dict[str, Any] = {q: names[0] for q, names in offered.items() if names}
        best |= {q: entry for q, entry in (also or {}).items() if q not in best}
        choices = [best, *(best | {q: name} for q, names in offered.items() for name in names[1:])]
        advice = [
            self.advice("if " + " and ".join(_as_words(one, quantities)), one)
            for one in choices
            if one.keys() >= set(quantities)
        ]
        made = {bound.heading for bound in self.binding.values() if bound and not bound.sources}
        own = (shown(name) for name in self.names if name not in made)
        remedy = [f"It has {some_of(own, 25)}."]
        remedy += filter(None, (self._way_on(q) for q in quantities if q not in best))
        cause = f"there is no column {' or '.join(quantities)}"
        return self.error(MISSING, cause, quantities, advice=advice, remedy=" ".join(remedy))

    def _way_on(self, quantity: str) -> str:
        """What can be said where no column is offered."""
        declared, unread = self.schema[quantity], self.unread_names()
        for name in unread:
            if declared.role and resembles(name, declared) and (role := declared.role_of(name)):
                wanted = declared.describe_role(declared.own_role)
                if role not in (declared.own_role, "error", "remark"):
                    return f"{name} is {declared.describe_role(role)}, and {wanted} is needed."
        key = "--columns" if findings.wants_flags() else "`columns`"
        return f"If one of them is {quantity}, say which with {key}." if unread else ""


def _as_words(columns: Mapping[str, Any], quantities: Sequence[str]) -> list[str]:
    return [f"{q} is {columns[q] or 'not given'}" for q in quantities]
