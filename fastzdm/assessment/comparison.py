"""Fits side by side: Bayes factors, and how far their parameters lie apart."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.assessment.assess import OUT_OF_DATE, assessed
from fastzdm.assessment.comparability import data_digests, mismatch
from fastzdm.assessment.evidence import evidence
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.datatypes.run import Run
from fastzdm.display import Brief, Listing, Plotted
from fastzdm.errors import InputError, did_you_mean, some_of
from fastzdm.inference.mcmc.fit import fit
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.inference.mcmc.stored_fits import fault_of, likelihood_of_fit
from fastzdm.io.files.public_data import manifest
from fastzdm.io.runs.provenance import changed_files
from fastzdm.likelihood.joint import Likelihood
from fastzdm.parameters import ZDM_ALIASES


@dataclass(frozen=True, eq=False)
class Compared(Brief):
    """One fit, set against the first of those compared."""

    name: str
    result: FitResult
    shifts: dict[str, float]
    """Of each median that both have, in the first fit's errors. Empty with several peaks."""
    ln_evidence: float | None = None
    ln_evidence_error: float | None = None
    ln_bayes_factor: float | None = None
    """Positive where the data prefer this fit's model."""
    ln_bayes_factor_error: float | None = None
    refusal: str | None = None
    """Why there is no Bayes factor."""

    def _gist(self) -> str:
        if self.ln_bayes_factor is None:
            return f"{self.name}: no Bayes factor"
        return f"{self.name}: ln Bayes factor {self.ln_bayes_factor:.2f}"

    @property
    def checks(self) -> bool | None:
        """Whether the model checks passed; None if none has been made."""
        return self.result.summary.get("model_checks", {}).get("passed")

    @property
    def overrides(self) -> list[str]:
        """What `--set` gave."""
        return self.result.summary["overrides"]


class Comparison(Plotted, Listing[Compared]):
    """An entry for each fit. It prints as `fastzdm compare` does, and `plot` overlays the fits."""

    parameters: Sequence[str] = ()
    """Those to show; by default, all that are free."""


def compared_fits(
    results: Sequence[FitResult],
    labels: Sequence[str],
    without: Sequence[str],
    run: str | PathLike[str] | None,
) -> Comparison:
    """Each against the first, and then the first without these surveys or bursts."""
    if len(results) + bool(without) < 2 or not results:
        remedy = "Give two fits or more, or one with --without."
        raise InputError("there is nothing to compare", remedy=remedy)
    names = _names(results) + [f"without {some_of(without, 3)}"] * bool(without)
    names[: len(labels)] = labels
    for result in results:
        _add_missing_checks(result)
    evidences = [_evidence_of(result) for result in results]

    compared = Comparison()
    for name, result, own in zip(names, results, evidences, strict=False):
        first, numbers = evidences[0], {key: own.get(key) for key in own if key != "evidence"}
        refusal = mismatch(first["evidence"], own["evidence"])
        if not all("localisations" in one["evidence"].get("data", {}) for one in (first, own)):
            refusal = refusal or _other_files(results[0], result)
        refusal = refusal or _doubt(name, own["evidence"]) or _doubt(names[0], first["evidence"])
        if not refusal:
            numbers["ln_bayes_factor"] = own["ln_evidence"] - first["ln_evidence"]
            errors = own["ln_evidence_error"], first["ln_evidence_error"]
            numbers["ln_bayes_factor_error"] = 0.0 if own is first else float(np.hypot(*errors))
        shifts = _shifts(results[0], result)
        compared.append(Compared(name, result, shifts, **numbers, refusal=refusal))
    if without:
        refitted = _refitted(results[0], without, run)
        shifts = _shifts(results[0], refitted)
        compared.append(Compared(names[-1], refitted, shifts, refusal="the data differ"))
    return compared


def chosen_parameters(results: Sequence[FitResult], wanted: Sequence[str]) -> list[str]:
    """Each must be free or derived in some fit. By default, all that are free in any."""
    free = [name for result in results for name in result.names]
    known = [*free, *(name for result in results for name in result.derived)]
    names = [ZDM_ALIASES.get(name, name) for name in wanted] or free
    for name in names:
        if name not in known:
            cause = f"{name!r} varies in none of these fits"
            raise InputError(cause, field="--parameters", remedy=did_you_mean(name, known))
    return list(dict.fromkeys(names))


