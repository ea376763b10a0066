"""Calibrated scans, and the samples behind them. bench/validation measures their coverage."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

import fastzdm
from fastzdm.datatypes.run import Uniform
from fastzdm.inference.scans import calibration
from fastzdm.inference.scans.result import LEVELS, Calibration, Scan
from fastzdm.simulation.replicas import Replicas
from tests.reference.samples import sample_run

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

X = np.linspace(30, 40, 101)


def test_the_samples_set_the_levels_the_p_value_and_the_band():
    shares = (np.arange(999) + 1) / 1000
    drops = np.outer([1, 4], chi2.ppf(shares, 1) / 2)
    known = Calibration(np.array([30.0, 35.0]), drops, 1, LEVELS[1], 36 + shares)
    curve = np.where(X < 35, -0.5 * (35 - X) / 5, -((X - 35) ** 2) / 2)
    scan = Scan({"log_Emin": X}, curve, {}).calibrated(known)
    assert scan.intervals("log_Emin")[-1].high == pytest.approx(37, abs=0.01)
    found = scan.cutoff("log_Emin")
    assert (found.excluded, found.delta_ln_likelihood) == (False, 0.5)
    assert (found.limit, found.p_value) == pytest.approx((39, 0.318), abs=0.01)
    assert found.expected == pytest.approx(36 + np.array([0.023, 0.159, 0.5, 0.841, 0.977]), 1e-4)
    assert scan.cutoff("log_Emin", 0.5).excluded and scan.cutoff("log_Emin", 0.5).expected is None


def test_the_end_of_a_scan_does_not_close_an_interval():
    known = Calibration(X[[0, -1]], np.zeros((2, 50)), 1, LEVELS[1], np.zeros(0), [0, -1])
    scan = Scan({"H0": X}, -((X - 39.5) ** 2) / 2, {}).calibrated(known)
    assert scan.intervals("H0")[0] == (pytest.approx(38.5, abs=0.01), None)


def test_a_smooth_peak_gets_wilkss_level_on_any_number_of_threads(monkeypatch):
    run = fastzdm.simulate(bursts=200, images=False, seed=1).run
    like, axes = fastzdm.Likelihood(replace(run, priors={})), {"mu_host": np.arange(1.9, 2.8, 0.02)}
    found = fastzdm.scan(like, axes, calibrate=8, seed=2, progress=False).calibration
    # Twice the drop has a mean of one, and a deviation of the root of two.
    assert 2 * found.drops[2:-2].mean() == pytest.approx(1, abs=3 * (2 / 48) ** 0.5)
    monkeypatch.setattr(calibration, "usable_threads", lambda _: 3)
    fewer = fastzdm.scan(like, axes, calibrate=2, seed=2, progress=False).calibration
    assert np.array_equal(fewer.drops, found.drops[:, :2])


def test_profiled_values_are_the_truth_of_their_samples(monkeypatch):
    def noting(run, values):
        truths[values["H0"]] = values["mu_host"], values["gamma"]
        return Replicas(run, values)

    run, truths = fastzdm.simulate(bursts=100, images=False, seed=1).run, {}
    like = fastzdm.Likelihood(replace(run, priors={"mu_host": Uniform(1, 3)}))
    monkeypatch.setattr(calibration, "Replicas", noting)
    scan = fastzdm.scan(like, {"H0": [60, 75]}, {"gamma": -1}, calibrate=1, progress=False)
    assert truths == {row["H0"]: (row["mu_host"], -1) for row in scan.table}


def test_a_replica_lacks_and_has_what_the_run_does():
    run = sample_run()
    drawn = Replicas(run, run.values).draw(np.random.default_rng(1))
    [real], [made] = ([survey.bursts for survey in one.surveys] for one in (run, drawn))
    real, made = (one.take(np.argsort(one.name)) for one in (real, made))
    assert (made.name == real.name).all() and (made.dm != real.dm).all()
    for name in ("snr_ratio", "width", "beam"):
        assert (np.isnan(getattr(made, name)) == np.isnan(getattr(real, name))).all()
    imaged = np.concatenate([images.frb for images in run.images])
    assert sorted(np.concatenate([images.frb for images in drawn.images])) == sorted(imaged)
    assert (np.isfinite(made.z) == (np.isfinite(real.z) & ~np.isin(real.name, imaged))).all()
    assert np.isfinite(fastzdm.Likelihood(drawn)())


def test_a_replica_keeps_a_cut_in_dm_on_redshifts_and_a_count():
    run = fastzdm.simulate(bursts=300, images=False, redshifts="all", seed=1).run
    [survey] = run.surveys
    bursts = replace(survey.bursts, z=np.where(survey.bursts.dm < 400, survey.bursts.z, np.nan))
    run = replace(run, surveys=(replace(survey, bursts=bursts, use_count=True, count=900),))
    [made] = Replicas(run, run.values).draw(np.random.default_rng(1)).surveys
    listed = np.isfinite(made.bursts.z)
    assert listed.sum() == np.isfinite(bursts.z).sum()
    assert made.bursts.dm[listed].max() < made.bursts.dm[~listed].min()
    assert made.count == 900 and made.exposure / survey.exposure == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calibrate": 0}, "whole number from 1"),
        ({"calibrate": True}, "should be a whole number, but is True"),
        ({"calibrate": 30, "seed": -1}, "whole number from 0"),
        ({"seed": 1}, "no effect without calibrate"),
        ({"level": 95}, "between 0 and 1"),
        ({"calibrate": 30, "axes": {"H0": [60, 70], "gamma": [-2, -1]}}, "one parameter"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(fastzdm.InputError, match=message):
        fastzdm.scan(fastzdm.Likelihood(sample_run()), **{"axes": {"H0": [60, 70]}} | options)
