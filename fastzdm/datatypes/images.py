"""Optical images of bursts' fields: their localisations, and the galaxies listed in them."""

from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Protocol, Self

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.catalogues import WideCatalogue
from fastzdm.datatypes.model import GalaxyCounts, Model
from fastzdm.display import Brief, counted


@dataclass(frozen=True, slots=True)
class Ellipse:
    """A Gaussian: one-sigma widths a >= b, with a along `theta` degrees east of north."""

    ra: float
    dec: float
    a: float
    b: float
    theta: float = 0.0


class SkyMap(Protocol):
    """A tabulated probability density."""

    @property
    def ra(self) -> float:
        """The centre, from which separations and the searched region are measured."""

    @property
    def dec(self) -> float: ...

    @property
    def resolution(self) -> float:
        """The side of the smallest pixel that holds probability."""

    def density(self, ra: Floats, dec: Floats) -> Floats:
        """Probability per arcsec^2, for arrays of any one shape."""

    def pixels(self) -> tuple[Floats, Floats, Floats]:
        """RA, Dec and probability of the pixels that hold any; the probabilities sum to one."""


Localisation = Ellipse | SkyMap


# (m50, width) of the logistic completeness, in r.
DEPTHS = {"vlt-fors2": (26.176, 0.342), "desi-legacy": (24.0, 0.55), "pan-starrs": (21.8, 0.54)}


@dataclass(frozen=True)
class Circle:
    """A searched region about the localisation's centre, in arcsec."""

    radius: float

    @property
    def half_sides(self) -> tuple[float, float]:
        """Of the box that holds it."""
        return self.radius, self.radius


@dataclass(frozen=True)
class Box:
    """A searched region about the localisation's centre: full sides in arcsec."""

    east_west: float
    north_south: float

    @property
    def half_sides(self) -> tuple[float, float]:
        return self.east_west / 2, self.north_south / 2


Region = Circle | Box


def area_of(region: Region) -> float:
    """In arcsec^2."""
    if isinstance(region, Circle):
        return np.pi * region.radius**2
    return region.east_west * region.north_south


def is_constant(column: np.ndarray) -> bool:
    """Whether one value stands for a whole column, which then takes no memory."""
    return column.size > 0 and not any(column.strides)


def _spread_constants(columns: "Candidates | Images") -> None:
    for name in (column.name for column in fields(columns)):
        column = getattr(columns, name)
        if isinstance(column, np.ndarray) and is_constant(column):
            spread = np.broadcast_to(column.flat[0], len(columns))
            object.__setattr__(columns, name, spread)


@dataclass(frozen=True, eq=False)
class Candidates(Brief):
    """Columns of equal length, sorted by `image`. An array of no dimensions fills its column."""

    image: Integers
    """Index into the `Images` that holds these."""
    name: Names
    """The file's own label, else empty."""
    row: Integers
    """Where each galaxy stands in its file."""
    ra: Floats
    dec: Floats
    size: Floats
    """Half-light radius in arcsec, along the major axis."""
    mag: Floats
    """In r, corrected for Galactic extinction; 5 to 40."""
    z: Floats
    """NaN where unknown."""
    z_error: Floats
    """Zero for a spectroscopic or unknown redshift. The mean of the two errors, if they differ."""
    _: KW_ONLY
    z_skew: Floats = field(default_factory=lambda: np.zeros(()))
    """The error is z_error (1 + z_skew) above z, and z_error (1 - z_skew) below: a split normal."""
    axis_ratio: Floats = field(default_factory=lambda: np.ones(()))
    """Minor over major."""
    position_angle: Floats = field(default_factory=lambda: np.zeros(()))
    """Of the major axis, in degrees east of north."""
    by_distance: Flags = field(default_factory=lambda: np.zeros((), bool))
    """Whether a wide catalogue's z is a measured distance's, which no peculiar velocity blurs."""

    def __post_init__(self) -> None:
        _spread_constants(self)

    def __len__(self) -> int:
        return len(self.image)

    def take(self, index: Integers | Flags) -> Self:
        """The candidates that `index` picks, in its order."""
        columns: dict[str, Any] = {"image": self.image[index]}
        for name in (column.name for column in fields(self)[1:]):
            column = getattr(self, name)
            columns[name] = column if is_constant(column) else column[index]
        return type(self)(**columns)


@dataclass(frozen=True, eq=False)
class Bands(Brief):
    """What a measured depth needs to know of each image. Those of one band share a depth."""

    name: Names
    extinction: Floats
    """In magnitudes. The image is this much shallower than its band."""


@dataclass(frozen=True, eq=False)
class Images(Brief):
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
    _: KW_ONLY
    masked: Floats = field(default_factory=lambda: np.zeros(()))
    """For each image, the chance that a host in its region lies where none could be listed."""
    share: Floats = field(default_factory=lambda: np.ones(()))
    """For each image, the share of even the brightest galaxies that its list holds."""
    bands: Bands | None = None
    """Only where the depth is measured. Until it has been, `m50` is NaN."""
    galaxy_counts: GalaxyCounts = Model.galaxy_counts
    """The curve that rho(m) follows."""
    list_radius: Floats | None = None
    """In place of `region`, the radius that each image's list shows; inf where it is complete."""
    z_outliers: float = 0.0
    """The share of photometric redshifts that are drawn from the field's, and so say nothing."""
    z_phot_is_posterior: bool = False
    """Whether photometric redshifts have used the magnitudes already, and so hold P_F(z|m)."""
    clustering: bool = False
    """Whether galaxies are taken to cluster."""
    replies: bytes = field(default=b"", repr=False)
    """What an archive said, for a fit to keep. It is no part of the data."""
    catalogue: WideCatalogue | None = None
    """If all share one. The candidates are then its galaxies near each burst."""

    def __post_init__(self) -> None:
        _spread_constants(self)

    def __len__(self) -> int:
        return len(self.frb)

    def _gist(self) -> str:
        return f"of {counted(len(self), 'burst')}: {counted(len(self.candidates), 'candidate')}"

    def only(self, image: int) -> Self:
        """A set of this one image, with all that was measured of the whole set."""
        return self.take(np.array([image]))

    def take(self, own: Integers) -> Self:
        """The same of several, whose places ascend."""
        columns: dict[str, Any] = {
            name: value[own] if value.ndim else value
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        listed = self.candidates.take(np.isin(self.candidates.image, own))
        return replace(
            self,
            localisations=tuple(self.localisations[k] for k in own),
            candidates=replace(listed, image=own.searchsorted(listed.image)),
            bands=self.bands and Bands(self.bands.name[own], self.bands.extinction[own]),
            **columns,
        )

    @property
    def hidden(self) -> Floats:
        """For each image, the chance that a galaxy goes unlisted whatever its magnitude."""
        return self.masked + (1 - self.masked) * (1 - self.share)

    @property
    def regions(self) -> list[Region | None]:
        """Each image's searched region, stated or judged."""
        if self.list_radius is None:
            return [self.region] * len(self)
        return [Circle(r) if r < np.inf else None for r in self.list_radius.tolist()]
