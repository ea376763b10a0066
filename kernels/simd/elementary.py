"""exp, log and sin that vectorise, as NumPy's do not inside Numba."""

import math

import numpy as np

from fastzdm.kernels.compiler import inline
from fastzdm.kernels.simd.lanes import (
    Lanes,
    exponent_field,
    maximum,
    minimum,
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
_B1, _B2, _B3, _B4, _B5 = (c * _LN2**k for k, c in enumerate((_C1, _C2, _C3, _C4, _C5), 1))
# ln(erfc(x) / t) + x^2 in powers of 2 t - 1, with t = 2 / (2 + x), from the highest: good to 2e-8.
_ERFC = (
    -9.2465e-05, 8.508e-06, 0.000588072, -0.000229192, -0.002303143, 0.001795201,
    0.008815157, -0.009880432, -0.046894781, 0.04734394, 0.672643212, -0.671794093,
)  # fmt: skip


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
def nearest_whole(x: Lanes) -> Lanes:
    """For |x| < 2^22."""
    return (x + _ROUNDER) - _ROUNDER


@inline
def exp2(x: Lanes, flush_below: float) -> Lanes:
    """2^x, in a quarter less time than `exp`. Zero below `flush_below`, which is -125 at least."""
    shifted = x + _ROUNDER
    r = x - (shifted - _ROUNDER)
    r2 = r * r
    series = ((_B5 * r + _B4) * r2 + (_B3 * r + _B2)) * r2 + (_B1 * r + 1)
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
def log64(x: float) -> float:
    """ln x of one positive, normal float64, good to 1e-9, in steps that a loop can vectorise."""
    power = (np.float64(x * 1.4142135623730951).view(np.int64) >> 52) - 1023
    mantissa = np.int64(np.float64(x).view(np.int64) - (power << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    series = (((s2 * (2 / 9) + 2 / 7) * s2 + 2 / 5) * s2 + 2 / 3) * s2 + 2
    return float(s * series + np.int32(power) * _LN2)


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
def ln_normal_below(x: Lanes) -> Lanes:
    """ln of the chance that a standard normal lies below x, however small, for |x| < 1e18."""
    size = maximum(x, 0 - x) * math.sqrt(0.5)
    t = 2 / (2 + size)
    series = 0 * t
    for coefficient in _ERFC:
        series = series * (2 * t - 1) + coefficient
    ln_tail = log(0.5 * t) + series - size * size
    return where_less(x, 0.0, ln_tail, log(1 - exp(ln_tail, -80.0)))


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
