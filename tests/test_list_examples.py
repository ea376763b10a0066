"""The scripts in examples/ that fit lists of localised bursts."""

import importlib
import runpy
from pathlib import Path

import cobaya
import numpy as np
import pytest

import fastzdm

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_a_users_own_cosmic_dm_is_recovered():
    result = runpy.run_path(str(EXAMPLES / "own_cosmic_dm.py"), run_name="__main__")["result"]
    assert result.converged
    assert result.names == ("clusters", "gas_width", "H0")
    errors = (result.samples.mean(axis=0) - [0.5, 0.1, 67.66]) / result.samples.std(axis=0)
    assert np.abs(errors).max() < 3


def test_cobaya_hands_the_likelihood_its_cosmology(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    example = importlib.import_module("cobaya_dark_energy")
    run = example.simulated_bursts(tmp_path)
    settings = example.settings(run)

    point = {"H0": 66, "ombh2": 0.0225, "omegam": 0.3, "w": -0.7, "wa": -1, "mu_host": 2.2}
    found = cobaya.get_model(settings).loglikes(point, as_dict=True, return_derived=False)
    ours = {example.COSMOLOGY.get(name, name): value for name, value in point.items()}
    assert found["bursts"] == pytest.approx(fastzdm.load(run)(**ours))

    settings["sampler"]["mcmc"]["max_samples"] = 600
    samples = cobaya.run(settings)[1].samples(skip_samples=0.5)
    assert np.average(samples["H0"], weights=samples["weight"]) == pytest.approx(68, abs=5)
    assert np.average(samples["w"], weights=samples["weight"]) == pytest.approx(-0.8, abs=0.15)
