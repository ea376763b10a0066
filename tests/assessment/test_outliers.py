"""The least likely bursts, and what the verdict makes of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest

import fastzdm
from fastzdm.assessment.model_checks import model_checks
from fastzdm.assessment.outliers import least_likely, oddities
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.report.plots.population import listed_hosts


def test_chances_are_uniform_when_the_model_is_right():
    values = {"sigma_ism": 0.5, "log_Emin": 38.5}
    sample = fastzdm.simulate(bursts=5000, seed=1, images=False, redshifts="all", values=values)
    every = oddities(Snapshot(fastzdm.Likelihood(sample.run), sample.values))
    *made, width = (check for check in every if np.isfinite(check.chance).all())
    # Its chance is an upper limit.
    assert kstest(width.chance, "uniform", alternative="greater").pvalue > 0.001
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
    worst = least_likely([(1.0, Snapshot(like, {"dm_halo": 68}))])[:3]
    assert sorted((one["frb"], one["finding"]) for one in worst) == [
        ("SIM00000", "extragalactic DM of -28 is low"),
        ("SIM00001", "host at z = 0.600 is far for its DM and S/N"),
        ("SIM00002", "S/N of 5000.0 times the threshold is high"),
    ]


@pytest.mark.parametrize("model", [{}, {"widths_evolve": True}, {"widths": "half-lognormal"}])
def test_an_impossible_width_is_named_unless_widths_are_given(model):
    run = fastzdm.simulate({"model": model}, bursts=300, seed=3, images=False).run
    bursts = run.surveys[0].bursts
    bursts = replace(bursts, width=np.append(20_000, bursts.width[1:]))

    def impossible(**keys):
        like = fastzdm.Likelihood(replace(run, surveys=(replace(run.surveys[0], **keys),)))
        found = least_likely([(1.0, Snapshot(like, {}))])
        return [one["finding"] for one in found if one["status"] == "impossible"]

    assert impossible() == []
    assert impossible(bursts=bursts) == ["width of 2e+04 ms is large"]
    assert model or impossible(bursts=bursts, given_widths=True) == []


KINDS = {
    "survey": {},
    "list": {"likelihood": "conditional", "telescope": None},
    "list with a telescope": {"likelihood": "conditional"},
}


def with_hosts(kind, bursts=150, seed=1, **values):
    run = fastzdm.simulate(
        bursts=bursts, seed=seed, images=False, redshifts="all", values=values
    ).run
    run = replace(run, surveys=(replace(run.surveys[0], **KINDS[kind]),))
    return fastzdm.simulate(run, seed=seed, images=False).run if kind == "list" else run


def with_a_low_dm_far_away(run):
    bursts = run.surveys[0].bursts
    dm, z = bursts.dm.copy(), bursts.z.copy()
    dm[7], z[7] = 166, 1.52
    survey = replace(run.surveys[0], bursts=replace(bursts, dm=dm, z=z))
    return fastzdm.Likelihood(replace(run, surveys=(survey,)))


@pytest.mark.filterwarnings("ignore:ln L may be only approximate")
@pytest.mark.parametrize("kind", KINDS)
def test_the_verdict_names_an_impossible_burst(kind):
    like = with_a_low_dm_far_away(with_hosts(kind, p_wrong=0))
    found = model_checks(like, [{}])
    assert found["passed"] is False and "rules out SIM00007" in found["verdict"]
    assert [one["status"] for one in found["least_likely"]] == ["impossible"] + 9 * ["possible"]
    assert found["least_likely"][0]["chance"] < 1e-9 and "p_wrong" in found["verdict"]

    allowed = model_checks(like, [{"p_wrong": 0.02}])
    assert (
        allowed["passed"] and "wrong redshift, which the fit allows: SIM00007" in allowed["verdict"]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_worst_of_thousands_of_true_bursts_is_not_called_impossible(kind):
    like = fastzdm.Likelihood(with_hosts(kind, bursts=4000, p_wrong=0))
    worst = least_likely([(1.0, Snapshot(like, {}))])[0]
    assert worst["chance"] < 1e-3 and worst["status"] == "possible"


@pytest.mark.filterwarnings("ignore:ln L may be only approximate")
def test_a_burst_that_one_peak_allows_is_possible():
    like = fastzdm.Likelihood(with_hosts("list", p_wrong=0))
    good, bad = Snapshot(like, {}), Snapshot(like, {"H0": 35, "log_F": -2})
    assert least_likely([(1.0, bad)])[0]["status"] == "impossible"
    assert least_likely([(0.6, bad), (0.4, good)])[0]["status"] == "possible"


def test_repeaters_in_a_list_are_judged_by_their_own_host_dm():
    listed = {
        "frb": ["A", "B"],
        "DM": [3000, 3000],
        "DMG": [30, 30],
        "Z": [0.1] * 2,
        "NREP": [1, 4],
    }
    like = fastzdm.load({
        "survey": {"file": listed, "likelihood": "conditional", "telescope": "none"},
        "model": {"repeaters": True, "separate_repeater_hosts": True},
        "parameters": {"mu_host_rep": 3.5, "p_wrong": 0},
    })  # fmt: skip
    single, repeater = least_likely([(1.0, Snapshot(like, {}))])
    assert (single["frb"], single["status"]) == ("A", "impossible") and repeater["chance"] > 0.8
