"""What a survey takes where its block is silent, the questions, and what a fit records of both."""

import json
import re
import shlex
import shutil
import tomllib
import warnings
from dataclasses import fields

import numpy as np
import pytest

import fastzdm
from fastzdm import FastzdmWarning
from fastzdm.api import read_run
from fastzdm.cli.app import run as command
from fastzdm.io.files import public_data
from fastzdm.io.files.reading import public_surveys
from fastzdm.io.runs.writer import write_run
from fastzdm.parameters import PARAMETERS, PRESETS
from tests.io.samples import BURSTS, quietly, refusal, run_of, write, zdm_survey
from tests.io.surveys.test_catalogues import CHIME, SILENT

pytestmark = quietly

LIST = "frb,DM,DMG,z\nA,300,30,0.2\nB,700,40,0.6\nC,500,40,0.3\n"
MIXED = "frb,DM,DMG,z,telescope\nA,300,30,0.2,CRACO\nB,700,40,0.6,craft-ics\nC,500,40,0.3,LOFAR\n"
REPEATING = "frb,DM,DMG,SNR,WIDTH,NREP\nA,300,30,12,1,3\nB,700,40,20,2,1\n"
THRESHOLDS = "frb,DM,DMG,SNR,THRESH\nA,300,30,12,2.2\nB,700,40,20,8.8\n"
CONDITIONAL = {"likelihood": "conditional", "telescope": None}
QUESTIONS = {
    "telescope": (LIST, CONDITIONAL),
    "telescopes": (MIXED, CONDITIONAL),
    "repeats": (REPEATING, {"field_time": 2}),
    "thresholds": (THRESHOLDS, {}),
}


def answers(message):
    """The lines or flags offered, but for those that need a heading or public data."""
    offered = re.findall(r"^    (.*?) +# ", message, re.MULTILINE)
    return [text for text in offered if "HEADING" not in text and "zdm:" not in text]


def assert_same_surveys(one, other):
    for a, b in zip(one.surveys, other.surveys, strict=True):
        assert (a.name, a.given_widths) == (b.name, b.given_widths)
        assert a.fits_repeats(one.model) == b.fits_repeats(other.model)
        assert (a.telescope and a.telescope.frequency) == (b.telescope and b.telescope.frequency)
        for name in {field.name for field in fields(a.bursts)} - {"row"}:
            values, read = getattr(a.bursts, name), getattr(b.bursts, name)
            assert read.tolist() == pytest.approx(values.tolist(), nan_ok=True), name


def rebuilt(run):
    return read_run(json.loads(json.dumps(run.settings)))


@pytest.mark.parametrize("kind", QUESTIONS)
def test_every_answer_settles_its_question_and_is_kept(tmp_path, kind):
    rows, keys = QUESTIONS[kind]
    lines = answers(refusal(run_of, tmp_path, rows, keys))
    assert lines
    for number, line in enumerate(lines):
        run = run_of(tmp_path, rows, keys | tomllib.loads(line))
        assert_same_surveys(run, rebuilt(run))
        assert_same_surveys(run, read_run(write_run(run, tmp_path / str(number))))


@pytest.mark.parametrize("kind", QUESTIONS)
def test_format_1_is_never_asked(tmp_path, kind):
    with pytest.warns(FastzdmWarning, match="has format = 1.*Deleting that line gives today's"):
        (survey,) = run_of(tmp_path, *QUESTIONS[kind], format=1).surveys
    assert (survey.telescope is None) == (survey.likelihood == "conditional")
    assert not survey.given_widths and (survey.bursts.threshold_ratio == 1).all()


def test_format_1_keeps_its_values_and_ranges(tmp_path):
    free = {"H0": "free", "f_d": "free"}
    old, new = (run_of(tmp_path, parameters=free, **top) for top in ({"format": 1}, {}))
    assert [(p.low, p.high) for p in old.priors.values()] == [(60, 80), (0.4, 1)]
    assert [(p.low, p.high) for p in new.priors.values()] == [(35, 120), (0.4, 2)]
    assert old.values == new.values | PRESETS["james26"]
    assert new.values == {name: parameter.default for name, parameter in PARAMETERS.items()}
    assert (old.values["H0"], old.values["dm_halo"], old.values["p_wrong"]) == (70.63, 68, 0)


def test_a_list_takes_each_rows_telescope(tmp_path):
    run = run_of(tmp_path, MIXED, CONDITIONAL | {"telescopes": {"lofar": "none"}})
    found = {s.name: (s.bursts.name[0], s.telescope and s.telescope.frequency) for s in run.surveys}
    assert found == {
        "bursts-CRACO": ("A", 906),
        "bursts-craft-ics": ("B", 1274.2),
        "bursts-LOFAR": ("C", None),
    }
    assert len(run.settings["survey"]) == 1


