"""Which column holds which quantity, and which rows are kept: for every kind of table.

The user's `columns` go first, then a known catalogue's, then the declared homonyms, and last
each quantity's own names. A column that only resembles a quantity is never bound.
"""

import math
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from fastzdm.datatypes.arrays import Flags
from fastzdm.errors import InputError, did_you_mean, some_of, warn
from fastzdm.io.files.settings import inline_toml
from fastzdm.io.tables import checks, findings
from fastzdm.io.tables.bound_table import Bound, BoundTable, Layout
from fastzdm.io.tables.burst_names import burst_name
from fastzdm.io.tables.columns import InputTable, all_cells, gaps, shown, text_column, with_column
from fastzdm.io.tables.notation import cells
from fastzdm.io.tables.notation.units import known_unit, name_key, split_heading
from fastzdm.io.tables.quantities import Homonym, Quantity, Schema, named_by, pattern, stem_key

_WITH_UNIT = re.compile(r"(.*\S) *\[([^\[\]]+)\]")
_CONDITIONS = "a value, a list of values, { min = 1, max = 2 } or { not = ... }"

_DESCRIBED = tomllib.loads(Path(__file__).with_name("burst_layouts.toml").read_text("utf-8"))
BURST_LAYOUTS = tuple(
    Layout(name, **_DESCRIBED.get(keys.pop("like", None), {}) | keys)
    for name, keys in _DESCRIBED.items()
)


def _checked_columns(columns: dict[str, Any]) -> dict[str, Any]:
    for key, choice in columns.items():
        headings = choice if isinstance(choice, list) and choice else [choice]
        if choice is not False and not all(isinstance(h, str) and h for h in headings):
            forms = '"heading", "heading [unit]", a list of them, or false'
            raise ValueError(f"{key} should be {forms}")
    return columns


def _checked_where(where: dict[str, Any]) -> dict[str, Any]:
    for key, whole in where.items():
        condition = whole
        while isinstance(condition, Mapping) and set(condition) == {"not"}:
            condition = condition["not"]
        if isinstance(condition, Mapping):
            usable = set(condition) <= {"min", "max"}
            usable &= all(type(end) in (int, float) for end in condition.values())
        else:
            usable = all(isinstance(value, str | int | float) for value in _listed(condition))
        if not usable or condition in ({}, []):
            raise ValueError(f"{key} should be {_CONDITIONS}")
    return where


Columns = Annotated[dict[str, Any], AfterValidator(_checked_columns)]
"""A quantity's heading, or a list that is tried row by row. False ignores a quantity or heading."""
Where = Annotated[dict[str, Any], AfterValidator(_checked_where)]
"""By heading or quantity: a value, a list of values, {min, max} or {not}."""


def bind(
    source: InputTable,
    schema: Schema,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    layouts: Sequence[Layout] = (),
) -> BoundTable:
    """The table as its reader should see it."""
    parts = {part.name: getattr(source, part.name) for part in fields(InputTable)}
    table = BoundTable(**parts, schema=schema, stated=columns or {})
    if layout := next((layout for layout in layouts if _fits(layout, table)), None):
        table = _with_layout(table, layout)
    errors = []
    for key, choice in table.stated.items():
        try:
            table = _with_stated(table, key, choice)
        except InputError as error:
            errors.append(error)
    for earlier in errors[:-1]:
        findings.report(earlier)
    if errors:  # Reading on would only find the same columns missing.
        raise errors[-1]
    table = _with_names(_with_homonyms(table))
    return _with_position_split(_with_rows_kept(table, where or {}))


def named_heading(table: InputTable, text: str) -> tuple[str, str]:
    """The heading that "w" or "w [s]" names, empty if there is none, and the unit stated."""
    if text in table.names:
        return text, ""
    stated = _WITH_UNIT.fullmatch(text)
    options = [(text, ""), *([(stated[1], stated[2])] if stated else [])]
    # As written, then in any spelling, then less its own unit.
    keys = [(name, name_key(name), stem_key(name)) for name in table.names]
    for way in range(3):
        for name, unit in options:
            found = {key[0] for key in keys if key[way] == (name_key(name) if way else name)}
            if len(found) == 1:
                return found.pop(), unit
    return "", ""


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _fits(layout: Layout, table: InputTable) -> bool:
    return all(any(map(table.matches, _listed(mark))) for mark in layout.marks)


