"""The usual warm-up: proposals fitted by importance sampling to prior x L^beta, as beta rises to 1.

It follows one peak, or blurs several together. So when it ends the others are searched for, and if
there are any it is done again, with a proposal for each.
"""

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import Prior
from fastzdm.inference.mcmc.climbing import Summit
from fastzdm.inference.mcmc.moves import Tuning
from fastzdm.inference.mcmc.posterior import Posterior
from fastzdm.inference.mcmc.proposal import (
    Coordinates,
    Density,
    Mixture,
    Proposal,
    mixed,
    numbered_arrays,
    numbered_densities,
    stored_density,
)
from fastzdm.inference.mcmc.proposal_fit import effective_number, fit_proposal
from fastzdm.inference.mcmc.summits import Search

_LAST_POWER = 0.95
_FRACTIONS_TRIED = 0.9 ** np.arange(200)
_STAGES_KEPT, _MOST_BROAD_STAGES, _MOST_STAGES = 4, 8, 50
_MOST_POINTS_A_STAGE = 2100
# The best points of each stage are kept, and those so near the peak are weighed at the end.
_WITNESSES, _DEPTH_OF_WITNESSES = 20, 15.0
# One that weighs this much against both of the last proposals shows a tail that needs earlier ones.
_LN_WEIGHT_OF_A_TAIL = 7.0
# Those are the first that passed each of these powers.
_RUNGS = (0.1, 0.2, 0.35, 0.55)
# For each parameter.
_POINTS_A_STAGE, _EFFECTIVE_POINTS = 50, 8
# The last stage's proposal is broader than the final one, and frees walkers from its tails.
_BROAD_SHARE = 0.15
# Another part is for both ends of the slowest parameter.
_ENDS_SHARE, _ENDS_POWER = 0.2, 0.85
# The steps of differential evolution: usually, and where the proposal is in doubt.
_DIFFERENTIAL, _MORE_DIFFERENTIAL = 0.06, 0.2
# The search may take this share of the evaluations of the shortest fit that could converge: those
# made so far, and so many for each walker.
_SEARCH_SHARE, _FEWEST_STEPS, _LONGEST_SEARCH = 0.18, 80, 6000
# The warm-up does not wait for a peak that is so far below the largest in ln evidence.
_NEGLIGIBLE = 7.0


@dataclass
class _Stage:
    proposal: Density | None
    """None is the prior. A mixture has a part for each peak."""
    points: Floats
    ln_posterior: Floats


class _Draws(NamedTuple):
    """Points, with ln of the density that they were drawn from times their number."""

    points: Floats
    ln_posterior: Floats
    ln_prior: Floats
    ln_drawn: Floats

    @property
    def possible(self) -> int:
        return int(np.isfinite(self.ln_posterior).sum())

    @property
    def ln_evidence(self) -> float:
        return logsumexp(self.ln_posterior - self.ln_drawn)

    def effective(self, power: float) -> float:
        return effective_number(self._ln_target(power) - self.ln_drawn)

    def highest_power(self, limit: float) -> float:
        """That these points can tell about."""
        tried = limit * _FRACTIONS_TRIED
        least = min(_EFFECTIVE_POINTS * max(self.points.shape[1], 4), self.possible / 2)
        power = next((power for power in tried if self.effective(power) >= least), None)
        # One point of great weight can spoil every power, and is no reason to go back to the prior.
        return power or max(tried, key=self.effective)

    def fitted(self, power: float, priors: Sequence[Prior]) -> Proposal:
        return fit_proposal(self.points, self._ln_target(power), priors, self.ln_drawn)

    def fitted_to_ends(self, proposal: Density, priors: Sequence[Prior]) -> Proposal:
        """To the posterior times z^2, in the parameter that `proposal` would move most slowly.

        A walker stays at a point for about p / q steps, and that lengthens a parameter's
        autocorrelation time as the square of its distance z from the mean.
        """
        flat, shares = (
            Coordinates(priors).of(self.points),
            softmax(self.ln_posterior - self.ln_drawn),
        )
        squares = (flat - shares @ flat) ** 2
        squares /= (shares @ squares).clip(1e-300)
        ln_weights = self.ln_posterior - proposal.ln_density(self.points)
        stays = np.exp((ln_weights - shares @ np.where(shares > 0, ln_weights, 0)).clip(0, 30))
        slowest = ((shares * stays) @ squares).argmax()
        ln_target = self._ln_target(_ENDS_POWER) + np.log(squares[:, slowest] + 0.01)
        return fit_proposal(self.points, ln_target, priors, self.ln_drawn)

    def _ln_target(self, power: float) -> Floats:
        return self.ln_prior + power * (self.ln_posterior - self.ln_prior)


