"""Columns that few tables have: hosts' probabilities, foregrounds, DM limits and scattering."""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.survey import Bursts
from fastzdm.errors import some_of, warn
from fastzdm.io.surveys.columns import quantities as q
from fastzdm.io.surveys.columns.measurements import limit_signs
from fastzdm.io.surveys.columns.widths import read_times
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.io.tables.columns import InputTable

_SWITCHES = {
    "use_p_association": q.P_ASSOCIATION,
    "use_dm_halo": q.DM_HALO,
    "use_dm_foreground": q.DM_FOREGROUND,
}


def switched_on(table: InputTable, settings: SurveySettings) -> dict[str, bool]:
    """A column that is there is used, unless the block says otherwise."""
    stated = {key: getattr(settings, key) for key in _SWITCHES}
    return {
        key: bool(table.find(*quantity) if stated[key] is None else stated[key])
        for key, quantity in _SWITCHES.items()
    }


def with_switched_columns(table: InputTable, bursts: Bursts, settings: SurveySettings) -> Bursts:
    """A host's probability, and a burst's own halo or foreground DM."""
    for key, quantity in _SWITCHES.items():
        if getattr(settings, key):
            table.require(*quantity)
    if settings.use_p_association:
        chance = _within(table, q.P_ASSOCIATION, None, 1, "Give a probability from 0 to 1.")
        if (lacking := np.isnan(chance) & ~np.isnan(bursts.z)).any():
            table.note(f"p_association is 1 for the {lacking.sum():,} hosts that have none")
        bursts = replace(bursts, p_association=np.nan_to_num(chance, nan=1))
    if settings.use_dm_halo:
        bursts = replace(bursts, dm_halo=_dm(table, q.DM_HALO))
    if settings.use_dm_foreground:
        bursts = replace(bursts, dm_foreground=np.nan_to_num(_dm(table, q.DM_FOREGROUND)))
    if settings.use_dm_halo or settings.use_dm_foreground:
        bursts = replace(bursts, foreground_error=np.nan_to_num(_dm(table, q.FOREGROUND_ERROR)))
    return bursts


def _dm(table: InputTable, quantity: tuple[str, ...]) -> Floats:
    return _within(table, quantity, q.DM_UNIT, 5000, "Give a DM, or leave it empty.")


def _within(
    table: InputTable, quantity: tuple[str, ...], unit: str | None, most: float, remedy: str
) -> Floats:
    """-1 is unknown, and a limit such as >0.99 is taken as it stands."""
    values = table.numbers(*quantity, unit=unit, required=False, possible=(0, most), limits=True)
    values[values == -1] = np.nan
    bad = (values < 0) | (values > most)
    table.refuse(bad, table.find(*quantity), f"is not within 0 to {most:g}", remedy)
    return values


def with_list_columns(table: InputTable, bursts: Bursts, max_dm: float | None) -> Bursts:
    """For a list: the highest DM that was searched, row by row."""
    most = table.numbers(*q.MAX_DM, unit=q.DM_UNIT, required=False)
    most = np.where(most > 0, most, max_dm or np.inf)
    remedy = "Correct one of them, or leave the burst out with `exclude`."
    table.refuse(
        bursts.dm > most, table.find(*q.DM), "is above MAX_DM, the highest searched", remedy
    )
    return replace(bursts, max_dm=most)


def with_scattering(table: InputTable, bursts: Bursts) -> Bursts:
    """A measured scattering time is part of the width, and so must be shorter."""
    if (name := table.find(*q.TAU)) is None:
        if len(table):
            line = table.paste({"TAU": next(iter(table.lookalikes(q.TAU)), "HEADING")})
            warn(f"{table.source}: scattering = true finds no column TAU here. To name it: {line}")
        return bursts
    tau, sign = read_times(table, q.TAU), limit_signs(table, q.TAU)
    remedy = "Give it at the survey's frequency, write it as an upper limit (<), or leave it out."
    table.refuse(sign > 0, name, "is a lower limit, which the model cannot use", remedy)
    cause = "is not below the width, which includes it"
    table.refuse((tau >= bursts.width) & (sign == 0), name, cause, remedy)
    if (widthless := np.isnan(bursts.width) & ~np.isnan(tau)).any():
        names = some_of(bursts.name[widthless], 4)
        warn(f"{table.source}: {name} is not used where there is no width: {names}")
    tau[widthless] = np.nan
    return replace(bursts, tau=tau, tau_is_limit=(sign < 0) & ~np.isnan(tau))
