"""Quadrature rules, and the redshift grids."""

from functools import cache
from typing import NamedTuple

import numpy as np

Z_MIN, Z_MAX = 0.0005, 5.0

_legendre = cache(np.polynomial.legendre.leggauss)


class Cells(NamedTuple):
    """A midpoint rule."""

    x: np.ndarray
    dx: np.ndarray
    edges: np.ndarray


def spaced(low, high, count, stretch):
    """Points from low to high, along a new last axis, that are uniform in a rising `stretch`."""
    low, high = np.asarray(low, float)[..., None], np.asarray(high, float)[..., None]
    target = stretch(low) + (stretch(high) - stretch(low)) * np.linspace(0, 1, count)
    for _ in range(48):
        middle = (low + high) / 2
        short = stretch(middle) < target
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2


def cells(low, high, count, stretch=lambda x: x):
    points = spaced(low, high, 2 * count + 1, stretch)
    return Cells(points[..., 1::2], np.diff(points[..., ::2]), points[..., ::2])


def gauss_panels(breaks, order):
    """Gauss-Legendre nodes and weights between each two breaks of the last axis."""
    breaks = np.asarray(breaks, float)
    nodes, weights = _legendre(order)
    half = np.diff(breaks)[..., None] / 2
    shape = (*breaks.shape[:-1], -1)
    x = breaks[..., :-1, None] + half * (1 + nodes)
    return x.reshape(shape), (half * weights).reshape(shape)


def share_between(low, high, starts, ends):
    """The part of each cell, from start to end, that lies between low and high."""
    return np.clip((np.minimum(ends, high) - np.maximum(starts, low)) / (ends - starts), 0, 1)


def normal(x, mean, sd):
    return np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


def redshift_cells(count, low=Z_MIN, high=Z_MAX):
    # The narrowest cosmic DM is a fixed width in sqrt(z).
    return cells(low, high, count, lambda z: np.log(z) + 20 * np.sqrt(z))


# Tables live on the coarse grid. Bursts are integrated on the fine one, which splits its cells.
SPLIT = 8
COARSE_Z = redshift_cells(560)
FINE_Z = redshift_cells(560 * SPLIT)


def photometric_cells(z, error):
    """Cells about a measured redshift, their widths weighted by its error distribution."""
    low, high = max(Z_MIN, z - 30 * error), min(Z_MAX, z + 30 * error)
    grid = redshift_cells(len(FINE_Z.x), low, high)
    return grid._replace(dx=grid.dx * normal(z, grid.x, error))
