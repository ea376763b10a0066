"""RA and Dec, which are read as a pair."""

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.io.tables import findings
from fastzdm.io.tables.binding import bind
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.columns import InputTable, all_cells
from fastzdm.io.tables.findings import Advice
from fastzdm.io.tables.notation.cells import printed_error
from fastzdm.io.tables.quantities import LOCALISATIONS, stem_key

ANGLES = ("ra", "dec")
# Degrees. A position in two forms may be rounded in one.
_AGREEMENT = 1 / 60


def read_positions(table: InputTable, required: bool = True) -> tuple[Floats, Floats]:
    """RA and Dec in degrees, shape (rows,); NaN where missing, unless they are `required`."""
    table = _bound(table)
    if absent := [angle for angle in ANGLES if not table.find(angle)]:
        if not required and len(absent) == 2:
            return np.full(len(table), np.nan), np.full(len(table), np.nan)
        raise table.lacking(*absent)
    ra, dec = read_angles(table)
    (ra_name, dec_name), swapped = map(table.require, ANGLES), "Are RA and Dec swapped?"
    for bad, name, cause in (
        (np.abs(dec) > 90, dec_name, "is not within -90 to 90 degrees"),
        ((ra < -180) | (ra > 360), ra_name, "is not within 0 to 360 degrees or 24 h"),
    ):
        if bad.any():
            table.refuse(bad, name, cause, swapped, [swapping(table)])
    for name, values, other in ((ra_name, ra, dec), (dec_name, dec, ra)):
        missing = np.isnan(values) & (required | ~np.isnan(other))
        table.refuse(missing, name, "is missing", "Give both RA and Dec.")
    return ra % 360, dec


def _bound(table: InputTable) -> BoundTable:
    return table if isinstance(table, BoundTable) else bind(table, LOCALISATIONS.only(*ANGLES))


def read_angles(table: BoundTable) -> tuple[Floats, Floats]:
    """Degrees, of any size. Other columns with a claim to be RA or Dec must agree."""
    ra, dec = (table.angles(table.require(angle), hours=angle == "ra") for angle in ANGLES)
    rivals = {}
    for angle, values in zip(ANGLES, (ra, dec), strict=True):
        table.check(angle, values)
        declared, bound = table.schema[angle], table.binding[angle]
        for other in bound.rivals if bound else ():
            name, is_owned = table.require(angle), bool(declared.role_of(other))
            if declared.contradicts(other) or not (is_owned or stem_key(other) == stem_key(name)):
                continue
            own = table.head().angles(other, hours=angle == "ra")
            apart = np.abs((own - values + 180) % 360 - 180)
            if is_owned:
                rivals[angle] = other, bool(np.any(apart > declared.tolerance))
            else:
                advice = [table.advice(f"to go by {name} alone", {other: False})]
                limit = _AGREEMENT * (15 if angle == "ra" else 1)
                table.refuse(apart > limit, other, f"is not {name}", "Correct one.", advice)
    if any(differs for _, differs in rivals.values()):
        ask_which_position(table, {angle: name for angle, (name, _) in rivals.items()})
    return ra, dec


def ask_which_position(table: BoundTable, other: dict[str, str], why: str = "") -> None:
    """`other` has the headings of a position that could be meant in place of the one read."""
    read = {angle: table.require(angle) for angle in ANGLES}
    pairs = [read | other, read]
    whose = table.schema["ra"].describe_role(table.schema["ra"].own_role)
    said = [" and ".join(pair.values()) for pair in pairs]
    advice = [table.advice(f"if it is {s}", pair) for s, pair in zip(said, pairs, strict=True)]
    cause = f"{said[0]} differ from {said[1]}{why}, and either could be {whose}"
    findings.report(table.finding("mistake", "rival_position", cause, ANGLES, advice=advice))


def swapping(table: BoundTable) -> Advice:
    columns = {"ra": table.require("dec"), "dec": table.require("ra")}
    return table.advice("if RA and Dec are swapped", columns)


def on_the_sky(ra: Floats, dec: Floats) -> Flags:
    return (ra >= 0) & (ra <= 360) & (np.abs(dec) <= 90)


def printed_errors(table: InputTable, dec: Floats) -> tuple[Floats, Floats]:
    """The errors in the cells of RA and Dec, in arcsec on the sky; NaN where none is clear."""
    table = _bound(table)
    east, north = (
        np.array([printed_error(c, angle == "ra") for c in all_cells(table, table.require(angle))])
        for angle in ANGLES
    )
    return east[:, 0] * np.where(east[:, 1], np.cos(np.radians(dec)), 1), north[:, 0]
