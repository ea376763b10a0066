"""How far an image was searched, where its block does not say but its list of galaxies shows it."""

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Images
from fastzdm.errors import some_of
from fastzdm.physics.optical.galaxies import candidate_offsets
from fastzdm.physics.optical.sky import four_sigma

_FEWEST_GALAXIES = 3
# So many lists together show a cut that no short one of them could.
_FEWEST_LISTS = 10


def list_radii(images: Images) -> Floats:
    """Arcsec, for each list that ends within four sigma, or at a cut that most lists share.

    The others are complete, and have inf. Of n galaxies strewn over a circle, the farthest encloses
    n / (n + 1) of its area on average.
    """
    count, farthest, needed = _extents(images)
    if np.count_nonzero(count) >= _FEWEST_LISTS:
        # However small the error, large near hosts reach beyond a cut of a few arcsec.
        cut, total = _shared_cut(farthest[count > 0]), count.sum()
        within = (needed <= cut) & (farthest <= cut)
        count[within], farthest[within], needed[within] = total, cut, np.inf
        short = count < _FEWEST_GALAXIES
        count[short], farthest[short] = total, farthest.max()
    judged = (count >= _FEWEST_GALAXIES) & (farthest > 0) & (farthest < needed)
    radius = farthest[judged] * np.sqrt(1 + 1 / count[judged])
    # To three figures, so that the images of a large set share their tables.
    step = 10 ** (np.floor(np.log10(radius)) - 2)
    radii = np.full(len(images), np.inf)
    radii[judged] = np.ceil(radius / step) * step
    return radii


def _shared_cut(farthest: Floats) -> float:
    """The radius below which the lists' farthest galaxies pile up, or 0 if there is none.

    Field galaxies put over a third of themselves in the last fifth of a radius. Hosts' offsets
    tail off, and put under a tenth there.
    """
    edge = np.quantile(farthest, 0.9)
    near = (farthest > 0.8 * edge) & (farthest < 1.25 * edge)
    return float(farthest[near].max()) if near.sum() >= max(0.2 * len(farthest), 5) else 0.0


def radius_notes(images: Images) -> list[str]:
    """What was assumed of the lists' ends, and how to say otherwise."""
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
