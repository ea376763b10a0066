"""Climbing to the nearest peak of ln L, over free parameters scaled to the unit cube."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import lsq_linear, minimize

from fastzdm.datatypes.arrays import Floats
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.outputs.point_warnings import trial_points

# A search has settled once starting afresh from its best point gains less than this in ln L.
TOLERANCE = 0.005
_ROUNDS, _STEPS = 8, 60
# The least gain for which another slope is measured: by a search that has yet to learn the
# curvature, and by one that was given it.
_GAIN_ALONE, _GAIN_GUIDED = TOLERANCE / 20, TOLERANCE / 2
# In widths of the peak. Much smaller steps would see the rounding noise of ln L.
_DIFFERENCE_STEP = 0.2
_LONGEST_DIFFERENCE = 0.02
# The same two for measuring the whole curvature, and how far that may change at once.
_WIDE_STEPS, _RATIOS = (0.7, 0.1), (0.02, 4)
_MOST_STIFFENING = 50
_WIDTH_RANGE = (1e-4, 0.3)
# Stands for ln L = -inf, as a drop that a simplex backs away from.
_IMPOSSIBLE_DROP = 1e4


class Search:
    """Remembers the best point that it has tried. `heights` takes many points at once."""

    def __init__(self, heights: Callable[[Floats], Floats], starts: Floats) -> None:
        self._heights, self._met_impossible = heights, False
        self.best, self.height = np.atleast_2d(starts)[0].clip(0, 1), -np.inf
        self.curvature: Floats | None = None
        """Minus the second derivatives near `best`, once a climb has learnt them."""
        self.known: Search | None = None
        """An earlier search. This one gives up once it is clearly on the same peak."""
        self.try_points(starts)

    def try_points(self, points: Floats) -> Floats:
        points = np.atleast_2d(points).clip(0, 1)
        heights = self._heights(points)
        heights = np.where(np.isfinite(heights), heights, -np.inf)
        self._met_impossible |= bool(heights.min() == -np.inf)
        if heights.max() > self.height:
            self.best, self.height = points[heights.argmax()], float(heights.max())
        return heights

    def climb(self, guide: Floats | None = None) -> bool:
        """Move `best` to the nearest peak, and say whether the search settled there.

        The curvature at a neighbouring peak, as `guide`, saves much of the work.
        """
        if not len(self.best) or self.height == -np.inf:
            return True
        if guide is not None:
            self._met_impossible = False
            self.curvature, arrived = self._follow_slope(guide, _GAIN_GUIDED)
            if arrived and not self._met_impossible:
                return self._follow_ridges(self.curvature)
        for _ in range(_ROUNDS):
            before, self._met_impossible = self.height, False
            widths = self._widths()
            learnt, _ = self._follow_slope(np.diag(widths**-2), _GAIN_ALONE)
            # A peak may lie on a cliff, such as the highest E_min that a redshift allows.
            if self._met_impossible:
                self._follow_cliff(widths)
            self.curvature = learnt if self.curvature is None else self.curvature
            if self._is_below_known_peak():
                return True
            settled = self.height - before < TOLERANCE
            if not self._met_impossible:
                arrived = self._follow_ridges(self.curvature)
                settled |= arrived and not self._met_impossible
            if settled:
                return True
        return False

    def _follow_ridges(self, curvature: Floats) -> bool:
        """BFGS takes a nearly level ridge for a peak, as it never learns how long that is."""
        for _ in range(_ROUNDS):
            before = self.height
            measured, softened = self._whole_curvature(curvature)
            if self._met_impossible:
                break
            self.curvature = curvature = measured
            self._follow_slope(curvature, _GAIN_ALONE)
            if self.height - before < TOLERANCE / 5 and not softened:
                break
        return self.height - before < TOLERANCE

    def _whole_curvature(self, guess: Floats) -> tuple[Floats, bool]:
        """Every second derivative, and whether the peak is far wider than guessed in some way."""
        point, height = self.best, self.height
        directions = _directions(guess, point, *_WIDE_STEPS)
        first, second = _distances(directions, point)
        steps, (i, j) = first[:, None] * directions, np.triu_indices(len(point), 1)
        # Halfway between two steps, which is within the cube if they are.
        offsets = np.concatenate([steps, second[:, None] * directions, (steps[i] + steps[j]) / 2])
        rises = self.try_points(point + offsets) - height
        if self._met_impossible:
            return guess, False
        near, far, between = np.split(rises, [len(point), 2 * len(point)])
        bends = np.diag(2 * (near / first - far / second) / (second - first) * first**2)
        across = 4 * between - 2 * (near[i] + near[j])
        bends[i, j] = bends[j, i] = (bends[i, i] + bends[j, j]) / 2 - across
        root = _root(guess)
        inverse = np.linalg.inv(steps @ root)
        ratios, axes = np.linalg.eigh(inverse @ bends @ inverse.T)
        axes = root @ axes
        # Where the guess is wider than the cube already, more width changes nothing.
        narrow = np.abs(np.linalg.inv(axes)).max(axis=1) < 1
        return (axes * ratios.clip(*_RATIOS)) @ axes.T, bool((narrow & (ratios < 0.5)).any())

    def _is_below_known_peak(self) -> bool:
        if self.known is None or self.known.curvature is None:
            return False
        offset = self.best - self.known.best
        return bool(self.height < self.known.height and offset @ self.known.curvature @ offset < 9)

    def _widths(self, step: float = 0.01) -> Floats:
        """The peak's width along each axis."""
        axes = np.eye(len(self.best))
        centres = self.best + axes * (self.best.clip(step, 1 - step) - self.best)
        points = np.concatenate([centres + n * step * axes for n in (-1, 0, 1)])
        heights = self.try_points(points).reshape(3, -1)
        low, middle, high = np.where(possible := np.isfinite(heights).all(axis=0), heights, 0)
        bend = np.where(possible, np.abs(low + high - 2 * middle).clip(1e-9), 1)
        return (step / np.sqrt(bend)).clip(*_WIDTH_RANGE)

    def _measure(
        self, point: Floats, height: float, curvature: Floats, check: bool
    ) -> tuple[Floats, Floats]:
        """The slope and the curvature. To `check` and correct that takes twice the points."""
        directions = _directions(curvature, point)
        first, second = _distances(directions, point)
        sides = np.array([first, second] if check else [first])
        heights = self.try_points(point + np.concatenate(sides[..., None] * directions))
        rises = heights.reshape(sides.shape) - height
        chords = np.where(np.isfinite(rises).all(axis=0), rises, 0) / sides
        bends = ((directions @ curvature) * directions).sum(axis=1)
        if check:
            bends = 2 * (chords[0] - chords[1]) / (second - first)
            for direction, bend in zip(directions, bends, strict=True):
                expected = curvature @ direction
                ratio = np.clip(bend / (direction @ expected), 1 / 4, 4)
                curvature = _updated(curvature, direction, ratio * expected)
        return np.linalg.solve(directions, chords[0] + bends * first / 2), curvature

    def _follow_slope(self, curvature: Floats, least_gain: float) -> tuple[Floats, bool]:
        """BFGS within the cube. Gives the curvature, and whether it foresees no more gain."""
        point, height, before, step = self.best, self.height, None, np.zeros(0)
        for number in range(_STEPS):
            if self._is_below_known_peak():
                break
            slope, curvature = self._measure(point, height, curvature, check=number % 4 == 0)
            # Over a very short step, the slope changes mostly by rounding.
            if before is not None and step @ curvature @ step > (_DIFFERENCE_STEP / 2) ** 2:
                curvature = _updated(curvature, step, before - slope)
            step = _newton_step(curvature, slope, point)
            gain = slope @ step - step @ curvature @ step / 2
            for _ in range(8):
                [reached] = self.try_points(point + step)
                if reached > height or gain < least_gain:
                    break
                # To the peak of the parabola along the step, but not too far back.
                step *= max(0.1, slope @ step / (slope @ step - (reached - height)) / 2)
            if gain < least_gain or reached <= height:
                # With next to nothing to gain, a step fails by rounding.
                return curvature, bool(gain < TOLERANCE)
            point, height, before = (point + step).clip(0, 1), reached, slope
        return curvature, False

    def _follow_cliff(self, widths: Floats) -> None:
        origin, height = self.best, self.height
        inward = np.diag(np.where(origin < 0.5, widths, -widths))
        minimize(
            lambda point: min(height - self.try_points(point)[0], _IMPOSSIBLE_DROP),
            origin,
            bounds=[(0, 1)] * len(origin),
            method="Nelder-Mead",
            options={
                "initial_simplex": np.vstack([origin, origin + inward]),
                "adaptive": len(origin) > 2,
                "fatol": TOLERANCE / 5,
                "xatol": 1.0,
                "maxfev": 300 * len(origin),
            },
        )


