"""A [[survey]] block: its table, telescope and cuts."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Flags, Floats, Names
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.survey import Bursts, Survey, Telescope
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.files.reading import Reading, public_name
from fastzdm.io.files.settings import checked
from fastzdm.io.surveys import defaults, detections, selection
from fastzdm.io.surveys.bursts import bind_bursts, read_rows, report_unread, unexplained_gaps
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.io.surveys.telescopes import (
    build_telescope,
    built_in_telescopes,
    describe_telescope,
    describes_telescope,
    idle_header_keys,
    read_burst_table,
    read_header,
    refuse_unknown_name,
    states_threshold,
)
from fastzdm.io.tables import findings, usage
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.burst_names import burst_name
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.findings import Keys

_NO_BURSTS: dict[str, list[float]] = {"frb": [], "DM": [], "SNR": []}


@dataclass(frozen=True)
class SurveyBlock:
    """A survey before the choices that wait for the images and the parameters."""

    survey: Survey
    settings: SurveySettings
    """Of its block, which a list's telescopes share. What was read decides the keys left out."""
    redshift_gaps: Flags


@dataclass(frozen=True)
class _Part:
    """The rows that one telescope found."""

    name: str
    table: BoundTable
    rows: Flags
    telescope: Telescope | None
    bursts: Bursts


def read_survey(source: object, **keys: Any) -> Survey:
    """One survey from a file, "zdm:NAME" or a table; `keys` are those of [[survey]]."""
    reading = Reading()
    (block,) = read_survey_block({"file": source, **keys}, reading, "[[survey]]")
    no_images = np.zeros(len(block.survey.bursts), bool)
    return selection.with_redshift_cut(
        block.survey, block.settings, block.redshift_gaps, no_images, reading
    )


def find_telescope(name_or_file: str | PathLike[str]) -> Survey:
    """A built-in telescope as a survey without bursts, or the survey in a file or "zdm:NAME"."""
    if name_or_file in built_in_telescopes():
        return read_survey(None, telescope=name_or_file, name=name_or_file)
    refuse_unknown_name(name_or_file, None)
    # Its bursts will not be fitted, so nothing need be asked about them.
    keys = {"file": name_or_file, "repeaters": False, "thresholds": "shared"}
    return replace(read_survey_block(keys, Reading(), "telescope")[0].survey, repeaters=None)


def read_survey_block(
    block: object,
    reading: Reading,
    where: str,
    taken: Collection[str] = (),
    model: Model | None = None,
) -> list[SurveyBlock]:
    """One survey, or one for each telescope of a list. `taken` holds earlier surveys' names."""
    stated = checked(SurveySettings, block, reading.file, where)
    name = _name(stated, taken, reading.file, where)
    # A trial of advice leaves no notes.
    readings = iter([reading])

    def read(keys: Keys) -> list[SurveyBlock]:
        own = next(readings, None) or Reading(reading.file, reading.folder)
        return _read_block(stated.model_copy(update=keys), name, own, where, model)

    return findings.with_advice(
        read, {key: getattr(stated, key) for key in stated.model_fields_set}
    )


