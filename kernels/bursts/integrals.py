"""Each burst's integral of f(z) = S(z) p(D|z) n(E), and its p(z|x_rad)."""

import math

from numba import get_thread_id, njit, prange

from fastzdm.kernels.bursts.integrand import fill_ln_f, fill_rest, ln_f_at, slot_tables
from fastzdm.kernels.bursts.redshift_integral import (
    NOTHING,
    RAMP,
    first_needed,
    integrate,
    steepness_and_peak,
)
from fastzdm.kernels.bursts.tables import BurstIntegrals
from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.radio.galactic_error import LN_DENSITY_FLOOR
from fastzdm.kernels.simd.elementary import log
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    largest,
    load,
    load_row,
    maximum,
    splat,
    store,
    store_four,
    totals,
)
from fastzdm.kernels.simd.search import position_of

# Each step of a burst waits for the one before. So each is taken for a group of bursts in turn,
# which the processor can overlap.
GROUP = LANES
# A thread's scratch has a row of ln f for each burst of the group, and then these.
_SPARE, _SUMS, SCRATCH_ROWS = range(GROUP, GROUP + 3)
# The columns of its notes on each burst.
_LOW, _HIGH, _PEAK, _STEEP, NOTE_COLUMNS = range(5)
# Where the range of `log` ends. An integral is never this far below its peak.
SMALLEST_SUM = 1e-37
_NEGLIGIBLE = 22.0


@inline
def dm_reach(ln_dm: Array, top_row: int) -> int:
    """Where the blocks end in which p(D|z) is above its floor: soon past the Macquart relation."""
    for block in range(len(ln_dm) - 1, -1, -1):
        if largest(load_row(ln_dm, (block, top_row))) > LN_DENSITY_FLOOR + 1:
            return (block + 1) * LANES
    return len(ln_dm) * LANES


@inline
def _normalise(terms: Array, start: int, scale: float) -> None:
    for z in range(0, len(terms), LANES):
        store(terms, z, load(terms, z) * scale if z >= start and scale > 0 else splat(0.0))


@inline
def _trimmed(ln_f: Array, low: float, peak: float) -> int:
    """The length of a row without its last blocks, if they are negligible."""
    reach = len(ln_f)
    while (
        reach - LANES > low + RAMP + 3 and largest(load(ln_f, reach - LANES)) < peak - _NEGLIGIBLE
    ):
        reach -= LANES
    return reach


@kernel
def integrate_bursts(
    work: BurstIntegrals, point: Record, slot: int, thread: int, first: int, stop: int
) -> None:
    """The redshift integrals of these groups of bursts."""
    tables, scratch, notes = slot_tables(work, slot), work.scratch[thread], work.notes[thread]
    node_index, keep = work.nodes[0], work.probability.shape[1] > 0
    top_row, reach = -1, 0
    for start in range(first * GROUP, min(stop * GROUP, len(work.bursts)), GROUP):
        bursts = work.bursts[start : start + GROUP]
        readings, results = work.readings[slot, start:], work.integrals[slot, start:]
        for k in range(len(bursts)):
            # With an unknown B or width the limits are part of the sum over them, and only the
            # extreme energies that the burst could have are sharp bounds.
            burst = bursts[k]
            ln_factor = tables.ln_factor[burst.telescope]
            notes[k, _LOW] = low = position_of(ln_factor, tables.ln_lowest - burst.highest_fluence)
            notes[k, _HIGH] = position_of(ln_factor, tables.ln_highest - burst.lowest_fluence)
            if readings[k].top_row != top_row:
                top_row = readings[k].top_row
                reach = dm_reach(tables.ln_dm, top_row)
            whole = burst.stop_point > burst.first_point or low + RAMP + 3 > reach
            results[k].reach = len(node_index) if whole else reach
        for k in range(len(bursts)):
            low, high, ln_f = notes[k, _LOW], notes[k, _HIGH], scratch[k, : results[k].reach]
            notes[k, _PEAK] = fill_ln_f(
                tables,
                bursts[k],
                readings[k],
                start + k,
                low,
                high,
                node_index,
                ln_f,
                scratch[_SPARE],
            )
        for k in range(len(bursts)):
            low, high, ln_f = notes[k, _LOW], notes[k, _HIGH], scratch[k, : results[k].reach]
            if bursts[k].stop_point == bursts[k].first_point:
                ln_f = ln_f[: _trimmed(ln_f, low, notes[k, _PEAK])]
                results[k].reach = len(ln_f)
            notes[k, _STEEP], notes[k, _PEAK] = steepness_and_peak(ln_f, low, high, notes[k, _PEAK])
        for k in range(len(bursts)):
            low, high, ln_f = notes[k, _LOW], notes[k, _HIGH], scratch[k, : results[k].reach]
            steep, peak = notes[k, _STEEP], notes[k, _PEAK]
            terms = work.probability[slot, start + k] if keep else scratch[_SPARE]
            partial = splat(0.0)
            if high > low and peak > NOTHING / 2:
                partial = integrate(ln_f, work.nodes, low, high, steep, peak, terms)
            # The burst's ln f has served.
            store(scratch, (k, 0), partial)
        for k in range(0, GROUP, 4):
            a, b = load(scratch, (k, 0)), load(scratch, (k + 1, 0))
            sums = totals(a, b, load(scratch, (k + 2, 0)), load(scratch, (k + 3, 0)))
            store_four(scratch, (_SUMS, k), sums)
        store(scratch, (_SUMS, LANES), log(maximum(load(scratch, (_SUMS, 0)), SMALLEST_SUM)))
        for k in range(len(bursts)):
            burst, low, high = bursts[k], notes[k, _LOW], notes[k, _HIGH]
            possible = scratch[_SUMS, k] > SMALLEST_SUM
            ln_integral = notes[k, _PEAK] + scratch[_SUMS, LANES + k]
            results[k].ln_integral = ln_integral if possible else -math.inf
            if keep:
                terms = work.probability[slot, start + k, : results[k].reach]
                _normalise(terms, first_needed(low), 1 / scratch[_SUMS, k] if possible else 0.0)
            if burst.stop_point > burst.first_point:
                points = work.points[burst.first_point : burst.stop_point]
                values, top = (
                    work.ln_at_points[slot, burst.first_point :],
                    high if possible else -1e9,
                )
                fill_rest(tables, burst, readings[k], start + k, scratch[_SPARE])
                ln_f_at(tables, burst, low, top, points, scratch[_SPARE], values)


@cached
@njit(parallel=True, **OPTIONS)
def integrate_bursts_in_parallel(work: BurstIntegrals, points: Array) -> None:
    for group in prange(-(-len(work.bursts) // GROUP)):
        integrate_bursts(work, points[0], 0, get_thread_id(), signed(group), signed(group) + 1)
