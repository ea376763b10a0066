"""The joint likelihood of James et al. (2026).

A burst with radio observables x_rad = (DM, s, B, w) lies at redshift z with density

    f(z) = S(z) p(D|z) n(E) / s,

sources times dispersion times energy function. With R the same over all that its survey can detect,

    ln_radio = ln(integral f dz / R),        p(z|x_rad) = f / integral f dz.

Its host is either unseen or one of the candidates k in its image, the rest being field galaxies.
Relative to an image of field galaxies alone,

    ln_optical = ln(P(U|x_rad) + sum_k P(m_k|x_rad) P(x_k|O) / rho(m_k)),

where P(m|x_rad) is P(m|z) averaged over p(z|x_rad). ln L is the sum of both over bursts.
docs/model.md has every factor, and pipeline/stages.py lists the stages that compute them.
"""

import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats, as_numbers
from fastzdm.datatypes.run import Run
from fastzdm.display import Shown
from fastzdm.errors import InputError, InputTypeError, did_you_mean
from fastzdm.likelihood.numerics.threads import allowed_cpus, most_threads
from fastzdm.likelihood.optical.catalogue_odds import CatalogueInputs, CatalogueOdds
from fastzdm.likelihood.optical.hosts import density_on_grid
from fastzdm.likelihood.outputs import tables
from fastzdm.likelihood.outputs.point_warnings import NEAR_FLOOR, PointWarnings
from fastzdm.likelihood.outputs.redshifts import (
    NO_ENERGIES,
    Energies,
    Forecast,
    Redshifts,
    measured_energies,
    redshift_distributions,
)
from fastzdm.likelihood.pipeline.runner import Pipeline, Results, can_reuse_integrands, scan_emin
from fastzdm.likelihood.pipeline.values import (
    ModelChangeLock,
    Values,
    own_models,
    width_setters,
    with_widths_varied,
)
from fastzdm.likelihood.radio.lists import GivenRedshifts
from fastzdm.likelihood.radio.secure_hosts import SecureHosts
from fastzdm.parameters import Parameter
from fastzdm.units import has_unit, in_unit

if TYPE_CHECKING:
    from astropy.table import Table


