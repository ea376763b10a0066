"""The rate that a run's counts give, where it is profiled or marginalised and so has no value."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError
from fastzdm.likelihood.pipeline.runner import Pipeline, ln_per_exposure

ENDS = {"p16": 0.16, "p84": 0.84, "p2.5": 0.025, "p97.5": 0.975}


def rate_is_counted(run: Run) -> bool:
    """Whether log_rate is profiled or marginalised against some survey's count."""
    return run.model.rate != "fitted" and any(survey.use_count for survey in run.surveys)


def total_count(run: Run) -> int:
    """The bursts of all the surveys whose counts are part of ln L."""
    return sum(survey.count or 0 for survey in run.surveys if survey.use_count)


class CountedRate:
    """Of a run for which `rate_is_counted`. Only its telescopes and counts are evaluated."""

    def __init__(self, run: Run) -> None:
        surveys = [
            replace(s, bursts=s.bursts.take(np.empty(0, int)), default_dm_ism=s.typical_dm_ism)
            for s in run.surveys
            if s.use_count
        ]
        # A count is of every detection, reported or not.
        surveys = [replace(survey, reported="all") for survey in surveys]
        self.count, self._run = total_count(run), run
        self._exposures = np.array([survey.exposure for survey in surveys], float)
        self._pipeline = Pipeline(replace(run, surveys=tuple(surveys), images=()))

    def per_burst(self, point: Mapping[str, float]) -> float:
        """The rate, 10^log_rate, at which one burst is expected. The best is `count` times this."""
        values = self._run.with_ties(self._run.values | dict(point))
        row = np.array([[values[name] for name in self._pipeline.names]], float)
        expected = np.exp(ln_per_exposure(self._pipeline.evaluate(row, 1))[0]) @ self._exposures
        if not 0 < expected < math.inf:
            raise InputError("at these values the counted surveys detect nothing, so give no rate")
        return float(1 / expected)


def counted_log_rate(run: Run, values: Mapping[str, float]) -> dict[str, float]:
    """`log_rate` as the counts have it at these values. Empty if they do not set it."""
    if not (rate_is_counted(run) and total_count(run)):
        return {}
    rate = CountedRate(run)
    return {"log_rate": math.log10(rate.count * rate.per_burst(values))}


def poisson_interval(count: int, per_burst: Floats) -> dict[str, float]:
    """Garwood's limits on a rate that is `per_burst` times a count's mean, averaged over those."""
    # Importing these here, not above, shortens the wait for a first ln L.
    from scipy.optimize import brentq
    from scipy.special import gammainc, gammaincinv

    def end(fraction: float) -> float:
        shape = count + (fraction > 0.5)
        middle = gammaincinv(shape, fraction) if shape else 0.0
        low, high = middle * per_burst.min(), middle * per_burst.max()
        if not high > low * (1 + 1e-9) > 0:
            return float(high)
        return high * float(
            brentq(lambda x: gammainc(shape, x * high / per_burst).mean() - fraction, low / high, 1)
        )

    return {name: end(fraction) for name, fraction in ENDS.items()}
