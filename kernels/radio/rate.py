"""A survey's rate: detectable bursts summed over DM and redshift.

The sum over DM comes first. It gathers p(DM_EG|z) on the few total DMs at which thresholds are
tabulated, and so does not depend on the energy function.
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.radio.convolution import DENSITY_SCALE
from fastzdm.kernels.radio.dm_rows import galactic_error
from fastzdm.kernels.radio.galactic_error import LN_DENSITY_FLOOR, REACH_ABOVE
from fastzdm.kernels.simd.elementary import exp, log
from fastzdm.kernels.simd.interpolation import limited, stencil
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    largest,
    load,
    load_row,
    maximum,
    minimum,
    splat,
    store,
    total,
)

# Tables over total DM start this far below zero.
SELECTION_MARGIN = 8
# What the floor under p(D|z) gives f over a thousand in DM, per source. R has it too.
_ON_THE_FLOOR = 1e3 * math.exp(LN_DENSITY_FLOOR)
# Sources are summed times this, so that float32 reaches down to that floor.
_LN_SOURCE_SCALE = 12.0
# Of the last few DM nodes of a search, those of negative weight may cancel this share of the rest.
_LAST_NODES, _MOST_CANCELLED = 6, 0.5
# A line's Galactic DM is `fixed`, plus dm_halo times `halo_scale`, plus a row of `bends` if it
# names one. Its telescope accepts all total DMs up to `all_until`, and none from `none_from`.
# A `top` above zero ends the search so early that the error of that DM counts, which `dm_ism` and
# `error` give.
LINE = np.dtype(
    [(n, float) for n in ("fixed", "halo_scale", "all_until", "none_from")]
    + [(n, float) for n in ("top", "dm_ism", "error")]
    + [(n, np.int64) for n in ("telescope", "bend", "first_row", "nodes")]
)
# The first of a DM node's four threshold nodes, and their weights with acceptance and quadrature,
# which add up to `accepted`.
CHOICE = np.dtype([("node", np.int32), ("accepted", np.float32), ("weights", np.float32, 4)])
# `first_table` is in `detectable`. A rate at one width reads `above`, at the fluence rows that
# `thresholds` gives from `first_threshold` on; other rates have -1 there.
RATE = np.dtype([(n, np.int64) for n in ("line", "first_table", "first_threshold")])
# A burst's ln R is a weighted sum of terms, each a rate. Along several `lines`, a term is a cubic
# through as many rates, at position (offset + dm_halo slope) / (span + dm_halo growth). The `inner`
# terms bound the result. R'(z) is needed only of a burst that `has_z`.
OWN_RATE = np.dtype(
    [(n, float) for n in ("offset", "slope", "span", "growth")]
    + [(n, np.int64) for n in ("lines", "first_term", "stop_term", "has_z")]
)
TERM = np.dtype([("weight", float), ("rate", np.int32), ("inner", np.int32)])


class SightLines(NamedTuple):
    bend_step: float
    lines: Array
    bends: Array
    """A median over sight lines is not linear in dm_halo: the rest, in steps of it."""
    cells: Array
    """By [point.dm_grid, node]: its DM, a whole-numbered step, and its quadrature weight."""
    by_total_dm: Array
    """By [telescope, row, whole DM]: the acceptance's second integral, the threshold node, and the
    first integral of an acceptance that keeps its last value."""
    density: Array
    lowest: Array
    choices: Array
    """Out: by [slot, line, DM node], up to a node of -1."""
    gathered: Array
    """Out, times DENSITY_SCALE: [slot, population, line and threshold node, z]."""


@inline
def look_up(table: Array, position: float) -> float:
    held = min(max(position, 0.0), len(table) - 1.001)
    cell = np.uint64(held)
    return table[cell] + (held - cell) * (table[cell + np.uint64(1)] - table[cell])


@inline
def _blurred(once: Array, dm: float, top: float, sigma: float) -> tuple[float, float]:
    """The mean acceptance of DM plus a normal error, and the mean of such DMs below the top."""
    deviate = (top - dm) / sigma
    below = math.erfc(-deviate * math.sqrt(0.5)) / 2
    mean = dm - sigma * math.exp(-0.5 * deviate * deviate) / (below * math.sqrt(2 * math.pi))
    # Over a box about that mean, which has the error's variance but never passes the top.
    half, at = min(top - mean, math.sqrt(3) * sigma), mean + SELECTION_MARGIN
    return below * (look_up(once, at + half) - look_up(once, at - half)) / (2 * half), mean


@inline
def _choose(work: SightLines, point: Record, line: Record, choices: Array) -> int:
    """Returns the number of DM nodes that count."""
    cells, tables = work.cells[int(point.dm_grid)], work.by_total_dm[line.telescope]
    galactic_dm, twice = line.fixed + point.dm_halo * line.halo_scale, tables[0]
    if line.bend >= 0:
        galactic_dm += look_up(work.bends[line.bend], point.dm_halo / work.bend_step)
    count, sigma = 0, galactic_error(line, point)
    stop = line.top + REACH_ABOVE * sigma if line.top > 0 else line.none_from
    while count < len(cells) and cells[count, 1] > 0:
        dm, h, accepted = cells[count, 0] + galactic_dm, cells[count, 1], cells[count, 2]
        if dm - 2 * h > stop or cells[count, 0] > point.highest_dm:
            break
        if line.top > 0:
            share, dm = _blurred(tables[2], dm, line.top, max(sigma, h / 2))
            accepted *= share
        at = dm + SELECTION_MARGIN
        if line.top == 0 and dm + 2 * h > line.all_until:
            # The acceptance as a smooth density sees it: its steps rounded, with no variance added.
            near = look_up(twice, at - h) + look_up(twice, at + h)
            far = look_up(twice, at - 2 * h) + look_up(twice, at + 2 * h)
            accepted *= (16 * near - far - 30 * look_up(twice, at)) / (12 * h * h)
        choice = choices[count]
        choice.node, w = stencil(look_up(tables[1], at), line.nodes)
        choice.accepted = accepted
        for k in range(4):
            choice.weights[k] = w[k] * accepted
        count += 1
    choices[count].node = -1
    return count


@inline
def _keep_positive(
    choices: Array, first: int, stop: int, density: Array, rows: Array, column: int
) -> None:
    """A rounded step is negative just outside, which would win where p(DM|z) rises steeply."""
    gained = lost = splat(0.0)
    for i in range(first, stop):
        term = choices[i].accepted * load_row(density, i)
        gained, lost = gained + maximum(term, 0.0), lost - minimum(term, 0.0)
    excess = maximum(lost - _MOST_CANCELLED * gained, 0.0)
    for i in range(first, stop if largest(excess) > 0 else first):
        node, weights = choices[i].node, choices[i].weights
        value = excess / maximum(lost, 1e-37) * load_row(density, i)
        for k in range(4 if choices[i].accepted < 0 else 0):
            store(rows, (node + k, column), load(rows, (node + k, column)) - weights[k] * value)


@kernel
def sum_over_dm(work: SightLines, point: Record, slot: int) -> None:
    """integral p(DM_EG|z) A(DM) c_a(DM) dDM_EG, where c_a is threshold node a's weight in a cubic.

    DM is DM_EG plus a line's Galactic DM, in pc cm^-3; on a line with a top, A is averaged over the
    error of that DM. It fills `gathered[slot]`, by [population, line and threshold node, z].
    """
    for index in range(len(work.lines)):
        line, choices = work.lines[index], work.choices[slot, index]
        count = _choose(work, point, line, choices)
        for population in range(work.density.shape[1]):
            rows = work.gathered[slot, population, line.first_row : line.first_row + line.nodes]
            for block in range(work.density.shape[2]):
                density, column = work.density[slot, population, block], block * LANES
                for node in range(len(rows)):
                    store(rows, (node, column), 0.0)
                i = work.lowest[slot, population, block]
                while i < count:
                    node = choices[np.uint64(i)].node
                    a = b = c = d = splat(0.0)
                    while choices[np.uint64(i)].node == node:
                        weights, value = choices[np.uint64(i)].weights, load_row(density, i)
                        a, b = a + weights[0] * value, b + weights[1] * value
                        c, d = c + weights[2] * value, d + weights[3] * value
                        i += 1
                    store(rows, (node, column), load(rows, (node, column)) + a)
                    store(rows, (node + 1, column), load(rows, (node + 1, column)) + b)
                    store(rows, (node + 2, column), load(rows, (node + 2, column)) + c)
                    store(rows, (node + 3, column), load(rows, (node + 3, column)) + d)
                first = max(count - _LAST_NODES, work.lowest[slot, population, block])
                _keep_positive(choices, first, count, density, rows, column)


class RateSums(NamedTuple):
    rates: Array
    """Those of one telescope lie together, and among them those of one width."""
    lines: Array
    thresholds: Array
    dz: Array
    gathered: Array
    detectable: Array
    """By [slot, kind, table, z]. With repeaters the kinds are sources seen once, and more often."""
    above: Array
    ln_scale: Array
    ln_source: Array
    scratch: Array
    """By [slot, row, z]: the sources, their logarithm, and Y at one width by threshold node."""
    per_z: Array
    """Out: by [slot, rate, kind, z], R'(z) times DENSITY_SCALE over exp(ln_scale) S(z)."""
    ln_per_z: Array
    """Out: ln R'(z) by [slot, rate, z]."""
    ln_rates: Array
    """Out: ln R, with n(E) relative to its peak."""


