"""The stages for each burst's f(z): its integral, and its value at candidates' redshifts."""

from typing import Any

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Singles
from fastzdm.kernels.bursts import integrals, integrand, measured_redshifts, width_sums
from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.simd.lanes import LANES, aligned, aligned_zeros, padded
from fastzdm.likelihood.numerics.grids import RedshiftPoints, blocks_about, clamped_stencils
from fastzdm.likelihood.numerics.stage import (
    ANY_POINT,
    Layout,
    Parts,
    Stage,
    on_cache_lines,
    records,
)
from fastzdm.likelihood.radio.detection import FluenceRows
from fastzdm.likelihood.radio.dispersion import DMRows, ObservedDM
from fastzdm.likelihood.radio.factors import Factors
from fastzdm.likelihood.radio.searches import Searches
from fastzdm.likelihood.radio.sources import Beams, EnergyTables, Sources
from fastzdm.likelihood.radio.widths import Widths


class WidthSums(Stage):
    """ln sum_w P(w) T(F_w K(z)) by [row, z], T being a table of `Beams` and F_w in Jy ms."""

    kernels = width_sums.sum_widths, width_sums.sum_widths_in_parallel

    def __init__(
        self, parts: Parts, sums: np.ndarray, terms: np.ndarray, rows: int, blocks: tuple[int, int]
    ) -> None:
        layout, beams, widths = parts.layout, parts[Beams], parts[Widths]
        super().__init__([], beams, widths)
        redshifts = layout.grids.redshift.count
        self.work = width_sums.WidthSums(
            *blocks,
            sums=sums,
            terms=terms,
            scales=parts[EnergyTables].work.scales,
            ln_factor=parts[Sources].work.ln_factor,
            ln_energy=beams.work.rows,
            widths=widths.work.tables,
            limits=aligned_zeros(layout.threads, width_sums.LIMIT_ROWS, redshifts),
            values=aligned_zeros(layout.threads, sums["widths"].max(initial=0), LANES),
            ln_sums=layout.singles(rows, redshifts),
        )

    def cost(self) -> tuple[float, float]:
        work = self.work
        cells = work.sums["widths"].sum() * (work.stop_block - work.first_block) * LANES
        return 35 * cells, work.terms.nbytes + work.ln_sums[0].nbytes


class UnknownWidths(WidthSums):
    """ln n(E) by [entry, z] of the bursts whose width is unknown: the sum of P(w) n(s F_th K / B).

    n is relative to its peak, F_th in Jy ms and K in erg per Jy ms. ln L does not need it of a
    list's marginal bursts. `every` is the work for those too.
    """

    @staticmethod
    def needed(parts: Parts) -> bool:
        return len(parts[FluenceRows].width_nodes) > 0

    def __init__(self, parts: Parts) -> None:
        fluence, searches = parts[FluenceRows], parts.get(Searches)
        unknown = np.flatnonzero(fluence.bursts["width_entry"] >= 0)
        bursts, nodes = fluence.bursts[unknown], fluence.width_nodes
        counted = np.logical_and.accumulate(nodes[:, :, 2] > NOTHING, axis=1)
        (entry, node), counts = np.nonzero(counted), counted.sum(axis=1)
        position, ln_fluence, ln_share = nodes[counted].T
        row, weights = clamped_stencils(position, parts[Beams].work.rows.shape[1])
        terms = records(
            width_sums.WIDTH_TERM, len(row), row=row, weights=weights, ln_share=ln_share,
            ln_fluence=ln_fluence, width=bursts["width_row"][entry] + node,
        )  # fmt: skip
        sums = records(
            width_sums.WIDTH_SUM, len(bursts), first=np.cumsum(counts) - counts, widths=counts,
            row=bursts["width_entry"], limited=bursts["sharp_limits"],
            telescope=bursts["telescope"],
        )  # fmt: skip
        super().__init__(parts, sums, terms, len(sums), (0, parts.layout.grids.redshift.blocks))
        self.every = self.work
        if searches:
            marginal = searches.burst[searches.listed["marginal"] > 0]
            self.work = self.work._replace(sums=sums[~np.isin(unknown, marginal)])


