"""The stages for ln p(D|z) at the bursts' DMs."""

import math

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.kernels import evaluation
from fastzdm.kernels.radio import dm_rows, galactic_error
from fastzdm.kernels.simd.lanes import LANES, padded
from fastzdm.likelihood.numerics.layout import Layout, records, stacked
from fastzdm.likelihood.numerics.stage import Stage
from fastzdm.likelihood.radio.dispersion import ExtragalacticDM, search_limits


class DMRows(Stage):
    bit, label = evaluation.DM_ROWS, "convolution"
    kernels = (dm_rows.plan_rows,)

    def __init__(self, layout: Layout, source: ExtragalacticDM) -> None:
        self._layout, self._source, self._made_for = layout, source, (0, False)
        grid = [name for name in ("log_F", "cosmic_dm_slope") if name in source.parameters]
        super().__init__(["dm_halo", "sigma_halo", "sigma_ism", *grid])
        bursts, known = layout.bursts, layout.foregrounds
        self.bursts = records(
            dm_rows.SIGHT_LINE, len(bursts), dm=bursts.dm - known.fixed,
            max_dm=search_limits(layout) - known.fixed, fixed=known.fixed,
            halo_scale=known.halo_scale, dm_ism=known.dm_ism, error=known.stated_error,
            population=layout.population,
        )  # fmt: skip
        self.readings = layout.zeros(len(bursts), dtype=dm_rows.READING)

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        grids, ism_errors = self._source.grids, self._made_for[1] or points["sigma_ism"].any()
        if self._made_for == (len(grids), ism_errors):
            return
        layout, bursts = self._layout, self.bursts
        centres = stacked([grid.centres for grid in grids])
        own = len(bursts) if ism_errors or bursts["error"].any() else 0
        shared = min(4 * len(bursts), layout.populations * centres.shape[1])
        # An odd number, or a burst's blocks could all compete for one set of the cache.
        rows = (shared + 4 * own + int((bursts["max_dm"] < math.inf).sum()) + 3) | 1
        self.work = dm_rows.RowPlan(
            first_kept=galactic_error.GROUP * layout.threads,
            bursts=bursts,
            centres=centres,
            centre_counts=np.array([len(grid.centres) for grid in grids]),
            row_of=layout.zeros(layout.populations, centres.shape[1], dtype=np.int64),
            rows=layout.zeros(rows, dtype=galactic_error.ROW),
            row_counts=layout.zeros(dtype=np.int64),
            readings=self.readings,
        )
        self._made_for = len(grids), bool(ism_errors)

    def cost(self) -> tuple[float, float]:
        return 60 * len(self.bursts), self.bursts.nbytes + self.readings[0].nbytes


class ObservedDM(Stage):
    bit, label = evaluation.BLUR, "convolution"
    kernels = galactic_error.blur, galactic_error.blur_in_parallel

    def __init__(self, layout: Layout, source: ExtragalacticDM, plan: DMRows) -> None:
        super().__init__([], source, plan)
        self._layout, self._source, self._plan, self.work = layout, source, plan, None

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        layout, plan, grids = self._layout, self._plan.work, self._source.grids
        if self.work is not None and self.work.rows is plan.rows:
            return
        nodes = stacked([np.array([g.nodes, g.quadrature], np.float32) for g in grids], LANES, 1)
        filters = plan.first_kept + plan.row_of[0].size
        self.work = galactic_error.Blur(
            first_block=0,
            stop_block=layout.grids.redshift.blocks,
            nodes=nodes,
            node_counts=np.array([len(grid.nodes) for grid in grids]),
            density=self._source.work.density,
            lowest=self._source.work.lowest,
            rows=plan.rows,
            row_counts=plan.row_counts,
            filters=layout.zeros(filters, dtype=galactic_error.FILTER),
            weights=layout.singles(filters, padded(nodes.shape[2] + LANES)),
            ln_density=layout.singles(layout.grids.redshift.blocks, plan.rows.shape[1], LANES),
        )

    def cost(self) -> tuple[float, float]:
        work = self.work
        rows, redshifts = work.rows[0, : work.row_counts[0]], work.ln_density.shape[1] * LANES
        low, high = (rows["centre"] + reach * rows["sigma"] for reach in (-8, 11))
        nodes = self._source.grids[0].nodes
        taps = (nodes.searchsorted(high) - nodes.searchsorted(low)).sum()
        return redshifts * (2 * taps + 15 * len(rows)), 4 * redshifts * (len(rows) + len(nodes))
