"""The maximum of ln L over a run's free parameters, within the ranges of their priors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError, warn
from fastzdm.inference.scans.box import DRAWS, Box
from fastzdm.inference.scans.search import Search
from fastzdm.inference.scans.steps import highest_step
from fastzdm.likelihood.joint import Likelihood
from fastzdm.parameters import find_parameter

_CLIMBS = 4
# As a share of the prior's range.
_AT_EDGE = 1e-3


@dataclass(frozen=True)
class Maximum:
    """A maximum-likelihood fit."""

    values: dict[str, float]
    """The parameters that were varied."""
    ln_likelihood: float
    converged: bool
    at_edge: tuple[str, ...]
    """Parameters that ended at an end of their range."""


def maximise(like: Likelihood, fixed: Mapping[str, float] | None = None) -> Maximum:
    """Maximise ln L over the free parameters, but for those that `fixed` gives values.

    Priors only bound the search. It climbs from the run's own values and from the best of some
    seeded draws, so the same input gives the same result.
    """
    box = Box(like, checked_values(like, fixed))
    if not box.names:
        raise InputError(
            "no parameter is free, so there is nothing to maximise",
            remedy='Give one a range under [parameters], such as H0 = "free".',
        )
    search, settled = highest_peak(box)
    return _maximum(box, *highest_step(box, search), settled)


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
    if not settled:
        warn("the search for the maximum did not settle; ln L may rise further")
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
    at_edge = tuple(name for name, margin in margins if margin < _AT_EDGE)
    return Maximum(values, height, settled, at_edge)