def _read_block(
    stated: SurveySettings, name: str, reading: Reading, where: str, model: Model | None
) -> list[SurveyBlock]:
    whole = read_burst_table(_NO_BURSTS if stated.file is None else stated.file, name, reading)
    limits.BURSTS.check(len(whole), file=whole.source)
    header_telescope, header = read_header(whole)
    keys = _with_header(stated, header, model) | {"name": name}
    settings = checked(SurveySettings, keys, reading.file, where)
    table = bind_bursts(whole, settings.columns, settings.where)
    reading.checksums[f"survey {name}"] = table.checksum
    # A full survey's telescope is told of together with the faults of its rows.
    telescopes = {}
    if not _goes_by_row(table, header_telescope, settings):
        telescopes[""] = _telescope(table, header_telescope, settings, name, reading, where)
    settings, table, bursts, latitude = read_rows(table, settings, model, reading)
    found_by = np.full(len(table), "") if telescopes else bursts.found_by
    if not telescopes:
        chosen = defaults.telescopes_of_list(table, found_by, settings.telescopes or {})
        settings = settings.model_copy(update={"telescopes": chosen})
        for label, one in chosen.items():
            own = settings.model_copy(update={"telescope": one})
            telescopes[label] = _telescope(table, {}, own, f"{name}-{label}", reading, where)
    parts = []
    for label, (telescope, has_threshold) in telescopes.items():
        rows = found_by == label
        own_table, own_bursts = table.take(rows), bursts.take(rows)
        if telescope is not None:
            own_bursts = detections.as_detected(
                own_table, own_bursts, settings, telescope, has_threshold
            )
        if settings.likelihood == "conditional":
            most = settings.max_dm or (None if telescope else header_telescope.get("max_dm"))
            own_bursts = detections.with_dm_limits(own_table, own_bursts, most)
        title = f"{name}-{label or 'other'}" if len(telescopes) > 1 else name
        parts.append(_Part(title, own_table, rows, telescope, own_bursts))
    settings, parts = _with_own_widths(parts, settings, model)
    cut = [_after_cuts(part, latitude[part.rows], settings, reading) for part in parts]
    if settings.repeaters is None and settings.likelihood == "full":
        defaults.ask_about_repeats(table, cut[0][0].take(cut[0][1]))
    findings.stop_at_faults()
    report_unread(table, bursts, settings, any(part.telescope for part in parts))

    if stated.file is not None and not len(whole) and not header_telescope:
        warn(f"{table.source} lists no bursts")
    if idle := idle_header_keys(table):
        table.note(f"header keys without effect: {', '.join(idle)}")
    if stated.file is not None:
        reading.notes += [replace(note, survey=name) for note in usage.describe_columns(table)]
    decided = {"repeaters": bool(settings.repeaters), "thresholds": settings.thresholds or "shared"}
    columns = _columns_as_read(whole, table) if stated.file is not None else {}
    settings = settings.model_copy(update={**decided, "columns": columns})
    exposure, field_time = _times(settings, reading.file, where)
    kept_names = np.concatenate([bursts.name[kept] for bursts, kept in cut])
    left_out = _left_out(whole, table, kept_names)
    blocks: list[SurveyBlock] = []
    for part, (bursts, kept) in zip(parts, cut, strict=True):
        survey = Survey(
            name=part.name,
            source=table.source,
            telescope=part.telescope,
            bursts=bursts.take(kept),
            default_dm_ism=Survey.default_dm_ism if settings.dm_ism is None else settings.dm_ism,
            exposure=exposure,
            likelihood=settings.likelihood,
            given_widths=bool(settings.given_widths and part.telescope),
            field_time=field_time,
            count=int(kept.sum()) if settings.count is None else settings.count,
            use_count=settings.use_count,
            left_out=() if blocks else left_out,
            repeaters=None if model and model.repeaters == settings.repeaters else stated.repeaters,
        )
        _check_count(survey, stated, reading.file, where)
        blocks.append(SurveyBlock(survey, settings, unexplained_gaps(part.table, bursts.z)[kept]))
    return blocks


def _columns_as_read(whole: InputTable, table: BoundTable) -> dict[str, Any]:
    """The `columns` that read the file as it was read now, and nothing else of it."""
    unread = {name: False for name in whole.names if name and name not in table.used}
    return unread | usage.columns_read(table) | dict(table.stated)


def _name(stated: SurveySettings, taken: Collection[str], file: str, where: str) -> str:
    if stated.file is None and (stated.telescope is None or stated.is_plain_list):
        raise InputError("names no file", file=file, field=where, remedy='Add file = "bursts.csv".')
    name = stated.name or _default_name(stated)
    if name in taken and stated.name:
        raise InputError(f"two surveys are named {name}", file=file, field=where)
    while name in taken:
        name = f"{name}-{len(taken) + 1}"
    return name


def _with_header(
    stated: SurveySettings, header: dict[str, Any], model: Model | None
) -> dict[str, Any]:
    """The block's keys, over those of its file's header that bear on this run."""
    keys = {key: value for key, value in stated if key in stated.model_fields_set}
    idle = {"redshifts"} if stated.likelihood == "conditional" else set()
    if stated.fields or stated.field_time or (model and not stated.repeaters):
        idle |= {"fields", "field_time"}
    heeded = {key: value for key, value in header.items() if key not in idle}
    if stated.redshifts == "header" or stated.likelihood == "conditional":
        keys["redshifts"] = heeded.get("redshifts", "all")
    return heeded | keys


