"""The model checks: which are made, and whether the model passes."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, product
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from fastzdm.assessment.outliers import least_likely
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.assessment.statistics import (
    Scores,
    chi_squared_sigmas,
    count_scores,
    host_scores,
    radio_scores,
)
from fastzdm.assessment.verdict import QUANTITIES, Check, find_failures, verdict_text
from fastzdm.association.assumptions import Point
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.run import Run
from fastzdm.io.options import as_written, is_on, matches
from fastzdm.io.runs.choices import Choice, choices
from fastzdm.likelihood.joint import Likelihood
from fastzdm.physics.cosmology import varying

POINTS = 8
FALSE_ALARMS = 0.05
_RANK_BINS = 6

Key = tuple[str, str | None]
"""A quantity, and a survey's name or None for all together."""


def model_checks(
    like: Likelihood, points: Sequence[Point], peaks: Sequence[tuple[float, Snapshot]] = ()
) -> dict[str, Any]:
    """`model_checks` of the summary. The same points give the same result.

    A score is standard normal at a sample of a true model's posterior. Its mean over samples
    scatters less, so taking that as standard normal errs toward passing. Bonferroni's rule then
    shares the chance of a false alarm among all the scores. Single bursts are judged at `peaks`,
    each a share and its best sample, or else at the first point.
    """
    rng = np.random.default_rng(0)
    found: dict[Key, list[Scores]] = defaultdict(list)
    for point in points:
        snapshot = Snapshot(like, point)
        peaks = peaks or [(1.0, snapshot)]
        for scores in chain(
            radio_scores(snapshot, rng), count_scores(snapshot), host_scores(snapshot, rng)
        ):
            found[scores.quantity, scores.survey].append(scores)
    fitted, skipped = _by_construction(like.run, set(found))

    checks: list[Check] = []
    for quantity in QUANTITIES:
        keys = [(quantity, survey.name) for survey in like.run.surveys]
        parts = [_averaged(found[k], len(points)) for k in keys if k in found and k not in skipped]
        checks += map(_as_check, [*parts, _pooled(parts)] if len(parts) > 1 else parts)
    limit = float(-ndtri(FALSE_ALARMS / 2 / max(sum(len(c["sigmas"]) for c in checks), 1)))
    for check in checks:
        setting = fitted.get((check["quantity"], check["survey"]))
        if any(not abs(sigmas) < limit for sigmas in check["sigmas"].values()):
            check |= {"status": "failed", "passed": False}
        elif setting:
            check |= {"status": "fitted", "passed": None, "setting": setting}
        else:
            check |= {"status": "passed", "passed": True}
    bursts = least_likely(peaks)
    failures = find_failures(like, checks, limit, bursts)
    made = sum(len(check["sigmas"]) for check in checks if check["status"] != "fitted")
    summary = {
        "passed": not failures if failures or made else None,
        "failures": failures,
        "scores": made,
        "limit": limit,
        "checks": checks,
        "not_made": [
            {"survey": survey, "quantity": quantity, "status": "not made", "setting": setting}
            for (quantity, survey), setting in skipped.items()
        ],
        "least_likely": bursts,
    }
    return summary | verdict_text(summary, like.run)


def _by_construction(run: Run, scored: set[Key]) -> tuple[dict[Key, str], dict[Key, str]]:
    """The checks that the run's options declare fitted, and not made, each with that setting."""
    fitted: dict[Key, str] = {}
    skipped: dict[Key, str] = {}
    for choice in choices(run):
        for when in choice.option.cases:
            value = next((v for v in _values(run, choice) if matches(v, when.values)), None)
            if value is None or not (when.fits or when.skips):
                continue
            # A key that acts whenever it is given is named alone.
            shown = when.values if when.values is is_on else value
            setting, surveys = as_written(choice.key, shown), _surveys_under(run, choice)
            if free := when.fits_if_free:
                setting = f"a free {free}" * (free in varying(run))
            for quantity in when.fits if setting else ():
                keys = [(quantity, name) for name in surveys if (quantity, name) in scored]
                # One number cannot fit each of several surveys.
                shared = choice.part is run and len(keys) > 1
                fitted |= dict.fromkeys([(quantity, None), *([] if shared else keys)], setting)
            for key in product(when.skips, surveys):
                # Other images of the same survey may have allowed it.
                if key not in scored or not isinstance(choice.part, Images):
                    skipped[key] = setting
    return fitted, skipped


def _values(run: Run, choice: Choice) -> list[Any]:
    """As in force and, for images, as stated: reading them turns "counts" into a number."""
    blocks = zip(run.images, run.settings.get("images", ()), strict=False)
    return [choice.value, *(keys.get(choice.key) for own, keys in blocks if own is choice.part)]


def _surveys_under(run: Run, choice: Choice) -> list[str]:
    if isinstance(choice.part, Images):
        return [s.name for s in run.surveys if np.isin(s.bursts.name, choice.part.frb).any()]
    return [
        s.name for s in run.surveys if choice.part in (run, s) and (len(s.bursts) or s.use_count)
    ]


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
