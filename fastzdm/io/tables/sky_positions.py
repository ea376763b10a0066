"""RA and Dec, in decimal or sexagesimal form."""

import math
import re
from functools import partial

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.derived import all_cells
from fastzdm.io.tables.notation.cells import CellError, DecimalMark, parse_number
from fastzdm.io.tables.notation.headings import Quantity
from fastzdm.io.tables.notation.markup import unmarked, with_marks_last
from fastzdm.io.tables.notation.units import conversion, known_unit, split_heading

_NO_POSITION = r"err|unc|sig|^e |\bd ?(ra|dec)|diff|offset|note|host|dist|flag|new|point"
RA = Quantity(
    "ra", "RAJ2000", "ra_icrs", "RAdeg", "right_ascension", "alpha_J2000", "coord.ra", "RAJ",
    "XRA", "\u03b1_J2000", like=r"\bra ?j?(2000)?\b|^alpha( j ?2000)", unlike=_NO_POSITION,
)  # fmt: skip
DEC = Quantity(
    "dec", "DEJ2000", "DECJ2000", "de_icrs", "dec_icrs", "DEdeg", "decl", "declination", "de",
    "delta_J2000", "coord.dec", "DECJ", "XDec", "\u03b4_J2000",
    like=r"\bdecl? ?j?(2000)?\b|^delta( j ?2000)", unlike=_NO_POSITION,
)  # fmt: skip

_PRINTED_ERROR = re.compile(r" ?(±.*|\([\d.]+\)(?=.?$))")
_DECIMAL = r"\d+(?:\.\d+)?"
_ERROR_PARTS = re.compile(
    rf"(?P<last>{_DECIMAL})[^\d(±]{{0,2}} ?"
    rf"(?:\((?P<digits>{_DECIMAL})\).?|± ?(?P<error>{_DECIMAL})(?P<unit>\D*))$"
)
_AGREEMENT = 1 / 60
_PART = r"(\d{1,2}(?:[.,]\d*)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+]?) ?(\d{{1,3}}) ?([:hd° ]) *{_PART}(?: ?[:m' ] *{_PART}?)? ?(?:s|\"|'')?"
)


def _angle_text(cell: str) -> str:
    """An angle without its typesetting: 12h34m56.7s or -12°34'56.7"."""
    text = unmarked(cell, footnotes=True)
    # A raised letter is a unit if digits follow one, and otherwise a footnote.
    if re.search(r"[\d.] ?\^ ?[hdmso] ?\.? ?\d", text):
        text = re.sub(r"(?<=[\d.]) ?\^ ?([hdmso])", lambda m: m[1].replace("o", "°"), text)
        cell = text
    return with_marks_last(re.sub("^--(?= ?[0-9])", "-", unmarked(cell)).lower())


def parse_angle(
    cell: str, _: DecimalMark = None, *, hours: bool = False, scale: float = 1.0
) -> float:
    """Degrees over `scale`. With `hours`, a sexagesimal value is in hours unless it says d."""
    text = _angle_text(cell)
    parts = _SEXAGESIMAL.fullmatch(_PRINTED_ERROR.sub("", text))
    if parts is None:
        # In 10.5 ± 0.1 h both share the unit, but not in 150.0 ± 2".
        if known_unit(re.sub(r".*±[ \d.,]+", "", text)) in ("arcmin", "arcsec", "mas", "s"):
            text = _PRINTED_ERROR.sub("", text)
        try:
            # Thousands of degrees do not occur, so neither mark can be separating them.
            number = re.sub(r"(?<=\d)d$", "°", text.replace(",", "."))
            return parse_number(number, unit="deg", scale=scale)
        except CellError:
            raise CellError(
                "is not a position", "Write degrees, or 21:44:25.26 and -40:54:00.1."
            ) from None
    sign, whole, mark, minutes, seconds = parts.groups()
    minute, second = (float((part or "0").replace(",", ".")) for part in (minutes, seconds))
    if minute >= 60 or second > 60 or (seconds and not minutes.isdigit()):
        raise CellError("has minutes or seconds out of range", "Correct the position.")
    in_hours = mark == "h" or (hours and mark in ": ")
    size = (int(whole) + minute / 60 + second / 3600) * (15 if in_hours else 1)
    return math.copysign(size, -1 if sign == "-" else 1) / scale


