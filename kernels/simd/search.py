"""Finding a value in a rising row."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from fastzdm.kernels.compiler import inline
from fastzdm.kernels.simd.lanes import Array


@intrinsic
def _either(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), generate


# A choice between integers that stays free of branches, for conditions that cannot be predicted.
either: Callable[[bool | np.bool_, int, int], int] = _either


@inline
def position_of(rising: Array, value: float) -> float:
    """Where a smooth, positive, rising row reaches `value`, in steps; held at its inner nodes."""
    last = len(rising) - 2
    if value <= rising[1]:
        return 1.0
    if value >= rising[last]:
        return float(last)
    # Positive floats are in the order of their bits, which compare in half the time.
    bits, cell, span = np.float64(value).view(np.int64), 1, last - 1
    while span > 1:
        half = span >> 1
        middle = np.float64(rising[np.uint64(cell + half)]).view(np.int64)
        cell = either(middle <= bits, cell + half, cell)
        span -= half
    per_rise = 1 / (rising[cell + 1] - rising[cell])
    bend = (rising[cell + 2] - rising[cell + 1] - rising[cell] + rising[cell - 1]) * per_rise * 0.25
    t = (value - rising[cell]) * per_rise
    return cell + t + min(max(bend, -1.0), 1.0) * t * (1 - t)


@inline
def first_at_or_above(nodes: Array, count: int, value: float) -> int:
    """Among the first `count` of these rising nodes; `count` if there is none."""
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        below = nodes[np.uint64(middle)] < value
        low, high = either(below, middle + 1, low), either(below, high, middle)
    return low
