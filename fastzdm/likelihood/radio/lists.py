"""Lists with a telescope: what each search could have found, and the density given z."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.survey import Telescope
from fastzdm.kernels import evaluation
from fastzdm.kernels.bursts import given_redshift as kernel
from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.bursts.tables import BurstIntegrals
from fastzdm.kernels.radio import dm_masses, galactic_error, list_rows
from fastzdm.kernels.radio.energy import ABOVE
from fastzdm.kernels.simd.lanes import LANES, aligned, aligned_zeros, padded
from fastzdm.likelihood.numerics.grids import RedshiftPoints, deposit_linearly, stencils
from fastzdm.likelihood.numerics.stage import Layout, Stage, records, stacked
from fastzdm.likelihood.radio.detection import Detectors, thresholds_by_width
from fastzdm.likelihood.radio.dispersion import DMRows, ExtragalacticDM, ObservedDM
from fastzdm.likelihood.radio.rates import Repetition
from fastzdm.likelihood.radio.sources import FluenceGrids
from fastzdm.likelihood.radio.widths import (
    ThresholdLevels,
    Widths,
    ln_tabulated_threshold,
    smearing_scale,
)
from fastzdm.physics.radio.detection import acceptance, fluence_threshold, highest_dm

# Masks and efficiency curves have steps, which the rule over DM must meet more closely.
_STEP_ON_A_CURVE = 0.5
_NODE_STEP = 0.2

# ln p(D|z) below which the saddle point takes over. It only imitates a user's own shape.
_TRUSTED, _TRUSTED_OWN_SHAPE = -16.0, -45.0
_MOST_FILTERS = 4096
# The rule over DM: its first node, and the steps in which it crowds e-fold toward the top.
_FIRST_STEP, _CROWDING = -15, 1.2
_NEGLIGIBLE_WEIGHT = 1e-12
# What a list borrows of all the lists' redshifts counts for this many of its own.
_BORROWED = 5
_AS_IN_ROWS = "macquart", "centres", "plans", "shapes"
_AS_IN_INTEGRALS = (
    "row_step", "bursts", "width_nodes", "scales", "ln_energy", "widths", "ln_factors", "ln_source",
    "ln_factor",
)  # fmt: skip


class ThresholdNodes:
    """Between them ln Y is smooth. `position` is that of each whole total DM, to beyond `top`."""

    def __init__(self, telescope: Telescope, top: float, resolution: int) -> None:
        self._telescope, step = telescope, _NODE_STEP / resolution
        whole = np.arange(math.ceil(top) + 2.0)
        if telescope.efficiency is not None:
            along = ln_tabulated_threshold(telescope, whole)
        else:
            scale, method = smearing_scale(telescope), telescope.max_width_method
            step /= 8 if telescope.max_width and method == 4 else 1
            # Where smearing alone reaches a hard limit on the width, the last bursts soon vanish.
            edge = math.inf
            if telescope.max_width and method == 3:
                edge = highest_dm(replace(telescope, acceptance=None), np.zeros(1), whole[-1:])[0]

            def stretch(dm: Floats) -> Floats:
                return np.log1p(dm / scale) - np.log1p(-dm / edge) / 3

            along = stretch(np.minimum(whole, edge - 0.25))
        self.position = 1 + (along - along.min()) / step
        self._nodes = along.min() + step * (np.arange(max(int(self.position.max()) + 3, 4)) - 1)
        if telescope.efficiency is None:
            low, high = (np.full(len(self), end) for end in (-scale, min(edge, 3 * (top + scale))))
            for _ in range(50):
                self.dm = (low + high) / 2
                short = stretch(self.dm) < self._nodes
                low, high = np.where(short, self.dm, low), np.where(short, high, self.dm)

    def __len__(self) -> int:
        return len(self._nodes)

    def ln_thresholds(self, width: Floats) -> Floats:
        """By [width, node]. A hard limit on the width is the search's top, and no threshold."""
        telescope = self._telescope
        if telescope.efficiency is not None:
            return np.tile(self._nodes, (len(width), 1))
        if telescope.max_width_method in (1, 3):
            telescope = replace(telescope, max_width=None)
        return np.log(fluence_threshold(telescope, self.dm, width[:, None]))

    def among(self, others: Floats) -> Floats:
        """The nodes' positions among others, which are given like `position`."""
        order = self.position.argsort()
        return np.interp(np.arange(len(self)), self.position[order], others[order])


