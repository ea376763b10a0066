"""The host table of a run."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.association.host_table import field_starts, filled
from fastzdm.cli.app import run as cli

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def sample():
    return fastzdm.simulate(bursts=80, seed=2, error=2, magnitudes=(14, 22), redshifts="best")


@pytest.mark.public_data
@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
@pytest.mark.parametrize("name", ["craft-ics", "craco-0.5arcsec", "craco-30arcsec"])
def test_posteriors_match_the_expected_tables(name):
    like = fastzdm.load(name if name == "craft-ics" else DATA / name)
    every = Table.read(DATA / "expected" / f"{name}-bursts.csv")
    points = json.loads((DATA / "expected" / f"{name}.json").read_text())
    near = [point for point in points if (point["kind"], point["hosts"]) == ("near", "loudas25")]
    assert near
    for point in near:
        table = fastzdm.host_table(like, **point["parameters"])
        best = table[field_starts(table)]
        expected = every[(every["point"] == point["point"]) & np.isfinite(every["p_unseen"])]
        assert list(best["frb"]) == list(expected["frb"])
        assert filled(best, "p_unseen") == pytest.approx(expected["p_unseen"].data, abs=0.005)
        assert filled(best, "p_host") == pytest.approx(np.nan_to_num(expected["p_best"]), abs=0.005)


def test_every_image_has_rows_that_sum_to_one(sample):
    table = fastzdm.host_table(fastzdm.Likelihood(sample.run), classic=fastzdm.Classic())
    starts = field_starts(table)
    assert list(table["frb"][starts]) == list(sample.run.images[0].frb)
    for end in ("", "_classic"):
        total = np.add.reduceat(filled(table, f"p_host{end}"), starts)
        assert total + filled(table, f"p_unseen{end}")[starts] == pytest.approx(1, abs=1e-5)
    empty = table[table["row"].mask]
    assert len(empty) == 80 - len(set(sample.run.images[0].candidates.image)) > 0
    assert not empty["p_host"].any()


def test_the_factors_multiply_to_the_odds(sample):
    table = fastzdm.host_table(fastzdm.Likelihood(sample.run), theta0=0.8)
    table = table[table["p_host"] > 1e-6]
    redshift = filled(table, "p_redshift") / filled(table, "p_field_redshift")
    assert list(np.isnan(redshift)) == list(table["z"].mask)
    odds = table["p_mag"].data * table["p_position"].data / table["field_density"].data
    assert np.array(odds * np.nan_to_num(redshift, nan=1)) == pytest.approx(table["odds"], rel=1e-4)
    unseen = table["p_unseen_prior"] / table["p_unseen"]
    assert np.array(table["odds"] / table["p_host"]) == pytest.approx(unseen, rel=1e-4)


def test_two_sets_of_images_give_the_table_of_one(sample):
    images = sample.run.images[0]

    def part(keep):
        galaxies = images.candidates.take(keep[images.candidates.image])
        names = ("frb", "m50", "completeness_width", "bright_limit", "faint_limit")
        return replace(
            images,
            **{name: getattr(images, name)[keep] for name in names},
            localisations=tuple(np.array(images.localisations)[keep]),
            candidates=replace(galaxies, image=(np.cumsum(keep) - 1)[galaxies.image]),
        )

    odd = np.arange(len(images)) % 2 == 1
    whole, split = (
        fastzdm.host_table(fastzdm.Likelihood(run), classic=fastzdm.Classic())
        for run in (sample.run, replace(sample.run, images=(part(odd), part(~odd))))
    )
    for column in ("ra", "mag", "p_host", "p_host_classic"):
        assert filled(split, column) == pytest.approx(filled(whole, column), nan_ok=True)


@pytest.mark.parametrize("name", ["hosts.csv", "hosts.ecsv", "hosts.fits"])
def test_the_command_writes_each_format_and_does_not_overwrite(sample, tmp_path, capsys, name):
    run_file, out = sample.write(tmp_path / "run"), tmp_path / name
    command = ["hosts", str(run_file), "--set", "theta0=0.7", "--out", str(out)]
    assert cli(command) == 0
    written, expected = Table.read(out), fastzdm.host_table(fastzdm.load(run_file), theta0=0.7)
    assert list(written["frb"]) == list(expected["frb"])
    assert list(written["row"].mask) == list(expected["row"].mask)
    for column in ("p_host", "p_unseen", "separation", "odds"):
        assert filled(written, column) == pytest.approx(filled(expected, column), nan_ok=True)
    out.write_text("mine")
    assert cli(command) == 2
    assert out.read_text() == "mine"
    assert "--force" in capsys.readouterr().err
    assert cli([*command, "--force"]) == 0


def test_the_command_prints_a_line_an_image_and_draws_fields(sample, tmp_path, capsys):
    assert cli(["hosts", str(sample.write(tmp_path)), "--plot", str(tmp_path / "f.pdf")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == ["frb", *sample.run.images[0].frb]
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")


def test_a_radio_only_run_is_refused(sample):
    with pytest.raises(fastzdm.InputError, match="no images"):
        fastzdm.host_table(fastzdm.Likelihood(replace(sample.run, images=())))
