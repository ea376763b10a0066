"""Calibrating a scan's intervals on simulated samples (Feldman & Cousins 1998).

At some values x of the scanned parameter, samples like the user's are drawn and scanned as the data
were. An interval is where the data's drop, max ln L - ln L(x), is below a quantile of theirs.
"""

import math
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastzdm.cache import in_memory
from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.run import Run
from fastzdm.errors import FastzdmWarning
from fastzdm.inference.parallel.pool import Pool
from fastzdm.inference.parallel.progress import StopRequest
from fastzdm.inference.scans.result import Calibration, Scan, flat_end
from fastzdm.inference.scans.scanning import Scanning
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.numerics.threads import usable_threads
from fastzdm.likelihood.outputs.point_warnings import trial_points
from fastzdm.likelihood.pipeline.values import width_setters, with_widths_varied
from fastzdm.simulation.replicas import Replicas

_VALUES = 10
# In ln L: the data exclude what lies lower than this at any level that samples could calibrate.
_DEPTH = 12.0
_TASK_SECONDS = 0.5
# Python sets up each sample, so more threads would only wait for each other.
_MOST_THREADS = 4


class Samples(NamedTuple):
    """Some of those that are drawn at one value, which one rank scans."""

    row: int
    """Of `Calibrating.found`."""
    indices: Integers
    seed: int
    truth: dict[str, float]
    grid: dict[str, Floats]
    fixed: dict[str, float]
    profiled: list[str]
    calibration: Calibration | None
    """Given for the last row, which wants each sample's limit and not its drop."""


@lru_cache(1)
def _replicas(run: Run, fixed: tuple[str, ...], truth: tuple[tuple[str, float], ...]) -> Replicas:
    """A rank's next task is usually at the same value, and needs no new tables."""
    return Replicas(with_widths_varied(run, width_setters(run).intersection(fixed)), dict(truth))


def scan_samples(like: Likelihood, task: Samples) -> tuple[int, Integers, list[float]]:
    """A sample's seed is its value and its index, so it does not matter who draws it."""
    ((name, values),) = task.grid.items()
    place = task.truth[name]
    replicas = _replicas(like.run, tuple(task.fixed), tuple(task.truth.items()))

    def measured(index: int) -> float:
        rng = np.random.default_rng([task.seed, int(np.float64(place).view(np.uint64)), index])
        with in_memory(), trial_points():
            sample = Likelihood(replicas.draw(rng))
            sample.threads = 1
            scanning = Scanning(sample, task.grid, task.fixed, task.profiled)
            scanning.run(Pool(sample), StopRequest(math.inf), lambda _: None)
            scanning.find_steps(Pool(sample))
        result = scanning.result(None)
        if task.calibration:
            return result.calibrated(task.calibration).farthest(name, task.calibration.level)
        return float(result.best["ln_likelihood"] - result.curve(name)[values == place][0])

    threads, indices = min(usable_threads(like.threads), _MOST_THREADS), task.indices.tolist()
    with (
        warnings.catch_warnings(action="ignore", category=FastzdmWarning),
        ThreadPoolExecutor(threads) as workers,
    ):
        return (
            task.row,
            task.indices,
            list((workers.map if threads > 1 else map)(measured, indices)),
        )


def chosen_rows(scan: Scan) -> Integers:
    """Evenly over what the data do not rule out, and from the flat end if there is one."""
    ((name, values),) = scan.axes.items()
    curve = scan.curve(name)
    near = np.flatnonzero(curve > curve.max() - _DEPTH)
    ends = [max(near[0] - 1, 0), min(near[-1] + 1, len(values) - 1)]
    if (end := flat_end(name)) is not None:
        ends[end] = end % len(values)
    return np.unique(np.linspace(ends[0], ends[1], _VALUES).round().astype(np.int64))