def _root(curvature: Floats) -> Floats:
    """Cholesky's factor, with the peak taken as no wider than the cube."""
    return np.asarray(np.linalg.cholesky(curvature + np.diag(1e-9 * np.diag(curvature) + 0.1)))


def _directions(
    curvature: Floats,
    point: Floats,
    step: float = _DIFFERENCE_STEP,
    longest: float = _LONGEST_DIFFERENCE,
) -> Floats:
    """A row for each axis, along which the axes that are farther from an end follow the ridge.

    Across a narrow ridge, the slope along it would be lost in rounding.
    """
    room = np.minimum(point, 1 - point)
    order = np.argsort(-room * np.sqrt(np.diag(curvature)), kind="stable")
    rows = np.empty_like(curvature)
    rows[np.ix_(order, order)] = np.linalg.inv(_root(curvature[np.ix_(order, order)]))
    rows *= step
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True) / longest, 1)
    return np.where((np.abs(rows) > room) & ~np.eye(len(point), dtype=bool), 0, rows)


def _distances(directions: Floats, point: Floats) -> tuple[Floats, Floats]:
    """Two multiples of each direction, which are of one sign where the cube ends on one side."""
    size = np.abs(directions) + 1e-300
    ahead, behind = (
        np.where(
            directions == 0, np.inf, np.where(sign * directions > 0, 1 - point, point) / size
        ).min(axis=1)
        for sign in (1, -1)
    )
    first = np.where(ahead < 1, -1.0, 1.0)
    return first, np.where(np.minimum(ahead, behind) < 1, first / 2, -1)


