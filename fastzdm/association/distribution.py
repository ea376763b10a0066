"""A probability distribution of one quantity."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats


@dataclass(frozen=True, eq=False)
class Distribution:
    """A density at ascending nodes, and sharp values beside it, such as hosts' redshifts."""

    x: Floats
    dx: Floats
    """`density @ dx` and the sum of `spike_probability` add up to one."""
    density: Floats
    spike_at: Floats = field(default_factory=lambda: np.empty(0))
    spike_probability: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def mean(self) -> float:
        return float(self.density @ (self.x * self.dx) + self.spike_at @ self.spike_probability)

    def quantile(self, fraction: ArrayLike) -> Floats:
        """The values below which these fractions of the probability lie."""
        order = np.argsort(self.spike_at)
        at, probability = self.spike_at[order], self.spike_probability[order]
        steps = np.concatenate([[0], np.cumsum(probability)])
        smooth = cumulative(self.density * self.dx)
        beside = np.interp(at, self.x, smooth)
        x = np.concatenate([self.x, at, at])
        below = np.concatenate(
            [smooth + steps[np.searchsorted(at, self.x)], beside + steps[:-1], beside + steps[1:]]
        )
        order = np.lexsort((below, x))
        return np.interp(np.asarray(fraction, float), below[order], x[order])

    def summary(self) -> dict[str, float]:
        """The mean, the median, and the ends of the central 68% and 95% intervals."""
        points = {"median": 0.5, "p16": 0.16, "p84": 0.84, "p2.5": 0.025, "p97.5": 0.975}
        values = self.quantile(list(points.values())).tolist()
        return {"mean": self.mean} | dict(zip(points, values, strict=True))


def cumulative(mass: Floats) -> Floats:
    """The probability below each node, along the last axis: half of a node's own lies below it."""
    return np.cumsum(mass, axis=-1) - mass / 2
