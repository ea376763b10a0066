"""RA and Dec, in decimal or sexagesimal form."""

import math
import re

from fastzdm.io.tables.notation.cells import CellError, DecimalMark, parse_number
from fastzdm.io.tables.notation.markup import unmarked, with_marks_last
from fastzdm.io.tables.notation.units import conversion, known_unit

_PRINTED_ERROR = re.compile(r" ?(±.*|\([\d.]+\)(?=.?$))")
_DECIMAL = r"\d+(?:\.\d+)?"
_ERROR_PARTS = re.compile(
    rf"(?P<last>{_DECIMAL})[^\d(±]{{0,2}} ?"
    rf"(?:\((?P<digits>{_DECIMAL})\).?|± ?(?P<error>{_DECIMAL})(?P<unit>\D*))$"
)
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


def printed_error(cell: str, hours: bool) -> tuple[float, bool]:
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
