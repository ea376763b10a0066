"""A burst's DM: the scatter of the cosmic part, and the foregrounds along its sight line.

The default shape of the scatter is that of Macquart et al. (2020). In t = Delta^-3 its density is
t^(-1/3) exp(-(t - C0)^2 / (18 sigma^2)), a skewed Gaussian. DMs are in pc cm^-3.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import InputError, some_of
from fastzdm.physics.cosmology import Cosmology

# C0 makes the mean over Delta <= 50 equal to one: the convention behind the published fits.
MEAN_UP_TO = 50.0
# Above this, the shape no longer changes with sigma.
LARGEST_SIGMA = 400.0
LN_SIGMA = np.linspace(np.log(1e-3), np.log(LARGEST_SIGMA), 260)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)

# Yamasaki & Totani (2020): row i and column j multiply |l|^i |b|^j, in radians.
_YT20 = (
    (250.12, -871.06, 1877.5, -2553.0, 2181.3, -1127.5, 321.72, -38.905),
    (-154.82, 783.43, -1593.9, 1727.6, -1046.5, 332.09, -42.815),
    (-116.72, -76.815, 428.49, -419.00, 174.60, -27.610),
    (216.67, -193.30, 12.234, 32.145, -8.3602),
    (-129.95, 103.80, -22.800, 0.44171),
    (39.652, -21.398, 2.7694),
    (-6.1926, 1.6162),
    (0.39346,),
)
# The dm_halo that gives the published model, as in zdm, and that model's mean over the sphere.
_YT20_DM_HALO, _YT20_MEAN = 43.0, 47.6
# The north Galactic pole in ICRS, and the celestial pole's longitude.
_POLE_RA, _POLE_DEC, _POLE_LONGITUDE = np.radians([192.85948, 27.12825, 122.93192])


def _moments(c0: Floats, sigma: Floats, largest_delta: float) -> tuple[Floats, Floats, Floats]:
    """Integrals of p, Delta p and t (Delta - 1) p, p being scaled to a Gaussian peak of one."""
    peak = np.maximum(c0, 0)
    reach = np.sqrt((peak - c0) ** 2 + 18 * sigma**2 * 36)
    low = np.maximum(np.cbrt(np.maximum(c0 - reach, 0)), 1 / largest_delta)
    half = (np.cbrt(c0 + reach) - low)[:, None] / 2
    inverse_delta = low[:, None] + half * (1 + _NODES)
    t = inverse_delta**3
    exponent = ((peak - c0)[:, None] ** 2 - (t - c0[:, None]) ** 2) / (18 * sigma[:, None] ** 2)
    terms = half * _WEIGHTS * np.exp(exponent)
    mass, mean = (terms * inverse_delta).sum(axis=1), terms.sum(axis=1)
    return mass, mean, (terms * t * (1 - inverse_delta)).sum(axis=1)


@cache
def shape_table() -> Floats:
    """Rows of C0 / (1 + sigma^2) and of `ln_norm`, at LN_SIGMA. Both vary slowly."""
    sigma = np.exp(LN_SIGMA)
    # Two asymptotes give a start from which Newton's method converges for every sigma.
    c0 = np.where(sigma < 2, 1 + np.minimum(9 * sigma**2, 1.3), 5 - 1.2 * sigma**2)
    for _ in range(12):
        mass, mean, slope = _moments(c0, sigma, MEAN_UP_TO)
        c0 -= (mean - mass) * 9 * sigma**2 / (slope - c0 * (mean - mass) * (c0 > 0))
    return np.array([c0 / (1 + sigma**2), -np.log(_moments(c0, sigma, np.inf)[0])])


@cache
def _shape_spline() -> CubicSpline:
    return CubicSpline(LN_SIGMA, shape_table(), axis=1)


def shape(sigma: ArrayLike) -> tuple[Floats, Floats]:
    """C0, and ln of the factor that normalises the density once its Gaussian peaks at one."""
    scaled_c0, ln_norm = _shape_spline()(np.log(sigma))
    return scaled_c0 * (1 + np.square(sigma)), ln_norm


def delta_density(delta: ArrayLike, sigma: ArrayLike) -> Floats:
    """p(Delta) ~ Delta^-3 exp(-(Delta^-3 - C0)^2 / (18 sigma^2)), normalised on all Delta > 0.

    Delta is the cosmic DM over its mean. It broadcasts against sigma.
    """
    sigma = np.minimum(sigma, LARGEST_SIGMA)
    c0, ln_norm = shape(sigma)
    t = np.asarray(delta, dtype=float) ** -3
    exponent = (np.minimum(c0, 0) ** 2 - (t - c0) ** 2) / (18 * np.square(sigma))
    return t * np.exp(ln_norm + exponent)


def lognormal_density(delta: ArrayLike, sigma: ArrayLike) -> Floats:
    """p(Delta) where ln Delta is normal, with variance v = ln(1 + sigma^2) and mean -v / 2.

    So Delta has a mean of one, and a true deviation of sigma.
    """
    variance = np.log1p(np.square(sigma))
    exponent = -((np.log(delta) + variance / 2) ** 2) / (2 * variance)
    return np.exp(exponent) / (delta * np.sqrt(2 * np.pi * variance))


SHAPES = {"macquart": delta_density, "lognormal": lognormal_density}


def fluctuation(z: ArrayLike, model: Model, values: Mapping[str, Any]) -> Floats:
    """sigma(z) = F z^-cosmic_dm_slope, of the built-in shapes."""
    return 10 ** values["log_F"] / np.asarray(z) ** values["cosmic_dm_slope"]


def cosmic_dm_density(dm: Floats, z: Floats, model: Model, values: Mapping[str, float]) -> Floats:
    """p(DM_cosmic|z) of any model, per pc cm^-3, for positive DMs that broadcast against z."""
    mean, chosen = Cosmology.of(model, values).mean_dm(z), model.cosmic_dm
    if not isinstance(chosen, str):
        return chosen.density(dm, z, mean, **model.arguments(chosen.parameters, values))
    return SHAPES[chosen](dm / mean, fluctuation(z, model, values)) / mean


def galactic_coordinates(ra: ArrayLike, dec: ArrayLike) -> tuple[Floats, Floats]:
    """l from 0 to 360, and b, from ICRS positions. All are in degrees."""
    along, up = np.radians(ra) - _POLE_RA, np.radians(dec)
    towards_pole = np.cos(up) * np.cos(along)
    x = np.sin(up) * np.cos(_POLE_DEC) - towards_pole * np.sin(_POLE_DEC)
    y = np.cos(up) * np.sin(along)
    z = np.sin(up) * np.sin(_POLE_DEC) + towards_pole * np.cos(_POLE_DEC)
    longitude = np.degrees(_POLE_LONGITUDE - np.arctan2(y, x)) % 360
    return longitude, np.degrees(np.arctan2(z, np.hypot(x, y)))


def yt20_halo(longitude: Floats, latitude: Floats) -> Floats:
    """The halo's DM over dm_halo, toward Galactic coordinates in degrees."""
    across, up = np.radians(np.abs((longitude + 180) % 360 - 180)), np.radians(np.abs(latitude))
    terms = [across**i * np.polyval(row[::-1], up) for i, row in enumerate(_YT20)]
    return np.sum(terms, axis=0) / _YT20_DM_HALO


