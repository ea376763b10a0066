"""A set of images: localisations and candidates, matched to the surveys' bursts."""

import ctypes
import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import GalaxyCounts
from fastzdm.datatypes.run import Note
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.images import ellipses, galaxies, mistakes, sources
from fastzdm.io.images.catalogues import catalogue_of
from fastzdm.io.images.cuts import make_images
from fastzdm.io.images.galaxies import Listed
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.io.images.sources import BurstTable, Choices, Roster
from fastzdm.io.tables import findings, usage
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.findings import Keys

__all__ = ["ImagesSpec", "read_images", "read_localisations"]

_MANY_ROWS = 100_000


class _Read(NamedTuple):
    """What is kept of a block's tables."""

    source: str
    imaged: Fields
    listed: Listed
    not_imaged: Names
    described: list[Note]
    checksums: dict[str, str]
    counts: GalaxyCounts | None
    choices: Choices


class Block(NamedTuple):
    images: Images
    notes: list[Note | str]
    """For `check`."""
    checksums: dict[str, str]
    spec: ImagesSpec
    """With what the reader chose, so that it reads the same again."""


def read_images(
    spec: ImagesSpec, surveys: Sequence[Survey], base: Path, counts: GalaxyCounts
) -> Block:
    """The images of the surveys' bursts. `counts` are for a catalogue that has none of its own."""
    read = findings.with_advice(
        lambda keys: _read_tables(_choices(spec, keys), surveys, base), dict(spec)
    )
    if len(read.listed) > _MANY_ROWS:
        _return_freed_memory()
    spec = settled(spec.with_counts(read.counts or counts), read.choices)
    images, cut = make_images(spec, read.source, read.imaged, read.listed)
    notes = _summary(images, read.not_imaged)
    return Block(images, [*notes, *cut, *read.described], read.checksums, spec)


def _choices(spec: ImagesSpec, keys: Keys) -> Choices:
    """`keys` are the block's own, or in a trial those with some advice added."""
    return Choices(spec.model_copy(update=keys))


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
    positions, listing = (sources.located(s, base) for s in (spec.localisations, spec.candidates))
    source = str(listing) if isinstance(listing, Path) else "candidates"
    places = sources.single_table(positions, "localisations", choices)
    table, files = sources.single_table(listing, "candidates", choices), {}
    if table is None:
        read = partial(choices.bound, kind="candidates")
        files = dict(roster.files(Path(source), sources.PATH_FILE, read))
    tables = [places, table, *(part.table for part in files.values())]
    choices.refuse_idle([each for each in tables if each is not None])
    candidate_tables = list(files.values()) if table is None else [roster.match(table)]

    position_tables = sources.localisation_tables(positions, places, roster)
    located = np.zeros(len(names), bool)
    for part in position_tables:
        located[part.burst] = True
    imaged_rows = position_tables
    if places is None and table is None:
        imaged_rows = _with_a_path_file(position_tables, list(files), names, source)
    imaged_rows = _less_unimaged(imaged_rows, candidate_tables, places, names, spec)
    bursts, imaged = sources.imaged_fields(imaged_rows, names, positions, base, spec)
    findings.stop_at_faults()
    image_of = np.full(len(names), -1)
    image_of[bursts] = np.arange(len(bursts))

    wanted = [_of_imaged_bursts(part, names, located, image_of) for part in candidate_tables]
    listed = _galaxies(wanted, image_of, choices, imaged, np.column_stack([z, z_error]))
    has_dust = imaged.has_dust or not np.isnan(listed.extinction).all()
    _check_localisations(imaged, listed, choices, has_dust)

    checksums = {
        "localisations": _checksum(position_tables, imaged.map_checksums),
        "candidates": _checksum(candidate_tables),
    }
    described = _described(position_tables) + _described(candidate_tables)
    own = {catalogue_of(part.table).counts for part in candidate_tables}
    return _Read(
        source, replace(imaged, table=None), listed, names[located & (image_of < 0)],
        described, checksums, own.pop() if len(own) == 1 else None, choices,
    )  # fmt: skip


def _with_a_path_file(
    parts: list[BurstTable], with_file: list[int], names: Names, source: str
) -> list[BurstTable]:
    """In two folders no file can say whether an image was taken, so candidates are the sign."""
    if unseen := sorted({int(part.burst[0]) for part in parts}.difference(with_file)):
        warn(
            f"{source}: {some_of(names[unseen])} have no PATH file, and so no image. "
            "For an image without candidates, write a file with only the header"
        )
    return [part for part in parts if part.burst[0] not in unseen]