def _add_missing_checks(result: FitResult) -> None:
    """As a fit lacks them that an earlier release merged. Nothing is stored."""
    if "model_checks" not in result.summary:
        with suppress(InputError):
            best = Snapshot(likelihood_of_fit(result), result.peaks[0]["best"])
            result.summary.update(assessed(best, result))


def _names(results: Sequence[FitResult]) -> list[str]:
    """As typed, but of an absolute path only its last name."""
    paths = [r.folder or Path(f"fit {n}") for n, r in enumerate(results, 1)]
    names = [path.name if path.is_absolute() else str(path) for path in paths]
    if len(set(names)) < len(set(paths)):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    return names


def _evidence_of(result: FitResult) -> dict[str, Any]:
    """From the summary. The run gives what that lacks, as an earlier release's does some data."""
    keys = ("ln_evidence", "ln_evidence_error", "evidence")
    stored = {key: result.summary[key] for key in keys if key in result.summary}
    if "localisations" in stored.get("evidence", {}).get("data", {}):
        return stored
    try:
        like = likelihood_of_fit(result)
    except InputError:
        doubt = "its run cannot be read to compute it; `fastzdm report` says why"
        return stored or {"evidence": {"doubt": doubt}}
    found = stored or evidence(like, result)
    fault = OUT_OF_DATE if fault_of(like, result) else {}
    return found | {"evidence": found["evidence"] | {"data": data_digests(like.run)} | fault}


def _other_files(first: FitResult, other: FitResult) -> str | None:
    """Where the data cannot be read again, their checksums are all that is left of them."""
    ours = first._stored.provenance
    # Public files are listed under their own names only where they are a model's.
    data = {name: one for name, one in ours.checksums.items() if name not in manifest()}
    found = changed_files(replace(ours, checksums=data), other._stored.provenance)
    return f"the data differ: {found[0]}" if found else None


def _doubt(name: str, about: dict[str, Any]) -> str | None:
    return about["doubt"] and f"the evidence of {name} cannot be used, as {about['doubt']}"


def _shifts(first: FitResult, other: FitResult) -> dict[str, float]:
    if len(first.peaks) > 1 or len(other.peaks) > 1:
        return {}
    before, after = first.summary["parameters"], other.summary["parameters"]
    return {
        name: (after[name]["median"] - entry["median"]) / entry["sd"]
        for name, entry in before.items()
        if name in after and entry["sd"]
    }


def _refitted(
    result: FitResult, names: Sequence[str], run: str | PathLike[str] | None
) -> FitResult:
    like = Likelihood(run_without(likelihood_of_fit(result, run).run, names))
    sampler = result.settings["sampler"]
    same = {key: sampler[key] for key in ("walkers", "seed", "temperature", "ensembles")}
    # Fewer data may take longer to converge.
    steps = max(sampler["steps"], 3 * len(result.chain))
    return fit(like, steps=steps, until_converged=True, **same)


def run_without(run: Run, names: Sequence[str]) -> Run:
    """Images stay: those of bursts that are gone are not used."""
    bursts = [name for survey in run.surveys for name in survey.bursts.name.tolist()]
    known = [*(survey.name for survey in run.surveys), *bursts]
    names = [name if name in known else name.removeprefix("FRB").strip() for name in names]
    if unknown := [name for name in names if name not in known]:
        remedy = did_you_mean(unknown[0], known[: len(run.surveys) + 200])
        raise InputError(f"no survey or burst is called {unknown[0]!r}", remedy=remedy)
    surveys = tuple(
        replace(survey, bursts=survey.bursts.take(~np.isin(survey.bursts.name, names)))
        for survey in run.surveys
        if survey.name not in names
    )
    if not any(len(survey.bursts) or survey.use_count for survey in surveys):
        raise InputError("no data would be left", field="--without", remedy="Leave out less.")
    return replace(run, surveys=surveys)