class BurstIntegrals(Stage):
    """Each burst's integral of f(z) = S(z) p(D|z) n(E) / s, and p(z|x_rad) dz by [burst, z].

    f is in Mpc^3 per pc cm^-3. ln L needs the integrals of full surveys only.
    """

    kernels = integrals.integrate_bursts, integrals.integrate_bursts_in_parallel

    def __init__(self, parts: Parts) -> None:
        layout, sources, beams = parts.layout, parts[Sources], parts[Beams]
        factors, unknown, grid = parts.get(Factors), parts.get(UnknownWidths), layout.grids.redshift
        self._layout, self._observed, self._unknown = layout, parts[ObservedDM], unknown
        super().__init__([], self._observed, beams, factors, unknown)
        tables = integrand.Integrand(
            bursts=parts[FluenceRows].bursts,
            readings=parts[DMRows].readings,
            scales=parts[EnergyTables].work.scales,
            ln_factor=sources.work.ln_factor,
            ln_source=sources.work.ln_source_singles,
            ln_dm=layout.singles(0, 0, 0),
            ln_energy=beams.work.rows,
            ln_over_widths=unknown.work.ln_sums if unknown else layout.singles(0, grid.count),
            ln_factors=factors.work.ln_factors if factors else layout.singles(0, grid.count),
            ln_corrections=layout.singles(0),
        )
        keeps = layout.has_images or layout.has_catalogues or layout.has_rules
        self.work = integrals.BurstIntegrals(
            integrated=layout.in_full,
            tables=tables,
            nodes=aligned(np.array([np.arange(grid.count), grid.spacing, grid.dz])),
            scratch=aligned_zeros(layout.threads, integrals.SCRATCH_ROWS, grid.count),
            notes=on_cache_lines((layout.threads, integrals.GROUP, integrals.NOTE_COLUMNS)),
            integrals=layout.zeros(layout.detected, dtype=integrand.INTEGRAL),
            probability=layout.singles(layout.in_full * keeps, grid.count),
        )

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        if self.work.tables.ln_dm is not self._observed.work.ln_density:
            tables = self.work.tables._replace(ln_dm=self._observed.work.ln_density)
            self.work = self.work._replace(tables=tables)

    def probability(self) -> Floats:
        """p(z|x_rad) dz by [burst, z], at the point in slot 0."""
        work, count = self.work, self._layout.detected
        if work.integrated < count:
            self._observed.for_every_burst()
            if self._unknown:
                self._unknown.run(ANY_POINT, self._unknown.every)
        if work.probability.shape[1] != count:
            work = work._replace(
                integrated=count, probability=aligned_zeros(1, count, len(work.nodes.T))
            )
            self.run(ANY_POINT, work)
        within = work.nodes[0] < work.integrals[0]["reach"][:, None]
        return np.where(within, work.probability[0], 0).astype(float)

    def cost(self) -> tuple[float, float]:
        work, tables = self.work, self.work.tables
        read = 16 * work.nodes.shape[1] * self._observed.work.band_counts[0]
        read += tables.ln_energy[0].nbytes + work.probability[0].nbytes
        each = np.where(tables.readings[0]["stride"][: work.integrated], 82, 50)
        return each @ work.integrals[0]["reach"][: work.integrated], read + 120 * work.integrated


class ReadsIntegrand(Stage):
    """A stage whose work has the `tables` of `BurstIntegrals`."""

    def __init__(self, own: list[str], parts: Parts, *upstream: Stage | None) -> None:
        self._radio = parts[BurstIntegrals]
        super().__init__(own, self._radio, *upstream)

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        if self.work.tables is not self._radio.work.tables:
            self.work = self.work._replace(tables=self._radio.work.tables)


def energies(parts: Parts) -> measured_redshifts.Energies:
    """What gives n(E) between the redshift nodes."""
    return measured_redshifts.Energies(
        parts.layout.grids.energy.row_step,
        parts[FluenceRows].width_nodes,
        parts[Widths].work.tables,
    )


def lattices(points: RedshiftPoints, chosen: Flags) -> dict[str, Any]:
    """The columns of a REDSHIFT, for these measurements."""
    first, count = points.starts[:-1][chosen], np.diff(points.starts)[chosen]
    position, width = points.position[first], points.width[first]
    return {"first_point": first, "count": count, "position": position, "width": width}


def blocks_read(points: RedshiftPoints, bursts: Integers, redshifts: int) -> dict[str, Any]:
    """The columns of the blocks of z that these bursts' points read. All must have some."""
    every, first = np.unique(points.burst, return_index=True)
    ends = (
        each.reduceat(points.position, points.starts[first]) for each in (np.minimum, np.maximum)
    )
    low, high = (end[every.searchsorted(bursts)] for end in ends)
    return dict(zip(("first_block", "stop_block"), blocks_about(low, high, redshifts), strict=True))


def errors(
    layout: Layout, counts: Integers, ln_weights: Singles
) -> measured_redshifts.Errors | None:
    """Room for redshifts of so many points. None if each has just one."""
    if counts.max() == 1:
        return None
    return measured_redshifts.Errors(
        ln_weights,
        aligned(np.arange(LANES)),
        aligned_zeros(layout.threads, padded(counts.max() + LANES)),
        aligned_zeros(layout.threads, 2, layout.grids.redshift.count + 2 * LANES),
    )


class AtRedshifts(ReadsIntegrand):
    """ln f(z) at the candidates' redshifts, by point of `RedshiftPoints`.

    f = S(z) p(D|z) n(E) / s is in Mpc^3 per pc cm^-3, as `BurstIntegrals` integrates it.
    """

    kernels = (
        measured_redshifts.evaluate_at_redshifts,
        measured_redshifts.evaluate_at_redshifts_in_parallel,
    )

    @staticmethod
    def needed(parts: Parts) -> bool:
        return not parts[RedshiftPoints].secure.all()

    def __init__(self, parts: Parts) -> None:
        super().__init__([], parts)
        layout, points, radio = parts.layout, parts[RedshiftPoints], self._radio.work
        redshifts, own = layout.grids.redshift.count, lattices(points, ~points.secure)
        bursts, first, counts = np.unique(
            points.burst[~points.secure], return_index=True, return_counts=True
        )
        self.work = measured_redshifts.AtRedshifts(
            bursts=records(
                measured_redshifts.CANDIDATES, len(bursts), burst=bursts, first_redshift=first,
                stop_redshift=first + counts, **blocks_read(points, bursts, redshifts),
            ),
            redshifts=records(measured_redshifts.REDSHIFT, counts.sum(), **own),
            tables=radio.tables,
            energies=energies(parts),
            errors=errors(layout, own["count"], aligned_zeros(0)),
            integrals=radio.integrals,
            scratch=aligned_zeros(layout.threads, redshifts),
            ln_at_points=layout.zeros(len(points.owner)),
        )  # fmt: skip

    def cost(self) -> tuple[float, float]:
        count = self.work.redshifts["count"].sum()
        return 40 * count + 300 * len(self.work.redshifts), 8 * count
