"""Set-up tables for a survey's thresholds: all that its beam, widths and DM search contribute."""

import math

import numpy as np

from fastzdm.cache import Arrays, cached
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.telescope import Beam, Telescope
from fastzdm.kernels.radio.detection import PLACE_ROWS
from fastzdm.kernels.radio.rate import SELECTION_MARGIN
from fastzdm.likelihood.numerics.grids import Grids
from fastzdm.likelihood.numerics.quadrature import deposit, deposit_linearly, stencils
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.radio.detection import MAX_DM_EG, acceptance, fluence_threshold, smearing
from fastzdm.physics.radio.foregrounds import Foregrounds

_SAMPLES_PER_WIDTH_NODE = 16
# A tabulated efficiency below this is taken to be this.
_LEAST_EFFICIENCY = 1e-6


class BeamHistogram:
    """Solid angle in steps of ln(1 / B), from `start`."""

    def __init__(self, beam: Beam, step: float) -> None:
        used = beam.weight > 0
        ln_loss, weight = -np.log(beam.sensitivity[used]), beam.weight[used]
        self.least_loss, self.most_loss = float(ln_loss.min()), float(ln_loss.max())
        self.start = self.least_loss - step
        position = 1 + (ln_loss - self.least_loss) / step
        count = int(position.max()) + 3
        self.exact = deposit(position, weight, count)
        # One burst's sum may lie far up the cut-off, where a negative weight would dominate.
        self.positive = deposit_linearly(position, weight, count)


class Levels:
    """Thresholds, over the telescope's, between which the bursts' own are interpolated.

    The telescope's is one of them, the `nominal` one.
    """

    def __init__(self, ln_ratios: Floats, row_step: float) -> None:
        self._step = PLACE_ROWS * row_step
        low, high = ln_ratios.min(initial=0) / self._step, ln_ratios.max(initial=0) / self._step
        self.nominal = 1 - math.floor(low) if high > low else 0
        count = self.nominal + math.floor(high) + 3 if high > low else 1
        self.ln_ratios = self._step * (np.arange(count) - self.nominal)

    def position(self, ln_ratios: Floats) -> Floats:
        return self.nominal + ln_ratios / self._step


def smearing_scale(telescope: Telescope) -> float:
    """The DM above which smearing sets the threshold."""
    per_dm = max(float(smearing(telescope, 1)), 1e-9)
    return min(math.hypot(telescope.time_resolution, 1) / per_dm, 3000)


def ln_tabulated_threshold(telescope: Telescope, dm: Floats) -> Floats:
    """ln F_th of a telescope that has an efficiency curve."""
    highest = telescope.fluence_threshold / _LEAST_EFFICIENCY
    return np.log(np.minimum(fluence_threshold(telescope, dm, 1.0), highest))


def _threshold_nodes(telescope: Telescope, dm: Floats, grids: Grids) -> tuple[Floats, Floats]:
    """Each DM's position among nodes between which thresholds vary smoothly, and their DMs."""
    scale, step = smearing_scale(telescope), 0.1 / grids.resolution
    if telescope.max_width and telescope.max_width_method >= 3:
        step /= 4
    position = 1 + np.log1p(dm / scale) / step
    return position, scale * np.expm1(step * (np.arange(int(position[-1]) + 3) - 1))


def _shares(ln_threshold: Floats, sample: Floats, widths: int, row_step: float) -> Arrays:
    """Spread thresholds, by [node, sampled width], over width nodes and rows of fluence."""
    found = np.isfinite(ln_threshold)
    first_row = math.floor(ln_threshold[found].min() / row_step) - 1
    rows = math.floor(ln_threshold[found].max() / row_step) - first_row + 3
    first_width, by_width = stencils(sample)
    by_width /= by_width.sum() / (sample[-1] - sample[0] + sample[1] - sample[0])
    width = first_width[:, None] + np.arange(4)
    by_width = by_width * ((width >= 0) & (width < widths))
    width = np.clip(width, 0, widths - 1)

    shares = np.zeros((len(ln_threshold), widths * rows))
    for node, (values, kept) in enumerate(zip(ln_threshold, found, strict=True)):
        row, by_row = stencils(values[kept] / row_step - first_row)
        cells = width[kept, :, None] * rows + row[:, None, None] + np.arange(4)
        mass = by_width[kept, :, None] * by_row[:, None, :]
        shares[node] = np.bincount(cells.ravel(), mass.ravel(), widths * rows)
    return {"shares": shares.reshape(-1, widths, rows), "first_row": np.array(first_row)}


class Thresholds:
    """How a survey's fluence threshold and acceptance vary with total DM.

    `shares[a, k, j]` is the part of width node k that needs fluence row j at threshold node a.
    `selection` holds the acceptance's second integral and a's position, at each whole DM. The
    acceptance is one up to a total DM of `all_until`, and zero from `none_from`.
    """

    def __init__(
        self, telescope: Telescope, grids: Grids, ln_widths: Floats, known: Foregrounds
    ) -> None:
        top = MAX_DM_EG + 700 + known.dm({"dm_halo": PARAMETERS["dm_halo"].limits[1]}).max()
        dm = np.maximum(np.arange(-SELECTION_MARGIN, math.ceil(top / 500) * 500.0), 0)
        covered = acceptance(telescope, dm[:, None] + (np.arange(8) + 0.5) / 8 - 0.5).mean(axis=1)
        row_step, step = grids.energy.row_step, ln_widths[1] - ln_widths[0]
        samples = (len(ln_widths) + 3) * _SAMPLES_PER_WIDTH_NODE
        sample = (np.arange(samples) + 0.5) / _SAMPLES_PER_WIDTH_NODE - 2

        if telescope.efficiency is None:
            position, self.node_dm = _threshold_nodes(telescope, dm, grids)
            width = np.exp(ln_widths[0] + step * sample)
            ln_threshold = np.log(fluence_threshold(telescope, self.node_dm[:, None], width))
        else:
            ln_values = ln_tabulated_threshold(telescope, dm)
            position = 1 + (ln_values - ln_values.min()) / row_step
            nodes = ln_values.min() + row_step * (np.arange(int(position.max()) + 3) - 1)
            ln_threshold = np.repeat(nodes[:, None], samples, axis=1)

        settings = ln_threshold, sample, len(ln_widths), row_step
        tables = cached("thresholds", settings, lambda: _shares(*settings))
        self.shares: Floats = tables["shares"]
        self.ln_lowest = int(tables["first_row"]) * row_step
        self.selection = np.array([np.cumsum(np.cumsum(covered) - covered), position])
        self.all_until = float(dm[covered < 1].min(initial=math.inf)) - 2
        self.none_from = float(dm[covered > 0].max(initial=0)) + 2
        self.reach = min(1.05 * self.none_from + 50, 1.1 * MAX_DM_EG)
        """The highest extragalactic DM that the rate reads."""

    def position(self, total_dm: Floats) -> Floats:
        """Among the threshold nodes."""
        whole = np.arange(self.selection.shape[1]) - SELECTION_MARGIN
        return np.interp(total_dm, whole, self.selection[1])