def _with_layout(table: BoundTable, layout: Layout) -> BoundTable:
    table.note(f"recognised as {layout.name}" + (f": {layout.note}" if layout.note else ""))
    own = [table.schema.called(key) for key, choice in table.stated.items() if choice]
    for key, choice in layout.columns.items():
        if choice is False:
            table = table.ignoring(*filter(None, named_heading(table, key)[:1]))
        elif (quantity := table.schema.called(key)) and quantity not in own:
            found = [(named_heading(table, text)[0], text) for text in _listed(choice)]
            # A layout's unit is for a column that states none.
            present = [
                name if known_unit(table.unit(name)) else text for name, text in found if name
            ]
            if present:
                table = _with_choice(table, quantity.name, present, "layout")
    return replace(table, layout=layout)


def _with_stated(table: BoundTable, key: str, choice: Any) -> BoundTable:
    quantity = table.schema.called(key)
    if choice is False and (key in table.names or not quantity):
        return table.ignoring(_existing(table, key))
    if quantity is None:
        remedy = did_you_mean(key, table.schema.quantities)
        if isinstance(choice, str) and key in table.names and table.schema.called(choice):
            turned = f"--columns {choice}={key}"
            turned = turned if findings.wants_flags() else f"columns = {inline_toml({choice: key})}"
            remedy = f"The quantity goes first: {turned}"
        cause = f"{key!r} is not a quantity that is read"
        raise InputError(cause, file=table.source, field="columns", remedy=remedy)
    if choice is False:
        named = [
            name for name in table.free_names() if quantity.name in named_by(name, table.schema)
        ]
        # A vague name, such as `name`, may be another quantity's too.
        own = (name for name in named if len(named_by(name, table.schema)) == 1)
        return table.ignoring(*own).bound_to(quantity.name, None)
    listed = _listed(choice)
    # A flag's commas split a heading that has some.
    if len(listed) > 1 and not all(named_heading(table, text)[0] for text in listed):
        listed = [whole] if named_heading(table, whole := ", ".join(listed))[0] else listed
    for text in listed:
        _existing(table, text)
    return _with_choice(table, quantity.name, listed, "user")


def _existing(table: InputTable, text: str, key: str = "columns") -> str:
    if heading := named_heading(table, text)[0]:
        return heading
    remedy = did_you_mean(text, filter(None, table.names[:100]))
    raise InputError(f"there is no column {text!r}", file=table.source, field=key, remedy=remedy)


def _with_choice(
    table: BoundTable, quantity: str, listed: list[str], by: Literal["name", "layout", "user"]
) -> BoundTable:
    """Row by row, the first of these columns that has a value. Each may come with a unit."""
    sources = {}
    for text in listed:
        name, unit = named_heading(table, text)
        sources[name] = f"{name} [{unit}]" if unit else name
        table = with_column(table, replace(table.peek(name), unit=unit)) if unit else table
    first, *others = sources
    lenders = []
    if others and (empty := gaps(table, first)).any():
        merged = all_cells(table.head(), first)
        for other in others:
            if (lent := empty & ~gaps(table, other)).any():
                unit = table.unit(other)
                own_unit = f" {unit}" if known_unit(unit) != known_unit(table.unit(first)) else ""
                merged[lent] = all_cells(table, other)[lent] + own_unit
                empty &= ~lent
                lenders.append(other)
                table.note(f"{other} stands in for {first} in {lent.sum():,} rows")
    heading = " or ".join([first, *lenders])
    if lenders:
        table.used.add(first)
        table = with_column(table, text_column(heading, merged, table.unit(first) or "-"))
    if by != "name":
        table = replace(table, ignored=table.ignored | set(sources) - {heading})
    return table.bound_to(quantity, Bound(heading, by, [sources[n] for n in (first, *lenders)]))


