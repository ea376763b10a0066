"""FITS localisations: HEALPix tables (ring, nested, multi-order) and images with a WCS."""

import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import astropy_healpix as healpix
import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.images import SkyMap
from fastzdm.datatypes.limits import MAP_BYTES, MAP_FILLED_PIXELS, MAP_PIXELS
from fastzdm.errors import InputError, warn
from fastzdm.physics.optical.sky import ARCSEC, offsets
from fastzdm.physics.optical.sky_maps import HealpixMap, WcsMap, healpix_area

_FRAMES: dict[str, Literal["icrs", "galactic"]] = {
    **dict.fromkeys(("C", "Q", "ICRS", "CELESTIAL", "EQUATORIAL"), "icrs"),
    **dict.fromkeys(("G", "GALACTIC"), "galactic"),
}
_FINEST_LEVEL = 29
_HEALPIX_BLANK = -1.6375e30
_MOST_HDUS = 20
_FEWEST_PIXELS, _SAMPLED_PIXELS = 12, 2000
# How much rougher a map must be as labelled than in the other order, for the label to be wrong.
_ROUGHER = 1.5
_PER_PIXEL, _PER_AREA = ("PROB", "PROBABILITY"), ("PROBDENSITY",)
# Columns of this name grow away from the burst: the share of probability at denser pixels.
_CONFIDENCE_LEVELS = ("CL", "CONFIDENCE")
_DAMAGE = (
    OSError, EOFError, ValueError, TypeError, LookupError, AttributeError, AssertionError,
    MemoryError, OverflowError, zlib.error, fits.VerifyError,
)  # fmt: skip


def read_sky_map(path: Path) -> SkyMap:
    """The first HEALPix table, or image with a celestial WCS, in a FITS file.

    Its values are probabilities at any scale. The map gives them per arcsec^2, summing to one.
    """
    try:
        with warnings.catch_warnings():
            # astropy repairs and reports harmless departures from the standard.
            warnings.simplefilter("ignore", AstropyWarning)
            with path.open("rb") as stream, fits.open(stream, lazy_load_hdus=True) as hdus:
                return _first_map(hdus, path)
    except InputError:
        raise
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:200]
        remedy = "Give a whole FITS file that holds a HEALPix table or an image with a WCS."
        raise InputError(f"cannot read this sky map: {cause}", file=path, remedy=remedy) from None


def _first_map(hdus: fits.HDUList, path: Path) -> SkyMap:
    for _, hdu in zip(range(_MOST_HDUS), hdus, strict=False):
        MAP_BYTES.check(hdu.size, file=path)
        if hdu.is_image and hdu.header.get("NAXIS", 0) >= 2:
            return _wcs_map(hdu, hdus, path)
        if isinstance(hdu, fits.BinTableHDU):
            return _healpix_map(hdu, path)
    raise ValueError("it has neither a table nor an image")


def _wcs_map(hdu: fits.ImageHDU, hdus: fits.HDUList, path: Path) -> WcsMap:
    MAP_PIXELS.check(int(np.prod(hdu.shape, dtype=object)), file=path)
    wcs = WCS(hdu.header, hdus)
    if {wcs.wcs.lng, wcs.wcs.lat} != {0, 1}:
        raise ValueError("the image's first two axes have no celestial WCS (CTYPE1, CTYPE2)")
    if any(length != 1 for length in hdu.shape[:-2]):
        raise ValueError(f"the image has several planes, of shape {hdu.shape}")
    values = hdu.data.ravel()
    filled, density = _filled(values, path)
    image = np.zeros(len(values))
    image[filled] = density
    rows, columns = np.divmod(filled, hdu.shape[-1])
    _refuse_levels(density, np.ones(len(filled)), lambda some: (columns[some], rows[some]), path)
    return WcsMap(image.reshape(hdu.shape[-2:]), wcs.celestial)


