"""`compare`, and the files that it writes."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from fastzdm.assessment.comparison import Comparison, chosen_parameters, compared_fits
from fastzdm.errors import InputError
from fastzdm.inference.mcmc.result import FitResult, load_fit
from fastzdm.io.chains.fit_folder import own_files
from fastzdm.report.comparison.latex import comparison_table
from fastzdm.report.text import check_labels
from fastzdm.writing import check_files, together, writing_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
) -> Comparison:
    """Set each of the `fits`, or fits' folders, against the first: Bayes factors, and shifts.

        >>> fastzdm.compare("plain-fit", "other-fit")[1].ln_bayes_factor

    It gives a list with an entry for each fit: its `name` and `result`, `ln_evidence`,
    `ln_bayes_factor` or else the `refusal`, their `_error`s, whether its `checks` passed, and the
    `shifts` of its medians in the first fit's errors. The list's `plot()` overlays the posteriors.

    `table` is a .tex file to write, and `plot` a .png or .pdf, which `force` replaces. They name
    the fits by `labels`, and show `parameters`: by default the folders' names, and every free
    parameter. `without` names surveys or bursts: the first fit is run again without them, and
    compared too. `run` is its run file, if that cannot be found from the fit.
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
        from fastzdm.report.plots.style import check_figure_path, figure_bytes

        check_figure_path(plot, force)
    compared = compared_fits(results, labels, without, run)
    compared.parameters = parameters
    with together():
        if table:
            with writing_file(table, force, inputs) as path:
                path.write_text(comparison_table(compared, names), encoding="utf-8")
        if plot:
            with writing_file(plot, force, inputs) as path:
                path.write_bytes(figure_bytes(comparison_plot(compared), path.suffix[1:].lower()))
    return compared


def comparison_plot(compared: Comparison) -> "Figure":
    from fastzdm.report.plots.posterior import overlaid_plot

    names = chosen_parameters([one.result for one in compared], compared.parameters)
    posteriors = {
        one.name + " (not converged)" * (not one.result.converged): dict(one.result)
        for one in compared
    }
    return overlaid_plot(posteriors, names)


def _listed(words: Sequence[str]) -> list[str]:
    return [words] if isinstance(words, str) else list(words)
