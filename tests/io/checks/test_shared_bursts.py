"""A burst is counted once, however many of a run's surveys list it."""

import re
import tomllib

import numpy as np
import pytest

import fastzdm
from fastzdm import FastzdmWarning
from fastzdm.api import read_run
from tests.io.samples import quietly, refusal, write
from tests.io.small_images import document, galaxy, place


def survey(name, rows, **keys):
    frb, dm, ra = zip(*rows, strict=True)
    table = {"frb": frb, "DM": dm, "DMG": [30] * len(dm), "SNR": [15] * len(dm)}
    if not np.isnan(ra).all():
        table |= {"ra": ra, "dec": [-40] * len(dm)}
    table = {key: list(column) for key, column in table.items()}
    return {"file": table, "telescope": "craco", "name": name, **keys}


def run_with(first, second):
    return {
        "survey": [
            survey("a", [first, ("20200101A", 700, first[2])]),
            survey("b", [second, ("20210101A", 800, second[2])]),
        ]
    }


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("20180924B", 362, np.nan), ("FRB 20180924B", 373, np.nan)),
        (("20180924B", 362, np.nan), ("180924", 361, np.nan)),
        (("20180924B", 362, 326), ("20180924A", 361, 326.2)),
        (("zach", 262, np.nan), ("zach", 263, np.nan)),
    ],
)
def test_it_is_refused_and_either_answer_counts_it_once(first, second):
    run = run_with(first, second)
    said = refusal(read_run, run)
    assert f"(DM {first[1]} and {second[1]})" in said
    answers = re.findall(r"of (\w): (exclude = .*)", said)
    assert [name for name, _ in answers] == ["b", "a"]
    for name, line in answers:
        blocks = [b | tomllib.loads(line) if b["name"] == name else b for b in run["survey"]]
        assert sum(len(one.bursts) for one in read_run({"survey": blocks}).surveys) == 3


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("20180924B", 362, np.nan), ("20180924A", 361, np.nan)),
        (("20180924B", 362, 326), ("180924", 361, 100)),
        (("20180924B", 362, 326), ("180924", 600, 326)),
    ],
)
def test_two_bursts_of_one_day_are_two(first, second):
    assert sum(len(one.bursts) for one in read_run(run_with(first, second)).surveys) == 4


def test_numbered_rows_are_not_one_burst_by_chance():
    dms = np.random.default_rng(1).uniform(200, 900, (2, 500))
    assert np.sum(np.abs(dms[0] - dms[1]) < 5) > 3
    a, b = ([(f"SIM{k}", dm, np.nan) for k, dm in enumerate(row)] for row in dms)
    with pytest.warns(FastzdmWarning, match="taken as different bursts"):
        read_run({"survey": [survey("a", a), survey("b", b)]})
    assert "all 500" in refusal(read_run, {"survey": [survey("a", a), survey("b", a)]})


def beside_a_list(found, name, dm, ra):
    table = {"frb": [name, "2"], "DM": [dm, 500], "DMG": [30, 30], "z": [0.3, 0.4]}
    table |= {} if np.isnan(ra) else {"ra": [ra, 20], "dec": [-40, -40]}
    listed = {"file": table, "likelihood": "conditional", "telescope": "none", "name": "b"}
    return {"survey": [survey("a", [found]), listed]}


@pytest.mark.parametrize(
    ("found", "listed"),
    [
        (("1", 400, np.nan), ("1", 450, np.nan)),
        (("20180924B", 362, np.nan), ("20180924A", 361, np.nan)),
        (("20180924B", 362, 326), ("180924", 361, 100)),
    ],
)
def test_a_list_does_not_lose_a_burst_to_one_that_only_looks_alike(found, listed):
    name, dm, ra = listed
    said = refusal(read_run, beside_a_list(found, *listed))
    assert f"{name} (DM {dm}, and {found[1]} in a" in said
    assert len(read_run(beside_a_list(found, f"{name}-b", dm, ra)).surveys[1].bursts) == 2
    with pytest.warns(FastzdmWarning, match="1 left out"):
        run = read_run(beside_a_list(found, found[0], found[1] + 1, found[2]))
    assert run.surveys[1].bursts.name.tolist() == ["2"]


def test_namesakes_cannot_share_an_image():
    run = document([place("A")], [galaxy("A")])
    run["survey"].append(survey("b", [("A", 900, np.nan)]))
    assert "one image would serve both" in refusal(read_run, run)


@quietly
def test_a_fit_that_counted_it_twice_opens_and_resumes_as_it_was(tmp_path, monkeypatch):
    write(tmp_path, "frb,DM,DMG,SNR\n20180924B,362,40,21\n20181112A,589,40,19\n")
    block = '[[survey]]\nfile = "bursts.csv"\ntelescope = "craco"\n'
    file, out = (
        write(tmp_path, 2 * block + '[parameters]\nmu_host = "free"', "run.toml"),
        tmp_path / "fit",
    )
    with monkeypatch.context() as earlier:
        earlier.setattr("fastzdm.io.runs.reader.refuse_shared_bursts", lambda *_: None)
        like = fastzdm.load(file)
        fastzdm.fit(like, out, steps=4, walkers=4, checks=False)
    assert "counted twice" in refusal(fastzdm.load, file)
    with pytest.warns(FastzdmWarning, match="counted twice"):
        assert fastzdm.likelihood_of_fit(fastzdm.load_fit(out))() == like()
    resumed = fastzdm.fit(fastzdm.load(file, resume=out), out, steps=6, resume=True, checks=False)
    assert len(resumed.chain) == 6


@pytest.mark.public_data
def test_zdms_averaged_survey_repeats_its_bands():
    run = {
        "survey": [
            {"file": f"zdm:CRAFT_{n}", "repeaters": False} for n in ("average_ICS", "ICS_892")
        ]
    }
    assert "20200627 = 20200627A" in refusal(read_run, run)
