"""The first step of `load`: a run file, a bundled name or a dict, and the tables that it names."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from os import PathLike
from typing import Any

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Names
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Note, Run
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import FastzdmWarning, InputError, pass_on, some_of, warn
from fastzdm.io.checks.shared_bursts import counted_once, refuse_shared_bursts
from fastzdm.io.files import public_data
from fastzdm.io.files.reading import Reading, public_name
from fastzdm.io.files.settings import as_toml, checked, refuse_unknown_keys
from fastzdm.io.images.keys import TABLES, ImagesSpec
from fastzdm.io.runs import model_keys
from fastzdm.io.runs.choices import refuse_conflicts
from fastzdm.io.runs.input_paths import blocks_of
from fastzdm.io.runs.migrations import FORMAT, format_of, migrated
from fastzdm.io.runs.overrides import Overrides, Tables, overridden, sorted_overrides
from fastzdm.io.runs.parameter_keys import (
    parameters_as_toml,
    read_parameter_block,
)
from fastzdm.io.runs.reporting_keys import with_rule
from fastzdm.io.runs.run_files import BUNDLED, find_run_file, parse_run_file, reading_of
from fastzdm.io.surveys.reader import SurveyBlock, read_survey_block
from fastzdm.io.surveys.selection import with_redshift_cut
from fastzdm.writing import keeps_inputs

_SECTIONS = ["format", "survey", "images", "model", "parameters", "sampler"]


@keeps_inputs
def read_files(source: str | PathLike[str] | Mapping[str, Any], overrides: Overrides = ()) -> Run:
    """The run as its keys and tables state it. `derive` then makes it ready for a likelihood.

    In a dict, tables and models may be objects, and paths are relative to where Python runs.
    """
    if isinstance(source, Mapping):
        return _read(source, overrides, Reading(), "run", None)
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"{type(source).__name__} is not a kind of run",
            remedy='Give a run file, a bundled name, or {"survey": [{"file": table, ...}]}.',
        )
    path = find_run_file(source)
    return _read(parse_run_file(path), overrides, *reading_of(path))


def _read(
    document: Mapping[str, Any],
    overrides: Overrides,
    reading: Reading,
    name: str,
    source: str | None,
) -> Run:
    tables = sorted_overrides(overrides, document)
    run = build_run(overridden(document, tables), reading, name, source, tables)
    if (version := format_of(document, reading.file)) < FORMAT:
        warn(
            f"{reading.file} has format = {version}, and so keeps that format's defaults. "
            "Deleting that line gives today's"
        )
    return run


@keeps_inputs
def build_run(
    written: Mapping[str, Any], reading: Reading, name: str, source: str | None, overrides: Tables
) -> Run:
    """From a run file's contents, or a fit's stored settings, of any format.

    `overrides` are those that have been put into them.
    """
    file = reading.file
    # A bad value may not be the file's own.
    with_set = f"{file or 'the run'} with --set" if overrides else file
    document = migrated(written, file)
    refuse_unknown_keys(document, _SECTIONS, file, "")
    survey_blocks, image_blocks = (_blocks(document, key, file) for key in ("survey", "images"))
    if not survey_blocks:
        raise InputError("there is no [[survey]]", file=file, remedy="`fastzdm init` shows one.")
    sampler = model_keys.read_sampler(document.get("sampler", {}), file)
    stated = document.get("model", {})
    has_rule = any(str(block.get("reported")) in ("seen", "confident") for block in survey_blocks)
    choices = model_keys.read_model_settings(stated, bool(image_blocks) or has_rule, with_set)
    _fetch_public_files([*survey_blocks, *image_blocks], model_keys.public_files(choices), reading)
    model = model_keys.build_model(choices, with_set)
    priors, values, ties = read_parameter_block(document.get("parameters", {}), model, with_set)

    with _warnings_as_notes(reading) if reading.folder == BUNDLED else nullcontext():
        blocks = _read_surveys(survey_blocks, model, stated, reading)
        blocks = [with_rule(block, model.galaxy_counts, file) for block in blocks]
        full = [block.survey for block in blocks if block.survey.likelihood == "full"]
        if image_blocks and not full:
            cause = "a conditional likelihood takes secure hosts, not images"
            raise InputError(cause, file=file, field="[[images]]", remedy="Drop one of the two.")
        images, image_settings = _read_images(image_blocks, full, model, reading)
        imaged = _imaged_names(images, file)
        refuse_shared_bursts(full, imaged, file)
        _tell_of_unused_redshifts(blocks, images)
        surveys = tuple(_finished(block, imaged, reading) for block in blocks)
    run = Run(name, surveys, model, images, priors, values, sampler, source=source, ties=ties)
    refuse_conflicts(run, with_set)
    settings = {
        "format": FORMAT,
        "survey": _survey_settings(blocks),
        "images": image_settings,
        "model": choices,
        "parameters": parameters_as_toml(priors, run.values, ties)
        | {"preset": document.get("parameters", {}).get("preset")},
        "sampler": asdict(sampler),
    }
    return replace(
        run,
        document=dict(written),
        overrides=overrides,
        settings=as_toml(settings),
        checksums=reading.checksums,
        notes=tuple(Note(note) if isinstance(note, str) else note for note in reading.notes),
        slips=tuple(reading.slips),
    )


@contextmanager
def _warnings_as_notes(reading: Reading) -> Iterator[None]:
    """For a bundled run, whose files the user cannot mend: only `check` tells of them."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for warning in caught:
        if warning.category is FastzdmWarning:
            reading.notes.append(Note(str(warning.message), kind="known"))
        else:
            pass_on(warning.message)


