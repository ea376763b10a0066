"""A scan in the making: what has been found at its points, and what has been saved of that."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.chain import Provenance
from fastzdm.errors import InputError, some_of, warn
from fastzdm.inference.parallel.pool import Pool
from fastzdm.inference.parallel.progress import Save, StopRequest
from fastzdm.inference.scans.maximise import (
    Edge,
    LimitScan,
    edges,
    hard_limits,
    highest_peak,
    highest_step,
)
from fastzdm.inference.scans.result import Scan
from fastzdm.inference.scans.search import Box
from fastzdm.inference.stored_runs import changes_from
from fastzdm.io.chains.scan_files import ScanWriter, checkpoint_path, scan_writer
from fastzdm.io.runs.provenance import describe, ln_l_change
from fastzdm.likelihood.joint import Likelihood

_PROFILED_POINTS, _PLAIN_POINTS = 8, 200


class Start(NamedTuple):
    """Where each block's profiling starts, in the coordinates of the profiled parameters' `Box`."""

    point: Floats
    curvature: Floats | None
    place: Floats
    """The values that the axes have there."""


class Block(NamedTuple):
    """Neighbouring points, which one rank evaluates in turn."""

    rows: Integers
    """Of the scan's table."""
    names: list[str]
    points: Floats
    fixed: dict[str, float]
    start: Start | None


def blocks(grid: Mapping[str, Floats], fixed: dict[str, float], start: Start | None) -> list[Block]:
    """A scan's work, in blocks of neighbouring points.

    The blocks depend on the grid alone, and each on nothing but its start. So neither the number of
    ranks nor a resume can change the table.
    """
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
            like(**box.fixed, **dict(zip(box.names, box.values(best), strict=True)))  # To warn.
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


# In ln L. On a coarse grid, a line's best point may lie far below the top of its step.
_DEPTH_OF_LINES = 15.0


def stored_scan(table: Path) -> Provenance | None:
    """What the unfinished scan of this table is of, if there is one."""
    if not checkpoint_path(table).exists():
        return None
    with scan_writer(table) as writer:
        saved = writer.read()
    return saved[0] if saved else None


