"""`fastzdm fit`."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from fastzdm.cli.jobs import STOPPED_EARLY, start_job
from fastzdm.cli.options import RunArgument

if TYPE_CHECKING:
    from fastzdm.datatypes.run import Run
    from fastzdm.inference.mcmc.result import FitResult
    from fastzdm.likelihood.joint import Likelihood


def fit(
    run: RunArgument,
    /,
    *,
    out: Path,
    steps: int | None = None,
    walkers: int | None = None,
    seed: int | None = None,
    temperature: float | None = None,
    ensembles: int | None = None,
    until_converged: Annotated[bool | None, Parameter(negative="--no-until-converged")] = None,
    effective_samples: int | None = None,
    resume: bool = False,
    force: bool = False,
    checkpoint_every: float = 60.0,
    max_time: float | None = None,
) -> int:
    """Sample the posterior of the free parameters; under mpiexec or srun, on all ranks.

    Parameters
    ----------
    out
        The folder for the chain, summary, host table and report.
    steps
        The chain's whole length. This and the next six override the run file.
    walkers
        Walkers in each ensemble.
    seed
        The same seed gives the same chain.
    temperature
        Divides ln L.
    ensembles
        Independent ensembles, which R-hat compares.
    until_converged
        Stop once the chain has converged, or else after --steps.
    effective_samples
        The same, but not before every parameter has this many effective samples.
    resume
        Continue or extend the chain in --out, if there is one.
    force
        Replace the result in --out; with --resume, only the files that you have edited.
    checkpoint_every
        Seconds between checkpoints.
    max_time
        Save and exit, with status 75, after this many seconds.
    """
    time_left = start_job(max_time, checkpoint_every)
    from fastzdm.inference.mcmc import fit as inference
    from fastzdm.inference.parallel.stopping import stop_requests
    from fastzdm.likelihood.joint import Likelihood

    like = Likelihood(_read(run, out, resume))
    # Takes the signal that the fit passes on, so that the exit status can say what happened.
    with stop_requests():
        result = inference.fit(
            like,
            out,
            steps=steps,
            walkers=walkers,
            seed=seed,
            temperature=temperature,
            ensembles=ensembles,
            until_converged=until_converged,
            effective_samples=effective_samples,
            resume=resume,
            force=force,
            checkpoint_every=checkpoint_every,
            max_time=time_left(),
        )
    if result.stopped:
        return STOPPED_EARLY
    print(result, flush=True)
    return _write_report(like, result, out, force)


def _read(run: str, out: Path, resume: bool) -> "Run":
    from fastzdm.io.chains.fit_folder import read_folder
    from fastzdm.io.runs.reader import read_run
    from fastzdm.io.runs.stored_settings import resumed_run

    # The fit itself tells of any damaged checkpoint.
    with warnings.catch_warnings(action="ignore"):
        chain = read_folder(out) if resume else None
    return resumed_run(run, chain.provenance, out) if chain else read_run(run)


def _write_report(like: "Likelihood", result: "FitResult", out: Path, force: bool) -> int:
    """The chain is safe by now, and a failure here has to say so."""
    try:
        from fastzdm.report.page.writer import write_products

        print(f"Wrote {write_products(like, result, out, force=force)}", file=sys.stderr)
    except Exception as error:
        print(
            f"error: the chain and summary are saved in {out}, but the report failed "
            f"({type(error).__name__}: {error}). Try again with `fastzdm report {out}`.",
            file=sys.stderr,
        )
        return 1
    if checks := result.summary.get("model_checks"):
        print(checks["verdict"])
    return 0
