"""Taking LaTeX, HTML and footnote marks out of the cells and headings that journals print."""

import html
import re
import unicodedata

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
