"""Sums of the energy function: over energies above a threshold, and over a beam.

Tables lie on a uniform grid in ln E, and are relative to the function's peak.
"""

import math

from fastzdm.kernels.compiler import inline, kernel
from fastzdm.kernels.lanes import Array

_LN_TINY = -690.0
_TINY = math.exp(_LN_TINY)


@inline
def _between(ln_n: Array, position: float) -> float:
    cell = min(int(position), len(ln_n) - 2)
    return ln_n[cell] + (position - cell) * (ln_n[cell + 1] - ln_n[cell])


@kernel
def integrate_above(ln_n: Array, low: float, high: float, step: float, above: Array) -> float:
    """Scale `ln_n` to a peak of one between positions low and high, and fill `above`.

    above[i] is the integral of n from node i, or from `low`, up to `high`. Returns ln of the peak.
    """
    last = len(ln_n) - 1
    low, high = min(max(low, 0.0), last), min(max(high, 0.0), last)
    peak = max(_between(ln_n, low), _between(ln_n, high))
    for value in ln_n[math.ceil(low) : int(high) + 1]:
        if value > peak or math.isnan(value):
            peak = value
    for i in range(last + 1):
        ln_n[i] = min(max(ln_n[i] - peak, -1e30), 1e30)

    running = above[last] = 0.0
    ln_upper = _between(ln_n, high)
    upper = math.exp(ln_upper)
    for i in range(last - 1, -1, -1):
        width = min(i + 1.0, high) - max(float(i), low)
        if width > 0 and (running > 0 or ln_n[i] > _LN_TINY):
            # Exact for a power law, with a first correction for curvature.
            ln_lower = ln_n[i] if i >= low else _between(ln_n, low)
            lower = math.exp(ln_lower) if ln_lower > _LN_TINY else 0.0
            rise = ln_upper - ln_lower
            mean = (upper - lower) / rise if abs(rise) > 1e-4 else (upper + lower) / 2
            bend = ln_n[max(i - 1, 0)] - 2 * ln_n[i] + ln_n[i + 1] if i > 0 else 0.0
            running += mean * width * step * (1 - min(max(bend, -1.0), 1.0) / 12)
            upper, ln_upper = lower, ln_lower
        elif width > 0:
            ln_upper = ln_n[i]
        above[i] = running
    return peak


@kernel
def with_soft_limits(ln_n: Array, low: float, high: float, n: Array) -> None:
    """n itself, its hard limits rounded over a step so that sums over it are continuous."""
    for i in range(len(ln_n)):
        ln_value = ln_n[i]
        for outside in (2 * (low - i), 2 * (i - high)):
            if outside > -30:
                ln_value -= outside if outside > 30 else math.log1p(math.exp(outside))
        n[i] = math.exp(min(ln_value, -_LN_TINY / 2)) if ln_value > _LN_TINY else 0.0


@kernel
def sum_over_beam(
    table: Array,
    histogram: Array,
    start: float,
    step: float,
    stride: int,
    at: Array,
    rows: int,
    ln_sums: Array,
) -> None:
    """ln_sums[k] = ln sum_b histogram[b] table[k stride + b], wherever `shifted_rows` will read."""
    low = high = at[0]
    for value in at:
        low, high = min(low, value), max(high, value)
    first = max(int((low - start) / step) - 1, 0)
    for k in range(first, min(max(int((high - start) / step), 1) + rows + 3, len(ln_sums))):
        part = table[k * stride :]
        running = 0.0
        for b in range(min(len(histogram), len(part))):
            running += histogram[b] * part[b]
        ln_sums[k] = math.log(running) if running > _TINY else _LN_TINY
