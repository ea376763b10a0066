"""The density of galaxies at each listed one's place, given the others in its image."""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.lanes import LANES, Array, Record, load, splat, store

# Its galaxies are those from `first` up to `stop`. Its region is a circle of radius `east` if
# `north` is zero, and else a box of these half sides. Pairs count as far as `reach` arcsec.
FIELD = np.dtype(
    [(name, np.int64) for name in ("first", "stop")]
    + [(name, float) for name in ("east", "north", "reach")]
)
_RAYS = 24


class Neighbourhoods(NamedTuple):
    fields: Array
    galaxies: Array
    """Rows of arcsec east and north; of whether it counts as a neighbour; and of whether C is
    wanted for it. In each field they go from south to north."""
    redshifts: Array
    """K(z) by [galaxy, z]."""
    depth: Array
    """Y(z)."""
    crowding: Array
    """n(z) Y(z) by [field, z]."""
    core: float
    slope: float
    contrast: Array
    """Out: C(z) by [galaxy, z]."""


@inline
def _excess(work: Neighbourhoods, squared: float) -> tuple[float, float]:
    """y / Y at this squared distance, and its integral within that."""
    power, core = 1 - work.slope / 2, work.core**2
    grown = math.exp(power * math.log(squared + core))
    return grown / (squared + core), math.pi / power * (grown - core**power)


@inline
def _chord(field: Record, east: float, north: float, angle: float) -> tuple[float, float]:
    """The distances at which a ray enters and leaves the region.

    In a circle, angles count from the way outward, so that turning the sky changes nothing.
    """
    x, y = math.sin(angle), math.cos(angle)
    if field.north == 0:
        middle = -math.hypot(east, north) * y
        half = math.sqrt(max(middle**2 + field.east**2 - east**2 - north**2, 0.0))
        return middle - half, middle + half
    across, up = abs(field.east / x), abs(field.north / y)
    return max(-east / x - across, -north / y - up), min(-east / x + across, -north / y + up)


@kernel
def sum_neighbours(work: Neighbourhoods) -> None:
    """C(z) = 1 + sum over the others of K(z) kappa - n integral kappa d^2x, both within `reach`.

    Along a ray, n kappa integrates to the fall in 1 / (1 + n integral y d^2theta).
    """
    east, north, counted, wanted = (
        work.galaxies[0], work.galaxies[1], work.galaxies[2], work.galaxies[3]
    )  # fmt: skip
    for index in range(len(work.fields)):
        field, crowding = work.fields[index], work.crowding[index]
        low = field.first
        for own in range(field.first, field.stop):
            out = work.contrast[own]
            for z in range(0, len(out), LANES):
                store(out, z, splat(1.0))
            for ray in range(_RAYS if wanted[own] else 0):
                near, far = _chord(field, east[own], north[own], 2 * math.pi * (ray + 0.5) / _RAYS)
                far = min(max(far, 0.0), field.reach)
                near = _excess(work, min(near, far) ** 2)[1] if near > 0 else 0.0
                far = _excess(work, far**2)[1]
                for z in range(0, len(out), LANES):
                    n = load(crowding, z)
                    fall = n * ((far - near) / _RAYS) / ((1 + n * near) * (1 + n * far))
                    store(out, z, load(out, z) - fall)
            while north[low] < north[own] - field.reach:
                low += 1
            for other in range(low, field.stop if wanted[own] else 0):
                if north[other] > north[own] + field.reach:
                    break
                squared = (east[other] - east[own]) ** 2 + (north[other] - north[own]) ** 2
                if other != own and counted[other] and squared <= field.reach**2:
                    height, within = _excess(work, squared)
                    for z in range(0, len(out), LANES):
                        screen = 1 + load(crowding, z) * within
                        kappa = height * load(work.depth, z) / (screen * screen)
                        store(out, z, load(out, z) + kappa * load(work.redshifts, (other, z)))
