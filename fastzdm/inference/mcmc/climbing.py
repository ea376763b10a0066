"""The posterior as a landscape: climbing it, measuring a summit, and finding a valley.

A place is a point in `Coordinates`, and its height is ln of the posterior's density in them. Both
are by [point, parameter] and [point]. Every evaluation is part of a batch.
"""

from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.inference.mcmc.posterior import Posterior
from fastzdm.inference.mcmc.proposal import Coordinates


class Summit(NamedTuple):
    """With the normal peak that is most like its own."""

    place: Floats
    height: float
    covariance: Floats

    @property
    def ln_mass(self) -> float:
        """Up to a constant."""
        return self.height + np.linalg.slogdet(self.covariance)[1] / 2

    def heights(self, places: Floats) -> Floats:
        offsets = places - self.place
        return self.height - (offsets @ np.linalg.inv(self.covariance) * offsets).sum(axis=1) / 2


# These bound the width of a summit: along an axis, where a normal peak has 1, and aslant.
_LEAST_BEND, _LEAST_EIGENVALUE = 0.4, 0.01


class Landscape:
    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self.coordinates = posterior, Coordinates(posterior.priors)
        self.low, self.high = self.coordinates.of(self.coordinates.ends)

    def points(self, places: Floats) -> Floats:
        return self.coordinates.points(places).clip(*self.coordinates.ends)

    def heights(self, places: Floats) -> Floats:
        """In one batch, whatever the leading axes."""
        flat = places.reshape(-1, places.shape[-1])
        found = self._posterior(self.points(flat)) + self.coordinates.ln_stretch(flat)
        return found.reshape(places.shape[:-1])

    def summit(self, place: Floats, height: float) -> Summit:
        """Its curvature is taken over its own width, and may be that of a plateau or an edge."""
        # Bisection finds where the height has fallen by 2, each way along each axis.
        ways = np.array([np.diag(self.low - place), np.diag(self.high - place)])
        ln_fraction = np.full(ways.shape[:2], -6.0)
        for step in (3.0, 1.5, 0.75, 0.37):
            near = self.heights(place + np.exp(ln_fraction)[..., None] * ways) > height - 2
            ln_fraction += np.where(near, step, -step)
        down, up = np.exp(ln_fraction) * ways.sum(axis=2)
        steps = np.diag(np.where(up > -down, up, down) / 2)
        one, (first, second) = self.heights(place + steps), np.triu_indices(len(place))
        two = self.heights(place + steps[first] + steps[second])
        bends = np.zeros_like(steps)
        with np.errstate(invalid="ignore"):
            bends[first, second] = bends[second, first] = one[first] + one[second] - two - height
        bends = np.nan_to_num(bends, posinf=0, neginf=0)
        scale = np.sqrt(np.diag(bends).clip(_LEAST_BEND))
        bends /= np.outer(scale, scale)
        np.fill_diagonal(bends, 1)
        values, axes = np.linalg.eigh(bends)
        axes *= (np.diag(steps) / scale)[:, None]
        return Summit(place, height, axes / np.abs(values).clip(_LEAST_EIGENVALUE) @ axes.T)


# Slopes are taken over this many of the first peak's standard deviations.
_NUDGE = 0.003
# A climber rests after two steps that gain less than this.
_SMALL_GAIN = 0.1


