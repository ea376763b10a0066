"""`fastzdm report`."""

from contextlib import suppress
from pathlib import Path
from typing import Literal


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
    from fastzdm.errors import InputError
    from fastzdm.inference.mcmc.fitted_run import likelihood_of_fit
    from fastzdm.inference.mcmc.result import load_fit
    from fastzdm.report.page.writer import write_chain_report, write_report

    result = load_fit(fit)
    try:
        like = likelihood_of_fit(result, run)
    except InputError as error:
        print(result)
        # The reason why the data are missing matters more than one why this page is.
        # It never takes the place of a whole report.
        if run is None:
            with suppress(InputError):
                print(write_chain_report(result, out or fit, str(error), figure_format=format))
        raise
    print(write_report(like, result, out or fit, figure_format=format, force=force))
