"""Likelihood-ratio intervals from ln L on a grid."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError

LEVELS = (0.6827, 0.9545)


class Interval(NamedTuple):
    """An end is None where the interval runs off the scan."""

    low: float | None
    high: float | None


def drop_for(level: float, parameters: int = 1) -> float:
    """How far ln L falls at the edge of a region of this confidence, by Wilks's theorem."""
    if not 0 < level < 1:
        raise InputError(f"{level} is not between 0 and 1", field="level", remedy="Try 0.95.")
    return float(chi2.ppf(level, parameters) / 2)


def intervals(values: Floats, ln_likelihood: Floats, level: float) -> list[Interval]:
    """Each stretch of ascending `values` over which ln L stays near enough to its highest."""
    # The root of the drop is linear in the parameter wherever the peak is Gaussian.
    depth = np.sqrt(np.max(ln_likelihood) - ln_likelihood)
    limit = np.sqrt(drop_for(level))

    def crossing(inside: int, outside: int) -> float | None:
        if not 0 <= outside < len(values):
            return None
        # A cliff may lie anywhere between two points: the wider interval is the safe one.
        if np.isinf(depth[outside]):
            return float(values[outside])
        return float(np.interp(limit, depth[[inside, outside]], values[[inside, outside]]))

    changes = np.flatnonzero(np.diff(depth <= limit, prepend=False, append=False))
    return [
        Interval(crossing(first, first - 1), crossing(past - 1, past))
        for first, past in changes.reshape(-1, 2)
    ]
