"""Compared fits as one table of plain LaTeX, which needs no package."""

import re
from collections.abc import Sequence

from fastzdm.assessment.comparison import Compared
from fastzdm.inference.mcmc.estimates import pressed_ends, stored_prior
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.physics.cosmology import known_parameter
from fastzdm.privacy import private
from fastzdm.report.text import latex_text, made_text, printable, rounded_interval
from fastzdm.version import made

_NONE, _CUT_OFF = "--", r"\,$^\dagger$"
_CHECKS = {True: "passed", False: "failed", None: _NONE}


def comparison_table(compared: Sequence[Compared], names: Sequence[str]) -> str:
    """A fit, or each of its peaks, has a row or a column: whichever makes the table narrower."""
    rows = [["Model", *map(_heading, names), r"$\ln B$", "Checks"]]
    for one in compared:
        label, peaks = _text(one.name), one.result.peaks
        label += r"\,$^\ddagger$" * (not one.result.converged)
        whole = [_bayes_factor(one, one is compared[0]), _CHECKS[one.checks]]
        for number, peak in enumerate(peaks):
            part = rf", peak {number + 1} ({100 * peak['share']:.0f}\%)" * (len(peaks) > 1)
            cells = [_cell(one.result, number, name) for name in names]
            rows.append([label + part, *cells, *(["", ""] if number else whole)])
    header, *body = min(rows, [list(column) for column in zip(*rows, strict=True)], key=_width)
    heading, *lines = ("    " + " & ".join(row) + r" \\" for row in (header, *body))
    return "\n".join(
        [
            r"\begin{table}",
            r"  \centering",
            rf"  \caption{{{_caption(compared, rows)}}}",
            r"  \renewcommand{\arraystretch}{1.3}",
            rf"  \begin{{tabular}}{{l{'c' * (len(header) - 1)}}}",
            *(r"    \hline", heading, r"    \hline", *lines, r"    \hline"),
            r"  \end{tabular}",
            r"\end{table}",
            *(f"% {_origin(one)}" for one in compared),
            f"% Compared by {made_text(made())}",
            "",
        ]
    )


def _text(words: str) -> str:
    return latex_text(private(words))


def _heading(name: str) -> str:
    parameter = known_parameter(name)
    return parameter.label if parameter.latex else latex_text(name)


def _cell(result: FitResult, peak: int, name: str) -> str:
    own = result.peak_of_sample == peak
    if name in result.names:
        column = result.samples[own, result.names.index(name)]
        mark = _CUT_OFF * bool(pressed_ends(column, stored_prior(result, name)))
    elif name in result.derived:
        column, mark = result.derived[name][own], ""
    else:
        held = result.summary.get("held", {})
        return f"$({held[name]:g})$" if name in held else _NONE
    median, above, below = rounded_interval(column)
    return f"${median}^{{+{above}}}_{{-{below}}}${mark}"


def _bayes_factor(one: Compared, is_first: bool) -> str:
    if one.ln_bayes_factor is None:
        return _NONE
    return (
        "$0$" if is_first else rf"${one.ln_bayes_factor:.2f} \pm {one.ln_bayes_factor_error:.2f}$"
    )


def _caption(compared: Sequence[Compared], rows: Sequence[Sequence[str]]) -> str:
    first, *others = compared
    estimates = [cell for row in rows[1:] for cell in row[1:-2]]
    sentences = [r"Medians and 68\% intervals."]
    if any(cell.startswith("$(") for cell in estimates):
        sentences.append("Values in parentheses were held fixed.")
    sentences.append(f"$B$ is the Bayes factor against {_text(first.name)}.")
    sentences += [
        _text(f"There is none for {one.name}: {one.refusal}.") for one in others if one.refusal
    ]
    if any(cell.endswith(_CUT_OFF) for cell in estimates):
        sentences.append(r"$^\dagger$The prior cuts the posterior off.")
    if not all(one.result.converged for one in compared):
        sentences.append(r"$^\ddagger$The chain has not converged.")
    return " ".join(sentences)


def _origin(one: Compared) -> str:
    overrides = "".join(f" --set {entry}" for entry in one.overrides)
    fitted = made_text(one.result.summary["made"])
    return printable(private(f"{one.name}{overrides}: fitted by {fitted}"))


def _width(rows: Sequence[Sequence[str]]) -> int:
    """In characters, roughly: a command sets one at most, and a subscript lies below the rest."""
    shown = (
        [len(re.sub(r"_\{-.*?\}|\\[a-z]+|[${}^_]", "", cell)) + 3 for cell in column]
        for column in zip(*rows, strict=True)
    )
    return sum(map(max, shown))
