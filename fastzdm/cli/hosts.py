"""The commands that find hosts: `hosts`, `candidates` and `predict`."""

import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import fastzdm
from fastzdm.cli.burst_options import (
    BurstOptions,
    ClassicOptions,
    ImageOptions,
    ModelOptions,
    Outputs,
    Radius,
    parameter_values,
    parse_depth,
)
from fastzdm.cli.options import SetOption, TableOptions, numbers
from fastzdm.errors import InputError, warn
from fastzdm.privacy import result_json
from fastzdm.writing import check_files, together

if TYPE_CHECKING:
    from fastzdm.association.burst import Burst
    from fastzdm.classic import Classic
    from fastzdm.report.plots.fields import Backdrop


def hosts(
    run: Annotated[str | None, Parameter(help="A run file, or the name of a bundled run.")] = None,
    /,
    *,
    radius: Radius = None,
    assignments: SetOption = None,
    burst: BurstOptions = BurstOptions(),  # noqa: B008
    field: ImageOptions = ImageOptions(),  # noqa: B008
    table: TableOptions = TableOptions(),  # noqa: B008
    model: ModelOptions = ModelOptions(),  # noqa: B008
    output: Outputs = Outputs(),  # noqa: B008
    path: ClassicOptions = ClassicOptions(),  # noqa: B008
) -> None:
    """Which galaxy is the host? For every burst of a run, for one of them, or for a new burst.

    Parameters
    ----------
    radius
        Arcsec searched for candidates, or false if no host can lie beyond the list. For one burst
        it is otherwise judged from the list. For a run, only classic PATH takes it from here.
    """
    values = parameter_values(assignments)
    unnamed = replace(field, name=None)
    described = (burst, unnamed, table) != (BurstOptions(), ImageOptions(), TableOptions())
    one_burst = described or bool(field.name and not output.per_burst)
    check_files([output.out, output.plot], output.force)
    output.check(one_burst)
    classic = path.choices(radius)
    if path.confident and (described or field.name):
        raise InputError("--confident is for a run", remedy="Leave out the burst's options.")
    if not described and (model.telescope or (radius is not None and not classic)):
        cause = "a run states its own telescopes and radius"
        raise InputError(cause, remedy="Change them in the run file, or describe a burst (--dm).")
    needs = {
        "--dm": burst.dm is not None,
        "--telescope": model.telescope or run or model.fit,
        "--depth": field.has_depth,
    }
    lacking = [flag for flag, given in needs.items() if not given]
    with _warnings_noted() as noted, together():
        if not one_burst:
            _of_run(run, field.name, model, path, classic, values, output, noted)
        elif not described:
            _of_burst(str(field.name), None, run, model, classic, values, output, noted)
        elif classic and lacking:
            image = field.block(burst, radius) | table.keys()
            _by_classic_alone(field.name, image, run, model, classic, values, output, noted)
            print(f"For the joint probabilities too, add {', '.join(lacking)}.", file=sys.stderr)
        else:
            question = burst.burst(field.name), field.block(burst, radius) | table.keys()
            if not field.has_depth:
                raise InputError("the image's depth is not given", remedy="Add --depth.")
            _of_burst(*question, run, model, classic, values, output, noted)


@contextmanager
def _warnings_noted() -> Iterator[list[str]]:
    """They are shown as usual, and go into the page and the JSON as well."""
    noted: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, *place: Any, **keys: Any) -> None:
        if str(message) not in noted:
            noted.append(str(message))
            show(message, *place, **keys)

    with warnings.catch_warnings():
        warnings.showwarning = note
        yield noted


def _of_burst(
    burst: "Burst | str",
    image: dict[str, Any] | None,
    run: str | None,
    model: ModelOptions,
    classic: "Classic | None",
    values: dict[str, float],
    output: Outputs,
    noted: list[str],
) -> None:
    from fastzdm.io.tables.findings import advice_as_flags
    from fastzdm.report.terminal import answers

    backdrop, (read, fit) = _backdrop(output), model.run_and_fit(run)
    with advice_as_flags():
        result = fastzdm.burst_hosts(
            burst,
            image,
            model.telescope,
            hosts=model.hosts,
            run=read,
            fit=fit,
            classic=classic,
            **values,
        )
    if output.json:
        print(result_json(answers.hosts_json(result, noted), indent=1))
    else:
        print(answers.hosts_text(result))
    output.write(result.table)
    if output.plot:
        from fastzdm.report.plots.answers import hosts_plot
        from fastzdm.report.plots.style import save_figure

        save_figure(hosts_plot(result, backdrop), output.plot, output.force)
    if output.page:
        from fastzdm.report.burst_page.writer import write_burst_page

        write_burst_page(result, output.page, backdrop, noted, output.force)
        print(f"wrote {output.page}", file=sys.stderr)


