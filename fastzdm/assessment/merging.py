"""`merge`: fits of several seeds, stored and assessed as one."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from fastzdm.assessment.assess import assessed
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.assessment.status import resume_command
from fastzdm.datatypes import limits
from fastzdm.errors import FastzdmWarning, InputError, warn
from fastzdm.inference.mcmc.merging import leading_fit, merged_chain
from fastzdm.inference.mcmc.result import FitResult, load_fit
from fastzdm.inference.mcmc.stored_fits import likelihood_of_fit
from fastzdm.inference.stored_runs import Source, keep_replies
from fastzdm.io.archives.replies import KEPT_FILE
from fastzdm.io.chains.fit_folder import discard_replaced_fit, folder_writer, own_files


def merge(
    folders: Sequence[str | PathLike[str]],
    out: str | PathLike[str],
    *,
    run: str | PathLike[str] | None = None,
    force: bool = False,
) -> FitResult:
    """Join the fits in `folders`, of one run with different seeds, into a fit in the folder `out`.

    It gives that `FitResult`. The fits become the ensembles of one chain, which can be resumed like
    any other. Longer ones are thinned to the shortest. The summary has the model checks and
    evidence of the whole. `run` is the run file, if that cannot be found from the fits. `force`
    replaces a fit in `out`.
    """
    if len(folders) < 2:
        raise InputError("there is nothing to merge", remedy="Give two or more fits' folders.")
    limits.ENSEMBLES.check(len(folders))
    fits, out = [load_fit(folder) for folder in folders], Path(out)
    paths = [fit.folder.resolve() for fit in fits if fit.folder]
    if out.resolve() in paths:
        raise InputError("is one of the fits to merge", file=out, remedy="Choose another --out.")
    chain = merged_chain(fits, out, run)
    result = FitResult(chain, out)
    kept = [folder / KEPT_FILE for folder in paths if (folder / KEPT_FILE).is_file()]
    with folder_writer(out, force, [file for path in paths for file in own_files(path)]) as writer:
        if not force:
            writer.refuse_results("Replace it with --force, or change --out.")
        result.summary.update(_assessment(result, fits, run))
        writer.cut_back(0)
        writer.finish(chain, result.summary)
        keep_replies(out, kept[0].read_bytes() if kept else b"", force)
        discard_replaced_fit(out)
    shortest = min(fits, key=lambda fit: len(fit.chain))
    if not shortest.converged and any(len(fit.chain) > chain.end for fit in fits):
        shortest.run_source = result.run_source
        warn(
            f"the others were thinned to the {chain.end:,} steps of {shortest.folder}, which has "
            f"not converged. Continue it, and merge again: {resume_command(shortest)}"
        )
    return result


def _assessment(result: FitResult, fits: Sequence[FitResult], run: Source | None) -> dict[str, Any]:
    first = leading_fit(fits)
    try:
        # Each fit has told of what is doubtful in the data.
        with warnings.catch_warnings(action="ignore", category=FastzdmWarning):
            like = likelihood_of_fit(first, run)
    except InputError as error:
        if run:
            raise
        warn(f"the merged fit is not checked against its data: {error}")
        return {"held": first.summary.get("held", {})} | _borrowed_checks(fits)
    result.run_source = like.run.source
    return assessed(Snapshot(like, result.peaks[0]["best"]), result)


def _borrowed_checks(fits: Sequence[FitResult]) -> dict[str, Any]:
    """Those of a fit that failed them. They pass only if every fit has passed."""
    found = [fit.summary.get("model_checks", {}) for fit in fits]
    failed = [checks for checks in found if checks.get("passed") is False]
    if not (failed or all(checks.get("passed") for checks in found)):
        return {}
    checks = (failed or found)[0]
    remark = "\nThese are the checks of one of the merged fits, as the data could not be read."
    return {"model_checks": checks | {"verdict": checks["verdict"] + remark}}
