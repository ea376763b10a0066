"""A wide catalogue: one list of galaxies for all bursts, with its sky index and its depth."""

from dataclasses import dataclass

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Singles
from fastzdm.display import Brief

PECULIAR_VELOCITY = 300.0


@dataclass(frozen=True, eq=False)
class Galaxies(Brief):
    """Columns as in `Candidates`, sorted by nested HEALPix pixel. Redshifts are in the CMB's frame.

    The `pixels` of this `level` that hold any are the catalogue's footprint.
    """

    level: int
    pixels: Integers
    starts: Integers
    """Each pixel's first galaxy, and the end of the last."""
    name: np.ndarray
    """In UTF-8."""
    row: Integers
    ra: Floats
    dec: Floats
    size: Singles
    mag: Singles
    z: Singles
    z_error: Singles
    by_distance: Flags
    axis_ratio: Singles
    position_angle: Singles

    def __len__(self) -> int:
        return len(self.ra)


@dataclass(frozen=True, eq=False)
class SkyDepths(Brief):
    """P(O|m) = share / (1 + exp((m - m50) / width)) in each patch of the footprint."""

    patch: Integers
    """Of each of the galaxies' `pixels`."""
    m50: Floats
    width: Floats
    share: Floats
    limits: tuple[float, float]
    """Bright and faint. Beyond them P(O|m) is zero."""
    is_measured: bool


@dataclass(frozen=True, eq=False)
class WideCatalogue(Brief):
    """What a set of `Images` has in place of cut-outs. Its candidates are those near each burst."""

    galaxies: Galaxies
    content: str
    """A digest of the galaxies, which stands for them in a run's identity."""
    depths: SkyDepths
    declinations: tuple[float, float]
    """The survey's exposure is one between these, and zero outside."""
    neighbour_radius: float
    """Arcsec within which galaxies tell of an unlisted host, by clustering with it."""
    peculiar_velocity: float = PECULIAR_VELOCITY
    """In km/s."""
    ra_shift: float = 0.0
    """Degrees by which the galaxies are turned westward, for the test on shifted skies."""
    public_name: str = ""
    """The name that reads these very galaxies, if they are a public catalogue's."""
