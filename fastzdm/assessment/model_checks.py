"""The model checks: what is checked, whether the model passes, and each failure in words."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from fastzdm.assessment.snapshot import Snapshot
from fastzdm.assessment.statistics import (
    Scores,
    chi_squared_sigmas,
    count_scores,
    host_scores,
    radio_scores,
)
from fastzdm.association.assumptions import Point
from fastzdm.errors import some_of
from fastzdm.likelihood.joint import Likelihood


@dataclass(frozen=True)
class Quantity:
    """How the report words one checked quantity, and a misfit on either side of it."""

    heading: str
    subject: str
    low: str
    high: str
    advice: str
    numbers: str = ""
    """How to state the observed and the predicted value."""


_MEDIANS, _COUNTS = "median {:.3g} against {:.3g}", "{:,.0f} against {:,.1f}"

QUANTITIES = {
    "dm": Quantity(
        "DM", "DMs", "lower", "higher",
        "Check the survey's threshold, DM limit and DM_ISM, and free n_sfr, log_Emax and mu_host.",
        "median DM - DM_ISM {:,.0f} against {:,.0f}",
    ),
    "dm_given_z": Quantity(
        "DM at its redshift", "DMs for their redshifts", "lower", "higher",
        "Check DM_ISM, MAX_DM and the worst-fitted bursts. Free mu_host, sigma_host, log_F and "
        "p_wrong.",
    ),
    "snr": Quantity(
        "S/N", "S/N values", "lower", "higher",
        "Raise the S/N threshold to where the search is complete, and free gamma.",
        "median {:.2f} times the threshold against {:.2f}",
    ),
    "width": Quantity(
        "Width", "widths", "smaller", "larger",
        "Set given_widths = true in [[survey]], or free mu_width and sigma_width; and check "
        "whether the widths include smearing and sampling.",
        "median {:.3g} ms against {:.3g}",
    ),
    "beam": Quantity(
        "B", "values of B", "lower", "higher",
        "Check that B and the beam's histogram are both relative to the beam's centre.",
        _MEDIANS,
    ),
    "redshift": Quantity(
        "Redshift", "hosts' redshifts", "lower", "higher",
        'Check the threshold and the worst-fitted bursts. If only near hosts were measured, set '
        'redshifts = "complete". Free mu_host, sigma_host, log_F and p_wrong.',
    ),
    "count": Quantity(
        "Count", "bursts", "fewer", "more numerous",
        "Check the survey's exposure and threshold, free log_rate, or set use_count = false.",
        _COUNTS,
    ),
    "repeaters": Quantity(
        "Repeaters", "repeaters", "fewer", "more numerous",
        "Free log_r_min, log_r_max and gamma_rep, and the population with them.",
        _COUNTS,
    ),
    "magnitude": Quantity(
        "Host magnitude", "hosts' magnitudes", "brighter", "fainter",
        "Check the images' depth and band, and try another host model or free its parameters.",
    ),
    "offset": Quantity(
        "Host offset", "hosts' offsets", "smaller", "larger",
        "Check that ellipses are one-sigma with their systematic part, and that sizes are "
        "half-light radii; free theta0.",
    ),
    "unseen": Quantity(
        "Unseen hosts", "unseen hosts", "fewer", "more numerous",
        "Check the images' depth and searched region, and list every image that was taken, "
        "empty or not. Try another host model.",
        _COUNTS,
    ),
    "field": Quantity(
        "Field galaxies", "field galaxies", "fewer", "more numerous",
        "Check the images' depth, magnitude limits and searched region, and remove stars.",
        _COUNTS,
    ),
}  # fmt: skip


Check = dict[str, Any]


def find_failures(checks: list[Check], limit: float) -> list[dict[str, Any]]:
    """One for each quantity that fails, the worst first."""
    failures = []
    for name, quantity in QUANTITIES.items():
        own = [check for check in checks if check["quantity"] == name]
        if failed := sorted((c for c in own if not c["passed"]), key=lambda c: c["p_value"]):
            surveys = [check["survey"] for check in failed if check["survey"] is not None]
            # All surveys together are named only where no single one explains the failure.
            worst = next((check for check in failed if check["survey"] is not None), failed[0])
            sentences = [_misfit(worst, limit), _disagreement(own, limit)]
            if surveys[1:]:
                sentences.insert(1, f"This check also fails in {some_of(surveys[1:])}.")
            failures.append({
                "quantity": name,
                "surveys": surveys,
                "p_value": failed[0]["p_value"],
                "finding": " ".join(filter(None, sentences)),
                "advice": quantity.advice,
            })  # fmt: skip
    return sorted(failures, key=lambda failure: failure["p_value"])


def _misfit(check: Check, limit: float) -> str:
    quantity, sigmas = QUANTITIES[check["quantity"]], check["sigmas"]
    # A shift also moves values into a tail, so it is named first.
    kind = next((kind for kind in ("shift", "spread") if abs(sigmas.get(kind, 0)) >= limit), None)
    if kind is None:
        return ""
    words = (quantity.low, quantity.high) if kind == "shift" else ("less spread", "more spread")
    details = [f"{abs(sigmas[kind]):.1f} sigma"]
    if kind == "shift" and check["predicted"] is not None:
        details.append(quantity.numbers.format(check["observed"], check["predicted"]))
    where = "all surveys together" if check["survey"] is None else check["survey"]
    return (
        f"In {where}, {quantity.subject} are {words[sigmas[kind] > 0]} than predicted "
        f"({'; '.join(details)})."
    )


def _disagreement(checks: list[Check], limit: float) -> str:
    """The checks of one quantity end with that of all surveys together, if there are several."""
    *surveys, together = checks
    if (sigmas := together["sigmas"].get("apart", 0)) < limit:
        return ""
    low, *_, high = sorted(surveys, key=lambda check: check["sigmas"]["shift"])
    quantity = QUANTITIES[together["quantity"]]
    return (
        f"The surveys disagree ({sigmas:.1f} sigma): against their predictions, {quantity.subject} "
        f"are {quantity.low} in {low['survey']} than in {high['survey']}."
    )


def verdict_text(failures: list[dict[str, Any]], made: int) -> str:
    """Each failure with its advice, or that all `made` tests passed."""
    if not failures:
        return f"Model checks passed: the data agree with the fitted model (tests made: {made})."
    lines = (f"- {failure['finding']} {failure['advice']}" for failure in failures)
    return "\n".join(["Model checks failed: the model does not fit these data.", *lines])


POINTS = 8
FALSE_ALARMS = 0.05
_RANK_BINS = 6


def model_checks(like: Likelihood, points: Sequence[Point]) -> dict[str, Any]:
    """`model_checks` of the summary. The same points give the same result.

    A score is standard normal at a sample of a true model's posterior. Its mean over samples
    scatters less, so taking that as standard normal errs toward passing. Bonferroni's rule then
    shares the chance of a false alarm among all the scores.
    """
    rng = np.random.default_rng(0)
    found: dict[tuple[str, str | None], list[Scores]] = defaultdict(list)
    for point in points:
        snapshot = Snapshot(like, point)
        for scores in chain(
            radio_scores(snapshot, rng), count_scores(snapshot), host_scores(snapshot, rng)
        ):
            found[scores.quantity, scores.survey].append(scores)

    checks: list[Check] = []
    for quantity in QUANTITIES:
        keys = [(quantity, survey.name) for survey in like.run.surveys]
        parts = [_averaged(found[key], len(points)) for key in keys if key in found]
        checks += map(_as_check, [*parts, _pooled(parts)] if len(parts) > 1 else parts)
    made = sum(len(check["sigmas"]) for check in checks)
    limit = float(-ndtri(FALSE_ALARMS / 2 / max(made, 1)))
    for check in checks:
        check["passed"] = all(abs(sigmas) < limit for sigmas in check["sigmas"].values())
    failures = find_failures(checks, limit)
    return {
        "passed": not failures,
        "verdict": verdict_text(failures, made),
        "failures": failures,
        "scores": made,
        "limit": limit,
        "checks": checks,
    }


def _averaged(every: list[Scores], points: int) -> Scores:
    """At a point where no host was drawn there is no score, which counts as zero."""
    first = every[0]
    return Scores(
        first.survey,
        first.quantity,
        sum(one.size for one in every) / points,
        {kind: sum(one.sigmas[kind] for one in every) / points for kind in first.sigmas},
        np.concatenate([one.ranks for one in every]),
        *np.mean([(one.observed, one.predicted) for one in every], axis=0),
    )


def _pooled(parts: list[Scores]) -> Scores:
    """Faults too slight to see in any one survey: one that all share, or surveys that disagree."""
    sizes = np.array([part.size for part in parts])
    weights = np.sqrt(sizes / sizes.sum())
    sigmas = {kind: weights @ [part.sigmas[kind] for part in parts] for kind in parts[0].sigmas}
    apart = [part.sigmas["shift"] for part in parts] - weights * sigmas["shift"]
    sigmas["apart"] = max(chi_squared_sigmas(apart @ apart, len(parts) - 1), 0)
    ranks = np.concatenate([part.ranks for part in parts])
    # Counts add up, and medians do not.
    totals = [] if len(ranks) else np.sum([(p.observed, p.predicted) for p in parts], axis=0)
    return Scores(None, parts[0].quantity, sizes.sum(), sigmas, ranks, *totals)


def _as_check(scores: Scores) -> Check:
    worst, ranks = max(map(abs, scores.sigmas.values())), scores.ranks
    shares = np.histogram(ranks, _RANK_BINS, (0, 1))[0] / max(len(ranks), 1)
    return {
        "survey": scores.survey,
        "quantity": scores.quantity,
        "size": round(scores.size),
        "sigmas": {kind: float(value) for kind, value in scores.sigmas.items()},
        "p_value": float(min(1, len(scores.sigmas) * 2 * ndtr(-worst))),
        "observed": float(scores.observed) if np.isfinite(scores.observed) else None,
        "predicted": float(scores.predicted) if np.isfinite(scores.predicted) else None,
        "ranks": shares.round(3).tolist() if len(ranks) else None,
    }
