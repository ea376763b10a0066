"""A listed burst's density given a redshift, f(z) / R'(z), where its list has a telescope.

R' is the integral over DM of the very p(D|z) that f has: along the burst's own sight line, with its
own Galactic error. All is in logarithms, so that holds however little the search finds.

That integral is dear, and ln R' changes smoothly from one sight line to the next. So in a family of
like bursts it is taken for a few anchors, and the others' is a weighted sum of theirs. Some anchors
are predicted from the rest, as a check. A burst for which that errs too much takes its own.
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.compiler import inline, kernel, signed
from fastzdm.kernels.radio.dm_masses import COSMIC_TERMS
from fastzdm.kernels.radio.list_rows import listed_error
from fastzdm.kernels.radio.rate import look_up
from fastzdm.kernels.simd.elementary import absolute, accumulate, exp, log
from fastzdm.kernels.simd.interpolation import Weights, cubic_weights, four, ln_lanes, stencil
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
    where_less,
)
from fastzdm.kernels.simd.search import first_at_or_above

# The rule over DM steps by at most these shares of the Galactic error and of D, and at least by
# these amounts. It ends this many errors below the likeliest D.
_ERROR_SHARE, _MOST_SHARE, _LEAST_STEP, _LEAST_SHARE, _REACH_BELOW = 0.9, 0.1, 0.1, 0.003, 5.5
# Enough for those least steps, over 12,000 in DM.
MOST_STEPS = 3500
CHECKS = 3
# A check may err by this in ln R', and by as much again for each fall of a half in the burst's
# ln density below that of a broad one.
_TOLERANCE, _LN_BROAD = 1e-3, -8.0

# `burst` counts among all bursts, and `rows` is where its threshold nodes start in `fluence_rows`.
# Its own threshold is near `own_row` of `ln_energy`, and ln F_th has this `rise` at the lowest DMs.
# A burst is `summed` if its R' is a sum over widths, and `marginal` if its f is R' at one DM. Its
# redshift needs the blocks from `first_block`, and is as high as the node `farthest`. In a `family`
# it is an `anchor`, or has weights on them from `first_weight` on; -1 for none of these.
LISTED = np.dtype(
    [("rise", float)]
    + [(n, np.int64) for n in ("burst", "search", "rows", "own_row", "summed", "marginal")]
    + [(n, np.int64) for n in ("doubtful", "first_block", "stop_block", "farthest")]
    + [(n, np.int64) for n in ("family", "anchor", "first_weight")]
)
# The weights that give its checks' errors start at `first_weight`.
FAMILY = np.dtype([("anchors", np.int64), ("first_weight", np.int64)])
# A list's telescope. `step` scales the rule over DM, and Y is tabulated at `nodes` thresholds.
SEARCH = np.dtype([("step", float)] + [(n, np.int64) for n in ("nodes", "repeats", "kinks")])
# A DM of the rule: the first of its four rows of p(D|z) and of Y, and its weight with A(DM).
DM_NODE = np.dtype(
    [(n, np.float32, 4) for n in ("by_row", "by_node")]
    + [("weight", np.float32), ("row", np.int32), ("node", np.int32)]
)


class GivenRedshifts(NamedTuple):
    macquart: bool
    row_step: float
    first_pooled: int
    stop_pooled: int
    farthest_pooled: int
    order: Array
    """Of the bursts: family by family, with its anchors first."""
    listed: Array
    families: Array
    anchor_weights: Array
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
    rule: Array
    """Steps below the top of a search, which crowd toward it, and the length of each."""
    centres: Array
    plans: Array
    shapes: Array
    ln_dm: Array
    """The rows of `ListTails`."""
    ln_shares: Array
    ln_energy: Array
    ln_summed: Array
    ln_factors: Array
    dm_nodes: Array
    """Scratch, as are the next six. The last is the burst's own DM."""
    own_dm: Array
    own_seen: Array
    terms: Array
    seen: Array
    found: Array
    anchors: Array
    """ln R' by [slot, block of z, anchor, lane], and in the last row the error of the checks."""
    ln_found: Array
    """Out, unless it has no bursts: ln R'(z) by [slot, burst, z], up to a function of z."""
    ln_ratios: Array
    """Out: ln(f / R') by [slot, burst, z]; unless the burst is marginal, without n(E)."""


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
    node.by_row[0], node.by_row[1], node.by_row[2], node.by_row[3] = by_row
    node.by_node[0], node.by_node[1], node.by_node[2], node.by_node[3] = by_node
    return cell


