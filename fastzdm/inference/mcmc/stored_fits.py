"""Stored fits: the likelihood that one was made with, and merging several."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.datatypes.chain import Chain, joined
from fastzdm.datatypes.run import WHEN_TO_STOP, Run
from fastzdm.derive import derive
from fastzdm.errors import InputError, some_of, warn
from fastzdm.inference import stored_runs
from fastzdm.inference.mcmc.posterior import drift
from fastzdm.inference.mcmc.result import FitResult, load_fit
from fastzdm.inference.parallel.pool import Pool
from fastzdm.inference.stored_runs import changes_from, keep_replies
from fastzdm.io.archives.replies import KEPT_FILE
from fastzdm.io.chains.fit_folder import folder_writer, own_files
from fastzdm.io.runs.input_paths import moved, run_file
from fastzdm.io.runs.provenance import changes, history, is_dated, mended_fault
from fastzdm.io.runs.reader import read_files
from fastzdm.likelihood.joint import Likelihood
from fastzdm.version import made


def changes_since(fit: FitResult, run: Run) -> list[str]:
    """How the run's settings, data and models differ from the fit's."""
    return stored_runs.run_changes(fit._stored.provenance, run, fit.folder)


def likelihood_of_fit(fit: FitResult, moved_to: str | PathLike[str] | None = None) -> Likelihood:
    """The likelihood that a fit was made with, rebuilt from its stored settings.

    Changed data are refused. `moved_to` is the run file's path, if that cannot be found from the
    fit.
    """
    old = fit._stored.provenance
    if fit.run_source and fit.run_source != run_file(old, fit.folder):
        # A fit that has just been made knows of a run file that is too far away to be recorded.
        old = replace(old, run_folder=str(Path(fit.run_source).parent))
    like = Likelihood(stored_runs.stored_run(old, fit.folder, moved_to))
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


def merge(
    folders: Sequence[str | PathLike[str]], out: str | PathLike[str], *, force: bool = False
) -> FitResult:
    """Join fits of one run that differ in their seeds, and write the result to the folder `out`.

    The fits become the ensembles of one chain, which can be resumed like any other.
    """
    if len(folders) < 2:
        raise InputError("there is nothing to merge", remedy="Give two or more fits' folders.")
    limits.ENSEMBLES.check(len(folders))
    fits, out = [load_fit(folder) for folder in folders], Path(out)
    paths = [fit.folder.resolve() for fit in fits if fit.folder]
    if out.resolve() in paths:
        raise InputError("is one of the fits to merge", file=out, remedy="Choose another --out.")
    # One in today's format, if there is one, stands for them all.
    first = min(fits, key=lambda fit: is_dated(fit._stored.provenance))
    _refuse_other_runs(first, fits)
    _refuse_unlike_chains(fits)
    chains = [fit._stored for fit in fits]
    ensembles = tuple(state for chain in chains for state in chain.ensembles)
    sampler = fits[0].settings["sampler"] | {"ensembles": len(ensembles)}
    provenance = moved(first._stored.provenance, first.folder, out)
    provenance = replace(
        provenance,
        settings=provenance.settings | {"sampler": sampler},
        made=history((chain.provenance for chain in chains), made()),
        first_format=min(chain.provenance.first_format for chain in chains),
    )
    merged = Chain(
        provenance,
        ensembles,
        np.concatenate([chain.points for chain in chains], axis=1),
        np.concatenate([chain.ln_posterior for chain in chains], axis=1),
        derived=joined([chain.derived for chain in chains], axis=1),
    )
    result = FitResult(merged, out)
    result.summary["held"] = first.summary.get("held", {})
    kept = [folder / KEPT_FILE for folder in paths if (folder / KEPT_FILE).is_file()]
    with folder_writer(out, force, [file for path in paths for file in own_files(path)]) as writer:
        if not force:
            writer.refuse_results("Replace it with --force, or change --out.")
        writer.cut_back(0)
        writer.finish(merged, result.summary)
        keep_replies(out, kept[0].read_bytes() if kept else b"", force)
    return result


def _refuse_other_runs(first: FitResult, fits: Sequence[FitResult]) -> None:
    may_differ, ours = ("seed", "ensembles", *WHEN_TO_STOP), first._stored.provenance
    for fit in fits:
        own = fit._stored.provenance
        if is_dated(own) and not is_dated(ours):
            # What an earlier release did not record is found from the run itself.
            like = likelihood_of_fit(first)
            found = changes_from(own, like.run, ours, first.folder, but_for=may_differ)
            reason = some_of(found, 6) or drift(Pool(like), fit._stored)
        else:
            found = changes(ours, own, but_for=may_differ) or _assessed_differences(first, fit)
            reason = some_of(found, 6)
        if reason:
            raise InputError(
                f"is not a fit of the same run as {first.folder}: {reason}",
                file=fit.folder,
                remedy="Merge fits that differ only in their seeds.",
            )


def _assessed_differences(*fits: FitResult) -> list[str]:
    """Of data in memory, earlier releases recorded only what their summaries hold."""
    one, other = (fit.summary.get("evidence", {}).get("data", {}) for fit in fits)
    return [f"their {part} differ" for part, own in one.items() if other.get(part, own) != own]


def _refuse_unlike_chains(fits: Sequence[FitResult]) -> None:
    seeds: dict[int, Path | None] = {}
    longest = max(len(fit.chain) for fit in fits)
    for chain, path in ((fit._stored, fit.folder) for fit in fits):
        if chain.end < longest:
            raise InputError(
                f"has {chain.end:,} steps, where another has {longest:,}",
                file=path,
                remedy=f"Extend it with `fastzdm fit --resume --steps {longest}`.",
            )
        for state in chain.ensembles:
            if state.seed in seeds:
                raise InputError(
                    f"has seed {state.seed}, as {seeds[state.seed]} has, so it is the same chain",
                    file=path,
                    remedy="Give each fit its own --seed.",
                )
            seeds[state.seed] = path
