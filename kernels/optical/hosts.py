"""P(m|z) on the grid of magnitudes and redshifts, and the chance that a host goes unseen."""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.optical.offset_scale import theta_stencil
from fastzdm.kernels.simd.elementary import clip, exp
from fastzdm.kernels.simd.interpolation import ln_at, stencil
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    load,
    load_row,
    maximum,
    splat,
    store,
    where_less,
)

# Whose the components are: everyone's, a point's own, or filled by a kernel in each slot.
FIXED, BY_POINT, BY_SLOT = range(3)
# Components are scaled to a peak of one at each z, and are zero below this.
SMALLEST_COMPONENT = 1e-20
# A magnitude at a measured redshift, whose `position` is in steps of z.
HOST_POINT = np.dtype([("mag", float), ("position", float), ("population", int)])


class HostMixture(NamedTuple):
    """P(m|z) is max(0, sum of weight times component) exp(tilt m), normalised."""

    tables: int
    components: Array
    """[table, block of z, m, component, lane]: a block's numbers lie together."""
    ln_scale: Array
    """What the components were divided by: [table, z]."""
    spans: Array
    """For each block, the even stretch of magnitudes in which any component is not zero."""
    points: Array
    point_components: Array
    """[table, point, component], unscaled."""
    weights: Array
    """[point.host_table, population, component], with the tilt last."""
    magnitudes: Array
    """Rows of m and of quadrature weights."""
    missed: Array
    """[slot, population, kind of image, m]: quadrature weights times the chance of no listing."""
    scratch: Array
    ln_norm: Array
    """Scratch too."""
    density: Array
    """Out: P(m|z) per magnitude, by [slot, population, m, z]."""
    unseen: Array
    """Out: P(U|z) by [slot, population, kind of image, z]."""
    at_points: Array
    """Out, by [slot, a or b, point]: P(m|z) = a e^b. The odds have an exponential to share."""
    tilts: Array
    """Out, by [slot, population]."""


@inline
def _mix_block(
    work: HostMixture, slot: int, table: int, weights: Array, block: int, out: Array
) -> None:
    """P(m|z) in one block of redshifts, and ln of its norm if there are points."""
    first, stop, tilt = work.spans[block, 0], work.spans[block, 1], weights[-1]
    mag, quadrature, factors = work.magnitudes[0], work.magnitudes[1], work.scratch[slot, 0]
    middle, column, components = (
        mag[(first + stop) // 2],
        block * LANES,
        work.components[table, block],
    )
    for m in range(first // LANES * LANES, stop, LANES):
        store(factors, m, exp(clip((load(mag, m) - middle) * tilt, -35.0, 35.0), -80.0))
    even = odd = splat(0.0)
    for m in range(first, stop, 2):
        a = b = splat(0.0)
        for k in range(len(weights) - 1):
            a += weights[k] * load_row(components, (m, k))
            b += weights[k] * load_row(components, (m + 1, k))
        a = where_less(a, SMALLEST_COMPONENT, 0.0, a) * factors[m]
        b = where_less(b, SMALLEST_COMPONENT, 0.0, b) * factors[m + 1]
        store(out, (m, column), a)
        store(out, (m + 1, column), b)
        even, odd = even + quadrature[m] * a, odd + quadrature[m + 1] * b
    norm = maximum(even + odd, 1e-20)
    store(work.scratch, (slot, 1, column), norm)
    scale, least = 1 / norm, norm * 1e-14
    for m in range(first, stop):
        value = load(out, (m, column))
        store(out, (m, column), where_less(value, least, 0.0, value) * scale)
    if len(work.points):
        for z in range(column, column + LANES):
            ln_norm = math.log(work.scratch[slot, 1, z]) + tilt * middle
            work.ln_norm[slot, z] = ln_norm + work.ln_scale[table, z]


@kernel
def mix_hosts(work: HostMixture, point: Record, slot: int) -> None:
    """P(m|z) = max(0, sum_k weight_k component_k(m, z)) exp(tilt m) / its integral over m, on the
    grid and at the points, and P(U|z) = sum_m P(m|z) missed(m)."""
    populations, row = work.density.shape[1], int(point.host_table)
    for population in range(populations):
        table = row * populations + population if work.tables == BY_POINT else 0
        table = slot if work.tables == BY_SLOT else table
        weights, density = work.weights[row, population], work.density[slot, population]
        missed = work.missed[min(slot, len(work.missed) - 1), population]
        work.tilts[slot, population] = weights[-1]
        for block in range(len(work.spans)):
            _mix_block(work, slot, table, weights, block, density)
            for kind in range(len(missed)):
                even = odd = splat(0.0)
                for m in range(work.spans[block, 0], work.spans[block, 1], 2):
                    even += missed[kind, m] * load(density, (m, block * LANES))
                    odd += missed[kind, m + 1] * load(density, (m + 1, block * LANES))
                store(
                    work.unseen, (slot, population, kind, block * LANES), maximum(even + odd, 0.0)
                )
        for index in range(len(work.points)):
            here, mixed = work.points[index], 0.0
            if here.population == population:
                for k in range(len(weights) - 1):
                    mixed += weights[k] * work.point_components[table, index, k]
                ln_factor = weights[-1] * here.mag - ln_at(work.ln_norm[slot], here.position)
                work.at_points[slot, 0, index] = max(mixed, 0.0)
                work.at_points[slot, 1, index] = ln_factor if mixed > 0 else 0.0


class HostsOutside(NamedTuple):
    outside: Array
    """The chance of lying outside the searched region, by [geometry, theta0 node, median size]."""
    size_position: Array
    geometry: Array
    """Of each kind of image; -1 if it has no region."""
    too_faint: Array
    quadrature: Array
    scratch: Array
    missed: Array
    """Out."""


@kernel
def add_hosts_outside(work: HostsOutside, point: Record, slot: int) -> None:
    """missed = too_faint + (dm - too_faint) outside(theta0, median size at m), in magnitudes.

    It is by [slot, population, kind of image, m].
    """
    outside, by_size, too_faint = work.outside, work.scratch[slot], work.too_faint
    for population in range(work.missed.shape[1]):
        first_node, weights = theta_stencil(point.theta0_rep if population else point.theta0)
        missed = work.missed[slot, population]
        for kind in range(len(missed)):
            geometry = work.geometry[kind]
            for size in range(len(by_size)):
                by_size[size] = 0.0
                for k in range(len(weights) if geometry >= 0 else 0):
                    by_size[size] += weights[k] * outside[geometry, first_node + k, size]
            for m in range(len(work.quadrature)):
                at, w = stencil(work.size_position[m], len(by_size))
                chance = w[0] * by_size[at] + w[1] * by_size[at + 1]
                chance += w[2] * by_size[at + 2] + w[3] * by_size[at + 3]
                bright = work.quadrature[m] - too_faint[kind, m]
                missed[kind, m] = too_faint[kind, m] + bright * chance