@inline
def _steps(
    sharpness: float, steepness: float, rise: float, known: float, sigma: float
) -> tuple[float, float, float]:
    """What resolves p(D|z) Y: a step, a share of D, and the lowest D."""
    # A steep Y draws the bursts into the sharp low tail of p(D|z), and at last to a DM of zero.
    pull = steepness * rise
    step = ((_ERROR_SHARE * sigma) ** -2 + (2 * pull) ** 2) ** -0.5
    share = (_MOST_SHARE**-2 + sharpness + 6 * steepness + (2 * pull * known) ** 2) ** -0.5
    lowest = max(-(_REACH_BELOW + pull * sigma) * sigma, -known - sigma)
    return max(step, _LEAST_STEP), max(share, _LEAST_SHARE), lowest


@inline
def _lay_rule(
    work: GivenRedshifts, point: Record, slot: int, index: int, farthest: int, centres: Array
) -> int:
    """Nodes that fall from the top of the burst's search. Returns their number."""
    listed, line, nodes = work.listed[index], work.sight_lines[index], work.dm_nodes[slot]
    search, curve = work.searches[listed.search], work.acceptance[listed.search]
    positions, halo = work.positions[listed.search], point.dm_halo * line.halo_scale
    known, highest = line.fixed + halo, line.max_dm - halo

    # Of the cosmic DM, and of Y with its threshold, at the farthest redshift.
    term, factor = (3, 24.0) if work.macquart else (1, 3.0)
    cosmic = work.shapes[slot, 0, farthest // LANES, COSMIC_TERMS + term, farthest % LANES]
    ln_y, row = work.ln_energy, listed.own_row
    steepness = abs(ln_y[slot, row, farthest] - ln_y[slot, row + 1, farthest]) / work.row_step
    sigma = listed_error(line, point)
    finest, share, lowest = _steps(factor * cosmic, steepness, listed.rise, known, sigma)

    # D = scale sinh(v), in equal steps of v.
    scale, step = finest / share, share * search.step
    top = math.asinh(highest / scale)
    count, kink = 0, signed(0)
    cell = max(first_at_or_above(centres, len(centres) - 3, highest), 1)
    for k in range(work.rule.shape[1]):
        grown = math.exp(top - step * work.rule[0, k])
        dm = 0.5 * scale * (grown - 1 / grown)
        if dm < lowest and count > 0:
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
def _cubic(rows: Array, first: int, step: int, w: Weights) -> Lanes:
    near = w[1] * load_row(rows, first + step) + w[2] * load_row(rows, first + 2 * step)
    return near + (w[0] * load_row(rows, first) + w[3] * load_row(rows, first + 3 * step))


@inline
def _among_errors(plan: Record, sigma: float) -> tuple[int, int, Weights]:
    """The first row of four errors about this one, the rows between them, and their weights."""
    position = (math.log(sigma) - plan.ln_least) / plan.ln_step if plan.count > 1 else 1.0
    error = max(min(int(position) - 1, plan.count - 4), 0)
    w = cubic_weights(position - error, 0.0, 1.0, 2.0, 3.0)
    single = np.float32(w[0]), np.float32(w[1]), np.float32(w[2]), np.float32(w[3])
    return error * plan.stride, plan.stride * (plan.count > 1), single  # type: ignore[return-value]


@inline
def _ln_found(
    work: GivenRedshifts, slot: int, listed: Record, errors: tuple[int, int, Weights], count: int,
    block: int,
) -> Lanes:  # fmt: skip
    """ln R' in a block of z, on the rule that has been laid."""
    plan, search, nodes = work.plans[slot], work.searches[listed.search], work.dm_nodes[slot]
    own_dm, own_seen, terms = work.own_dm[slot], work.own_seen[slot], work.terms[slot]
    ln_y = work.ln_summed[slot] if listed.summed else work.ln_energy[slot]
    highest, found = splat(NOTHING), splat(0.0)
    for kind in range(1 + search.repeats):
        first = min(kind, work.shapes.shape[1] - 1) * plan.count * plan.stride + errors[0]
        for k in range(nodes[max(count - 1, 0)].row, nodes[0].row + 4):
            store_row(own_dm, k, _cubic(work.ln_dm[slot, block], first + k, errors[1], errors[2]))
        for node in range(search.nodes):
            row, weights = stencil(work.fluence_rows[listed.rows + node], len(ln_y))
            value = ln_lanes(ln_y, row, weights, block * LANES)
            if search.repeats:
                shares = work.ln_shares[slot, kind]
                row, weights = stencil(work.share_rows[listed.search, node], len(shares))
                value += ln_lanes(shares, row, weights, block * LANES)
            store_row(own_seen, node, value)
        peak, running = splat(NOTHING), splat(0.0)
        for k in range(count):
            at = nodes[k]
            value = _cubic(own_dm, signed(at.row), signed(1), four(at.by_row))
            value += _cubic(own_seen, signed(at.node), signed(1), four(at.by_node))
            store_row(terms, k, value)
            peak = maximum(peak, value)
        for k in range(count):
            running += nodes[k].weight * exp(load_row(terms, k) - peak, -50.0)
        highest, found = accumulate(highest, found, peak + log(maximum(running, 1e-35)))
    return highest + log(found)


@inline
def _weighted(anchors: Array, weights: Array, first: int, count: int) -> Lanes:
    """Of the anchors' differences from the first."""
    base, running = load_row(anchors, 0), splat(0.0)
    for k in range(1, count):
        running += weights[np.uint64(first + k)] * (load_row(anchors, k) - base)
    return running


@inline
def _check(anchors: Array, weights: Array, family: Record) -> None:
    for block in range(len(anchors)):
        worst = splat(0.0)
        for k in range(CHECKS):
            first = family.first_weight + k * family.anchors
            error = absolute(_weighted(anchors[block], weights, first, family.anchors))
            worst = maximum(worst, where_less(error, 1e20, error, 1e20))
        store_row(anchors, (block, anchors.shape[1] - 1), worst)


@kernel
def condition_on_redshifts(work: GivenRedshifts, point: Record, slot: int) -> None:
    """ln(f / R') by [slot, burst, z], per pc cm^-3, in the blocks that each burst needs:

    R'(z) / S(z) = integral p(D|z) A(DM) Y(z, DM) dD,    DM = D + the burst's own foregrounds.
    """
    plan, anchors, own = work.plans[slot], work.anchors[slot], work.dm_nodes[slot, -1]
    centres = work.centres[int(point.dm_grid), plan.first : plan.first + plan.rows]
    checked = -1
    for index in work.order:
        listed, line = work.listed[index], work.sight_lines[index]
        first, stop, farthest = listed.first_block, listed.stop_block, listed.farthest
        if listed.doubtful or point.p_wrong > 0:
            first, stop = min(first, work.first_pooled), max(stop, work.stop_pooled)
            farthest = max(farthest, work.farthest_pooled)
        errors, direct = _among_errors(plan, listed_error(line, point)), listed.first_weight < 0
        if not direct and listed.family != checked:
            checked = listed.family
            _check(anchors, work.anchor_weights, work.families[checked])

        # p(D|z) and Y at the burst's own DM.
        dm, nodes = line.dm - point.dm_halo * line.halo_scale, work.searches[listed.search].nodes
        cell = max(first_at_or_above(centres, len(centres) - 3, dm), 1)
        position = look_up(work.positions[listed.search], line.fixed + line.dm)
        _place(own, centres, cell, dm, position, nodes)
        ln_y = work.ln_summed[slot] if listed.summed else work.ln_energy[slot]
        ln_p, ln_seen = work.ln_ratios[slot, index], work.seen[slot]
        for z in range(first * LANES, stop * LANES, LANES):
            store(ln_p, z, 0.0)
            store(ln_seen, z, 0.0)
        for k in range(4):
            dm_row = line.population * plan.count * plan.stride + errors[0] + own.row + k
            row, w = stencil(work.fluence_rows[listed.rows + own.node + k], len(ln_y))
            by_row, by_node = own.by_row[k], own.by_node[k]
            for block in range(first, stop):
                z = block * LANES
                value = _cubic(work.ln_dm[slot, block], dm_row, errors[1], errors[2])
                store(ln_p, z, load(ln_p, z) + by_row * value)
                store(ln_seen, z, load(ln_seen, z) + by_node * ln_lanes(ln_y, row, w, z))

        found, excess = work.found[slot], splat(0.0)
        for block in range(first, first if direct else stop):
            z, count = block * LANES, work.families[checked].anchors
            value = _weighted(anchors[block], work.anchor_weights, listed.first_weight, count)
            value += load_row(anchors, (block, 0))
            fall = maximum(_LN_BROAD + value - load(ln_p, z) - load(ln_seen, z), 0.0)
            error = load_row(anchors, (block, anchors.shape[1] - 1))
            excess = maximum(excess, error - 2 * _TOLERANCE * fall)
            store(found, z, value)
        if direct or largest(excess) > _TOLERANCE:
            count = _lay_rule(work, point, slot, index, farthest, centres)
            for block in range(first, stop):
                value = _ln_found(work, slot, listed, errors, count, block)
                store(found, block * LANES, value)
                if listed.anchor >= 0:
                    store_row(anchors, (block, listed.anchor), value)

        for z in range(first * LANES, stop * LANES, LANES):
            value = load(ln_p, z) + load(ln_seen, z) if listed.marginal else load(ln_p, z)
            if work.ln_factors.shape[1]:
                value += load(work.ln_factors, (slot, listed.burst, z))
            store(ln_p, z, value - load(found, z))
            if work.ln_found.shape[1]:
                store(work.ln_found, (slot, index, z), load(found, z))
