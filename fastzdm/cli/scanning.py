"""The `scan` command, and what `compare` does with scans."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

import fastzdm
from fastzdm.cli.options import (
    STOPPED_EARLY,
    CheckpointOption,
    JsonOption,
    MaxTimeOption,
    RunArgument,
    SetOption,
    split_set,
    start_job,
)
from fastzdm.cli.printing import print_json
from fastzdm.errors import InputError
from fastzdm.privacy import private, private_json

if TYPE_CHECKING:
    from fastzdm.datatypes.arrays import Floats

_EXAMPLE = "Write name=low:high:points, for instance log_Emin=36:39:61."


def scan(
    run: RunArgument,
    /,
    *axes: Annotated[str, Parameter(help="One or two parameters, as name=low:high:points.")],
    out: Path,
    profile: Annotated[bool | None, Parameter(negative="--no-profile")] = None,
    assignments: SetOption = None,
    level: float | None = None,
    calibrate: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    force: bool = False,
    checkpoint_every: CheckpointOption = 60.0,
    max_time: MaxTimeOption = None,
    json: JsonOption = False,
) -> int:
    """Tabulate and plot ln L over one or two parameters; under mpiexec or srun, on all ranks.

    Parameters
    ----------
    out
        The table, a .csv file. Its plot and record are written beside it, as .png and .scan.json.
    profile
        Maximise over the run's other free parameters at each point (the default). Or hold them at
        their values: that is far faster, but the intervals then assume those values.
    level
        The confidence level of the limit on a cutoff, and of the wider interval;
        by default 0.9545.
    calibrate
        Set the intervals' levels from this many simulated samples at each of ten values.
    seed
        Of those samples. Drawn and recorded if not given.
    resume
        Continue the unfinished scan of --out, if there is one.
    force
        Replace an earlier scan's files, and without --resume an unfinished scan.
    """
    time_left = start_job(max_time, checkpoint_every)
    from fastzdm.inference.parallel.progress import stop_requests
    from fastzdm.report.terminal.scan import scan_summary

    grid, (fixed, overrides) = parse_axes(axes), split_set(assignments)
    like = fastzdm.load(run, overrides=overrides, resume=out if resume else None)
    # Takes the signal that the scan passes on, so that the exit status can say what happened.
    with stop_requests():
        result = fastzdm.scan_and_plot(
            like,
            grid,
            fixed,
            profile=profile,
            level=level,
            calibrate=calibrate,
            seed=seed,
            out=out,
            resume=resume,
            force=force,
            checkpoint_every=checkpoint_every,
            max_time=time_left(),
        )
    if json:
        # Half a scan has no best point.
        found = {} if result.stopped else result.summary | {"fixed": result.fixed}
        print_json(found | {"stopped": result.stopped})
    elif not result.stopped:
        print(scan_summary(result))
        print(f"\nWrote {out}, {out.with_suffix('.png')} and {out.with_suffix('.scan.json')}")
    return STOPPED_EARLY if result.stopped else 0


def parse_axes(axes: tuple[str, ...]) -> "dict[str, Floats]":
    import numpy as np

    from fastzdm.datatypes.limits import SCAN_POINTS

    if not axes:
        raise InputError("name a parameter to scan", remedy=_EXAMPLE)
    grid = {}
    for axis in axes:
        name, _, span = axis.partition("=")
        try:
            first, last, points = span.split(":")
            low, high, count = float(first), float(last), int(points)
        except ValueError:
            raise InputError(f"cannot read {axis!r}", remedy=_EXAMPLE) from None
        if name in grid:
            raise InputError("is scanned twice", field=name, remedy="Name it once.")
        if not -1e300 < low < high < 1e300 or count < 2:
            cause = "needs finite ends, low below high, and two or more points"
            raise InputError(cause, field=name, remedy=_EXAMPLE)
        SCAN_POINTS.check(count, field=name)
        # Twelve figures, so that the table holds 36.15 and not 36.150000000000006.
        grid[name] = np.array([float(f"{x:.12g}") for x in np.linspace(low, high, count)])
    return grid


def compare_scans(
    tables: tuple[Path, ...], labels: Sequence[str], plot: Path | None, json: bool, force: bool
) -> None:
    """Print each scan's result again, and draw them in one figure."""
    from fastzdm.report.terminal.scan import scan_summary
    from fastzdm.report.text import check_labels, printable

    distinct = len({path.stem for path in tables}) == len(tables)
    check_labels(labels, len(tables))
    names = labels or [path.stem if distinct else str(path) for path in tables]
    scans = {name: fastzdm.load_scan(path) for name, path in zip(names, tables, strict=True)}
    if plot:
        fastzdm.plot_scans({private(name): one for name, one in scans.items()}, plot, force=force)
    if json:
        print(private_json({name: one.summary for name, one in scans.items()}, indent=1))
    else:
        print("\n\n".join(f"{printable(name)}\n{scan_summary(one)}" for name, one in scans.items()))
