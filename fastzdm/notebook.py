"""Results as a notebook shows them: the commands' tables as text or HTML, and the report's figures.

display.py calls `as_text`, `as_html` and `figure_of`. Each kind of result has one view, a list of
paragraphs and tables, from which both its text and its HTML are made.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from fastzdm.arguments import public
from fastzdm.datatypes.images import DEPTHS
from fastzdm.datatypes.run import LogUniform, Normal, Prior, Run
from fastzdm.display import counted
from fastzdm.errors import InputError, did_you_mean
from fastzdm.privacy import private, private_name
from fastzdm.report.text import aligned, printable, rounded_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fastzdm.api import Checked
    from fastzdm.association.burst_hosts import BurstHosts
    from fastzdm.association.classic_hosts import ClassicHosts
    from fastzdm.association.predict import Prediction
    from fastzdm.inference.mcmc.result import FitResult
    from fastzdm.inference.scans.maximise import Maximum
    from fastzdm.likelihood.joint import Likelihood
    from fastzdm.report.plots.pictures import Captioned
    from fastzdm.simulation.simulate import Sample

_MOST_ROWS = 30
_OF_THE_CHAIN = ("corner", "traces", "correlations")


class Aligned(str):
    """A paragraph or table as a command prints it."""


class Details(Aligned):
    """All that was read. HTML folds it away."""


class Alarm(str):
    """A paragraph that must not be missed."""


Rows = Sequence[Sequence[str]]
View = Iterator[str | Rows]


def as_text(result: object) -> str:
    blocks = (
        block if isinstance(block, Aligned) else printable(block) if isinstance(block, str)
        else aligned(block)
        for block in _view(result)
    )  # fmt: skip
    return "\n\n".join(blocks)


def as_html(result: object) -> str:
    """Notebooks are shared, so as in a report no path shows more than its last name."""
    body = "".join(map(_html, _view(result)))
    # The classes keep MathJax from setting a name that has dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _html(block: str | Rows) -> str:
    if isinstance(block, Details):
        return f"<details><summary>What was read</summary>{_html(Aligned(block))}</details>"
    if isinstance(block, Aligned):
        if rows := _as_rows(block):
            return _html(rows)
        look = "pre-wrap; font-family: monospace" if "  " in block else "pre-line"
        return f'<p style="white-space: {look}">{escape(private(str(block)))}</p>'
    if isinstance(block, str):
        text = escape(private(str(block)))
        return f"<p><strong>{text}</strong></p>" if isinstance(block, Alarm) else f"<p>{text}</p>"
    # Words are set left, and numbers right.
    worded = (any(cell[:1].isalpha() for cell in column[1:]) for column in zip(*block, strict=True))
    sides = [f'style="text-align: {"left" if left else "right"}"' for left in worded]

    def row(cells: Sequence[str], tag: str) -> str:
        pairs = zip(map(escape, private(list(cells))), sides, strict=True)
        return f"<tr>{''.join(f'<{tag} {side}>{text}</{tag}>' for text, side in pairs)}</tr>"

    body = "".join(row(cells, "td") for cells in block[1:])
    head = f"<thead>{row(block[0], 'th')}</thead>"
    return f'<table style="margin-left: 0; width: auto">{head}<tbody>{body}</tbody></table>'


def _as_rows(text: str) -> Rows:
    """The cells of a command's table, whose columns stand two spaces apart. Prose has none."""
    lines = text.splitlines()
    inked = "".join(" " if set(c) == {" "} else "x" for c in zip_longest(*lines, fillvalue=" "))
    columns = [slice(*found.span()) for found in re.finditer("x+( x+)*", inked)]
    is_table = len(lines) > 1 and len(columns) > 1
    return [[line[column].strip() for column in columns] for line in lines if is_table]


def _first_rows(rows: list[list[str]]) -> list[list[str]]:
    if (more := len(rows) - 1 - _MOST_ROWS) < 2:
        return rows
    return [*rows[: 1 + _MOST_ROWS], [f"and {more:,} more", *[""] * (len(rows[0]) - 1)]]


def _of_run(run: Run) -> View:
    surveys = [["survey", "likelihood", "bursts", "with a redshift", "with an image"]]
    for survey in run.surveys:
        imaged = run.has_image(survey)
        counts = len(imaged), np.sum(~np.isnan(survey.bursts.z) & ~imaged), imaged.sum()
        surveys.append([survey.name, survey.likelihood, *(f"{count:,}" for count in counts)])
    candidates = counted(sum(len(images.candidates) for images in run.images), "candidate host")
    yield f"Run: {private_name(run.name)}" + f", with {candidates}" * bool(run.images)
    yield _first_rows(surveys)
    known = run.model.parameters
    free = [[n, _prior(p), known[n].unit, known[n].meaning] for n, p in run.priors.items()]
    yield (
        [["free parameter", "prior", "unit", "meaning"], *free] if free else "No parameter is free."
    )
    stated = {n: x for n, x in run.fixed.items() if n not in run.priors and x != known[n].default}
    if stated:
        yield f"Held, and not at the default: {_listed(stated)}."