@inline
def _at_one_width(thresholds: Array, above: Array, out: Array) -> None:
    for node in range(len(thresholds)):
        row, (a, b, c, d) = stencil(thresholds[node], len(above))
        found = 1.0 if thresholds[node] >= 0 else 0.0
        for z in range(0, out.shape[1], LANES):
            seen = a * load(above, (row, z)) + b * load(above, (row + 1, z))
            seen += c * load(above, (row + 2, z)) + d * load(above, (row + 3, z))
            store(out, (node, z), maximum(seen * found, 0.0))


@kernel
def sum_over_redshift(work: RateSums, point: Record, slot: int) -> None:
    """R = integral R'(z) dz, and R'(z) = S(z) sum_a gathered[a, z] Y[a, z] over threshold nodes a.

    R is in Mpc^3, times n(E) over its peak. It fills `ln_rates[slot]`, and by [rate, z]
    `ln_per_z[slot]`.
    """
    scratch, redshifts, per_z = work.scratch[slot], len(work.dz), work.per_z[slot]
    telescope = held = -1
    peak = floor = 0.0
    for index in range(len(work.rates)):
        rate = work.rates[index]
        line, at = work.lines[rate.line], rate.first_threshold
        if line.telescope != telescope:
            telescope, highest, every = line.telescope, splat(-1e30), splat(0.0)
            for z in range(0, redshifts, LANES):
                column = slot, telescope, z
                ln_sources = load(work.ln_scale, column) + load(work.ln_source, column)
                store(scratch, (1, z), ln_sources)
                highest = maximum(highest, ln_sources)
            peak = largest(highest) - _LN_SOURCE_SCALE
            for z in range(0, redshifts, LANES):
                sources = exp(load(scratch, (1, z)) - peak, -83.0) * load(work.dz, z)
                store(scratch, (0, z), sources)
                every += sources
            peak, floor = float(np.float32(peak)), _ON_THE_FLOOR * total(every)
        if at >= 0 and at != held:
            _at_one_width(work.thresholds[at : at + line.nodes], work.above[slot], scratch[2:])
            held = at
        summed = splat(0.0)
        for kind in range(per_z.shape[1]):
            gathered = work.gathered[slot, min(kind, work.gathered.shape[1] - 1), line.first_row :]
            detectable = work.detectable[slot, kind, rate.first_table :]
            if at >= 0 and kind == 0:
                detectable = scratch[2:]
            for z in range(0, redshifts, 2 * LANES):
                a = b = splat(0.0)
                for node in range(line.nodes):
                    a += load(gathered, (node, z)) * load(detectable, (node, z))
                    b += load(gathered, (node, z + LANES)) * load(detectable, (node, z + LANES))
                store(per_z, (index, kind, z), a)
                store(per_z, (index, kind, z + LANES), b)
        for z in range(0, redshifts, LANES):
            both = splat(0.0)
            for kind in range(per_z.shape[1]):
                both += load(per_z, (index, kind, z))
            summed += both * load(scratch, (0, z))
            ln_both = log(maximum(both, 1e-30)) - math.log(DENSITY_SCALE)
            store(work.ln_per_z, (slot, index, z), load(scratch, (1, z)) + ln_both)
        work.ln_rates[slot, index] = peak + math.log(max(total(summed) / DENSITY_SCALE, floor))


