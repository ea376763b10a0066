"""What a fit gives, whether it has converged, and reading it back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.chain import Chain
from fastzdm.errors import InputError, some_of
from fastzdm.inference.mcmc.estimates import estimates_text
from fastzdm.inference.mcmc.peaks import peak_numbers
from fastzdm.inference.mcmc.posterior import lagging
from fastzdm.io.chains.fit_folder import CHAIN, read_folder, read_summary, write_summary
from fastzdm.io.runs.input_paths import moved, run_file
from fastzdm.io.runs.provenance import history

TIMES_NEEDED = 50
MOST_R_HAT = 1.01
MOST_STUCK = 0.1
_SHARE_THAT_MATTERS = 0.03
_WALKERS_SCREENED = 64


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Burn-in, stuck walkers, and what speaks against convergence."""

    burn_in: int
    stuck: Flags
    tau: Floats
    """Steps per independent sample, of each parameter."""
    ess: Floats
    r_hat: Floats
    """NaN if the chain is too short to split."""
    peak: Integers
    """The peak of each sample that is kept, by [step, walker]."""
    faults: tuple[str, ...]
    """Why the chain has not converged; none if it has."""


def autocorrelation_time(values: Floats) -> float:
    """Of values[step, walker], by Geyer's initial monotone sequence.

    Unlike emcee's estimate it is taken about the mean of all walkers, so that walkers which
    stay apart lengthen it, and it keeps a long, low tail of the autocorrelation.
    """
    steps = len(values)
    size = fft.next_fast_len(2 * steps, real=True)
    power = (np.abs(fft.rfft(values - values.mean(), size, axis=0)) ** 2).sum(axis=1)
    covariance = fft.irfft(power, size)[: steps - steps % 2]
    if steps < 2 or covariance[0] <= 0:
        return float(steps)
    pairs = np.minimum.accumulate(covariance.reshape(-1, 2).sum(axis=1) / covariance[0])
    return max(1.0, 2 * float(pairs[pairs > 0].sum()) - 1)


def split_r_hat(ensembles: Sequence[Floats]) -> float:
    """Of each ensemble's values[step, walker]: do all their halves agree in centre and width?"""
    halves = [half.ravel() for values in ensembles for half in np.array_split(values, 2)]
    if len(ensembles[0]) < 2 or not all(half.std() > 0 for half in halves):
        return np.nan
    centre = np.median(np.concatenate(halves))
    return max(_r_hat(halves), _r_hat([np.abs(half - centre) for half in halves]))


def _r_hat(groups: Sequence[Floats]) -> float:
    between = np.var([group.mean() for group in groups], ddof=1)
    return float(np.sqrt(1 + between / np.mean([group.var() for group in groups])))


def _times(points: Floats, walkers: Flags) -> Floats:
    return np.array([autocorrelation_time(values[walkers].T) for values in points.T])


def _stuck(points: Floats, ln_posterior: Floats, ensembles: int) -> Flags:
    """Far below the rest of their own ensemble throughout, or still while the rest move."""
    groups = np.split(ln_posterior, ensembles, axis=1)
    below = np.concatenate([lagging(group, points.shape[2]) for group in groups])
    moves = np.count_nonzero(np.diff(points[..., 0], axis=0), axis=0)
    return below | (moves < np.median(moves) / 50 - 1)


def _burn_in(chain: Chain, warm_up: int, moving: Flags) -> int:
    """The warm-up, any later climb, and three autocorrelation times; at most half of the rest."""
    middle = (warm_up + chain.end) // 2
    height = chain.ln_posterior[warm_up:, moving].mean(axis=1)
    climb = np.argmax(height >= np.median(height[middle - warm_up :]))
    return min(middle, int(warm_up + climb + 3 * _times(chain.points[middle:], moving).max()))


