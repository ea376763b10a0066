"""The marginal densities of samples, as curves and as regions that hold a given share of them.

Each is a Gaussian kernel estimate with the multiplicative correction of Jones, Linton and Nielsen
(1995), as GetDist's is. It is made on the samples' own scale, whatever
axes it is drawn on:

- groups of samples with nothing between them are estimated apart;
- a pair's correlation is sheared away;
- the kernel is renormalised where the samples end, as at a prior's edge;
- the kernel narrows for as long as half of the samples then predict the other half better, but
  stays wide for the samples that have few neighbours.

A rejected move repeats its point, which would look like a spike. So the groups and the kernel are
chosen from the distinct points alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from contourpy import contour_generator
from matplotlib.path import Path
from scipy.linalg import toeplitz
from scipy.ndimage import map_coordinates

from fastzdm.datatypes.arrays import Flags, Floats

_MOST_SAMPLES = 40_000
# This share of the samples is left off each end of an axis.
_STRAYS = 5e-4
# The kernel's standard deviation: in nodes, and at first in the samples' own, by dimension.
_KERNEL, _WIDEST = 2.5, {1: 0.27, 2: 0.45}
# With fewer distinct points than this it starts wider, by Scott's rule.
_PLENTY = 5000
_NARROWING, _MOST_NODES = 1.5, {1: 600, 2: 200}
# A narrowed kernel serves where it covers this many distinct points.
_CROWD = {1: 300, 2: 100}
# A narrower kernel must lower the squared error by this share of the squared density.
_WORTHWHILE = {1: 0.001, 2: 0.01}
_GAP_BINS, _NARROWEST_GAP, _SMALLEST_GROUP = 64, 4, 0.01


def density_curve(samples: Floats) -> Floats:
    """The outline (x, probability density) of one parameter's samples, from zero to zero."""
    pieces = [
        np.column_stack([np.pad(one.nodes[0], 1, "edge"), np.pad(one.density, 1)])
        for one in _estimates(*_thinned(samples[None]))
    ]
    # Walkers that never moved give a spike.
    return np.vstack(pieces or [np.array([(np.median(samples), up) for up in (0, 1, 0)])])


def density_regions(x: Floats, y: Floats, shares: Sequence[float]) -> list[list[Path]]:
    """For each share, the pieces of the smallest region that holds that share of the samples."""
    estimates = list(_estimates(*_thinned(np.array([x, y]))))
    regions: list[list[Path]] = [[] for _ in shares]
    if not estimates:
        return regions
    # The levels come from the samples and not from the estimate's mass, which smoothing spreads.
    heights = np.concatenate([estimate.at_samples for estimate in estimates])
    levels = np.maximum(np.quantile(heights, 1 - np.array(shares)), 1e-9 * heights.max())
    for estimate in estimates:
        across, up = estimate.nodes
        contours = contour_generator(across, up, estimate.density, fill_type="OuterCode")
        for pieces, level in zip(regions, levels, strict=True):
            for outline, codes in zip(*contours.filled(level, np.inf), strict=True):
                pieces.append(Path(np.clip(outline, *estimate.box), codes))
    return regions


def _thinned(samples: Floats) -> tuple[Floats, Flags]:
    """At random, since a stride could pick one walker; and which are the first of their value."""
    if (count := samples.shape[1]) > _MOST_SAMPLES:
        samples = samples.compress(
            np.random.default_rng(0).random(count) < _MOST_SAMPLES / count, 1
        )
    order = samples[0].argsort()
    starts = np.flatnonzero(np.diff(samples[0, order], prepend=np.nan))
    distinct = np.zeros(len(order), bool)
    distinct[np.minimum.reduceat(order, starts)] = True
    return samples, distinct


@dataclass(frozen=True, eq=False)
class _Estimate:
    """Of one group of samples. The densities of all groups together integrate to one."""

    nodes: Floats
    """By [parameter, *grid]."""
    density: Floats
    at_samples: Floats
    box: Floats
    """Where the samples end, by [low or high, parameter]."""


def _estimates(samples: Floats, distinct: Flags, share: float = 1.0) -> Iterator[_Estimate]:
    """`samples` are by [parameter, sample]. Those that have no width give nothing."""
    box = _ends(samples)
    if not np.ptp(box, axis=0).all():
        return
    shear = np.eye(len(samples))
    if len(samples) == 2:
        covariance = np.cov(samples.clip(*box[..., None]))
        shear[1, 0] = -covariance[0, 1] / covariance[0, 0]
    sheared = shear @ samples
    low, high = np.hstack([box[:, :1], _ends(sheared[1:])])
    width = np.maximum(high - low, 1e-6 * np.ptp(box, axis=0))
    unit = (sheared - low[:, None]) / width[:, None]
    for values in (*unit, *((samples[1:] - box[0, -1]) / np.ptp(box[:, -1]))):
        if (below := _below_a_gap(values, distinct, _SMALLEST_GROUP / share)) is not None:
            for group in (below, ~below):
                yield from _estimates(
                    samples.compress(group, 1), distinct[group], share * group.mean()
                )
            return
    unshear = np.linalg.inv(shear)
    nodes, density = _on_the_best_grid(unit, distinct, unshear * width, unshear @ low, box)
    density *= share / width.prod()
    at_samples = map_coordinates(density, unit * (np.array(density.shape)[:, None] - 1), order=1)
    at_samples *= (box[0, -1] <= samples[-1]) & (samples[-1] <= box[1, -1])
    yield _Estimate(nodes, density, at_samples, box)


