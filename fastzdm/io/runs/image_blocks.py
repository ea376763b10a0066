"""A run's [[images]] blocks, whose candidates come from tables or from an archive."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.survey import Survey
from fastzdm.io.files.reading import Reading, public_name
from fastzdm.io.files.settings import checked
from fastzdm.io.images.keys import TABLES, ImagesSpec


def read_image_blocks(
    documents: Sequence[Mapping[str, Any]],
    surveys: Sequence[Survey],
    model: Model,
    reading: Reading,
) -> tuple[tuple[Images, ...], list[ImagesSpec]]:
    """Each block's images, and its keys with nothing left to a default or a guess."""
    images, settings = [], []
    for number, document in enumerate(documents, 1):
        from fastzdm.io.images.reader import read_images

        place = f"[[images]] {number}" if len(documents) > 1 else "[[images]]"
        spec, reader = checked(ImagesSpec, document, reading.file, place), read_images
        if spec.names_an_archive:
            from fastzdm.io.archives.reader import read_archive_images, with_archive_keys

            spec, reader = with_archive_keys(spec), read_archive_images
        spec = spec.model_copy(update={"galaxy_counts": spec.galaxy_counts or model.galaxy_counts})
        named = {key: name for key in TABLES if public_name(name := getattr(spec, key))}
        local = spec.model_copy(update={key: reading.resolve(name) for key, name in named.items()})
        read, notes, checksums = reader(local, surveys, reading.folder)
        reading.notes += notes
        reading.checksums |= {f"images {number}: {key}": value for key, value in checksums.items()}
        images.append(read)
        settings.append(spec)
    return tuple(images), settings
