"""The stage for R, which normalises each survey's bursts."""

import math

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.survey import Survey
from fastzdm.kernels.lanes import aligned_zeros
from fastzdm.kernels.rate import integrate_rate, selection_weights
from fastzdm.likelihood.detection import Detection
from fastzdm.likelihood.dispersion import ExtragalacticDM
from fastzdm.likelihood.grids import Grids
from fastzdm.likelihood.quadrature import stencils
from fastzdm.likelihood.repetition import Repetition
from fastzdm.likelihood.sources import Sources
from fastzdm.likelihood.stage import Stage, Values

_SIGHT_LINE_STEP = 40.0


def sight_lines(survey: Survey, own: bool, resolution: int) -> tuple[Floats, Floats]:
    """DM_ISM values, the typical one first, and each burst's weights on ln R along them."""
    dm_ism = survey.bursts.dm_ism
    if not own or not len(dm_ism):
        return np.array([survey.typical_dm_ism]), np.ones((len(dm_ism), 1))
    step = _SIGHT_LINE_STEP / resolution
    first, weights = stencils(1 + (dm_ism - dm_ism.min()) / step)
    needed, column = np.unique(first[:, None] + np.arange(4), return_inverse=True)
    lines = dm_ism.min() + step * (needed - 1)
    distinct, which = np.unique(dm_ism, return_inverse=True)
    if len(distinct) <= len(lines):
        lines, column, weights = distinct, which, np.ones((len(dm_ism), 1))
    matrix = np.zeros((len(dm_ism), 1 + len(lines)))
    np.put_along_axis(matrix, 1 + column.reshape(weights.shape), weights, axis=1)
    return np.array([survey.typical_dm_ism, *lines]), matrix


class Rate(Stage):
    """`ln_rates`: ln R along each sight line, with n(E) relative to its peak.

    `dispersion` has one entry, or with repetition those of single and of repeating sources.
    """

    label = "rate"

    def __init__(
        self, survey: Survey, own_sight_lines: bool, grids: Grids, detection: Detection,
        sources: Sources, dispersion: list[ExtragalacticDM], repetition: Repetition | None,
    ) -> None:  # fmt: skip
        super().__init__(["dm_halo"], detection, repetition, *dispersion)
        self._detection, self._dispersion, self._repetition = detection, dispersion, repetition
        self._ln_source, self._dz = sources.ln_source[detection.index], grids.redshift.dz
        lines, self.burst_weights = sight_lines(survey, own_sight_lines, grids.resolution)
        self._lines, self._bursts_per_line = lines.tolist(), self.burst_weights.sum(axis=0).tolist()
        self._per_z = aligned_zeros(len(self._dz))
        self._first, self._weights = np.zeros(0, np.int64), np.zeros((0, 4), np.float32)

    def parts(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """p(DM_EG|z) and the detectable bursts, for each kind of source."""
        if self._repetition is None:
            return [(self._dispersion[0].density, self._detection.detectable)]
        return [
            (stage.density, self._repetition.sources_seen(self._detection.index, repeaters))
            for stage, repeaters in zip(self._dispersion, (False, True), strict=True)
        ]

    def select(self, galactic_dm: float) -> tuple[np.ndarray, np.ndarray]:
        """Each DM node's four threshold nodes, weighted by acceptance and quadrature."""
        cells, detection = self._dispersion[0].grid.rate_cells, self._detection
        if len(self._first) != len(cells):
            self._first = np.zeros(len(cells), np.int64)
            self._weights = np.zeros((len(cells), 4), np.float32)
        selection, nodes = detection.thresholds.selection, len(detection.detectable)
        selection_weights(cells, galactic_dm, selection, nodes, self._first, self._weights)
        return self._first, self._weights

    def compute(self, values: Values, threads: int) -> None:
        parts = self.parts()
        self.ln_rates: list[float] = []
        self.total, self.repeater_fraction = 0.0, math.nan
        for dm_ism, bursts in zip(self._lines, self._bursts_per_line, strict=True):
            first, weights = self.select(dm_ism + values["dm_halo"])
            ln_rate, *repeating = (
                integrate_rate(
                    density, detectable, first, weights, self._detection.ln_scale,
                    self._ln_source, self._dz, self._per_z,
                )
                for density, detectable in parts
            )  # fmt: skip
            if repeating:
                ln_rate = float(np.logaddexp(ln_rate, repeating[0]))
                if not self.ln_rates:
                    self.repeater_fraction = math.exp(repeating[0] - ln_rate)
            self.ln_rates.append(ln_rate)
            self.total += bursts * ln_rate

    def cost(self) -> tuple[float, float]:
        cells = len(self._first) * len(self._dz) * len(self._lines) * len(self._dispersion)
        return 9 * cells, 4 * cells
