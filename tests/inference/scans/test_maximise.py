from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import fastzdm
from fastzdm.datatypes.run import Normal, Uniform
from fastzdm.inference.scans.search import Search
from tests.reference.samples import sample_run


def likelihood(**priors):
    return fastzdm.Likelihood(replace(sample_run(), priors=priors))


def each(function):
    return lambda points: np.array([function(point) for point in points])


def test_search_finds_a_narrow_correlated_peak_through_rounding_noise():
    rng = np.random.default_rng(1)
    centre, mixing = rng.uniform(0.2, 0.8, 11), rng.normal(size=(11, 11)) * np.geomspace(3, 300, 11)

    def noisy(point):
        return -((mixing @ (point - centre)) ** 2).sum() / 2 + 1e-4 * rng.normal()

    search = Search(each(noisy), np.full(11, 0.5))
    assert search.climb()
    assert search.height > -0.01


def test_search_follows_a_slanted_cliff():
    def walled(point):
        return -50 * ((point - 0.8) ** 2).sum() if point.sum() < 1.5 else -np.inf

    search = Search(each(walled), np.array([0.1, 0.5, 0.2]))
    search.climb()
    assert search.height == pytest.approx(-13.5, abs=0.02)


def test_agrees_with_a_global_optimiser():
    like = likelihood(mu_host=Uniform(1, 3), gamma=Uniform(-2, 0), theta0=Uniform(0.01, 6))
    peak = fastzdm.maximise(like)
    bounds = [(prior.low, prior.high) for prior in like.priors.values()]
    other = differential_evolution(
        lambda x: -like.batch([x])[0], bounds, popsize=6, tol=1e-5, seed=1
    )
    assert peak.converged
    assert peak.ln_likelihood == pytest.approx(-other.fun, abs=0.005)
    assert peak.ln_likelihood == like(**peak.values)


def test_a_prior_only_bounds_the_search():
    flat = fastzdm.maximise(likelihood(mu_host=Uniform(1, 3)))
    assert fastzdm.maximise(likelihood(mu_host=Normal(1.2, 0.01, 1, 3))) == flat
    bounded = fastzdm.maximise(likelihood(mu_host=Uniform(1, 1.5)))
    assert (flat.at_edge, bounded.at_edge) == ((), ("mu_host",))
    assert bounded.values["mu_host"] == pytest.approx(1.5, abs=1e-3)


def test_fixed_values_hold_a_free_parameter():
    like = likelihood(mu_host=Uniform(1, 3), H0=Uniform(60, 80))
    peak = fastzdm.maximise(like, {"lmean": 2.4})
    assert list(peak.values) == ["H0"]
    assert peak.ln_likelihood == like(mu_host=2.4, **peak.values)


@pytest.mark.filterwarnings("ignore:ln L is")
def test_impossible_data_and_nothing_free_are_refused():
    with pytest.raises(fastzdm.InputError, match="nothing to maximise"):
        fastzdm.maximise(likelihood())
    with pytest.raises(fastzdm.InputError, match="impossible at all"):
        fastzdm.maximise(likelihood(log_Emin=Uniform(41, 42)))


@pytest.mark.filterwarnings("error", "ignore:the scan in", "ignore:ln L is high", "ignore:profiled")
def test_only_a_point_that_is_kept_draws_a_warning():
    like = likelihood(log_Emin=Uniform(36, 42), mu_host=Uniform(1, 3))
    fastzdm.maximise(like)
    fastzdm.scan(like, {"mu_host": [1.5, 2, 2.5]}, progress=False)
    with pytest.warns(fastzdm.FastzdmWarning, match="-inf.*log_Emin=41.5"):
        fastzdm.scan(like, {"log_Emin": [38, 41.5]}, progress=False)
    far = {"mu_host": 0.5, "sigma_host": 0.1, "log_F": -2}
    with pytest.warns(fastzdm.FastzdmWarning, match="approximate"):
        fastzdm.maximise(likelihood(gamma=Uniform(-2, 0)), far)


def test_search_reaches_the_end_of_a_nearly_level_ridge():
    """As n_sfr and alpha make, with the rounding noise of 10,000 bursts."""
    rng = np.random.default_rng(2)
    along = np.array([1, -0.4, 0, 0.1, 0, 0])
    across = rng.normal(size=(5, 6)) * 60
    across -= np.outer(across @ along, along) / (along @ along)

    def ridge(point):
        return 0.3 * point[0] - ((across @ (point - 0.5)) ** 2).sum() / 2 + 5e-4 * rng.normal()

    search = Search(each(ridge), np.full(6, 0.45))
    assert search.climb() and search.height > 0.29
