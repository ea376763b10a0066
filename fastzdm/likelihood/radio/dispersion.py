"""The stages for p(DM_EG|z), and for ln p(D|z) at the bursts' DMs."""

import math
from functools import cache

import numpy as np

from fastzdm.cache import cached
from fastzdm.datatypes.arrays import Floats, Singles
from fastzdm.errors import InputError
from fastzdm.kernels.radio import dm_masses, dm_rows, galactic_error
from fastzdm.kernels.radio.convolution import convolve, convolve_in_parallel
from fastzdm.kernels.simd.lanes import LANES, aligned_zeros, padded
from fastzdm.likelihood.numerics.grids import (
    FINEST_STEP,
    DMGrid,
    DMGrids,
    RedshiftPoints,
    gauss_legendre,
)
from fastzdm.likelihood.numerics.stage import (
    Layout,
    ModelTables,
    Parts,
    Stage,
    names_of,
    records,
    stacked,
)
from fastzdm.likelihood.radio.searches import Searches
from fastzdm.likelihood.radio.sources import Expansion
from fastzdm.likelihood.radio.widths import Widths
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.radio import dispersion

_SHAPES = {"macquart": dm_masses.MACQUART, "lognormal": dm_masses.LOG_NORMAL}
# A search that reaches further than this is taken to end here: next to nothing lies beyond.
_HIGHEST_LIMIT = 2e4
_LOG_3, _RULE = math.log10(3), gauss_legendre(8)


@cache
def _macquart_shape() -> Floats:
    return cached("c0", [], lambda: {"shape": dispersion.shape_table()})["shape"]


def search_limits(layout: Layout) -> Floats:
    """Each burst's highest total DM; infinite unless it is in a plain list that gives one."""
    limits = layout.bursts.max_dm.astype(float)
    limits[: layout.detected] = math.inf
    return np.where(limits < math.inf, np.minimum(limits, _HIGHEST_LIMIT), math.inf)


def _like_lower_tail(dm: Floats, per_ln_dm: Floats) -> tuple[Floats, Floats]:
    """The kernel's terms for a log-normal that has the peak, and the low side, of each column."""
    ln_dm, ln_density = np.log(dm / FINEST_STEP), np.log(np.maximum(per_ln_dm, 1e-300))
    near_peak = (per_ln_dm / np.maximum(per_ln_dm.max(axis=0), 1e-300)) ** 2
    near_peak[-1] += 1e-9
    peak = ln_dm @ near_peak / near_peak.sum(axis=0)
    fall, below = ln_density.max(axis=0) - ln_density, peak - ln_dm[:, None]
    # A mean over the stretch where the saddle point takes over, so that no node makes a jump.
    weight = (below > 0) * np.exp(-np.abs(np.minimum(fall, 600) - 40) / 10) + 1e-300
    sharpness = (weight * fall).sum(axis=0) / (weight * below**2).sum(axis=0)
    return peak, np.clip(sharpness, 0.1, 1e5)


