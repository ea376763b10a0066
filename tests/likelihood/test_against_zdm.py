"""Forecasts and repeaters against zdm's own. docs/validation.md discusses the differences."""

import numpy as np
import pytest

from fastzdm.physics.cosmology import Cosmology
from fastzdm.physics.radio.dispersion import shape
from tests.reference.zdm_values import CHIME, GRIDS, ZDM, chime_sources, forecast_over_zdm

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.errors.FastzdmWarning")


def test_mean_cosmic_dm():
    for z, expected in ZDM["mean_dm_cosmic"].items():
        assert Cosmology(ZDM["parameters"]["H0"]).mean_dm(float(z)) == pytest.approx(
            expected, rel=1e-3
        )


def test_c0():
    for sigma, expected in ZDM["C0_by_sigma"].items():
        assert shape(float(sigma))[0] == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.public_data
@pytest.mark.parametrize("name", [name for name in ZDM["surveys"] if name not in GRIDS])
def test_rate_and_quantiles_agree_within_five_per_cent(name):
    assert forecast_over_zdm(name, ZDM["surveys"][name]) == pytest.approx(1, abs=0.05)


@pytest.mark.public_data
@pytest.mark.parametrize("name", GRIDS)
def test_a_larger_difference_is_zdms_coarse_grid(name):
    stored, coarse, fine = (
        forecast_over_zdm(name, theirs)
        for theirs in (ZDM["surveys"][name], GRIDS[name]["coarse"], GRIDS[name]["fine"])
    )
    beyond = np.abs(stored - 1) > 0.05
    assert beyond.sum() == 1
    assert coarse[beyond] == pytest.approx(stored[beyond], abs=0.002)
    assert fine[beyond] == pytest.approx(1, abs=0.02)
    assert fine == pytest.approx(1, abs=0.05)


@pytest.mark.public_data
def test_chimes_ratio_of_repeaters_to_single_bursts():
    singles, repeaters = chime_sources()
    theirs = np.array([[one["singles"], one["repeaters"]] for one in CHIME["surveys"].values()])
    their_singles, their_repeaters = theirs.T
    expected = their_repeaters.sum() / their_singles.sum()
    assert repeaters.sum() / singles.sum() == pytest.approx(expected, rel=0.02)
    assert repeaters / singles == pytest.approx(their_repeaters / their_singles, rel=0.1)
