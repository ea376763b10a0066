"""Scans of ln L over one or two parameters, the others profiled or fixed."""

import math
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.limits import SCAN_POINTS
from fastzdm.datatypes.run import Uniform
from fastzdm.errors import InputError, some_of, warn
from fastzdm.inference.parallel.job import pool_for
from fastzdm.inference.parallel.progress import (
    Checkpoints,
    StopRequest,
    check_seconds,
    progress_bar,
    stop_requests,
)
from fastzdm.inference.scans.maximise import checked_values
from fastzdm.inference.scans.result import LEVELS, Scan, drop_for
from fastzdm.inference.scans.scanning import Scanning, stored_scan
from fastzdm.inference.stored_runs import completed_run
from fastzdm.io.chains.scan_files import checkpoint_path, refuse_table, scan_writer
from fastzdm.likelihood.joint import Likelihood
from fastzdm.parameters import find_parameter
from fastzdm.physics.radio.detection import WIDTH_PARAMETERS


def scan(
    like: Likelihood,
    axes: Mapping[str, ArrayLike],
    fixed: Mapping[str, float] | None = None,
    *,
    profile: bool | None = None,
    progress: bool = True,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    checkpoint_every: float = 60.0,
    max_time: float = math.inf,
    _beside: Mapping[Path, Callable[[Scan], bytes]] | None = None,
) -> Scan:
    """ln L on the grid of one or two parameters' ascending values.

    The run's free parameters that are neither scanned nor in `fixed` are maximised at each point,
    unless `profile` is false, or was so for the scan that is resumed. All others keep the values in
    `fixed`, else the run's.

    If `out` names a .csv file, the table is written to it, with checkpoints beside it until then.
    `resume`, `force`, `checkpoint_every`, `max_time` and signals work as they do for `fit`.
    """
    check_seconds(checkpoint_every, "checkpoint_every")
    check_seconds(max_time, "max_time")
    if resume and out is None:
        raise InputError("resume needs a file", remedy="Give out.")
    beside = _beside or {}
    if out is not None:
        refuse_table(Path(out), resume, force, tuple(beside), like.run.inputs)
    if out is not None and resume and (old := stored_scan(Path(out))):
        profile = old.settings["scan"]["profile"] if profile is None else profile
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
    scanning, stop, writer = Scanning(like, grid, fixed, profiled), StopRequest(max_time), None
    with ExitStack() as stack:
        if out is not None:
            stop = stack.enter_context(stop_requests(max_time))
            writer = stack.enter_context(scan_writer(Path(out), tuple(beside), like.run.inputs))
        if writer and resume:
            scanning.resume(writer)
        total = len(scanning.found)
        if scanning.done and progress:
            print(f"Resuming after {scanning.done:,} points", file=sys.stderr)
        pool = pool_for(like)
        bar = progress_bar("Scanning", total, progress, scanning.done)
        with bar as advance, Checkpoints(checkpoint_every) if writer else nullcontext() as saves:

            def note(points: int) -> None:
                advance(points)
                if writer and saves:
                    saves.offer(partial(scanning.snapshot, writer), stop.reason)

            scanning.run(pool, stop, note)
        if scanning.done == total:
            scanning.find_steps(pool)
        result = scanning.result(stop.reason if scanning.done < total else None)
        if result.stopped:
            saved = ", which are saved: continue with --resume" if writer else ""
            warn(f"stopped by {result.stopped} after {scanning.done:,} of {total:,} points{saved}")
        else:
            _report_failures(scanning)
            _report_poor_grid(result)
        if writer and result.stopped:
            scanning.snapshot(writer)()
        elif writer:
            writer.finish(result.table, {path: made(result) for path, made in beside.items()})
    stop.pass_on()
    return result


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


def _report_poor_grid(result: Scan) -> None:
    for name in result.axes:
        curve, at_cliff = result.outline(name)[1], name == result.cliff
        if curve.argmax() in (0, len(curve) - 1):
            warn(f"ln L is highest at an end of the scan in {name}; the peak may lie beyond it")
            continue
        # The way up to a cliff is nearly straight, so a single point of the grid shows it.
        drop, least = (drop_for(LEVELS[1], 1, True), 1) if at_cliff else (drop_for(LEVELS[0]), 3)
        if np.count_nonzero(result.curve(name) > curve.max() - drop) < least:
            warn(
                f"the scan in {name} is too coarse for its intervals; use more points near the peak"
            )
