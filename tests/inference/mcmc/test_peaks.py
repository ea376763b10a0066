"""Posteriors with several peaks, and the two warm-ups. bench/validation/peaks.py has more."""

from pathlib import Path

import numpy as np
import pytest

import fastzdm
from fastzdm import fit
from fastzdm.assessment import evidence
from fastzdm.datatypes.run import LogUniform, Uniform
from tests.inference.peaked import Peak, Peaked
from tests.inference.toys import Toy

pytestmark = pytest.mark.filterwarnings("ignore:the chain has not converged")

OPTIONS = {"walkers": 40, "progress": False}
THREE = Peaked(
    5, Peak(0.6, (0.5,), (0.03,)), Peak(0.33, (-0.4,), (0.06,)), Peak(0.07, (1, -0.6, 0), (0.03,))
)


@pytest.fixture(scope="module")
def three():
    return fit(THREE, steps=800, until_converged=True, **OPTIONS)


def test_wrong_hosts_give_two_peaks():
    like = fastzdm.load(Path(__file__).parents[2] / "data" / "two-peaks" / "normal.toml")
    result = fit(like, steps=800, seed=1, until_converged=True, **OPTIONS)
    assert result.converged
    high, low = result.summary["peaks"]
    # By the grid of bench/validation/peaks.py.
    assert high["share"] == pytest.approx(0.61, abs=0.05)
    medians = [peak["parameters"]["H0"]["median"] for peak in (high, low)]
    assert medians == pytest.approx([83.4, 47.5], abs=0.3)


def test_unequal_peaks_and_one_at_an_edge_get_their_shares(three):
    assert three.converged
    assert THREE.shares_of(three.samples) == pytest.approx(THREE.shares, abs=0.03)
    assert [peak["share"] for peak in three.peaks] == pytest.approx(THREE.shares, abs=0.03)
    widths = [peak["parameters"]["e"]["sd"] for peak in three.peaks]
    assert widths == pytest.approx([0.03, 0.06, 0.03], rel=0.15)


def test_the_evidence_covers_every_peak(three):
    ln_z, error, k = evidence._estimate(evidence._ln_weights(THREE, three))
    assert ln_z == pytest.approx(2.5 * np.log(2 * np.pi) - 5 * np.log(2), abs=3 * error)
    assert error < 0.05 and k < evidence.HIGHEST_K


def test_a_fit_resumes_before_and_after_the_search(three, tmp_path):
    end = three._ensembles[0].warm_up + 40
    for steps in (*range(7, end, 19), end):
        broken = fit(THREE, tmp_path, steps=steps, resume=True, **OPTIONS)
    assert np.array_equal(broken.chain, three.chain[:end])


def test_peaks_in_a_log_uniform_parameter():
    def ln_likelihood(points):
        ln_delay, other = np.log(points[:, 0]), points[:, 1]
        each = [-0.5 * ((ln_delay - centre) / 0.05) ** 2 for centre in (-5, 1)]
        return np.logaddexp(each[0] + np.log(3), each[1]) - 50 * other**2

    toy = Toy(ln_likelihood, {"t_delay": LogUniform(1e-3, 10), "gamma": Uniform(-2, 0)})
    result = fit(toy, steps=800, until_converged=True, **OPTIONS)
    assert [peak["share"] for peak in result.peaks] == pytest.approx([0.75, 0.25], abs=0.03)


def test_the_search_adds_less_than_a_quarter_to_a_curved_peak_at_an_edge():
    toy = Peaked(6, Peak(1, (0, -0.6, 1, 0), (0.2, 0.02, 0.1), bend=4))
    result = fit(toy, steps=800, until_converged=True, **OPTIONS)
    assert result.converged and len(result.peaks) == 1
    assert result.summary["evaluations"] < 1.25 * (300 + 40 * len(result.chain))


def test_where_tempering_fails_the_walkers_own_steps_serve_and_that_fit_resumes(tmp_path):
    """Too few draws from the prior are possible for a proposal to be fitted to them."""
    priors = {name: Uniform(-1, 1) for name in "abc"}
    toy = Toy(lambda points: np.where((np.abs(points) < 0.15).all(axis=1), 0.0, -np.inf), priors)
    whole = fit(toy, tmp_path / "whole", steps=4000, walkers=8, until_converged=True)
    assert whole.converged
    assert whole.samples.std(axis=0) == pytest.approx(0.3 / 12**0.5, rel=0.1)
    for steps in (1, 20, 21, 135, 136, 150):
        broken = fit(toy, tmp_path / "broken", steps=steps, walkers=8, resume=True)
        assert steps > 135 or "restart" in broken._ensembles[0].moves
    assert np.array_equal(broken.chain, whole.chain[:steps])
