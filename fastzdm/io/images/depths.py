"""`depth = "measured"`: the images' bands, when it is refused, and what is said of it.

The measurement waits for `derive`, since it needs each galaxy's chance of being the host.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Floats, Names
from fastzdm.datatypes.images import Bands, Images
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.images.galaxies import Listed
from fastzdm.io.images.keys import STATE_DEPTH, Depth, ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.physics.optical.clustering import expected_neighbours
from fastzdm.physics.optical.depths import HostRedshifts, fit_depth
from fastzdm.physics.optical.galaxies import count_field_galaxies, expected_field_galaxies

# In a band. These give the number listed to about a fifth.
_FEWEST_GALAXIES = 20
# Published counts are good to about this share.
_COUNTS_ERROR = 0.1


def _refusal(images: Images, cause: str, remedy: str) -> InputError:
    cause = f"it cannot be measured, since {cause}"
    return InputError(cause, file=images.source, field="depth", remedy=remedy)


def to_measure(
    images: Images, spec: ImagesSpec, imaged: Fields, listed: Listed, extinction: Floats
) -> Images:
    """The images with their bands, and with the block's `measured_depth` if it has one."""
    if not np.isnan([imaged.m50, imaged.completeness_width]).all():
        remedy = "Leave out the key, or add columns = { m50 = false, m50_width = false } and so on."
        raise _refusal(images, "the localisations' table gives depths too", remedy)
    if images.masked.any():
        remedy = "Add masked = false: the measured share allows for masks."
        raise _refusal(images, "galaxies that are masked would be lost twice", remedy)
    images = replace(images, bands=Bands(_bands(images, spec, imaged, listed), extinction))
    if spec.measured_depth is not None:
        return with_depths(images, spec.measured_depth)
    if len(images) == 1:
        raise _refusal(images, "one image's counts cannot tell its depth from chance", STATE_DEPTH)
    if images.region is None:
        remedy = "Give the radius or box within which all galaxies were listed."
        raise _refusal(images, "the area searched is not given", remedy)
    return images


def _bands(images: Images, spec: ImagesSpec, imaged: Fields, listed: Listed) -> Names:
    """Each image's is that of most of its galaxies. An empty one's is stated, or the only one."""
    names, code = np.unique(listed.band, return_inverse=True)
    stated = np.where(imaged.band != "", imaged.band, spec.band or "")
    if len(names) < 2:
        names = np.append(names, "r")[:1]
        stated = np.where(stated != "", stated, names[0])
    votes = np.bincount(listed.image * len(names) + code, minlength=len(images) * len(names))
    votes = votes.reshape(len(images), -1)
    bands = np.where(votes.any(axis=1), names[votes.argmax(axis=1)], stated)
    if (unknown := bands == "").any():
        cause = f"the band of the empty images is not known: {some_of(images.frb[unknown])}"
        raise _refusal(images, cause, "Give it in a column `band` of the localisations.")
    return bands


def fitted(images: Images, weights: Floats, hosts: HostRedshifts | None) -> dict[str, Depth]:
    """Each band's depth, with each candidate counted by its weight. It is rounded as printed."""
    assert images.bands
    found = {}
    for band in np.unique(images.bands.name).tolist():
        chosen = images.bands.name == band
        if (count := weights[chosen[images.candidates.image]].sum()) < _FEWEST_GALAXIES:
            raise _refusal(
                images,
                f"the {chosen.sum():,} images in {band} list at most {count:.0f} galaxies beside "
                f"their hosts, and {_FEWEST_GALAXIES} are needed",
                "List wider fields, or state these images' depth in a block of their own.",
            )
        m50, width, share = fit_depth(images, chosen, weights, hosts)
        found[band] = Depth(m50=round(m50, 2), width=round(width, 2), share=float(f"{share:.3g}"))
    return found


def with_depths(images: Images, depths: Mapping[str, Depth]) -> Images:
    """Each image takes its band's depth, less its extinction."""
    assert images.bands
    names, band = np.unique(images.bands.name, return_inverse=True)
    if missing := [name for name in names.tolist() if name not in depths]:
        cause, remedy = f"has no band {some_of(missing)}", "Add it, or leave the key out."
        raise InputError(cause, file=images.source, field="measured_depth", remedy=remedy)
    own = (depths[name] for name in names)
    m50, width, share = np.array([(d.m50, d.width, d.share) for d in own])[band].T.copy()
    return replace(images, m50=m50 - images.bands.extinction, completeness_width=width, share=share)


def check_counts(images: Images, weights: Floats, hosts: HostRedshifts | None) -> None:
    """What no depth can describe. Too wide a radius passes for a low share, and stars for depth."""
    assert images.bands
    if flaw := count_field_galaxies(images).flaw:
        remedy = "State the radius and magnitudes to which the galaxies were listed."
        raise _refusal(images, f"the galaxies {flaw}", remedy)
    expected = expected_field_galaxies(images) + (
        expected_neighbours(images, *hosts) if hosts else 0
    )
    listed = np.bincount(images.candidates.image, weights, len(images))
    for band in np.unique(images.bands.name):
        own = (images.bands.name == band) & np.isfinite(expected)
        count, most = listed[own].sum(), expected[own].sum()
        if count > (1 + _COUNTS_ERROR) * most + 2 * np.sqrt(count):
            warn(
                f"{images.source}: the images in {band} list {count:,.0f} field galaxies, and the "
                f"field density allows {most:,.0f}, so their measured depth is too deep. Remove "
                "stars, or raise density_scale"
            )


def described(images: Images) -> Iterator[str]:
    """A line for each band whose depth was measured."""
    if bands := images.bands:
        each = np.unique(bands.name, return_index=True, return_counts=True)
        for band, k, count in zip(*each, strict=True):
            yield (
                f"{images.source}: the measured depth of {count:,} images in {band} is m50 = "
                f"{images.m50[k] + bands.extinction[k]:.2f} in r, width = "
                f"{images.completeness_width[k]:.2f}, share = {images.share[k]:.3g}"
            )