def diagnose(chain: Chain, hasty: bool = False) -> Diagnosis:
    """By autocorrelation time, effective samples, R-hat, and the peaks that each ensemble holds.

    A `hasty` one does not look for peaks in a chain that has already failed.
    """
    count = len(chain.ensembles)
    ends = [state.warm_up for state in chain.ensembles if state.warm_up is not None]
    warm = len(ends) == count and max(ends) < chain.end
    warm_up = max(ends) if warm else chain.end // 2
    middle = (warm_up + chain.end) // 2
    stuck = _stuck(chain.points[middle:], chain.ln_posterior[middle:], count)
    burn_in = _burn_in(chain, warm_up, ~stuck)
    kept = chain.points[burn_in:]
    tau = _times(kept, ~stuck)
    ensemble = np.repeat(np.arange(count), len(stuck) // count)
    members = [mask for index in range(count) if (mask := (ensemble == index) & ~stuck).any()]
    r_hat = np.array([split_r_hat([values[mask].T for mask in members]) for values in kept.T])
    names = np.array(chain.provenance.names)
    faults = (
        _faults(names, len(kept), tau, r_hat, stuck, count)
        if warm
        else [f"after {chain.end:,} steps it is still warming up"]
    )
    peak = np.zeros((len(kept), (~stuck).sum()), int)
    if warm and not (hasty and faults):
        heights = chain.ln_posterior[burn_in:, ~stuck].ravel()
        samples = kept[:, ~stuck].reshape(peak.size, -1)
        peak = peak_numbers(samples, heights, count).reshape(peak.shape)
        faults += _unshared_peaks(peak, ensemble[~stuck])
    return Diagnosis(burn_in, stuck, tau, peak.size / tau, r_hat, peak, tuple(faults))


def has_enough(chain: Chain, effective_samples: int) -> bool:
    """Whether the chain has converged, with so many effective samples of every parameter."""
    ends = [chain.end if state.warm_up is None else state.warm_up for state in chain.ensembles]
    later = chain.points[max(ends) :]
    steps, walkers, _ = later.shape
    if steps < TIMES_NEEDED:
        return False
    # With many walkers the full test is slow, and a few can tell that it is far too early.
    if walkers > 2 * _WALKERS_SCREENED:
        some = later[steps // 4 :, :: walkers // _WALKERS_SCREENED]
        tau = _times(some, some[0, :, 0] != some[-1, :, 0]).max()
        if 1.05 * steps / tau < max(TIMES_NEEDED, effective_samples / walkers):
            return False
    found = diagnose(chain, hasty=True)
    return not found.faults and found.ess.min() >= effective_samples


def _faults(
    names: np.ndarray, kept: int, tau: Floats, r_hat: Floats, stuck: Flags, ensembles: int
) -> list[str]:
    faults = []
    if kept < TIMES_NEEDED * tau.max():
        faults.append(
            f"the {kept:,} steps after burn-in are {kept / tau.max():.1f} autocorrelation times "
            f"of {names[tau.argmax()]}, where {TIMES_NEEDED} are needed "
            f"(at least {TIMES_NEEDED * tau.max() - kept:,.0f} more steps)"
        )
    if (apart := r_hat > MOST_R_HAT).any():
        parts = "its ensembles or their halves" if ensembles > 1 else "its two halves"
        faults.append(
            f"{parts} disagree on {some_of(names[apart], 4)} "
            f"(R-hat up to {r_hat[apart].max():.3f}, above {MOST_R_HAT})"
        )
    if stuck.mean() > MOST_STUCK:
        faults.append(f"{stuck.sum()} of {len(stuck)} walkers are stuck")
    return faults


def _unshared_peaks(peak: Integers, ensemble: Integers) -> list[str]:
    """R-hat can pass where one ensemble of several lacks a small peak."""
    faults = []
    for number in range(peak.max() + 1):
        shares = [np.mean(peak[:, ensemble == own] == number) for own in np.unique(ensemble)]
        if max(shares) > _SHARE_THAT_MATTERS and min(shares) < max(shares) / 5:
            faults.append(
                f"its ensembles hold different peaks: peak {number + 1} has {max(shares):.0%} of "
                f"one and {min(shares):.0%} of another"
            )
    return faults[:1]


SUMMARY_FORMAT = 1


class FitResult:
    """A chain and what it says.

    `chain` is by [step, walker, parameter] and `ln_posterior` by [step, walker], both from the
    first step. `stopped` says why the fit ended before its last step, if it was cut short.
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

    @property
    def converged(self) -> bool:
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
        """What summary.json holds."""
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

    def __repr__(self) -> str:
        steps, walkers = self.ln_posterior.shape
        state = "converged" if self.converged else "not converged"
        return f"<FitResult of {', '.join(self.names)}: {steps} steps, {walkers} walkers, {state}>"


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
    """A finished fit, or a running or killed one as of its last checkpoint."""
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
