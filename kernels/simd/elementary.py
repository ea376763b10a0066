"""exp, log and sin that vectorise, as NumPy's do not inside Numba."""

import math

import numpy as np

from fastzdm.kernels.compiler import inline
from fastzdm.kernels.simd.lanes import (
    Lanes,
    exponent_field,
    maximum,
    minimum,
    pair_sums,
    scaled_by_low_bits,
    where_less,
)

# Adding this leaves round(x) in the low bits of a float32; the next, a float64's exponent field.
_ROUNDER = 1.5 * 2**23
_ROUNDER64 = 1.5 * 2**52 + 1023
_LN2 = 0.6931471805599453
_LN2_HIGH = 0.693359375
# With a constant term of one, the minimax quintic for e^r at |r| <= ln(2) / 2: good to 1e-7.
_C1, _C2, _C3, _C4, _C5 = 0.99999970702, 0.49999149193, 0.16667636563, 0.04189797535, 0.00829030739


@inline
def exp(x: Lanes, flush_below: float) -> Lanes:
    """e^x for x < 88. Zero below `flush_below` (-87 at least), which keeps slow denormals out."""
    shifted = x * (1 / _LN2) + _ROUNDER
    power = shifted - _ROUNDER
    r = x - power * _LN2_HIGH - power * (_LN2 - _LN2_HIGH)
    # In pairs, not nested: loops over exp wait on the length of this chain.
    r2 = r * r
    series = ((_C5 * r + _C4) * r2 + (_C3 * r + _C2)) * r2 + (_C1 * r + 1)
    return where_less(x, flush_below, 0.0, scaled_by_low_bits(series, shifted))


@inline
def exp64(x: float) -> float:
    """e^x of one float64 for |x| < 700, good to 1e-11, in steps that a loop can vectorise."""
    shifted = x * (1 / _LN2) + _ROUNDER64
    r = x - (shifted - _ROUNDER64) * _LN2
    high = (((r * (1 / 362880) + 1 / 40320) * r + 1 / 5040) * r + 1 / 720) * r + 1 / 120
    series = ((((high * r + 1 / 24) * r + 1 / 6) * r + 0.5) * r + 1) * r + 1
    return float(series * np.int64(np.float64(shifted).view(np.int64) << 52).view(np.float64))


@inline
def add_logs(a: float, b: float) -> float:
    """ln(e^a + e^b) of two numbers, either of which may be -inf."""
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > -math.inf else high


@inline
def log(x: Lanes) -> Lanes:
    """ln x for 1e-37 < x < 1e37."""
    field = exponent_field(x * 1.4142135)
    mantissa = scaled_by_low_bits(x, (_ROUNDER + 127) - field)
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    return s * (((s2 * (2 / 7) + 2 / 5) * s2 + 2 / 3) * s2 + 2) + (field - 127) * _LN2


@inline
def accumulate(peak: Lanes, running: Lanes, term: Lanes) -> tuple[Lanes, Lanes]:
    """Add e^term to a sum that is kept as running e^peak."""
    higher = maximum(peak, term)
    return higher, running * exp(peak - higher, -60.0) + exp(term - higher, -60.0)


@inline
def sin(x: Lanes) -> Lanes:
    """sin x for |x| <= pi/2."""
    x2 = x * x
    series = ((x2 * (-1 / 39916800) + 1 / 362880) * x2 - 1 / 5040) * x2 + 1 / 120
    return x * ((series * x2 - 1 / 6) * x2 + 1)


@inline
def clip(x: Lanes, low: float, high: float) -> Lanes:
    return minimum(maximum(x, low), high)


@inline
def absolute(x: Lanes) -> Lanes:
    return maximum(x, 0 - x)


@inline
def sums_of_four(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """Of each four neighbouring lanes."""
    return pair_sums(pair_sums(a, b), pair_sums(c, d))
