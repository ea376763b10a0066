"""Lists with a telescope: the density given a redshift is normalised, wherever the point lies."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fastzdm import Likelihood, load
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.assessment.statistics import dm_ranks
from tests.likelihood.drawn_lists import TELESCOPES, DrawnList, errors
from tests.reference import evaluate
from tests.reference.grids import gauss_panels
from tests.reference.radio_cases import LIMITED, radio_run
from tests.reference.samples import LISTED, TELESCOPE, listed, nan, survey

LISTS = Path(__file__).parents[1] / "data" / "lists"
pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


def with_telescope(telescope, rows, **keys):
    return survey(telescope, rows, likelihood="conditional", **keys)


def ln_radio(*surveys, **values):
    return Likelihood(radio_run(*surveys)).terms(**values)["ln_radio"].data


@pytest.mark.public_data
def test_bursts_near_the_dm_limit_make_no_false_peak():
    like, log_f = load(LISTS / "near-dm-limit"), np.linspace(-2, -0.9, 56)
    assert (np.diff(like.batch(log_f[:, None])) > 0).all()
    for value in (-1.3, -2):
        expected = evaluate(like.run, log_F=value).ln_likelihood
        assert like(log_F=value) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("log_emax", [40, 40.2, 40.3])
def test_a_burst_far_beyond_the_energies_cut_off(log_emax):
    terms = load(LISTS / "energy-floor").terms(H0=45, log_Emax=log_emax)
    assert terms["ln_radio"][1] == pytest.approx(-14.3, abs=0.03)


@pytest.mark.public_data
def test_a_photometric_redshift_that_reaches_beyond_the_search():
    assert load(LISTS / "photo-z-tail").terms()["ln_radio"][1] == pytest.approx(-6.8, abs=0.03)


@pytest.mark.public_data
@pytest.mark.parametrize("values", [{}, {"sigma_ism": 0}, {"log_F": -1.1}])
def test_one_burst_at_every_dm_sums_to_one(values):
    density = np.exp(load(LISTS / "not-normalised").terms(**values)["ln_radio"])
    # Steps of 10 are coarse where the density is steep.
    assert 10 * density.sum() == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("seed", range(len(TELESCOPES)))
def test_a_drawn_list_is_smooth_converged_and_normalised(seed):
    found = errors(seed)
    assert max(found.values()) < 1, found


@pytest.mark.parametrize("width", [5.86, 5.84, 5.5])
def test_a_full_survey_has_no_false_peak_near_a_hard_limit_on_a_given_width(width):
    drawn = DrawnList(6, "full")
    drawn.given_widths, drawn.model = True, {"diffuse_fraction": "constant"}
    drawn.fixed = {"sigma_ism": 0.2, "p_wrong": 0.02}
    top = drawn.top(width, 40)
    rows = [("a", top - 3, 40, nan, width, nan, nan, 0, 1)]
    rows += [(f"b{k}", 900, 300, nan, 2, nan, nan, 0, 1) for k in range(2)]
    # The Galactic error allows no density in DM above about one.
    assert drawn.likelihood(rows).batch_terms(drawn.points(300))[:, 0].max() < 0


def test_the_density_and_its_ranks_take_the_bursts_own_sight_line_and_limit():
    dm, weights = gauss_panels(np.linspace(0, 1400, 71), 3)
    rows = [(f"b{k}", one, 40, nan, nan, nan, 1.6, 0, 1) for k, one in enumerate(dm)]
    others = [(f"c{k}", 900, 150, nan, nan, nan, 0.7, 0, 1) for k in range(300)]
    own = {"max_dm": 1400, "dm_halo": 20, "dm_foreground": 200, "foreground_error": 60}
    columns = {name: {row[0]: value for row in rows} for name, value in own.items()}
    like = Likelihood(radio_run(with_telescope(LIMITED, rows + others, columns=columns)))
    snapshot = Snapshot(like, {"sigma_ism": 0.2})
    mass = np.exp(snapshot.terms["ln_radio"].data[: len(dm)]) * weights
    assert mass.sum() == pytest.approx(1, abs=0.002)
    below = (np.cumsum(mass) - mass / 2)[1::3]
    assert dm_ranks(snapshot)[: len(dm)][1::3] == pytest.approx(below, abs=0.005)


def test_a_b_above_the_beams_best_counts_as_that():
    rows = [(name, 900, 40, nan, 2, b, 1.5, 0, 1) for name, b in [("best", 0.98), ("above", 1.2)]]
    best, above = ln_radio(with_telescope(TELESCOPE, rows), log_Emax=40, H0=35)
    assert above == best


def test_a_list_of_one_burst_borrows_redshifts_for_a_wrong_host():
    alone, others = with_telescope(LIMITED, LISTED[-2:-1]), listed(LISTED[:-2])
    assert ln_radio(alone, p_wrong=0.02, log_F=-1)[0] < -30
    assert ln_radio(alone, others, p_wrong=0.02, log_F=-1)[0] > -12


def test_lists_without_a_telescope_keep_their_own_redshifts():
    parts = listed(LISTED[:3]), replace(listed(LISTED[3:]), name="rest")
    apart = np.concatenate([ln_radio(part, p_wrong=0.1) for part in parts])
    assert ln_radio(*parts, p_wrong=0.1) == pytest.approx(apart, abs=1e-4)


def test_the_narrowest_cosmic_dm_keeps_the_hosts_tail():
    """It can be narrower than four nodes of the lattice on which high DMs are summed."""
    rows = [(f"b{z}", 6000, 25, nan, nan, nan, z, 0, 1) for z in np.geomspace(0.02, 0.6, 12)]
    run = radio_run(listed(rows), resolution=2)
    values = {"log_F": -2, "cosmic_dm_slope": 0, "sigma_host": 1, "H0": 120}
    expected = evaluate(run, **values).terms["ln_radio"]
    assert Likelihood(run).terms(**values)["ln_radio"].data == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("log_f", [-0.5, -1, -1.5])
def test_a_list_without_a_telescope_sums_to_one_far_beyond_its_dm_limit(log_f):
    edges = 1500 - np.linspace(600**0.5, 0, 200) ** 2
    dm = (edges[1:] + edges[:-1]) / 2
    table = {"frb": [f"B{x}" for x in dm], "DM": dm, "z": np.full(len(dm), 2.5)}
    keys = {"likelihood": "conditional", "telescope": "none", "dm_ism": 40, "max_dm": 1500}
    like = load({"survey": [{"file": table, **keys}], "parameters": {"p_wrong": 0}})
    density = np.exp(like.terms(log_F=log_f)["ln_radio"].data)
    assert np.diff(edges) @ density == pytest.approx(1, abs=0.005)
    assert np.isnan(like.rates()["ln_rate"]).all()
