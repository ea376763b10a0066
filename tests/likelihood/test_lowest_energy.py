"""The short cut for scans in log_Emin gives what single evaluations do, but for rounding."""

import math
from dataclasses import replace

import numpy as np
import pytest

from fastzdm import FastzdmWarning, Likelihood, scan, simulate
from fastzdm.likelihood.pipeline.runner import can_reuse_integrands
from tests.reference.samples import sample_run

LOWEST = np.linspace(30, 40.2, 35)

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


def radio_likelihood(energy="schechter", **model):
    settings = {
        "model": {"energy": energy, **model},
        "parameters": {"preset": "james26", "log_Emin": 38.0},
    }
    return Likelihood(
        simulate(settings, telescope="craft-ics", bursts=40, images=False, seed=3).run
    )


@pytest.mark.parametrize("energy", ["schechter", "power-law", "broken-power-law"])
@pytest.mark.parametrize("fixed", [{}, {"gamma": -1.9, "log_F": -1.5, "log_Emax": 41.6}])
def test_it_matches_single_evaluations(energy, fixed):
    like = radio_likelihood(energy)
    assert can_reuse_integrands(like._pipeline)
    before = like()
    found = scan(like, {"log_Emin": LOWEST}, fixed, profile=False, progress=False).ln_likelihood
    assert found == pytest.approx([like(log_Emin=x, **fixed) for x in LOWEST], abs=2e-3)
    assert like() == before


def test_a_point_does_not_depend_on_the_rest_of_the_scan():
    like = radio_likelihood()
    plane = scan(
        like, {"log_Emin": LOWEST, "H0": [65, 70]}, profile=False, progress=False
    ).ln_likelihood
    line = scan(
        like, {"log_Emin": LOWEST[::3]}, {"H0": 70}, profile=False, progress=False
    ).ln_likelihood
    assert plane[::3, 1].tolist() == line.tolist()


def test_counts_are_included():
    run = radio_likelihood(rate="profiled").run
    counted = [replace(survey, exposure=50.0, count=40, use_count=True) for survey in run.surveys]
    like = Likelihood(replace(run, surveys=tuple(counted)))
    found = scan(like, {"log_Emin": LOWEST}, profile=False, progress=False).ln_likelihood
    assert found == pytest.approx([like(log_Emin=x) for x in LOWEST], abs=2e-3)


def test_impossible_and_doubtful_points_are_named():
    like = radio_likelihood("power-law")
    with pytest.warns(FastzdmWarning) as caught:
        found = scan(
            like, {"log_Emin": [38, 40.8, 41.5]}, profile=False, progress=False
        ).ln_likelihood
    assert found[-1] == -math.inf
    for words in ("log_Emin is not below log_Emax", "approximate"):
        assert any(words in str(warning.message) for warning in caught)


def test_other_runs_go_without_it():
    assert not can_reuse_integrands(Likelihood(sample_run())._pipeline)
    assert not can_reuse_integrands(radio_likelihood("turn-on")._pipeline)
