"""Clustered galaxies: published values, the mean of C, and the fast sums against the full ones."""

from dataclasses import replace

import numpy as np
import pytest

import fastzdm
from fastzdm.api import read_run
from fastzdm.assessment.model_checks import model_checks
from fastzdm.datatypes.images import Bands, Box, Circle, Ellipse
from fastzdm.derive import measure_depths
from fastzdm.likelihood.optical import neighbours
from fastzdm.likelihood.optical.odds import Odds
from fastzdm.physics.optical import clustering
from fastzdm.physics.optical.sky import displaced
from tests.io.small_images import CENTRE, document, galaxy, place, table

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
WIDE = {"error": 30, "radius": 120, "magnitudes": (14, 22)}


def wide_field(galaxies, **keys):
    survey = table({"TNS": "A", "DM": 322.2, "DMG": 57.6, "SNR": 9.3})
    keys = {"depth": "desi-legacy", "magnitudes": [14, 22], "radius": 120} | keys
    none = table(galaxy())[:0]
    run = document([place(a=30, b=30)], galaxies or none, survey, **keys)
    run["survey"][0]["telescope"] = "craft-ics"
    model = {"hosts": "luminosity", "galaxy_counts": "path"}
    return run | {"model": model, "parameters": {"preset": "james26", "sigma_ism": 0}}


def contrast(like):
    return like._pipeline[neighbours.Neighbours]


@pytest.mark.parametrize(
    ("galaxies", "at_z", "unseen"),
    [([], 0.1869, 0.05405), ([galaxy(east=30, mag=18)], 0.3768, 0.08632)],
)
def test_the_worked_example(galaxies, at_z, unseen):
    like, z = fastzdm.load(wide_field(galaxies)), np.array([0.2])
    (images,), model, grid = like.run.images, like.run.model, like._pipeline.layout.grids.redshift
    assert clustering.correlation_depth(z, model) == pytest.approx(1.5439, rel=1e-3)
    listed, _ = clustering.listed_densities(images, model.field_redshifts, z)
    assert listed[0] == pytest.approx(0.0014427, rel=2e-3)
    assert np.interp(0.2, grid.z, contrast(like).of_unseen[0]) == pytest.approx(at_z, rel=5e-3)
    (terms,) = like.terms()
    assert terms["p_unseen_prior"] == pytest.approx(0.2281, rel=0.01)
    assert terms["p_unseen"] * np.exp(terms["ln_optical"]) == pytest.approx(unseen, rel=0.01)


def test_it_is_the_default_wherever_the_field_allows():
    run = wide_field([galaxy()])
    assert read_run(run).images[0].clustering
    assert not read_run(run | {"format": 1}).images[0].clustering
    other = {"model": {"field_redshifts": "galfrb-fit"}}
    assert read_run(run | other).settings["images"][0]["clustering"] is False
    with pytest.raises(fastzdm.InputError, match="only for the luminosity field"):
        read_run(wide_field([galaxy()], clustering=True) | other)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_sample_says_how_it_was_drawn(clustered, tmp_path):
    written = fastzdm.simulate(bursts=5, clustered=clustered, seed=1).write(tmp_path)
    assert read_run(written).images[0].clustering == clustered


def test_a_host_with_a_spectrum_keeps_its_odds():
    galaxies = [galaxy(z=0.2), galaxy(east=9, mag=19), galaxy(north=5, mag=21, z=0.21)]
    on, off = (
        fastzdm.load(wide_field(galaxies, clustering=flag)).candidates()["odds"]
        for flag in (True, False)
    )
    assert (on == off).tolist() == [True, False, True]


def test_a_selection_of_galaxies_is_not_taken_for_a_void():
    galaxies = [galaxy(east=10), galaxy(east=200)]
    unknown, searched = (fastzdm.load(wide_field(galaxies, radius=r)) for r in (False, 140))
    assert 1 - contrast(unknown).of_unseen.min() < (1 - contrast(searched).of_unseen.min()) / 4


