"""The tests that quantities.toml names: evidence of what a column is, and checks of its values.

Evidence is `test(table, heading)`, which is true or false. A check is `check(table, quantity,
values)`, which reports what it finds.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.io.tables.columns import Column, InputTable, is_gap, shown
from fastzdm.io.tables.notation import cells
from fastzdm.io.tables.notation.cells import parse_angle
from fastzdm.io.tables.notation.units import conversion, known_unit
from fastzdm.io.tables.quantities import Quantity, named_by, pattern, words
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN
from fastzdm.physics.radio.dispersion import galactic_coordinates

if TYPE_CHECKING:
    from fastzdm.io.tables.bound_table import BoundTable

_MOST_CELLS, _MOST_BLOCKS = 60, 20
_YES_OR_NO = re.compile(r"y(es)?|no?|t(rue)?|f(alse)?|[01](\.0)?", re.IGNORECASE)
_DATED_NAME = re.compile(r"(frb[\s_-]*(20)?\d{6}[a-z]{0,3}|20\d{6}[a-z]{1,3})", re.IGNORECASE)
_Z_AS_A_WORD = re.compile(r"(?<![A-Za-z])[zZ](?![a-z])|^z")
# In ms. Beyond the first a table's median width is odd, and beyond the second absurd.
_USUAL_MEDIAN, _POSSIBLE_MEDIAN = (0.03, 300.0), (0.01, 1000.0)
# Scatter in the cosmic and host DM keeps measured redshifts well below this rank correlation.
_COMPUTED_FROM_DM = 0.995


def filled_cells(table: InputTable, name: str) -> list[str]:
    """Some of a column's distinct cells, less the gaps."""
    column = table.peek(name)
    if column.values is not None:
        column = replace(column, values=column.values[~np.isnan(column.values)][:1000])
    blocks = (dict.fromkeys(block.split("\n")) for block in column.text_blocks()[:_MOST_BLOCKS])
    filled = (cell.strip() for block in blocks for cell in block if not is_gap(cell))
    return list(dict.fromkeys(islice(filled, _MOST_CELLS)))


def _filled_numbers(table: InputTable, name: str) -> Floats:
    """Those cells as numbers, NaN for words."""
    filled = filled_cells(table, name)
    alone = Column(name, blocks=["\n".join(filled)] if filled else [])
    return InputTable("", [alone], np.arange(len(filled))).sample(name)


def _are_numbers(filled: list[str], parse: Callable[[str], object] = cells.parse_cell) -> bool:
    count = 0
    for cell in filled:
        with suppress(cells.CellError):
            parse(cell)
            count += 1
    return 2 * count > len(filled)


def admits(table: "BoundTable", name: str, quantity: Quantity) -> bool:
    """Whether a column's unit and most of its values could be this quantity's."""
    if not (filled := filled_cells(table, name)):
        return False
    if quantity.kind == "number":
        factor = conversion(table.unit(name), quantity.unit) if quantity.unit else 1.0
        values = _filled_numbers(table, name) * (factor or 1.0)
        # Zeros, and codes such as -1, say nothing.
        values = values[(values != 0) & (values != -1) & ~np.isnan(values)]
        low, high = quantity.usual or quantity.range
        fit = (values >= (max(low, 0) if quantity.positive else low)) & (values <= high)
        fits = 2 * fit.sum() >= len(values) and fit.any() and _are_numbers(filled)
    else:
        fits = {
            "angle": lambda: _are_numbers(filled, parse_angle),
            "flag": lambda: is_yes_or_no(table, name),
            "burst_name": lambda: not _are_answers(filled),
            "text": lambda: not _are_numbers(filled),
            "identifier": lambda: True,
        }[quantity.kind]()
    return bool(fits) and all(globals()[test](table, name) for test in quantity.evidence)


# Evidence


def is_yes_or_no(table: InputTable, name: str) -> bool:
    filled = filled_cells(table, name)
    return bool(filled) and all(map(_YES_OR_NO.fullmatch, filled))


def _are_answers(filled: list[str]) -> bool:
    """Yes and no, or other words that sort bursts into kinds."""
    kinds = re.compile(r"(non?.?)?repeat(er|ing)|one.?off|single|rep|maybe", re.IGNORECASE)
    return bool(filled) and all(_YES_OR_NO.fullmatch(c) or kinds.fullmatch(c) for c in filled)


def are_dated_names(table: InputTable, name: str) -> bool:
    filled = filled_cells(table, name)
    is_others = re.search("repeater|previous|host|galaxy", words(name))
    return not is_others and 2 * sum(map(bool, map(_DATED_NAME.fullmatch, filled))) > len(filled)


def are_fractions(table: InputTable, name: str) -> bool:
    """Flags and counts are whole numbers."""
    return bool(np.any(_filled_numbers(table, name) % 1 > 0))


