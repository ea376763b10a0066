"""A report's tables: the fitted parameters, the model checks, and the bursts that fit worst."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastzdm.assessment.model_checks import Check
from fastzdm.assessment.snapshot import CONFIDENT, Snapshot
from fastzdm.assessment.statistics import dm_ranks, listed_hosts_brighter, redshift_ranks
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.run import LogUniform, Normal, Prior, Run, Tie, Uniform
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.parameters import Parameter
from fastzdm.physics.cosmology import derived_parameters, derived_values
from fastzdm.report.text import decimals_for, latex_text

_BINS = 30
# A posterior whose end bin holds this share of its fullest is cut off by the prior.
_AT_EDGE = 0.4


@dataclass(frozen=True)
class Estimate:
    """One parameter's row, its numbers rounded to its error."""

    parameter: Parameter
    median: str
    above: str
    below: str
    truth: str
    prior: str
    edges: str = ""
    """Which ends of the prior the posterior presses on."""
    outline: str = ""
    """The posterior over the prior's range."""
    diagnostics: Mapping[str, Any] | None = None
    """None for a derived parameter."""


def estimates(
    result: FitResult, parameters: Mapping[str, Parameter], truth: Mapping[str, float]
) -> list[Estimate]:
    """A row for each free parameter."""
    rows = []
    for name, column in zip(result.names, result.samples.T, strict=True):
        prior = _stored_prior(result.settings["parameters"][name])
        shape = _prior_text(prior), pressed_ends(column, prior), _outline(column, prior)
        numbers = _rounded(column, truth.get(name))
        rows.append(
            Estimate(parameters[name], *numbers, *shape, result.summary["parameters"][name])
        )
    return rows


def derived_estimates(result: FitResult, run: Run, truth: Mapping[str, float]) -> list[Estimate]:
    """Tied parameters, and what else follows from the free ones."""
    columns = derived_values(run, dict(zip(result.names, result.samples.T, strict=True)))
    true = derived_values(run, truth) if truth.keys() >= set(result.names) else {}
    return [
        Estimate(parameter, *_rounded(columns[name], true.get(name)), _tie_text(run.ties.get(name)))
        for name, parameter in derived_parameters(run).items()
    ]


def _rounded(column: Floats, truth: float | None) -> tuple[str, str, str, str]:
    low, median, high = np.percentile(column, (16, 50, 84))
    digits = decimals_for(min(high - median, median - low))
    middle, plus, minus = (f"{value:.{digits}f}" for value in (median, high - median, median - low))
    return middle, plus, minus, "" if truth is None else f"{truth:.{digits}f}"


def latex_table(run_name: str, rows: list[Estimate], converged: bool) -> str:
    """Plain LaTeX, which needs no package."""
    has_truth = any(row.truth for row in rows)
    lines = [["Parameter", "Prior", "Posterior", "Truth"]]
    for row in rows:
        label = row.parameter.label if row.parameter.latex else latex_text(row.parameter.name)
        prior = re.sub(r"([UN])(\(.*)", r"$\\mathcal{\1}\2$", row.prior)
        prior = prior if row.diagnostics else latex_text(row.prior)
        posterior = f"${row.median}^{{+{row.above}}}_{{-{row.below}}}$"
        lines.append([label, prior, posterior, row.truth and f"${row.truth}$"])
    header, *body = ("  " + " & ".join(line[: 3 + has_truth]) + r" \\" for line in lines)
    warning = "" if converged else " The chain has not converged."
    return "\n".join(
        [
            r"\begin{table}",
            r"  \centering",
            rf"  \caption{{Medians and 68\% intervals for {latex_text(run_name)}.{warning}}}",
            r"  \renewcommand{\arraystretch}{1.3}",
            rf"  \begin{{tabular}}{{lcc{'c' * has_truth}}}",
            *(r"  \hline", header, r"  \hline", *body, r"  \hline"),
            r"  \end{tabular}",
            r"\end{table}",
            "",
        ]
    )


