"""Telling the user which columns were read, and which were not though they may matter."""

from collections.abc import Iterable

import numpy as np

from fastzdm.errors import some_of, warn
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.notation.units import known_unit


def describe_columns(table: InputTable) -> list[str]:
    """For `check`: what was done, and each quantity's column, unit and first values."""
    lines = list(table.notes)
    for quantity in table.quantities:
        name = _heading(table, quantity)
        if name in table.used and len(table):
            written = known_unit(table.unit(name))
            written = table.unit(name) if written is None else written
            if name in table.first_values:
                unit, values = table.first_values[name]
                first = ["-" if value != value else f"{value:.7g}" for value in values]
            else:
                unit, first = written, [c.strip() or "-" for c in next(table.cell_blocks(name))[:3]]
            turned = f" [{written}]" if written and written != unit else ""
            more = ", ..." if len(table) > len(first) else ""
            lines.append(
                f"{quantity[0]} from {name}{turned}: {', '.join(first)}{more} {unit}".strip()
            )
    if unused := [name for name in table.names if name and name not in table.used]:
        lines.append(f"columns not used: {some_of(unused, 30)}")
    return lines


def columns_read(whole: InputTable, table: InputTable) -> dict[str, object]:
    """The `columns` that read `whole` as it was read into `table`, and nothing else of it."""
    columns: dict[str, object] = {}
    for quantity in table.quantities:
        name = _heading(table, quantity)
        # One heading may be filled from others; one that was made here needs no naming.
        headings = [name] if name in whole.names else name.split(" or ")
        if name in table.used and set(headings) <= set(whole.names):
            units = [(heading, table.peek(heading).unit) for heading in headings]
            named = [h if u == whole.peek(h).unit else f"{h} [{u}]" for h, u in units]
            columns[quantity[0]] = named if len(named) > 1 else named[0]
    unread = {name: False for name in whole.names if name and name not in table.used}
    return unread | columns | dict(table.stated)


def _heading(table: InputTable, quantity: tuple[str, ...]) -> str:
    if table.is_chosen(quantity):
        return table.find(*quantity) or ""
    return next((n for alias in quantity for n in table.matches(alias) if n in table.used), "")


def warn_of_unused(table: InputTable, optional: Iterable[tuple[str, ...]]) -> None:
    """Once it has been read: columns that look like an optional quantity that none was read for."""
    told: set[str] = set()
    for quantity in () if table.quiet else optional:
        if table.is_chosen(quantity) or _heading(table, quantity):
            continue
        names = [name for name in table.lookalikes(quantity) if name not in told]
        told.update(names)
        if names := [name for name in names if _has_values(table, name)]:
            read, leave = (table.paste({quantity[0]: choice}) for choice in (names[0], False))
            warn(
                f"{table.source}: column {some_of(names, 4)} is not used. If it is {quantity[0]}, "
                f"add {read}; if not, {leave}"
            )


def _has_values(table: InputTable, name: str) -> bool:
    """Anything but gaps and zeros."""
    if (values := table.peek(name).values) is not None:
        return bool(np.nan_to_num(values).any())
    return any(block.strip("0. \n") for block in table.peek(name).blocks)
