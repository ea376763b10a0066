"""The two moves that emcee is given, and what a warm-up says of them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import emcee
import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import Prior
from fastzdm.inference.mcmc.proposal import Coordinates, Density, stored_density


class Tuning(NamedTuple):
    proposal: Density | None
    differential: float
    """The share of the steps that are of differential evolution. The rest use the proposal."""
    is_last: bool = False
    """Whether the warm-up ends with it."""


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

    def __init__(self, proposal: Density, seed: int = 0, used: int = 0) -> None:
        super().__init__(self._propose)
        self.proposal, self._seed, self._used = proposal, seed, used
        self._block: tuple[Floats, Floats] | None = None
        self._known: list[tuple[Floats, Floats]] = []

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Any], priors: Sequence[Prior], prefix: str
    ) -> Self | None:
        proposal = stored_density(arrays, priors, prefix)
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
