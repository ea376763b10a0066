"""What a fit gives, and reading it back."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.chain import Chain
from fastzdm.datatypes.run import Run
from fastzdm.display import Shown, views
from fastzdm.errors import InputError, InputKeyError, did_you_mean, some_of
from fastzdm.inference.mcmc.convergence import diagnose
from fastzdm.inference.mcmc.estimates import estimates_text
from fastzdm.io.chains.fit_folder import CHAIN, read_folder, read_summary, write_summary
from fastzdm.io.runs.input_paths import moved, run_file
from fastzdm.io.runs.overrides import as_assignments
from fastzdm.io.runs.provenance import history
from fastzdm.parameters import PARAMETERS, ZDM_ALIASES, Parameter

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY_FORMAT = 1


class FitResult(Shown):
    """A chain and what it says. `fit` gives one, and `load_fit` reads one.

    `result["H0"]` is one parameter's samples, `print(result)` its table, and `result.plot()` its
    corner plot. Quote nothing unless it has `converged`.

    - `names`: the free parameters, in the order of the columns of `samples`.
    - `chain`, `ln_posterior`: by [step, walker, parameter] and [step, walker], from the first step.
      Ensembles lie side by side. ln posterior is ln L / temperature + ln prior.
    - `stopped`: why the fit was cut short, or None.
    - `settings`, `checksums`, `versions`: the run file with the values in force, the SHA-256 of
      each input, and the libraries' versions.
    - `run_source`, `folder`: the run file or bundled name, and where the fit is stored; or None.
    """

    def __init__(self, chain: Chain, folder: Path | None, stopped: str | None = None) -> None:
        self.names = tuple(chain.provenance.names)
        self.chain = chain.points
        self.ln_posterior = chain.ln_posterior
        self.settings = moved(chain.provenance, folder, folder).settings
        self.checksums = chain.provenance.checksums
        self.versions = chain.provenance.versions
        self.run_source = run_file(chain.provenance, folder)
        self.folder = folder
        self.stopped = stopped
        self._stored = chain
        self._ensembles = chain.ensembles
        self._diagnosis = diagnose(chain)
        # The chain keeps no label or unit of a user's own parameter, but `fit` knows them.
        self._parameters = {name: PARAMETERS.get(name) or Parameter(name, 0) for name in self.names}
        self._run: Run | None = None
        """That of a fit that has just been made, if it has no files to be read again from."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_run": None}  # A user's own model need not pickle.

    def __getitem__(self, name: str) -> Floats:
        """The samples of a free or derived parameter, in the order of `samples`."""
        own = name if name in self.keys() else ZDM_ALIASES.get(str(name), str(name))
        if own in self.names:
            return self.samples[:, self.names.index(own)].copy()
        if own in self.derived:
            return self.derived[own].copy()
        if own in (held := self.summary.get("held", {})):
            raise InputKeyError(f"{name} was held at {held[own]:g}, and so has no samples")
        remedy = did_you_mean(own, self.keys())
        raise InputKeyError(f"{name!r} is not a parameter of this fit", remedy=remedy)

    def keys(self) -> tuple[str, ...]:
        """The free parameters, then the derived ones. So `dict(result)` is a table of samples."""
        return (*self.names, *self._stored.derived)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def plot(
        self, figure: str = "corner", *, truth: Mapping[str, float] | None = None, like: Any = None
    ) -> "Figure":
        """One of the report's figures, by name. It has the report's `caption`, and `savefig`.

        "corner", "traces" and "correlations" need only the chain. `truth` marks true values in the
        first, as `sample.values` has them.

        "macquart", "z-dm", "predictions", "fields", "shifted-skies" and "completeness" show the
        data, where the run has such. If those cannot be found from the fit, give `like`: the
        likelihood that was fitted, or whatever `load` takes.
        """
        return views().fit_figure(self, figure, truth=truth, like=like)

    @property
    def converged(self) -> bool:
        """Whether the chain is long enough, and mixed well enough, to be quoted."""
        return not self._diagnosis.faults

    @cached_property
    def samples(self) -> Floats:
        """By [sample, parameter]: after burn-in, without stuck walkers."""
        kept = self.chain[self._diagnosis.burn_in :, ~self._diagnosis.stuck]
        return kept.reshape(-1, len(self.names))

    @cached_property
    def derived(self) -> dict[str, Floats]:
        """Tied and other derived parameters, each with a value for every row of `samples`."""
        kept = slice(self._diagnosis.burn_in, None), ~self._diagnosis.stuck
        return {name: values[kept].ravel() for name, values in self._stored.derived.items()}

    @property
    def peak_of_sample(self) -> Integers:
        """For every row of `samples`, its place in `peaks`."""
        return self._diagnosis.peak.ravel()

    @cached_property
    def peaks(self) -> list[dict[str, Any]]:
        """The posterior's separate peaks, the largest first. Most fits have one.

        Each has its `share` of the samples, and `parameters`, `derived` and `best` as the summary
        has them for the whole.
        """
        heights = self.ln_posterior[self._diagnosis.burn_in :, ~self._diagnosis.stuck].ravel()
        peaks = []
        for number in range(self.peak_of_sample.max() + 1):
            own = self.peak_of_sample == number
            columns = dict(zip(self.names, self.samples[own].T, strict=True))
            best = heights[own].argmax()
            peaks.append(
                {
                    "share": float(own.mean()),
                    "parameters": {name: _estimate(x) for name, x in columns.items()},
                    "derived": {name: _estimate(x[own]) for name, x in self.derived.items()},
                    "best": {name: float(x[best]) for name, x in columns.items()},
                }
            )
        return peaks

    @property
    def verdict(self) -> str:
        """The same in a sentence, with the reasons."""
        found = self._diagnosis
        if found.faults:
            return f"Not converged: {'; '.join(found.faults)}. Do not quote these numbers."
        kept, stuck, peaks = len(self.chain) - found.burn_in, found.stuck.sum(), len(self.peaks)
        return (
            f"Converged: the {kept:,} steps after burn-in are {kept / found.tau.max():,.0f} "
            f"autocorrelation times, and give at least {found.ess.min():,.0f} effective samples."
            + (f" Stuck walkers left out: {stuck}." if stuck else "")
            + (f" The posterior has {peaks} peaks: quote each with its share." if peaks > 1 else "")
        )

    @property
    def _excess_gas(self) -> str:
        """In words, if the fit needs more diffuse gas than there are baryons."""
        above = np.mean(self.samples[:, self.names.index("f_d")] > 1) if "f_d" in self.names else 0
        return (
            f"f_d is above 1 in {above:.0%} of the posterior. That is more gas than there are "
            "baryons, so the model, or the H0 and Omega_b_h2 assumed, misfit these bursts."
        ) * bool(above > 0.5)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds: `summary["parameters"]["H0"]` has `median`, `p16` and `p84`."""
        steps, walkers = self.ln_posterior.shape
        best = np.unravel_index(self.ln_posterior.argmax(), self.ln_posterior.shape)
        nan_points = [point for state in self._ensembles for point in state.nan_points]
        *made_before, made = history([self._stored.provenance])
        return {
            "format": SUMMARY_FORMAT,
            "converged": self.converged,
            "verdict": self.verdict,
            "parameters": {name: self._describe(index) for index, name in enumerate(self.names)},
            "derived": {name: _estimate(values) for name, values in self.derived.items()},
            "peaks": self.peaks,
            "steps": steps,
            "walkers": walkers // len(self._ensembles),
            "ensembles": len(self._ensembles),
            "seeds": [state.seed for state in self._ensembles],
            "temperature": self.settings["sampler"]["temperature"],
            "burn_in": self._diagnosis.burn_in,
            "stuck_walkers": np.flatnonzero(self._diagnosis.stuck).tolist(),
            "acceptance": float(np.mean([state.accepted for state in self._ensembles]) / steps),
            "evaluations": sum(state.evaluations for state in self._ensembles),
            "nan_count": sum(state.nan_count for state in self._ensembles),
            "nan_points": [dict(zip(self.names, point, strict=True)) for point in nan_points],
            "best": dict(zip(self.names, self.chain[best].tolist(), strict=True)),
            "best_ln_posterior": float(self.ln_posterior[best]),
            "overrides": as_assignments(self._stored.provenance.overrides),
            "versions": self.versions,
            "made": made,
            "made_before": made_before,
        }

    def _describe(self, index: int) -> dict[str, float | None]:
        found = self._diagnosis
        numbers = {"tau": found.tau[index], "ess": found.ess[index], "r_hat": found.r_hat[index]}
        finite = {key: float(x) if np.isfinite(x) else None for key, x in numbers.items()}
        return {**_estimate(self.samples[:, index].copy()), **finite}

    def __str__(self) -> str:
        checks = self.summary.get("model_checks") or {}
        verdicts = self.verdict, self._excess_gas, checks.get("verdict")
        return "\n".join([estimates_text(self), "", *filter(None, verdicts)])

    def _gist(self) -> str:
        steps, walkers = self.ln_posterior.shape
        state = "converged" if self.converged else "not converged"
        return f"of {some_of(self.names, 12)}: {steps} steps, {walkers} walkers, {state}"


def _estimate(values: Floats) -> dict[str, float]:
    p16, median, p84 = np.percentile(values, [16, 50, 84]).tolist()
    spread = {"mean": float(values.mean()), "sd": float(values.std())}
    return {"median": median, "p16": p16, "p84": p84, **spread}


def stored_chain(source: str | PathLike[str]) -> tuple[Chain, Path]:
    """The chain in a fit's folder, and that folder. Its chain.h5 may stand for it."""
    path = Path(source)
    folder = path.parent if path.name == CHAIN else path
    chain = read_folder(folder)
    if chain is None:
        raise InputError(
            "holds no chain" if folder.is_dir() else "is not a folder",
            file=folder,
            remedy="Give the --out folder of a fit that has reached its first checkpoint.",
        )
    return chain, folder


def load_fit(folder: str | PathLike[str]) -> FitResult:
    """The `FitResult` stored in a `folder`: a running or killed fit as of its last checkpoint.

    No data are read. `likelihood_of_fit` reads those again.
    """
    result = FitResult(*stored_chain(folder))
    stored = _stored_summary(result)
    result.summary.update({key: stored[key] for key in stored if key not in result.summary})
    return result


def add_to_summary(
    result: FitResult, entries: Mapping[str, Any], store: bool, force: bool = False
) -> None:
    """Add what the chain alone cannot tell; with `store`, to its summary.json too."""
    result.summary.update(entries)
    if store and result.folder and _stored_summary(result):
        write_summary(result.folder, result.summary, force)


def _stored_summary(result: FitResult) -> dict[str, Any]:
    """Empty unless it is of this very chain."""
    stored = read_summary(result.folder) if result.folder else {}
    same = all(stored.get(key) == result.summary[key] for key in ("steps", "seeds", "best"))
    return stored if same else {}
