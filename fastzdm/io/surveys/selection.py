"""Which of a table's bursts and redshifts enter the likelihood, and corrected values."""

import tomllib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Names
from fastzdm.datatypes.run import Note
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import InputError, did_you_mean, some_of, warn
from fastzdm.io.files.public_data import manifest
from fastzdm.io.files.reading import Reading, public_surveys
from fastzdm.io.surveys.keys import Correction, KnownFaults, RedshiftCut, SurveySettings
from fastzdm.io.tables import findings
from fastzdm.io.tables.bound_table import Bound, BoundTable
from fastzdm.io.tables.burst_names import burst_name, read_burst_names
from fastzdm.io.tables.columns import InputTable, all_cells, gaps, text_column, with_column

_ALL = 10_000


def one_row_a_name(table: BoundTable, duplicates: str) -> tuple[BoundTable, Names]:
    """The table with the "first" or "last" row of each name, and the rows' names."""
    distinct, index = read_burst_names(table)
    if len(distinct) == len(table):
        return table, distinct
    order = np.arange(len(table))[:: -1 if duplicates == "last" else 1]
    chosen = order[np.unique(index[order], return_index=True)[1]]
    keep = np.isin(np.arange(len(table)), chosen)
    if duplicates == "refuse":
        cause = f"is a duplicate of the name in row {table.rows[chosen[index[np.argmin(keep)]]]}"
        advice = [table.advice("to keep the first (or last) row of each", duplicates="first")]
        table.refuse(~keep, table.find("frb"), cause, None, advice)
    table.note(f"kept the {duplicates} row of each name: {keep.sum():,} of {len(table):,}")
    return table.take(keep), distinct[index[keep]]


@cache
def _faults_by_checksum() -> dict[str, KnownFaults]:
    listed = tomllib.loads(Path(__file__).with_name("known_faults.toml").read_text("utf-8"))
    files = public_surveys()
    return {manifest()[files[name]].sha256: KnownFaults(**keys) for name, keys in listed.items()}


def known_faults(table: InputTable, choice: bool | KnownFaults) -> KnownFaults:
    """Those of this very file, wherever it is kept; or the ones that a stored fit mended."""
    if isinstance(choice, KnownFaults):
        return choice
    return (_faults_by_checksum() if choice else {}).get(table.checksum) or KnownFaults()


def corrected(table: BoundTable, names: Names, corrections: Sequence[Correction]) -> BoundTable:
    """The table with those cells rewritten, so that they are checked like any other."""
    for correction in corrections:
        burst, quantity = burst_name(str(correction.frb)), table.schema.called(correction.column)
        if quantity is None or quantity.name == "frb":
            known = [name for name, one in table.schema.quantities.items() if not one.sound]
            remedy = did_you_mean(correction.column, known[1:])
            cause = f"{correction.column!r} is not a quantity that can be corrected"
            raise InputError(cause, file=table.source, field="corrections", remedy=remedy)
        if burst not in names:
            hint = did_you_mean(burst, names[:10_000].tolist())
            remedy = hint if hint.startswith("Did") else "Remove its correction."
            cause = f"there is no burst {burst}"
            raise InputError(cause, file=table.source, field="corrections", remedy=remedy)
        name = table.find(quantity.name)
        cells = all_cells(table, name) if name else np.full(len(table), "", object)
        row = int(np.argmax(names == burst))
        before, value = cells[row].strip(), correction.value
        # A number is in the quantity's unit, whatever the column's.
        has_own_unit = quantity.unit in ("ms", "deg") and not isinstance(value, str)
        unit = quantity.unit if has_own_unit else ""
        cells[row] = " ".join(f"{value} {unit}".split())
        column = text_column(name or quantity.name, cells, table.unit(name) if name else "")
        bound = table.binding.get(quantity.name) or Bound(column.name, "layout")
        table = with_column(table, column).bound_to(quantity.name, bound)
        table.used.discard(column.name)
        table.note(
            f"corrected {quantity.name} of {burst} from {before or 'nothing'} to "
            f"{cells[row] or 'nothing'}: {correction.reason}",
            kind="change",
        )
    return table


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
    changes = []
    if isinstance(exclude, dict):
        reasons = zip(excluded, exclude.values(), strict=True)
        changes += [f"left out {name}: {reason}" for name, reason in reasons]
    elif excluded:
        changes.append(f"left out by name: {some_of(excluded, _ALL)}")
    changes += [f"left out {name}: {faulty[name]}" for name in faulty if name not in excluded]
    reading.notes += [Note(text, label, "change") for text in changes]
    if "DUMMY" in names:
        warn(f"{label}: the DUMMY row describes the telescope and is left out as a burst")
    return ~np.isin(names, [*excluded, *faulty, "DUMMY"])


