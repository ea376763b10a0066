"""`fastzdm compare`."""

import sys
from pathlib import Path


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
        The fits' folders.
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
    from fastzdm.assessment import comparison
    from fastzdm.privacy import private_json
    from fastzdm.report.plots import saving
    from fastzdm.report.terminal.compared import compared_json, compared_text

    if plot:
        saving.check_figure_path(plot, force)
    compared = comparison.compare(*fits, without=without or (), run=run)
    if plot:
        from fastzdm.report.plots.corner import overlaid_plot

        posteriors = {
            one.name: dict(zip(one.result.names, one.result.samples.T, strict=True))
            for one in compared
        }
        saving.save_figure(overlaid_plot(posteriors), plot, force)
    print(private_json(compared_json(compared), indent=1) if json else compared_text(compared))
    if not (plot or json):
        print("Add --plot FILE.png to see the posteriors overlaid.", file=sys.stderr)
