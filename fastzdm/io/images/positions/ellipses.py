"""Error ellipses as they are published, turned into one-sigma Gaussians."""

from statistics import NormalDist

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import Ellipse
from fastzdm.errors import InputError, warn
from fastzdm.io.images.positions.ellipse_columns import STATISTICAL, SYSTEMATIC, Part
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.derived import cells_matching
from fastzdm.io.tables.notation.headings import Quantity
from fastzdm.io.tables.notation.units import known_unit
from fastzdm.io.tables.sky_positions import printed_errors

# In arcsec. Beyond ten degrees a Gaussian on a flat sky is no description.
_NARROWEST, _WIDEST = 1e-5, 36000.0
# The time to convolve an ellipse grows as the square of its axis ratio.
_THINNEST = 1000


def read_ellipses(table: InputTable, ra: Floats, dec: Floats) -> list[Ellipse]:
    """One a row: the statistical part, and any systematic part added as a covariance."""
    if not len(table):
        return []
    statistical, names = _covariance(table, dec, STATISTICAL), STATISTICAL
    if not _first_found(table, names.major, names.ra_error, names.circle):
        errors = np.array(printed_errors(table, dec)) / _sigmas(table, STATISTICAL)
        if not np.isnan(errors).any():
            table.note("the errors are those printed with RA and Dec")
            statistical = np.array([*errors**2, np.zeros(len(table))])
    if (missing := np.isnan(statistical[0])).any():
        remedy = "Give a, b and theta, or ra_err and dec_err, or a map."
        if not (name := _first_found(table, names.major, names.ra_error, names.circle)):
            forms = (names[:3], (names.ra_error, names.dec_error), (names.circle,))
            alike = (form for form in forms if all(map(table.lookalikes, form[:2])))
            raise table.lacking(*next(alike, forms[0]))
        table.refuse(missing, name, "is missing", remedy)
    east, north, cross = statistical + np.nan_to_num(_covariance(table, dec, SYSTEMATIC))

    major = (east + north) / 2 + np.hypot((north - east) / 2, cross)
    minor = np.clip((east * north - cross**2) / np.where(major > 0, major, 1), 0, major)
    a, b = np.sqrt(major), np.sqrt(minor)
    name = _first_found(table, names.minor, names.ra_error, names.circle)
    remedy = f"Give widths of {_NARROWEST:g} to {_WIDEST:g} arcsec, or a map."
    table.refuse(b < _NARROWEST, name, "the ellipse has no width", remedy)
    cause = f"the ellipse is over {_THINNEST} times longer than it is wide"
    table.refuse(a > _THINNEST * b, name, cause, "Check the units of both axes, or widen it.")
    theta = np.where(a > b * (1 + 1e-12), np.degrees(np.arctan2(2 * cross, north - east)) / 2, 0)
    return [Ellipse(*row) for row in np.column_stack([ra, dec, a, b, theta % 180]).tolist()]


def _first_found(table: InputTable, *quantities: Quantity) -> str | None:
    return next(filter(None, (table.find(*quantity) for quantity in quantities)), None)


