"""Error ellipses as they are published, turned into one-sigma Gaussians.

A localisation's error comes in one of three forms, and so does any systematic part.
"""

from collections.abc import Iterator
from itertools import product
from statistics import NormalDist

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import Ellipse
from fastzdm.io.tables import findings, usage
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.columns import cells_matching
from fastzdm.io.tables.findings import MISSING, Advice
from fastzdm.io.tables.notation.units import known_unit
from fastzdm.io.tables.positions import printed_errors
from fastzdm.io.tables.quantities import named_by, words

_FORMS = (("a", "b"), ("ra_err", "dec_err"), ("pos_err",))
WIDTHS = tuple(width for form in _FORMS for width in form)
_SYS = "_sys"
# In arcsec.
_NARROWEST = 1e-5
# The time to convolve an ellipse grows as the square of its axis ratio.
_THINNEST = 1000
# A second form may be rounded, or be the same errors in quadrature.
_SAME_SIZE = 1.2


def read_ellipses(table: BoundTable, ra: Floats, dec: Floats) -> list[Ellipse]:
    """One a row: the statistical part, and any systematic part added as a covariance."""
    statistical, name = _covariance(table, dec, ""), _first_found(table, "a", "ra_err", "pos_err")
    if not name:
        errors = np.array(printed_errors(table, dec)) / _sigmas(table, "")
        if np.isnan(errors).any():
            raise _lacking(table)
        table.note("the errors are those printed with RA and Dec")
        statistical = np.array([*errors**2, np.zeros(len(table))])
    remedy = "Give a, b and theta, or ra_err and dec_err, or a map."
    table.refuse(np.isnan(statistical[0]), name, "is missing", remedy)
    east, north, cross = statistical + np.nan_to_num(_covariance(table, dec, _SYS))

    major = (east + north) / 2 + np.hypot((north - east) / 2, cross)
    minor = np.clip((east * north - cross**2) / np.where(major > 0, major, 1), 0, major)
    a, b = np.sqrt(major), np.sqrt(minor)
    name = _first_found(table, "b", "ra_err", "pos_err")
    remedy = f"Give widths of {_NARROWEST:g} to {table.schema['a'].range[1]:g} arcsec, or a map."
    table.refuse(b < _NARROWEST, name, "the ellipse has no width", remedy)
    cause = f"the ellipse is over {_THINNEST} times longer than it is wide"
    table.refuse(a > _THINNEST * b, name, cause, "Check the units of both axes, or widen it.")
    _report_larger_forms(table, dec, np.sqrt([east, north, east + north]) * _sigmas(table, ""))
    theta = np.where(a > b * (1 + 1e-12), np.degrees(np.arctan2(2 * cross, north - east)) / 2, 0)
    return [Ellipse(*row) for row in np.column_stack([ra, dec, a, b, theta % 180]).tolist()]


def _first_found(table: BoundTable, *quantities: str) -> str | None:
    return next(filter(None, map(table.find, quantities)), None)


def _covariance(table: BoundTable, dec: Floats, part: str) -> Floats:
    """East and north variances and their covariance; NaN in rows that lack this part."""
    if not _first_found(table, *(width + part for width in WIDTHS)):
        return np.full((3, len(table)), np.nan)
    a, b = _pair(table, "a" + part, "b" + part, dec)
    theta = table.values(angle := "theta" + part)
    if (undirected := np.isnan(theta) & (np.abs(a - b) > 0)).any():
        if not table.find(angle):
            shared = [own] if part and (own := table.find("theta")) else []
            raise table.lacking(angle, offers={angle: table.offers(angle) + shared})
        remedy = "Give the position angle of a, in degrees east of north."
        table.refuse(undirected, table.find(angle), "is missing", remedy)
    turn = np.radians(np.nan_to_num(theta))
    sin, cos, stretch = np.sin(turn), np.cos(turn), a**2 - b**2
    ellipse = np.array([b**2 + stretch * sin**2, b**2 + stretch * cos**2, stretch * sin * cos])

    # Archives often list RA and Dec errors beside the ellipse from which they were taken.
    east, north = _pair(table, "ra_err" + part, "dec_err" + part, dec)
    is_along_axes = np.isnan(a) & ~np.isnan(east)
    correlation = table.values("ra_dec_corr") if is_along_axes.any() and not part else 0.0
    is_turned = np.any((np.abs(theta) > 0) & (np.abs(east - north) > 0))
    if is_turned and not (table.find("a" + part) or table.layout.quiet or np.any(correlation)):
        axes = {"a" + part: table.find("ra_err" + part), "b" + part: table.find("dec_err" + part)}
        advice = table.advice("if they are an ellipse's axes", axes)
        why = " with errors along RA and Dec"
        usage.tell_of_unread(table, [table.require(angle)], [angle], [advice], why)
    along_axes = np.array([east**2, north**2, correlation * east * north])
    circle = _widths(table, "pos_err" + part, dec) ** 2 * np.array([[1], [1], [0]])
    covariance = np.where(is_along_axes, along_axes, np.where(np.isnan(a), circle, ellipse))
    return covariance / _sigmas(table, part) ** 2


def _pair(table: BoundTable, first: str, second: str, dec: Floats) -> tuple[Floats, Floats]:
    one, other = _widths(table, first, dec), _widths(table, second, dec)
    for quantity, values, partner in ((first, one, other), (second, other, one)):
        if (alone := np.isnan(values) & ~np.isnan(partner)).any():
            remedy = f"Give both {first} and {second}."
            table.refuse(alone, table.require(quantity), "is missing", remedy)
    return one, other


