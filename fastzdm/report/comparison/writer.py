"""`compare`, and the files that it writes."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from fastzdm.assessment.comparison import Compared, chosen_parameters, compared_fits
from fastzdm.errors import InputError
from fastzdm.inference.mcmc.result import FitResult, load_fit
from fastzdm.io.chains.fit_folder import own_files
from fastzdm.report.comparison.latex import comparison_table
from fastzdm.report.text import check_labels
from fastzdm.writing import check_files, together, writing_file

AnyPath = str | PathLike[str]


def compare(
    *fits: FitResult | AnyPath,
    labels: Sequence[str] = (),
    parameters: Sequence[str] = (),
    table: AnyPath | None = None,
    plot: AnyPath | None = None,
    without: Sequence[str] = (),
    run: AnyPath | None = None,
    force: bool = False,
) -> list[Compared]:
    """Each fit or fit's folder against the first.

    `table` is a .tex file to write, and `plot` a .png or .pdf. They name the fits by `labels`, and
    show `parameters`: by default the folders' names, and every free parameter.
    `without` names surveys or bursts: the first fit is run again without them, and compared too.
    `run` is its run file, if that cannot be found from the fit.
    """
    labels, parameters, without = map(_listed, (labels, parameters, without))
    check_labels(labels, len(fits), len(fits) + bool(without))
    results = [one if isinstance(one, FitResult) else load_fit(one) for one in fits]
    names = chosen_parameters(results, parameters)
    inputs = [file for result in results for file in own_files(result.folder)]
    if table and Path(table).suffix.lower() != ".tex":
        raise InputError("the table is LaTeX", file=table, remedy="End its name in .tex.")
    check_files([table, plot], force, inputs)
    if plot:
        from fastzdm.report.plots.style import check_figure_path

        check_figure_path(plot, force)
    compared = compared_fits(results, labels, without, run)
    with together():
        if table:
            with writing_file(table, force, inputs) as path:
                path.write_text(comparison_table(compared, names), encoding="utf-8")
        if plot:
            with writing_file(plot, force, inputs) as path:
                path.write_bytes(_figure(compared, names, path.suffix[1:].lower()))
    return compared


def _figure(compared: Sequence[Compared], names: Sequence[str], format: str) -> bytes:
    from fastzdm.report.plots.posterior import overlaid_plot
    from fastzdm.report.plots.style import figure_bytes

    posteriors = {}
    for one in compared:
        result = one.result
        columns = dict(zip(result.names, result.samples.T, strict=True)) | result.derived
        posteriors[one.name + " (not converged)" * (not result.converged)] = columns
    return figure_bytes(overlaid_plot(posteriors, names), format)


def _listed(words: Sequence[str]) -> list[str]:
    return [words] if isinstance(words, str) else list(words)
