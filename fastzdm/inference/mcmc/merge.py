"""Joining independent fits of one run, so that R-hat can compare them."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.datatypes.chain import Chain, joined
from fastzdm.errors import InputError, some_of
from fastzdm.inference.mcmc.fitted_run import likelihood_of_fit
from fastzdm.inference.mcmc.posterior import drift
from fastzdm.inference.mcmc.result import FitResult, load_fit
from fastzdm.inference.mcmc.settings import WHEN_TO_STOP
from fastzdm.inference.parallel.pool import Pool
from fastzdm.io.archives.kept import KEPT_FILE
from fastzdm.io.chains.fit_folder import folder_writer, own_files
from fastzdm.io.runs.input_paths import moved
from fastzdm.io.runs.provenance import changes, history, is_dated
from fastzdm.io.runs.stored_settings import changes_from, keep_replies
from fastzdm.version import made


def merge(
    folders: Sequence[str | PathLike[str]], out: str | PathLike[str], *, force: bool = False
) -> FitResult:
    """The fits become the ensembles of one chain, which can be resumed like any other."""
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
