"""Distances, the mean cosmic DM, and what they mean for sources."""

import numpy as np
from scipy import constants
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline, PchipInterpolator

OMEGA_M, OMEGA_B_H2 = 0.30966, 0.02242
MPC = 1e6 * constants.parsec

diffuse_fraction = PchipInterpolator(
    [0, .1, .2, .3, .4, .5, .6, .8, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5],
    [.8441, .8446, .8445, .8446, .8452, .8467, .8491, .8567, .8676, .8905, .9119, .9462, .9683,
     .9811, .9925, .9966],
)  # fmt: skip


def expansion(z):
    return np.sqrt(OMEGA_M * (1 + z) ** 3 + 1 - OMEGA_M)


def _from_zero(integrand):
    z = np.linspace(0, 5, 5001)
    return CubicSpline(z, cumulative_simpson(integrand(z), x=z, initial=0))


_distance_integral = _from_zero(lambda z: 1 / expansion(z))
_electron_integral = _from_zero(lambda z: diffuse_fraction(z) * (1 + z) / expansion(z))


def comoving_distance(z, H0):
    """In Mpc."""
    return constants.c / 1e3 / H0 * _distance_integral(z)


def mean_dm(z, H0):
    omega_b = OMEGA_B_H2 / (H0 / 100) ** 2
    per_m2 = (
        3 * constants.c * omega_b * (H0 * 1e3 / MPC) / (8 * np.pi * constants.G * constants.m_p)
    )
    return per_m2 / (constants.parsec * 1e6) * 0.875 * _electron_integral(z)


def _frequency_factor(z, frequency, values):
    return ((1 + z) * frequency / 1300) ** values["alpha"]


def observed_rate_factor(z, frequency, model, values):
    """Time dilation and, where alpha scales the rate, its factor."""
    return (_frequency_factor(z, frequency, values) if model.alpha == "rate" else 1) / (1 + z)


def source_weight(z, frequency, model, values):
    """S(z)."""
    H0 = values["H0"]
    volume = constants.c / 1e3 / H0 * comoving_distance(z, H0) ** 2 / expansion(z)
    star_formation = 1.0025738 * (1 + z) ** 2.7 / (1 + ((1 + z) / 2.9) ** 5.6)
    evolution = (star_formation if model.evolution == "sfr" else 1 + z) ** values["n_sfr"]
    return volume * evolution * observed_rate_factor(z, frequency, model, values)


def ln_energy_per_fluence(z, frequency, model, values):
    """ln K(z), in erg per Jy ms."""
    luminosity_distance_cm = (1 + z) * comoving_distance(z, values["H0"]) * MPC * 100
    factor = 4 * np.pi * luminosity_distance_cm**2 * 1e9 / (1 + z) ** 2 * 1e-23 * 1e-3
    if model.alpha == "spectral":
        factor = factor / _frequency_factor(z, frequency, values)
    return np.log(factor)
