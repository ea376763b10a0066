"""Distances, volumes and the mean cosmic DM in a flat cosmology, and what derives from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PchipInterpolator

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Run
from fastzdm.parameters import PARAMETERS, Parameter

Z_MIN = 0.0005
Z_MAX = 5.0

OMEGA_B_H2 = PARAMETERS["Omega_b_h2"].default
ELECTRONS_PER_PROTON_MASS = 0.875

# CODATA 2018 and IAU 2015, in cgs. Stated here so that results do not follow astropy's version.
LIGHT_SPEED_KM_S = 299792.458
MPC_CM = 3.0856775814913673e24
GRAVITY = 6.6743e-8
PROTON_MASS = 1.67262192369e-24
GYR_S = 1e9 * 365.25 * 86400

# The mean cosmic DM over Omega_b_h2 / h and the integral of f_d (1+z) / E: 29,458 pc cm^-3.
DM_SCALE = (
    3 * LIGHT_SPEED_KM_S * 1e5 * (1e7 / MPC_CM) / (8 * np.pi * GRAVITY * PROTON_MASS)
    * ELECTRONS_PER_PROTON_MASS / (MPC_CM / 1e6)
)  # fmt: skip

# The share of baryons in diffuse gas, computed with the FRB package (Prochaska et al.).
_DIFFUSE_FRACTION = {
    0: 0.8441, 0.1: 0.8446, 0.2: 0.8445, 0.3: 0.8446, 0.4: 0.8452, 0.5: 0.8467, 0.6: 0.8491,
    0.8: 0.8567, 1: 0.8676, 1.25: 0.8905, 1.5: 0.9119, 2: 0.9462, 2.5: 0.9683, 3: 0.9811,
    4: 0.9925, 5: 0.9966,
}  # fmt: skip
_INTEGRATION_Z = np.linspace(0, 12, 1201)

# fmt: off
_OMEGA_B = Parameter("Omega_b", 0.0, latex=r"\Omega_\mathrm{b}",
                     meaning="baryon density: Omega_b_h2 / h^2")
_GAS = Parameter("f_d_Omega_b_h", 0.0, latex=r"f_\mathrm{d} \Omega_\mathrm{b} h",
                 meaning="what the mean cosmic DM measures: today's f_d times Omega_b_h2 / h")


@cache
def _diffuse_fraction_table() -> PchipInterpolator:
    return PchipInterpolator(list(_DIFFUSE_FRACTION), list(_DIFFUSE_FRACTION.values()))


@dataclass(frozen=True, eq=False)
class Cosmology:
    """A flat cosmology, with dark energy of w = w0 + wa z / (1+z). H0 is in km/s/Mpc.

    Each parameter is a number, and a method's result then has the shape of z. Or it is a column of
    points, which against a row of redshifts gives [point, z].
    """

    H0: Any
    Omega_m: Any = PARAMETERS["Omega_m"].default
    Omega_b_h2: Any = OMEGA_B_H2
    w0: Any = PARAMETERS["w0"].default
    wa: Any = PARAMETERS["wa"].default
    f_d: Any = None
    """None follows the table."""

    @classmethod
    def of(cls, model: Model, values: Mapping[str, Any]) -> Self:
        """The cosmology that these values of a model's parameters describe."""
        f_d = values["f_d"] if model.diffuse_fraction == "constant" else None
        given = {name: values[name] for name in ("H0", "Omega_m", "Omega_b_h2", "w0", "wa")}
        return cls(**given, f_d=f_d)

    def expansion_rate(self, z: ArrayLike) -> Floats:
        """E(z) = H(z) / H0, where

            E^2 = Omega_m (1+z)^3 + (1 - Omega_m) (1+z)^(3 (1 + w0 + wa)) exp(-3 wa z / (1+z)).
        """
        one_plus_z, w0, wa = 1 + np.asarray(z, float), self.w0, self.wa
        ln_dark = 3 * ((1 + w0 + wa) * np.log(one_plus_z) - wa * (1 - 1 / one_plus_z))
        return np.sqrt(self.Omega_m * one_plus_z**3 + (1 - self.Omega_m) * np.exp(ln_dark))

    def diffuse_fraction(self, z: ArrayLike) -> Floats:
        """f_d(z), the share of baryons in diffuse gas: `f_d`, or from the table."""
        if self.f_d is not None:
            return self.f_d * np.ones(np.shape(z))
        # Stars and cold gas have measured densities, whatever the baryons' total.
        collapsed = 1 - _diffuse_fraction_table()(np.minimum(z, Z_MAX))
        return 1 - collapsed * OMEGA_B_H2 / self.Omega_b_h2

    @cached_property
    def _distance_integral(self) -> CubicSpline:
        z = _INTEGRATION_Z
        return CubicSpline(z, 1 / self.expansion_rate(z), axis=-1).antiderivative()

    @cached_property
    def _electron_integral(self) -> CubicSpline:
        z = _INTEGRATION_Z
        electrons = self.diffuse_fraction(z) * (1 + z) / self.expansion_rate(z)
        return CubicSpline(z, electrons, axis=-1).antiderivative()

    def comoving_distance(self, z: ArrayLike) -> Floats:
        """D_C = (c / H0) integral dz / E, in Mpc."""
        return LIGHT_SPEED_KM_S / self.H0 * self._distance_integral(z)

    def distance_modulus(self, z: ArrayLike) -> Floats:
        """5 log10((1+z) D_C / 10 pc), in magnitudes."""
        return 5 * np.log10((1 + np.asarray(z)) * self.comoving_distance(z)) + 25

    def volume_element(self, z: ArrayLike) -> Floats:
        """dV / dz / dOmega = (c / H0) D_C^2 / E, in Mpc^3 per sr."""
        return LIGHT_SPEED_KM_S / self.H0 * self.comoving_distance(z) ** 2 / self.expansion_rate(z)

    def energy_per_fluence(self, z: ArrayLike) -> Floats:
        """K(z) = 4 pi D_C^2 x 1 GHz, in erg per Jy ms."""
        return 4 * np.pi * (self.comoving_distance(z) * MPC_CM) ** 2 * 1e9 * 1e-26

    def mean_dm(self, z: ArrayLike) -> Floats:
        """The Macquart relation in pc cm^-3: 29458 (Omega_b_h2 / h) integral f_d (1+z) / E dz."""
        return DM_SCALE * self.Omega_b_h2 / (self.H0 / 100) * self._electron_integral(z)

    def hubble_time(self, z: ArrayLike) -> Floats:
        """1 / H(z) in Gyr: the time that passes per unit of ln(1+z)."""
        return MPC_CM / 1e5 / GYR_S / (self.H0 * self.expansion_rate(z))


