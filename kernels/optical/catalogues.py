"""A wide catalogue's galaxies, collapsed on to the redshift nodes. This is done once for a run.

A galaxy's redshift enters as A(z) = L(z) / integral L P_F dz, L being the likelihood of what was
measured. A is one without a redshift, and K(z) = A P_F(z|m) is the posterior.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.simd.elementary import absolute, clip, exp, log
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
    where_less,
)
from fastzdm.kernels.simd.pointers import pointer_to

# `row` is its magnitude, and `position` and `steps` its redshift and error, in steps of the grids.
# A share `outliers` of such redshifts say nothing.
GALAXY = np.dtype(
    [(n, np.float32) for n in ("row", "z", "error", "position", "steps", "outliers", "posterior")]
)
# An error of fewer steps is shared out among the nodes, which could miss it.
_RESOLVED = 0.7
# The rings about a burst are this many to each doubling of the radius.
RINGS_PER_OCTAVE = 16


class Redshifts(NamedTuple):
    galaxies: Array
    nodes: Array
    """Rows of the index, z, dz for a step, and the weight of quadrature."""
    field: Array
    """P_F(z|m) by [m, z]."""
    scratch: Array
    """[thread, z]."""
    quintic: int = 0
    """Whether a narrow error is shared among six nodes, which is more exact but can go negative.
    That suits a galaxy whose odds are found on their own, and can be kept above zero.
    `pointer_to` cannot take a bool."""


@inline
def _at_magnitude(table: Array, row: float, z: int) -> Lanes:
    below = load(table, (int(row), z))
    return below + (row - int(row)) * (load(table, (int(row) + 1, z)) - below)


@inline
def _shares(apart: Lanes) -> tuple[Lanes, Lanes]:
    """A node's weight in linear and in quintic interpolation, this many steps away."""
    d = minimum(absolute(apart), 3.0)
    outer = (4 - d) * where_less(d, 2.0, (1 + d) * (1 / 24), (5 - d) * (1 / 120))
    rest = where_less(d, 1.0, (1 + d) * (2 + d) * (1 / 12), outer)
    return maximum(1 - d, 0.0), (1 - d) * (2 - d) * (3 - d) * rest


@inline
def _fill_shape(work: Redshifts, galaxy: Record, table: Array, stop: int, out: Array) -> None:
    """A(z) table(m, z) on the first nodes."""
    norm, positive, spread = splat(0.0), splat(0.0), math.sqrt(3) * galaxy.steps
    for z in range(0, work.nodes.shape[1], LANES):
        if galaxy.steps < _RESOLVED:
            # Three points with the Gaussian's moments, each shared out among its nodes.
            apart, per_step = (
                load(work.nodes, (0, z)) - galaxy.position,
                1 / load(work.nodes, (2, z)),
            )
            low, middle, high = _shares(apart + spread), _shares(apart), _shares(apart - spread)
            plain = (low[0] + 4 * middle[0] + high[0]) * per_step
            shape = (low[1] + 4 * middle[1] + high[1]) * per_step if work.quintic else plain
        else:
            pull = (load(work.nodes, (1, z)) - galaxy.z) * (1 / galaxy.error)
            shape = plain = exp(-0.5 * pull * pull, -20.0)
        field, dz = _at_magnitude(work.field, galaxy.row, z), load(work.nodes, (3, z))
        weight = dz if galaxy.posterior else dz * field
        norm, positive = norm + shape * weight, positive + plain * weight
        store(out, z, shape / field if galaxy.posterior else shape)
    # A quintic can undershoot where P_F falls steeply.
    scale = (1 - galaxy.outliers) / max(total(norm), total(positive) / 2, 1e-20)
    for z in range(0, stop, LANES):
        store(
            out, z, (scale * load(out, z) + galaxy.outliers) * _at_magnitude(table, galaxy.row, z)
        )


class Collapse(NamedTuple):
    redshifts: Redshifts
    starts: Array
    """Each group's first galaxy, and the end of the last."""
    table: Array
    """By [m, z]."""
    weights: Array
    """By [galaxy, (its weight at the first slope, the factor from each slope to the next)]."""
    sums: Array
    """Out, by [slope, group, z]. It starts at zero, and may end before the grid does."""


