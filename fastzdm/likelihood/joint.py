"""The joint likelihood of James et al. (2026).

A burst with radio observables x_rad = (DM, s, B, w) lies at redshift z with density

    f(z) = S(z) p(D|z) n(E) / s,

sources times dispersion times energy function. With R the same over all that its survey can detect,

    ln_radio = ln(integral f dz / R),        p(z|x_rad) = f / integral f dz.

Its host is either unseen or one of the candidates k in its image, the rest being field galaxies.
Relative to an image of field galaxies alone,

    ln_optical = ln(P(U|x_rad) + sum_k P(m_k|x_rad) P(x_k|O) / rho(m_k)),

where P(m|x_rad) is P(m|z) averaged over p(z|x_rad). ln L is the sum of both over bursts.
docs/model.md has every factor, and docs/architecture.md the stages that compute them.
"""

import math
import os
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError, did_you_mean, some_of, warn
from fastzdm.io.run_parameters import refuse_ambiguous_alpha
from fastzdm.kernels.compiler import most_threads
from fastzdm.kernels.galactic_error import LN_DENSITY_FLOOR
from fastzdm.likelihood import outputs
from fastzdm.likelihood.hosts import Hosts
from fastzdm.likelihood.pipeline import Pipeline
from fastzdm.likelihood.radio import MOST_THREADS
from fastzdm.likelihood.redshifts import redshift_distributions
from fastzdm.likelihood.results import Forecast, Redshifts
from fastzdm.parameters import find_parameter

if TYPE_CHECKING:
    from astropy.table import Table

# A burst this improbable may be resting on the floor under p(D|z).
_NEAR_FLOOR = LN_DENSITY_FLOOR + 15


