"""The candidates, shared out among the columns that kernels/optical/odds.py describes."""

from functools import lru_cache
from typing import cast

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Singles
from fastzdm.kernels.optical import position_weights
from fastzdm.kernels.optical.odds import IMAGE_GROUP, Clustering
from fastzdm.kernels.optical.offset_scale import MOMENTS, THETA_COUNT
from fastzdm.kernels.simd.lanes import LANES, aligned, aligned_zeros
from fastzdm.likelihood.numerics.grids import Grids, clamped_stencils
from fastzdm.likelihood.numerics.stage import Part, Parts, Stage, records
from fastzdm.likelihood.optical.candidates import MatchedCandidates
from fastzdm.likelihood.optical.neighbours import Neighbours
from fastzdm.likelihood.optical.positions import PositionTerms
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.optical.galaxy_luminosities import LuminosityHosts

_BLOCK = 1 << 16
# In shared rows, the neighbours' factor is exact at the first theta0, and is left out of the change
# from there. A candidate shares rows if, at the others, that is this share of its odds or less, or
# this much of P(x|O) / rho(m). That keeps ln L within 0.02 of the full sum.
_THETA0 = 0.5, 0.01, 1.5, 12.0
_LARGEST_CHANGE, _NEGLIGIBLE = 0.1, 5e-4
_SLOPE_STEP = 0.15


