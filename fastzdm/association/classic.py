"""Classic PATH (Aggarwal et al. 2021): priors from the galaxies alone, and a stated P(U).

P(O_k|x) ~ P(O_k) P(x|O_k),    P(U|x) ~ P(U) / searched area,    sum_k P(O_k) = 1 - P(U)
"""

import math
from dataclasses import dataclass

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import Box, Images
from fastzdm.errors import InputError, did_you_mean, some_of, warn
from fastzdm.likelihood.optical.positions import position_likelihood
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.optical.galaxies import counts_brighter

# The powers of N(<m) and of the half-light radius that each prior divides by.
PRIORS = {"inverse": (1, 0), "equal": (0, 0), "inverse-size": (1, 1), "inverse-area": (1, 2)}


@dataclass(frozen=True)
class Classic:
    """The choices that classic PATH leaves to its user."""

    p_unseen: float = 0.1
    """The prior P(U), the same for every image."""
    prior: str = "inverse"
    radius: float | None = None
    """Arcsec searched, for images that state no region."""

    def __post_init__(self) -> None:
        if not 0 <= self.p_unseen < 1:
            remedy = "Use a probability, at least 0 and below 1."
            raise InputError(f"{self.p_unseen} is out of range", field="p_unseen", remedy=remedy)
        if self.prior not in PRIORS:
            remedy = did_you_mean(self.prior, PRIORS)
            raise InputError(f"unknown prior {self.prior!r}", field="prior", remedy=remedy)
        if self.radius is not None and not 0 < self.radius <= 180 * 3600:
            remedy = "Give the searched radius in arcsec."
            raise InputError(f"{self.radius} is out of range", field="radius", remedy=remedy)


@dataclass(frozen=True, eq=False)
class ClassicPosteriors:
    prior: Floats
    """P(O) of each candidate, in the order of `Images.candidates`."""
    p_host: Floats
    p_unseen: Floats
    """One an image."""


def classic_path(
    images: Images, choices: Classic, theta0: float = 0.5, offsets: str = "exponential"
) -> ClassicPosteriors:
    """Each candidate's posterior. Where no candidate can be the host, P(U) is one."""
    galaxies = images.candidates

    def per_image(values: Floats) -> Floats:
        return np.bincount(galaxies.image, values, len(images)).astype(float)

    counts_power, size_power = PRIORS[choices.prior]
    weight = counts_brighter(galaxies.mag, "path") ** -counts_power * galaxies.size**-size_power
    prior = (1 - choices.p_unseen) * weight / per_image(weight)[galaxies.image]
    seen = prior * position_likelihood(images, PARAMETERS["theta0"].checked(theta0), offsets)
    unseen = choices.p_unseen / _searched_area(images, choices) if choices.p_unseen else 0.0

    total = per_image(seen) + unseen
    hopeless = total == 0
    if hopeless.any():
        warn(
            f"classic PATH: no candidate can be the host of {some_of(images.frb[hopeless])}, "
            "so P(U) is 1 there in spite of its prior of 0"
        )
    total[hopeless] = 1.0
    p_unseen = np.where(hopeless, 1.0, unseen / total)
    return ClassicPosteriors(prior, seen / total[galaxies.image], p_unseen)


def _searched_area(images: Images, choices: Classic) -> float:
    """In arcsec^2."""
    if isinstance(images.region, Box):
        return images.region.east_west * images.region.north_south
    radius = images.region.radius if images.region else choices.radius
    if radius is None:
        raise InputError(
            "classic PATH needs the area that was searched for candidates",
            file=images.source,
            remedy="Give its radius in arcsec (--radius), or a prior P(U) of 0 (--p-unseen).",
        )
    return math.pi * radius**2
