"""Elliptical hosts, photometric outliers and masks, against direct quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.api import read_run
from fastzdm.kernels.optical.offset_scale import THETA_NODES
from fastzdm.likelihood.numerics.grids import grids_at
from fastzdm.likelihood.optical import candidates, photometric
from fastzdm.likelihood.optical.positions import (
    ln_position_table,
    position_likelihood,
    series_in_blocks,
)
from tests.io.small_images import document, galaxy, images, place, wherever_they_lie

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
LUMINOSITY = {"model": {"hosts": "luminosity"}}


@pytest.mark.parametrize("angle", [0, 35, 120])
@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
@wherever_they_lie
def test_a_burst_on_each_axis_of_an_ellipse(angle):
    east, north = 3 * np.sin(np.radians(angle)), 3 * np.cos(np.radians(angle))
    shapes = [(0.3, angle), (0.3, angle + 90), (1, 0)]
    rows = [galaxy("A", east, north, ang_size=2, q=q, pa=pa) for q, pa in shapes]
    found = position_likelihood(images([place()], rows, shapes=True), 0.5)
    assert found == pytest.approx([0.021625, 9.4675e-5, 0.0085942], rel=0.005)


@pytest.mark.parametrize("profile", ["exponential", "uniform", "core"])
def test_the_series_for_small_galaxies_agrees_with_the_table(profile):
    draw = np.random.default_rng(1).uniform
    rows = [
        galaxy(
            "A", *draw(-90, 90, 2), ang_size=10 ** draw(-1, 0.7), q=draw(0.2, 1), pa=draw(0, 180)
        )
        for _ in range(400)
    ]
    read, every = images([place(a=40, b=15, theta=25)], rows, shapes=True), np.arange(400)
    ((*_, terms),) = series_in_blocks(read, every)
    assert 0.5 < np.mean(terms[0] > 0) < 0.95
    table = ln_position_table(read, every, profile)
    for node in (2, 24, 45):
        found = position_likelihood(read, min(max(THETA_NODES[node], 0.01), 12), profile)
        assert found == pytest.approx(np.exp(table[node].astype(float)), rel=2e-4, abs=1e-20)


def like_of(cells, z_outliers=0, **keys):
    keys["z_outliers"] = z_outliers
    burst = Table({"TNS": ["A"], "DM": [322.2], "DMG": [57.6], "SNR": [9.3]})
    run = document([place()], [galaxy(east=1, **cells)], burst, depth="desi-legacy", **keys)
    run["survey"][0]["telescope"] = "craft-ics"
    model = {"hosts": "loudas25-fit", "field_redshifts": "galfrb-fit", "galaxy_counts": "path"}
    return fastzdm.load(run | {"model": model, "parameters": {"preset": "james26"}})


@pytest.mark.parametrize(
    ("z", "outliers", "odds"),
    [(-1, 0, 95.03), (0.9, 0, 1.2e-16), (0.9, 0.05, 4.752), (0.2, 0, 1787), (0.2, 0.05, 1702)],
)
def test_odds_with_a_photometric_redshift(z, outliers, odds):
    like = like_of({"z": z, "z_err": 0.05}, z_outliers=outliers)
    # The smallest is known to two figures.
    expected = pytest.approx(odds, rel=0.005 if odds > 1 else 0.042, abs=0)
    assert like.candidates()["odds"][0] == expected


def test_an_outliers_share_keeps_the_redshifts_that_its_magnitude_gives():
    def after(cells, **keys):
        found = like_of(cells, **keys).redshifts()
        return found.without_spectrum[0] * found.dz

    wrong = after({"z": 0.9, "z_err": 0.05}, z_outliers=0.999)
    assert wrong == pytest.approx(after({}), abs=1e-4)
    assert after({"z": 0.2, "z_err": 0.05}, z_outliers=0.3).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("z_phot", ["likelihood", "posterior"])
@pytest.mark.parametrize("values", [{}, {"log_Emin": 39.5}])
def test_redshifts_summed_on_the_grid_agree_with_points_of_their_own(monkeypatch, z_phot, values):
    draw = np.random.default_rng(2).uniform
    rows = [
        galaxy(
            "A",
            *draw(-2, 2, 2),
            mag=draw(17, 24),
            z=draw(0.02, 1) ** 2,
            z_err_lo=low,
            z_err_hi=high,
        )
        for low, high in 10 ** draw(-2.3, -0.7, (60, 2))
    ]
    run = read_run(
        document([place()], rows, z_outliers=0.05, z_phot=z_phot, clustering=False) | LUMINOSITY
    )
    assert 0.3 < candidates.are_resolved(run.images[0], grids_at(1).redshift).mean() < 0.9
    on_grid = fastzdm.Likelihood(run)
    monkeypatch.setattr(candidates, "_WIDEST_STEP", 0)
    exact = fastzdm.Likelihood(run)
    found, expected = (like.candidates(**values) for like in (on_grid, exact))
    # Beyond the knee of the luminosity function, P(m|z) falls too fast to interpolate as well.
    listed = run.images[0].candidates
    allowed = np.where((listed.mag < 18) & (listed.z > 0.35), 0.03, 0.005)
    for name in ("odds", "p_field_redshift"):
        assert np.all(np.abs(found[name] / expected[name] - 1) < allowed)
    found, expected = (like.redshifts(**values) for like in (on_grid, exact))
    below = [np.cumsum(each.without_spectrum[0] * each.dz) for each in (found, expected)]
    assert below[0] == pytest.approx(below[1], abs=0.005)


def test_without_outliers_only_unlikely_hosts_are_summed_on_the_grid(monkeypatch):
    """At the naive hosts' sharp edges, the two sums of one galaxy differ by up to a tenth."""
    keys = {"error": 8, "redshifts": "all", "z_error": 0.04, "z_outliers": 0}
    run = fastzdm.simulate({"model": {"hosts": "naive"}}, bursts=40, seed=1, **keys).run
    like = fastzdm.Likelihood(run)
    assert 0.4 < like._pipeline[photometric.BroadRedshifts].chosen.mean() < 0.9
    monkeypatch.setattr(candidates, "_WIDEST_STEP", 0)
    exact = fastzdm.Likelihood(run)
    assert like.terms()["ln_optical"] == pytest.approx(exact.terms()["ln_optical"], abs=2e-3)


@pytest.mark.parametrize("region", [{}, {"radius": 3}])
def test_a_mask_hides_its_share_of_the_hosts_that_would_be_seen(region):
    like = like_of({}, **region)
    masked = replace(like.run, images=(replace(like.run.images[0], masked=np.array([0.3])),))
    seen, fewer = (
        1 - each.terms()["p_unseen_prior"][0] for each in (like, fastzdm.Likelihood(masked))
    )
    assert fewer == pytest.approx(0.7 * seen, rel=1e-5)
