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
from fastzdm.kernels.radio.galactic_error import LN_DENSITY_FLOOR
from fastzdm.kernels.simd.elementary import exp64, log
from fastzdm.kernels.simd.interpolation import stencil
from fastzdm.kernels.simd.lanes import LANES, Array, Record, load, load_row, maximum, splat, store

# Tables over total DM start this far below zero.
SELECTION_MARGIN = 8
# What the floor under p(D|z) gives f over a thousand in DM, per source. R has it too.
_ON_THE_FLOOR = 1e3 * math.exp(LN_DENSITY_FLOOR)
# A line's Galactic DM is `fixed`, plus dm_halo times `halo_scale`, plus a row of `bends` if it
# names one. Its telescope accepts all total DMs up to `all_until`, and none from `none_from`.
# A `top` above zero is where one burst's width reaches a hard limit, with that burst's errors.
LINE = np.dtype(
    [(n, float) for n in ("fixed", "halo_scale", "all_until", "none_from")]
    + [(n, float) for n in ("top", "dm_ism", "error")]
    + [(n, np.int64) for n in ("telescope", "bend", "first_row", "nodes")]
)
# The first of a DM node's four threshold nodes, and their weights with acceptance and quadrature.
CHOICE = np.dtype([("node", np.int32), ("weights", np.float32, 4)])
# `first_table` is in `detectable`. A rate at one width reads `above`, at the fluence rows that
# `thresholds` gives from `first_threshold` on; other rates have -1 there.
RATE = np.dtype([(n, np.int64) for n in ("line", "first_table", "first_threshold")])


class SightLines(NamedTuple):
    bend_step: float
    lines: Array
    bends: Array
    """A median over sight lines is not linear in dm_halo: the rest, in steps of it."""
    cells: Array
    """By [point.dm_grid, node]: its DM, a whole-numbered step, and its quadrature weight."""
    by_total_dm: Array
    """By [telescope, row, whole DM]: the acceptance's second integral, and the threshold node."""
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
def _choose(work: SightLines, point: Record, line: Record, choices: Array) -> int:
    """Returns the number of DM nodes that count."""
    cells, tables = work.cells[int(point.dm_grid)], work.by_total_dm[line.telescope]
    galactic_dm, twice = line.fixed + point.dm_halo * line.halo_scale, tables[0]
    if line.bend >= 0:
        galactic_dm += look_up(work.bends[line.bend], point.dm_halo / work.bend_step)
    count = 0
    while count < len(cells) and cells[count, 1] > 0:
        dm, h, accepted = cells[count, 0] + galactic_dm, cells[count, 1], cells[count, 2]
        if dm - 2 * h > line.none_from:
            break
        at = dm + SELECTION_MARGIN
        if dm + 2 * h > line.all_until:
            # The acceptance as a smooth density sees it: its steps rounded, with no variance added.
            near = look_up(twice, at - h) + look_up(twice, at + h)
            far = look_up(twice, at - 2 * h) + look_up(twice, at + 2 * h)
            accepted *= (16 * near - far - 30 * look_up(twice, at)) / (12 * h * h)
        if line.top > 0:
            sigma = max(galactic_error(line, point), h / 2)
            accepted *= math.erfc((dm - line.top) / (sigma * math.sqrt(2))) / 2
        choice = choices[count]
        choice.node, w = stencil(look_up(tables[1], at), line.nodes)
        for k in range(4):
            choice.weights[k] = w[k] * accepted
        count += 1
    choices[count].node = -1
    return count


@kernel
def sum_over_dm(work: SightLines, point: Record, slot: int) -> None:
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


class RateSums(NamedTuple):
    rates: Array
    """Those of one telescope lie together."""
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
    per_z: Array
    """Out: by [slot, rate, kind, z], R'(z) times DENSITY_SCALE over exp(ln_scale) S(z)."""
    ln_per_z: Array
    """Out: ln R'(z) by [slot, rate, z]."""
    ln_rates: Array
    """Out: ln R, with n(E) relative to its peak."""


@inline
def _sum_over_thresholds(work: RateSums, slot: int, rate: Record, kind: int, out: Array) -> None:
    line, above = work.lines[rate.line], work.above[slot]
    gathered = work.gathered[slot, min(kind, work.gathered.shape[1] - 1), line.first_row :]
    detectable = work.detectable[slot, kind, rate.first_table :]
    for column in range(0, len(out), LANES):
        running = splat(0.0)
        for node in range(line.nodes):
            if rate.first_threshold < 0:
                running += load(gathered, (node, column)) * load(detectable, (node, column))
            elif kind == 0 and work.thresholds[rate.first_threshold + node] >= 0:
                row, w = stencil(work.thresholds[rate.first_threshold + node], len(above))
                seen = w[0] * load(above, (row, column)) + w[1] * load(above, (row + 1, column))
                seen += w[2] * load(above, (row + 2, column)) + w[3] * load(
                    above, (row + 3, column)
                )
                running += load(gathered, (node, column)) * maximum(seen, 0.0)
        store(out, column, running)


@kernel
def sum_over_redshift(work: RateSums, point: Record, slot: int) -> None:
    ln_sources, sources, telescope = work.scratch[slot, 0], work.scratch[slot, 1], -1
    peak = every = 0.0
    for index in range(len(work.rates)):
        rate, per_z, ln_per_z = (
            work.rates[index],
            work.per_z[slot, index],
            work.ln_per_z[slot, index],
        )
        if work.lines[rate.line].telescope != telescope:
            telescope, peak, every = work.lines[rate.line].telescope, -1e300, 0.0
            for z in range(len(sources)):
                ln_sources[z] = (
                    work.ln_scale[slot, telescope, z] + work.ln_source[slot, telescope, z]
                )
                peak = max(peak, ln_sources[z])
            for z in range(len(sources)):
                sources[z] = work.dz[z] * exp64(max(ln_sources[z] - peak, -600.0))
                every += sources[z]
        total = 0.0
        for kind in range(len(per_z)):
            _sum_over_thresholds(work, slot, rate, kind, per_z[kind])
            for z in range(len(sources)):
                total += per_z[kind, z] * sources[z]
        work.ln_rates[slot, index] = peak + math.log(
            max(total / DENSITY_SCALE, _ON_THE_FLOOR * every)
        )
        for z in range(len(sources)):
            ln_per_z[z] = ln_sources[z] - math.log(DENSITY_SCALE)
        for z in range(0, len(sources), LANES):
            both = load(per_z, (0, z)) + (len(per_z) - 1) * load(per_z, (len(per_z) - 1, z))
            store(ln_per_z, z, load(ln_per_z, z) + log(maximum(both, 1e-30)))
