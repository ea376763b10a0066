"""The search for a posterior's peaks, from points that the warm-up has seen.

Halfway between a normal peak's summit and any point on its slopes, ln posterior has fallen by a
quarter as much as at that point. If it has fallen by more, the point may lie on another peak; if by
more than at the point itself, there is a valley between. Points that do worst by this test climb
uphill, and are tested again as they go. Those that end beyond a valley have found a new summit.
"""

from collections.abc import Callable

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.inference.mcmc.climbing import Climbers, Landscape, Summit, has_valley
from fastzdm.inference.mcmc.posterior import Posterior

# The shares of the evaluations: for new draws from the prior, for points that differ from a summit
# in one parameter, for the first test, and for climbing.
_DRAWS, _LINES, _TESTS, _CLIMBS = 0.3, 0.1, 0.15, 0.45
# Points are chosen from so many stretches of the warm-up, since each sees another scale.
_STRETCHES = 8
_FEWEST_CLIMBERS, _MOST_STEPS = 3, 24
# By the test, 1/4 is a normal slope, 1/2 an exponential one, and above 1 a valley.
_NORMAL, _SUSPECT = 0.26, 0.7
# A place that stands this far above a summit is another, even with no valley between.
_HIGHER = 2.0
# A peak of 5% is 3 below the rest in ln mass. This allows for its not being normal.
_NEGLIGIBLE = 8.0
# Summits that weigh less than this against the proposal so far need no other.
_LN_WEIGHT_COVERED = 2.5
# Where there are two peaks there may be more, and each further look is so many times longer.
_LONGER = 4
# No more can each hold 5%.
_MOST_SUMMITS = 20


