"""Densities moved from our uneven nodes to the cells of a user's grid."""

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats, as_numbers
from fastzdm.errors import InputError

MOST_CELLS = 20_000_000


def cell_edges(centres: ArrayLike, name: str) -> Floats:
    """Half-way between the centres, and as far beyond the first and the last."""
    x = as_numbers(centres, name)
    if x.ndim != 1 or len(x) < 2 or not (np.isfinite(x).all() and (np.diff(x) > 0).all()):
        remedy = "Give the centres of two or more cells, in rising order."
        raise InputError("this is not a grid", field=name, remedy=remedy)
    return np.concatenate(
        [[1.5 * x[0] - x[1] / 2], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - x[-2] / 2]]
    )


def cell_means(nodes: Floats, density: Floats, edges: Floats, axis: int = -1) -> Floats:
    """A density's mean over each cell, along one axis. It is zero beyond the nodes."""
    from scipy.interpolate import Akima1DInterpolator

    along = np.moveaxis(density, axis, -1)
    # Unlike a spline, it does not ring beside a search's limit.
    below = Akima1DInterpolator(nodes, along, axis=-1, method="makima").antiderivative()
    masses = np.diff(below(np.clip(edges, nodes[0], nodes[-1])))
    return np.moveaxis(np.maximum(masses, 0) / np.diff(edges), -1, axis)
