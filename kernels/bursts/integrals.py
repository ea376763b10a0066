"""Each burst's integral of f(z) = S(z) p(D|z) n(E), and its p(z|x_rad)."""

import math
from typing import NamedTuple

from numba import get_thread_id, njit, prange

from fastzdm.kernels.bursts.integrand import Integrand, energy_ends
from fastzdm.kernels.bursts.redshift_integral import (
    NOTHING,
    RAMP,
    first_needed,
    integrate,
    steepness_and_peak,
    within,
)
from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.radio.dm_rows import ln_dm_lanes
from fastzdm.kernels.radio.galactic_error import LN_DENSITY_FLOOR
from fastzdm.kernels.simd.elementary import log
from fastzdm.kernels.simd.interpolation import four, ln_block, ln_lanes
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
    where_less,
)
from fastzdm.kernels.simd.pointers import pointer_to

# Each step of a burst waits for the one before. So each is taken for a group of bursts in turn,
# which the processor can overlap.
GROUP = LANES
# A thread's scratch has a row of ln f for each burst of the group, and then these.
_SPARE, _SUMS, SCRATCH_ROWS = range(GROUP, GROUP + 3)
# The columns of its notes on each burst.
_LOW, _HIGH, _PEAK, NOTE_COLUMNS = range(4)
# Where the range of `log` ends. An integral is never this far below its peak.
SMALLEST_SUM = 1e-37
_NEGLIGIBLE = 22.0


class BurstIntegrals(NamedTuple):
    integrated: int
    """The number of bursts, from the first."""
    tables: Integrand
    nodes: Array
    """Rows of each redshift node's index, of dz, and of dz with the weights of the grid's ends."""
    scratch: Array
    notes: Array
    integrals: Array
    """Out."""
    probability: Array
    """Out, unless it has no bursts: p(z|x_rad) dz by [slot, burst, z], up to `reach`."""


@inline
def dm_reach(ln_dm: Array, top_row: int) -> int:
    """Where the blocks end in which p(D|z) is above its floor: soon past the Macquart relation."""
    for block in range(len(ln_dm) - 1, -1, -1):
        if largest(load_row(ln_dm, (block, top_row))) > LN_DENSITY_FLOOR + 1:
            return (block + 1) * LANES
    return len(ln_dm) * LANES


@inline
def fill_ln_f(
    tables: Integrand, slot: int, index: int, low: float, high: float, nodes: Array, ln_f: Array
) -> float:
    """ln f of this burst on the nodes. Returns the highest between the ends."""
    burst, reading, highest = tables.bursts[index], tables.readings[slot, index], splat(NOTHING)
    # Read once, as the compiler must allow that a store changes them.
    row, stride = signed(reading.row), signed(reading.stride)
    by_dm, by_error = four(reading.weights), four(reading.by_error)
    energy_row, entry, by_energy = signed(burst.energy_row), burst.width_entry, four(burst.weights)
    ln_dm, ln_energy, telescope = tables.ln_dm[slot], tables.ln_energy[slot], burst.telescope
    if low == 1 and high >= len(ln_f) and entry < 0 and stride + tables.ln_factors.shape[1] == 0:
        # The usual burst, in a loop that fits the registers. It ends on the one block with an end.
        value = highest
        for block in range(len(ln_f) // LANES - 1, -1, -1):
            highest, z = maximum(highest, value), block * LANES
            value = ln_block(ln_dm, block, row, by_dm)
            value += load(tables.ln_source, (slot, telescope, z))
            value += ln_lanes(ln_energy, energy_row, by_energy, z)
            store(ln_f, z, value)
        return largest(maximum(highest, where_less(low, load(nodes, (0, 0)), value, NOTHING)))
    first_whole, last_whole = int(low), int(high) - LANES
    for block in range(first_needed(low) // LANES, len(ln_f) // LANES):
        z = block * LANES
        value = ln_dm_lanes(ln_dm, block, row, stride, by_dm, by_error)
        value += load(tables.ln_source, (slot, telescope, z))
        if entry < 0:
            value += ln_lanes(ln_energy, energy_row, by_energy, z)
        else:
            value += load(tables.ln_over_widths, (slot, entry, z))
        if tables.ln_factors.shape[1]:
            value += load(tables.ln_factors, (slot, index, z))
        store(ln_f, z, value)
        if z <= first_whole or z > last_whole:
            value = within(value, load(nodes, (0, z)), low, high)
        highest = maximum(highest, value)
    return largest(highest)


@kernel
def integrate_bursts(
    work: BurstIntegrals, point: Record, slot: int, thread: int, first: int, stop: int
) -> None:
    """For these groups of bursts, ln of the integral of f dz, and p(z|x_rad) dz by [burst, z].

    f = S(z) p(D|z) n(E) is in Mpc^3 per pc cm^-3, with n relative to its peak.
    """
    tables, scratch, notes = work.tables, work.scratch[thread], work.notes[thread]
    keep, top_row, dm_end = work.probability.shape[1] > 0, -1, 0
    for start in range(first * GROUP, min(stop * GROUP, work.integrated), GROUP):
        size, results = min(GROUP, work.integrated - start), work.integrals[slot, start:]
        for k in range(size):
            burst, reading = tables.bursts[start + k], tables.readings[slot, start + k]
            low, high = energy_ends(
                burst, tables.scales[slot], tables.ln_factor[slot, burst.telescope]
            )
            if reading.top_row != top_row:
                top_row = reading.top_row
                dm_end = dm_reach(tables.ln_dm[slot], top_row)
            notes[k, _LOW], notes[k, _HIGH] = low, high
            results[k].reach = reach = scratch.shape[1] if low + RAMP + 3 > dm_end else dm_end
            ln_f = scratch[k, :reach]
            notes[k, _PEAK] = fill_ln_f(tables, slot, start + k, low, high, work.nodes, ln_f)
        for k in range(size):
            low, high, peak = notes[k, _LOW], notes[k, _HIGH], notes[k, _PEAK]
            last = results[k].reach - LANES
            while last > low + RAMP + 3 and largest(load(scratch, (k, last))) < peak - _NEGLIGIBLE:
                last -= LANES
            results[k].reach = last + LANES
            ln_f = scratch[k, : last + LANES]
            steep, peak = steepness_and_peak(ln_f, low, high, peak)
            notes[k, _PEAK] = peak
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
        for k in range(size):
            possible = scratch[_SUMS, k] > SMALLEST_SUM
            ln_integral = notes[k, _PEAK] + scratch[_SUMS, LANES + k]
            results[k].ln_integral = ln_integral if possible else -math.inf
        for k in range(size * keep):
            terms, reach = work.probability[slot, start + k], results[k].reach
            scale = splat(1 / scratch[_SUMS, k])
            filled = first_needed(notes[k, _LOW]) if scratch[_SUMS, k] > SMALLEST_SUM else reach
            for z in range(0, min(filled, reach), LANES):
                store(terms, z, 0.0)
            for z in range(filled, reach, LANES):
                store(terms, z, load(terms, z) * scale)


@cached
@njit(parallel=True, **OPTIONS)
def integrate_bursts_in_parallel(work: BurstIntegrals, points: Array) -> None:
    shared = pointer_to(work)
    for group in prange(-(-work.integrated // GROUP)):
        integrate_bursts(shared[0], points[0], 0, get_thread_id(), signed(group), signed(group) + 1)
