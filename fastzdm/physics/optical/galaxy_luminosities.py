"""One evolving luminosity function phi(M, z), and the hosts and field galaxies that follow from it.

    rho(m) = integral phi dV/dz dz       P_F(z|m) ~ phi dV/dz       P(m|z) ~ phi L^host_slope

M is the r magnitude less the distance modulus, so the K-correction is part of the evolution.
bench/built_in/fit_luminosity_function.py finds the coefficients and measures their errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.model import Model
from fastzdm.parameters import GALAXY_H0
from fastzdm.physics.cosmology import Z_MAX, volume_element
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN
from fastzdm.physics.optical.hosts import FLOOR, modulus
from fastzdm.physics.optical.sky import ARCSEC

# For each Schechter term, polynomials in ln(1 + z), lowest power first: ln of the density per Mpc^3
# and magnitude, the knee's M, and the slope alpha. There is a fit for each curve of counts.
FITTED = {
    "driver-table": (
        ((-5.461, 0.849, -1.322), (-21.261, -0.864, 3.825), (-0.742, -0.045, 0.0)),
        ((-6.073, 0.785, -0.784), (-20.313, -1.444, 0.51), (-1.308, -0.26, 0.0)),
    ),
    "path": (
        ((-5.094, 1.088, 0.94), (-21.544, 2.116, 0.743), (-0.7, -0.06, 0.0)),
        ((-5.922, -0.881, 0.241), (-21.048, -0.027, -0.327), (-1.388, 0.009, 0.0)),
    ),
}
FAINTEST_HOST = -12.0
# Hosts thin out over this many magnitudes before their limit. No grid could resolve a step.
_TAPER = 0.5
_LN_L_PER_MAG = -0.4 * np.log(10)
# The hosts are tabulated at this slope, so that the tilt to any other keeps within float32.
_CENTRAL_SLOPE = 0.7
_Z = np.geomspace(1e-6, Z_MAX, 801)


@dataclass(frozen=True, eq=False)
class LuminosityFunction:
    """phi(M, z) = sum of phi* x^(alpha + 1) exp(-x), with x = L / L*, in the default cosmology.

    Arguments broadcast together.
    """

    coefficients: ArrayLike = FITTED[Model.galaxy_counts]

    def __call__(self, absolute: Floats, z: Floats) -> Floats:
        """Galaxies per comoving Mpc^3 and magnitude."""
        x, total = np.log1p(z), np.zeros(())
        for term in np.asarray(self.coefficients):
            ln_density, knee, alpha = (a + x * (b + x * c) for a, b, c in term)
            ln_l = _LN_L_PER_MAG * (absolute - knee)
            total = total + np.exp(ln_density + (alpha + 1) * ln_l - np.exp(ln_l))
        return total

    def on_sky(self, m: Floats, z: Floats) -> Floats:
        """Galaxies per arcsec^2, magnitude and unit z."""
        return self(m - modulus(z), z) * (volume_element(z, GALAXY_H0) * ARCSEC**2)

    def counts(self, m: Floats) -> Floats:
        """Galaxies per arcsec^2 and magnitude, at a list of magnitudes."""
        return np.asarray(np.trapezoid(self.on_sky(m[:, None], _Z) * _Z, np.log(_Z)))


@dataclass(frozen=True, eq=False)
class LuminosityField:
    """P_F(z|m) = phi dV/dz / rho(m), mixed with enough of a flat distribution to pass the floor."""

    galaxies: LuminosityFunction = LuminosityFunction()
    z_max = Z_MAX

    @cached_property
    def _ln_counts(self) -> tuple[Floats, Floats]:
        mag = np.linspace(MAG_MIN, MAG_MAX, 176)
        return mag, np.log(self.galaxies.counts(mag))

    def density(self, z: Floats, m: Floats) -> Floats:
        z, m = np.clip(z, _Z[0], Z_MAX), np.clip(m, MAG_MIN, MAG_MAX)
        share = (1 - FLOOR * Z_MAX) * np.exp(-np.interp(m, *self._ln_counts))
        return share * self.galaxies.on_sky(m, z) + FLOOR


@dataclass(frozen=True, eq=False)
class LuminosityHosts:
    """P(m|z) ~ phi(M, z) L^host_slope, for galaxies brighter than M = -12."""

    galaxies: LuminosityFunction = LuminosityFunction()
    parameters = ("host_slope",)
    takes_arrays = True

    def components(self, m: Floats, z: Floats) -> Floats:
        return np.stack([self.density(m, z, _CENTRAL_SLOPE)])

    def weights(self, host_slope: Floats) -> Floats:
        return np.ones((1, *np.shape(host_slope)))

    def tilt(self, host_slope: Floats) -> Floats:
        """At any one z, a power of L is an exponential in m."""
        return _LN_L_PER_MAG * (host_slope - _CENTRAL_SLOPE)

    def density(self, m: Floats, z: Floats, host_slope: float) -> Floats:
        absolute = m - modulus(z)
        inside = np.clip((FAINTEST_HOST - absolute) / _TAPER, 0, 1)
        # Relative to M = -20, which keeps the values near one.
        weight = np.exp(host_slope * _LN_L_PER_MAG * (absolute + 20))
        return self.galaxies(absolute, z) * weight * inside**2 * (3 - 2 * inside)
