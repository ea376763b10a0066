"""ln L over some free parameters, as a function on the unit cube."""

from collections.abc import Mapping

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.inference.scans.search import Search
from fastzdm.likelihood.joint import Likelihood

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
