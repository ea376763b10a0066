"""Likely slips in a set of images, for `check`. None is certain enough to refuse."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import some_of
from fastzdm.physics.optical import sky
from fastzdm.physics.optical.galaxies import (
    OFFSET_CUT,
    candidate_offsets,
    completeness,
    count_field_galaxies,
)
from fastzdm.physics.optical.sky import offsets

if TYPE_CHECKING:
    from astropy.table import Table

# In arcsec: no cut-out of a good position is wider.
_WIDE_FIELD = 300.0
# Survey files give some positions only to the size of a beam.
_SURVEY_POSITION_ERROR = 2 * 3600.0
_UNSEEABLE = 1e-3
_DENSITY_TOLERANCE = 1.5
_CONFIDENT, _MANY_IMAGES = 0.9, 5


def image_slips(images: Images, surveys: Sequence[Survey]) -> list[str]:
    if not len(images):
        return []
    found = [*_position_slips(images, surveys), *_candidate_slips(images)]
    slips = [f"{some_of(images.frb[which])}: {slip}" for which, slip in found if which.any()]
    return [f"{images.source}: {slip}" for slip in (*slips, *_density_slips(images))]


def unreported_hosts(images: Images, terms: "Table") -> list[str]:
    """`terms` is the likelihood's table of bursts."""
    best = np.asarray(terms["p_best"])[np.isin(terms["frb"], images.frb)]
    if len(best) < _MANY_IMAGES or not np.all(best > _CONFIDENT):
        return []
    return [
        f"{images.source}: all {len(best):,} images have a confident host (P > {_CONFIDENT}). "
        "If images with a doubtful host or none went unreported, the fit will favour bright, "
        "near hosts: list every image that was taken"
    ]


def _position_slips(images: Images, surveys: Sequence[Survey]) -> Iterator[tuple[Flags, str]]:
    listed = images.candidates
    ra, dec = np.array([(place.ra, place.dec) for place in images.localisations]).T
    reach = np.array([sky.reach(place) for place in images.localisations])
    separation = np.hypot(*candidate_offsets(images))
    limit = reach[listed.image] + OFFSET_CUT * listed.size

    far = separation > np.maximum(3 * limit, _WIDE_FIELD)
    all_far = _any(images, far) & ~_any(images, ~far)
    turned = _if_swapped(ra[listed.image], dec[listed.image], listed.ra, listed.dec)
    swapped = all_far & _any(images, turned < limit + _WIDE_FIELD)
    yield swapped, "RA and Dec look swapped, in the localisation or in its candidates"

    far_away = "lie far from the burst. Check their positions, and the burst's name"
    yield all_far & ~swapped, f"all candidates {far_away}"
    stray = _any(images, separation > np.maximum(3 * limit, 3600))
    yield stray & ~all_far, f"some candidates {far_away}"

    stated = {
        name: position
        for bursts in (survey.bursts for survey in surveys)
        for name, *position in zip(bursts.name, bursts.ra, bursts.dec, strict=True)
    }
    their_ra, their_dec = np.array([stated.get(name, [np.nan] * 2) for name in images.frb]).T
    apart = np.hypot(*offsets(ra, dec, their_ra, their_dec)) > reach + _SURVEY_POSITION_ERROR
    turned = _if_swapped(ra, dec, their_ra, their_dec) < reach + _SURVEY_POSITION_ERROR
    yield apart & turned, "RA and Dec look swapped, in the localisation or in the survey"
    yield apart & ~turned, "the localisation is degrees away from the survey's position"


def _if_swapped(ra: Floats, dec: Floats, other_ra: Floats, other_dec: Floats) -> Floats:
    """The separation with the other's columns exchanged, be they decimal or sexagesimal."""
    decimal, in_hours = (offsets(ra, dec, other_dec * k, other_ra / k) for k in (1, 15))
    return np.minimum(np.hypot(*decimal), np.hypot(*in_hours))


def _candidate_slips(images: Images) -> Iterator[tuple[Flags, str]]:
    listed = images.candidates
    seen = completeness(
        listed.mag, images.m50[listed.image], images.completeness_width[listed.image]
    )
    # The faint wing of a large catalogue rightly holds some such galaxies.
    unseeable = np.count_nonzero(seen < _UNSEEABLE)
    if unseeable > 0.01 * len(listed) or np.any(seen < _UNSEEABLE**3):
        rows = some_of(listed.row[seen < _UNSEEABLE], 4)
        yield (
            _any(images, seen < _UNSEEABLE),
            f"magnitudes lie far beyond the image's depth (rows {rows}). Check the depth and band",
        )

    order = np.lexsort((listed.dec, listed.ra, listed.image))
    again = np.zeros(len(listed), bool)
    same = [np.diff(column[order]) == 0 for column in (listed.image, listed.ra, listed.dec)]
    again[order[1:]] = np.all(same, axis=0)
    rows = some_of(listed.row[again], 4)
    yield _any(images, again), f"a galaxy is listed twice (rows {rows}), which doubles its odds"


def _density_slips(images: Images) -> Iterator[str]:
    counts = count_field_galaxies(images)
    expected = counts.expected * images.density_scale
    noise = counts.uncertainty + 3 * np.sqrt(expected + counts.seen)
    low, high = expected / _DENSITY_TOLERANCE, expected * _DENSITY_TOLERANCE
    if counts.flaw:
        yield f"the galaxies {counts.flaw}. State the radius and depth to which they are all listed"
    elif expected > 0 and not low - noise <= counts.seen <= high + noise:
        yield (
            f"about {counts.seen:,.0f} field galaxies are listed where the field density predicts "
            f"{expected:,.0f}. Check the depth, magnitudes and region, and remove stars; "
            'or set density_scale = "counts"'
        )


def _any(images: Images, of_candidate: Flags) -> Flags:
    """The images in which something holds of any candidate."""
    return np.bincount(images.candidates.image[of_candidate], minlength=len(images)) > 0