def are_grades(table: InputTable, name: str) -> bool:
    return not are_fractions(table, name) and bool(np.any(_filled_numbers(table, name) > 1))


def are_magnitudes(table: InputTable, name: str) -> bool:
    return mostly_magnitudes(table.sample(name))


def mostly_magnitudes(values: Floats) -> bool:
    """Whether most of the values that are no codes could be apparent magnitudes."""
    measured = values[(np.abs(values) < 90) & (values != 0)]
    return bool(2 * np.sum((measured >= MAG_MIN) & (measured <= MAG_MAX)) > len(measured))


def is_not_in_band_z(table: InputTable, name: str) -> bool:
    """As flux_z is, beside flux_r."""
    others = {_Z_AS_A_WORD.sub(band, name).lower() for band in "gri"} - {name.lower()}
    return not any(other.lower() in others for other in table.names)


def could_be_redshifts(table: "BoundTable", name: str) -> bool:
    """Small fractions, under a heading that says nothing else. A burst's must suit its DM."""
    if pattern("<other_numbers>").search(words(name)) or table.unit(name):
        return False
    z = _filled_numbers(table, name)
    z = z[~(z <= 0)]
    if not (len(z) and np.all(z < 3) and are_fractions(table, name)):
        return False
    if dm := table.find("DM"):
        z, dms = table.sample(name), table.sample(dm)
        return bool(np.sum(z > dms / 500) <= 0.2 * np.sum(z > 0))
    return True


def repeats_other_redshifts(table: "BoundTable", name: str) -> bool:
    """As a best redshift does, beside the spectroscopic and the photometric one."""
    z, named = table.sample(name), (n for n in table.free_names() if n != name)
    others = {
        n: table.sample(n) for n in named if named_by(n, table.schema).keys() & {"z", "z_phot"}
    }
    secure = [values for n, values in others.items() if "z" in named_by(n, table.schema)]
    repeated = np.any([np.abs(z - values) < 1e-3 for values in others.values()], axis=0)
    return any(np.any(values > 0) for values in secure) and bool(np.all(repeated[z > 0]))


@np.errstate(invalid="ignore")
def is_the_latitude(table: "BoundTable", name: str) -> bool:
    """The values are those that RA and Dec give. From 0 to 1 they might be so by chance."""
    values = table.sample(name)
    found = [
        next((n for n in table.names if angle in named_by(n, table.schema)), None)
        for angle in ("ra", "dec")
    ]
    if not (found[0] and found[1] and np.any((values < 0) | (values > 1))):
        return False
    head = replace(table.head(len(values)), held=[], first_values={})
    ra, dec = head.angles(found[0], hours=True), head.angles(found[1], hours=False)
    agrees = np.abs(galactic_coordinates(ra, dec)[1] - values) < 1
    return bool(2 * agrees.sum() > np.isfinite(values).sum())


def exceeds_a_beam(table: InputTable, name: str) -> bool:
    """Whole negative numbers are how an unknown B is written."""
    values = table.sample(name)
    unlike = (values > 1) | ((values < 0) & (values % 1 != 0))
    return bool(2 * unlike.sum() > np.isfinite(values).sum())


def is_part_of_a_unit_vector(table: InputTable, name: str) -> bool:
    if not {"x", "y"} <= set(table.names):
        return False
    length = sum(table.sample(part) ** 2 for part in ("x", "y", name))
    return bool(np.all(np.abs(length - 1) < 0.02))


def is_beside_y(table: InputTable, name: str) -> bool:
    return bool(table.matches("y") and np.any(table.sample(name) > 0))


def is_beside_a_dm(table: InputTable, name: str) -> bool:
    return bool(table.matches("DM"))


def has_no_major_axis(table: "BoundTable", name: str) -> bool:
    return not table.find("a") and not any(table.evidence(n, "a") for n in table.free_names())


# Checks


def heading_agrees(table: "BoundTable", quantity: str, _: Floats) -> None:
    """A column may say by its heading that it is another's."""
    declared, name = table.schema[quantity], table.require(quantity)
    role = "" if table.layout.columns.get(quantity) else declared.role_of(name)
    is_trusted = not table.is_stated(quantity) and declared.group != "position"
    if is_trusted or role in ("", "remark", declared.own_role):
        return
    cause = f"by its heading this is {declared.describe_role(role)}"
    if role in ("pixels", "length"):
        when = f"with the arcsec in one {'pixel' if role == 'pixels' else 'kpc'} for the 0.25"
        advice = [table.advice(when, {quantity: f"{name} [0.25 arcsec]"})]
    else:
        cause += f", and {declared.describe_role(declared.own_role)} is needed"
        offered = [n for n in table.offers(quantity) if n != name][:2]
        advice = [table.advice(f"if that is {n}", {quantity: n}) for n in offered]
        advice.append(table.advice(f"to go without {quantity}", {quantity: False}))
    table.doubt("heading_agrees", quantity, cause, advice)


