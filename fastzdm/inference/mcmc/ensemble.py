"""One emcee ensemble, advanced a step at a time through its warm-up and beyond."""

from collections.abc import Callable, Iterator

import emcee
import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.chain import EnsembleState
from fastzdm.inference.mcmc.moves import DifferentialMove, IndependenceMove, Tuning
from fastzdm.inference.mcmc.posterior import Posterior, prior_draws
from fastzdm.inference.mcmc.proposal import Coordinates, mixed, stored_density
from fastzdm.inference.mcmc.step_tuning import DRAWS_PER_WALKER, TUNING_STEPS, StepTuning
from fastzdm.inference.mcmc.tempering import Tempering

Moves = list[tuple[emcee.moves.Move, float]]


class _Sampler(emcee.EnsembleSampler):
    """emcee's own way to a batch goes point by point, and prints any error to standard output."""

    def __init__(
        self, shape: tuple[int, ...], posterior: Callable[[Floats], Floats], moves: Moves
    ) -> None:
        super().__init__(*shape, posterior, moves=moves)
        self._posterior = posterior

    def compute_log_prob(self, coords: Floats) -> tuple[Floats, None]:
        return self._posterior(coords), None


class Ensemble:
    """Its future depends only on the steps so far and on `state`, so it resumes exactly.

    The warm-up is `Tempering`, and if that fails `StepTuning`. Neither depends on the number of
    steps asked for, so a longer chain begins as a shorter one.
    """

    _seed: int
    _current: emcee.State
    _steps: Iterator[emcee.State]

    def __init__(self, posterior: Posterior, points: Floats, ln_posterior: Floats) -> None:
        self._posterior, self._points, self._ln_posterior = posterior, points, ln_posterior
        self._random = np.random.RandomState()
        self._accepted = np.zeros(points.shape[1], int)
        self._warm_up: Tempering | StepTuning | None = None
        self._warm_from: int | None = None
        self._independence: IndependenceMove | None = None
        self._differential = 1.0

    def start(self, seed: int) -> None:
        self._seed, self._random = seed, np.random.RandomState(np.random.MT19937(seed))
        self._warm_up = tempering = Tempering(self._posterior)
        tempering.record(*self._run_from_prior(tempering.stage_size))

    def resume(self, state: EnsembleState, steps: int) -> None:
        self._seed, self._warm_from, moves = state.seed, state.warm_up, state.moves
        self._random.set_state(tuple(state.random_state))
        self._accepted[:] = state.accepted
        self._posterior.evaluations = state.evaluations
        self._posterior.nan_count = state.nan_count
        self._posterior.nan_points = list(state.nan_points)
        if "powers" in moves:
            self._warm_up = Tempering(self._posterior, moves)
        elif state.warm_up is None:
            self._warm_up = self._step_tuning(int(moves.get("restart", 0)))
        self._independence = IndependenceMove.from_arrays(moves, self._posterior.priors, "close ")
        if "differential" in moves:
            self._differential = float(moves["differential"])
        else:
            self._take(self._earlier_tuning(state, steps))
        self._run_from(self._points[steps - 1], self._ln_posterior[steps - 1])

    def advance(self, step: int) -> None:
        """Fill in this step of the arrays."""
        if self._warm_up and self._warm_up.is_due(step):
            self._retune(self._warm_up, step)
        before = self._current.coords[:, 0].copy()
        self._current = next(self._steps)
        self._points[step] = self._current.coords
        self._ln_posterior[step] = self._current.log_prob
        self._accepted += self._current.coords[:, 0] != before

    @property
    def state(self) -> EnsembleState:
        kind, key, *position = self._current.random_state
        moves = {"differential": np.array(self._differential)}
        moves |= self._independence.arrays("close ") if self._independence else {}
        moves |= self._warm_up.arrays if self._warm_up else {}
        return EnsembleState(
            self._seed,
            [kind, key.tolist(), *position],
            self._warm_from,
            self._accepted.tolist(),
            self._posterior.evaluations,
            self._posterior.nan_count,
            list(self._posterior.nan_points),
            moves,
        )

    def _retune(self, warm_up: Tempering | StepTuning, step: int) -> None:
        self._random.set_state(self._current.random_state)
        walkers = self._current.coords, self._current.log_prob
        if isinstance(warm_up, StepTuning):
            tuning, walkers = warm_up.retune(step), warm_up.regrouped(step, self._random)
        elif tempered := warm_up.retune(np.column_stack(walkers), self._random):
            tuning = tempered
        else:
            self._warm_up = self._step_tuning(step)
            self._take(Tuning(None, differential=1))
            self._run_from_prior(DRAWS_PER_WALKER * len(self._accepted))
            return
        if tuning.is_last:
            self._warm_up, self._warm_from = None, step
        self._take(tuning)
        self._run_from(*walkers)

    def _step_tuning(self, start: int) -> StepTuning:
        return StepTuning(self._posterior.priors, self._points, self._ln_posterior, start)

    def _earlier_tuning(self, state: EnsembleState, steps: int) -> Tuning:
        """For a chain that took turns with two proposals, as format 2 did. Format 1 stored none."""
        stored = (
            stored_density(state.moves, self._posterior.priors, p) for p in ("close ", "broad ")
        )
        if parts := [part for part in stored if part]:
            proposal = mixed(parts, np.array([0.7, 0.3])[: len(parts)])
            return Tuning(proposal, 0 if "powers" in state.moves else 0.2)
        tuned = state.warm_up or max(step for step in (0, *TUNING_STEPS) if step < steps)
        return self._step_tuning(0).retune(tuned) if tuned and not state.moves else Tuning(None, 1)

    def _take(self, tuning: Tuning) -> None:
        self._independence = IndependenceMove(tuning.proposal) if tuning.proposal else None
        self._differential = tuning.differential

    def _evaluate(self, points: Floats) -> Floats:
        ln_posterior = self._posterior(points)
        if isinstance(self._warm_up, Tempering):
            self._warm_up.record(points, ln_posterior)
        return ln_posterior

    def _run_from_prior(self, count: int) -> tuple[Floats, Floats]:
        """From the best of at least so many draws. Gives them all, with their ln posterior."""
        walkers = len(self._accepted)
        points, values = prior_draws(self._posterior, count, walkers, self._random)
        best = np.argsort(-values, kind="stable")[:walkers]
        self._run_from(points[best], values[best])
        return points, values

    def _run_from(self, points: Floats, ln_posterior: Floats) -> None:
        moves: Moves = [(DifferentialMove(Coordinates(self._posterior.priors)), self._differential)]
        if self._independence:
            moves.append((self._independence, 1 - self._differential))
        sampler = _Sampler(points.shape, self._evaluate, moves)
        # emcee has no seed: it takes its random state from here, and works on a copy of the rest.
        self._current = emcee.State(points, ln_posterior, random_state=self._random.get_state())
        self._steps = sampler.sample(
            self._current, iterations=None, store=False, skip_initial_state_check=True
        )