def _newton_step(curvature: Floats, slope: Floats, point: Floats) -> Floats:
    """To the highest point of the quadratic within the cube."""
    root = _root(curvature)
    found = lsq_linear(root.T, np.linalg.solve(root, slope), (-point, 1 - point), method="bvls")
    return np.asarray(found.x)


def _updated(curvature: Floats, step: Floats, fall: Floats) -> Floats:
    """BFGS's update from the fall of the slope, with Powell's damping to keep it a peak."""
    expected = curvature @ step
    seen, thought = step @ fall, step @ expected
    if seen < 0.2 * thought:
        fall = expected + 0.8 * thought / (thought - seen) * (fall - expected)
    # So sudden a change is a kink or a step in ln L, and says nothing of the peak.
    if fall @ np.linalg.solve(curvature, fall) > _MOST_STIFFENING * (step @ fall):
        return curvature
    return curvature + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / thought


DRAWS = 200


class Box:
    """The free parameters that are not held, each scaled to run from 0 to 1."""

    def __init__(self, like: Likelihood, fixed: Mapping[str, float]) -> None:
        self.like, self.fixed = like, fixed
        self.names = [name for name in like.free if name not in fixed]
        self._low = np.array([like.priors[name].low for name in self.names], float)
        self._high = np.array([like.priors[name].high for name in self.names], float)

    def point(self, values: Mapping[str, float]) -> Floats:
        vector = np.array([values[name] for name in self.names])
        return np.clip((vector - self._low) / (self._high - self._low), 0, 1)

    def values(self, points: Floats) -> Floats:
        return np.minimum(self._low + (self._high - self._low) * points, self._high)

    @trial_points()
    def heights(self, points: Floats) -> Floats:
        names, rows = self.names, self.values(points)
        if len(names) == 1:
            return np.array([self.like(**self.fixed, **{names[0]: x}) for x in rows[:, 0]])
        # With log_Emin last, the likelihood would take a short cut that suits scans only.
        order = np.argsort([name != "log_Emin" for name in names], kind="stable")
        return self.like._scan([names[k] for k in order], rows[:, order], self.fixed)

    def draws(self) -> Floats:
        return np.random.default_rng(0).random((DRAWS, len(self.names)))

    def search(self, starts: Floats) -> Search:
        """From the best of these; where all are impossible, from the best of some draws."""
        search = Search(self.heights, starts)
        if search.height == -np.inf:
            search.try_points(self.draws())
        return search