def description_agrees(table: "BoundTable", quantity: str, _: Floats) -> None:
    """Journals' tables say in words what a short heading means."""
    name = table.require(quantity)
    described = table.peek(name).description
    if described and re.search(table.schema[quantity].not_described_as, described, re.IGNORECASE):
        cause = f"it is read as {quantity}, but is described as {described!r}"
        advice = [table.advice("if it is something else", {quantity: False})]
        table.doubt("description_agrees", quantity, cause, advice, "warning")


def holds_names(table: "BoundTable", quantity: str, _: Floats) -> None:
    if _are_answers(filled := filled_cells(table, name := table.require(quantity))):
        cause = (
            f"it holds {', '.join(map(shown, filled[:3]))}, and no sources' names. Rows that share "
            "a cell would become one source"
        )
        advice = [table.advice("to take each row as its own source", {quantity: False})]
        table.report("mistake", "holds_names", name, cause, advice=advice)


def _beside_dm(table: "BoundTable", values: Floats) -> tuple[Floats, Floats]:
    """DM and the values, in the first rows that have both."""
    name = table.find("DM")
    dm = table.sample(name, None)[: len(values)] if name else np.zeros(len(values))
    known = np.flatnonzero(~np.isnan(values) & (dm > 0))[:1000]
    return dm[known], values[known]


def is_independent_of_dm(table: "BoundTable", quantity: str, values: Floats) -> None:
    """The Milky Way's DM knows nothing of a burst's distance; the excess is mostly that."""
    dm, dm_ism = _beside_dm(table.head(1000), values[:1000])
    if len(dm) < 2 or np.median(dm_ism / dm) <= 0.5 or np.std(dm - dm_ism) >= 0.7 * np.std(dm):
        return
    name = table.require(quantity)
    cause = f"{name} follows DM, as the excess over the Milky Way's DM does, and not its own"
    advice = [
        table.advice("if it is DM less DM_ISM", {"DM_excess": name} | _without(table, quantity)),
        table.advice("to compute DM_ISM from the positions", {quantity: False}),
    ]
    table.doubt("is_independent_of_dm", quantity, cause, advice)


def _without(table: "BoundTable", quantity: str) -> dict[str, bool]:
    """What undoes the user's own choice."""
    return {quantity: False} if table.is_stated(quantity) else {}


def is_not_computed_from_dm(table: "BoundTable", quantity: str, values: Floats) -> None:
    """Some catalogues list as the redshift an estimate from the DM."""
    head = table.head(1000)
    dm, z = _beside_dm(head, values[:1000])
    if len(z) < 10 or not np.ptp(z):
        return
    excesses = [dm]
    if name := table.find("DMG"):
        galactic = np.where(np.isnan(values[:1000]), np.nan, np.nan_to_num(head.sample(name)))
        excesses.append(dm - _beside_dm(head, galactic)[1])
    ranks = z.argsort().argsort()
    if any(np.corrcoef(ranks, x.argsort().argsort())[0, 1] > _COMPUTED_FROM_DM for x in excesses):
        cause = "it follows DM too closely to be measured"
        advice = [table.advice("if it is an estimate from the DM", {quantity: False})]
        table.doubt("is_not_computed_from_dm", quantity, cause, advice, "warning")


def is_in_ms(table: "BoundTable", quantity: str, values: Floats, surely: bool = True) -> None:
    """Without a stated unit, times may make sense only in another."""
    name, known = table.require(quantity), values[~np.isnan(values)]
    has_units = any(block.endswith("s") or "s\n" in block for block in table.peek(name).blocks)
    if not len(known) or known_unit(table.unit(name)) or has_units:
        return
    median = float(np.median(known))
    if not _USUAL_MEDIAN[0] <= median <= _USUAL_MEDIAN[1]:
        unit, word = ("s", "seconds") if median < 1 else ("us", "microseconds")
        cause = f"the values look like {word}, not ms: their median is {median:.3g}"
        advice = [
            table.advice(when, {quantity: f"{name} [{stated}]"})
            for when, stated in ((f"if they are in {word}", unit), ("if in ms", "ms"))
        ]
        # One or two bursts may really be so narrow.
        surely &= len(known) > 2 and not _POSSIBLE_MEDIAN[0] <= median <= _POSSIBLE_MEDIAN[1]
        table.report("mistake" if surely else "warning", "is_in_ms", name, cause, advice=advice)


def may_be_in_ms(table: "BoundTable", quantity: str, values: Floats) -> None:
    """Scattering times span many decades."""
    is_in_ms(table, quantity, values, surely=False)
