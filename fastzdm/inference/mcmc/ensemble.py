"""One emcee ensemble and its moves, advanced a step at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import emcee
import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.chain import EnsembleState
from fastzdm.datatypes.run import Prior
from fastzdm.inference.mcmc import posterior as warm_up
from fastzdm.inference.mcmc.posterior import Posterior
from fastzdm.inference.mcmc.proposal import Coordinates, Mixture, Proposal
from fastzdm.inference.mcmc.proposal_fit import Outcome, Tempering, fit_proposal, stage_size

# A spread of step sizes gets along ridges and into corners that the proposal has missed.
_SPREAD = 0.5


class DifferentialMove(emcee.moves.RedBlueMove):
    """emcee's own lists every pair of walkers, and its DESnookerMove is biased in 3.1.6."""

    def __init__(self, coordinates: Coordinates) -> None:
        super().__init__()
        self._coordinates = coordinates

    def get_proposal(
        self, sample: Floats, complement: list[Floats], random: np.random.RandomState
    ) -> tuple[Floats, Floats]:
        coordinates, (count, dimensions) = self._coordinates, sample.shape
        here, others = coordinates.of(sample), coordinates.of(np.concatenate(complement))
        first = random.randint(len(others), size=count)
        second = (first + random.randint(1, len(others), size=count)) % len(others)
        size = 2.38 / np.sqrt(2 * dimensions) * (1 + _SPREAD * random.standard_normal((count, 1)))
        there = here + size * (others[first] - others[second])
        return coordinates.points(there), coordinates.ln_stretch(there - here)


# Points are drawn for several steps at once, since a few at a time would be mostly overhead.
_POINTS_A_BLOCK = 1000


