"""The scripts in examples/."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp

import fastzdm

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_nautilus_finds_the_evidence_of_a_direct_sum_and_the_right_hosts(tmp_path):
    example = runpy.run_path(str(EXAMPLES / "nautilus_evidence.py"))
    fastzdm.simulate(bursts=100, seed=1, radius=10, hosts="loudas25-fit").write(tmp_path)
    likes = {hosts: example["likelihood"](tmp_path, hosts) for hosts in example["FREE"]}
    ln_z = {hosts: example["ln_evidence"](like, 100, n_networks=0) for hosts, like in likes.items()}
    assert ln_z["loudas25-fit"] > ln_z["marnoch23-fit"]

    like = likes["marnoch23-fit"]
    assert like.free == ("theta0", "mu_host")
    points = [(t, mu) for mu in np.arange(1.025, 3, 0.05) for t in np.arange(0.2, 1.2, 0.025)]
    direct = logsumexp(like.batch(points)) + np.log(0.05 / 2 * 0.025 / 5.99)
    assert ln_z["marnoch23-fit"] == pytest.approx(direct, abs=0.15)


def test_a_users_own_host_model_is_fitted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(EXAMPLES / "own_host_model.py"), run_name="__main__")["result"]
    assert result.converged
    assert result.names == ("M_host", "sigma_M")

    from astropy.cosmology import Planck18

    truth = fastzdm.simulate(bursts=200, seed=1, radius=10).truth
    absolute = truth["mag"] - Planck18.distmod(truth["z"].data).value
    assert np.median(result.samples[:, 0]) == pytest.approx(absolute.mean(), abs=0.5)