def _prior(prior: Prior) -> str:
    span = f"{prior.low:g} to {prior.high:g}"
    if isinstance(prior, Normal):
        return f"normal, {prior.mean:g} +- {prior.sd:g}, from {span}"
    return f"{'log-' * isinstance(prior, LogUniform)}uniform, {span}"


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def _of_sample(sample: "Sample") -> View:
    yield from _of_run(sample.run)
    truth = _listed({name: sample.values[name] for name in sample.run.priors})
    yield f"Drawn with seed {sample.seed}" + f", at {truth}" * bool(truth) + "."


def _of_fit(result: "FitResult") -> View:
    from fastzdm.inference.mcmc.estimates import pressed_ends, stored_prior

    if not result.converged:
        yield Alarm(result.verdict)
    for number, peak in enumerate(result.peaks):
        if len(result.peaks) > 1:
            yield f"Peak {number + 1}, with {peak['share']:.0%} of the posterior"
        rows = [["parameter", "median", "68% errors", "unit", "effective samples", "R-hat", ""]]
        for name in result:
            own = result[name][result.peak_of_sample == number]
            median, above, below = rounded_interval(own)
            mixing = ["", "", "derived"]
            if entry := result.summary["parameters"].get(name):
                ends = pressed_ends(own, stored_prior(result, name))
                r_hat = "-" if entry["r_hat"] is None else f"{entry['r_hat']:.3f}"
                mixing = [f"{entry['ess']:,.0f}", r_hat, f"prior cuts off {ends}" * bool(ends)]
            unit = result._parameters[name].unit if name in result._parameters else ""
            rows.append([name, median, f"+{above} -{below}", unit, *mixing])
        yield rows
    if result.converged:
        yield result.verdict
    if result._excess_gas:
        yield Alarm(result._excess_gas)
    if checks := result.summary.get("model_checks"):
        yield from _of_checks(checks)
    else:
        yield "The model has not been checked against the data: call fastzdm.assess(like, result)."
    if held := result.summary.get("held"):
        yield f"Held fixed: {_listed(held)}."


def _of_checks(checks: Mapping[str, Any]) -> View:
    first, *more = checks["verdict"].splitlines()
    yield Alarm(first) if checks["passed"] is False else first
    yield from (line.removeprefix("- ") for line in more if line)


def _of_assessment(found: Mapping[str, Any]) -> View:
    yield from _of_checks(found["model_checks"])
    if found["evidence"]["trusted"]:
        yield f"ln evidence: {found['ln_evidence']:.2f} +- {found['ln_evidence_error']:.2f}."
    else:
        yield f"There is no trusted evidence: {found['evidence']['doubt']}."
    if bursts := found["influence"]["bursts"][:3]:
        rows = ([one["frb"], one["parameter"], f"{one['shift']:+.2f}"] for one in bursts)
        yield [["without the burst", "this moves most", "by, in its errors"], *rows]


def _of_maximum(peak: "Maximum") -> View:
    yield f"The highest ln L is {peak.ln_likelihood:.3f}."
    if not peak.converged:
        yield Alarm("The search did not settle, so ln L may rise further.")
    rows = ([n, f"{x:.4g}", "on its bound" * (n in peak.at_edge)] for n, x in peak.values.items())
    yield [["parameter", "best", ""], *rows]


def _of_hosts(result: "BurstHosts") -> View:
    from fastzdm.report.terminal import answers

    yield f"{result.burst.name}: {answers.measured_text(result.burst)}"
    yield answers.ranked_rows(result.table)
    yield answers.redshift_rows(result)
    yield from (f"Assumed: {result.assumptions}.", *result.notes)


def _of_classic_hosts(result: "ClassicHosts") -> View:
    from fastzdm.report.terminal.answers import ranked_rows

    yield from (f"{result.name}: {result.assumptions}", ranked_rows(result.table), *result.notes)


def _of_prediction(prediction: "Prediction") -> View:
    from fastzdm.report.terminal.answers import prediction_text

    yield from _parts(prediction_text(prediction, {d: prediction.p_unseen(d) for d in DEPTHS}))


def _of_checked(checked: "Checked") -> View:
    rows = [[finding.level, str(finding)] for finding in checked]
    yield _first_rows([["level", "finding"], *rows]) if rows else "There are no findings."
    if checked.description:
        yield Details(checked.description)


def _of_scan(scan: Any) -> View:
    from fastzdm.report.terminal.scan import scan_summary

    if scan.stopped:
        yield Alarm(f"Stopped by {scan.stopped}, before every point was reached.")
    else:
        yield from _parts(scan_summary(scan))


def _of_comparison(compared: Any) -> View:
    from fastzdm.report.terminal.results import compared_text

    yield from _parts(compared_text(compared, compared.parameters))


def _of_statuses(fits: Any) -> View:
    from fastzdm.report.terminal.status import status_text

    yield from _parts(status_text(fits))


