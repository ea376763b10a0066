"""The stages for each burst's f(z): its factors, its integral, and its value at a known z."""

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.survey import Beam
from fastzdm.errors import InputError, some_of
from fastzdm.kernels import evaluation
from fastzdm.kernels.bursts import factors as kernel
from fastzdm.kernels.bursts import given_redshift, integrals, secure_hosts, tables
from fastzdm.kernels.simd.lanes import aligned, aligned_zeros
from fastzdm.likelihood.numerics.grids import RedshiftPoints, deposit
from fastzdm.likelihood.numerics.stage import ANY_POINT, Layout, Stage, on_cache_lines, records
from fastzdm.likelihood.radio.detection import BeamPositions, Detectors, FluenceRows
from fastzdm.likelihood.radio.dispersion import DMRows, ObservedDM
from fastzdm.likelihood.radio.lists import GivenRedshifts, WrongHostRedshifts
from fastzdm.likelihood.radio.rates import Rates, Repetition
from fastzdm.likelihood.radio.sources import Beams, EnergyTables, Sources
from fastzdm.likelihood.radio.widths import Widths


def _coarse_beam(beam: Beam, step: float) -> tuple[Floats, Floats]:
    """ln(1 / B) and solid angle, with the bins within each step merged at their mean."""
    weight, ln_loss = beam.weight[beam.weight > 0], -np.log(beam.sensitivity[beam.weight > 0])
    merged = np.unique(ln_loss // step, return_inverse=True)[1]
    total = np.bincount(merged, weight).astype(float)
    return np.bincount(merged, weight * ln_loss) / total, total


class Factors(Stage):
    """ln of the factors of f(z) that only some models have, by [burst, z].

    They are P(ln w|z) or P(ln w_i|z) P(ln tau|z) for measured widths, and g_N for repeaters.
    """

    bit, label = evaluation.FACTORS, "bursts"
    kernels = (kernel.multiply_factors,)

    def __init__(
        self, layout: Layout, widths: Widths, detectors: Detectors, fluence: FluenceRows,
        beams: Beams, repetition: Repetition | None,
    ) -> None:  # fmt: skip
        super().__init__([], widths, repetition)
        self._layout, redshifts = layout, layout.grids.redshift.count
        self._factors = records(
            kernel.FACTORS,
            layout.detected,
            repeat_row=-1,
            stop_bin=1,
            energy_row=fluence.centre_row,
        )
        # A drift scan has one beam position, and its bursts all point to this bin.
        self._bins = np.zeros(1, kernel.BIN)
        for k, in_beam in enumerate(detectors.beam_positions):
            here = np.flatnonzero(layout.telescope_of == k)
            if widths.observable:
                self._describe_widths(k, here[np.isfinite(layout.bursts.width[here])], widths)
            if repetition and layout.surveys[k].fits_repeats(layout.model):
                repeats = layout.bursts.repeats[here].tolist()
                sizes = detectors.telescopes[k]
                self._set(
                    here, threshold=widths.thresholds[k].position(layout.bursts.dm[here]),
                    repeat_row=[repetition.first_row[k, count] for count in repeats],
                    nodes=sizes["nodes"], places=sizes["places"],
                )  # fmt: skip
            if in_beam:
                self._describe_beam_positions(k, here, in_beam)
        columns = widths.work.tables.shape[3]
        self.work = kernel.BurstFactors(
            top=widths.work.top,
            factors=self._factors,
            bursts=fluence.bursts,
            bins=self._bins,
            shifts=aligned(np.broadcast_to(widths.work.shifts, (2, columns))),
            width_nodes=fluence.width_nodes,
            widths=widths.work.tables,
            ln_g=repetition.work.ln_g if repetition else layout.singles(0, redshifts),
            ln_energy=beams.work.rows,
            ln_factors=layout.singles(layout.detected, redshifts),
        )

    def _set(self, bursts: Integers, **columns: object) -> None:
        for name, column in columns.items():
            self._factors[name][bursts] = column

    def _describe_widths(self, index: int, here: Integers, widths: Widths) -> None:
        bursts, nodes = self._layout.bursts.take(here), widths.nodes[index]
        # A limit that is not below the width says nothing.
        has_tau = (bursts.tau < bursts.width) & self._layout.model.scattering
        tau, ln_width = np.where(has_tau, bursts.tau, bursts.width / 2), np.log(bursts.width)
        position = np.clip((ln_width - nodes[0]) / widths.step, 1, len(nodes) - 2 - 1e-9)
        self._set(
            here, width_position=widths.first_node[index] + position, ln_width=ln_width,
            ln_ratio=np.log(tau**2 / (bursts.width**2 - tau**2)) / 2,
            scattering=widths.work.telescopes["scattering"][index],
            width_power=1 - has_tau - int(self._layout.surveys[index].given_widths),
            tau=has_tau * np.where(bursts.tau_is_limit, kernel.TAU_LIMIT, kernel.MEASURED_TAU),
        )  # fmt: skip

    def _describe_beam_positions(self, index: int, here: Integers, in_beam: BeamPositions) -> None:
        row_step, own = self._layout.grids.energy.row_step, -np.log(self._layout.bursts.beam[here])
        known = np.isfinite(own)
        ln_loss, solid_angle = _coarse_beam(self._layout.telescopes[index].beam, row_step / 2)
        first, stop = len(self._bins), len(self._bins) + len(ln_loss)
        self._set(here[~known], first_bin=first, stop_bin=stop)
        own_bins = stop + np.arange(known.sum())
        self._set(here[known], first_bin=own_bins, stop_bin=own_bins + 1)
        ln_loss = np.append(ln_loss, own[known])
        bins = records(
            kernel.BIN, len(ln_loss), place=in_beam.position(ln_loss), rows=ln_loss / row_step,
            ln_weight=np.pad(np.log(solid_angle), (0, known.sum())),
        )  # fmt: skip
        self._bins = np.append(self._bins, bins)

    def cost(self) -> tuple[float, float]:
        return 12 * self.work.ln_factors[0].size, self.work.ln_factors[0].nbytes


class BurstIntegrals(Stage):
    """Each burst's integral of f(z) = S(z) p(D|z) n(E) / s, and p(z|x_rad) dz by [burst, z].

    `points` lists the secure hosts' and the candidates' redshifts, in the order of `bursts`.

    ln L needs the integrals of full surveys only. `every` is the work for lists' bursts too.
    """

    bit, label = evaluation.BURSTS, "bursts"
    kernels = integrals.integrate_bursts, integrals.integrate_bursts_in_parallel

    def __init__(
        self, layout: Layout, points: RedshiftPoints, keep_probability: bool, *,
        fluence: FluenceRows, energy: EnergyTables, sources: Sources, widths: Widths, beams: Beams,
        plan: DMRows, observed: ObservedDM, factors: Factors | None,
    ) -> None:  # fmt: skip
        bursts, grid = fluence.bursts, layout.grids.redshift
        unknown_widths = widths if len(fluence.width_nodes) else None
        super().__init__([], observed, beams, factors, unknown_widths)
        self._layout, self._observed = layout, observed
        starts = points.burst[points.owner].searchsorted(np.arange(len(bursts) + 1))
        bursts["first_point"], bursts["stop_point"] = starts[:-1], starts[1:]
        self.every = tables.BurstIntegrals(
            row_step=layout.grids.energy.row_step,
            bursts=bursts,
            width_nodes=fluence.width_nodes,
            nodes=aligned(np.array([np.arange(grid.count), grid.spacing, grid.dz])),
            points=records(
                tables.POINT, len(points.owner), position=points.position, width=points.width,
                weight=np.maximum(points.weight, 1e-300),
            ),
            scales=energy.work.scales,
            readings=plan.readings,
            ln_dm=layout.singles(0, 0, 0),
            ln_energy=beams.work.rows,
            widths=widths.work.tables,
            ln_factors=factors.work.ln_factors if factors else layout.singles(0, grid.count),
            ln_source=sources.work.ln_source_singles,
            ln_factor=sources.work.ln_factor,
            scratch=aligned_zeros(layout.threads, integrals.SCRATCH_ROWS, grid.count),
            notes=on_cache_lines((layout.threads, integrals.GROUP, integrals.NOTE_COLUMNS)),
            integrals=layout.zeros(len(bursts), dtype=tables.INTEGRAL),
            ln_at_points=layout.zeros(len(points.owner)),
            probability=layout.singles(layout.in_full * keep_probability, grid.count),
        )  # fmt: skip
        self.work = self.every._replace(bursts=bursts[: layout.in_full])

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        if self.work.ln_dm is not self._observed.work.ln_density:
            self.work = self.work._replace(ln_dm=self._observed.work.ln_density)

    def probability(self) -> Floats:
        """p(z|x_rad) dz by [burst, z], at the point in slot 0."""
        work, count = self.work._replace(bursts=self.every.bursts), len(self.every.bursts)
        if work.probability.shape[1] != count:
            work = work._replace(probability=aligned_zeros(1, count, work.nodes.shape[1]))
            integrals.integrate_bursts(work, ANY_POINT, 0, 0, 0, count)
        within = work.nodes[0] < work.integrals[0]["reach"][:, None]
        return np.where(within, work.probability[0], 0).astype(float)

    def cost(self) -> tuple[float, float]:
        work = self.work
        widths = np.where(work.bursts["width_entry"] < 0, 1, work.width_nodes.shape[1])
        read = (
            4 * work.nodes.shape[1] * self._observed.work.row_counts[0] + work.ln_energy[0].nbytes
        )
        operations = 50 * (work.integrals[0]["reach"][: len(widths)] * widths).sum()
        return operations, read + work.probability[0].nbytes + 150 * len(work.bursts)


class SecureHosts(Stage):
    """ln_radio of `bursts`, which have a listed redshift and no image. In a full survey it is

        ln(P f(z) / R + (1 - P) (R'(z) / R) (integral f dz / R)),

    where P = (1 - p_wrong) p_association. A list takes the density given z in place of f / R.
    """

    bit, label = evaluation.SECURE_HOSTS, "bursts"
    kernels = (secure_hosts.weigh_secure_hosts,)

    def __init__(
        self, layout: Layout, points: RedshiftPoints, wrong_z: WrongHostRedshifts,
        radio: BurstIntegrals, rates: Rates, given: GivenRedshifts | None,
    ) -> None:  # fmt: skip
        super().__init__(["p_wrong"], radio, rates, given)
        self._radio, surveys, grid = radio, layout.run.surveys, layout.grids.redshift
        self.bursts: Integers = points.burst[points.secure]
        survey_of = layout.survey_of[self.bursts]
        kinds = np.array([_kind(survey.telescope is None, survey.likelihood) for survey in surveys])
        averaged, listed = radio.work.points.copy(), np.zeros((len(surveys), grid.count))
        averaged["weight"] = wrong_z.weights
        position = np.minimum(wrong_z.position, grid.count - 2 - 1e-9)
        for k in np.flatnonzero(kinds == secure_hosts.LISTED).tolist():
            listed[k] = deposit(position, wrong_z.shares(k), grid.count)

        which = np.flatnonzero(points.secure)
        self.work = secure_hosts.SecureHosts(
            hosts=records(
                secure_hosts.SECURE, len(which), burst=self.bursts, kind=kinds[survey_of],
                p_association=layout.bursts.p_association[self.bursts], survey=survey_of,
                own_share=wrong_z.share(survey_of), given=self.bursts - layout.in_full,
                first_point=points.starts[which], stop_point=points.starts[which + 1],
            ),
            normalisers=rates.normalisers,
            points=averaged,
            listed=aligned(listed),
            readings=radio.work.readings,
            ln_dm=layout.singles(0, 0, 0),
            integrals=radio.work.integrals,
            ln_at_points=radio.work.ln_at_points,
            given=given.work.given if given else layout.zeros(0, dtype=given_redshift.GIVEN),
            ln_per_z=rates.work.ln_per_z,
            ln_rates=rates.work.ln_rates,
            scratch=layout.singles(grid.count),
            terms=layout.zeros(len(which), dtype=secure_hosts.SECURE_TERM),
        )  # fmt: skip

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        if self.work.ln_dm is not self._radio.work.ln_dm:
            self.work = self.work._replace(ln_dm=self._radio.work.ln_dm)

    def cost(self) -> tuple[float, float]:
        cells = len(self.bursts) * self.work.scratch.shape[1]
        return 30 * cells + 150 * len(self.work.points), 16 * cells


def _kind(without_telescope: bool, likelihood: str) -> int:
    if without_telescope:
        return secure_hosts.LISTED
    return secure_hosts.FULL if likelihood == "full" else secure_hosts.GIVEN_REDSHIFT


def secure_bursts(layout: Layout, imaged: Integers) -> Integers:
    """Those with a redshift and no image, as every burst of a conditional survey has to be."""
    secure = np.isfinite(layout.bursts.z)
    secure[imaged] = False
    for k, survey in enumerate(layout.run.surveys):
        names = layout.bursts.name[(layout.survey_of == k) & ~secure]
        if len(names) and (survey.likelihood == "conditional" or survey.telescope is None):
            raise InputError(
                f"a conditional survey needs a redshift and no image for {some_of(names)}",
                file=survey.source,
            )
    return np.flatnonzero(secure)
