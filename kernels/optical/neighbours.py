"""The density of galaxies at each listed one's place, given the others in its image."""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.elementary import exp, log
from fastzdm.kernels.simd.lanes import LANES, Array, Record, load, splat, store

# Its galaxies are those from `first` up to `stop`. Its region is a circle or a box, of half
# sides `east` and `north`. Pairs count as far as `reach` arcsec.
FIELD = np.dtype(
    [(name, np.int64) for name in ("first", "stop", "circle")]
    + [(name, float) for name in ("east", "north", "reach")]
)
RAYS = 24


class Neighbourhoods(NamedTuple):
    fields: Array
    galaxies: Array
    """Rows of arcsec east and north; of whether it counts as a neighbour; and of whether C is
    wanted for it."""
    nearby: Array
    """By [galaxy, 3, first and stop]: ranges of galaxies that hold all those within its reach."""
    rays: Array
    """Rows of the sine and cosine of each ray's angle."""
    redshifts: Array
    """K(z) by [galaxy, z]."""
    depth: Array
    """Y(z)."""
    crowding: Array
    """n(z) Y(z) by [field, z]."""
    core: float
    slope: float
    squares: Array
    """Scratch: the squared distances of each ray's two ends, and then of the neighbours."""
    others: Array
    """Scratch: which galaxies those neighbours are."""
    excess: Array
    """Scratch: rows of y / Y at those distances, and of its integral within them."""
    contrast: Array
    """Out: C(z) by [galaxy, z]."""


@inline
def _chord(field: Record, east: float, north: float, x: float, y: float) -> tuple[float, float]:
    """The distances at which a ray enters and leaves the region.

    In a circle, angles count from the way outward, so that turning the sky changes nothing.
    """
    if field.circle:
        middle = -math.sqrt(east**2 + north**2) * y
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
    squares, others, heights, within = work.squares, work.others, work.excess[0], work.excess[1]
    power, core = 1 - work.slope / 2, work.core**2
    at_core = core**power
    for index in range(len(work.fields)):
        field, crowding = work.fields[index], work.crowding[index]
        for own in range(field.first, field.stop):
            if not wanted[own]:
                continue
            for ray in range(RAYS):
                x, y = work.rays[0, ray], work.rays[1, ray]
                near, far = _chord(field, east[own], north[own], x, y)
                far = min(max(far, 0.0), field.reach)
                squares[ray], squares[RAYS + ray] = min(max(near, 0.0), far) ** 2, far**2
            count = 2 * RAYS
            for band in range(3):
                for other in range(work.nearby[own, band, 0], work.nearby[own, band, 1]):
                    squared = (east[other] - east[own]) ** 2 + (north[other] - north[own]) ** 2
                    squares[count], others[count] = squared, other
                    # Without a branch, which the processor could not foresee.
                    count += (other != own) & (counted[other] > 0) & (squared <= field.reach**2)
            for k in range(0, count, LANES):
                softened = load(squares, k) + core
                grown = exp(power * log(softened), -80.0)
                store(heights, k, grown / softened)
                store(within, k, math.pi / power * (grown - at_core))
            for z in range(0, len(crowding), LANES):
                n, fall, pairs = load(crowding, z), splat(0.0), splat(0.0)
                for ray in range(RAYS):
                    near, far = within[ray], within[RAYS + ray]
                    fall += (far - near) / ((1 + n * near) * (1 + n * far))
                for k in range(2 * RAYS, count):
                    screen = 1 + n * within[k]
                    pairs += heights[k] * load(work.redshifts, (others[k], z)) / (screen * screen)
                store(work.contrast, (own, z), 1 - n * fall / RAYS + load(work.depth, z) * pairs)
