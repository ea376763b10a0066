"""How many bursts each redshift holds, and what energy a fluence there stands for."""

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.model import Model
from fastzdm.physics.cosmology import energy_per_fluence, volume_element

REFERENCE_FREQUENCY = 1300.0
# log_rate and repetition rates count bursts above this energy.
LN_REFERENCE_ENERGY = float(np.log(1e39))
# log_rate is per Gpc^3 and year; rates here are per Mpc^3 and day.
RATE_UNIT = 1 / (1e9 * 365.25)


def evolution_base(z: ArrayLike, model: Model) -> Floats:
    """What n_sfr is the power of: the star-formation history (Madau & Dickinson 2014), or 1+z."""
    stretch = 1 + np.asarray(z)
    if model.evolution == "power":
        return stretch
    return 1.0025738 * stretch**2.7 / (1 + (stretch / 2.9) ** 5.6)


def source_weight(
    z: Floats, frequency: float, model: Model, *, H0: float, n_sfr: float, alpha: float
) -> Floats:
    """S(z), in Mpc^3 per sr and unit z."""
    weight = volume_element(z, H0) / (1 + z) * evolution_base(z, model) ** n_sfr
    if model.alpha == "spectral":
        return weight
    return weight * ((1 + z) * frequency / REFERENCE_FREQUENCY) ** alpha


def energy_factor(z: Floats, frequency: float, model: Model, *, H0: float, alpha: float) -> Floats:
    """K(z), with the spectral correction where alpha is a spectral index."""
    factor = energy_per_fluence(z, H0)
    if model.alpha == "rate":
        return factor
    return factor * ((1 + z) * frequency / REFERENCE_FREQUENCY) ** -alpha
