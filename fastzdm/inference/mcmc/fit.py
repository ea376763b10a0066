"""Sampling a run's posterior."""

import math
import secrets
import sys
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import asdict, replace
from functools import partial
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from fastzdm.datatypes import limits
from fastzdm.datatypes.chain import Chain, Provenance
from fastzdm.datatypes.run import WHEN_TO_STOP, Run, SamplerSettings
from fastzdm.errors import InputError, some_of, warn
from fastzdm.inference.mcmc.convergence import has_enough
from fastzdm.inference.mcmc.ensemble import Ensemble
from fastzdm.inference.mcmc.posterior import Posterior, drift
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.inference.parallel.job import pool_for
from fastzdm.inference.parallel.pool import Pool
from fastzdm.inference.parallel.progress import (
    Checkpoints,
    Save,
    check_seconds,
    progress_bar,
    stop_requests,
)
from fastzdm.inference.stored_runs import changes_from, completed_run, keep_replies
from fastzdm.io.archives.replies import replies_of
from fastzdm.io.chains.fit_folder import FolderWriter, folder_writer, read_folder
from fastzdm.io.runs.provenance import describe
from fastzdm.likelihood.outputs.dependence import held_values, warn_of_idle_parameters
from fastzdm.physics.cosmology import derived_values

if TYPE_CHECKING:
    from fastzdm.likelihood.joint import Likelihood


def sampler_settings(
    run: Run, options: Mapping[str, Any], resumed: Chain | None = None
) -> SamplerSettings:
    """The options that are given, over the run's [sampler], over those of a resumed chain."""
    if not run.priors:
        raise InputError(
            "no parameter is free, so there is nothing to fit",
            remedy="Give one a range under [parameters], such as H0 = { min = 60, max = 80 }.",
        )
    chosen = asdict(run.sampler)
    if resumed:
        # An edit to the run file is not passed over: it extends the chain or is refused.
        old, defaults = resumed.provenance, asdict(SamplerSettings())
        written, used = defaults | old.run_sampler, defaults | old.settings["sampler"]
        chosen |= {key: used[key] for key in chosen if chosen[key] in (None, written[key])}
    chosen |= {key: value for key, value in options.items() if value is not None}
    if options.get("until_converged") is False and options.get("effective_samples") is None:
        chosen["effective_samples"] = None
    chosen["until_converged"] = bool(chosen["until_converged"] or chosen["effective_samples"])
    if chosen["seed"] is None:
        chosen["seed"] = secrets.randbits(31)
    checked = _checked(SamplerSettings(**chosen), len(run.priors))
    return replace(checked, steps=max(checked.steps, resumed.end if resumed else 0))


def _checked(chosen: SamplerSettings, dimensions: int) -> SamplerSettings:
    # Each half of an ensemble has to span the parameters, and to hold a pair of walkers.
    least = {"walkers": max(4, 2 * dimensions), "steps": 1, "ensembles": 1, "seed": 0}
    least |= {} if chosen.effective_samples is None else {"effective_samples": 1}
    for field, bound in least.items():
        value = getattr(chosen, field)
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < bound:
            reason = f" for {dimensions} free parameters" if field == "walkers" else ""
            raise InputError(
                f"cannot be {value!r}",
                field=field,
                remedy=f"Use a whole number, at least {bound}{reason}.",
            )
        whole: dict[str, Any] = {field: int(value)}
        chosen = replace(chosen, **whole)
    if not isinstance(chosen.temperature, Real) or not 0 < chosen.temperature < math.inf:
        raise InputError(
            f"cannot be {chosen.temperature!r}",
            field="temperature",
            remedy="Use a number above 0; 1 gives the posterior itself.",
        )
    limits.WALKERS.check(chosen.walkers, field="walkers")
    limits.STEPS.check(chosen.steps, field="steps")
    limits.ENSEMBLES.check(chosen.ensembles, field="ensembles")
    limits.CHAIN_VALUES.check(chosen.steps * chosen.walkers * chosen.ensembles * dimensions)
    return replace(chosen, temperature=float(chosen.temperature))


# Convergence is tested after fixed steps, so that a resumed fit stops where an unbroken one does.
_TEST_STEPS = frozenset(10 * math.ceil(20 * 1.15 ** (half / 2)) for half in range(-20, 200))


