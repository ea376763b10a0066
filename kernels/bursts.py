"""Each burst's f(z) = S(z) p(D|z) n(E), and its integral.

ln f is a sum of rows over z, each interpolated from a table: by DM, by fluence, and where the
model asks for them by width and by repetition.
"""

import math

from fastzdm.kernels.binding import Bindable
from fastzdm.kernels.burst_energies import ln_energy_at, sum_over_widths, sum_over_widths_at
from fastzdm.kernels.burst_tables import (
    ENERGY,
    ENERGY_ROW,
    REPEAT,
    REPEAT_ROW,
    SURVEY,
    UNKNOWN_WIDTH,
    WIDTH,
    WIDTH_ROW,
    BurstIntegrals,
)
from fastzdm.kernels.compiler import inline
from fastzdm.kernels.elementary import log, sums_of_four
from fastzdm.kernels.galactic_error import LN_DENSITY_FLOOR
from fastzdm.kernels.interpolation import (
    Weights,
    ln_block,
    ln_lanes,
    ln_value,
    position_of,
    stencil,
)
from fastzdm.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    largest,
    load,
    load_row,
    maximum,
    splat,
    store,
)
from fastzdm.kernels.redshift_integral import (
    NOTHING,
    RAMP,
    first_needed,
    integrate,
    steepness_and_peak,
    within,
)

# Each step of a burst waits for the one before. So each is taken for a group of bursts in turn,
# which the processor can overlap.
GROUP = LANES
# A thread's scratch has a row of ln f for each burst of the group, and then these.
_SPARE, _SUMS, SCRATCH_ROWS = range(GROUP, GROUP + 3)
# The columns of its notes on each burst.
_LOW, _HIGH, _PEAK, _STEEP, NOTE_COLUMNS = range(5)
# Where the range of `log` ends. An integral is never this far below its peak.
_SMALLEST_SUM = 1e-37


@inline
def _four(weights: Array) -> Weights:
    return weights[0], weights[1], weights[2], weights[3]


@inline
def _reach(ln_dm: Array, row: int) -> int:
    """Where the blocks end in which p(D|z) is above its floor: soon past the Macquart relation."""
    for block in range(len(ln_dm) - 1, -1, -1):
        if largest(load_row(ln_dm, (block, row + 3))) > LN_DENSITY_FLOOR + 1:
            return (block + 1) * LANES
    return len(ln_dm) * LANES


@inline
def _find_ends(work: BurstIntegrals, first: int, notes: Array) -> None:
    dm_row, dm_reach = -1, 0
    for k in range(len(notes)):
        burst = first + k
        # With an unknown B or width the limits are part of the sum over them, and only the
        # extreme energies that the burst could have are sharp bounds.
        ln_factor = work.ln_factor[work.rows[burst, SURVEY]]
        notes[k, _LOW] = low = position_of(ln_factor, work.ln_lowest - work.ln_fluence[burst, 0])
        notes[k, _HIGH] = position_of(ln_factor, work.ln_highest - work.ln_fluence[burst, 1])
        if work.dm_row[burst] != dm_row:
            dm_row = work.dm_row[burst]
            dm_reach = _reach(work.ln_dm, dm_row)
        has_points = work.point_starts[burst + 1] > work.point_starts[burst]
        work.reach[burst] = len(work.dz) if has_points or low + RAMP + 3 > dm_reach else dm_reach


