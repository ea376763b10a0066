"""The stages for lists that have a telescope, and the redshifts of any list's wrong hosts."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.telescope import Telescope
from fastzdm.kernels import evaluation
from fastzdm.kernels.bursts import given_redshift as kernel
from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.bursts.tables import BurstIntegrals
from fastzdm.kernels.radio import dm_masses, galactic_error, list_rows
from fastzdm.kernels.radio.energy import ABOVE
from fastzdm.kernels.simd.lanes import LANES, aligned, aligned_zeros, padded
from fastzdm.likelihood.numerics.layout import Layout, records, stacked
from fastzdm.likelihood.numerics.quadrature import deposit_linearly, stencils
from fastzdm.likelihood.numerics.stage import Stage
from fastzdm.likelihood.radio.detection import Detectors
from fastzdm.likelihood.radio.dispersion import ExtragalacticDM
from fastzdm.likelihood.radio.fluence_rows import thresholds_by_width
from fastzdm.likelihood.radio.ladders import Ladders
from fastzdm.likelihood.radio.observed_dm import DMRows, ObservedDM
from fastzdm.likelihood.radio.redshift_points import RedshiftPoints
from fastzdm.likelihood.radio.repetition import Repetition
from fastzdm.likelihood.radio.thresholds import Levels
from fastzdm.likelihood.radio.widths import Widths
from fastzdm.physics.radio.detection import acceptance, highest_dm

# ln p(D|z) below which the saddle point takes over. It only imitates a user's own shape.
_TRUSTED, _TRUSTED_OWN_SHAPE = -16.0, -45.0
_MOST_FILTERS = 4096
# The rule over DM: its first node, the steps in which it crowds e-fold, and its most nodes.
_FIRST_STEP, _CROWDING, _MOST_STEPS = -15, 1.2, 3000
# Masks and efficiency curves have steps, which that rule must meet more closely.
_STEP_ON_A_CURVE = 0.5
_NEGLIGIBLE_WEIGHT = 1e-12
_AS_IN_ROWS = "macquart", "centres", "plans", "shapes"
_AS_IN_INTEGRALS = (
    "row_step", "bursts", "width_nodes", "scales", "ln_energy", "widths", "ln_factors", "ln_source",
    "ln_factor",
)  # fmt: skip


class Pools:
    """A wrong host's redshift is like those of its pool. `of_survey` is -1 for a full survey.

    A list is divided by telescope, and a small part alone would offer a wrong host no other
    redshift. So once any list has a telescope, all of them share one pool.
    """

    def __init__(self, layout: Layout, points: RedshiftPoints) -> None:
        listed = [s.telescope is None or s.likelihood != "full" for s in layout.run.surveys]
        shared = layout.in_full < layout.detected
        self.of_survey = np.where(listed, 0 if shared else np.arange(len(listed)), -1)
        pool = self.of_survey[layout.survey_of]
        self.sizes = np.bincount(pool[pool >= 0], minlength=len(listed))
        self._pool = pool[points.burst[points.owner]]
        self._position, owner = points.position, points.owner
        self.weights = np.maximum(points.weight, 1e-300)
        """Of the points. Given its redshift, a burst's term is an average over that one's error."""
        self.weights[self._pool >= 0] /= np.bincount(owner, self.weights)[owner[self._pool >= 0]]

    def redshifts(self, pool: int) -> tuple[Floats, Floats]:
        """Positions on the grid, and their shares."""
        own = (self._pool == pool) & (self._position >= 0)
        return self._position[own], self.weights[own] / max(self.sizes[pool], 1)


class Searches:
    """What each listed burst's telescope could have found in its place, as the kernel takes it.

    `listed` and `tops`, the highest total DMs, have an entry for each burst of those lists.
    """

    def __init__(
        self, layout: Layout, detectors: Detectors, widths: Widths, ladders: Ladders
    ) -> None:
        self._layout, self._detectors, self._widths = layout, detectors, widths
        self.burst = np.arange(layout.in_full, layout.detected)
        self.listed = records(kernel.LISTED, len(self.burst), burst=self.burst)
        self.tops = np.zeros(len(self.burst))
        self.fluence_rows = np.zeros(0)
        self.width_sums = np.zeros(0, kernel.WIDTH_SUM)
        self.width_terms = np.zeros(0, kernel.WIDTH_TERM)
        telescopes, search = np.unique(layout.telescope_of[self.burst], return_inverse=True)
        self.listed["search"] = search
        self.searches = records(kernel.SEARCH, len(telescopes), telescope=telescopes)
        curves = [
            self._describe(described, np.flatnonzero(search == k), ladders)
            for k, described in enumerate(self.searches)
        ]
        self.acceptance = stacked(curves, 0, 1)

    def _describe(self, search: np.void, here: Integers, ladders: Ladders) -> Floats:
        """Returns the search's acceptance."""
        layout, index = self._layout, int(search["telescope"])
        survey, telescope = layout.surveys[index], layout.telescopes[index]
        bursts, thresholds = layout.bursts.take(self.burst[here]), self._widths.thresholds[index]
        given = survey.given_widths & np.isfinite(bursts.width)
        summed = ~given & (telescope.efficiency is None)
        width, ln_ratio = np.where(given, bursts.width, 0), np.log(bursts.threshold_ratio)
        beyond = layout.foregrounds.fixed[self.burst[here]]
        top = np.minimum(highest_dm(telescope, width, beyond), bursts.max_dm)
        self.tops[here] = top = np.maximum(top, bursts.dm)
        nodes = int(thresholds.position(np.arange(top.max() + 2)).max()) + 3
        nodes = min(max(nodes, 4), len(thresholds.shares))

        # A hard limit on the width is the search's top, and no threshold.
        hard = telescope.max_width_method in (1, 3)
        unlimited = replace(telescope, max_width=None) if hard else telescope
        ln_fluence = thresholds.at_nodes(unlimited, width[:, None])[:, :nodes] + ln_ratio[:, None]
        row_step = layout.grids.energy.row_step
        levels, needed = Levels(ln_ratio[summed], row_step), [ln_fluence.ravel()]
        if summed.any():
            by_width, share = thresholds_by_width(
                telescope, thresholds.node_dm[:nodes], self._widths.nodes[index]
            )
            by_width = by_width[:, None, :] + levels.ln_ratios[:, None]
            share = np.broadcast_to(share[:, None, :], by_width.shape)
            needed.append(by_width[share > 0])
        beam, every = self._detectors.beams[index], np.concatenate(needed)
        origin = ladders.spanning(index, ABOVE, beam.positive, beam.start, every.min(), every.max())
        rows = origin + ln_fluence / row_step
        self.listed["own_row"][here] = rows[
            np.arange(len(here)), np.minimum(thresholds.position(bursts.dm).astype(int), nodes - 1)
        ]
        if summed.any():
            first = self._add_width_sums(index, origin + by_width / row_step, share)
            at_node = first + len(levels.ln_ratios) * np.arange(nodes)
            rows[summed] = at_node + levels.position(ln_ratio[summed])[:, None]

        unmeasured = np.isnan(bursts.snr_ratio) & np.isnan(bursts.beam)
        self.listed["marginal"][here] = unmeasured & (~summed | np.isnan(bursts.width))
        self.listed["summed"][here], self.listed["doubtful"][here] = (
            summed,
            bursts.p_association < 1,
        )
        self.listed["rows"][here] = len(self.fluence_rows) + nodes * np.arange(len(here))
        self.fluence_rows = np.append(self.fluence_rows, rows)

        curve = _falling_acceptance(telescope, float(top.max()))
        plain = telescope.efficiency is None and (curve[1] == 1).all()
        search["step"] = (1 if plain else _STEP_ON_A_CURVE) / layout.model.resolution
        search["nodes"], search["kinks"] = nodes, curve.shape[1]
        return curve

    def _add_width_sums(self, index: int, rows: Floats, share: Floats) -> int:
        """From tables by [threshold node, level, width node]. Returns the first sum's row."""
        first, counts = len(self.width_sums), (share > 0).sum(axis=2).ravel()
        row, weights = stencils(rows[share > 0])
        sums = records(
            kernel.WIDTH_SUM, len(counts), widths=counts,
            first=len(self.width_terms) + np.cumsum(counts) - counts,
            before=first + np.maximum(np.arange(len(counts)) - share.shape[1], 0),
        )  # fmt: skip
        terms = records(
            kernel.WIDTH_TERM, len(row), row=row, weights=weights,
            ln_share=np.log(share[share > 0]),
            width=self._widths.first_node[index] + np.nonzero(share > 0)[2],
        )  # fmt: skip
        self.width_sums = np.append(self.width_sums, sums)
        self.width_terms = np.append(self.width_terms, terms)
        return 1 + first