class Sampling:
    """Starts afresh, or continues `resumed`."""

    def __init__(self, pool: Pool, provenance: Provenance, resumed: Chain | None) -> None:
        self._provenance, self._run = provenance, pool.like.run
        sampler = provenance.settings["sampler"]
        count, temperature = sampler["ensembles"], sampler["temperature"]
        self.steps = self._saved = resumed.end if resumed else 0
        self.last_step = sampler["steps"]
        shape = (self.last_step, count * sampler["walkers"], len(provenance.names))
        try:
            self._points, self._ln_posterior = np.empty(shape), np.empty(shape[:2])
        except MemoryError:
            raise InputError(
                f"a chain of {8 * math.prod(shape) / 1e9:.1f} GB does not fit in memory",
                remedy="Use fewer steps or walkers.",
            ) from None
        shares = np.split(self._points, count, 1), np.split(self._ln_posterior, count, 1)
        self._ensembles = [
            Ensemble(Posterior(pool, temperature), *share) for share in zip(*shares, strict=True)
        ]
        if resumed:
            self._points[: self.steps] = resumed.points
            self._ln_posterior[: self.steps] = resumed.ln_posterior
        for index, ensemble in enumerate(self._ensembles):
            if resumed:
                ensemble.resume(resumed.ensembles[index], self.steps)
            else:
                ensemble.start(sampler["seed"] + index)

    def advance(self) -> None:
        for ensemble in self._ensembles:
            ensemble.advance(self.steps)
        self.steps += 1

    def is_finished(self) -> bool:
        sampler = self._provenance.settings["sampler"]
        if self.steps < self.last_step and sampler["until_converged"] and self.steps in _TEST_STEPS:
            return has_enough(self.chain(), sampler.get("effective_samples", 0))
        return self.steps == self.last_step

    def chain(self, first_step: int = 0) -> Chain:
        span = slice(first_step, self.steps)
        states = tuple(ensemble.state for ensemble in self._ensembles)
        points, ln_posterior = self._points[span], self._ln_posterior[span]
        free = dict(zip(self._provenance.names, np.moveaxis(points, 2, 0), strict=True))
        derived = derived_values(self._run, free)
        return Chain(self._provenance, states, points, ln_posterior, first_step, derived)

    def snapshot(self, writer: FolderWriter) -> Save:
        """A function that saves the steps since the last checkpoint, as they are now."""
        segment = self.chain(self._saved)

        def save() -> None:
            writer.append(segment)
            self._saved = segment.end

        return save


def fit(
    like: "Likelihood | Pool",
    out: str | PathLike[str] | None = None,
    *,
    steps: int | None = None,
    walkers: int | None = None,
    seed: int | None = None,
    temperature: float | None = None,
    ensembles: int | None = None,
    until_converged: bool | None = None,
    effective_samples: int | None = None,
    resume: bool = False,
    force: bool = False,
    checkpoint_every: float = 60.0,
    max_time: float = math.inf,
    progress: bool = True,
) -> FitResult:
    """Sample the posterior of a run's free parameters, and give a `FitResult`.

        >>> result = fastzdm.fit("run.toml", "my-fit", until_converged=True, seed=1)
        >>> result["H0"].mean(), result.plot()

    `like` is a `Likelihood`, or whatever `load` takes. `out` is a folder for chain.h5 and
    summary.json; without it nothing is written. A stored fit gets the model checks, the bursts'
    influence and the evidence, unless `checks` is false. `assess` adds them to any other.

    These override the run's [sampler] block:

    - `steps`: the chain's whole length, 6,000 by default.
    - `walkers`: in each ensemble, 40 by default.
    - `seed`: the same seed gives the same chain. By default one is drawn, and recorded.
    - `temperature`: divides ln L.
    - `ensembles`: the number of independent sets of walkers.
    - `until_converged`: stop once the chain has converged; `steps` is then the most that are taken.
    - `effective_samples`: the same, but not before every parameter has this many.

    `resume` continues the chain in `out`, if there is one, and keys that the run leaves out then
    take the chain's values. It stops as that chain was to, unless `steps` is given: it then takes
    them all. `force` replaces the chain, or with `resume` only edited files. With `keep_replaced`,
    the fit that was replaced is kept until `write_report` has written the new one's report.

    The chain is saved every `checkpoint_every` seconds. After `max_time` seconds it is saved and
    returned, with `stopped` set. Ctrl-C, SIGTERM and SIGUSR1 wait until it is saved, then take
    their usual course. `progress=False` prints nothing.
    """
    likelihood = like.like if isinstance(like, Pool) else like
    run, folder = likelihood.run, None if out is None else Path(out)
    options: dict[str, float | None] = {"steps": steps, "walkers": walkers, "seed": seed}
    options |= {"temperature": temperature, "ensembles": ensembles}
    options |= {"until_converged": until_converged, "effective_samples": effective_samples}
    if resume and steps is not None and until_converged is None:
        # Asking for steps is how a chain that has converged is extended.
        options["until_converged"] = False
    check_seconds(checkpoint_every, "checkpoint_every")
    check_seconds(max_time, "max_time")
    if resume and folder is None:
        raise InputError("resume needs a folder", remedy="Give the fit's folder as out.")
    if not resume:
        # Bad settings are refused before a folder is made.
        sampler_settings(run, options)

    with ExitStack() as stack:
        stop = stack.enter_context(stop_requests(max_time))
        # How BLAS splits a sum among threads must not reach the chain.
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        writer = stack.enter_context(folder_writer(folder, force, run.inputs)) if folder else None
        resumed = _chain_to_continue(writer, resume, force) if writer else None
        old = resumed.provenance if resumed else None
        if old:
            likelihood = likelihood._with_run(run := completed_run(run, old, folder))
        pool = like if isinstance(like, Pool) and like.like is likelihood else pool_for(likelihood)
        sampler = sampler_settings(run, options, resumed)
        provenance = describe(run, sampler, folder, old)
        if resumed:
            _refuse_changes(resumed, provenance, pool, folder)
        _warn_of_idle_ranks(pool.workers, sampler.walkers)
        sampling = Sampling(pool, provenance, resumed)
        if run.surveys:
            warn_of_idle_parameters(likelihood)
        if resumed and progress:
            print(f"Resuming after step {resumed.end:,}", file=sys.stderr)
        finished, stopped = sampling.is_finished(), None
        if writer and not finished:
            writer.cut_back(sampling.steps)
        unkept = bool(replies := replies_of(run))
        bar = progress_bar(
            "Sampling", sampler.steps, progress, sampling.steps, sampler.until_converged
        )
        with bar as advance, Checkpoints(checkpoint_every) if writer else nullcontext() as saves:
            while not finished and not stopped:
                sampling.advance()
                advance(1)
                finished = sampling.is_finished()
                stopped = None if finished else stop.reason
                if writer and saves:
                    saves.offer(partial(sampling.snapshot, writer), finished or stopped or unkept)
                    if unkept:
                        # Not sooner: until now the folder may have held a fit that needs its own.
                        keep_replies(writer.folder, replies, force)
                        unkept = False
        result = FitResult(sampling.chain(), folder, stopped)
        result.run_source = run.source
        result._parameters |= run.model.parameters
        if run.surveys and (not run.document or " in memory>" in str(run.settings)):
            result._run = run
        result.summary["held"] = held_values(likelihood)
        if writer:
            writer.finish(sampling.chain(), result.summary)
            keep_replies(writer.folder, replies, force)
    _warn_of_faults(result)
    stop.pass_on()
    return result


