"""All the stages of a run, and a batch of points through them on one thread or several."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError
from fastzdm.kernels import counts as kernel
from fastzdm.kernels import evaluation, totals
from fastzdm.kernels.bursts.lowest_energy import SCRATCH_ROWS, STEPS_PER_E_FOLD, scan_lowest_energy
from fastzdm.kernels.bursts.secure_hosts import SECURE_TERM
from fastzdm.kernels.evaluation import EVERYTHING, Batch, evaluate_points
from fastzdm.kernels.optical.hosts import BY_SLOT
from fastzdm.kernels.optical.odds import IMAGE_TERM
from fastzdm.kernels.radio import energy
from fastzdm.kernels.simd.lanes import LANES, aligned_zeros
from fastzdm.kernels.totals import RESULT, Results, add_up
from fastzdm.likelihood.numerics.grids import RedshiftPoints, redshift_points
from fastzdm.likelihood.numerics.stage import POINT, Layout, Stage, run_on, usable_threads
from fastzdm.likelihood.optical.hosts import Hosts, NaiveComponent
from fastzdm.likelihood.optical.odds import MatchedCandidates, Odds, Positions, are_broad
from fastzdm.likelihood.optical.regions import MissedHosts
from fastzdm.likelihood.radio.bursts import BurstIntegrals, Factors, SecureHosts, secure_bursts
from fastzdm.likelihood.radio.detection import Detection, Detectors, FluenceRows
from fastzdm.likelihood.radio.dispersion import DMRows, ExtragalacticDM, ObservedDM
from fastzdm.likelihood.radio.lists import GivenRedshifts, ListRows, Searches, WrongHostRedshifts
from fastzdm.likelihood.radio.rates import RateIntegrals, Rates, Repetition, SightLines
from fastzdm.likelihood.radio.sources import Beams, EnergyTables, Expansion, FluenceGrids, Sources
from fastzdm.likelihood.radio.widths import Widths
from fastzdm.parameters import LOG_RATE_PRIOR, PARAMETERS
from fastzdm.physics.radio.sources import LN10, RATE_UNIT

_METHODS = {
    "fitted": kernel.FITTED,
    "profiled": kernel.PROFILED,
    "marginalised": kernel.MARGINALISED,
}

# In bursts without images, or the equivalent. Threads share a single point only from this size.
_SMALLEST_SHARED = 2500
# Python calls the stages one by one for this many single points: so few do not repay compiling
# the loop over stages, or the parallel kernels.
_FIRST_POINTS = 30
# Ctrl-C waits for the kernels, so a thread gets at most this many points, or bursts, at a time.
_MOST_POINTS, _MOST_BURSTS = 128, 1e6

_WITHOUT_BURSTS = evaluation.EVERYTHING & ~evaluation.BURSTS


def _measured_redshifts(
    layout: Layout, matches: MatchedCandidates, has_z: Flags
) -> tuple[RedshiftPoints, np.ndarray]:
    """Secure hosts' and these candidates' redshifts in their bursts' order, and magnitudes."""
    secure, bursts = secure_bursts(layout, matches.burst), layout.bursts
    burst = np.concatenate([secure, matches.burst[matches.owner[has_z]]])
    z = np.concatenate([bursts.z[secure], matches.gather(lambda i: i.candidates.z, has_z)])
    z_error = [bursts.z_error[secure], matches.gather(lambda i: i.candidates.z_error, has_z)]
    skew = [np.zeros(len(secure)), matches.gather(lambda i: i.candidates.z_skew, has_z)]
    # Secure hosts have no magnitude; any will do, as it is never read.
    mag = np.concatenate([np.full(len(secure), 20.0), matches.mag[has_z]])
    order, grid = np.argsort(burst, kind="stable"), layout.grids.redshift
    errors = np.concatenate(z_error)[order], np.concatenate(skew)[order]
    return redshift_points(burst[order], z[order], *errors, order < len(secure), grid), mag[order]


