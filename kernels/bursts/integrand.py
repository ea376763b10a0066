"""A burst's ln f = ln S(z) p(D|z) n(E), on the redshift nodes and at measured redshifts.

It is a sum of rows over z, each interpolated from a table: by DM, by fluence, and where the model
asks for them the burst's own factors for width and repetition.
"""

import math
from typing import Any

from fastzdm.kernels.bursts.redshift_integral import NOTHING, first_needed, within
from fastzdm.kernels.bursts.tables import Tables
from fastzdm.kernels.bursts.unknown_widths import ln_energy_at, over_widths, over_widths_at
from fastzdm.kernels.compiler import inline
from fastzdm.kernels.radio.widths import LN_MASS
from fastzdm.kernels.simd.interpolation import four, ln_at, ln_block, ln_lanes
from fastzdm.kernels.simd.lanes import LANES, Array, Record, largest, load, maximum, splat, store


@inline
def slot_tables(work: Any, slot: int) -> Tables:
    """From `BurstIntegrals`, or other work with these fields."""
    return Tables(
        work.scales[slot].ln_lowest, work.scales[slot].ln_highest, work.row_step,
        work.ln_source[slot], work.ln_factor[slot], work.ln_dm[slot], work.ln_energy[slot],
        work.ln_factors[slot], work.width_nodes, work.widths[slot, LN_MASS],
    )  # fmt: skip


@inline
def fill_rest(tables: Tables, burst: Record, reading: Record, index: int, rest: Array) -> None:
    """ln f without n(E)."""
    ln_source, weights = tables.ln_source[burst.telescope], four(reading.weights)
    for z in range(0, len(rest), LANES):
        value = load(ln_source, z) + ln_block(tables.ln_dm, z // LANES, reading.row, weights)
        if len(tables.ln_factors):
            value += load(tables.ln_factors, (index, z))
        store(rest, z, value)


@inline
def fill_ln_f(
    tables: Tables, burst: Record, reading: Record, index: int, low: float, high: float,
    node_index: Array, ln_f: Array, spare: Array,
) -> float:  # fmt: skip
    """Returns its highest node between the ends."""
    start, highest = first_needed(low), splat(NOTHING)
    energy_row, weights = burst.energy_row, four(burst.weights)
    if burst.width_entry < 0:
        ln_source, dm_row = tables.ln_source[burst.telescope], reading.row
        dm_weights, first_whole, last_whole = four(reading.weights), int(low), int(high) - LANES
        for block in range(start // LANES, len(ln_f) // LANES):
            z = block * LANES
            value = load(ln_source, z) + ln_block(tables.ln_dm, block, dm_row, dm_weights)
            value += ln_lanes(tables.ln_energy, energy_row, weights, z)
            if len(tables.ln_factors):
                value += load(tables.ln_factors, (index, z))
            store(ln_f, z, value)
            if z <= first_whole or z > last_whole:
                value = within(value, load(node_index, z), low, high)
            highest = maximum(highest, value)
    else:
        fill_rest(tables, burst, reading, index, ln_f)
        for z in range(start, len(ln_f), LANES):
            value = load(ln_f, z) + over_widths(tables, burst, z, spare)
            store(ln_f, z, value)
            highest = maximum(highest, within(value, load(node_index, z), low, high))
    return largest(highest)


@inline
def ln_f_at(
    tables: Tables, burst: Record, low: float, high: float, points: Array, rest: Array,
    values: Array,
) -> None:  # fmt: skip
    """ln f between nodes, given the rest. n(E) can bend within a step of z, so it is read there."""
    ln_factors = tables.ln_factor[burst.telescope]
    for k in range(len(points)):
        position, width = points[k].position, points[k].width
        inside = min(position + width / 2, high) - max(position - width / 2, low)
        value = -math.inf
        if inside >= 0:
            ln_factor, nearest = ln_at(ln_factors, position), int(position + 0.5)
            if burst.width_entry >= 0:
                value = over_widths_at(tables, burst, position, ln_factor)
            else:
                row = burst.fluence_row + (ln_factor - ln_factors[nearest]) / tables.row_step
                value = ln_energy_at(tables, row, nearest)
            value += ln_at(rest, position)
            if value < NOTHING / 2:
                value = -math.inf
            elif inside < 0.999 * width:
                value += math.log(inside / width)
        values[k] = value