def _chain_to_continue(writer: FolderWriter, resume: bool, force: bool) -> Chain | None:
    chain = read_folder(writer.folder) if resume else None
    if resume and not chain and not force:
        writer.refuse_results("None of it can be resumed: start again with --force.")
    elif not resume and not force:
        writer.refuse_results("Continue with --resume, replace with --force, or change --out.")
    return chain


def _refuse_changes(resumed: Chain, new: Provenance, pool: Pool, folder: Path | None) -> None:
    found = changes_from(resumed.provenance, pool.like.run, new, folder, but_for=WHEN_TO_STOP)
    if reason := some_of(found, 6) or drift(pool, resumed):
        undo = (
            "Undo any change, or start again: with --force in place of --resume, or another --out."
        )
        raise InputError(f"cannot resume: {reason}", file=folder, remedy=undo)


def _warn_of_idle_ranks(workers: int, walkers: int) -> None:
    """A step waits for the largest share of the walkers."""
    busy = walkers / math.ceil(walkers / workers) / workers
    if busy < 0.75:
        warn(
            f"{walkers} walkers leave {workers} ranks idle for {1 - busy:.0%} of the time: use a "
            f"multiple of {workers} walkers, or fewer ranks"
        )


def _warn_of_faults(result: FitResult) -> None:
    summary = result.summary
    more = "extend it with --resume and more --steps" if result.folder else "fit with more `steps`"
    if summary["nan_count"]:
        first = ", ".join(f"{name}={value:.6g}" for name, value in summary["nan_points"][0].items())
        warn(
            f"ln L was NaN at {summary['nan_count']:,} of {summary['evaluations']:,} points, which "
            f"were rejected; the first was {first}, and the summary lists more"
        )
    if result.stopped:
        saved = f", which are saved in {result.folder}: continue with --resume"
        warn(
            f"stopped by {result.stopped} after {len(result.chain):,} steps"
            + (saved if result.folder else "")
        )
    elif not result.converged:
        warn(f"the chain has not converged: {more}")
    elif (wanted := result.settings["sampler"].get("effective_samples", 0)) > (
        reached := min(entry["ess"] for entry in summary["parameters"].values())
    ):
        warn(f"the chain has {reached:,.0f} of the {wanted:,} effective samples wanted: {more}")
