"""Classic PATH, and the analysis of confident hosts."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.classic import Classic, classic_path
from fastzdm.cli.app import run as cli
from fastzdm.datatypes.images import Box
from fastzdm.errors import FastzdmWarning, InputError
from fastzdm.io.files.public_data import locate
from fastzdm.likelihood.optical.positions import position_likelihood
from fastzdm.physics.optical.galaxies import counts_brighter


@pytest.fixture(scope="module")
def sample():
    return fastzdm.simulate(bursts=60, seed=3, error=1.5, radius=12, redshifts="all")


def astropath_example(localisation, candidates):
    image = {"localisations": localisation, "candidates": candidates, "band": "r"}
    burst, classic = fastzdm.Burst(dm=360, dm_ism=40, snr=20), Classic(p_unseen=0)
    image |= {"depth": "vlt-fors2"}
    return fastzdm.burst_hosts(burst, image, "craft-ics", classic=classic, theta0=1).table


@pytest.mark.public_data
@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
def test_frb_180924_as_in_astropath():
    position = {"ra": "21h44m25.255s", "dec": "-40d54m00.10s", "a": 0.1, "b": 0.1}
    galaxies = locate("astropath/astropath/data/frb_example/frb180924_candidates.csv")
    table = astropath_example(position, galaxies)
    assert table["p_host_classic"].max() == pytest.approx(0.98895, abs=2e-4)


@pytest.mark.public_data
@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
def test_gw170817_as_in_astropath():
    folder = "astropath/astropath/data/gw_examples"
    listed = Table.read(locate(f"{folder}/GW170817_galaxies.csv"))
    columns = listed["RAJ2000"], listed["DEJ2000"], 60 * listed["maj"], listed["Bmag"]
    galaxies = Table(columns, names=("ra", "dec", "ang_size", "mag"))
    table = astropath_example(locate(f"{folder}/GW170817_skymap.fits.gz"), galaxies)
    best = table[table["p_host_classic"].argmax()]
    assert best["p_host_classic"] == pytest.approx(0.99999, abs=1e-5)
    assert (best["ra"], best["dec"]) == pytest.approx((197.449, -23.384), abs=1e-3)


@pytest.mark.parametrize(
    ("prior", "weight"),
    [
        ("inverse", lambda g: 1 / counts_brighter(g.mag, "path")),
        ("equal", lambda g: np.ones(len(g))),
        ("inverse-size", lambda g: 1 / counts_brighter(g.mag, "path") / g.size),
        ("inverse-area", lambda g: 1 / counts_brighter(g.mag, "path") / g.size**2),
    ],
)
def test_each_prior_against_bayes_by_hand(sample, prior, weight):
    images = sample.run.images[0]
    found = classic_path(images, Classic(0.2, prior), 0.8, "core")
    position = position_likelihood(images, 0.8, "core")
    for image in range(len(images)):
        own = images.candidates.image == image
        weights = weight(images.candidates.take(own))
        seen, unseen = 0.8 * weights / weights.sum() * position[own], 0.2 / (np.pi * 12**2)
        assert found.p_host[own] == pytest.approx(seen / (seen.sum() + unseen))
        assert found.p_unseen[image] == pytest.approx(unseen / (seen.sum() + unseen))


def test_the_searched_area_is_the_regions_or_the_stated_one(sample):
    circle = sample.run.images[0]
    expected = classic_path(circle, Classic()).p_unseen
    box, bare = replace(circle, region=Box(12 * np.pi, 12)), replace(circle, region=None)
    assert classic_path(box, Classic()).p_unseen == pytest.approx(expected)
    assert classic_path(bare, Classic(radius=12)).p_unseen == pytest.approx(expected)
    with pytest.raises(InputError, match="area that was searched"):
        classic_path(bare, Classic())


def test_an_empty_image_is_unseen_even_with_a_prior_of_zero(sample):
    images = sample.run.images[0]
    emptied = replace(images, candidates=images.candidates.take(images.candidates.image != 0))
    with pytest.warns(FastzdmWarning, match="SIM00000"):
        assert classic_path(emptied, Classic(p_unseen=0)).p_unseen[0] == 1


@pytest.mark.parametrize("choice", [{"p_unseen": 1}, {"prior": "invers"}, {"radius": float("nan")}])
def test_bad_choices_are_refused(choice):
    with pytest.raises(InputError, match=next(iter(choice))):
        Classic(**choice)


def test_confident_hosts_become_secure_redshifts(sample):
    images = sample.run.images[0]
    hosts = images.candidates.take(classic_path(images, Classic()).p_host > 0.95)
    confident = fastzdm.confident_run(sample.run)
    bursts = confident.surveys[0].bursts
    assert 10 < len(bursts) < 60
    assert list(bursts.name) == list(images.frb[hosts.image])
    assert list(bursts.z) == list(hosts.z)
    assert not confident.images
    assert confident.priors == sample.run.priors
    uncorrected = fastzdm.confident_run(sample.run, corrected=False)
    assert uncorrected.surveys[0].rule is None
    assert set(sample.run.priors) - set(uncorrected.priors) == {"host_slope", "theta0"}


def test_confident_hosts_without_redshifts_are_named(sample):
    images = sample.run.images[0]
    unmeasured = replace(images.candidates, z=np.full(len(images.candidates), np.nan))
    run = replace(sample.run, images=(replace(images, candidates=unmeasured),))
    with pytest.warns(FastzdmWarning, match="no redshift: SIM"), pytest.raises(InputError):
        fastzdm.confident_run(run)


def test_the_command_writes_a_run_of_confident_hosts(sample, tmp_path, capsys):
    command = ["hosts", str(sample.write(tmp_path / "all")), "--confident", str(tmp_path / "sure")]
    assert cli([*command, "--threshold", "0.9", "--p-unseen", "0.3"]) == 0
    expected = fastzdm.Likelihood(fastzdm.confident_run(sample.run, 0.9, Classic(0.3)))
    assert fastzdm.load(tmp_path / "sure")() == pytest.approx(expected(), abs=1e-3)
    assert cli(command) == 2
    assert "--force" in capsys.readouterr().err
    assert 'reported = "confident"' in (tmp_path / "sure" / "run.toml").read_text()
    assert cli([*command, "--no-correction", "--force"]) == 0
    assert 'reported = "all"' in (tmp_path / "sure" / "run.toml").read_text()


@pytest.mark.parametrize("given", [[], ["--dm", "400"], ["--dm", "400", "--telescope", "craco"]])
def test_classic_path_alone_asks_for_no_dm_telescope_or_depth(sample, tmp_path, capsys, given):
    images, folder = sample.run.images[0], sample.write(tmp_path).parent
    tables = [
        "--localisation",
        folder / "localisations.csv",
        "--candidates",
        folder / "candidates.csv",
    ]
    command = ["hosts", "--classic", *tables, "--name", images.frb[3], "--radius", "12", *given]
    assert cli([*map(str, command), "--set", "theta0=0.8", "--json"]) == 0
    answer, expected = json.loads(capsys.readouterr().out), classic_path(images, Classic(), 0.8)
    p_host = sorted(expected.p_host[images.candidates.image == 3], reverse=True)
    assert [row["p_host_classic"] for row in answer["candidates"]] == pytest.approx(
        p_host, abs=1e-4
    )
    assert answer["p_unseen_classic"] == pytest.approx(expected.p_unseen[3], rel=1e-3)
    assert p_host and not any("depth" in warning for warning in answer["warnings"])


def test_hosts_too_bright_for_the_catalogue_are_added_back_or_else_missed_aloud(tmp_path):
    sample = fastzdm.simulate(bursts=300, seed=1, magnitudes=(16, 22), redshifts="all")
    bright, folder = sample.truth[sample.truth["mag"] < 16], sample.write(tmp_path).parent
    with pytest.warns(FastzdmWarning, match="brighter than magnitude 16.*--bright-hosts"):
        without = fastzdm.confident_run(sample.run, corrected=False).surveys[0].bursts
    flags = ["--confident", folder / "sure", "--bright-hosts", folder / "truth.csv"]
    assert cli(["hosts", str(folder), *map(str, flags)]) == 0
    bursts = fastzdm.read_run(folder / "sure").surveys[0].bursts
    assert set(bursts.name) == {*without.name, *bright["frb"]} > set(without.name)
    assert bursts.z[np.isin(bursts.name, bright["frb"])] == pytest.approx(bright["z"].data)
    faults = {"twice": bright[[0, 0]], "no column z": bright["frb", "mag"]}
    for name in ("mag", "z"):
        faults[f"{name}: .*is missing"] = gap = bright.copy()
        gap[name][0] = np.nan
    for cause, table in faults.items():
        with pytest.raises(InputError, match=cause):
            fastzdm.confident_run(sample.run, bright_hosts=table)
