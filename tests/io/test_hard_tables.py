"""Tables in the shapes that people have, which were once misread, misadvised on or refused."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.api import read_run
from fastzdm.cli.app import run as command
from fastzdm.io.checks.public_records import cross_check
from fastzdm.io.checks.suspects import findings_of
from fastzdm.io.tables.findings import recorded
from tests.io.samples import quietly, refusal

pytestmark = quietly
TABLES = Path(__file__).parents[1] / "data" / "tables"
BURST = "hosts --dm 410 --dm-ism 38 --snr 15 --telescope craco --depth vlt-fors2"
AT = "--ra 150 --dec 2 --error 0.5"


@pytest.fixture
def hosts(tmp_path, capsys, monkeypatch):
    """The candidates of one burst, or None if it was refused; and what was said."""

    def run(folder, flags):
        monkeypatch.chdir(TABLES / folder)
        out = tmp_path / "hosts.ecsv"
        status = command([*shlex.split(f"{BURST} {flags}"), "--out", str(out), "--force"])
        return None if status else Table.read(out), capsys.readouterr().err

    return run


def first_flags(said):
    return re.search(r"--(columns|where|band-offsets) .*", said)[0]


def assert_same_hosts(found, control):
    np.testing.assert_allclose(sorted(found["p_host"]), sorted(control["p_host"]), rtol=1e-6)


@pytest.mark.parametrize(
    ("folder", "file", "place"),
    [
        ("burst-position-read-as-galaxy", "galaxies.csv", AT),
        ("burst-position-read-as-galaxy", "advised.csv", AT),
        ("failed-redshift-flag", "galaxies.csv", AT),
        ("failed-redshift-flag", "zwarn.csv", AT),
        ("identifiers-rounded-by-a-spreadsheet", "galaxies.csv", AT),
        ("negative-ra", "galaxies.csv", AT.replace("150", "350")),
    ],
)
def test_galaxies_read_as_their_control(hosts, folder, file, place):
    found, control = (hosts(folder, f"{place} --candidates {f}")[0] for f in (file, "control.csv"))
    assert_same_hosts(found, control)


@pytest.mark.parametrize(
    ("folder", "flags", "file"),
    [
        ("burst-position-read-as-galaxy", f"{AT} --candidates", "plain.csv"),
        ("ellipse-advice", "--candidates galaxies.csv --localisation", "axes.csv"),
        ("ellipse-advice", "--candidates galaxies.csv --localisation", "cutout.csv"),
        ("zero-point-advice", f"{AT} --candidates", "galaxies.csv"),
    ],
)
def test_the_advised_flags_give_the_control(hosts, folder, flags, file):
    refused, said = hosts(folder, f"{flags} {file}")
    assert refused is None
    advice = first_flags(said).replace("ZERO_POINT", "31")
    assert_same_hosts(
        hosts(folder, f"{flags} {file} {advice}")[0], hosts(folder, f"{flags} control.csv")[0]
    )


def test_many_bands_and_bursts_are_settled_by_one_piece_of_advice(hosts):
    flags = f"{AT} --name 20310101A --candidates galaxies.csv"
    said = hosts("many-band-photometry", flags)[1]
    assert "fit_mag" not in said
    found = hosts("many-band-photometry", f"{flags} {first_flags(said)}")[0]
    assert (found["mag"].tolist(), found["ang_size"].tolist()) == ([21.2], [0.9])


def test_galaxies_without_sizes_take_the_usual_ones(hosts):
    found, said = hosts("no-sizes", "--ra 150 --dec 2 --error 600 --candidates galaxies.csv")
    assert "2 galaxies have no size, and take the usual one" in said
    small, large = sorted(found["ang_size"])
    assert 1 < small < large < 10


def run_in(folder, file="run.toml"):
    return read_run(TABLES / folder / file)


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("listed-twice-in-a-list", "listed twice: 20310101A = 20310101B"),
        ("galactic-dm-contradicts-position", "20310101A has 190 for 38, 20310202B has 12 for 27"),
    ],
)
def test_check_finds(folder, words):
    run = run_in(folder)
    assert [words in str(finding) for finding in findings_of(run, cross_check(run)[1])] == [True]


def test_chime_catalogue_2_has_its_scattering_at_400_mhz():
    first = run_in("chime-2-scattering")
    (block,) = first.settings["survey"]
    block = block | {"file": TABLES / "chime-2-scattering" / "bursts.csv"}
    again = read_run(first.settings | {"survey": [block], "sampler": {}})
    assert again.settings["survey"][0]["columns"] == block["columns"]
    for bursts in (first.surveys[0].bursts, again.surveys[0].bursts):
        np.testing.assert_allclose([bursts.tau, bursts.width], [[2, 0.4], [2.06, 0.4]], atol=0.005)
        assert bursts.tau_is_limit.tolist() == [False, True]


def test_first_values_are_those_of_the_rows_kept():
    notes = " ".join(map(str, run_in("first-values-out-of-step").notes))
    assert "20310202B, 20310303C, 20310404D" in notes
    assert "Z from z: 0.51, 0.12, 0.4" in notes


def test_yes_and_no_are_no_repeaters_names():
    with recorded() as said:
        like = fastzdm.load(TABLES / "repeater-yes-or-no" / "run.toml")
    assert not any(
        "repeater" in finding.cause.split(": ")[-1] for finding in said if finding.advice
    )
    assert like() == pytest.approx(-29.8950, abs=0.05)
    assert "no sources' names" in refusal(run_in, "repeater-yes-or-no", "followed.toml")


def test_an_extragalactic_dm_is_neither_the_total_nor_the_galactic_one(tmp_path, capsys):
    folder = TABLES / "extragalactic-dm-guessed"

    def init(file):
        flags = ["--from", str(folder / file), "--telescope", "none"]
        return command(["init", str(tmp_path / file[:3]), *flags])

    assert init("igm.csv") == 0
    assert read_run(tmp_path / "igm" / "run.toml").surveys[0].bursts.dm_ism.max() < 40
    assert init("dmx.csv") == 2
    assert "the total DM is needed" in capsys.readouterr().err
    assert "the total DM is needed" in refusal(read_run, folder / "followed.toml")


def test_a_named_position_has_no_rival():
    found, control = (
        run_in("second-position-after-choosing", file).surveys[0].bursts
        for file in ("run.toml", "control.toml")
    )
    np.testing.assert_array_equal([found.ra, found.dec], [control.ra, control.dec])
