"""The odds of photometric redshifts that are wide enough to be summed on the redshift nodes."""

from typing import NamedTuple

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.compiler import OPTIONS, cached, kernel, signed
from fastzdm.kernels.simd.lanes import LANES, Array, Record, load, load_row, maximum, splat, total

# The redshifts that a thread takes at a time.
GROUP = 1024
# Its blocks of `likelihood` lie on the grid from node `z`, and its place in `priors` is `place`.
# `row` is the first of four rows of P(m|z), and `in_m` has their weights times its scale.
REDSHIFT = np.dtype(
    [("in_m", np.float32, 4)]
    + [(name, np.uint32) for name in ("burst", "place", "first_block")]
    + [(name, np.uint16) for name in ("blocks", "population", "z", "row")],
    align=True,
)


class PhotometricPriors(NamedTuple):
    redshifts: Array
    likelihood: Array
    """L(z) by [block, lane]."""
    density: Array
    """P(m|z) by [slot, population, m, z]."""
    integrals: Array
    probability: Array
    priors: Array
    """Out, by [slot, candidate with a redshift]."""


@kernel
def sum_photometric(
    work: PhotometricPriors, point: Record, slot: int, thread: int, first: int, stop: int
) -> None:
    """prior = scale sum_z L(z) P(m|z) p(z|x_rad) dz, per magnitude, for these groups."""
    for index in range(first * GROUP, min(stop * GROUP, len(work.redshifts))):
        own = work.redshifts[index]
        density, probability = work.density[slot, own.population], work.probability[slot, own.burst]
        running, row, block, w = splat(0.0), signed(own.row), signed(own.first_block), own.in_m
        end = min(signed(own.z) + LANES * own.blocks, work.integrals[slot, own.burst].reach)
        for z in range(signed(own.z), end, LANES):
            low = w[0] * load(density, (row, z)) + w[1] * load(density, (row + 1, z))
            high = w[2] * load(density, (row + 2, z)) + w[3] * load(density, (row + 3, z))
            weight = load_row(work.likelihood, block) * load(probability, z)
            running += maximum(low + high, 0.0) * weight
            block += 1
        work.priors[slot, own.place] = max(total(running), 0.0)


@cached
@njit(parallel=True, **OPTIONS)
def sum_photometric_in_parallel(work: PhotometricPriors, points: Array) -> None:
    for group in prange(-(-len(work.redshifts) // GROUP)):
        sum_photometric(work, points[0], 0, get_thread_id(), signed(group), signed(group) + 1)
