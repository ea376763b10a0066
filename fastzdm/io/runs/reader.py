"""A run: from a file, a bundled name, or a dict laid out like the file."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from os import PathLike
from typing import Any

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Names
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.checks.impossible_bursts import refuse_impossible_bursts
from fastzdm.io.checks.model_conflicts import refuse_conflicts
from fastzdm.io.files import public_data
from fastzdm.io.files.reading import Reading, public_name
from fastzdm.io.files.settings import as_toml, checked, refuse_unknown_keys
from fastzdm.io.images.keys import TABLES, ImagesSpec
from fastzdm.io.runs import model_keys
from fastzdm.io.runs.migrations import FORMAT, format_of, migrated
from fastzdm.io.runs.parameter_keys import (
    parameters_as_toml,
    read_parameter_block,
    warn_of_idle_parameters,
)
from fastzdm.io.runs.run_files import BUNDLED, find_run_file, parse_run_file, reading_of
from fastzdm.io.surveys.defaults import with_given_widths
from fastzdm.io.surveys.reader import SurveyBlock, read_survey_block
from fastzdm.io.surveys.selection import with_redshift_cut
from fastzdm.io.tables.burst_names import date_in, is_same_burst
from fastzdm.writing import keeps_inputs


def counted_once(blocks: list[SurveyBlock], reading: Reading) -> list[SurveyBlock]:
    """A conditional survey gives up a burst that a full one, or an earlier list, has too."""
    full = [block for block in blocks if block.survey.likelihood == "full"]
    _warn_of_doubles(full)
    if len(blocks) == 1 or len(full) == len(blocks):
        return blocks
    known: dict[str, list[tuple[str, float, str]]] = {}
    kept = {}
    for block in sorted(blocks, key=lambda block: block.survey.likelihood != "full"):
        if block.survey.likelihood != "full":
            block = _without_known(block, known, reading)
        survey = block.survey
        for name, dm in zip(survey.bursts.name.tolist(), survey.bursts.dm.tolist(), strict=True):
            known.setdefault(date_in(name), []).append((name, dm, survey.name))
        kept[survey.name] = block
    return [kept[block.survey.name] for block in blocks]


def _without_known(
    block: SurveyBlock, known: dict[str, list[tuple[str, float, str]]], reading: Reading
) -> SurveyBlock:
    survey, elsewhere = block.survey, {}
    for name, dm in zip(survey.bursts.name.tolist(), survey.bursts.dm.tolist(), strict=True):
        for other, other_dm, owner in known.get(date_in(name), ()):
            if is_same_burst(name, dm, other, other_dm):
                elsewhere[name] = f"{name} (in {owner}{'' if other == name else f' as {other}'})"
    if not elsewhere:
        return block
    text = f"{survey.name}: {len(elsewhere):,} left out, being counted in another survey: "
    reading.notes.append(text + some_of(elsewhere.values(), 200))
    warn(text + some_of(elsewhere.values(), 4))
    own = ~np.isin(survey.bursts.name, list(elsewhere))
    survey = replace(
        survey,
        bursts=survey.bursts.take(own),
        count=int(own.sum()),
        left_out=(*survey.left_out, *elsewhere),
    )
    return replace(block, survey=survey, redshift_gaps=block.redshift_gaps[own])


def _warn_of_doubles(blocks: list[SurveyBlock]) -> None:
    if len(blocks) < 2:
        return
    listed = Counter(name for block in blocks for name in block.survey.bursts.name.tolist())
    if twice := [name for name, count in listed.items() if count > 1]:
        holders = [block.survey.name for block in blocks if twice[0] in block.survey.bursts.name]
        warn(
            f"listed twice, and so counted twice: {some_of(twice)} (in {' and '.join(holders)}); "
            "leave a burst out of one survey with `exclude`"
        )


def read_image_blocks(
    documents: Sequence[Mapping[str, Any]],
    surveys: Sequence[Survey],
    model: Model,
    reading: Reading,
) -> tuple[tuple[Images, ...], list[ImagesSpec]]:
    """Each block's images, and its keys with nothing left to a default or a guess."""
    images, settings = [], []
    for number, document in enumerate(documents, 1):
        place = f"[[images]] {number}" if len(documents) > 1 else "[[images]]"
        spec = checked(ImagesSpec, document, reading.file, place)
        named = {key: name for key in TABLES if public_name(name := getattr(spec, key))}
        spec = spec.model_copy(update={key: reading.resolve(name) for key, name in named.items()})
        if spec.names_an_archive:
            from fastzdm.io.archives.reader import read_archive_images, with_archive_keys

            block = read_archive_images(with_archive_keys(spec), surveys, reading.folder)
        else:
            from fastzdm.io.images.reader import read_images

            block = read_images(spec, surveys, reading.folder, model.galaxy_counts)
        reading.notes += block.notes
        reading.checksums |= {f"images {number}: {k}": v for k, v in block.checksums.items()}
        images.append(block.images)
        settings.append(block.spec.model_copy(update=named))
    return tuple(images), settings