@kernel
def collapse(work: Collapse, thread: int, first: int, stop: int) -> None:
    """For these groups: sums = the sum over their galaxies of weight A(z) table(m, z)."""
    shape, sums = work.redshifts.scratch[thread], work.sums
    for group in range(first, stop):
        for k in range(work.starts[group], work.starts[group + 1]):
            _fill_shape(
                work.redshifts, work.redshifts.galaxies[k], work.table, sums.shape[2], shape
            )
            weight = work.weights[k, 0]
            for slope in range(len(sums)):
                for z in range(0, sums.shape[2], LANES):
                    at = slope, group, z
                    store(sums, at, load(sums, at) + weight * load(shape, z))
                weight *= work.weights[k, 1]


@cached
@njit(parallel=True, **OPTIONS)
def collapse_in_parallel(work: Collapse) -> None:
    shared = pointer_to(work)
    for group in prange(len(work.starts) - 1):
        collapse(shared[0], get_thread_id(), signed(group), signed(group) + 1)


class Neighbours(NamedTuple):
    """Angles are in arcsec from each localisation's centre."""

    redshifts: Redshifts
    starts: Array
    """Each burst's first neighbour, and the end of the last."""
    offsets: Array
    """By [neighbour, east or north]."""
    places: Array
    """By [burst, east or north, place]: each stands for an equal share of the localisation."""
    cores: Array
    """Each burst's innermost ring. It reaches in to zero, and so fills the gaps between places."""
    radii: Array
    """The rings' outer ones, ascending."""
    enclosed: Array
    """The integral of y over the disc within each of those, by [ring, z]."""
    density: Array
    """n(z) per arcsec^2, by [burst, z]."""
    kappa: Array
    """Scratch, by [ring, z], with a last row of zeros."""
    rings: Array
    """Scratch, by [place]."""
    factors: Array
    """Out: C by [burst, z]."""


@kernel
def weigh_neighbours(work: Neighbours) -> None:
    """C(z) = 1 + sum_j K_j(z) kappa_j - n integral kappa d^2x, averaged over the places.

    Out to any radius, the integral of kappa is enclosed / (1 + n enclosed). Each ring takes the
    mean that follows from that, so that C averages to one exactly.
    """
    shape, radii, count = work.redshifts.scratch[0], work.radii, work.factors.shape[1]
    outermost, places = 2 * math.log(radii[-1]), work.places.shape[2]
    for burst in range(len(work.factors)):
        core = work.cores[burst]
        for z in range(0, count, LANES):
            n, inside, area = load(work.density, (burst, z)), splat(0.0), 0.0
            for ring in range(core, len(radii)):
                enclosed, disc = load(work.enclosed, (ring, z)), math.pi * radii[ring] ** 2
                within = enclosed / (1 + n * enclosed)
                store(work.kappa, (ring, z), (within - inside) * (1 / (places * (disc - area))))
                inside, area = within, disc
            store(work.factors, (burst, z), 1 - n * inside)
        for j in range(work.starts[burst], work.starts[burst + 1]):
            for k in range(0, places, LANES):
                east = load(work.places, (burst, 0, k)) - work.offsets[j, 0]
                north = load(work.places, (burst, 1, k)) - work.offsets[j, 1]
                beyond = log(east * east + north * north + 1e-6) - outermost
                ring_at = beyond * (RINGS_PER_OCTAVE / math.log(4)) + len(radii)
                store(work.rings, k, clip(ring_at, core, len(radii)))
            _fill_shape(
                work.redshifts, work.redshifts.galaxies[j], work.redshifts.field, count, shape
            )
            for z in range(0, count, LANES):
                even = odd = splat(0.0)
                for k in range(0, places, 2):
                    even += load(work.kappa, (np.uint32(work.rings[k]), z))
                    odd += load(work.kappa, (np.uint32(work.rings[k + 1]), z))
                at = burst, z
                store(work.factors, at, load(work.factors, at) + (even + odd) * load(shape, z))