def test_a_few_rows_of_a_list_may_lack_a_telescope(tmp_path):
    rows = MIXED + "D,310,30,0.2,craco\nE,320,30,0.25,craco\n"
    with pytest.warns(FastzdmWarning, match="none is known for 'LOFAR'"):
        run_of(tmp_path, rows, CONDITIONAL)


def test_a_list_takes_its_own_files_telescope(tmp_path):
    block = {"file": zdm_survey(tmp_path), "likelihood": "conditional"}
    assert read_run({"survey": [block]}).surveys[0].telescope.frequency == 1300
    assert read_run({"survey": [block], "format": 1}).surveys[0].telescope is None
    limited = read_run({"survey": [block | {"max_dm": 900}]}).surveys[0]
    assert limited.telescope and limited.bursts.max_dm.tolist() == [900, 900]


def test_repeaters_are_chosen_survey_by_survey(tmp_path):
    one = {"file": write(tmp_path, REPEATING), "telescope": "craco", "field_time": 2}
    other = {"file": write(tmp_path, BURSTS, "other.csv"), "telescope": "craco"}
    for blocks, model in (
        ([one | {"repeaters": True}, other], {}),
        ([one, other | {"repeaters": False}], {"repeaters": True}),
    ):
        run = read_run({"survey": blocks, "model": model})
        chosen = [(survey.fits_repeats(run.model), survey.given_widths) for survey in run.surveys]
        assert chosen == [(True, False), (False, True)]


def test_thresholds(tmp_path):
    own = run_of(tmp_path, THRESHOLDS, {"thresholds": "own"}).surveys[0]
    assert own.bursts.threshold_ratio * own.telescope.fluence_threshold == pytest.approx([2.2, 8.8])
    assert own.telescope.fluence_threshold == pytest.approx(2.2 * 4.5 ** (2 / 3))
    stated = {"telescope": {"like": "craco", "fluence_threshold": 3}}
    assert run_of(tmp_path, THRESHOLDS, stated).surveys[0].telescope.fluence_threshold == 3
    assert len(run_of(tmp_path, THRESHOLDS.replace("8.8", "3.2")).surveys[0].bursts) == 2


@pytest.mark.parametrize(
    ("keys", "sections", "given"),
    [
        ({}, {}, True),
        ({}, {"parameters": {"mu_width": 0.3}}, True),
        ({"given_widths": False}, {}, False),
        ({"use_count": True, "exposure": 3}, {}, False),
        ({}, {"model": {"widths_evolve": True}}, False),
        ({}, {"parameters": {"sigma_scatter": "free"}}, False),
        ({}, {"parameters": {"gamma_high": "free", "mu_scatter": {"equals": "gamma_high"}}}, False),
        ({"columns": {"WIDTH": False}}, {}, False),
    ],
)
def test_widths_are_given_where_they_can_be(tmp_path, keys, sections, given):
    run = run_of(tmp_path, survey=keys, **sections)
    assert run.surveys[0].given_widths is run.settings["survey"][0]["given_widths"] is given


@pytest.mark.parametrize(
    ("widths", "included"), [([2] * 9 + [1], True), ([2] * 8 + [1] * 2, False), ([2] * 3, False)]
)
def test_smearing_is_taken_out_where_hardly_any_width_is_below_it(tmp_path, widths, included):
    rows = "frb,DM,DMG,SNR,WIDTH\n" + "".join(f"B{k},300,30,12,{w}\n" for k, w in enumerate(widths))
    telescope = {"like": "craft-ics", "time_resolution": 1.2, "channel_width": 0}
    run = run_of(tmp_path, rows, {"telescope": telescope})
    assert run.surveys[0].bursts.width[0] == pytest.approx(1.6 if included else 2)
    assert run.settings["survey"][0]["widths_include_smearing"] is included


def test_incomplete_redshifts_are_set_aside_and_counted(tmp_path):
    with pytest.warns(FastzdmWarning, match="1 of 3 secure redshifts are set aside"):
        bursts = run_of(tmp_path, BURSTS + "far,900,30,12,1,,0.7,,\n").surveys[0].bursts
    assert bursts.name[bursts.z > 0].tolist() == ["20180101A", "20190303C"]