def _healpix_map(hdu: fits.BinTableHDU, path: Path) -> HealpixMap:
    names = {name.upper(): name for name in hdu.columns.names}
    ordering = str(hdu.header.get("ORDERING", "NUNIQ" if "UNIQ" in names else "")).upper()
    if ordering not in ("RING", "NESTED", "NEST", "NUNIQ"):
        raise ValueError("the table's ORDERING is not RING, NESTED or NUNIQ")
    frame = str(hdu.header.get("COORDSYS", "C")).upper()
    if frame not in _FRAMES:
        raise ValueError(f"COORDSYS is {frame!r}, not C (equatorial) or G (Galactic)")

    numbering = next((name for name in ("UNIQ", "PIXEL", "IPIX") if name in names), None)
    column = _probability_column([name for name in names if name != numbering])
    values = hdu.data[names[column]].ravel()
    MAP_PIXELS.check(len(values), file=path)
    filled, density = _filled(values, path)
    index = hdu.data[names[numbering]].ravel()[filled].astype(np.int64) if numbering else filled

    if ordering == "NUNIQ":
        if numbering != "UNIQ":
            raise ValueError("a multi-order map needs a UNIQ column")
        level, index = _levels_and_indices(index)
        if _numbered_in_rings(level, index):
            warn(
                f"{path}: read in ring order, though NUNIQ means nested: only so do its pixels "
                "lie together. astropath's example is written this way"
            )
            for each in np.unique(level):
                own = level == each
                index[own] = healpix.HEALPix(2 ** int(each)).ring_to_nested(index[own])
        if column in _PER_PIXEL:
            density = density / healpix_area(level)
        elif column not in _PER_AREA:
            raise ValueError(f"{column} may be per pixel (PROB) or per area (PROBDENSITY)")
    else:
        nside = _nside(hdu.header, None if numbering else len(values))
        if index.min() < 0 or index.max() >= 12 * nside**2:
            raise ValueError(f"pixel numbers lie outside a map with NSIDE = {nside}")
        level = np.full(len(index), nside.bit_length() - 1)
        _refuse_wrong_ordering(nside, index, density, ordering, path)
        if ordering == "RING":
            index = healpix.HEALPix(nside).ring_to_nested(index)
    _refuse_overlaps(level, index)

    def about_the_first(some: Integers) -> tuple[Floats, Floats]:
        lon, lat = healpix.healpix_to_lonlat(index[some], 2 ** level[some], order="nested")
        return offsets(lon.deg[0], lat.deg[0], lon.deg, lat.deg)

    _refuse_levels(density, healpix_area(level), about_the_first, path)
    return HealpixMap(level, index, density, _FRAMES[frame])


def _probability_column(names: list[str]) -> str:
    for name in (*_PER_AREA, *_PER_PIXEL):
        if name in names:
            return name
    if len(names) != 1:
        raise ValueError(f"none of its columns {names} is called PROB or PROBDENSITY")
    if names[0] in _CONFIDENCE_LEVELS:
        raise ValueError(f"{names[0]} holds confidence levels, not probabilities")
    return names[0]


def _filled(values: np.ndarray, path: Path) -> tuple[Integers, Floats]:
    """Where a map holds probability, and how much beside its peak. Blank pixels hold none."""
    if np.any(np.isinf(values) | (values < 0) & (values > _HEALPIX_BLANK / 2)):
        remedy = "Give probabilities, not their logarithm or a sky image."
        raise InputError("some pixels are negative or infinite", file=path, remedy=remedy)
    positive = values > 0
    MAP_FILLED_PIXELS.check(int(np.count_nonzero(positive)), file=path)
    if not positive.any():
        raise ValueError("no pixel holds any probability")
    density = values[positive].astype(float)
    return np.flatnonzero(positive), density / density.max()


def _nside(header: fits.Header, pixels: int | None) -> int:
    """`pixels` is the length of a map that lists the whole sky."""
    nside = int(header.get("NSIDE", np.sqrt((pixels or 0) / 12)))
    if not 1 <= nside <= 2**_FINEST_LEVEL or nside & (nside - 1):
        raise ValueError("NSIDE is missing or not a power of two")
    if pixels is not None and pixels != 12 * nside**2:
        raise ValueError(f"it has {pixels} pixels, where NSIDE = {nside} has {12 * nside**2}")
    return nside


