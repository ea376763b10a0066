"""The bursts' integrals at many values of E_min, from one integrand each.

For a burst of known B and width, E_min only moves the integral's lower end. So the sums of its
terms above each node give every integral, with the same weights at the end as `integrate` uses.
"""

import math

import numpy as np

from fastzdm.kernels.bursts.integrals import SMALLEST_SUM, BurstIntegrals, dm_reach, fill_ln_f
from fastzdm.kernels.bursts.redshift_integral import (
    GENTLE,
    NOTHING,
    RAMP,
    fall_at,
    first_needed,
    integrate,
    steepness_and_peak,
    within,
)
from fastzdm.kernels.compiler import inline, kernel, signed
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    largest,
    load,
    maximum,
    splat,
    store,
    total,
    where_less,
)
from fastzdm.kernels.simd.search import position_of

# Of the table that finds where a given ln K(z) lies, which is then good to 1e-6 of a step.
STEPS_PER_E_FOLD = 256
SCRATCH_ROWS = 8
# Sums this far below a burst's peak are taken again from a peak of their own. So a product of
# _FACTORS of them stays within range.
_LEAST_SUM, _FACTORS = 1e-15, 16


@inline
def _ln_integral(ln_f: Array, nodes: Array, low: float, high: float, terms: Array) -> float:
    """As `integrate_bursts` takes it."""
    highest = splat(NOTHING)
    for z in range(first_needed(low), len(ln_f), LANES):
        highest = maximum(highest, within(load(ln_f, z), load(nodes, (0, z)), low, high))
    steep, peak = steepness_and_peak(ln_f, low, high, largest(highest))
    if high <= low or peak <= NOTHING / 2:
        return -math.inf
    result = total(integrate(ln_f, nodes, low, high, steep, peak, terms))
    return peak + math.log(result) if result > SMALLEST_SUM else -math.inf


@inline
def _tabulate_cells(terms: Array, reach: int, needed: int, cells: Array) -> None:
    """cells[n, k < needed]: the coefficient of t^n in the integral from t steps past node k + 1."""
    above = 0.0
    for z in range(reach - LANES, -1, -LANES):
        if z < needed:
            running = above
            for k in range(LANES):
                at = np.uint64(z + LANES - 1 - k)
                cells[0, at] = running
                running += terms[at]
        above += total(load(terms, z))
    for z in range(0, needed, LANES):
        a, b, c, d = load(terms, z), load(terms, z + 1), load(terms, z + 2), load(terms, z + 3)
        square, cube = (a + c) * 0.5 - b, ((d - a) + 3 * (b - c)) * (1 / 6)
        store(cells, (0, z), load(cells, (0, z)) + (c - a) * (1 / 24) - b * 0.5)
        store(cells, (1, z), 0 - b)
        store(cells, (2, z), ((b - c) + square + cube) * 0.5)
        store(cells, (3, z), square * (-1 / 3))
        store(cells, (4, z), cube * -0.25)


@inline
def _gentle_until(ln_f: Array, node_index: Array, reach: int) -> float:
    """The lower end up to which `integrate` needs no ramp. The row has two nodes to spare."""
    first = splat(-1e9)
    for z in range(0, reach, LANES):
        fall, node = load(ln_f, z) - load(ln_f, z + 2), load(node_index, z)
        first = maximum(
            first, where_less(2 * GENTLE, where_less(0.0, node, fall, 0.0), 0 - node, -1e9)
        )
    return -float(largest(first)) - 1


@kernel
def scan_lowest_energy(
    work: BurstIntegrals, ln_lowest: Array, positions: Array, rows: Array, out: Array
) -> None:
    """The sum over bursts of ln(integral f dz), from slot 0's tables, at each ln(E_min / erg).

    The rows of `out` are the sum of the bursts' ln integrals, a bound below each of those, and two
    of scratch. So are `positions`, by [telescope, step], and SCRATCH_ROWS `rows`, a block longer.
    """
    tables, nodes, products, lows = work.tables, work.nodes, out[2], out[3]
    ln_f, terms, spare, cells = rows[0, : nodes.shape[1]], rows[1], rows[2], rows[3:]
    ln_sums, ln_least = out[0], out[1]
    for telescope in range(len(positions)):
        ln_factor = tables.ln_factor[0, telescope]
        for k in range(positions.shape[1]):
            positions[telescope, k] = position_of(ln_factor, ln_factor[1] + k / STEPS_PER_E_FOLD)
    common, least_peak, last_step = 0.0, math.inf, positions.shape[1] - 1.001
    ln_last, top_row, reach = -math.inf, -1, 0
    for k in range(len(ln_lowest)):
        products[k], ln_sums[k], ln_least[k] = 1.0, 0.0, math.inf
        ln_last = max(ln_last, ln_lowest[k])

    for index in range(work.integrated):
        burst, reading = tables.bursts[index], tables.readings[0, index]
        ln_factor, table = tables.ln_factor[0, burst.telescope], positions[burst.telescope]
        high = position_of(ln_factor, tables.scales[0].ln_highest - burst.lowest_fluence)
        peak = fill_ln_f(tables, signed(0), index, 0.0, high, nodes, ln_f)
        if reading.top_row != top_row:
            top_row, reach = reading.top_row, dm_reach(tables.ln_dm[0], reading.top_row)
        start, gentle_until = burst.highest_fluence + ln_factor[1], 0.0
        if peak <= NOTHING / 2 or (high < reach - 1 and -fall_at(ln_f, high - 2) > GENTLE):
            peak = 0.0
        else:
            integrate(ln_f[:reach], nodes, -RAMP, high, 0.0, peak, terms)
            # No lower end lies above this.
            last = table[int(min(max((ln_last - start) * STEPS_PER_E_FOLD, 0.0), last_step)) + 1]
            needed = min(int(last) + 3, reach)
            _tabulate_cells(terms, reach, needed, cells)
            gentle_until = min(
                _gentle_until(rows[0], nodes[0], needed), min(reach - 3.0, high) - RAMP
            )
            least_peak = min(least_peak, peak)
        common += peak
        left = 0
        # Three short loops overlap their steps better than one long one.
        for k in range(len(ln_lowest)):
            step = min(max((ln_lowest[k] - start) * STEPS_PER_E_FOLD, 0.0), last_step)
            # By way of signed numbers, which the processor converts in one instruction.
            cell = np.uint64(int(step))
            lows[k] = table[cell] + (step - int(step)) * (table[cell + np.uint64(1)] - table[cell])
        for k in range(len(ln_lowest)):
            low = lows[k]
            at, t = np.uint64(int(low - 1)), (low - 1) - int(low - 1)
            result = (cells[4, at] * t + cells[3, at]) * (t * t) + (cells[2, at] * t + cells[1, at])
            result = result * t + cells[0, at]
            if low < gentle_until and result > _LEAST_SUM:
                products[k] *= result
                lows[k] = -1.0
            else:
                left = k + 1
        for k in range(left):
            low = lows[k]
            if low >= 0:
                row = ln_f if low + RAMP + 3 > reach else ln_f[:reach]
                ln_integral = _ln_integral(row, nodes, low, high, spare)
                ln_sums[k] += ln_integral - peak
                ln_least[k] = min(ln_least[k], ln_integral)
        if (index + 1) % _FACTORS == 0 or index + 1 == work.integrated:
            for k in range(len(ln_lowest)):
                products[k], ln_sums[k] = 1.0, ln_sums[k] + math.log(products[k])
    for k in range(len(ln_lowest)):
        ln_sums[k] += common
        ln_least[k] = min(ln_least[k], least_peak + math.log(_LEAST_SUM))
