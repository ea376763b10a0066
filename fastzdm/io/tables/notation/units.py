"""Headings and their units, such as "Width (ms)" or "width_ms", and text without its markup."""

import html
import re
import unicodedata
import warnings
from functools import lru_cache

_RAISED_DIGITS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
# What typesetting, or copying from a PDF, makes of the marks for degrees, minutes and seconds.
_ANGLE_MARKS = {
    re.compile(r"(?<=[\d.]) ?[\xba\u02da\u2218\u25e6]"): "°",
    re.compile(r"(?<=[\d.]) ?([\u2032\u2019\u02b9\xb4]{2}|[\u2033\u201d\u02ba])"): '"',
    re.compile(r"(?<=[\d.]) ?[\u2032\u2019\u02b9\xb4]"): "'",
}
_FOOTNOTE = re.compile(
    r"\\(tablenotemark|tablefootmark|footnote|footnotemark|tnote|textsuperscript)"
    r"(\{[^{}]*\}|\[\w*\])?"
    r"|(\{\})?\^\{? ?(\\rm |\\(mathrm|text|textrm|textit)\{)?"
    r"([a-z](, ?[a-z])*(?![a-z])|\(\w\)|[*†‡§¶]+|\\(d?dagger|d?dag|ast|star|S|P)\b)\}*"
    r"|\\(d?dagger|d?dag)\b|[†‡§¶]|(?<=[^*\s]) ?\*+(?=\$?$)"
)
_SYMBOLS = {
    r"\\pm(?![a-z])|\+or-|\+ ?/ ?-|\+-": "±",
    r"\\times(?![a-z])|\\cdot(?![a-z])": "\u00d7",
    r"\\(nodata|c?dots|ldots|textemdash|textendash)(?![a-z])": "...",
    r"\\(lesssim|leq?|lt|la|textless)(?![a-z])|[≤≲⩽]|<=|<~": "<",
    r"\\(gtrsim|geq?|gt|ga|textgreater)(?![a-z])|[≥≳⩾]|>=|>~": ">",
    r"\\(simeq|sim|approx)(?![a-z])": "≈",
    r"\\textminus(?![a-z])": "-",
    r"\\!|\\[rl]lap(?=\{)": "",
    # A unit's mark that is set above the decimal point goes before it.
    r"\\(?:overset|stackrel)\{((?:[^{}]|\{[^{}]*\})*)\}\{\.\}": r"\1.",
    r"\\f([hms])(?![a-z]) ?": r"\1.",
    r"\\fdg(?![a-z]) ?": "°.",
    r"\\farcm(?![a-z]) ?": "'.",
    r"\\farcs(?![a-z]) ?": '".',
    r"\\ang\{([-+]?\d+);(\d+);([\d.]+)\}": r"\1°\2'\3''",
    r"\^?\{?\\circ(?![a-z])\}?|\^?\\(arcdeg|degr|degree|textdegree|deg)(?![a-z])": "°",
    r"\\arcsec(?![a-z])|\^?\{?\\prime ?\\prime\}?|\^\{?''\}?": '"',
    r"\\arcmin(?![a-z])|\^?\{?\\prime\}?|\^\{?'\}?": "'",
    r"\\(up)?mu(?![a-z]) ?": "u",
    r"\\(?=(tau|sigma|alpha|delta|theta|nu)(?![a-z]))": "",
    r"\\(phantom|hspace|vspace|label|cite[a-z]*)\*?(\[[^\]]*\])*\{[^{}]*\}|\\ph[nds](?![a-z])": "",
    r"\\(object(name)?(\[[^\]]*\])?|frb|FRB|num|si|SI|unit|qty|ensuremath)(?=\{)": "",
    r"\\milli": "m",
    r"\\micro": "u",
    r"\\(second|s)(?![a-z])": "s",
    r"\\(?=[mu]s(?![a-z]))": "",
    r"\\(math|text)(rm|bf|it|sf|tt|sc)?(?![a-z])|\\(rm|bf|it|emph|mbox|colhead)(?![a-z]) ?": "",
    r"\\[,;: ]|(?<=\S)~": " ",
    r"\\(?=[_%&#])": "",
}
_COMPILED = [(re.compile(pattern), symbol) for pattern, symbol in _SYMBOLS.items()]
_MAY_BE_MARKED = re.compile(r"[\\$^&<>*{~+]|[^\x00-\x7f]")
_MARK_AT_POINT = re.compile(r"""(?<=\d)(?: ?(''|[°'"hdms]) ?\.|\. ?(''|[°'"hms])) ?(\d+)""")
_LONGEST = 400

