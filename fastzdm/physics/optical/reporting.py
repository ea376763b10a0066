"""The kinds of image on which a survey's bursts were reported or not."""

from dataclasses import astuple

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers, Names
from fastzdm.datatypes.images import Box, Circle, Images, Region
from fastzdm.datatypes.reporting import ImageKind
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN
from fastzdm.physics.optical.sky import spread_of

IMAGING = 'imaging = { error = 0.5, depth = "desi-legacy", radius = 10 }'
# Images within these steps are of one kind: ln of both errors, m50, width, share, both limits, and
# ln of the region's two sizes. A kind has its images' means, so that first-order errors cancel.
_STEPS = np.array([0.3, 0.3, 0.25, 0.15, 0.1, 0.25, 0.25, 0.2, 0.2])


def usual_region(major: float) -> Circle:
    """What is searched about a localisation of this error, where nobody says."""
    return Circle(max(10.0, 4 * major))


def kinds_of(
    images: Images, chosen: Integers, stated_regions: bool, coarseness: float = 1.0
) -> tuple[list[ImageKind], Integers]:
    """The kinds among these images of a set, and which each is of.

    `stated_regions` passes over a radius that was judged from the farthest galaxy.
    """
    regions = [images.region] * len(images) if stated_regions else images.regions
    sizes = np.array([_sizes(regions[k]) for k in chosen]).reshape(-1, 2)
    errors = np.array([spread_of(images.localisations[k]) for k in chosen]).reshape(-1, 2)
    limits = np.clip([images.bright_limit, images.faint_limit], MAG_MIN, MAG_MAX)
    depths = np.array([images.m50, images.completeness_width, 1 - images.hidden, *limits])
    rows = np.hstack([errors, depths.T[chosen], sizes])
    scaled = np.hstack([np.log(errors), rows[:, 2:7], np.log(np.maximum(sizes, 1e-30))])
    cells, which = np.unique(np.round(scaled / _STEPS / coarseness), axis=0, return_inverse=True)
    kinds = []
    for own in (rows[which.ravel() == k] for k in range(len(cells))):
        # Rounded, so that a run that is written and read again has the same.
        *shared, east, north = (float(f"{mean:.4g}") for mean in own.mean(axis=0))
        region = Box(east, north) if north else Circle(east) if east else None
        field = images.galaxy_counts, images.density_scale
        kinds.append(ImageKind(*shared, region, *field, len(own)))  # type: ignore[arg-type,call-arg]
    return kinds, which.ravel()


def _sizes(region: Region | None) -> tuple[float, ...]:
    return (*(astuple(region) if region else ()), 0.0, 0.0)[:2]


def own_kinds(run: Run, survey: Survey) -> tuple[list[ImageKind], Names, Integers]:
    """The kinds of a survey's images, the bursts that have one, and the kind of each."""
    kinds, names, places = list[ImageKind](), [np.zeros(0, str)], [np.zeros(0, np.int64)]
    for images in run.images:
        if len(chosen := np.flatnonzero(np.isin(images.frb, survey.bursts.name))):
            found, which = kinds_of(images, chosen, survey.reported == "confident")
            names.append(images.frb[chosen])
            places.append(len(kinds) + which)
            kinds += found
    return kinds, np.concatenate(names), np.concatenate(places)


def typical_kinds(run: Run, survey: Survey) -> tuple[ImageKind, ...]:
    """Those over which a burst without an image takes the mean."""
    if kinds := survey.imaging or tuple(own_kinds(run, survey)[0]):
        return kinds
    raise InputError(
        f'reported = "{survey.reported}" needs to know how bursts were imaged, and none has an '
        "image",
        file=survey.source,
        remedy=f"Add [[images]], or describe a typical one in its [[survey]]: {IMAGING}",
    )


def shares_of(kinds: tuple[ImageKind, ...]) -> Floats:
    """Each kind's weight in the mean."""
    counts = np.array([kind.images for kind in kinds], float)
    return np.asarray(counts / counts.sum())
