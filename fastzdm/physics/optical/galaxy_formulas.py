"""Smooth formulas that stand in for the public galaxy tables, so that nothing need be fetched.

bench/built_in/fit_galaxy_formulas.py finds their coefficients and measures their errors.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebval
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats
from fastzdm.physics.cosmology import Z_MAX
from fastzdm.physics.optical.hosts import GaussianTable, MagnitudeTable, modulus

# Fitted to the tables of N. Loudas and Marnoch et al., and to Driver et al.'s counts.
MASS = (
    (2.33, 0.322, -0.123, 0.061),
    (-0.991, 0.74, -0.275, 0.032),
    (-0.458, -0.029, 0.02, -0.002),
    (-9.19, 0.707, 0.434, -0.508),
    (-25.146, -1.345, 0.185, 0.231),
    (-23.048, 1.154, 0.398, -0.268),
    (-12.909, -1.125, 0.551, 0.331),
    (-0.641, -0.03, 0.247, -0.012),
    (-0.042, -0.884, -0.334, 0.033),
    (-1.337, 0.576, 0.485, -0.133),
)
SFR = (
    (2.501, 0.149, 0.021, -0.112),
    (0.367, 0.375, 0.181, 0.289),
    (-0.406, 0.057, 0.029, 0.001),
    (-8.208, 1.201, 0.241, -1.01),
    (-25.039, -1.444, 0.091, 0.324),
    (-22.927, -1.665, 0.013, -0.049),
    (-12.895, -1.092, 0.563, 0.347),
    (-0.793, 0.057, 0.288, -0.413),
    (-1.61, 1.441, -1.28, 0.861),
    (-1.383, 0.671, 0.335, -0.08),
)
UNWEIGHTED = (
    (6.551, -0.435, -0.79, 0.373),
    (-2.841, 0.886, 0.479, 0.073),
    (0.41, 0.067, 0.039, -0.01),
    (-5.616, 1.844, 0.63, -0.511),
    (-25.94, -1.267, 0.159, 0.101),
    (-23.013, -1.751, 0.011, 0.249),
    (-13.318, -1.608, 0.298, 0.269),
    (0.605, -0.208, -0.036, 0.015),
    (0.32, -0.084, 0.097, 0.023),
    (-1.669, 0.422, 0.599, -0.093),
)
MARNOCH = (
    (-18.834, 1.315, 0.14, 0.229, 0.343, 0.039, -0.012, 0.052, 0.016, -0.01, 0.026, -0.006),
    (1.854, 0.447, 0.176, 0.007, 0.017, 0.023, -0.008, -0.008, -0.003, 0.006, -0.006, 0.0),
)
EVOLUTION = (-3.314, 5.055, 6.89)


_GALFRB_Z = np.linspace(0.01, 2, 200)
_MAGNITUDES = np.linspace(3, 40, 371)
_MARNOCH_Z = np.geomspace(0.01, 6, 400)


def bent_power_law(
    coefficients: ArrayLike, z: Floats = _GALFRB_Z, mag: Floats = _MAGNITUDES
) -> MagnitudeTable:
    """ln P is four straight lines in absolute magnitude, joined by three rounded knees.

    The rows of `coefficients` are Chebyshev series in z - 1, for 0 < z <= 2: the four slopes from
    bright to faint, then the knees' magnitudes, then the logarithms of their widths.
    """
    shape = chebval(z - 1, np.transpose(coefficients))[:, :, None]
    slopes, knees, widths = shape[:4], shape[4:7], np.exp(shape[7:])
    absolute = mag - modulus(z)[:, None]
    bends = np.diff(slopes, axis=0) * widths * np.logaddexp(0, (absolute - knees) / widths)
    ln_density = slopes[0] * absolute + bends.sum(axis=0)
    density = np.exp(ln_density - ln_density.max(axis=1, keepdims=True))
    return MagnitudeTable(z, mag, density / np.trapezoid(density, mag)[:, None])


def series_variable(z: Floats, z_max: float) -> Floats:
    """ln(1 + z), scaled to run from -1 to 1."""
    return 2 * np.log1p(z) / np.log1p(z_max) - 1


def moving_gaussian(coefficients: ArrayLike) -> GaussianTable:
    """The two rows are Chebyshev series for the mean absolute magnitude and its scatter."""
    z = _MARNOCH_Z
    absolute, sd = chebval(series_variable(z, z[-1]), np.transpose(coefficients))
    return GaussianTable(z, absolute + modulus(z), sd)


def evolved(
    galaxies: MagnitudeTable, coefficients: Sequence[float]
) -> tuple[MagnitudeTable, Floats]:
    """P(m|z) out to Z_MAX and galaxies per Mpc^3 there, as they evolve to give the field counts.

    With t = tanh z, ln density is linear in t and galaxies fade by a multiple of t^2. Density
    alone cannot do it without piling the faint galaxies up at Z_MAX.
    """
    ln_density, growth, fading = coefficients
    z = np.linspace(0.01, Z_MAX, 500)
    t = np.tanh(z)
    faded = galaxies(galaxies.mag - fading * t[:, None] ** 2, z[:, None])
    return MagnitudeTable(z, galaxies.mag, faded), np.exp(ln_density + growth * t)
