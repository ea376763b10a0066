"""Sums over a beam, laid out as rows along z at each of a ladder of fluences.

A burst or a rate then interpolates between rows, at all redshifts at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.radio.energy import ABOVE, LN_TINY, ROUNDED_ABOVE, STEEPEST_FALL, STRIDE
from fastzdm.kernels.simd.elementary import log64
from fastzdm.kernels.simd.interpolation import limited, ln_at
from fastzdm.kernels.simd.lanes import LANES, Array, Record, gather_four, load_row, store, store_row

# In place of a table to sum: ln n as it is.
PLAIN = -1
BIN_GROUP = 2 * STRIDE
_TINY = math.exp(LN_TINY)
# Sums above this have lost nothing to underflow.
_LN_WHOLE = LN_TINY + 90

# `start` is the energy tables' first ln E, less the first row's ln fluence. The bins are a stretch
# of `histograms`, a multiple of BIN_GROUP long. An `endless` ladder has no floor.
LADDER = np.dtype(
    [("start", float)]
    + [(n, np.int64) for n in ("telescope", "table", "first_bin", "stop_bin", "first_row", "rows")]
    + [("endless", np.int64)]
)


class BeamSums(NamedTuple):
    row_step: float
    ladders: Array
    histograms: Array
    """Solid angle in fine steps of ln(1 / B)."""
    scales: Array
    ln_factor: Array
    coarse: Array
    sums: Array
    summed: Array
    """Scratch, for each thread, as are the next two."""
    ln_summed: Array
    tile: Array
    rows: Array
    """Out: logarithms by [slot, row, z]."""


@inline
def _sum_over_beam(table: Array, histogram: Array, first: int, summed: Array) -> None:
    """summed[k] = sum_b histogram[b] table[node (first + k) STRIDE + b]."""
    for k in range(len(summed)):
        summed[k] = 0.0
    for step in range(0, len(histogram) // STRIDE, 2):
        bins, at = histogram[STRIDE * step :], first + step
        a, b, c, d = bins[0], bins[1], bins[2], bins[3]
        e, f, g, h = bins[4], bins[5], bins[6], bins[7]
        p, q, r, s = table[0, at:], table[1, at:], table[2, at:], table[3, at:]
        for k in range(min(len(summed), len(p) - 1)):
            near = (a * p[k] + b * q[k]) + (c * r[k] + d * s[k])
            summed[k] += near + ((e * p[k + 1] + f * q[k + 1]) + (g * r[k + 1] + h * s[k + 1]))


@inline
def _ln_far_beyond(ladder: Record, ln_n: Array, position: float) -> float:
    """Up to a constant, a table's value where n falls steeply."""
    fall = ln_at(ln_n, position - 0.5) - ln_at(ln_n, position + 0.5)
    return ln_at(ln_n, position) - (math.log(max(fall, 1e-3)) if ladder.table == ABOVE else 0.0)


@inline
def _take_floor_away(
    ladder: Record, histogram: Array, ln_n: Array, table: Array, begin: int
) -> None:
    """Beyond the cut-off, only the most sensitive bin counts."""
    best = 0
    while histogram[best] <= 0:
        best += 1
    offset, beyond = 0.0, False
    for k in range(begin + 1, len(table)):
        if beyond or table[k] < min(_LN_WHOLE, table[k - 1]):
            if not beyond:
                offset = table[k - 1] - _ln_far_beyond(ladder, ln_n, k - 1 + best / STRIDE)
            table[k], beyond = offset + _ln_far_beyond(ladder, ln_n, k + best / STRIDE), True


@inline
def _shift(table: Array, start: float, step: float, at: Array, tile: Array, rows: Array) -> None:
    """rows[j, z] = table(at[z] + j step), for logarithms tabulated from `start` at that step."""
    count, per_step = len(rows), 1 / step
    last = len(table) - count - LANES - 2.0
    for column in range(0, len(at), LANES):
        places = at[column:]
        for lane in range(LANES):
            position = min(max(1.0, (places[lane] - start) * per_step), last)
            cell = np.int32(position)
            tile[0, lane], tile[1, lane] = cell, position - cell
        first, t = load_row(tile, 0) - 1, load_row(tile, 1)
        for j in range(0, count + 3, 4):
            a, b, c, d = gather_four(table[j:], first)
            store_row(tile, j, a)
            store_row(tile, j + 1, b)
            store_row(tile, j + 2, c)
            store_row(tile, j + 3, d)
        outer = t * (t - 1) * (1 / 6)
        w0, w2, w3 = outer * (2 - t), (t + 1) * (2 - t) * t * 0.5, outer * (t + 1)
        for j in range(count):
            left, right = load_row(tile, j + 1), load_row(tile, j + 2)
            bend = w0 * (load_row(tile, j) - left) + w3 * (load_row(tile, j + 3) - left)
            store(rows, (j, column), limited(left + (bend + w2 * (right - left)), left, right))


@kernel
def sum_over_beams(
    work: BeamSums, point: Record, slot: int, thread: int, first: int, stop: int
) -> None:
    """ln sum_b Omega_b n(F K(z) / B_b), or the same of N(>E), for these ladders of fluences F.

    It fills `rows[slot]`, by [fluence, z]. Omega is in sr, and n is relative to its peak.
    """
    for index in range(first, min(stop, len(work.ladders))):
        ladder: Record = work.ladders[index]
        ln_factor, table = work.ln_factor[slot, ladder.telescope], work.coarse[slot]
        if ladder.table != PLAIN:
            low = high = ln_factor[0]
            for value in ln_factor:
                low, high = min(low, value), max(high, value)
            # Only where the rows will read.
            begin = max(int((low - ladder.start) / work.row_step) - 2, 0)
            end = max(int((high - ladder.start) / work.row_step), 1) + ladder.rows + 4
            end += (begin - end) % 8
            table, summed = work.ln_summed[thread], work.summed[thread, begin:end]
            histogram = work.histograms[ladder.first_bin : ladder.stop_bin]
            ends = work.scales[slot].ln_highest < math.inf
            rounded = ladder.endless and ends and ladder.table == ABOVE
            values = work.sums[slot, ROUNDED_ABOVE if rounded else ladder.table]
            _sum_over_beam(values, histogram, begin, summed)
            ln_summed = table[begin:end]
            for k in range(len(summed)):
                ln_summed[k] = log64(max(_TINY, summed[k]))
            if rounded:
                for k in range(begin + 1, end):
                    if table[k] < _LN_WHOLE:
                        table[k] = table[k - 1] - STEEPEST_FALL * work.row_step
            elif ladder.endless and not ends:
                _take_floor_away(ladder, histogram, work.coarse[slot], table[:end], begin)
        rows = work.rows[slot, ladder.first_row : ladder.first_row + ladder.rows]
        _shift(table, ladder.start, work.row_step, ln_factor, work.tile[thread], rows)


@cached
@njit(parallel=True, **OPTIONS)
def sum_over_beams_in_parallel(work: BeamSums, points: Array) -> None:
    for ladder in prange(len(work.ladders)):
        sum_over_beams(work, points[0], 0, get_thread_id(), signed(ladder), signed(ladder) + 1)
