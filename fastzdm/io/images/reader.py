"""A set of images: localisations and candidates, matched to the surveys' bursts."""

import ctypes
import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers, Names
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import GalaxyCounts
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.images import candidates, localisations, sources
from fastzdm.io.images.candidates import Listed
from fastzdm.io.images.choices import Choices
from fastzdm.io.images.cuts import make_images
from fastzdm.io.images.galaxies.catalogues import catalogue_of
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.io.images.unused import check_dust, report_localisation_columns
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.faults import all_faults, carrying_on
from fastzdm.io.tables.mapping.by_burst import BurstTable, Roster

__all__ = ["ImagesSpec", "read_images", "read_localisations"]

_MANY_ROWS = 100_000


class _Read(NamedTuple):
    """What is kept of a block's tables."""

    source: str
    imaged: Fields
    listed: Listed
    survey_z: Floats
    not_imaged: Names
    described: list[str]
    checksums: dict[str, str]
    counts: GalaxyCounts | None


class Block(NamedTuple):
    images: Images
    notes: list[str]
    """For `check`."""
    checksums: dict[str, str]
    spec: ImagesSpec
    """With what the reader chose, so that it reads the same again."""


def read_images(
    spec: ImagesSpec, surveys: Sequence[Survey], base: Path, counts: GalaxyCounts
) -> Block:
    """The images of the surveys' bursts. `counts` are for a catalogue that has none of its own."""
    choices = Choices(spec)
    read = _read_tables(choices, surveys, base)
    if len(read.listed) > _MANY_ROWS:
        _return_freed_memory()
    spec = settled(spec.with_counts(read.counts or counts), choices)
    images, cut = make_images(spec, read.source, read.imaged, read.listed)
    tell_of_unused_redshifts(images, read.survey_z)
    notes = _summary(images, read.not_imaged)
    return Block(images, [*notes, *cut, *read.described], read.checksums, spec)


def settled(spec: ImagesSpec, choices: Choices) -> ImagesSpec:
    """Once its tables have been read, and have raised no question."""
    unasked = {"ebv": False, "without_candidates": "empty"}
    keys = {key: value for key, value in unasked.items() if getattr(spec, key) is None}
    return spec.model_copy(update=keys | choices.as_read())


