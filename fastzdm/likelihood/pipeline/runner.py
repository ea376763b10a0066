"""A batch of points through a run's stages, and the terms that follow them."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError
from fastzdm.kernels import counts as kernel
from fastzdm.kernels.bursts.lowest_energy import SCRATCH_ROWS, STEPS_PER_E_FOLD, scan_lowest_energy
from fastzdm.kernels.evaluation import EVERYTHING
from fastzdm.kernels.radio import energy
from fastzdm.kernels.simd.lanes import LANES, aligned_zeros
from fastzdm.kernels.totals import RESULT, RESULT_COLUMNS
from fastzdm.likelihood.numerics.stage import POINT, Layout, Stage
from fastzdm.likelihood.numerics.threads import usable_threads
from fastzdm.likelihood.optical.catalogue_odds import CatalogueOdds
from fastzdm.likelihood.optical.odds import Odds
from fastzdm.likelihood.optical.reporting import Reports
from fastzdm.likelihood.pipeline.program import Batch, Program
from fastzdm.likelihood.pipeline.stages import BurstSum, Stages, Totals
from fastzdm.likelihood.pipeline.watching import WATCHER
from fastzdm.likelihood.radio.bursts import BurstIntegrals
from fastzdm.likelihood.radio.dispersion import ExtragalacticDM
from fastzdm.likelihood.radio.rates import OwnRates, Rates, Repetition
from fastzdm.likelihood.radio.secure_hosts import SecureHosts
from fastzdm.likelihood.radio.sources import EnergyTables
from fastzdm.parameters import LOG_RATE_PRIOR, PARAMETERS
from fastzdm.physics.radio.sources import LN10, RATE_UNIT

_METHODS = {
    "fitted": kernel.FITTED,
    "profiled": kernel.PROFILED,
    "marginalised": kernel.MARGINALISED,
}

# In bursts without images, or the equivalent. Threads share a single point only from this size.
_SMALLEST_SHARED = 2500
# Ctrl-C waits for the kernels, so a thread gets at most this many points, or bursts, at a time.
_MOST_POINTS, _MOST_BURSTS = 128, 1e6


class Results(NamedTuple):
    """A row for each point. The others are views of `table`."""

    table: Floats
    results: np.ndarray
    """RESULT records."""
    ln_rates: Floats
    """Each telescope's typical ln R."""
    terms: Floats
    """If they were asked for: ln_radio and ln_optical by [point, term, burst]."""


def ln_per_exposure(out: Results) -> Floats:
    """By [point, telescope]: ln of the detections per unit of exposure, at a log_rate of zero."""
    return np.asarray(out.ln_rates - out.results["ln_reference"][:, None] + math.log(RATE_UNIT))


class Counts:
    """ln Poisson(count; 10^log_rate x exposure x R / N(>1e39 erg)), for each of `surveys`.

    Those are the telescopes whose counts are part of ln L.
    """

    def __init__(self, layout: Layout) -> None:
        self.surveys = [k for k, survey in enumerate(layout.surveys) if survey.use_count]
        counted = [layout.surveys[k] for k in self.surveys]
        for survey in counted:
            if survey.count is None or not survey.exposure:
                raise InputError("the count term needs an exposure and a count", file=survey.source)
        self._counts = np.array([survey.count for survey in counted], float)
        self._ln_exposures = np.log(np.array([survey.exposure for survey in counted], float))
        self._method = _METHODS[layout.model.rate]

    def terms(self, out: Results, log_rate: Floats) -> tuple[Floats, Floats]:
        """Each point's term, and ln of its rate: as given, or else the one that fits best."""
        terms, ln_rate = np.zeros(len(log_rate)), LN10 * log_rate
        if self.surveys:
            ln_per_rate = np.ascontiguousarray(
                ln_per_exposure(out)[:, self.surveys] + self._ln_exposures
            )
            low, high = (LN10 * end for end in LOG_RATE_PRIOR)
            kernel.count_terms(self._method, self._counts, ln_per_rate, low, high, ln_rate, terms)
        return terms, ln_rate

    def add_to(self, out: Results, log_rate: Floats) -> None:
        """Add the terms to each point's ln L."""
        total = out.results["ln_likelihood"]
        np.add(total, self.terms(out, log_rate)[0], out=total, where=total > -math.inf)


