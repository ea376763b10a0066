"""Simulated shapes, masks, photometric redshifts and clustering, against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest, norm

from bench.validation.clustering import WANG, pair_excess, predicted
from fastzdm import InputError, simulate
from fastzdm.api import read_run
from fastzdm.io.runs.model_keys import field_redshift_model
from fastzdm.physics.optical.galaxies import candidate_offsets, count_field_galaxies


def drawn(**options):
    """The images, each listed host's place among their candidates, and those bursts' truth."""
    sample = simulate(**{"hosts": "luminosity", "seed": 1} | options)
    (images,) = sample.run.images
    found = np.flatnonzero(sample.truth["host_row"] >= 0)
    truth = sample.truth[found]
    return images, np.searchsorted(images.candidates.image, found) + truth["host_row"], truth


def test_bursts_follow_their_hosts_ellipses():
    images, host, truth = drawn(bursts=500, shapes=True, error=1e-4)
    listed = images.candidates.take(host)
    east, north = (offset[host] for offset in candidate_offsets(images))
    from_major_axis = np.arctan2(east, north) - np.radians(listed.position_angle)
    stretch = np.hypot(np.cos(from_major_axis), np.sin(from_major_axis) / listed.axis_ratio)
    assert np.hypot(east, north) * stretch / listed.size == pytest.approx(truth["offset"], abs=0.01)
    assert np.median(listed.axis_ratio) == pytest.approx(0.53, abs=0.05)


def test_a_mask_hides_hosts_and_field_galaxies_alike():
    (whole, hosts, _), (images, fewer, _) = (drawn(bursts=4000, masked=m) for m in (0, 0.3))
    assert len(fewer) / len(hosts) == pytest.approx(0.7, abs=0.03)
    assert len(images.candidates) / len(whole.candidates) == pytest.approx(0.7, abs=0.02)
    assert (images.masked == 0.3).all()


def below_truth(listed, z):
    """The share of each split normal that lies below z."""
    below, above = (listed.z_error * (1 + side * listed.z_skew) for side in (-1, 1))
    lower = below * norm.cdf(np.minimum(z - listed.z, 0) / below)
    upper = above * (norm.cdf(np.maximum(z - listed.z, 0) / above) - 0.5)
    return (lower + upper) / listed.z_error


def test_unequal_errors_and_outliers():
    options = {"bursts": 4000, "redshifts": "all", "z_error": (0.002, 0.006)}
    images, host, truth = drawn(z_outliers=0, **options)
    assert kstest(below_truth(images.candidates.take(host), truth["z"]), "uniform").pvalue > 0.01
    images, host, truth = drawn(z_outliers=0.2, **options)
    # An outlier lands this near the truth about one time in ten.
    far = np.abs(images.candidates.z[host] - truth["z"]) > 0.025
    assert far.mean() == pytest.approx(0.18, abs=0.025)


def test_posterior_redshifts_cover_field_galaxies_true_ones():
    options = {"bursts": 500, "radius": 40, "redshifts": "all", "magnitudes": (14, 22)}
    exact, host, _ = drawn(**options)
    in_field = ~np.isin(np.arange(len(exact.candidates)), host)

    def evenness(z_phot):
        listed = drawn(z_error=0.12, z_phot=z_phot, z_outliers=0, **options)[0].candidates
        # Errors scatter more galaxies up to such a redshift than down to it.
        far = in_field & (listed.mag < 21) & (listed.z > 0.4)
        return kstest(below_truth(listed, exact.candidates.z)[far], "uniform").statistic

    assert evenness("posterior") < 0.08 < 0.15 < evenness("likelihood")


@pytest.mark.parametrize("counts", ["driver-table", "path"])
def test_the_correlation_function_is_the_published_one(monkeypatch, counts):
    monkeypatch.setattr("bench.validation.clustering.COUNTS", counts)
    assert predicted() == pytest.approx(WANG, rel=0.15)


def test_clustered_fields_have_it_too():
    assert pair_excess(20, bursts=1500) == pytest.approx(predicted()[:, 3], rel=0.2)


def test_clustering_adds_neighbours_at_the_hosts_redshift_and_nothing_else():
    images, host, truth = drawn(bursts=4000, clustered=True, redshifts="all", radius=20)
    listed = images.candidates
    host_z = np.full(len(images), np.nan)
    host_z[listed.image[host]] = truth["z"]
    neighbour = listed.z == host_z[listed.image]
    others = listed.take(~neighbour & np.isfinite(host_z[listed.image]))
    assert np.count_nonzero(neighbour) > 1.2 * len(host)
    per_image = count_field_galaxies(images).expected / len(images)
    assert len(others) / len(host) == pytest.approx(per_image, rel=0.04)
    z = np.linspace(0, 5, 2001)
    at_22 = np.cumsum(field_redshift_model("luminosity").density(z, 22.0)) * z[1]
    assert np.median(others.z[np.abs(others.mag - 22) < 0.3]) == pytest.approx(
        np.interp(0.5, at_22, z), rel=0.06
    )


def test_hosts_lie_where_the_halo_was_drawn_for():
    run = read_run({"survey": [{"telescope": "craco"}]})
    run = replace(run, model=replace(run.model, halo="yt20"))
    imaged, plain = (simulate(run, bursts=20, seed=1, images=images) for images in (True, False))
    places = [sample.run.surveys[0].bursts.dec for sample in (imaged, plain)]
    assert places[0] == pytest.approx(places[1], abs=0.05)


def test_a_written_sample_keeps_every_option(tmp_path):
    options = {"z_error": (0.02, 0.04), "z_outliers": 0.1, "z_phot": "posterior", "masked": 0.2}
    sample = simulate(bursts=20, redshifts="all", shapes=True, clustered=True, seed=1, **options)
    (before,), (after,) = sample.run.images, read_run(sample.write(tmp_path)).images
    assert (after.z_outliers, after.z_phot_is_posterior, after.masked[0]) == (0.1, True, 0.2)
    for name in ("size", "axis_ratio", "position_angle", "z", "z_error", "z_skew"):
        assert getattr(after.candidates, name) == pytest.approx(getattr(before.candidates, name))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"z_outliers": 0.1, "redshifts": "all"}, "give z_error"),
        ({"z_phot": "posterior", "redshifts": "all"}, "give z_error"),
        ({"z_error": (0, 0.1), "redshifts": "all"}, "both sides"),
        ({"masked": 1.5}, "masked"),
        ({"images": False, "shapes": True, "masked": 0.1}, "need images: shapes, masked"),
        (
            {
                "clustered": True,
                "run": {"model": {"hosts": "naive", "field_redshifts": "evolving"}},
            },
            "luminosity field",
        ),
        ({"clustered": True, "catalogue": "galaxies.csv"}, "its own clustering"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        simulate(bursts=3, **options)
