"""--json, closed pipes, and the order in which things are said."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

import fastzdm
from fastzdm.cli.app import run
from fastzdm.privacy import private_json
from tests.inference.toys import start
from tests.project import command, hurry

FIT = "fit run.toml --steps 12 --walkers 4 --seed 1 --out fit"
RUN = """[[survey]]
file = "example_bursts.csv"
telescope = "craco"
exposure = 30

[parameters]
mu_host = "free"
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    hurry(monkeypatch)
    monkeypatch.chdir(tmp_path)
    fastzdm.init_run()
    Path("starter.toml").write_text(Path("run.toml").read_text())
    Path("run.toml").write_text(RUN)


def strictly(text):
    return json.loads(text, parse_constant=pytest.fail)


def as_json(line, capsys, status=0):
    assert command(f"{line} --json") == status
    out, err = capsys.readouterr()
    found = strictly(out)
    assert {"made", "format", "warnings"} <= found.keys()
    assert ("error" in found) == (status in (1, 2))
    assert all(f"warning: {one}" in err for one in found["warnings"])
    return found


def test_what_is_not_finite():
    written = private_json({"x": (math.nan, math.inf, [-math.inf, 1.5])})
    assert strictly(written) == {"x": [None, "Infinity", ["-Infinity", 1.5]]}


def test_a_fit_gives_its_summary(capsys):
    assert as_json(f"{FIT} --max-time 0", capsys, 75)["stopped"] == "the time limit"
    found = as_json(f"{FIT} --resume", capsys)
    assert found["stopped"] is None and "not converged" in found["warnings"][0]
    assert found.items() >= json.loads(Path("fit/summary.json").read_text()).items()
    assert "--force" in as_json(FIT, capsys, 2)["error"]


def test_a_fit_whose_report_fails_gives_no_verdict(capsys, monkeypatch):
    monkeypatch.setattr("fastzdm.report.page.writer.chain_figures", lambda *_: 1 / 0)
    assert command(FIT) == 1
    out, err = capsys.readouterr()
    assert out == "" and "the chain and summary are saved" in err
    assert as_json(f"{FIT} --force", capsys, 1)["steps"] == 12


def test_nor_does_a_report_that_lacks_its_data(capsys):
    assert command(FIT) == 0
    Path("example_bursts.csv").unlink()
    capsys.readouterr()
    assert command("report fit --out page") == 2
    out, err = capsys.readouterr()
    assert out == "" and err.startswith("error: ") and "page/report.html shows the chain" in err
    assert Path("page/report.html").is_file()


def test_a_scan_gives_its_summary(capsys):
    line = "scan run.toml log_Emin=36:42:40 --out scan.csv"
    assert as_json(f"{line} --max-time 0", capsys, 75)["stopped"] == "the time limit"
    found = as_json(f"{line} --resume", capsys)
    assert found.items() >= strictly(json.dumps(fastzdm.load_scan("scan.csv").summary)).items()
    assert found["fixed"]["H0"] == 67.66 and found["stopped"] is None


def test_check_gives_findings_and_counts(capsys):
    table = Path("example_bursts.csv")
    found = as_json("check run.toml --set theta0=free", capsys)
    assert found["ln_likelihood"] == pytest.approx(fastzdm.load("run.toml")())
    assert found["free"] == ["mu_host", "theta0"]
    assert "theta0" in found["findings"][-1]["message"]
    (survey,) = found["surveys"]
    assert (survey["bursts"], survey["images"], survey["exposure"]) == (8, 0, 30)
    assert survey["expected"] == pytest.approx(fastzdm.load("run.toml").rates()["expected"][0])

    table.write_text(table.read_text().replace("588.7", "high"))
    (fault,) = as_json("check run.toml", capsys, 2)["findings"]
    assert (fault["level"], fault["row"], fault["column"]) == ("error", 5, "DM")


@pytest.mark.parametrize(
    "line",
    [
        "fit run.toml",
        "scan run.toml H0=1 --out s.csv",
        "hosts",
        "predict",
        "maximise absent.toml",
        "loglike run.toml --unknown",
        "profile absent.toml",
        "compare absent other",
        "status absent",
    ],
)
def test_a_refusal_is_json_too(line, capsys):
    assert as_json(line, capsys, 2)["error"]


def test_check_warns_first_and_shows_the_switches_that_matter(capsys, monkeypatch):
    table = Path("example_bursts.csv")
    table.write_text(table.read_text().replace("588.7", "30.7"))
    monkeypatch.setattr(sys, "stderr", sys.stdout)
    assert run(["check", "run.toml", "--set", "widths=half-lognormal"]) == 0
    warned, _, described = capsys.readouterr().out.partition("Run ")
    assert "(30.7 against " in warned and "leave it out with `exclude`" in warned
    assert "warning:" not in described and described.endswith("at the top.\n")
    assert described.split("Model\n")[1].splitlines()[:2] == [
        "  changed: widths=half-lognormal",
        "  by default: energy=schechter, alpha=rate, evolution=sfr",
    ]


def started(line, **streams):
    words = [sys.executable, "-m", "fastzdm", *line.split()]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.run(words, env=environment, text=True, check=False, timeout=300, **streams)


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize("line", ["--help", "data --list"])
def test_a_reader_that_has_left_is_no_error(line, closed_pipe):
    done = started(line, stdout=closed_pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_command_finishes_its_files_though_nobody_reads(closed_pipe):
    line = "hosts starter.toml --set f_d=free --json --out hosts.csv"
    assert started(line, stdout=closed_pipe, stderr=closed_pipe).returncode == 0
    assert Path("hosts.csv").is_file()
    assert started(line, stdout=closed_pipe, stderr=closed_pipe).returncode == 2


@pytest.mark.parametrize(("flag", "key"), [("--no-profile", "best"), ("--seed=few", "error")])
def test_a_job_of_several_ranks_prints_one_document(flag, key, tmp_path):
    words = ("scan", tmp_path, "H0=60:80:5", flag, "--json", "--out", tmp_path / "scan.csv")
    with start(*words, ranks=2, module="fastzdm") as job:
        assert key in strictly(job.communicate(timeout=300)[0])
