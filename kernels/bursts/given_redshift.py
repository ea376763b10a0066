"""A listed burst's density given a redshift, f(z) / R'(z), where its list has a telescope.

R' is the integral over DM of the very p(D|z) that f has: along the burst's own sight line, with its
own Galactic error. All is in logarithms, so that holds however little the search finds.
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.bursts.integrand import ln_f_at, slot_tables
from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.bursts.tables import Tables
from fastzdm.kernels.bursts.unknown_widths import over_widths
from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.radio.dm_masses import COSMIC_TERMS
from fastzdm.kernels.radio.list_rows import listed_error
from fastzdm.kernels.radio.rate import look_up
from fastzdm.kernels.simd.elementary import accumulate, clip, exp, log
from fastzdm.kernels.simd.interpolation import (
    cubic_weights,
    four,
    limited,
    ln_at,
    ln_lanes,
    stencil,
)
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Lanes,
    Record,
    largest,
    load,
    load_row,
    maximum,
    splat,
    store,
    store_row,
    total,
    where_less,
)
from fastzdm.kernels.simd.search import first_at_or_above, position_of

# The list's redshifts are gathered on this many positions in each step of the grid.
POOL_STEPS = 8
# The rule over DM steps by at most these shares of the Galactic error and of D, and at least by
# these amounts. It ends this many errors below the likeliest D.
_ERROR_SHARE, _MOST_SHARE, _LEAST_STEP, _LEAST_SHARE, _REACH_BELOW = 0.9, 0.1, 0.1, 0.003, 5.5
# Enough for those least steps, over 12,000 in DM.
MOST_STEPS = 3500
SCRATCH_ROWS = 2

# `burst` counts among all bursts, and `rows` is where its threshold nodes start in `fluence_rows`.
# Its own threshold is near `own_row` of `ln_energy`, and ln F_th has this `rise` at the lowest DMs.
# A burst is `summed` if its R' is a sum over widths, and `marginal` if its f is R' at one DM. Its
# redshift needs the blocks from `first_block`, and is as high as the node `farthest`.
LISTED = np.dtype(
    [("rise", float)]
    + [(n, np.int64) for n in ("burst", "search", "rows", "own_row", "summed", "marginal")]
    + [(n, np.int64) for n in ("doubtful", "first_point", "stop_point")]
    + [(n, np.int64) for n in ("first_block", "stop_block", "farthest")]
)
# A list's telescope. `step` scales the rule over DM, and Y is tabulated at `nodes` thresholds.
SEARCH = np.dtype([("step", float)] + [(n, np.int64) for n in ("nodes", "repeats", "kinks")])
# A sum over `widths` of the terms from `first` on.
WIDTH_SUM = np.dtype([(n, np.int64) for n in ("first", "widths")])
WIDTH_TERM = np.dtype(
    [("weights", np.float32, 4), ("ln_share", np.float32), ("row", np.int32), ("width", np.int32)]
)
# A DM of the rule: the first of its four rows of p(D|z) and of Y, and its weight with A(DM).
DM_NODE = np.dtype(
    [(n, np.float32, 4) for n in ("by_row", "by_node")]
    + [("weight", np.float32), ("row", np.int32), ("node", np.int32)]
)
GIVEN = np.dtype([("if_right", float), ("if_wrong", float)])


class GivenRedshifts(NamedTuple):
    macquart: bool
    first_block: int
    stop_block: int
    first_pooled: int
    stop_pooled: int
    farthest_pooled: int
    listed: Array
    sight_lines: Array
    searches: Array
    acceptance: Array
    """By [search, row, kink]: falling total DMs, A there, and its integral from the first."""
    positions: Array
    """By [search, whole total DM]: among its threshold nodes."""
    share_rows: Array
    """By [search, threshold node]: its position among the rows of `ln_shares`."""
    fluence_rows: Array
    """Positions among the rows of `ln_energy` or, for a burst that is summed, of `ln_summed`."""
    width_sums: Array
    width_terms: Array
    rule: Array
    """Steps below the top of a search, which crowd toward it, and the length of each."""
    ln_pool: Array
    """By [search, position in a step, node before it]: ln of the chance of a wrong host's z."""
    node_index: Array
    points: Array
    centres: Array
    plans: Array
    shapes: Array
    ln_dm: Array
    """The rows of `ListRows`."""
    ln_shares: Array
    row_step: float
    """This and the next eight are as in `BurstIntegrals`."""
    bursts: Array
    width_nodes: Array
    scales: Array
    ln_energy: Array
    widths: Array
    ln_factors: Array
    ln_source: Array
    ln_factor: Array
    ln_summed: Array
    """Scratch, as are the next five."""
    dm_nodes: Array
    own_dm: Array
    own_seen: Array
    terms: Array
    scratch: Array
    ln_at_points: Array
    ln_found: Array
    """Out, unless it has no bursts: ln R'(z) by [slot, burst, z], up to a function of z."""
    given: Array
    """Out."""


