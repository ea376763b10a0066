"""Localisations that are tabulated: HEALPix maps, and images with a WCS.

The density is constant within a pixel. Importing this module loads astropy.coordinates.
"""

from typing import Literal

import astropy.units as u
import astropy_healpix as healpix
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.physics.optical.sky import ARCSEC, offsets

# The least dense pixels, holding this much probability between them, count as empty.
NEGLIGIBLE = 1e-10


class _PixelMap:
    """What both kinds of map derive from their pixels' positions, areas and probabilities."""

    def __init__(self, ra: Floats, dec: Floats, area: Floats, probability: Floats) -> None:
        self._pixels = ra, dec, probability
        self.resolution = float(np.sqrt(area.min()))
        lon, lat = np.radians(ra), np.radians(dec)
        axes = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        x, y, z = (np.sum(probability * axis) for axis in axes)
        self.ra = float(np.degrees(np.arctan2(y, x)) % 360)
        self.dec = float(np.degrees(np.arctan2(z, np.hypot(x, y))))

    def pixels(self) -> tuple[Floats, Floats, Floats]:
        """Each pixel's RA and Dec in degrees, and its probability."""
        return self._pixels


class HealpixMap(_PixelMap):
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
        # A nested pixel is a run of consecutive pixels at the finest level.
        run = 4 ** (self._finest - level[kept])
        order = np.argsort(index[kept] * run)
        kept, run = kept[order], run[order]
        self._first, self._end = index[kept] * run, (index[kept] + 1) * run
        self._density = density[kept] / np.sum(density[kept] * area[kept])

        lon, lat = healpix.healpix_to_lonlat(index[kept], 2 ** level[kept], order="nested")
        centres = SkyCoord(lon, lat, frame=frame).icrs
        super().__init__(centres.ra.deg, centres.dec.deg, area[kept], self._density * area[kept])

    def density(self, ra: Floats, dec: Floats) -> Floats:
        """The probability per arcsec^2 at each ICRS position, in degrees."""
        place = SkyCoord(ra * u.deg, dec * u.deg).transform_to(self._frame).spherical
        index = healpix.lonlat_to_healpix(place.lon, place.lat, 2**self._finest, order="nested")
        pixel = np.searchsorted(self._first, index, side="right") - 1
        return np.where((pixel >= 0) & (index < self._end[pixel]), self._density[pixel], 0.0)


class WcsMap(_PixelMap):
    """An image whose values are proportional to the probability density."""

    def __init__(self, image: Floats, wcs: WCS) -> None:
        y, x = np.nonzero(image)
        (ra, dec), area = _on_sky(wcs, x, y), _pixel_areas(wcs, x, y)
        kept = _worth_keeping(image[y, x], area)
        y, x, ra, dec, area = y[kept], x[kept], ra[kept], dec[kept], area[kept]
        density = image[y, x] / np.sum(image[y, x] * area)
        super().__init__(ra, dec, area, density * area)

        self._wcs, self._corner = wcs, (x.min(), y.min())
        self._image = np.zeros((np.ptp(y) + 1, np.ptp(x) + 1))
        self._image[y - y.min(), x - x.min()] = density
        farthest = np.hypot(*offsets(self.ra, self.dec, ra, dec)).max()
        self._reach = farthest + 3 * np.sqrt(area.max())

    def density(self, ra: Floats, dec: Floats) -> Floats:
        """The probability per arcsec^2 at each ICRS position, in degrees."""
        ra, dec = np.broadcast_arrays(ra, dec)
        result = np.zeros(ra.shape)
        # Projections and their distortions cannot be inverted far from the image.
        near = np.hypot(*offsets(self.ra, self.dec, ra, dec)) <= self._reach
        if near.any():
            pixel = self._wcs.world_to_pixel(SkyCoord(ra[near] * u.deg, dec[near] * u.deg))
            x, y = (
                np.rint(along) - first for along, first in zip(pixel, self._corner, strict=True)
            )
            height, width = self._image.shape
            inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
            values = np.zeros(len(x))
            values[inside] = self._image[y[inside].astype(int), x[inside].astype(int)]
            result[near] = values
        return result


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
