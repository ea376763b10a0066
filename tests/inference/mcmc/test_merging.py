"""Merging fits of different lengths."""

from dataclasses import replace

import numpy as np
import pytest

from fastzdm import FitResult, fit, load_fit, merge
from fastzdm.inference.mcmc.merging import merged_chain
from tests.inference.toys import MEAN, SD, Toy

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


def test_a_longer_fit_is_thinned_and_the_whole_can_be_extended(tmp_path):
    short, long = (fit(Toy(), tmp_path / str(n), steps=n, seed=n) for n in (500, 1100))
    merged = merge([long.folder, short.folder], tmp_path / "all")
    assert np.array_equal(merged.chain[:, 12:], short.chain)
    assert np.array_equal(merged.chain[-1, :12], long.chain[-1])
    assert merged.converged and merged.summary["made"]["merged"] == "1100 + 500 steps"
    assert np.allclose(merged.samples.mean(axis=0), MEAN, atol=0.05 * SD)
    assert np.allclose(merged.samples.std(axis=0), SD, rtol=0.04)
    rates = short.summary["acceptance"], long.summary["acceptance"]
    assert merged.summary["acceptance"] == pytest.approx(np.mean(rates), abs=0.002)

    extended = fit(Toy(), merged.folder, steps=505, resume=True)
    alone = fit(Toy(), long.folder, steps=1105, resume=True)
    assert np.array_equal(extended.chain[-5:, :12], alone.chain[-5:])


@pytest.mark.parametrize("lengths", [(1, 300), (2, 5), (7, 300)])
def test_a_fit_that_is_still_warming_up_is_named(lengths, tmp_path):
    folders = [fit(Toy(), tmp_path / str(n), steps=n, seed=n).folder for n in lengths]
    with pytest.warns(UserWarning, match=f"thinned to the {lengths[0]} steps of {folders[0]}"):
        merge(folders, tmp_path / "all")
    assert not load_fit(tmp_path / "all").converged
    assert fit(Toy(), tmp_path / "all", steps=3000, until_converged=True, resume=True).converged


def laid(seed, steps, warm_up, share_above, stays=1):
    """A fit on two peaks of H0, with its warm-up far from both. Each draw stays so many steps."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((steps // stays, 12, 3)).repeat(stays, axis=0)
    above = (rng.random((steps // stays, 12)) < share_above).repeat(stays, axis=0)
    points = MEAN + SD * noise / 2
    points[..., 0] += np.where(above, 5, -5)
    points[:warm_up, :, 1] = -1.9
    chain = fit(Toy(), steps=1, seed=seed)._stored
    states = tuple(replace(state, warm_up=warm_up) for state in chain.ensembles)
    heights = -0.5 * (noise**2).sum(axis=2)
    return FitResult(replace(chain, points=points, ln_posterior=heights, ensembles=states), None)


def test_a_slow_fit_with_a_long_warm_up_keeps_its_worth_and_its_peaks(tmp_path):
    fits = laid(1, 300, 50, 0.7), laid(2, 6000, 2000, 0.7, stays=20)
    merged = FitResult(merged_chain(fits, tmp_path, None), None)
    assert merged.converged and merged.samples[:, 1].min() > -1.5
    assert [peak["share"] for peak in merged.peaks] == pytest.approx([0.7, 0.3], abs=0.02)
    ess = [one.summary["parameters"]["H0"]["ess"] for one in (*fits, merged)]
    assert ess[2] > 0.7 * (ess[0] + ess[1])


def test_fits_on_different_peaks_have_not_converged_together(tmp_path):
    fits = laid(1, 300, 50, 0), laid(2, 3000, 50, 1)
    assert all(one.converged for one in fits)
    merged = FitResult(merged_chain(fits, tmp_path, None), None)
    assert len(merged.peaks) == 2 and "hold different peaks" in merged.verdict
