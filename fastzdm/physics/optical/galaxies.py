"""Field counts, completeness and sizes of galaxies, by r magnitude."""

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.model import GalaxyCounts, GalaxySizes, Model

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


def counts_brighter(m: ArrayLike, counts: GalaxyCounts) -> Floats:
    """N(<m) per arcsec^2."""
    return 10 ** _LOG_COUNTS[counts](np.asarray(m, float))


def field_density(
    m: ArrayLike, counts: GalaxyCounts = Model.galaxy_counts, decals: bool = False
) -> Floats:
    """rho(m) per arcsec^2 and magnitude."""
    mag = np.asarray(m, float)
    density = np.log(10) * counts_brighter(mag, counts) * _LOG_COUNTS[counts].deriv()(mag)
    return density * (1.03 + 4.26 * np.exp(14 - mag)) if decals else density


def completeness(m: ArrayLike, m50: ArrayLike, width: ArrayLike) -> Floats:
    """P(O|m), before the catalogue's magnitude limits."""
    return 0.5 - 0.5 * np.tanh((np.asarray(m) - np.asarray(m50)) / (2 * np.asarray(width)))


def median_log_size(m: ArrayLike, sizes: GalaxySizes) -> Floats:
    """log10 of the median half-light radius in arcsec."""
    return np.asarray(np.interp(np.asarray(m, float), sizes.mag, sizes.log_size))
