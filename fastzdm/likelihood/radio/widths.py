"""Widths and thresholds: P(ln w|z) in each survey, and the share of bursts above each F_th."""

import math
from functools import lru_cache

import numpy as np

from fastzdm.cache import Arrays, cached
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.survey import Beam, Survey, Telescope
from fastzdm.kernels.radio import widths as kernel
from fastzdm.kernels.radio.detection import PLACE_ROWS, RUN
from fastzdm.kernels.radio.rate import SELECTION_MARGIN
from fastzdm.kernels.simd.lanes import LANES, aligned
from fastzdm.likelihood.numerics.grids import Grids, deposit, deposit_linearly, stencils
from fastzdm.likelihood.numerics.stage import Parts, Stage, records
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.cosmology import varying
from fastzdm.physics.radio import detection
from fastzdm.physics.radio.detection import (
    INTRINSIC_EVOLUTION,
    MAX_DM_EG,
    SCATTERING_EVOLUTION,
    acceptance,
    fluence_threshold,
    mean_log_scattering,
    smearing,
)
from fastzdm.physics.radio.dispersion import Foregrounds

_SAMPLES_PER_WIDTH_NODE = 16
# A tabulated efficiency below this is taken to be this.
_LEAST_EFFICIENCY = 1e-6

# Wider bursts are a hundred times harder to detect, and rare.
_WIDEST = 3e4
_NEGLIGIBLE_SHARE = 1e-8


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


class ThresholdLevels:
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
    `selection` has the rows of the kernel's `by_total_dm`. The acceptance is one up to a total DM
    of `all_until`, and zero from `none_from`.
    """

    def __init__(
        self, telescope: Telescope, grids: Grids, nodes: tuple[float, ...], top: float
    ) -> None:
        """`nodes` are in ln width, and `top` is the highest total DM."""
        ln_widths, dm = np.array(nodes), np.maximum(np.arange(-SELECTION_MARGIN, top), 0)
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
        self.needed = np.abs(self.shares) > _NEGLIGIBLE_SHARE
        self.needed_by_width = np.nonzero(self.needed.transpose(1, 0, 2))
        self.ln_lowest = int(tables["first_row"]) * row_step
        held = acceptance(telescope, np.minimum(dm + 0.5, detection.search_end(telescope)))
        self.selection = np.array(
            [np.cumsum(np.cumsum(covered) - covered), position, np.cumsum(held) - held]
        )
        self.all_until = float(dm[covered < 1].min(initial=math.inf)) - 2
        self.none_from = float(dm[covered > 0].max(initial=0)) + 2
        self.reach = min(1.05 * self.none_from + 50, 1.1 * MAX_DM_EG)
        """The highest extragalactic DM that the rate reads."""

    def position(self, total_dm: Floats) -> Floats:
        """Among the threshold nodes."""
        whole = np.arange(self.selection.shape[1]) - SELECTION_MARGIN
        return np.interp(total_dm, whole, self.selection[1])


# The simulated samples of a calibration share them.
_thresholds = lru_cache(8)(Thresholds)


def _highest_dm(known: Foregrounds) -> float:
    top = MAX_DM_EG + 700 + known.dm({"dm_halo": PARAMETERS["dm_halo"].limits[1]}).max()
    return math.ceil(top / 500) * 500.0


def width_nodes(survey: Survey, step: float, measured_too: bool) -> Floats:
    """ln w, from where widths stop changing the threshold, and around the measured ones."""
    telescope = survey.require_telescope()
    low = telescope.time_resolution * (0.001 if telescope.width_bias == "Sammons" else 0.02)
    low, high = max(low, 1e-6), _WIDEST
    measured = survey.bursts.width[np.isfinite(survey.bursts.width)]
    if measured_too and len(measured):
        low, high = min(low, measured.min() / 2), max(high, 2 * measured.max())
    return step * np.arange(math.floor(math.log(low) / step), math.log(high) / step + 1)


def _row_ranges(needed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first fluence row that each line of `needed` has, and how many reach to its last."""
    first = needed.argmax(axis=1)
    length = needed.shape[1] - needed[:, ::-1].argmax(axis=1) - first
    return first, length * needed.any(axis=1)


