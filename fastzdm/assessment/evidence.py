"""Importance sampling of a posterior: the evidence, and the influence of bursts and surveys."""

import shlex
from typing import TYPE_CHECKING, Any

import numpy as np

from fastzdm.assessment.comparability import data_digests, likelihood_kind, ln_constants
from fastzdm.association.assumptions import parameter_points
from fastzdm.datatypes.arrays import Floats
from fastzdm.inference.mcmc.proposal import mixed
from fastzdm.inference.mcmc.proposal_fit import fit_proposal
from fastzdm.likelihood.joint import Likelihood

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult


HIGHEST_K = 0.7
_TRIAL_SCALES = 40


def pareto_k(ln_weights: Floats) -> float:
    """The shape, averaged over its profile likelihood as Zhang and Stephens (2009) do.

    The largest weights follow a generalised Pareto distribution. Where its shape k passes 0.7, a
    few draws carry the average, and its error is larger than their spread says (Vehtari et al.,
    arXiv:1507.02646).
    """
    count = int(min(len(ln_weights) / 5, 3 * np.sqrt(len(ln_weights))))
    if count < 5 or not np.isfinite(ln_weights.max()):
        return np.inf
    largest = np.exp(np.sort(ln_weights)[-count - 1 :] - ln_weights.max())
    excess = largest[1:] - largest[0]
    if (quartile := excess[count // 4]) < 1e-100:
        # The largest weights are either all alike, or a few stand above nothing.
        return 0.0 if largest[0] > 0.5 else np.inf
    # Trial values of k over the distribution's scale.
    steps = np.sqrt(_TRIAL_SCALES / (np.arange(_TRIAL_SCALES) + 0.5)) - 1
    ratios = steps / (3 * quartile) - 1 / excess[-1]
    shapes = np.log1p(ratios[:, None] * excess).mean(axis=1)
    ln_profile = count * (np.log(ratios / shapes) - shapes)
    ratio = np.average(ratios, weights=np.exp(ln_profile - ln_profile.max()))
    return float(np.log1p(ratio * excess).mean())


_FIRST_DRAWS, _MOST_DRAWS = 500, 16_000
# q follows the posterior to this power. A closer q leaves the tails to a few heavy draws.
_WIDENING = 0.7
_WANTED_ERROR, _LARGEST_ERROR = 0.05, 0.15


def evidence(like: Likelihood, result: "FitResult") -> dict[str, Any]:
    """The summary's `ln_evidence`, `ln_evidence_error` and `evidence`."""
    about: dict[str, Any] = {"kind": likelihood_kind(like.run), "data": data_digests(like.run)}
    ln_z = error = None
    doubt = "the chain has not converged"
    if result.converged:
        ln_weights = _ln_weights(like, result)
        ln_z, error, k = _estimate(ln_weights)
        constants = ln_constants(like, result.summary["best"])
        ln_z += constants
        doubt = ""
        if k > HIGHEST_K or error > _LARGEST_ERROR:
            doubt = f"a few of its {len(ln_weights):,} draws carry it (Pareto k = {k:.2f})"
        numbers = {"draws": len(ln_weights), "pareto_k": k, "ln_constants": constants}
        about = {name: _finite(number) for name, number in numbers.items()} | about
    return {
        "ln_evidence": _finite(ln_z),
        "ln_evidence_error": _finite(error),
        "evidence": {"trusted": not doubt, "doubt": doubt or None} | about,
    }


def _ln_weights(like: Likelihood, result: "FitResult") -> Floats:
    """ln(L prior / q) for draws from q, which has a part for each peak. Their mean weight is Z.

    L is untempered. The draws double until they give a good estimate, or there are too many.
    """
    summary, priors = result.summary, [like.priors[name] for name in like.free]
    kept = np.delete(result.ln_posterior[summary["burn_in"] :], summary["stuck_walkers"], axis=1)
    widened = min(_WIDENING * summary["temperature"], 1) * kept.ravel()
    peaks = [result.peak_of_sample == number for number in range(len(result.peaks))]
    parts = [fit_proposal(result.samples[of], widened[of], priors, kept.flat[of]) for of in peaks]
    proposal = mixed(parts, np.sum(peaks, axis=1))
    random, ln_weights = np.random.RandomState(0), np.empty(0)
    while len(ln_weights) < _MOST_DRAWS:
        points, ln_drawn = proposal.draw_with_density(max(len(ln_weights), _FIRST_DRAWS), random)
        new = like.batch(points) - ln_drawn
        for prior, column in zip(priors, points.T, strict=True):
            new += prior.ln_density(column)
        # The chain rejects a NaN too.
        ln_weights = np.append(ln_weights, np.where(new < np.inf, new, -np.inf))
        _, error, k = _estimate(ln_weights)
        if error < _WANTED_ERROR and k < HIGHEST_K:
            break
    return ln_weights


def _estimate(ln_weights: Floats) -> tuple[float, float, float]:
    """ln Z, its error, and the weights' Pareto k."""
    weights = np.exp(ln_weights - ln_weights.max())
    error = weights.std() / weights.mean() / np.sqrt(len(weights))
    return float(ln_weights.max() + np.log(weights.mean())), float(error), pareto_k(ln_weights)


def _finite(number: float | None) -> float | None:
    return number if number is not None and np.isfinite(number) else None


MOST_BURSTS = 10
# In a large sample each burst's weights are nearly even, and fewer points serve.
_MOST_POINTS, _FEWEST_POINTS, _MOST_TERMS = 1000, 200, 400_000


def influence(like: Likelihood, result: "FitResult") -> dict[str, list[dict[str, Any]]]:
    """The most influential bursts and every survey, each list by falling influence.

    Dividing each posterior sample's weight by that part's term of L gives the posterior without it.
    Where those weights cannot be trusted, the shift is taken to first order in the term. A whole
    survey's never are: its weights can pass their test and still miss most of the wider posterior.
    """
    surveys, folder = like.run.surveys, result.folder or "FIT"
    sizes = [len(survey.bursts) for survey in surveys]
    count = int(np.clip(_MOST_TERMS / max(sum(sizes), 1), _FEWEST_POINTS, _MOST_POINTS))
    points = parameter_points(like.run, result, {}, count)
    vectors = np.array([list(point.values()) for point in points])
    in_errors = (vectors - vectors.mean(axis=0)) / np.maximum(result.samples.std(axis=0), 1e-300)
    temperature = result.summary["temperature"]
    ln_weights = -like.batch_terms(vectors).T / temperature

    owners = np.repeat([survey.name for survey in surveys], sizes)
    names = np.concatenate([survey.bursts.name for survey in surveys])
    largest = np.abs(_reweighted(ln_weights, in_errors)).max(axis=1)
    bursts = [
        {"frb": str(names[row]), "survey": str(owners[row])}
        | _shifts(ln_weights[row], in_errors, like.free)
        for row in np.argsort(-largest, kind="stable")[:MOST_BURSTS]
    ]
    by_survey = np.array([part.sum(axis=0) for part in np.split(ln_weights, np.cumsum(sizes)[:-1])])
    if len(surveys) > 1 and any(survey.use_count for survey in surveys):
        by_survey -= np.nan_to_num([like.rates(**p)["ln_count"] for p in points]).T / temperature
    wholes = [
        {"survey": survey.name} | _shifts(own, in_errors, like.free, True)
        for survey, own in zip(surveys, by_survey, strict=True)
        if len(surveys) > 1
    ]
    for entry in (*bursts, *wholes):
        if entry["approximate"]:
            part = entry.get("frb", entry["survey"])
            entry["refit"] = shlex.join(["fastzdm", "compare", str(folder), "--without", part])
    return {
        name: sorted(entries, key=lambda entry: -abs(entry["shift"]))
        for name, entries in (("bursts", bursts), ("surveys", wholes))
    }


def _reweighted(ln_weights: Floats, in_errors: Floats) -> Floats:
    weights = np.exp(ln_weights - ln_weights.max(axis=-1, keepdims=True))
    return weights @ in_errors / weights.sum(axis=-1, keepdims=True)


def _shifts(
    ln_weights: Floats, in_errors: Floats, names: tuple[str, ...], is_survey: bool = False
) -> dict[str, Any]:
    k = pareto_k(ln_weights)
    approximate = is_survey or k > HIGHEST_K
    if approximate:
        shifts = (ln_weights - ln_weights.mean()) @ in_errors / len(ln_weights)
    else:
        shifts = _reweighted(ln_weights, in_errors)
    most = np.abs(shifts).argmax()
    return {
        "parameter": names[most],
        "shift": float(shifts[most]),
        "approximate": bool(approximate),
        "pareto_k": k if np.isfinite(k) else None,
        "shifts": dict(zip(names, shifts.round(3).tolist(), strict=True)),
    }