def _goes_by_row(table: BoundTable, header: dict[str, Any], settings: SurveySettings) -> bool:
    """Whether this is a list for which neither the block nor the file gives one telescope."""
    if settings.likelihood == "full" or settings.telescope is not None:
        return False
    return settings.telescopes is not None or not describes_telescope(table, header)


def _telescope(
    table: BoundTable,
    header: dict[str, Any],
    settings: SurveySettings,
    name: str,
    reading: Reading,
    where: str,
) -> tuple[Telescope | None, bool]:
    """The telescope, and whether it has an S/N threshold."""
    if not settings.is_plain_list:
        stated = settings.telescope
        has_fluence = states_threshold(header, stated)
        if not has_fluence and settings.thresholds is None:
            defaults.ask_about_thresholds(table)
        with findings.carrying_on():
            given = describe_telescope(table, header, stated, reading, where, settings.known_faults)
            if not has_fluence and settings.thresholds == "own":
                given.keys |= defaults.threshold_for_counts(table)
            telescope = build_telescope(given)
            reading.checksums |= {f"{k} of {name}": v for k, v in given.checksums.items()}
            return telescope, "snr_threshold" in given.keys
    return None, False


def _with_own_widths(
    parts: list[_Part], settings: SurveySettings, model: Model | None
) -> tuple[SurveySettings, list[_Part]]:
    """Widths free of the instrument's, and scattering times. One table has one convention."""
    scattering = bool(model and model.scattering)
    if settings.widths_include_smearing is None:
        found = [(p.table, p.bursts, p.telescope) for p in parts if p.telescope]
        include = defaults.widths_include_smearing(found, scattering)
        settings = settings.model_copy(update={"widths_include_smearing": include})
    return settings, [
        replace(
            p,
            bursts=detections.with_own_widths(p.table, p.bursts, p.telescope, settings, scattering),
        )
        if p.telescope
        else p
        for p in parts
    ]


def _after_cuts(
    part: _Part, latitude: Floats, settings: SurveySettings, reading: Reading
) -> tuple[Bursts, Flags]:
    kept = selection.passing_cuts(part.table, part.bursts, latitude, settings, part.name, reading)
    return selection.with_repeaters_joined(part.table, part.bursts, kept)


def _times(settings: SurveySettings, file: str, where: str) -> tuple[float | None, float | None]:
    """The exposure and the time on each field. Either follows from the other and the fields."""
    exposure, fields, field_time = settings.exposure, settings.fields, settings.field_time
    if fields is None:
        return exposure, field_time
    if field_time is None:
        return exposure, exposure and exposure / fields
    if exposure and not math.isclose(exposure, fields * field_time, rel_tol=0.01):
        cause = f"fields x field_time is {fields * field_time:g} days, but exposure is {exposure:g}"
        raise InputError(cause, file=file, field=where, remedy="Give only two of the three.")
    return exposure or fields * field_time, field_time


def _left_out(whole: InputTable, table: BoundTable, kept: Names) -> tuple[str, ...]:
    column = table.find("frb")
    if len(kept) == len(whole) or column is None:
        return ()
    blocks = (whole if column in whole.names else table).cell_blocks(column)
    listed = dict.fromkeys(burst_name(cell) for block in blocks for cell in block)
    staying = set(kept.tolist())
    return tuple(name for name in listed if name not in staying)


def _default_name(stated: SurveySettings) -> str:
    source = stated.telescope if stated.file is None else stated.file
    if not isinstance(source, str | PathLike):
        return "survey"
    name = Path(str(public_name(source) or source).removesuffix(".gz")).stem
    return name.removeprefix("frb:") or "survey"


def _check_count(survey: Survey, stated: SurveySettings, file: str, where: str) -> None:
    if not survey.use_count:
        return
    if survey.exposure is None:
        raise InputError(
            f"use_count needs an exposure, and {survey.source} has no TOBS",
            file=file,
            field=where,
            remedy="Give exposure (days), or drop use_count.",
        )
    if survey.left_out and stated.exposure is None and stated.count is None:
        warn(
            f"{survey.name}: the count {survey.count} and the exposure take no account of the "
            f"bursts left out ({some_of(survey.left_out, 4)}); state count and exposure to confirm"
        )
