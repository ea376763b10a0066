"""The sum over widths: how many bursts pass a telescope's threshold, by total DM and redshift."""

from typing import NamedTuple

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.radio.widths import MASS
from fastzdm.kernels.simd.elementary import exp
from fastzdm.kernels.simd.lanes import LANES, Array, Record, load, maximum, minimum, splat, store

# A source that stays at one B needs a table for each of several `places` in the beam, which lie
# this many fluence rows apart. Other sources have one, summed over the beam, or one for each of
# several thresholds if the bursts have their own.
PLACE_ROWS = 2
# The redshifts that are summed side by side. Every grid has a whole number of such groups.
GROUP = 5 * LANES
# Its stretch of fluence rows, of threshold nodes (in `starts`) and of the rows of `detectable`.
DETECTOR = np.dtype(
    [(n, np.int64) for n in ("first_row", "rows", "first_node", "nodes", "first_table", "places")]
)
# The stretch of `shares` that says how much of a width needs each fluence from `row`.
RUN = np.dtype([(n, np.int32) for n in ("width", "row", "first", "stop")])


class WidthSums(NamedTuple):
    telescopes: Array
    starts: Array
    """Threshold node a has the runs starts[a] to starts[a + 1]."""
    runs: Array
    shares: Array
    """By [slot, share] if already summed over widths, which runs mark with a width of -1."""
    widths: Array
    ln_above: Array
    """By [slot, fluence row, z]."""
    above: Array
    """Out: the same as values over exp(ln_scale)."""
    ln_scale: Array
    """Out: [slot, telescope, z]."""
    detectable: Array
    """Out, over exp(ln_scale): [slot, 0, place and threshold node, z]."""


@inline
def _sum_runs(runs: Array, shares: Array, mass: Array, rows: Array, start: int, out: Array) -> None:
    columns = start, start + LANES, start + 2 * LANES, start + 3 * LANES, start + 4 * LANES
    z0, z1, z2, z3, z4 = columns
    y0 = y1 = y2 = y3 = y4 = splat(0.0)
    for index in range(len(runs)):
        run = runs[index]
        a = b = c = d = e = splat(0.0)
        for k in range(run.stop - run.first):
            row, share = run.row + k, shares[np.uint64(run.first + k)]
            a, b = a + share * load(rows, (row, z0)), b + share * load(rows, (row, z1))
            c, d = c + share * load(rows, (row, z2)), d + share * load(rows, (row, z3))
            e += share * load(rows, (row, z4))
        if run.width < 0:
            y0, y1, y2, y3, y4 = a, b, c, d, e
        else:
            y0, y1 = y0 + a * load(mass, (run.width, z0)), y1 + b * load(mass, (run.width, z1))
            y2, y3 = y2 + c * load(mass, (run.width, z2)), y3 + d * load(mass, (run.width, z3))
            y4 += e * load(mass, (run.width, z4))
    sums = y0, y1, y2, y3, y4
    for k in range(len(sums)):
        store(out, columns[k], maximum(sums[k], 0.0))


@kernel
def sum_over_widths(
    work: WidthSums, point: Record, slot: int, thread: int, first: int, stop: int
) -> None:
    """Y(z, DM) = integral P(ln w|z) N(>F_th(DM, w)) dln w, N being already summed over the beam.

    It fills `detectable[slot, 0]`, by [place and threshold node, z], for these groups of redshifts.
    Y is in sr, and relative to the peak of n.
    """
    shares, mass = work.shares[min(slot, len(work.shares) - 1)], work.widths[slot, MASS]
    ln_above, above, detectable = work.ln_above[slot], work.above[slot], work.detectable[slot, 0]
    for start in range(first * GROUP, min(stop * GROUP, above.shape[1]), GROUP):
        for index in range(len(work.telescopes)):
            telescope = work.telescopes[index]
            for z in range(start, start + GROUP, LANES):
                lowest = load(ln_above, (telescope.first_row, z))
                store(work.ln_scale, (slot, index, z), lowest)
                for j in range(telescope.first_row, telescope.first_row + telescope.rows):
                    store(above, (j, z), exp(minimum(load(ln_above, (j, z)) - lowest, 1.0), -50.0))
            for place in range(telescope.places):
                rows = above[telescope.first_row + PLACE_ROWS * place :]
                for node in range(telescope.nodes):
                    at = telescope.first_node + node
                    runs = work.runs[work.starts[at] : work.starts[at + 1]]
                    out = detectable[telescope.first_table + place * telescope.nodes + node]
                    _sum_runs(runs, shares, mass, rows, start, out)


@cached
@njit(parallel=True, **OPTIONS)
def sum_over_widths_in_parallel(work: WidthSums, points: Array) -> None:
    for group in prange(work.above.shape[2] // GROUP):
        sum_over_widths(work, points[0], 0, get_thread_id(), signed(group), signed(group) + 1)
