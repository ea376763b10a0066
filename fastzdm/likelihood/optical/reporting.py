"""The stages for surveys whose bursts were reported only with a host."""

from collections.abc import Mapping, Sequence

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.reporting import ImageKind, Rule
from fastzdm.errors import InputError, some_of
from fastzdm.kernels.bursts.secure_hosts import SECURE_TERM
from fastzdm.kernels.optical import reporting as kernel
from fastzdm.kernels.simd.lanes import aligned
from fastzdm.likelihood.numerics.grids import RedshiftPoints, deposit_linearly, grids_at
from fastzdm.likelihood.numerics.stage import Parts, Stage, records
from fastzdm.likelihood.optical.candidates import MatchedCandidates
from fastzdm.likelihood.optical.hosts import Hosts, density_on_grid
from fastzdm.likelihood.optical.pass_rates import pass_rates
from fastzdm.likelihood.optical.positions import at_theta0
from fastzdm.likelihood.radio.bursts import BurstIntegrals
from fastzdm.likelihood.radio.rates import Rates
from fastzdm.likelihood.radio.secure_hosts import SecureHosts
from fastzdm.parameters import REPEATER_HOST_PARAMETERS
from fastzdm.physics.optical.reporting import own_kinds, shares_of, typical_kinds


class ReportedHosts(Stage):
    """The chance that a burst at z is reported, by [population, kind of image, z]:

        Q(z) = integral P(m|z) [P(O|m) q(m) + (1 - P(O|m)) q0] dm.

    `kind` is each burst's. `typical` has, by survey, the kind that is the mean of its images.
    """

    kernels = (kernel.sum_reported_hosts,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return parts.layout.has_rules

    def __init__(self, parts: Parts) -> None:
        layout, hosts, tables = parts.layout, parts[Hosts], list[Floats]()
        run, grids = layout.run, layout.grids
        self.kind, self.typical = np.full(len(layout.bursts), -1), dict[str, int]()
        for number, survey in enumerate(run.surveys):
            if (rule := survey.rule) is None:
                continue
            (kinds, names, which), typical = own_kinds(run, survey), typical_kinds(run, survey)
            own = dict(zip(names.tolist(), len(tables) + which, strict=True))
            tables += [pass_rates(kind, rule, run.model).reported for kind in kinds]
            if survey.imaging or len(kinds) > 1:
                each = [pass_rates(kind, rule, run.model).reported for kind in typical]
                tables.append(np.einsum("k,ktm->tm", shares_of(typical), each))
            self.typical[survey.name], here = len(tables) - 1, layout.survey_of == number
            self.kind[here] = [own.get(n, len(tables) - 1) for n in layout.bursts.name[here]]
        table = np.array(tables) * grids.magnitude.quadrature
        varies = run.model.offsets == "exponential" and np.ptp(table, axis=1).any()
        super().__init__(["theta0", "theta0_rep"][: layout.populations * varies], hosts)
        # Subnormal numbers would slow every evaluation.
        table[np.abs(table) < 1e-20] = 0
        self.work = kernel.ReportedHosts(
            by_magnitude=aligned(table if varies else table[:, :1]),
            spans=hosts.work.spans,
            density=hosts.work.density,
            scratch=layout.singles(grids.magnitude.count),
            chances=layout.singles(layout.populations, len(table), grids.redshift.count),
        )

    def cost(self) -> tuple[float, float]:
        work = self.work
        rows = work.chances[0, :, :, 0].size
        return rows * (32 * np.diff(work.spans).sum() + 3000), work.density[0].nbytes + 6000 * rows


class Reports(Stage):
    """What each burst's ln_radio gains from its survey's rule, by [burst].

    Where the unreported are absent, R becomes R_Q = integral R'(z) Q(z) dz. A reported burst
    without an image has f(z) Q(z) for f(z), and an unreported one f(z) (1 - Q(z)).
    """

    kernels = (kernel.weigh_reports,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return bool(parts.layout.under_rule.any())

    def __init__(self, parts: Parts) -> None:
        layout, hosts, rates = parts.layout, parts[ReportedHosts], parts[Rates]
        radio, secure = parts[BurstIntegrals], parts.get(SecureHosts)
        super().__init__([], hosts, rates, radio, secure)
        surveys, bursts, matches = layout.run.surveys, layout.bursts, parts[MatchedCandidates]
        absent = np.array([survey.unreported == "absent" for survey in surveys])[layout.survey_of]
        case = np.where(absent, kernel.BARE, kernel.UNREPORTED)
        self.secure = secure.bursts if secure else np.zeros(0, np.int64)
        case[self.secure], case[matches.burst] = kernel.HOSTED, kernel.IMAGED
        empty = matches.burst[np.diff(matches.starts) == 0]
        if len(names := bursts.name[empty[layout.under_rule[empty]]]):
            raise InputError(
                f"{some_of(names)} cannot have been reported with a host, having no candidate",
                field="reported",
                remedy='If those are the unreported, add without_candidates = "not imaged" to '
                '[[images]]. If every image that was taken is given, write reported = "all".',
            )
        idle = np.isin(bursts.name, [name for survey in surveys for name in survey.not_followed])
        own = np.flatnonzero(layout.under_rule & ~(idle & (case == kernel.UNREPORTED)))

        normalisers = rates.normalisers[own]
        rate = normalisers["rate"][:, None] + np.arange(4) * (normalisers["rates"][:, None] > 1)
        typical = np.array(rates.typical)[layout.telescope_of[own], None]
        triples = np.stack(np.broadcast_arrays(rate, hosts.kind[own, None], typical), axis=-1)
        pairs, which = np.unique(triples.reshape(-1, 3), axis=0, return_inverse=True)
        reports = records(
            kernel.REPORT, len(own), weights=normalisers["weights"], shares=which.reshape(-1, 4),
            burst=own, case=case[own], kind=hosts.kind[own], population=layout.population[own],
            absent=absent[own], secure=self.secure.searchsorted(own),
        )  # fmt: skip
        redshifts = layout.grids.redshift.count
        self.work = kernel.Reports(
            bursts=reports,
            pairs=records(
                kernel.SHARE, len(pairs), rate=pairs[:, 0], kind=pairs[:, 1], typical=pairs[:, 2]
            ),
            node_weights=_place_redshifts(reports, parts[RedshiftPoints], redshifts),
            dz=rates.work.dz,
            chances=hosts.work.chances,
            per_z=rates.work.per_z,
            ln_per_z=rates.work.ln_per_z,
            ln_rates=rates.work.ln_rates,
            integrals=radio.work.integrals,
            probability=radio.work.probability,
            secure_terms=secure.work.terms if secure else layout.zeros(0, dtype=SECURE_TERM),
            scratch=layout.singles(layout.populations, redshifts),
            shares=layout.zeros(len(pairs)),
            terms=layout.zeros(len(bursts)),
            p_wrong=layout.zeros(len(self.secure)),
            total=parts.new_term(),
        )

    def wrong_hosts(self) -> tuple[Integers, Floats]:
        """The bursts with a listed redshift, and the chance that it is wrong, at slot 0's point."""
        hosted = self.work.bursts[self.work.bursts["case"] == kernel.HOSTED]
        return hosted["burst"], self.work.p_wrong[0, hosted["secure"]]

    def cost(self) -> tuple[float, float]:
        work = self.work
        rows = len(work.pairs) + int(np.sum(work.bursts["case"] != kernel.IMAGED))
        return 2 * rows * len(work.dz) + 60 * len(work.bursts), 4 * rows * len(work.dz)


def _place_redshifts(reports: np.ndarray, points: RedshiftPoints, count: int) -> Floats:
    """Give each listed redshift its stretch of nodes. Returns their weights, end to end."""
    measurements, parts, start = np.flatnonzero(points.secure), [np.zeros(0)], 0
    for report in (reports[k] for k in np.flatnonzero(reports["case"] == kernel.HOSTED)):
        k = measurements[report["secure"]]
        own = slice(points.starts[k], points.starts[k + 1])
        position = np.maximum(points.position[own], 1)
        first, stop = int(position.min()), min(int(position.max()) + 2, count)
        weights = deposit_linearly(position - first, points.weight[own] + 1e-300, stop - first)
        parts.append(weights / weights.sum())
        report["start"], report["first"], report["nodes"] = start, first, stop - first
        report["blurred"], start = parts[-1].max() < 0.5, start + stop - first
    return np.concatenate(parts)


def chances_reported(
    kinds: Sequence[ImageKind], rule: Rule, model: Model, values: Mapping[str, float]
) -> Floats:
    """Q by [population, kind, node of z], for what has no likelihood to ask."""
    assert model.hosts is not None
    grids, chances = grids_at(model.resolution), []
    twins = {name: values[twin] for name, twin in REPEATER_HOST_PARAMETERS.items()}
    for own in [values, {**values, **twins}][: 1 + model.separate_repeater_hosts]:
        density = density_on_grid(model.hosts, grids, model.arguments(model.hosts.parameters, own))
        mass = np.maximum(density, 0) * grids.magnitude.quadrature[:, None]
        passing = [at_theta0(pass_rates(k, rule, model).reported, own["theta0"]) for k in kinds]
        chances.append(np.einsum("km,mz->kz", passing, mass) / np.maximum(mass.sum(axis=0), 1e-300))
    return np.clip(chances, 0, 1)
