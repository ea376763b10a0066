"""All that a summary says of a fit besides its chain."""

from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any

from threadpoolctl import threadpool_limits

from fastzdm.assessment.evidence import evidence, influence
from fastzdm.assessment.model_checks import POINTS, model_checks
from fastzdm.assessment.shifted_skies import shifted_skies
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.association.assumptions import parameter_points
from fastzdm.display import Shown
from fastzdm.errors import warn
from fastzdm.inference.mcmc import fit as sampling
from fastzdm.inference.mcmc.result import FitResult, add_to_summary
from fastzdm.inference.mcmc.stored_fits import fault_of, fitted_likelihood
from fastzdm.inference.stored_runs import completed_run
from fastzdm.io.chains.fit_folder import discard_replaced_fit
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.outputs.dependence import held_values

OUT_OF_DATE = {"trusted": False, "doubt": "a mended fault has changed its ln L"}


class Assessment(Shown, dict[str, Any]):
    """Entries of a fit's summary. It prints as the verdict and the evidence."""

    def _gist(self) -> str:
        return f"with the keys {', '.join(self)}"


def assess(like: Likelihood, result: FitResult) -> Assessment:
    """Check a fitted model against its data, and find the evidence and the influential bursts.

    `like` is the likelihood that was fitted, or whatever `load` takes; another run's is refused.
    `result` is the fit, or its folder. It gives a dict, whose entries also join `result.summary`:

    - `model_checks`: whether they `passed`, the `verdict` in words, and each of the `checks`;
    - `influence`: the `bursts` and `surveys` whose removal would move a parameter most;
    - `ln_evidence` and `ln_evidence_error`, and under `evidence` whether they can be `trusted`;
    - `held`: the values of the parameters that were not varied.
    """
    found = assessed(Snapshot(fitted_likelihood(like, result), result.peaks[0]["best"]), result)
    result.summary.update(found)
    return Assessment(found)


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


# For help(): the sampler's keywords, and then those that are added here.
_ADDED = [
    Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=bool)
    for name, default in {"checks": True, "keep_replaced": False}.items()
]
vars(fit)["__signature__"] = Signature([*signature(sampling.fit).parameters.values(), *_ADDED])
