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
