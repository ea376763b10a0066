"""Field galaxies by r magnitude: counts, completeness, sizes, and how many an image lists."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.images import Box, Circle, Images, Region
from fastzdm.datatypes.model import GalaxyCounts, GalaxySizes, Model
from fastzdm.physics.optical.sky import offsets_in_blocks

# P(m|z) is normalised on this range.
MAG_MIN = 5.0
MAG_MAX = 40.0
# A burst lies within this many half-light radii of its host.
OFFSET_CUT = 6.0

# log10 N(<m) per arcsec^2 is a cubic Bezier curve in t = (m - 15) / 15, with these control values.
# The first follows the table of Driver et al. (2016). PATH's is 1.2 to 1.5 times as high.
_CONTROL_VALUES = {
    "driver-table": (-6.7202, -3.5660, -1.8631, -0.7362),
    "path": (-6.41580144, -3.53188049, -1.68500105, -0.63090954),
}
_T = Polynomial([-1, 1 / 15])
_LOG_COUNTS = {
    name: a * (1 - _T) ** 3 + b * 3 * _T * (1 - _T) ** 2 + c * 3 * _T**2 * (1 - _T) + d * _T**3
    for name, (a, b, c, d) in _CONTROL_VALUES.items()
}

# Without a stated region, only an image with this many galaxies shows how far it was searched.
_ENOUGH_TO_OUTLINE = 20
# The outer half of an image and its last magnitude are incomplete below these shares of their due.
_THIN_EDGE, _SHALLOW = 0.7, 0.4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def counts_brighter(m: ArrayLike, counts: GalaxyCounts) -> Floats:
    """N(<m): field galaxies per arcsec^2 that are brighter than each r magnitude."""
    return 10 ** _LOG_COUNTS[counts](np.asarray(m, float))


def field_density(
    m: ArrayLike, counts: GalaxyCounts = Model.galaxy_counts, decals: bool = False
) -> Floats:
    """rho(m) = dN(<m) / dm, per arcsec^2 and magnitude. `decals` adds DECaLS's bright excess."""
    mag = np.asarray(m, float)
    density = np.log(10) * counts_brighter(mag, counts) * _LOG_COUNTS[counts].deriv()(mag)
    return density * (1.03 + 4.26 * np.exp(14 - mag)) if decals else density


def completeness(m: ArrayLike, m50: ArrayLike, width: ArrayLike) -> Floats:
    """P(O|m) = 1 / (1 + exp((m - m50) / width)), before its share and magnitude limits."""
    return 0.5 - 0.5 * np.tanh((np.asarray(m) - np.asarray(m50)) / (2 * np.asarray(width)))


def median_log_size(m: ArrayLike, sizes: GalaxySizes) -> Floats:
    """log10 of the median half-light radius in arcsec."""
    return np.asarray(np.interp(np.asarray(m, float), sizes.mag, sizes.log_size))


@dataclass(frozen=True)
class FieldCounts:
    """How many field galaxies a set of images lists, beside the number that rho(m) predicts."""

    seen: float
    """Candidates, less half a host for each image that has any."""
    uncertainty: float
    """Poisson noise, and whether those hosts are there."""
    expected: float
    """Before `density_scale`."""
    flaw: str = ""
    """What the galaxies do, if the set as a whole is too incomplete to measure the density."""


def candidate_offsets(images: Images) -> tuple[Floats, Floats]:
    """Each candidate's arcsec east and north of its localisation's centre."""
    centres = np.array([(place.ra, place.dec) for place in images.localisations]).reshape(-1, 2)
    listed = images.candidates
    east, north = offsets_in_blocks(centres.T, listed.image, listed.ra, listed.dec)
    return east, north


def within(region: Region, east: Floats, north: Floats, margin: float = 0.0) -> Flags:
    """Whether each offset from the centre lies in a region, widened by `margin`. In arcsec."""
    if isinstance(region, Circle):
        return np.hypot(east, north) <= region.radius + margin
    half_east, half_north = region.half_sides
    return (np.abs(east) - margin <= half_east) & (np.abs(north) - margin <= half_north)