class Scanning:
    """A scan under way: what has been found at its points, and what has been saved."""

    def __init__(
        self,
        like: Likelihood,
        grid: dict[str, Floats],
        fixed: dict[str, float],
        profiled: list[str],
        options: Mapping[str, float] | None = None,
    ) -> None:
        """`options` are the further keywords that a resumed scan must share."""
        self._options = options or {}
        self.samples: Floats | None = None
        """What a calibration has found, which is saved with the rest."""
        self._like, self._grid, self._fixed, self._profiled = like, grid, fixed, profiled
        self._shape = [len(values) for values in grid.values()]
        self.found = np.full((np.prod(self._shape), 2 + len(profiled)), np.nan)
        """A row a point, as `blocks.evaluate` gives them. NaN until then."""
        self._start: Start | None = None
        self._limit = next((name for name in hard_limits(like) if name in grid), None)
        self._edges: list[Edge] = []
        self._resumed: Provenance | None = None
        self._described: Provenance | None = None

    @property
    def done(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.found[:, 1])))

    def point(self, row: int) -> dict[str, float]:
        places = zip(self._grid.items(), np.unravel_index(row, self._shape), strict=True)
        return self._fixed | {name: float(values[place]) for (name, values), place in places}

    def run(self, pool: Pool, stop: StopRequest, progress: Callable[[int], None]) -> None:
        """The points not yet done. Even when asked to stop at once, it gets one block further."""
        if self._profiled and self._start is None:
            self._start = find_start(self._like, list(self._grid), self._fixed)
        every = blocks(self._grid, self._fixed, self._start)
        wanted = [block for block in every if np.isnan(self.found[block.rows[0], 1])]
        begun = False
        if 0 < len(wanted) < pool.workers and "calibrate" not in self._options:
            warn(
                f"{pool.workers - len(wanted)} of the {pool.workers} ranks will be idle: each "
                f"takes a block of up to {max(len(block.rows) for block in wanted)} "
                f"neighbouring points, so this scan can use only {len(wanted)}"
            )

        def done(result: tuple[Integers, Floats]) -> None:
            nonlocal begun
            self.found[result[0]], begun = result[1], True
            progress(len(result[0]))

        pool.map(evaluate, wanted, done, stop=lambda: begun and stop.reason)

    def find_steps(self, pool: Pool) -> None:
        """Once the grid is done: along each line in a hard limit that comes near the peak."""
        if (limit := self._limit) is None:
            return
        heights = np.nan_to_num(self.found[:, 0], nan=-np.inf, neginf=-np.inf)
        rows = np.moveaxis(
            np.arange(len(heights)).reshape(self._shape), list(self._grid).index(limit), -1
        )
        values, wanted = self._grid[limit], []
        for line in rows.reshape(-1, len(values)):
            row = int(line[heights[line].argmax()])
            if heights[row] > heights.max() - _DEPTH_OF_LINES:
                fixed = self.point(row)
                best = {limit: fixed.pop(limit)} | self._peak(row)
                wanted.append(LimitScan(limit, (values[0], values[-1]), fixed, best))
        found: list[list[Edge]] = []
        pool.map(_edges_of_line, wanted, found.append)
        every = sorted(
            (edge for line in found for edge in line), key=lambda e: [*e.values.values()]
        )
        # Where the steps move from line to line, another line is high at this one's foot.
        lines = Counter(edge.values[limit] for edge in every)
        least = min(sum(map(bool, found)), 2)
        for edge in every:
            if lines[edge.values[limit]] >= least:
                self._edges.append(edge)
            elif edge.is_top:
                self._edges.append(edge._replace(moves=True))

    def _peak(self, row: int) -> dict[str, float]:
        return dict(zip(self._profiled, self.found[row, 2:].tolist(), strict=True))

    def result(self, stopped: str | None) -> Scan:
        heights, _, *columns = self.found.T.reshape(-1, *self._shape)
        peaks = [np.where(np.isfinite(heights), column, np.nan) for column in columns]
        profiled = dict(zip(self._profiled, peaks, strict=True))
        like, varied = self._like, {*self._grid, *self._profiled}
        values = {**like.values, **self._fixed}
        return Scan(
            self._grid, heights, profiled, stopped, self._limit, self._edges,
            fixed={name: values[name] for name in like.used if name not in varied},
            ranges={name: (like.priors[name].low, like.priors[name].high) for name in profiled},
            parameters={name: like.run.model.parameters[name] for name in self._grid},
        )  # fmt: skip

    def snapshot(self, writer: ScanWriter) -> Save:
        """A function that saves what has been found by now."""
        start = self._start._asdict() if self._start else {}
        arrays = {name: array for name, array in start.items() if array is not None}
        arrays["found"] = self.found.copy()
        arrays |= {} if self.samples is None else {"samples": self.samples.copy()}
        self._described = self._described or self.provenance(checkpoint_path(writer.table).parent)
        return partial(writer.save, self._described, arrays)

    def resume(self, writer: ScanWriter) -> None:
        if (saved := writer.read()) is None:
            return
        (old, arrays), run, folder = saved, self._like.run, checkpoint_path(writer.table).parent
        self._resumed = old
        found = changes_from(
            old, run, self.provenance(folder), folder, but_for=tuple(vars(run.sampler))
        )
        if reason := some_of(found, 6) or self._drift(arrays["found"], old):
            raise InputError(
                f"cannot resume: {reason}",
                file=writer.table,
                remedy="Undo any change, or start again: with --force in place of --resume, or "
                "another --out.",
            )
        self.found, self.samples = arrays["found"], arrays.get("samples")
        if self._profiled:
            self._start = Start(arrays["point"], arrays.get("curvature"), arrays["place"])

    def _drift(self, found: Floats, old: Provenance) -> str | None:
        row = int(np.nan_to_num(found[:, 0], nan=-np.inf, neginf=-np.inf).argmax())
        if not np.isfinite(found[row, 0]):
            return None
        peak = dict(zip(self._profiled, found[row, 2:].tolist(), strict=True))
        now = np.array([self._like(**self.point(row), **peak)])
        return ln_l_change(found[row, :1], now, "the best point so far", old, self._like.run)

    def provenance(self, folder: Path) -> Provenance:
        """What the scan is of, for a file in this folder."""
        like, old = self._like, self._resumed
        stored = describe(like.run, like.run.sampler, folder, old)
        scan = {"axes": _in_words(self._grid), "set": self._fixed, "profile": bool(self._profiled)}
        # Earlier releases did not record these.
        if not old or "held" in old.settings["scan"]:
            varied = {*self._grid, *self._fixed, *self._profiled}
            scan["held"] = {name: like.values[name] for name in like.free if name not in varied}
        return replace(stored, settings=stored.settings | {"scan": scan | dict(self._options)})


def _edges_of_line(like: Likelihood, line: LimitScan) -> list[Edge]:
    return [edge._replace(values=line.fixed | edge.values) for edge in edges(like, line)]


def _in_words(grid: Mapping[str, Floats]) -> str:
    """With a digest, since the values need not be evenly spaced."""
    spans = [f"{name}={x[0]:g}:{x[-1]:g}:{len(x)}" for name, x in grid.items()]
    digest = hashlib.sha256(np.concatenate(list(grid.values())).tobytes()).hexdigest()
    return f"{' '.join(spans)} ({digest[:8]})"
