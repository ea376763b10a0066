"""Interpolated rates, searches that end early, and sources of many bursts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fastzdm
from fastzdm.datatypes.survey import DMCurve
from fastzdm.io.runs.provenance import mended_fault
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.radio.rates import Rates
from fastzdm.physics.radio.detection import acceptance
from tests.reference import evaluate
from tests.reference.radio_cases import DRIFT_SCAN, LIMITED, ending_early, radio_run
from tests.reference.samples import TELESCOPE, nan, survey

COUNT = 600
GIVEN, OWN = {"given_widths": True}, {"sight_lines": "own"}
# name: (telescope, the survey's keys, the model's keys, whether thresholds differ)
SAMPLES = {
    "given widths": (TELESCOPE, GIVEN, {}, False),
    "a hard limit on the width": (replace(TELESCOPE, max_width_method=1), GIVEN, {}, False),
    "a limit that smearing reaches": (replace(TELESCOPE, max_width_method=4), GIVEN, {}, False),
    "Sammons": (replace(TELESCOPE, width_bias="Sammons"), GIVEN, {}, False),
    "given widths and thresholds": (TELESCOPE, GIVEN, {}, True),
    "halo by direction": (TELESCOPE, {}, OWN | {"halo": "yt20"}, False),
    "a search that ends early": (LIMITED, {}, OWN | {"halo": "yt20"}, False),
    "everything": (TELESCOPE, GIVEN, OWN | {"halo": "yt20"}, True),
}


def drawn_survey(telescope, keys, own_lines, thresholds):
    rng = np.random.default_rng(1)
    dm_ism = 25 * 10 ** rng.uniform(0, 1, COUNT) if own_lines else np.full(COUNT, 40.0)
    dm_ism[0] = 1300 if own_lines else 40
    widest = 14.9 if telescope.max_width_method == 1 else 40
    width = np.exp(rng.uniform(np.log(0.03), np.log(widest), COUNT))
    width[::50] = nan
    dm, z = np.minimum(dm_ism + rng.uniform(300, 700, COUNT), 1490), np.resize([nan, 0.1], COUNT)
    rows = [(f"b{k}", dm[k], dm_ism[k], 1.5, width[k], 0.7, z[k], 0, 1) for k in range(COUNT)]
    made = survey(telescope, rows, **keys)
    if thresholds:
        made.bursts.threshold_ratio[:] = rng.uniform(0.8, 1.3, COUNT)
    return made


@pytest.mark.parametrize("name", SAMPLES)
def test_a_burst_has_the_same_term_in_a_large_sample_as_in_a_small_one(name):
    telescope, keys, model, thresholds = SAMPLES[name]
    whole = drawn_survey(telescope, keys, bool(model), thresholds)
    large = Likelihood(radio_run(whole, **model))
    assert (np.bincount(large._pipeline[Rates].work.rates["line"]) < COUNT).all()
    assert len(large._pipeline[Rates].work.lines) < COUNT / 10
    # Four bursts each have a rate of their own. The last are the nearest to the width's limit.
    width = whole.bursts.width
    for rows in ([0, 1, 2, 3], width.argsort()[[0, 1, 2, 300]], abs(width - 15).argsort()[:4]):
        small = Likelihood(
            radio_run(replace(whole, bursts=whole.bursts.take(np.sort(rows))), **model)
        )
        for values in ({"dm_halo": 0, "gamma": -1.8}, {"dm_halo": 90, "p_wrong": 0.5}):
            found = large.terms(**values)["ln_radio"][np.sort(rows)]
            tolerance = 2e-3 if telescope.max_width_method == 4 else 2e-4
            assert list(found) == pytest.approx(
                list(small.terms(**values)["ln_radio"]), abs=tolerance
            )


@pytest.mark.parametrize("sigma_ism", [0, 0.2])
@pytest.mark.parametrize(
    "values", [{}, {"dm_halo": 100, "mu_host": 3, "sigma_host": 0.1, "log_F": -1.5, "H0": 40}]
)
@pytest.mark.parametrize("mask", [{600: 1}, {300: 1, 450: 0.9, 455: 0.5, 600: 0}])
def test_a_search_that_ends_early_has_a_density_in_dm_that_sums_to_one(mask, values, sigma_ism):
    curve = DMCurve(np.array([*mask], float), np.array([*mask.values()], float))
    edges = np.r_[20:560:5.0, 560:600.1:0.25]
    dm = (edges[1:] + edges[:-1]) / 2
    # Most bursts lie behind far less of the Galaxy than those that are summed.
    rows = [(f"b{k}", one, 400.0, nan, nan, nan, nan, 0, 1) for k, one in enumerate(dm)]
    rows += [(f"c{k}", 500.0, 30.0, nan, nan, nan, nan, 0, 1) for k in range(len(dm) + 1)]
    telescope = replace(TELESCOPE, acceptance=curve)
    like = Likelihood(radio_run(survey(telescope, rows)))
    terms = like.terms(sigma_ism=sigma_ism, **values)["ln_radio"][: len(dm)]
    total = np.exp(terms) @ (np.diff(edges) * acceptance(telescope, dm))
    # A mask's bends are averaged over a box, in place of the error's Gaussian.
    assert total == pytest.approx(1, abs=0.01 if len(mask) == 1 else 0.04)


def test_an_old_fit_of_a_search_that_ends_early_is_told_of_the_fault():
    old = fastzdm.load_fit(Path(__file__).parents[1] / "data/release-2/sample/fit")._stored
    assert "ends soon" in mended_fault(old.provenance, ending_early())
    assert "ends soon" not in str(mended_fault(old.provenance, radio_run()))


def test_a_source_of_1500_bursts(tmp_path):
    (tmp_path / "bursts.csv").write_text("frb,DM,DMG,SNR,WIDTH,NREP\n20310101A,557,188,15,3,1500\n")
    telescope = {
        "frequency": 600, "time_resolution": 0.98, "channel_width": 0.024, "fluence_threshold": 3,
        "snr_threshold": 9, "diameter": 20,
    }  # fmt: skip
    pointed = {"file": tmp_path / "bursts.csv", "field_time": 10.0, "telescope": telescope}
    like = fastzdm.load({"format": 1, "survey": [pointed], "model": {"repeaters": True}})
    # By quadrature over rates, as release 464210c does it, on grids eight times as fine.
    assert like(log_r_max=4) == pytest.approx(-23.96, abs=0.01)


@pytest.mark.parametrize(
    "values",
    [
        {"log_r_max": 4},
        {"log_r_max": 1.3, "gamma_rep": -0.7},
        {"log_r_min": 0, "log_r_max": 0.5, "gamma_rep": -3, "gamma": -1.7},
    ],
)
def test_sources_of_up_to_10000_bursts(values):
    rows = [
        (f"n{count}", 300 + 70 * k, 40.0, 1.5, 3.0, (nan, 0.6)[k % 2], nan, 0, count)
        for k, count in enumerate([8, 9, 30, 100, 300, 1000, 3000, 10_000])
    ]
    run = radio_run(survey(DRIFT_SCAN, rows), repeaters=True)
    found, expected = Likelihood(run).terms(**values), evaluate(run, **values).terms
    assert list(found["ln_radio"]) == pytest.approx(expected["ln_radio"], abs=0.01)
    assert list(found["z_mean"]) == pytest.approx(expected["z_mean"], rel=0.02)