@dataclass(frozen=True, eq=False)
class Foregrounds:
    """The known DM, in pc cm^-3, with an entry for each sight line.

    Parameters may be numbers, or columns of points, which give results by [point, sight line].
    """

    dm_ism: Floats
    fixed: Floats
    """DM_ISM, any known foreground, and the burst's own halo DM if it has one."""
    halo_scale: Floats
    """What multiplies dm_halo: 1, the direction's factor, or 0 beside a burst's own halo DM."""
    stated_error: Floats

    @classmethod
    def of(cls, bursts: Bursts, model: Model) -> Self:
        """Along each of these bursts' sight lines."""
        own = np.isfinite(bursts.dm_halo)
        scale = np.ones(len(bursts))
        if model.halo == "yt20":
            scale = yt20_halo(*galactic_coordinates(bursts.ra, bursts.dec))
            if (nowhere := np.isnan(scale) & ~own).any():
                raise InputError(
                    f'halo = "yt20" needs the position of {some_of(bursts.name[nowhere])}',
                    remedy="Give RA and Dec, or leave the halo isotropic.",
                )
        fixed = bursts.dm_ism + bursts.dm_foreground + np.where(own, bursts.dm_halo, 0)
        return cls(bursts.dm_ism, fixed, np.where(own, 0, scale), bursts.foreground_error)

    @classmethod
    def of_survey(cls, survey: Survey, model: Model) -> Self:
        """Its bursts' sight lines or, if it has none, one average line. R takes their median."""
        if len(survey.bursts):
            return cls.of(survey.bursts, model)
        dm_ism = np.array([survey.default_dm_ism])
        scale = _YT20_MEAN / _YT20_DM_HALO if model.halo == "yt20" else 1.0
        return cls(dm_ism, dm_ism, np.array([scale]), np.zeros(1))

    def dm(self, values: Mapping[str, Any]) -> Floats:
        """`fixed` + dm_halo x `halo_scale`: what is taken from a burst's DM to give D."""
        return self.fixed + values["dm_halo"] * self.halo_scale

    def error(self, values: Mapping[str, Any]) -> Floats:
        """The deviation of D: sqrt(sigma_halo^2 + (sigma_ism DM_ISM)^2 + `stated_error`^2)."""
        galactic = np.hypot(values["sigma_halo"], values["sigma_ism"] * self.dm_ism)
        return np.hypot(galactic, self.stated_error)
