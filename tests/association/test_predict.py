"""Predictions, against simulated bursts and against the likelihood's own forecast."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from scipy.stats import gamma, kstest

import fastzdm
from fastzdm.cli.app import run as cli
from fastzdm.physics.optical.galaxies import completeness


@pytest.fixture(scope="module")
def simulated():
    sample = fastzdm.simulate(bursts=20_000, seed=7, radius=1, magnitudes=(14, 16))
    sample.truth["dm_eg"] = sample.truth["dm_cosmic"] + sample.truth["dm_host"]
    sample.truth["dm"] = sample.run.surveys[0].bursts.dm
    return sample


def drawn_from(values, distribution):
    fractions = np.linspace(0, 1, 2001)[1:-1]
    ends = distribution.quantile(fractions)
    return kstest(values, lambda x: np.interp(x, ends, fractions)).pvalue > 0.001


def test_a_surveys_forecast_describes_its_simulated_bursts(simulated):
    prediction, truth = fastzdm.predict("craco"), simulated.truth
    assert drawn_from(truth["z"], prediction.z)
    assert drawn_from(truth["dm_eg"], prediction.dm_eg)
    assert drawn_from(truth["mag"], prediction.magnitude)
    missed = 1 - completeness(truth["mag"], 24.0, 0.55).mean()
    assert prediction.p_unseen("desi-legacy") == pytest.approx(missed, abs=0.008)
    survey = simulated.run.surveys[0]
    assert prediction.forecast.per_day == pytest.approx(survey.count / survey.exposure, rel=0.03)


def test_redshift_and_host_given_a_dm(simulated):
    truth = simulated.truth[np.abs(simulated.truth["dm"] - 600) < 25]
    prediction = fastzdm.predict("craco", burst=fastzdm.Burst(600, 30))
    assert drawn_from(truth["z"], prediction.z)
    assert drawn_from(truth["mag"], prediction.magnitude)


def test_dm_and_host_given_a_redshift(simulated):
    truth = simulated.truth[np.abs(simulated.truth["z"] - 0.7) < 0.025]
    prediction = fastzdm.predict("craco", z=0.7)
    assert drawn_from(truth["dm_eg"], prediction.dm_eg)
    assert drawn_from(truth["mag"], prediction.magnitude)
    assert prediction.dm_eg_all.quantile(0.95) > 1.2 * prediction.dm_eg.quantile(0.95)


@pytest.mark.parametrize("energy", ["schechter", "power-law"])
@pytest.mark.parametrize("values", [{}, {"gamma": -1.9}, {"gamma": 0}, {"log_Emin": 39.5}])
def test_an_unknown_snr_gives_a_slice_of_the_forecast(simulated, energy, values):
    """The forecast integrates over S/N in closed form."""
    from fastzdm.physics.radio.sources import ENERGY_FUNCTIONS

    run = replace(
        simulated.run, model=replace(simulated.run.model, energy=ENERGY_FUNCTIONS[energy])
    )
    values = values | {"sigma_halo": 0, "sigma_ism": 0, "dm_halo": 68}
    forecast = fastzdm.predict(run=run, **values).forecast
    node = np.searchsorted(forecast.dm, 400)
    expected = forecast.detected[:, node] * forecast.dz
    z = fastzdm.predict(run=run, burst=fastzdm.Burst(forecast.dm[node] + 98, 30), **values).z
    assert np.cumsum(z.density * z.dx) == pytest.approx(
        np.cumsum(expected) / expected.sum(), abs=0.005
    )


@pytest.mark.parametrize(
    ("question", "answers"),
    [
        ([], {"z", "dm_eg", "per_day", "rate_fitted"}),
        (["--dm", "500", "--dm-ism", "40", "--snr", "30"], {"z"}),
        (["--z", "0.5"], {"dm_eg", "dm_eg_all"}),
    ],
)
def test_the_command(question, answers, tmp_path, capsys):
    command = ["predict", "--telescope", "craco", *question, "--depth", "23,0.5"]
    assert cli([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    given = {key for key, value in found.items() if value is not None}
    assert given == answers | {"assumptions", "magnitude", "p_unseen", "made", "format", "warnings"}
    assert (
        cli([*command, "--out", str(tmp_path / "p.ecsv"), "--plot", str(tmp_path / "p.png")]) == 0
    )
    text = capsys.readouterr().out
    assert f"{found['magnitude']['median']:.1f}" in text
    assert f"{found['p_unseen']['23,0.5']:.4f}" in text
    table = Table.read(tmp_path / "p.ecsv")
    assert table["density"] @ table["cell"] == pytest.approx(1, abs=1e-3)
    assert cli([*command, "--plot", str(tmp_path / "p.png")]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--dm 500", "--dm-ism"),
        ("--dm 500 --dm-ism 40 --z 1", "both given"),
        ("--snr 20", "Add --dm"),
        ("--z 7", "z: 7.0 is out of range"),
        ("--z 4.9 --set log_Emax=38", "detects no burst"),
        ("--depth 99,1", "depth: 99.0"),
    ],
)
def test_bad_questions_are_explained(arguments, message, capsys):
    assert cli(["predict", "--telescope", "craco", *arguments.split()]) == 2
    assert message in capsys.readouterr().err


def counted(rate, count=19, **parameters):
    survey = {"telescope": "craco", "use_count": True, "exposure": 165.5, "count": count}
    return fastzdm.load({"survey": [survey], "model": {"rate": rate}, "parameters": parameters})


@pytest.mark.parametrize("rate", ["profiled", "marginalised"])
def test_a_rate_without_a_value_is_the_one_that_the_counts_give(rate):
    like = counted(rate, gamma="free")
    garwood = [gamma.ppf(0.16, 19) / 165.5, gamma.ppf(0.84, 20) / 165.5]
    [row] = like.rates()
    assert row["rate_fitted"] and [row["per_day_p16"], row["per_day_p84"]] == pytest.approx(garwood)
    result = short_fit(like)
    for given in ({}, {"gamma": -1.5}, {"fit": result}):
        found = fastzdm.predict(run=like.run, **given)
        assert found.rate_fitted and found.forecast.per_day == pytest.approx(19 / 165.5, rel=1e-4)
        ends = [found.rate_interval[end] for end in ("p16", "p84")]
        assert ends == pytest.approx(garwood, rel=1e-3)
    # Another telescope's rate scales in the same way.
    plain = (
        fastzdm.predict("craft-ics").forecast.per_day / fastzdm.predict("craco").forecast.per_day
    )
    other = fastzdm.predict("craft-ics", run=like.run).forecast.per_day
    assert other == pytest.approx(plain * 19 / 165.5, rel=1e-4)
    assert not fastzdm.predict(run=like.run, log_rate=4).rate_fitted


def short_fit(like):
    with warnings.catch_warnings(action="ignore"):
        return fastzdm.fit(like, steps=150, walkers=8, seed=1, progress=False)


def test_a_sampled_rate_has_the_posteriors_interval():
    like = counted("fitted", log_rate="free")
    assert not fastzdm.predict(run=like.run).rate_fitted
    ends = fastzdm.predict(run=like.run, fit=short_fit(like)).rate_interval
    assert [ends["p16"], ends["p84"]] == pytest.approx(gamma.ppf([0.16, 0.84], 19) / 165.5, rel=0.1)


def test_no_detection_gives_an_upper_limit():
    found = fastzdm.predict(run=counted("profiled", 0).run)
    assert found.forecast.per_day == found.rate_interval["p2.5"] == 0
    assert found.rate_interval["p97.5"] == pytest.approx(-np.log(0.025) / 165.5, rel=1e-4)


def test_a_rate_that_was_never_fitted_is_marked(capsys):
    assert cli(["predict", "--telescope", "craco"]) == 0
    assert "per day, not fitted: it assumes log_rate" in capsys.readouterr().out
    assert cli(["predict", "--telescope", "craco", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["rate_fitted"] is False and printed["rate_interval"] is None and printed["made"]


@pytest.mark.parametrize("options", [{}, {"values": {"gamma": -1.5}}, {"telescope": "craco"}])
def test_an_exposure_is_simulated_at_the_rate_that_the_counts_give(options):
    sample = fastzdm.simulate(
        counted("profiled").run, exposure=16550, images=False, seed=1, **options
    )
    assert len(sample.truth) == pytest.approx(1900, abs=4 * 1900**0.5)


def test_a_forecast_on_zdms_grid_is_summed_as_zdms_is(simulated):
    z, dm = 0.01 * np.arange(1, 501), 5.0 * np.arange(1, 1401)
    grid, truth = fastzdm.predict("craco").forecast.on_grid(z, dm), simulated.truth
    inside = truth[truth["z"] > 0.005]
    assert grid.probability.sum() == pytest.approx(len(inside) / len(truth), abs=0.002)
    assert np.average(dm, weights=grid.detected.sum(0)) == pytest.approx(
        inside["dm_eg"].mean(), 0.01
    )
    assert np.average(z, weights=grid.detected.sum(1)) == pytest.approx(inside["z"].mean(), 0.015)
    every = fastzdm.predict("craco", z=0.7).dm_eg_all
    assert grid.dm_given_z[69] @ (dm * grid.ddm) == pytest.approx(every.mean, rel=0.002)


def test_coarse_and_uneven_cells_hold_their_share_of_simulated_bursts(simulated):
    grid = fastzdm.predict("craco").forecast.on_grid([0.1, 0.3, 0.9], [150, 450, 750, 1500])
    edges = [0, 0.2, 0.6, 1.2], [0, 300, 600, 1125, 1875]
    counts = np.histogram2d(simulated.truth["z"], simulated.truth["dm_eg"], edges)[0]
    expected = grid.probability * len(simulated.truth)
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected + 1))


@pytest.mark.parametrize("centres", [[1.0], [2, 1], [0, np.nan], [[0, 1]], np.arange(1e6)])
def test_what_is_no_grid_is_refused(centres):
    with pytest.raises(fastzdm.InputError, match="grid"):
        fastzdm.predict("craco").forecast.on_grid(centres)


@pytest.mark.parametrize(
    ("flags", "axis", "rows"),
    [
        ("--z-grid 0.05:4.95:50 --dm-grid 25:6975:140", "dm_eg", 7000),
        ("--dm 500 --dm-ism 40 --z-grid 0.01:1.99:100", "z", 100),
        ("--z 0.5 --dm-grid 10:6990:350", "dm_eg", 350),
    ],
)
def test_the_command_writes_the_grid_asked_for(tmp_path, capsys, flags, axis, rows):
    command = ["predict", "--telescope", "craco", "--json", *flags.split()]
    assert cli([*command, "--out", str(tmp_path / "p.csv")]) == 0
    table, printed = Table.read(tmp_path / "p.csv"), json.loads(capsys.readouterr().out)
    assert (len(table), table["probability"].sum()) == (rows, pytest.approx(1, abs=0.002))
    assert table["probability"] @ table[axis] == pytest.approx(printed[axis]["mean"], rel=0.003)
    assert cli(command) == 2