def _of_imaged_bursts(
    part: BurstTable, names: Names, located: Flags, image_of: Integers
) -> BurstTable:
    if (lost := ~located[part.burst]).any():
        cause = f"burst {names[part.burst[np.argmax(lost)]]} has candidates but no localisation"
        part.table.refuse(lost, None, cause, "Add its localisation, or remove its candidates.")
    imaged = image_of[part.burst] >= 0
    if (unimaged := ~imaged & ~lost).any():
        bursts = some_of(names[np.unique(part.burst[unimaged])])
        warn(f"{part.table.source}: left out the candidates of {bursts}, marked as not imaged")
    return part.take(imaged)


def _less_unimaged(
    parts: list[BurstTable],
    listings: list[BurstTable],
    places: BoundTable | None,
    names: Names,
    spec: ImagesSpec,
) -> list[BurstTable]:
    """A public catalogue lists bursts whether or not anybody has imaged them."""
    is_catalogue = places is not None and places.layout.name and not places.find("imaged")
    if spec.without_candidates == "empty" or not (spec.without_candidates or is_catalogue):
        return parts
    is_listed = np.zeros(len(names), bool)
    for part in listings:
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
    """The imaged bursts of these surveys, or without them all that are listed; and a checksum.

    `choices` is told which columns were read.
    """
    unused = [choices] if choices else []

    def read(keys: Keys) -> tuple[Fields, str]:
        own = unused.pop() if unused else _choices(spec, keys)
        positions = sources.located(spec.localisations, base)
        places = sources.single_table(positions, "localisations", own)
        if surveys is None:
            names = sources.listed_bursts(positions, places)
        else:
            names = np.concatenate([survey.bursts.name for survey in surveys])
        parts = sources.localisation_tables(positions, places, _roster(names, surveys or ()))
        imaged = sources.imaged_fields(parts, names, positions, base, own.spec)[1]
        findings.stop_at_faults()
        # Of the archives, only the Legacy Surveys give the extinction.
        has_dust = imaged.has_dust or str(spec.candidates).lower() == "archive:legacy"
        _check_localisations(imaged, Listed.joined([]), own, has_dust)
        return replace(imaged, table=None), _checksum(parts, imaged.map_checksums)

    return findings.with_advice(read, dict(spec))


def _check_localisations(imaged: Fields, listed: Listed, choices: Choices, has_dust: bool) -> None:
    if (table := imaged.table) is None:
        return
    mistakes.check_ellipse_unit(listed, imaged)
    if not has_dust and choices.spec.ebv is not False:
        mistakes.check_dust(table)
    choices.record(table)
    table.notes[:] = usage.describe_columns(table)
    ellipses.report_unread(table)


def _galaxies(
    parts: list[BurstTable], image_of: Integers, choices: Choices, imaged: Fields, redshifts: Floats
) -> Listed:
    """`redshifts` has each burst's from its survey, and the error of that."""
    each, described = [], set()
    for part in (part for part in parts if len(part.table)):
        with findings.carrying_on():
            # Files with the same headings have the same things to be said of them.
            image, is_new = image_of[part.burst], tuple(part.table.names) not in described
            described.add(tuple(part.table.names))
            listed, table, unnamed = galaxies.read_candidates(
                part.table, image, choices.spec, imaged, describe=is_new
            )
            choices.record(table, unnamed)
            if sources.PATH_FILE.fullmatch(Path(part.table.source).name) and not np.ptp(image):
                listed = galaxies.with_host_redshift(listed, part.table, *redshifts[part.burst[0]])
            each.append(listed)
    return Listed.joined(each)


def _roster(names: Names, surveys: Sequence[Survey]) -> Roster:
    index = {name: place for place, name in enumerate(names.tolist())}
    return Roster(index, {name for survey in surveys for name in survey.left_out})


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


def _described(parts: list[BurstTable]) -> list[Note]:
    """What has been said of one file is not said of the next."""
    lines: dict[Note, None] = {}
    for table in (part.table for part in parts):
        indented = (replace(note, text=f"  {note.text}") for note in table.notes)
        if new := [note for note in indented if note not in lines]:
            is_columns = all(note.kind == "column" for note in new)
            lines |= dict.fromkeys([Note(table.source, kind="column" if is_columns else ""), *new])
    return list(lines)


def _checksum(parts: list[BurstTable], more: Sequence[str] = ()) -> str:
    """A single file's own checksum, else one for all of them and the bursts that they belong to."""
    if len(parts) == 1 and not more:
        return parts[0].table.checksum
    each = [f"{part.burst[:1]} {part.table.checksum}" for part in parts]
    return hashlib.sha256("\n".join([*each, *more]).encode()).hexdigest()
