"""The stage for rows of the energy function along z, at the fluences that bursts and rates need."""

import math

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.kernels import evaluation
from fastzdm.kernels.radio.beams import (
    BIN_GROUP,
    LADDER,
    PLAIN,
    BeamSums,
    sum_over_beams,
    sum_over_beams_in_parallel,
)
from fastzdm.kernels.simd.lanes import LANES, aligned_zeros, padded
from fastzdm.likelihood.numerics.layout import Layout
from fastzdm.likelihood.numerics.stage import Stage
from fastzdm.likelihood.radio.sources import EnergyTables, Sources

# The histogram of a source whose B is known.
ONE_SENSITIVITY = np.ones(1)
# A measured redshift reads the nearest node at a fluence up to this many rows from its own.
_SPARE_ROWS = 3


class Ladders:
    """The rows that have been asked for, one ladder after another."""

    def __init__(self, layout: Layout) -> None:
        self._start, self._row_step = layout.grids.energy.start, layout.grids.energy.row_step
        self._listed = [survey.likelihood != "full" for survey in layout.surveys]
        self.ladders: list[tuple[float, ...]] = []
        self.histograms, self.rows = np.zeros(0), 0

    def add(
        self,
        telescope: int,
        table: int,
        histogram: Floats,
        ln_fluence: float,
        rows: int,
        endless: bool = False,
    ) -> int:
        """Rows of a table summed over a histogram, from this fluence up. Returns the first."""
        first_bin, first_row = len(self.histograms), self.rows
        self.histograms = np.concatenate(
            [self.histograms, histogram, np.zeros(-len(histogram) % BIN_GROUP)]
        )
        self.rows += rows
        bins = first_bin, len(self.histograms)
        start = self._start - ln_fluence
        self.ladders.append((start, telescope, table, *bins, first_row, rows, endless))
        return first_row

    def spanning(
        self, telescope: int, table: int, histogram: Floats, shift: float, low: float, high: float
    ) -> float:
        """Rows for ln fluences from low to high. Returns the row, perhaps outside them, of zero."""
        first = math.floor(low / self._row_step) - 1 - _SPARE_ROWS
        rows = math.floor(high / self._row_step) - first + 3 + _SPARE_ROWS
        ln_fluence = first * self._row_step + shift
        return (
            self.add(telescope, table, histogram, ln_fluence, rows, self._listed[telescope]) - first
        )


class Beams(Stage):
    bit, label = evaluation.BEAMS, "rate"
    kernels = sum_over_beams, sum_over_beams_in_parallel

    def __init__(
        self, layout: Layout, asked: Ladders, energy: EnergyTables, sources: Sources
    ) -> None:
        super().__init__([], energy, sources)
        ladders, length = np.array(asked.ladders, LADDER), energy.work.coarse.shape[1]
        self.work = BeamSums(
            row_step=layout.grids.energy.row_step,
            ladders=ladders,
            histograms=asked.histograms,
            scales=energy.work.scales,
            ln_factor=sources.work.ln_factor,
            coarse=energy.work.coarse,
            sums=energy.work.sums,
            summed=np.zeros((layout.threads, length)),
            ln_summed=aligned_zeros(layout.threads, length),
            tile=aligned_zeros(layout.threads, LANES, padded(ladders["rows"].max(initial=0))),
            rows=layout.singles(asked.rows, layout.grids.redshift.count),
        )

    def cost(self) -> tuple[float, float]:
        ladders, rows = self.work.ladders, self.work.rows[0]
        summed = ladders[ladders["table"] != PLAIN]
        taps = (summed["stop_bin"] - summed["first_bin"] + 10) @ (rows.shape[1] + summed["rows"])
        return 4 * taps + 10 * rows.size, 2 * rows.nbytes
