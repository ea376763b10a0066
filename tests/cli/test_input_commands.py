"""init, check and convert."""

import json
import os
import subprocess
import sys
import tomllib

import pytest

from fastzdm.api import read_run
from fastzdm.cli.app import run
from fastzdm.datatypes.run import Uniform
from fastzdm.io.files.public_data import locate
from tests.io.samples import quietly, refusal, zdm_survey


@pytest.fixture
def started(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(["init"]) == 0
    assert "fastzdm check run.toml" in capsys.readouterr().out
    return tmp_path / "run.toml"


def test_what_init_writes_checks_cleanly(started, capsys):
    assert run(["check", "run.toml"]) == 0
    out, err = capsys.readouterr()
    assert "8 bursts, 5 images" in out
    assert "empty images (no candidate): EX04" in out
    assert err == ""


@quietly
def test_every_option_that_init_shows_is_valid(started):
    lines = started.read_text().splitlines()
    options = [
        n for n, line in enumerate(lines) if line.startswith("# ") and line.split()[2:3] == ["="]
    ]
    assert len(options) > 15
    on = [
        line[2:] if n in options and "ASKAP" not in line else line for n, line in enumerate(lines)
    ]
    started.write_text("\n".join(on))
    assert len(read_run(started).priors) == 11


def test_init_keeps_existing_files(started, capsys):
    started.write_text("mine")
    assert run(["init"]) == 2
    assert (started.read_text(), "--force" in capsys.readouterr().err) == ("mine", True)
    assert run(["init", "--like", "craft-ics", "--force"]) == 0
    assert len(tomllib.loads(started.read_text())["survey"]) == 3


def test_check_shows_counts_and_slips(tmp_path, capsys):
    zdm_survey(tmp_path)
    text = '[[survey]]\nfile = "survey.ecsv"\nuse_count = true\nexposure = 1e4\n'
    (tmp_path / "run.toml").write_text(text + '[parameters]\ntheta0 = "free"')
    assert run(["check", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    name, exposure, _, expected, observed, used = out.split("in ln L\n")[1].splitlines()[0].split()
    assert (name, exposure, observed, used) == ("survey", "10000", "3", "yes")
    assert float(expected) > 100
    assert "ln L does not depend on them: theta0" in err
    assert "Check the exposure" in err


def test_bad_input_exits_2_with_one_line(started, capsys):
    table = started.with_name("example_bursts.csv")
    table.write_text(table.read_text().replace("588.7", "high"))
    assert run(["check", "run.toml"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: example_bursts.csv, row 5, DM: 'high' is not a number. Write")


def test_reading_a_run_leaves_heavy_packages_alone(started):
    code = "import sys, fastzdm.api; fastzdm.api.read_run('run.toml'); print(*sys.modules)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env=environment
    )
    assert not {"astropy", "pandas", "pooch", "requests", "matplotlib"} & set(done.stdout.split())


@quietly
def test_convert_translates_meaning(tmp_path, capsys):
    document = {
        "mcmc": {"parameter_order": ["alpha", "sfr_n"]},
        "config": {
            "source_evolution": 1,
            "alpha_method": 0,
            "luminosity_function": 0,
            "DMG_cut": 42,
            "Slogmean": -1,
            "Sfnorm": 6000,
            "Omega_k": 0.3,
            "halo_method": 1,
        },
        "alpha": {"min": 0.5, "max": 2.5},
        "sfr_n": {"min": 0, "max": 2},
    }
    (tmp_path / "p.json").write_text(json.dumps(document))
    arguments = ["convert", str(tmp_path / "p.json"), "--survey", str(zdm_survey(tmp_path))]
    assert run([*arguments, "--out", str(tmp_path / "run.toml")]) == 0
    assert "Omega_k has no counterpart" in capsys.readouterr().err
    assert "STILL NEEDED" not in (tmp_path / "run.toml").read_text()
    converted = read_run(tmp_path)
    assert converted.priors == {"alpha": Uniform(-2.5, -0.5), "n_sfr": Uniform(0, 5.4)}
    assert (converted.values["mu_scatter"], converted.values["H0"]) == (3, 67.66)
    assert (converted.model.alpha, converted.model.evolution) == ("spectral", "power")
    assert converted.model.halo == "yt20"
    assert converted.surveys[0].left_out == ("20200404D",)


@quietly
@pytest.mark.public_data
@pytest.mark.parametrize(("section", "free"), [("mcmc", 9), ("mcmc_full", 14)])
def test_zdms_own_parameter_file(tmp_path, section, free):
    file = locate("zdm/zdm/data/MCMC/params.json")
    assert (
        run(["convert", str(file), "--section", section, "--out", str(tmp_path / "run.toml")]) == 0
    )
    converted = read_run(tmp_path)
    assert (len(converted.priors), converted.priors["alpha"]) == (free, Uniform(-2.5, -0.5))


@pytest.mark.parametrize(
    ("free", "survey", "lack"),
    [
        ("lRmin", None, "field_time"),
        ("H0", "plain.csv", "telescope"),
        ("H0", "gone", "no such file"),
    ],
)
def test_convert_says_what_a_run_lacks(tmp_path, monkeypatch, capsys, free, survey, lack):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.csv").write_text("frb,DM,DMG,SNR\nA,500,40,12\n")
    ends = {"H0": {"min": 60, "max": 80}, "lRmin": {"min": -2, "max": 0}}
    (tmp_path / "p.json").write_text(json.dumps({"mcmc": {"parameter_order": [free]}} | ends))
    survey = survey or str(zdm_survey(tmp_path))
    assert run(["convert", "p.json", "--survey", survey, "--out", "away/run.toml"]) == 0
    assert lack in capsys.readouterr().err
    heading = (tmp_path / "away" / "run.toml").read_text().partition("\n\n")[0]
    assert "STILL NEEDED" in heading and lack in heading
    assert lack in refusal(read_run, "away")