def _with_homonyms(table: BoundTable) -> BoundTable:
    stems = {name: split_heading(name)[0] for name in table.names}
    short = pattern("|".join(f"(?:{rule.heading})" for rule in table.schema.homonyms))
    for name in (name for name in table.free_names() if short.fullmatch(stems[name])):
        rules = (rule for rule in table.schema.homonyms if _holds(rule, table, name, stems))
        if (rule := next(rules, None)) is None:
            continue
        if rule.ask and not any(map(table.is_stated, rule.ask)):
            advice = [table.advice(f"if it is {q}", {q: name}) for q in rule.ask]
            advice.append(table.advice("if it is anything else", {name: False}))
            cause = f"cannot tell what this column is: it may be {rule.means}"
            raise table.error("homonym", cause, rule.ask, name=name, advice=advice)
        others = (other for other in table.free_names() if other != name)
        is_taken = rule.quantity in table.binding or any(
            rule.quantity in named_by(other, table.schema) for other in others
        )
        if rule.quantity and not is_taken:
            table = table.bound_to(rule.quantity, Bound(name, "layout", [name]))
            continue
        errors = [
            n for n in table.free_names() if rule.errors and re.fullmatch(rule.errors, stems[n])
        ]
        table = table.ignoring(name, *errors)
        if rule.means and not rule.ask:
            table.note(f"{name} is taken for {rule.means}, and is not read as a quantity")
    return table


def _holds(rule: Homonym, table: BoundTable, name: str, stems: Mapping[str, str]) -> bool:
    if not pattern(rule.heading).fullmatch(stems[name]):
        return False
    others = [stem for other, stem in stems.items() if other != name]
    unit = known_unit(table.unit(name))
    return bool(
        (not rule.beside or any(map(pattern(rule.beside).fullmatch, others)))
        and not (rule.without and any(map(pattern(rule.without).fullmatch, others)))
        and (not rule.unit or re.fullmatch(rule.unit, table.unit(name) if unit is None else unit))
        and (not rule.evidence or getattr(checks, rule.evidence)(table, name))
    )


def _with_names(table: BoundTable) -> BoundTable:
    """Each quantity that is still open takes the column with the best of its names."""
    claims: dict[str, dict[str, tuple[int, ...]]] = {}
    shared = {table.schema[q].shares: b.heading for q, b in table.binding.items() if b}
    for name in [*table.free_names(), *filter(None, map(shared.get, table.schema.quantities))]:
        for quantity, rank in named_by(name, table.schema).items():
            if quantity not in table.binding and not table.schema[quantity].only_if_stated:
                claims.setdefault(quantity, {})[name] = rank
    binding = dict(table.binding)
    for quantity, ranks in claims.items():
        bound = _best(table, table.schema[quantity], ranks)
        if table.schema[quantity].fills and bound.rivals and not bound.is_tied:
            table = _with_choice(table, quantity, [bound.heading, *bound.rivals], "name")
            merged = table.binding[quantity] or bound
            bound = replace(merged, rivals=bound.rivals)
        binding[quantity] = bound
    return replace(table, binding=binding)


def _best(table: BoundTable, quantity: Quantity, ranks: dict[str, tuple[int, ...]]) -> Bound:
    names = sorted(ranks, key=ranks.__getitem__)
    if len(names) > 1:
        # An empty column does not hide a full one.
        names = [name for name in names if checks.filled_cells(table, name)] or names
    equals = [name for name in names if ranks[name] == ranks[names[0]]]
    units = [known_unit(table.unit(name)) for name in equals]
    plain = [n for n, unit in zip(equals, units, strict=True) if unit not in (None, "sexagesimal")]
    # Of one quantity in several units, such as ra_deg and ra_hms, the first in numbers.
    in_units = bool(plain) and "" not in units and len(set(units)) == len(units)
    best = plain[0] if in_units else names[0]
    is_tied = len(equals) > 1 and not in_units and quantity.kind != "identifier"
    return Bound(best, "name", [best], [name for name in names if name != best], is_tied)


