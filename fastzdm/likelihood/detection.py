"""The stage for what a survey can detect, summed over its beam and over widths."""

import math

import numpy as np

from fastzdm.datatypes.arrays import Floats, Singles
from fastzdm.datatypes.survey import Survey
from fastzdm.kernels.energy import sum_over_beam
from fastzdm.kernels.interpolation import shifted_rows
from fastzdm.kernels.lanes import LANES, aligned, aligned_zeros
from fastzdm.kernels.rate import sum_over_widths
from fastzdm.likelihood.grids import Grids
from fastzdm.likelihood.sources import EnergyTables, Sources
from fastzdm.likelihood.stage import Stage, Values
from fastzdm.likelihood.thresholds import BeamHistogram, Thresholds
from fastzdm.likelihood.widths import Widths

_NEGLIGIBLE_SHARE = 1e-9


def beam_rows(
    table: Floats, histogram: Floats, ln_energy: Floats, energy: EnergyTables, rows: Singles
) -> None:
    """rows[j, z]: ln of a table's sum over a beam, at ln_energy[z] plus j row steps."""
    grid = energy.grid
    # With a spectral alpha the energy need not rise to the last redshift.
    low, high = ln_energy.min(), ln_energy.max()
    first = (math.floor((low - grid.start) / grid.row_step) - 1) * grid.STRIDE
    ln_sums = np.empty(int((high - low) / grid.row_step) + len(rows) + 5)
    sum_over_beam(table, histogram, first, grid.STRIDE, ln_sums)
    shifted_rows(ln_sums, grid.start + first * grid.step, grid.row_step, 1, ln_energy, rows)


class FixedWidths(Stage):
    """Sums over a width distribution that rarely changes, so that evaluations need not."""

    label = "rate"

    def __init__(self, thresholds: Thresholds, widths: Widths, index: int) -> None:
        super().__init__([], None if widths.varying else widths)
        self._shares, self._widths, self._rows = thresholds.shares, widths, widths.rows[index]

    def compute(self, values: Values, threads: int) -> None:
        shares, self.mass = self._shares, self._widths.mass[self._rows]
        if not self._widths.varying:
            shares = np.einsum("akj,k->aj", shares, self.mass[:, 0])[:, None, :]
            self.mass = aligned(np.ones((1, LANES)))
        node, width, row = np.nonzero(np.abs(shares) > _NEGLIGIBLE_SHARE)
        self.starts = np.searchsorted(node, np.arange(len(shares) + 1))
        self.entries = np.column_stack([width, row]).astype(np.int32)
        self.shares = shares[node, width, row].astype(np.float32)
        self.fluence_rows = int(row.max(initial=0)) + 1

    def cost(self) -> tuple[float, float]:
        return 4 * self._shares.size, self._shares.nbytes


class Detection(Stage):
    """`detectable[a, z]` exp(`ln_scale[z]`): sum_b Omega_b integral dw P(w) N(>E_th)."""

    label = "rate"

    def __init__(
        self, survey: Survey, index: int, grids: Grids, energy: EnergyTables, sources: Sources,
        widths: Widths,
    ) -> None:  # fmt: skip
        super().__init__([], energy, sources, widths)
        self.index, self._energy, self._sources = index, energy, sources
        most_ism = float(survey.bursts.dm_ism.max(initial=survey.default_dm_ism))
        self.beam = BeamHistogram(survey.telescope.beam, grids.energy.step)
        self.thresholds = Thresholds(survey.telescope, grids, widths.nodes[index], most_ism)
        self.width_sums = FixedWidths(self.thresholds, widths, index)
        nodes, _, rows = self.thresholds.shares.shape
        self._above = aligned_zeros(rows, grids.redshift.count)
        self.detectable = aligned_zeros(nodes, grids.redshift.count)
        self.ln_scale = aligned_zeros(grids.redshift.count)

    def compute(self, values: Values, threads: int) -> None:
        sums = self.width_sums
        above = self._above[: sums.fluence_rows]
        lowest = self._sources.ln_factor[self.index] + (self.thresholds.ln_lowest + self.beam.start)
        beam_rows(self._energy.above, self.beam.exact, lowest, self._energy, above)
        sum_over_widths(
            above, sums.starts, sums.entries, sums.shares, sums.mass, self.ln_scale, self.detectable
        )

    def cost(self) -> tuple[float, float]:
        redshifts, rows = len(self.ln_scale), self.width_sums.fluence_rows
        over_beam = 4 * len(self.beam.exact) * (redshifts + rows)
        over_widths = redshifts * (40 * rows + 3 * len(self.width_sums.shares))
        return over_beam + over_widths, 12 * rows * redshifts + self.detectable.nbytes