def read_angles(table: InputTable, name: str, *, hours: bool) -> Floats:
    """Degrees, of any size; NaN where missing."""
    unit = known_unit(table.unit(name))
    scale = 1.0 if unit == "sexagesimal" else table.factor(name, "deg")
    if hours and unit == "deg" and any(":" in block for block in table.column(name).blocks):
        raise InputError(
            "the unit says degrees, but values with colons are usually hours",
            file=table.source,
            field=name,
            remedy=f"If they are hours, add {table.paste({'ra': f'{name} [hms]'})}",
        )
    with np.errstate(over="ignore"):
        angles = table.parsed(name, partial(parse_angle, hours=hours, scale=scale)) * scale
    table.first_values.setdefault(name, ("deg", angles[:3].copy()))
    return angles


def printed_errors(table: InputTable, dec: Floats) -> tuple[Floats, Floats]:
    """The errors in the cells of RA and Dec, in arcsec on the sky; NaN where none is clear."""
    east, north = (
        np.array([_printed_error(cell, angle is RA) for cell in all_cells(table, name)])
        for angle in (RA, DEC)
        for name in [table.require(*angle)]
    )
    return east[:, 0] * np.where(east[:, 1], np.cos(np.radians(dec)), 1), north[:, 0]


def _printed_error(cell: str, hours: bool) -> tuple[float, bool]:
    """In arcsec, and whether it is an error of the coordinate and not on the sky."""
    if not (found := _ERROR_PARTS.search(text := _angle_text(cell))):
        return math.nan, False
    sexagesimal = re.search(r"\d[:hd° ] *\d", text[: found.end("last")])
    last_part = (15 if hours else 1) if sexagesimal else 3600
    if sexagesimal and len(re.findall(r"[\d.]+", text[: found.end("last")])) < 3:
        last_part *= 60
    if digits := found["digits"]:
        decimals = 0 if "." in digits else len(found["last"].partition(".")[2])
        return float(digits) * 10.0**-decimals * last_part, True
    if (unit := known_unit(found["unit"])) == "s":
        return float(found["error"]) * (15 if hours else 1), True
    # Papers give a bare error beside hours now in seconds, now in arcsec.
    bare = math.nan if sexagesimal and hours else last_part
    factor = conversion(unit, "arcsec") if unit else bare if unit == "" else None
    return float(found["error"]) * (factor or math.nan), False


def check_other_forms(table: InputTable, name: str, angles: Floats, *, hours: bool) -> None:
    """Where degrees and sexagesimal stand side by side, they must agree."""
    for other in table.matches(split_heading(name)[0]):
        if other != name and other not in table.used:
            apart = np.abs((read_angles(table, other, hours=hours) - angles + 180) % 360 - 180)
            choice = table.paste({other: False})
            remedy = f"Correct one, or to go by {name} alone add {choice}"
            table.refuse(apart > _AGREEMENT * (15 if hours else 1), other, f"is not {name}", remedy)


def read_positions(table: InputTable, required: bool = True) -> tuple[Floats, Floats]:
    """RA and Dec in degrees; NaN where missing, unless they are `required`."""
    if not required and table.find(*RA) is None and table.find(*DEC) is None:
        return np.full(len(table), np.nan), np.full(len(table), np.nan)
    ra_name, dec_name = table.require(*RA), table.require(*DEC)
    ra, dec = read_angles(table, ra_name, hours=True), read_angles(table, dec_name, hours=False)
    check_other_forms(table, ra_name, ra, hours=True)
    check_other_forms(table, dec_name, dec, hours=False)
    swapped = "Are RA and Dec swapped?"
    table.refuse(np.abs(dec) > 90, dec_name, "is not within -90 to 90 degrees", swapped)
    table.refuse((ra < 0) | (ra > 360), ra_name, "is not within 0 to 360 degrees or 24 h", swapped)
    for name, values, other in ((ra_name, ra, dec), (dec_name, dec, ra)):
        missing = np.isnan(values) & (required | ~np.isnan(other))
        table.refuse(missing, name, "is missing", "Give both RA and Dec.")
    return ra % 360, dec
