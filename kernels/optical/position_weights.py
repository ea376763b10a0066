"""P(x|O) / rho(m) at a point's theta0, shared out among the columns that odds.py describes."""

from typing import NamedTuple

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.optical.offset_scale import Stencil, theta_stencil
from fastzdm.kernels.simd.elementary import exp
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Lanes,
    Record,
    load,
    load_four,
    minimum,
    store,
    store_four,
)

# A value below e^LN_LEAST is zero.
LN_LEAST = -85.0
# The first of a candidate's four columns and their weights, and its own column; -1 for none.
TABULATED = np.dtype([("weights", np.float32, 4), ("rows", np.int32), ("own", np.int32)])


class PositionWeights(NamedTuple):
    """P(x|O) / rho(m) is a series for a galaxy that is small or out of reach, else tabulated."""

    series: Array
    """By [term, column]. It is linear, so the candidates' terms are shared out beforehand."""
    ln_moments: Array
    """What the terms are multiplied by: [theta0 node, term]."""
    ln_table: Array
    """[theta0 node, tabulated candidate], with LANES of those to spare."""
    tabulated: Array
    groups: Array
    """Rows of where each group of images starts: in the columns, and in `tabulated`."""
    scratch: Array
    theta0: Array
    """Out: [slot, population]."""
    values: Array
    """Out, in magnitudes: [slot, population, column]."""


@inline
def _at_theta0(ln_table: Array, node: int, w: Stencil, at: int) -> Lanes:
    # About a middle node, since the weights do not quite sum to one in float32.
    middle = load(ln_table, (node + 2, at))
    low = w[0] * (load(ln_table, (node, at)) - middle)
    low += w[1] * (load(ln_table, (node + 1, at)) - middle)
    high = w[3] * (load(ln_table, (node + 3, at)) - middle)
    high += w[4] * (load(ln_table, (node + 4, at)) - middle)
    value = (low + w[5] * (load(ln_table, (node + 5, at)) - middle)) + (high + middle)
    return exp(minimum(value, 85.0), LN_LEAST)


@kernel
def weigh_positions(
    work: PositionWeights, point: Record, slot: int, thread: int, first: int, stop: int
) -> None:
    """For these groups of images, with ln_moments and ln_table interpolated in ln theta0:

    values = sum over terms of series exp(ln_moments) + sum over tabulated of weight exp(ln_table).
    """
    series, scratch, stop = work.series, work.scratch[thread], min(stop, work.groups.shape[1] - 1)
    for population in range(work.values.shape[1]):
        theta0 = point.theta0_rep if population else point.theta0
        if first == 0:
            work.theta0[slot, population] = theta0
        node, w = theta_stencil(theta0)
        values = work.values[slot, population]
        store(scratch, 0, _at_theta0(work.ln_moments, node, w, 0))
        m1, m2, m3, m4, m5 = scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
        for at in range(work.groups[0, first], work.groups[0, stop], LANES):
            low = load(series, (0, at)) + m1 * load(series, (1, at)) + m2 * load(series, (2, at))
            high = m3 * load(series, (3, at)) + (low + m4 * load(series, (4, at)))
            store(values, at, high + m5 * load(series, (5, at)))
        end = work.groups[1, stop]
        for at in range(work.groups[1, first], end, LANES):
            store(scratch, 0, _at_theta0(work.ln_table, node, w, at))
            for k in range(at, min(at + LANES, end)):
                galaxy, value = work.tabulated[k], scratch[k - at]
                if galaxy.rows >= 0:
                    shares = value * load_four(galaxy.weights, 0)
                    store_four(values, galaxy.rows, shares + load_four(values, galaxy.rows))
                if galaxy.own >= 0:
                    values[galaxy.own] = value


@cached
@njit(parallel=True, **OPTIONS)
def weigh_positions_in_parallel(work: PositionWeights, points: Array) -> None:
    for group in prange(work.groups.shape[1] - 1):
        weigh_positions(work, points[0], 0, get_thread_id(), signed(group), signed(group) + 1)
