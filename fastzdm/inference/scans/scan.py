"""Scans of ln L over one or two parameters, the others profiled or fixed."""

import math
import secrets
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.limits import SCAN_POINTS
from fastzdm.datatypes.run import Uniform
from fastzdm.errors import InputError, some_of, warn
from fastzdm.inference.parallel.job import pool_for
from fastzdm.inference.parallel.pool import Pool
from fastzdm.inference.parallel.progress import (
    Checkpoints,
    StopRequest,
    check_seconds,
    progress_bar,
    stop_requests,
)
from fastzdm.inference.scans.maximise import LIMITS, checked_values
from fastzdm.inference.scans.records import record_of
from fastzdm.inference.scans.result import LEVELS, Scan, drop_for, flat_end, percent
from fastzdm.inference.scans.scanning import Scanning, stored_scan
from fastzdm.inference.stored_runs import completed_run
from fastzdm.io.chains.scan_files import ScanWriter, checkpoint_path, refuse_table, scan_writer
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.outputs.dependence import warn_of_idle_parameters
from fastzdm.likelihood.outputs.point_warnings import trial_points
from fastzdm.parameters import PARAMETERS, find_parameter
from fastzdm.physics.radio.detection import WIDTH_PARAMETERS

# In ln L: an end of a cutoff's axis is flat if having no cutoff at all differs by less.
_FLAT = 0.5
_MOST_SAMPLES = 100_000


def scan(
    like: Likelihood,
    axes: Mapping[str, ArrayLike],
    fixed: Mapping[str, float] | None = None,
    *,
    profile: bool | None = None,
    level: float | None = None,
    calibrate: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    checkpoint_every: float = 60.0,
    max_time: float = math.inf,
    _beside: Mapping[Path, Callable[[Scan], bytes]] | None = None,
) -> Scan:
    """ln L on a grid of one or two parameters, with its likelihood-ratio intervals and limits.

        >>> found = fastzdm.scan("run.toml", {"H0": np.linspace(50, 90, 21)})
        >>> found.best, found.intervals("H0", 0.95), found.plot()

    `like` is a `Likelihood`, or whatever `load` takes. `axes` gives each scanned parameter's
    ascending values. The run's other free parameters are maximised at each point, unless `profile`
    is false or `fixed` gives them values. The rest keep the values in `fixed`, else the run's.

    `level` is that of the limit on a cutoff, and of the wider interval; by default 0.9545.
    `calibrate` draws that many samples like the run's at each of ten values of one axis, from
    `seed`, and sets the intervals' levels by how they scatter.

    If `out` names a .csv file, the table is written to it and its record beside it. `resume`,
    `force`, `checkpoint_every`, `max_time`, `progress` and signals work as they do for `fit`.

    The result has:

    - `axes`, and `ln_likelihood` and `profiled` with a dimension for each; `table` has them as
      rows;
    - `best`, the highest point, and `intervals(name, level)`, a list of (low, high) in which an end
      that runs off the scan is None;
    - `cutoff(name)`, for log_Emin or log_Emax: its `limit`, and whether no cutoff is `excluded`;
    - `at_edge`, the points where a profiled parameter meets a bound, and `stopped`, as a fit has.
    """
    check_seconds(checkpoint_every, "checkpoint_every")
    check_seconds(max_time, "max_time")
    if resume and out is None:
        raise InputError("resume needs a file", remedy="Give out.")
    beside = _beside or {}
    options: dict[str, Any] = {"level": level, "calibrate": calibrate, "seed": seed}
    if out is not None:
        refuse_table(Path(out), resume, force, tuple(beside), like.run.inputs)
    if out is not None and resume and (old := stored_scan(Path(out))):
        profile = old.settings["scan"]["profile"] if profile is None else profile
        options = {k: old.settings["scan"].get(k) if x is None else x for k, x in options.items()}
        run = completed_run(like.run, old, checkpoint_path(Path(out)).parent)
        held = {k: x for k, x in old.settings["scan"].get("held", {}).items() if k in run.priors}
        like = like._with_run(replace(run, fixed=held | run.fixed) if held else run)
    grid, fixed = _checked_axes(like, axes), checked_values(like, fixed)
    for name in grid.keys() & fixed.keys():
        raise InputError("is both scanned and given a value", field=name, remedy="Drop one.")
    others = [name for name in like.free if name not in grid and name not in fixed]
    profiled = others if profile or profile is None else []
    if profile and not profiled:
        raise InputError(
            "no other parameter is free, so there is nothing to profile",
            remedy="Give some a range under [parameters], or scan without profiling.",
        )
    like = _with_scanned_widths_free(like, grid)
    if profiled:
        spans = {name: Uniform(values[0], values[-1]) for name, values in grid.items()}
        warn_of_idle_parameters(like, {**fixed, **spans})
    options = _checked_options(options, grid)
    scanning, writer = Scanning(like, grid, fixed, profiled, options), None
    with ExitStack() as stack:
        stop = StopRequest(max_time)
        if out is not None:
            stop = stack.enter_context(stop_requests(max_time))
            writer = stack.enter_context(scan_writer(Path(out), tuple(beside), like.run.inputs))
        if writer and resume:
            scanning.resume(writer)
        job = _Job(scanning, pool_for(like), stop, writer, checkpoint_every, progress)
        result = replace(job.scan(), level=options.get("level", LEVELS[1]))
        if not result.stopped:
            _report_failures(scanning)
            result = _with_flatness(like, result, fixed, bool(writer or "calibrate" in options))
            _report_poor_grid(result)
            _report_bounds(result)
            if "calibrate" in options:
                result = job.calibrate(result, fixed, options["calibrate"], options["seed"])
        if writer and not result.stopped:
            record = record_of(result, scanning.provenance(writer.table.parent))
            result = replace(result, record=record)
            writer.finish(result.table, record, {path: f(result) for path, f in beside.items()})
    stop.pass_on()
    return result