def _levels_and_indices(uniq: Integers) -> tuple[Integers, Integers]:
    first = 4 ** np.arange(1, _FINEST_LEVEL + 3)
    if uniq.min() < first[0] or uniq.max() >= first[-1]:
        raise ValueError("UNIQ holds numbers that are no pixel's")
    level = np.searchsorted(first, uniq, side="right") - 1
    return level, uniq - first[level]


def _numbered_in_rings(level: Integers, index: Integers) -> bool:
    """Whether pixels that are strewn about in nested order form one patch in ring order."""
    if len(index) < 100:
        return False
    some = _sample(np.arange(len(index)))
    nested, ring = (
        np.linalg.norm(
            np.std(healpix.healpix_to_xyz(index[some], 2 ** level[some], order=o), axis=1)
        )
        for o in ("nested", "ring")
    )
    return bool(ring < min(nested / 10, 3 * ARCSEC * np.sqrt(healpix_area(level).sum())))


def _refuse_overlaps(level: Integers, index: Integers) -> None:
    run = 4 ** (_FINEST_LEVEL - level)
    first, end = np.sort(index * run), np.sort((index + 1) * run)
    if np.any(first[1:] < end[:-1]):
        raise ValueError("some pixels overlap or are listed twice")


def _sample(pixels: Integers) -> Integers:
    """At random but always the same: a stride could fall in step with a map's rows."""
    count = min(len(pixels), _SAMPLED_PIXELS)
    return np.random.default_rng(0).choice(pixels, count, replace=False)


def _refuse_wrong_ordering(
    nside: int, index: Integers, density: Floats, stated: str, path: Path
) -> None:
    """Neighbours on the sky hold like values, but only if pixels are numbered as they were."""
    order = np.argsort(index, kind="stable")
    # The root lets a small map's wings count.
    index, density = index[order], density[order] ** 0.25
    if len(bright := _sample(np.flatnonzero(density > 0.05))) < _FEWEST_PIXELS:
        return

    def steps(numbering: str) -> tuple[float, float]:
        """The mean step to a neighbour, and that to one which holds probability."""
        with np.errstate(invalid="ignore"):  # A few pixels have only seven neighbours.
            around = healpix.neighbours(index[bright], nside, order=numbering)
        place = np.searchsorted(index, around).clip(max=len(index) - 1)
        filled = index[place] == around
        step = np.abs(density[place] * filled - density[bright])
        return step.mean(), step[filled].sum() / max(filled.sum(), 1)

    ours, other = ("ring", "nested") if stated == "RING" else ("nested", "ring")
    (step, inner), (other_step, other_inner) = steps(ours), steps(other)
    # A true map may be a stripe one pixel wide, but is then smooth along it.
    if step > _ROUGHER * other_step and inner >= other_inner / _ROUGHER:
        raise InputError(
            f"ORDERING says {stated}, but its pixels form a smooth map only in {other} order",
            file=path,
            remedy=f"Set ORDERING to {other.upper()}: healpy writes RING unless given nest=True.",
        )


def _refuse_levels(
    values: Floats, area: Floats, place: Callable[[Integers], tuple[Floats, Floats]], path: Path
) -> None:
    """Credible levels, sigmas and chi^2 are high over most of a map, about a pit at the burst.

    `place` gives some pixels' positions on a plane, which is true near the first of them.
    """
    if not (span := np.ptp(values)):
        return
    height = (values - values.min()) / span
    if np.average(height > 0.2, weights=area) < 0.5:
        return
    low, high = (_sample(np.flatnonzero(part)) for part in (height < 0.3, height > 0.7))
    x, y = place(np.concatenate([[np.argmin(values)], low, high]))
    pit, rim = np.split((x - x[0] + 1j * (y - y[0]))[1:], [len(low)])
    quadrants = np.unique(np.floor(np.angle(rim) / (np.pi / 2)) % 4)
    if len(quadrants) == 4 and np.std(pit) < 0.9 * np.std(rim):
        raise InputError(
            "this map is lowest at its centre, so it holds credible levels and not probabilities",
            file=path,
            remedy="Give the map of probability from which the levels were found.",
        )
