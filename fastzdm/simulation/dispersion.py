"""Draws of a burst's dispersion measure."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator
from scipy.special import expit, log_ndtr, ndtri_exp

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.physics.cosmology import mean_cosmic_dm
from fastzdm.physics.fluctuations import shape
from fastzdm.simulation.draws import until_accepted


def draw_delta(rng: Generator, sigma: Floats) -> Floats:
    """Cosmic DM over its mean.

    t = Delta^-3 has the density t^(-1/3) times a Gaussian. Below a split the envelope is the
    power law, and above it the Gaussian, each times the other factor's largest value there.
    """
    centre, sd = shape(sigma)[0], 3 * sigma
    split = np.maximum(centre, sd**2 / (sd + np.abs(centre))) / 2
    ln_peak = -0.5 * ((np.clip(centre, 0, split) - centre) / sd) ** 2
    ln_tail = log_ndtr((centre - split) / sd)
    share_below = expit(np.log(1.5 * split / (np.sqrt(2 * np.pi) * sd)) + ln_peak - ln_tail)

    def attempt(i: Integers) -> tuple[Floats, Flags]:
        side, place, height = 1 - rng.random((3, len(i)))
        below = side < share_below[i]
        gaussian = centre[i] - sd[i] * ndtri_exp(ln_tail[i] + np.log(place))
        t = np.where(below, split[i] * place**1.5, np.maximum(gaussian, split[i]))
        ln_chance = np.where(
            below, -0.5 * ((t - centre[i]) / sd[i]) ** 2 - ln_peak[i], np.log(split[i] / t) / 3
        )
        return t, np.log(height) <= ln_chance

    return 1 / np.cbrt(until_accepted(len(sigma), attempt))


def draw_cosmic_dm(rng: Generator, z: Floats, values: Mapping[str, float]) -> Floats:
    return mean_cosmic_dm(z, values["H0"]) * draw_delta(rng, 10 ** values["log_F"] / np.sqrt(z))


def draw_host_dm(
    rng: Generator, z: Floats, repeater_host: Flags, values: Mapping[str, float]
) -> Floats:
    """As observed, so divided by 1+z."""
    mean = np.where(repeater_host, values["mu_host_rep"], values["mu_host"])
    sd = np.where(repeater_host, values["sigma_host_rep"], values["sigma_host"])
    return 10 ** rng.normal(mean, sd) / (1 + z)


def draw_galactic_dm(rng: Generator, dm_ism: Floats, values: Mapping[str, float]) -> Floats:
    """The Milky Way's true share, of which `dm_ism` and dm_halo are only estimates."""
    error = np.hypot(values["sigma_halo"], values["sigma_ism"] * dm_ism)
    return rng.normal(dm_ism + values["dm_halo"], error)
