"""Fitting a proposal to the posterior, by importance sampling on ever higher powers of L."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp, softmax

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.run import Prior
from fastzdm.inference.mcmc.proposal import (
    BOUNDS,
    Coordinates,
    Mixture,
    Proposal,
    Shape,
    conditionals,
    numbered_arrays,
    numbered_proposals,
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
_ROUNDS = 12
_SMALL_GAIN = 0.003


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
    shape = _matched_normal(flat, shares, ends)
    loss = _Loss(whitened(shape, flat, ends), shares, ln_drawn + coordinates.ln_stretch(flat))
    return Proposal(replace(shape, weights=loss.minimised()), priors)


def _matched_normal(flat: Floats, shares: Floats, ends: Floats) -> Shape:
    mean, span = shares @ flat, ends[1] - ends[0]
    covariance = ((flat - mean).T * shares) @ (flat - mean)
    covariance += np.diag(1e-8 * np.diag(covariance) + (1e-12 * span) ** 2)
    # What the data pin down is best described in terms of what they leave free.
    order = np.argsort(-np.diag(covariance) / span**2, kind="stable")
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])
    # Laid out as a checkpoint gives it back, since BLAS rounds by the layout.
    whitening = np.ascontiguousarray(solve_triangular(root, np.eye(len(order)), lower=True))
    return Shape(order, mean[order], whitening, np.zeros(0))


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
    """

    def __init__(self, z: tuple[Floats, Floats, Floats], shares: Floats, ln_drawn: Floats) -> None:
        self._z, self._ends, self._shares, self._ln_drawn = z[0], z[1:], shares, ln_drawn
        self._values = term_values(self._z)
        count, dimensions = 1 / (shares**2).sum(), len(self._z)
        self._free = _free_weights(dimensions, min(_WEIGHTS_A_POINT * count, _MOST_WEIGHTS))
        self._kind, self._parameter, self._term = np.nonzero(self._free)
        degree = (terms(dimensions) > 0).sum(axis=0)
        self._ridge = _RIDGE[degree][self._term] / count

    def minimised(self) -> Floats:
        free, damping = self._regressed(), 0.03
        value, ln_ratio, slopes = self._at(free)
        for _ in range(_ROUNDS):
            gradient, curvature = self._derivatives(free, ln_ratio, slopes)
            before = value
            while value == before and damping < 1e3:
                damped = curvature + np.diag(self._ridge + damping * np.diag(curvature))
                moved = free - np.linalg.solve(damped, gradient)
                if (found := self._at(moved))[0] < value:
                    free, (value, ln_ratio, slopes), damping = moved, found, damping / 5
                else:
                    damping = 5 * max(damping, 0.003)
            if before - value < _SMALL_GAIN / max(1, 30 * damping):
                break
        return self._weights(free)

    def _regressed(self) -> Floats:
        """Centres and widths by least squares, which knows nothing of ranges or skew."""
        weights, ridge = np.zeros(self._free.shape), self._weights(self._ridge)

        def regress(kind: int, index: int, target: Floats, shares: Floats) -> Floats:
            free = self._free[kind, index]
            rows = self._values[free]
            normal = (rows * shares) @ rows.T + np.diag(ridge[kind, index, free])
            weights[kind, index, free] = np.linalg.solve(normal, rows @ (shares * target))
            return weights[kind, index, free] @ rows

        for index, z in enumerate(self._z):
            ln_width = np.zeros(len(z))
            for _ in range(3):
                miss = z - regress(0, index, z, self._shares * np.exp(-2 * ln_width))
                # The mean of ln(|x| + 0.1) for a standard normal x is -0.36.
                ln_miss = np.log(np.abs(miss) + 0.1 * np.exp(ln_width)) + 0.36
                ln_width = regress(1, index, ln_miss, self._shares).clip(-6, 6)
            # Unless it finds a narrow ridge or a funnel, the plain normal is the safer start.
            if self._shares @ ln_width > _CLEAR_NARROWING:
                weights[:, index] = 0
        return weights[self._free]

    def _weights(self, free: Floats) -> Floats:
        weights = np.zeros(self._free.shape)
        weights[self._free] = free
        return weights

    def _at(self, free: Floats) -> tuple[float, Floats, Floats]:
        given = conditionals(self._weights(free), self._values, *self._ends)
        with np.errstate(all="ignore"):
            ln_density, slopes = given.ln_density_and_slopes(self._z)
        for slope, value, bound in zip(slopes[1:], given[1:4], BOUNDS, strict=True):
            slope *= 1 - (value / bound) ** 2
        ln_ratio = ln_density.sum(axis=0) - self._ln_drawn
        value = _TRUST * logsumexp(ln_ratio) - self._shares @ ln_ratio + self._ridge @ free**2 / 2
        return (value if np.isfinite(slopes).all() else np.inf), ln_ratio, slopes

    def _derivatives(self, free: Floats, ln_ratio: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The gradient, and Gauss-Newton's curvature."""
        own = softmax(ln_ratio)
        both = (own + self._shares) / 2 + 1e-30
        root = np.sqrt(both)
        # Single precision halves the time, and only guides the search.
        rows = (slopes * root).astype(np.float32)[self._kind, self._parameter]
        rows *= self._values.astype(np.float32)[self._term]
        pulls = np.column_stack([_TRUST * own - self._shares, both]) / root[:, None]
        gradient, mean = (rows @ pulls.astype(np.float32)).T
        return gradient + self._ridge * free, rows @ rows.T - _TRUST * np.outer(mean, mean)


_LAST_POWER = 0.95
_FRACTIONS_TRIED = 0.9 ** np.arange(200)
_STAGES_KEPT, _MOST_BROAD_STAGES, _MOST_STAGES = 4, 8, 50
_MOST_POINTS_A_STAGE = 2100
# The best points of each stage are kept. Those near the peak should weigh less than this.
_WITNESSES, _DEPTH_OF_WITNESSES, _MOST_LN_WEIGHT = 20, 15.0, 12.0
# One that weighs this much against both of the last proposals shows a tail that needs earlier ones.
_LN_WEIGHT_OF_A_TAIL = 7.0
# Those are the first that passed each of these powers.
_RUNGS = (0.1, 0.2, 0.35, 0.55)
# For each parameter.
_POINTS_A_STAGE, _EFFECTIVE_POINTS = 50, 8


def stage_size(dimensions: int) -> int:
    """The points drawn in one stage of tempering."""
    return _POINTS_A_STAGE * max(dimensions, 4)


@dataclass
class _Stage:
    proposal: Proposal | None
    """None is the prior."""
    points: Floats
    ln_posterior: Floats


class Outcome(NamedTuple):
    """The proposals that tempering ends with."""

    close: Proposal | Mixture | None = None
    """None if this way has failed, or may have lost a peak."""
    broad: Proposal | Mixture | None = None
    ln_evidence: float = 0.0


class Tempering:
    """The warm-up targets prior x L^beta, and raises beta to 1 by importance sampling.

    It starts with draws from the prior, or from `arrays` that an earlier one gave.
    A stage draws points from one proposal. The next is fitted to the points of the last few stages,
    accepted or not, at the highest power of L that they can tell about. Stages are counted in
    points, so more walkers get through them in fewer steps.
    """

    def __init__(self, priors: list[Prior], arrays: Mapping[str, Floats] | None = None) -> None:
        self._priors, self._powers = priors, [0.0]
        self._stages: list[_Stage] = []
        # The stages stop short of the posterior itself, so that the last fit has seen its tails.
        self._broad_power = max(1 - 1.1 / len(priors) ** 0.5, 0.55)
        self._rungs = numbered_proposals(arrays or {}, priors, "rung ")
        if arrays is None:
            self._witnesses = np.zeros((0, len(priors) + 1))
            self._begin(None)
            return
        self._powers, self._witnesses = arrays["powers"].tolist(), arrays["witnesses"]
        for number in range(min(len(self._powers), _STAGES_KEPT)):
            proposal = Proposal.from_arrays(arrays, priors, f"{number} ")
            seen = arrays[f"{number} points"], arrays[f"{number} ln_posterior"]
            self._stages.append(_Stage(proposal, *seen))

    @property
    def arrays(self) -> dict[str, Floats]:
        arrays = {"powers": np.array(self._powers), "witnesses": self._witnesses}
        arrays |= numbered_arrays(self._rungs, "rung ")
        for number, stage in enumerate(self._stages):
            arrays[f"{number} points"] = stage.points
            arrays[f"{number} ln_posterior"] = stage.ln_posterior
            arrays |= stage.proposal.arrays(f"{number} ") if stage.proposal else {}
        return arrays

    def record(self, points: Floats, ln_posterior: Floats) -> None:
        """Points drawn from this stage's proposal."""
        stage, most = self._stages[-1], max(self._stage_size, _MOST_POINTS_A_STAGE)
        stage.points = np.concatenate([stage.points, points])[:most]
        stage.ln_posterior = np.concatenate([stage.ln_posterior, ln_posterior])[:most]

    @property
    def stage_is_over(self) -> bool:
        return len(self._stages[-1].points) >= self._stage_size

    def next_stage(self) -> Proposal | Outcome:
        """The proposal of the next stage, if there is to be one."""
        dimensions, last = len(self._priors), self._stages[-1]
        best = np.argsort(-last.ln_posterior, kind="stable")[:_WITNESSES]
        found = np.column_stack([last.points, last.ln_posterior])[best]
        self._witnesses = np.concatenate([self._witnesses, found])
        points = np.concatenate([stage.points for stage in self._stages])
        ln_prior, ln_drawn = self._ln_prior(points), self._ln_drawn(points)
        ln_posterior = np.concatenate([stage.ln_posterior for stage in self._stages])
        if (possible := np.isfinite(ln_posterior).sum()) < 4 * dimensions:
            return Outcome()

        def ln_target(power: float) -> Floats:
            return ln_prior + power * (ln_posterior - ln_prior)

        def effective(power: float) -> float:
            return effective_number(ln_target(power) - ln_drawn)

        wanted = np.clip(8 * dimensions**2, 300, 1500)
        patient = self._broad_stages < _MOST_BROAD_STAGES
        # A small share of many points may be one side of a posterior whose other is unseen.
        broad = sum(len(stage.points) for stage in self._stages[::-1][: self._broad_stages])
        if effective(_LAST_POWER) >= (max(wanted, broad / 4) if patient else wanted / 4):
            proposal = fit_proposal(points, ln_target(_LAST_POWER), self._priors, ln_drawn)
            return self._outcome(proposal, logsumexp(ln_posterior - ln_drawn))
        if not patient or self._has_stalled():
            return Outcome()
        # Some posteriors, such as funnels, lie far from their own broader versions.
        highest = 1 - (1 - self._broad_power) / 2 ** max(self._broad_stages - 1, 0)
        tried = min(highest, _LAST_POWER) * _FRACTIONS_TRIED
        least = min(_EFFECTIVE_POINTS * max(dimensions, 4), possible / 2)
        # One point of great weight can spoil every power, and is no reason to go back to the prior.
        power = next((power for power in tried if effective(power) >= least), None)
        power = power or max(tried, key=effective)
        proposal = fit_proposal(points, ln_target(power), self._priors, ln_drawn)
        if bisect(_RUNGS, max(self._powers)) < bisect(_RUNGS, power):
            self._rungs.append(proposal)
        self._powers.append(power)
        self._begin(proposal)
        return proposal

    @property
    def _broad_stages(self) -> int:
        return sum(power >= self._broad_power - 1e-9 for power in self._powers)

    @property
    def _stage_size(self) -> int:
        return stage_size(len(self._priors)) * (2 if self._broad_stages else 1)

    def _outcome(self, proposal: Proposal, ln_evidence: float) -> Outcome:
        """A tail, or one of two distant peaks, may be dropped on the way, but was once seen."""
        points, ln_posterior = self._witnesses[:, :-1], self._witnesses[:, -1]
        high = ln_posterior > ln_posterior.max() - len(self._priors) - _DEPTH_OF_WITNESSES
        points, ln_share = points[high], ln_posterior[high] - ln_evidence
        excess, last = ln_share - proposal.ln_density(points), self._stages[-1].proposal
        broader = [*self._rungs, *filter(None, [last])]
        shares = np.append(np.ones(len(broader)), max(len(broader), 1))
        mixture = Mixture([*broader, proposal], shares / shares.sum())
        # A single point that weighs a little too much is a far corner of a tail.
        if (excess - _MOST_LN_WEIGHT).clip(0).sum() > _MOST_LN_WEIGHT / 2:
            return Outcome(None, mixture, ln_evidence)
        if last:
            excess = np.minimum(excess, ln_share - last.ln_density(points))
        return Outcome(mixture) if excess.max() > _LN_WEIGHT_OF_A_TAIL else Outcome(proposal, last)

    def _begin(self, proposal: Proposal | None) -> None:
        stage = _Stage(proposal, np.zeros((0, len(self._priors))), np.zeros(0))
        self._stages = [*self._stages, stage][-_STAGES_KEPT:]

    def _has_stalled(self) -> bool:
        """The posterior has a shape that no proposal of ours can take."""
        before, lately = self._powers[:-6], self._powers[-6:]
        level = bool(before) and max(lately) < min(1.5 * max(before), self._broad_power)
        return level or len(self._powers) > _MOST_STAGES

    def _ln_prior(self, points: Floats) -> Floats:
        each = [prior.ln_density(x) for prior, x in zip(self._priors, points.T, strict=True)]
        return np.sum(each, axis=0)

    def _ln_drawn(self, points: Floats) -> Floats:
        """Taken as drawn from the mixture of the stages, no point weighs far too much."""
        each = [
            np.log(len(stage.points))
            + (stage.proposal.ln_density(points) if stage.proposal else self._ln_prior(points))
            for stage in self._stages
        ]
        return logsumexp(each, axis=0)
