"""The commands that use a fit: `report`, `compare`, `merge` and `export`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Literal

import fastzdm
from fastzdm.cli.scanning import compare_scans
from fastzdm.errors import InputError
from fastzdm.privacy import private_json


def report(
    fit: Path,
    /,
    *,
    out: Path | None = None,
    format: Literal["png", "pdf"] = "png",
    run: str | None = None,
    force: bool = False,
) -> None:
    """Write the report of a fit, finished or still running.

    Parameters
    ----------
    fit
        The fit's folder.
    out
        The folder to write to; by default the fit's own.
    format
        Of the figures' own files.
    run
        The fit's run file, if it or the data lie far from the fit, or have moved without it.
    force
        Replace an existing report.
    """
    from fastzdm.report.page.writer import write_chain_report

    result = fastzdm.load_fit(fit)
    try:
        like = fastzdm.likelihood_of_fit(result, run)
    except InputError as error:
        print(result)
        # The reason why the data are missing matters more than one why this page is.
        # It never takes the place of a whole report.
        if run is None:
            with suppress(InputError):
                print(write_chain_report(result, out or fit, str(error), figure_format=format))
        raise
    print(fastzdm.write_report(like, result, out or fit, figure_format=format, force=force))


def compare(
    *fits: Path,
    without: list[str] | None = None,
    run: str | None = None,
    plot: Path | None = None,
    json: bool = False,
    force: bool = False,
) -> None:
    """Set fits against the first: Bayes factors, parameter shifts and overlaid posteriors.

    Parameters
    ----------
    fits
        The fits' folders. Or one or more scans' .csv tables, to print and draw them again.
    without
        Run the first fit again without this survey or burst, and compare that. May be repeated.
    run
        With --without: the first fit's run file, if it cannot be found from the fit.
    plot
        Overlay the posteriors in this .png or .pdf file.
    json
        Print the result as JSON.
    force
        Replace an existing plot.
    """
    if any(path.suffix == ".csv" and not path.is_dir() for path in fits):
        if without or run or any(path.is_dir() for path in fits):
            raise InputError("scans are compared only with scans, and without --without or --run")
        return compare_scans(fits, plot, json, force)
    from fastzdm.report.plots import style
    from fastzdm.report.terminal.results import compared_json, compared_text

    if plot:
        style.check_figure_path(plot, force)
    compared = fastzdm.compare(*fits, without=without or (), run=run)
    if plot:
        from fastzdm.report.plots.posterior import overlaid_plot

        posteriors = {
            one.name: dict(zip(one.result.names, one.result.samples.T, strict=True))
            for one in compared
        }
        style.save_figure(overlaid_plot(posteriors), plot, force)
    print(private_json(compared_json(compared), indent=1) if json else compared_text(compared))
    if not (plot or json):
        print("Add --plot FILE.png to see the posteriors overlaid.", file=sys.stderr)


def merge(*folders: Path, out: Path, force: bool = False) -> None:
    """Join fits of one run that differ in their seeds, and compare them by R-hat.

    Parameters
    ----------
    folders
        The --out folders of the fits.
    out
        The folder for the joined chain and its summary.
    force
        Replace the result in --out.
    """
    print(fastzdm.merge(folders, out, force=force))


def export(
    fit: Path,
    /,
    *,
    format: Literal["arviz", "getdist"],
    out: Path,
    force: bool = False,
) -> None:
    """Write a fit's samples for ArviZ or GetDist, without burn-in and stuck walkers.

    Parameters
    ----------
    fit
        The fit's folder.
    format
        The package that will read them.
    out
        For ArviZ, the netCDF file. For GetDist, the root of its three files.
    force
        Replace existing files.
    """
    for path in fastzdm.export_chain(fastzdm.load_fit(fit), out, format, force=force):
        print(path)
