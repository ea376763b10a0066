"""The stages for lists with a telescope: each burst's density given its redshift."""

import math
from typing import Any

import numpy as np
from scipy.special import expit

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.kernels.bursts import given_redshift as kernel
from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.radio import dm_masses, galactic_error, list_rows
from fastzdm.kernels.simd.lanes import LANES, aligned, aligned_zeros, padded
from fastzdm.likelihood.numerics.grids import RedshiftPoints, deposit_linearly, stencils
from fastzdm.likelihood.numerics.stage import Part, Parts, Stage, stacked
from fastzdm.likelihood.radio.bursts import BurstIntegrals
from fastzdm.likelihood.radio.dispersion import DMRows, ExtragalacticDM, ObservedDM
from fastzdm.likelihood.radio.factors import Factors
from fastzdm.likelihood.radio.rates import Repetition
from fastzdm.likelihood.radio.searches import Searches
from fastzdm.likelihood.radio.sources import Beams
from fastzdm.likelihood.radio.widths import (
    Widths,
)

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


class WrongHostRedshifts(Part):
    """The redshifts at which a listed burst may lie if its host is wrong: those of its own list.

    A list is divided by telescope, and a part with one burst would offer it no other redshift. So
    where any list has a telescope, each also borrows from all of them.
    """

    def __init__(self, parts: Parts) -> None:
        layout, points = parts.layout, parts[RedshiftPoints]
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

    label = "convolution"
    kernels = (list_rows.tabulate_list_rows,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return Searches.needed(parts)

    def __init__(self, parts: Parts) -> None:
        layout, searches, wrong_z = parts.layout, parts[Searches], parts[WrongHostRedshifts]
        source, plan, observed = parts[ExtragalacticDM], parts[DMRows], parts[ObservedDM]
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

    label = "bursts"
    kernels = (kernel.condition_on_redshifts,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        return Searches.needed(parts)

    def __init__(self, parts: Parts) -> None:
        layout, searches, points = parts.layout, parts[Searches], parts[RedshiftPoints]
        wrong_z, rows, tables = (
            parts[WrongHostRedshifts],
            parts[ListRows],
            parts[BurstIntegrals].every,
        )
        repetition = parts.get(Repetition)
        super().__init__(
            ["p_wrong"], rows, repetition, parts[Widths], parts[Beams], parts.get(Factors)
        )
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
        position, shares, steps = (wrong_z.position[matters], shares[:, matters], kernel.POOL_STEPS)
        pool = np.array(
            [deposit_linearly((position - 1) * steps, s, count * steps) for s in shares]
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

    def dm_ranks(self, at: np.ndarray) -> Floats:
        """Each burst's chance of a lower DM at its redshift, from the tables in slot 0."""
        work, lines = self.work, self.work.sight_lines.copy()
        lines["max_dm"], ln_found = lines["dm"], []
        for sight_lines in (lines, work.sight_lines):
            ln_found.append(aligned_zeros(1, len(lines), len(work.node_index)))
            asked = work._replace(sight_lines=sight_lines, ln_found=ln_found[-1])
            self.run(at, asked)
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
