"""All the stages of one run, wired together."""

import numpy as np

from fastzdm.datatypes.arrays import Flags
from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError
from fastzdm.kernels import evaluation, totals
from fastzdm.kernels.bursts.secure_hosts import SECURE_TERM
from fastzdm.kernels.optical.hosts import BY_SLOT
from fastzdm.kernels.optical.odds import IMAGE_TERM
from fastzdm.likelihood.numerics.grids import RedshiftPoints, redshift_points
from fastzdm.likelihood.numerics.stage import Layout, Stage
from fastzdm.likelihood.optical.candidates import MatchedCandidates, Positions, are_broad
from fastzdm.likelihood.optical.hosts import Hosts, NaiveComponent
from fastzdm.likelihood.optical.odds import Odds
from fastzdm.likelihood.optical.regions import MissedHosts
from fastzdm.likelihood.radio.bursts import BurstIntegrals, Factors, SecureHosts, secure_bursts
from fastzdm.likelihood.radio.detection import Detection, Detectors, FluenceRows
from fastzdm.likelihood.radio.dispersion import DMRows, ExtragalacticDM, ObservedDM
from fastzdm.likelihood.radio.lists import GivenRedshifts, ListRows, WrongHostRedshifts
from fastzdm.likelihood.radio.rates import RateIntegrals, Rates, Repetition, SightLines
from fastzdm.likelihood.radio.searches import Searches
from fastzdm.likelihood.radio.sources import Beams, EnergyTables, Expansion, FluenceGrids, Sources
from fastzdm.likelihood.radio.widths import Widths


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