def _falling_acceptance(telescope: Telescope, top: float) -> Floats:
    """Rows of the total DMs at which A bends, from `top` to zero; A; and its integral."""
    kinks = telescope.acceptance.dm if telescope.acceptance else np.zeros(0)
    dm = np.unique(np.clip(np.concatenate([[0, top], kinks, kinks[:1] - 1e-6]), 0, top))[::-1]
    accepted = acceptance(telescope, dm)
    pieces = -np.diff(dm) * (accepted[1:] + accepted[:-1]) / 2
    return np.array([dm, accepted, np.append(0, np.cumsum(pieces))])


def _blocks(position: Floats, count: int) -> tuple[int, int]:
    """The stretch of blocks that interpolation at these positions reads."""
    low, high = int(position.min(initial=count)) - 2, int(position.max(initial=0)) + 3
    return max(min(low, high), 0) // LANES, min(high, count - 1) // LANES + 1


class ListRows(Stage):
    bit, label = evaluation.LIST_ROWS, "convolution"
    kernels = (list_rows.tabulate_list_rows,)

    def __init__(
        self, layout: Layout, searches: Searches, pools: Pools, source: ExtragalacticDM,
        plan: DMRows, observed: ObservedDM,
    ) -> None:  # fmt: skip
        super().__init__(["dm_halo"], source)
        self._layout, self._source, self._observed, self.work = layout, source, observed, None
        self.sight_lines = plan.bursts[searches.burst]
        self.sight_lines["max_dm"] = searches.tops - self.sight_lines["fixed"]
        self.blocks = _blocks(pools.redshifts(0)[0], layout.grids.redshift.count)

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        layout, source, blur = self._layout, self._source.work, self._observed.work
        if self.work is not None and self.work.density is source.density:
            return
        grids = self._source.grids
        centres = stacked([grid.list_centres for grid in grids])
        kept = list_rows.MOST_ERRORS * centres.shape[1]
        rows, filters = layout.populations * kept, galactic_error.GROUP + min(kept, _MOST_FILTERS)
        self.work = list_rows.ListRows(
            macquart=source.cosmic == dm_masses.MACQUART,
            finest_step=source.finest_step,
            trusted=_TRUSTED_OWN_SHAPE if source.cosmic == dm_masses.TABULATED else _TRUSTED,
            resolution=layout.model.resolution,
            first_block=self.blocks[0],
            stop_block=self.blocks[1],
            bursts=self.sight_lines,
            centres=centres,
            centre_counts=np.array([len(grid.list_centres) for grid in grids]),
            shapes=source.shapes,
            nodes=blur.nodes,
            node_counts=blur.node_counts,
            density=source.density,
            lowest=source.lowest,
            rows=layout.zeros(rows, dtype=galactic_error.ROW),
            row_counts=layout.zeros(dtype=np.int64),
            filters=layout.zeros(filters, dtype=galactic_error.FILTER),
            weights=layout.singles(filters, blur.weights.shape[2]),
            saddles=layout.singles(list_rows.SADDLE_TABLES, list_rows.SLOPES, LANES),
            plans=layout.zeros(dtype=list_rows.PLAN),
            ln_density=layout.singles(layout.grids.redshift.blocks, rows | 1, LANES),
        )

    def cost(self) -> tuple[float, float]:
        cells = self.work.row_counts[0] * (self.blocks[1] - self.blocks[0]) * LANES
        return 150 * cells, 12 * cells


