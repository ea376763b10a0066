"""Cosmic and host DM as masses on one level of the convolution's lattices.

Node i of level k lies at DM = i 2^k finest_step, and its mass is the density times the step.

    host:    ln DM is normal about ln 10 mu_host + (n_host - 1) ln(1+z), by ln 10 sigma_host
    cosmic:  p(Delta) ~ Delta^-3 exp(-(Delta^-3 - C0)^2 / (18 sigma^2)),    Delta = DM / mean DM
"""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.compiler import inline
from fastzdm.kernels.radio.sources import LN_MEAN_DM
from fastzdm.kernels.simd.elementary import exp2, exp64
from fastzdm.kernels.simd.interpolation import stencil
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Record,
    load,
    load_row,
    maximum,
    minimum,
    splat,
    store_row,
    where_less,
)

MACQUART, LOG_NORMAL, TABULATED = range(3)
# Masses are scaled so that no product of two overflows or is denormal.
_MASS_BITS = 60
LN_MASS_SCALE = _MASS_BITS * math.log(2)
_LN10, _PER_LN2 = math.log(10), 1 / math.log(2)
# Rows of zeros before each level's masses, and the scratch arrays that a thread needs.
MARGIN = 3
HOST, COSMIC, PER_Z, SCRATCH_ARRAYS = range(4)
# Rows of PER_Z: four for each log-normal, from these on, and five for the Macquart shape.
HOST_TERMS, COSMIC_TERMS, SHAPE_TERMS = 0, 4, 9


class Convolution(NamedTuple):
    cosmic: int
    finest_step: float
    ln_sigma_start: float
    ln_sigma_step: float
    macquart: Array
    """C0 / (1 + sigma^2) and ln of p(Delta)'s norm, from `ln_sigma_start` in equal steps."""
    redshifts: Array
    """ln z and ln(1+z)."""
    node_terms: Array
    """ln i and i^-3 of node i."""
    tabulated: Array
    """A user's scaled masses: [point.cosmic_table, node 0 and the levels' sampled nodes, z].

    The last two rows are the first terms of a log-normal whose lower tail is like theirs.
    """
    background: Array
    levels: Array
    """By [point.dm_grid, level]."""
    scratch: Array
    density: Array
    """Out, times DENSITY_SCALE: [slot, population, block of z, DM node, lane]."""
    lowest: Array
    """Out: by [slot, population, block], a node below which the density is zero."""
    shapes: Array
    """Out: the rows of PER_Z, by [slot, population, block, row, lane]."""


@inline
def _describe_log_normal(ln_median: float, width: float, lane: int, terms: Array) -> None:
    terms[0, lane] = ln_median
    terms[1, lane] = 0.5 / (width * width)
    terms[2, lane] = LN_MASS_SCALE - math.log(width * math.sqrt(2 * math.pi))
    below = (ln_median - math.log(1.5)) * (math.sqrt(0.5) / width)
    terms[3, lane] = 0.5 * math.erfc(below) * math.exp(LN_MASS_SCALE) if below < 4.5 else 0.0


@inline
def _describe_macquart(
    work: Convolution, ln_mean: float, ln_sigma: float, lane: int, terms: Array
) -> float:
    """Returns the Delta^-3 above which the masses are zero."""
    count = work.macquart.shape[1]
    position = min((ln_sigma - work.ln_sigma_start) * (1 / work.ln_sigma_step), count - 2.0)
    variance = exp64(2 * (work.ln_sigma_start + position * work.ln_sigma_step))
    first, weights = stencil(position, count)
    c0 = ln_norm = 0.0
    for k in range(4):
        c0 += weights[k] * work.macquart[0, first + k] * (1 + variance)
        ln_norm += weights[k] * work.macquart[1, first + k]
    terms[0, lane] = exp64(3 * ln_mean)
    terms[1, lane] = max(c0, 0.0)
    terms[2, lane] = c0 + min(c0, 0.0)
    terms[3, lane] = 1 / (18 * variance)
    terms[4, lane] = ln_norm + 2 * ln_mean + LN_MASS_SCALE
    return c0 + math.sqrt(min(c0, 0.0) ** 2 + 18 * variance * (2 * LN_MASS_SCALE + 20))


