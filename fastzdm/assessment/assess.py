"""All that a summary says of a fit besides its chain."""

from typing import Any

from threadpoolctl import threadpool_limits

from fastzdm.assessment.checks.verdict import POINTS, model_checks
from fastzdm.assessment.evidence import evidence
from fastzdm.assessment.influence import influence
from fastzdm.association.parameter_points import parameter_points
from fastzdm.inference.mcmc.fitted_run import fault_of, fitted_likelihood
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.likelihood.joint import Likelihood

OUT_OF_DATE = {"trusted": False, "doubt": "a mended fault has changed its ln L"}


def assess(like: Likelihood, result: FitResult) -> dict[str, Any]:
    """The summary's model checks, influence and evidence. Another run's likelihood is refused."""
    like = fitted_likelihood(like, result)
    with threadpool_limits(1, user_api="blas"):
        checks = model_checks(like, parameter_points(like.run, result, {}, POINTS))
        if not result.converged:
            checks["verdict"] += "\nThese checks may change once the chain has converged."
        found = {"model_checks": checks, "influence": influence(like, result)}
        found |= evidence(like, result)
    if fault := fault_of(like, result):
        return found | {"mended_fault": fault, "evidence": found["evidence"] | OUT_OF_DATE}
    return found
