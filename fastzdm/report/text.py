"""Numbers and users' names as text."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError

# What pdfLaTeX can set only as mathematics.
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}
_SYMBOLS = (
    {c: "\\" + (name.lower() if c.islower() else name.title()) for c, name in _GREEK.items()}
    | {"≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq", "∝": r"\propto", "⊙": r"\odot"}
    | {"\N{MINUS SIGN}": "-", "\N{TILDE OPERATOR}": r"\sim", "∞": r"\infty"}
    | {digit: f"_{value}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
)
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': "''",
        "`": "{}`",
        # At the start of a row, the line break before would take these for its own.
        "[": "{[}",
        "*": "{*}",
    }
    | {sign: f"${name}$" for sign, name in _SYMBOLS.items()}
)
CHECKS = {True: "passed", False: "FAILED", None: "-"}
"""By `passed` of a summary's model checks."""


def decimals_for(error: float) -> int:
    """The decimals that show an error to two significant figures."""
    return min(max(1 - math.floor(math.log10(error)), 0), 8) if error > 0 else 3


def rounded_interval(samples: Floats) -> tuple[str, str, str]:
    """The median, and the 68% errors above and below it."""
    low, median, high = np.percentile(samples, (16, 50, 84))
    digits = decimals_for(min(high - median, median - low))
    return f"{median:.{digits}f}", f"{high - median:.{digits}f}", f"{median - low:.{digits}f}"


def probability(value: float) -> str:
    return f"{value:.4f}" if value >= 1e-4 or value == 0 else f"{value:.0e}"


def printable(name: object) -> str:
    """Without line ends, terminal escapes and other control characters."""
    return "".join(character if character.isprintable() else " " for character in str(name))


def made_text(made: Mapping[str, str]) -> str:
    """The record of the code that made a result, on one line."""
    return ", ".join(printable(f"{key.replace('_', ' ')} {value}") for key, value in made.items())


def check_labels(labels: Sequence[str], *counts: int) -> None:
    """There are none, or one of these numbers of them."""
    if len(labels) not in (0, *counts):
        remedy = "Give one for each, in their order."
        raise InputError(
            f"{len(labels)} given, for {counts[0]} to compare", field="--label", remedy=remedy
        )
    if len({label.strip() for label in labels} - {""}) < len(labels):
        raise InputError("one is empty or given twice", field="--label", remedy="Make them differ.")


def latex_text(name: object) -> str:
    text = unicodedata.normalize("NFC", printable(name)).translate(_LATEX)
    return re.sub("-(?=-)", "-{}", re.sub(r"(?<![^ (])''", "``", text))


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Rows of cells as a plain table, its first `left` columns set left and the others right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column < left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )
