"""The list of stages, and the last two, which add the others' terms up."""

import numpy as np

from fastzdm.datatypes.run import Run
from fastzdm.kernels import totals
from fastzdm.kernels.bursts.secure_hosts import SECURE_TERM
from fastzdm.kernels.optical.odds import IMAGE_TERM
from fastzdm.likelihood.numerics.grids import RedshiftPoints, redshift_points
from fastzdm.likelihood.numerics.stage import Layout, Parts, Stage
from fastzdm.likelihood.optical.candidates import MatchedCandidates
from fastzdm.likelihood.optical.catalogue_odds import CatalogueMatches, CatalogueOdds
from fastzdm.likelihood.optical.columns import Positions
from fastzdm.likelihood.optical.hosts import Hosts, NaiveComponent
from fastzdm.likelihood.optical.odds import Odds
from fastzdm.likelihood.optical.photometric import BroadRedshifts, PhotometricPriors
from fastzdm.likelihood.optical.regions import MissedHosts
from fastzdm.likelihood.optical.reporting import ReportedHosts, Reports
from fastzdm.likelihood.radio.bursts import AtRedshifts, BurstIntegrals, UnknownWidths
from fastzdm.likelihood.radio.detection import Detection, FluenceRows
from fastzdm.likelihood.radio.dispersion import DMRows, ErrorLadders, ExtragalacticDM, ObservedDM
from fastzdm.likelihood.radio.factors import Factors
from fastzdm.likelihood.radio.lists import GivenRedshifts, ListPlan, ListRows, ListTails, ListWidths
from fastzdm.likelihood.radio.rates import OwnRates, RateIntegrals, Rates, Repetition, SightLines
from fastzdm.likelihood.radio.searches import Searches
from fastzdm.likelihood.radio.secure_hosts import SecureHosts, secure_bursts
from fastzdm.likelihood.radio.sources import Beams, EnergyTables, Expansion, Sources
from fastzdm.likelihood.radio.widths import Widths


class BurstSum(Stage):
    """The sum of ln(integral f dz / s) over the bursts with no listed redshift, in one order."""

    kernels = (totals.sum_bursts,)

    def __init__(self, parts: Parts) -> None:
        layout, bursts, secure = parts.layout, parts[BurstIntegrals], parts.get(SecureHosts)
        super().__init__([], bursts)
        plain = np.ones(len(layout.bursts), bool)
        plain[secure.bursts if secure else []] = False
        self.work = totals.BurstSum(
            plain=np.flatnonzero(plain[: layout.detected]),
            normalisers=parts[Rates].normalisers,
            readings=bursts.work.tables.readings,
            integrals=bursts.work.integrals,
            sums=layout.zeros(dtype=totals.BURST_SUM),
        )

    def cost(self) -> tuple[float, float]:
        return 8 * len(self.work.plain), 24 * len(self.work.plain)