class ExtragalacticDM(Stage):
    """p(DM_EG|z) = p(DM_cosmic|z) convolved with p(DM_host|z), per pc cm^-3.

    It is by [population, block of z, DM node, z in the block]. Its tables grow when a point needs a
    new grid, and the stages downstream then follow.
    """

    label = "convolution"
    kernels = convolve, convolve_in_parallel

    def __init__(self, parts: Parts) -> None:
        layout, expansion, searches = parts.layout, parts[Expansion], parts.get(Searches)
        # Rates read DM_EG to `rates_reach`; lists, D to `lists_reach` and z to `highest_z`.
        rates_reach = max(
            (thresholds.reach for thresholds in parts[Widths].thresholds), default=0.0
        )
        lists_reach = searches.tops.max() if searches else 0.0
        highest_z = parts[RedshiftPoints].position.max(initial=0)
        model, bursts, redshift = layout.model, layout.bursts, layout.grids.redshift
        shape = model.cosmic_dm
        cosmic = (
            ("log_F", "cosmic_dm_slope") if isinstance(shape, str) else names_of(shape.parameters)
        )
        hosts = ["mu_host", "sigma_host", "mu_host_rep", "sigma_host_rep"][: 2 * layout.populations]
        super().__init__([*cosmic, "H0", *hosts, "n_host", "sigma_halo", "sigma_ism"], expansion)
        self._layout, self._background = layout, expansion.work.background
        self._shape = _SHAPES[shape] if isinstance(shape, str) else dm_masses.TABULATED
        self._cosmic = [*cosmic, "H0", "sigma_halo", "sigma_ism", *expansion.parameters]

        limits = search_limits(layout)
        highest = float(max(bursts.dm.max(initial=0), limits[limits < math.inf].max(initial=0)))
        self._chooser, self.grids = DMGrids(model.resolution, highest), list[DMGrid]()
        self._lowest_ism = float(bursts.dm_ism.min()) if len(bursts) else 0.0
        self._highest_ism = float(bursts.dm_ism.max(initial=0))
        stated = galactic_error.REACH_ABOVE * bursts.foreground_error.max(initial=0)
        self._reaches = rates_reach, 1.15 * max(highest, lists_reach) + stated + 40
        self._redshifts = redshift.count
        if not layout.surveys:
            self._redshifts = min(padded(int(highest_z) + 4), redshift.count)

    def _allocate(self) -> None:
        layout, grids, redshift = self._layout, self._chooser.grids, self._layout.grids.redshift
        per_level, ln_sigma = max(grid.per_level for grid in grids), dispersion.LN_SIGMA
        node, nodes = np.maximum(np.arange(per_level), 1.0), max(len(grid.nodes) for grid in grids)
        rows = dm_masses.MARGIN + per_level
        self.work = dm_masses.Convolution(
            cosmic=self._shape,
            finest_step=FINEST_STEP,
            ln_sigma_start=float(ln_sigma[0]),
            ln_sigma_step=float(ln_sigma[1] - ln_sigma[0]),
            macquart=_macquart_shape(),
            redshifts=np.array([np.log(redshift.z), np.log1p(redshift.z)]),
            node_terms=np.array([np.log(node), node**-3], np.float32),
            tabulated=aligned_zeros(0, 0, 0),
            background=self._background,
            levels=stacked([grid.levels for grid in grids]),
            scratch=aligned_zeros(layout.threads, dm_masses.SCRATCH_ARRAYS, rows, LANES),
            density=layout.singles(layout.populations, redshift.blocks, nodes + 4, LANES),
            lowest=layout.zeros(layout.populations, redshift.blocks, dtype=np.int64),
            shapes=layout.singles(
                layout.populations, redshift.blocks, dm_masses.SHAPE_TERMS, LANES
            ),
        )
        self._own = ModelTables(layout.model, self._cosmic, self._tabulate)
        self.grids = list(grids)

    def _choose(self, points: np.ndarray | dict[str, Floats]) -> np.ndarray:
        narrowest = np.hypot(points["sigma_halo"], points["sigma_ism"] * self._lowest_ism)
        log_scatter = points["log_F"] - _LOG_3 * points["cosmic_dm_slope"]
        if self._shape == dm_masses.TABULATED:
            log_f = points["log_F"] if "log_F" in self._cosmic else PARAMETERS["log_F"].default
            log_scatter = np.broadcast_to(log_f - _LOG_3 / 2, narrowest.shape)
        return self._chooser.choose(log_scatter, narrowest)

    def _tabulate(self, values: dict[str, float]) -> tuple[Singles]:
        """A user's density as the masses that the kernel would sample, node 0 first."""
        model, z = self._layout.model, self._layout.grids.redshift.z
        point = {name: np.array([value]) for name, value in values.items()}
        levels = self.grids[self._choose(point)[0]].levels
        nodes = [np.arange(level["first_sampled"], level["nodes"]) for level in levels]
        steps = np.repeat(FINEST_STEP * 2.0 ** np.arange(len(levels)), list(map(len, nodes)))
        dm = np.concatenate([1.5 * FINEST_STEP * _RULE[0], np.concatenate(nodes) * steps])
        widths = np.concatenate([1.5 * FINEST_STEP * _RULE[1], steps])
        masses = dispersion.cosmic_dm_density(dm[:, None], z, model, values) * widths[:, None]
        if not (np.isfinite(masses) & (masses >= 0)).all():
            own = {name: values[name] for name in self._cosmic}
            raise InputError(
                f"the cosmic DM's density is negative or not finite somewhere at {own}"
            )
        lowest, masses = masses[: len(_RULE[0])].sum(axis=0), masses[len(_RULE[0]) :]
        dm = dm[len(_RULE[0]) :]
        most = (self.work.levels["nodes"] - self.work.levels["first_sampled"]).sum(axis=1).max()
        table = np.zeros((3 + most, len(z)))
        table[0], table[1 : 1 + len(masses)] = np.maximum(lowest - masses[0], 0), masses
        scale = math.exp(dm_masses.LN_MASS_SCALE)
        table = np.where(table > scale**-2, np.minimum(table, 8) * scale, 0)
        table[-2:] = _like_lower_tail(dm, masses * (dm / steps)[:, None])
        return (table.astype(np.float32),)

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        points["dm_grid"], points["redshifts"] = self._choose(points), self._redshifts
        if len(self.grids) < len(self._chooser.grids):
            self._allocate()
        error = points["sigma_halo"] + points["sigma_ism"] * self._highest_ism
        for_rates, for_bursts = self._reaches
        points["highest_dm"] = np.maximum(
            for_bursts + galactic_error.REACH_ABOVE * error, for_rates
        )
        if self._shape == dm_masses.TABULATED:
            (masses,) = self._own(values, points["cosmic_table"])
            self.work = self.work._replace(tabulated=masses)

    def cost(self) -> tuple[float, float]:
        levels, density = self.grids[0].levels, self.work.density[0]
        step = FINEST_STEP * 2.0 ** np.arange(len(levels))
        levels = levels[step * levels["first_output"] <= max(self._reaches)]
        nodes, first, row = (levels[name] for name in ("nodes", "first_output", "row"))
        # Cosmic masses are zero below a node that rises with z.
        lowest = np.clip(self.work.lowest[0].reshape(-1, 1) - row + first, 0, nodes)
        outputs = nodes - np.maximum(first, lowest)
        taps = (outputs * (nodes - lowest - outputs / 2)).sum()
        return LANES * (2 * taps + 45 * nodes.sum() * len(lowest)), density.nbytes


class DMRows(Stage):
    """The values of D, and the Galactic errors, at which bursts need ln p(D|z). In pc cm^-3.

    Bursts with one error share rows, and `readings` says how each interpolates between them.
    """

    label = "convolution"
    kernels = (dm_rows.plan_rows,)

    def __init__(self, parts: Parts) -> None:
        layout, source = parts.layout, parts[ExtragalacticDM]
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
    """ln p(D|z), per pc cm^-3, by [block of z, row of `DMRows`, z in the block]:

    p(D|z) = integral p(DM_EG|z) Normal(D - DM_EG; Galactic error) dDM_EG.
    """

    label = "convolution"
    kernels = galactic_error.blur, galactic_error.blur_in_parallel

    def __init__(self, parts: Parts) -> None:
        layout, source, plan = parts.layout, parts[ExtragalacticDM], parts[DMRows]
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