class Searches:
    """`listed` and `tops`, the highest total DMs, have an entry for each burst of those lists."""

    def __init__(
        self, layout: Layout, detectors: Detectors, widths: Widths, fluences: FluenceGrids
    ) -> None:
        """`detectors` must have asked for their rows."""
        self._layout, self._detectors, self._widths = layout, detectors, widths
        self.burst = np.arange(layout.in_full, layout.detected)
        telescopes, search = np.unique(layout.telescope_of[self.burst], return_inverse=True)
        self.surveys = [layout.run.surveys.index(layout.surveys[k]) for k in telescopes]
        self.listed = records(kernel.LISTED, len(self.burst), burst=self.burst, search=search)
        self.tops, self.fluence_rows = np.zeros(len(self.burst)), np.zeros(0)
        self.width_sums = np.zeros(0, kernel.WIDTH_SUM)
        self.width_terms = np.zeros(0, kernel.WIDTH_TERM)
        self.searches = np.zeros(len(telescopes), kernel.SEARCH)
        curves, positions, share_rows = [], [], []
        for k, index in enumerate(telescopes.tolist()):
            telescope, here = layout.telescopes[index], np.flatnonzero(search == k)
            nodes = self._describe(index, here, fluences)
            curves.append(_falling_acceptance(telescope, float(self.tops[here].max())))
            positions.append(nodes.position)
            of_rate = widths.thresholds[index].position(np.arange(len(nodes.position), dtype=float))
            share_rows.append(detectors.telescopes["first_table"][index] + nodes.among(of_rate))
            plain = telescope.efficiency is None and (curves[-1][1] == 1).all()
            step = (1 if plain else _STEP_ON_A_CURVE) / layout.model.resolution
            repeats = layout.surveys[index].fits_repeats(layout.model)
            self.searches[k] = step, len(nodes), repeats, curves[-1].shape[1]
        self.acceptance = stacked(curves, 0, 1)
        self.positions, self.share_rows = stacked(positions), stacked(share_rows)

    def _describe(self, index: int, here: Integers, fluences: FluenceGrids) -> ThresholdNodes:
        layout, listed = self._layout, self.listed
        survey, telescope = layout.surveys[index], layout.telescopes[index]
        bursts, fixed = (
            layout.bursts.take(self.burst[here]),
            layout.foregrounds.fixed[self.burst[here]],
        )
        given = survey.given_widths & np.isfinite(bursts.width)
        summed = ~given & (telescope.efficiency is None)
        width, ln_ratio = np.where(given, bursts.width, 0), np.log(bursts.threshold_ratio)
        top = np.minimum(highest_dm(telescope, width, fixed), bursts.max_dm)
        self.tops[here] = top = np.maximum(top, bursts.dm)
        nodes = ThresholdNodes(telescope, float(top.max()), layout.model.resolution)

        ln_fluence = nodes.ln_thresholds(width) + ln_ratio[:, None]
        row_step = layout.grids.energy.row_step
        levels, needed = ThresholdLevels(ln_ratio[summed], row_step), [ln_fluence.ravel()]
        if summed.any():
            by_width, share = thresholds_by_width(telescope, nodes.dm, self._widths.nodes[index])
            # No sum may be empty.
            none = ~(share > 0).any(axis=1)
            by_width[none, 0], share[none, 0] = nodes.ln_thresholds(np.zeros(1))[0, none], 1e-3
            by_width = by_width[:, None, :] + levels.ln_ratios[:, None]
            share = np.broadcast_to(share[:, None, :], by_width.shape)
            needed.append(by_width[share > 0])
        beam, every = self._detectors.beams[index], np.concatenate(needed)
        origin = fluences.spanning(
            index, ABOVE, beam.positive, beam.start, every.min(), every.max()
        )
        rows = origin + ln_fluence / row_step
        own_node = nodes.position[bursts.dm.astype(int)].astype(int)
        listed["own_row"][here] = rows[np.arange(len(here)), own_node]
        if summed.any():
            first = self._add_width_sums(index, origin + by_width / row_step, share)
            at_node = first + len(levels.ln_ratios) * np.arange(len(nodes))
            rows[summed] = at_node + levels.position(ln_ratio[summed])[:, None]
        listed["rows"][here] = len(self.fluence_rows) + len(nodes) * np.arange(len(here))
        self.fluence_rows = np.append(self.fluence_rows, rows)

        low_dm = np.minimum(fixed + 100, bursts.dm)
        high, low = (fluence_threshold(telescope, dm, width) for dm in (low_dm, 0))
        rising = (low < high) & (high < math.inf)
        listed["rise"][here[rising]] = np.log(high[rising] / low[rising]) / low_dm[rising]
        unmeasured = np.isnan(bursts.snr_ratio) & np.isnan(bursts.beam)
        listed["marginal"][here] = unmeasured & (~summed | np.isnan(bursts.width))
        listed["summed"][here], listed["doubtful"][here] = summed, bursts.p_association < 1
        return nodes

    def _add_width_sums(self, index: int, rows: Floats, share: Floats) -> int:
        """From tables by [threshold node, level, width node]. Returns the first sum's row."""
        first, counts = len(self.width_sums), (share > 0).sum(axis=2).ravel()
        starts = len(self.width_terms) + np.cumsum(counts) - counts
        sums = records(kernel.WIDTH_SUM, len(counts), widths=counts, first=starts)
        row, weights = stencils(rows[share > 0])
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


