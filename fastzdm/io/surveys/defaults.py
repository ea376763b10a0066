"""What a survey takes where its block is silent, and what only its user can say."""

import shlex
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fastzdm.datatypes.arrays import Names
from fastzdm.datatypes.survey import Bursts, Telescope
from fastzdm.errors import some_of, warn
from fastzdm.io.files.settings import inline_toml
from fastzdm.io.surveys.detections import (
    HARDLY_ANY,
    below_resolution,
    listed_thresholds,
    measured_scattering,
)
from fastzdm.io.surveys.keys import NO_TELESCOPE
from fastzdm.io.surveys.telescopes import built_in_telescopes, excludes_smearing
from fastzdm.io.tables import findings
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.notation.units import name_key
from fastzdm.physics.radio.detection import unsmeared_width

# The public survey that stands for each name in a column of telescopes.
_USUAL_NAMES = {
    "zdm:CRAFT_ICS_1300": ("ASKAP", "CRAFT", "ASKAP/CRAFT", "ASKAP-ICS"),
    "zdm:DSA": ("DSA", "DSA-110"),
    "zdm:CHIME_decbin_3_of_6": ("CHIME", "CHIME/FRB", "CHIME-KKO", "KKO"),
    "zdm:MeerTRAPcoherent": ("MeerKAT", "MeerTRAP"),
    "zdm:parkes_mb_class_I_and_II": ("Parkes", "Murriyang"),
    "zdm:FAST": ("FAST",),
}
_FEWEST_WIDTHS = 4
_LIKE_THRESHOLDS = 1.5

Answer = tuple[str, str, str]
"""What it means, its line in [[survey]], and its flag of `fastzdm init`."""
QUESTION = "question"
"""The check of a finding that only the user can answer."""


def question_text(question: str, answers: list[tuple[str, str]], as_flags: bool = False) -> str:
    """Each answer is what it means, and what to write."""
    width = min(max(len(text) for _, text in answers), 40)
    lines = [f"{question} Add one of these{'' if as_flags else ' to its [[survey]]'}:"]
    return "\n".join([*lines, *(f"    {text:<{width}}  # {meaning}" for meaning, text in answers)])


def _ask(table: BoundTable, question: str, answers: list[Answer]) -> None:
    as_flags = findings.wants_flags()
    written = [(meaning, flag if as_flags else line) for meaning, line, flag in answers]
    text = question_text(question, written, as_flags)
    check = f"{QUESTION} {answers[0][2].split()[0]}"
    findings.report(findings.Finding("error", text, table.source, check=check))


def telescopes_of_list(
    table: BoundTable, found_by: Names, stated: Mapping[str, Any]
) -> dict[str, Any]:
    """The telescope for each name in the column, in order. A few rows may go without one."""
    known: dict[str, Any] = {name_key(n): n for n in (*built_in_telescopes(), NO_TELESCOPE)}
    known |= {name_key(n): s for s, names in _USUAL_NAMES.items() for n in names}
    known |= {name_key(name): telescope for name, telescope in stated.items()}
    names = list(dict.fromkeys(found_by.tolist())) or [""]
    chosen = {n: known.get(name_key(n), n if n.startswith("zdm:") else None) for n in names}
    unknown = [name for name, telescope in chosen.items() if telescope is None]
    lacking = int(np.isin(found_by, unknown).sum())
    # k of N bursts without their selection bias a fit by about 0.13 k / sqrt(N) of its error.
    if lacking > min(len(found_by) / 5, 2 * np.sqrt(len(found_by))):
        _ask_for_telescopes(table, unknown, stated)
    elif lacking:
        warn(
            f"{table.source}: {lacking:,} bursts are fitted without a telescope's selection, since "
            f"none is known for {some_of(map(repr, unknown))}"
        )
    return {name: telescope or NO_TELESCOPE for name, telescope in chosen.items()}


def _ask_for_telescopes(table: BoundTable, unknown: list[str], stated: Mapping[str, Any]) -> None:
    why = "Searches lose bursts of high DM, which biases a fit that ignores them."
    answers = [
        (
            "one found them all: craco, craft-ics, chime, a survey file, "
            "or see `fastzdm data --surveys`",
            'telescope = "zdm:DSA"',
            "--telescope zdm:DSA",
        ),
        ("ignore the selection", f'telescope = "{NO_TELESCOPE}"', f"--telescope {NO_TELESCOPE}"),
    ]
    if unknown == [""]:
        line = f"columns = {inline_toml({**table.stated, 'found_by': 'HEADING'})}"
        column = ("this column names each row's", line, "--telescope-column HEADING")
        _ask(table, f"which telescope found these bursts? {why}", [answers[0], column, answers[1]])
        return
    each = (
        f"a telescope for each name; {NO_TELESCOPE} ignores its selection",
        f"telescopes = {inline_toml({**stated, **dict.fromkeys(unknown, NO_TELESCOPE)})}",
        " ".join(f"--telescope {shlex.quote(f'{name}={NO_TELESCOPE}')}" for name in unknown),
    )
    question = f"which telescopes are {some_of(map(repr, unknown))} in {table.find('found_by')}?"
    _ask(table, f"{question} {why}", [each, *answers])


def ask_about_repeats(table: BoundTable, bursts: Bursts) -> None:
    if len(names := bursts.name[bursts.repeats > 1]):
        answers = [
            ("fit each source's number of bursts", "repeaters = true", "--repeaters"),
            ("take each source as one burst", "repeaters = false", "--no-repeaters"),
        ]
        question = (
            f"it has repeating sources ({some_of(names, 3)}). Taking them as single bursts "
            "biases gamma, and fitting the repeats needs each source's time on sky."
        )
        _ask(table, question, answers)


def threshold_for_counts(table: BoundTable) -> dict[str, float]:
    """The one threshold that gives the same Euclidean count as the bursts' own."""
    listed = listed_thresholds(table)
    known = listed[~np.isnan(listed)]
    return {"fluence_threshold": float(np.mean(known**1.5) ** (2 / 3))} if len(known) else {}


def ask_about_thresholds(table: BoundTable) -> None:
    listed = listed_thresholds(table)
    low, high = np.fmin.reduce(listed, initial=np.inf), np.fmax.reduce(listed, initial=0)
    if high > _LIKE_THRESHOLDS * low:
        answers = [
            ("each row's own", 'thresholds = "own"', "--thresholds own"),
            ("the telescope's, else their mean", 'thresholds = "shared"', "--thresholds shared"),
        ]
        question = (
            f"the fluence thresholds run from {low:g} to {high:g} Jy ms, and one value for all "
            "would bias gamma. To state one, give the telescope's fluence_threshold."
        )
        _ask(table, question, answers)


def widths_include_smearing(
    found: Iterable[tuple[BoundTable, Bursts, Telescope]], scattering: bool
) -> bool:
    """Widths that include the sampling and smearing can hardly lie below them."""
    measured = too_narrow = 0
    for table, bursts, telescope in found:
        own = unsmeared_width(telescope, bursts.dm, bursts.width)[0]
        if not table.find("WIDTH") or excludes_smearing(table):
            return False
        # A scattering time is part of the burst's own width.
        if scattering and np.any(measured_scattering(table) >= own):
            return False
        measured += np.sum(~np.isnan(bursts.width))
        too_narrow += below_resolution(telescope, bursts).sum()
    return bool(measured >= _FEWEST_WIDTHS and too_narrow <= HARDLY_ANY * measured)
