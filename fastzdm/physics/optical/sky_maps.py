"""Localisations that are tabulated: HEALPix maps, and images with a WCS.

The density is constant within a pixel. Importing this module loads astropy.coordinates.
"""

from abc import ABC, abstractmethod
from typing import Literal

import astropy.units as u
import astropy_healpix as healpix
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.display import Brief
from fastzdm.physics.optical.sky import ARCSEC, offsets, reach

# The least dense pixels, holding this much probability between them, count as empty.
NEGLIGIBLE = 1e-10


class PixelMap(Brief, ABC):
    """Pixels as squares on a plane, whose unit cells are numbered by `z_order`.

    A pixel is then a run of consecutive numbers, and so is each gap. Cells from `edges[k]` up to
    `edges[k + 1]` have the density `values[k]`, per arcsec^2.
    """

    def __init__(
        self, ra: Floats, dec: Floats, area: Floats, density: Floats, first: Integers, end: Integers
    ) -> None:
        """Each pixel's centre, area and normalised density, and the ends of its run."""
        probability = density * area
        self._pixels = ra, dec, probability
        self.resolution = float(np.sqrt(area.min()))
        lon, lat = np.radians(ra), np.radians(dec)
        axes = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        x, y, z = (np.sum(probability * axis) for axis in axes)
        self.ra = float(np.degrees(np.arctan2(y, x)) % 360)
        self.dec = float(np.degrees(np.arctan2(z, np.hypot(x, y))))

        order = np.argsort(first, kind="stable")
        edges = np.concatenate([[0], np.column_stack([first, end])[order].ravel(), [1 << 62]])
        values = np.append(np.column_stack([0 * density, density[order]]), 0)
        held = np.diff(edges) > 0
        self.edges: Integers = edges[np.append(held, True)]
        self.values: Floats = values[held]

    @abstractmethod
    def on_plane(self, ra: Floats, dec: Floats) -> Floats:
        """x and y, along a new first axis, of ICRS positions in degrees; NaN far off the map."""

    def density(self, ra: Floats, dec: Floats) -> Floats:
        """The probability per arcsec^2 at each ICRS position, in degrees."""
        cell = np.clip(np.nan_to_num(self.on_plane(ra, dec)), 0, 2**31 - 1).astype(np.int64)
        return self.values[np.searchsorted(self.edges, z_order(*cell), side="right") - 1]

    def pixels(self) -> tuple[Floats, Floats, Floats]:
        """Each pixel's RA and Dec in degrees, and its probability."""
        return self._pixels


class HealpixMap(PixelMap):
    """Nested pixels, each of its own level, that do not overlap. `density` has any scale."""

    def __init__(
        self,
        level: Integers,
        index: Integers,
        density: Floats,
        frame: Literal["icrs", "galactic"] = "icrs",
    ) -> None:
        area = healpix_area(level)
        kept = np.flatnonzero(_worth_keeping(density, area))
        self._frame, self._finest = frame, int(level[kept].max())
        run = 4 ** (self._finest - level[kept])
        order = np.argsort(index[kept] * run)
        kept, run = kept[order], run[order]
        level, index, density, area = level[kept], index[kept], density[kept], area[kept]

        lon, lat = healpix.healpix_to_lonlat(index, 2**level, order="nested")
        centres = SkyCoord(lon, lat, frame=frame).icrs
        density = density / np.sum(density * area)
        ends = index * run, (index + 1) * run
        super().__init__(centres.ra.deg, centres.dec.deg, area, density, *ends)

    def on_plane(self, ra: Floats, dec: Floats) -> Floats:
        """The twelve base pixels lie where `z_order` gives the finest level's nested numbers."""
        place = SkyCoord(ra * u.deg, dec * u.deg).transform_to(self._frame).spherical
        base, *within = healpix.lonlat_to_healpix(place.lon, place.lat, 1, return_offsets=True)
        corner = np.array([base & 1 | base >> 1 & 2, base >> 1 & 1 | base >> 2 & 2])
        return np.asarray((corner + np.clip(within, 0, 1 - 1e-15)) * 2**self._finest)


class WcsMap(PixelMap):
    """An image whose values are proportional to the probability density."""

    def __init__(self, image: Floats, wcs: WCS) -> None:
        y, x = np.nonzero(image)
        (ra, dec), area = _on_sky(wcs, x, y), _pixel_areas(wcs, x, y)
        kept = _worth_keeping(image[y, x], area)
        y, x, ra, dec, area = y[kept], x[kept], ra[kept], dec[kept], area[kept]
        # The first row and column stay empty, and stand for all that lies before them.
        first = z_order(x + 1, y + 1)
        super().__init__(ra, dec, area, image[y, x] / np.sum(image[y, x] * area), first, first + 1)
        self._wcs, self._reach = wcs, 1.5 * reach(self) + 3 * np.sqrt(area.max())

    def on_plane(self, ra: Floats, dec: Floats) -> Floats:
        ra, dec = np.broadcast_arrays(ra, dec)
        found = np.full((2, *ra.shape), np.nan)
        # Projections and their distortions cannot be inverted far from the image.
        near = np.hypot(*offsets(self.ra, self.dec, ra, dec)) <= self._reach
        if near.any():
            found[:, near] = self._wcs.world_to_pixel(SkyCoord(ra[near] * u.deg, dec[near] * u.deg))
        return found + 1.5


def z_order(x: Integers, y: Integers) -> Integers:
    """The bits of x and y in turn, as nested HEALPix numbers its pixels. Both are below 2^31."""
    both = np.array([x, y], np.int64)
    for shift in (16, 8, 4, 2, 1):
        both = (both | both << shift) & (2**64 - 1) // (2**shift + 1)
    return np.asarray(both[0] | both[1] << 1)


def healpix_area(level: Integers) -> Floats:
    """Of a pixel, in arcsec^2."""
    return np.pi / 3 / ARCSEC**2 / 4.0**level


def _worth_keeping(density: Floats, area: Floats) -> Flags:
    order = np.argsort(density)
    below = np.cumsum((density * area)[order])
    least = density[order[np.searchsorted(below, NEGLIGIBLE * below[-1], side="right")]]
    return density >= least


def _on_sky(wcs: WCS, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    place = wcs.pixel_to_world(x, y).icrs
    return place.ra.deg, place.dec.deg


def _pixel_areas(wcs: WCS, x: Integers, y: Integers) -> Floats:
    centre, step = _on_sky(wcs, x, y), 0.25
    east_x, north_x = offsets(*centre, *_on_sky(wcs, x + step, y))
    east_y, north_y = offsets(*centre, *_on_sky(wcs, x, y + step))
    area = np.abs(east_x * north_y - east_y * north_x) / step**2
    if not np.all(area > 0):
        raise ValueError("some pixels that hold probability are not on the sky")
    return area
