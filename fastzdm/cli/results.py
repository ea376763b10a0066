"""The commands that use a fit: `status`, `report`, `compare`, `merge` and `export`."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

import fastzdm
from fastzdm.cli.options import JsonOption, MovedRunOption
from fastzdm.cli.printing import tell
from fastzdm.cli.scanning import compare_scans
from fastzdm.errors import InputError
from fastzdm.privacy import private_json


def status(*folders: Path, json: JsonOption = False) -> None:
    """Show which fits are converged, running, cut off, failing their checks or without a report.

    Parameters
    ----------
    folders
        Where to look for fits, at any depth; by default the current folder.
    """
    from fastzdm.report.terminal.status import status_text

    fits = fastzdm.status(*folders)
    print(private_json([vars(fit) for fit in fits], indent=1) if json else status_text(fits))


def report(
    fit: Path,
    /,
    *,
    out: Path | None = None,
    format: Literal["png", "pdf"] = "png",
    run: MovedRunOption = None,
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
        Of the files in figures/; png by default.
    force
        Replace an existing report.
    """
    from fastzdm.report.page.writer import write_chain_report

    result = fastzdm.load_fit(fit)
    try:
        like = fastzdm.likelihood_of_fit(result, run)
    except InputError as error:
        # The reason why the data are missing matters more than one why this page is.
        # It never takes the place of a whole report.
        page = None
        if run is None:
            with suppress(InputError):
                page = write_chain_report(result, out or fit, str(error), figure_format=format)
        remedy = f"Meanwhile {page} shows the chain alone, without checks or hosts."
        raise InputError(str(error), remedy=remedy if page else None) from None
    print(fastzdm.write_report(like, result, out or fit, figure_format=format, force=force))


def compare(
    *fits: Path,
    label: list[str] | None = None,
    parameters: str | None = None,
    out: Path | None = None,
    without: list[str] | None = None,
    run: MovedRunOption = None,
    plot: Path | None = None,
    json: JsonOption = False,
    force: bool = False,
) -> None:
    """Set fits against the first: Bayes factors, parameter shifts and overlaid posteriors.

    Parameters
    ----------
    fits
        The fits' folders. Or one or more scans' .csv tables, to print and draw them again.
    label
        What to call a fit or scan, in plain text and not LaTeX; by default its folder's or file's
        name. Repeat it for each, in their order.
    parameters
        The free or derived parameters to show, in order, as H0,gamma; by default all that are free.
    out
        Write a LaTeX table to this .tex file: medians and 68% intervals, Bayes factors, and whether
        the model checks passed. Values held fixed are in parentheses.
    without
        Run the first fit again without this survey or burst, and compare that. May be repeated.
        Only this takes --run.
    plot
        Overlay the posteriors in this .png or .pdf file.
    force
        Replace an existing table or plot.
    """
    if any(path.suffix == ".csv" and not path.is_dir() for path in fits):
        if without or run or out or parameters or any(path.is_dir() for path in fits):
            remedy = "They take --label, --plot and --json."
            raise InputError("scans are compared only with scans", remedy=remedy)
        return compare_scans(fits, label or (), plot, json, force)
    from fastzdm.report.terminal.results import compared_json, compared_text

    names = (parameters or "").replace(",", " ").split()
    compared = fastzdm.compare(
        *fits,
        labels=label or (),
        parameters=names,
        table=out,
        plot=plot,
        without=without or (),
        run=run,
        force=force,
    )
    if json:
        print(private_json(compared_json(compared), indent=1))
        return None
    print(compared_text(compared, names))
    written = " and ".join(str(path) for path in (out, plot) if path)
    hint = "Add --out FILE.tex for a LaTeX table, and --plot FILE.png to overlay the posteriors."
    tell(f"Wrote {written}" if written else hint)


def merge(*folders: Path, out: Path, run: MovedRunOption = None, force: bool = False) -> None:
    """Join fits of one run that differ in their seeds, and compare them by R-hat.

    Parameters
    ----------
    folders
        The --out folders of the fits. Longer ones are thinned to the shortest.
    out
        The folder for the joined chain and its summary.
    force
        Replace the result in --out.
    """
    from fastzdm.report.terminal.status import merged_text

    print(merged_text(fastzdm.merge(folders, out, run=run, force=force)))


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