class Columns(Part):
    """Each group of images starts a block."""

    def __init__(self, parts: Parts) -> None:
        matches, grid = parts[MatchedCandidates], parts.layout.grids.magnitude
        count, images, has_z = len(matches.owner), len(matches.burst), matches.has_z
        self.first_row = np.zeros(count, np.int16)
        """The first of each candidate's four rows of P(m|z)."""
        self.weights = np.zeros((count, 4), np.float32)
        """Theirs, times the chance that it has no redshift or a wrong one."""
        for start in range(0, count, _BLOCK):
            block = slice(start, start + _BLOCK)
            position = grid.position(matches.mag[block])
            self.first_row[block], self.weights[block] = clamped_stencils(position, grid.count)
        self.weights[has_z] *= matches.outliers[:, None]

        self.apart = _need_own_rows(parts, self.weights.sum(axis=1))
        """The candidates that have four rows to themselves, which come first in their image."""
        group = 2 * matches.owner + ~self.apart
        shares = np.flatnonzero(self.weights.any(axis=1))
        shares = shares[np.argsort(group[shares], kind="stable")]
        image, row = matches.owner[shares], self.first_row[shares]
        # An image's candidates ascend in magnitude, so each adds the rows that the last did not.
        rise = np.diff(row, prepend=row[:1] * 0)
        anew = (np.diff(group[shares], prepend=-1) > 0) | (rise < 0) | self.apart[shares]
        added = np.where(anew, 4, np.minimum(rise, 4))
        rows = np.bincount(image, added, images).astype(np.int64)
        self.redshift_starts = matches.owner[has_z].searchsorted(np.arange(images + 1))
        """Each image's first candidate among those with a redshift, and the end of the last."""
        in_fours = -(-rows // 4) * 4
        widths, firsts = in_fours + np.diff(self.redshift_starts), np.arange(0, images, IMAGE_GROUP)
        widths[np.append(firsts[1:], images) - 1] += -np.add.reduceat(widths, firsts) % LANES
        self.starts = np.cumsum(widths) - widths
        self.ends = self.starts + in_fours
        """Of each image's rows."""
        self.middles = self.starts + 4 * np.bincount(matches.owner[self.apart], minlength=images)
        """Where its shared rows start."""
        self.group_starts = np.append(self.starts[firsts], widths.sum())

        self.of_rows, self.of_redshift = np.full((2, count), -1, np.int32)
        """Each candidate's column of its first row, and that of its own; -1 if it has none."""
        self.of_rows[shares] = np.cumsum(added) - 4 + (self.starts - np.cumsum(rows) + rows)[image]
        own = (self.ends - self.redshift_starts[:-1])[matches.owner[has_z]]
        self.of_redshift[has_z] = own + np.arange(len(own))
        self.rows = np.zeros(self.group_starts[-1], np.uint16)
        for k in range(4):
            self.rows[k:][self.of_rows[shares]] = row + k

    def deposited(self, values: np.ndarray) -> Floats:
        """A value for each candidate, shared out among the columns."""
        sums = np.zeros(len(self.rows) + 4)
        for k in range(4):
            # Those that have no column land before the first.
            shared = np.bincount(self.of_rows + 1, values * self.weights[:, k], len(self.rows) + 1)
            sums[k : k + len(self.rows)] += shared[1:]
        own = self.of_redshift >= 0
        sums[self.of_redshift[own]] = values[own]
        return sums[:-4]


def _can_tabulate_hosts(parts: Parts) -> bool:
    return type(parts.layout.model.hosts) is LuminosityHosts


def _need_own_rows(parts: Parts, without_redshift: Floats) -> Flags:
    """`without_redshift` is the share of each candidate's odds that goes through the rows."""
    if not (neighbours := parts.get(Neighbours)):
        return np.zeros(len(without_redshift), bool)
    positions = np.array([*map(parts[PositionTerms].at, _THETA0)]) * without_redshift
    exact, factors = positions[0] * _can_tabulate_hosts(parts), neighbours.of_candidates
    least, most = factors.min(axis=1, initial=1), factors.max(axis=1, initial=1)
    allowed = _LARGEST_CHANGE * exact * np.sqrt(least) + _NEGLIGIBLE
    return np.asarray((np.abs(positions - exact).max(axis=0) > allowed) & (least < most))


def clustering_tables(parts: Parts) -> Clustering:
    """The neighbours' factors as the odds' kernel reads them. They are empty without clustering."""
    matches, columns, grids = parts[MatchedCandidates], parts[Columns], parts.layout.grids
    empty, tilts = aligned_zeros(0, grids.redshift.count), (0.0, 1.0)
    if not (neighbours := parts.get(Neighbours)):
        return Clustering(empty, empty, empty[None][:0], *tilts)
    factors, shifts = neighbours.of_candidates, empty[None][:0]
    if _can_tabulate_hosts(parts):
        from scipy.sparse import csr_array

        shared = np.flatnonzero((columns.of_rows >= 0) & ~columns.apart)
        weights = columns.weights[shared] * parts[PositionTerms].at(_THETA0[0])[shared, None]
        cells = (columns.of_rows[shared, None] + np.arange(4)).ravel(), np.repeat(shared, 4)
        sums = csr_array((weights.ravel(), cells), (len(columns.rows), len(factors)), np.float32)
        by_column = sums @ (factors - 1)
        density, tilts = _by_slope(cast(LuminosityHosts, parts.layout.model.hosts), grids)
        shifts = aligned_zeros(density.shape[1], len(matches.burst), grids.redshift.count)
        for image, own in enumerate(map(slice, columns.middles, columns.ends)):
            shifts[:, image] = np.einsum("cz,csz->sz", by_column[own], density[columns.rows[own]])
    return Clustering(
        aligned(neighbours.of_unseen), aligned(factors[columns.apart]), shifts, *tilts
    )


@lru_cache(2)
def _by_slope(hosts: LuminosityHosts, grids: Grids) -> tuple[Singles, tuple[float, float]]:
    """P(m|z) by [m, node of host_slope, z], with the first node's tilt and the step in that."""
    low, high = PARAMETERS["host_slope"].limits
    slopes = np.arange(low - _SLOPE_STEP, high + 2 * _SLOPE_STEP, _SLOPE_STEP)
    mag, z, tilts = grids.magnitude.mag, grids.redshift.z, hosts.tilt(slopes)
    density = (
        hosts.components(mag[:, None], z)[0][:, None] * np.exp(np.outer(mag, tilts))[..., None]
    )
    density /= np.einsum("m,msz->sz", grids.magnitude.quadrature, density)
    return np.where(density > 1e-14, density, 0).astype(np.float32), (tilts[0], tilts[1] - tilts[0])


class Positions(Stage):
    """`PositionTerms` at the point's theta0, shared out as `values` by [population, column]."""

    kernels = position_weights.weigh_positions, position_weights.weigh_positions_in_parallel

    @staticmethod
    def needed(parts: Parts) -> bool:
        return parts.layout.has_images

    def __init__(self, parts: Parts) -> None:
        layout, matches, columns = parts.layout, parts[MatchedCandidates], parts[Columns]
        scales = ["theta0", "theta0_rep"][: layout.populations]
        super().__init__(scales if layout.model.offsets == "exponential" else [])
        self._matches, self._terms = matches, parts[PositionTerms]
        tabulated, image = self._terms.tabulated, matches.owner[self._terms.tabulated]
        moments, by_column = (
            aligned_zeros(THETA_COUNT, LANES),
            aligned_zeros(MOMENTS, len(columns.rows)),
        )
        moments[:, :MOMENTS] = self._terms.ln_moments
        for term, values in zip(by_column, self._terms.series, strict=True):
            term[:] = columns.deposited(values)
        groups = IMAGE_GROUP * np.arange(len(columns.group_starts))
        self.work = position_weights.PositionWeights(
            series=by_column,
            ln_moments=moments,
            ln_table=self._terms.ln_table,
            tabulated=records(
                position_weights.TABULATED, len(tabulated), weights=columns.weights[tabulated],
                rows=columns.of_rows[tabulated], own=columns.of_redshift[tabulated],
            ),
            groups=np.array([columns.group_starts, np.sort(image).searchsorted(groups)]),
            scratch=aligned_zeros(layout.threads, LANES),
            theta0=layout.zeros(LANES),
            values=layout.singles(layout.populations, len(columns.rows)),
        )  # fmt: skip

    def last(self) -> Floats:
        """Each candidate's own value, at the point in slot 0."""
        each = [
            self._terms.at(theta0) for theta0 in self.work.theta0[0, : self.work.values.shape[1]]
        ]
        return np.where(self._matches.population[self._matches.owner], each[-1], each[0])

    def cost(self) -> tuple[float, float]:
        populations, count = self.work.values[0].shape
        tabulated = len(self.work.tabulated)
        return populations * (10 * count + 44 * tabulated), populations * (
            28 * count + 48 * tabulated
        )
