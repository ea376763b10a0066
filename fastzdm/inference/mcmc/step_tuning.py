"""The warm-up for a posterior on which tempering has failed.

The walkers start again from the prior and climb by differential evolution, and the proposal is
fitted to their own steps. That is slower, but needs no particular shape of posterior.
"""

from collections.abc import Sequence

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import Prior
from fastzdm.inference.mcmc.moves import Tuning
from fastzdm.inference.mcmc.posterior import lagging
from fastzdm.inference.mcmc.proposal_fit import fit_proposal

# The moves are tuned after each of these steps until all has settled.
TUNING_STEPS = (20, 40, 60, 90, 135, 200, 300, 450, 675, 1000, 1500, 2250)
DRAWS_PER_WALKER = 20
_EARLIEST_END = 135
_MOVES_PER_SQUARED_DIMENSION = 12
_DIFFERENTIAL = 0.2


class StepTuning:
    """It begins at the step `start` of a chain, whose arrays are filled in as it goes."""

    def __init__(
        self, priors: Sequence[Prior], points: Floats, ln_posterior: Floats, start: int
    ) -> None:
        self._priors, self._start = priors, start
        self._points, self._ln_posterior = points, ln_posterior

    @property
    def arrays(self) -> dict[str, Floats]:
        return {"restart": np.array(self._start)}

    def is_due(self, step: int) -> bool:
        return step - self._start in TUNING_STEPS

    def retune(self, step: int) -> Tuning:
        """The moves from this step on, fitted to the later half of those before it."""
        later = slice((self._start + step) // 2, step)
        points, ln_posterior = self._points[later], self._ln_posterior[later]
        is_last = _has_settled(points, ln_posterior, step - self._start)
        flat = points.reshape(-1, len(self._priors))
        proposal = fit_proposal(flat, ln_posterior.ravel(), self._priors)
        return Tuning(proposal, _DIFFERENTIAL, is_last)

    def regrouped(self, step: int, random: np.random.RandomState) -> tuple[Floats, Floats]:
        """The step before this, with each lagging walker moved to where another has lately been."""
        recent = max((step - self._start) // 8, 5)
        behind = lagging(self._ln_posterior[step - recent : step], len(self._priors))
        steps, walkers = np.full(len(behind), step - 1), np.arange(len(behind))
        steps[behind] -= random.randint(recent, size=behind.sum())
        walkers[behind] = random.choice(walkers[~behind], behind.sum())
        return self._points[steps, walkers], self._ln_posterior[steps, walkers]


def _has_settled(points: Floats, ln_posterior: Floats, steps: int) -> bool:
    """Whether this later half of so many steps is level, and holds enough to fit the moves to."""
    dimensions = points.shape[2]
    third, fourth = np.array_split(ln_posterior, 2)
    level = fourth.mean() - third.mean() <= 0.25 * fourth.std()
    moves = np.count_nonzero(np.diff(points[:, :, 0], axis=0))
    enough = steps >= _EARLIEST_END and moves >= _MOVES_PER_SQUARED_DIMENSION * dimensions**2
    together = not lagging(fourth, dimensions).any()
    return bool(level and enough and together) or steps == TUNING_STEPS[-1]
