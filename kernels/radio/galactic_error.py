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
    Lanes,
    Record,
    largest,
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
REACH = REACH_BELOW, REACH_ABOVE = 8.0, 11.0
# Beyond this many, a filter counts only where the density has risen by this factor on the way.
CORE, _STEEP = 5.6, 20.0
# Bands are blurred this many at a time, while their filters and a block's density are in the cache.
GROUP = 4

# Four rows of ln p(D|z) at rising D = `centres` or, if it is `cumulative`, of ln P(D < centre|z).
# A band of one row has that at its first centre, and second of the four.
# Their filters `reach` so many errors down and up.
# `kept` is where those stay from one point to the next, or -1.
BAND = np.dtype(
    [("centres", float, 4), ("sigma", float), ("reach", float, 2)]
    + [(n, int) for n in ("rows", "population", "kept", "cumulative")]
)
# What a band's filters were made for; their nodes, and where their core stops; and two nodes that
# tell if the density rises steeply.
FILTER = np.dtype(
    [(n, float) for n in ("sigma", "reach", "grid")]
    + [(n, int) for n in ("first", "stop", "core", "near", "far")]
)


class Blur(NamedTuple):
    first_block: int
    stop_block: int
    nodes: Array
    """By [point.dm_grid, DM or quadrature weight, node], with LANES of padding."""
    node_counts: Array
    density: Array
    lowest: Array
    bands: Array
    band_counts: Array
    filters: Array
    """By [slot, filter]. The first GROUP for each thread are scratch, and the rest are kept."""
    weights: Array
    """The filters' own, by [slot, filter, row, node]."""
    ln_density: Array
    """Out: [slot, block of z, 4 band + row, lane]."""


@inline
def set_band(
    band: Record, centres: Array, sigma: float, reach: tuple[float, float], population: int,
    cumulative: int, kept: int,
) -> None:  # fmt: skip
    """At the first four of these centres."""
    for k in range(4):
        band.centres[k] = centres[k]
    band.sigma, band.reach[0], band.reach[1], band.rows = sigma, reach[0], reach[1], 4
    band.population, band.cumulative, band.kept = population, cumulative, kept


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
def _fill_filter(
    grid: Array, count: int, band: Record, centre: float, weights: Array
) -> tuple[int, int]:
    """Returns its stretch of nodes."""
    nodes, quadrature, sigma = grid[0], grid[1], band.sigma
    at = min(first_at_or_above(nodes, count, centre), count - 2)
    up = nodes[at + 1] - nodes[at]
    down = nodes[at] - nodes[at - 1] if at > 0 else up
    if band.cumulative:
        # A step sharper than the nodes would make ln L jump as it crosses them.
        sigma = max(sigma, 0.5 * up)
    elif sigma < 0.4 * (up + down) / 2:
        # Three nodes carry the whole variance.
        above, below = sigma * sigma / (up * (up + down)), sigma * sigma / (down * (up + down))
        first = max(at - 1, 0)
        weights[first], weights[first + 1], weights[first + 2] = below, 1 - above - below, above
        return first, first + 3 * (centre > 0)
    first = first_at_or_above(nodes, count, centre - band.reach[0] * sigma)
    stop = first_at_or_above(nodes, count, max(centre, 0.0) + band.reach[1] * sigma)
    if band.cumulative:
        for k in range(stop):
            share = math.erfc((nodes[k] - centre) / (sigma * math.sqrt(2))) / 2 if k >= first else 1
            weights[k] = quadrature[k] * share
        return 0, stop
    for k in range(first, stop, LANES):
        d = (load(nodes, k) - centre) * (1 / sigma)
        gaussian = exp(-0.5 * d * d, -80.0) * (1 / (sigma * math.sqrt(2 * math.pi)))
        store(weights, k, gaussian * load(quadrature, k))
    if sigma < 3 * up and centre > 4 * sigma and stop < count:
        _match_moments(weights[first:], nodes[first:], stop - first, centre, sigma)
    return first, stop


