"""Offsets on the sky, and localisations that are tabulated: HEALPix maps and images with a WCS."""

from typing import Literal

import astropy.units as u
import astropy_healpix as healpix
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Ellipse, Localisation

ARCSEC = np.pi / 180 / 3600
_SIGMAS = 5.0
_BLOCK = 8192


def offsets(
    centre_ra: ArrayLike, centre_dec: ArrayLike, ra: ArrayLike, dec: ArrayLike
) -> tuple[Floats, Floats]:
    """Arcsec east and north of a centre; their hypotenuse is the true separation."""
    along = np.radians(np.subtract(ra, centre_ra))
    start, end = np.radians(centre_dec), np.radians(dec)
    # Written with the half angle, which keeps its precision at milliarcseconds.
    bend = 2 * np.cos(end) * np.sin(along / 2) ** 2
    east = np.cos(end) * np.sin(along)
    north = np.sin(end - start) + np.sin(start) * bend
    chord = np.hypot(east, north)
    separation = np.arctan2(chord, np.cos(end - start) - np.cos(start) * bend)
    scale = separation / np.where(chord > 0, chord, 1) / ARCSEC
    return east * scale, north * scale


def displaced(
    ra: ArrayLike, dec: ArrayLike, east: ArrayLike, north: ArrayLike
) -> tuple[Floats, Floats]:
    """RA and Dec of the point at these offsets: the inverse of `offsets`."""
    separation = np.hypot(east, north) * ARCSEC
    per_arcsec = np.sinc(separation / np.pi) * ARCSEC
    start, up = np.radians(dec), np.multiply(north, per_arcsec)
    x = np.cos(separation) * np.cos(start) - up * np.sin(start)
    y = np.multiply(east, per_arcsec)
    z = np.cos(separation) * np.sin(start) + up * np.cos(start)
    return (
        np.add(ra, np.degrees(np.arctan2(y, x))) % 360,
        np.degrees(np.arctan2(z, np.hypot(x, y))),
    )


def reach(place: Localisation) -> float:
    """Arcsec from the centre beyond which the burst cannot be."""
    if isinstance(place, Ellipse):
        return _SIGMAS * place.a
    ra, dec, _ = place.pixels()
    return float(np.hypot(*offsets(place.ra, place.dec, ra, dec)).max())


def four_sigma(place: Localisation) -> float:
    """Arcsec from the centre that hold all but 3 parts in 10,000 of the probability."""
    if isinstance(place, Ellipse):
        return 4 * place.a
    ra, dec, probability = place.pixels()
    distance = np.hypot(*offsets(place.ra, place.dec, ra, dec))
    held = np.quantile(distance, 1 - np.exp(-8), weights=probability, method="inverted_cdf")
    return float(held) + place.resolution


def offsets_in_blocks(centres: Floats, which: Integers, ra: Floats, dec: Floats) -> Floats:
    """East and north of centres[:, which], for millions of positions in little more memory."""
    found = np.empty((2, len(ra)))
    for start in range(0, len(ra), _BLOCK):
        block = slice(start, start + _BLOCK)
        centre_ra, centre_dec = centres[:, which[block]]
        found[:, block] = offsets(centre_ra, centre_dec, ra[block], dec[block])
    return found


# Localisations that are tabulated: HEALPix maps, and images with a WCS.
#
# The density is constant within a pixel. Importing this module loads astropy.coordinates.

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
