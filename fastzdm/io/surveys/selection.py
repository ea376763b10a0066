"""Which of a table's bursts, and which of their redshifts, enter the likelihood."""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Names
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import InputError, did_you_mean, some_of, warn
from fastzdm.io.files.reading import Reading
from fastzdm.io.surveys.keys import RedshiftCut, SurveySettings
from fastzdm.io.tables.burst_names import burst_name
from fastzdm.io.tables.columns import InputTable

_ALL = 10_000


def wanted_rows(
    names: Names,
    exclude: list[str | int] | dict[str, str],
    faulty: dict[str, str],
    label: str,
    reading: Reading,
) -> Flags:
    """All but the bursts that the user or a known fault excludes, and a forecast's DUMMY row."""
    excluded = [burst_name(str(name)) for name in exclude]
    listed = set(names.tolist()) if excluded else set()
    for name in excluded:
        if name not in listed:
            hint = did_you_mean(name, names[:_ALL].tolist())
            raise InputError(
                f"{label} has no burst {name}",
                file=reading.file,
                field="exclude",
                remedy=hint if hint.startswith("Did") else "Remove it from the list.",
            )
    if isinstance(exclude, dict):
        reasons = zip(excluded, exclude.values(), strict=True)
        reading.notes += [f"{label}: left out {name}: {reason}" for name, reason in reasons]
    elif excluded:
        reading.notes.append(f"{label}: left out by name: {some_of(excluded, _ALL)}")
    reading.notes += [f"{label}: left out {n}: {faulty[n]}" for n in faulty if n not in excluded]
    if "DUMMY" in names:
        warn(f"{label}: the DUMMY row describes the telescope and is left out as a burst")
    return ~np.isin(names, [*excluded, *faulty, "DUMMY"])


def passing_cuts(
    table: InputTable,
    bursts: Bursts,
    latitude: Floats,
    settings: SurveySettings,
    label: str,
    reading: Reading,
) -> Flags:
    kept = ~(bursts.snr_ratio < 1)
    if not kept.all():
        faint = [
            f"{b} (row {r})" for b, r in zip(bursts.name[~kept], bursts.row[~kept], strict=True)
        ]
        warn(f"{table.source}: {len(faint)} left out, below the S/N threshold: {some_of(faint)}")
        reading.notes.append(f"{label}: left out, below the S/N threshold: {some_of(faint, _ALL)}")
    cuts = {}
    if settings.min_latitude:
        if (unknown := np.isnan(latitude) & kept).any():
            warn(
                f"{table.source}: kept despite min_latitude, having neither RA and Dec nor Gb: "
                + some_of(bursts.name[unknown])
            )
        cuts[f"|b| <= {settings.min_latitude:g} deg"] = np.abs(latitude) <= settings.min_latitude
    if settings.max_dm_ism:
        cuts[f"DM_ISM >= {settings.max_dm_ism:g}"] = bursts.dm_ism >= settings.max_dm_ism
    for reason, cut in cuts.items():
        names = some_of(bursts.name[cut & kept], _ALL) or "none"
        reading.notes.append(f"{label}: left out, {reason}: {names}")
        kept &= ~cut
    if (unplaced := np.isnan(bursts.dm_ism) & kept).any():
        warn(
            f"{table.source}: left out, having neither DM_ISM nor a position: "
            f"{some_of(bursts.name[unplaced])}. dm_ism in [[survey]] would keep them"
        )
        kept &= ~unplaced
    if settings.likelihood == "full" and (unknown := np.isnan(bursts.snr_ratio) & kept).any():
        warn(
            f"{table.source}: {unknown.sum():,} of {kept.sum():,} bursts have no S/N, and are "
            f"integrated over it: {some_of(bursts.name[unknown], 4)}"
        )
    return kept


def _redshift_limit(bursts: Bursts, gaps: Flags, settings: SurveySettings) -> float:
    """Secure redshifts are ignored where DM - DM_ISM exceeds this."""
    if isinstance(settings.redshifts, RedshiftCut):
        return settings.redshifts.max_dm
    if settings.redshifts in (None, "complete"):
        return float(np.min((bursts.dm - bursts.dm_ism)[gaps], initial=np.inf))
    return -np.inf if settings.redshifts == "none" else np.inf


def with_redshift_cut(
    survey: Survey, settings: SurveySettings, gaps: Flags, imaged: Flags, reading: Reading
) -> Survey:
    """Apply the cut, and warn if the redshifts that remain may be a biased subset."""
    bursts = survey.bursts
    limit = _redshift_limit(bursts, gaps, settings)
    beyond = (bursts.dm - bursts.dm_ism > limit) & ~imaged
    secure = ~np.isnan(bursts.z) & ~imaged
    if limit < np.inf:
        where = f" where DM - DM_ISM > {limit:.1f}" if limit > -np.inf else ""
        names = some_of(bursts.name[beyond & secure], _ALL) or "none"
        reading.notes.append(f"{survey.name}: redshifts ignored{where}: {names}")
    if settings.redshifts is None and (beyond & secure).any():
        warn(
            f"{survey.name}: {np.sum(beyond & secure):,} of {secure.sum():,} secure redshifts are "
            f"set aside, since they are incomplete beyond DM - DM_ISM = {limit:.0f} and near hosts "
            "are easier to find. Write Z = -2 where one is missing for another reason"
        )
    lacking = gaps & ~imaged & (bursts.dm - bursts.dm_ism < limit)
    if (secure & ~beyond).any() and lacking.any():
        warn(
            f"{survey.name}: secure redshifts for only some bursts ({np.sum(secure & ~beyond)}), "
            f"and no image or cut accounts for {some_of(bursts.name[lacking], 3)}. Near hosts are "
            'easier to find, so this biases the fit: add images, or set redshifts = "complete"'
        )
    z, z_error = np.where(beyond, np.nan, bursts.z), np.where(beyond, 0.0, bursts.z_error)
    return replace(survey, bursts=replace(bursts, z=z, z_error=z_error))
