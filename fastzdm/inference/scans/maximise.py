"""The maximum of ln L over a run's free parameters, within the ranges of their priors.

A hard limit on energy makes a step in ln L at each burst with a sharp redshift. ln L rises
toward each step, so its maximum is usually on the edge of one, which neither a grid nor a
climb would hit. Where the redshift cannot be wrong, the step is a cliff down to -inf.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.display import Shown
from fastzdm.errors import InputError, warn
from fastzdm.inference.scans.search import DRAWS, Box, Search
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.numerics.stage import names_of
from fastzdm.likelihood.outputs.dependence import warn_of_idle_parameters
from fastzdm.likelihood.outputs.point_warnings import trial_points
from fastzdm.parameters import PARAMETERS, find_parameter
from fastzdm.physics.radio.sources import LN10

# Which of the energy function's two limits each may be.
LIMITS = {"log_Emin": 0, "log_Emax": 1}
# In dex: clear of the rounding in a burst's energy.
_MARGIN = 5e-5
# In dex: as far as H0 can move a step.
_REACH = 1.0
# A less likely host makes no step to speak of.
_LEAST_CHANCE = 0.2
# In ln L: steps this far below the highest point are wanted, and none is sought beyond this fall.
_DEPTH, _LAST_FALL = 8.0, 30.0
# A step that is lower than this will not be the highest once the other parameters have followed.
_DEPTH_OF_RIVALS = 2.0
_STEPS_A_BATCH = 16
_MOST_HELD, _MOST_CLIMBED = 100, 5


class Edge(NamedTuple):
    """The top or the foot of a step."""

    values: dict[str, float]
    """The limit's, and those of the parameters that were maximised."""
    ln_likelihood: float
    is_top: bool
    moves: bool = False
    """With another parameter. ln L may then be higher at this limit, on another step."""


class LimitScan(NamedTuple):
    """Where to look for steps."""

    limit: str
    ends: tuple[float, float]
    fixed: dict[str, float]
    best: dict[str, float]
    """The highest point that is known: the limit, and the parameters to maximise."""


def hard_limits(like: Likelihood) -> list[str]:
    """The parameters that are a hard limit of the run's energy function."""
    model, values = like.run.model, like.values
    names = [name for name in LIMITS if name in names_of(model.energy.parameters)]
    if not (names := [name for name in names if name in like.used]):
        return []
    limits = model.energy.ln_limits(**model.arguments(model.energy.parameters, values))
    return [name for name in names if math.isclose(limits[LIMITS[name]], LN10 * values[name])]


@trial_points()
def highest_step(box: Box, search: Search) -> tuple[Floats, float]:
    """The search's best point and its height, or else the top of a step that is higher."""
    like, found = box.like, [(search.best, search.height)]
    for name in hard_limits(like) if search.height > -np.inf else ():
        if name in box.names:
            best = dict(zip(box.names, box.values(search.best).tolist(), strict=True))
            ends = like.priors[name].low, like.priors[name].high
            tops = edges(
                like, LimitScan(name, ends, dict(box.fixed), best), _DEPTH_OF_RIVALS, False
            )
            found += [(box.point(top.values), top.ln_likelihood) for top in tops]
        elif "H0" in box.names:
            found += _tops_in_h0(box, search, name)
    return max(found, key=lambda one: one[1])


