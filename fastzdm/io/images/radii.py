"""How far an image was searched, where its block does not say but its list of galaxies shows it."""

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Images
from fastzdm.errors import some_of
from fastzdm.physics.optical.field_counts import candidate_offsets
from fastzdm.physics.optical.sky import four_sigma

_FEWEST_GALAXIES = 3
# So many lists together show a cut that no short one of them could.
_FEWEST_LISTS = 10


def list_radii(images: Images) -> Floats:
    """Arcsec, for each list that ends within four sigma. The others are complete, and have inf.

    Of n galaxies strewn over a circle, the farthest encloses n / (n + 1) of its area on average.
    """
    count, farthest, needed = _extents(images)
    if np.count_nonzero(count) >= _FEWEST_LISTS:
        short = count < _FEWEST_GALAXIES
        count[short], farthest[short] = count.sum(), farthest.max()
    judged = (count >= _FEWEST_GALAXIES) & (farthest > 0) & (farthest < needed)
    radius = farthest[judged] * np.sqrt(1 + 1 / count[judged])
    # To three figures, so that the images of a large set share their tables.
    step = 10 ** (np.floor(np.log10(radius)) - 2)
    radii = np.full(len(images), np.inf)
    radii[judged] = np.ceil(radius / step) * step
    return radii


def radius_notes(images: Images) -> list[str]:
    """What was assumed of the lists that end within four sigma, and how to say otherwise."""
    if images.list_radius is None:
        return []

    def lists(which: Flags) -> str:
        return f"the lists of {some_of(images.frb[which], 4)}" if len(images) > 1 else "the list"

    count, farthest, needed = _extents(images)
    judged, notes = np.isfinite(images.list_radius), []
    if judged.any():
        radii = images.list_radius[judged]
        span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (radii.min(), radii.max())))
        notes.append(
            f"no radius is stated, so {span} arcsec is judged from {lists(judged)}. Give radius "
            "(--radius) in arcsec, or as false if no galaxy was left out"
        )
    if (short := ~judged & (farthest < needed) & (count < _FEWEST_GALAXIES)).any():
        notes.append(
            f"no radius is stated, and under three galaxies cannot show one, so {lists(short)} "
            "will be taken as complete. If that is wrong, give radius (--radius) in arcsec"
        )
    return notes


def _extents(images: Images) -> tuple[Integers, Floats, Floats]:
    """Each image's number of galaxies, its farthest one's distance, and four sigma."""
    image, farthest = images.candidates.image, np.zeros(len(images))
    np.maximum.at(farthest, image, np.hypot(*candidate_offsets(images)))
    needed = np.array([four_sigma(place) for place in images.localisations])
    return np.bincount(image, minlength=len(images)), farthest, needed