def _stored_prior(entry: Mapping[str, Any]) -> Prior:
    if "sd" in entry:
        return Normal(entry["mean"], entry["sd"], entry["min"], entry["max"])
    return (LogUniform if entry.get("log") else Uniform)(entry["min"], entry["max"])


def _prior_text(prior: Prior) -> str:
    if isinstance(prior, Normal):
        return f"N({prior.mean:g}, {prior.sd:g})"
    return f"{'log-' * isinstance(prior, LogUniform)}U({prior.low:g}, {prior.high:g})"


def _tie_text(tie: Tie | None) -> str:
    if tie is None:
        return "derived"
    scale, offset = f"{tie.scale:g} " * (tie.scale != 1), f" {tie.offset:+g}" * (tie.offset != 0)
    return f"= {scale}{tie.equals}{offset}"


def pressed_ends(column: Floats, prior: Prior) -> str:
    """Which ends of its prior these samples pile up against."""
    scale = _scale(prior)
    counts, edges = np.histogram(scale(column), _BINS // 3)
    step = edges[1] - edges[0]
    ends = {
        "lower": (counts[0], edges[0] - scale(prior.low)),
        "upper": (counts[-1], scale(prior.high) - edges[-1]),
    }
    pressed = [end for end, (n, gap) in ends.items() if n > _AT_EDGE * counts.max() and gap < step]
    return "both ends" if len(pressed) == 2 else "".join(f"{end} end" for end in pressed)


def _outline(column: Floats, prior: Prior) -> str:
    low, high = prior.quantile(np.array([1e-4, 1 - 1e-4]))
    scale = _scale(prior)
    span = scale(min(low, column.min())), scale(max(high, column.max()))
    return histogram_outline(np.histogram(scale(column), _BINS, span)[0])


def _scale(prior: Prior) -> np.ufunc:
    """A log-uniform prior is flat in the logarithm, so its posterior is judged there."""
    return np.log if isinstance(prior, LogUniform) else np.positive


def histogram_outline(counts: np.ndarray) -> str:
    """The points of an SVG polygon, 100 by 20."""
    x = np.repeat(np.linspace(0, 100, len(counts) + 1), 2)
    y = [20, *np.repeat(20 - 19 * counts / counts.max(), 2), 20]
    return " ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x, y, strict=True))


@dataclass(frozen=True)
class Cell:
    sigmas: str
    notes: list[str]
    passed: bool
    outline: str
    """The ranks' histogram; empty for a count."""


@dataclass(frozen=True)
class Grid:
    """The model checks, by survey and quantity."""

    quantities: list[str]
    rows: dict[str | None, dict[str, Cell]]
    """None stands for all surveys together."""


def check_grid(checks: list[Check]) -> Grid:
    rows: dict[str | None, dict[str, Cell]] = {}
    for check in sorted(checks, key=lambda check: check["survey"] is None):
        rows.setdefault(check["survey"], {})[check["quantity"]] = _cell(check)
    return Grid(list(dict.fromkeys(check["quantity"] for check in checks)), rows)


def _cell(check: Check) -> Cell:
    sigmas = {kind: f"{round(value, 1) + 0:+.1f}" for kind, value in check["sigmas"].items()}
    shift = sigmas.pop("shift")
    notes = [f"{kind} {value}" for kind, value in sigmas.items()]
    if check["ranks"] is None:
        counts = f"{check['observed']:,.0f} of {check['predicted']:,.1f}"
        return Cell(shift, [counts, *notes], check["passed"], "")
    return Cell(shift, notes, check["passed"], histogram_outline(np.array(check["ranks"])))


@dataclass(frozen=True)
class Outlier:
    """A burst, and its least likely observable."""

    survey: str
    frb: str
    finding: str
    chance: float
    expected: float
    """How many of all the checks would come out this extreme if the model were right."""


@dataclass(frozen=True, eq=False)
class Oddity:
    """One check of every burst."""

    value: Floats
    chance: Floats
    """NaN where the check does not apply."""
    finding: np.ndarray
    """What to say of each burst, with a place for its value."""


def worst_fitted(snapshot: Snapshot, count: int = 10) -> list[Outlier]:
    """The least likely bursts, each with its most extreme observable.

    A burst's ln L cannot rank it, since it leaves out constants that differ between bursts. Each
    observable is ranked instead by the model's chance of a value at least as extreme.
    """
    every = checks(snapshot)
    chances = np.array([check.chance for check in every])
    made = np.count_nonzero(~np.isnan(chances))
    chances = np.nan_to_num(chances, nan=np.inf)
    outliers = []
    for row in np.argsort(chances.min(axis=0), kind="stable")[:count]:
        check = every[chances[:, row].argmin()]
        finding, chance = check.finding[row].format(check.value[row]), float(check.chance[row])
        survey, frb = (str(snapshot.terms[name][row]) for name in ("survey", "frb"))
        outliers.append(Outlier(survey, frb, finding, chance, made * chance))
    return outliers


def checks(snapshot: Snapshot) -> list[Oddity]:
    optical = _image_checks(snapshot) if snapshot.imaged.any() else []
    return [*_radio_checks(snapshot), _redshift_check(snapshot), *optical]


def _two_sided(value: Floats, below: Floats, low: str, high: str) -> Oddity:
    chance = np.clip(2 * np.minimum(below, 1 - below), 0, 1)
    return Oddity(value, chance, np.array([low, high], object)[(below > 0.5).astype(int)])


def _one_sided(value: Floats, chance: Floats, finding: str) -> Oddity:
    return Oddity(value, chance, np.full(len(value), finding, object))


def _radio_checks(snapshot: Snapshot) -> list[Oddity]:
    bursts = snapshot.bursts
    below, brighter = np.full((2, len(bursts)), np.nan)
    for survey in snapshot.full:
        own = snapshot.survey_of == survey
        below[own] = snapshot.dm_fraction_below(survey, snapshot.dm_eg[own], snapshot.dm_error[own])
        brighter[own] = snapshot.snr_fraction_above(survey, bursts.snr_ratio[own])
    dm, at_z = "extragalactic DM of {:.0f} is", "for its redshift"
    return [
        _two_sided(snapshot.dm_eg, below, f"{dm} low", f"{dm} high"),
        _two_sided(snapshot.dm_eg, dm_ranks(snapshot), f"{dm} low {at_z}", f"{dm} high {at_z}"),
        _one_sided(bursts.snr_ratio, brighter, "S/N of {:.1f} times the threshold is high"),
    ]


def _redshift_check(snapshot: Snapshot) -> Oddity:
    z, bursts = snapshot.measured_z, snapshot.bursts
    error = np.where(snapshot.imaged, snapshot.of_confident_host("z_error"), bursts.z_error)
    below, rows = np.full(len(z), np.nan), np.flatnonzero(~np.isnan(z) & ~snapshot.conditional)
    below[rows] = redshift_ranks(snapshot, rows, z[rows], error[rows])
    host = "host at z = {:.3f} is"
    return _two_sided(z, below, f"{host} near for its DM and S/N", f"{host} far for its DM and S/N")


def _image_checks(snapshot: Snapshot) -> list[Oddity]:
    mag = snapshot.of_confident_host("mag")
    below, rows = np.full(len(mag), np.nan), np.flatnonzero(~np.isnan(mag))
    below[rows] = listed_hosts_brighter(snapshot, rows, mag[rows, None])[:, 0]

    prior, posterior = (snapshot.terms[name].data for name in ("p_unseen_prior", "p_unseen"))
    missing = np.where(snapshot.imaged, np.where(posterior > CONFIDENT, prior, 1.0), np.nan)
    host = "host of m = {:.1f} is"
    return [
        _two_sided(mag, below, f"{host} bright", f"{host} faint"),
        _one_sided(prior, missing, "the image should have shown its host"),
    ]
