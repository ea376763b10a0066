"""Rates that are interpolated between bursts, and sources that repeat many times."""

from dataclasses import replace

import numpy as np
import pytest

from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.radio.rates import Rates
from tests.reference.radio_cases import LIMITED, radio_run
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