class Totals(Stage):
    """ln L: the sum over bursts of ln_radio + ln_optical, always taken in one order."""

    bit, label = evaluation.BURST_SUM, "bursts"
    kernels = (totals.sum_bursts,)

    def __init__(self, stages: "Stages") -> None:
        super().__init__([], stages.bursts)
        layout, rates, secure, odds = stages.layout, stages.rates, stages.secure, stages.odds
        listed = secure.bursts if secure else np.zeros(0, np.int64)
        plain = np.setdiff1d(np.arange(layout.detected), listed)
        own, count = rates.normalisers[plain], rates.work.ln_rates.shape[1]
        weights = np.bincount(
            (own["rate"][:, None] + np.arange(4)).ravel(), own["weights"].ravel(), count
        )
        repeaters = stages.repetition is not None
        self.work = totals.Totals(
            repeaters=repeaters,
            needs_reference=repeaters or any(survey.use_count for survey in layout.surveys),
            spectral=stages.sources.work.spectral,
            normalisers=rates.normalisers,
            plain=plain,
            secure=listed,
            imaged=stages.matches.burst.copy(),
            rate_weights=weights[:count].astype(float),
            typical_rates=np.array(rates.typical, np.int64),
            scales=stages.energy.work.scales,
            ln_factor=stages.sources.work.ln_factor,
            readings=stages.bursts.work.readings,
            integrals=stages.bursts.work.integrals,
            ln_rates=rates.work.ln_rates,
            secure_terms=secure.work.terms if secure else layout.zeros(0, dtype=SECURE_TERM),
            image_terms=odds.work.terms if odds else layout.zeros(0, dtype=IMAGE_TERM),
            sums=layout.zeros(dtype=totals.BURST_SUM),
        )

    def cost(self) -> tuple[float, float]:
        return 8 * len(self.work.plain), 24 * len(self.work.plain)


class Stages:
    """All the stages of one run, wired together. `present` has each after those that it reads."""

    def __init__(self, run: Run) -> None:
        self.layout = layout = Layout(run)
        self.matches = matches = MatchedCandidates(layout.bursts.name, run.images)
        broad = matches.gather(lambda images: are_broad(images, layout.grids.redshift))
        points, mag = _measured_redshifts(layout, matches, matches.has_z & ~broad)

        expansion, self.energy, widths = Expansion(layout), EnergyTables(layout), Widths(layout)
        self.sources, fluences = Sources(layout, expansion), FluenceGrids(layout)
        detectors = Detectors(layout)
        fluence = FluenceRows(layout, detectors, widths, fluences)
        detectors.ask_for_rows(widths, fluences)
        listed = layout.in_full < layout.detected
        searches = Searches(layout, detectors, widths, fluences) if listed else None
        beams = Beams(layout, fluences, self.energy, self.sources)
        self.detection = Detection(layout, detectors, beams, widths)
        integrals = self.repetition = factors = None
        if any(survey.fits_repeats(run.model) for survey in layout.surveys):
            integrals = RateIntegrals(layout)
            self.repetition = Repetition(
                layout, integrals, detectors, self.detection, self.energy, self.sources
            )
        if layout.surveys and (widths.observable or self.repetition):
            factors = Factors(layout, widths, detectors, fluence, beams, self.repetition)

        reach = max((thresholds.reach for thresholds in widths.thresholds), default=0.0)
        self.dispersion = ExtragalacticDM(
            layout,
            expansion,
            reach,
            searches.tops.max() if searches else 0.0,
            points.position.max(initial=0),
        )
        plan = DMRows(layout, self.dispersion)
        self.observed = ObservedDM(layout, self.dispersion, plan)
        self.lines = SightLines(layout, widths, self.dispersion)
        self.rates = Rates(
            layout, self.lines, detectors, self.detection, self.sources, widths, self.repetition
        )
        keep = len(matches.burst) > 0
        self.bursts = BurstIntegrals(
            layout, points, keep, fluence=fluence, energy=self.energy, sources=self.sources,
            widths=widths, beams=beams, plan=plan, observed=self.observed, factors=factors,
        )  # fmt: skip
        wrong_z, rows = WrongHostRedshifts(layout, points), None
        self.given: GivenRedshifts | None = None
        if searches:
            rows = ListRows(layout, searches, wrong_z, self.dispersion, plan, self.observed)
            self.given = GivenRedshifts(
                layout, searches, points, wrong_z, rows, self.bursts.every, self.repetition,
                widths, beams, factors,
            )  # fmt: skip
        self.secure: SecureHosts | None = None
        if points.secure.any():
            self.secure = SecureHosts(layout, points, wrong_z, self.bursts, self.rates, self.given)

        self.odds: Odds | None = None
        optical: list[Stage | None] = []
        if len(matches.burst):
            if run.model.hosts is None:
                raise InputError(
                    "images need a host model", remedy='Set hosts = "luminosity" in [model].'
                )
            missed, positions = MissedHosts(layout), Positions(layout, matches)
            hosts = Hosts(layout, run.model.hosts, missed, points, mag)
            naive = (
                NaiveComponent(layout, hosts, expansion) if hosts.work.tables == BY_SLOT else None
            )
            self.odds = Odds(layout, matches, points, broad, self.bursts, missed, hosts, positions)
            optical = [missed if missed.work else None, naive, hosts, positions, self.odds]

        every = [
            expansion, self.sources, self.energy, widths, beams, self.detection, integrals,
            self.repetition, self.dispersion, plan, self.observed, self.lines, self.rates, factors,
            self.bursts, rows, self.given, self.secure, *optical, Totals(self),
        ]  # fmt: skip
        self.present: list[Stage] = [stage for stage in every if stage]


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


