"""Wide catalogues drawn from the luminosity function, on a cap about the north pole."""

from functools import cache

import numpy as np

from fastzdm.physics.optical.galaxies import completeness
from fastzdm.physics.optical.galaxy_luminosities import LuminosityFunction
from fastzdm.physics.optical.sky import ARCSEC


@cache
def _drawn(south, m50, width, share, seed):
    rng = np.random.default_rng(seed)
    mag, ln_z = np.arange(9, m50 + 14 * width, 0.02), np.arange(np.log(1e-3), np.log(2), 0.01)
    density = LuminosityFunction().on_sky(mag[:, None], np.exp(ln_z)) * np.exp(ln_z) * 0.02 * 0.01
    low = np.sin(np.radians(south))
    expected = density * share * completeness(mag[:, None], m50, width) * 2 * np.pi * (1 - low)
    row, column = np.divmod(
        np.repeat(np.arange(density.size), rng.poisson(expected / ARCSEC**2).ravel()), len(ln_z)
    )
    order, count = rng.permutation(len(row)), len(row)
    mag = mag[row[order]] + rng.uniform(-0.01, 0.01, count)
    return {
        "ra": rng.uniform(0, 360, count),
        "dec": np.degrees(np.arcsin(rng.uniform(low, 1, count))),
        "mag": mag,
        "ang_size": 10 ** rng.normal(0.25 - 0.186 * (mag - 18), 0.1),
        "z": np.exp(ln_z[column[order]] + rng.uniform(-0.005, 0.005, count)),
    }


def drawn_catalogue(south=86.0, m50=17.5, width=0.3, share=1.0, seed=1):
    """Columns of unclustered galaxies, each with a spectrum."""
    return {name: column.copy() for name, column in _drawn(south, m50, width, share, seed).items()}


def with_every_kind_of_redshift(galaxies):
    """In turn: a spectrum, a photometric redshift and none. The nearest have distances."""
    kind, z = np.arange(len(galaxies["z"])) % 3, galaxies["z"]
    blurred = np.abs(z + 0.02 * np.random.default_rng(0).standard_normal(len(z)))
    return galaxies | {
        "z": np.choose(kind, [z, blurred, np.nan]),
        "z_err": np.where(kind == 1, 0.02, np.nan),
        "distance": np.where(z < 0.02, 4300 * z, np.nan),
    }


def wide_run(galaxies, places, dm=None, parameters=(), model=(), **keys):
    """A run's keys, with a burst for each row of RA, Dec, a, b and angle."""
    places = np.array(places, float)
    names = [f"B{k}" for k in range(len(places))]
    dm = np.linspace(160, 330, len(names)) if dm is None else dm
    bursts = {"frb": names, "DM": dm, "DMG": [35.0] * len(names), "SNR": [30.0] * len(names)}
    located = {
        "frb": names,
        **dict(zip(("ra", "dec", "a [arcsec]", "b [arcsec]", "theta"), places.T, strict=True)),
    }
    return {
        "survey": {"file": bursts, "telescope": "craft-ics"},
        "images": {"localisations": located, "catalogue": galaxies, **keys},
        "model": dict(model),
        "parameters": dict(parameters),
    }
