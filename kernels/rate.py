"""A survey's rate: detectable bursts summed over width, DM and redshift."""

import math

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.convolution import DENSITY_SCALE
from fastzdm.kernels.elementary import exp
from fastzdm.kernels.interpolation import stencil
from fastzdm.kernels.lanes import LANES, Array, load, maximum, minimum, splat, store

# Tables over total DM start this far below zero.
SELECTION_MARGIN = 8


@kernel
def sum_over_widths(
    above: Array,
    starts: Array,
    runs: Array,
    shares: Array,
    width_mass: Array,
    ln_scale: Array,
    detectable: Array,
) -> None:
    """detectable[a, z] * exp(ln_scale[z]): bursts above the threshold at threshold node a.

    `above` holds logarithms by [fluence step, z], and is overwritten. Runs starts[a] to
    starts[a + 1] each name a width node, a first fluence step, and the stretch of `shares`, in
    fours, that says how much of that width needs each step from there on.
    """
    for column in range(0, above.shape[1], LANES):
        lowest = load(above, (0, column))
        store(ln_scale, column, lowest)
        for j in range(above.shape[0]):
            store(above, (j, column), exp(minimum(load(above, (j, column)) - lowest, 1.0), -50.0))
        width_column = column if width_mass.shape[1] > LANES else 0
        for node in range(detectable.shape[0]):
            running = splat(0.0)
            for run in range(starts[node], starts[node + 1]):
                width, row = runs[run, 0], runs[run, 1]
                a = b = c = d = splat(0.0)
                for k in range(runs[run, 2], runs[run, 3], 4):
                    a += shares[k] * load(above, (row, column))
                    b += shares[k + 1] * load(above, (row + 1, column))
                    c += shares[k + 2] * load(above, (row + 2, column))
                    d += shares[k + 3] * load(above, (row + 3, column))
                    row += 4
                running += ((a + b) + (c + d)) * load(width_mass, (width, width_column))
            store(detectable, (node, column), maximum(running, 0.0))


@inline
def _look_up(table: Array, dm: float) -> float:
    held = min(max(dm, 0.0), len(table) - 1.001)
    cell = int(held)
    return table[cell] + (held - cell) * (table[cell + 1] - table[cell])


@kernel
def selection_weights(
    cells: Array, galactic_dm: float, selection: Array, count: int, first: Array, weights: Array
) -> None:
    """For each DM node: four of `count` threshold nodes, weighted by acceptance and quadrature.

    A row of `cells` is a node's DM, a whole-numbered step, and its quadrature weight. `selection`
    holds the acceptance's second integral, and the threshold node, at each whole total DM.
    """
    twice = selection[0]
    for i in range(len(cells)):
        dm, h = cells[i, 0] + galactic_dm + SELECTION_MARGIN, cells[i, 1]
        # The acceptance as a smooth density sees it: its steps rounded, with no variance added.
        near = _look_up(twice, dm - h) + _look_up(twice, dm + h)
        far = _look_up(twice, dm - 2 * h) + _look_up(twice, dm + 2 * h)
        accepted = (16 * near - far - 30 * _look_up(twice, dm)) / (12 * h * h)
        first[i], w = stencil(_look_up(selection[1], dm), count)
        for k in range(4):
            weights[i, k] = w[k] * accepted * cells[i, 2]


@kernel
def integrate_rate(
    density: Array,
    detectable: Array,
    first: Array,
    weights: Array,
    ln_scale: Array,
    ln_source: Array,
    dz: Array,
    per_z: Array,
) -> float:
    """ln of the sum of density, detectable bursts and sources over DM and z."""
    for column in range(0, density.shape[1], LANES):
        running = splat(0.0)
        for i in range(len(first)):
            row = first[i]
            seen = weights[i, 0] * load(detectable, (row, column))
            seen += weights[i, 1] * load(detectable, (row + 1, column))
            seen += weights[i, 2] * load(detectable, (row + 2, column))
            seen += weights[i, 3] * load(detectable, (row + 3, column))
            running += seen * load(density, (i, column))
        store(per_z, column, running)
    peak = -1e300
    for z in range(len(dz)):
        peak = max(peak, ln_scale[z] + ln_source[z])
    rate = 0.0
    for z in range(len(dz)):
        rate += per_z[z] * dz[z] * math.exp(ln_scale[z] + ln_source[z] - peak)
    return peak + math.log(max(rate / DENSITY_SCALE, 1e-300))
