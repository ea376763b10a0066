"""`hosts` on the tables that users have, and `hosts` and `predict` under a run's options."""

import json
import re
import shlex

import pytest

from fastzdm.cli.app import run as cli
from fastzdm.cli.options import TableOptions
from tests.io.samples import refusal

BURST = "hosts --dm 410 --dm-ism 38 --snr 15 --telescope craco --depth vlt-fors2 --json"
PLACE = "--ra 150 --dec 2 --error 0.5"
GALAXY = "ra,dec,ang_size,mag\n150,2.0001,0.9,22\n"


@pytest.fixture
def hosts(tmp_path, monkeypatch, capsys):
    """Gives the answer, or None after an error; and what went to standard error."""
    monkeypatch.chdir(tmp_path)

    def ask(options, galaxies=GALAXY, places=None):
        (tmp_path / "g.csv").write_text(galaxies)
        (tmp_path / "l.csv").write_text(places or "")
        place = "--localisation l.csv" if places else PLACE
        status = cli(shlex.split(f"{BURST} --candidates g.csv {place} {options}"))
        printed = capsys.readouterr()
        return json.loads(printed.out) if status == 0 else None, printed.err

    return ask


@pytest.mark.parametrize("more", ["", "20310101A,30,-20,0.5\n"])
def test_another_bursts_position_is_never_taken(hosts, more):
    places = "Name,ra,dec,pos_err\n20310202B,150,2,0.5\n" + more
    answer, said = hosts("--name 20310909Z", places=places)
    assert answer is None
    assert "20310202B" in said
    assert hosts("--name FRB20310202B", places=places)[0]["p_unseen"] < 0.1


def test_a_catalogues_one_row_needs_no_name_and_its_errors_are_degrees(hosts):
    places = (
        "tns_name,repeater_name,ra,ra_err,ra_notes,dec,dec_err,dec_notes,bonsai_snr,bonsai_dm\n"
        "FRB20310101A,-9999,150.02,0.19,-9999,2.05,0.22,-9999,15,410\n"
    )
    answer, _ = hosts("", "ra,dec,ang_size,mag\n150,2,9,14.2\n", places)
    assert answer["burst"]["name"] == "20310101A"
    assert answer["localisation"]["a"] == pytest.approx(0.22 * 3600)


def test_an_unused_column_that_matters_is_a_warning(hosts):
    answer, said = hosts("", "ra,dec,ang_size,mag,z_guess\n150,2.0001,0.9,22,0.3\n")
    assert "z_guess" in said
    assert "z_guess" in answer["warnings"][0]


def test_the_line_that_an_error_prints_can_be_pasted(hosts):
    own = "ra,dec,extent,mag\n150,2.0001,0.9,22\n"
    answer, said = hosts("", own)
    assert answer is None
    assert re.search(r"--columns '?candidates\.ang_size=", said)
    assert hosts("--columns candidates.ang_size=extent", own)[0] == hosts("")[0]


def test_where_keeps_rows(hosts):
    galaxies = "ra,dec,ang_size,mag,kind\n150,2.0001,0.9,22,a\n150,2,0.9,21,b\n150,2.001,1,25,a\n"
    for options, rows in (
        ("--where kind=a --where mag=..24", [2]),
        ("--where kind!=b", [2, 4]),
        ("--where candidates.kind=a,b --where 'candidates.mag<=21'", [3]),
    ):
        assert sorted(row["row"] for row in hosts(options, galaxies)[0]["candidates"]) == rows


@pytest.mark.parametrize(
    ("entries", "cause"),
    [(["mag"], "cannot read"), (["a=1", "a=2"], "twice"), (["a=1", "candidates.b=2"], "only some")],
)
def test_unusable_choices(entries, cause):
    assert cause in refusal(TableOptions(where=entries).keys)