def _of_public_files(files: Any) -> View:
    rows = ([one.name, "yes" if one.path else "no", one.credit] for one in files)
    yield _first_rows([["file", "fetched", "credit"], *rows])


def _parts(text: str) -> View:
    """A command's paragraphs and tables."""
    return map(Aligned, text.split("\n\n"))


# By name, so that showing one kind of result imports no other.
_VIEWS: dict[str, Callable[[Any], View]] = {
    "Run": _of_run,
    "Likelihood": lambda like: _of_run(like.run),
    "Sample": _of_sample,
    "FitResult": _of_fit,
    "Assessment": _of_assessment,
    "Maximum": _of_maximum,
    "Scan": _of_scan,
    "BurstHosts": _of_hosts,
    "ClassicHosts": _of_classic_hosts,
    "Prediction": _of_prediction,
    "Checked": _of_checked,
    "Comparison": _of_comparison,
    "Statuses": _of_statuses,
    "PublicFiles": _of_public_files,
    "NewRun": lambda made: _parts(str(made)),
    "Timings": lambda timings: _parts(str(timings)),
}


def _kind(result: object) -> str:
    """A user's subclass is shown as its base is."""
    return next(kind.__name__ for kind in type(result).__mro__ if kind.__name__ in _VIEWS)


def _view(result: object) -> View:
    return _VIEWS[_kind(result)](result)


def figure_of(result: Any) -> "Figure":
    from fastzdm.report.comparison.writer import comparison_plot
    from fastzdm.report.plots import answers
    from fastzdm.report.plots.handed_out import for_users
    from fastzdm.report.plots.scan import scan_plot

    plots: dict[str, Callable[[Any], Figure]] = {
        "Sample": _sample_plot,
        "Scan": scan_plot,
        "BurstHosts": answers.hosts_plot,
        "ClassicHosts": answers.classic_plot,
        "Prediction": answers.prediction_plot,
        "Comparison": comparison_plot,
    }
    return for_users(plots[_kind(result)](result))


def _sample_plot(sample: "Sample") -> "Figure":
    """The bursts in redshift and DM, beside the model that they were drawn from."""
    from fastzdm.assessment.snapshot import Snapshot
    from fastzdm.likelihood.joint import Likelihood
    from fastzdm.report.plots.population import macquart_plot, plane_plot

    truth = {name: sample.values[name] for name in sample.run.priors}
    snapshot = Snapshot(Likelihood(sample.run), truth)
    if snapshot.full:
        return plane_plot(snapshot)
    return macquart_plot(snapshot, [[truth]], np.empty(0, np.int64))


@public
def fit_figure(
    result: "FitResult",
    figure: str,
    truth: Mapping[str, float] | None = None,
    like: "Likelihood | None" = None,
) -> "Figure":
    from fastzdm.io.chains.fit_folder import FIGURES
    from fastzdm.report.plots.handed_out import for_users

    if figure not in FIGURES:
        raise InputError(f"there is no figure {figure!r}", remedy=did_you_mean(figure, FIGURES))
    for name, draw, caption in _fit_figures(result, figure, truth or {}, like):
        if name == figure:
            return for_users(draw(), caption)
    raise InputError(f"the report of this fit has no figure {figure!r}: {_NEEDS[figure]}")


_NEEDS = {
    "correlations": "that needs two free parameters",
    "macquart": 'that needs a survey with likelihood = "conditional"',
    **dict.fromkeys(("z-dm", "predictions"), 'that needs a survey with likelihood = "full"'),
    "fields": "that needs images",
    **dict.fromkeys(("shifted-skies", "completeness"), "that needs a wide catalogue"),
}


def _fit_figures(
    result: "FitResult", wanted: str, truth: Mapping[str, float], like: "Likelihood | None"
) -> Iterator["Captioned"]:
    """Those of the report's figures among which the wanted one is."""
    from fastzdm.assessment.shifted_skies import shifted_skies
    from fastzdm.assessment.snapshot import Snapshot
    from fastzdm.association.assumptions import parameter_points
    from fastzdm.association.host_table import host_table
    from fastzdm.inference.mcmc.stored_fits import fitted_likelihood, likelihood_of_fit
    from fastzdm.report.page import figures

    if wanted in _OF_THE_CHAIN:
        known = like.run.model.parameters if like else {}
        return figures.chain_figures(result, result._parameters | known, truth)
    like = fitted_likelihood(like, result) if like else likelihood_of_fit(result)
    snapshot = Snapshot(like, result.peaks[0]["best"])
    if wanted == "macquart":
        return figures.macquart_figure(snapshot, result)
    if wanted in ("shifted-skies", "completeness"):
        if "shifted_skies" not in result.summary and (skies := shifted_skies(like, snapshot.point)):
            result.summary["shifted_skies"] = skies
        return figures.catalogue_figures(snapshot, result)
    hosts = (
        host_table(like, result) if wanted == "fields" and any(map(len, like.run.images)) else None
    )
    points = parameter_points(like.run, result, {}, figures.BAND_POINTS)
    return figures.data_figures(snapshot, hosts, points)