def _tops_in_h0(box: Box, search: Search, name: str) -> list[tuple[Floats, float]]:
    """Energies go as H0^-2, so under a limit that is held, ln L has its steps in H0."""
    like, side, axis = box.like, LIMITS[name], box.names.index("H0")
    best = dict(zip(box.names, box.values(search.best).tolist(), strict=True))
    inward, limit = 1 - 2 * side, box.fixed.get(name, like.values[name])
    lifted = float(np.clip(limit - inward * _REACH, *PARAMETERS[name].limits))
    energies = like._energies({**box.fixed, **best, name: lifted})
    gaps = energies[side][energies.chance > _LEAST_CHANCE] - inward * _MARGIN - limit
    gaps = gaps[np.argsort(np.abs(gaps), kind="stable")]
    nearest = [gaps[side_of][:_STEPS_A_BATCH] for side_of in (gaps < 0, gaps >= 0)]
    hubble = best["H0"] * 10 ** (np.concatenate(nearest) / 2)
    hubble = hubble[(like.priors["H0"].low < hubble) & (hubble < like.priors["H0"].high)]
    if not len(hubble):
        return []

    starts = np.array([box.point(best | {"H0": value}) for value in hubble])
    others = np.arange(len(box.names)) != axis
    guide = None if search.curvature is None else search.curvature[np.ix_(others, others)]
    if search.curvature is not None and guide is not None and others.any():
        ridge = np.linalg.solve(guide, search.curvature[others, axis])
        starts[:, others] -= np.outer(starts[:, axis] - search.best[axis], ridge)
    starts = starts.clip(0, 1)
    heights = box.heights(starts)
    if not others.any():
        return list(zip(starts, heights.tolist(), strict=True))

    # A step that the search has fallen off may be far away, where a start's height says little.
    order, found = np.argsort(-heights, kind="stable"), []
    fallen_off = inward * (hubble[order] - best["H0"]) < 0
    near = ~fallen_off & (heights[order] > search.height - _DEPTH_OF_RIVALS)
    for k in (*order[fallen_off][:_MOST_CLIMBED], *order[near][:2]):
        held = Box(like, {**box.fixed, "H0": float(box.values(starts[k])[axis])})
        along = Search(held.heights, np.array([starts[k, others], search.best[others]]))
        along.climb()
        found.append((np.insert(along.best, axis, starts[k, axis]), along.height))
    return found


@trial_points()
def edges(
    like: Likelihood, line: LimitScan, depth: float = _DEPTH, feet: bool = True
) -> list[Edge]:
    """Of the highest steps. A step that moves with a maximised parameter has no foot."""
    name, side, (low, high) = line.limit, LIMITS[line.limit], line.ends
    inward, held = 1 - 2 * side, {k: x for k, x in line.best.items() if k != name} | line.fixed
    energies = like._energies(held | {name: line.ends[side]})
    tops = energies[side] - inward * _MARGIN
    inside = (low < tops - 2 * _MARGIN) & (tops + 2 * _MARGIN < high)
    steps = np.flatnonzero(inside & (energies.chance > _LEAST_CHANCE))
    steps = steps[np.argsort(inward * tops[steps], kind="stable")]
    if not len(steps):
        return []

    heights, highest = np.zeros(0), like(**held, **{name: line.best[name]})
    for first in range(0, len(steps), _STEPS_A_BATCH):
        some = tops[steps[first : first + _STEPS_A_BATCH]]
        heights = np.append(heights, like._scan([name], some[:, None], held))
        highest = max(highest, heights.max())
        if heights[-1] < highest - _LAST_FALL and inward * (some[-1] - line.best[name]) > 0:
            break
    most = _MOST_CLIMBED if len(line.best) > 1 else _MOST_HELD
    wanted = [k for k in np.argsort(-heights, kind="stable")[:most] if heights[k] > highest - depth]

    found, curvature = [], None
    for step in steps[wanted]:
        top = _AlongStep(like, line, step, tops[step])
        search = Search(top.heights, top.point(line.best))
        search.climb(curvature)
        curvature = search.curvature
        found.append(Edge(top.named(search.best), search.height, True, top.moves))
        if feet and not top.moves:
            foot = _AlongStep(like, line, step, tops[step] + 2 * inward * _MARGIN)
            search = Search(foot.heights, search.best)
            search.climb(curvature)
            found.append(Edge(foot.named(search.best), search.height, False))
    return found


class _AlongStep(Box):
    """The limit stays at `place`, or on the step's top if that moves, as it does with H0."""

    def __init__(self, like: Likelihood, line: LimitScan, step: int, place: float) -> None:
        held = {name: like.values[name] for name in like.free if name not in line.best}
        super().__init__(like, held | line.fixed | {line.limit: float(place)})
        self._line, self._step, self.moves = line, step, False
        if self.names:
            here = self.point(line.best)
            there = here + np.where(here < 0.5, 0.01, -0.01)
            self.moves = self._top(here) != self._top(there)

    def _top(self, point: Floats) -> float:
        line, side = self._line, LIMITS[self._line.limit]
        values = dict(zip(self.names, self.values(point).tolist(), strict=True))
        energies = self.like._energies(line.fixed | values | {line.limit: line.ends[side]})
        return float(np.clip(energies[side][self._step] - (1 - 2 * side) * _MARGIN, *line.ends))

    def named(self, point: Floats) -> dict[str, float]:
        name, values = self._line.limit, self.values(point).tolist()
        place = self._top(point) if self.moves else self.fixed[name]
        return {name: place} | dict(zip(self.names, values, strict=True))

    def heights(self, points: Floats) -> Floats:
        if self.names and not self.moves:
            return super().heights(points)
        return np.array([self.like(**self._line.fixed, **self.named(point)) for point in points])


