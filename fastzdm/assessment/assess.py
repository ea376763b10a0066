"""All that a summary says of a fit besides its chain."""

from functools import wraps
from typing import Any

from threadpoolctl import threadpool_limits

from fastzdm.assessment.evidence import evidence, influence
from fastzdm.assessment.model_checks import POINTS, model_checks
from fastzdm.assessment.shifted_skies import shifted_skies
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.association.assumptions import parameter_points
from fastzdm.errors import warn
from fastzdm.inference.mcmc import fit as sampling
from fastzdm.inference.mcmc.result import FitResult, add_to_summary
from fastzdm.inference.mcmc.stored_fits import fault_of, fitted_likelihood
from fastzdm.inference.stored_runs import completed_run
from fastzdm.io.chains.fit_folder import discard_replaced_fit
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.outputs.dependence import held_values

OUT_OF_DATE = {"trusted": False, "doubt": "a mended fault has changed its ln L"}


def assess(like: Likelihood, result: FitResult) -> dict[str, Any]:
    """The summary's `model_checks`, `influence`, `evidence` and `held`, for this likelihood's fit.

    Another run's likelihood is refused. docs/checking.md describes each entry.
    """
    return assessed(Snapshot(fitted_likelihood(like, result), result.peaks[0]["best"]), result)


def assessed(best: Snapshot, result: FitResult) -> dict[str, Any]:
    """The same, from the fit's own likelihood at the best sample of the largest peak."""
    like, (largest, *others) = best.like, result.peaks
    peaks = [(largest["share"], best), *((p["share"], Snapshot(like, p["best"])) for p in others)]
    with threadpool_limits(1, user_api="blas"):
        checks = model_checks(like, parameter_points(like.run, result, {}, POINTS), peaks)
        if not result.converged:
            checks["verdict"] += "\nThese checks may change once the chain has converged."
        found: dict[str, Any] = {"model_checks": checks, "influence": influence(like, result)}
        found |= evidence(like, result) | {"held": held_values(like)}
        if skies := shifted_skies(like, best.point):
            found |= {"shifted_skies": skies}
    if fault := fault_of(like, result):
        return found | {"mended_fault": fault, "evidence": found["evidence"] | OUT_OF_DATE}
    return found


@wraps(sampling.fit)
def fit(
    like: Any, *arguments: Any, checks: bool = True, keep_replaced: bool = False, **options: Any
) -> FitResult:
    result = sampling.fit(like, *arguments, **options)
    if not result.folder or result.stopped:
        return result
    if not keep_replaced:
        discard_replaced_fit(result.folder)
    if checks and isinstance(like, Likelihood):
        # The chain is safe by now, and its caller must get it.
        try:
            # On resuming, the chain may have filled in keys that the likelihood left out.
            run = completed_run(like.run, result._stored.provenance, result.folder)
            found = assess(like._with_run(run), result)
            add_to_summary(result, found, store=True, force=options.get("force", False))
        except Exception as error:
            warn(f"the summary has no model checks ({type(error).__name__}: {error})")
    return result