def _ends(samples: Floats) -> Floats:
    strays = int(_STRAYS * samples.shape[1])
    return np.sort(samples)[:, [strays, -1 - strays]].T


def _below_a_gap(unit: Floats, distinct: Flags, smallest: float) -> Flags | None:
    """Which values, of about 0 to 1, lie below an empty stretch with `smallest` on each side."""
    bins = np.clip(unit * _GAP_BINS, 0, _GAP_BINS - 1).astype(int)
    below = np.cumsum(np.bincount(bins[distinct], minlength=_GAP_BINS))
    before, after = below[:-_NARROWEST_GAP], below[_NARROWEST_GAP:]
    # A tail is empty in places too, but few samples lie beyond.
    fewer = np.minimum(before, below[-1] - after)
    gaps = np.flatnonzero((fewer > max(smallest * below[-1], 30)) & (after - before < fewer / 200))
    if not len(gaps):
        return None
    return bins <= gaps[np.argmin((after - before)[gaps])] + _NARROWEST_GAP // 2


def _on_the_best_grid(
    unit: Floats, distinct: Flags, stretch: Floats, origin: Floats, box: Floats
) -> tuple[Floats, Floats]:
    """The nodes, and the density of `unit`. A point u of that lies at origin + stretch @ u."""
    dimensions, best, narrowed = len(unit), None, -1
    kept = ((unit >= 0) & (unit <= 1)).all(axis=0)
    inside = unit.compress(kept, 1)
    steps = _WIDEST[dimensions] / _KERNEL * inside.std(axis=1)
    steps *= max(_PLENTY / distinct.sum(), 1) ** (1 / (4 + dimensions))
    while not best or steps.max() * _MOST_NODES[dimensions] > 1:
        spaces = np.rint(1 / steps.clip(1 / _MOST_NODES[dimensions], 1 / 8)).astype(int)
        shape, step, steps = tuple(spaces + 1), 1 / spaces, steps / _NARROWING
        nodes = (np.indices(shape).T * step @ stretch.T + origin).T
        # How many cells each node lies within the ends of the last parameter.
        cell = np.abs(stretch[-1]) @ step
        depth = np.minimum(nodes[-1] - box[0, -1], box[1, -1] - nodes[-1]) / cell
        room = np.clip(depth + 0.5, 0, 1)
        for axis in range(dimensions):
            ends = np.moveaxis(room, axis, 0)
            ends[[0, -1]] = np.minimum(ends[[0, -1]], 0.5)
        cells = np.ravel_multi_index(tuple(np.rint(inside * spaces[:, None]).astype(int)), shape)
        # A chain's two halves are nearly independent, where neighbouring samples are not.
        first, second = (
            np.bincount(half, minlength=room.size).reshape(shape) / max(len(half), 1)
            for half in np.array_split(cells[distinct[kept]], 2)
        )
        trial = _smoothed(first, room)
        squared = np.sum(room * trial**2) / step.prod()
        error = squared - 2 * np.sum(trial * second) / step.prod()
        if best and error > best[0] - _WORTHWHILE[dimensions] * squared:
            break
        best, narrowed = (error, nodes, cells, step.prod(), room, depth), narrowed + 1
    _, nodes, cells, area, room, depth = best
    mass = np.bincount(cells, minlength=room.size).reshape(room.shape) / (len(cells) * area)
    points = np.bincount(cells[distinct[kept]], minlength=room.size).reshape(room.shape)
    density = np.zeros(room.shape)
    for widening in range(narrowed):
        covered = _blurred(points, widening) / np.maximum(_blurred(room, widening), 1e-3)
        covered *= (2 * np.sqrt(np.pi) * _KERNEL * _NARROWING**widening) ** dimensions
        crowded = mass * np.minimum(covered / _CROWD[dimensions], 1) ** 4
        density, mass = density + _smoothed(crowded, room, widening), mass - crowded
    return nodes, (density + _smoothed(mass, room, narrowed)) * (depth > -1)


def _smoothed(mass: Floats, room: Floats, widening: int = 0) -> Floats:
    """f0 K(mass / f0), where f0 = K(mass), and K blurs within the `room` that each cell has."""
    weight = np.maximum(_blurred(room, widening), 1e-3)
    first = _blurred(mass, widening) / weight
    return first * _blurred(mass / np.maximum(first, 1e-30), widening) / weight


def _blurred(values: np.ndarray, widening: int) -> Floats:
    for count in values.shape:
        values = values.T @ _kernels(widening)[:count, :count]
    return values


@cache
def _kernels(widening: int) -> Floats:
    """By [node, node], with this many of the narrowings undone."""
    width = _KERNEL * _NARROWING**widening
    apart = np.arange(max(_MOST_NODES.values()) + 1) / width
    return toeplitz(np.exp(-(apart**2) / 2) * (apart < 6) / (width * np.sqrt(2 * np.pi)))
