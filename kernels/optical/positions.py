"""P(x|O): a galaxy's profile of bursts, convolved with a localisation.

The localisation's mean on a ring about the galaxy does not depend on theta0, so P(x|O) is a
one-dimensional sum over rings, done for every theta0 node at once.
"""

import math
from typing import NamedTuple

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.simd.elementary import absolute, exp, log, sin
from fastzdm.kernels.simd.lanes import LANES, Array, load, maximum, splat, store, total

EXPONENTIAL, UNIFORM, CORE = range(3)
# The localisation is followed to this many standard deviations.
REACH = 9.0
_SMALLEST = 1e-37


@inline
def _add_ring(profile: int, radius: float, weight: float, per_scale: Array, sums: Array) -> None:
    """Add a ring, its radius in half-light radii, to the sum of each theta0."""
    for k in range(0, len(sums), LANES):
        if profile == EXPONENTIAL:
            shape = exp(load(per_scale, k) * -radius, -80.0)
        else:
            shape = splat(1.0 if profile == UNIFORM else 1 / (radius + 1))
        store(sums, k, load(sums, k) + weight * radius * shape)


@inline
def _ring_mean(radius: float, ellipse: Array, lanes: Array) -> float:
    """The mean on a ring of exp(-chi^2 / 2), over the arc that comes within reach."""
    along, across, a, b = ellipse[0], ellipse[1], ellipse[2], ellipse[3]
    separation = math.hypot(along, across)
    cos, sine = (along / separation, across / separation) if separation > 0 else (1.0, 0.0)
    gap = separation - radius
    room = max((REACH * a) ** 2 - gap * gap, 0.0)
    chord = 4 * radius * separation
    half_arc = 2 * math.asin(math.sqrt(room / chord)) if room < chord else math.pi
    # Steps of the minor axis resolve the Gaussian, and the rest its slope far from the centre.
    needed = 2 * half_arc * (radius + math.sqrt(radius * separation) * b / a) / b
    count = LANES * math.ceil(min(needed, 1e6) / LANES + 0.25)
    running = splat(0.0)
    for k in range(0, count, LANES):
        half_angle = (load(lanes, 0) + (k + 0.5 - count / 2)) * (half_arc / count)
        s, c = sin(half_angle), sin(math.pi / 2 - absolute(half_angle))
        outward, sideways = gap + 2 * radius * s * s, 2 * radius * s * c
        x = (outward * cos - sideways * sine) * (1 / a)
        y = (outward * sine + sideways * cos) * (1 / b)
        running += exp(-0.5 * (x * x + y * y), -60.0)
    return total(running) / count * half_arc / math.pi


class EllipsePositions(NamedTuple):
    geometry: Array
    """In half-light radii: the galaxy's offset along and across the ellipse, then its axes."""
    profile: int
    panel_ends: Array
    """Radii from 0 to the cut, close enough to resolve the profile at any theta0."""
    rule: Array
    per_scale: Array
    """1 / theta0."""
    ln_norm: Array
    """-ln of the profile's integral over the plane, by theta0 node."""
    lanes: Array
    scratch: Array
    ln_table: Array
    """Out: ln P(x|O) per half-light radius squared, by [theta0 node, candidate]."""


@inline
def _write_column(sums: Array, ln_scale: float, ln_norm: Array, ln_table: Array, at: int) -> None:
    for k in range(0, len(sums), LANES):
        store(sums, k, log(maximum(load(sums, k), _SMALLEST)) + load(ln_norm, k) + ln_scale)
    for k in range(len(sums)):
        ln_table[k, at] = sums[k]


@kernel
def tabulate_ellipses(work: EllipsePositions) -> None:
    """ln P(x|O) of every candidate, for Gaussian localisations of axes a and b:

    P(x|O) = exp(ln_norm) / (a b) integral r profile(r / theta0) <exp(-chi^2 / 2)>_ring dr.
    """
    sums = work.scratch
    for candidate in range(len(work.geometry)):
        ellipse = work.geometry[candidate]
        separation, a, b = math.hypot(ellipse[0], ellipse[1]), ellipse[2], ellipse[3]
        for k in range(0, len(sums), LANES):
            store(sums, k, splat(0.0))
        for panel in range(len(work.panel_ends) - 1):
            low = max(work.panel_ends[panel], separation - REACH * a)
            high = min(work.panel_ends[panel + 1], separation + REACH * a)
            if high <= low:
                continue
            pieces = math.ceil(min((high - low) / (2 * b), 2000.0))
            width = (high - low) / pieces
            for piece in range(pieces):
                for k in range(work.rule.shape[1]):
                    radius = low + (piece + work.rule[0, k]) * width
                    weight = work.rule[1, k] * width * _ring_mean(radius, ellipse, work.lanes)
                    _add_ring(work.profile, radius, weight * 1e15, work.per_scale, sums)
        _write_column(sums, -math.log(a * b * 1e15), work.ln_norm, work.ln_table, candidate)


class Rings(NamedTuple):
    """Rings about galaxies, in half-light radii."""

    starts: Array
    """Each galaxy's first ring, and the end of the last."""
    radii: Array
    weights: Array
    """A ring's width times the localisation's integral over its angle."""
    profile: int
    per_scale: Array
    ln_norm: Array
    scratch: Array
    ln_table: Array
    """Out, as for ellipses."""


@kernel
def tabulate_rings(work: Rings) -> None:
    """ln P(x|O) = ln(sum of weight r profile(r / theta0)) + ln_norm, for any localisation."""
    sums = work.scratch
    for galaxy in range(len(work.starts) - 1):
        for k in range(0, len(sums), LANES):
            store(sums, k, splat(0.0))
        for ring in range(work.starts[galaxy], work.starts[galaxy + 1]):
            weight = work.weights[ring] * 1e15
            _add_ring(work.profile, work.radii[ring], weight, work.per_scale, sums)
        _write_column(sums, -math.log(1e15), work.ln_norm, work.ln_table, galaxy)
