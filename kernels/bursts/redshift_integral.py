"""The integral over z of a row of ln f, between ends that may lie anywhere between nodes.

Where f is gentle at both ends, the nodes near them take the weights of a cubic through f. Where it
falls steeply away from an end, that would be wrong or negative, so a smooth ramp hands the stretch
near each end to a Gauss rule on a cubic through ln f. The two are blended, which keeps the result
continuous in the ends' positions.
"""

import math

import numpy as np

from fastzdm.kernels.compiler import inline
from fastzdm.kernels.simd.elementary import clip, exp, exp2
from fastzdm.kernels.simd.interpolation import cubic_share, ln_at, ln_value, stencil
from fastzdm.kernels.simd.lanes import (
    LANES,
    Array,
    Lanes,
    largest,
    load,
    minimum,
    splat,
    store,
    where_less,
)

NOTHING = -1e30
# The ramp's length in steps, and the falls in ln f a step between which it takes over.
RAMP = 6.0
GENTLE, _STEEP = 0.4, 0.7
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_DISTANCES, _LENGTHS = ((_NODES + 1) / 2) ** 2, (_NODES + 1) / 2 * _WEIGHTS


@inline
def _ramp(distance: Lanes) -> Lanes:
    t = clip(distance * (1 / RAMP), 0.0, 1.0)
    return t * t * t * (10 + t * (6 * t - 15))


@inline
def _ramp_at(distance: float) -> float:
    return largest(_ramp(splat(distance)))


@inline
def fall_at(ln_f: Array, position: float) -> float:
    """The fall in ln f a step, over the two steps from here."""
    k = min(max(int(position), 0), len(ln_f) - 4)
    t = min(max(position - k, 0.0), 1.0)
    return ((1 - t) * (ln_f[k] - ln_f[k + 2]) + t * (ln_f[k + 1] - ln_f[k + 3])) / 2


@inline
def _add_end(
    ln_f: Array, dz: Array, end: float, other: float, peak: float, part: float, terms: Array
) -> float:
    """Add to the nodes' terms what the ramp leaves out near one end, and return its sum."""
    length, added = min(abs(other - end), RAMP), 0.0
    for k in range(len(_DISTANCES)):
        distance = length * _DISTANCES[k]
        position = end + math.copysign(distance, other - end)
        first, weights = stencil(position, len(ln_f))
        share = 1 - _ramp_at(distance)
        if other < end:
            share *= _ramp_at(position - other)
        ln_term = ln_value(ln_f, first, weights) - peak
        if ln_term > -55:
            term = part * share * length * _LENGTHS[k] * math.exp(ln_term) * ln_at(dz, position)
            added += term
            for node in range(4):
                terms[first + node] += weights[node] * term
    return added


@inline
def first_needed(low: float) -> int:
    """The first node of ln f that `integrate` may read, rounded down to a block."""
    return max(int(low) - 2, 0) // LANES * LANES


@inline
def within(ln_f: Lanes, node: Lanes, low: float, high: float) -> Lanes:
    """For finding the peak: NOTHING at the nodes outside."""
    return where_less(node, high, where_less(low, node, ln_f, NOTHING), NOTHING)


@inline
def steepness_and_peak(ln_f: Array, low: float, high: float, peak: float) -> tuple[float, float]:
    """The ramps' part in the blend, and the peak with the ends added to that of the nodes."""
    reaches_high = high < len(ln_f) - 1
    if low == 1 and not reaches_high and ln_f[1] < ln_f[3]:
        return 0.0, peak
    fall = max(fall_at(ln_f, low), -fall_at(ln_f, high - 2) if reaches_high else 0.0)
    steep = min(max((fall - GENTLE) * (1 / (_STEEP - GENTLE)), 0.0), 1.0)
    if steep > 0 or high - low < 2:
        peak = max(peak, ln_at(ln_f, low), ln_at(ln_f, high) if reaches_high else NOTHING)
    return steep, peak


@inline
def integrate(
    ln_f: Array, nodes: Array, low: float, high: float, steep: float, peak: float, terms: Array
) -> Lanes:
    """Lanes that add up to the integral over exp(peak). `terms` gets it by node.

    The row may stop short of `high`, where f has become negligible.
    """
    running, below, above, shift = splat(0.0), splat(low), splat(high), splat(peak)
    if low == 1 and high >= len(ln_f) + 2 and steep == 0 and ln_f[0] < peak + 10:
        # As for most bursts, only the grid ends the integral.
        for z in range(0, len(ln_f), LANES):
            term = exp2((load(ln_f, z) - shift) * (1 / math.log(2)), -79.0) * load(nodes, (2, z))
            running += term
            store(terms, z, term)
        return running
    # Between these, whole blocks have a weight of one and lie below the peak.
    past_low, before_high = len(ln_f) if steep > 0 else int(low) + 2, int(high) - LANES - 1
    for z in range(first_needed(low), len(ln_f), LANES):
        ln_term, weight = load(ln_f, z) - shift, load(nodes, (1, z))
        if z == 0 and low == 1 and steep == 0 and before_high >= 0:
            ln_term, weight = minimum(ln_term, 10.0), load(nodes, (2, 0))
        elif z <= past_low or z > before_high:
            node, ln_term = load(nodes, (0, z)), minimum(ln_term, 10.0)
            share = cubic_share(node - below)
            if z > before_high:
                share -= cubic_share(node - above)
            if steep > 0:
                share = (1 - steep) * share + steep * _ramp(node - below) * _ramp(above - node)
            weight *= share
        term = exp(ln_term, -55.0) * weight
        running += term
        store(terms, z, term)
    for _ in range((steep > 0) * (1 + (high < len(ln_f) - 1))):
        running += _add_end(ln_f, nodes[1], low, high, peak, steep, terms) / LANES
        low, high = high, low
    return running