class Likelihood(Shown):
    """ln L of a run's data, as a function of the parameters. `fastzdm.load` makes one.

        >>> like(H0=70.0, theta0=0.4)
        >>> like.terms(H0=70.0)["frb", "ln_radio"]
        >>> like.batch([[70.0, -1.0], [72.0, -1.1]])  # if like.free is ("H0", "gamma")

    Methods take any parameter by name, as a number or a quantity; the rest keep their `values`.

    - `free`: the names of the free parameters, in order.
    - `priors`: by name. Each has `low`, `high`, `ln_density(x)` and `quantile(fraction)`.
    - `used`: the names of all the parameters that this run's ln L depends on.

    It can be pickled, and shared between threads. A call recomputes only what depends on the
    parameters that have changed.

    The probability of the measured widths is left out of ln L while it is a constant. A call that
    names a width parameter, such as `like(mu_width=0.3)`, has it in, so compare such calls only
    with one another. A whole set of values, as in `like(**sample.values)`, has it in less what it
    is at `like.values`, and so compares with `like()`.
    """

    _pipeline_kind = Pipeline

    def __init__(self, run: Run) -> None:
        if not isinstance(run, Run):
            remedy = "`fastzdm.load` takes a run file, a bundled run's name, a dict or a Sample."
            raise InputTypeError(
                f"takes a Run, not a {type(run).__name__}", field="Likelihood", remedy=remedy
            )
        run = with_widths_varied(run)
        self.free = tuple(run.priors)
        self.priors = run.priors
        self.threads = len(allowed_cpus())
        self._values, self._width_setters = Values(run), width_setters(run)
        self._built: dict[bool, tuple[Pipeline, PointWarnings]] = {}
        self.used = self._pipeline.used
        self._column = {name: k for k, name in enumerate(self._pipeline.names)}
        self._in_order = itemgetter(*self._column)
        self._limits = np.array([p.limits for p in run.model.parameters.values()], float).T
        # The stages keep their results in their own tables.
        own = own_models(run.model)
        self._lock = ModelChangeLock(own, self._invalidate) if own else threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.run,), {"_threads": self._threads}

    def _gist(self) -> str:
        return f"of {self.run._gist()}"

    @property
    def threads(self) -> int:
        """The most threads that a call uses. Results do not depend on it."""
        return self._threads

    @threads.setter
    def threads(self, count: int) -> None:
        self._threads = max(1, min(int(Parameter("threads", 1).checked(count)), most_threads()))

    @property
    def values(self) -> dict[str, float]:
        """Every parameter's fixed or default value.

        `like.values["H0"] = 55` is the same as stating that in the run file: fits and scans follow.
        """
        return self._values

    @values.setter
    def values(self, values: Mapping[str, float]) -> None:
        if not isinstance(values, Mapping):
            raise InputError("should be a dict of names and numbers", field="values")
        if values is self._values:
            return
        changed = Values(self.run)
        changed.update(values)
        self._values = changed

    @property
    def run(self) -> Run:
        """The data and settings, with `values`. It is a new object whenever ln L has changed."""
        with self._lock:
            return self._values.run

    def __call__(self, **values: float) -> float:
        """ln L, with no prior."""
        given = self._values.varied(values)
        row = np.array([self._in_order(self._values.point(given))])
        with self._lock:
            pipeline, warnings = self._for_varying(given)
            results = pipeline.evaluate(row, self._threads).results
            ln_likelihood, lowest, _, _, causes = results[0].item()
            if causes or ln_likelihood == -math.inf or lowest < NEAR_FLOOR:
                warnings.check(row, results)
                warnings.check_floor(row, results)
            if self._is_rebased(values, given):
                ln_likelihood -= self._held_widths_terms().sum()
        return float(ln_likelihood)

    def batch(self, vectors: ArrayLike) -> Floats:
        """ln L at many points: `vectors` has a row for each, with values in the order of `free`.

        This is the fastest way, and uses the `threads` best.
        """
        rows = self._rows(self.free, vectors, self._values)
        with self._lock:
            return self._evaluate(rows).results["ln_likelihood"].copy()

    def batch_terms(self, vectors: ArrayLike) -> Floats:
        """Each burst's ln_radio plus ln_optical at the `vectors`, by [point, row of `terms`]."""
        rows = self._rows(self.free, vectors, self._values)
        with self._lock:
            terms, order = self._evaluate(rows, terms=True).terms, self._pipeline.layout.order
        both = terms[:, 0] + np.where(np.isnan(terms[:, 1]), 0, terms[:, 1])
        return np.asarray(both[:, np.argsort(order)])

    def _scan(self, names: Sequence[str], vectors: ArrayLike, fixed: Mapping[str, float]) -> Floats:
        """`batch` over any parameters. Where the last is log_Emin, it may differ by rounding."""
        given = self._values.varied(fixed)
        rows = self._rows(names, vectors, self._values.point(given))
        with self._lock:
            pipeline, warnings = self._for_varying([*names, *given])
            if names[-1] == "log_Emin" and can_reuse_integrands(pipeline):
                others = rows[:, [self._column[name] for name in names[:-1]]]
                parts = np.split(rows, 1 + np.flatnonzero(np.diff(others, axis=0).any(axis=1)))
                results = np.concatenate([scan_emin(pipeline, p).results for p in parts])
            else:
                results = pipeline.evaluate(rows, self._threads).results
            warnings.check(rows, results)
            warnings.check_floor(rows, results)
            return results["ln_likelihood"].copy()

    def _energies(self, values: Mapping[str, float]) -> Energies:
        with self._lock:
            # Without redshifts there are none, at any point.
            any_redshift = self._pipeline.get(SecureHosts) or any(
                stage.matches.has_z.any() for stage in self._pipeline.host_stages
            )
            return measured_energies(self._move_to(values)[0]) if any_redshift else NO_ENERGIES

    def terms(self, **values: float) -> "Table":
        """A table with a row for each burst. It is NaN where a column does not apply.

        - `survey`, `frb`: the burst.
        - `ln_radio`, `ln_optical`: what its radio data and its image add to ln L.
        - `z_mean`, `z_sd`: of its redshift from the radio data alone.
        - `p_unseen_prior`, `p_unseen`: the chance that its host is unseen, before and after looking
          at the candidates.
        - `p_best`: the probability of the likeliest candidate.
        - `p_wrong_host`: the chance that its listed redshift is another galaxy's.
        """
        given = self._values.varied(values)
        row = np.array([self._in_order(self._values.point(given))])
        with self._lock:
            pipeline, warnings = self._for_varying(given)
            out = self._evaluate(row, given, terms=True)
            warnings.check_floor(row, out.results)
            table = tables.burst_table(pipeline, out)
            if self._is_rebased(values, given):
                table["ln_radio"] -= self._held_widths_terms()
            return table

    def candidates(self, **values: float) -> "Table":
        """One row a candidate, with each factor of its odds; `burst` is its row of `terms`."""
        with self._lock:
            return tables.candidate_table(self._move_to(values)[0])

    def _hosts(self, values: Mapping[str, float], factors: bool = True) -> dict[str, Floats]:
        """The columns of `terms` and `candidates` that a table of hosts averages."""
        with self._lock:
            return tables.host_columns(self._move_to(values)[0], factors)

    def _catalogue_inputs(self, values: Mapping[str, float]) -> dict[int, CatalogueInputs]:
        """What the radio data and the parameters bring to each set that has a wide catalogue."""
        with self._lock:
            stage = self._move_to(values)[0].get(CatalogueOdds)
            return {number: stage.of_set(number) for number in stage.fields} if stage else {}

    def rates(self, **values: float) -> "Table":
        """A table with a row for each `survey`. It is NaN where a column does not apply.

        - `ln_rate`: ln R, which normalises the survey's bursts.
        - `per_day`: detections a day, or for a drift scan per sr.
        - `expected`, `observed`, `ln_count`: bursts in its exposure, and their Poisson term.
        - `rate_fitted`: whether the rate is profiled or marginalised. `per_day_p16` and
          `per_day_p84` are then its Poisson interval.
        - `repeater_fraction`, `reported`: the shares of detections that repeat, and that are
          reported.
        """
        with self._lock:
            return tables.rate_table(*self._move_to(values))

    def redshifts(self, **values: float) -> Redshifts:
        """Each burst's density in redshift, before and after its image, in the order of `terms`.

        It has the redshifts `z`, their weights `dz`, and by [burst, z]: `radio`, from the radio
        data; `unseen`, for an unseen host; and `without_spectrum`, the posterior less its spikes at
        candidates' spectroscopic redshifts.
        """
        with self._lock:
            return redshift_distributions(self._move_to(values)[0])

    def _dm_ranks(self, values: Mapping[str, float]) -> Floats:
        """Each burst's chance of a lower DM at its redshift; NaN but in lists with a telescope."""
        with self._lock:
            pipeline, _, point = self._move_to(values)
            ranks = np.full(len(pipeline.layout.bursts), np.nan)
            if given := pipeline.get(GivenRedshifts):
                points = pipeline.prepare(np.array([self._in_order(point)]))[1].points
                ranks[pipeline.layout.order[given.work.listed["burst"]]] = given.dm_ranks(points)
            return ranks

    def forecast(self, survey: str, /, **values: float) -> Forecast:
        """What the `survey` of this name is expected to detect, as `predict` describes."""
        return self._forecasts([survey], values, as_listed=False)[0]

    def _forecasts(
        self, surveys: Sequence[str], values: Mapping[str, float], as_listed: bool = True
    ) -> list[Forecast]:
        names = [known.name for known in self._values.run.surveys]
        for name in (name for name in surveys if name not in names):
            raise InputError(f"no survey is called {name!r}", remedy=did_you_mean(str(name), names))
        with self._lock:
            pipeline, _, point = self._move_to(values)
            chosen = [pipeline.layout.run.surveys[names.index(name)] for name in surveys]
            return tables.survey_forecasts(pipeline, chosen, point, as_listed)

    def host_magnitudes(self, **values: float) -> tuple[Floats, Floats, Floats]:
        """m, z and P(m|z) by [z, m], on the redshift nodes of `redshifts` and `forecast`."""
        model, point = self._values.run.model, self._values.point(self._values.checked(values))
        if model.hosts is None:
            raise InputError("this run has no host model")
        with self._lock:
            own, grids = model.arguments(model.hosts.parameters, point), self._pipeline.layout.grids
            density = np.maximum(density_on_grid(model.hosts, grids, own)[:, 1:-1].T, 0)
        norm = np.maximum((density * grids.magnitude.quadrature).sum(axis=1), 1e-300)
        return grids.magnitude.mag.copy(), grids.redshift.z[1:-1].copy(), density / norm[:, None]

    def refined(self) -> "Likelihood":
        """The same on grids twice as fine: the difference measures the numerical error."""
        model = replace(self.run.model, resolution=2 * self.run.model.resolution)
        return self._with_run(replace(self.run, model=model))

    def _with_run(self, run: Run) -> "Likelihood":
        if run is self.run:
            return self
        other = Likelihood(run)
        other.threads = self.threads
        return other

    @property
    def _pipeline(self) -> Pipeline:
        return self._for_varying(())[0]

    def _for_varying(self, names: Iterable[str]) -> tuple[Pipeline, PointWarnings]:
        """Naming a width parameter brings in the widths' term, as freeing it does."""
        widths = not self._width_setters.isdisjoint(names)
        if widths not in self._built:
            run = with_widths_varied(self._values.run, self._width_setters if widths else ())
            pipeline = self._pipeline_kind(run)
            self._built[widths] = pipeline, PointWarnings(pipeline, self._values)
        return self._built[widths]

    def _is_rebased(self, values: Mapping[str, float], given: Iterable[str]) -> bool:
        """A whole set has the widths' term less its held value, so that it never jumps there."""
        return len(values) == len(self._values) and not self._width_setters.isdisjoint(given)

    def _held_widths_terms(self) -> Floats:
        """What naming a width parameter adds to each burst's ln_radio, at `values`."""
        row = np.array([self._in_order(self._values)])
        named, plain = (
            tables.burst_table(pipeline, pipeline.evaluate(row, self._threads, True))["ln_radio"]
            for pipeline, _ in map(self._for_varying, (self._width_setters, ()))
        )
        return np.nan_to_num(named.data - plain.data, posinf=0, neginf=0)

    def _invalidate(self) -> None:
        """A model of the user's has changed, and any table may have been made from it."""
        self._built.clear()
        self._values.run = replace(self._values.run)

    def _rows(
        self, names: Sequence[str], vectors: ArrayLike, others: Mapping[str, float]
    ) -> Floats:
        """Every parameter's value at each point."""
        run, column = self._values.run, self._column
        if type(vectors) is not np.ndarray and has_unit(vectors):
            vectors = _plain_points(vectors, [run.model.parameters[name] for name in names])
        points = np.atleast_2d(as_numbers(vectors, "vectors"))
        if points.ndim != 2 or points.shape[1] != len(names):
            raise InputError(f"each point needs one value for each of: {', '.join(names)}")
        rows = np.empty((len(points), len(column)))
        rows[:] = self._in_order(others)
        rows[:, [column[name] for name in names]] = points
        for name, tie in run.ties.items():
            rows[:, column[name]] = tie.scale * rows[:, column[tie.equals]] + tie.offset
        allowed = (rows >= self._limits[0]) & (rows <= self._limits[1]) & np.isfinite(rows)
        if not allowed.all():
            row, k = np.argwhere(~allowed)[0]
            run.model.parameters[list(column)[k]].checked(rows[row, k])
        return rows

    def _move_to(self, values: Mapping[str, float]) -> tuple[Pipeline, Results, dict[str, float]]:
        given = self._values.varied(values)
        point = self._values.point(given)
        out = self._evaluate(np.array([self._in_order(point)]), given)
        return self._for_varying(given)[0], out, point

    def _evaluate(self, rows: Floats, named: Iterable[str] = (), terms: bool = False) -> Results:
        pipeline, warnings = self._for_varying(named)
        out = pipeline.evaluate(rows, self._threads, terms)
        warnings.check(rows, out.results)
        return out


def _plain_points(points: Any, parameters: Sequence[Parameter]) -> list[Any]:
    """One point or several, with each value in its parameter's unit."""
    points = [points] if getattr(points, "isscalar", False) else points
    if any(isinstance(one, list | tuple) or np.ndim(one) for one in points):
        return [_plain_points(point, parameters) for point in points]
    if len(points) != len(parameters):
        return []
    if not isinstance(points, list | tuple):  # A column's items have lost its unit.
        points = list(points.quantity if hasattr(points, "quantity") else points)
    return [in_unit(x, one.unit, one.name) for x, one in zip(points, parameters, strict=True)]