class OwnRates(NamedTuple):
    first_rate: int
    """Where the bursts' own go in the two tables, after those that `sum_over_redshift` fills."""
    bursts: Array
    terms: Array
    ln_per_z: Array
    ln_rates: Array


@kernel
def interpolate_rates(work: OwnRates, point: Record, slot: int) -> None:
    """ln R = sum_t weight_t ln R_t over each burst's terms t, and the same of ln R'(z).

    It fills `ln_rates[slot]` from `first_rate` on, and by [rate, z] `ln_per_z[slot]`.
    """
    ln_rates, ln_per_z, halo = work.ln_rates[slot], work.ln_per_z[slot], point.dm_halo
    for index in range(len(work.bursts)):
        burst = work.bursts[index]
        first, weights, count = 0, (1.0, 0.0, 0.0, 0.0), 1
        if burst.lines > 1:
            step = max(burst.span + halo * burst.growth, 1e-9)
            first, weights = stencil((burst.offset + halo * burst.slope) / step, burst.lines)
            count = 4
        terms, ln_rate = work.terms[burst.first_term : burst.stop_term], 0.0
        for t in range(len(terms)):
            for k in range(count):
                ln_rate += terms[t].weight * weights[k] * ln_rates[terms[t].rate + first + k]
        ln_rates[work.first_rate + index] = ln_rate
        for z in range(0, ln_per_z.shape[1] * burst.has_z, LANES):
            value, low, high = splat(0.0), splat(1e30), splat(-1e30)
            for t in range(len(terms)):
                for k in range(count):
                    ln_term = load(ln_per_z, (terms[t].rate + first + k, z))
                    value += terms[t].weight * weights[k] * ln_term
                    if terms[t].inner and (count == 1 or 0 < k < 3):
                        low, high = minimum(low, ln_term), maximum(high, ln_term)
            # Where the search ends, an outer rate can be at its floor.
            value = limited(0 - limited(0 - value, 0 - low, 0 - low), high, high)
            store(ln_per_z, (work.first_rate + index, z), value)
