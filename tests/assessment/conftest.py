"""Fits of one parameter, whose posteriors a grid gives exactly."""

from dataclasses import replace

import pytest

import fastzdm
from fastzdm.datatypes.run import Normal


@pytest.fixture(scope="session")
def small_run():
    """Two counted surveys of 15 bursts with secure hosts, and mu_host free."""
    surveys = {"survey": [{"telescope": "craco"}, {"telescope": "craft-ics"}]}
    run = fastzdm.simulate(surveys, bursts=15, seed=2, images=False, redshifts="all").run
    counted = tuple(replace(survey, use_count=True) for survey in run.surveys)
    return replace(run, surveys=counted, priors={"mu_host": Normal(2, 0.4, 1, 3)})


@pytest.fixture(scope="session")
def fit_of():
    def fit(run, out=None, **options):
        like = fastzdm.Likelihood(run)
        settings = {"walkers": 8, "steps": 3000, "seed": 1, "until_converged": True}
        return like, fastzdm.fit(like, out, progress=False, **settings | options)

    return fit


@pytest.fixture(scope="session")
def small_fit(small_run, fit_of):
    return fit_of(small_run)
