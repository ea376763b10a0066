"""Draws of a burst's DM, and of a list's DMs at its own redshifts."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import expit, log_ndtr, ndtr, ndtri, ndtri_exp

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.survey import Bursts
from fastzdm.errors import InputError
from fastzdm.physics.cosmology import Z_MAX, Z_MIN, Cosmology
from fastzdm.physics.radio.detection import MAX_DM_EG
from fastzdm.physics.radio.dispersion import (
    LARGEST_SIGMA,
    Foregrounds,
    cosmic_dm_density,
    fluctuation,
    shape,
)
from fastzdm.simulation.draws import Columns, Conditional, take, until_accepted

# For a user's own shape: from e^-15 to e^9 times the mean, and finest about the mean.
_LN_DELTA = 0.02 * np.sinh(np.linspace(-7.3, 6.8, 1201))
_REDSHIFTS = np.geomspace(Z_MIN, Z_MAX, 201)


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
        t, ln_chance = np.empty((2, len(i)))
        k = i[low := np.flatnonzero(below)]
        t[low] = split[k] * place[low] ** 1.5
        ln_chance[low] = -0.5 * ((t[low] - centre[k]) / sd[k]) ** 2 - ln_peak[k]
        k = i[high := np.flatnonzero(~below)]
        t[high] = np.maximum(
            centre[k] - sd[k] * ndtri_exp(ln_tail[k] + np.log(place[high])), split[k]
        )
        ln_chance[high] = np.log(split[k] / t[high]) / 3
        return t, np.log(height) <= ln_chance

    return 1 / np.cbrt(until_accepted(len(sigma), attempt))


class Dispersion:
    """Draws DMs along the sight lines of these bursts."""

    def __init__(self, lines: Bursts, model: Model, values: Mapping[str, float]) -> None:
        self._model, self._values = model, values
        self._mean_dm = Cosmology.of(model, values).mean_dm
        foregrounds = Foregrounds.of(lines, model)
        self._known, self._error = foregrounds.dm(values), foregrounds.error(values)

    def draw(self, rng: Generator, z: Floats, line: Integers, repeater_host: Flags) -> Columns:
        cosmic = self._mean_dm(z) * self._delta(rng, z)
        host = self._host(rng, z, repeater_host)
        # The foregrounds' true share, of which DM_ISM and the halo's DM are only estimates.
        nearby = rng.normal(self._known[line], self._error[line])
        return {"dm": cosmic + host + nearby, "dm_cosmic": cosmic, "dm_host": host}

    def _delta(self, rng: Generator, z: Floats) -> Floats:
        if not isinstance(self._model.cosmic_dm, str):
            if not (possible := self._own_shape.possible(z)).all():
                cause = f"the density is zero everywhere at z = {z[~possible][0]:.3g}"
                raise InputError(cause, field="cosmic_dm", remedy="Normalise it at every z.")
            return np.exp(self._own_shape.draw(rng, z))
        sigma = fluctuation(z, self._model, self._values)
        if self._model.cosmic_dm == "macquart":
            return draw_delta(rng, np.minimum(sigma, LARGEST_SIGMA))
        variance = np.log1p(sigma**2)
        return rng.lognormal(-variance / 2, np.sqrt(variance))

    @cached_property
    def _own_shape(self) -> Conditional:
        def density(ln_delta: Floats, z: Floats) -> Floats:
            dm = np.exp(ln_delta) * self._mean_dm(z)
            return dm * cosmic_dm_density(dm, z, self._model, self._values)

        return Conditional(density, _LN_DELTA, _REDSHIFTS)

    def _host(self, rng: Generator, z: Floats, repeater_host: Flags) -> Floats:
        """As observed."""
        values = self._values
        mean = np.where(repeater_host, values["mu_host_rep"], values["mu_host"])
        sd = np.where(repeater_host, values["sigma_host_rep"], values["sigma_host"])
        return 10 ** rng.normal(mean, sd) * (1 + z) ** (values["n_host"] - 1)


_TRIES = (10, 100, 1000)


def wrong_hosts(rng: Generator, p_association: Floats, p_wrong: float) -> Flags:
    """Each is wrong with chance 1 - (1 - p_wrong) p_association."""
    chance = 1 - (1 - p_wrong) * p_association
    return rng.random(len(chance)) < chance if chance.any() else chance > 0


def draw_list(
    rng: Generator, listed: Bursts, line: Integers, model: Model, values: Mapping[str, float]
) -> Columns:
    """A burst for each entry of `line`. One with a wrong host is at a redshift from the list."""
    count = len(line)
    wrong = wrong_hosts(rng, listed.p_association[line], values["p_wrong"])
    truly_at = np.where(wrong, rng.choice(line, count), line)
    z = _true_redshifts(rng, listed.z[truly_at], listed.z_error[truly_at])
    repeats, max_dm = listed.repeats[line], listed.max_dm[line]
    repeater_host = (repeats > 1) & model.separate_repeater_hosts

    dispersion = Dispersion(listed, model, values)
    dms = dispersion.draw(rng, z, line, repeater_host)
    # No run may hold a DM beyond the model's end. A list that would is drawn below it and states
    # that limit, so that its likelihood is normalised as it was drawn.
    if (dms["dm"] > MAX_DM_EG).any():
        max_dm = np.minimum(max_dm, MAX_DM_EG)
    for tries in _TRIES:
        again = np.repeat(np.flatnonzero((dms["dm"] <= 0) | (dms["dm"] > max_dm)), tries)
        if not len(again):
            break
        drawn = dispersion.draw(rng, z[again], line[again], repeater_host[again])
        searched = (drawn["dm"] > 0) & (drawn["dm"] <= max_dm[again])
        for name, column in take(drawn, searched).items():
            dms[name][again[searched]] = column
    # A burst that can hardly lie within the limits would lie at one of them.
    dms["dm"] = np.clip(dms["dm"], 1e-3, max_dm)

    unknown = ("snr_ratio", "width", "tau", "beam", "log_energy")
    columns = {"z": z, "line": line, "repeats": repeats, "repeater_host": repeater_host}
    columns |= {name: np.full(count, np.nan) for name in unknown}
    return dms | columns | {"wrong_host": wrong, "max_dm": max_dm}


def _true_redshifts(rng: Generator, z: Floats, error: Floats) -> Floats:
    if not error.any():
        return z
    low, high = (ndtr((end - z) / np.maximum(error, 1e-12)) for end in (Z_MIN, Z_MAX))
    return z + error * ndtri(rng.uniform(low, high))
