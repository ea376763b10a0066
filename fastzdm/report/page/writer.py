"""What a fit leaves for people to read: the report, its figures and the table of hosts."""

import base64
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import jinja2
import tomli_w

from fastzdm.assessment.assess import assessed
from fastzdm.assessment.snapshot import CONFIDENT, Snapshot
from fastzdm.assessment.verdict import QUANTITIES
from fastzdm.association.assumptions import parameter_points
from fastzdm.association.host_table import host_table
from fastzdm.errors import InputError
from fastzdm.inference.mcmc.result import FitResult, add_to_summary
from fastzdm.inference.mcmc.stored_fits import fitted_likelihood
from fastzdm.io.chains.fit_folder import (
    FIGURES,
    HOSTS,
    PAGE,
    POSITIONS,
    discard_replaced_fit,
    own_files,
    unrecorded_report,
)
from fastzdm.io.runs.withholding import Positions
from fastzdm.io.tables.writer import write_table
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.numerics.threads import spare_cores
from fastzdm.parameters import PARAMETERS, Parameter
from fastzdm.privacy import private, private_name
from fastzdm.report.page import facts
from fastzdm.report.page.citations import bibtex, citations
from fastzdm.report.page.figures import (
    BAND_POINTS,
    catalogue_figures,
    chain_figures,
    data_figures,
    macquart_figure,
)
from fastzdm.report.page.positions_page import write_positions_page
from fastzdm.report.page.tables import check_grid, derived_estimates, estimates, latex_table
from fastzdm.report.page.templating import TEMPLATES, load_template
from fastzdm.report.plots.pictures import Pictures, pictures, pictures_later
from fastzdm.report.text import made_text
from fastzdm.version import made
from fastzdm.writing import Output, together

Format = Literal["png", "pdf"]
# With fewer parameters, a helper takes longer to start than the chain's figures take to draw.
_FEWEST_FOR_A_HELPER = 6


def write_report(
    like: Likelihood,
    result: FitResult,
    folder: str | PathLike[str],
    *,
    truth: Mapping[str, float] | None = None,
    figure_format: Format = "png",
    force: bool = False,
) -> Path:
    """Write report.html, hosts.ecsv, parameters.tex, references.bib and figures/; give the first.

    `like` is the likelihood that was fitted, or whatever `load` takes. `result` is the fit, or its
    folder. `truth` has true values by name, to mark in the table and the corner plot.
    `figure_format` is that of the files in figures/. `force` replaces an earlier report.

    The model checks, influence and evidence join `result.summary`, and the fit's summary.json if
    `folder` is the fit's own. A likelihood that is not the fit's is refused. A wide catalogue adds
    positions.html, which unlike the report holds positions.
    """
    return _write_report(like, result, _output(folder, figure_format, force), truth, figure_format)


def _write_report(
    like: Likelihood,
    result: FitResult,
    output: Output,
    truth: Mapping[str, float] | None,
    figure_format: Format,
) -> Path:
    truth = truth or {}
    output = replace(output, inputs=[*like.run.inputs, *own_files(result.folder)])
    like = fitted_likelihood(like, result)
    _refuse_early(output, figure_format, HOSTS, "references.bib")
    is_own = result.folder is not None and result.folder.resolve() == output.folder.resolve()
    # The medians, taken together, may lie off a curved ridge or between peaks; a sample does not.
    snapshot = Snapshot(like, result.peaks[0]["best"])
    of_chain = chain_figures(result, like.run.model.parameters, truth)
    helped = len(result.names) >= _FEWEST_FOR_A_HELPER and spare_cores(like.threads) > 1
    with pictures_later(of_chain, figure_format, helped) as chain_pictures, together():
        add_to_summary(result, assessed(snapshot, result), is_own, output.force)
        with output.writing() as stage:
            _write_with_data(snapshot, result, stage, truth, figure_format, chain_pictures)
    if is_own and (result.converged or len(result.chain) >= result.settings["sampler"]["steps"]):
        discard_replaced_fit(output.folder)
    return output.folder / PAGE