class IndependenceMove(emcee.moves.MHMove):
    """`seed` is that of the block of draws in use, of which so many steps' worth are `used`."""

    def __init__(self, proposal: Proposal | Mixture, seed: int = 0, used: int = 0) -> None:
        super().__init__(self._propose)
        self.proposal, self._seed, self._used = proposal, seed, used
        self._block: tuple[Floats, Floats] | None = None
        self._known: list[tuple[Floats, Floats]] = []

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Any], priors: Sequence[Prior], prefix: str
    ) -> Self | None:
        kind = Mixture if f"{prefix}shares" in arrays else Proposal
        proposal = kind.from_arrays(arrays, priors, prefix)
        return cls(proposal, *arrays[f"{prefix}draws"].tolist()) if proposal else None

    def arrays(self, prefix: str) -> dict[str, Floats]:
        return self.proposal.arrays(prefix) | {f"{prefix}draws": np.array([self._seed, self._used])}

    def _propose(self, points: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        walkers, steps = len(points), max(_POINTS_A_BLOCK // len(points), 1)
        if self._used == 0:
            self._seed, self._block = int(random.randint(2**62, dtype=np.int64)), None
        if self._block is None:
            own = np.random.RandomState(np.random.PCG64(self._seed))
            self._block = self.proposal.draw_with_density(steps * walkers, own)
        rows = slice(self._used * walkers, (self._used + 1) * walkers)
        self._used = (self._used + 1) % steps
        proposed, there, here = self._block[0][rows], self._block[1][rows], self._density(points)
        self._known = [(points.copy(), here), (proposed, there)]
        return proposed, here - there

    def _density(self, points: Floats) -> Floats:
        """Most walkers are where this move last found or sent them."""
        ln_density = np.full(len(points), np.nan)
        for known, values in self._known:
            np.copyto(ln_density, values, where=(known == points).all(axis=1))
        if (unknown := np.isnan(ln_density)).any():
            ln_density[unknown] = self.proposal.ln_density(points[unknown])
        return ln_density


# The shares of the steps that go to the close proposal, to the broad one, and to differential
# evolution. The broad proposal frees a walker from a tail that the close one has missed.
_WITH_BROAD, _WITHOUT_BROAD = (0.66, 0.28, 0.06), (0.8, 0.2)
# A walker that weighs this much against a proposal has found a peak that the proposal lacks.
_LN_WEIGHT_OF_A_PEAK = 8.0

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

    The warm-up is by tempering. If that fails, the walkers start again and the proposal is fitted
    to their own steps, which is slower but needs no particular shape of posterior. If tempering
    only may have lost a peak, and those walkers find none, its proposal is taken after all.
    """

    _seed: int
    _current: emcee.State
    _steps: Iterator[emcee.State]

    def __init__(self, posterior: Posterior, points: Floats, ln_posterior: Floats) -> None:
        self._posterior, self._points, self._ln_posterior = posterior, points, ln_posterior
        self._random = np.random.RandomState()
        self._accepted = np.zeros(points.shape[1], int)
        self._warm_up: int | None = None
        self._tempering: Tempering | None = None
        self._close: IndependenceMove | None = None
        self._broad: IndependenceMove | None = None
        self._on_trial: IndependenceMove | None = None
        self._restart, self._ln_evidence = 0, 0.0

    def start(self, seed: int) -> None:
        self._seed, self._tempering = seed, Tempering(self._posterior.priors)
        self._random = np.random.RandomState(np.random.MT19937(seed))
        self._tempering.record(*self._run_from_prior(stage_size(self._points.shape[2])))

    def resume(self, state: EnsembleState, steps: int) -> None:
        self._seed, self._warm_up = state.seed, state.warm_up
        self._random.set_state(tuple(state.random_state))
        self._accepted[:] = state.accepted
        self._posterior.evaluations = state.evaluations
        self._posterior.nan_count = state.nan_count
        self._posterior.nan_points = list(state.nan_points)
        priors, moves = self._posterior.priors, state.moves
        if moves:
            self._restart = int(moves["restart"])
            self._close = IndependenceMove.from_arrays(moves, priors, "close ")
            self._broad = IndependenceMove.from_arrays(moves, priors, "broad ")
            self._on_trial = IndependenceMove.from_arrays(moves, priors, "on trial ")
            self._ln_evidence = float(moves.get("ln_evidence", 0.0))
            self._tempering = Tempering(priors, moves) if "powers" in moves else None
        # Format 1 stored no moves. Its warm-up serves to fit them.
        elif tuned := state.warm_up or max(s for s in (0, *warm_up.TUNING_STEPS) if s < steps):
            self._fit_to_steps(tuned)
        self._run_from(self._points[steps - 1], self._ln_posterior[steps - 1])

    def advance(self, step: int) -> None:
        """Fill in this step of the arrays."""
        if self._tempering:
            if self._tempering.stage_is_over:
                self._temper(self._tempering, step)
        elif self._warm_up is None and step - self._restart in warm_up.TUNING_STEPS:
            self._tune(step)
        before = self._current.coords[:, 0].copy()
        self._current = next(self._steps)
        self._points[step] = self._current.coords
        self._ln_posterior[step] = self._current.log_prob
        self._accepted += self._current.coords[:, 0] != before

    @property
    def state(self) -> EnsembleState:
        kind, key, *position = self._current.random_state
        moves = {"restart": np.array(self._restart)}
        moves |= self._close.arrays("close ") if self._close else {}
        moves |= self._broad.arrays("broad ") if self._broad else {}
        if self._on_trial:
            moves |= self._on_trial.arrays("on trial ")
            moves["ln_evidence"] = np.array(self._ln_evidence)
        moves |= self._tempering.arrays if self._tempering else {}
        return EnsembleState(
            self._seed,
            [kind, key.tolist(), *position],
            self._warm_up,
            self._accepted.tolist(),
            self._posterior.evaluations,
            self._posterior.nan_count,
            list(self._posterior.nan_points),
            moves,
        )

    def _temper(self, tempering: Tempering, step: int) -> None:
        self._random.set_state(self._current.random_state)
        found = tempering.next_stage()
        if isinstance(found, Outcome):
            self._tempering = None
            self._close, self._broad = (IndependenceMove(p) if p else None for p in found[:2])
            if not self._close:
                self._restart, self._ln_evidence = step, found.ln_evidence
                self._on_trial, self._broad = self._broad, None
                self._run_from_prior(warm_up.DRAWS_PER_WALKER * len(self._accepted))
                return
            self._warm_up = step
        else:
            self._close = IndependenceMove(found)
        self._run_from(self._current.coords, self._current.log_prob)

    def _tune(self, step: int) -> None:
        so_far = self._points[self._restart : step], self._ln_posterior[self._restart : step]
        self._random.set_state(self._current.random_state)
        if self._on_trial and len(so_far[0]) >= warm_up.EARLIEST_END:
            tried, self._on_trial, here = self._on_trial, None, self._current
            excess = here.log_prob - self._ln_evidence - tried.proposal.ln_density(here.coords)
            if excess.max() < _LN_WEIGHT_OF_A_PEAK:
                self._close, self._warm_up = tried, step
                self._run_from(here.coords, here.log_prob)
                return
            self._broad = tried
        if warm_up.has_settled(*so_far):
            self._warm_up = step
        self._fit_to_steps(step)
        self._run_from(*warm_up.regroup(*so_far, self._random))

    def _fit_to_steps(self, end: int) -> None:
        seen = slice((self._restart + end) // 2, end)
        points = self._points[seen].reshape(-1, self._points.shape[2])
        ln_posterior = self._ln_posterior[seen].ravel()
        self._close = IndependenceMove(fit_proposal(points, ln_posterior, self._posterior.priors))

    def _evaluate(self, points: Floats) -> Floats:
        ln_posterior = self._posterior(points)
        if self._tempering:
            self._tempering.record(points, ln_posterior)
        return ln_posterior

    def _moves(self) -> Moves:
        differential = DifferentialMove(Coordinates(self._posterior.priors))
        if self._close is None:
            return [(differential, 1.0)]
        moves = [move for move in (self._close, self._broad) if move]
        if self._tempering:
            return [(moves[0], 1.0)]
        shares = _WITH_BROAD if self._broad else _WITHOUT_BROAD
        return list(zip([*moves, differential], shares, strict=True))

    def _run_from_prior(self, count: int) -> tuple[Floats, Floats]:
        """From the best of at least so many draws. Gives them all, with their ln posterior."""
        walkers = len(self._accepted)
        points, values = warm_up.prior_draws(self._posterior, count, walkers, self._random)
        best = np.argsort(-values, kind="stable")[:walkers]
        self._run_from(points[best], values[best])
        return points, values

    def _run_from(self, points: Floats, ln_posterior: Floats) -> None:
        sampler = _Sampler(points.shape, self._evaluate, self._moves())
        # emcee has no seed: it takes its random state from here, and works on a copy of the rest.
        self._current = emcee.State(points, ln_posterior, random_state=self._random.get_state())
        self._steps = sampler.sample(
            self._current, iterations=None, store=False, skip_initial_state_check=True
        )
