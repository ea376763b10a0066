"""The stages for R, which normalises each survey's bursts, and for repeaters' factors g_N."""

import math
from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.survey import Telescope
from fastzdm.kernels.bursts.secure_hosts import NORMALISER
from fastzdm.kernels.radio import rate as kernel
from fastzdm.kernels.radio import repeaters
from fastzdm.kernels.radio.detection import PLACE_ROWS
from fastzdm.kernels.simd.lanes import aligned
from fastzdm.likelihood.numerics.grids import gauss_legendre, stencils
from fastzdm.likelihood.numerics.stage import Layout, Parts, Stage, records, stacked
from fastzdm.likelihood.radio.detection import Detection, Detectors
from fastzdm.likelihood.radio.dispersion import ExtragalacticDM
from fastzdm.likelihood.radio.sources import EnergyTables, Sources
from fastzdm.likelihood.radio.widths import ThresholdLevels, Widths
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.radio.detection import ends_early, fluence_threshold, highest_dm, search_end
from fastzdm.physics.radio.dispersion import Foregrounds

_SIGHT_LINE_STEP, _HALO_STEP = 40.0, 0.5
# In asinh(w / dt). A cubic through ln R is then good to about 1e-5.
_WIDTH_STEP = 0.125


class RateIntegrals(Stage):
    """ln g_N(mu), by [number of bursts N, ln mu], for sources that repeat at rates r a day:

    g_N(mu) = integral n(r) Poisson(N; r mu) dr / mu,    n(r) ~ r^gamma_rep.
    """

    kernels = (repeaters.integrate_over_rates,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return any(survey.fits_repeats(parts.layout.model) for survey in parts.layout.surveys)

    def __init__(self, parts: Parts) -> None:
        layout = parts.layout
        super().__init__(["log_r_min", "log_r_max", "gamma_rep"])
        repeats = [s.bursts.repeats for s in layout.surveys if s.fits_repeats(layout.model)]
        counts, resolution = (
            np.union1d([repeaters.REPEATING, 1], np.concatenate(repeats)),
            layout.model.resolution,
        )
        counts, nodes = counts[counts <= repeaters.MOST_TABULATED], 256 * resolution
        ln_mu = aligned(repeaters.LOWEST_LN_MU + repeaters.LN_MU_SPAN * np.arange(nodes) / nodes)
        ln_g = layout.singles(len(counts), len(ln_mu))
        self.work = repeaters.RateIntegrals(counts, ln_mu, gauss_legendre(6 * resolution), ln_g)

    def cost(self) -> tuple[float, float]:
        return self.work.ln_g[0].size * 40 * 25, self.work.ln_g[0].nbytes


class Repetition(Stage):
    """The sources seen once, and more often, by [kind, threshold node, z]. R takes them for Y:

    sum_b Omega_b Y_b g(mu_b),    mu_b = days x Y_b / N(>1e39 erg), in the source's frame,

    where b is a place in a pointed beam. A drift scan has one place, and Y has its days.
    """

    kernels = (repeaters.weigh_repeaters,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return RateIntegrals.needed(parts)

    def __init__(self, parts: Parts) -> None:
        layout, integrals, detectors = parts.layout, parts[RateIntegrals], parts[Detectors]
        detection, energy, sources = parts[Detection], parts[EnergyTables], parts[Sources]
        super().__init__([], integrals, detection)
        z = layout.grids.redshift.z
        pairs = zip(layout.surveys, detectors.beam_positions, strict=True)
        days = np.array([survey.field_time if in_beam else 1.0 for survey, in_beam in pairs], float)
        self.work = repeaters.Repetition(
            spectral=sources.work.spectral,
            telescopes=detectors.telescopes,
            fitted=np.array([survey.fits_repeats(layout.model) for survey in layout.surveys]),
            solid_angles=stacked(
                [p.solid_angles if p else np.ones(1) for p in detectors.beam_positions]
            ),
            ln_days=aligned(np.log(days[:, None] / (1 + z))),
            ln_frequency=aligned(sources.work.ln_frequency),
            by_mu=integrals.work.ln_g,
            scales=energy.work.scales,
            detectable=detection.work.detectable,
            ln_scale=detection.work.ln_scale,
            scratch=layout.singles(5, len(z)),
            ln_mu=layout.singles(detectors.tables, len(z)),
            ln_g_once=layout.singles(detectors.tables, len(z)),
            sources_seen=layout.singles(2, detectors.tables, len(z)),
            ln_shares=layout.singles(2, detectors.tables, len(z)),
        )

    def cost(self) -> tuple[float, float]:
        return 130 * self.work.ln_mu[0].size, 3 * self.work.ln_mu[0].nbytes


def _stretches(first: Integers, counts: Integers) -> Integers:
    """Each stretch of whole numbers, one after another."""
    return np.asarray(np.arange(counts.sum()) + np.repeat(first + counts - counts.cumsum(), counts))


def _own_lines(known: Floats, end: float, step: float) -> tuple[Floats, Integers, np.ndarray]:
    """Lines for bursts behind these rows of fixed DM and halo scale, in a search that has an `end`.

    Returns such rows for the lines, each burst's first line, and its OWN_RATE. The lines rise
    evenly in both columns, so that at any dm_halo they are evenly spaced and span all the bursts.
    """
    halo = PARAMETERS["dm_halo"]
    usual, extremes = np.array([1, (halo.prior or halo.limits)[1]]), np.array([[1, 1], halo.limits])
    readings, exact = records(kernel.OWN_RATE, len(known), lines=1), np.ones(len(known), bool)
    lines, line_of = np.zeros((0, 2)), np.zeros(len(known), np.int64)
    # Toward the end of the search, ln R plunges.
    smooth = known @ usual < end - 5 * step
    if len(np.unique(known[smooth], axis=0)) > 4:
        origin = known[smooth].min(axis=0)
        off = known[smooth] - origin
        cell = off.max(axis=0) * (step / (off.max(axis=0) @ usual))
        cells = (off @ extremes / np.maximum(cell @ extremes, 1e-9)).astype(np.int64)
        first, counts = cells.min(axis=1) - 1, np.ptp(cells, axis=1) + 4
        needed = np.unique(_stretches(first, counts))
        if len(needed) < len(np.unique(off, axis=0)):
            exact, lines = ~smooth, origin + needed[:, None] * cell
            line_of[smooth], readings["lines"][smooth] = needed.searchsorted(first), counts
            readings["offset"][smooth], readings["slope"][smooth] = (off - first[:, None] * cell).T
            readings["span"], readings["growth"] = cell
    distinct, which = np.unique(known[exact], axis=0, return_inverse=True)
    line_of[exact] = len(lines) + which.ravel()
    return np.vstack([lines, distinct]), line_of, readings


class SightLines(Stage):
    """The first sum in R: A(DM) p(DM_EG|z) dDM_EG, gathered by [threshold node, z] on each line.

    `typical` is each telescope's median line. A burst reads those from `line_of` on, as its
    entry in `readings` says.
    """

    kernels = (kernel.sum_over_dm,)

    def __init__(self, parts: Parts) -> None:
        layout, widths, dispersion = parts.layout, parts[Widths], parts[ExtragalacticDM]
        super().__init__(["dm_halo"], dispersion)
        self._layout, self._dispersion, self.work = layout, dispersion, None
        self.line_of = np.zeros(layout.detected, np.int64)
        self.readings = records(kernel.OWN_RATE, layout.detected, lines=1)
        halo = np.arange(0, PARAMETERS["dm_halo"].limits[1] + 1, _HALO_STEP)
        groups, bends, self.typical = [np.zeros(0, kernel.LINE)], [], list[int]()
        for k, (survey, thresholds) in enumerate(
            zip(layout.surveys, widths.thresholds, strict=True)
        ):
            known, here = Foregrounds.of_survey(survey, layout.model), layout.telescope_of == k
            lines, bend = np.array([[np.median(known.fixed), known.halo_scale[0]]]), -1
            if np.ptp(known.halo_scale) > 0:
                bends.append([np.median(known.dm({"dm_halo": value})) for value in halo])
                lines[:], bend = 0, len(bends) - 1
            self.typical.append(sum(map(len, groups)))
            self.line_of[here] = self.typical[-1]
            if layout.model.sight_lines == "own" and survey.likelihood == "full" and here.any():
                both = np.column_stack([layout.foregrounds.fixed, layout.foregrounds.halo_scale])
                step = _SIGHT_LINE_STEP / layout.model.resolution
                own, first, self.readings[here] = _own_lines(
                    both[: layout.detected][here], thresholds.none_from, step
                )
                lines = np.vstack([lines, own])
                self.line_of[here] += 1 + first
            groups.append(records(
                kernel.LINE, len(lines), fixed=lines[:, 0], halo_scale=lines[:, 1], telescope=k,
                all_until=thresholds.all_until, none_from=thresholds.none_from,
                bend=[bend] + [-1] * (len(lines) - 1), nodes=len(thresholds.shares),
            ))  # fmt: skip
            if ends_early(telescope := layout.telescopes[k], known).all():
                median = groups[-1][0]
                median["top"], median["dm_ism"] = search_end(telescope), np.median(known.dm_ism)
                median["error"] = np.median(known.stated_error)
            if survey.likelihood == "full" and here.any():
                groups.append(self._short_lines(k, groups[-1][:1], sum(map(len, groups))))
        self.lines = np.concatenate(groups)
        self.lines["first_row"] = np.cumsum(self.lines["nodes"]) - self.lines["nodes"]
        self._bends = np.array(bends, float).reshape(len(bends), len(halo))
        self._selection = stacked(
            [t.selection for t in widths.thresholds] or [np.zeros((3, 1))], 0, 1
        )
        rows, redshifts = int(self.lines["nodes"].sum()), layout.grids.redshift.count
        self.gathered = layout.singles(layout.populations, rows, redshifts)

    def _short_lines(self, index: int, typical: np.ndarray, first: int) -> np.ndarray:
        """Lines, numbered from `first`, for bursts whose search or given width ends early.

        That can leave so little DM that R needs the burst's own sight line and error, as f has.
        """
        layout, telescope = self._layout, self._layout.telescopes[index]
        here = np.flatnonzero(layout.telescope_of == index)
        known = Foregrounds.of(bursts := layout.bursts.take(here), layout.model)
        top = np.where(ends_early(telescope, known), search_end(telescope), 0)
        if layout.surveys[index].given_widths:
            own, usual = (
                highest_dm(each, bursts.width, known.fixed)
                for each in (telescope, replace(telescope, max_width_method=0))
            )
            top = np.where(np.isfinite(bursts.width) & (own < usual - 1), own, top)
        lines, here = np.repeat(typical, len(here)), here[top > 0]
        lines["fixed"], lines["halo_scale"] = known.fixed, known.halo_scale
        lines["dm_ism"], lines["error"] = known.dm_ism, known.stated_error
        lines["top"], lines["bend"] = top, -1
        lines, which = np.unique(lines[top > 0], return_inverse=True)
        self.line_of[here], self.readings["lines"][here] = first + which, 1
        return lines

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        source = self._dispersion.work
        if self.work is None or self.work.density is not source.density:
            cells = stacked([grid.rate_cells for grid in self._dispersion.grids])
            choices = self._layout.zeros(len(self.lines), cells.shape[1] + 1, dtype=kernel.CHOICE)
            self.work = kernel.SightLines(
                _HALO_STEP, self.lines, self._bends, cells, self._selection, source.density,
                source.lowest, choices, self.gathered,
            )  # fmt: skip

    def cost(self) -> tuple[float, float]:
        nodes = (self.work.choices[0]["node"] < 0).argmax(axis=1).sum()
        cells = nodes * self.gathered[0, :, 0].size if nodes else 0
        return 8 * cells + 100 * nodes, 4 * cells + self.gathered[0].nbytes


def _width_stencils(
    telescope: Telescope, width: Floats, resolution: int
) -> tuple[Floats, Integers, Floats, Flags]:
    """Nodes in ms; each width's first node and weights; and whether ln R is smooth across them."""
    sammons, method = telescope.width_bias == "Sammons", telescope.max_width_method
    limit = telescope.max_width if telescope.max_width and method else math.inf
    scale = max(telescope.time_resolution * (0.35 if sammons else 1), 1e-3)
    step = _WIDTH_STEP / resolution / (4 if limit < math.inf and method == 4 else 1)
    first, weights = stencils(1 + np.arcsinh(width / scale) / step)
    nodes = scale * np.sinh(step * (np.arange(first.max(initial=0) + 4) - 1))
    # The threshold jumps at a limit on the width. Only Sammons's is not even in the width.
    side = np.where(sammons & (nodes < 0), -1, np.hypot(nodes, telescope.time_resolution) > limit)
    return (
        nodes,
        first,
        weights,
        (side[first] == side[first + 3]) & (method != 3 or limit == math.inf),
    )


class Columns:
    """The thresholds at which one survey's bursts need R, and how each burst weighs them.

    Column c is at level c % len(levels) and at row c // len(levels) of `nodes`. That has a width,
    a further ln of the threshold, and a highest total DM; row 0 stands for the sum over widths.
    `burst`, `column`, `weight` and `inner` have an entry for each term, in the order of the bursts.
    """

    def __init__(self, layout: Layout, index: int, levels: ThresholdLevels, top: Floats) -> None:
        here = np.flatnonzero(layout.telescope_of[: layout.in_full] == index)
        telescope, count = layout.telescopes[index], len(levels.ln_ratios)
        width, ln_ratio = layout.bursts.width[here], np.log(layout.bursts.threshold_ratio[here])
        # By [axis, burst], of widths and levels: the first node, their number, and their weights.
        first, counts = np.zeros((2, len(here)), np.int64), np.ones((2, len(here)), np.int64)
        weights = np.ones((2, len(here), 4))
        if count > 1:
            (first[1], weights[1]), counts[1] = stencils(levels.position(ln_ratio)), 4
        takes_width = layout.surveys[index].given_widths and telescope.efficiency is None
        given = np.flatnonzero(np.isfinite(width) & takes_width)
        nodes, node, weights[0, given], smooth = _width_stencils(
            telescope, width[given], layout.model.resolution
        )
        first[0, given], counts[0, given] = 1 + node, 4
        # Only a limit on the width leaves the threshold without a value beyond the top.
        own = np.column_stack([width, ln_ratio, top[here] * (top[here] < search_end(telescope))])
        # Each burst has its own column, unless interpolation saves half of them.
        needed = len(np.unique(node[smooth, None] + np.arange(4))) * count
        exact = given[~smooth] if 2 * needed < len(np.unique(own[given[smooth]], axis=0)) else given
        distinct, which = np.unique(own[exact], axis=0, return_inverse=True)
        first[0, exact], first[1, exact] = 1 + len(nodes) + which.ravel(), levels.nominal
        counts[:, exact], weights[:, exact] = 1, 1
        self.nodes = np.vstack([np.outer([0, *nodes], [1, 0, 0]), distinct])

        burst = np.repeat(np.arange(len(here)), terms := counts[0] * counts[1])
        i, j = np.divmod(_stretches(0 * terms, terms), counts[1, burst])
        self.burst, self.weight = here[burst], weights[0, burst, i] * weights[1, burst, j]
        self.column = (first[0, burst] + i) * count + first[1, burst] + j
        self.inner = ((counts[0, burst] == 1) | (i % 3 > 0)) & (
            (counts[1, burst] == 1) | (j % 3 > 0)
        )


class Rates(Stage):
    """ln R = ln integral dz S(z) integral dDM_EG p(DM_EG|z) A(DM) Y(z, DM), in Mpc^3 x n(E).

    It is by [rate]: one for each pair of a sight line and a column that some burst reads. `typical`
    is each telescope's R, and `normalisers` says which ones each burst takes. Where that is more
    than four in a row, or changes with dm_halo, `own` has the work that gives the burst its own.
    """

    kernels = (kernel.sum_over_redshift,)

    def __init__(self, parts: Parts) -> None:
        layout, lines, detection = parts.layout, parts[SightLines], parts[Detection]
        repetition, redshifts = parts.get(Repetition), layout.grids.redshift.count
        super().__init__([], *((lines, detection, repetition) if layout.surveys else ()))
        self.typical = list[int]()
        self._rates, self._thresholds = np.zeros(0, kernel.RATE), np.zeros(0)
        self._terms, self._owners = np.zeros(0, kernel.TERM), np.zeros(0, np.int64)
        for index in range(len(layout.surveys)):
            self._describe(parts, index)
        own = self._share_out(layout, lines.readings)

        detectable = repetition.work.sources_seen if repetition else detection.work.detectable
        count = len(self._rates)
        self.work = kernel.RateSums(
            rates=self._rates,
            lines=lines.lines,
            thresholds=self._thresholds,
            dz=aligned(layout.grids.redshift.dz),
            gathered=lines.gathered,
            detectable=detectable,
            above=detection.work.above,
            ln_scale=detection.work.ln_scale,
            ln_source=parts[Sources].work.ln_source_singles,
            scratch=layout.singles(2 + lines.lines["nodes"].max(initial=0), redshifts),
            per_z=layout.singles(count, detectable.shape[1], redshifts),
            ln_per_z=layout.singles(count + len(own), redshifts),
            ln_rates=layout.zeros(count + len(own)),
        )
        self.own = kernel.OwnRates(count, own, self._terms, self.work.ln_per_z, self.work.ln_rates)

    def _describe(self, parts: Parts, index: int) -> None:
        """Add one telescope's rates, and its bursts' terms."""
        layout, lines, levels = parts.layout, parts[SightLines], parts[Detectors].levels[index]
        sizes, at = parts[Detectors].telescopes[index], parts[Widths].thresholds[index]
        columns = Columns(layout, index, levels, lines.lines["top"][lines.line_of])
        first = columns.column * len(lines.lines) + lines.line_of[columns.burst]
        typical = levels.nominal * len(lines.lines) + lines.typical[index]
        pairs = np.union1d(_stretches(first, lines.readings["lines"][columns.burst]), [typical])
        self.typical.append(len(self._rates) + int(pairs.searchsorted(typical)))
        terms = records(
            kernel.TERM, len(first), rate=len(self._rates) + pairs.searchsorted(first),
            weight=columns.weight, inner=columns.inner,
        )  # fmt: skip

        column, line = np.divmod(pairs, len(lines.lines))
        needed, which = np.unique(column, return_inverse=True)
        node, level = np.divmod(needed, len(levels.ln_ratios))
        width, ln_ratio, top = columns.nodes[node].T[:, :, None]
        rows = np.zeros((len(needed), sizes["nodes"]))
        if node.any():
            dm = np.minimum(at.node_dm, np.where(top > 0, top, math.inf))
            ln_fluence = np.log(fluence_threshold(layout.telescopes[index], dm, width)) + ln_ratio
            rows += (ln_fluence - at.ln_lowest) / layout.grids.energy.row_step
            rows += sizes["first_row"] + PLACE_ROWS * level[:, None]
        first_threshold = len(self._thresholds) + sizes["nodes"] * which
        rates = records(
            kernel.RATE, len(pairs), line=line,
            first_table=sizes["first_table"] + sizes["nodes"] * level[which],
            first_threshold=np.where(node[which] > 0, first_threshold, -1),
        )  # fmt: skip
        self._rates, self._terms = np.append(self._rates, rates), np.append(self._terms, terms)
        self._thresholds = np.append(self._thresholds, np.where(np.isfinite(rows), rows, -1))
        self._owners = np.append(self._owners, columns.burst)

    def _share_out(self, layout: Layout, readings: np.ndarray) -> np.ndarray:
        """Sets `normalisers`, and returns the OWN_RATE of each burst that needs one."""
        ln_snr = np.nan_to_num(np.log(layout.bursts.snr_ratio[: layout.detected]))
        self.normalisers = records(
            NORMALISER, layout.detected, ln_snr=ln_snr, weights=[1, 0, 0, 0], rates=1
        )
        full, terms = self.normalisers[: layout.in_full], self._terms
        _, first, counts = np.unique(self._owners, return_index=True, return_counts=True)
        readings, rate = readings[: layout.in_full].copy(), terms["rate"][first]
        direct = (readings["lines"] == 1) & (counts <= 4)
        direct &= terms["rate"][first + counts - 1] - rate < counts
        full["rate"] = np.where(direct, rate, len(self._rates) + np.cumsum(~direct) - 1)
        four = direct & (counts == 4)
        full["rates"][four] = 4
        full["weights"][four] = terms["weight"][first[four, None] + np.arange(4)]
        readings["first_term"], readings["stop_term"] = first, first + counts
        readings["has_z"] = (np.isfinite(layout.bursts.z) | layout.under_rule)[: layout.in_full]
        return readings[~direct]

    def cost(self) -> tuple[float, float]:
        work = self.work
        nodes, at = work.lines["nodes"][work.rates["line"]], work.rates["first_threshold"]
        rows = nodes.sum() * work.per_z.shape[2] + 4 * len(work.thresholds) * (at >= 0).any()
        return 2 * rows * len(work.dz) + 20 * work.per_z[0].size, 2 * work.gathered[0].nbytes


class OwnRates(Stage):
    """ln R by [burst] and ln R'(z) by [burst, z], at its own sight line, width and threshold.

    They are cubics through those of `Rates`, whose tables they continue.
    """

    kernels = (kernel.interpolate_rates,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return len(parts[Rates].own.bursts) > 0

    def __init__(self, parts: Parts) -> None:
        super().__init__([], parts[Rates])
        self.work = parts[Rates].own

    def cost(self) -> tuple[float, float]:
        bursts = self.work.bursts
        columns = 1 + bursts["has_z"] * self.work.ln_per_z.shape[2]
        cells = (
            (bursts["stop_term"] - bursts["first_term"]) * np.minimum(bursts["lines"], 4) @ columns
        )
        return 4 * cells + 60 * len(bursts), 4 * cells + bursts.nbytes