class GivenRedshifts(Stage):
    bit, label = evaluation.GIVEN_REDSHIFTS, "bursts"
    kernels = (kernel.condition_on_redshifts,)

    def __init__(
        self, layout: Layout, searches: Searches, points: RedshiftPoints, pools: Pools,
        rows: ListRows, tables: BurstIntegrals, *upstream: Stage | None, detectors: Detectors,
        widths: Widths, repetition: Repetition | None,
    ) -> None:  # fmt: skip
        """`tables` has every burst that a telescope found."""
        super().__init__(["p_wrong"], rows, widths, repetition, *upstream)
        self._rows, count, listed = rows, layout.grids.redshift.count, searches.listed
        for name in ("first_point", "stop_point"):
            listed[name] = tables.bursts[name][searches.burst]
        for burst in listed:
            own = slice(burst["first_point"], burst["stop_point"])
            position = np.maximum(points.position[own], 1)
            burst["first_block"], burst["stop_block"] = _blocks(position, count)
            burst["farthest"] = _farthest(position, pools.weights[own])
        for search in searches.searches:
            repeats = layout.surveys[search["telescope"]].fits_repeats(layout.model)
            first = detectors.telescopes["first_table"][search["telescope"]]
            search["first_share"] = first if repeats else -1

        position, share = pools.redshifts(0)
        position, share = position[share > _NEGLIGIBLE_WEIGHT], share[share > _NEGLIGIBLE_WEIGHT]
        pool = deposit_linearly(
            (position - 1) * kernel.POOL_STEPS, share, count * kernel.POOL_STEPS
        )
        ln_pool = np.log(pool, out=np.full(len(pool), NOTHING), where=pool > 0)
        along = np.arange(_FIRST_STEP, _MOST_STEPS * layout.model.resolution) / _CROWDING
        averaged = tables.points.copy()
        averaged["weight"] = pools.weights
        unprepared: dict[str, Any] = dict.fromkeys((*_AS_IN_ROWS, "ln_dm", "own_dm"))
        pooled = _blocks(position, count)
        self.work = kernel.GivenRedshifts(
            first_block=rows.blocks[0],
            stop_block=rows.blocks[1],
            first_pooled=pooled[0],
            stop_pooled=pooled[1],
            farthest_pooled=_farthest(position, share),
            listed=listed,
            sight_lines=rows.sight_lines,
            searches=searches.searches,
            acceptance=searches.acceptance,
            by_total_dm=stacked([t.selection for t in widths.thresholds], 0, 1),
            fluence_rows=searches.fluence_rows,
            width_sums=searches.width_sums,
            width_terms=searches.width_terms,
            rule=np.array([_CROWDING * np.logaddexp(0, along), expit(along)]),
            ln_pool=aligned(ln_pool.reshape(count, -1).T),
            node_index=tables.nodes[0],
            points=averaged,
            ln_shares=repetition.work.ln_shares if repetition else layout.singles(0, 0, 0),
            **{name: getattr(tables, name) for name in _AS_IN_INTEGRALS},
            **unprepared,
            ln_summed=layout.singles(len(searches.width_sums) + 4, count),
            dm_nodes=layout.zeros(len(along) + 1, dtype=kernel.DM_NODE),
            own_seen=layout.singles(searches.searches["nodes"].max(), LANES),
            terms=layout.singles(len(along), LANES),
            scratch=layout.singles(kernel.SCRATCH_ROWS, padded(count + 3)),
            ln_at_points=layout.zeros(len(averaged)),
            ln_found=layout.singles(0, count),
            given=layout.zeros(len(listed), dtype=kernel.GIVEN),
        )  # fmt: skip
        self._layout = layout

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        rows = self._rows.work
        if self.work.ln_dm is not rows.ln_density:
            self.work = self.work._replace(
                **{name: getattr(rows, name) for name in _AS_IN_ROWS},
                ln_dm=rows.ln_density, own_dm=self._layout.singles(rows.centres.shape[1], LANES),
            )  # fmt: skip

    def dm_ranks(self, point: np.void) -> Floats:
        """Each burst's chance of a lower DM at its redshift, from the tables in slot 0."""
        work, lines = self.work, self.work.sight_lines.copy()
        lines["max_dm"], ln_found = lines["dm"], []
        for sight_lines in (lines, work.sight_lines):
            ln_found.append(aligned_zeros(1, len(lines), len(work.node_index)))
            asked = work._replace(sight_lines=sight_lines, ln_found=ln_found[-1])
            kernel.condition_on_redshifts(asked, point, 0)
        ranks = np.empty(len(lines))
        for k, ln_share in enumerate(ln_found[0][0] - ln_found[1][0]):
            points = work.points[work.listed["first_point"][k] : work.listed["stop_point"][k]]
            first, weights = stencils(np.clip(points["position"], 1, len(ln_share) - 2 - 1e-9))
            at_points = (ln_share[first[:, None] + np.arange(4)] * weights).sum(axis=1)
            ranks[k] = points["weight"] @ np.exp(np.minimum(at_points, 0))
        return ranks

    def cost(self) -> tuple[float, float]:
        work = self.work
        cells = (work.stop_block - work.first_block) * LANES
        nodes = int((work.dm_nodes[0]["weight"] > 0).sum())
        operations = 45 * len(work.width_terms) + 50 * nodes * len(work.listed)
        return cells * operations, 16 * cells * work.plans[0]["rows"] * len(work.listed)


def _farthest(position: Floats, weight: Floats) -> int:
    """The node above all of these redshifts that have much weight."""
    return math.ceil(position[weight >= 1e-3 * weight.max(initial=0)].max(initial=1))
