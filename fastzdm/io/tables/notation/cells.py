"""Numbers and angles as people write them. Where a cell could mean two things, it is refused."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np
from pydantic_core import from_json

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.io.tables.notation.units import conversion, known_unit, unmarked, with_marks_last

DecimalMark = Literal[".", ",", None]
Fault = tuple[str, str | None]
"""A cause and its remedy."""

MISSING_CODES = (-999.0, -9999.0, -99999.0)
# These mean "missing" only where no real value could be that.
SENTINELS = (99.0, 99.9, 99.99, 99.999, 999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0)
_MISSING_WORDS = {
    "", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "nil", "missing",
    "unknown", "masked", "-", "--", "---", ".", "..", "...", "....", ". . .", "?", r"\n", "nodata",
    "cdots", "ldots", "dots", "\u22ef", "\u00b7\u00b7\u00b7", "\u00b7 \u00b7 \u00b7",
    "indef", "tbd",
}  # fmt: skip

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")
_ERROR = r"[0-9.,]*[0-9](?:e[-+]?[0-9]+)?"
_PRINTED = re.compile(
    rf"""
    (?P<limit>[<>])?\ ?(?:[~≈≃\u223c]|sime?\ )?\ ?\(?
    (?P<value>[-+]?\ ?[0-9.,](?:[0-9.,]|['\ ](?=[0-9]{{3}}))*(?:e[-+]?[0-9]+|d[-+][0-9]+)?)
    (?:\ ?\((?P<digits>[0-9]{{1,3}})\)
      |(?P<errors>(?:\ ?±\ ?{_ERROR})+|\ ?\(±?\ ?{_ERROR}\)
        |\ ?[(^_]?\ ?\+\ ?{_ERROR}[ ,/^_]*-\ ?{_ERROR}\)?
        |\ ?[(^_]?\ ?-\ ?{_ERROR}[ ,/^_]*\+\ ?{_ERROR}\)?
        |\^{_ERROR}_-?{_ERROR}))?
    \)?(?:\ ?[x\u00d7*]\ ?10\^(?P<power>[-+]?[0-9]{{1,3}}))?
    (?P<rest>.*)""",
    re.VERBOSE | re.IGNORECASE,
)
# A bare d or h may be a unit.
_FOOTNOTE = re.compile(
    r"[a-cefg](, ?[a-h])*|[(\[][a-z][)\]]|\[[0-9]{1,2}\]|\^\(?[0-9](, ?[0-9])*\)?|[:?]"
    r"|\^?\(?(p|ph|phot|spec)\)?|sigma|\u03c3"
)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([,. '])[0-9]{3}(\1[0-9]{3})*([.,][0-9]+)?")
_DECIMALS = {
    m: re.compile(
        rf"(?m)^ *[-+\u2212]?"
        rf"(\d*[{m}](\d\d?|\d{{4,}})|(0|\d{{4,}})[{m}]\d+)([eE][-+]?\d+)? *$"
    )
    for m in ".,"
}
_LONGEST_NUMBER = 80

_PRINTED_ERROR = re.compile(r" ?(±.*|\([\d.]+\)(?=.?$))")
_UNSIGNED = r"\d+(?:\.\d+)?"
_ERROR_PARTS = re.compile(
    rf"(?P<last>{_UNSIGNED})[^\d(±]{{0,2}} ?"
    rf"(?:\((?P<digits>{_UNSIGNED})\).?|± ?(?P<error>{_UNSIGNED})(?P<unit>\D*))$"
)
_PART = r"(\d{1,2}(?:[.,]\d*)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+]?) ?(\d{{1,3}}) ?([:hd° ]) *{_PART}(?: ?[:m' ] *{_PART}?)? ?(?:s|\"|'')?"
)


class CellError(Exception):
    """What is wrong with a cell, and the remedy; the table adds where it stands."""


class Cell(NamedTuple):
    """A number as it is printed. NaN is missing."""

    value: float
    error: float = math.nan
    """The mean of an upper and a lower error."""
    unit: str = ""
    limit: int = 0
    """-1 after "<", 1 after ">"."""


def is_missing(cell: str) -> bool:
    return unmarked(cell).lower() in _MISSING_WORDS


def holds_only_digits(block: str) -> bool:
    """Whether cells have no error, limit, unit or mark. Most are so spared a slower look."""
    return not block.encode(errors="replace").translate(None, b"0123456789.-eEnaN\n")


def shows_decimal_mark(blocks: Iterable[str], mark: str) -> bool:
    """Whether some cell holds a number in which `mark` cannot be separating thousands."""
    return any(mark in block and _DECIMALS[mark].search(block) for block in blocks)


def parse_cell(cell: str, decimal_mark: DecimalMark = ".") -> Cell:
    """`decimal_mark` settles cells such as 1,234; None means that none can."""
    text = with_marks_last(unmarked(cell))
    if text.lower() in _MISSING_WORDS or text in ("x", "X", "*"):
        return Cell(math.nan)
    text = re.sub(r"^([<>≈~ ]*)10\^", r"\g<1>1x10^", text)
    text = re.sub(r"(?<=\d) ?([^\d\s.,]{1,8}) ?(± ?[\d.]+ ?\1)$", r" \2", text)  # 2 ms ± 0.1 ms
    if len(text) <= _LONGEST_NUMBER and (parts := _PRINTED.fullmatch(text)):
        number = _with_decimal_point(
            re.sub("^([-+]) ", r"\1", parts["value"].lower()), decimal_mark
        )
        number, rest = number.replace("d", "e"), parts["rest"].strip()  # Fortran's exponent
        unit = "" if _FOOTNOTE.fullmatch(rest) else rest
        # Accountants' brackets mean minus; journals' only hold a value and its error together.
        bare_brackets = text.startswith("(") and not parts["errors"]
        if (
            not bare_brackets
            and _NUMBER.fullmatch(number)
            and (unit in ("", "%") or known_unit(unit))
        ):
            scale = float(f"1e{parts['power'] or 0}")
            limit = {"<": -1, ">": 1}.get(parts["limit"], 0)
            return Cell(float(number) * scale, _error(parts, number) * scale, unit, limit)
    raise CellError("is not a number", "Write a number, or leave the cell empty.")


def _error(parts: re.Match[str], number: str) -> float:
    if parts["digits"]:  # 362.16(4) is 362.16 ± 0.04.
        mantissa, _, power = number.partition("e")
        return float(f"{parts['digits']}e{int(power or 0) - len(mantissa.partition('.')[2])}")
    texts = [
        text.replace(",", ".").strip(".") for text in re.findall(_ERROR, parts["errors"] or "")
    ]
    errors = [float(text) for text in texts if _NUMBER.fullmatch(text)]
    if "±" in (parts["errors"] or ""):
        return math.hypot(*errors)
    return math.fsum(errors) / len(errors) if errors else math.nan


def parse_number(
    cell: str,
    decimal_mark: DecimalMark = ".",
    *,
    unit: str = "",
    scale: float = 1.0,
    limits: bool = False,
) -> float:
    """NaN if missing. A cell with a unit of its own is given in `unit`, over `scale`."""
    parsed = parse_cell(cell, decimal_mark)
    if parsed.limit and not limits:
        raise CellError("is a limit, not a value", "Give the value, or leave the cell empty.")
    if not parsed.unit:
        return parsed.value
    if (factor := conversion(parsed.unit, unit)) is None:
        raise CellError(f"has a unit that cannot be turned into {unit or 'a plain number'}", None)
    return parsed.value * factor / scale


def _with_decimal_point(text: str, decimal_mark: DecimalMark) -> str:
    grouped = _GROUPED.fullmatch(text)
    if not grouped or (grouped[3] or "").startswith(grouped[1]):
        return text.replace(",", ".")
    mark = grouped[1]
    if mark in ".," and not grouped[2] and not grouped[3]:
        if mark == decimal_mark:
            return text.replace(",", ".")
        if decimal_mark is None:
            raise CellError(
                f"is ambiguous: the {'comma' if mark == ',' else 'point'} may mark decimals or "
                "thousands",
                "Use a decimal point throughout, and no thousands separator.",
            )
    return text.replace(mark, "").replace(",", ".")


def plain_numbers(block: str) -> Floats | None:
    """A block of cells, one a line, at C speed; None unless all are plain numbers or empty."""
    if "," in block or "\r" in block:
        return None
    line = block.replace("\n", ",")
    if not line.strip(","):
        return np.full(len(line) + 1, np.nan)
    if (values := _json_numbers(line)) is not None:
        return values
    # Twice, because neighbouring empty cells share a comma.
    line = f",{line},".replace(",,", ",nan,").replace(",,", ",nan,")[1:-1]
    if (values := _json_numbers(line.replace("nan", "NaN"))) is not None:
        return values
    try:
        return np.loadtxt([line], delimiter=",", comments=None, ndmin=1) if line.strip() else None
    except ValueError:
        return None


def _json_numbers(line: str) -> Floats | None:
    """Most numbers are valid JSON, whose parser rounds as NumPy's does, four times as fast."""
    if any(sign in line for sign in 'lu"[]{'):  # true, false, null, text or a list
        return None
    try:
        return np.array(from_json(f"[{line}]"), np.float64) if line.strip() else None
    except (ValueError, OverflowError):
        return None


def parse_each(block: str, parse: Callable[[str], float]) -> tuple[Floats, dict[Fault, Flags]]:
    """`parse` of each cell, NaN for one that it refuses, and the cells with each fault."""
    cells = block.split("\n")
    values: dict[str, float] = {}
    refused: dict[Fault, set[str]] = {}
    for cell in dict.fromkeys(cells):
        try:
            values[cell] = parse(cell)
        except CellError as error:
            values[cell] = math.nan
            refused.setdefault((error.args[0], error.args[1]), set()).add(cell)
    faults = {fault: np.array([cell in bad for cell in cells]) for fault, bad in refused.items()}
    return np.array([values[cell] for cell in cells], dtype=np.float64), faults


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
