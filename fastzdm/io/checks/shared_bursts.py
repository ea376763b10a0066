"""Bursts that two full surveys of one run both list, and that ln L would so count twice.

Each survey's rate and selection go with its own bursts, so only the user can say which keeps one.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from fastzdm.datatypes.arrays import Flags, Names
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import some_of, warn
from fastzdm.io.files.settings import inline_toml
from fastzdm.io.tables import findings
from fastzdm.io.tables.burst_names import SAME_DM, date_in, is_dated
from fastzdm.physics.optical.sky import offsets

# That two unrelated bursts agree in DM, at most.
_CHANCE = 0.02
# In arcsec. Survey files give some positions only to the size of a beam.
_SAME_PLACE = 2 * 3600.0
_MOST_LISTED = 30

Pair = tuple[int, int]
"""A row of each of two surveys."""


def refuse_shared_bursts(surveys: Sequence[Survey], imaged: Names, file: str) -> None:
    """A stored fit is only warned."""
    if len(surveys) < 2:
        return
    rows = {survey.name: _rows_by_date(survey.bursts) for survey in surveys}
    with findings.all_faults():
        for one, other in combinations(surveys, 2):
            pairs = [
                (a, b)
                for date in rows[one.name].keys() & rows[other.name].keys()
                for a in rows[one.name][date]
                for b in rows[other.name][date]
            ]
            for cause, remedy in _faults(one, other, sorted(pairs), imaged) if pairs else ():
                findings.report(
                    findings.Finding("mistake", cause, file, remedy=remedy, check="shared_bursts")
                )


def _rows_by_date(bursts: Bursts) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(bursts.name.tolist()):
        rows.setdefault(date_in(name), []).append(row)
    return rows


def _faults(
    one: Survey, other: Survey, pairs: list[Pair], imaged: Names
) -> Iterator[tuple[str, str]]:
    a, b = (
        s.bursts.take(np.array(r)) for s, r in zip((one, other), np.transpose(pairs), strict=True)
    )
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
    dated = np.array([is_dated(name) for name in a.name.tolist()])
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
        ]
    )
    placed = np.where(two_letters, apart < _SAME_PLACE, ~(apart > _SAME_PLACE))
    return (same_name & (dated | same_dm)) | (dated & same_dm & placed)


def _exclusion(names: Names) -> str:
    listed = list(dict.fromkeys(names.tolist()))
    if len(listed) > _MOST_LISTED:
        return f"`exclude` with all {len(listed):,} of them"
    return f"exclude = {inline_toml(listed)}"
