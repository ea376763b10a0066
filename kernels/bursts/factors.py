"""The factors of a burst's f(z) that only some models have: its width, scattering and repeats."""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.bursts.redshift_integral import NOTHING
from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.radio.widths import (
    LN_DENSITY,
    LN_MASS,
    REACH,
    Component,
    components,
    unscaled,
    unscaled_below,
    unscaled_whole,
)
from fastzdm.kernels.simd.elementary import accumulate, exp, log
from fastzdm.kernels.simd.interpolation import ln_lanes, stencil
from fastzdm.kernels.simd.lanes import LANES, Array, Lanes, Record, load, maximum, splat, store

NO_TAU, MEASURED_TAU, TAU_LIMIT = range(3)
_SMALLEST = 1e-35
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)

# P(ln w) at `width_position` counts `width_power` times: 1, 0, or -1 beside a scattering time when
# the width is given. `ln_ratio` is ln(tau / w_i). The burst's table of g_N starts at `repeat_row`,
# or that is -1, and it lies at `threshold` among the `nodes` of each of its `places`. Its B is one
# of a stretch of `bins`; if there are several, `energy_row` weighs them.
FACTORS = np.dtype(
    [(n, float) for n in ("width_position", "ln_width", "ln_ratio", "scattering", "threshold")]
    + [("energy_row", float)]
    + [(n, np.int32) for n in ("width_power", "tau", "repeat_row", "nodes", "places")]
    + [(n, np.int32) for n in ("first_bin", "stop_bin")],
    align=True,
)
# A position among the places in the beam, ln(1 / B) in fluence rows, and ln of the solid angle.
BIN = np.dtype([(name, float) for name in ("place", "rows", "ln_weight")])


class BurstFactors(NamedTuple):
    top: float | None
    factors: Array
    bursts: Array
    bins: Array
    shifts: Array
    """Of ln w_i and ln tau, by [part, z]; one block for widths that do not evolve."""
    width_nodes: Array
    widths: Array
    ln_g: Array
    ln_energy: Array
    ln_factors: Array
    """Out: [slot, burst, z]."""


@inline
def _ln_joint(
    ln_width: float, s: float, parts: tuple[Component, Component], work: BurstFactors, z: int
) -> Lanes:
    """Unscaled, at ln(tau / w_i) = s."""
    ln_intrinsic, shifts = ln_width - 0.5 * math.log1p(math.exp(2 * s)), work.shifts
    ln_i, share_i = unscaled(ln_intrinsic - load(shifts, (0, z)), parts[0], work.top, 0.01)
    ln_s, share_s = unscaled(ln_intrinsic + s - load(shifts, (1, z)), parts[1], work.top, 0.01)
    return ln_i + ln_s + log(maximum(share_i * share_s, _SMALLEST))


@inline
def _scattering(work: BurstFactors, point: Record, burst: Record, z: int) -> Lanes:
    """ln P(ln w_i) P(ln tau), or its integral up to a limit on tau."""
    parts, shifts, top, ln_norm = (
        components(point, burst.scattering),
        work.shifts,
        work.top,
        splat(0.0),
    )
    for part in parts:
        ln_norm -= log(unscaled_whole(part, top))
    if burst.tau == MEASURED_TAU:
        return _ln_joint(burst.ln_width, burst.ln_ratio, parts, work, z) + ln_norm
    start = min(burst.ln_ratio, -REACH)
    below = unscaled_below(burst.ln_width + start - load(shifts, (1, z)), parts[1], top)
    ln_intrinsic, share = unscaled(burst.ln_width - load(shifts, (0, z)), parts[0], top, 0.01)
    running = exp(ln_intrinsic, -80.0) * share * below
    panels = math.ceil((burst.ln_ratio - start) * 3)
    for panel in range(panels):
        half = (burst.ln_ratio - start) / (2 * panels)
        for k in range(len(_NODES)):
            s = start + (2 * panel + 1 + _NODES[k]) * half
            term = exp(_ln_joint(burst.ln_width, s, parts, work, z), -80.0)
            running += term * (half * _WEIGHTS[k])
    return log(maximum(running, _SMALLEST)) + ln_norm


@inline
def _ln_g(ln_g: Array, burst: Record, place: float, z: int) -> Lanes:
    node, weights = stencil(burst.threshold, burst.nodes)
    if burst.places == 1:
        return ln_lanes(ln_g, burst.repeat_row + node, weights, z)
    first, by_place = stencil(place, burst.places)
    result = splat(0.0)
    for k in range(4):
        row = burst.repeat_row + (first + k) * burst.nodes + node
        result += by_place[k] * ln_lanes(ln_g, row, weights, z)
    return result


@inline
def _ln_bursts(work: BurstFactors, slot: int, index: int, shift: float, z: int) -> Lanes:
    """ln n(E) at one B, over the widths that the burst may have."""
    burst, ln_energy = work.bursts[index], work.ln_energy[slot]
    row, ln_mass = work.factors[index].energy_row + shift, work.widths[slot, LN_MASS]
    if burst.width_entry < 0:
        first, weights = stencil(row, len(ln_energy))
        return ln_lanes(ln_energy, first, weights, z)
    nodes, peak, running = work.width_nodes[burst.width_entry], splat(NOTHING), splat(0.0)
    for k in range(len(nodes)):
        if nodes[k, 2] > NOTHING:
            first, weights = stencil(row + nodes[k, 0] - burst.fluence_row, len(ln_energy))
            term = ln_lanes(ln_energy, first, weights, z) + nodes[k, 2]
            term += load(ln_mass, (burst.width_row + k, z if ln_mass.shape[1] > LANES else 0))
            peak, running = accumulate(peak, running, term)
    return peak + log(running)


@inline
def _repetition(work: BurstFactors, slot: int, index: int, z: int) -> Lanes:
    """ln g_N or, for a source that stays at an unknown B, ln of its mean over the beam."""
    burst, ln_g = work.factors[index], work.ln_g[slot]
    if burst.stop_bin == burst.first_bin + 1:
        return _ln_g(ln_g, burst, work.bins[burst.first_bin].place, z)
    peak = plain_peak = splat(NOTHING)
    running = plain = splat(0.0)
    for k in range(burst.first_bin, burst.stop_bin):
        place = work.bins[k]
        ln_bursts = _ln_bursts(work, slot, index, place.rows, z) + place.ln_weight
        plain_peak, plain = accumulate(plain_peak, plain, ln_bursts)
        peak, running = accumulate(peak, running, ln_bursts + _ln_g(ln_g, burst, place.place, z))
    return (peak - plain_peak) + log(running / plain)


@kernel
def multiply_factors(work: BurstFactors, point: Record, slot: int) -> None:
    ln_density = work.widths[slot, LN_DENSITY]
    for index in range(len(work.factors)):
        burst, row, of_width = work.factors[index], work.ln_factors[slot, index], splat(0.0)
        first, weights = stencil(burst.width_position, len(ln_density))
        for z in range(0, len(row), LANES):
            if z < ln_density.shape[1]:
                of_width = burst.width_power * ln_lanes(ln_density, first, weights, z)
                if burst.tau != NO_TAU:
                    of_width += _scattering(work, point, burst, z)
            repeated = burst.repeat_row >= 0
            store(row, z, of_width + _repetition(work, slot, index, z) if repeated else of_width)
