"""Distances, volumes and the mean cosmic DM in a flat cosmology. H0 only scales them."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PchipInterpolator

from fastzdm.datatypes.arrays import Floats

Z_MIN = 0.0005
Z_MAX = 5.0

OMEGA_M = 0.30966
OMEGA_B_H2 = 0.02242
ELECTRONS_PER_PROTON_MASS = 0.875

# CODATA 2018 and IAU 2015, in cgs. Stated here so that results do not follow astropy's version.
LIGHT_SPEED_KM_S = 299792.458
MPC_CM = 3.0856775814913673e24
GRAVITY = 6.6743e-8
PROTON_MASS = 1.67262192369e-24

# The share of baryons in diffuse gas, computed with the FRB package (Prochaska et al.).
_DIFFUSE_FRACTION = {
    0: 0.8441, 0.1: 0.8446, 0.2: 0.8445, 0.3: 0.8446, 0.4: 0.8452, 0.5: 0.8467, 0.6: 0.8491,
    0.8: 0.8567, 1: 0.8676, 1.25: 0.8905, 1.5: 0.9119, 2: 0.9462, 2.5: 0.9683, 3: 0.9811,
    4: 0.9925, 5: 0.9966,
}  # fmt: skip
_LARGEST_TABULATED_Z = 12.0


def expansion_rate(z: ArrayLike) -> Floats:
    """E(z) = H(z) / H0."""
    return np.sqrt(OMEGA_M * (1 + np.asarray(z)) ** 3 + 1 - OMEGA_M)


@cache
def _line_of_sight_integrals() -> tuple[CubicSpline, CubicSpline]:
    z = np.linspace(0, _LARGEST_TABULATED_Z, 1201)
    diffuse = PchipInterpolator(list(_DIFFUSE_FRACTION), list(_DIFFUSE_FRACTION.values()))
    electrons = diffuse(np.minimum(z, Z_MAX)) * (1 + z)
    return (
        CubicSpline(z, 1 / expansion_rate(z)).antiderivative(),
        CubicSpline(z, electrons / expansion_rate(z)).antiderivative(),
    )


def comoving_distance(z: ArrayLike, H0: float) -> Floats:
    """In Mpc."""
    return LIGHT_SPEED_KM_S / H0 * _line_of_sight_integrals()[0](z)


def distance_modulus(z: ArrayLike, H0: float) -> Floats:
    return 5 * np.log10((1 + np.asarray(z)) * comoving_distance(z, H0)) + 25


def volume_element(z: ArrayLike, H0: float) -> Floats:
    """dV / dz / dOmega in Mpc^3 per sr."""
    return LIGHT_SPEED_KM_S / H0 * comoving_distance(z, H0) ** 2 / expansion_rate(z)


def energy_per_fluence(z: ArrayLike, H0: float) -> Floats:
    """K(z) in erg per Jy ms, over 1 GHz."""
    return 4 * np.pi * (comoving_distance(z, H0) * MPC_CM) ** 2 * 1e9 * 1e-26


def mean_cosmic_dm(z: ArrayLike, H0: float) -> Floats:
    """The Macquart relation in pc cm^-3, at fixed Omega_b h^2."""
    omega_b = OMEGA_B_H2 / (H0 / 100) ** 2
    hubble_per_second = H0 * 1e5 / MPC_CM
    column = 3 * LIGHT_SPEED_KM_S * 1e5 * omega_b * hubble_per_second
    column /= 8 * np.pi * GRAVITY * PROTON_MASS
    return column * ELECTRONS_PER_PROTON_MASS / (MPC_CM / 1e6) * _line_of_sight_integrals()[1](z)
