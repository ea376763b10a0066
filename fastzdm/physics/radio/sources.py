"""The population: how many bursts each redshift holds, and their energy functions.

An energy function n(E) counts bursts per ln E, up to a constant, and its slopes are cumulative.
`ln_density` gives ln n at an array of ln(E / erg), and `ln_limits` the ends of its range.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.model import EnergyFunction, Model
from fastzdm.physics.cosmology import Cosmology

LN10 = math.log(10)

REFERENCE_FREQUENCY = 1300.0
# log_rate and repetition rates count bursts above this energy.
LN_REFERENCE_ENERGY = float(np.log(1e39))
# log_rate is per Gpc^3 and year; rates here are per Mpc^3 and day.
RATE_UNIT = 1 / (1e9 * 365.25)
# ln(1+z), from the start of star formation at z = 20 to today.
_LN_1PZ = np.linspace(np.log(21), 0, 257)


class Schechter:
    """n(E) = (E/Emax)^gamma exp(-E/Emax) above Emin."""

    parameters = ("gamma", "log_Emax", "log_Emin")

    def ln_density(self, ln_energy: Floats, gamma: float, log_Emax: float, **_: float) -> Floats:
        ln_ratio = ln_energy - LN10 * log_Emax
        return gamma * ln_ratio - np.exp(ln_ratio)

    def ln_limits(self, log_Emin: float, **_: float) -> tuple[float, float]:
        return LN10 * log_Emin, math.inf


class TurnOn:
    """n(E) = (E/Emax)^gamma exp(-E/Emax - Emin/E), with no hard limit."""

    parameters = ("gamma", "log_Emax", "log_Emin")

    def ln_density(
        self, ln_energy: Floats, gamma: float, log_Emax: float, log_Emin: float
    ) -> Floats:
        ln_ratio = ln_energy - LN10 * log_Emax
        return gamma * ln_ratio - np.exp(ln_ratio) - np.exp(LN10 * log_Emin - ln_energy)

    def ln_limits(self, **_: float) -> tuple[float, float]:
        return -math.inf, math.inf


class PowerLaw:
    """n(E) = (E/Emax)^gamma between Emin and Emax."""

    parameters = ("gamma", "log_Emax", "log_Emin")

    def ln_density(self, ln_energy: Floats, gamma: float, log_Emax: float, **_: float) -> Floats:
        return gamma * (ln_energy - LN10 * log_Emax)

    def ln_limits(self, log_Emin: float, log_Emax: float, **_: float) -> tuple[float, float]:
        return LN10 * log_Emin, LN10 * log_Emax


class BrokenPowerLaw:
    """n(E) = (E/Ebreak)^gamma below the break and ^gamma_high above it, from Emin to Emax."""

    parameters = ("gamma", "gamma_high", "log_Ebreak", "log_Emax", "log_Emin")

    def ln_density(
        self, ln_energy: Floats, gamma: float, gamma_high: float, log_Ebreak: float, **_: float
    ) -> Floats:
        ln_ratio = ln_energy - LN10 * log_Ebreak
        return np.where(ln_ratio < 0, gamma, gamma_high) * ln_ratio

    def ln_limits(self, log_Emin: float, log_Emax: float, **_: float) -> tuple[float, float]:
        return LN10 * log_Emin, LN10 * log_Emax


ENERGY_FUNCTIONS: dict[str, EnergyFunction] = {
    "schechter": Schechter(),
    "turn-on": TurnOn(),
    "power-law": PowerLaw(),
    "broken-power-law": BrokenPowerLaw(),
}


def star_formation(z: ArrayLike) -> Floats:
    """Madau & Dickinson's (2014) history, over today's: (1+z)^2.7 / (1 + ((1+z) / 2.9)^5.6)."""
    one_plus_z = 1 + np.asarray(z)
    return 1.0025738 * one_plus_z**2.7 / (1 + (one_plus_z / 2.9) ** 5.6)


def evolution_base(z: ArrayLike, model: Model) -> Floats:
    """What n_sfr is the power of: the star-formation history, or 1+z."""
    return 1 + np.asarray(z) if model.evolution == "power" else star_formation(z)


def delayed_sources(z: ArrayLike, cosmology: Cosmology, t_delay: Any) -> Floats:
    """psi(z) / psi(0), for an exponential delay of mean `t_delay` (Gyr) after star formation:

        psi(z) = integral from z to 20 of SFR(z') exp(-(t(z) - t(z')) / t_delay) |dt/dz'| dz'.

    With columns of points as parameters, the result is by [point, z].
    """
    middles, step = (_LN_1PZ[1:] + _LN_1PZ[:-1]) / 2, _LN_1PZ[0] - _LN_1PZ[1]
    elapsed = step * cosmology.hubble_time(np.expm1(middles)) / t_delay
    # Exact for star formation that is linear in time within a step, however short the delay.
    formed, decay = star_formation(np.expm1(_LN_1PZ)), -np.expm1(-elapsed)
    left = formed[:-1] * decay + np.diff(formed) * (1 - decay / elapsed)
    time = np.cumsum(elapsed, axis=-1)
    ln_sources = np.logaddexp.accumulate(np.log(left) + time, axis=-1) - time
    relative = (ln_sources - ln_sources[..., -1:])[..., ::-1]
    return np.exp(CubicSpline(_LN_1PZ[:0:-1], relative, axis=-1)(np.log1p(z)))


def evolution(z: ArrayLike, model: Model, values: Mapping[str, Any]) -> Floats:
    """Sources per comoving volume, over today's: `evolution_base`^n_sfr, or `delayed_sources`."""
    if model.evolution == "delay":
        return delayed_sources(z, Cosmology.of(model, values), values["t_delay"])
    return evolution_base(z, model) ** values["n_sfr"]


class SourceModel:
    """S(z) and K(z) as a survey at this frequency (MHz) sees them. Results have the shape of z."""

    def __init__(self, frequency: float, model: Model, values: Mapping[str, Any]) -> None:
        self._frequency, self._model, self._values = frequency, model, values
        self.cosmology = Cosmology.of(model, values)

    def _spectrum(self, z: Floats) -> Floats:
        return ((1 + z) * self._frequency / REFERENCE_FREQUENCY) ** self._values["alpha"]

    def clock(self, z: Floats) -> Floats:
        """A source's observed rate over its own: ((1+z) frequency / 1300)^alpha / (1+z).

        Where alpha is a spectral index, only the time dilation is left.
        """
        return (self._spectrum(z) if self._model.alpha == "rate" else 1) / (1 + z)

    def weight(self, z: Floats) -> Floats:
        """S(z) = dV/dz/dOmega x `evolution` x `clock`, in Mpc^3 per sr and unit z."""
        sources = evolution(z, self._model, self._values)
        return self.cosmology.volume_element(z) * sources * self.clock(z)

    def energy_factor(self, z: Floats) -> Floats:
        """K(z) in erg per Jy ms; for a spectral alpha, over ((1+z) frequency / 1300)^alpha."""
        factor = self.cosmology.energy_per_fluence(z)
        return factor if self._model.alpha == "rate" else factor / self._spectrum(z)
