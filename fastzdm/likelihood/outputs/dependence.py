"""Which parameters move ln L, found by trying them.

`Likelihood.used` names those that some stage reads. The data can still leave one without effect,
as a run without redshifts does `p_wrong`.
"""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import Prior, Uniform
from fastzdm.errors import some_of, warn
from fastzdm.physics.cosmology import derived_parameters

if TYPE_CHECKING:
    from fastzdm.likelihood.joint import Likelihood

# A change in ln L that is above rounding, and that no posterior would show.
_NO_CHANGE = 1e-3
# Places in a parameter's range. Most parameters show their effect between the first two.
_PLACES = np.array([0.4, 0.6, 0.001, 0.2, 0.8, 0.999])
_DRAWS = 8
_TRIALS = (1, _PLACES[:2]), (_DRAWS, _PLACES)


def without_effect(
    like: "Likelihood", names: Iterable[str], others: Mapping[str, Prior | float] | None = None
) -> list[str]:
    """Those that leave ln L as it is all across their priors, or their usual ranges.

    One may act only where another lets it. So each is tried with the free parameters at the middle
    of their priors, and then at random draws from those. `others` are values or ranges that take
    the place of the run's.
    """
    ranges = {**like.priors, **(others or {})}
    fractions = np.random.default_rng(0).random((len(ranges), _DRAWS))
    fractions[:, 0] = 0.5
    draws = {
        name: np.full(_DRAWS, own) if isinstance(own, float) else own.quantile(row)
        for (name, own), row in zip(ranges.items(), fractions, strict=True)
    }
    return [
        name
        for name in names
        if name not in like.used or not any(_moves(like, name, draws, *trial) for trial in _TRIALS)
    ]


def _moves(
    like: "Likelihood", name: str, draws: Mapping[str, Floats], count: int, places: Floats
) -> bool:
    """At any of the first `count` of the other parameters' `draws`."""
    columns = {other: np.repeat(column[:count], len(places)) for other, column in draws.items()}
    columns[name] = np.tile(_range(like, name).quantile(places), count)
    rows = like._rows(list(columns), np.transpose(list(columns.values())), like.values)
    with like._lock:
        # Past the warnings, which are not for points that nobody asked about.
        results = like._for_varying(columns)[0].evaluate(rows, like.threads).results
        heights = np.nan_to_num(results["ln_likelihood"], nan=-1e300, neginf=-1e300)
    # Where ln L is -inf throughout, nothing is known.
    return np.ptp(heights.reshape(count, -1), axis=1).max() > _NO_CHANGE or heights.max() < -1e299


def _range(like: "Likelihood", name: str) -> Prior:
    parameter, value = like.run.model.parameters[name], like.values[name]
    low, high = parameter.prior or parameter.limits
    reach = max(abs(value), 1.0)
    usual = Uniform(
        low if low > -math.inf else value - reach, high if high < math.inf else value + reach
    )
    return like.priors.get(name, usual)


def warn_of_idle_parameters(
    like: "Likelihood", others: Mapping[str, Prior | float] | None = None
) -> None:
    """Of the free ones that ln L does not depend on, but for `others`, which are set or scanned."""
    free = (name for name in like.free if name not in (others or ()))
    if like.run.surveys and (idle := without_effect(like, free, others)):
        warn(
            f"free, but ln L does not depend on them: {some_of(idle)}. Their results will show "
            "only their priors, so hold them fixed"
        )


def held_values(like: "Likelihood") -> dict[str, float]:
    """The parameters that ln L reads, and that a fit does not vary."""
    varying = {*like.free, *derived_parameters(like.run)}
    return {name: like.values[name] for name in like.used if name not in varying}