def count_field_galaxies(images: Images) -> FieldCounts:
    """Seen, against area x integral rho(m) P(O|m) dm, in images complete to edge and depth."""
    tally = _Tally(images)
    incomplete = tally.incomplete()
    counted = ~np.any(list(incomplete.values()), axis=0)
    flaws = [flaw for flaw, which in incomplete.items() if which.mean() > 0.5]
    flaws += [flaw for flaw, which in tally.incomplete(together=counted).items() if which]
    listed, hosts = tally.listed[counted].sum(), np.count_nonzero(tally.listed[counted]) / 2
    expected = float(tally.expected[counted].sum())
    return FieldCounts(listed - hosts, hosts + np.sqrt(listed), expected, next(iter(flaws), ""))


def expected_field_galaxies(images: Images) -> Floats:
    """How many each image should list; NaN where no region is stated, or it is incomplete."""
    if images.region is None or not len(images):
        return np.full(len(images), np.nan)
    tally = _Tally(images)
    incomplete = np.any(list(tally.incomplete().values()), axis=0)
    return np.where(incomplete, np.nan, tally.expected * images.density_scale)


class _Tally:
    """For each image: the galaxies in the area that is counted, and how they are spread."""

    def __init__(self, images: Images) -> None:
        image, region, size = images.candidates.image, images.region, len(images)
        east, north = candidate_offsets(images)
        if isinstance(region, Box):
            area = np.full(size, region.east_west * region.north_south)
            outward = 2 * np.maximum(abs(east) / region.east_west, abs(north) / region.north_south)
        else:
            separation, radius = (
                np.hypot(east, north),
                np.full(size, region.radius if region else 0.0),
            )
            if region is None:
                # The circle that fits inside a square cut-out with a candidate in its corner.
                np.maximum.at(radius, image, separation / np.sqrt(2))
                radius[np.bincount(image, minlength=size) < _ENOUGH_TO_OUTLINE] = 0
            area, outward = np.pi * radius**2, separation / np.maximum(radius[image], 1e-30)
        inside = (outward < 1) & (area[image] > 0) | (region is not None)
        last_magnitude = np.minimum(images.m50, images.faint_limit) - 1
        density = _listed_per_arcsec2(images, images.bright_limit)
        faint = _listed_per_arcsec2(images, np.maximum(images.bright_limit, last_magnitude))

        def count(which: Flags) -> Floats:
            return np.bincount(image[inside & which], minlength=size).astype(float)

        self.listed, self.expected = count(inside), area * density * (1 - images.hidden)
        # A host is central and bright, so one galaxy is set aside.
        others = np.maximum(self.listed - 1, 0)
        self._parts = {
            "thin out towards the edge of the searched region": (
                count(outward**2 > 0.5), others / 2, _THIN_EDGE
            ),
            "stop short of the image's depth": (
                count(images.candidates.mag > last_magnitude[image]),
                others * faint / np.maximum(density, 1e-300),
                _SHALLOW,
            ),
        }  # fmt: skip

    def incomplete(self, together: Flags | None = None) -> dict[str, Flags]:
        """By what its galaxies do wrong: each image, or the sum of some."""
        found = {}
        for flaw, (seen, due, least) in self._parts.items():
            if together is not None:
                seen, due = seen[together].sum(), due[together].sum()
            found[flaw] = (seen < least * due) & (seen < due - 3 * np.sqrt(due))
        return found


def _listed_per_arcsec2(images: Images, bright_limit: Floats) -> Floats:
    """The integral of rho(m) P(O|m) for each image, by Gauss-Legendre quadrature."""
    depths = np.column_stack(
        [images.m50, images.completeness_width, bright_limit, images.faint_limit]
    )
    distinct, index = np.unique(depths, axis=0, return_inverse=True)
    m50, width, bright, faint = distinct.T[:, :, None]
    bright = np.maximum(bright, MAG_MIN)
    faint = np.maximum(np.minimum(faint, np.minimum(m50 + 25 * width, MAG_MAX)), bright)
    # Split where the completeness begins to fall, which may be abrupt.
    knee = np.clip(m50 - 8 * width, bright, faint)
    total = np.zeros(len(distinct))
    for start, end in ((bright, knee), (knee, faint)):
        m = start + (end - start) * (_NODES + 1) / 2
        density = field_density(m, images.galaxy_counts, images.decals_counts)
        listed = density * completeness(m, m50, width)
        total += np.sum(_WEIGHTS * (end - start) / 2 * listed, axis=1)
    return total[index.ravel()]