@lru_cache
def _thread_order(count: int, threads: int) -> Integers:
    """Each thread's points and then its neighbour's from the end, in case that one is slower.

    A prange gives each thread an equal share of them.
    """
    own = np.resize(np.arange(count), (math.ceil(count / threads), threads)).T
    return np.hstack([own, np.roll(own, -1, axis=0)[:, ::-1]]).ravel()


class Pipeline(Stages):
    """Points are rows of values, in the order of the model's parameters.

    Slot 0 holds the tables of the last point that was evaluated alone.
    """

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.names, self.counts = list(run.model.parameters), Counts(self.layout)
        self._affected = np.zeros(len(self.names), np.int64)
        for stage in self.present:
            self._affected[[self.names.index(name) for name in stage.parameters]] |= stage.bit
        self._held = np.full((self.layout.slots, len(self.names)), math.nan)
        self._stale = self.layout.zeros(evaluation.STALE_COLUMNS, dtype=np.int64)
        by_bit = {stage.bit: stage for stage in self.present}
        self._arguments = [by_bit.get(1 << k) for k in range(evaluation.STAGES)]
        self._preparing = [s for s in self.present if type(s).prepare is not Stage.prepare]
        self._tables: object = None
        self._alone = 0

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
            if run.model.alpha == "rate" and not self.repetition:
                cancelled.add("alpha")
            names -= cancelled - {*self.energy.parameters, *self.dispersion.parameters}
        names |= {tie.equals for name, tie in run.ties.items() if name in names}
        return tuple(name for name in self.names if name in names and name not in run.ties)

    def invalidate(self, stages: int = EVERYTHING) -> None:
        """Make every slot redo these stages."""
        self._stale[:, 0] |= stages

    def prepare(self, values: Floats) -> Batch:
        """All that Python does before the kernels."""
        table = np.zeros((len(values), POINT.itemsize // 8))
        table[:, : len(PARAMETERS)] = values[:, : len(PARAMETERS)]
        points = table.view(POINT)[:, 0]
        for stage in self._preparing:
            stage.prepare(values, points)
        if self.observed.work is not self._tables:
            self.invalidate()
            self._tables = self.observed.work
        return Batch(values, points, self._affected, self._held, self._stale)

    def results(self, count: int, terms: bool = False) -> Results:
        """Room for this many points' results; with `terms`, for each burst's too."""
        shape = count, 2, len(self.layout.bursts) * terms
        ln_rates = np.empty((count, len(self.layout.surveys)))
        return Results(np.empty(count, RESULT), ln_rates, np.full(shape, math.nan))

    def run(self, batch: Batch, out: Results, allowed: int = EVERYTHING) -> None:
        """These stages at all the points, in slot 0 and on this thread."""
        evaluate_points(batch, out, 0, 0, len(batch.values), allowed, *self._works())

    def evaluate(self, values: Floats, threads: int, terms: bool = False) -> Results:
        """Results for values by [point, parameter], on at most this many threads."""
        out, count, size = self.results(len(values), terms), len(values), self.layout.size
        shareable = size >= _SMALLEST_SHARED and (count > 1 or self._alone >= _FIRST_POINTS)
        threads = usable_threads(threads) if count > 1 or shareable else 1
        side_by_side = max(min(threads, count, self.layout.slots), 1)
        if count == 1 and (threads > 1 or self._alone < _FIRST_POINTS):
            self.run_alone(self.prepare(values), out, threads)
        elif count == 1:
            self.run(self.prepare(values), out)
        else:
            # Threads that would otherwise be idle gain more by sharing each point.
            share = shareable and 2 * side_by_side <= threads
            step = (
                1 if share else side_by_side * int(min(_MOST_POINTS, 1 + _MOST_BURSTS / (1 + size)))
            )
            for first in range(0, count, step):
                part = Results(*(table[first : first + step] for table in out))
                batch = self.prepare(values[first : first + step])
                if share:
                    self.run_alone(batch, part, threads)
                else:
                    self._evaluate_together(batch, part, min(side_by_side, len(batch.values)))
        if self.counts.surveys:
            self.counts.add_to(out, values[:, self.names.index("log_rate")])
        return out

    def _works(self) -> tuple[Any, ...]:
        return tuple(stage and stage.work for stage in self._arguments)

    def _evaluate_together(self, batch: Batch, out: Results, threads: int) -> None:
        if threads == 1:
            self.run(batch, out)
            return
        # By grid, since finer ones cost more and should be dealt out evenly.
        order = batch.points["dm_grid"].argsort(kind="stable")[
            _thread_order(len(batch.points), threads)
        ]
        arguments = batch, out, order, np.zeros(len(batch.points), bool), *self._works()
        run_on(threads, evaluation.evaluate_points_in_parallel, *arguments)

    def run_alone(self, batch: Batch, out: Results, threads: int = 1) -> None:
        """Stage by stage. An interrupt leaves them all marked as stale."""
        self._alone += 1
        stale, points = evaluation.take_point(batch, 0, 0), batch.points
        for stage in self.present:
            if stale & stage.bit:
                stage.run(points, threads)
        add_up(self.present[-1].work, points[0], 0, out, 0)
        self._stale[0, 0] = 0


def can_reuse_integrands(pipeline: Pipeline) -> bool:
    """Whether E_min does no more to any burst than end its integral over z."""
    bursts, ties = pipeline.bursts.work.bursts, pipeline.layout.run.ties
    return bool(
        pipeline.energy.work.shape in (energy.SCHECHTER, energy.POWER_LAW, energy.BROKEN_POWER_LAW)
        and not (pipeline.odds or pipeline.secure or pipeline.repetition)
        and all(tie.equals != "log_Emin" for tie in ties.values())
        and (bursts["sharp_limits"].astype(bool) & (bursts["width_entry"] < 0)).all()
    )


def scan_emin(pipeline: Pipeline, values: Floats) -> Results:
    """For points that differ only in log_Emin. Each one's result is independent of the others."""
    column, count = pipeline.names.index("log_Emin"), pipeline.layout.detected
    unlimited, base = values[:1].copy(), pipeline.results(1)
    unlimited[0, column] = PARAMETERS["log_Emin"].limits[0]
    # With integrals of one, what is left of ln L is the rates and S/N.
    pipeline.invalidate(evaluation.BURSTS | evaluation.BURST_SUM)
    pipeline.bursts.work.integrals[0]["ln_integral"] = 0
    pipeline.run(pipeline.prepare(unlimited), base, _WITHOUT_BURSTS)

    work, sums = pipeline.bursts.work, np.empty((3, len(values)))
    e_folds = (work.ln_factor[0].max(axis=1) - work.ln_factor[0, :, 1]).max(initial=0)
    positions = np.empty((work.ln_factor.shape[1], math.ceil(e_folds * STEPS_PER_E_FOLD) + 2))
    rows = aligned_zeros(SCRATCH_ROWS, work.nodes.shape[1] + LANES)
    scan_lowest_energy(work, LN10 * values[:, column], positions, rows, sums)

    out, (ln_sums, ln_least, _) = pipeline.results(len(values)), sums
    pipeline.run(pipeline.prepare(values), out, _WITHOUT_BURSTS & ~evaluation.BURST_SUM)
    rescaled = base.results["ln_peak"] - out.results["ln_peak"]
    out.results["ln_likelihood"] += ln_sums + count * rescaled
    out.results["lowest"] += ln_least + rescaled
    if pipeline.counts.surveys:
        pipeline.counts.add_to(out, values[:, pipeline.names.index("log_rate")])
    return out
