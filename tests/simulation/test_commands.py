"""`fastzdm simulate` and `fastzdm demo`."""

import tomllib

import pytest
from astropy.table import Table

from fastzdm.api import read_run
from fastzdm.cli import app
from fastzdm.datatypes.images import Box
from fastzdm.parameters import PARAMETERS


def test_simulate_writes_a_run_and_its_truth(tmp_path, capsys):
    options = "--bursts 20 --seed 5 --set H0=66 --error 0.4,2 --box 12,8 --depth 23,0.4"
    arguments = ["simulate", "--out", str(tmp_path), *options.split()]
    assert app.run(arguments) == 0
    assert "20 bursts, seed 5" in capsys.readouterr().out
    images = read_run(tmp_path).images[0]
    assert (images.region, images.m50[0], images.localisations[0].a) == (
        Box(12, 8),
        23,
        pytest.approx(2),
    )
    truth = tomllib.loads((tmp_path / "truth.toml").read_text())
    assert (truth["format"], truth["seed"], truth["parameters"]["H0"]) == (1, 5, 66)
    columns = "survey frb z dm_cosmic dm_host log_energy wrong_host mag ang_size offset host_row"
    assert Table.read(tmp_path / "truth.csv").colnames == columns.split()
    assert app.run(arguments) == 2
    assert app.run([*arguments, "--force"]) == 0


@pytest.mark.parametrize("option", ["--error wide", "--magnitudes 22,14", "--hosts none"])
def test_simulate_refuses_bad_options(tmp_path, capsys, option):
    assert app.run(["simulate", "--out", str(tmp_path / "new"), *option.split()]) == 2
    assert capsys.readouterr().err.startswith("error: ")
    assert not any(tmp_path.iterdir())


def test_the_demo_writes_over_its_own_folder_only(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("fastzdm.tools._MOST_DEMO_STEPS", 10)
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        assert app.run(["demo", "--bursts", "5"]) == 0
        assert f"H0 {PARAMETERS['H0'].default:16.2f}" in capsys.readouterr().out
    assert (tmp_path / "fastzdm-demo" / "report.html").stat().st_size > 100_000
    assert app.run(["simulate", "--bursts", "5", "--out", "."]) == 0
    assert app.run(["demo", "--bursts", "5", "--out", "."]) == 2
