"""Each burst's f(z) = S(z) p(D|z) n(E), and its integral.

ln f is a sum of rows over z, each interpolated from a table: by DM, by fluence, and where the
model asks for them by width and by repetition.
"""

import math
from typing import NamedTuple

from fastzdm.kernels.compiler import Threaded, inline
from fastzdm.kernels.elementary import exp, log
from fastzdm.kernels.galactic_error import LN_DENSITY_FLOOR
from fastzdm.kernels.interpolation import (
    Weights,
    cubic_share,
    linear_share,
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
    maximum,
    minimum,
    splat,
    store,
    total,
    where_less,
)

# Columns of `BurstIntegrals.rows`. A row of -1 means that the burst has no such term.
INDEX_COLUMNS = 6
SURVEY, BEAM_KNOWN, ENERGY_ROW, WIDTH_ROW, REPEAT_ROW, UNKNOWN_WIDTH = range(INDEX_COLUMNS)
# Rows of `BurstIntegrals.weights`.
ENERGY, WIDTH, REPEAT = range(3)
SCRATCH_ROWS = 3
_LN_F, _LN_N, _SPARE = range(SCRATCH_ROWS)
_NOTHING = -1e30


class BurstIntegrals(NamedTuple):
    ln_lowest: float
    ln_highest: float
    dm_row: Array
    dm_weights: Array
    ln_dm: Array
    rows: Array
    weights: Array
    ln_fluence: Array
    """The highest and lowest ln(s F_th / B) that a burst can have, and its row of `ln_energy`."""
    row_step: float
    ln_energy: Array
    ln_width: Array
    ln_repeat: Array
    ln_source: Array
    """ln S(z), by [survey, z]."""
    ln_factor: Array
    """ln K(z), by [survey, z]."""
    width_nodes: Array
    """For bursts of unknown width, by width node: row of `ln_energy`, ln fluence and ln share."""
    ln_width_mass: Array
    node_index: Array
    dz: Array
    point_starts: Array
    points: Array
    """Redshifts at which f is wanted: position in steps, and the width that each stands for."""
    scratch: Array
    ln_integral: Array
    """Out."""
    ln_at_points: Array
    """Out."""
    reach: Array
    """Out: the redshift nodes that matter."""
    probability: Array
    """Out, unless it has no rows: p(z|x_rad) dz, up to `reach`."""


@inline
def _four(weights: Array) -> Weights:
    return weights[0], weights[1], weights[2], weights[3]


@inline
def _sum_over_widths(work: BurstIntegrals, burst: int, column: int, scratch: Array) -> Lanes:
    nodes = work.width_nodes[work.rows[burst, UNKNOWN_WIDTH]]
    first_mass = work.rows[burst, WIDTH_ROW]
    width_column = column if work.ln_width_mass.shape[1] > LANES else 0
    ln_factor = work.ln_factor[work.rows[burst, SURVEY]]
    last = len(ln_factor) - 1
    for lane in range(LANES):
        z = column + lane
        scratch[lane] = min(ln_factor[z] - work.ln_lowest, 1e6)
        scratch[LANES + lane] = min(work.ln_highest - ln_factor[z], 1e6)
        up, down = min(z + 1, last), max(z - 1, 0)
        scratch[2 * LANES + lane] = (up - down) / max(ln_factor[up] - ln_factor[down], 1e-3)
    above, below, per_step = load(scratch, 0), load(scratch, LANES), load(scratch, 2 * LANES)

    peak, running = splat(_NOTHING), splat(0.0)
    for k in range(len(nodes)):
        if nodes[k, 2] <= _NOTHING:
            break
        first, weights = stencil(nodes[k, 0], len(work.ln_energy))
        term = ln_lanes(work.ln_energy, first, weights, column) + nodes[k, 2]
        term += load(work.ln_width_mass, (first_mass + k, width_column))
        share = splat(1.0)
        if work.rows[burst, BEAM_KNOWN]:
            share = linear_share((above + nodes[k, 1]) * per_step)
            share *= linear_share((below - nodes[k, 1]) * per_step)
            term = where_less(0.0, share, term, _NOTHING)
        new_peak = maximum(peak, term)
        running = running * exp(peak - new_peak, -60.0) + share * exp(term - new_peak, -60.0)
        peak = new_peak
    return peak + log(maximum(running, 1e-30))


@inline
def _reach(ln_dm: Array, row: int) -> int:
    """Where the blocks end in which p(D|z) is above its floor: soon past the Macquart relation."""
    for z in range(ln_dm.shape[1] - LANES, -1, -LANES):
        if largest(load(ln_dm, (row + 3, z))) > LN_DENSITY_FLOOR + 1:
            return z + LANES
    return ln_dm.shape[1]


