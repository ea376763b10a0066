"""Which rows of ln p(D|z) the bursts need, and how each interpolates between them.

Bursts with the same Galactic error share rows at fixed values of D. A burst with an error of its
own has one row at its own D or, where the nodes do not resolve that error, four about it.
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.lanes import Array, Record

# D is `dm` less dm_halo times `halo_scale`, and its upper limit `max_dm` less the same. Both have
# lost the `fixed` part of the foregrounds.
SIGHT_LINE = np.dtype(
    [(n, float) for n in ("dm", "max_dm", "fixed", "halo_scale", "dm_ism", "error")]
    + [("population", int)]
)
# The first of a burst's four rows and their weights, the highest row that counts, the row of its
# chance to lie below `max_dm` or -1, and whether it has no DM left and no error to excuse that.
READING = np.dtype(
    [(n, np.int32) for n in ("row", "top_row", "limit_row", "impossible")]
    + [("weights", np.float32, 4)]
)


class RowPlan(NamedTuple):
    first_kept: int
    """The first filter that `blur` keeps."""
    bursts: Array
    centres: Array
    """By [point.dm_grid, k]: the values of D for shared rows. Where it matters, each is a node."""
    centre_counts: Array
    row_of: Array
    """Scratch: [slot, population, centre]."""
    rows: Array
    """Out, as are the rest."""
    row_counts: Array
    readings: Array


@inline
def galactic_error(burst: Record, point: Record) -> float:
    if point.sigma_ism == 0 and burst.error == 0:
        return float(point.sigma_halo)
    ism = point.sigma_ism * burst.dm_ism
    return math.sqrt(point.sigma_halo**2 + ism * ism + burst.error * burst.error)


@inline
def set_row(row: Record, centre: float, sigma: float, population: int, kept: int) -> None:
    row.centre, row.sigma, row.population = centre, sigma, population
    row.kept, row.cumulative = kept, 0


@kernel
def plan_rows(work: RowPlan, point: Record, slot: int) -> None:
    grid = int(point.dm_grid)
    centres, row_of = work.centres[grid, : work.centre_counts[grid]], work.row_of[slot]
    rows, readings, bursts = work.rows[slot], work.readings[slot], work.bursts
    usual = galactic_error(bursts[0], point) if len(bursts) else 0.0
    # Row 0 is only ever read with a weight of zero.
    set_row(rows[0], 0.0, 0.0, 0, -1)
    count, cell, first, stop = 1, len(centres) // 2, len(centres), 0
    a = b = c = d = per_a = per_b = per_c = per_d = math.nan
    for index in range(len(bursts)):
        burst, reading = bursts[index], readings[index]
        sigma, halo = galactic_error(burst, point), point.dm_halo * burst.halo_scale
        reading.impossible = sigma == 0 and burst.dm <= halo
        x = min(max(burst.dm - halo, centres[1]), centres[len(centres) - 2])
        if not b < x <= c:
            while centres[cell + 1] < x:
                cell += 1
            while centres[cell] >= x and cell > 1:
                cell -= 1
            a, b, c, d = centres[cell - 1], centres[cell], centres[cell + 1], centres[cell + 2]
            per_a, per_b = 1 / ((a - b) * (a - c) * (a - d)), 1 / ((b - a) * (b - c) * (b - d))
            per_c, per_d = 1 / ((c - a) * (c - b) * (c - d)), 1 / ((d - a) * (d - b) * (d - c))
        weights, lower, upper = reading.weights, (x - a) * (x - b), (x - c) * (x - d)
        weights[0], weights[1] = (x - b) * upper * per_a, (x - a) * upper * per_b
        weights[2], weights[3] = lower * (x - d) * per_c, lower * (x - c) * per_d
        if sigma == usual:
            # Marked for now, and numbered below.
            reading.row, reading.top_row = cell - 1, -1
            first, stop = min(first, cell - 1), max(stop, cell + 3)
            for k in range(4):
                row_of[burst.population, cell - 1 + k] = -1
        elif sigma >= max(x, 0.0) / 48 + 2:
            set_row(rows[count], x, sigma, burst.population, -1)
            weights[0], weights[1], weights[2], weights[3] = 0.0, 1.0, 0.0, 0.0
            reading.row, reading.top_row, count = count - 1, count, count + 1
        else:
            for k in range(4):
                set_row(rows[count + k], centres[cell - 1 + k], sigma, burst.population, -1)
            reading.row, reading.top_row, count = count, count + 3, count + 4
        reading.limit_row = -1
        if burst.max_dm < math.inf:
            set_row(rows[count], burst.max_dm - halo, sigma, burst.population, -1)
            rows[count].cumulative, reading.limit_row, count = 1, count, count + 1

    for population in range(len(row_of)):
        for k in range(first, stop):
            if row_of[population, k] < 0:
                kept = work.first_kept + population * row_of.shape[1] + k
                set_row(rows[count], centres[k], usual, population, kept)
                row_of[population, k], count = count, count + 1
    for index in range(len(bursts)):
        reading = readings[index]
        if reading.top_row < 0:
            reading.row = row_of[bursts[index].population, reading.row]
            reading.top_row = reading.row + 3
    work.row_counts[slot] = count