_SECTIONS = ["format", "survey", "images", "model", "parameters", "sampler"]
_FILE_KEYS = ("file", "localisations", "candidates")


@keeps_inputs
def read_run(source: str | PathLike[str] | Mapping[str, Any]) -> Run:
    """In a dict, tables and models may be objects, and paths are relative to where Python runs."""
    if isinstance(source, Mapping):
        return _read(source, Reading(), "run", None)
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"{type(source).__name__} is not a kind of run",
            remedy='Give a run file, a bundled name, or {"survey": [{"file": table, ...}]}.',
        )
    path = find_run_file(source)
    return _read(parse_run_file(path), *reading_of(path))


def _read(document: Mapping[str, Any], reading: Reading, name: str, source: str | None) -> Run:
    run = build_run(document, reading, name, source)
    if (version := format_of(document, reading.file)) < FORMAT:
        warn(
            f"{reading.file} has format = {version}, and so keeps that format's defaults. "
            "Deleting that line gives today's"
        )
    return run


@keeps_inputs
def build_run(written: Mapping[str, Any], reading: Reading, name: str, source: str | None) -> Run:
    """From a run file's contents, or a fit's stored settings, of any format."""
    file = reading.file
    document = migrated(written, file)
    refuse_unknown_keys(document, _SECTIONS, file, "")
    survey_blocks, image_blocks = (_blocks(document, key, file) for key in ("survey", "images"))
    if not survey_blocks:
        raise InputError("there is no [[survey]]", file=file, remedy="`fastzdm init` shows one.")
    sampler = model_keys.read_sampler(document.get("sampler", {}), file)
    stated = document.get("model", {})
    choices = model_keys.read_model_settings(stated, bool(image_blocks), file)
    _fetch_public_files([*survey_blocks, *image_blocks], model_keys.public_files(choices), reading)
    model = model_keys.build_model(choices, file)
    priors, values, ties = read_parameter_block(document.get("parameters", {}), model, file)

    with reading.warnings_as_notes() if reading.folder == BUNDLED else nullcontext():
        blocks = _read_surveys(survey_blocks, model, stated, reading)
        full = [block.survey for block in blocks if block.survey.likelihood == "full"]
        if image_blocks and not full:
            cause = "a conditional likelihood takes secure hosts, not images"
            raise InputError(cause, file=file, field="[[images]]", remedy="Drop one of the two.")
        images, image_settings = read_image_blocks(image_blocks, full, model, reading)
        imaged = [np.isin(b.survey.bursts.name, _imaged_names(images, file)) for b in blocks]
        surveys = tuple(
            with_redshift_cut(block.survey, block.settings, block.redshift_gaps, has_image, reading)
            for block, has_image in zip(blocks, imaged, strict=True)
        )
    run = Run(name, surveys, model, images, priors, values, sampler, source=source, ties=ties)
    surveys = tuple(
        with_given_widths(survey, block.settings, run)
        for survey, block in zip(surveys, blocks, strict=True)
    )
    run = replace(run, surveys=surveys)
    refuse_conflicts(run, file)
    warn_of_idle_parameters(run, file)
    for survey, has_image in zip(surveys, imaged, strict=True):
        refuse_impossible_bursts(run, survey, has_image)
    settings = {
        "format": FORMAT,
        "survey": _survey_settings(blocks, surveys),
        "images": image_settings,
        "model": choices,
        "parameters": parameters_as_toml(priors, run.values, ties)
        | {"preset": document.get("parameters", {}).get("preset")},
        "sampler": asdict(sampler),
    }
    return replace(
        run,
        document=dict(written),
        settings=as_toml(settings),
        checksums=reading.checksums,
        notes=tuple(reading.notes),
        slips=tuple(reading.slips),
    )


