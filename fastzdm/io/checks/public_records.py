"""A run's named bursts against the FRB package's records, where those are at hand."""

import math

import numpy as np

from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import some_of
from fastzdm.io.files import public_data
from fastzdm.io.tables.burst_names import date_in, looks_alike
from fastzdm.io.tables.frb_package import FILES, Record, read_records
from fastzdm.physics.optical.sky import offsets

# Papers differ by this much in DM, in a rounded redshift, and in a position at discovery.
_DM, _REDSHIFT, _DEGREES = 5.0, 0.006, 0.5
_SECURE = 0.9


def public_records() -> list[Record] | None:
    """None if the files are not here: `check` downloads nothing for this."""
    return read_records() if all(map(public_data.find, FILES)) else None


def cross_check(run: Run) -> tuple[str, list[str]]:
    """A line on what was compared, and the disagreements."""
    named = any(name[:6].isdecimal() for s in run.surveys for name in s.bursts.name.tolist())
    if (records := public_records() if named else []) is None:
        return "`fastzdm data` fetches the FRB package's records, to compare these bursts with", []
    by_date: dict[str, list[Record]] = {}
    for record in records:
        by_date.setdefault(date_in(record.name), []).append(record)
    imaged = {name for images in run.images for name in images.frb.tolist()}
    count = 0
    slips: list[str] = []
    for survey in run.surveys if records else ():
        pairs = _matched(survey.bursts, by_date)
        count, slips = count + len(pairs), slips + _disagreements(survey, pairs, imaged)
    return f"{count:,} bursts were compared with the FRB package's records" if count else "", slips


def _matched(bursts: Bursts, by_date: dict[str, list[Record]]) -> dict[int, Record]:
    pairs = {}
    for row, (name, dm) in enumerate(zip(bursts.name.tolist(), bursts.dm.tolist(), strict=True)):
        alike = [r for r in by_date.get(date_in(name), ()) if looks_alike(name, dm, r.name, r.dm)]
        if alike:
            pairs[row] = min(alike, key=lambda record: record.name != name)
    return pairs


def _disagreements(survey: Survey, pairs: dict[int, Record], imaged: set[str]) -> list[str]:
    bursts = survey.bursts
    kinds: dict[str, list[str]] = {"DM": [], "redshift": [], "position": []}
    doubtful, misplaced = [], {}
    for row, record in pairs.items():
        name, dm, z = bursts.name[row], bursts.dm[row], bursts.z[row]
        if abs(dm - record.dm) > _DM:
            kinds["DM"].append(f"{name} has {dm:g} for {record.dm:g}")
        if abs(z - record.z) > min(_REDSHIFT, 0.1 * record.z) + 3 * bursts.z_error[row]:
            kinds["redshift"].append(f"{name} has {z:g} for {record.z:g}")
            misplaced[record.z] = name
        apart = np.hypot(*offsets(record.ra, record.dec, bursts.ra[row], bursts.dec[row])) / 3600
        if apart > _DEGREES:
            kinds["position"].append(f"{name} is {apart:.1f} deg away")
        secure = not np.isnan(z) and bursts.p_association[row] == 1 and name not in imaged
        if secure and record.p_host < _SECURE:
            doubtful.append(f"{name} ({record.p_host:.2f})")
    # A redshift that went to the wrong row shows even where the package has none for that burst.
    for row, record in pairs.items():
        if math.isnan(record.z) and (owner := misplaced.get(bursts.z[row])):
            kinds["redshift"].append(
                f"{bursts.name[row]} has {bursts.z[row]:g}, which is {owner}'s"
            )
    slips = [
        f"{survey.name}: the {kind} disagrees with the FRB package's: "
        f"{some_of(found, 6 if kind == 'position' else 30)}. `corrections` can mend a value"
        for kind, found in kinds.items()
        if found
    ]
    if doubtful:
        slips.append(
            f"{survey.name}: these hosts count as secure, but the FRB package gives them a lower "
            f"probability: {some_of(doubtful, 30)}. Give that as their p_association, or "
            "free p_wrong"
        )
    return slips
