"""Each burst's term against a wide catalogue, ln(1 + host_share integral p(z|x_rad) (g - 1) dz).

g - 1 is tabulated for each burst at nodes in host_slope, so the cost does not grow with the number
of galaxies. Only those whose P(x|O) depends on theta0 are *resolved*, and kept one by one.
"""

from typing import NamedTuple

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.optical.offset_scale import theta_stencil
from fastzdm.kernels.simd.elementary import exp, exp64, log64
from fastzdm.kernels.simd.interpolation import Weights, stencil
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Lanes,
    Record,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
)

# A node lies on the usual slope, and one or two beyond each of its limits.
CENTRAL_SLOPE, SLOPE_STEP, _CENTRAL_NODE = 0.7, 0.2, 5
SLOPES = CENTRAL_SLOPE + SLOPE_STEP * (np.arange(19) - _CENTRAL_NODE)
# The bursts that a thread takes at a time.
BURST_GROUP = 64
# `first` up to `stop` are its resolved galaxies. `end` is zero if it is off the catalogue.
MATCH = np.dtype([(n, np.int32) for n in ("burst", "set", "population", "first", "stop", "end")])
# What single precision can tell from zero, beside one.
LEAST_RATIO = 1e-6


class CatalogueOdds(NamedTuple):
    matches: Array
    integrals: Array
    probability: Array
    """p(z|x_rad) dz by [slot, burst, z]."""
    excess: Array
    """g - 1 without the resolved galaxies, by [slope node, match, z]. Beyond its end g is one."""
    ln_scale: Array
    """By [slope node, set, z]."""
    shapes: Array
    """By [resolved galaxy, z]. Its part of g is this times the scale and its weight."""
    ln_weights: Array
    """By [resolved galaxy, theta0 node], at the central slope."""
    tilts: Array
    """Their derivatives by the slope."""
    scale: Array
    """Scratch, by [thread, set, z]."""
    values: Array
    """Out, by [slot]: host_share, host_slope, and each population's theta0."""
    terms: Array
    """Out: ln_optical by [slot, match]."""


@inline
def slope_stencil(slope: float) -> tuple[int, Weights]:
    """The first of four nodes about a slope, and their weights."""
    return stencil((slope - CENTRAL_SLOPE) / SLOPE_STEP + _CENTRAL_NODE, len(SLOPES))


@inline
def _at_slope(table: Array, node: int, w: Weights, row: int, z: int) -> Lanes:
    if w[1] == 1:
        return load(table, (node + 1, row, z))
    low = w[0] * load(table, (node, row, z)) + w[1] * load(table, (node + 1, row, z))
    return low + w[2] * load(table, (node + 2, row, z)) + w[3] * load(table, (node + 3, row, z))


@kernel
def sum_catalogue_odds(
    work: CatalogueOdds, point: Record, slot: int, thread: int, first: int, stop: int
) -> None:
    """For these groups of bursts, with sums over the redshift nodes:

    ln_optical = ln(1 + host_share sum p(z|x_rad) dz (excess + scale sum_resolved weight shape)).
    """
    (node, w), scale, count = (
        slope_stencil(point.host_slope),
        work.scale[thread],
        work.excess.shape[2],
    )
    for k in range(len(scale)):
        for z in range(0, count, LANES):
            store(scale, (k, z), exp(_at_slope(work.ln_scale, node, w, k, z), -80.0))
    single, repeater = theta_stencil(point.theta0), theta_stencil(point.theta0_rep)
    if first == 0:
        values = work.values[slot]
        values[0], values[1] = point.host_share, point.host_slope
        values[2], values[3] = point.theta0, point.theta0_rep

    terms, end = work.terms[slot], min(stop * BURST_GROUP, len(work.matches))
    for index in range(first * BURST_GROUP, end):
        match = work.matches[index]
        reach = min(work.integrals[slot, match.burst].reach, count)
        # Beside an energy limit a node's weight can be negative, but no galaxy's odds are.
        gain = loss = splat(0.0)
        for z in range(0, min(reach, match.end), LANES):
            p = load(work.probability, (slot, match.burst, z))
            excess = _at_slope(work.excess, node, w, index, z)
            gain, loss = gain + p * maximum(excess, 0.0), loss + p * minimum(excess, 0.0)
        ratio = 1.0 + total(loss) + max(total(gain), 0.0)
        for galaxy in range(match.first, match.stop):
            at, weights = repeater if match.population else single
            ln_weight = work.tilts[galaxy] * (point.host_slope - CENTRAL_SLOPE)
            for k in range(len(weights)):
                ln_weight += weights[k] * work.ln_weights[galaxy, at + k]
            gain = splat(0.0)
            for z in range(0, reach, LANES):
                shape = load(work.shapes, (galaxy, z)) * load(scale, (match.set, z))
                gain += load(work.probability, (slot, match.burst, z)) * shape
            ratio += exp64(ln_weight) * max(total(gain), 0.0)
        terms[index] = 1 + point.host_share * (max(ratio, LEAST_RATIO) - 1)
    # On its own, this loop is vectorised.
    terms = terms[first * BURST_GROUP : end]
    for index in range(len(terms)):
        terms[index] = log64(terms[index])


@cached
@njit(parallel=True, **OPTIONS)
def sum_catalogue_odds_in_parallel(work: CatalogueOdds, points: Array) -> None:
    for group in prange(-(-len(work.matches) // BURST_GROUP)):
        sum_catalogue_odds(work, points[0], 0, get_thread_id(), signed(group), signed(group) + 1)