class Search:
    """With one peak it makes about so many `evaluations`.

    `spread` is a covariance in `Coordinates` to go by. `ln_fitted` gives the ln posterior that the
    proposal so far expects at points.
    """

    def __init__(
        self,
        posterior: Posterior,
        spread: Floats,
        ln_fitted: Callable[[Floats], Floats],
        evaluations: int,
        random: np.random.RandomState,
    ) -> None:
        self._posterior, self._land, self._ln_fitted = posterior, Landscape(posterior), ln_fitted
        self._spread, self._evaluations, self._random = spread, evaluations, random
        self._whitening = np.linalg.inv(np.linalg.cholesky(spread)).T
        self._tops, self._top_heights = np.zeros((0, len(spread))), np.zeros(0)
        self._groups: list[Floats] = []
        """Each has a row for each place that has been tried, which ends with its height."""

    def summits(self, points: Floats, ln_posterior: Floats) -> list[Summit]:
        """Those that may hold some of the posterior; none if there is nothing new to fit.

        The points are those seen so far, in their order.
        """
        land, limit = self._land, self._posterior.evaluations + self._evaluations
        places = land.coordinates.of(points)
        heights = ln_posterior + land.coordinates.ln_stretch(places)
        self._groups = np.array_split(np.column_stack([places, heights]), _STRETCHES)
        best = [heights.argmax()]
        first = Climbers(land, places[best], heights[best], self._spread)
        first.climb(np.arange(1), _MOST_STEPS)
        self._tops, self._top_heights = first.places, first.heights
        rough = [Summit(first.places[0], first.heights[0], self._spread)]
        self._look(rough, limit - self._posterior.evaluations)
        # Beside a nearly normal peak there is little to climb, which leaves more for draws.
        if len(self._tops) == 1 and (left := limit - self._posterior.evaluations) > 50:
            self._groups = [*self._groups, self._far_draws(int(0.8 * left))]
            self._follow(self._groups[-1:], rough, left // 4)
        ln_weights = self._ln_weights(self._tops, self._top_heights)
        if (covered := ln_weights < _LN_WEIGHT_COVERED).all():
            return []
        if len(self._tops) == 1:
            # A lone summit is news only if no proposal could be fitted.
            return [land.summit(self._tops[0], self._top_heights[0])] * int(ln_weights[0] == np.inf)
        found: list[Summit] = []
        while (known := len(found)) < len(self._tops):
            found += map(land.summit, self._tops[known:], self._top_heights[known:])
            ln_masses = np.array([summit.ln_mass for summit in found])
            matter = ln_masses > ln_masses.max() - _NEGLIGIBLE
            if not known and (not matter[1:].any() or covered[matter].all()):
                return []
            if matter[known:].any() and matter.sum() < _MOST_SUMMITS:
                self._look(found, _LONGER * self._evaluations)
        largest = np.argsort(-ln_masses, kind="stable")[: min(matter.sum(), _MOST_SUMMITS)]
        return [found[index] for index in largest]

    def _look(self, known: list[Summit], evaluations: int) -> None:
        self._groups += [
            self._far_draws(max(int(_DRAWS * evaluations), 1)),
            self._lines(int(_LINES * evaluations)),
        ]
        self._follow(self._groups, known, evaluations)

    def _follow(self, groups: list[Floats], known: list[Summit], evaluations: int) -> None:
        """To any new summits, from the places of each group that the known ones explain least."""
        suspects, each = [], max(int(_TESTS * evaluations / len(groups) / len(known)), 1)
        for rows in (rows[np.isfinite(rows[:, -1])] for rows in groups):
            expected = np.max([summit.heights(rows[:, :-1]) for summit in known], axis=0)
            level = rows[:, -1].max(initial=self._top_heights.max()) + len(self._spread)
            explained = (level - rows[:, -1]) / (level - expected)
            suspects.append(rows[np.argsort(explained, kind="stable")[:each]])
        rows, spread = np.vstack(suspects), known[0].covariance
        # Each climbs four steps on average, of a slope, two trials and half a test.
        count = max(int(_CLIMBS * evaluations / 4 / (len(spread) + 3)), _FEWEST_CLIMBERS)
        places, heights = self._climb_from(rows[:, :-1], rows[:, -1], spread, count)
        both = np.vstack([places, self._tops]), np.append(heights, self._top_heights)
        if self._ln_weights(*both).max() > _LN_WEIGHT_COVERED:
            self._add_tops(places, heights, spread)

    def _far_draws(self, count: int) -> Floats:
        """From the prior. A narrow peak shows furthest where the known ones have fallen most."""
        places = self._land.coordinates.of(self._posterior.draw_from_prior(3 * count, self._random))
        places = places[np.argsort(-self._distances(places, self._tops), kind="stable")[:count]]
        return np.column_stack([places, self._land.heights(places)])

    def _ln_weights(self, places: Floats, heights: Floats) -> Floats:
        ln_posterior = heights - self._land.coordinates.ln_stretch(places)
        return ln_posterior - self._ln_fitted(self._land.points(places))

    def _lines(self, count: int) -> Floats:
        """About so many places, evenly spaced along each axis through each summit."""
        land, dimensions, each = self._land, len(self._spread), max(count // self._tops.size, 1)
        fractions = (np.arange(each)[:, None] + self._random.random(dimensions)) / each
        values = (land.low + fractions * (land.high - land.low))[:, None, None]
        places = np.where(np.eye(dimensions, dtype=bool), values, self._tops[:, None])
        return np.column_stack([places.reshape(-1, dimensions), land.heights(places).ravel()])

    def _distances(self, places: Floats, others: Floats) -> Floats:
        """Squared, from each place to the nearest of the others."""
        return (((places[:, None] - others) @ self._whitening) ** 2).sum(axis=2).min(axis=1)

    def _suspicion(self, places: Floats, heights: Floats) -> Floats:
        """The fall halfway to a summit over the whole fall, for the summit that makes it least."""
        halfway = self._land.heights((places[:, None] + self._tops) / 2)
        higher = np.maximum(heights[:, None], self._top_heights)
        fall = np.abs(heights[:, None] - self._top_heights) + 1
        return ((higher - halfway.clip(higher - 1e6)) / fall).min(axis=1)

    def _most_suspect(self, places: Floats, suspicion: Floats, count: int) -> Integers:
        """Without those that lie close to one already taken, as seen from the summits."""
        reach = self._distances(places, self._tops) / 4
        taken: list[int] = []
        left = np.argsort(-suspicion, kind="stable")[: (suspicion > _NORMAL).sum()]
        while len(left) and len(taken) < count:
            taken.append(left[0])
            left = left[1:][self._distances(places[left[1:]], places[left[:1]]) > reach[left[1:]]]
        return np.array(taken, int)

    def _climb_from(
        self, places: Floats, heights: Floats, spread: Floats, count: int
    ) -> tuple[Floats, Floats]:
        """Where the suspects end. After every two steps, the less suspect half of them stop."""
        some = self._most_suspect(places, self._suspicion(places, heights), count)
        climbers = Climbers(self._land, places[some], heights[some], spread)
        places, heights = climbers.places, climbers.heights
        going, suspicion = np.arange(len(some)), np.zeros(len(some))
        stopped = np.zeros(len(some), bool)
        for _ in range(_MOST_STEPS // 2):
            if not len(going):
                break
            climbers.climb(going, 2, self._top_heights.max())
            suspicion[going] = self._suspicion(places[going], heights[going])
            # One that has passed every summit is on to something, valley or not.
            suspicion[heights > self._top_heights.max() + _HIGHER] = np.inf
            going, count = climbers.still_climbing(going), count // 2
            if count < _FEWEST_CLIMBERS:
                # On a curved ridge they are slow, and the proposal already knows the way.
                unknown = self._ln_weights(places[going], heights[going]) > 0
                going = going[unknown & (suspicion[going] > _SUSPECT)]
            stopped[going] = True
            most = max(count, _FEWEST_CLIMBERS)
            going = going[self._most_suspect(places[going], suspicion[going], most)]
            stopped[going] = False
        ended = ~stopped & (suspicion > _SUSPECT)
        return places[ended], heights[ended]

    def _add_tops(self, places: Floats, heights: Floats, spread: Floats) -> None:
        """Each that is parted from every summit by a valley, or else stands well above it."""
        # Even if ten times as wide in every parameter, a peak that is any lower is negligible.
        lowest = self._top_heights.max() - _NEGLIGIBLE - 2.3 * len(self._spread)
        for index in np.argsort(-heights, kind="stable")[: (heights > lowest).sum()]:
            place, height = places[index], heights[index]
            if all(
                height > own + _HIGHER
                or has_valley(self._land, np.array([place, top]), min(height, own), spread)
                for top, own in zip(self._tops, self._top_heights, strict=True)
            ):
                self._tops = np.vstack([self._tops, place])
                self._top_heights = np.append(self._top_heights, height)
