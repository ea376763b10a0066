"""ln L on a grid of one or two parameters, and its likelihood-ratio intervals."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from scipy.stats import chi2

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError, did_you_mean
from fastzdm.inference.scans.maximise import LIMITS, Edge
from fastzdm.version import made

LEVELS = (0.6827, 0.9545)


class Interval(NamedTuple):
    """An end is None where the interval runs off the scan."""

    low: float | None
    high: float | None


def drop_for(level: float, parameters: int = 1, at_cliff: bool = False) -> float:
    """How far ln L falls at the edge of a region of this confidence, by Wilks's theorem.

    At a cliff the fall to the true value is exponential, which is as for one parameter more.
    """
    if not 0 < level < 1:
        raise InputError(f"{level} is not between 0 and 1", field="level", remedy="Try 0.95.")
    return float(chi2.ppf(level, parameters + at_cliff) / 2)


def intervals(
    values: Floats, ln_likelihood: Floats, level: float, cliff: str | None = None
) -> list[Interval]:
    """Each stretch of ascending `values` over which ln L stays near enough to its highest.

    `cliff` names the hard limit that the values are of, if they meet a cliff.
    """
    depth, limit = np.max(ln_likelihood) - ln_likelihood, drop_for(level, 1, bool(cliff))

    def crossing(inside: int, outside: int) -> float | None:
        if not 0 <= outside < len(values):
            return None
        # A cliff may lie anywhere between two points: the wider interval is the safe one.
        if np.isinf(depth[outside]):
            return float(values[outside])
        # The drop is linear on the way up to a cliff, and its root is so about a Gaussian peak.
        power = 1 if cliff and LIMITS[cliff] == (outside > inside) else 0.5
        ends = [inside, outside]
        return float(np.interp(limit**power, depth[ends] ** power, values[ends]))

    changes = np.flatnonzero(np.diff(depth <= limit, prepend=False, append=False))
    return [
        Interval(crossing(first, first - 1), crossing(past - 1, past))
        for first, past in changes.reshape(-1, 2)
    ]


@dataclass(frozen=True, eq=False)
class Scan:
    """Arrays have a dimension for each of `axes`, in their order."""

    axes: dict[str, Floats]
    ln_likelihood: Floats
    profiled: dict[str, Floats]
    """Where each profiled parameter peaks; NaN where the data are impossible."""
    stopped: str | None = None
    """Why the scan was cut short, if it was. ln L is then NaN at the points not reached."""
    limit: str | None = None
    """The axis that is a hard limit on energy, if one is."""
    edges: list[Edge] = field(default_factory=list)
    """Points between the grid's, on either side of the steps that this limit makes."""

    @property
    def table(self) -> Table:
        """A row a point, the last axis changing fastest."""
        grids = dict(zip(self.axes, np.meshgrid(*self.axes.values(), indexing="ij"), strict=True))
        columns = grids | {"ln_likelihood": self.ln_likelihood} | self.profiled
        return Table({name: column.ravel() for name, column in columns.items()}, meta=made())

    @property
    def best(self) -> dict[str, float]:
        """The row of `table` with the highest ln L, or the top of a step if that is higher."""
        row = self.table[np.nanargmax(self.ln_likelihood)]
        points = [row, *(e.values | {"ln_likelihood": e.ln_likelihood} for e in self.edges)]
        best = max(points, key=lambda point: point["ln_likelihood"])
        return {name: float(best[name]) for name in row.colnames}

    @property
    def cliff(self) -> str | None:
        """The axis with a cliff or a step in its 95% interval, which takes a cliff's levels."""
        least = self.best["ln_likelihood"] - drop_for(LEVELS[1], 1, at_cliff=True)
        return self.limit if any(edge.ln_likelihood > least for edge in self.edges) else None

    def curve(self, name: str) -> Floats:
        """ln L along one axis, at its highest over the other."""
        if name not in self.axes:
            raise InputError(f"{name!r} was not scanned", remedy=did_you_mean(name, self.axes))
        others = tuple(index for index, other in enumerate(self.axes) if other != name)
        curve = np.where(np.isnan(self.ln_likelihood), -np.inf, self.ln_likelihood).max(axis=others)
        for edge in self.edges if name != self.limit else ():
            place = np.searchsorted(self.axes[name], edge.values[name])
            curve[place] = max(curve[place], edge.ln_likelihood)
        return curve

    def outline(self, name: str) -> tuple[Floats, Floats]:
        """The axis and its `curve`, with the edges of the steps between its points."""
        curve, values = self.curve(name), self.axes[name]
        points = dict(zip(values.tolist(), curve.tolist(), strict=True))
        edges = sorted(self.edges, key=lambda edge: (edge.moves, -edge.ln_likelihood))
        highest = self.best["ln_likelihood"]
        for edge in edges if name == self.limit else ():
            place, height = edge.values[name], edge.ln_likelihood
            if edge.moves:
                known = sorted(points)
                depths = np.sqrt([min(highest - points[x], 1e300) for x in known])
                if np.sqrt(highest - height) > np.interp(place, known, depths):
                    continue
            points[place] = max(points.get(place, -np.inf), height)
        values, curve = np.array(sorted(points.items())).T
        return values, curve

    def intervals(self, name: str, level: float = LEVELS[0]) -> list[Interval]:
        """The likelihood-ratio interval of one axis, in as many pieces as it has."""
        return intervals(*self.outline(name), level, name if name == self.cliff else None)
