"""Four-point interpolation, and quadrature weights for an integral that ends between nodes."""

from fastzdm.kernels.compiler import inline
from fastzdm.kernels.simd.elementary import absolute, clip
from fastzdm.kernels.simd.lanes import (
    Array,
    Lanes,
    load,
    load_row,
    maximum,
    minimum,
    where_less,
)

Weights = tuple[float, float, float, float]

# Beside a floor, a cubic through logarithms overshoots wildly. A peak one step wide rises only
# half this much above its neighbours.
_MOST_OVERSHOOT = 0.25


@inline
def stencil(position: float, count: int) -> tuple[int, Weights]:
    """The first of four nodes, and their weights; held at the second and last but one node."""
    held = min(max(1.0, position), count - 2.0)
    cell = min(int(held), count - 3)
    t = held - cell
    outer, inner = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) * 0.5
    return cell - 1, (outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1))


@inline
def cubic_weights(x: float, a: float, b: float, c: float, d: float) -> Weights:
    """Of four nodes at any spacing."""
    lower, upper = (x - a) * (x - b), (x - c) * (x - d)
    return (
        (x - b) * upper / ((a - b) * (a - c) * (a - d)),
        (x - a) * upper / ((b - a) * (b - c) * (b - d)),
        lower * (x - d) / ((c - a) * (c - b) * (c - d)),
        lower * (x - c) / ((d - a) * (d - b) * (d - c)),
    )


@inline
def four(weights: Array) -> Weights:
    return weights[0], weights[1], weights[2], weights[3]


@inline
def ln_value(table: Array, first: int, w: Weights) -> float:
    """Interpolate a row of logarithms."""
    left, right = table[first + 1], table[first + 2]
    cubic = w[0] * table[first] + w[1] * left + w[2] * right + w[3] * table[first + 3]
    return min(cubic, max(left, right) + _MOST_OVERSHOOT)


@inline
def ln_at(table: Array, position: float) -> float:
    first, weights = stencil(position, len(table))
    return ln_value(table, first, weights)


@inline
def limited(cubic: Lanes, left: Lanes, right: Lanes) -> Lanes:
    return minimum(cubic, maximum(left, right) + _MOST_OVERSHOOT)


@inline
def ln_lanes(table: Array, first: int, w: Weights, column: int) -> Lanes:
    """Interpolate between rows of logarithms."""
    left, right = load(table, (first + 1, column)), load(table, (first + 2, column))
    cubic = w[0] * load(table, (first, column)) + w[3] * load(table, (first + 3, column))
    return limited(cubic + w[1] * left + w[2] * right, left, right)


@inline
def ln_block(table: Array, block: int, first: int, w: Weights) -> Lanes:
    """The same for a table by [block, row, lane]."""
    left, right = load_row(table, (block, first + 1)), load_row(table, (block, first + 2))
    cubic = w[0] * load_row(table, (block, first)) + w[3] * load_row(table, (block, first + 3))
    return limited(cubic + w[1] * left + w[2] * right, left, right)


@inline
def linear_share(distance: Lanes) -> Lanes:
    """The weight of a node this many steps inside an integral's end, for linear interpolation."""
    s = clip(distance, -1.0, 1.0)
    return 0.5 + s - 0.5 * s * absolute(s)


@inline
def cubic_share(distance: Lanes) -> Lanes:
    """The same for four-point interpolation: two orders better, but slightly negative outside."""
    size = absolute(distance)
    near, far = minimum(size, 1.0), clip(size - 1, 0.0, 1.0)
    half = near * (1 + near * (-1 / 4 + near * (-1 / 3 + near * (1 / 8))))
    half += far * far * (-1 / 6 + far * (1 / 6 - far * (1 / 24)))
    signed = where_less(distance, 0.0, 0.5 - half, 0.5 + half)
    return where_less(size, 2.0, signed, where_less(distance, 0.0, 0.0, 1.0))