def _backdrop(output: Outputs) -> "Backdrop | None":
    if not output.image:
        return None
    from fastzdm.report.plots.fields import read_backdrop

    return read_backdrop(output.image)


def _by_classic_alone(
    name: str | None,
    image: dict[str, Any],
    run: str | None,
    model: ModelOptions,
    classic: "Classic",
    values: dict[str, float],
    output: Outputs,
    noted: list[str],
) -> None:
    from fastzdm.io.tables.findings import advice_as_flags
    from fastzdm.report.terminal import answers

    if output.page:
        remedy = "Give --dm, --telescope and --depth, or write a table."
        raise InputError("a page shows the joint probabilities", remedy=remedy)
    if unused := values.keys() - {"theta0"}:
        warn(f"classic PATH does not use {', '.join(sorted(unused))}")
    backdrop, (read, _) = _backdrop(output), model.run_and_fit(run)
    with advice_as_flags():
        result = fastzdm.classic_hosts(
            image, classic, name=name, run=read, theta0=values.get("theta0")
        )
    if output.json:
        print(result_json(answers.classic_json(result, noted), indent=1))
    else:
        print(answers.classic_text(result))
    output.write(result.table)
    if output.plot:
        from fastzdm.report.plots.answers import classic_plot
        from fastzdm.report.plots.style import save_figure

        save_figure(classic_plot(result, backdrop), output.plot, output.force)


def _of_run(
    run: str | None,
    name: str | None,
    model: ModelOptions,
    path: ClassicOptions,
    classic: "Classic | None",
    values: dict[str, float],
    output: Outputs,
    noted: list[str],
) -> None:
    from fastzdm.io.tables.burst_names import burst_name, no_such_burst
    from fastzdm.report.terminal import answers

    read, fit = model.run_and_fit(run)
    if read is None:
        remedy = "Name a run, or describe one burst, starting with --dm; see --help."
        raise InputError("there is nothing to find a host for", remedy=remedy)
    if model.hosts:
        raise InputError("a run states its own host model", remedy="Change it in the run file.")
    for note in answers.assumed_radii(read):
        print(note, file=sys.stderr)
    like = fastzdm.Likelihood(read)
    table = fastzdm.host_table(like, fit, classic, per_burst=output.per_burst, **values)
    if name and not (table := table[table["frb"] == burst_name(name)]):
        raise no_such_burst(name, read)
    if path.confident:
        kept = fastzdm.confident_run(
            replace(read, fixed=read.fixed | values),
            path.threshold,
            classic,
            path.bright_hosts,
            corrected=not path.uncorrected,
        )
        written = fastzdm.write_run(kept, path.confident, force=output.force)
        print(f"{kept.notes[-1]}: {written}", file=sys.stderr if output.json else sys.stdout)
    if output.json:
        print(result_json(answers.run_hosts_json(table, noted), indent=1))
    elif not (output.out or path.confident):
        print((answers.burst_rows_text if output.per_burst else answers.run_hosts_text)(table))
    if output.plot:
        from fastzdm.report.plots.fields import field_plot, most_ambiguous
        from fastzdm.report.plots.style import save_figure

        # A chart needs every candidate.
        every = (
            fastzdm.host_table(like, fit, classic, per_burst=False, **values)
            if output.per_burst
            else table
        )
        shown = most_ambiguous(every[every["frb"] == burst_name(name)] if name else every)
        save_figure(field_plot(read, shown), output.plot, output.force)
    output.write(table)


