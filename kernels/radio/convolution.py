"""p(DM_EG|z): cosmic DM convolved with host DM, for sixteen redshifts at a time.

Both are laid as masses on nested lattices whose step doubles from level to level. A level takes
its lower half from the level below, so structure finer than its step is kept as mass, mean and
variance. The convolution is a direct sum, which keeps the far tails where an FFT leaves noise.
"""

import math

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.radio.dm_masses import (
    COSMIC,
    HOST,
    LN_MASS_SCALE,
    MARGIN,
    PER_Z,
    Convolution,
    describe_redshifts,
    hand_up,
    sample,
)
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    largest,
    load_row,
    splat,
    store_row,
    where_less,
)

# Densities are stored times 2^100, so that float32 reaches down to e^-97.
DENSITY_SCALE = 2.0**100
_SMALLEST_DENSITY = 2.0**-40
# A level's nodes, the first of them that is an output, that output's row, and the first node that
# the level below does not fill. A grid's levels end with one of no nodes.
LEVEL = np.dtype([(n, np.int64) for n in ("nodes", "first_output", "row", "first_sampled")])


@inline
def _convolve_level(
    scratch: Array, level: Record, lowest: int, step: float, density: Array
) -> None:
    scale = splat(DENSITY_SCALE * math.exp(-2 * LN_MASS_SCALE) / step)
    smallest, cosmic, host = _SMALLEST_DENSITY / scale, scratch[COSMIC], scratch[HOST]
    # Four outputs and two cosmic masses a pass share their loads, and hide the additions' latency.
    for node in range(level.first_output, level.nodes, 4):
        a = b = c = d = splat(0.0)
        for j in range(lowest, node + 4, 2):
            near, far = load_row(cosmic, MARGIN + j), load_row(cosmic, MARGIN + j + 1)
            at = MARGIN + node - j
            p, q, r = load_row(host, at), load_row(host, at + 1), load_row(host, at + 2)
            a = (a + far * load_row(host, at - 1)) + near * p
            b = (b + far * p) + near * q
            c = (c + far * q) + near * r
            d = (d + far * r) + near * load_row(host, at + 3)
        out = level.row + node - level.first_output
        store_row(density, out, where_less(a, smallest, 0.0, a) * scale)
        store_row(density, out + 1, where_less(b, smallest, 0.0, b) * scale)
        store_row(density, out + 2, where_less(c, smallest, 0.0, c) * scale)
        store_row(density, out + 3, where_less(d, smallest, 0.0, d) * scale)


@inline
def _first_with_mass(scratch: Array, empty_below: float, nodes: int) -> int:
    """The lowest node of cosmic DM, rounded up to a multiple of four."""
    # Handing up spreads mass by less than four nodes.
    start = max(int(min(empty_below, nodes)) // 4 * 4 - 4, 0)
    # The narrowest distributions can lie between every fourth node.
    for stride in (4, 1):
        for node in range(start, nodes, stride):
            if largest(load_row(scratch, (COSMIC, MARGIN + node))) > 0:
                return (node + 3) // 4 * 4
    return (nodes + 3) // 4 * 4


@kernel
def convolve(
    work: Convolution, point: Record, slot: int, thread: int, first: int, stop: int
) -> None:
    """p(DM_EG|z) = integral p(DM_cosmic|z) p(DM_EG - DM_cosmic|z) dDM_cosmic, per pc cm^-3.

    It fills `density[slot]`, by [population, block of z, DM node, lane], for these blocks and as
    far as `point.highest_dm`.
    """
    scratch, levels = work.scratch[thread], work.levels[int(point.dm_grid)]
    for block in range(first, min(stop, int(point.redshifts) // LANES)):
        for population in range(work.density.shape[1]):
            empty_below = describe_redshifts(work, point, slot, population, block, scratch[PER_Z])
            step, sampled, lowest_node = work.finest_step, 0, -1
            for index in range(len(levels)):
                level = levels[index]
                if level.nodes == 0 or step * level.first_output > point.highest_dm:
                    break
                if index > 0:
                    below = levels[index - 1].nodes
                    for which in range(1 + (below * step > 2 * empty_below)):
                        hand_up(scratch[which], below)
                sample(work, point, block, index, level, sampled, empty_below / step, scratch)
                sampled += level.nodes - level.first_sampled
                if level.first_output < level.nodes:
                    lowest = _first_with_mass(scratch, empty_below / step, level.nodes)
                    if lowest_node < 0 and lowest < level.nodes:
                        lowest_node = level.row + max(lowest - 4 - level.first_output, 0)
                    density = work.density[slot, population, block]
                    _convolve_level(scratch, level, max(lowest - 4, 0), step, density)
                step *= 2
            # The level before may have had a few masses at its very top.
            work.lowest[slot, population, block] = max(lowest_node - 4, 0)


@cached
@njit(parallel=True, **OPTIONS)
def convolve_in_parallel(work: Convolution, points: Array) -> None:
    for block in prange(int(points[0].redshifts) // LANES):
        convolve(work, points[0], 0, get_thread_id(), signed(block), signed(block) + 1)