@inline
def _sum_over_widths(work: GivenRedshifts, tables: Tables, out: Array) -> None:
    """ln Y at each threshold node. Unlike the rate's, this sum holds far beyond the cut-off."""
    evolve = tables.ln_width_mass.shape[1] > LANES
    for index in range(len(work.width_sums)):
        wanted = work.width_sums[index]
        terms = work.width_terms[wanted.first : wanted.first + wanted.widths]
        for z in range(work.first_block * LANES, work.stop_block * LANES, LANES):
            peak, running = splat(NOTHING), splat(0.0)
            for k in range(len(terms)):
                value = ln_lanes(tables.ln_energy, terms[k].row, four(terms[k].weights), z)
                mass = load(tables.ln_width_mass, (terms[k].width, z if evolve else 0))
                peak, running = accumulate(peak, running, value + mass + terms[k].ln_share)
            store(out, (index, z), peak + log(running))


@inline
def _accepted_above(curve: Array, kinks: int, kink: int, dm: float) -> tuple[int, float]:
    """The integral of A from this total DM up. `kink` is one nearby, and the next is returned."""
    while kink + 2 < kinks and curve[0, kink + 1] > dm:
        kink += 1
    while kink > 0 and curve[0, kink] < dm:
        kink -= 1
    length = curve[0, kink] - curve[0, kink + 1]
    inside = min(max(curve[0, kink] - dm, 0.0), length)
    mean = curve[1, kink] + 0.5 * (curve[1, kink + 1] - curve[1, kink]) * inside / length
    return kink, curve[2, kink] + inside * mean


@inline
def _place(node: Record, centres: Array, cell: int, dm: float, position: float, nodes: int) -> int:
    """For a D at or below the end of this cell. Returns its own."""
    x = min(max(dm, centres[1]), centres[len(centres) - 2])
    while cell > 1 and centres[cell] > x:
        cell -= 1
    by_row = cubic_weights(
        x, centres[cell - 1], centres[cell], centres[cell + 1], centres[cell + 2]
    )
    node.row = cell - 1
    node.node, by_node = stencil(position, nodes)
    for k in range(4):
        node.by_row[k], node.by_node[k] = by_row[k], by_node[k]
    return cell