def _widths(table: BoundTable, quantity: str, dec: Floats) -> Floats:
    """Arcsec on the sky. An RA error may be declared in seconds of time."""
    name = table.find(quantity)
    if not (name and quantity.startswith("ra_err") and _is_in_seconds(table, name)):
        return table.values(quantity)
    widths = table.numbers(name, unit="s", required=False) * 15 * np.cos(np.radians(dec))
    table.show(name, "arcsec", widths)
    table.refuse_out_of_range(quantity, name, widths)
    return widths


def _is_in_seconds(table: BoundTable, name: str) -> bool:
    if unit := table.unit(name):
        return known_unit(unit) == "s"
    first = next(iter(table.peek(name).blocks), "")
    return "s" in first and bool(cells_matching(table, name, r"\d ?s\s*$|^\s*$").all())


def _sigmas(table: BoundTable, part: str) -> Floats:
    """How many standard deviations the listed widths are."""
    per_axis, enclosed = (_fractions(table, level + part) for level in ("cl", "containment"))
    both = ~np.isnan(per_axis) & ~np.isnan(enclosed)
    table.refuse(both, None, "has both cl and containment", "Keep the one that the widths have.")

    levels, index = np.unique(np.nan_to_num(per_axis, nan=0.68), return_inverse=True)
    # 68 and 68.3 are how one sigma is written.
    along_axis = [1 if 0.679 < p < 0.684 else NormalDist().inv_cdf((1 + p) / 2) for p in levels]
    in_plane = (-2 * np.log1p(-enclosed)) ** 0.5
    sigmas = np.where(np.isnan(enclosed), np.take(along_axis, index), in_plane)
    # A systematic part without a level of its own shares the statistical part's.
    unstated = np.isnan(per_axis) & np.isnan(enclosed)
    return np.where(unstated, _sigmas(table, ""), sigmas) if part else sigmas


def _fractions(table: BoundTable, quantity: str) -> Floats:
    """Levels, written as 95 or as 0.95."""
    level = table.values(quantity)
    level = np.where(level > 1, level / 100, level)
    unusable = (level < 0.2) | (level >= 1)
    remedy = "Give a percentage: 68 for one sigma, 95.45 for two."
    table.refuse(unusable, table.find(quantity), "is not a usable level", remedy)
    return np.where(unusable, np.nan, level)


def _offered_forms(table: BoundTable) -> Iterator[dict[str, str]]:
    """Each whole form that unread columns would make."""
    for form in _FORMS:
        for names in product(*(table.offers(width)[:2] for width in form)):
            # The columns of one ellipse have like headings.
            if len(set(names)) == len(form) and len({len(words(n).split()) for n in names}) == 1:
                needs_angle = form == _FORMS[0] and not table.find("theta")
                angle = dict(zip(["theta"] * needs_angle, table.offers("theta"), strict=False))
                yield dict(zip(form, names, strict=True)) | angle


def _form_advice(table: BoundTable, form: dict[str, str]) -> Advice:
    """To read this form alone. Total errors have the systematic part in them."""
    names = " and ".join(name for width, name in form.items() if width in WIDTHS)
    parts = ["", *[_SYS] * ("tot" in names.lower())]
    others = (w + part for part in parts for w in WIDTHS if w + part not in form)
    dropped = {name: False for name in map(table.find, others) if name}
    return table.advice(f"if the error is {names}", dropped | form)


def _lacking(table: BoundTable) -> findings.TableError:
    advice = [_form_advice(table, form) for form in _offered_forms(table)]
    cause = "there is no column a, ra_err or pos_err, nor any other error of the position"
    remedy = "Give a, b and theta, or ra_err and dec_err, or pos_err, or a map."
    return table.error(MISSING, cause, WIDTHS, advice=advice, remedy=remedy)


def _report_larger_forms(table: BoundTable, dec: Floats, extents: Floats) -> None:
    """A second form serves only the rows that lack the first. A larger one may be the total."""
    forms = [form for form in _FORMS if table.find(form[0])]
    for form in forms[1:] if not table.layout.quiet else ():
        widths = np.array([_widths(table, width, dec) for width in form])
        if np.any(widths > _SAME_SIZE * (extents[:2] if len(form) > 1 else extents[2:] / 1.1)):
            named = {width: table.require(width) for width in form}
            why = f" where there is {table.find(forms[0][0])}, though it is larger"
            usage.tell_of_unread(table, [*named.values()], form, [_form_advice(table, named)], why)


def report_unread(table: BoundTable) -> None:
    """An ellipse is read as a whole, so any other error of the position needs explaining."""
    systematic = [quantity + _SYS for quantity in (*WIDTHS, "theta")]
    is_along_axes = table.find("ra_err") and not table.find("a")
    usage.report_unread(table, [*systematic, "cl", *["ra_dec_corr"] * bool(is_along_axes)])
    if table.layout.quiet or not len(table):
        return
    # One that has a quantity's own name has been passed over by the user's choice.
    offered = dict.fromkeys(name for width in WIDTHS for name in table.offers(width))
    if unread := [name for name in offered if not named_by(name, table.schema)]:
        advice = [_form_advice(table, form) for form in _offered_forms(table)]
        why = ", though it looks like an error of the position"
        usage.tell_of_unread(table, unread, WIDTHS, advice[:3], why)
    if not is_along_axes and (unread := table.offers("ra_dec_corr")):
        why = ": a correlation goes only with ra_err and dec_err"
        usage.tell_of_unread(table, unread, ["ra_dec_corr"], [], why)
