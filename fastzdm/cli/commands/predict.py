"""`fastzdm predict`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from fastzdm.cli.burst_options import BurstOptions, ModelOptions, parameter_values, parse_depth
from fastzdm.cli.options import SetOption


def predict(
    run: Annotated[str | None, Parameter(help="A run, whose model and surveys to use.")] = None,
    /,
    *,
    z: float | None = None,
    depth: list[str] | None = None,
    out: Path | None = None,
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
    plot
        Draw it in this .png or .pdf file.
    force
        Replace existing files.
    json
        Print the result as JSON.
    """
    from fastzdm.association import predict as association
    from fastzdm.datatypes.images import DEPTHS
    from fastzdm.io.tables.writer import check_table_path, write_table
    from fastzdm.privacy import result_json
    from fastzdm.report.plots import saving
    from fastzdm.report.terminal import answers
    from fastzdm.writing import check_files, together

    values = parameter_values(assignments)
    depths = {text: parse_depth(text) for text in depth or reversed(DEPTHS)}
    check_files([out, plot], force)
    if out:
        check_table_path(out, force)
    if plot:
        saving.check_figure_path(plot, force)
    measured = None if burst == BurstOptions() else burst.burst()
    if measured and (burst.ra or burst.dec):
        ra, dec = _degrees(burst.position())
        measured = replace(measured, ra=ra, dec=dec)
    read, fit = model.run_and_fit(run)
    prediction = association.predict(
        model.telescope, burst=measured, z=z, hosts=model.hosts, run=read, fit=fit, **values
    )
    p_unseen = {text: prediction.p_unseen(limit) for text, limit in depths.items()}
    with together():
        if out:
            write_table(prediction.table(), out, force)
        if plot:
            from fastzdm.report.plots.answers import prediction_plot

            saving.save_figure(prediction_plot(prediction), plot, force)
    if json:
        print(result_json(answers.prediction_json(prediction, p_unseen), indent=1))
    else:
        print(answers.prediction_text(prediction, p_unseen))


def _degrees(position: dict[str, str]) -> list[float]:
    from fastzdm.io.tables.reader import read_table
    from fastzdm.io.tables.sky_positions import read_positions

    table = read_table({key: [text] for key, text in position.items()}, label="the position")
    return [float(angle[0]) for angle in read_positions(table)]
