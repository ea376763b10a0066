"""The public `fit`: sampling, and then the assessment that a stored summary holds."""

from functools import wraps
from typing import Any

from fastzdm.assessment.assess import assess
from fastzdm.errors import warn
from fastzdm.inference.mcmc import fit as sampling
from fastzdm.inference.mcmc.fitted_run import with_run
from fastzdm.inference.mcmc.result import FitResult, add_to_summary
from fastzdm.io.runs.stored_settings import completed_run
from fastzdm.likelihood.joint import Likelihood


@wraps(sampling.fit)
def fit(like: Any, *arguments: Any, **options: Any) -> FitResult:
    result = sampling.fit(like, *arguments, **options)
    if result.folder and not result.stopped and isinstance(like, Likelihood):
        # The chain is safe by now, and its caller must get it.
        try:
            # On resuming, the chain may have filled in keys that the likelihood left out.
            run = completed_run(like.run, result._stored.provenance, result.folder)
            found = assess(with_run(like, run), result)
            add_to_summary(result, found, store=True, force=options.get("force", False))
        except Exception as error:
            warn(f"the summary has no model checks ({type(error).__name__}: {error})")
    return result
