"""Whole samples: seeds, the stored synthetic samples, catalogues and refusals."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from scipy import stats

from fastzdm import FastzdmWarning, InputError, Likelihood, simulate
from fastzdm.api import read_run
from fastzdm.physics.optical.galaxies import candidate_offsets

DATA = Path(__file__).parents[1] / "data"


def hosts_of(sample):
    candidates, row = sample.run.images[0].candidates, np.asarray(sample.truth["host_row"])
    first = np.searchsorted(candidates.image, np.arange(len(row)))
    return candidates.take((first + row)[row >= 0]), sample.truth[row >= 0]


def test_a_seed_fixes_the_sample_and_imaging_leaves_the_bursts_alone():
    first, again, other = (simulate(bursts=50, seed=seed, redshifts="all") for seed in (3, 3, 4))
    assert np.array_equal(first.run.images[0].candidates.z, again.run.images[0].candidates.z)
    assert not np.array_equal(first.truth["z"], other.truth["z"])
    assert np.array_equal(first.truth["z"], simulate(bursts=50, seed=3, images=False).truth["z"])
    unseeded = simulate(bursts=5)
    assert np.array_equal(unseeded.truth["z"], simulate(bursts=5, seed=unseeded.seed).truth["z"])


def test_the_run_does_not_know_the_truth_of_its_free_parameters():
    sample = simulate(bursts=5, seed=1, values={"H0": 65, "log_Emin": 38})
    assert sample.run.fixed == {"log_Emin": 38}
    assert (sample.values["H0"], len(sample.run.priors)) == (65, 11)
    assert len(simulate(bursts=5, seed=1, images=False).run.priors) == 9


def test_the_truth_names_the_host_and_follow_up_does_not():
    sample = simulate(bursts=500, seed=1, error=5, redshifts="best", magnitudes=(15, 23))
    images, (hosts, truth) = sample.run.images[0], hosts_of(sample)
    assert np.array_equal(hosts.mag, truth["mag"])
    chosen = ~np.isnan(hosts.z)
    assert np.array_equal(hosts.z[chosen], truth["z"][chosen])
    assert 0.3 < chosen.mean() < 0.95
    listed = images.candidates
    assert np.array_equal(listed.image[~np.isnan(listed.z)], np.unique(listed.image))
    assert listed.mag.min() >= 15 and listed.mag.max() <= 23
    assert np.hypot(*candidate_offsets(images)).max() <= images.region.radius == 20


@pytest.mark.public_data
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("craco-0.5arcsec", {"error": 0.5, "radius": 10}),
        ("craco-30arcsec", {"error": 30, "radius": 120}),
        ("craco-emin", {"images": False, "values": {"log_Emin": 38.22}}),
    ],
)
def test_against_samples_that_were_drawn_independently(name, options):
    stored = read_run(DATA / name)
    count = len(stored.surveys[0].bursts)
    sample = simulate(stored, bursts=3 * count, seed=1, magnitudes=(14, 22), **options)
    pairs = [
        # B takes the histogram's values, which the stored files round.
        [getattr(run.surveys[0].bursts, column).round(5) for run in (stored, sample.run)]
        for column in ("dm", "snr_ratio", "width", "beam")
    ]
    if stored.images:
        truth, both = (
            Table.read(DATA / name / "truth.csv"),
            (stored.images[0], sample.run.images[0]),
        )
        pairs += [(truth[column], sample.truth[column]) for column in ("z", "mag")]
        pairs += [[getattr(i.candidates, column) for i in both] for column in ("mag", "size")]
        pairs.append([np.hypot(*candidate_offsets(images)) for images in both])
        listed = [np.mean(table["host_row"] >= 0) for table in (truth, sample.truth)]
        assert listed[1] == pytest.approx(listed[0], abs=0.06)
        galaxies = len(both[0].candidates)
        assert len(both[1].candidates) / 3 == pytest.approx(galaxies, abs=4 * np.sqrt(galaxies))
    assert min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs) > 1e-3


@pytest.fixture
def catalogue():
    rng, count = np.random.default_rng(0), 20_000
    ra, dec = rng.uniform(-0.25, 0.25, (2, count))
    mag = rng.uniform(17, 22, count)
    return Table({"ra": ra % 360, "dec": dec, "mag": mag, "ang_size": rng.uniform(0.5, 2, count)})


def test_hosts_and_fields_from_a_catalogue(catalogue):
    options = {"bursts": 400, "seed": 1, "magnitudes": (17, 22)}
    sample = simulate(catalogue=catalogue, **options)
    listed, (hosts, truth) = sample.run.images[0].candidates, hosts_of(sample)
    assert np.isin(listed.ra, catalogue["ra"]).all()
    assert len(set(zip(listed.image, listed.ra, strict=True))) == len(listed)
    wanted = simulate(**options).truth["mag"][sample.truth["host_row"] >= 0]
    assert np.abs(hosts.mag - wanted).max() <= 0.05
    assert np.array_equal(hosts.size, truth["ang_size"])
    expected = 400 * np.pi * 10**2 * len(catalogue) / 1800**2
    assert len(listed) - len(hosts) == pytest.approx(expected, rel=0.15)
    assert np.isfinite(Likelihood(sample.run)())


def test_a_telescope_completes_a_run_without_surveys(tmp_path):
    drift_scan = {"like": "craco", "beam": {"B": [1.0], "days": [50.0]}, "drift_scan": True}
    simulate({"survey": [{"telescope": drift_scan}]}, bursts=1, seed=1).write(tmp_path)
    run = {"model": {"repeaters": True}}
    sample = simulate(run, telescope=tmp_path / "survey.ecsv", bursts=100, images=False, seed=1)
    assert sample.run.surveys[0].bursts.repeats.max() > 1


def test_a_catalogue_without_bright_galaxies_is_reported(catalogue):
    with pytest.warns(FastzdmWarning, match="no galaxy within 0.5 mag"):
        simulate(catalogue=catalogue, bursts=200, seed=1)


@pytest.mark.filterwarnings("ignore:.*no burst of the surveys has an image")
def test_a_survey_may_find_nothing(tmp_path):
    sample = simulate(exposure=1e-6, seed=1, redshifts="best")
    assert len(sample.truth) == 0
    assert len(read_run(sample.write(tmp_path)).surveys[0].bursts) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bursts": 0}, "bursts"),
        ({"bursts": 10**7}, "past the limit"),
        ({"exposure": 1e9}, "past the limit"),
        ({"bursts": 10, "exposure": 1}, "both given"),
        ({"seed": -1}, "seed"),
        ({"error": 0}, "error"),
        ({"radius": 1e5}, "past the limit"),
        ({"radius": 5, "box": 5}, "not both"),
        ({"depth": "desi"}, "unknown depth"),
        ({"z_error": 0.1}, "needs redshifts"),
        ({"images": False, "redshifts": "best"}, "need images"),
        ({"values": {"h0": 70}}, "Did you mean H0"),
        ({"telescope": "crako"}, "Did you mean craco"),
        ({"run": {"model": {"energy": "power-law"}}, "values": {"log_Emin": 42}}, "no burst"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)
