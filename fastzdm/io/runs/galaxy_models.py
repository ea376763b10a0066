"""Host and field-redshift models by name, and the public tables behind them."""

from collections.abc import Callable
from functools import cache

import numpy as np

from fastzdm.datatypes.model import GalaxyCounts, Model
from fastzdm.datatypes.protocols import FieldRedshifts, HostModel
from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.files.public_data import locate
from fastzdm.physics.optical import galaxy_coefficients as fitted
from fastzdm.physics.optical.field_redshifts import from_comoving_density
from fastzdm.physics.optical.galaxy_formulas import bent_power_law, evolved, moving_gaussian
from fastzdm.physics.optical.galaxy_luminosities import (
    FITTED,
    LuminosityField,
    LuminosityFunction,
    LuminosityHosts,
)
from fastzdm.physics.optical.hosts import (
    GaussianTable,
    MagnitudeTable,
    MassAndStarFormation,
    Naive,
    OnePopulation,
)

DEFAULT_GALAXIES = "luminosity"
"""The model of hosts, and of the field whatever the hosts' is."""
GALFRB = "GALFRB/examples/p_mr_dists/p_mr_distributions_dz0.01_z_in_0_2.0.h5"
MARNOCH = "zdm/zdm/data/optical/magnitudes_and_probabilities_vlt-fors2_R-SPECIAL.ecsv"


def galfrb_table(weighting: str) -> MagnitudeTable:
    """Loudas's galaxies, weighted by "mass" or "sfr", or "unweighted"."""
    import h5py

    # Locks fail on some shared file systems, and nobody writes to this file.
    with h5py.File(locate(GALFRB), "r", locking=False) as file:
        return MagnitudeTable(
            file["zbins"][1:], file["rmag_centers"][:], file[f"p_mr_{weighting}"][:]
        )


def marnoch_table() -> GaussianTable:
    """Mean and scatter of 23 known hosts' magnitudes, as Marnoch et al. moved them to each z."""
    text = locate(MARNOCH).read_text(encoding="utf-8")
    header, *rows = (line for line in text.splitlines() if not line.startswith("#"))
    names = header.split()
    hosts = [column for column, name in enumerate(names) if name.startswith("FRB")]
    values = np.loadtxt(rows, usecols=[names.index("z"), *hosts])
    z, magnitudes = values[:, 0], values[:, 1:]
    return GaussianTable(z, magnitudes.mean(axis=1), magnitudes.std(axis=1, ddof=1))


HOST_MODELS: dict[str, Callable[[], HostModel]] = {
    "luminosity": LuminosityHosts,
    "loudas25": lambda: MassAndStarFormation(galfrb_table("mass"), galfrb_table("sfr")),
    "marnoch23": lambda: OnePopulation(marnoch_table()),
    "naive": Naive,
    "loudas25-fit": lambda: MassAndStarFormation(
        bent_power_law(fitted.MASS), bent_power_law(fitted.SFR)
    ),
    "marnoch23-fit": lambda: OnePopulation(moving_gaussian(fitted.MARNOCH)),
}
FIELD_REDSHIFT_MODELS: dict[str, Callable[[], FieldRedshifts]] = {
    "luminosity": LuminosityField,
    "galfrb": lambda: from_comoving_density(galfrb_table("unweighted")),
    "galfrb-fit": lambda: from_comoving_density(bent_power_law(fitted.UNWEIGHTED)),
    "evolving": lambda: from_comoving_density(
        *evolved(bent_power_law(fitted.UNWEIGHTED), fitted.EVOLUTION)
    ),
}
_SOURCES = {"loudas25": (GALFRB,), "marnoch23": (MARNOCH,), "galfrb": (GALFRB,)}


@cache
def host_model(name: str, counts: GalaxyCounts = Model.galaxy_counts) -> HostModel:
    if name == "luminosity":
        return LuminosityHosts(LuminosityFunction(FITTED[counts]))
    if name not in HOST_MODELS:
        remedy = did_you_mean(name, HOST_MODELS)
        raise InputError(f"unknown host model {name!r}", field="hosts", remedy=remedy)
    return HOST_MODELS[name]()


@cache
def field_redshift_model(name: str, counts: GalaxyCounts = Model.galaxy_counts) -> FieldRedshifts:
    if name == "luminosity":
        return LuminosityField(LuminosityFunction(FITTED[counts]))
    if name not in FIELD_REDSHIFT_MODELS:
        remedy = did_you_mean(name, FIELD_REDSHIFT_MODELS)
        raise InputError(f"unknown model {name!r}", field="field_redshifts", remedy=remedy)
    return FIELD_REDSHIFT_MODELS[name]()


def sources(name: str) -> tuple[str, ...]:
    """The public files that a host or field-redshift model reads."""
    return _SOURCES.get(name, ())
