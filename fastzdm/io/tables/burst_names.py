"""Burst names: "FRB 20180924B", "frb20180924b" and "20180924B" are one burst."""

import re
from typing import TYPE_CHECKING

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Integers, Names
from fastzdm.errors import InputError, some_of
from fastzdm.io.tables.notation.cells import is_missing
from fastzdm.io.tables.notation.units import unmarked

if TYPE_CHECKING:
    from fastzdm.datatypes.run import Run
    from fastzdm.io.tables.bound_table import BoundTable

_PREFIX = re.compile(r"^(frb[\s_-]*)+(?=\w)", re.IGNORECASE)
_PLAIN_PREFIX = re.compile(r"^FRB ?(?=[0-9])", re.MULTILINE)
# Lines that `burst_name` would leave as they are, and that can have no fault.
_PLAIN_NAMES = re.compile(r"(?:(?!(?i:frb))[A-Za-z_]{0,20}[0-9][0-9A-Z_-]{0,40}\n)*+")
_DATED = re.compile(r"(?:20)?(\d{6})[A-Z]{0,3}")
SAME_DM = 5.0
_RUN = re.compile(r"(([^\n]*\n)\2*+)")
_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0+")
_DATE_AND_LETTERS = re.compile(r"\d{6,8}[a-z]{1,3}", re.IGNORECASE)


def burst_name(text: str) -> str:
    name = _PREFIX.sub("", unmarked(text))
    if _DATE_AND_LETTERS.fullmatch(name):
        return name.upper()
    # A spreadsheet takes a name such as 180924 for a number.
    number = _WHOLE_NUMBER.fullmatch(name)
    return number[1] if number else name


def is_dated(name: str) -> bool:
    return bool(_DATED.fullmatch(name))


def date_in(name: str) -> str:
    """What 180924, 20180924A and 20180924B have in common; any other name as it is."""
    return dated[1] if (dated := _DATED.fullmatch(name)) else name


def looks_alike(name: str, dm: float, other: str, other_dm: float) -> bool:
    """Catalogues differ in a name's century and letter, but then hardly in the DM."""
    return name == other or (date_in(name) == date_in(other) and abs(dm - other_dm) < SAME_DM)


def no_such_burst(name: str, run: "Run") -> InputError:
    """The error for a name that none of the run's bursts has."""
    name, names = burst_name(name), [str(one) for s in run.surveys for one in s.bursts.name]
    if any(name in survey.left_out for survey in run.surveys):
        remedy = "`fastzdm check` says why."
        return InputError(f"burst {name} is left out of this run", file=run.name, remedy=remedy)
    alike = [one for one in names if date_in(one) == date_in(name)]
    remedy = f"Did you mean {' or '.join(alike)}?" if alike else f"It has {some_of(names)}."
    return InputError(f"there is no burst {name}", file=run.name, remedy=remedy)


def read_burst_names(table: "BoundTable") -> tuple[Names, Integers]:
    """The distinct names in order of first appearance, and each row's index among them."""
    column = table.require("frb")
    places: dict[str, int] = {}
    problems: dict[tuple[str, str], list[str]] = {}
    index, start = np.empty(len(table), np.int64), 0
    for block in table.column(column).text_blocks():
        cells, lengths = _runs(_PLAIN_PREFIX.sub("", block) if "FRB" in block else block)
        distinct = list(dict.fromkeys(cells))
        names = distinct
        if not _PLAIN_NAMES.fullmatch("\n".join([*distinct, ""])):
            names = [burst_name(cell) for cell in distinct]
            for name in names:
                if problem := _problem(name):
                    problems.setdefault(problem, []).append(name)
        place_of = {
            c: places.setdefault(n, len(places)) for c, n in zip(distinct, names, strict=True)
        }
        part = np.repeat(np.fromiter(map(place_of.__getitem__, cells), np.int64), lengths)
        index[start : start + len(part)] = part
        start += len(part)
    for problem, which in problems.items():
        table.refuse(np.isin(index, [places[name] for name in which]), column, *problem)
    return np.array(
        [name[:100] for name in places] if problems else list(places), dtype=np.str_
    ), index


def _runs(block: str) -> tuple[list[str], list[int] | int]:
    """The cells and how often each follows itself, as a burst's name does beside its galaxies."""
    first = block.split("\n", 64)[:-1]
    if 4 * len(set(first)) >= len(first):
        return block.split("\n"), 1
    runs = _RUN.findall(block + "\n")
    return [line[:-1] for _, line in runs], [len(run) // len(line) for run, line in runs]


def _problem(name: str) -> tuple[str, str] | None:
    if is_missing(name):
        return "is missing", "Give every row its burst's name."
    if name.lower().rstrip(":") in ("total", "totals", "sum", "mean", "average", "median"):
        return "is a summary, not a burst", "Remove the row."
    if len(name) > limits.NAME_LENGTH.most:
        return "is too long for a name", f"Use at most {limits.NAME_LENGTH.most} characters."
    if not name.isprintable():
        return "has a control character in it", "Type the name again."
    return None
