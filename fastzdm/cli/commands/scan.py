"""`fastzdm scan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from fastzdm.cli.jobs import STOPPED_EARLY, start_job
from fastzdm.cli.options import RunArgument, SetOption, parse_values
from fastzdm.errors import InputError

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
    resume: bool = False,
    force: bool = False,
    checkpoint_every: float = 60.0,
    max_time: float | None = None,
) -> int:
    """Tabulate and plot ln L over one or two parameters; under mpiexec or srun, on all ranks.

    Parameters
    ----------
    out
        The table, a .csv file. The plot is written beside it, as .png.
    profile
        Maximise over the run's other free parameters at each point (the default), or hold them.
    resume
        Continue the unfinished scan of --out, if there is one.
    force
        Replace an earlier table and plot, and without --resume an unfinished scan.
    checkpoint_every
        Seconds between checkpoints.
    max_time
        Save and exit, with status 75, after this many seconds.
    """
    time_left = start_job(max_time, checkpoint_every)
    from fastzdm.inference.parallel.stopping import stop_requests
    from fastzdm.inference.scans import scan as inference
    from fastzdm.inference.scans.scanning import stored_scan
    from fastzdm.io.chains.scan_files import checkpoint_path, refuse_table
    from fastzdm.io.runs.reader import read_run
    from fastzdm.io.runs.stored_settings import resumed_run
    from fastzdm.likelihood.joint import Likelihood
    from fastzdm.report.plots.saving import figure_bytes
    from fastzdm.report.plots.scan import scan_plot
    from fastzdm.report.terminal.scan import scan_summary

    grid, fixed = _parse_axes(axes), parse_values(assignments)
    plot = out.parent / f"{out.stem}.png"
    refuse_table(out, resume, force, (plot,))
    old = stored_scan(out) if resume else None
    like = Likelihood(resumed_run(run, old, checkpoint_path(out).parent) if old else read_run(run))

    def drawn(result: inference.Scan) -> bytes:
        return figure_bytes(scan_plot(result, like.run.model.parameters), "png", dpi=150)

    # Takes the signal that the scan passes on, so that the exit status can say what happened.
    with stop_requests():
        result = inference.scan(
            like,
            grid,
            fixed,
            profile=profile,
            out=out,
            resume=resume,
            force=force,
            checkpoint_every=checkpoint_every,
            max_time=time_left(),
            _beside={plot: drawn},
        )
    if result.stopped:
        return STOPPED_EARLY
    print(scan_summary(result))
    print(f"\nWrote {out} and {plot}")
    return 0


def _parse_axes(axes: tuple[str, ...]) -> "dict[str, Floats]":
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
