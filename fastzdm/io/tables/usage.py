"""Which of a table's columns were read, and which were not though they may matter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastzdm.datatypes.run import Note
from fastzdm.errors import some_of
from fastzdm.io.tables import checks, findings
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.findings import Advice
from fastzdm.io.tables.notation.units import known_unit, name_key
from fastzdm.io.tables.quantities import named_by, resembles, stem_key

UNREAD = "unread_column"
_MOST_NAMED = 4
_COMPARED_ROWS = 5000


def describe_columns(table: BoundTable) -> list[Note]:
    """For `check`: what was done, and each quantity's column, unit and first values."""
    lines, head = list(table.notes), table.head(3)
    for quantity, name in _read(table).items() if len(table) else ():
        written = known_unit(table.unit(name))
        written = table.unit(name) if written is None else written
        unit, values = table.first_values.get(name, (written, {}))
        if all(row in values for row in head.rows):
            first = [f"{values[row]:.7g}".replace("nan", "-") for row in head.rows]
        else:
            unit, first = (
                written,
                [c.strip() or "-" for block in head.cell_blocks(name) for c in block],
            )
        turned = f" [{written}]" if written and written != unit else ""
        more = ", ..." if len(table) > len(first) else ""
        text = f"{quantity} from {name}{turned}: {', '.join(first)}{more} {unit}".strip()
        lines.append(Note(text, kind="column"))
    if unused := [name for name in table.names if name and name not in table.used]:
        lines.append(Note(f"columns not used: {some_of(unused, 30)}", kind="column"))
    return lines


def _read(table: BoundTable) -> dict[str, str]:
    bound = ((quantity, table.binding.get(quantity)) for quantity in table.schema.quantities)
    return {quantity: one.heading for quantity, one in bound if one and one.heading in table.used}


def columns_read(table: BoundTable) -> dict[str, Any]:
    """The `columns` that name each column that was read. One that was made here needs none."""
    sources = {q: list(bound.sources) for q in _read(table) if (bound := table.binding[q])}
    return {q: named if len(named) > 1 else named[0] for q, named in sources.items() if named}


def report_unread(table: BoundTable, quantities: Sequence[str]) -> None:
    """Columns that look like one of these quantities, where none was read for it."""
    if not len(table):
        return
    lacking = [q for q in quantities if not table.is_stated(q) and not _has_values(table, q)]
    offers = {q: _filled(table, table.offers(q)) for q in lacking if _matters(table, q)}
    told: set[str] = set()
    for quantity, offered in offers.items():
        if names := [name for name in offered if name not in told]:
            told.update(names)
            advice = [
                table.advice(_when(table, other, name, len(names)), {other: name})
                for name in names[:2]
                for other in offers
                if name in offers[other]
            ]
            tell_of_unread(table, names, [quantity], advice)
    for quantity in offers:
        declared = table.schema[quantity]
        for role in declared.tell:
            unread = (n for n in table.unread_names() if n not in told and resembles(n, declared))
            names = [n for n in unread if (declared.role_of(n) or declared.own_role) == role]
            if names := _filled(table, [n for n in names if not named_by(n, table.schema)]):
                why = f", being {declared.describe_role(role)}" * (role != declared.own_role)
                tell_of_unread(table, names, [quantity], [], why)


def _matters(table: BoundTable, quantity: str) -> bool:
    """A known catalogue's other columns do not, unless someone has added redshifts to it."""
    return not table.layout.quiet or table.schema[quantity].role == "redshift.secure"


def _has_values(table: BoundTable, quantity: str) -> bool:
    """An empty column must not hide a full one."""
    name = table.find(quantity)
    return name in table.used and bool(_filled(table, [str(name)]))


def _filled(table: BoundTable, names: list[str]) -> list[str]:
    """Those that hold anything but gaps, zeros and -1."""
    return [
        n for n in names if {c.rstrip("0.") for c in checks.filled_cells(table, n)} - {"", "-1"}
    ]


def _when(table: BoundTable, quantity: str, name: str, count: int) -> str:
    when = table.schema[quantity].offer or f"if it is {quantity}"
    return when.replace("if it ", f"if {name} ") if count > 1 else when


def tell_of_unread(
    table: BoundTable,
    names: Sequence[str],
    quantities: Sequence[str],
    advice: Sequence[Advice],
    why: str = "",
) -> None:
    unwanted = names if len(names) <= 2 * _MOST_NAMED else quantities
    leave = table.advice("to go without", dict.fromkeys(unwanted, False))
    listed = " and ".join(names) if len(names) < 3 else some_of(names, _MOST_NAMED)
    cause = f"columns {listed} are" if len(names) > 1 else f"column {listed} is"
    cause += f" not used{why}"
    check = f"{UNREAD} {quantities[0] if quantities else names[0]}"
    findings.report(table.finding("warning", check, cause, quantities, advice=[*advice, leave]))


def report_rivals(table: BoundTable) -> None:
    """Another column with other values for what was read, unless the user chose that one."""
    for quantity, name in _read(table).items():
        declared, bound = table.schema[quantity], table.binding[quantity]
        if not (bound and declared.rivals and _matters(table, quantity)):
            continue
        if bound.by != "name" or stem_key(name) in map(name_key, declared.definite):
            continue
        # Where columns fill each other's gaps, one that only resembles them may have more.
        alike = table.offers(quantity, by_values=False) if declared.fills else []
        read = table.sample(name, _COMPARED_ROWS) if bound.rivals or alike else np.zeros(0)
        for other in dict.fromkeys([*bound.rivals, *alike]) if np.any(read > 0) else ():
            values = table.sample(other, _COMPARED_ROWS)
            if np.any((values > 0) & ~np.isclose(values, read, rtol=0.02, atol=1e-3)):
                first = str(bound.sources[0])
                choices: dict[str, object] = {
                    f"if it is {other}": other,
                    f"if it is {first}": first,
                }
                if declared.fills and np.any((values > 0) & ~(read > 0)):
                    choices[f"to fill the gaps from {other}"] = [first, other]
                advice = [table.advice(when, {quantity: one}) for when, one in choices.items()]
                cause = f"{first} differs from {other}, which is not used but could be {quantity}"
                level = declared.rivals if other in bound.rivals else "warning"
                findings.report(
                    table.finding(level, f"rival {other}", cause, [quantity], advice=advice)
                )