@inline
def _fill_ln_f(work: BurstIntegrals, burst: int, ln_f: Array, ln_n: Array, scratch: Array) -> None:
    rows = work.rows[burst]
    if rows[UNKNOWN_WIDTH] < 0:
        energy_row, weights = rows[ENERGY_ROW], _four(work.weights[burst, ENERGY])
        for z in range(0, len(ln_f), LANES):
            store(ln_n, z, ln_lanes(work.ln_energy, energy_row, weights, z))
    else:
        for z in range(0, len(ln_f), LANES):
            store(ln_n, z, _sum_over_widths(work, burst, z, scratch))

    dm_row, weights = work.dm_row[burst], _four(work.dm_weights[burst])
    ln_source = work.ln_source[rows[SURVEY]]
    for z in range(0, len(ln_f), LANES):
        ln_dm = ln_lanes(work.ln_dm, dm_row, weights, z)
        store(ln_f, z, load(ln_source, z) + ln_dm + load(ln_n, z))
    if rows[WIDTH_ROW] >= 0 and rows[UNKNOWN_WIDTH] < 0:
        weights = _four(work.weights[burst, WIDTH])
        for z in range(0, len(ln_f), LANES):
            column = z if work.ln_width.shape[1] > LANES else 0
            ln_width = ln_lanes(work.ln_width, rows[WIDTH_ROW], weights, column)
            store(ln_f, z, load(ln_f, z) + ln_width)
    if rows[REPEAT_ROW] >= 0:
        weights = _four(work.weights[burst, REPEAT])
        for z in range(0, len(ln_f), LANES):
            store(ln_f, z, load(ln_f, z) + ln_lanes(work.ln_repeat, rows[REPEAT_ROW], weights, z))


@inline
def _integrate(
    work: BurstIntegrals, ln_f: Array, low: float, high: float, terms: Array
) -> tuple[float, float]:
    """The integral between two positions as exp(peak) * sum, and that sum's terms.

    Where f falls so steeply past an end that a cubic would go negative, the weights move toward
    linear interpolation, by just enough to keep a quarter of its result.
    """
    start = max(int(low) - 1, 0) // LANES * LANES
    terms[:start] = 0.0
    highest = splat(_NOTHING)
    for z in range(start, len(ln_f), LANES):
        node = load(work.node_index, z)
        inside = where_less(low - 1, node, load(ln_f, z), _NOTHING)
        highest = maximum(highest, where_less(node, high + 1, inside, _NOTHING))
    peak = largest(highest)

    cubic_part = 1.0
    while True:
        running, linear_gain = splat(0.0), splat(0.0)
        for z in range(start, len(ln_f), LANES):
            term = exp(minimum(load(ln_f, z) - peak, 10.0), -55.0) * load(work.dz, z)
            linear = cubic = splat(1.0)
            if z < low + 2:
                inside = load(work.node_index, z) - low
                linear, cubic = linear_share(inside), cubic_share(inside)
            if z + LANES > high - 1:
                outside = load(work.node_index, z) - high
                linear, cubic = linear - linear_share(outside), cubic - cubic_share(outside)
            gain = term * (linear - cubic)
            linear_gain += gain
            term = term * cubic + (1 - cubic_part) * gain
            running += term
            store(terms, z, term)
        result = total(running)
        if cubic_part < 1:
            return peak, result
        gained = total(linear_gain)
        if 3 * result >= gained or gained <= 0:
            return peak, result
        cubic_part = min(max(0.75 * (result + gained) / gained, 0.0), 0.999999)


@inline
def _at_redshift(work: BurstIntegrals, burst: int, position: float, scratch: Array) -> float:
    """ln f between nodes. n(E) can bend within a step of z, so it is read at its own energy."""
    ln_f, ln_n, rest = scratch[_LN_F], scratch[_LN_N], scratch[_SPARE]
    node, weights = stencil(position, len(ln_f))
    if work.rows[burst, UNKNOWN_WIDTH] >= 0:
        return ln_value(ln_f, node, weights)
    ln_factor = work.ln_factor[work.rows[burst, SURVEY]]
    for k in range(4):
        rest[k] = ln_f[node + k] - ln_n[node + k]
    nearest = int(position + 0.5)
    shift = (ln_value(ln_factor, node, weights) - ln_factor[nearest]) / work.row_step
    row, row_weights = stencil(work.ln_fluence[burst, 2] + shift, len(work.ln_energy))
    return ln_value(rest, 0, weights) + ln_value(work.ln_energy[:, nearest], row, row_weights)


@Threaded
def integrate_bursts(part: int, first: int, stop: int, work: BurstIntegrals) -> None:
    """The redshift integrals of these bursts."""
    scratch, redshifts = work.scratch[part], len(work.dz)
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
        reach = redshifts if stop_point > first_point or low + 3 > dm_reach else dm_reach
        work.reach[burst] = reach

        ln_f = scratch[_LN_F, :reach]
        _fill_ln_f(work, burst, ln_f, scratch[_LN_N], scratch[_SPARE])
        terms = work.probability[burst] if keep else scratch[_SPARE]
        peak, result = _integrate(work, ln_f, low, high, terms)
        possible = high > low and result > 0 and peak > _NOTHING / 2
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
                value = _at_redshift(work, burst, position, scratch)
                if value < _NOTHING / 2:
                    value = -math.inf
                elif inside < 0.999 * width:
                    value += math.log(inside / width)
            work.ln_at_points[point] = value
