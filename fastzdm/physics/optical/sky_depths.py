"""A wide catalogue's depth across the sky, from the counts of its galaxies."""

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.catalogues import Galaxies
from fastzdm.datatypes.model import GalaxyCounts
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN, field_density
from fastzdm.physics.optical.sky import ARCSEC

# A patch has 4^3 pixels of the footprint, and so some thousands of galaxies.
_LEVELS_UP = 3
_STEP = 0.1
_MAG = np.arange(MAG_MIN + _STEP / 2, MAG_MAX, _STEP)
# A fall slower than the last would never catch up with the counts' rise.
_WIDTHS = np.append(0.02, np.linspace(0.05, 0.95, 19))
_AT_ONCE, _PATCHES_AT_ONCE = 1 << 20, 512


def pixel_area(galaxies: Galaxies) -> float:
    """Of one pixel of the footprint, in arcsec^2."""
    return float(np.pi / 3 / ARCSEC**2 / 4.0**galaxies.level)


def listed_share(
    m: Floats, step: float, m50: ArrayLike, width: ArrayLike, limits: tuple[float, float]
) -> Floats:
    """The mean of 1 / (1 + exp((m - m50) / width)) over cells about m, by [depth, m].

    It is zero beyond the limits.
    """
    m50, width = (np.asarray(column, float)[:, None] for column in (m50, width))
    low, high = (
        np.logaddexp(0, (m50 - np.clip(m + e * step, *limits)) / width) for e in (-0.5, 0.5)
    )
    return np.asarray((low - high) * width / step)


def measure_sky_depths(
    galaxies: Galaxies, counts: GalaxyCounts, limits: tuple[float, float]
) -> dict[str, np.ndarray]:
    """The `patch`, `m50`, `width` and `share` of `SkyDepths`.

    In each patch they maximise the Poisson likelihood of its galaxies, with share <= 1:

        ln L = sum_k ln P(O|m_k) - area integral rho(m) P(O|m) dm.
    """
    _, patch = np.unique(
        galaxies.pixels >> 2 * min(_LEVELS_UP, galaxies.level), return_inverse=True
    )
    area = np.bincount(patch) * pixel_area(galaxies)
    starts = galaxies.starts[np.append(patch.searchsorted(np.arange(len(area))), len(patch))]
    cell = np.empty(len(galaxies), np.int16)
    for start in range(0, len(cell), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        cell[part] = np.minimum((galaxies.mag[part] - MAG_MIN) / _STEP, len(_MAG) - 1)

    # Where a limit cuts the list first, m50 lies beyond the faintest galaxy.
    used = slice(cell.min(), cell.max() + 1)
    middles = np.arange(_MAG[used][0], min(_MAG[used][-1] + 3, MAG_MAX), _STEP / 2).round(2)
    m50, width = (grid.ravel() for grid in np.meshgrid(middles, _WIDTHS))
    listed = listed_share(_MAG, _STEP, m50, width, limits)
    per_area = np.einsum("dm,m->d", listed, field_density(_MAG, counts) * _STEP)
    ln_listed = np.log(np.maximum(listed[:, used], 1e-300)).T
    best, share = np.zeros(len(area), np.int64), np.zeros(len(area))
    for first in range(0, len(area), _PATCHES_AT_ONCE):
        some = np.arange(first, min(first + _PATCHES_AT_ONCE, len(area)))
        seen = np.array(
            [np.bincount(cell[starts[k] : starts[k + 1]], None, len(_MAG)) for k in some]
        )
        total, expected = seen.sum(axis=1, keepdims=True), area[some, None] * per_area
        shares = total / np.maximum(expected, total)
        # BLAS's rounding can depend on its number of threads.
        with threadpool_limits(1, user_api="blas"):
            ln_l = seen[:, used] @ ln_listed + total * np.log(shares) - shares * expected
        # Of depths that fit alike, every processor takes the first.
        best[some] = (ln_l >= ln_l.max(axis=1, keepdims=True) - 1e-3).argmax(axis=1)
        share[some] = shares[some - first, best[some]]
    return {"patch": patch, "m50": m50[best], "width": width[best], "share": share}
