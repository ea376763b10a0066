"""Bursts that two surveys of one run both list, and that ln L would so count twice.

A list can give one up. A full survey's rate and selection go with its own bursts, so between two of
those only the user can say which keeps it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from fastzdm.datatypes.arrays import Flags, Names
from fastzdm.datatypes.run import Note
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import some_of, warn
from fastzdm.io.files.reading import Reading
from fastzdm.io.files.settings import inline_toml
from fastzdm.io.surveys.reader import SurveyBlock
from fastzdm.io.tables import findings
from fastzdm.io.tables.burst_names import SAME_DM, date_in, is_dated, looks_alike
from fastzdm.physics.optical.sky import offsets

# That two unrelated bursts agree in DM, at most.
_CHANCE = 0.02
# In arcsec. Survey files give some positions only to the size of a beam.
_SAME_PLACE = 2 * 3600.0
_MOST_LISTED = 30

Rows = dict[str, dict[str, list[int]]]
"""By survey, and then by the date in a burst's name."""


def counted_once(blocks: list[SurveyBlock], reading: Reading) -> list[SurveyBlock]:
    """A conditional survey gives up a burst that a full one, or an earlier list, has too."""
    if len(blocks) == 1 or all(block.survey.likelihood == "full" for block in blocks):
        return blocks
    kept: dict[str, SurveyBlock] = {}
    rows = _rows_by_date([block.survey for block in blocks])
    for block in sorted(blocks, key=lambda block: block.survey.likelihood != "full"):
        if block.survey.likelihood != "full":
            block = _without_known(block, [one.survey for one in kept.values()], rows, reading)
            rows |= _rows_by_date([block.survey])
        kept[block.survey.name] = block
    return [kept[block.survey.name] for block in blocks]


def _without_known(
    block: SurveyBlock, others: list[Survey], rows: Rows, reading: Reading
) -> SurveyBlock:
    """Where a burst only looks like another's, the run is refused. A stored fit did without it."""
    survey, owners, doubtful = block.survey, {}, []
    for other in others:
        a, b = _paired(survey, other, rows)
        pairs = zip(a.name.tolist(), a.dm, b.name.tolist(), b.dm, _are_same(a, b), strict=True)
        for name, dm, twin, twin_dm, is_same in pairs:
            if looks_alike(name, dm, twin, twin_dm):
                owners[name] = f"in {other.name}" + f" as {twin}" * (twin != name)
                doubtful += [f"{name} (DM {dm:g}, and {twin_dm:g} {owners[name]})"] * (not is_same)
    if doubtful:
        cause = f"{survey.name} has bursts that may be another survey's: {some_of(doubtful, 4)}"
        remedy = "If they are, `exclude` them here. If not, end their names here with, say, -b."
        _refuse(cause, remedy, reading.file)
    elsewhere = {n: f"{n} ({owners[n]})" for n in survey.bursts.name.tolist() if n in owners}
    if not elsewhere:
        return block
    text = f"{len(elsewhere):,} left out, being counted in another survey: "
    reading.notes.append(Note(text + some_of(elsewhere.values(), 200), survey.name))
    warn(f"{survey.name}: {text}{some_of(elsewhere.values(), 4)}")
    own = ~np.isin(survey.bursts.name, list(elsewhere))
    survey = replace(
        survey,
        bursts=survey.bursts.take(own),
        count=int(own.sum()),
        left_out=(*survey.left_out, *elsewhere),
    )
    return replace(block, survey=survey, redshift_gaps=block.redshift_gaps[own])


def refuse_shared_bursts(surveys: Sequence[Survey], imaged: Names, file: str) -> None:
    """A stored fit is only warned."""
    if len(surveys) < 2:
        return
    rows = _rows_by_date(surveys)
    with findings.all_faults():
        for one, other in combinations(surveys, 2):
            for cause, remedy in _faults(one, other, rows, imaged):
                _refuse(cause, remedy, file)


