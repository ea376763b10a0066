"""A sky map's mean on rings about galaxies. physics/optical/sky_maps.py describes its plane."""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.lanes import Array

# A galaxy's rings are each sampled at `count` angles, `step` radians apart from `angle`.
ARC = np.dtype([("angle", float), ("step", float), ("count", int)])


class MapRings(NamedTuple):
    edges: Array
    values: Array
    """The map, by run of cells."""
    shifts: Array
    """log2 of each run's length, rounded up."""
    planes: Array
    """x and y near a galaxy, by [galaxy, x or y, coefficient of 1, u, v, u^2, uv and v^2]."""
    arcs: Array
    starts: Array
    """Each galaxy's first ring, and the end of the last."""
    radii: Array
    """In half-light radii, as are u along the major axis and v across it."""
    scratch: Array
    """[4, angle], as the next is [angle]."""
    cells: Array
    means: Array
    """Out: per arcsec^2, by ring."""


@inline
def _spread(coordinate: float) -> int:
    """The cell's bits, with a zero between each two."""
    bits = int(min(max(coordinate, 0.0), 2.0**31 - 1))
    bits = (bits | bits << 16) & 0x0000FFFF0000FFFF
    bits = (bits | bits << 8) & 0x00FF00FF00FF00FF
    bits = (bits | bits << 4) & 0x0F0F0F0F0F0F0F0F
    bits = (bits | bits << 2) & 0x3333333333333333
    return (bits | bits << 1) & 0x5555555555555555


@inline
def _run_of(cell: int, edges: Array, near: int) -> int:
    """By strides that double away from a run nearby, and then by bisection."""
    low, high, stride = near, near + 1, 1
    while edges[low] > cell:
        low, high, stride = max(low - stride, 0), low, 2 * stride
    while edges[high] <= cell:
        low, high, stride = high, min(high + stride, len(edges) - 1), 2 * stride
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if edges[middle] <= cell else (low, middle)
    return low


@kernel
def average_on_rings(work: MapRings) -> None:
    """mean = sum of density(x(u, v), y(u, v)) / count, at (u, v) = radius (cos, sin)(angle)."""
    edges, terms, cells = work.edges, work.scratch, work.cells
    anchor, start, shift, last = 0, 0, work.shifts[0], len(work.values) - 1
    for galaxy in range(len(work.arcs)):
        arc, plane = work.arcs[galaxy], work.planes[galaxy]
        u, v = math.cos(arc.angle), math.sin(arc.angle)
        cos, sin, x, y = math.cos(arc.step), math.sin(arc.step), plane[0, 0], plane[1, 0]
        for k in range(arc.count):
            for axis in range(2):
                c = plane[axis]
                terms[axis, k] = c[1] * u + c[2] * v
                terms[2 + axis, k] = (c[3] * u + c[4] * v) * u + c[5] * v * v
            u, v = u * cos - v * sin, u * sin + v * cos
        for ring in range(work.starts[galaxy], work.starts[galaxy + 1]):
            r, summed = work.radii[ring], 0.0
            for k in range(arc.count):
                even = _spread(x + r * (terms[0, k] + r * terms[2, k]))
                cells[k] = even | _spread(y + r * (terms[1, k] + r * terms[3, k])) << 1
            for k in range(arc.count):
                # Right wherever the pixels since the anchor are all filled, and of one size.
                cell = cells[k]
                guess = min(max(anchor + ((cell - start) >> shift), 0), last)
                run = np.uint64(guess)
                if edges[run] <= cell < edges[run + np.uint64(1)]:
                    summed += work.values[run]
                else:
                    anchor = _run_of(cell, edges, guess)
                    start, shift = edges[anchor], work.shifts[anchor]
                    summed += work.values[anchor]
            work.means[ring] = summed / arc.count
