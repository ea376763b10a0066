"""A telescope from its keys, whether a run file, the built-in list or zdm's header gave them.

That header is JSON in an ECSV file's meta, or the KEY VALUE lines of a .dat file.
"""

import json
import math
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.datatypes.survey import Beam, DMCurve, Telescope
from fastzdm.errors import InputError, did_you_mean, warn
from fastzdm.io.files.reading import Reading, public_name
from fastzdm.io.files.settings import checked
from fastzdm.io.surveys import beams, localised
from fastzdm.io.surveys.beams import chime_efficiency, read_curve
from fastzdm.io.surveys.keys import (
    ZDM_SURVEY_KEYS,
    ZDM_TELESCOPE_KEYS,
    KnownFaults,
    SurveySettings,
    TelescopeSettings,
)
from fastzdm.io.surveys.selection import known_faults
from fastzdm.io.tables import findings
from fastzdm.io.tables.binding import bind
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.notation.cells import CellError, parse_number
from fastzdm.io.tables.quantities import BURSTS
from fastzdm.io.tables.reader import read_table
from fastzdm.physics.radio.detection import DISPERSION_CONSTANT

_ZDM_NAMES = {ours: theirs for theirs, ours in ZDM_TELESCOPE_KEYS.items()}
_WIDTH_BIASES = {name.lower(): name for name in ("StdDev", "Quadrature", "Sammons", "CHIME")}
_COLUMNS = {q.telescope_key: name for name, q in BURSTS.quantities.items() if q.telescope_key}
_OF_A_TELESCOPE = BURSTS.only(*_COLUMNS.values())
# Those that mark a table's header line.
_HEADINGS = BURSTS.headings(
    *["frb", "DM", "DMG", "SNR", "WIDTH", "B", "Z", "z_error", "NREP", "Gb", "ra", "dec"]
)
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


@cache
def built_in_telescopes() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


@dataclass
class Description:
    """Keys, each with the folder that a file it names is relative to."""

    source: str
    keys: dict[str, Any] = field(default_factory=dict)
    folders: dict[str, Path] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)

    def update(self, keys: dict[str, Any], folder: Path) -> None:
        self.keys |= keys
        self.folders |= dict.fromkeys(keys, folder)

    def need(self, settings: TelescopeSettings, key: str, why: str = "") -> float:
        value = getattr(settings, key)
        if value is None:
            raise InputError(
                f"the telescope's {key} ({_ZDM_NAMES[key]}) is not given{why}",
                file=self.source,
                remedy=f"Set {key} under [survey.telescope] in the run file, or start from a "
                'known one with telescope = "craco" or "zdm:NAME".',
            )
        return float(value)


def build_telescope(given: Description) -> Telescope:
    settings = checked(TelescopeSettings, given.keys, given.source, "telescope")
    telescope = Telescope(
        frequency=given.need(settings, "frequency"),
        time_resolution=given.need(settings, "time_resolution"),
        channel_width=given.need(settings, "channel_width"),
        fluence_threshold=given.need(settings, "fluence_threshold"),
        beam=_beam(given, settings),
        acceptance=_acceptance(given, settings),
    )
    if settings.snr_threshold is not None:
        telescope = replace(telescope, snr_threshold=settings.snr_threshold)
    return replace(telescope, **_width_response(given, settings, telescope.time_resolution))


def _is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value.lower() == word


def _beam(given: Description, settings: TelescopeSettings) -> Beam:
    threshold = settings.beam_threshold
    threshold = beams.DEFAULT_THRESHOLD if threshold is None else threshold
    if settings.beam is None or _is_word(settings.beam, "gaussian"):
        diameter = given.need(settings, "diameter", ", nor a beam (BEAM)")
        if diameter < 0.01 or threshold < beams.FAINTEST or settings.drift_scan:
            raise InputError(
                "a Gaussian beam needs a diameter (DIAM) and a beam_threshold (BTHRESH) above "
                "zero, and cannot be a drift scan",
                file=given.source,
            )
        frequency = given.need(settings, "frequency")
        return beams.gaussian_beam(frequency, diameter, settings.beams or 1, threshold)
    # zdm's CHIME beams hold days, though the headers of its 30 declination bins do not say so.
    source = beams.with_public_folder(settings.beam, given.folders["beam"])
    chime = isinstance(source, str) and source.startswith("CHIME/Nbounds")
    drift_scan = chime if settings.drift_scan is None else settings.drift_scan
    beam, given.checksums["beam"] = beams.read_beam(
        source, given.folders["beam"], given.source, drift_scan
    )
    return (
        beams.without_faint_bins(beam, threshold) if threshold > beams.DEFAULT_THRESHOLD else beam
    )


