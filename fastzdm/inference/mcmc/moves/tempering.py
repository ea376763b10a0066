"""Finding the posterior by importance sampling, on ever higher powers of the likelihood.

A stage draws points from one proposal. The next is fitted to the points of the last few stages,
accepted or not, at the highest power of L that they can tell about. Stages are counted in points,
so more walkers get through them in fewer steps.
"""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.priors import Prior
from fastzdm.inference.mcmc.moves.proposal import (
    Mixture,
    Proposal,
    numbered_arrays,
    numbered_proposals,
)
from fastzdm.inference.mcmc.moves.proposal_fit import effective_number, fit_proposal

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
    return _POINTS_A_STAGE * max(dimensions, 4)


@dataclass
class _Stage:
    proposal: Proposal | None
    """None is the prior."""
    points: Floats
    ln_posterior: Floats


class Outcome(NamedTuple):
    close: Proposal | Mixture | None = None
    """None if this way has failed, or may have lost a peak."""
    broad: Proposal | Mixture | None = None
    ln_evidence: float = 0.0


class Tempering:
    """Starts with draws from the prior, or from `arrays` that an earlier one gave."""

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
