"""The report's comparisons of data and model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest

import fastzdm
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.report.page import tables
from fastzdm.report.plots.population import listed_hosts


def test_chances_are_uniform_when_the_model_is_right():
    values = {"sigma_ism": 0.5, "log_Emin": 38.5}
    sample = fastzdm.simulate(bursts=5000, seed=1, images=False, redshifts="all", values=values)
    every = tables.checks(Snapshot(fastzdm.Likelihood(sample.run), sample.values))
    made = [check for check in every if np.isfinite(check.chance).all()]
    assert len(made) == 3
    for check in made:
        assert kstest(check.chance, "uniform").pvalue > 0.001, check.finding[0]


def test_predicted_host_magnitudes_are_the_simulated_ones():
    sample = fastzdm.simulate(bursts=4000, seed=2, error=2, radius=4, magnitudes=(14, 23))
    m, expected = listed_hosts(Snapshot(fastzdm.Likelihood(sample.run), sample.values))
    listed = sample.truth["mag"][sample.truth["host_row"] >= 0]
    for limit in (17, 20, 30):
        count = np.interp(limit, m, expected)
        assert np.sum(listed < limit) == pytest.approx(count, abs=3 * count**0.5)


def test_planted_misfits_head_the_list():
    run = fastzdm.simulate(bursts=100, seed=3, images=False, redshifts="all").run
    bursts = run.surveys[0].bursts
    dm, z, ratio = bursts.dm.copy(), bursts.z.copy(), bursts.snr_ratio.copy()
    dm[:3], z[:3], ratio[2] = (70, 300, 300), (np.nan, 0.6, np.nan), 5000
    survey = replace(run.surveys[0], bursts=replace(bursts, dm=dm, z=z, snr_ratio=ratio))
    like = fastzdm.Likelihood(replace(run, surveys=(survey,)))
    worst = sorted(tables.worst_fitted(Snapshot(like, {"dm_halo": 68}), 3), key=lambda one: one.frb)
    assert [(one.frb, one.finding) for one in worst] == [
        ("SIM00000", "extragalactic DM of -28 is low"),
        ("SIM00001", "host at z = 0.600 is far for its DM and S/N"),
        ("SIM00002", "S/N of 5000.0 times the threshold is high"),
    ]