class WrongHostRedshifts:
    """The redshifts at which a listed burst may lie if its host is wrong: those of its own list.

    A list is divided by telescope, and a part with one burst would offer it no other redshift. So
    where any list has a telescope, each also borrows from all of them.
    """

    def __init__(self, layout: Layout, points: RedshiftPoints) -> None:
        listed = np.array(
            [s.telescope is None or s.likelihood != "full" for s in layout.run.surveys]
        )
        self._sizes = np.bincount(layout.survey_of, minlength=len(listed)) * listed
        self._borrowed = _BORROWED * (layout.in_full < layout.detected)
        owner, survey = points.owner, layout.survey_of[points.burst[points.owner]]
        given = listed[survey]
        self.weights = np.maximum(points.weight, 1e-300)
        """Of the points. Given its redshift, a burst's term is an average over that one's error."""
        self.weights[given] /= np.bincount(owner, self.weights)[owner[given]]
        self._usable = given & (points.position >= 0)
        self.position, self._survey = points.position[self._usable], survey[self._usable]

    def share(self, survey: Integers | int, own: Flags | bool = True) -> Floats:
        """Of one burst's redshift, if it is or is not one of this survey's own."""
        borrowed = self._borrowed / max(self._sizes.sum(), 1)
        return np.asarray((own + borrowed) / np.maximum(self._sizes[survey] + self._borrowed, 1))

    def shares(self, survey: int) -> Floats:
        """Of each `position`."""
        return self.weights[self._usable] * self.share(survey, self._survey == survey)


def _blocks(position: Floats, count: int) -> tuple[int, int]:
    """The stretch of blocks that interpolation at these positions reads."""
    low, high = int(position.min(initial=count)) - 2, int(position.max(initial=0)) + 3
    return max(min(low, high), 0) // LANES, min(high, count - 1) // LANES + 1


class ListRows(Stage):
    """ln p(D|z) at every D, for lists with a telescope, with no floor on its low side.

    It is per pc cm^-3, by [block of z, row of D, z in the block].
    """

    bit, label = evaluation.LIST_ROWS, "convolution"
    kernels = (list_rows.tabulate_list_rows,)

    def __init__(
        self, layout: Layout, searches: Searches, wrong_z: WrongHostRedshifts,
        source: ExtragalacticDM, plan: DMRows, observed: ObservedDM,
    ) -> None:  # fmt: skip
        super().__init__(["dm_halo"], source)
        self._layout, self._source, self._observed, self.work = layout, source, observed, None
        self.sight_lines = plan.bursts[searches.burst]
        self.sight_lines["max_dm"] = searches.tops - self.sight_lines["fixed"]
        self.blocks = _blocks(wrong_z.position, layout.grids.redshift.count)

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
    """ln(f(z) / R'(z)) of each listed burst, at its own redshift and averaged over wrong hosts'.

    R' is f integrated over all that the telescope could have found along that sight line.
    """

    bit, label = evaluation.GIVEN_REDSHIFTS, "bursts"
    kernels = (kernel.condition_on_redshifts,)

    def __init__(
        self, layout: Layout, searches: Searches, points: RedshiftPoints,
        wrong_z: WrongHostRedshifts, rows: ListRows, tables: BurstIntegrals,
        repetition: Repetition | None, *upstream: Stage | None,
    ) -> None:  # fmt: skip
        """`tables` has every burst that a telescope found."""
        super().__init__(["p_wrong"], rows, repetition, *upstream)
        self._rows, count, listed = rows, layout.grids.redshift.count, searches.listed
        for name in ("first_point", "stop_point"):
            listed[name] = tables.bursts[name][searches.burst]
        for burst in listed:
            own = slice(burst["first_point"], burst["stop_point"])
            position = np.maximum(points.position[own], 1)
            burst["first_block"], burst["stop_block"] = _blocks(position, count)
            burst["farthest"] = _farthest(position, wrong_z.weights[own])

        shares = np.array([wrong_z.shares(survey) for survey in searches.surveys])
        matters = shares.max(axis=0) > _NEGLIGIBLE_WEIGHT
        position, shares, parts = (wrong_z.position[matters], shares[:, matters], kernel.POOL_STEPS)
        pool = np.array(
            [deposit_linearly((position - 1) * parts, s, count * parts) for s in shares]
        )
        ln_pool = np.log(pool, out=np.full(pool.shape, NOTHING), where=pool > 0)
        along = (
            np.arange(_FIRST_STEP, kernel.MOST_STEPS / searches.searches["step"].min()) / _CROWDING
        )
        averaged = tables.points.copy()
        averaged["weight"] = wrong_z.weights
        unprepared: dict[str, Any] = dict.fromkeys((*_AS_IN_ROWS, "ln_dm", "own_dm"))
        pooled = _blocks(position, count)
        self.work = kernel.GivenRedshifts(
            first_block=rows.blocks[0],
            stop_block=rows.blocks[1],
            first_pooled=pooled[0],
            stop_pooled=pooled[1],
            farthest_pooled=_farthest(position, shares.max(axis=0)),
            listed=listed,
            sight_lines=rows.sight_lines,
            searches=searches.searches,
            acceptance=searches.acceptance,
            positions=searches.positions,
            share_rows=searches.share_rows,
            fluence_rows=searches.fluence_rows,
            width_sums=searches.width_sums,
            width_terms=searches.width_terms,
            rule=np.array([_CROWDING * np.logaddexp(0, along), expit(along)]),
            ln_pool=aligned(ln_pool.reshape(len(pool), count, -1).transpose(0, 2, 1)),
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
