"""What a telescope measured of each burst: S/N, width, scattering, B and repeats."""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.survey import Bursts, Telescope
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.io.tables import findings
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.physics.radio.detection import unsmeared_width

# Of the widths in zdm's surveys, at most 4% lie below the sampling and smearing where they include
# those, and at least 33% where they do not.
HARDLY_ANY = 0.1


def as_detected(
    table: BoundTable,
    bursts: Bursts,
    settings: SurveySettings,
    telescope: Telescope,
    has_threshold: bool,
) -> Bursts:
    """Every row, those below the S/N threshold too."""
    bursts = replace(
        bursts,
        beam=table.values("B"),
        snr_ratio=_snr_ratio(table, telescope.snr_threshold if has_threshold else None),
        width=_widths(table),
        repeats=read_repeats(table),
    )
    if settings.thresholds == "own":
        table.require("THRESH")
        ratio = np.nan_to_num(listed_thresholds(table) / telescope.fluence_threshold, nan=1)
        table.note("each burst has its own fluence threshold, or the telescope's if it has none")
        bursts = replace(bursts, threshold_ratio=ratio)
    return bursts


def listed_thresholds(table: BoundTable) -> Floats:
    """Each row's fluence threshold in Jy ms; NaN where it has none."""
    values = table.values("THRESH")
    return np.where(values > 0, values, np.nan)


def _snr_ratio(table: BoundTable, stated: float | None) -> Floats:
    snr, threshold = table.values("SNR"), table.values("SNRTHRESH")
    if (missing := np.isnan(threshold) & ~np.isnan(snr)).any():
        if stated is None:
            raise InputError(
                "the S/N threshold (SNRTHRESH) is not given",
                file=table.source,
                remedy="Add that column, or set snr_threshold under [survey.telescope].",
            )
        if table.find("SNRTHRESH"):
            warn(f"{table.source}: S/N threshold {stated:.4g} taken for {table.bursts(missing)}")
        threshold[missing] = stated
    return snr / threshold


def read_repeats(table: BoundTable) -> Integers:
    counts = table.values("NREP")
    bad = (counts < 1) | (counts % 1 != 0) | (counts > limits.REPEATS.most)
    remedy = f"Give the number of bursts seen from the source, 1 to {limits.REPEATS.most:,}."
    table.refuse(bad, table.find("NREP"), "is not a count", remedy)
    return np.where(bad, 1, counts).astype(np.int64)


def _widths(table: BoundTable) -> Floats:
    """In ms, as listed or from the intrinsic width and the scattering time; NaN where unknown."""
    if "WCODE" in table.names and np.any(np.abs(table.numbers("WCODE", required=False) - 1) > 0):
        warn(f"{table.source}: WCODE is ignored: widths include scattering and not DM smearing")
    if table.find("WIDTH") or not table.find("intrinsic_width"):
        return table.values("WIDTH")
    intrinsic = table.values("intrinsic_width")
    # Where scattering was not found, the fitted width is the whole width.
    tau = np.nan_to_num(measured_scattering(table))
    # A limit below the scattering time changes the width by less than a half.
    if (unresolved := (table.limit_signs("intrinsic_width") != 0) & (intrinsic > tau)).any():
        bursts = table.bursts(unresolved, 4)
        warn(f"{table.source}: the width is only a limit, and counts as unknown, for {bursts}")
    table.note("WIDTH is intrinsic_width and TAU in quadrature; a TAU that is a limit counts as 0")
    return np.where(unresolved, np.nan, np.hypot(intrinsic, tau))


def measured_scattering(table: BoundTable) -> Floats:
    """In ms; NaN where it is unknown, or only a limit."""
    return np.where(table.limit_signs("TAU") == 0, table.values("TAU"), np.nan)


def below_resolution(telescope: Telescope, bursts: Bursts) -> Flags:
    """Widths clearly below the sampling and smearing. An unresolved burst lies near them."""
    return unsmeared_width(telescope, bursts.dm, bursts.width / 0.9)[1]


def with_own_widths(
    table: BoundTable,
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
    return _with_scattering(table, bursts) if scattering else bursts


def _with_scattering(table: BoundTable, bursts: Bursts) -> Bursts:
    """A measured scattering time is part of the width, and so must be shorter."""
    if (name := table.find("TAU")) is None:
        if len(table):
            advice = [table.advice(f"if it is {n}", {"TAU": n}) for n in table.offers("TAU")[:2]]
            cause = "scattering = true finds no column TAU here"
            findings.report(table.finding("warning", "no TAU", cause, ["TAU"], advice=advice))
        return bursts
    tau, sign = table.values("TAU"), table.limit_signs("TAU")
    if name in table.layout.zero_is_limit:
        unscattered = (table.sample(name, None) == 0) & ~np.isnan(bursts.width)
        tau[unscattered], sign[unscattered] = bursts.width[unscattered], -1
    remedy = "Give it at the survey's frequency, write it as an upper limit (<), or leave it out."
    table.refuse(sign > 0, name, "is a lower limit, which the model cannot use", remedy)
    cause = "is not below the width, which includes it"
    table.refuse((tau >= bursts.width) & (sign == 0), name, cause, remedy)
    if (widthless := np.isnan(bursts.width) & ~np.isnan(tau)).any():
        names = some_of(bursts.name[widthless], 4)
        warn(f"{table.source}: {name} is not used where there is no width: {names}")
    tau[widthless] = np.nan
    return replace(bursts, tau=tau, tau_is_limit=(sign < 0) & ~np.isnan(tau))


def with_dm_limits(table: BoundTable, bursts: Bursts, max_dm: float | None) -> Bursts:
    """For a list: the highest DM that was searched, row by row."""
    most = table.values("MAX_DM")
    most[np.isnan(most)] = max_dm or np.inf
    remedy = "Correct one of them, or leave the burst out with `exclude`."
    cause = "is above MAX_DM, the highest searched"
    table.refuse(bursts.dm > most, table.find("DM"), cause, remedy)
    return replace(bursts, max_dm=most)