# What people write, and astropy's name for it.
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millisec milliseconds",
    "us": "us usec μs microsec microseconds",
    "d": "d day days",
    "deg": "deg degs degree degrees °",
    "rad": "rad radian radians",
    "sr": "sr steradian steradians",
    "hourangle": "hourangle h hr hour hours",
    "arcmin": "arcmin arcmins amin arcminutes ' \u2032",
    "arcsec": "arcsec arcsecs asec arcseconds \" '' \u2032\u2032",
    "mas": "mas milliarcsec",
    "Hz": "hz",
    "kHz": "khz",
    "MHz": "mhz",
    "GHz": "ghz",
    "Jy ms": "jyms jy.ms jy*ms jy-ms",
    "pc / cm3": "pc/cm3 pc/cc pccc pc/cm^3 pc/cm**3 pccm-3 pccm^-3 pc.cm-3 pccm**-3 pccm3 "
    "pc.cm**-3 cm-3pc cm^-3pc cm-3.pc pc.cm^-3 pccm^-^3 pc/cm^-3 pc/cm^3^",
    "mag": "mag ab abmag mag(ab)",
    "sexagesimal": "sexagesimal",
    "": "- -- --- none unitless dimensionless j2000 j2000.0 icrs fk5 frb burst fwhm obs "
    "observed total",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_SEXAGESIMAL = re.compile(
    r"""[-+±]?(h+|d+|°)[:.]?(m+|'|\u2032)([:.]?(s+|"|''|\u2032\u2032)(\.s+)?)?"""
)
_NEEDS_A_FACTOR = re.compile(r"pix|sampl|\bbins?\b|\b[km]pc\b|%|sig|\u03c3|^\W*10\W|factor")
_HAS_NO_FACTOR = re.compile(r"log|dex|1950|hz")
# After an underscore, a single letter is more often a band or a label than a unit.
_AMBIGUOUS_SUFFIXES = {"d", "h", "ab", "mag", "none"}
_BRACKETED = re.compile(r"([^(\[]+)[(\[](.*)[)\]]")
_TWO_BRACKETS = re.compile(r"([^()\[\]]+)[)\]] *[(\[](.*)")
# "z (phot)" is not z, and "DM (NE2001)" is not DM.
_ANOTHER_QUANTITY = re.compile(
    r"[(\[].*(phot|\bph\b|err|unc|sys|lim|exc|host|halo|\b(mw|ism|gal|eg|igm|cosmic|ne20|ymw|macq)|"
    r"thresh)"
    r"|^(z|redshift) *[(\[].*(\b(dm|est|max)\b|estim|infer)",
    re.IGNORECASE,
)


def plain(text: str) -> str:
    """Text without full-width forms, invisible characters or typographic minus signs."""
    if text.isascii():
        return text.strip()
    text = re.sub("[\u200b-\u200f\u2060\ufeff\xad]", "", unicodedata.normalize("NFKC", text))
    return re.sub("[\u2010-\u2015\u2212]", "-", text).strip()