def passing_cuts(
    table: BoundTable,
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
        text = f"left out, below the S/N threshold: {some_of(faint, _ALL)}"
        reading.notes.append(Note(text, label))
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
        reading.notes.append(Note(f"left out, {reason}: {names}", label))
        kept &= ~cut
    if (unplaced := np.isnan(bursts.dm_ism) & kept).any():
        warn(
            f"{table.source}: left out, having neither DM_ISM nor a position: "
            f"{some_of(bursts.name[unplaced])}. dm_ism in [[survey]] would keep them"
        )
        kept &= ~unplaced
    # A telescope that has been refused leaves every S/N without a threshold.
    is_measured = settings.likelihood == "full" and not findings.any_faults()
    if is_measured and (unknown := np.isnan(bursts.snr_ratio) & kept).any():
        warn(
            f"{table.source}: {unknown.sum():,} of {kept.sum():,} bursts have no S/N, and are "
            f"integrated over it: {some_of(bursts.name[unknown], 4)}"
        )
    return kept


def with_repeaters_joined(table: BoundTable, bursts: Bursts, kept: Flags) -> tuple[Bursts, Flags]:
    """A repeater is its first kept burst, by name. The others count in its NREP."""
    column = table.find("repeater_name")
    if column is None or not len(table):
        return bursts, kept
    table.check("repeater_name", np.zeros(0))
    named = np.array([burst_name(cell) for cell in all_cells(table, column)])
    source = np.where(gaps(table, column), bursts.name, named)
    rows = np.flatnonzero(kept)[np.argsort(bursts.name[kept])]
    _, first, group = np.unique(source[rows], return_index=True, return_inverse=True)
    if len(first) == len(rows):
        return bursts, kept
    repeats, z, z_error = bursts.repeats.copy(), bursts.z.copy(), bursts.z_error.copy()
    leaders, counts = rows[first], np.bincount(group)
    repeats[leaders] = np.maximum(repeats[leaders], counts)
    for row, leader in zip(rows, leaders[group], strict=True):
        if np.isnan(z[leader]):  # The host is often listed only with a later burst.
            z[leader], z_error[leader] = z[row], z_error[row]
    text = (
        f"{counts[counts > 1].sum():,} bursts are from {np.sum(counts > 1):,} repeaters, each of "
        f"which is listed once, as its first burst: {some_of(bursts.name[leaders[counts > 1]], 4)}"
    )
    table.note(text)
    warn(f"{table.source}: {text}")
    joined = replace(bursts, repeats=repeats, z=z, z_error=z_error)
    return joined, np.isin(np.arange(len(table)), leaders)


def _redshift_limit(bursts: Bursts, missing: Flags, settings: SurveySettings) -> float:
    """Secure redshifts are ignored where DM - DM_ISM exceeds this."""
    if isinstance(settings.redshifts, RedshiftCut):
        return settings.redshifts.max_dm
    if settings.redshifts in (None, "complete"):
        return float(np.min((bursts.dm - bursts.dm_ism)[missing], initial=np.inf))
    return -np.inf if settings.redshifts == "none" else np.inf


def with_redshift_cut(
    survey: Survey, settings: SurveySettings, missing: Flags, imaged: Flags, reading: Reading
) -> Survey:
    """Apply the cut, and warn if the redshifts that remain may be a biased subset."""
    bursts = survey.bursts
    limit = _redshift_limit(bursts, missing, settings)
    beyond = (bursts.dm - bursts.dm_ism > limit) & ~imaged
    secure = ~np.isnan(bursts.z) & ~imaged
    if (beyond & secure).any():
        where = f" where DM - DM_ISM > {limit:.1f}" if limit > -np.inf else ""
        names = some_of(bursts.name[beyond & secure], _ALL)
        reading.notes.append(Note(f"redshifts ignored{where}: {names}", survey.name))
    if settings.redshifts is None and (beyond & secure).any():
        warn(
            f"{survey.name}: {np.sum(beyond & secure):,} of {secure.sum():,} secure redshifts are "
            f"set aside, since they are incomplete beyond DM - DM_ISM = {limit:.0f} and near hosts "
            "are easier to find. Write Z = -2 where one is missing for another reason"
        )
    lacking = missing & ~imaged & (bursts.dm - bursts.dm_ism < limit)
    if (secure & ~beyond).any() and lacking.any():
        warn(
            f"{survey.name}: secure redshifts for only some bursts ({np.sum(secure & ~beyond)}), "
            f"and no image or cut accounts for {some_of(bursts.name[lacking], 3)}. Near hosts are "
            'easier to find, so this biases the fit: add images, or set redshifts = "complete"'
        )
    z, z_error = np.where(beyond, np.nan, bursts.z), np.where(beyond, 0.0, bursts.z_error)
    return replace(survey, bursts=replace(bursts, z=z, z_error=z_error))
