"""Optical images of bursts' fields, and the galaxies listed in them."""

from dataclasses import dataclass, fields
from typing import Self

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.localisation import Localisation

# (m50, width) of the logistic completeness, in r.
DEPTHS = {"vlt-fors2": (26.176, 0.342), "desi-legacy": (24.0, 0.55), "pan-starrs": (21.8, 0.54)}


@dataclass(frozen=True)
class Circle:
    """A searched region about the localisation's centre, in arcsec."""

    radius: float


@dataclass(frozen=True)
class Box:
    """A searched region about the localisation's centre: full sides in arcsec."""

    east_west: float
    north_south: float


Region = Circle | Box


@dataclass(frozen=True, eq=False)
class Candidates:
    """Columns of equal length, sorted by `image`."""

    image: Integers
    """Index into the `Images` that holds these."""
    name: Names
    """The file's own label, else empty."""
    row: Integers
    """Where each galaxy stands in its file."""
    ra: Floats
    dec: Floats
    size: Floats
    """Half-light radius in arcsec."""
    mag: Floats
    """In r, corrected for Galactic extinction; 5 to 40."""
    z: Floats
    """NaN where unknown."""
    z_error: Floats
    """Zero for a spectroscopic or unknown redshift."""

    def __len__(self) -> int:
        return len(self.image)

    def take(self, index: Integers | Flags) -> Self:
        """The candidates that `index` picks, in its order."""
        return type(self)(**{f.name: getattr(self, f.name)[index] for f in fields(self)})


@dataclass(frozen=True, eq=False)
class Images:
    """A set of images, one a burst. Magnitudes are in r, corrected for Galactic extinction."""

    source: str
    """The candidates' file or folder, for messages."""
    frb: Names
    localisations: tuple[Localisation, ...]
    m50: Floats
    completeness_width: Floats
    bright_limit: Floats
    """The catalogue's limits; -inf and inf where it has none."""
    faint_limit: Floats
    candidates: Candidates
    region: Region | None = None
    """Switches the searched-region correction on."""
    density_scale: float = 1.0
    """Multiplies the field density rho(m)."""
    decals_counts: bool = False
    """Multiplies rho(m) by DECaLS's excess of bright galaxies."""

    def __len__(self) -> int:
        return len(self.frb)