def _with_position_split(table: BoundTable) -> BoundTable:
    """With columns for RA and Dec, if they shared one, as in "32.170, +71.036"."""
    if (name := table.find("position")) is None:
        return table
    if not table.is_stated("position"):
        # It may also be a position in a list, or in words.
        has_two_parts = re.search(r"\ds?\W+\d", "".join(table.peek(name).blocks[:1]))
        if table.find("ra") or not has_two_parts:
            return table
    halves = np.array([_halves(cell) for cell in all_cells(table, name)], object).reshape(-1, 2)
    by: Literal["user", "layout"] = "user" if table.is_stated("position") else "layout"
    for quantity, written in zip(("ra", "dec"), halves.T, strict=True):
        column = text_column(f"{quantity} in {name}", written, "-")
        table = with_column(table, column).bound_to(quantity, Bound(column.name, by))
    return table


def _halves(cell: str) -> tuple[str, str]:
    """A cell that cannot be halved stays whole, and is then refused for its missing Dec."""
    parts = re.findall(r"[^\s,;()]+", re.sub(r"(?<=[\ds])(?=[-+\u2212])", " ", cell))
    half = len(parts) // 2
    return (cell, "") if len(parts) % 2 else (" ".join(parts[:half]), " ".join(parts[half:]))


def _with_rows_kept(table: BoundTable, where: Mapping[str, Any]) -> BoundTable:
    stated = {_tested_heading(table, key): condition for key, condition in where.items()}
    usual = {named_heading(table, key)[0]: test for key, test in table.layout.where.items()}
    for name, condition in (
        stated | {n: t for n, t in usual.items() if n and n not in stated}
    ).items():
        keep, said = passing(table, name, condition), f"{name} {_describe(condition)}"
        # With all its stars left out, an image is empty.
        may_be_empty = table.schema.name == "candidates" and "not" in _keys(condition)
        if name in stated and len(table) and not keep.any() and not may_be_empty:
            written = dict.fromkeys(cell.strip() for cell in next(table.cell_blocks(name)))
            remedy = f"It holds {some_of(map(shown, written), 12)}."
            raise table.error("where", f"no row has {said}", name=name, remedy=remedy)
        if name in stated or not keep.all():
            table.note(text := f"kept the {keep.sum():,} of {len(table):,} rows with {said}")
            if name not in stated:
                warn(f"{table.source}, recognised as {table.layout.name}: {text}")
        table = table.take(keep)
    return table


def _keys(condition: Any) -> Mapping[str, Any]:
    return condition if isinstance(condition, Mapping) else {}


def _tested_heading(table: BoundTable, key: str) -> str:
    quantity = None if key in table.names else table.schema.called(key)
    return (quantity and table.find(quantity.name)) or _existing(table, key, "where")


def passing(table: BoundTable, name: str, condition: Any) -> Flags:
    """A range includes its ends, in the column's own unit. "" stands for a missing value."""
    if "not" in _keys(condition):
        return ~passing(table, name, condition["not"])
    if isinstance(condition, Mapping):
        if name in (ra := table.find("ra"), table.find("dec")):
            values = table.angles(name, hours=name == ra)
        else:
            values = table.parsed(name, lambda cell, mark: cells.parse_cell(cell, mark).value)
        low, high = condition.get("min", -math.inf), condition.get("max", math.inf)
        return (values >= low) & (values <= high)
    listed = _listed(condition)
    if all(isinstance(value, bool) for value in listed):
        return np.isin(table.flags(name, default=False), listed)
    wanted, written = {_compared(str(value)) for value in listed}, all_cells(table, name).tolist()
    alike = {cell for cell in set(written) if _compared(cell) in wanted}
    found = np.array([cell in alike for cell in written], bool)
    return found | gaps(table, name) if "" in listed else found


def _compared(text: str) -> str | float:
    """Numbers by value; text whatever its case, and a burst's name with or without FRB."""
    text = burst_name(text).casefold()
    try:
        return text if len(text) > 15 or "_" in text else float(text)
    except ValueError:
        return text


def _describe(condition: Any) -> str:
    if "not" in _keys(condition):
        inner = _describe(condition["not"])
        if re.fullmatch(r">= \S+", inner):
            return inner.replace(">=", "<")
        return f"not {inner.removeprefix('= ')}"
    if isinstance(condition, Mapping):
        signs = {"min": ">=", "max": "<="}
        return " and ".join(f"{signs[end]} {value:g}" for end, value in condition.items())
    return "= " + " or ".join(
        str(value).lower() if isinstance(value, bool) else str(value) or '""'
        for value in _listed(condition)
    )