@inline
def _steps(
    work: GivenRedshifts, slot: int, listed: Record, z: int, known: float, sigma: float
) -> tuple[float, float, float]:
    """What resolves p(D|z) Y up to this redshift node: a step, a share of D, and the lowest D."""
    cosmic = work.shapes[slot, 0, z // LANES, COSMIC_TERMS:, z % LANES]
    sharpness = 24 * cosmic[3] if work.macquart else 3 * cosmic[1]
    # A steep Y draws the bursts into the sharp low tail of p(D|z), and at last to a DM of zero.
    ln_y = work.ln_energy[slot, listed.own_row :]
    steepness = abs(ln_y[0, z] - ln_y[1, z]) / work.row_step
    pull = steepness * listed.rise
    step = ((_ERROR_SHARE * sigma) ** -2 + (2 * pull) ** 2) ** -0.5
    share = (_MOST_SHARE**-2 + sharpness + 6 * steepness + (2 * pull * known) ** 2) ** -0.5
    lowest = max(-(_REACH_BELOW + pull * sigma) * sigma, -known - sigma)
    return max(step, _LEAST_STEP), max(share, _LEAST_SHARE), lowest


@inline
def _lay_rule(
    work: GivenRedshifts, point: Record, slot: int, index: int, farthest: int, centres: Array
) -> int:
    """Node 0 is the burst itself, and the rest fall from the top of its search. Returns a count."""
    listed, line, nodes = work.listed[index], work.sight_lines[index], work.dm_nodes[slot]
    search, curve = work.searches[listed.search], work.acceptance[listed.search]
    positions, halo = work.positions[listed.search], point.dm_halo * line.halo_scale
    known, own, highest = line.fixed + halo, line.dm - halo, line.max_dm - halo
    last = len(centres) - 3
    cell = max(first_at_or_above(centres, last, own), 1)
    _place(nodes[0], centres, cell, own, look_up(positions, known + own), search.nodes)

    # D = scale sinh(v), in equal steps of v.
    finest, share, lowest = _steps(work, slot, listed, farthest, known, listed_error(line, point))
    scale, step = finest / share, share * search.step
    top = math.asinh(highest / scale)
    count, cell, kink = 1, max(first_at_or_above(centres, last, highest), 1), 0
    for k in range(work.rule.shape[1]):
        grown = math.exp(top - step * work.rule[0, k])
        dm = 0.5 * scale * (grown - 1 / grown)
        if dm < lowest and count > 1:
            break
        half = 0.25 * scale * (grown + 1 / grown) * step * work.rule[1, k]
        kink, upper = _accepted_above(curve, search.kinks, kink, known + dm + half)
        kink, lower = _accepted_above(curve, search.kinks, kink, known + dm - half)
        if lower > upper:
            position = look_up(positions, known + dm)
            cell = _place(nodes[count], centres, cell, dm, position, search.nodes)
            nodes[count].weight = lower - upper
            count += 1
    return count


@inline
def _cubic(rows: Array, first: int, weights: Array) -> Lanes:
    near = weights[1] * load_row(rows, first + 1) + weights[2] * load_row(rows, first + 2)
    return near + (weights[0] * load_row(rows, first) + weights[3] * load_row(rows, first + 3))


@inline
def _at_own_error(
    rows: Array, plan: Record, sigma: float, first: int, stop: int, out: Array
) -> None:
    if plan.count == 1:
        for k in range(first, stop):
            store_row(out, k, load_row(rows, k))
        return
    position = (math.log(sigma) - plan.ln_least) / plan.ln_step
    error = min(max(int(position) - 1, 0), plan.count - 4)
    w = cubic_weights(position - error, 0.0, 1.0, 2.0, 3.0)
    a, b = rows[error * plan.rows :], rows[(error + 1) * plan.rows :]
    c, d = rows[(error + 2) * plan.rows :], rows[(error + 3) * plan.rows :]
    for k in range(first, stop):
        near = w[1] * load_row(b, k) + w[2] * load_row(c, k)
        store_row(out, k, near + (w[0] * load_row(a, k) + w[3] * load_row(d, k)))


@inline
def _ln_integral(nodes: Array, ln_dm: Array, ln_seen: Array, terms: Array) -> Lanes:
    peak, running = splat(NOTHING), splat(0.0)
    for k in range(len(nodes)):
        node = nodes[k]
        value = _cubic(ln_dm, node.row, node.by_row) + _cubic(ln_seen, node.node, node.by_node)
        store_row(terms, k, value)
        peak = maximum(peak, value)
    for k in range(len(nodes)):
        running += nodes[k].weight * exp(load_row(terms, k) - peak, -50.0)
    return peak + log(maximum(running, 1e-35))


@inline
def _fill_ratio(
    work: GivenRedshifts, point: Record, slot: int, index: int, first: int, stop: int,
    farthest: int, ratio: Array,
) -> None:  # fmt: skip
    """ln(f / R') in these blocks; unless the burst is marginal, without n(E)."""
    listed, line, plan = work.listed[index], work.sight_lines[index], work.plans[slot]
    search, dm_nodes, sigma = (
        work.searches[listed.search],
        work.dm_nodes[slot],
        listed_error(line, point),
    )
    ln_y = work.ln_summed[slot] if listed.summed else work.ln_energy[slot]
    own_dm, own_seen, own = work.own_dm[slot], work.own_seen[slot], dm_nodes[0]
    centres = work.centres[int(point.dm_grid), plan.first : plan.first + plan.rows]
    count = _lay_rule(work, point, slot, index, farthest, centres)
    lowest_row, stop_row = min(own.row, dm_nodes[count - 1].row), max(own.row, dm_nodes[1].row) + 4
    kinds, populations = 1 + search.repeats, work.shapes.shape[1]

    for block in range(first, stop):
        z, peak, running, value = block * LANES, splat(NOTHING), splat(0.0), splat(0.0)
        for kind in range(kinds):
            population = min(kind, populations - 1)
            rows = work.ln_dm[slot, block, population * plan.count * plan.rows :]
            _at_own_error(rows, plan, sigma, lowest_row, stop_row, own_dm)
            for node in range(search.nodes):
                row, weights = stencil(work.fluence_rows[listed.rows + node], len(ln_y))
                store_row(own_seen, node, ln_lanes(ln_y, row, weights, z))
            if population == line.population:
                value = _cubic(own_dm, own.row, own.by_row)
                if listed.marginal:
                    value += _cubic(own_seen, own.node, own.by_node)
            for node in range(search.nodes * (kinds - 1)):
                row, weights = stencil(
                    work.share_rows[listed.search, node], work.ln_shares.shape[2]
                )
                of_kind = ln_lanes(work.ln_shares[slot, kind], row, weights, z)
                store_row(own_seen, node, load_row(own_seen, node) + of_kind)
            ln_part = _ln_integral(dm_nodes[1:count], own_dm, own_seen, work.terms[slot])
            peak, running = accumulate(peak, running, ln_part)
        ln_found = peak + log(running)
        if work.ln_found.shape[1]:
            store(work.ln_found, (slot, index, z), ln_found)
        if work.ln_factors.shape[1]:
            value += load(work.ln_factors, (slot, listed.burst, z))
        store(ratio, z, value - ln_found)


@inline
def _ln_pooled(
    work: GivenRedshifts, search: int, ratio: Array, low: float, high: float, terms: Array
) -> float:
    """ln of the ratio's mean over the list's redshifts, which count between these positions."""
    peak, running, count = splat(NOTHING), splat(0.0), 0
    for z in range(work.first_pooled * LANES, work.stop_pooled * LANES, LANES):
        a, b, c, d = load(ratio, z), load(ratio, z + 1), load(ratio, z + 2), load(ratio, z + 3)
        for part in range(POOL_STEPS):
            w = stencil(1 + part / POOL_STEPS, 4)[1]
            position = load(work.node_index, z) + (1 + part / POOL_STEPS)
            inside = clip((position - low) * POOL_STEPS + 0.5, 0.0, 1.0)
            inside *= clip((high - position) * POOL_STEPS + 0.5, 0.0, 1.0)
            value = limited(w[0] * a + w[1] * b + w[2] * c + w[3] * d, b, c)
            value = where_less(0.0, inside, value + load(work.ln_pool, (search, part, z)), NOTHING)
            store_row(terms, count, value)
            store_row(terms, count + 1, inside)
            peak, count = maximum(peak, value), count + 2
    highest = largest(peak)
    for k in range(0, count, 2):
        running += load_row(terms, k + 1) * exp(load_row(terms, k) - highest, -50.0)
    return highest + math.log(total(running)) if highest > NOTHING / 2 else -math.inf


@kernel
def condition_on_redshifts(work: GivenRedshifts, point: Record, slot: int) -> None:
    tables, redshifts = slot_tables(work, slot), len(work.node_index)
    ratio, spare = work.scratch[slot, 0], work.scratch[slot, 1]
    _sum_over_widths(work, tables, work.ln_summed[slot, 1:])
    for index in range(len(work.listed)):
        listed, given = work.listed[index], work.given[slot, index]
        burst, doubtful = work.bursts[listed.burst], listed.doubtful or point.p_wrong > 0
        first, stop, farthest = listed.first_block, listed.stop_block, listed.farthest
        if doubtful:
            first, stop = min(first, work.first_pooled), max(stop, work.stop_pooled)
            farthest = max(farthest, work.farthest_pooled)
        for z in range(0, len(ratio), LANES):
            store(ratio, z, 0.0)
        _fill_ratio(work, point, slot, index, first, stop, farthest, ratio)

        points = work.points[listed.first_point : listed.stop_point]
        values, low, high = work.ln_at_points[slot, listed.first_point :], 0.0, float(redshifts)
        if listed.marginal:
            for k in range(len(points)):
                values[k] = ln_at(ratio[:redshifts], points[k].position)
        else:
            ln_factor = tables.ln_factor[burst.telescope]
            low = position_of(ln_factor, tables.ln_lowest - burst.highest_fluence)
            high = position_of(ln_factor, tables.ln_highest - burst.lowest_fluence)
            ln_f_at(tables, burst, low, high, points, ratio[:redshifts], values)
        peak, running = NOTHING, 0.0
        for k in range(len(points)):
            if points[k].position >= 0 and values[k] > NOTHING:
                if values[k] > peak:
                    peak, running = values[k], running * math.exp(peak - values[k])
                running += points[k].weight * math.exp(values[k] - peak)
        given.if_right, given.if_wrong = peak + math.log(running), -math.inf

        if doubtful:
            for z in range(first * LANES, stop * LANES * (not listed.marginal), LANES):
                if burst.width_entry < 0:
                    value = ln_lanes(tables.ln_energy, burst.energy_row, four(burst.weights), z)
                else:
                    value = over_widths(tables, burst, z, spare)
                store(ratio, z, load(ratio, z) + value)
            given.if_wrong = _ln_pooled(work, listed.search, ratio, low, high, work.terms[slot])
