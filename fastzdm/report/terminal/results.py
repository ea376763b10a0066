"""A fit, and compared fits, as text for a terminal."""

import math
from collections.abc import Sequence
from typing import Any

from fastzdm.assessment.comparison import Compared, chosen_parameters
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.report.text import CHECKS, aligned, decimals_for, printable
from fastzdm.version import made

# The least ln B that each word needs.
_STRENGTHS = {"strongly": 5.0, "moderately": 2.5, "weakly": 1.0}


def fit_text(result: FitResult) -> str:
    """Its estimates and verdicts, and what any wide catalogue adds."""
    skies = (
        f"The catalogue {sky['catalogue']} adds {sky['true']:+.1f} to ln L on the true sky, "
        f"and at most {max(sky['shifted']):+.1f} on {len(sky['shifted'])} shifted ones."
        for sky in result.summary.get("shifted_skies", ())
    )
    return "\n".join([str(result), *skies])


def compared_text(compared: Sequence[Compared], parameters: Sequence[str] = ()) -> str:
    first, *others = compared
    fits = [["fit", "converged", "model checks", "ln evidence", "ln Bayes factor"]]
    for one in compared:
        fits.append([
            one.name,
            "yes" if one.result.converged else "NO",
            CHECKS[one.checks],
            _with_error(one.ln_evidence, one.ln_evidence_error),
            "" if one is first else _with_error(one.ln_bayes_factor, one.ln_bayes_factor_error),
        ])  # fmt: skip

    if any(one.overrides for one in compared):
        overrides = ["--set", *(" ".join(one.overrides) or "-" for one in compared)]
        fits = [[*row, cell] for row, cell in zip(fits, overrides, strict=True)]

    names = chosen_parameters([one.result for one in compared], parameters)
    columns = [["parameter", *names]]
    for one in compared:
        for number, peak in enumerate(peaks := one.result.peaks, 1):
            heading = one.name + f", peak {number} ({peak['share']:.0%})" * (len(peaks) > 1)
            entries = peak["parameters"] | peak["derived"]
            columns.append([heading, *(_estimate(entries.get(name)) for name in names)])
        if one is not first and one.shifts:
            shifts = (f"{one.shifts[name]:+.2f}" if name in one.shifts else "-" for name in names)
            columns.append(["shift", *shifts])
    conclusions = "\n".join(printable(_conclusion(first, one)) for one in others)
    note = printable(f"Shifts are of the median, in the errors of {first.name}.")
    if any(len(one.result.peaks) > 1 for one in compared):
        note = note + " " if any(one.shifts for one in others) else ""
        note += "A fit with several peaks has no one median, and so no shift."
    return "\n\n".join(
        [aligned(fits), conclusions, aligned(list(zip(*columns, strict=True))), note]
    )


def compared_json(compared: Sequence[Compared]) -> list[dict[str, Any]]:
    return [
        {key: value for key, value in vars(one).items() if key != "result"}
        | {key: one.result.summary[key] for key in ("converged", "parameters", "peaks")}
        | {"checks": one.checks, "overrides": one.overrides}
        | {"fit_made": one.result.summary["made"], "made": made()}
        for one in compared
    ]


def _with_error(value: float | None, error: float | None) -> str:
    return "-" if value is None else f"{value:.2f} +- {error:.2f}"


def _estimate(entry: dict[str, float] | None) -> str:
    if entry is None:
        return "-"
    median = entry["median"]
    above, below = entry["p84"] - median, median - entry["p16"]
    digits = decimals_for(min(above, below))
    return f"{median:.{digits}f} +{above:.{digits}f} -{below:.{digits}f}"


def _conclusion(first: Compared, other: Compared) -> str:
    if (ln_factor := other.ln_bayes_factor) is None:
        return f"No Bayes factor for {other.name}: {other.refusal}."
    strength = next((word for word, least in _STRENGTHS.items() if abs(ln_factor) >= least), None)
    if strength is None:
        return f"The data do not choose between {first.name} and {other.name}."
    better, worse = (other, first) if ln_factor > 0 else (first, other)
    size = abs(ln_factor)
    odds = f"{math.exp(size):.0f}" if size < 7 else f"10^{size / math.log(10):.0f}"
    return f"The data {strength} prefer {better.name} to {worse.name}, by about {odds} to 1."