def unmarked(text: str, footnotes: bool = False) -> str:
    """Plain text, with ^ and _ for raised and lowered parts. It keeps `footnotes` if asked to."""
    if len(text) > _LONGEST or not _MAY_BE_MARKED.search(text):
        return plain(text)
    text = html.unescape(text)
    for pattern, mark in _ANGLE_MARKS.items():
        text = pattern.sub(mark, text)
    # Unicode's normal form would join a raised digit to the number before it.
    text = re.sub("[⁰¹²³⁴-⁻]+", lambda m: "^" + m[0].translate(_RAISED_DIGITS), text)
    text = re.sub("[\u02b0-\u02b8\u02e1-\u02e3\u1d2c-\u1d61\u1d9c-\u1dbf]+", r"^\g<0>", text)
    text = re.sub(r"<su([pb])>(.*?)</su[pb]>", lambda m: "^_"[m[1] == "b"] + f"{{{m[2]}}}", text)
    text = plain(re.sub(r"</?(b|i|em|span|br)\b[^<>]*>", "", text))
    text = re.sub(r"\\textsuperscript(?=\{[^{}]*\})", "^", text) if footnotes else text
    text = re.sub(r"^\*\*(.+)\*\*$", r"\1", text)  # Markdown's bold.
    if not footnotes:
        text = _FOOTNOTE.sub("", text)
    for pattern, symbol in _COMPILED:
        text = pattern.sub(symbol, text)
    return " ".join(re.sub("[${}]", "", text).split())


def with_marks_last(text: str) -> str:
    """56.7s for 56s.7 or 56.s7: journals set the mark of an angle's unit above the point."""
    return _MARK_AT_POINT.sub(lambda m: f".{m[3]}{m[1] or m[2]}", text)


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """What two spellings of a column's name have in common."""
    return re.sub(r"[\W_]", "", unmarked(name)).lower()


@lru_cache(maxsize=4096)
def known_unit(text: str) -> str | None:
    """Astropy's name for a commonly written unit; "" for a way of saying "none"."""
    text = unmarked(text)
    if len(text) > 2 and text[0] + text[-1] in ("()", "[]", '""'):
        text = text[1:-1]
    # "J2000, deg" is a remark and a unit.
    parts = re.split(r"[,;]|^J2000 ", text)
    keys = [key for part in parts if (key := re.sub(r"[\s${}]", "", part).lower())]
    units = {_UNITS.get(k, "sexagesimal" if _is_sexagesimal(k) else None) for k in keys} - {""}
    return None if len(units) > 1 else next(iter(units), "")


def _is_sexagesimal(key: str) -> bool:
    return key != "dm" and bool(_SEXAGESIMAL.fullmatch(key))


def unit_to_state(written: str, wanted: str) -> str | None:
    """What may stand for a unit that does not convert. Pixels, say, are surely not arcsec."""
    if _HAS_NO_FACTOR.search(written.lower()):
        return None
    return f"FACTOR {wanted}".strip(" -") if _NEEDS_A_FACTOR.search(written.lower()) else wanted


@lru_cache(maxsize=4096)
def split_heading(heading: str) -> tuple[str, str]:
    """A heading's name and unit."""
    heading = re.sub(r" #\d+$", "", unmarked(heading))[:200]
    if bracketed := _BRACKETED.fullmatch(heading):
        name, inside = bracketed[1].strip(), bracketed[2]
        if first := _TWO_BRACKETS.fullmatch(inside):  # DM (NE2001) [pc/cm3]
            return f"{name} {first[1]}", first[2]
        return (heading, "") if _ANOTHER_QUANTITY.search(heading) else (name, inside)
    for gap in re.finditer(r"[\s_/]+(in\s+)?", heading):
        name, suffix = heading[: gap.start()], heading[gap.end() :].replace("_", "")
        if name and known_unit(suffix) and suffix.lower() not in _AMBIGUOUS_SUFFIXES:
            return name, suffix
    return heading, ""


def conversion(declared: str, wanted: str) -> float | None:
    """What turns a value in the declared unit into the wanted one; None if nothing does."""
    unit = known_unit(declared)
    if unit in ("", wanted):
        return 1.0
    if len(declared) > 40 or unit == "sexagesimal":
        return None
    from astropy import units

    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = units.Unit(unit or plain(declared))
            # No factor turns a logarithm, which CDS writes as [ms], into its argument.
            factor = float(parsed.to(wanted)) if isinstance(parsed, units.UnitBase) else 0
    except (ValueError, TypeError, ArithmeticError):
        return None
    return factor if 1e-30 < factor < 1e30 else None