class Pipeline(Stages):
    """Points are rows of values, in the order of the model's parameters.

    Slot 0 holds the tables of the last point that was evaluated alone.
    """

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.names, self.counts = list(run.model.parameters), Counts(self.layout)
        self._preparing = [s for s in self.present if type(s).prepare is not Stage.prepare]
        self._program: Program | None = None
        self._tables = 0

    @property
    def used(self) -> tuple[str, ...]:
        """The parameters on which ln L depends."""
        run, surveys = self.layout.run, self.layout.surveys
        names = {name for stage in self.present for name in stage.parameters}
        if self.counts.surveys and run.model.rate == "fitted":
            names.add("log_rate")
        if all(survey.likelihood == "conditional" for survey in surveys):
            # S(z) cancels.
            cancelled = {"n_sfr", "t_delay"}
            if run.model.alpha == "rate" and not self.get(Repetition):
                cancelled.add("alpha")
            names -= cancelled - {*self[EnergyTables].parameters, *self[ExtragalacticDM].parameters}
        names |= {tie.equals for name, tie in run.ties.items() if name in names}
        return tuple(name for name in self.names if name in names and name not in run.ties)

    def bits(self, *stages: Stage) -> int:
        """These stages as a set, for `Program`."""
        return sum(1 << self.present.index(stage) for stage in stages)

    def prepare(self, values: Floats, threads: int = 1) -> tuple[Program, Batch]:
        """All that Python does before the kernels. Compiling may use this many cores."""
        table = np.zeros((len(values), POINT.itemsize // 8))
        table[:, : len(PARAMETERS)] = values[:, : len(PARAMETERS)]
        points = table.view(POINT)[:, 0]
        watcher = WATCHER.get()
        for stage in self._preparing:
            if watcher:
                watcher.prepare(stage, partial(stage.prepare, values, points))
            else:
                stage.prepare(values, points)
        if self._program is None or not self._program.follow():
            self._program = Program(self.present, self.layout, threads)
        if self._tables != self.layout.tables:
            self._program.invalidate()
            self._tables = self.layout.tables
        return self._program, Batch(np.ascontiguousarray(values), points)

    def results(self, count: int, terms: bool = False) -> Results:
        """Room for this many points' results; with `terms`, for each burst's too."""
        first, bursts = RESULT_COLUMNS + len(self.layout.surveys), len(self.layout.bursts) * terms
        table = np.empty((count, first + 2 * bursts))
        results, ln_rates = table[:, :RESULT_COLUMNS].view(RESULT), table[:, RESULT_COLUMNS:first]
        return Results(table, results[:, 0], ln_rates, table[:, first:].reshape(count, 2, bursts))

    def evaluate(self, values: Floats, threads: int, terms: bool = False) -> Results:
        """Results for values by [point, parameter], on at most this many threads."""
        out, count, size = self.results(len(values), terms), len(values), self.layout.size
        cores, shareable = threads, size >= _SMALLEST_SHARED
        threads = usable_threads(threads) if count > 1 or shareable else 1
        side_by_side = max(min(threads, count, self.layout.slots), 1)
        # Threads that would otherwise be idle gain more by sharing each point.
        share = shareable and 2 * side_by_side <= threads
        step = 1 if share else side_by_side * int(min(_MOST_POINTS, 1 + _MOST_BURSTS / (1 + size)))
        for first in range(0, count, step):
            program, batch = self.prepare(values[first : first + step], cores)
            part = out.table[first : first + step]
            if terms:
                batch.points["terms"] = 1
            if share:
                program.run_shared(batch, part, threads)
            elif side_by_side > 1 and len(part) > 1:
                program.run_side_by_side(batch, part, min(side_by_side, len(part)))
            else:
                program.run(batch, part)
        if self.counts.surveys:
            self.counts.add_to(out, values[:, self.names.index("log_rate")])
        return out


class PipelineWithoutRates(Pipeline):
    """For hosts and redshifts alone. R cancels from those, so its kernels need not be compiled.

    ln L lacks R, unless some other stage reads that.
    """

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        kinds, sums = {type(stage) for stage in self.present}, {BurstSum, Totals}
        needed = self.with_upstream(kinds - self.with_upstream([Rates, OwnRates]) - sums) | sums
        if Rates not in needed:
            self.present = [stage for stage in self.present if type(stage) in needed]


def can_reuse_integrands(pipeline: Pipeline) -> bool:
    """Whether E_min does no more to any burst than end its integral over z."""
    bursts, ties = pipeline[BurstIntegrals].work.tables.bursts, pipeline.layout.run.ties
    return bool(
        pipeline[EnergyTables].work.shape
        in (energy.SCHECHTER, energy.POWER_LAW, energy.BROKEN_POWER_LAW)
        and not any(map(pipeline.get, (Odds, CatalogueOdds, SecureHosts, Repetition, Reports)))
        and all(tie.equals != "log_Emin" for tie in ties.values())
        and (bursts["sharp_limits"].astype(bool) & (bursts["width_entry"] < 0)).all()
    )


def scan_emin(pipeline: Pipeline, values: Floats) -> Results:
    """For points that differ only in log_Emin. Each one's result is independent of the others."""
    column, count = pipeline.names.index("log_Emin"), pipeline.layout.detected
    unlimited, base = values[:1].copy(), pipeline.results(1)
    unlimited[0, column] = PARAMETERS["log_Emin"].limits[0]
    # With integrals of one, what is left of ln L is the rates and S/N.
    program, batch = pipeline.prepare(unlimited)
    integrals, burst_sum = (pipeline.bits(pipeline[kind]) for kind in (BurstIntegrals, BurstSum))
    program.invalidate(integrals | burst_sum)
    pipeline[BurstIntegrals].work.integrals[0]["ln_integral"] = 0
    program.run(batch, base.table, EVERYTHING & ~integrals)

    work, sums = pipeline[BurstIntegrals].work, np.empty((4, len(values)))
    ln_factor = work.tables.ln_factor[0]
    e_folds = (ln_factor.max(axis=1) - ln_factor[:, 1]).max(initial=0)
    positions = np.empty((len(ln_factor), math.ceil(e_folds * STEPS_PER_E_FOLD) + 2))
    rows = aligned_zeros(SCRATCH_ROWS, work.nodes.shape[1] + LANES)
    scan = partial(scan_lowest_energy, work, LN10 * values[:, column], positions, rows, sums)
    if watcher := WATCHER.get():
        watcher.kernel(pipeline[BurstIntegrals], scan_lowest_energy, scan)
    else:
        scan()

    out, (ln_sums, ln_least, *_) = pipeline.results(len(values)), sums
    program, batch = pipeline.prepare(values)
    program.run(batch, out.table, EVERYTHING & ~integrals & ~burst_sum)
    rescaled = base.results["ln_peak"] - out.results["ln_peak"]
    out.results["ln_likelihood"] += ln_sums + count * rescaled
    out.results["lowest"] += ln_least + rescaled
    if pipeline.counts.surveys:
        pipeline.counts.add_to(out, values[:, pipeline.names.index("log_rate")])
    return out
