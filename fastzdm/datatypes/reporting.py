"""What decides whether a burst is reported: a rule, and the images that it is applied to."""

from dataclasses import dataclass
from typing import NamedTuple

from fastzdm.datatypes.images import Region
from fastzdm.datatypes.model import GalaxyCounts


class Rule(NamedTuple):
    """A burst is reported if its true host is listed, or if classic PATH is `confident` of any."""

    confident: bool
    confidence: float = 0.9
    """The posterior that a candidate must exceed."""
    unseen: float = 0.1
    """PATH's prior P(U)."""


@dataclass(frozen=True)
class ImageKind:
    """Images that are alike but for their galaxies. Angles are in arcsec and magnitudes in r."""

    major: float
    minor: float
    """The localisation's one-sigma errors."""
    m50: float
    width: float
    share: float
    """Of even the brightest galaxies, what is neither masked nor lacking."""
    bright: float
    faint: float
    region: Region | None
    galaxy_counts: GalaxyCounts
    density_scale: float = 1.0
    images: int = 1
    """How many there are: this kind's weight in a survey's mean."""
    bright_hosts: bool = False
    """Whether a host beyond the `bright` limit is reported all the same."""