_CLIMBS = 4
# As a share of the prior's range.
AT_EDGE = 1e-3


@dataclass(frozen=True)
class Maximum(Shown):
    """A maximum-likelihood fit."""

    values: dict[str, float]
    """The parameters that were varied."""
    ln_likelihood: float
    converged: bool
    at_edge: tuple[str, ...]
    """Parameters that ended at an end of their range."""

    def _gist(self) -> str:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self.values.items())
        return (
            f"ln L = {self.ln_likelihood:.3f}{', not settled,' * (not self.converged)} at {values}"
        )


def maximise(like: Likelihood, fixed: Mapping[str, float] | None = None) -> Maximum:
    """The highest ln L over a run's free parameters, but for those that `fixed` gives values.

    `like` is a `Likelihood`, or whatever `load` takes. The result has the best `values`,
    `ln_likelihood` there, whether the search `converged`, and the parameters left `at_edge`.

    Priors only bound the search. It climbs from the run's own values and from the best of some
    seeded draws, so the same input gives the same result.
    """
    box = Box(like, checked_values(like, fixed))
    if not box.names:
        raise InputError(
            "no parameter is free, so there is nothing to maximise",
            remedy='Give one a range under [parameters], such as H0 = "free".',
        )
    warn_of_idle_parameters(like, box.fixed)
    search, settled = highest_peak(box)
    if not settled:
        warn("the search for the maximum did not settle; ln L may rise further")
    peak = _maximum(box, *highest_step(box, search), settled)
    like(**box.fixed, **peak.values)  # For its warnings.
    return peak


def highest_peak(box: Box, climbs: int = _CLIMBS) -> tuple[Search, bool]:
    """The search that got highest, and whether it settled."""
    draws = box.draws()
    order = np.argsort(-np.nan_to_num(box.heights(draws), nan=-np.inf), kind="stable")
    starts = [box.point(box.like.values), *draws[order[: climbs - 1]]]
    best, *others = (Search(box.heights, start) for start in starts)
    settled = best.climb()
    for search in others:
        search.known = best
        arrived = search.climb()
        if search.height > best.height:
            best, settled = search, arrived
    if best.height == -np.inf:
        raise InputError(
            f"the data are impossible at all {DRAWS} points tried",
            remedy="Change the ranges or fixed values; `fastzdm loglike` names the burst.",
        )
    return best, settled


def maximise_from(
    like: Likelihood, fixed: Mapping[str, float], start: Mapping[str, float]
) -> Maximum:
    """The peak nearest to `start`."""
    box = Box(like, fixed)
    search = box.search(box.point(start))
    settled = search.climb()
    return _maximum(box, *highest_step(box, search), settled)


def checked_values(like: Likelihood, values: Mapping[str, float] | None) -> dict[str, float]:
    """The values under their own names, zdm's being accepted too."""
    checked = {}
    for name, value in (values or {}).items():
        parameter = find_parameter(name, like.run.model.parameters)
        if parameter.name in checked:
            raise InputError("is given twice, under two names", field=parameter.name)
        if parameter.name not in like.used:
            warn(f"this run's ln L does not depend on {name}")
        checked[parameter.name] = parameter.checked(value)
    return checked


def _maximum(box: Box, point: Floats, height: float, settled: bool) -> Maximum:
    values = dict(zip(box.names, box.values(point).tolist(), strict=True))
    margins = zip(box.names, np.minimum(point, 1 - point), strict=True)
    at_edge = tuple(name for name, margin in margins if margin < AT_EDGE)
    return Maximum(values, height, settled, at_edge)
