"""The stages for R, which normalises each survey's bursts, and for repeaters' factors g_N."""

import math
from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.kernels.bursts.secure_hosts import NORMALISER
from fastzdm.kernels.radio import rate as kernel
from fastzdm.kernels.radio import repeaters
from fastzdm.kernels.simd.lanes import aligned
from fastzdm.likelihood.numerics.grids import gauss_legendre, stencils
from fastzdm.likelihood.numerics.stage import Parts, Stage, records, stacked
from fastzdm.likelihood.radio.detection import Detection, Detectors
from fastzdm.likelihood.radio.dispersion import ExtragalacticDM
from fastzdm.likelihood.radio.sources import EnergyTables, Sources
from fastzdm.likelihood.radio.widths import Widths
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.radio.detection import fluence_threshold, highest_dm
from fastzdm.physics.radio.dispersion import Foregrounds

_SIGHT_LINE_STEP, _HALO_STEP = 40.0, 0.5


def _counts(repeats: np.ndarray) -> np.ndarray:
    return np.unique(np.append([repeaters.SEEN_AT_ALL, 1], repeats))


class RateIntegrals(Stage):
    """ln g_N(mu), by [number of bursts N, ln mu], for sources that repeat at rates r a day:

    g_N(mu) = integral n(r) Poisson(N; r mu) dr / mu,    n(r) ~ r^gamma_rep.
    """

    label = "rate"
    kernels = (repeaters.integrate_over_rates,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return any(survey.fits_repeats(parts.layout.model) for survey in parts.layout.surveys)

    def __init__(self, parts: Parts) -> None:
        layout = parts.layout
        super().__init__(["log_r_min", "log_r_max", "gamma_rep"])
        repeats = [s.bursts.repeats for s in layout.surveys if s.fits_repeats(layout.model)]
        counts, resolution = _counts(np.concatenate(repeats)), layout.model.resolution
        ln_mu = aligned(np.arange(256 * resolution) / (4 * resolution) - 30)
        ln_g = layout.singles(len(counts), len(ln_mu))
        self.work = repeaters.RateIntegrals(counts, ln_mu, gauss_legendre(6 * resolution), ln_g)

    def cost(self) -> tuple[float, float]:
        return self.work.ln_g[0].size * 40 * 45, self.work.ln_g[0].nbytes


class Repetition(Stage):
    """ln g_N at each telescope's mu(z, DM), by [threshold node, z] for each N that it has seen.

    `first_row[telescope, count]` is where that table starts in `ln_g`.
    """

    label = "rate"
    kernels = (repeaters.weigh_repeaters,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return RateIntegrals.needed(parts)

    def __init__(self, parts: Parts) -> None:
        layout, integrals, detectors = parts.layout, parts[RateIntegrals], parts[Detectors]
        detection, energy, sources = parts[Detection], parts[EnergyTables], parts[Sources]
        super().__init__([], integrals, detection)
        self.first_row: dict[tuple[int, int], int] = {}
        tables, rows, z = [], 0, layout.grids.redshift.z
        fitted = [survey.fits_repeats(layout.model) for survey in layout.surveys]
        for k, (survey, sizes) in enumerate(zip(layout.surveys, detectors.telescopes, strict=True)):
            for count in _counts(survey.bursts.repeats).tolist() * fitted[k]:
                tables.append((k, integrals.work.counts.searchsorted(count), rows))
                self.first_row[k, count], rows = rows, rows + sizes["places"] * sizes["nodes"]
        pairs = zip(layout.surveys, detectors.beam_positions, strict=True)
        days = np.array([survey.field_time if in_beam else 1.0 for survey, in_beam in pairs], float)
        self.work = repeaters.Repetition(
            spectral=sources.work.spectral,
            tables=np.array(tables, repeaters.TABLE),
            telescopes=detectors.telescopes,
            others=np.flatnonzero(np.logical_not(fitted)),
            solid_angles=stacked(
                [p.solid_angles if p else np.ones(1) for p in detectors.beam_positions]
            ),
            ln_days=aligned(np.log(days[:, None] / (1 + z))),
            ln_frequency=aligned(sources.work.ln_frequency),
            ln_mu=integrals.work.ln_mu,
            by_mu=integrals.work.ln_g,
            scales=energy.work.scales,
            detectable=detection.work.detectable,
            ln_scale=detection.work.ln_scale,
            ln_g=layout.singles(rows, len(z)),
            sources_seen=layout.singles(2, detectors.tables, len(z)),
            ln_shares=layout.singles(2, detectors.tables, len(z)),
        )

    def cost(self) -> tuple[float, float]:
        return 70 * self.work.ln_g[0].size, 2 * self.work.ln_g[0].nbytes


def _own_lines(
    fixed: Floats, scale: Floats, resolution: int, exact: bool
) -> tuple[Floats, Integers, Floats]:
    """Rows of fixed DM and halo scale, the first that each burst needs, and its weights on ln R."""
    distinct, which = np.unique(np.column_stack([fixed, scale]), axis=0, return_inverse=True)
    step = _SIGHT_LINE_STEP / resolution
    first, weights = stencils(1 + (fixed - fixed.min()) / step)
    needed = np.unique(first[:, None] + np.arange(4))
    if exact or len(distinct) <= len(needed) or np.ptp(scale) > 0:
        return distinct, which.ravel(), np.ones((len(fixed), 1))
    lines = np.column_stack([fixed.min() + step * (needed - 1), np.full(len(needed), scale[0])])
    return lines, needed.searchsorted(first), weights


class SightLines(Stage):
    """The first sum in R: A(DM) p(DM_EG|z) dDM_EG, gathered by [threshold node, z] on each line.

    `typical` is each telescope's median line. A burst weighs those from `line_of` on.
    """

    label = "rate"
    kernels = (kernel.sum_over_dm,)

    def __init__(self, parts: Parts) -> None:
        layout, widths, dispersion = parts.layout, parts[Widths], parts[ExtragalacticDM]
        super().__init__(["dm_halo"], dispersion)
        self._layout, self._dispersion, self.work = layout, dispersion, None
        self.line_of, self.weights = (
            np.zeros(layout.detected, np.int64),
            np.zeros((layout.detected, 4)),
        )
        self.weights[:, 0], self.line_counts = 1, np.ones(layout.detected, np.int64)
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
                columns = layout.foregrounds.fixed, layout.foregrounds.halo_scale
                fixed, scale = (column[: layout.detected][here] for column in columns)
                # A burst's weights can serve either for lines or for thresholds.
                exact = bool((survey.bursts.threshold_ratio != 1).any())
                own, first, weights = _own_lines(fixed, scale, layout.model.resolution, exact)
                lines, self.line_counts[here] = np.vstack([lines, own]), weights.shape[1]
                self.line_of[here] += 1 + first
                self.weights[here, : weights.shape[1]] = weights
            groups.append(records(
                kernel.LINE, len(lines), fixed=lines[:, 0], halo_scale=lines[:, 1], telescope=k,
                all_until=thresholds.all_until, none_from=thresholds.none_from,
                bend=[bend] + [-1] * (len(lines) - 1), nodes=len(thresholds.shares),
            ))  # fmt: skip
            if survey.given_widths and survey.likelihood == "full":
                groups.append(self._width_limited_lines(k, groups[-1][:1], sum(map(len, groups))))
        self.lines = np.concatenate(groups)
        self.lines["first_row"] = np.cumsum(self.lines["nodes"]) - self.lines["nodes"]
        self._bends = np.array(bends, float).reshape(len(bends), len(halo))
        self._selection = stacked(
            [t.selection for t in widths.thresholds] or [np.zeros((2, 1))], 0, 1
        )
        rows, redshifts = int(self.lines["nodes"].sum()), layout.grids.redshift.count
        self.gathered = layout.singles(layout.populations, rows, redshifts)

    def _width_limited_lines(self, index: int, typical: np.ndarray, first: int) -> np.ndarray:
        """Lines, numbered from `first`, for bursts whose given width ends the search early.

        That can leave so little DM that R needs the burst's own sight line and error, as f has.
        """
        layout, known = self._layout, self._layout.foregrounds
        here, telescope = np.flatnonzero(layout.telescope_of == index), layout.telescopes[index]
        here = here[np.isfinite(layout.bursts.width[here])]
        top, usual = (
            highest_dm(each, layout.bursts.width[here], known.fixed[here])
            for each in (telescope, replace(telescope, max_width_method=0))
        )
        here, top = here[top < usual - 1], top[top < usual - 1]
        lines = np.repeat(typical, len(here))
        lines["fixed"], lines["halo_scale"] = known.fixed[here], known.halo_scale[here]
        lines["dm_ism"], lines["error"] = known.dm_ism[here], known.stated_error[here]
        lines["top"], lines["bend"] = top, -1
        self.line_of[here], self.line_counts[here] = first + np.arange(len(here)), 1
        self.weights[here] = 1, 0, 0, 0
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


class Rates(Stage):
    """ln R = ln integral dz S(z) integral dDM_EG p(DM_EG|z) A(DM) Y(z, DM), in Mpc^3 x n(E).

    `typical` is each telescope's R, and `normalisers` says which ones each burst takes.
    """

    label = "rate"
    kernels = (kernel.sum_over_redshift,)

    def __init__(self, parts: Parts) -> None:
        layout, lines, detectors = parts.layout, parts[SightLines], parts[Detectors]
        detection, sources, widths = parts[Detection], parts[Sources], parts[Widths]
        repetition = parts.get(Repetition)
        super().__init__([], *((lines, detection, repetition) if layout.surveys else ()))
        bursts, telescopes = layout.bursts, detection.work.telescopes
        self.normalisers = records(
            NORMALISER, layout.detected, weights=lines.weights, rates=lines.line_counts,
            ln_snr=np.nan_to_num(np.log(bursts.snr_ratio[: layout.detected])),
        )  # fmt: skip
        rates, thresholds, self.typical = list[tuple[int, ...]](), [np.zeros(0)], list[int]()
        placed, row_step = 0, layout.grids.energy.row_step
        for k, (survey, levels) in enumerate(zip(layout.surveys, detectors.levels, strict=True)):
            here = np.flatnonzero(layout.telescope_of[: layout.in_full] == k)
            ln_ratios, count = np.log(bursts.threshold_ratio[here]), len(levels.ln_ratios)
            tables = telescopes["first_table"][k] + telescopes["nodes"][k] * np.arange(count)
            self.typical.append(len(rates) + levels.nominal)
            first = len(rates) + (lines.line_of[here] - lines.typical[k]) * count
            if count > 1:
                level, self.normalisers["weights"][here] = stencils(levels.position(ln_ratios))
                self.normalisers["rates"][here], first = 4, first + level
            self.normalisers["rate"][here] = first
            own_lines = np.flatnonzero(lines.lines["telescope"] == k).tolist()
            rates += [(line, table, -1) for line in own_lines for table in tables]
            telescope, at = layout.telescopes[k], widths.thresholds[k]
            if not survey.given_widths or telescope.efficiency is not None:
                continue
            for burst, ln_ratio in zip(here, ln_ratios - levels.ln_ratios[0], strict=True):
                if np.isnan(bursts.width[burst]):
                    continue
                dm = np.minimum(at.node_dm, lines.lines["top"][lines.line_of[burst]] or math.inf)
                fluence = fluence_threshold(telescope, dm, bursts.width[burst])
                ln_fluence = np.log(fluence) - at.ln_lowest + ln_ratio
                rows = telescopes["first_row"][k] + ln_fluence / row_step
                thresholds.append(np.where(np.isfinite(rows), rows, -1))
                own, needed = self.normalisers[burst], lines.line_counts[burst]
                own["rate"], own["rates"], own["weights"] = len(rates), needed, lines.weights[burst]
                rates += [(lines.line_of[burst] + j, tables[0], placed) for j in range(needed)]
                placed += len(rows)

        detectable = repetition.work.sources_seen if repetition else detection.work.detectable
        redshifts = layout.grids.redshift.count
        self.work = kernel.RateSums(
            rates=np.array(rates, kernel.RATE),
            lines=lines.lines,
            thresholds=np.concatenate(thresholds),
            dz=layout.grids.redshift.dz,
            gathered=lines.gathered,
            detectable=detectable,
            above=detection.work.above,
            ln_scale=detection.work.ln_scale,
            ln_source=sources.work.ln_source,
            scratch=layout.zeros(2, redshifts),
            per_z=layout.singles(len(rates), detectable.shape[1], redshifts),
            ln_per_z=layout.singles(len(rates), redshifts),
            ln_rates=layout.zeros(len(rates)),
        )

    def cost(self) -> tuple[float, float]:
        work = self.work
        cells = work.lines["nodes"][work.rates["line"]].sum() * work.per_z.shape[2] * len(work.dz)
        return 2 * cells + 80 * work.per_z[0].size, 8 * cells
