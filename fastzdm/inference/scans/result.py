"""ln L on a grid of one or two parameters, and its likelihood-ratio intervals and limits."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from scipy.stats import chi2

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.display import Brief, Plotted
from fastzdm.errors import InputError, did_you_mean
from fastzdm.inference.scans.maximise import AT_EDGE, LIMITS, Edge
from fastzdm.parameters import Parameter
from fastzdm.version import made

LEVELS = (0.6827, 0.9545)


class Interval(NamedTuple):
    """An end is None where the interval runs off the scan."""

    low: float | None
    high: float | None


class Cutoff(NamedTuple):
    """What a scan says of a limit on energy, against its flat end: where that has no effect."""

    end: float
    delta_ln_likelihood: float
    """How much higher the best point is than that end."""
    excluded: bool
    limit: float | None
    """Upper for log_Emin, lower for log_Emax. None if the end is excluded, or nothing is."""
    p_value: float | None
    """The chance of so large a `delta_ln_likelihood`, were the end true. It needs a calibration."""
    expected: list[float | None] | None
    """The 2.3, 16, 50, 84 and 97.7% points of the limits that samples drawn at that end give. One
    beyond the scan is None. They need a calibration, and are known at its level only."""


@dataclass(frozen=True, eq=False)
class Calibration(Brief):
    """How simulated samples scatter about the values that they were drawn at."""

    values: Floats
    drops: Floats
    """max ln L - ln L at the true value, by [value, sample]."""
    seed: int
    level: float
    limits: Floats
    """At that level, of the samples at any flat end. One beyond the scan is infinite."""
    at_ends: list[int] = field(default_factory=list)
    """Which of the values end the scan, though the truth could lie beyond. The drops there are
    too small, since no sample could peak beyond them."""

    def critical(self, values: Floats, level: float) -> Floats:
        """The drop that a new sample stays within, with a chance of at least `level`."""
        samples = self.drops.shape[1]
        rank = min(math.ceil(level * (samples + 1)), samples)
        critical = np.sort(self.drops)[:, rank - 1].clip(max=1e6)
        critical[self.at_ends] = critical[self.at_ends].clip(min=drop_for(level))
        return np.interp(values, self.values, critical)


def as_json(value: Any) -> Any:
    """JSON has no infinity, so that becomes text which `float` reads."""
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_json(item) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value.item() if isinstance(value, np.generic) else value


def percent(level: float) -> str:
    """One and two sigma go by their usual names."""
    return f"{level:.0%}" if level in LEVELS else f"{100 * level:.6g}%"


def flat_end(name: str) -> int | None:
    """The index of the end of an axis toward which this cutoff loses its effect, if it is one."""
    return -LIMITS[name] if name in LIMITS else None


def drop_for(level: float, parameters: int = 1, at_cliff: bool = False) -> float:
    """How far ln L falls at the edge of a region of this confidence, by Wilks's theorem.

    At a cliff the fall to the true value is exponential, which is as for one parameter more.
    """
    if not 0 < (level := Parameter("level", 0).checked(level)) < 1:
        raise InputError(f"{level} is not between 0 and 1", field="level", remedy="Try 0.95.")
    return float(chi2.ppf(level, parameters + at_cliff) / 2)


def intervals(
    values: Floats,
    ln_likelihood: Floats,
    level: float,
    cliff: str | None = None,
    drops: Floats | None = None,
) -> list[Interval]:
    """Each stretch of ascending `values` over which ln L stays near enough to its highest.

    `cliff` names the hard limit that the values are of, if they meet a cliff. `drops` says how
    near at each value, in place of `drop_for`.
    """
    depth = np.max(ln_likelihood) - ln_likelihood
    limit = np.full(len(values), drop_for(level, 1, bool(cliff))) if drops is None else drops

    def crossing(inside: int, outside: int) -> float | None:
        if not 0 <= outside < len(values):
            return None
        # A cliff may lie anywhere between two points: the wider interval is the safe one.
        if np.isinf(depth[outside]):
            return float(values[outside])
        # The drop is linear on the way up to a cliff, and its root is so about a Gaussian peak.
        power = 1 if cliff and LIMITS[cliff] == (outside > inside) else 0.5
        ends = [inside, outside]
        return float(np.interp(0, depth[ends] ** power - limit[ends] ** power, values[ends]))

    changes = np.flatnonzero(np.diff(depth <= limit, prepend=False, append=False))
    return [
        Interval(crossing(first, first - 1), crossing(past - 1, past))
        for first, past in changes.reshape(-1, 2)
    ]


@dataclass(frozen=True, eq=False)
class Scan(Plotted):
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
    level: float = LEVELS[1]
    """Of the limit on a cutoff, and of the wider interval."""
    fixed: dict[str, float] = field(default_factory=dict)
    """The value of every other parameter that ln L depends on."""
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The bounds of the profiled parameters."""
    flat: dict[str, bool] = field(default_factory=dict)
    """Whether a cutoff has lost its effect at the end of its axis, if that was tried."""
    parameters: dict[str, Parameter] = field(default_factory=dict, repr=False)
    """Of the axes, for their labels and units."""
    calibration: Calibration | None = field(default=None, repr=False)
    record: dict[str, Any] = field(default_factory=dict, repr=False)
    """What was written beside the table: the run's `settings`, `checksums` and `versions` too."""

    def _gist(self) -> str:
        grid = f"of {' and '.join(self.axes)}: {self.ln_likelihood.size:,} points"
        if self.stopped:
            return f"{grid}, stopped by {self.stopped}"
        return f"{grid}; best {', '.join(f'{name} = {self.best[name]:.4g}' for name in self.axes)}"

    @property
    def table(self) -> Table:
        """A row a point, the last axis changing fastest."""
        grids = dict(zip(self.axes, np.meshgrid(*self.axes.values(), indexing="ij"), strict=True))
        columns = grids | {"ln_likelihood": self.ln_likelihood} | self.profiled
        return Table({name: column.ravel() for name, column in columns.items()}, meta=made())

    @property
    def best(self) -> dict[str, float]:
        """The row of `table` with the highest ln L, or the top of a step if that is higher."""
        place = np.unravel_index(np.nanargmax(self.ln_likelihood), self.ln_likelihood.shape)
        columns = {"ln_likelihood": self.ln_likelihood} | self.profiled
        row = {name: values[k] for (name, values), k in zip(self.axes.items(), place, strict=True)}
        row |= {name: column[place] for name, column in columns.items()}
        points = [row, *(e.values | {"ln_likelihood": e.ln_likelihood} for e in self.edges)]
        best = max(points, key=lambda point: point["ln_likelihood"])
        return {name: float(best[name]) for name in row}

    @property
    def summary(self) -> dict[str, Any]:
        """The best point, intervals, limits and the count of points on bounds, as JSON has them."""
        levels = sorted({*LEVELS, self.level})
        found = {
            "best": self.best,
            "level": self.level,
            "calibrated": self.calibration is not None,
            "intervals": {k: {str(x): self.intervals(k, x) for x in levels} for k in self.axes},
            "cutoffs": {name: self.cutoff(name)._asdict() for name in self.axes if name in LIMITS},
            "at_edge": {name: points.sum() for name, points in self.at_edge.items()},
        }
        return dict(as_json(found))

    @property
    def cliff(self) -> str | None:
        """The axis with a cliff or a step in its 95% interval, which takes a cliff's levels."""
        least = self.best["ln_likelihood"] - drop_for(LEVELS[1], 1, at_cliff=True)
        return self.limit if any(edge.ln_likelihood > least for edge in self.edges) else None

    @property
    def at_edge(self) -> dict[str, Flags]:
        """For each profiled parameter that sits on a bound somewhere, the points where it does."""
        found = {name: self.is_at_edge(name, column) for name, column in self.profiled.items()}
        return {name: points for name, points in found.items() if points.any()}

    def is_at_edge(self, name: str, values: Floats | float) -> Flags:
        """As `maximise` judges it."""
        low, high = self.ranges.get(name, (math.nan, math.nan))
        return np.asarray(np.minimum(values - low, high - values) < AT_EDGE * (high - low))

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

    def drops(self, name: str, level: float) -> Floats:
        """How far ln L may fall within an interval, at each point of the `outline`."""
        values, usual = self.outline(name)[0], drop_for(level, 1, name == self.cliff)
        if self.calibration:
            return self.calibration.critical(values, level)
        return np.full(len(values), usual)

    def intervals(self, name: str, level: float = LEVELS[0]) -> list[Interval]:
        """The likelihood-ratio interval of one axis, in as many pieces as it has.

        Its levels are the calibration's if there is one, and else Wilks's or a cliff's.
        """
        cliff = name if name == self.cliff else None
        return intervals(*self.outline(name), level, cliff, self.drops(name, level))

    def cutoff(self, name: str, level: float | None = None) -> Cutoff:
        """The limit on log_Emin or log_Emax, and the evidence against its flat end."""
        curve, level = self.curve(name), self.level if level is None else level
        if (end := flat_end(name)) is None:
            raise InputError(f"{name} is not a cutoff", remedy="Use `intervals`.")
        fall = float(self.best["ln_likelihood"] - curve[end])
        excluded, farthest = bool(fall > self.drops(name, level)[end]), self.farthest(name, level)
        limit = None if excluded or math.isinf(farthest) else farthest
        p_value, expected = None, None
        if known := self.calibration:
            drops = known.drops[end]
            p_value = (int(np.count_nonzero(drops >= fall)) + 1) / (len(drops) + 1)
            if level == known.level:
                shares = (1 + np.array([-LEVELS[1], -LEVELS[0], 0, *LEVELS])) / 2
                band = np.quantile(known.limits, shares, method="inverted_cdf").tolist()
                expected = [None if math.isinf(value) else value for value in band]
        return Cutoff(float(self.axes[name][end]), fall, excluded, limit, p_value, expected)

    def farthest(self, name: str, level: float) -> float:
        """The end of a cutoff's interval that is away from the flat end; infinite off the scan."""
        pieces = self.intervals(name, level)
        if LIMITS[name]:
            return -math.inf if pieces[0].low is None else pieces[0].low
        return math.inf if pieces[-1].high is None else pieces[-1].high

    def calibrated(self, calibration: Calibration) -> "Scan":
        """The same with these levels."""
        return replace(self, calibration=calibration)