def candidates(
    localisations: Annotated[
        Path, Parameter(help="A table of localisations, or a folder with a file a burst.")
    ],
    /,
    *,
    archive: str,
    out: Path,
    radius: float | None = None,
    force: bool = False,
    table: TableOptions = TableOptions(),  # noqa: B008
) -> None:
    """Fetch the galaxies around many bursts, as tables that need no network. Run again to resume.

    Parameters
    ----------
    archive
        legacy, panstarrs or auto. The positions are sent there.
    out
        The folder for the tables.
    radius
        Arcsec to search about every burst. Without it, each gets the radius that it needs.
    force
        Replace different tables in that folder.
    """
    from fastzdm.io.tables.findings import advice_as_flags

    keys = {"radius": radius} | table.keys()
    with advice_as_flags():
        print(fastzdm.fetch_candidates(localisations, archive, out, force=force, **keys), end="")


def predict(
    run: Annotated[str | None, Parameter(help="A run, whose model and surveys to use.")] = None,
    /,
    *,
    z: float | None = None,
    depth: list[str] | None = None,
    out: Path | None = None,
    z_grid: str | None = None,
    dm_grid: str | None = None,
    plot: Path | None = None,
    force: bool = False,
    json: bool = False,
    assignments: SetOption = None,
    burst: BurstOptions = BurstOptions(),  # noqa: B008
    model: ModelOptions = ModelOptions(),  # noqa: B008
) -> None:
    """Predict a redshift from a DM, a DM from a redshift, or what a survey detects.

    Parameters
    ----------
    z
        Predict the DM and host of a burst at this redshift.
    depth
        An image's depth, by name or as M50,WIDTH. May be repeated.
    out
        Write the probability density to this .csv, .ecsv or .fits file.
    z_grid
        The centres of that table's cells, as LOW:HIGH:COUNT. Its own cells are uneven.
    dm_grid
        The same for the extragalactic DM.
    plot
        Draw it in this .png or .pdf file.
    force
        Replace existing files.
    json
        Print the result as JSON.
    """
    from fastzdm.datatypes.images import DEPTHS
    from fastzdm.io.tables.writer import check_table_path, write_table
    from fastzdm.report.plots import style
    from fastzdm.report.terminal import answers

    values = parameter_values(assignments)
    depths = {text: parse_depth(text) for text in depth or reversed(DEPTHS)}
    grid = _centres(z_grid, "--z-grid"), _centres(dm_grid, "--dm-grid")
    if (z_grid or dm_grid) and not out:
        raise InputError("a grid is for the table", remedy="Add --out.")
    check_files([out, plot], force)
    if out:
        check_table_path(out, force)
    if plot:
        style.check_figure_path(plot, force)
    measured = None if burst == BurstOptions() else burst.burst()
    if measured and (burst.ra or burst.dec):
        ra, dec = _degrees(burst.position())
        measured = replace(measured, ra=ra, dec=dec)
    read, fit = model.run_and_fit(run)
    prediction = fastzdm.predict(
        model.telescope, burst=measured, z=z, hosts=model.hosts, run=read, fit=fit, **values
    )
    p_unseen = {text: prediction.p_unseen(limit) for text, limit in depths.items()}
    with together():
        if out:
            write_table(prediction.table(*grid), out, force)
        if plot:
            from fastzdm.report.plots.answers import prediction_plot

            style.save_figure(prediction_plot(prediction), plot, force)
    if json:
        print(result_json(answers.prediction_json(prediction, p_unseen), indent=1))
    else:
        print(answers.prediction_text(prediction, p_unseen))


def _centres(text: str | None, flag: str) -> list[float] | None:
    if text is None:
        return None
    low, high, count = numbers(text, flag, "LOW:HIGH:COUNT", separator=":")
    if not (-math.inf < low < high < math.inf and count.is_integer() and 2 <= count <= 1e6):
        cause = "needs finite ends, low below high, and from two to a million cells"
        raise InputError(cause, field=flag, remedy="Write, for instance, 0.01:5:500.")
    # Twelve figures, so that the table holds 0.07 and not 0.06999999999999999.
    return [float(f"{low + (high - low) * k / (count - 1):.12g}") for k in range(int(count))]


def _degrees(position: dict[str, str]) -> list[float]:
    from fastzdm.io.tables.positions import read_positions
    from fastzdm.io.tables.reader import read_table

    table = read_table({key: [text] for key, text in position.items()}, label="the position")
    return [float(angle[0]) for angle in read_positions(table)]
