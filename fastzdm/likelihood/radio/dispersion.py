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
    Part,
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
from fastzdm.physics.cosmology import DEFAULT_COSMOLOGY, Z_MAX, Z_MIN
from fastzdm.physics.radio import dispersion

_SHAPES = {"macquart": dm_masses.MACQUART, "lognormal": dm_masses.LOG_NORMAL}
# A search that reaches further than this is taken to end here: next to nothing lies beyond.
_HIGHEST_LIMIT = 2e4
# Below this share of the mean cosmic DM at its redshift, a burst may lie so far out in the Galactic
# error's tail that a ladder would not serve.
_TAIL = 0.6
# Kept from one point to the next, beside those of the usual error.
MOST_FILTERS = 1024
# From this many bursts on, ladders take every centre. With fewer, ln L errs by under 0.03.
_MANY = 1600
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


def _sight_lines(layout: Layout) -> np.ndarray:
    """Each burst's, and then one for each limit on DM."""
    bursts, known, index = layout.bursts, layout.foregrounds, np.arange(len(layout.bursts))
    z = np.clip(np.nan_to_num(bursts.z - 2 * bursts.z_error), Z_MIN, Z_MAX)
    lines = records(
        dm_rows.SIGHT_LINE, len(bursts), dm=bursts.dm - known.fixed,
        max_dm=search_limits(layout) - known.fixed, fixed=known.fixed,
        halo_scale=known.halo_scale, dm_ism=known.dm_ism, error=known.stated_error,
        tail=_TAIL * DEFAULT_COSMOLOGY.mean_dm(z), population=layout.population,
        wanted=(index < layout.in_full) | (index >= layout.detected),
    )  # fmt: skip
    limits = lines[lines["max_dm"] < math.inf]
    limits["dm"], limits["cumulative"] = limits["max_dm"], 1
    return np.append(lines, limits)


class SightLineErrors(Part):
    """`lines` for the rows of ln p(D|z), with what `ErrorLadders` and `DMRows` write of them."""

    def __init__(self, parts: Parts) -> None:
        self.lines = _sight_lines(parts.layout)
        self.readings = parts.layout.zeros(len(self.lines), dtype=dm_rows.READING)
        self.ladders = parts.layout.zeros(dm_rows.LADDERS, dtype=dm_rows.LADDER)