@pytest.mark.parametrize("region", [{"radius": 60}, {"box": (150, 70)}])
def test_c_averages_to_one_over_fields_without_the_host(region):
    # The fields are unclustered, so that the mean is sharp.
    run = fastzdm.simulate(bursts=1500, error=(20, 5), magnitudes=(14, 21), seed=1, **region)
    (images,), host_row = run.run.images, np.asarray(run.truth["host_row"])
    listed = images.candidates
    row = np.arange(len(listed)) - listed.image.searchsorted(listed.image)
    images = replace(images, candidates=listed.take(row != host_row[listed.image]), clustering=True)
    like = fastzdm.Likelihood(replace(run.run, images=(images,)))
    z, found = like._pipeline.layout.grids.redshift.z, contrast(like).of_unseen
    assert found.min() > 0
    assert found[:, (z > 0.1) & (z < 1)].mean(axis=0) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("hosts", "imaging"),
    [
        ("luminosity", WIDE),
        ("luminosity", {"error": 3, "radius": 20, "redshifts": "all", "z_error": 0.05}),
        ("loudas25-fit", WIDE | {"redshifts": "best"}),
    ],
)
def test_the_fast_sum_is_that_over_every_candidate(hosts, imaging):
    sample = fastzdm.simulate(bursts=60, hosts=hosts, clustered=True, seed=2, **imaging)
    like = fastzdm.Likelihood(sample.run)
    for point in ({"theta0": 0.05, "host_slope": 0}, {}, {"theta0": 6, "host_slope": 1.43}):
        ln_optical, galaxies = like.terms(**point)["ln_optical"], like.candidates(**point)
        full = np.bincount(galaxies["burst"], galaxies["odds"], 60)
        full[like._pipeline.layout.order] += like._pipeline[Odds].work.terms[0]["unseen"]
        assert ln_optical.data == pytest.approx(np.log(full), abs=0.02)
        after = like.redshifts(**point)
        sharp = np.isfinite(galaxies["p_redshift"]) & ("z_error" not in imaging)
        on_spectra = np.bincount(galaxies["burst"], galaxies["p_host"] * sharp, 60)
        assert after.without_spectrum @ after.dz + on_spectra == pytest.approx(1, abs=0.02)


def test_a_crowded_image_counts_only_near_neighbours_and_little_changes(monkeypatch):
    keys = {"error": 60, "radius": 330, "magnitudes": (14, 22)}
    run = fastzdm.simulate(bursts=4, clustered=True, seed=1, **keys).run
    near = fastzdm.Likelihood(run).candidates()["p_host"]
    monkeypatch.setattr(neighbours, "MOST_NEIGHBOURS", 10**6)
    again = replace(run, images=tuple(map(replace, run.images)))
    assert 0 < np.abs(fastzdm.Likelihood(again).candidates()["p_host"] - near).max() < 0.02


def test_the_bands_hold_every_neighbour_once_and_no_other_image():
    random = np.random.default_rng(1)
    image, (east, north) = np.sort(random.integers(0, 3, 600)), random.uniform(-4, 4, (2, 600))
    order, nearby = neighbours._in_bands(image, east, north)
    assert np.array_equal(image[order], image)
    for own, ranges in zip(order, nearby, strict=True):
        found = np.concatenate([order[first:stop] for first, stop in ranges])
        near = (image == image[own]) & (np.hypot(east - east[own], north - north[own]) <= 1)
        assert len(set(found)) == len(found) and set(image[found]) == {image[own]}
        assert set(np.flatnonzero(near)) <= set(found)


def test_likelihoods_share_the_factors_only_if_their_galaxies_cluster_alike():
    like = fastzdm.load(wide_field([galaxy(east=30, mag=18), galaxy(east=40, mag=19)]))

    def factors(**changes):
        other = fastzdm.Likelihood(replace(like.run, model=replace(like.run.model, **changes)))
        return contrast(other).of_candidates

    assert factors(offsets="core") is contrast(like).of_candidates
    assert not np.allclose(factors(correlation_length=4.0), contrast(like).of_candidates)


class Pixels:
    """A Gaussian ellipse as a sky map."""

    ra, dec, resolution = *CENTRE, 2.0

    def pixels(self):
        east, north = (each.ravel() for each in np.mgrid[-150:151:2.0, -150:151:2.0])
        along, across = (east + north) / 2**0.5, (east - north) / 2**0.5
        weights = np.exp(-((along / 30) ** 2 + (across / 10) ** 2) / 2)
        return *displaced(*CENTRE, east, north), weights / weights.sum()


@pytest.mark.parametrize("region", [Circle(50.0), Box(200.0, 40.0)])
def test_a_sky_map_acts_as_the_ellipse_that_it_shows(region):
    kappa, found = clustering.screened(clustering.RINGS, 1.5, 2e-3), []
    for shown in (Pixels(), Ellipse(*CENTRE, 30, 10, 45)):
        parts = clustering.as_gaussians(shown)
        east, north = np.array([[0.0, 30, 30], [0.0, 30, -30]])
        at = clustering.ring_weights_of(parts, east, north, np.eye(3, dtype=np.float32)).T
        found.append(np.vstack([at, clustering.ring_weights_within(parts, region)]) @ kappa)
    assert found[0] == pytest.approx(found[1], rel=0.04)


def test_a_measured_depth_and_the_field_check_allow_for_the_hosts_neighbours():
    depth = {"m50": 24.0, "width": 0.4, "share": 0.5}
    run = fastzdm.simulate(bursts=3000, radius=10, depth=depth, clustered=True, seed=1).run
    images = replace(run.images[0], bands=Bands(np.full(3000, "r"), np.zeros(3000)))
    assert measure_depths(run, images)["r"].share == pytest.approx(0.5, abs=0.04)
    assert measure_depths(run, replace(images, clustering=False))["r"].share > 0.6
    checks = model_checks(fastzdm.Likelihood(run), [{}])["checks"]
    (field,) = [check for check in checks if check["quantity"] == "field"]
    assert field["observed"] == pytest.approx(field["predicted"], rel=0.06)
