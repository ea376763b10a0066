"""The posterior for a batch of points, and the start of a chain on it."""

import math

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.chain import Chain
from fastzdm.datatypes.run import Uniform
from fastzdm.errors import InputError
from fastzdm.inference.parallel.pool import Pool
from fastzdm.io.runs.provenance import ln_l_change

_NAN_POINTS_KEPT = 10
_WALKERS_RECOMPUTED = 40


class Posterior:
    """Points outside the prior cost no evaluation. A NaN is rejected, counted and remembered."""

    def __init__(self, pool: Pool, temperature: float) -> None:
        self._pool, self._temperature = pool, temperature
        self.priors = [pool.like.priors[name] for name in pool.like.free]
        self._low = np.array([prior.low for prior in self.priors], float)
        self._high = np.array([prior.high for prior in self.priors], float)
        flat = np.array([isinstance(prior, Uniform) for prior in self.priors])
        self._ln_flat = -np.log(self._high - self._low)[flat].sum()
        self._shaped = np.flatnonzero(~flat).tolist()
        self.evaluations = 0
        self.nan_count = 0
        self.nan_points: list[list[float]] = []

    def __call__(self, points: Floats) -> Floats:
        inside = ((points >= self._low) & (points <= self._high)).all(axis=1)
        result = np.full(len(points), -np.inf)
        if inside.any():
            allowed = points[inside]
            result[inside] = self._ln_likelihood(allowed) / self._temperature + self._ln_flat
            for column in self._shaped:
                result[inside] += self.priors[column].ln_density(allowed[:, column])
        return result

    def draw_from_prior(self, count: int, random: np.random.RandomState) -> Floats:
        return np.column_stack([prior.quantile(random.random(count)) for prior in self.priors])

    def _ln_likelihood(self, points: Floats) -> Floats:
        values = self._pool.batch(points)
        self.evaluations += len(points)
        proper = values < np.inf
        if proper.all():
            return values
        self.nan_count += int((~proper).sum())
        self.nan_points += points[~proper][: _NAN_POINTS_KEPT - len(self.nan_points)].tolist()
        return np.where(proper, values, -np.inf)


def drift(pool: Pool, chain: Chain) -> str | None:
    """How ln L at the chain's last step now differs from what was stored, if it does."""
    temperature = chain.provenance.settings["sampler"]["temperature"]
    some = slice(None, None, math.ceil(chain.points.shape[1] / _WALKERS_RECOMPUTED))
    was = temperature * chain.ln_posterior[-1, some]
    now = temperature * Posterior(pool, temperature)(chain.points[-1, some])
    return ln_l_change(was, now, "the chain's last step", chain.provenance, pool.like.run)


_MOST_DRAWS_PER_WALKER = 500


def prior_draws(
    posterior: Posterior, count: int, walkers: int, random: np.random.RandomState
) -> tuple[Floats, Floats]:
    """Points and their ln posterior: at least `count`, with a finite one for every walker."""
    points, values = np.zeros((0, len(posterior.priors))), np.zeros(0)
    while len(points) < _MOST_DRAWS_PER_WALKER * walkers:
        draws = posterior.draw_from_prior(max(count, walkers, len(points) // 2), random)
        points, values = np.vstack([points, draws]), np.append(values, posterior(draws))
        if np.isfinite(values).sum() >= walkers:
            return points, values
    nan = f" ({posterior.nan_count:,} gave NaN)" if posterior.nan_count else ""
    raise InputError(
        f"the data are possible at only {np.isfinite(values).sum()} of {posterior.evaluations:,} "
        f"points drawn from the prior{nan}, too few to start {walkers} walkers",
        remedy="Narrow the ranges or change the fixed values; `fastzdm loglike` shows each burst.",
    )


def lagging(ln_posterior: Floats, dimensions: int) -> Flags:
    """Walkers that, in these steps, never came near the others' ln posterior."""
    # About a normal peak, ln posterior has this standard deviation.
    spread = np.sqrt(dimensions / 2)
    return ln_posterior.max(axis=0) < np.median(ln_posterior) - 4 - 2 * spread
