"""The naive host model, a piecewise-linear density in absolute magnitude, as one component."""

import math
from typing import NamedTuple

from fastzdm.kernels.compiler import kernel
from fastzdm.kernels.radio.sources import LN_DISTANCE
from fastzdm.kernels.simd.elementary import absolute, clip
from fastzdm.kernels.simd.interpolation import ln_at
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    load,
    maximum,
    minimum,
    splat,
    store_row,
)

_BRIGHTEST, _FAINTEST = -25.0, -15.0
_PER_LN = 2.5 / math.log(10)


class NaiveHosts(NamedTuple):
    ln_stretch: Array
    per_cell: Array
    """One over the magnitudes across which the density's ends are softened, at each z."""
    mag: Array
    points: Array
    background: Array
    shifts: Array
    """Scratch, as is the next."""
    shift_singles: Array
    components: Array
    """Out."""
    point_components: Array
    """Out."""


@kernel
def tabulate_naive_hosts(work: NaiveHosts, point: Record, slot: int) -> None:
    """The heights, linear in M = m - distance modulus - 2.5 k_naive log10(1+z), over the highest.

    They go to `components` by [slot, block of z, m, 1, lane], and to the measured redshifts.
    """
    heights = (
        point.naive_0, point.naive_1, point.naive_2, point.naive_3, point.naive_4,
        point.naive_5, point.naive_6, point.naive_7, point.naive_8, point.naive_9,
    )  # fmt: skip
    last, scale = len(heights) - 1, 1e-300
    for height in heights:
        scale = max(scale, height)
    per_mag, shifts, ln_h0 = last / (_FAINTEST - _BRIGHTEST), work.shifts[slot], math.log(point.H0)
    for z in range(len(shifts)):
        ln_distance = work.background[slot, LN_DISTANCE, z] - ln_h0
        ln_dimming = 2 * ln_distance + (2 + point.k_naive) * work.ln_stretch[z]
        shifts[z] = work.shift_singles[slot, z] = _PER_LN * ln_dimming + 25 + _BRIGHTEST

    for block in range(len(shifts) // LANES):
        shift, per_cell = (
            load(work.shift_singles, (slot, block * LANES)),
            load(work.per_cell, block * LANES),
        )
        low = high = shifts[block * LANES]
        for z in range(block * LANES, (block + 1) * LANES):
            low, high = min(low, shifts[z]), max(high, shifts[z])
        for m in range(len(work.mag)):
            value, above = splat(0.0), work.mag[m] - shift
            # The nodes that any of these redshifts can lie beside.
            first = math.floor((work.mag[m] - high) * per_mag)
            stop = math.floor((work.mag[m] - low) * per_mag) + 2
            if first <= last and stop > 0:
                place = clip(above * per_mag, 0.0, float(last))
                for node in range(max(first, 0), min(stop, last + 1)):
                    value += heights[node] / scale * maximum(1 - absolute(place - node), 0.0)
                inside = minimum(above, (_FAINTEST - _BRIGHTEST) - above)
                value *= clip(inside * per_cell + 0.5, 0.0, 1.0)
            store_row(work.components, (slot, block, m, 0), value)

    for index in range(len(work.points)):
        here = work.points[index]
        at, value_here = (here.mag - ln_at(shifts, here.position)) * per_mag, 0.0
        if 0 <= at <= last:
            node = min(int(at), last - 1)
            value_here = heights[node] + (at - node) * (heights[node + 1] - heights[node])
        work.point_components[slot, index, 0] = value_here / scale