@inline
def _fill_rest(work: BurstIntegrals, burst: int, start: int, rest: Array) -> None:
    """ln f without n(E)."""
    rows, ln_source = work.rows[burst], work.ln_source[work.rows[burst, SURVEY]]
    dm_row, weights = work.dm_row[burst], _four(work.dm_weights[burst])
    for z in range(start, len(rest), LANES):
        store(rest, z, load(ln_source, z) + ln_block(work.ln_dm, z // LANES, dm_row, weights))
    if rows[WIDTH_ROW] >= 0 and rows[UNKNOWN_WIDTH] < 0:
        weights = _four(work.weights[burst, WIDTH])
        for z in range(start, len(rest), LANES):
            column = z if work.ln_width.shape[1] > LANES else 0
            ln_width = ln_lanes(work.ln_width, rows[WIDTH_ROW], weights, column)
            store(rest, z, load(rest, z) + ln_width)
    if rows[REPEAT_ROW] >= 0:
        weights = _four(work.weights[burst, REPEAT])
        for z in range(start, len(rest), LANES):
            store(rest, z, load(rest, z) + ln_lanes(work.ln_repeat, rows[REPEAT_ROW], weights, z))


@inline
def _fill_ln_f(
    work: BurstIntegrals, burst: int, low: float, high: float, ln_f: Array, spare: Array
) -> float:
    """Returns its highest node between the ends."""
    rows, start, highest = work.rows[burst], first_needed(low), splat(NOTHING)
    energy_row, weights = rows[ENERGY_ROW], _four(work.weights[burst, ENERGY])
    if rows[WIDTH_ROW] < 0 and rows[REPEAT_ROW] < 0:
        # The usual case, in one pass.
        ln_source = work.ln_source[rows[SURVEY]]
        dm_row, dm_weights = work.dm_row[burst], _four(work.dm_weights[burst])
        for block in range(start // LANES, len(ln_f) // LANES):
            z = block * LANES
            value = load(ln_source, z) + ln_block(work.ln_dm, block, dm_row, dm_weights)
            value += ln_lanes(work.ln_energy, energy_row, weights, z)
            store(ln_f, z, value)
            highest = maximum(highest, within(value, load(work.node_index, z), low, high))
    else:
        _fill_rest(work, burst, start, ln_f)
        for z in range(start, len(ln_f), LANES):
            if rows[UNKNOWN_WIDTH] < 0:
                value = load(ln_f, z) + ln_lanes(work.ln_energy, energy_row, weights, z)
            else:
                value = load(ln_f, z) + sum_over_widths(work, burst, z, spare)
            store(ln_f, z, value)
            highest = maximum(highest, within(value, load(work.node_index, z), low, high))
    return largest(highest)


@inline
def _at_redshift(work: BurstIntegrals, burst: int, position: float, rest: Array) -> float:
    """ln f between nodes. n(E) can bend within a step of z, so it is read at its own energy."""
    node, weights = stencil(position, len(rest))
    ln_factors, nearest = work.ln_factor[work.rows[burst, SURVEY]], int(position + 0.5)
    ln_factor = ln_value(ln_factors, node, weights)
    if work.rows[burst, UNKNOWN_WIDTH] >= 0:
        return ln_value(rest, node, weights) + sum_over_widths_at(work, burst, position, ln_factor)
    row = work.ln_fluence[burst, 2] + (ln_factor - ln_factors[nearest]) / work.row_step
    return ln_value(rest, node, weights) + ln_energy_at(work, row, nearest)


@inline
def _fill_points(work: BurstIntegrals, burst: int, low: float, high: float, rest: Array) -> None:
    _fill_rest(work, burst, 0, rest)
    for point in range(work.point_starts[burst], work.point_starts[burst + 1]):
        position, width = work.points[point, 0], work.points[point, 1]
        inside = min(position + width / 2, high) - max(position - width / 2, low)
        value = -math.inf
        if work.ln_integral[burst] > -math.inf and inside >= 0:
            value = _at_redshift(work, burst, position, rest)
            if value < NOTHING / 2:
                value = -math.inf
            elif inside < 0.999 * width:
                value += math.log(inside / width)
        work.ln_at_points[point] = value


@inline
def _normalise(terms: Array, start: int, scale: float) -> None:
    for z in range(0, len(terms), LANES):
        store(terms, z, load(terms, z) * scale if z >= start and scale > 0 else splat(0.0))


@inline
def _fold(rows: Array, k: int) -> Lanes:
    a, b = load(rows, (k, 0)), load(rows, (k + 1, 0))
    return sums_of_four(a, b, load(rows, (k + 2, 0)), load(rows, (k + 3, 0)))


@inline
def _integrate_group(work: BurstIntegrals, first: int, scratch: Array, notes: Array) -> None:
    reach, keep = work.reach[first:], len(work.probability) > 0
    _find_ends(work, first, notes)
    for k in range(len(notes)):
        low, high, ln_f = notes[k, _LOW], notes[k, _HIGH], scratch[k, : reach[k]]
        notes[k, _PEAK] = _fill_ln_f(work, first + k, low, high, ln_f, scratch[_SPARE])
    for k in range(len(notes)):
        low, high, ln_f = notes[k, _LOW], notes[k, _HIGH], scratch[k, : reach[k]]
        notes[k, _STEEP], notes[k, _PEAK] = steepness_and_peak(ln_f, low, high, notes[k, _PEAK])
    for k in range(len(notes)):
        low, high, ln_f = notes[k, _LOW], notes[k, _HIGH], scratch[k, : reach[k]]
        steep, peak = notes[k, _STEEP], notes[k, _PEAK]
        terms = work.probability[first + k] if keep else scratch[_SPARE]
        partial = splat(0.0)
        if high > low and peak > NOTHING / 2:
            partial = integrate(ln_f, work.dz, work.node_index, low, high, steep, peak, terms)
        # The burst's ln f has served.
        store(scratch, (k, 0), partial)
    sums = sums_of_four(_fold(scratch, 0), _fold(scratch, 4), _fold(scratch, 8), _fold(scratch, 12))
    store(scratch, (_SUMS, 0), sums)
    store(scratch, (_SUMS, LANES), log(maximum(sums, _SMALLEST_SUM)))
    for k in range(len(notes)):
        burst, low, high = first + k, notes[k, _LOW], notes[k, _HIGH]
        result, ln_result = scratch[_SUMS, k], scratch[_SUMS, LANES + k]
        possible = result > _SMALLEST_SUM
        work.ln_integral[burst] = notes[k, _PEAK] + ln_result if possible else -math.inf
        if keep:
            scale = 1 / result if possible else 0.0
            _normalise(work.probability[burst, : reach[k]], first_needed(low), scale)
        if work.point_starts[burst + 1] > work.point_starts[burst]:
            _fill_points(work, burst, low, high, scratch[_SPARE])


@Bindable
def integrate_bursts(thread: int, first: int, stop: int, work: BurstIntegrals) -> None:
    """The redshift integrals of these bursts."""
    for group in range(first, stop, GROUP):
        _integrate_group(
            work, group, work.scratch[thread], work.notes[thread, : min(GROUP, stop - group)]
        )
