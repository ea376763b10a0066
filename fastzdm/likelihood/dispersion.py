"""Stages for p(DM_EG|z), and for ln p(D|z) at the bursts' DMs."""

import math
from collections.abc import Mapping

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.io.cache import cached
from fastzdm.kernels.convolution import MARGIN, SCRATCH_ARRAYS, Convolution, convolve
from fastzdm.kernels.galactic_error import Blur, ErrorPlan, blur, plan_rows
from fastzdm.kernels.lanes import LANES, aligned_zeros
from fastzdm.likelihood.grids import DMGrid, Grids, dm_grid_settings
from fastzdm.likelihood.stage import Stage, Values, led_by, threads_for
from fastzdm.physics import fluctuations
from fastzdm.physics.cosmology import mean_cosmic_dm
from fastzdm.physics.energy import LN10


class ExtragalacticDM(Stage):
    """`density`: p(DM_EG|z) on the nodes of `grid`, which is finer where the parameters need it."""

    label = "convolution"

    def __init__(
        self, grids: Grids, names: Mapping[str, str], highest_dm: float, lowest_ism: float
    ) -> None:
        self._mu, self._sigma = names["mu_host"], names["sigma_host"]
        super().__init__(["log_F", "H0", self._mu, self._sigma, "sigma_halo", "sigma_ism"])
        self._grids, self._highest_dm, self._lowest_ism = grids, highest_dm, lowest_ism
        self._shape = cached("c0", [], lambda: {"shape": fluctuations.shape_table()})["shape"]
        self._by_settings: dict[tuple[int, float, int], tuple[DMGrid, Convolution]] = {}

    def _prepare(self, settings: tuple[int, float, int]) -> tuple[DMGrid, Convolution]:
        grid, redshift = DMGrid(*settings, self._highest_dm), self._grids.redshift
        node = np.maximum(np.arange(grid.per_level), 1.0)
        ln_sigma = fluctuations.LN_SIGMA
        return grid, Convolution(
            0.0, 0.0, 0.0, 0.0,
            z=redshift.z,
            mean_dm=mean_cosmic_dm(redshift.z, 1.0),
            shape=self._shape,
            ln_sigma_start=float(ln_sigma[0]),
            ln_sigma_step=float(ln_sigma[1] - ln_sigma[0]),
            finest_step=grid.FINEST_STEP,
            levels=grid.levels,
            node_terms=np.array([np.log(node), node**-3], np.float32),
            scratch=aligned_zeros(redshift.blocks, SCRATCH_ARRAYS, MARGIN + grid.per_level, LANES),
            density=aligned_zeros(len(grid.nodes) + 4, redshift.count),
        )  # fmt: skip

    def compute(self, values: Values, threads: int) -> None:
        narrowest = math.hypot(values["sigma_halo"], values["sigma_ism"] * self._lowest_ism)
        settings = dm_grid_settings(values["log_F"], narrowest, self._grids.resolution)
        if settings not in self._by_settings:
            self._by_settings[settings] = self._prepare(settings)
        self.grid, work = self._by_settings[settings]
        self.density = work.density
        scalars = (
            10 ** values["log_F"],
            1 / values["H0"],
            LN10 * values[self._mu],
            LN10 * values[self._sigma],
        )
        blocks = self._grids.redshift.blocks
        threads = threads_for(15 * blocks, min(threads, blocks))
        convolve(threads, blocks, led_by(work, *scalars))

    def cost(self) -> tuple[float, float]:
        nodes, first_output, _ = self.grid.levels.T
        taps = ((nodes - first_output) * (nodes + first_output) / 2).sum()
        return self._grids.redshift.count * (2 * taps + 45 * nodes.sum()), self.density.nbytes


class ObservedDM(Stage):
    """`ln_density`: the rows of ln p(D|z) that `plan.dm_row` and `plan.dm_weights` point to."""

    label = "convolution"

    def __init__(self, source: ExtragalacticDM, dm_less_ism: Floats, dm_ism: Floats) -> None:
        super().__init__(["dm_halo"], source)
        self._source, self._dm, self._dm_ism = source, dm_less_ism, dm_ism
        self._prepared_for: dict[tuple[DMGrid, bool], tuple[ErrorPlan, np.ndarray]] = {}

    def _prepare(self, grid: DMGrid, own_errors: bool) -> tuple[ErrorPlan, np.ndarray]:
        bursts = len(self._dm)
        rows = 4 * bursts if own_errors else min(4 * bursts, len(grid.centres))
        slots = len(grid.centres) + (rows if own_errors else 0)
        plan = ErrorPlan(
            0.0, 0.0, 0.0,
            dm=self._dm,
            dm_ism=self._dm_ism,
            centres=grid.centres,
            nodes=grid.padded(grid.nodes),
            quadrature=grid.padded(grid.quadrature),
            filters=aligned_zeros(slots, len(grid.nodes) + 2 * LANES),
            filter_spans=np.zeros((slots, 2), np.int64),
            filter_keys=np.full((slots, 2), -1.0),
            row_filter=np.zeros(rows, np.int64),
            dm_row=np.zeros(bursts, np.int64),
            dm_weights=np.zeros((bursts, 4), np.float32),
        )  # fmt: skip
        return plan, aligned_zeros(rows, self._source.density.shape[1])

    def compute(self, values: Values, threads: int) -> None:
        key = self._source.grid, values["sigma_ism"] > 0
        if key not in self._prepared_for:
            self._prepared_for[key] = self._prepare(*key)
        plan, self.ln_density = self._prepared_for[key]
        scalars = values["dm_halo"], values["sigma_halo"], values["sigma_ism"]
        self.plan = plan = led_by(plan, *scalars)
        self._slots = plan.row_filter[: plan_rows(plan)]

        blocks = self.ln_density.shape[1] // LANES
        work = Blur(
            self._source.density, self._slots, plan.filters, plan.filter_spans, self.ln_density
        )
        blur(threads_for(0.4 * len(self._slots), min(threads, blocks)), blocks, work)

    def cost(self) -> tuple[float, float]:
        redshifts, rows = self.ln_density.shape[1], len(self._slots)
        taps = self.plan.filter_spans[self._slots, 1].sum()
        return redshifts * (
            2 * taps + 15 * rows
        ), 4 * redshifts * rows + self._source.density.nbytes
