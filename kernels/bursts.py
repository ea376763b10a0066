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
from fastzdm.kernels.galactic_error import LN_DENSITY_FLOOR
from fastzdm.kernels.interpolation import (
    Weights,
    ln_lanes,
    ln_value,
    position_of,
    stencil,
)
from fastzdm.kernels.lanes import (
    LANES,
    Array,
    largest,
    load,
    store,
)
from fastzdm.kernels.redshift_integral import NOTHING, RAMP, integrate

SCRATCH_ROWS = 3
_LN_F, _REST, _SPARE = range(SCRATCH_ROWS)


@inline
def _four(weights: Array) -> Weights:
    return weights[0], weights[1], weights[2], weights[3]


@inline
def _reach(ln_dm: Array, row: int) -> int:
    """Where the blocks end in which p(D|z) is above its floor: soon past the Macquart relation."""
    for block in range(len(ln_dm) - 1, -1, -1):
        if largest(load(ln_dm, (block, row + 3, 0))) > LN_DENSITY_FLOOR + 1:
            return (block + 1) * LANES
    return len(ln_dm) * LANES


@inline
def _fill_ln_f(work: BurstIntegrals, burst: int, ln_f: Array, rest: Array, scratch: Array) -> None:
    """ln f, and the `rest` of it without n(E)."""
    rows = work.rows[burst]
    dm_row, weights = work.dm_row[burst], _four(work.dm_weights[burst])
    ln_source = work.ln_source[rows[SURVEY]]
    for z in range(0, len(ln_f), LANES):
        ln_dm = ln_lanes(work.ln_dm[z // LANES], dm_row, weights, 0)
        store(rest, z, load(ln_source, z) + ln_dm)
    if rows[WIDTH_ROW] >= 0 and rows[UNKNOWN_WIDTH] < 0:
        weights = _four(work.weights[burst, WIDTH])
        for z in range(0, len(ln_f), LANES):
            column = z if work.ln_width.shape[1] > LANES else 0
            ln_width = ln_lanes(work.ln_width, rows[WIDTH_ROW], weights, column)
            store(rest, z, load(rest, z) + ln_width)
    if rows[REPEAT_ROW] >= 0:
        weights = _four(work.weights[burst, REPEAT])
        for z in range(0, len(ln_f), LANES):
            store(rest, z, load(rest, z) + ln_lanes(work.ln_repeat, rows[REPEAT_ROW], weights, z))

    if rows[UNKNOWN_WIDTH] < 0:
        energy_row, weights = rows[ENERGY_ROW], _four(work.weights[burst, ENERGY])
        for z in range(0, len(ln_f), LANES):
            store(ln_f, z, load(rest, z) + ln_lanes(work.ln_energy, energy_row, weights, z))
    else:
        for z in range(0, len(ln_f), LANES):
            store(ln_f, z, load(rest, z) + sum_over_widths(work, burst, z, scratch))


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


@Bindable
def integrate_bursts(thread: int, first: int, stop: int, work: BurstIntegrals) -> None:
    """The redshift integrals of these bursts."""
    scratch, redshifts = work.scratch[thread], len(work.dz)
    keep = len(work.probability) > 0
    dm_row, dm_reach = -1, 0
    for burst in range(first, stop):
        # With an unknown B or width the limits are part of the sum over them, and only the
        # extreme energies that the burst could have are sharp bounds.
        ln_factor = work.ln_factor[work.rows[burst, SURVEY]]
        low = position_of(ln_factor, work.ln_lowest - work.ln_fluence[burst, 0])
        high = position_of(ln_factor, work.ln_highest - work.ln_fluence[burst, 1])
        if work.dm_row[burst] != dm_row:
            dm_row = work.dm_row[burst]
            dm_reach = _reach(work.ln_dm, dm_row)
        first_point, stop_point = work.point_starts[burst], work.point_starts[burst + 1]
        reach = redshifts if stop_point > first_point or low + RAMP + 3 > dm_reach else dm_reach
        work.reach[burst] = reach

        ln_f = scratch[_LN_F, :reach]
        _fill_ln_f(work, burst, ln_f, scratch[_REST], scratch[_SPARE])
        terms = work.probability[burst] if keep else scratch[_SPARE]
        peak, result = integrate(ln_f, work.dz, work.node_index, low, high, terms)
        possible = high > low and result > 0 and peak > NOTHING / 2
        work.ln_integral[burst] = peak + math.log(result) if possible else -math.inf
        if keep:
            scale = 1 / result if possible else 0.0
            for z in range(0, reach, LANES):
                store(terms, z, load(terms, z) * scale)

        for point in range(first_point, stop_point):
            position, width = work.points[point, 0], work.points[point, 1]
            inside = min(position + width / 2, high) - max(position - width / 2, low)
            value = -math.inf
            if possible and inside >= 0:
                value = _at_redshift(work, burst, position, scratch[_REST])
                if value < NOTHING / 2:
                    value = -math.inf
                elif inside < 0.999 * width:
                    value += math.log(inside / width)
            work.ln_at_points[point] = value