@dataclass(frozen=True)
class _Job:
    """Takes a scan and then its calibration as far as it may, and saves them on the way."""

    scanning: Scanning
    pool: Pool
    stop: StopRequest
    writer: ScanWriter | None
    checkpoint_every: float
    progress: bool

    def scan(self) -> Scan:
        scanning, total = self.scanning, len(self.scanning.found)
        with self._stage("Scanning", "points", scanning.done, total) as note:
            scanning.run(self.pool, self.stop, note)
        if scanning.done < total:
            return scanning.result(self._stopped("points", scanning.done, total))
        scanning.find_steps(self.pool)
        return scanning.result(None)

    def calibrate(self, result: Scan, fixed: dict[str, float], samples: int, seed: int) -> Scan:
        # Here, so that a plain scan does not wait for the simulator's imports.
        from fastzdm.inference.scans.calibration import Calibrating

        work = Calibrating(self.pool.like, result, fixed, self.scanning.samples, samples, seed)
        self.scanning.samples, total = work.found, work.found.size
        self._save()
        before = work.done
        work.foretell(self.pool, self.progress)
        with self._stage("Calibrating", "samples", before, total) as note:
            note(work.done - before)
            work.run(self.pool, self.stop, note)
        if work.done < total:
            return replace(result, stopped=self._stopped("samples", work.done, total))
        return result.calibrated(work.result())

    @contextmanager
    def _stage(
        self, label: str, unit: str, done: int, total: int
    ) -> Iterator[Callable[[int], None]]:
        """Gives a function that takes the number of items just finished."""
        if done and self.progress:
            print(f"Resuming after {done:,} {unit}", file=sys.stderr)
        writer, bar = self.writer, progress_bar(label, total, self.progress, done)
        with (
            bar as advance,
            Checkpoints(self.checkpoint_every) if writer else nullcontext() as saves,
        ):

            def note(count: int) -> None:
                advance(count)
                if writer and saves:
                    saves.offer(partial(self.scanning.snapshot, writer), self.stop.reason)

            yield note

    def _save(self) -> None:
        if self.writer:
            self.scanning.snapshot(self.writer)()

    def _stopped(self, unit: str, done: int, total: int) -> str | None:
        self._save()
        saved = ", which are saved: continue with --resume" if self.writer else ""
        warn(f"stopped by {self.stop.reason} after {done:,} of {total:,} {unit}{saved}")
        return self.stop.reason


def _checked_options(given: Mapping[str, Any], grid: Mapping[str, Floats]) -> dict[str, Any]:
    """Those that are in force, which a checkpoint keeps."""
    options = {key: value for key, value in given.items() if value is not None}
    if not isinstance(level := options.get("level", LEVELS[1]), Real):
        raise InputError(f"{level!r} is not a number", field="level", remedy="Try 0.95.")
    drop_for(level := float(level))
    options |= {"level": level} if "level" in options else {}
    if "calibrate" not in options:
        if "seed" in options:
            raise InputError("has no effect without calibrate", field="seed", remedy="Drop it.")
        return options
    if len(grid) > 1:
        remedy = "Scan one; the other can be profiled."
        raise InputError("needs a scan of one parameter", field="calibrate", remedy=remedy)
    options.setdefault("seed", secrets.randbits(31))
    for key, least, most in (("calibrate", 1, _MOST_SAMPLES), ("seed", 0, 2**63 - 1)):
        value = options[key]
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not least <= int(value) <= most
        ):
            remedy = f"Use a whole number from {least} to {most:,}."
            raise InputError(f"cannot be {value!r}", field=key, remedy=remedy)
        options[key] = int(value)
    if options["calibrate"] < (needed := math.ceil(level / (1 - level) - 1e-9)):
        warn(
            f"{options['calibrate']} samples cannot calibrate a level of {percent(level)}, so that "
            f"interval will be too narrow: it takes {needed}, and ten times as many to be steady"
        )
    return options


