"""Diagnostics, on made-up chains whose faults are known."""

import emcee
import numpy as np
import pytest
from scipy.signal import lfilter

from fastzdm.datatypes.chain import Chain, EnsembleState
from fastzdm.inference.mcmc.convergence import autocorrelation_time
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.io.runs.provenance import describe
from tests.inference.toys import Toy


def walk(tau, steps=3000, walkers=20):
    memory = (tau - 1) / (tau + 1)
    noise = np.random.default_rng(0).standard_normal((steps + 1000, walkers, 3))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[1000:]


def judged(points, ensembles=1, unbent=None):
    run = Toy().run
    state = EnsembleState(1, [], 100, [1] * (points.shape[1] // ensembles), 0, 0, [])
    ln_posterior = -0.5 * ((points if unbent is None else unbent) ** 2).sum(axis=2)
    chain = Chain(describe(run, run.sampler), (state,) * ensembles, points, ln_posterior)
    return FitResult(chain, None)


@pytest.mark.parametrize("tau", [1, 5, 30])
def test_autocorrelation_time(tau):
    values = walk(tau, steps=10_000, walkers=30)[..., 0]
    assert autocorrelation_time(values) == pytest.approx(tau, rel=0.1)
    assert autocorrelation_time(values) == pytest.approx(
        emcee.autocorr.integrated_time(values)[0], rel=0.1
    )


def test_a_good_chain_passes():
    result = judged(walk(10))
    assert result.converged and result.summary["stuck_walkers"] == []
    assert result.summary["parameters"]["H0"]["ess"] == pytest.approx(2870 * 20 / 10, rel=0.15)


def test_fewer_than_fifty_autocorrelation_times_do_not():
    assert "where 50 are needed" in judged(walk(100)).verdict


def test_burn_in_covers_a_climb_after_the_warm_up():
    points = walk(5)
    points[:600] += np.linspace(10, 0, 600)[:, None, None]
    result = judged(points)
    assert 550 < result.summary["burn_in"] < 800 and result.converged


def test_stuck_walkers_are_named_and_left_out():
    points = walk(5)
    points[:, 3] += 20
    points[:, 7] = 0.5
    result = judged(points)
    assert result.summary["stuck_walkers"] == [3, 7] and "Stuck walkers left out: 2" in str(result)
    assert result.samples.max() < 6
    points[:, 9] = 0.5
    assert "3 of 20 walkers are stuck" in judged(points).verdict


def test_a_walker_that_is_stuck_on_another_peak_is_not_just_left_out():
    unbent, points = walk(2, steps=400), walk(2, steps=400)
    points[:, 3] = 20
    assert "may be another peak" in judged(points, unbent=unbent).verdict


def test_walkers_in_separate_modes_do_not_pass():
    points = walk(5)
    points[:, :10, 0] += 2
    points[:, 10:, 0] -= 2
    assert not judged(points).converged


def test_each_peak_is_given_with_its_share():
    """The third lies aslant, where no one parameter shows it."""
    unbent, points = walk(2, steps=400), walk(2, steps=400)
    points[..., 1] = 0.02 * points[..., 1] + points[..., 2]
    which = np.random.default_rng(1).choice(3, points.shape[:2], p=[0.65, 0.3, 0.05])
    points += np.array([[0, 0, 0], [6, 0, 0], [0, 0.3, 0]])[which]
    result = judged(points, unbent=unbent)
    assert result.converged and "3 peaks" in result.verdict
    assert np.mean(result.peak_of_sample == which[result.summary["burn_in"] :].ravel()) > 0.99
    medians = [peak["parameters"]["H0"]["median"] for peak in result.summary["peaks"]]
    assert medians == pytest.approx([0, 6, 0], abs=0.2)
    assert [peak["share"] for peak in result.peaks] == pytest.approx([0.65, 0.3, 0.05], abs=0.02)


@pytest.mark.parametrize(
    "bend",
    [
        lambda x, y: (x, x**2 + 0.01 * y),
        lambda x, y: (x, np.sin(3 * x) + 0.01 * y),
        lambda x, y: np.array([x, y]) / np.hypot(x, y) + 0.001 * y,
        lambda x, y: (np.abs(x), np.exp(3 * y)),
        lambda x, y: (x, y * np.exp(2 * x)),
        lambda x, y: (x / y, y),
    ],
    ids=["banana", "wave", "ring", "edge", "funnel", "long tails"],
)
def test_a_single_peak_of_any_shape_is_not_split(bend):
    unbent, points = walk(2, steps=400), walk(2, steps=400)
    points[..., 0], points[..., 1] = bend(unbent[..., 0], unbent[..., 1])
    assert [peak["share"] for peak in judged(points, unbent=unbent).peaks] == [1]


@pytest.mark.parametrize("holders", [1, 3])
def test_ensembles_that_hold_different_peaks_do_not_pass(holders):
    points = walk(2, steps=500, walkers=80)
    moved = np.random.default_rng(1).random(points.shape[:2]) < 0.05
    points[moved & (np.arange(80) < 20 * holders), 0] += 12
    assert "ensembles hold different peaks" in judged(points, ensembles=4).verdict
    points[moved & (np.arange(80) >= 20 * holders), 0] += 12
    assert judged(points, ensembles=4).converged


@pytest.mark.parametrize(("shift", "scale"), [(0.4, 1), (0, 1.5)])
def test_r_hat_sees_ensembles_that_differ_in_centre_or_width(shift, scale):
    points = walk(5)
    assert judged(points, ensembles=2).converged
    points[:, 10:, 1] = shift + scale * points[:, 10:, 1]
    assert "ensembles or their halves disagree on gamma" in judged(points, ensembles=2).verdict
