"""An independence proposal: a mixture of Student's t distributions fitted to earlier samples.

It lives where each parameter's range is stretched over the whole line, y = probit(fraction of the
range). There a posterior that leans on its bounds is nearly normal, and no draw is wasted outside.
The Metropolis-Hastings factor makes the move exact however poor the fit.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.priors import Prior

# Degrees of freedom. Tails heavier than the posterior's keep walkers from sticking in them.
_FREEDOM = 10.0
_MOST_COMPONENTS = 6
_POINTS_PER_NUMBER = 6
_MOST_POINTS = 6000
_ROUNDS = 20
_EDGE = 1e-16


class FittedProposal:
    """Called as emcee's MHMove calls its proposal. The same samples give the same proposal."""

    def __init__(self, samples: Floats, priors: Sequence[Prior]) -> None:
        ends = np.array([(prior.low, prior.high) for prior in priors], float)
        far = np.array([prior.quantile(np.array([1e-12, 1 - 1e-12])) for prior in priors])
        self._low, high = np.where(np.isfinite(ends), ends, far).T
        self._span = high - self._low
        distinct = len(np.unique(samples[:, 0]))
        chosen = np.random.RandomState(0).permutation(len(samples))[:_MOST_POINTS]
        self._fit(self._stretched(samples[chosen]), min(distinct, _MOST_POINTS))

    def __call__(self, points: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        count, dimensions = points.shape
        component = np.searchsorted(np.cumsum(self._weights)[:-1], random.random(count))
        normal = random.standard_normal((count, dimensions, 1))
        scale = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
        stretched = self._means[component] + scale * (self._roots[component] @ normal)[..., 0]
        proposed = self._low + self._span * ndtr(stretched)
        ln_density = self.ln_density(np.concatenate([points, proposed]))
        old, new = ln_density[:count], ln_density[count:]
        # A draw far in the tail rounds onto a bound, where the density is not known.
        return proposed, np.subtract(old, new, out=np.full(count, -np.inf), where=new > -np.inf)

    def ln_density(self, points: Floats) -> Floats:
        """Up to a constant; -inf on the bounds and beyond."""
        stretched = self._stretched(points)
        ln_mixture = np.logaddexp.reduce(self._ln_components(self._distances(stretched)))
        inside = ((points > self._low) & (points < self._low + self._span)).all(axis=1)
        return np.where(inside, ln_mixture + 0.5 * (stretched**2).sum(axis=1), -np.inf)

    def _stretched(self, points: Floats) -> Floats:
        return ndtri(np.clip((points - self._low) / self._span, _EDGE, 1 - _EDGE))

    def _distances(self, stretched: Floats) -> Floats:
        """Squared, in each component's own metric, by [component, point]."""
        white = (stretched - self._means[:, None]) @ self._whiteners
        return np.einsum("kni,kni->kn", white, white)

    def _ln_components(self, distances: Floats) -> Floats:
        power = (_FREEDOM + len(self._low)) / 2
        return self._ln_heights[:, None] - power * np.log1p(distances / _FREEDOM)

    def _fit(self, stretched: Floats, distinct: int) -> None:
        """Expectation-maximisation, with as many components as the samples can pin down."""
        count, dimensions = stretched.shape
        numbers = (dimensions + 1) * (dimensions + 2) // 2
        components = int(np.clip(distinct // (_POINTS_PER_NUMBER * numbers), 1, _MOST_COMPONENTS))
        overall = np.atleast_2d(np.cov(stretched.T))
        overall += np.diag(1e-4 * np.diag(overall) + 1e-24)
        # Each component also sees a few points' worth of the whole, so that none can collapse.
        borrowed = (dimensions + 2) * count / distinct
        self._set(np.ones(components), stretched[:components], np.array([overall] * components))
        for _ in range(_ROUNDS if components > 1 else 1):
            ln_shares = self._ln_components(self._distances(stretched))
            shares = np.exp(ln_shares - ln_shares.max(axis=0)) + 1e-12
            shares /= shares.sum(axis=0)
            totals = shares.sum(axis=1)
            means = shares @ stretched / totals[:, None]
            offsets = stretched - means[:, None]
            scatter = (shares[..., None] * offsets).transpose(0, 2, 1) @ offsets
            covariances = (scatter + borrowed * overall) / (totals + borrowed)[:, None, None]
            self._set(totals + borrowed, means, covariances)

    def _set(self, weights: Floats, means: Floats, covariances: Floats) -> None:
        self._weights, self._means = weights / weights.sum(), means
        self._roots = np.linalg.cholesky(covariances)
        self._whiteners = np.linalg.inv(self._roots).transpose(0, 2, 1).copy()
        ln_volumes = np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)
        self._ln_heights = np.log(self._weights) - ln_volumes