@inline
def describe_redshifts(
    work: Convolution, point: Record, slot: int, population: int, block: int, per_z: Array
) -> float:
    """What `sample` needs, in units of the finest step. Returns a DM with no cosmic mass below."""
    mu, sigma = (point.mu_host, point.sigma_host)
    if population:
        mu, sigma = point.mu_host_rep, point.sigma_host_rep
    ln_step, ln_h0, least_cube = math.log(work.finest_step), math.log(point.H0), math.inf
    for lane in range(LANES):
        z, terms = block * LANES + lane, per_z[COSMIC_TERMS:]
        ln_median = _LN10 * mu + (point.n_host - 1) * work.redshifts[1, z] - ln_step
        _describe_log_normal(ln_median, _LN10 * sigma, lane, per_z[HOST_TERMS:])
        ln_mean = work.background[slot, LN_MEAN_DM, z] - ln_h0 - ln_step
        ln_sigma = _LN10 * point.log_F - point.cosmic_dm_slope * work.redshifts[0, z]
        if work.cosmic == MACQUART:
            most = _describe_macquart(work, ln_mean, ln_sigma, lane, terms)
            least_cube = min(least_cube, terms[0, lane] / most)
        elif work.cosmic == LOG_NORMAL:
            variance = math.log1p(math.exp(2 * ln_sigma))
            _describe_log_normal(ln_mean - variance / 2, math.sqrt(variance), lane, terms)
        else:
            own = work.tabulated[int(point.cosmic_table)]
            terms[0, lane], terms[1, lane] = own[-2, z], own[-1, z]
    for row in range(SHAPE_TERMS):
        store_row(work.shapes, (slot, population, block, row), load_row(per_z, row))
    return work.finest_step * least_cube ** (1 / 3) if work.cosmic == MACQUART else 0.0


@inline
def _exponentiate(masses: Array, first: int, stop: int) -> None:
    """From log2. In a pass of its own, whose steps are few enough for the processor to overlap."""
    for node in range(first, stop):
        store_row(masses, node, exp2(load_row(masses, node), -_MASS_BITS))


@inline
def _sample_log_normal(
    ln_nodes: Array, terms: Array, index: int, level: Record, out: Array
) -> None:
    ln_median = load_row(terms, 0) - index * math.log(2)
    sharpness, norm = load_row(terms, 1) * _PER_LN2, (load_row(terms, 2) - ln_median) * _PER_LN2
    for node in range(np.uint64(level.first_sampled), np.uint64(level.nodes)):
        off = ln_nodes[node] - ln_median
        store_row(out[MARGIN:], node, norm - off * (off * sharpness + _PER_LN2))
    _exponentiate(out[MARGIN:], level.first_sampled, level.nodes)
    if index == 0:
        store_row(out, MARGIN, maximum(load_row(terms, 3) - load_row(out, MARGIN + 1), 0.0))


@inline
def sample(
    work: Convolution, point: Record, block: int, index: int, level: Record, sampled: int,
    empty_below: float, scratch: Array,
) -> None:  # fmt: skip
    """The masses that the level below does not give; `sampled` counts those of earlier levels."""
    ln_nodes, cubes, cosmic = work.node_terms[0], work.node_terms[1], scratch[COSMIC, MARGIN:]
    for which in range(1 + (work.cosmic == LOG_NORMAL)):
        terms = scratch[PER_Z, which * COSMIC_TERMS :]
        _sample_log_normal(ln_nodes, terms, index, level, scratch[which])
    if work.cosmic == TABULATED:
        masses = work.tabulated[int(point.cosmic_table)]
        for node in range(level.first_sampled if index else 0, level.nodes):
            row = 1 + sampled + node - level.first_sampled
            store_row(cosmic, node, load(masses, (row, block * LANES)))
    elif work.cosmic == MACQUART:
        first = min(max(level.first_sampled, int(empty_below)), level.nodes)
        for node in range(level.first_sampled if index else 0, first):
            store_row(cosmic, node, 0.0)
        terms = scratch[PER_Z, COSMIC_TERMS:]
        cube, sharpness = load_row(terms, 0) * (1 / (1 << 3 * index)), load_row(terms, 3) * _PER_LN2
        peak, mirror = load_row(terms, 1), load_row(terms, 2)
        norm = load_row(terms, 4) * _PER_LN2 - 2 * index
        for at in range(np.uint64(first), np.uint64(level.nodes)):
            t = minimum(cube * cubes[at], 1e12)
            log2_mass = norm - splat(3 * _PER_LN2) * ln_nodes[at]
            store_row(cosmic, at, log2_mass - (t - peak) * sharpness * (t - mirror))
        _exponentiate(cosmic, first, level.nodes)


@inline
def hand_up(masses: Array, nodes: int) -> None:
    """Move masses to a lattice of twice the step; the first nodes / 2 - 3 are then complete.

    Sharing an odd node between its neighbours adds variance. Mass is returned from the next nodes
    out to cancel that, but never so much that one of them goes negative.
    """
    # A digit says how many new nodes back a value is. `returned` is four times the mass returned.
    odd1 = odd2 = returned3 = rise3 = rise4 = splat(0.0)
    for k in range(nodes // 2):
        odd = load_row(masses, MARGIN + 2 * k + 1)
        linear = load_row(masses, MARGIN + 2 * k) + 0.5 * odd1 + 0.5 * odd
        # Parked in its own row, since there are too few registers to carry it.
        store_row(masses, MARGIN + k, linear)
        linear3 = load_row(masses, MARGIN + k - 3)
        returned2 = minimum(minimum(0.25 * odd2, linear3), linear)
        rise2 = returned2 - returned3
        mass = linear3 + 0.25 * (rise4 - rise2)
        store_row(masses, MARGIN + k - 3, where_less(mass, 2.0**-60, 0.0, mass))
        odd1, odd2, returned3, rise3, rise4 = odd, odd1, returned2, rise2, rise3
