"""A scan's work, in blocks of neighbouring points.

The blocks depend on the grid alone, and each on nothing but its start. So neither the number of
ranks nor a resume can change the table.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.inference.scans.box import Box
from fastzdm.inference.scans.maximise import highest_peak
from fastzdm.inference.scans.steps import highest_step
from fastzdm.likelihood.joint import Likelihood

_PROFILED_POINTS, _PLAIN_POINTS = 8, 200


class Start(NamedTuple):
    """Where each block's profiling starts, in the coordinates of the profiled parameters' `Box`."""

    point: Floats
    curvature: Floats | None
    place: Floats
    """The values that the axes have there."""


class Block(NamedTuple):
    rows: Integers
    """Of the scan's table."""
    names: list[str]
    points: Floats
    fixed: dict[str, float]
    start: Start | None


def blocks(grid: Mapping[str, Floats], fixed: dict[str, float], start: Start | None) -> list[Block]:
    points = np.stack(np.meshgrid(*grid.values(), indexing="ij"), axis=-1)
    names, rows = list(grid), np.arange(points[..., 0].size).reshape(points.shape[:-1])
    points = points.reshape(-1, len(names))
    # log_Emin goes fastest, as it changes the least of what the likelihood has tabulated.
    if names[0] == "log_Emin":
        names, rows, points = names[::-1], rows.T, points[:, ::-1]
    lines = np.atleast_2d(rows) if start else rows.reshape(1, -1)
    count = math.ceil(lines.shape[1] / (_PROFILED_POINTS if start else _PLAIN_POINTS))
    parts = [part for line in lines for part in np.array_split(line, count)]
    if start:
        # Each block is walked away from the start, so that it keeps to the start's own ridge.
        away = np.abs(points[:, -1] - start.place[list(grid).index(names[-1])])
        parts = [part if away[part[0]] <= away[part[-1]] else part[::-1] for part in parts]
    return [Block(part, names, points[part], fixed, start) for part in parts]


def find_start(like: Likelihood, axes: list[str], fixed: Mapping[str, float]) -> Start:
    """At the maximum over the profiled and the scanned free parameters."""
    box = Box(like, fixed)
    search, _ = highest_peak(box, climbs=2)
    kept = [index for index, name in enumerate(box.names) if name not in axes]
    values = like.values | dict(zip(box.names, box.values(search.best), strict=True))
    curvature = None if search.curvature is None else search.curvature[np.ix_(kept, kept)]
    return Start(search.best[kept], curvature, np.array([values[name] for name in axes]))


def evaluate(like: Likelihood, block: Block) -> tuple[Integers, Floats]:
    """The rows, and for each: ln L, whether its search settled, and the profiled values."""
    if block.start is None:
        found = like._scan(block.names, block.points, block.fixed)
        return block.rows, np.column_stack([found, np.ones(len(found))])
    results = np.full((len(block.rows), 2 + len(block.start.point)), -np.inf)
    curvature, peaks = block.start.curvature, list[tuple[float, Floats]]()
    # The first point has come farthest, so it gets a second try from its neighbour's peak.
    for index in (0, 1, 0, *range(2, len(results))) if len(results) > 1 else (0,):
        point = block.points[index].tolist()
        box = Box(like, block.fixed | dict(zip(block.names, point, strict=True)))
        again = index == 0 and len(peaks) == 2
        search = box.search(peaks[1][1] if again else _guesses(block.start.point, peaks, point[-1]))
        settled = search.climb(curvature)
        best, height = highest_step(box, search)
        if height >= results[index, 0]:
            results[index] = height, settled, *box.values(best)
        if search.height > -np.inf and point[-1] not in dict(peaks):
            # A curvature that was measured across a step would mislead the next search.
            curvature = search.curvature if height == search.height else None
            peaks = [*peaks[-1:], (point[-1], best)]
    return block.rows, results


def _guesses(start: Floats, peaks: list[tuple[float, Floats]], place: float) -> Floats:
    """The scan's start, the last peak, and where the last two peaks lead."""
    guesses = [start, *(peak for _, peak in peaks[-1:])]
    if len(peaks) == 2:
        (earlier, first), (later, second) = peaks
        guesses.append(second + (second - first) * (place - later) / (later - earlier))
    return np.array(guesses)
