"""zdm's survey headers: JSON in an ECSV file's meta, or the KEY VALUE lines of a .dat file."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastzdm.errors import InputError, did_you_mean, warn
from fastzdm.io.files.settings import checked
from fastzdm.io.surveys.keys import (
    TELESCOPE_COLUMNS,
    ZDM_SURVEY_KEYS,
    ZDM_TELESCOPE_KEYS,
    SurveySettings,
    TelescopeSettings,
)
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.notation.cells import CellError, parse_number

_TRANSLATED = ("BMETHOD", "DRIFT_SCAN", "MAX_LOC_DMEG", "NORM_REPS", "NORM_SINGLES")
_HONOURED = (*ZDM_TELESCOPE_KEYS, *ZDM_SURVEY_KEYS, *_TRANSLATED)
_IGNORED = {
    "NFRB": "every row is read",
    "WIDTH": "a burst without a width is integrated over the model's widths",
    "WMETHOD": "[model] chooses the distribution of widths",
    "WCODE": "widths are taken to include scattering and not DM smearing",
    "WDATA": "widths include scattering, and DM smearing only with widths_include_smearing",
    "Z_FRACTION": "images or a cut account for missing redshifts",
}


def idle_header_keys(table: InputTable) -> list[str]:
    """Keys that change nothing, here or (but for NBINS, which coarsens its beam) in zdm."""
    header = {key.strip().upper(): value for key, value in _entries(table)}
    measured = header.get("BEAM") and header.get("BMETHOD") != 0
    idle = ["NBINS", *(["DIAM", "NBEAMS"] if measured else [])]
    idle += ["MAX_DM", "MAX_IDT"] if header.get("DMMASK") else []
    return [key for key in idle if key in header]


def excludes_smearing(table: InputTable) -> bool:
    """Whether the header says that the widths are the bursts' own."""
    return any(key.upper() in ("WDATA", "WCODE") and value == 1 for key, value in _entries(table))


def read_header(table: InputTable) -> tuple[dict[str, Any], dict[str, Any]]:
    """Telescope keys and survey keys, under their run-file names."""
    header = _header(table)
    telescope = {ours: header[key] for key, ours in ZDM_TELESCOPE_KEYS.items() if key in header}
    survey = {ours: header[key] for key, ours in ZDM_SURVEY_KEYS.items() if key in header}
    code = {key: _number(header, key, table.source) for key in _TRANSLATED if key in header}
    for key, allowed in (("BMETHOD", (0, 1, 2, 3, 4)), ("DRIFT_SCAN", (1, 2))):
        if key in code and code[key] not in allowed:
            raise InputError(f"should be one of {allowed}", file=table.source, field=key)
    if code.get("BMETHOD") == 0:
        telescope["beam"] = "gaussian"
    if "DRIFT_SCAN" in code:
        telescope["drift_scan"] = code["DRIFT_SCAN"] == 2
    if "NORM_REPS" in code and "NORM_SINGLES" in code and not survey.get("count"):
        survey["count"] = code["NORM_REPS"] + code["NORM_SINGLES"]
    if (cut := code.get("MAX_LOC_DMEG", -1)) >= 0:
        survey["redshifts"] = {"max_dm": cut} if cut else "complete"
    for kind, block, names in (
        (TelescopeSettings, telescope, ZDM_TELESCOPE_KEYS),
        (SurveySettings, survey, ZDM_SURVEY_KEYS),
    ):
        theirs = {ours: key for key, ours in names.items()}
        for key, value in block.items():
            checked(kind, {key: value}, table.source, f"header key {theirs.get(key)} for")
    return telescope, survey


def column_means(table: InputTable, known: Mapping[str, Any]) -> dict[str, float]:
    """Telescope keys that only the columns give. Every row counts, whatever is cut later."""
    means = {}
    for key, (aliases, unit) in TELESCOPE_COLUMNS.items():
        if name := table.find(*aliases):
            table.used.add(name)
        if name and key not in known:
            values = table.numbers(name, unit=unit, required=False)
            table.refuse((values < 0) | (values > 1e9), name, "is out of range", "Correct it.")
            if len(given := values[~np.isnan(values)]):
                means[key] = math.fsum(given) / len(given)
                checked(TelescopeSettings, {key: means[key]}, table.source, f"mean {name} for")
    return means


def _header(table: InputTable) -> dict[str, Any]:
    header: dict[str, Any] = {}
    ignored: dict[str, str] = {}
    for written, value in _entries(table):
        key = written.strip().upper().replace("NORMFRB", "NORM_FRB")
        # NBINS only tells zdm how far to coarsen the beam, which is used whole.
        agreed = (key, value) in (("NFRB", len(table)), ("WDATA", 1), ("WCODE", 1))
        unset = key in ("NFIELDS", "TFIELD") and not (isinstance(value, int | float) and value > 0)
        if value in (None, "") or key == "NBINS" or agreed or unset:
            continue
        if key not in _HONOURED:
            hint = did_you_mean(key, _HONOURED)
            unknown = f"unknown; {hint[0].lower()}{hint[1:]}" if "Did" in hint else "unknown"
            ignored[written] = _IGNORED.get(key, unknown)
        elif header.setdefault(key, value) != value:
            raise InputError(
                f"the header gives it twice, as {header[key]} and {value}",
                file=table.source,
                field=key,
                remedy="Keep one.",
            )
    if ignored:
        listed = ", ".join(f"{key} ({reason})" for key, reason in ignored.items())
        warn(f"{table.source}: header keys ignored: {listed}")
    return header


def _entries(table: InputTable) -> Iterator[tuple[str, Any]]:
    for key, value in table.meta.items():
        if str(key).lower() == "survey_data":
            yield from _survey_data(value, table.source)
        elif str(key).upper() in _HONOURED:
            yield key, _plain_value(value, key, table.source)
    if table.names[:1] == ["KEY"]:
        for line in table.preamble:
            if words := line.partition("#")[0].split(maxsplit=1):
                yield words[0], _plain_value("".join(words[1:]).strip(), words[0], table.source)


def _survey_data(data: object, source: str) -> Iterator[tuple[str, Any]]:
    """The entries of every section, a repeated key as often as it is written."""
    try:
        sections = json.loads(data, object_pairs_hook=tuple) if isinstance(data, str) else data
        for name, section in _pairs(sections):
            nested = isinstance(section, Mapping | tuple)
            for key, value in _pairs(section) if nested else [(name, section)]:
                yield str(key), _plain_value(value, key, source)
    except (ValueError, TypeError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"is not valid JSON of sections and keys: {error}", file=source, field="survey_data"
        ) from None


def _pairs(section: Any) -> list[tuple[Any, Any]]:
    if not isinstance(section, Mapping | tuple):
        raise TypeError("expected {...}")
    return list(section.items() if isinstance(section, Mapping) else section)


def _plain_value(value: Any, key: str, source: str) -> Any:
    if isinstance(value, list | tuple | Mapping | np.ndarray):
        raise InputError("should be one value", file=source, field=key)
    if not isinstance(value, str) or key.upper() in ("BEAM", "WBIAS", "DMMASK"):
        return value
    try:
        number = float(value) if "," not in value else parse_number(value, None)
    except (ValueError, CellError):
        return value
    return number


def _number(header: dict[str, Any], key: str, source: str) -> float:
    value = header[key]
    if not isinstance(value, int | float | np.number) or not -1e12 < value < 1e12:
        raise InputError(f"{value!r} should be a number", file=source, field=key)
    return float(value)
