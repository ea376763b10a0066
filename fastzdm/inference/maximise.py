"""The maximum of ln L over a run's free parameters, within the ranges of their priors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError, warn
from fastzdm.inference.maximise_search import Search
from fastzdm.likelihood.joint import Likelihood
from fastzdm.parameters import find_parameter

_DRAWS = 200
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
            remedy="Give one a range under [parameters], such as H0 = { min = 60, max = 80 }.",
        )
    draws = sorted((box.search(draw) for draw in box.draws()), key=lambda search: -search.height)
    searches = [box.search(box.point(like.values)), *draws[: _CLIMBS - 1]]
    best = max((box.climb(search) for search in searches), key=lambda peak: peak.ln_likelihood)
    if best.ln_likelihood == -np.inf:
        raise InputError(
            f"the data are impossible at all {_DRAWS} points tried",
            remedy="Change the ranges or fixed values; `fastzdm loglike` names the burst.",
        )
    if not best.converged:
        warn("the search for the maximum did not settle; ln L may rise further")
    return best


def maximise_from(
    like: Likelihood, fixed: Mapping[str, float], start: Mapping[str, float]
) -> Maximum:
    """The peak nearest to `start`; where that is impossible, nearest to the best of some draws."""
    box = Box(like, fixed)
    search = box.search(box.point(start))
    if search.height == -np.inf:
        for draw in box.draws():
            search.try_point(draw)
    return box.climb(search)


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


class Box:
    """The free parameters that are not held, each scaled to run from 0 to 1."""

    def __init__(self, like: Likelihood, fixed: Mapping[str, float]) -> None:
        self._like, self._fixed = like, fixed
        self.names = [name for name in like.free if name not in fixed]
        self._low = np.array([like.priors[name].low for name in self.names], float)
        self._high = np.array([like.priors[name].high for name in self.names], float)

    def point(self, values: Mapping[str, float]) -> Floats:
        vector = np.array([values[name] for name in self.names])
        return np.clip((vector - self._low) / (self._high - self._low), 0, 1)

    def values(self, point: Floats) -> dict[str, float]:
        vector = np.minimum(self._low + (self._high - self._low) * point, self._high)
        return dict(zip(self.names, vector.tolist(), strict=True))

    def draws(self) -> Floats:
        return np.random.default_rng(0).random((_DRAWS, len(self.names)))

    def search(self, start: Floats) -> Search:
        return Search(lambda point: self._like(**self._fixed, **self.values(point)), start)

    def climb(self, search: Search) -> Maximum:
        settled = search.climb()
        margins = zip(self.names, np.minimum(search.best, 1 - search.best), strict=True)
        at_edge = tuple(name for name, margin in margins if margin < _AT_EDGE)
        return Maximum(self.values(search.best), search.height, settled, at_edge)
