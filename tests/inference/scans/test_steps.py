"""Scans and maxima where a hard limit on energy meets bursts with redshifts."""

from dataclasses import replace

import numpy as np
import pytest

import fastzdm
from fastzdm.datatypes.run import Uniform
from fastzdm.report.plots.scan import scan_plot
from fastzdm.report.terminal.scan import scan_summary

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

COARSE, FINE = np.linspace(37.5, 40, 26), np.linspace(37.5, 40, 2501)


def likelihood(p_wrong=0.0, priors=(), energy="schechter", images=False, redshifts="all"):
    run = {"model": {"energy": energy}, "parameters": {"preset": "james26", "p_wrong": p_wrong}}
    options = {"images": images, "redshifts": redshifts, "seed": 2}
    sample = fastzdm.simulate(run, values={"log_Emin": 39}, bursts=100, **options)
    return fastzdm.Likelihood(replace(sample.run, fixed=sample.values, priors=dict(priors)))


def scan(like, **axes):
    return fastzdm.scan(like, axes, progress=False)


@pytest.mark.parametrize("options", [{}, {"p_wrong": 0.02}, {"images": True}])
def test_a_coarse_scan_finds_the_top_and_uses_the_exponential_levels(options):
    like = likelihood(**options)
    found, every = scan(like, log_Emin=COARSE), np.array([like(log_Emin=x) for x in FINE])
    assert found.cliff == "log_Emin" and len(found.table) == len(COARSE)
    assert found.best["log_Emin"] == pytest.approx(FINE[every.argmax()], abs=0.001)
    assert 0 <= found.best["ln_likelihood"] - every.max() + 0.005 < 0.05
    for level, critical in ((0.6827, 2.30), (0.9545, 6.18)):
        inside, pieces = (
            FINE[2 * (every.max() - every) < critical],
            found.intervals("log_Emin", level),
        )
        assert (pieces[0].low, pieces[-1].high) == pytest.approx(inside[[0, -1]], abs=0.008)
    assert "a cliff's levels" in scan_summary(found)
    [*_, first, second] = scan_plot(found).axes[-1].lines
    assert [first.get_ydata()[0], second.get_ydata()[0]] == pytest.approx([-1.15, -3.09], abs=0.01)


@pytest.mark.parametrize("options", [{"redshifts": "none"}, {"energy": "turn-on"}])
def test_a_smooth_peak_keeps_wilkss_levels(options):
    like = likelihood(**options)
    found = scan(like, log_Emin=FINE[::10])
    end = found.intervals("log_Emin")[-1].high
    assert found.cliff is None
    assert found.best["ln_likelihood"] - like(log_Emin=end) == pytest.approx(0.5, abs=0.01)


def test_a_power_laws_highest_energy_is_a_cliff_too():
    like = likelihood(energy="power-law")
    found = scan(like, log_Emax=np.linspace(40.5, 41.5, 11))
    top = found.best["log_Emax"]
    assert found.cliff == "log_Emax" and like(log_Emax=top) > like(log_Emax=top - 0.001) == -np.inf


@pytest.mark.parametrize("p_wrong", [0, 0.02])
def test_every_search_reaches_the_top_of_a_step_that_moves_with_h0(p_wrong):
    like, hubble = likelihood(p_wrong, {"H0": Uniform(50, 90)}), np.linspace(60, 80, 41)
    plane = scan(like, log_Emin=COARSE, H0=hubble)
    profile = scan(like, log_Emin=COARSE)
    peak = fastzdm.maximise(likelihood(p_wrong, like.priors | {"log_Emin": Uniform(37, 40)}))
    held = fastzdm.scan(like, {"log_Emin": COARSE}, {"H0": peak.values["H0"]}, progress=False)
    heights = [each.best["ln_likelihood"] for each in (plane, profile, held)]
    assert heights == pytest.approx([peak.ln_likelihood] * 3, abs=0.02)
    assert peak.ln_likelihood > np.nanmax(profile.ln_likelihood)
    # On the grid alone, this curve would be a saw.
    curve = plane.curve("H0")
    assert np.abs(np.diff(curve[curve > curve.max() - 5], 3)).max() < 0.03
    [(low, high)] = plane.intervals("log_Emin")
    assert low < peak.values["log_Emin"] < high


def test_a_profiled_limit_ends_on_its_highest_step():
    like, slopes = likelihood(0.02, {"log_Emin": Uniform(37, 40)}), np.linspace(-1.5, -0.8, 8)
    plane = scan(like, gamma=slopes, log_Emin=COARSE)
    assert scan(like, gamma=slopes).ln_likelihood == pytest.approx(plane.curve("gamma"), abs=0.01)


@pytest.mark.parametrize("others", [{}, {"mu_host": Uniform(1, 3)}])
def test_a_profile_lowers_h0_where_that_keeps_a_burst_above_the_limit(others):
    like = likelihood(0.02, {"H0": Uniform(50, 90)} | others)
    past = scan(like, log_Emin=COARSE).best["log_Emin"] + np.linspace(-0.01, 0.1, 12)
    profile, plane = scan(like, log_Emin=past), scan(like, log_Emin=past, H0=np.arange(55.0, 76))
    assert (profile.ln_likelihood > plane.ln_likelihood.max(axis=1) - 0.01).all()
    assert len(profile.intervals("log_Emin")) == 1


def test_a_profile_reaches_a_far_step_along_a_ridge():
    free = {"H0": Uniform(35, 120), "mu_host": Uniform(1, 3), "log_F": Uniform(-2, 0)}
    like = likelihood(0.02, free | {"log_Emax": Uniform(40, 43)})
    found = scan(like, log_Emin=[39.0, 39.2, 39.4])
    plane = scan(like, log_Emin=[39.39, 39.4], H0=np.arange(44.0, 76, 4))
    assert found.ln_likelihood[-1] > plane.ln_likelihood[-1].max() - 0.02