def _blocks(document: Mapping[str, Any], key: str, file: str) -> list[Mapping[str, Any]]:
    blocks = blocks_of(document, key)
    if not all(isinstance(b, Mapping) for b in blocks):
        raise InputError(f"should be blocks of keys, each under [[{key}]]", file=file, field=key)
    limits.BLOCKS.check(len(blocks), file=file, field=key)
    return blocks


def _fetch_public_files(
    blocks: list[Mapping[str, Any]], model_files: list[str], reading: Reading
) -> None:
    """All at once, so that a missing network is one message."""
    try:
        named = [public_name(block.get(key)) for block in blocks for key in ("file", *TABLES)]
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
        blocks[-1].survey.check_unit_of(document.get("exposure"))
    limits.BURSTS.check(sum(len(block.survey.bursts) for block in blocks), file=reading.file)
    return counted_once(blocks, reading)


def _finished(block: SurveyBlock, imaged: Names, reading: Reading) -> Survey:
    """With the redshift cut, which has to wait for the images."""
    keys, has_image = block.settings, np.isin(block.survey.bursts.name, imaged)
    survey = with_redshift_cut(block.survey, keys, block.redshift_gaps, has_image, reading)
    return replace(survey, block=str(keys.name), given_widths_by_default=keys.given_widths is None)


def _survey_settings(blocks: list[SurveyBlock]) -> list[object]:
    """Each block of the run file once, with every choice as it was made."""
    return [
        keys.model_copy(update={"redshifts": keys.redshifts or "complete"})
        for keys in {block.settings.name: block.settings for block in blocks}.values()
    ]


def _read_images(
    documents: Sequence[Mapping[str, Any]],
    surveys: Sequence[Survey],
    model: Model,
    reading: Reading,
) -> tuple[tuple[Images, ...], list[ImagesSpec]]:
    """Each block's images, and its keys with nothing left to a default or a guess."""
    images, settings = [], []
    for number, document in enumerate(documents, 1):
        place = _place("images", number, len(documents))
        spec = checked(ImagesSpec, document, reading.file, place).with_clustering(model)
        named = {key: name for key in TABLES if public_name(name := getattr(spec, key))}
        spec = spec.model_copy(update={key: reading.resolve(name) for key, name in named.items()})
        if spec.names_an_archive:
            from fastzdm.io.archives.reader import read_archive_images, with_archive_keys

            block = read_archive_images(with_archive_keys(spec), surveys, reading.folder)
        elif spec.catalogue is not None:
            from fastzdm.io.images.wide_catalogues import read_wide_images

            block = read_wide_images(spec, surveys, reading.folder, model.galaxy_counts)
        else:
            from fastzdm.io.images.reader import read_images

            block = read_images(spec, surveys, reading.folder, model.galaxy_counts)
        reading.notes += block.notes
        reading.checksums |= {f"images {number}: {k}": v for k, v in block.checksums.items()}
        images.append(block.images)
        settings.append(block.spec.model_copy(update=named))
    return tuple(images), settings


def _tell_of_unused_redshifts(blocks: list[SurveyBlock], sets: tuple[Images, ...]) -> None:
    """An image takes the place of a listed redshift. A survey that wants none loses nothing."""
    known: dict[str, float] = {}
    for block in blocks if sets else ():
        if block.survey.likelihood == "full" and block.settings.redshifts != "none":
            hosted = block.survey.bursts.take(~np.isnan(block.survey.bursts.z))
            known |= dict(zip(hosted.name.tolist(), hosted.z.tolist(), strict=True))
    for images in sets if known else ():
        z = np.array([known.get(name, np.nan) for name in images.frb.tolist()])
        listed, unused = images.candidates, ~np.isnan(z)
        unused[listed.image[np.abs(listed.z - z[listed.image]) < 0.005]] = False
        if unused.any():
            each = (f"{n} (z = {x:g})" for n, x in zip(images.frb[unused], z[unused], strict=True))
            warn(
                f"{images.source}: the survey's redshift is not used for bursts with an image: "
                f"{some_of(each)}. Put it in the z column of the galaxy that it is from"
            )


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