class Totals(Stage):
    """ln L = the sum over bursts of ln_radio + ln_optical, and any further terms but the counts'.

    A slot's row of `results` has a RESULT, each telescope's typical ln R, and then, if the point
    asks for `terms`, ln_radio and ln_optical by [term, burst].
    """

    kernels = (totals.add_up,)

    def __init__(self, parts: Parts) -> None:
        super().__init__([])
        layout, rates, bursts = parts.layout, parts[Rates], parts[BurstSum].work
        secure, odds, repeaters = parts.get(SecureHosts), parts.get(Odds), Repetition.needed(parts)
        wide = parts.get(CatalogueOdds)
        rate, shares = (
            rates.normalisers[name].take(bursts.plain, 0) for name in ("rate", "weights")
        )
        count = rates.work.ln_rates.shape[1]
        weights = np.bincount((rate[:, None] + np.arange(4)).ravel(), shares.ravel(), count)
        # Whole RESULTs, and whole cache lines.
        columns, unit = len(layout.surveys) + 2 * len(layout.bursts), 8 * totals.RESULT_COLUMNS
        results, reports = layout.zeros(unit * (2 + columns // unit)), parts.get(Reports)
        self.work = totals.Totals(
            repeaters=repeaters,
            needs_reference=repeaters or any(survey.use_count for survey in layout.surveys),
            spectral=parts[Sources].work.spectral,
            burst_count=len(layout.bursts),
            bursts=bursts,
            secure=secure.bursts if secure else np.zeros(0, np.int64),
            imaged=parts[MatchedCandidates].burst.copy(),
            rate_weights=weights[:count].astype(float),
            typical_rates=np.array(rates.typical, np.int64),
            scales=parts[EnergyTables].work.scales,
            ln_factor=parts[Sources].work.ln_factor,
            ln_rates=rates.work.ln_rates,
            secure_terms=secure.work.terms if secure else layout.zeros(0, dtype=SECURE_TERM),
            image_terms=odds.work.terms if odds else layout.zeros(0, dtype=IMAGE_TERM),
            wide=wide.matches.burst.copy() if wide else np.zeros(0, np.int64),
            wide_terms=wide.work.terms if wide else layout.zeros(0),
            further_terms=parts.further_terms(),
            report_terms=reports.work.terms if reports else layout.zeros(0),
            results=results,
            records=results.view(totals.RESULT),
        )

    def cost(self) -> tuple[float, float]:
        terms = len(self.work.secure) + len(self.work.imaged) + len(self.work.rate_weights)
        return 2 * terms, 16 * terms


# In the order in which they run: each after those that it reads. A run has those that it needs.
STAGES: list[type[Stage]] = [
    Expansion,
    Sources,
    EnergyTables,
    Widths,
    MissedHosts,
    NaiveComponent,
    Hosts,
    ReportedHosts,
    ExtragalacticDM,
    ErrorLadders,
    DMRows,
    ObservedDM,
    Beams,
    Detection,
    RateIntegrals,
    Repetition,
    SightLines,
    Rates,
    OwnRates,
    Factors,
    UnknownWidths,
    BurstIntegrals,
    AtRedshifts,
    Positions,
    PhotometricPriors,
    Odds,
    CatalogueOdds,
    ListPlan,
    ListRows,
    ListTails,
    ListWidths,
    GivenRedshifts,
    SecureHosts,
    Reports,
    BurstSum,
    Totals,
]


class Stages(Parts):
    """All the stages of one run. `present` has them in order."""

    def __init__(self, run: Run) -> None:
        super().__init__(Layout(run))
        self._built[RedshiftPoints] = _measured_redshifts(self)
        # These choose the fluences of `Beams`, which cannot know of them.
        self.get(FluenceRows)
        self.get(Searches)
        self.present = [stage for kind in STAGES if (stage := self.get(kind))]

    @property
    def host_stages(self) -> list[Odds | CatalogueOdds]:
        """Those that weigh candidates: of cut-outs, and of wide catalogues."""
        return [stage for stage in self.present if isinstance(stage, Odds | CatalogueOdds)]


def _measured_redshifts(parts: Parts) -> RedshiftPoints:
    """Secure hosts' redshifts, and candidates' that need points of their own, by burst."""
    layout, matches = parts.layout, parts[MatchedCandidates]
    imaged = np.append(matches.burst, parts[CatalogueMatches].burst)
    secure, bursts = secure_bursts(layout, imaged), layout.bursts
    has_z = matches.has_z & ~parts[BroadRedshifts].chosen
    burst = np.concatenate([secure, matches.burst[matches.owner[has_z]]])
    z = np.concatenate([bursts.z[secure], matches.gather(lambda i: i.candidates.z, has_z)])
    z_error = [bursts.z_error[secure], matches.gather(lambda i: i.candidates.z_error, has_z)]
    skew = [np.zeros(len(secure)), matches.gather(lambda i: i.candidates.z_skew, has_z)]
    # Secure hosts have no magnitude; any will do, as it is never read.
    mag = np.concatenate([np.full(len(secure), 20.0), matches.mag[has_z]])
    order, grid = np.argsort(burst, kind="stable"), layout.grids.redshift
    errors = np.concatenate(z_error)[order], np.concatenate(skew)[order]
    return redshift_points(burst[order], z[order], *errors, order < len(secure), mag[order], grid)
