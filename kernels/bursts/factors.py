"""The factors of a burst's f(z) that only some models have: its width, scattering and repeats."""

import math
from typing import NamedTuple

import numpy as np

from fastzdm.kernels.bursts.repeats import Repeats, add_repeats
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
from fastzdm.kernels.simd.elementary import exp, log
from fastzdm.kernels.simd.interpolation import ln_lanes, stencil
from fastzdm.kernels.simd.lanes import LANES, Array, Lanes, Record, load, maximum, splat, store

NO_TAU, MEASURED_TAU, TAU_LIMIT = range(3)
_SMALLEST = 1e-35
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)

# P(ln w) at `width_position` counts `width_power` times: 1, 0, or -1 beside a scattering time when
# the width is given. `ln_ratio` is ln(tau / w_i).
FACTORS = np.dtype(
    [(n, float) for n in ("width_position", "ln_width", "ln_ratio", "scattering")]
    + [(n, np.int32) for n in ("width_power", "tau")]
)


class BurstFactors(NamedTuple):
    top: float | None
    factors: Array
    shifts: Array
    """Of ln w_i and ln tau, by [part, z]; one block for widths that do not evolve."""
    widths: Array
    repeats: Repeats | None
    ln_factors: Array
    """Out: [slot, burst, z]."""
    ln_corrections: Array
    """Out, by [slot, measured redshift's point]: what to add there to a cubic through those."""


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


@kernel
def multiply_factors(work: BurstFactors, point: Record, slot: int) -> None:
    """ln(P(ln w|z) g_N), or with P(ln w_i|z) P(ln tau|z) for the first; widths are in ms.

    It fills `ln_factors[slot]`, by [burst, z], and `ln_corrections[slot]`.
    """
    ln_density, ln_factors = work.widths[slot, LN_DENSITY], work.ln_factors[slot]
    for index in range(len(work.factors)):
        burst, of_width = work.factors[index], splat(0.0)
        first, weights = stencil(burst.width_position, len(ln_density))
        for z in range(0, ln_factors.shape[1], LANES):
            if z < ln_density.shape[1]:
                of_width = burst.width_power * ln_lanes(ln_density, first, weights, z)
                if burst.tau != NO_TAU:
                    of_width += _scattering(work, point, burst, z)
            store(ln_factors, (index, z), of_width)
    ln_mass = work.widths[slot, LN_MASS]
    add_repeats(work.repeats, point, slot, ln_mass, ln_factors, work.ln_corrections[slot])