# The functions below keep the default cosmology, as tables of galaxies do. H0 only scales them.
_AT_UNIT_H0 = Cosmology(H0=1.0)


def distance_modulus(z: ArrayLike, H0: float) -> Floats:
    """In magnitudes, in the default cosmology at this H0 (km/s/Mpc)."""
    return _AT_UNIT_H0.distance_modulus(z) - 5 * np.log10(H0)


def distance_at(z: Floats, H0: float) -> Floats:
    """The luminosity distance in Mpc, in the default cosmology."""
    return np.exp(np.interp(np.log(z), *_ln_distances(H0)))


def redshift_at(distance: Floats, H0: float) -> Floats:
    """The inverse of `distance_at`."""
    return np.exp(np.interp(np.log(distance), *_ln_distances(H0)[::-1]))


def _ln_distances(H0: float) -> tuple[Floats, Floats]:
    z = np.geomspace(1e-6, 10, 4001)
    return np.log(z), np.log((1 + z) * Cosmology(H0).comoving_distance(z))


def volume_element(z: ArrayLike, H0: float) -> Floats:
    """dV / dz / dOmega in Mpc^3 per sr, in the default cosmology at this H0 (km/s/Mpc)."""
    return _AT_UNIT_H0.volume_element(z) / H0**3
# fmt: on


def varying(run: Run) -> set[str]:
    """The parameters that are free, or tied to one that is."""
    tied = {name for name, tie in run.ties.items() if tie.equals in run.priors}
    unused = set() if run.model.diffuse_fraction == "constant" else {"f_d"}
    return {*run.priors, *tied} - unused


def known_parameter(name: str) -> Parameter:
    """For a stored fit, which holds names alone: built in, derived, or else a bare name."""
    derived = {measure.name: measure for measure in (_OMEGA_B, _GAS)}
    return PARAMETERS.get(name) or derived.get(name) or Parameter(name, 0.0)


def derived_parameters(run: Run) -> dict[str, Parameter]:
    """The tied parameters that vary, and the baryons' measures if the run weighs the gas."""
    found = [run.model.parameters[name] for name, t in run.ties.items() if t.equals in run.priors]
    free = varying(run)
    conditional = any(survey.likelihood == "conditional" for survey in run.surveys)
    if free & {"Omega_b_h2", "f_d"} or ("H0" in free and conditional):
        measures = [_OMEGA_B, _GAS] if free & {"Omega_b_h2", "H0"} else [_GAS]
        found += [measure for measure in measures if measure.name not in run.model.parameters]
    return {parameter.name: parameter for parameter in found}


def derived_values(run: Run, free: Mapping[str, Any]) -> dict[str, Any]:
    """Each of `derived_parameters`, from numbers or arrays of samples of the free parameters."""
    values = run.with_ties({**run.values, **free})
    cosmology = Cosmology.of(run.model, values)
    h = cosmology.H0 / 100
    measures = {
        _OMEGA_B.name: cosmology.Omega_b_h2 / h**2,
        _GAS.name: cosmology.diffuse_fraction(0.0) * cosmology.Omega_b_h2 / h,
    }
    return {name: (measures | values)[name] for name in derived_parameters(run)}


# For rough scales. One object, so that its integrals are made once.
DEFAULT_COSMOLOGY = Cosmology(PARAMETERS["H0"].default)
