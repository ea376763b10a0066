"""The start of a chain, which is never kept: draws from the prior, and the slow way to settle.

Nothing here depends on the number of steps asked for, so a longer chain begins as a shorter one.
"""

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.errors import InputError
from fastzdm.inference.mcmc.posterior import Posterior

# Where tempering has failed, the moves are tuned after each of these steps until all has settled.
TUNING_STEPS = (20, 40, 60, 90, 135, 200, 300, 450, 675, 1000, 1500, 2250)
EARLIEST_END = 135
DRAWS_PER_WALKER, _MOST_DRAWS_PER_WALKER = 20, 500
_MOVES_PER_SQUARED_DIMENSION = 12


def prior_draws(
    posterior: Posterior, count: int, walkers: int, random: np.random.RandomState
) -> tuple[Floats, Floats]:
    """Points and their ln posterior: at least `count`, with a finite one for every walker."""
    points, values = np.zeros((0, len(posterior.priors))), np.zeros(0)
    while len(points) < _MOST_DRAWS_PER_WALKER * walkers:
        draws = posterior.draw_from_prior(max(count, walkers, len(points) // 2), random)
        points, values = np.vstack([points, draws]), np.append(values, posterior(draws))
        if np.isfinite(values).sum() >= walkers:
            return points, values
    nan = f" ({posterior.nan_count:,} gave NaN)" if posterior.nan_count else ""
    raise InputError(
        f"the data are possible at only {np.isfinite(values).sum()} of {posterior.evaluations:,} "
        f"points drawn from the prior{nan}, too few to start {walkers} walkers",
        remedy="Narrow the ranges or change the fixed values; `fastzdm loglike` shows each burst.",
    )


def lagging(ln_posterior: Floats, dimensions: int) -> Flags:
    """Walkers that, in these steps, never came near the others' ln posterior."""
    # About a normal peak, ln posterior has this standard deviation.
    spread = np.sqrt(dimensions / 2)
    return ln_posterior.max(axis=0) < np.median(ln_posterior) - 4 - 2 * spread


def regroup(
    points: Floats, ln_posterior: Floats, random: np.random.RandomState
) -> tuple[Floats, Floats]:
    """The last step, with each lagging walker moved to where another has lately been."""
    recent = max(len(points) // 8, 5)
    behind = lagging(ln_posterior[-recent:], points.shape[2])
    step, walker = np.full(len(behind), -1), np.arange(len(behind))
    step[behind] = -1 - random.randint(recent, size=behind.sum())
    walker[behind] = random.choice(walker[~behind], behind.sum())
    return points[step, walker], ln_posterior[step, walker]


def has_settled(points: Floats, ln_posterior: Floats) -> bool:
    """Whether the later half of the chain so far is level, and holds enough to fit the moves to."""
    steps, _, dimensions = points.shape
    later = ln_posterior[steps // 2 :]
    third, fourth = np.array_split(later, 2)
    level = fourth.mean() - third.mean() <= 0.25 * fourth.std()
    moves = np.count_nonzero(np.diff(points[steps // 2 :, :, 0], axis=0))
    enough = steps >= EARLIEST_END and moves >= _MOVES_PER_SQUARED_DIMENSION * dimensions**2
    together = not lagging(fourth, dimensions).any()
    return bool(level and enough and together) or steps == TUNING_STEPS[-1]