def _with_scanned_widths_free(like: Likelihood, grid: Mapping[str, Floats]) -> Likelihood:
    """So that the checkpoint records it, and the search for a start varies it too."""
    ranges = {
        name: Uniform(values[0], values[-1])
        for name, values in grid.items()
        if name in WIDTH_PARAMETERS and name not in like.free
    }
    return like._with_run(replace(like.run, priors=like.priors | ranges)) if ranges else like


def _checked_axes(like: Likelihood, axes: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    grid = {}
    for name, given in axes.items():
        parameter = find_parameter(name, like.run.model.parameters)
        if parameter.name in grid:
            raise InputError("is scanned twice", field=parameter.name, remedy="Name it once.")
        if parameter.name not in like.used:
            remedy = f"Scan one of: {', '.join(like.used)}."
            raise InputError("this run's ln L does not depend on it", field=name, remedy=remedy)
        values = np.asarray(given)
        SCAN_POINTS.check(values.size, field=name)
        values = np.array([parameter.checked(value) for value in values.ravel().tolist()])
        if np.ndim(given) != 1 or len(values) < 2 or (np.diff(values) <= 0).any():
            raise InputError("needs a list of two or more ascending values", field=name)
        grid[parameter.name] = values
    if len(grid) not in (1, 2):
        remedy = "Scan one or two; `fastzdm fit` explores more."
        raise InputError(f"cannot scan {len(grid)} parameters", remedy=remedy)
    SCAN_POINTS.check(math.prod(map(len, grid.values())))
    return grid


def _report_failures(scanning: Scanning) -> None:
    heights, settled = scanning.found.T[:2]
    if not np.isfinite(heights).any():
        raise InputError(
            "the data are impossible at every point of the scan",
            remedy="Move its range; `fastzdm loglike` shows which burst is the cause.",
        )
    failures = {"ln L is NaN": np.isnan(heights), "profiling did not settle": settled == 0}
    for what, failed in failures.items():
        if failed.any():
            where = some_of(map(scanning.point, np.flatnonzero(failed).tolist()), most=3)
            warn(f"{what} at {failed.sum()} of {len(failed)} points: {where}")


def _with_flatness(like: Likelihood, result: Scan, fixed: dict[str, float], shown: bool) -> Scan:
    """Tries each cutoff's flat end against no cutoff at all, where anything rests on that."""
    flat = {}
    for name in filter(LIMITS.__contains__, result.axes):
        curve, values, end = result.curve(name), result.axes[name], -LIMITS[name]
        if shown or curve[end] == curve.max():
            rows = result.table[result.table[name] == values[end]]
            point = dict(rows[np.nan_to_num(rows["ln_likelihood"], nan=-np.inf).argmax()])
            height, farthest = point.pop("ln_likelihood"), PARAMETERS[name].limits[LIMITS[name]]
            point |= {name: farthest} | fixed
            with trial_points():
                flat[name] = bool(np.isfinite(height) and abs(like(**point) - height) < _FLAT)
    return replace(result, flat=flat)


def _report_bounds(result: Scan) -> None:
    if found := result.at_edge:
        counts = ", ".join(f"{name} at {points.sum()}" for name, points in found.items())
        warn(
            f"profiled parameters sit on a bound of their range: {counts} of the "
            f"{result.ln_likelihood.size} points. The result depends on those ranges; widen them, "
            "or hold the parameters with --set"
        )


def _report_poor_grid(result: Scan) -> None:
    for name in result.axes:
        curve, at_cliff = result.outline(name)[1], name == result.cliff
        end = flat_end(name) if result.flat.get(name) else None
        if end is not None and curve[end] == curve.max():
            continue
        if curve.argmax() in (0, len(curve) - 1):
            warn(f"ln L is highest at an end of the scan in {name}; the peak may lie beyond it")
            continue
        # The way up to a cliff is nearly straight, so a single point of the grid shows it.
        drop, least = (drop_for(LEVELS[1], 1, True), 1) if at_cliff else (drop_for(LEVELS[0]), 3)
        if np.count_nonzero(result.curve(name) > curve.max() - drop) < least:
            warn(
                f"the scan in {name} is too coarse for its intervals; use more points near the peak"
            )