def _acceptance(given: Description, settings: TelescopeSettings) -> DMCurve | None:
    if settings.dm_mask is not None:
        curve, given.checksums["DM mask"] = read_curve(
            settings.dm_mask, given.folders["dm_mask"], given.source, "dm_mask (DMMASK)", 1.001
        )
        return curve
    limit = settings.max_dm
    if limit is None and settings.max_delay_samples is not None:
        centre = given.need(settings, "frequency")
        half = given.need(settings, "bandwidth", ", which the DM limit (MAX_IDT) needs") / 2
        if not 1e-6 < half < centre:
            raise InputError(
                "the band does not fit about its centre", file=given.source, field="BW"
            )
        sweep = DISPERSION_CONSTANT * 1e6 * ((centre - half) ** -2 - (centre + half) ** -2)
        limit = given.need(settings, "time_resolution") * settings.max_delay_samples / sweep
    return None if limit is None else DMCurve(np.array([limit]), np.ones(1))


def _width_response(
    given: Description, settings: TelescopeSettings, time_resolution: float
) -> dict[str, Any]:
    response: dict[str, Any] = {}
    bias = "StdDev" if settings.width_bias is None else settings.width_bias
    if _is_word(bias, "chime"):
        response["efficiency"], given.checksums["efficiency"] = chime_efficiency()
    elif isinstance(bias, str) and bias.lower() in _WIDTH_BIASES:
        response["width_bias"] = _WIDTH_BIASES[bias.lower()]
    else:
        response["efficiency"], given.checksums["efficiency"] = read_curve(
            bias, given.folders["width_bias"], given.source, "width_bias (WBIAS)", 1e3
        )
    samples, method = settings.max_width_samples, settings.max_width_method
    if samples and method and "efficiency" not in response:
        response |= {"max_width": time_resolution * (samples + 0.5), "max_width_method": method}
    elif method or (samples and method is None):
        warn(
            f"{given.source}: the width limit is ignored: it needs both max_width_samples (MAX_IW) "
            "and max_width_method (MAXWMETH), and no table of efficiency"
        )
    return response


# Each key has no effect beside any of its rivals.
_RIVALS = {
    "diameter": ("beam",),
    "beams": ("beam",),
    "max_dm": ("dm_mask",),
    "max_delay_samples": ("dm_mask", "max_dm"),
}


def read_burst_table(source: object, name: str, reading: Reading) -> InputTable:
    def read() -> InputTable:
        if isinstance(source, str) and source == localised.NAME:
            return read_table(localised.localised_table(), _HEADINGS, source)
        table = read_table(reading.resolve(source), _HEADINGS, f"the table of {name}")
        if public_name(source):
            table.source = str(source)
        return table

    return findings.read_once(source, read)


def describes_telescope(table: BoundTable, header: dict[str, Any]) -> bool:
    """Whether a survey's file gives its own instrument, as zdm's do."""
    needed = ("frequency", "time_resolution", "channel_width", "fluence_threshold")
    has_beam = bool(header.keys() & {"beam", "diameter"})
    return has_beam and all(k in header or table.find(_COLUMNS[k]) for k in needed)


def states_threshold(header: dict[str, Any], stated: object) -> bool:
    """Whether the survey's own header or block gives one fluence threshold."""
    keys = {ZDM_TELESCOPE_KEYS.get(k, k) for k in stated} if isinstance(stated, Mapping) else set()
    return "fluence_threshold" in keys | header.keys()


def describe_telescope(
    table: BoundTable,
    header: dict[str, Any],
    stated: object,
    reading: Reading,
    where: str,
    faults: bool | KnownFaults,
) -> Description:
    """`faults` is the survey's key `known_faults`."""
    written = stated if isinstance(stated, Mapping) else {"like": stated}
    keys = {ZDM_TELESCOPE_KEYS.get(key, key): value for key, value in written.items()}
    if len(keys) < len(written):
        raise InputError("a key is given under two names", file=reading.file, field=where)
    like = checked(TelescopeSettings, keys, reading.file, f"{where} telescope").like
    keys = {key: value for key, value in keys.items() if key != "like" and value is not None}
    if "snr_threshold" in keys and (own := table.find("SNRTHRESH")):
        warn(f"{table.source}: snr_threshold holds only for rows whose {own} is empty")

    description = Description(table.source)
    if isinstance(like, str) and like in built_in_telescopes():
        description.update(built_in_telescopes()[like], reading.folder)
    else:
        if like is not None:
            refuse_unknown_name(like, reading.file)
            table = bind(read_burst_table(like, "the telescope", reading), _OF_A_TELESCOPE)
            faults = faults is not False
            header, description.checksums["telescope"] = read_header(table)[0], table.checksum
        description.update(_column_means(table, header | keys) | header, table.folder)
        description.keys |= known_faults(table, faults).telescope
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


def _column_means(table: BoundTable, known: Mapping[str, Any]) -> dict[str, float]:
    """Telescope keys that only the columns give. Every row counts, whatever is cut later."""
    means = {}
    for key, quantity in _COLUMNS.items():
        if name := table.find(quantity):
            table.used.add(name)
        if name and key not in known:
            values = table.values(quantity)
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
