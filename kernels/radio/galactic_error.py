"""ln p(D|z): the extragalactic DM's density, blurred by the error of the Galactic estimate."""

import math
from typing import NamedTuple

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.radio.convolution import DENSITY_SCALE
from fastzdm.kernels.simd.elementary import exp, log
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    load,
    load_row,
    maximum,
    splat,
    store,
    store_row,
)
from fastzdm.kernels.simd.search import first_at_or_above

LN_DENSITY_FLOOR = -95.0
_FLOOR = math.exp(LN_DENSITY_FLOOR) * DENSITY_SCALE
# In standard deviations. The density can rise steeply toward high DM, but falls slowly.
REACH_BELOW, REACH_ABOVE = 8.0, 11.0
# Rows are blurred this many at a time, while their filters and a block's density are in the cache.
GROUP = 16

# A row of ln p(D|z) at D = `centre` or, if it is `cumulative`, of ln P(D < centre|z). `kept` is
# where its filter stays from one point to the next, or -1.
ROW = np.dtype(
    [("centre", float), ("sigma", float), ("population", int), ("kept", int), ("cumulative", int)]
)
# What a filter was made for, and its stretch of nodes.
FILTER = np.dtype(
    [("centre", float), ("sigma", float), ("grid", float), ("first", int), ("count", int)]
)


class Blur(NamedTuple):
    first_block: int
    stop_block: int
    nodes: Array
    """By [point.dm_grid, DM or quadrature weight, node], with LANES of padding."""
    node_counts: Array
    density: Array
    lowest: Array
    rows: Array
    row_counts: Array
    filters: Array
    """By [slot, filter]. The first GROUP for each thread are scratch, and the rest are kept."""
    weights: Array
    """The filters' own."""
    ln_density: Array
    """Out: [slot, block of z, row, lane]."""


@inline
def _match_moments(weights: Array, nodes: Array, count: int, centre: float, sigma: float) -> None:
    """Tilt a barely resolved Gaussian to its true mean and variance."""
    m0 = m1 = m2 = m3 = m4 = 0.0
    per_sigma = 1 / sigma
    for k in range(count):
        d, w = (nodes[k] - centre) * per_sigma, weights[k]
        square = d * d
        m0, m1, m2 = m0 + w, m1 + w * d, m2 + w * square
        m3, m4 = m3 + w * d * square, m4 + w * square * square
    norm = 1 / m0
    m1, m2, m3, m4 = m1 * norm, m2 * norm, m3 * norm, m4 * norm
    p, q, r = m2 - m1 * m1, m3 - m1 * m2, m4 - m2 * m2
    tilt = (-m1 * r - (1 - m2) * q) / (p * r - q * q)
    bend = ((1 - m2) * p + m1 * q) / (p * r - q * q)
    for k in range(count):
        d = (nodes[k] - centre) * per_sigma
        weights[k] *= max(1 + tilt * (d - m1) + bend * (d * d - m2), 0.25) * norm


@inline
def _fill_filter(grid: Array, count: int, row: Record, weights: Array) -> tuple[int, int]:
    """Returns its first node and its number of nodes. Three zeros follow the weights."""
    nodes, quadrature, centre, sigma = grid[0], grid[1], row.centre, row.sigma
    at = min(first_at_or_above(nodes, count, centre), count - 2)
    up = nodes[at + 1] - nodes[at]
    down = nodes[at] - nodes[at - 1] if at > 0 else up
    if row.cumulative:
        # A step sharper than the nodes would make ln L jump as it crosses them.
        sigma = max(sigma, 0.5 * up)
    elif sigma < 0.4 * (up + down) / 2:
        # Three nodes carry the whole variance.
        above, below = sigma**2 / (up * (up + down)), sigma**2 / (down * (up + down))
        weights[0], weights[1], weights[2], weights[3] = below, 1 - above - below, above, 0
        return max(at - 1, 0), 3 if centre > 0 else 0
    first = first_at_or_above(nodes, count, centre - REACH_BELOW * sigma)
    stop = first_at_or_above(nodes, count, max(centre, 0.0) + REACH_ABOVE * sigma)
    if row.cumulative:
        for k in range(first):
            weights[k] = quadrature[k]
        for k in range(first, stop):
            weights[k] = quadrature[k] * math.erfc((nodes[k] - centre) / (sigma * math.sqrt(2))) / 2
        first = 0
    else:
        for k in range(0, stop - first, LANES):
            d = (load(nodes, first + k) - centre) * (1 / sigma)
            gaussian = exp(-0.5 * d * d, -80.0) * (1 / (sigma * math.sqrt(2 * math.pi)))
            store(weights, k, gaussian * load(quadrature, first + k))
        if sigma < 3 * up and centre > 4 * sigma and stop < count:
            _match_moments(weights, nodes[first:], stop - first, centre, sigma)
    for k in range(3):
        weights[stop - first + k] = 0.0
    return first, stop - first


@kernel
def blur(work: Blur, point: Record, slot: int, thread: int, first: int, stop: int) -> None:
    """Compute these groups of the planned rows."""
    filters, grid = work.filters[slot], int(point.dm_grid)
    spare = 0 if slot == thread else thread * GROUP
    for group in range(first * GROUP, min(stop * GROUP, work.row_counts[slot]), GROUP):
        rows = work.rows[slot, group : min(group + GROUP, work.row_counts[slot])]
        for k in range(len(rows)):
            row = rows[k]
            index = row.kept if row.kept >= 0 else spare + k
            made = filters[index]
            same = made.centre == row.centre and made.sigma == row.sigma and made.grid == grid
            if row.kept < 0 or not same:
                nodes, count, weights = work.nodes[grid], work.node_counts[grid], work.weights[slot]
                made.first, made.count = _fill_filter(nodes, count, row, weights[index])
                made.centre, made.sigma, made.grid = row.centre, row.sigma, grid
        for block in range(work.first_block, min(work.stop_block, int(point.redshifts) // LANES)):
            for k in range(len(rows)):
                row = rows[k]
                index = row.kept if row.kept >= 0 else spare + k
                node, taps = filters[index].first, filters[index].count
                skipped = max(work.lowest[slot, row.population, block] - node, 0) // 4
                if 4 * skipped >= taps:
                    store_row(work.ln_density, (slot, block, group + k), LN_DENSITY_FLOOR)
                    continue
                density = work.density[slot, row.population, block, node + 4 * skipped :]
                weights = work.weights[slot, index, 4 * skipped :]
                a = b = c = d = splat(0.0)
                for j in range((taps + 3) // 4 - skipped):
                    a += weights[4 * j] * load_row(density, 4 * j)
                    b += weights[4 * j + 1] * load_row(density, 4 * j + 1)
                    c += weights[4 * j + 2] * load_row(density, 4 * j + 2)
                    d += weights[4 * j + 3] * load_row(density, 4 * j + 3)
                ln_scaled = log(maximum((a + b) + (c + d), _FLOOR))
                ln_density = ln_scaled - math.log(DENSITY_SCALE)
                store_row(work.ln_density, (slot, block, group + k), ln_density)


@cached
@njit(parallel=True, **OPTIONS)
def blur_in_parallel(work: Blur, points: Array) -> None:
    for group in prange(-(-work.row_counts[0] // GROUP)):
        blur(work, points[0], 0, get_thread_id(), signed(group), signed(group) + 1)