class ErrorLadders(Stage):
    """For many bursts, four Galactic errors in pc cm^-3, and weights on them by [burst, level]:

    ln p(D|z; sigma) = sum_k weight_k ln p(D|z; sigma_k).
    """

    kernels = (dm_rows.lay_ladders,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        lines = parts[SightLineErrors].lines
        differ = (np.ptp(lines[name]) > 0 for name in ("dm_ism", "error", "cumulative"))
        return lines["wanted"].sum() >= dm_rows.FEWEST and any(differ)

    def __init__(self, parts: Parts) -> None:
        super().__init__(["sigma_halo", "sigma_ism"])
        own = parts[SightLineErrors]
        places = parts.layout.zeros(len(own.lines))
        self.work = dm_rows.ErrorLadders(own.lines, places, own.ladders, own.readings)

    def cost(self) -> tuple[float, float]:
        return 150 * len(self.work.bursts), self.work.bursts.nbytes + self.work.readings[0].nbytes


def _cells(fine: Floats, centres: Floats) -> np.ndarray:
    """For each cell of `fine`, the four of these centres about it."""
    first = np.clip(centres.searchsorted(fine, "right") - 2, 0, len(centres) - 4)
    four = np.lib.stride_tricks.sliding_window_view(centres, 4)
    scales = 1 / (four[:, :, None] - four[:, None, :] + np.eye(4)).prod(axis=2)
    return records(dm_rows.CELL, len(fine), first=first, scales=scales[first])


class DMRows(Stage):
    """The values of D, and the Galactic errors, at which bursts need ln p(D|z). In pc cm^-3.

    D = DM - DM_ISM - halo - foregrounds, and ln p(D|z) = sum_k weight_k ln p(D_k|z) over four rows.
    `readings`, by [burst], says how each of `bursts` weighs them, and `limit_of` which reading is
    that of its limit on DM, or -1.
    """

    kernels = (dm_rows.plan_rows,)

    def __init__(self, parts: Parts) -> None:
        layout, source, own = parts.layout, parts[ExtragalacticDM], parts[SightLineErrors]
        self._layout, self._source, self._made_for = layout, source, (0, False)
        self._ladders, self._laddered = own.ladders, ErrorLadders.needed(parts)
        grid = [name for name in ("log_F", "cosmic_dm_slope") if name in source.parameters]
        super().__init__(["dm_halo", "sigma_halo", "sigma_ism", *grid])
        self.bursts, self.readings = own.lines, own.readings
        limited = self.bursts["max_dm"][: len(layout.bursts)] < math.inf
        self.limit_of = np.where(limited, len(limited) + np.cumsum(limited) - 1, -1)

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        grids, ism_errors = self._source.grids, self._made_for[1] or points["sigma_ism"].any()
        if self._made_for == (len(grids), ism_errors):
            return
        layout, bursts = self._layout, self.bursts
        many = len(bursts) >= _MANY
        spacings = [(grid.centres, grid.ladder_centres[many]) for grid in grids]
        counts = np.array([list(map(len, both)) for both in spacings])
        fine, coarse = layout.populations * counts.max(axis=0) // 4
        in_ladders = 2 * coarse * (dm_rows.LADDERS - 1) * dm_rows.LEVELS * self._laddered
        names = ("error", "dm_ism") if ism_errors else ("error",)
        differ = any((bursts[name] != bursts[name][:1]).any() for name in names)
        own = len(bursts) if differ else bursts["cumulative"].sum()
        bands = int(min(2 * len(bursts), fine) + in_ladders + own)
        first_kept = galactic_error.GROUP * layout.threads
        self.work = dm_rows.RowPlan(
            first_kept=first_kept,
            stop_kept=int(first_kept + fine + min(in_ladders, MOST_FILTERS)),
            bursts=bursts,
            centres=stacked([stacked(both) for both in spacings], axis=1),
            centre_counts=counts,
            cells=stacked([np.array([_cells(a, a), _cells(a, b)]) for a, b in spacings], axis=1),
            ladders=self._ladders,
            row_of=layout.zeros(
                2 * dm_rows.LADDERS * layout.populations, counts.max() // 4, 2, dtype=np.int32
            ),
            bands=layout.zeros(bands, dtype=galactic_error.BAND),
            band_counts=layout.zeros(dtype=np.int64),
            readings=self.readings,
        )
        self._made_for = len(grids), bool(ism_errors)

    def cost(self) -> tuple[float, float]:
        return 60 * len(self.bursts), self.bursts.nbytes + self.readings[0].nbytes


class ObservedDM(Stage):
    """ln p(D|z), per pc cm^-3, by [block of z, row of `DMRows`, z in the block]:

    p(D|z) = integral p(DM_EG|z) Normal(D - DM_EG; Galactic error) dDM_EG.
    """

    kernels = galactic_error.blur, galactic_error.blur_in_parallel

    def __init__(self, parts: Parts, plan: Stage | None = None) -> None:
        self._layout, self._source = parts.layout, parts[ExtragalacticDM]
        self._plan, self.work = plan or parts[DMRows], None
        self.blocks = 0, self._layout.grids.redshift.blocks
        super().__init__([], self._source, self._plan)

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        layout, plan, grids = self._layout, self._plan.work, self._source.grids
        self._points = points
        if self.work is not None and self.work.bands is plan.bands:
            return
        nodes = stacked([np.array([g.nodes, g.quadrature], np.float32) for g in grids], LANES, 1)
        # An odd number, or a burst's blocks could all compete for one set of the cache.
        rows = 4 * plan.bands.shape[1] + 1
        self.work = galactic_error.Blur(
            *self.blocks,
            nodes=nodes,
            node_counts=np.array([len(grid.nodes) for grid in grids]),
            density=self._source.work.density,
            lowest=self._source.work.lowest,
            bands=plan.bands,
            band_counts=plan.band_counts,
            filters=layout.zeros(plan.stop_kept, dtype=galactic_error.FILTER),
            weights=layout.singles(plan.stop_kept, 4, padded(nodes.shape[2] + LANES)),
            ln_density=layout.singles(layout.grids.redshift.blocks, rows, LANES),
        )

    def for_every_burst(self) -> None:
        """Add the rows that ln L does not need, at the last point, which slot 0 must hold."""
        bursts = self._plan.work.bursts.copy()
        bursts["wanted"] = 1
        self._plan.run(self._points[-1:], self._plan.work._replace(bursts=bursts))
        self.run(self._points[-1:], self.work)

    def cost(self) -> tuple[float, float]:
        bands, nodes = self.work.bands[0, : self.work.band_counts[0]], self._source.grids[0].nodes
        low, high = (
            nodes.searchsorted(bands["centres"][:, 0] + reach * bands["sigma"])
            for reach in (-bands["reach"][:, 0], galactic_error.CORE)
        )
        redshifts, rows = np.ptp(self.blocks) * LANES, bands["rows"]
        return redshifts * (2 * (high - low) + 15) @ rows, 4 * redshifts * (rows.sum() + len(nodes))
