"""`predict` and `burst_hosts` under a run's options, and with conditional lists."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import fastzdm
from fastzdm.api import read_run
from fastzdm.association.assumptions import assume
from fastzdm.cli.app import run as cli
from tests.association.test_burst_hosts import BURST, DEC, IMAGE, RA
from tests.io.samples import quietly, refusal

pytestmark = quietly
LIST = {"frb": ["A", "B", "C"], "DM": [308, 608, 1408], "DMG": [40] * 3, "z": [0.1, 0.5, 1.0]}
FOUND = LIST | {"SNR": [20] * 3, "RA": [10] * 3, "DEC": [-30] * 3, "WIDTH": [2] * 3}


def listed(parameters=(), **sections):
    survey = {"file": LIST, "likelihood": "conditional", "telescope": "none"}
    parameters = {"preset": "james26", **dict(parameters)}
    return read_run({"survey": [survey], "parameters": parameters, **sections})


def surveyed(survey=(), **sections):
    block = {"file": FOUND | {"TAU": [0.5] * 3}, "telescope": "craft-ics", **dict(survey)}
    return read_run({"survey": [block], **sections})


def z_mean(run, burst=BURST, **more):
    return fastzdm.predict(burst=burst, run=run, **more).z.mean


@pytest.mark.parametrize(
    ("sections", "ln_density"),
    [
        ({}, -8.1299),
        ({"model": {"cosmic_dm": "lognormal"}}, -7.4390),
        ({"parameters": {"n_host": 1}}, -7.6957),
    ],
)
def test_a_list_predicts_dm_without_a_telescope(sections, ln_density):
    """The values are p(DM_EG = 1300 | z = 1), by direct quadrature."""
    prediction = fastzdm.predict(z=1.0, run=listed(**sections))
    every = prediction.dm_eg_all
    assert np.interp(1300, every.x, np.log(every.density + 1e-99)) == pytest.approx(
        ln_density, abs=0.01
    )
    assert (prediction.dm_eg, prediction.assumptions[:12]) == (None, "no telescope")


def test_what_depends_on_detection_asks_for_a_telescope():
    run = listed()
    for question in ({}, {"burst": BURST}):
        assert "Name one: craco" in refusal(fastzdm.predict, run=run, **question)
    assert "Name one: craco" in refusal(fastzdm.burst_hosts, BURST, IMAGE, run=run)


def test_a_conditional_fit_serves_any_telescope(tmp_path, capsys):
    rows = "".join(f"{n},{dm},{ism},{z}\n" for n, dm, ism, z in zip(*LIST.values(), strict=True))
    (tmp_path / "list.csv").write_text("frb,DM,DMG,z\n" + rows)
    (tmp_path / "run.toml").write_text(
        '[[survey]]\nfile = "list.csv"\nlikelihood = "conditional"\ntelescope = "none"\n'
        "[parameters]\nOmega_b_h2 = { min = 0.0299, max = 0.0301 }\n"
    )
    fit = fastzdm.fit(fastzdm.load(tmp_path), tmp_path / "fit", steps=5, walkers=8, seed=1)
    result = fastzdm.burst_hosts(BURST, IMAGE, "craft-ics", fit=fit)
    fixed = fastzdm.burst_hosts(BURST, IMAGE, "craft-ics", Omega_b_h2=0.03)
    assert result.z_before.mean == pytest.approx(fixed.z_before.mean, rel=0.003)
    assert result.z_before.mean < 0.85 * z_mean(surveyed())
    assert "left the population unfitted" in result.assumptions
    outputs = ["--plot", f"{tmp_path}/dm.png", "--out", f"{tmp_path}/dm.csv", "--json"]
    assert cli(["predict", "--fit", f"{tmp_path}/fit", "--z", "0.5", *outputs]) == 0


def test_a_survey_that_is_conditional_or_given_widths_forecasts_like_any():
    expected = fastzdm.predict(run=surveyed()).z.mean
    for keys in ({"likelihood": "conditional"}, {"given_widths": True}):
        assert fastzdm.predict(run=surveyed(keys)).z.mean == pytest.approx(expected)


def test_the_bursts_that_a_run_leaves_out_do_not_count_as_other_bursts():
    run = surveyed({"exclude": ["C"]})
    assert list(fastzdm.burst_hosts(BURST, IMAGE, run=run).table["frb"]) == ["burst"] * 2


def test_ties_hold():
    run = surveyed(parameters={"n_host": {"equals": "n_sfr", "scale": 0.5}})
    assert z_mean(run, n_sfr=1.2) == pytest.approx(z_mean(surveyed(), n_sfr=1.2, n_host=0.6))


def test_the_halo_by_direction_and_a_foreground():
    """Toward (l, b) = (300, -30) zdm's halo has a DM of 70.998 at a dm_halo of 68."""
    sky = SkyCoord(300, -30, unit="deg", frame="galactic").icrs
    run, aimed = surveyed(model={"halo": "yt20"}), replace(BURST, ra=sky.ra.deg, dec=sky.dec.deg)
    expected = z_mean(surveyed(), dm_halo=70.998)
    assert z_mean(run, aimed, dm_halo=68) == pytest.approx(expected, rel=1e-3)
    assert z_mean(surveyed(), replace(BURST, dm_foreground=27.998), dm_halo=43) == pytest.approx(
        expected, rel=1e-3
    )
    assert "needs the position" in refusal(z_mean, run)
    there = z_mean(run, replace(BURST, ra=RA, dec=DEC))
    assert fastzdm.burst_hosts(BURST, IMAGE, run=run).z_before.mean == pytest.approx(there)


def test_a_long_scattering_time_means_a_near_burst_if_widths_evolve():
    run = surveyed(model={"scattering": True, "widths_evolve": True})
    scattered, sharp = replace(BURST, tau=1.5), replace(BURST, tau=0.01, tau_is_limit=True)
    assert z_mean(run, scattered) < z_mean(run, sharp)
    assert "needs a width above it" in refusal(replace, BURST, tau=2)


def test_delayed_sources_lie_nearer():
    run = surveyed(model={"evolution": "delay"})
    soon, late = (fastzdm.predict(run=run, t_delay=delay).z.mean for delay in (0.1, 10))
    assert late < soon


@pytest.mark.parametrize("z", [None, 0.5])
@pytest.mark.parametrize("order", [1, -1])
def test_points_with_different_dm_grids_are_averaged(monkeypatch, z, order):
    points = [{"log_F": -0.5}, {"log_F": -1.9, "sigma_halo": 1}][::order]
    apart = [fastzdm.predict("craco", z=z, **point).dm_eg for point in points]
    assert len(apart[0].x) != len(apart[1].x)

    assumed = replace(assume("craco", None, None, None, {}), points=points)
    monkeypatch.setattr("fastzdm.association.predict.assume", lambda *_: assumed)
    both = fastzdm.predict("craco", z=z).dm_eg
    means = [each.density @ (each.x * each.dx) for each in (both, *apart)]
    assert both.density @ both.dx == pytest.approx(1, abs=1e-4)
    assert means[0] == pytest.approx(np.mean(means[1:]), rel=1e-3)