def _by_evidence(parts: Sequence[Density], ln_evidences: Floats) -> Density:
    """A small peak gets more than its share of draws."""
    return mixed(parts, softmax(0.7 * ln_evidences) + 1e-3)


class Tempering:
    """It starts with draws from the prior, or from `arrays` that an earlier one gave.

    A stage draws points from one proposal. The next is fitted to the points of the last few stages,
    accepted or not, at the highest power of L that they can tell about. Stages are counted in
    points, so more walkers get through them in fewer steps.
    """

    def __init__(self, posterior: Posterior, arrays: Mapping[str, Floats] | None = None) -> None:
        self._posterior, self._priors = posterior, posterior.priors
        priors, stored = self._priors, arrays or {}
        # The stages stop short of the posterior itself, so that the last fit has seen its tails.
        self._broad_power = max(1 - 1.1 / len(priors) ** 0.5, 0.55)
        self._powers: list[float] = stored.get("powers", np.zeros(1)).tolist()
        self._rungs = numbered_densities(stored, priors, "rung ")
        # These two have a row for each point, which ends with its ln posterior.
        self._witnesses = stored.get("witnesses", np.zeros((0, len(priors) + 1)))
        self._seen = stored.get("seen", self._witnesses)
        self._summits = int(stored.get("summits", 0))
        """How many the search found; 0 before it."""
        self._stages: list[_Stage] = []
        while f"{len(self._stages)} points" in stored:
            prefix = f"{len(self._stages)} "
            drawn = stored[f"{prefix}points"], stored[f"{prefix}ln_posterior"]
            self._stages.append(_Stage(stored_density(stored, priors, prefix), *drawn))
        if not self._stages:
            self._begin(None)

    @property
    def arrays(self) -> dict[str, Floats]:
        arrays = {"powers": np.array(self._powers), "witnesses": self._witnesses}
        arrays |= {"seen": self._seen, "summits": np.array(self._summits)}
        arrays |= numbered_arrays(self._rungs, "rung ")
        for number, stage in enumerate(self._stages):
            arrays[f"{number} points"] = stage.points
            arrays[f"{number} ln_posterior"] = stage.ln_posterior
            arrays |= stage.proposal.arrays(f"{number} ") if stage.proposal else {}
        return arrays

    @property
    def stage_size(self) -> int:
        """The points that this stage draws."""
        each = _POINTS_A_STAGE * max(len(self._priors), 4) * (2 if self._broad_stages else 1)
        last = self._stages[-1].proposal
        return each * (len(last.parts) if isinstance(last, Mixture) else 1)

    def record(self, points: Floats, ln_posterior: Floats) -> None:
        """Points drawn from this stage's proposal."""
        stage, most = self._stages[-1], max(self.stage_size, _MOST_POINTS_A_STAGE)
        stage.points = np.concatenate([stage.points, points])[:most]
        stage.ln_posterior = np.concatenate([stage.ln_posterior, ln_posterior])[:most]

    def is_due(self, step: int) -> bool:
        return len(self._stages[-1].points) >= self.stage_size

    def retune(self, walkers: Floats, random: np.random.RandomState) -> Tuning | None:
        """The moves from here on, or None if this way has failed.

        `walkers` has a row for each: its point, then its ln posterior.
        """
        self._keep_last_stage()
        peaks = self._draws_by_peak()
        ln_evidences = np.array([peak.ln_evidence for peak in peaks])
        matter = ln_evidences > ln_evidences.max(initial=-np.inf) - _NEGLIGIBLE
        patient = self._broad_stages < _MOST_BROAD_STAGES
        worst = min((peaks[i].effective(_LAST_POWER) for i in np.flatnonzero(matter)), default=0)
        is_good = worst >= self._effective_points_wanted(patient, len(peaks))
        if peaks and not is_good and patient and not self._has_stalled():
            # Some posteriors, such as funnels, lie far from their own broader versions.
            limit = 1 - (1 - self._broad_power) / 2 ** max(self._broad_stages - 1, 0)
            proposal, powers = self._fitted(peaks, min(limit, _LAST_POWER), np.zeros(len(peaks)))
            return self._next_stage(proposal, powers[matter].min())
        final = None
        # Starting again from the prior would lose the peaks that have been found.
        if is_good or (peaks and self._summits > 1):
            final = self._fitted(peaks, _LAST_POWER, ln_evidences)[0]
        ln_evidence = np.logaddexp.reduce(ln_evidences)
        if not self._summits:
            summits = self._search(walkers, final, ln_evidence, random)
            self._summits = max(len(summits), 1)
            if len(summits) > 1 or (summits and peaks):
                return self._start_again(summits)
        return self._last_tuning(final, peaks, is_good) if final else None

    def _keep_last_stage(self) -> None:
        last = self._stages[-1]
        rows = np.column_stack([last.points, last.ln_posterior])
        best = np.argsort(-last.ln_posterior, kind="stable")[:_WITNESSES]
        self._witnesses = np.vstack([self._witnesses, rows[best]])
        self._seen = rows[:0] if self._summits else np.vstack([self._seen, rows])

    def _draws_by_peak(self) -> list[_Draws]:
        """The kept stages' points, shared among the peaks that have enough to be fitted to."""
        points = np.concatenate([stage.points for stage in self._stages])
        ln_posterior = np.concatenate([stage.ln_posterior for stage in self._stages])
        pairs = zip(self._priors, points.T, strict=True)
        ln_prior = np.sum([prior.ln_density(x) for prior, x in pairs], axis=0)
        # Taken as drawn from the mixture of the stages, no point weighs far too much.
        each = [
            np.log(len(stage.points))
            + (stage.proposal.ln_density(points) if stage.proposal else ln_prior)
            for stage in self._stages
        ]
        columns = points, ln_posterior, ln_prior, logsumexp(each, axis=0)
        last, owner = self._stages[-1].proposal, np.zeros(len(points), int)
        if isinstance(last, Mixture):
            owner = np.argmax([part.ln_density(points) for part in last.parts], axis=0)
        peaks = (_Draws(*(column[owner == own] for column in columns)) for own in np.unique(owner))
        return [peak for peak in peaks if peak.possible >= 4 * len(self._priors)]

    def _effective_points_wanted(self, patient: bool, peaks: int) -> float:
        wanted = np.clip(8 * len(self._priors) ** 2, 300, 1500)
        # A small share of many points may be one side of a posterior whose other is unseen.
        broad = sum(len(stage.points) for stage in self._stages[::-1][: self._broad_stages])
        return max(wanted, broad / 4 / max(peaks, 1)) if patient else wanted / 4

    def _fitted(
        self, peaks: list[_Draws], limit: float, ln_evidences: Floats
    ) -> tuple[Density, Floats]:
        """A part for each peak, and its power."""
        powers = [peak.highest_power(limit) for peak in peaks]
        parts = [one.fitted(power, self._priors) for one, power in zip(peaks, powers, strict=True)]
        return _by_evidence(parts, ln_evidences), np.array(powers)

    def _next_stage(self, proposal: Density, power: float) -> Tuning:
        if bisect(_RUNGS, max(self._powers, default=0)) < bisect(_RUNGS, power):
            self._rungs.append(proposal)
        self._powers.append(power)
        self._begin(proposal)
        return Tuning(proposal, differential=0)

    def _search(
        self,
        walkers: Floats,
        final: Density | None,
        ln_evidence: float,
        random: np.random.RandomState,
    ) -> list[Summit]:
        seen = np.vstack([self._seen, walkers])
        shortest = self._posterior.evaluations + _FEWEST_STEPS * len(walkers)
        evaluations = min(int(_SEARCH_SHARE * shortest), _LONGEST_SEARCH)
        if isinstance(best := final or self._stages[-1].proposal, Proposal):
            spread = best.covariance
        else:
            spread = np.diag(Coordinates(self._priors).of(seen[:, :-1]).var(axis=0))

        def ln_fitted(points: Floats) -> Floats:
            return ln_evidence + final.ln_density(points) if final else np.array(-np.inf)

        search = Search(self._posterior, spread, ln_fitted, evaluations, random)
        return search.summits(seen[:, :-1], seen[:, -1])

    def _start_again(self, summits: list[Summit]) -> Tuning:
        parts: list[Density] = [
            Proposal.normal(top.place, 2 * top.covariance, self._priors) for top in summits
        ]
        # A narrow peak on wide wings stalls the tempering, and so each gets a part.
        if len(parts) == 1 and (wings := self._stages[-1].proposal):
            parts.append(wings)
        self._stages, self._powers = [], []
        return self._next_stage(mixed(parts, np.ones(len(parts))), 0)

    def _last_tuning(self, final: Density, peaks: list[_Draws], is_good: bool) -> Tuning:
        if (last := self._stages[-1].proposal) is None:
            return Tuning(final, _MORE_DIFFERENTIAL, is_last=True)
        ln_evidences = np.array([peak.ln_evidence for peak in peaks])
        both = mixed([last, final], np.ones(2))
        ends = [peak.fitted_to_ends(both, self._priors) for peak in peaks]
        parts = [last, _by_evidence(ends, ln_evidences), final]
        shares = np.array([_BROAD_SHARE, _ENDS_SHARE, 1 - _BROAD_SHARE - _ENDS_SHARE])
        if is_good and not self._has_lost_a_tail(both, np.logaddexp.reduce(ln_evidences)):
            return Tuning(mixed(parts, shares), _DIFFERENTIAL, is_last=True)
        broader = np.full(len(self._rungs), 1 / (len(self._rungs) + 2))
        wide = mixed([*self._rungs, *parts], np.append(broader, shares))
        return Tuning(wide, _MORE_DIFFERENTIAL, is_last=True)

    def _has_lost_a_tail(self, proposal: Density, ln_evidence: float) -> bool:
        """One may be dropped on the way, but was once seen."""
        points, ln_posterior = self._witnesses[:, :-1], self._witnesses[:, -1]
        high = ln_posterior > ln_posterior.max() - len(self._priors) - _DEPTH_OF_WITNESSES
        ln_weights = ln_posterior[high] - ln_evidence - proposal.ln_density(points[high])
        return bool(ln_weights.max() > _LN_WEIGHT_OF_A_TAIL)

    def _begin(self, proposal: Density | None) -> None:
        stage = _Stage(proposal, np.zeros((0, len(self._priors))), np.zeros(0))
        self._stages = [*self._stages, stage][-_STAGES_KEPT:]

    @property
    def _broad_stages(self) -> int:
        return sum(power >= self._broad_power - 1e-9 for power in self._powers)

    def _has_stalled(self) -> bool:
        """The posterior has a shape that no proposal of ours can take."""
        before, lately = self._powers[:-6], self._powers[-6:]
        level = bool(before) and max(lately) < min(1.5 * max(before), self._broad_power)
        return level or len(self._powers) > _MOST_STAGES
