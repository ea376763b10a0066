"""The commands that find hosts: `hosts`, `candidates` and `predict`."""

import math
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
    parse_depth,
)
from fastzdm.cli.options import JsonOption, OptionalRun, SetOption, TableOptions, numbers, split_set
from fastzdm.cli.printing import print_json, tell, warned
from fastzdm.cli.terms import described_by_flags
from fastzdm.errors import InputError, warn
from fastzdm.writing import check_files, together

if TYPE_CHECKING:
    from fastzdm.association.burst import Burst
    from fastzdm.classic import Classic
    from fastzdm.datatypes.run import Run
    from fastzdm.inference.mcmc.result import FitResult
    from fastzdm.report.plots.fields import Backdrop

Answer = str | dict[str, Any]
"""As text, or for --json."""


def hosts(
    run: OptionalRun = None,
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
    values, overrides = split_set(assignments)
    unnamed = replace(field, name=None)
    described = (burst, unnamed, table) != (BurstOptions(), ImageOptions(), TableOptions())
    one_burst = described or bool(field.name and not output.per_burst)
    check_files([output.out, output.plot], output.force)
    output.check(one_burst)
    classic = path.choices(radius)
    if path.confident and (described or field.name):
        raise InputError("--confident is for a run", remedy="Leave out the burst's options.")
    needs = {
        "--dm": burst.dm is not None,
        "--telescope": model.telescope or run or model.fit,
        "--depth": field.has_depth,
    }
    lacking = [flag for flag, given in needs.items() if not given]
    image = field.block(burst, radius) | table.keys() if described else None
    is_classic_alone = bool(image and classic and lacking)
    asked = burst.burst(field.name) if image and not is_classic_alone else str(field.name)
    if image and not is_classic_alone and not field.has_depth:
        raise InputError("the image's depth is not given", remedy="Add --depth.")
    read, fit = model.run_and_fit(run, overrides)
    if not described and (model.telescope or (radius is not None and not classic)):
        cause = "a run states its own telescopes and radius"
        raise InputError(cause, remedy="Describe a burst (--dm), or change them in the run file.")
    with together():
        if not one_burst:
            answer = _of_run(read, fit, field.name, model, path, classic, values, output)
        elif image and classic and is_classic_alone:
            answer = _by_classic_alone(field.name, image, read, classic, values, output)
        else:
            answer = _of_burst(asked, image, read, fit, model, classic, values, output)
    if isinstance(answer, dict):
        print_json(answer)
    elif answer:
        print(answer)
    output.tell_of_files()
    if is_classic_alone:
        tell(f"For the joint probabilities too, add {', '.join(lacking)}.")


def _of_burst(
    burst: "Burst | str",
    image: dict[str, Any] | None,
    run: "Run | None",
    fit: "FitResult | None",
    model: ModelOptions,
    classic: "Classic | None",
    values: dict[str, float],
    output: Outputs,
) -> Answer:
    from fastzdm.report.terminal import answers

    backdrop = _backdrop(output)
    with described_by_flags(has_run=run is not None, tables=True):
        result = fastzdm.burst_hosts(
            burst,
            image,
            model.telescope,
            hosts=model.hosts,
            run=run,
            fit=fit,
            classic=classic,
            **values,
        )
        answer = (answers.hosts_json if output.json else answers.hosts_text)(result)
    output.write(result.table)
    if output.plot:
        from fastzdm.report.plots.answers import hosts_plot
        from fastzdm.report.plots.style import save_figure

        save_figure(hosts_plot(result, backdrop), output.plot, output.force)
    if output.page:
        from fastzdm.report.burst_page.writer import write_burst_page

        write_burst_page(result, output.page, backdrop, warned, output.force)
    return answer


def _backdrop(output: Outputs) -> "Backdrop | None":
    if not output.image:
        return None
    from fastzdm.report.plots.fields import read_backdrop

    return read_backdrop(output.image)


def _by_classic_alone(
    name: str | None,
    image: dict[str, Any],
    run: "Run | None",
    classic: "Classic",
    values: dict[str, float],
    output: Outputs,
) -> Answer:
    from fastzdm.report.terminal import answers

    if output.page:
        remedy = "Give --dm, --telescope and --depth, or write a table."
        raise InputError("a page shows the joint probabilities", remedy=remedy)
    if unused := values.keys() - {"theta0"}:
        warn(f"classic PATH does not use {', '.join(sorted(unused))}")
    backdrop = _backdrop(output)
    with described_by_flags(has_run=run is not None, tables=True):
        result = fastzdm.classic_hosts(
            image, classic, name=name, run=run, theta0=values.get("theta0")
        )
    output.write(result.table)
    if output.plot:
        from fastzdm.report.plots.answers import classic_plot
        from fastzdm.report.plots.style import save_figure

        save_figure(classic_plot(result, backdrop), output.plot, output.force)
    return answers.classic_json(result) if output.json else answers.classic_text(result)


def _of_run(
    run: "Run | None",
    fit: "FitResult | None",
    name: str | None,
    model: ModelOptions,
    path: ClassicOptions,
    classic: "Classic | None",
    values: dict[str, float],
    output: Outputs,
) -> Answer:
    from fastzdm.io.tables.burst_names import burst_name, no_such_burst
    from fastzdm.report.terminal import answers

    if run is None:
        remedy = "Name a run, or describe one burst, starting with --dm; see --help."
        raise InputError("there is nothing to find a host for", remedy=remedy)
    if model.hosts:
        remedy = "Leave out --hosts or --fit." if fit else f"Write --set hosts={model.hosts}."
        raise InputError("a run states its own host model", remedy=remedy)
    for note in answers.assumed_radii(run):
        tell(note)
    like = fastzdm.Likelihood(run)
    table = fastzdm.host_table(like, fit, classic, per_burst=output.per_burst, **values)
    if name and not (table := table[table["frb"] == burst_name(name)]):
        raise no_such_burst(name, run)
    confident = {}
    if path.confident:
        kept = fastzdm.confident_run(
            replace(run, fixed=run.fixed | values),
            path.threshold,
            classic,
            path.bright_hosts,
            corrected=not path.no_correction,
        )
        written = fastzdm.write_run(kept, path.confident, force=output.force)
        confident = {"confident": f"{kept.notes[-1]}: {written}"}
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
        save_figure(field_plot(run, shown), output.plot, output.force)
    output.write(table)
    if output.json:
        return answers.run_hosts_json(table) | confident
    if output.out or confident:
        return confident.get("confident", "")
    return (answers.burst_rows_text if output.per_burst else answers.run_hosts_text)(table)


def candidates(
    localisations: Annotated[
        Path, Parameter(help="A table of localisations, or a folder with a file a burst.")
    ],
    /,
    *,
    archive: str,
    out: Path,
    radius: float | None = None,
    ebv: float | None = None,
    force: bool = False,
    table: TableOptions = TableOptions(),  # noqa: B008
) -> None:
    """Fetch the galaxies around many bursts, as tables that need no network. Run again to resume.

    Parameters
    ----------
    archive
        legacy (DESI Legacy Surveys), panstarrs (Pan-STARRS1), or auto for the first of them that
        covers each burst. The positions are sent there.
    out
        The folder for the tables.
    radius
        Arcsec to search about every burst. Without it, each gets the radius that it needs.
    ebv
        E(B-V) of every burst whose row gives no extinction. Pan-STARRS1 has none of its own.
    force
        Replace different tables in that folder.
    """
    keys = {"radius": radius, "ebv": ebv} | table.keys()
    with described_by_flags(tables=True):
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
    json: JsonOption = False,
    assignments: SetOption = None,
    burst: BurstOptions = BurstOptions(),  # noqa: B008
    model: ModelOptions = ModelOptions(),  # noqa: B008
) -> None:
    """Predict a redshift from a DM, a DM from a redshift, or what a survey detects.

    With --dm it gives p(z | DM), with --z p(DM_EG | z), and with neither the survey's rate and
    p(z, DM_EG). Each comes with the host's magnitude, and the chance that an image misses it.

    Parameters
    ----------
    z
        Predict the DM and host of a burst at this redshift.
    depth
        An image's depth: vlt-fors2, desi-legacy, pan-starrs, or in r M50,WIDTH or M50,WIDTH,SHARE.
        May be repeated; by default those three.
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
    """
    from fastzdm.datatypes.images import DEPTHS
    from fastzdm.io.tables.writer import check_table_path, write_table
    from fastzdm.report.plots import style
    from fastzdm.report.terminal import answers

    values, overrides = split_set(assignments)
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
    read, fit = model.run_and_fit(run, overrides)
    with described_by_flags(has_run=read is not None):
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
        print_json(answers.prediction_json(prediction, p_unseen))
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
