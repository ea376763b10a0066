"""A survey's rule of reporting, and its key `imaging`, which takes some keys of [[images]]."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from fastzdm.datatypes import limits
from fastzdm.datatypes.model import GalaxyCounts
from fastzdm.datatypes.reporting import ImageKind
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError
from fastzdm.io.files.settings import Number, Settings, Whole, checked
from fastzdm.io.images.keys import STATE_DEPTH, Depth, ImagesSpec
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.io.surveys.reader import SurveyBlock
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN

_Arcsec = Annotated[Number, Field(ge=1e-4, le=3600)]
_AS_IN_IMAGES = {"depth", "magnitudes", "radius", "box"}


class ImagingSettings(Settings):
    error: tuple[_Arcsec, _Arcsec] = Field(strict=False)
    depth: Any
    magnitudes: Any = None
    radius: Any = None
    box: Any = None
    galaxy_counts: GalaxyCounts | None = None
    density_scale: Annotated[Number, Field(ge=1e-3, le=1e3)] = 1.0
    images: Annotated[Whole, Field(ge=1)] = 1
    bright_hosts: bool = False

    @field_validator("error", mode="before")
    @classmethod
    def _circle(cls, error: object) -> object:
        return (error, error) if isinstance(error, int | float) else error


def with_rule(block: SurveyBlock, counts: GalaxyCounts, file: str) -> SurveyBlock:
    """The block with its rule of reporting, in the survey and in its keys."""
    keys, survey = block.settings, block.survey
    if keys.reported in (None, "all"):
        return block
    names = ["reported", "unreported"]
    names += ["confidence", "confidence_unseen"] * (keys.reported == "confident")
    stated = {name: getattr(keys, name) for name in names}
    chosen = {name: getattr(Survey, name) if own is None else own for name, own in stated.items()}
    unrelated = (
        np.isnan(survey.bursts.z) & ~block.redshift_gaps & (chosen["unreported"] == "listed")
    )
    survey = replace(
        survey,
        imaging=_kinds(keys, counts, file),
        not_followed=tuple(survey.bursts.name[unrelated].tolist()),
        **chosen,
    )
    # The rule accounts for the missing redshifts, so none is set aside.
    settings = keys.model_copy(update=chosen | {"redshifts": "all"})
    return SurveyBlock(survey, settings, np.zeros_like(block.redshift_gaps))


def _kinds(keys: SurveySettings, counts: GalaxyCounts, file: str) -> tuple[ImageKind, ...]:
    place, given = f"{keys.name} imaging", keys.imaging
    entries = [] if given is None else given if isinstance(given, list | tuple) else [given]
    limits.BURSTS.check(len(entries), file=file, field=place)
    if not all(isinstance(entry, Mapping) for entry in entries):
        remedy = 'Write { error = 0.5, depth = "desi-legacy" }, or a list of such.'
        raise InputError("should be a table of keys", file=file, field=place, remedy=remedy)
    return tuple(image_kind(entry, counts, file, place) for entry in entries)


def image_kind(keys: Mapping[str, Any], counts: GalaxyCounts, file: str, place: str) -> ImageKind:
    """One entry of `imaging`. `counts` are for an entry that states none."""
    own = checked(ImagingSettings, keys, file, place)
    shared = {key: value for key, value in own if key in _AS_IN_IMAGES}
    spec = checked(ImagesSpec, {"localisations": "-", "candidates": "-", **shared}, file, place)
    if not isinstance(depth := spec.depth, Depth):
        raise InputError(
            "there are no images to measure", file=file, field=place, remedy=STATE_DEPTH
        )
    bright, faint = np.clip(spec.magnitudes or (MAG_MIN, MAG_MAX), MAG_MIN, MAG_MAX).tolist()
    return ImageKind(
        max(own.error), min(own.error), depth.m50, depth.width, depth.share, bright, faint,
        spec.region, own.galaxy_counts or counts, own.density_scale, own.images, own.bright_hosts,
    )  # fmt: skip
