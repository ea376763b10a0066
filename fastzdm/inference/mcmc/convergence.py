"""Whether a chain has converged, and which of its steps and walkers to keep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.chain import Chain
from fastzdm.errors import some_of
from fastzdm.inference.mcmc.peaks import peak_numbers
from fastzdm.inference.mcmc.posterior import lagging

TIMES_NEEDED = 50
MOST_R_HAT = 1.01
MOST_STUCK = 0.1
_SHARE_THAT_MATTERS = 0.03
# A walker this far below the rest, and 1 more for each parameter, is on no peak that matters.
_DEPTH_OF_STRAYS = 10.0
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
        faults += _strays(samples, heights, chain.points[-1, stuck], chain.ln_posterior[-1, stuck])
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


def _strays(samples: Floats, heights: Floats, stuck: Floats, own_heights: Floats) -> list[str]:
    """A stuck walker is not simply left out if it is high, where no other has been."""
    margin = samples.std(axis=0)
    apart = (stuck < samples.min(axis=0) - margin) | (stuck > samples.max(axis=0) + margin)
    high = own_heights > np.median(heights) - _DEPTH_OF_STRAYS - samples.shape[1]
    fault = "a walker is stuck on what may be another peak (try another --seed, or more --walkers)"
    return [fault] * bool((apart.any(axis=1) & high).any())