def _blocks(document: Mapping[str, Any], key: str, file: str) -> list[Mapping[str, Any]]:
    blocks = document.get(key, [])
    blocks = [blocks] if isinstance(blocks, Mapping) else blocks
    if not isinstance(blocks, list | tuple) or not all(isinstance(b, Mapping) for b in blocks):
        raise InputError(f"should be blocks of keys, each under [[{key}]]", file=file, field=key)
    limits.BLOCKS.check(len(blocks), file=file, field=key)
    return list(blocks)


def _fetch_public_files(
    blocks: list[Mapping[str, Any]], model_files: list[str], reading: Reading
) -> None:
    """All at once, so that a missing network is one message."""
    try:
        named = [public_name(block.get(key)) for block in blocks for key in _FILE_KEYS]
    except InputError as error:
        raise InputError(str(error), file=reading.file) from None
    files = [file for name in named if name for file in public_data.names_under(name) or [name]]
    public_data.locate_all([*files, *model_files])
    reading.checksums |= {file: public_data.manifest()[file].sha256 for file in model_files}


def _place(key: str, number: int, count: int) -> str:
    return f"[[{key}]] {number}" if count > 1 else f"[[{key}]]"


def _read_surveys(
    documents: list[Mapping[str, Any]], model: Model, stated: Any, reading: Reading
) -> list[SurveyBlock]:
    """`stated` is the [model] table, whose `repeaters` answers for every survey that is silent."""
    blocks: list[SurveyBlock] = []
    answer = {"repeaters": model.repeaters} if "repeaters" in stated else {}
    for number, document in enumerate(documents, 1):
        taken = {name for b in blocks for name in (b.survey.name, str(b.settings.name))}
        where = _place("survey", number, len(documents))
        blocks += read_survey_block({**answer, **document}, reading, where, taken, model)
    limits.BURSTS.check(sum(len(block.survey.bursts) for block in blocks), file=reading.file)
    return counted_once(blocks, reading)


def _survey_settings(blocks: list[SurveyBlock], surveys: tuple[Survey, ...]) -> list[object]:
    """Each block of the run file once, with every choice as it was made."""
    given = {b.settings.name for b, one in zip(blocks, surveys, strict=True) if one.given_widths}
    stated = {block.settings.name: block.settings for block in blocks}
    return [
        keys.model_copy(
            update={"given_widths": name in given, "redshifts": keys.redshifts or "complete"}
        )
        for name, keys in stated.items()
    ]


def _imaged_names(images: tuple[Images, ...], file: str) -> Names:
    names = np.concatenate([np.zeros(0, "U1"), *(block.frb for block in images)])
    distinct, counts = np.unique(names, return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"more than one block has an image of {some_of(distinct[counts > 1])}",
            file=file,
            field="[[images]]",
            remedy="Keep each burst's deepest image.",
        )
    return distinct
