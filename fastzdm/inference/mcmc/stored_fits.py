"""The likelihood that a stored fit was made with."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from fastzdm.datatypes.run import Run
from fastzdm.derive import derive
from fastzdm.errors import InputError, some_of, warn
from fastzdm.inference import stored_runs
from fastzdm.inference.mcmc.posterior import drift
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.inference.parallel.pool import Pool
from fastzdm.io.runs.input_paths import run_file
from fastzdm.io.runs.provenance import mended_fault
from fastzdm.io.runs.reader import read_files
from fastzdm.likelihood.joint import Likelihood


def changes_since(fit: FitResult, run: Run) -> list[str]:
    """How the run's settings, data and models differ from the fit's."""
    return stored_runs.run_changes(fit._stored.provenance, run, fit.folder)


def likelihood_of_fit(fit: FitResult, moved_to: str | PathLike[str] | None = None) -> Likelihood:
    """The `Likelihood` that a fit was made with, rebuilt from its stored settings.

    `fit` is a `FitResult` or its folder. `moved_to` is the run file's path, if that cannot be found
    from the fit. Data that have changed since the fit are refused.
    """
    old = fit._stored.provenance
    if fit.run_source and fit.run_source != run_file(old, fit.folder):
        # A fit that has just been made knows of a run file that is too far away to be recorded.
        old = replace(old, run_folder=str(Path(fit.run_source).parent))
    in_memory = None if moved_to else fit._run
    like = Likelihood(in_memory or stored_runs.stored_run(old, fit.folder, moved_to))
    _refuse_drift(like, fit)
    return like


def fitted_likelihood(like: Likelihood, fit: FitResult) -> Likelihood:
    """This one, under the defaults that the fit began with. That of another run is refused."""
    like = like._with_run(completed_run(like.run, fit))
    if found := changes_since(fit, like.run):
        remedy = "Give the likelihood that was fitted, or fit again."
        raise InputError(f"since the fit, {some_of(found, 4)}", file=fit.folder, remedy=remedy)
    _refuse_drift(like, fit)
    return like


def applied_likelihood(like: Likelihood, fit: FitResult) -> Likelihood:
    """The same, but a posterior may be applied to another run."""
    like = like._with_run(completed_run(like.run, fit))
    if not changes_since(fit, like.run):
        _refuse_drift(like, fit)
    return like


def completed_run(run: Run, fit: FitResult) -> Run:
    """The fit's own run, if only a change of defaults sets this one apart from it."""
    old = fit._stored.provenance
    if not stored_runs.has_outlived(old, run.source):
        return run
    completed = stored_runs.completed_run(run, old, fit.folder)
    return run if completed is run or changes_since(fit, completed) else completed


def applied_run(fit: FitResult, source: str | PathLike[str]) -> Run:
    """The same for a run that is still to be read, of which no question is then asked."""
    old = fit._stored.provenance
    if old.overrides or stored_runs.has_outlived(old, source):
        with suppress(InputError):
            if not changes_since(fit, run := stored_runs.resumed_run(source, old, fit.folder)):
                return run
    return derive(read_files(source))


def fault_of(like: Likelihood, fit: FitResult) -> str | None:
    """What to say of a fit whose ln L has been moved by the mending of a fault."""
    if mended_fault(fit._stored.provenance, like.run) and (how := drift(Pool(like), fit._stored)):
        return f"This fit is out of date: {how}. Fit it again before you quote it."
    return None


def _refuse_drift(like: Likelihood, fit: FitResult) -> None:
    if fault := fault_of(like, fit):
        warn(fault)
    elif reason := drift(Pool(like), fit._stored):
        raise InputError(reason, file=fit.folder, remedy="Fit the run again.")
