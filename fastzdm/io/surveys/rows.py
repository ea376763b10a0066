"""A survey's table, from its rows to the bursts that enter the likelihood."""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Names
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.survey import Bursts, Telescope
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.files.reading import Reading
from fastzdm.io.surveys import selection
from fastzdm.io.surveys.columns import optional, positions
from fastzdm.io.surveys.columns import quantities as q
from fastzdm.io.surveys.columns.bursts import read_bursts, require_columns, with_detections
from fastzdm.io.surveys.columns.redshifts import read_redshifts
from fastzdm.io.surveys.columns.repeats import one_row_a_name
from fastzdm.io.surveys.corrections import corrected, known_faults
from fastzdm.io.surveys.defaults import HARDLY_ANY, below_resolution, listed_thresholds
from fastzdm.io.surveys.keys import TELESCOPE_COLUMNS, SurveySettings
from fastzdm.io.tables.columns import InputTable
from fastzdm.physics.radio.detection import unsmeared_width


def read_rows(
    table: InputTable, settings: SurveySettings, model: Model | None, reading: Reading
) -> tuple[SurveySettings, InputTable, Bursts, Floats]:
    """The keys that the columns decide, the rows that are not excluded, what any survey knows of
    them, and their latitudes."""
    conditional = settings.likelihood == "conditional"
    require_columns(table, with_redshifts=conditional and len(table) > 0)
    table, names = one_row_a_name(table, settings.duplicates)
    known, listed = known_faults(table, settings.known_faults), set(names.tolist())
    # `where` may have left out a row that has a known fault.
    mended = [one for one in known.corrections if one.frb in listed]
    table = corrected(table, names, [*mended, *settings.corrections])
    faulty = {name: reason for name, reason in known.exclude.items() if name in listed}
    wanted = selection.wanted_rows(names, settings.exclude, faulty, str(settings.name), reading)
    decided = optional.switched_on(table, settings)
    settings = settings.model_copy(
        update=decided | {"known_faults": settings.known_faults and known}
    )
    table, names = table.take(wanted), names[wanted]
    z, z_error = read_redshifts(table, names, settings.z_error)
    if conditional:
        hosted = _with_redshifts(table, names, z)
        table, names, z, z_error = table.take(hosted), names[hosted], z[hosted], z_error[hosted]

    ra, dec, position_slips = positions.read_burst_positions(table, names)
    latitude, latitude_slips = positions.read_latitudes(table, names, ra, dec)
    reading.slips += position_slips + latitude_slips
    has_dm_ism = table.find(*q.DM_ISM) or table.find(*q.DM_EXCESS)
    by_direction = model is not None and model.halo == "yt20"
    if settings.min_latitude or by_direction or not has_dm_ism:
        for slip in position_slips:
            warn(slip)
    if by_direction or not (has_dm_ism or settings.dm_ism is not None):
        ra, dec = positions.filled_from_galactic(table, ra, dec, latitude)
    in_plane = np.abs(latitude) <= (settings.min_latitude or -1)
    bursts = read_bursts(table, names, (z, z_error), (ra, dec), settings.dm_ism, ~in_plane)
    if conditional:
        bursts = replace(bursts, found_by=table.text(*q.FOUND_BY, required=False))
    return settings, table, optional.with_switched_columns(table, bursts, settings), latitude


def _with_redshifts(table: InputTable, names: Names, z: Floats) -> Flags:
    hosted = ~np.isnan(z)
    if len(table) and not hosted.any():
        cause = "no burst has a redshift, and a conditional likelihood needs them"
        raise InputError(cause, file=table.source, remedy="Check the column, or drop `likelihood`.")
    if not hosted.all():
        count = f"{np.sum(~hosted):,} of {len(table):,} bursts left out, having no redshift"
        table.note(f"{count}: {some_of(names[~hosted], 200)}")
        warn(f"{table.source}: {count}: {some_of(names[~hosted], 4)}")
    return hosted


def as_detected(
    table: InputTable,
    bursts: Bursts,
    settings: SurveySettings,
    telescope: Telescope,
    has_threshold: bool,
) -> Bursts:
    """With what only a survey that has a telescope reads: S/N, width, B and thresholds."""
    bursts = with_detections(table, bursts, telescope.snr_threshold if has_threshold else None)
    if settings.thresholds == "own":
        table.require(*TELESCOPE_COLUMNS["fluence_threshold"][0])
        ratio = np.nan_to_num(listed_thresholds(table) / telescope.fluence_threshold, nan=1)
        table.note("each burst has its own fluence threshold, or the telescope's if it has none")
        bursts = replace(bursts, threshold_ratio=ratio)
    return bursts


def with_own_widths(
    table: InputTable,
    bursts: Bursts,
    telescope: Telescope,
    settings: SurveySettings,
    scattering: bool,
) -> Bursts:
    """Less the sampling and smearing, if they include those; and with scattering times."""
    if settings.widths_include_smearing:
        width, unresolved = unsmeared_width(telescope, bursts.dm, bursts.width)
        table.note("sampling and DM smearing are taken out of the widths")
        if unresolved.any():
            text = (
                f"{unresolved.sum():,} widths are no more than the sampling and smearing, and "
                f"count as a tenth of those: {some_of(bursts.name[unresolved], 4)}"
            )
            table.note(text)
            if below_resolution(telescope, bursts).sum() > HARDLY_ANY * np.sum(~np.isnan(width)):
                warn(f"{table.source}: {text}")
        bursts = replace(bursts, width=width)
    return optional.with_scattering(table, bursts) if scattering else bursts
