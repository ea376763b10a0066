"""The move is exact only if the proposal's stated density is that of its draws."""

import numpy as np
import pytest

from fastzdm.datatypes.run import LogUniform, Normal, Uniform
from fastzdm.inference.mcmc.moves import IndependenceMove
from fastzdm.inference.mcmc.proposal import Conditionals
from fastzdm.inference.mcmc.proposal_fit import fit_proposal


@pytest.fixture(scope="module")
def proposal():
    random = np.random.RandomState(0)
    x = random.beta(1, 2, 1000)
    y = np.clip(x**2 + 0.1 + 0.08 * random.standard_normal(1000), 0.01, 0.99)
    ln_posterior = np.log1p(-x) - 0.5 * ((y - x**2 - 0.1) / 0.08) ** 2
    return fit_proposal(np.column_stack([x, y]), ln_posterior, [Uniform(0, 1)] * 2)


def test_draws_follow_the_density(proposal):
    centres = (np.arange(500) + 0.5) / 500
    grid = np.stack(np.meshgrid(centres, centres, indexing="ij"), axis=-1).reshape(-1, 2)
    cells = np.exp(proposal.ln_density(grid)).reshape(10, 50, 10, 50).sum(axis=(1, 3)) / 500**2
    assert cells.sum() == pytest.approx(1, abs=1e-3)

    draws = proposal.draw(200_000, np.random.RandomState(1))
    counts = np.histogram2d(*draws.T, bins=10, range=[(0, 1)] * 2)[0]
    assert counts.sum() == len(draws)
    assert (np.abs(counts - len(draws) * cells) < 4 * np.sqrt(len(draws) * cells) + 2).all()


def test_the_factor_is_the_ratio_of_densities(proposal):
    points, random = np.array([[0.0, 1.0], [0.3, 0.2], [0.5, 0.4]]), np.random.RandomState(1)
    move = IndependenceMove(proposal)
    for _ in range(3):
        draws, factors = move.get_proposal(points, random)
        assert factors == pytest.approx(proposal.ln_density(points) - proposal.ln_density(draws))
        # One walker stays, one moves, and one is moved by something else.
        points[1:] = draws[1], random.random(2)


def test_a_range_far_from_the_centre_still_has_a_proper_density():
    count = 20_000
    given = Conditionals(*np.tile([[0.0], [0], [0], [0], [60], [90]], count))
    assert 30 * np.exp(given.ln_density(np.linspace(60, 90, count), 0.1)).mean() == pytest.approx(
        1, abs=1e-3
    )
    z, ln_density = given.draw(np.linspace(0, 1, count), np.zeros(count, bool), 0.1)
    assert np.exp(-ln_density).mean() == pytest.approx(30, rel=1e-3) and np.ptp(z) > 29


def test_walkers_on_one_spot_and_an_unbounded_prior_still_give_proper_draws():
    priors = [Uniform(0, 1), Normal(0, 1, -np.inf, np.inf)]
    samples = np.full((50, 2), 0.5)
    move = IndependenceMove(fit_proposal(samples, np.zeros(50), priors))
    draws, factors = move.get_proposal(samples, np.random.RandomState(0))
    assert np.isfinite(draws).all() and np.isfinite(factors).all()


def test_slopes_are_those_of_the_density():
    numbers = np.array([[0.3, -4.0], [-0.2, 0.5], [0.4, -0.7], [-0.3, 0.2], [-1, -1], [2, 9]])
    z, step = np.array([0.9, 0.1]), 1e-6
    ln_density, slopes = Conditionals(*numbers).ln_density_and_slopes(z)
    for moved, slope in zip(numbers + step * np.eye(6)[:4, :, None], slopes, strict=True):
        rise = Conditionals(*moved).ln_density_and_slopes(z)[0] - ln_density
        assert rise / step == pytest.approx(slope, abs=1e-4)


def test_weighted_points_give_a_skewed_curved_target_in_several_dimensions():
    def ln_target(points):
        x, y, delay, w = points.T
        return (
            -3 * x - 0.5 * ((y - x**2 - 0.3) / 0.1) ** 2 - delay - np.log(delay) - 8 * (w - y) ** 2
        )

    priors, random = [Uniform(0, 1)] * 4, np.random.RandomState(0)
    priors[2] = LogUniform(0.01, 10)
    points = np.column_stack([prior.quantile(random.random(8000)) for prior in priors])
    ln_drawn = priors[2].ln_density(points[:, 2])
    fitted = fit_proposal(points, ln_target(points), priors, ln_drawn)
    draws = fitted.draw(20_000, random)
    weights = np.exp(ln_target(draws) - fitted.ln_density(draws))
    assert weights.mean() ** 2 / (weights**2).mean() > 0.85
    assert weights.mean() == pytest.approx(np.exp(ln_target(points) - ln_drawn).mean(), rel=0.06)