def _return_freed_memory() -> None:
    """glibc keeps a table's freed text, though the large arrays that follow cannot reuse it."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _read_tables(choices: Choices, surveys: Sequence[Survey], base: Path) -> _Read:
    names, z, z_error = (
        np.concatenate([getattr(survey.bursts, column) for survey in surveys])
        for column in ("name", "z", "z_error")
    )
    roster, spec = _roster(names, surveys), choices.spec
    positions, galaxies = (sources.located(s, base) for s in (spec.localisations, spec.candidates))
    source = str(galaxies) if isinstance(galaxies, Path) else "candidates"
    places = sources.single_table(positions, "localisations", choices)
    table = sources.single_table(galaxies, "candidates", choices)
    files = {} if table is not None else sources.candidate_files(Path(source), roster, choices)
    tables = [places, table, *(part.table for part in files.values())]
    choices.refuse_idle([each for each in tables if each is not None])
    candidate_tables = list(files.values()) if table is None else [roster.match(table)]

    with all_faults():
        position_tables = sources.localisation_tables(positions, places, roster)
        located = np.zeros(len(names), bool)
        for part in position_tables:
            located[part.burst] = True
        imaged_rows = position_tables
        if places is None and table is None:
            imaged_rows = sources.with_a_path_file(position_tables, list(files), names, source)
        imaged_rows = _less_unimaged(imaged_rows, candidate_tables, places, names, spec)
        bursts, imaged = sources.imaged_fields(imaged_rows, names, positions, base, spec)
    image_of = np.full(len(names), -1)
    image_of[bursts] = np.arange(len(bursts))

    with all_faults():
        wanted = [
            sources.of_imaged_bursts(part, names, located, image_of) for part in candidate_tables
        ]
        listed = _galaxies(wanted, image_of, choices, imaged, np.column_stack([z, z_error]))
    if places is not None and places.quantities:
        has_dust = imaged.has_dust or not np.isnan(listed.extinction).all()
        _finish_localisations(position_tables[0].table, choices, has_dust)

    checksums = {
        "localisations": _checksum(position_tables, imaged.map_checksums),
        "candidates": _checksum(candidate_tables),
    }
    described = _described(position_tables) + _described(candidate_tables)
    own = {catalogue_of(part.table).counts for part in candidate_tables}
    return _Read(
        source, imaged, listed, z[bursts], names[located & (image_of < 0)],
        described, checksums, own.pop() if len(own) == 1 else None,
    )  # fmt: skip


def _less_unimaged(
    parts: list[BurstTable],
    galaxies: list[BurstTable],
    places: InputTable | None,
    names: Names,
    spec: ImagesSpec,
) -> list[BurstTable]:
    """A public catalogue lists bursts whether or not anybody has imaged them."""
    is_catalogue = places is not None and places.layout and not places.find(*localisations.IMAGED)
    if spec.without_candidates == "empty" or not (spec.without_candidates or is_catalogue):
        return parts
    is_listed = np.zeros(len(names), bool)
    for part in galaxies:
        is_listed[part.burst] = True
    if spec.without_candidates:
        return [part.take(is_listed[part.burst]) for part in parts]
    bare = [name for part in parts for name in names[part.burst[~is_listed[part.burst]]]]
    if bare and is_listed.any():
        raise InputError(
            f"{len(bare):,} bursts of this catalogue have no candidate: {some_of(bare, 4)}. "
            "Were they imaged? Add one of these to its [[images]]:\n"
            '  without_candidates = "not imaged"  # they add no optical term\n'
            '  without_candidates = "empty"       # their images show no galaxy',
            file=parts[0].table.source,
        )
    return parts


def read_localisations(
    spec: ImagesSpec, surveys: Sequence[Survey] | None, base: Path, choices: Choices | None = None
) -> tuple[Fields, str]:
    """The imaged bursts of these surveys, or without them all that are listed; and a checksum."""
    positions, choices = sources.located(spec.localisations, base), choices or Choices(spec)
    places = sources.single_table(positions, "localisations", choices)
    if surveys is None:
        names = sources.listed_bursts(positions, places)
    else:
        names = np.concatenate([survey.bursts.name for survey in surveys])
    with all_faults():
        parts = sources.localisation_tables(positions, places, _roster(names, surveys or ()))
        imaged = sources.imaged_fields(parts, names, positions, base, spec)[1]
    if places is not None and places.quantities:
        # Of the archives, only the Legacy Surveys give the extinction.
        has_dust = imaged.has_dust or spec.candidates.lower() == "archive:legacy"
        _finish_localisations(parts[0].table, choices, has_dust)
    return imaged, _checksum(parts, imaged.map_checksums)


def _finish_localisations(table: InputTable, choices: Choices, has_dust: bool) -> None:
    if not has_dust and choices.spec.ebv is not False:
        check_dust(table.take(localisations.was_imaged(table)))
    choices.record(table, "localisations")
    report_localisation_columns(table)


def _galaxies(
    parts: list[BurstTable], image_of: Integers, choices: Choices, imaged: Fields, redshifts: Floats
) -> Listed:
    """`redshifts` has each burst's from its survey, and the error of that."""
    each, described = [], set()
    for part in (part for part in parts if len(part.table)):
        with carrying_on():
            # Files with the same headings have the same things to be said of them.
            image, is_new = image_of[part.burst], tuple(part.table.names) not in described
            described.add(tuple(part.table.names))
            listed = candidates.read_galaxies(
                part.table, image, choices.spec, imaged, describe=is_new, choices=choices
            )
            if sources.PATH_FILE.fullmatch(Path(part.table.source).name) and not np.ptp(image):
                listed = candidates.with_host_redshift(
                    listed, part.table, *redshifts[part.burst[0]]
                )
            each.append(listed)
    return Listed.joined(each)


def _roster(names: Names, surveys: Sequence[Survey]) -> Roster:
    index = {name: place for place, name in enumerate(names.tolist())}
    return Roster(index, {name for survey in surveys for name in survey.left_out})


def tell_of_unused_redshifts(images: Images, z: Floats) -> None:
    listed = images.candidates
    used = np.zeros(len(images), bool)
    used[listed.image[np.abs(listed.z - z[listed.image]) < 0.005]] = True
    if (unused := ~np.isnan(z) & ~used).any():
        warn(
            f"{images.source}: the survey's redshift is not used for bursts with an image: "
            f"{some_of(images.frb[unused])}. Put it in the z column of the galaxy that it is from"
        )


def _summary(images: Images, not_imaged: Names) -> list[str]:
    listed = images.candidates
    notes = [
        f"{images.source}: {len(images):,} images with {len(listed):,} candidates, "
        f"{np.count_nonzero(~np.isnan(listed.z)):,} of them with a redshift"
    ]
    if not len(images):
        warn(f"{images.source}: no burst of the surveys has an image here")
    elif not len(listed):
        warn(f"{images.source}: there are no candidates, so every image counts as empty")
    empty = images.frb[np.bincount(listed.image, minlength=len(images)) == 0]
    if len(empty):
        notes.append(f"{len(empty):,} empty images (no candidate): {some_of(empty, 1000)}")
    if len(not_imaged):
        notes.append(f"{len(not_imaged):,} bursts localised but not imaged: {some_of(not_imaged)}")
    return notes


def _described(parts: list[BurstTable]) -> list[str]:
    """What has been said of one file is not said of the next."""
    lines: list[str] = []
    for table in (part.table for part in parts):
        if new := [f"  {note}" for note in table.notes if f"  {note}" not in lines]:
            lines += [table.source, *new]
    return lines


def _checksum(parts: list[BurstTable], more: Sequence[str] = ()) -> str:
    """A single file's own checksum, else one for all of them and the bursts that they belong to."""
    if len(parts) == 1 and not more:
        return parts[0].table.checksum
    each = [f"{part.burst[:1]} {part.table.checksum}" for part in parts]
    return hashlib.sha256("\n".join([*each, *more]).encode()).hexdigest()