def _write_with_data(
    snapshot: Snapshot,
    result: FitResult,
    stage: Path,
    truth: Mapping[str, float],
    figure_format: Format,
    chain_pictures: Callable[[], Pictures],
) -> None:
    like, run = snapshot.like, snapshot.like.run
    hosts = host_table(like, result) if any(map(len, run.images)) else None
    if hosts:
        write_table(hosts, stage / HOSTS)
    if hosts and result.summary.get("shifted_skies"):
        write_positions_page(snapshot, hosts, stage / POSITIONS)

    figures = chain(
        macquart_figure(snapshot, result),
        catalogue_figures(snapshot, result),
        data_figures(snapshot, hosts, parameter_points(run, result, {}, BAND_POINTS)),
    )
    rows = estimates(result, run.model.parameters, truth) + derived_estimates(result, run, truth)
    content: dict[str, Any] = {
        "run": run,
        "estimates": rows,
        "surveys": facts.survey_rows(snapshot),
        "changes": [str(note) for note in run.notes if note.kind == "change"],
        "grid": check_grid(result.summary["model_checks"]),
        "quantities": QUANTITIES,
        "error": facts.numerical_error(like, parameter_points(run, result, {}, facts.ERROR_POINTS)),
        "hosts": facts.host_counts(hosts) if hosts else None,
        "confident": CONFIDENT,
        "citations": citations(run),
        "bibtex": bibtex(run),
    }
    (stage / "references.bib").write_text(content["bibtex"], encoding="utf-8")
    drawn = pictures(figures, figure_format) | chain_pictures()
    _write_page(result, run.name, stage, drawn, figure_format, content)


def write_chain_report(
    result: FitResult,
    folder: str | PathLike[str],
    reason: str,
    *,
    figure_format: Format = "png",
    force: bool = False,
) -> Path:
    """The part of the report that needs no data, and the reason why the rest is missing."""
    output, name = _output(folder, figure_format, force), Path(result.run_source or "fit").stem
    _refuse_early(output, figure_format)
    parameters = {name: PARAMETERS.get(name, Parameter(name, 0.0)) for name in result.names}
    content = {"run": None, "missing": reason, "estimates": estimates(result, parameters, {})}
    drawn = pictures(chain_figures(result, parameters, {}), figure_format)
    with output.writing() as stage:
        _write_page(result, name, stage, drawn, figure_format, content)
    return output.folder / PAGE


def write_products(
    like: Likelihood,
    result: FitResult,
    folder: str | PathLike[str],
    truth: Mapping[str, float] | None = None,
    force: bool = False,
) -> Path:
    """The report of a fit that has just ended. Without `force`, edited files stay as they are."""
    if not force and unrecorded_report(Path(folder)):
        # An earlier release's, and still of this chain: any further step would have removed it.
        return Path(folder, PAGE)
    output = replace(_output(folder, "png", force), replaces="only ours")
    return _write_report(like, result, output, truth, "png")


def _output(folder: str | PathLike[str], figure_format: str, force: bool) -> Output:
    if figure_format not in ("png", "pdf"):
        raise InputError(f"unknown format {figure_format!r}", remedy="Choose png or pdf.")
    unchanged = {path: True for path, same in unrecorded_report(Path(folder)).items() if same}
    return Output(Path(folder), force, "report", old=unchanged)


def _refuse_early(output: Output, figure_format: str, *others: str) -> None:
    """Which figures there will be is known only later, so this is for a folder with a report."""
    if (output.folder / PAGE).exists():
        figures = (f"figures/{name}.{figure_format}" for name in FIGURES)
        output.check([PAGE, *others, "parameters.tex", *figures])


def _write_page(
    result: FitResult,
    title: str,
    stage: Path,
    drawn: Pictures,
    figure_format: str,
    content: dict[str, Any],
) -> None:
    (stage / "figures").mkdir()
    for name, picture in drawn.items():
        (stage / "figures" / f"{name}.{figure_format}").write_bytes(picture.file)
    title, positions = private_name(title), Positions(result.settings)
    latex = latex_table(title, content["estimates"], result)
    latex += f"% Fitted by {made_text(result.summary['made'])}\n"
    sampler = {key: value for key, value in result.settings["sampler"].items() if value is not None}
    settings = private(result.settings | {"sampler": sampler})
    run_file = tomli_w.dumps(positions.out_of_settings(settings))
    page = _template(positions).render(
        title=title,
        drawn=made(),
        result=result,
        figures=drawn,
        latex=latex,
        run_file=run_file,
        **content,
    )
    (stage / "parameters.tex").write_text(latex, encoding="utf-8")
    (stage / PAGE).write_text(page, encoding="utf-8")


def _template(positions: Positions) -> jinja2.Template:
    return load_template(
        TEMPLATES / "report.html",
        base64=lambda content: base64.b64encode(content).decode(),
        minus=lambda text: str(text).replace("-", "\N{MINUS SIGN}"),
        made=made_text,
        quoted=lambda text: positions.out_of_text(private(text)),
        note=lambda note: positions.out_of_note(private(str(note))),
    )