@inline
def _fill_filters(grid: Array, count: int, band: Record, made: Record, weights: Array) -> None:
    """Each is zero where only the others reach, and for four nodes more."""
    nodes, low, high = grid[0], max(band.centres[0], 0.0), max(band.centres[band.rows - 1], 0.0)
    made.first, made.stop = count, 0
    for row in range(band.rows):
        first, stop = _fill_filter(grid, count, band, band.centres[row], weights[row])
        made.first, made.stop = min(made.first, first), max(made.stop, stop)
        for k in range(made.first, first):
            weights[row, k] = 0.0
        for k in range(stop, count + 4 if band.rows > 1 else stop + 4, LANES):
            store(weights, (row, k), 0.0)
    made.near = min(first_at_or_above(nodes, count, low), count - 1)
    made.far = min(first_at_or_above(nodes, count, low + CORE * band.sigma) + 1, count - 1)
    made.core = min(first_at_or_above(nodes, count, high + CORE * band.sigma) + 4, made.stop)


@inline
def _ln_scaled(density: Lanes) -> Lanes:
    return log(maximum(density, _FLOOR)) - math.log(DENSITY_SCALE)


@kernel
def blur(work: Blur, point: Record, slot: int, thread: int, first: int, stop: int) -> None:
    """These groups of the planned bands, by [slot, block of z, row, lane]:

    ln p(D|z) = ln sum_k p(DM_k|z) Normal(D - DM_k; sigma) dDM_k,    with p per pc cm^-3.
    """
    filters, grid, count = work.filters[slot], int(point.dm_grid), work.band_counts[slot]
    spare = 0 if slot == thread else thread * GROUP
    for group in range(first * GROUP, min(stop * GROUP, count), GROUP):
        bands = work.bands[slot, group : min(group + GROUP, count)]
        for k in range(len(bands)):
            band = bands[k]
            index = band.kept if band.kept >= 0 else spare + k
            made = filters[index]
            same = made.sigma == band.sigma and made.reach == band.reach[1] and made.grid == grid
            if band.kept < 0 or not same:
                weights = work.weights[slot, index]
                _fill_filters(work.nodes[grid], work.node_counts[grid], band, made, weights)
                made.sigma, made.reach, made.grid = band.sigma, band.reach[1], grid
        for block in range(work.first_block, min(work.stop_block, int(point.redshifts) // LANES)):
            for k in range(len(bands)):
                band, out = bands[k], work.ln_density[slot, block, 4 * (group + k) :]
                index = band.kept if band.kept >= 0 else spare + k
                made, density = filters[index], work.density[slot, band.population, block]
                start = max(work.lowest[slot, band.population, block], made.first)
                if start >= made.stop:
                    for row in range(4):
                        store_row(out, row, LN_DENSITY_FLOOR)
                    continue
                rise = load_row(density, made.far) - _STEEP * load_row(density, made.near)
                gentle = made.far < made.stop and not band.cumulative and largest(rise) < 0
                end, w = made.core if gentle else made.stop, work.weights[slot, index]
                a = b = c = d = splat(0.0)
                if band.rows == 1:
                    part, rows = w[0, start:], density[start:]
                    for j in range((end - start + 3) >> 2):
                        a += part[4 * j] * load_row(rows, 4 * j)
                        b += part[4 * j + 1] * load_row(rows, 4 * j + 1)
                        c += part[4 * j + 2] * load_row(rows, 4 * j + 2)
                        d += part[4 * j + 3] * load_row(rows, 4 * j + 3)
                    store_row(out, 1, _ln_scaled((a + b) + (c + d)))
                    continue
                for j in range(start, end):
                    value, at = load_row(density, j), np.uint64(j)
                    a, b = a + w[0, at] * value, b + w[1, at] * value
                    c, d = c + w[2, at] * value, d + w[3, at] * value
                store_row(out, 0, _ln_scaled(a))
                store_row(out, 1, _ln_scaled(b))
                store_row(out, 2, _ln_scaled(c))
                store_row(out, 3, _ln_scaled(d))


@cached
@njit(parallel=True, **OPTIONS)
def blur_in_parallel(work: Blur, points: Array) -> None:
    for group in prange(-(-work.band_counts[0] // GROUP)):
        blur(work, points[0], 0, get_thread_id(), signed(group), signed(group) + 1)