def _available_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Likelihood:
    """ln L of a run's data. Methods take any parameter by name; the rest keep `values`."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.free = tuple(run.priors)
        self.priors = run.priors
        self.values = {name: float(value) for name, value in run.values.items()}
        self.threads = _available_cpus()
        self._pipeline = Pipeline(run)
        self.used = self._pipeline.used
        self._limits = (
            np.array([run.model.parameters[name].limits for name in self.free]).reshape(-1, 2).T
        )
        self._reported: set[str] = set()
        # The stages keep their results in their own arrays.
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.run,), {"_threads": self._threads}

    def __repr__(self) -> str:
        bursts = sum(len(survey.bursts) for survey in self.run.surveys)
        free = ", ".join(self.free) or "none"
        return f"<Likelihood of {self.run.name}: {bursts} bursts; free: {free}>"

    @property
    def threads(self) -> int:
        """The most threads that an evaluation uses. Results do not depend on it."""
        return self._threads

    @threads.setter
    def threads(self, count: int) -> None:
        self._threads = max(1, min(int(count), most_threads(), MOST_THREADS))

    def __call__(self, **values: float) -> float:
        """ln L, with no prior."""
        with self._lock:
            point = self._resolve(values)
            result = self._evaluate(point)
            if -math.inf < result < _NEAR_FLOOR:
                self._report_floor(point)
            return result

    def batch(self, vectors: ArrayLike) -> Floats:
        """ln L at many points, each a row of values in the order of `free`."""
        points = np.atleast_2d(np.asarray(vectors, float))
        if points.ndim != 2 or points.shape[1] != len(self.free):
            raise InputError(f"each point needs one value for each of: {', '.join(self.free)}")
        allowed = (points >= self._limits[0]) & (points <= self._limits[1]) & np.isfinite(points)
        if not allowed.all():
            row, column = np.argwhere(~allowed)[0]
            self._resolve({self.free[column]: points[row, column]})
        results, point = np.empty(len(points)), dict(self.values)
        with self._lock:
            for row, vector in enumerate(points.tolist()):
                point.update(zip(self.free, vector, strict=True))
                results[row] = self._evaluate(point)
        return results

    def terms(self, **values: float) -> "Table":
        """One row a burst; NaN where a term does not apply."""
        with self._lock:
            point = self._move_to(values)
            self._report_floor(point)
            return outputs.burst_table(self._pipeline, point)

    def candidates(self, **values: float) -> "Table":
        """One row a candidate, with each factor of its odds; `burst` is its row of `terms`."""
        with self._lock:
            self._move_to(values)
            return outputs.candidate_table(self._pipeline)

    def rates(self, **values: float) -> "Table":
        """One row a survey: ln R, detections a day, and expected beside observed."""
        with self._lock:
            return outputs.rate_table(self._pipeline, self._move_to(values))

    def redshifts(self, **values: float) -> Redshifts:
        """Each burst's redshift, before and after its image."""
        with self._lock:
            self._move_to(values)
            return redshift_distributions(self._pipeline)

    def forecast(self, survey: str, /, **values: float) -> Forecast:
        """What the survey of this name is expected to detect."""
        names = [known.name for known in self.run.surveys]
        if survey not in names:
            raise InputError(f"no survey is called {survey!r}", remedy=did_you_mean(survey, names))
        with self._lock:
            return outputs.survey_forecast(
                self._pipeline, names.index(survey), self._move_to(values)
            )

    def host_magnitudes(self, **values: float) -> tuple[Floats, Floats, Floats]:
        """m, z and P(m|z) by [z, m], on the redshift nodes of `redshifts` and `forecast`."""
        if self.run.model.hosts is None:
            raise InputError("this run has no host model")
        grids = self._pipeline.shared.grids
        hosts = Hosts(self.run.model.hosts, grids, {}, None, np.zeros(0), np.zeros(0))
        hosts.refresh(self._resolve(values), 1)
        density = hosts.work.density[: grids.magnitude.count, 1:-1].T.astype(float)
        return grids.magnitude.mag.copy(), grids.redshift.z[1:-1].copy(), density

    def refined(self) -> "Likelihood":
        """The same on grids twice as fine: the difference measures the numerical error."""
        model = replace(self.run.model, resolution=2 * self.run.model.resolution)
        finer = Likelihood(replace(self.run, model=model))
        finer.threads = self.threads
        return finer

    def _resolve(self, values: Mapping[str, float]) -> dict[str, float]:
        refuse_ambiguous_alpha(values)
        given: dict[str, float] = {}
        for name, value in values.items():
            parameter = find_parameter(name, self.run.model.parameters)
            if parameter.name in given:
                raise InputError("is given twice, under two names", field=parameter.name)
            given[parameter.name] = parameter.checked(value)
        return self.values | given

    def _move_to(self, values: Mapping[str, float]) -> dict[str, float]:
        point = self._resolve(values)
        self._evaluate(point)
        return point

    def _evaluate(self, point: dict[str, float]) -> float:
        result = self._pipeline.evaluate(point, self._threads)
        if result == -math.inf:
            cause = (
                self._pipeline.ruled_out(point) or "a burst's energy or redshift is out of range"
            )
            self._report(f"ln L is -inf where {cause}", point, -math.inf)
        return result

    def _report_floor(self, point: dict[str, float]) -> None:
        message = f"ln L may be only approximate where ln_radio is below {_NEAR_FLOOR:g}"
        if message not in self._reported:
            terms = self._pipeline.ln_radio(point)
            if (np.isfinite(terms) & (terms < _NEAR_FLOOR)).any():
                self._report(message, point, _NEAR_FLOOR)

    def _report(self, message: str, point: dict[str, float], at_most: float) -> None:
        """Warn the first time only: a sampler may come here at every step."""
        if message in self._reported:
            return
        self._reported.add(message)
        bursts = self._pipeline.shared.bursts.name[self._pipeline.ln_radio(point) <= at_most]
        changed = [f"{k}={v:.4g}" for k, v in point.items() if v != self.values[k]]
        where = ", ".join(changed) or "the run's own values"
        warn(f"{message}{f' ({some_of(bursts)})' if len(bursts) else ''}; first at {where}")