def _refuse(cause: str, remedy: str, file: str) -> None:
    findings.report(findings.Finding("mistake", cause, file, remedy=remedy, check="shared_bursts"))


def _rows_by_date(surveys: Sequence[Survey]) -> Rows:
    rows: Rows = {survey.name: {} for survey in surveys}
    for survey in surveys:
        for row, name in enumerate(survey.bursts.name.tolist()):
            rows[survey.name].setdefault(date_in(name), []).append(row)
    return rows


def _paired(one: Survey, other: Survey, rows: Rows) -> tuple[Bursts, Bursts]:
    """The two surveys' bursts that share a name or a date, side by side."""
    ours, theirs = rows[one.name], rows[other.name]
    pairs = (pair for date in ours.keys() & theirs for pair in product(ours[date], theirs[date]))
    first, second = np.array(sorted(pairs), np.int64).reshape(-1, 2).T
    return one.bursts.take(first), other.bursts.take(second)


def _faults(one: Survey, other: Survey, rows: Rows, imaged: Names) -> Iterator[tuple[str, str]]:
    a, b = _paired(one, other, rows)
    same, both = _are_same(a, b), f"both {one.name} and {other.name}"
    if same.any():
        each = zip(a.name[same], b.name[same], a.dm[same], b.dm[same], strict=True)
        named = (f"{x if x == y else f'{x} = {y}'} (DM {p:g} and {q:g})" for x, y, p, q in each)
        lines = (
            f"\n  to keep {'it' if same.sum() == 1 else 'them'} in {keeper.name}, add to the "
            f"[[survey]] of {loser.name}: {_exclusion(names)}"
            for keeper, loser, names in ((one, other, b.name[same]), (other, one, a.name[same]))
        )
        yield (
            f"listed in {both}, and so counted twice: {some_of(named, 4)}",
            f"Which survey found {'it' if same.sum() == 1 else 'them'}? Different bursts need "
            f"different names; otherwise,{''.join(lines)}",
        )
    namesakes = a.name[(a.name == b.name) & ~same]
    if len(with_image := np.intersect1d(namesakes, imaged)):
        yield (
            f"{both} have a burst named {some_of(with_image, 4)}, and one image would serve both",
            "Give different bursts different names.",
        )
    elif len(namesakes):
        warn(
            f"{both} use the names {some_of(namesakes, 4)}. Their DMs do not match, so they are "
            "taken as different bursts. If one is listed twice, leave it out with `exclude`"
        )


def _are_same(a: Bursts, b: Bursts) -> Flags:
    """For pairs of one name, or of one date."""
    same_name, same_dm = a.name == b.name, np.abs(a.dm - b.dm) < SAME_DM
    dated = np.array([is_dated(name) for name in a.name.tolist()], bool)
    # Tables that number their rows share names, and by chance a few DMs.
    labels = same_name & ~dated
    expected = _CHANCE * labels.sum()
    if labels.any() and np.sum(labels & same_dm) <= expected + 3 * math.sqrt(expected):
        same_name = same_name & dated
    apart = np.hypot(*offsets(a.ra, a.dec, b.ra, b.dec))
    # Catalogues differ in a name's century and letter, but two letters may be two bursts of a day.
    two_letters = np.array(
        [
            x[-1].isalpha() and y[-1].isalpha() and x[-1] != y[-1]
            for x, y in zip(a.name, b.name, strict=True)
        ],
        bool,
    )
    placed = np.where(two_letters, apart < _SAME_PLACE, ~(apart > _SAME_PLACE))
    return (same_name & (dated | same_dm)) | (dated & same_dm & placed)


def _exclusion(names: Names) -> str:
    listed = list(dict.fromkeys(names.tolist()))
    if len(listed) > _MOST_LISTED:
        return f"`exclude` with all {len(listed):,} of them"
    return f"exclude = {inline_toml(listed)}"