class Widths(Stage):
    """P(ln w|z) of w = sqrt(w_i^2 + tau^2) in ms, by [width node, z] for each telescope.

    `nodes` and `thresholds` have an entry for each telescope, as `first_node` has in its tables.

    `starts`, `runs` and `shares` are what the sum over widths takes. Widths that do not evolve are
    summed here, once for all redshifts.
    """

    kernels = (kernel.distribute_widths,)

    def __init__(self, parts: Parts) -> None:
        layout = parts.layout
        super().__init__(detection.WIDTH_PARAMETERS if layout.surveys else [])
        model, surveys = layout.model, layout.surveys
        fitted = varying(layout.run).intersection(detection.WIDTH_PARAMETERS)
        self.observable = bool(fitted) or model.widths_evolve or model.scattering
        """Whether the distribution is part of the likelihood of a measured width."""
        self.step = 0.2 / model.resolution
        self.nodes = [width_nodes(survey, self.step, self.observable) for survey in surveys]
        self.first_node = np.cumsum([0, *map(len, self.nodes)])
        tops = (_highest_dm(Foregrounds.of_survey(survey, model)) for survey in surveys)
        self.thresholds = [
            _thresholds(telescope, layout.grids, tuple(nodes), top)
            for telescope, nodes, top in zip(layout.telescopes, self.nodes, tops, strict=True)
        ]
        entries = self._describe_runs(model.widths_evolve)
        summed = layout.singles(0 if model.widths_evolve else int(self.runs["stop"].max(initial=0)))
        self.shares = entries["share"][None].copy() if model.widths_evolve else summed

        ln_1pz = np.log1p(layout.grids.redshift.z if model.widths_evolve else np.zeros(LANES))
        reach = round(kernel.REACH / self.step)
        ln_ratios = self.step * np.arange(-reach, reach + 1)
        counts, longest = np.diff(self.first_node), max(map(len, self.nodes), default=0)
        frequencies = [telescope.frequency for telescope in layout.telescopes]
        self.work = kernel.WidthDistributions(
            step=self.step,
            top=None if model.widths == "lognormal" else math.log(detection.HALF_LOGNORMAL_TOP),
            telescopes=records(
                kernel.WIDTH_NODES, len(surveys), start=[nodes[0] for nodes in self.nodes],
                scattering=[mean_log_scattering({"mu_scatter": 0}, f) for f in frequencies],
                first=self.first_node[:-1], count=counts,
            ),
            shifts=aligned(np.outer([INTRINSIC_EVOLUTION, SCATTERING_EVOLUTION], ln_1pz)),
            drops=aligned(np.logaddexp(0, np.outer([2, -2], ln_ratios)) / 2),
            shares=entries[: 0 if model.widths_evolve else None],
            scratch=layout.singles(kernel.SCRATCH_TABLES, longest + reach, LANES),
            tilts=layout.singles(len(ln_ratios), 3),
            tables=layout.singles(3, max(self.first_node[-1], 4), len(ln_1pz)),
            summed_shares=summed,
        )  # fmt: skip

    def _describe_runs(self, evolve: bool) -> np.ndarray:
        """Sets `starts` and `runs`, and returns each share with its place among theirs."""
        runs, entries, counts, placed = [np.zeros(0, RUN)], [np.zeros(0, kernel.SHARE)], [0], 0
        for thresholds, first_width in zip(self.thresholds, self.first_node, strict=False):
            shares, needed = thresholds.shares, thresholds.needed
            if evolve:
                node, width = np.nonzero(needed.any(axis=2))
                row, length = _row_ranges(needed[node, width])
            else:
                node, width = np.arange(len(shares)), np.full(len(shares), -1 - first_width)
                row, length = _row_ranges(needed.max(axis=1))
            stop = placed + np.cumsum(length)
            runs.append(
                records(
                    RUN,
                    len(node),
                    width=first_width + width,
                    row=row,
                    first=stop - length,
                    stop=stop,
                )
            )
            counts += np.bincount(node, minlength=len(shares)).tolist()
            if evolve:
                run = np.repeat(np.arange(len(node)), length)
                target = placed + np.arange(len(run))
                k, j = width[run], target - (stop - length - row)[run]
            else:
                k, run, j = thresholds.needed_by_width
                target = (stop - length - row)[run] + j
            share = shares[node[run], k, j]
            entries.append(
                records(kernel.SHARE, len(j), target=target, width=first_width + k, share=share)
            )
            placed += int(length.sum())
        self.starts, self.runs = np.cumsum(counts), np.concatenate(runs)
        return np.concatenate(entries)

    def cost(self) -> tuple[float, float]:
        work = self.work
        nodes = work.tables[0, 0].size
        terms = nodes * work.drops.shape[1] * (8 if work.top is None else 35)
        return terms + 2 * len(work.shares), work.shares.nbytes + 12 * nodes