@pytest.mark.public_data
def test_known_faults_are_mended_in_any_copy_of_the_file(tmp_path):
    copy = shutil.copy(public_data.locate(public_surveys()["DSA"]), tmp_path / "mine.ecsv")
    for source in ("zdm:DSA", copy):
        mended, raw = (
            read_run({"survey": [{"file": source, "redshifts": "all"} | keys]}).surveys[0].bursts
            for keys in ({}, {"known_faults": False})
        )
        assert (len(mended), len(raw)) == (58, 67)
        assert (mended.z[mended.name == "20231220A"], raw.z[raw.name == "20231220A"]) == (
            0.3355,
            0.0368,
        )
        assert mended.p_association[mended.name == "20221027A"] == 0.616
    some = {"file": "zdm:DSA", "where": {"DM": {"min": 1000}}}
    assert "ayo" not in read_run({"survey": [some]}).surveys[0].bursts.name


@pytest.mark.public_data
@pytest.mark.parametrize("name", [n for n in public_surveys() if not re.search("_30|5000", n)])
def test_a_public_survey_is_rebuilt_from_its_settings(name):
    run = read_run({"survey": [{"file": f"zdm:{name}", "repeaters": False}]})
    assert_same_surveys(run, again := rebuilt(run))
    assert again.settings == run.settings


@pytest.mark.parametrize(
    "text", [CHIME, *(text for text, _ in SILENT.values())], ids=["CHIME", *SILENT]
)
def test_the_recorded_columns_read_the_same(tmp_path, text):
    run = run_of(tmp_path, text, {"repeaters": False, "dm_ism": 30, "telescope": "craco"})
    assert "DM" in run.settings["survey"][0]["columns"]
    assert_same_surveys(run, again := rebuilt(run))
    assert again.settings == run.settings


@pytest.mark.public_data
def test_the_default_rates_give_the_counts_that_they_were_fitted_to():
    fly = {"file": "zdm:CRAFT_class_I_and_II", "exposure": 1274.6, "min_latitude": 20}
    assert fastzdm.load({"survey": [fly]}).rates()["expected"][0] == pytest.approx(20, rel=0.03)
    chime = [{"file": f"zdm:CHIME_decbin_{n}_of_6", "repeaters": True} for n in range(6)]
    like = fastzdm.load({"survey": chime})
    sources = np.array([len(survey.bursts) for survey in like.run.surveys])
    assert abs(sources @ like.rates()["repeater_fraction"] - 16) < 2 * 16**0.5


def test_init_asks_all_at_once_and_takes_its_own_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    zdm_survey(tmp_path, "frb,DM,DMG,SNR,NREP,THRESH\nA,300,30,12,3,2\nB,700,40,20,1,9\n")
    path = tmp_path / "survey.ecsv"
    path.write_text(path.read_text().replace('"THRESH": 2, ', ""))
    assert command(["init", "mine", "--from", "survey.ecsv"]) == 2
    flags = answers(capsys.readouterr().err)
    assert flags == ["--thresholds own", "--thresholds shared", "--repeaters", "--no-repeaters"]
    assert not (tmp_path / "mine").exists()
    assert command(["init", "mine", "--from", "survey.ecsv", *flags[0].split(), flags[3]]) == 0
    run = read_run("mine")
    assert np.divide(*run.surveys[0].bursts.threshold_ratio) == pytest.approx(2 / 9)
    assert {"H0", "log_F", "n_sfr", "gamma", "log_Emax", "dm_halo"} <= run.priors.keys()


@pytest.mark.parametrize("rows", [LIST, MIXED])
def test_init_takes_each_answer_for_a_list(tmp_path, monkeypatch, capsys, rows):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, rows)
    assert command(["init", "--from", "bursts.csv"]) == 2
    for number, flags in enumerate([*answers(capsys.readouterr().err), "--telescope craco"]):
        assert command(["init", f"r{number}", "--from", "bursts.csv", *shlex.split(flags)]) == 0
        with warnings.catch_warnings(action="error"):
            assert read_run(f"r{number}").surveys[0].likelihood == "conditional"


def test_init_does_not_spell_out_where_a_far_table_is(tmp_path, monkeypatch):
    home = tmp_path / "home" / "someone"
    home.mkdir(parents=True)
    monkeypatch.setenv("HOME", str(home))
    for table, options in ((write(home, LIST), ["--telescope", "craco"]), (zdm_survey(home), [])):
        for _ in range(2):
            arguments = ["init", str(tmp_path / table.stem), "--from", str(table), "--force"]
            assert command([*arguments, *options]) == 0
        text = (tmp_path / table.stem / "run.toml").read_text()
        assert "someone" not in text and str(tmp_path) not in text
        assert len(read_run(tmp_path / table.stem).surveys[0].bursts) >= 3
