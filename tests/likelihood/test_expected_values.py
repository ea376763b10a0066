"""The likelihood against tables from an independent evaluation on dense grids."""

import functools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from fastzdm import Likelihood
from fastzdm.api import read_run
from fastzdm.io.runs.model_keys import host_model
from tests.reference.errors import beyond_tolerance, close_enough_when_far

pytestmark = [pytest.mark.public_data, pytest.mark.filterwarnings("ignore:.*WDATA")]

DATA = Path(__file__).parents[1] / "data"
# How far a difference in ln L between two near points may be off.
SAMPLES = {"craft-ics": 0.1, "craco-0.5arcsec": 0.2, "craco-30arcsec": 0.2}


def points(sample, kind):
    listed = json.loads((DATA / "expected" / f"{sample}.json").read_text())
    return [point for point in listed if point["kind"] == kind]


@functools.cache
def likelihood(sample, hosts):
    run = read_run(sample if sample == "craft-ics" else DATA / sample / "run.toml")
    return Likelihood(replace(run, model=replace(run.model, hosts=host_model(hosts))))


@pytest.mark.parametrize("sample", SAMPLES)
def test_each_burst_and_rate_at_near_points(sample):
    table = Table.read(DATA / "expected" / f"{sample}-bursts.csv")
    for point in points(sample, "near"):
        like, expected = likelihood(sample, point["hosts"]), table[table["point"] == point["point"]]
        found = like.terms(**point["parameters"])
        assert list(found["frb"]) == list(expected["frb"])
        assert beyond_tolerance(found, expected, expected["frb"]) == []
        rates = like.rates(**point["parameters"])
        assert dict(rates.iterrows("survey", "ln_rate")) == pytest.approx(
            point["ln_rate"], abs=1e-3
        )


@pytest.mark.parametrize("sample", SAMPLES)
def test_differences_between_near_points(sample):
    errors = [
        likelihood(sample, point["hosts"])(**point["parameters"]) - point["ln_likelihood"]
        for point in points(sample, "near")
    ]
    assert len(errors) >= 3
    assert np.ptp(errors) < SAMPLES[sample]


@pytest.mark.parametrize("point", points("craft-ics", "wide"), ids=lambda point: point["point"])
def test_wide_points(point):
    found = likelihood("craft-ics", point["hosts"])(**point["parameters"])
    at_defaults = points("craft-ics", "near")[0]["ln_likelihood"]
    assert close_enough_when_far(found, point["ln_likelihood"], at_defaults)