def _covariance(table: InputTable, dec: Floats, part: Part) -> Floats:
    """East and north variances and their covariance; NaN in rows that lack this part."""
    major, minor, angle, ra_error, dec_error, circle, *_ = part
    if not any(table.find(*quantity) for quantity in (major, minor, ra_error, dec_error, circle)):
        return np.full((3, len(table)), np.nan)
    a, b = _pair(table, major, minor, dec)
    theta = table.numbers(*angle, unit="deg", required=False, possible=(-360, 360))
    undirected = np.isnan(theta) & (np.abs(a - b) > 0)
    if undirected.any():
        remedy = "Give the position angle of a, in degrees east of north."
        if (
            part is SYSTEMATIC
            and not table.find(*angle)
            and (own := table.find(*STATISTICAL.angle))
        ):
            remedy = f"If it is {own} too, add {table.paste({angle[0]: own})}"
            raise InputError(f"there is no column {angle[0]}", file=table.source, remedy=remedy)
        table.refuse(undirected, table.require(*angle), "is missing", remedy)
    table.refuse(np.abs(theta) > 360, table.find(*angle), "is not within -360 to 360 degrees")

    # Archives often list RA and Dec errors beside the ellipse from which they were taken.
    along_ra, along_dec = _pair(table, ra_error, dec_error, dec)
    turned = np.any((np.abs(theta) > 0) & (np.abs(along_ra - along_dec) > 0))
    if turned and not table.find(*major) and not table.quiet:
        axes = {major[0]: table.find(*ra_error), minor[0]: table.find(*dec_error)}
        warn(
            f"{table.source}: column {table.find(*angle)} is not used with errors along RA and "
            f"Dec. If they are an ellipse's axes, add {table.paste(axes)}; if not, "
            f"{table.paste({angle[0]: False})}"
        )
    radius = _widths(table, circle, dec)
    for east, north in ((along_ra, along_dec), (radius, radius)):
        other = np.isnan(a)
        a, b, theta = np.where(other, north, a), np.where(other, east, b), np.where(other, 0, theta)

    sigmas = _sigmas(table, part)
    a, b, turn = (a / sigmas) ** 2, (b / sigmas) ** 2, np.radians(np.nan_to_num(theta))
    sin, cos = np.sin(turn), np.cos(turn)
    return np.array([b + (a - b) * sin**2, b + (a - b) * cos**2, (a - b) * sin * cos])


def _pair(
    table: InputTable, first: Quantity, second: Quantity, dec: Floats
) -> tuple[Floats, Floats]:
    one, other = _widths(table, first, dec), _widths(table, second, dec)
    for aliases, values, partner in ((first, one, other), (second, other, one)):
        if (alone := np.isnan(values) & ~np.isnan(partner)).any():
            remedy = f"Give both {first[0]} and {second[0]}."
            table.refuse(alone, table.require(*aliases), "is missing", remedy)
    return one, other


def _widths(table: InputTable, aliases: Quantity, dec: Floats) -> Floats:
    """Arcsec on the sky. An RA error may be declared in seconds of time."""
    name = table.find(*aliases)
    if name and aliases[0].startswith("ra_err") and _is_in_seconds(table, name):
        widths = table.numbers(name, unit="s", required=False) * 15 * np.cos(np.radians(dec))
    else:
        widths = table.numbers(*aliases, unit="arcsec", required=False)
    table.refuse(widths < 0, name, "is negative", "Give a width in arcsec.")
    table.refuse(widths > _WIDEST, name, "is over ten degrees", "Give a map, or state the unit.")
    return widths


def _is_in_seconds(table: InputTable, name: str) -> bool:
    if unit := table.unit(name):
        return known_unit(unit) == "s"
    first = next(iter(table.peek(name).blocks), "")
    return "s" in first and bool(cells_matching(table, name, r"\d ?s\s*$|^\s*$").all())


def _sigmas(table: InputTable, part: Part) -> Floats:
    """How many standard deviations the listed widths are."""
    per_axis = _fractions(table, part.level)
    enclosed = _fractions(table, part.containment)
    both = ~np.isnan(per_axis) & ~np.isnan(enclosed)
    table.refuse(both, None, "has both cl and containment", "Keep the one that the widths have.")

    levels, index = np.unique(np.nan_to_num(per_axis, nan=0.68), return_inverse=True)
    # 68 and 68.3 are how one sigma is written.
    along_axis = [1 if 0.679 < p < 0.684 else NormalDist().inv_cdf((1 + p) / 2) for p in levels]
    sigmas = np.where(
        np.isnan(enclosed), np.take(along_axis, index), (-2 * np.log1p(-enclosed)) ** 0.5
    )
    # A systematic part without a level of its own shares the statistical part's.
    return (
        np.where(np.isnan(per_axis) & np.isnan(enclosed), _sigmas(table, STATISTICAL), sigmas)
        if part is SYSTEMATIC
        else sigmas
    )


def _fractions(table: InputTable, aliases: Quantity) -> Floats:
    """Levels, written as 95 or as 0.95."""
    level = table.numbers(*aliases, required=False)
    level = np.where(level > 1, level / 100, level)
    remedy = "Give a percentage: 68 for one sigma, 95.45 for two."
    table.refuse(
        (level < 0.2) | (level >= 1), table.find(*aliases), "is not a usable level", remedy
    )
    return np.where((level < 0.2) | (level >= 1), np.nan, level)
