"""One burst's image: from its own tables, from an archive, or out of a run."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import GalaxyCounts
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError, warn
from fastzdm.io.archives import reader as archives
from fastzdm.io.checks.suspects import image_slips
from fastzdm.io.files.settings import checked
from fastzdm.io.images.cuts import make_images
from fastzdm.io.images.reader import ImagesSpec, read_images, read_localisations
from fastzdm.io.tables.burst_names import burst_name, no_such_burst


def image_spec(image: Mapping[str, Any]) -> ImagesSpec:
    """The keys of [[images]], checked. `localisations` may be a dict of one row's values."""
    block = dict(image)
    if isinstance(row := block.get("localisations"), Mapping):
        block["localisations"] = {key: np.atleast_1d(value) for key, value in row.items()}
    elif hasattr(row, "icrs"):
        remedy = 'Give {"position": position, "a": a, "b": b, "theta": theta}.'
        raise InputError("a position needs its error", field="localisations", remedy=remedy)
    spec = checked(ImagesSpec, block, "", "")
    return archives.with_archive_keys(spec) if spec.names_an_archive else spec


def read_image(
    spec: ImagesSpec, survey: Survey, counts: GalaxyCounts, counted: bool = True
) -> Images:
    """That of the survey's one burst. `counted` checks its number of galaxies against its depth."""
    read = read_images
    if spec.catalogue is not None:
        from fastzdm.io.images.wide_catalogues import read_wide_images as read
    images = read(spec, [survey], Path(), counts).images
    if not len(images):
        cause = f"no localisation and image of {survey.bursts.name[0]} were found"
        raise InputError(cause, remedy="Give the burst's name as the files have it.")
    for slip in image_slips(images, [survey], counted):
        warn(slip)
    return images


def from_archive(spec: ImagesSpec, survey: Survey) -> tuple[Images, list[str], float]:
    """The image, what was assumed of it, and the radius searched."""
    located, _ = read_localisations(spec, [survey], Path())
    if not len(located.frb):
        cause = f"no localisation of {survey.bursts.name[0]} was found"
        raise InputError(cause, remedy="Give the burst's name as the files have it.")
    found = archives.find_galaxies(spec, located)
    (tried,) = found.tried
    if not tried[-1].depth:
        other = "Try the archive auto, or give" if len(tried) == 1 else "Give"
        raise InputError(
            f"there is no image here: {found.why_no_image}",
            remedy=f"That says nothing of the host, as an empty image would. {other} your own "
            "table of galaxies; `fastzdm predict` needs no image.",
        )
    images, cut = make_images(spec, spec.candidates, found.imaged, found.galaxies)
    return images, [*found.notes, *cut], tried[-1].radius


def survey_with_only(run: Run, name: str) -> Survey:
    """The survey that lists this burst, without the others."""
    name = burst_name(name)
    for survey in run.surveys:
        if (own := survey.bursts.name == name).any():
            bursts, sight_line = survey.bursts.take(own), survey.typical_dm_ism
            return replace(survey, bursts=bursts, default_dm_ism=sight_line, use_count=False)
    raise no_such_burst(name, run)


def image_in_run(run: Run, name: str) -> Images:
    """This burst's, as a set of one."""
    for images in run.images:
        if (own := images.frb == name).any():
            return images.only(int(own.argmax()))
    remedy = "`fastzdm loglike` gives its redshift from the radio data."
    raise InputError(f"burst {name} has no image", file=run.name, remedy=remedy)
