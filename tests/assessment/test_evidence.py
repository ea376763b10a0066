"""Evidence and influence against direct sums, and the test of their weights."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import genpareto, norm

import fastzdm
from fastzdm.assessment.comparability import ln_constants
from fastzdm.assessment.comparison import run_without
from fastzdm.assessment.evidence import evidence, influence, pareto_k
from fastzdm.association.burst import cumulative

GRID = np.linspace(1, 3, 101)


def ln_posterior(like, temperature=1):
    return like.batch(GRID[:, None]) / temperature + like.priors["mu_host"].ln_density(GRID)


def mean_and_sd(ln_density):
    weights = np.exp(ln_density - logsumexp(ln_density))
    return weights @ GRID, np.sqrt(weights @ GRID**2 - (weights @ GRID) ** 2)


@pytest.mark.parametrize("temperature", [1, 3])
def test_the_evidence_agrees_with_a_grid(small_run, fit_of, temperature):
    like, result = fit_of(small_run, temperature=temperature)
    found = evidence(like, result)
    exact = logsumexp(ln_posterior(like)) + np.log(GRID[1] - GRID[0])
    assert found["evidence"]["trusted"]
    assert found["ln_evidence_error"] < 0.05
    plain = found["ln_evidence"] - found["evidence"]["ln_constants"]
    assert plain == pytest.approx(exact, abs=3 * found["ln_evidence_error"])


def test_influence_agrees_with_a_grid(small_run):
    like, temperature = fastzdm.Likelihood(small_run), 2
    mass = np.exp(ln_posterior(like, temperature) - logsumexp(ln_posterior(like, temperature)))
    # The posterior's quantiles stand for a chain, without its noise.
    samples = np.interp((np.arange(1000) + 0.5) / 1000, cumulative(mass), GRID)[:, None]
    summary = {"temperature": temperature}
    result = SimpleNamespace(names=like.free, samples=samples, summary=summary, folder=None)
    (mean, sd), parts = mean_and_sd(ln_posterior(like, temperature)), influence(like, result)
    burst, survey = parts["bursts"][0], parts["surveys"][0]
    assert (burst["approximate"], survey["approximate"]) == (False, True)
    assert survey["refit"] == f"fastzdm compare FIT --without {survey['survey']}"
    # To first order, removing a survey does a hundred times what removing a hundredth does.
    for entry, name, share in ((burst, burst["frb"], 1), (survey, survey["survey"], 0.01)):
        rest = ln_posterior(fastzdm.Likelihood(run_without(small_run, [name])), temperature)
        moved = mean_and_sd(share * rest + (1 - share) * ln_posterior(like, temperature))[0]
        assert entry["shift"] == pytest.approx((moved - mean) / sd / share, rel=0.05)


def test_an_evidence_that_cannot_be_trusted_says_so(small_run, small_fit, fit_of):
    with pytest.warns(fastzdm.FastzdmWarning, match="not converged"):
        early = evidence(*fit_of(small_run, steps=5))
    assert (early["ln_evidence"], early["evidence"]["trusted"]) == (None, False)

    class Spiked(fastzdm.Likelihood):
        """A likelihood whose mass lies where the chain has hardly been."""

        def batch(self, vectors):
            return 200 * np.sin(300 * vectors[:, 0]) ** 2 - 1e5 * (vectors[:, 0] - 1.2) ** 2

    about = evidence(Spiked(small_run), small_fit[1])["evidence"]
    assert not about["trusted"]
    assert "Pareto k" in about["doubt"]


def test_the_constants_are_the_densities_of_widths_and_field_redshifts():
    run = fastzdm.simulate(bursts=20, seed=1, redshifts="best", values={"mu_scatter": -3}).run
    run = replace(run, fixed=run.fixed | {"sigma_scatter": 0.1})
    widths = norm.logpdf(np.log(run.surveys[0].bursts.width), 0, 0.42 * np.log(10)).sum()
    listed = run.images[0].candidates
    field = np.nansum(
        np.log(run.model.field_redshifts.density(listed.z[listed.z > 0], listed.mag[listed.z > 0]))
    )
    assert ln_constants(fastzdm.Likelihood(run), {}) == pytest.approx(widths + field, abs=0.05)


@pytest.mark.parametrize("shape", [-0.5, 0.3, 1.2])
def test_pareto_k_finds_the_shape(shape):
    weights = genpareto.rvs(shape, size=100_000, random_state=1)
    assert pareto_k(np.log(weights)) == pytest.approx(shape, abs=0.15)
    assert pareto_k(np.zeros(100)) == 0