class Calibrating:
    """A calibration under way."""

    def __init__(
        self, like: Likelihood, scan: Scan, fixed: dict[str, float], found: Floats | None,
        samples: int, seed: int,
    ) -> None:  # fmt: skip
        self._like, self._scan, self._fixed, self._seed = like, scan, fixed, seed
        ((self._name, values),) = scan.axes.items()
        self._rows = chosen_rows(scan).tolist()
        self._values = values[self._rows]
        end, limits = flat_end(self._name), scan.parameters[self._name].limits
        self._at_ends = [
            k for k in (0, -1) if k != end and self._values[k] == values[k] != limits[k]
        ]
        if end is not None:
            self._rows.append(self._rows[end])
        shape = len(self._rows), samples
        self.found = np.full(shape, np.nan) if found is None or found.shape != shape else found
        """By [value, sample]: the drops, NaN until found. With a flat end, a last row has the
        limits of the samples drawn there, which need all the drops first."""
        self._size = 1

    @property
    def done(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.found)))

    def foretell(self, pool: Pool, shown: bool) -> None:
        """Time a few samples, after one that loads the kernels for all the ranks."""
        threads = min(usable_threads(self._like.threads), _MOST_THREADS)
        seconds = 0.0
        for self._size in (1, threads):
            for task in self._tasks()[:1]:
                began = time.monotonic()
                self._keep(scan_samples(self._like, task))
                seconds = (time.monotonic() - began) / len(task.indices)
        left = self.found.size - self.done
        rounds = min(_TASK_SECONDS / (threads * seconds + 1e-3), left / pool.workers / threads / 4)
        self._size = threads * max(int(rounds), 1)
        if shown and left:
            expected = timedelta(seconds=math.ceil(seconds * left / pool.workers))
            print(
                f"Calibrating on {self.found.shape[1]:,} samples at each of {len(self._values)} "
                f"values should take {expected} (h:m:s)"
                + "; --no-profile is far quicker"
                * bool(self._scan.profiled),
                file=sys.stderr,
                flush=True,
            )

    def run(self, pool: Pool, stop: StopRequest, progress: Callable[[int], None]) -> None:
        """The samples not yet done: those for the drops, and then those for the limits."""
        while not stop.reason and (tasks := self._tasks()):
            pool.map(
                scan_samples, tasks, lambda one: progress(self._keep(one)), lambda: stop.reason
            )

    def result(self) -> Calibration:
        drops, limits = np.split(self.found, [len(self._values)])
        level = self._scan.level
        return Calibration(self._values, drops, self._seed, level, limits.ravel(), self._at_ends)

    def _keep(self, result: tuple[int, Integers, list[float]]) -> int:
        row, indices, found = result
        # Where the truth is impossible by rounding, the widest interval is the safe one.
        self.found[row, indices] = np.where(np.isnan(found), np.inf, found)
        return len(indices)

    def _tasks(self) -> list[Samples]:
        missing, count = np.isnan(self.found), len(self._values)
        drops_are_known, scan = not missing[:count].any(), self._scan
        calibration = self.result() if drops_are_known else None
        tasks = []
        for row in range(count, len(missing)) if drops_are_known else range(count):
            indices, truth = np.flatnonzero(missing[row]), self._truth(self._rows[row])
            settings = self._seed, truth, scan.axes, self._fixed, list(scan.profiled), calibration
            for first in range(0, len(indices), self._size):
                tasks.append(Samples(row, indices[first : first + self._size], *settings))
        return tasks

    def _truth(self, row: int) -> dict[str, float]:
        """The other parameters are as the scan has them there, or at the nearest possible point."""
        scan, possible = self._scan, np.flatnonzero(np.isfinite(self._scan.ln_likelihood))
        nearest = possible[np.abs(possible - row).argmin()]
        peak = {name: float(column[nearest]) for name, column in scan.profiled.items()}
        place = {self._name: float(scan.axes[self._name][row])}
        return {**self._like.values, **self._fixed, **peak, **place}
