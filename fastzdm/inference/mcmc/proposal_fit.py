"""Fitting a proposal to weighted points of a posterior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg.lapack import sposv
from scipy.special import softmax

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.run import Prior
from fastzdm.inference.mcmc.proposal import (
    BOUNDS,
    Coordinates,
    Proposal,
    conditionals,
    term_values,
    terms,
    whitened,
)

# Below 1, so that q gains nothing by moving to where no point has been.
_TRUST = 0.95
# The pull of a term toward zero, in points, by its degree.
_RIDGE = np.array([0.3, 2.0, 8.0, 150.0])
_MOST_POINTS = 3000
_MOST_WEIGHTS = 900
_WEIGHTS_A_POINT = 1.5
_CLEAR_NARROWING = -0.35
# A point that weighs less than this, beside a typical one, does not guide the search.
_NEGLIGIBLE = 1e-3
_ROUNDS = 12
_SMALL_GAIN, _NOISE = 0.008, 2.0


def effective_number(ln_weights: Floats) -> float:
    """(sum w)^2 / sum w^2."""
    return float(1 / (softmax(ln_weights) ** 2).sum())


def fit_proposal(
    points: Floats, ln_target: Floats, priors: Sequence[Prior], ln_drawn: Floats | None = None
) -> Proposal:
    """The points were drawn from exp(ln_drawn), or else from the target itself."""
    ln_drawn = ln_target if ln_drawn is None else ln_drawn
    # An even share of the points, but all of those that weigh most.
    chance = np.minimum(_MOST_POINTS * (softmax(ln_target - ln_drawn) + 1 / len(points)) / 2, 1)
    chance = chance if len(points) > _MOST_POINTS else np.ones(len(points))
    kept = np.random.RandomState(0).random(len(points)) < chance
    points, ln_target, ln_drawn = points[kept], ln_target[kept], (ln_drawn + np.log(chance))[kept]

    coordinates = Coordinates(priors)
    flat, ends = coordinates.of(points), coordinates.of(coordinates.ends)
    shares = softmax(ln_target - ln_drawn)
    mean = shares @ flat
    shape = Proposal.normal(mean, ((flat - mean).T * shares) @ (flat - mean), priors).shape
    loss = _Loss(whitened(shape, flat, ends), shares, ln_drawn + coordinates.ln_stretch(flat))
    return Proposal(replace(shape, weights=loss.minimised()), priors)


def _free_weights(dimensions: int, most: float) -> Flags:
    """As many kinds of term as the points can tell, the most useful first."""
    factors = terms(dimensions)
    degree = (factors > 0).sum(axis=0)
    linear, square, cube = degree <= 1, (degree == 2) & (factors[0] == factors[1]), degree == 3
    known = factors[0] <= np.arange(dimensions)[:, None]
    free = np.zeros((4, *known.shape), bool)
    free[0], free[1:] = known & linear, degree == 0
    for index, kind in ((0, square), (1, linear), (0, degree == 2), (0, cube)):
        more = free.copy()
        more[index] |= known & kind
        free = more if more.sum() <= most else free
    return free


class _Loss:
    """With points drawn from g, the loss is

        - sum w ln q + trust * ln sum q / g,        w = p / g, scaled to add up to 1.

    The first term alone is maximum likelihood, which knows only where the points lie. The second
    would be constant for endless points, and cancels the first one's noise: with it q is fitted to
    the values of p, which say far more. Levenberg-Marquardt finds the minimum in a few rounds.
    Single precision halves the time, and an error here cannot bias a chain.
    """

    def __init__(self, z: tuple[Floats, Floats, Floats], shares: Floats, ln_drawn: Floats) -> None:
        self._z, *self._ends = np.array(z, np.float32)
        self._shares, self._ln_drawn = shares, ln_drawn
        self._values: Any = term_values(z[0]).astype(np.float32)
        count, dimensions = 1 / (shares**2).sum(), len(self._z)
        self._free = _free_weights(dimensions, min(_WEIGHTS_A_POINT * count, _MOST_WEIGHTS))
        self._kind, self._parameter, self._term = np.nonzero(self._free)
        degree = (terms(dimensions) > 0).sum(axis=0)
        self._ridge = _RIDGE[degree][self._term] / count
        self._small_gain = _SMALL_GAIN + _NOISE / count

    def minimised(self) -> Floats:
        free, damping = self._regressed(), 0.03
        value, own, slopes = self._at(free)
        for _ in range(_ROUNDS):
            gradient, curvature = self._derivatives(free, own, slopes)
            before = value
            while value == before and damping < 1e3:
                damped = curvature.copy()
                np.fill_diagonal(damped, self._ridge + (1 + damping) * np.diag(curvature))
                # If it is not positive definite, the step is useless and the damping rises.
                moved = free - sposv(damped.T, gradient, overwrite_a=True)[1]
                if (found := self._at(moved))[0] < value:
                    free, (value, own, slopes), damping = moved, found, damping / 5
                else:
                    damping = 5 * max(damping, 0.003)
            if before - value < self._small_gain / max(1, 30 * damping):
                break
        return self._weights(free)

    def _regressed(self) -> Floats:
        """Centres and widths by least squares, which knows nothing of ranges or skew."""
        weights, ridge = np.zeros(self._free.shape), self._weights(self._ridge)
        heavy = self._shares > _NEGLIGIBLE * (self._shares @ self._shares)
        values, own = self._values[:, heavy].astype(float), self._shares[heavy]

        def regress(kind: int, index: int, target: Floats, shares: Floats) -> Floats:
            free = self._free[kind, index]
            rows = values[free]
            normal = (rows * shares) @ rows.T + np.diag(ridge[kind, index, free])
            weights[kind, index, free] = np.linalg.solve(normal, rows @ (shares * target))
            return weights[kind, index, free] @ rows

        for index, z in enumerate(self._z[:, heavy]):
            ln_width = np.zeros(len(z))
            for _ in range(3):
                miss = z - regress(0, index, z, own * np.exp(-2 * ln_width))
                # The mean of ln(|x| + 0.1) for a standard normal x is -0.36.
                ln_miss = np.log(np.abs(miss) + 0.1 * np.exp(ln_width)) + 0.36
                ln_width = regress(1, index, ln_miss, own).clip(-6, 6)
            # Unless it finds a narrow ridge or a funnel, the plain normal is the safer start.
            if own @ ln_width > _CLEAR_NARROWING:
                weights[:, index] = 0
        return weights[self._free]

    def _weights(self, free: Floats) -> Floats:
        weights = np.zeros(self._free.shape)
        weights[self._free] = free
        return weights

    @np.errstate(all="ignore")
    def _at(self, free: Floats) -> tuple[float, Floats, Floats]:
        """The loss, q / g scaled to add up to 1, and the slopes of ln q."""
        given = conditionals(self._weights(free).astype(np.float32), self._values, *self._ends)
        ln_density, slopes = given.ln_density_and_slopes(self._z)
        for slope, value, bound in zip(slopes[1:], given[1:4], BOUNDS, strict=True):
            slope *= 1 - (value / bound) ** 2
        ln_ratio = ln_density.sum(axis=0) - self._ln_drawn
        ratio = np.exp(ln_ratio - ln_ratio.max())
        ln_sum = ln_ratio.max() + np.log(ratio.sum())
        value = _TRUST * ln_sum - self._shares @ ln_ratio + self._ridge @ free**2 / 2
        return (value if np.isfinite(slopes).all() else np.inf), ratio / ratio.sum(), slopes

    @np.errstate(all="ignore")
    def _derivatives(self, free: Floats, own: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The gradient, and Gauss-Newton's curvature."""
        both = (own + self._shares) / 2
        heavy = both > _NEGLIGIBLE * (both @ both)
        root = np.sqrt(both[heavy])
        rows = (slopes.compress(heavy, 2) * root.astype(np.float32))[self._kind, self._parameter]
        rows *= self._values.compress(heavy, 1)[self._term]
        pulls = np.column_stack([_TRUST * own - self._shares, both])[heavy] / root[:, None]
        gradient, mean = (rows @ pulls.astype(np.float32)).T
        return gradient + self._ridge * free, rows @ rows.T - _TRUST * np.outer(mean, mean)
