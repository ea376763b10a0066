"""Gathering a telescope's keys: the run file's, over a named telescope's or else the table's."""

from collections.abc import Mapping
from typing import Any

from fastzdm.errors import InputError, did_you_mean, warn
from fastzdm.io.bursts import COLUMNS_AND_ALIASES
from fastzdm.io.columns import InputTable
from fastzdm.io.reading import Reading, public_name
from fastzdm.io.settings import checked
from fastzdm.io.survey_headers import column_means, read_header
from fastzdm.io.survey_settings import TELESCOPE_COLUMNS, ZDM_TELESCOPE_KEYS, TelescopeSettings
from fastzdm.io.tables import read_table
from fastzdm.io.telescopes import Description, built_in_telescopes

# Each key has no effect beside any of its rivals.
_RIVALS = {
    "diameter": ("beam",),
    "beams": ("beam",),
    "max_dm": ("dm_mask",),
    "max_delay_samples": ("dm_mask", "max_dm"),
}


def read_burst_table(source: object, name: str, reading: Reading) -> InputTable:
    table = read_table(reading.resolve(source), COLUMNS_AND_ALIASES, f"the table of {name}")
    if public_name(source):
        table.source = str(source)
    return table


def describe_telescope(
    table: InputTable, header: dict[str, Any], stated: object, reading: Reading, where: str
) -> Description:
    written = stated if isinstance(stated, Mapping) else {"like": stated}
    keys = {ZDM_TELESCOPE_KEYS.get(key, key): value for key, value in written.items()}
    if len(keys) < len(written):
        raise InputError("a key is given under two names", file=reading.file, field=where)
    like = checked(TelescopeSettings, keys, reading.file, f"{where} telescope").like
    keys = {key: value for key, value in keys.items() if key != "like" and value is not None}
    if "snr_threshold" in keys and (own := table.find(*TELESCOPE_COLUMNS["snr_threshold"][0])):
        warn(f"{table.source}: snr_threshold holds only for rows whose {own} is empty")

    description = Description(table.source)
    if isinstance(like, str) and like in built_in_telescopes():
        description.update(built_in_telescopes()[like], reading.folder)
    else:
        if like is not None:
            refuse_unknown_name(like, reading.file)
            table = read_burst_table(like, "the telescope", reading)
            header, description.checksums["telescope"] = read_header(table)[0], table.checksum
        description.update(column_means(table, header | keys) | header, table.folder)
    description.update(keys, reading.folder)
    _settle_rivals(description.keys, keys, f"{reading.file}, {where}")
    return description


def _settle_rivals(keys: dict[str, Any], stated: dict[str, Any], where: str) -> None:
    """A stated key outranks an inherited rival. `beams` alone does not describe a beam."""
    for key in sorted(stated.keys() & _RIVALS, key=list(_RIVALS).index):
        for rival in _RIVALS[key]:
            if rival not in stated and key != "beams":
                keys.pop(rival, None)
            elif rival in keys and str(keys[rival]).lower() != "gaussian":
                warn(f"{where}: {key} is ignored beside {rival}")


def refuse_unknown_name(telescope: object, file: str | None) -> None:
    """A bare word is meant for a built-in telescope, not for a file."""
    if isinstance(telescope, str) and not any(mark in telescope for mark in ":./\\"):
        raise InputError(
            f"unknown telescope {telescope!r}",
            file=file,
            field="telescope",
            remedy=did_you_mean(telescope, built_in_telescopes())
            + ' A survey file or "zdm:NAME" also names one.',
        )
