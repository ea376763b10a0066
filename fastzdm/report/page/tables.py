"""A report's tables: the fitted parameters, and the model checks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastzdm.assessment.verdict import QUANTITIES, Check
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import LogUniform, Normal, Prior, Run, Tie
from fastzdm.inference.mcmc.estimates import flat_scale, pressed_ends, stored_prior
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.parameters import Parameter
from fastzdm.physics.cosmology import derived_parameters, derived_values
from fastzdm.report.text import latex_text, rounded_interval

_BINS = 30


@dataclass(frozen=True)
class Interval:
    """A median and its 68% errors, rounded to those."""

    median: str
    above: str
    below: str
    edges: str
    """Which ends of the prior the posterior presses on."""


@dataclass(frozen=True)
class Estimate:
    """One parameter's row."""

    parameter: Parameter
    peaks: list[Interval]
    truth: str
    prior: str
    outline: str = ""
    """The posterior over the prior's range."""
    diagnostics: Mapping[str, Any] | None = None
    """None for a derived parameter."""

    @property
    def edges(self) -> str:
        ends = {peak.edges for peak in self.peaks} - {""}
        return "both ends" if len(ends) > 1 else "".join(ends)


def estimates(
    result: FitResult, parameters: Mapping[str, Parameter], truth: Mapping[str, float]
) -> list[Estimate]:
    """A row for each free parameter."""
    rows = []
    for name, column in zip(result.names, result.samples.T, strict=True):
        prior, diagnostics = stored_prior(result, name), result.summary["parameters"][name]
        numbers = _rounded(result, column, truth.get(name), prior)
        shape = _prior_text(prior), _outline(column, prior)
        rows.append(Estimate(parameters[name], *numbers, *shape, diagnostics))
    return rows


def derived_estimates(result: FitResult, run: Run, truth: Mapping[str, float]) -> list[Estimate]:
    """Tied parameters, and what else follows from the free ones."""
    columns = derived_values(run, dict(zip(result.names, result.samples.T, strict=True)))
    true = derived_values(run, truth) if truth.keys() >= set(result.names) else {}
    return [
        Estimate(
            one, *_rounded(result, columns[name], true.get(name)), _tie_text(run.ties.get(name))
        )
        for name, one in derived_parameters(run).items()
    ]


def _rounded(
    result: FitResult, column: Floats, truth: float | None, prior: Prior | None = None
) -> tuple[list[Interval], str]:
    """Each peak's interval, and the truth."""
    intervals = []
    for number in range(len(result.peaks)):
        own = column[result.peak_of_sample == number]
        intervals.append(
            Interval(*rounded_interval(own), pressed_ends(own, prior) if prior else "")
        )
    digits = len(intervals[0].median.partition(".")[2])
    return intervals, "" if truth is None else f"{truth:.{digits}f}"


def latex_table(run_name: str, rows: list[Estimate], result: FitResult) -> str:
    """Plain LaTeX, which needs no package. Each peak has a column."""
    peaks = [f"Peak {n} ({100 * p['share']:.0f}\\%)" for n, p in enumerate(result.peaks, 1)]
    columns = 2 + len(peaks) + any(row.truth for row in rows)
    lines = [["Parameter", "Prior", *(peaks if peaks[1:] else ["Posterior"]), "Truth"]]
    for row in rows:
        label = row.parameter.label if row.parameter.latex else latex_text(row.parameter.name)
        prior = re.sub(r"([UN])(\(.*)", r"$\\mathcal{\1}\2$", row.prior)
        prior = prior if row.diagnostics else latex_text(row.prior)
        posterior = (f"${one.median}^{{+{one.above}}}_{{-{one.below}}}$" for one in row.peaks)
        lines.append([label, prior, *posterior, row.truth and f"${row.truth}$"])
    header, *body = ("  " + " & ".join(line[:columns]) + r" \\" for line in lines)
    warning = "" if result.converged else " The chain has not converged."
    return "\n".join(
        [
            r"\begin{table}",
            r"  \centering",
            rf"  \caption{{Medians and 68\% intervals for {latex_text(run_name)}.{warning}}}",
            r"  \renewcommand{\arraystretch}{1.3}",
            rf"  \begin{{tabular}}{{l{'c' * (columns - 1)}}}",
            *(r"  \hline", header, r"  \hline", *body, r"  \hline"),
            r"  \end{tabular}",
            r"\end{table}",
            "",
        ]
    )


def _prior_text(prior: Prior) -> str:
    if isinstance(prior, Normal):
        return f"N({prior.mean:g}, {prior.sd:g})"
    return f"{'log-' * isinstance(prior, LogUniform)}U({prior.low:g}, {prior.high:g})"


def _tie_text(tie: Tie | None) -> str:
    if tie is None:
        return "derived"
    scale, offset = f"{tie.scale:g} " * (tie.scale != 1), f" {tie.offset:+g}" * (tie.offset != 0)
    return f"= {scale}{tie.equals}{offset}"


def _outline(column: Floats, prior: Prior) -> str:
    low, high = prior.quantile(np.array([1e-4, 1 - 1e-4]))
    scale = flat_scale(prior)
    span = scale(min(low, column.min())), scale(max(high, column.max()))
    return histogram_outline(np.histogram(scale(column), _BINS, span)[0])


def histogram_outline(counts: np.ndarray) -> str:
    """The points of an SVG polygon, 100 by 20."""
    x = np.repeat(np.linspace(0, 100, len(counts) + 1), 2)
    y = [20, *np.repeat(20 - 19 * counts / counts.max(), 2), 20]
    return " ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x, y, strict=True))


@dataclass(frozen=True)
class Cell:
    sigmas: str
    notes: list[str]
    status: str
    outline: str = ""
    """The ranks' histogram; empty for a count."""


@dataclass(frozen=True)
class Grid:
    """The model checks, by survey and quantity."""

    quantities: list[str]
    rows: dict[str | None, dict[str, Cell]]
    """None stands for all surveys together."""


def check_grid(model_checks: Mapping[str, Any]) -> Grid:
    """From that entry of the summary."""
    cells = {(c["survey"], c["quantity"]): _cell(c) for c in model_checks["checks"]}
    for one in model_checks["not_made"]:
        cells[one["survey"], one["quantity"]] = Cell("", [], "not made")
    rows: dict[str | None, dict[str, Cell]] = {}
    for survey, quantity in sorted(cells, key=lambda key: key[0] is None):
        rows.setdefault(survey, {})[quantity] = cells[survey, quantity]
    return Grid([name for name in QUANTITIES if any(name in row for row in rows.values())], rows)


def _cell(check: Check) -> Cell:
    sigmas = {kind: f"{round(value, 1) + 0:+.1f}" for kind, value in check["sigmas"].items()}
    shift = sigmas.pop("shift")
    notes = [f"{kind} {value}" for kind, value in sigmas.items()]
    if check["ranks"] is None:
        counts = f"{check['observed']:,.0f} of {check['predicted']:,.1f}"
        return Cell(shift, [counts, *notes], check["status"])
    return Cell(shift, notes, check["status"], histogram_outline(np.array(check["ranks"])))