class Climbers:
    """BFGS within the priors' ranges. SciPy's takes one point at a time; these share batches.

    `spread` is a covariance to go by at first. With `across`, they keep square to that direction.
    """

    def __init__(
        self,
        land: Landscape,
        places: Floats,
        heights: Floats,
        spread: Floats,
        across: Floats | None = None,
    ) -> None:
        self._land, self.places, self.heights = land, places.copy(), heights.copy()
        precision = np.linalg.inv(spread)
        self._nudges = _NUDGE / np.sqrt(np.diag(precision))
        if across is not None:
            spread = spread - np.outer(across, across) / (across @ precision @ across)
        self._inverse_hessians = np.tile(spread, (len(places), 1, 1))
        self._slopes, self._steps = np.zeros_like(places), np.zeros_like(places)
        self._stretches, self._idle = np.ones(len(places)), np.zeros(len(places), int)

    def still_climbing(self, some: Integers) -> Integers:
        return some[self._idle[some] < 2]

    def climb(self, some: Integers, steps: int, top: float = np.inf) -> None:
        """No summit is expected to be much higher than `top`."""
        for _ in range(steps):
            if len(some := self.still_climbing(some)):
                self._measure_slopes(some)
                self._step(some, top)

    def _measure_slopes(self, some: Integers) -> None:
        land, here = self._land, self.places[some]
        nudges = np.where(here + self._nudges < land.high, self._nudges, -self._nudges)
        beside = land.heights(here[:, None] + nudges[:, None] * np.eye(here.shape[1]))
        slopes = np.nan_to_num((beside - self.heights[some, None]) / nudges, posinf=0, neginf=0)
        for index, change in zip(some, self._slopes[some] - slopes, strict=True):
            step, inverse = self._steps[index], self._inverse_hessians[index]
            if (bend := step @ change) > 0:
                turn = np.eye(len(step)) - np.outer(step, change) / bend
                inverse[:] = turn @ inverse @ turn.T + np.outer(step, step) / bend
            else:
                inverse *= self._stretches[index]
        self._slopes[some] = slopes

    def _step(self, some: Integers, top: float) -> None:
        """Newton's step, or one to the top of the parabola that it shows, if either gains."""
        land, here, slopes = self._land, self.places[some], self._slopes[some]
        free = np.where(slopes > 0, here < land.high, here > land.low)
        step = np.einsum("ijk,ik->ij", self._inverse_hessians[some], slopes * free) * free
        # One that is too long would be bent by the priors' ends, or land on another peak.
        to_ends = np.abs(step / (land.high - land.low)).max(axis=1)
        to_top = (step * slopes).sum(axis=1) / (2 * (np.abs(top - self.heights[some]) + 2))
        step /= np.maximum(to_ends, to_top).clip(1)[:, None]
        first = (here + step).clip(land.low, land.high)
        hoped = ((first - here) * slopes).sum(axis=1).clip(1e-9)
        there = land.heights(first)
        stretch = (0.5 / (1 - (there - self.heights[some]) / hoped).clip(0.125, 10))[:, None]
        second = (here + stretch * step).clip(land.low, land.high)
        heights = np.array([self.heights[some], there, land.heights(second)])
        best = heights.argmax(axis=0), np.arange(len(some))
        self.places[some], self.heights[some] = np.array([here, first, second])[best], heights[best]
        self._steps[some] = self.places[some] - here
        self._stretches[some] = np.where(best[0], stretch[:, 0], stretch[:, 0].clip(max=0.5) ** 2)
        gained = heights[best] - heights[0]
        # A small gain does not count if the step was too short to show the top.
        idle = (gained < _SMALL_GAIN) & ((stretch[:, 0] < 2) | (gained < _SMALL_GAIN / 100))
        self._idle[some] = (self._idle[some] + 1) * idle


_ON_THE_WAY = np.array([0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96])[:, None]
_LEAST_DEPTH = 1.0
_STEPS_TO_A_RIDGE = 5


def has_valley(land: Landscape, ends: Floats, height: float, spread: Floats) -> bool:
    """Whether the way between two places must go well below this height.

    A straight line also leaves a curved ridge. But a climb sideways from its lowest point then gets
    back to the ridge, and the two lines by way of that place dip far less.
    """
    line = ends[0] + _ON_THE_WAY * (ends[1] - ends[0])
    heights = land.heights(line)
    lowest = [heights.argmin()]
    if (depth := height - heights.min()) < _LEAST_DEPTH or depth == np.inf:
        return bool(depth > _LEAST_DEPTH)
    detour = Climbers(land, line[lowest], heights[lowest], spread, across=ends[1] - ends[0])
    detour.climb(np.arange(1), _STEPS_TO_A_RIDGE, height)
    lines = detour.places + _ON_THE_WAY[2:-2] * (ends[:, None] - detour.places)
    on_ridge = detour.heights[0] > height - _LEAST_DEPTH
    return not (on_ridge and height - land.heights(lines).min() < max(depth / 4, _LEAST_DEPTH))
