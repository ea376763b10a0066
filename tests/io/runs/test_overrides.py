"""`--set`, from the run that it gives to the fit that records it."""

import numpy as np
import pytest

import fastzdm
from fastzdm.datatypes.run import Uniform
from fastzdm.io.runs.overrides import as_assignments
from tests.project import command

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

RUN = """
[[survey]]
file = "example_bursts.csv"
telescope = "craco"

[model]
energy = "{energy}"

[parameters]
lmean = {mu_host}
H0 = {H0}
"""
SET = "--set energy=power-law --set mu_host=free --set H0=65"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fastzdm.cli.fitting._write_report", lambda *_: None)
    fastzdm.init_run("starter.toml")
    for name, keys in {
        "run": {"energy": "schechter", "mu_host": 2, "H0": '"free"'},
        "edited": {"energy": "power-law", "mu_host": '"free"', "H0": 65},
    }.items():
        (tmp_path / f"{name}.toml").write_text(RUN.format(**keys))


def test_overrides_give_the_run_of_an_edited_file():
    overrides = {"energy": "power-law", "mu_host": "free", "H0": 65}
    like, edited = fastzdm.load("run.toml", overrides=overrides), fastzdm.load("edited.toml")
    assert like.run.settings == edited.run.settings
    assert like() == edited() != fastzdm.load("run.toml")()


def test_values_are_written_as_in_a_run_file_and_read_back():
    typed = ["zdm_alpha=.5", "alpha=spectral", "widths_evolve=false", 'halo="yt20"', "H0=1e9"]
    typed += ["H0 = { min = 50, max = 90 }", "resolution=2", "preset=james22", "lsigma=0.4"]
    run = fastzdm.read_run("run.toml", overrides=typed)
    assert (run.values["alpha"], run.values["sigma_host"], run.values["gamma"]) == (
        -0.5,
        0.4,
        -0.95,
    )
    assert (run.model.alpha, run.model.halo, run.model.resolution) == ("spectral", "yt20", 2)
    assert run.priors == {"H0": Uniform(50, 90)} and not run.model.widths_evolve
    again = fastzdm.read_run("run.toml", overrides=as_assignments(run.overrides))
    assert again.settings == run.settings


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("host=naive", "--set: 'host' is neither a parameter nor a key of [model]. Did you mean"),
        ("H0", "--set: cannot read 'H0'"),
        ("H0=70,5", "--set: cannot read"),
        ("H0=nan", "not a finite number"),
        ("H0=7000", "run.toml with --set, [parameters]: H0"),
        ("energy=powerlaw", "Did you mean power-law?"),
    ],
)
def test_a_bad_entry_is_named(entry, message, capsys):
    assert command(f"check run.toml --set {entry}") == 2
    assert message in capsys.readouterr().err


def test_check_shows_the_run_as_set(capsys):
    assert command(f"check run.toml {SET}") == 0
    said = capsys.readouterr().out
    assert "energy=power-law" in said and "H0=65" in said


def test_a_fit_keeps_what_was_set(capsys):
    fit = "--walkers 4 --seed 1 --steps"
    assert command(f"fit edited.toml {fit} 6 --out edited") == 0
    assert command(f"fit run.toml {fit} 2 --out set --resume {SET}") == 0
    assert command(f"fit run.toml {fit} 4 --out set --resume {SET}") == 0
    assert command(f"fit run.toml {fit} 6 --out set --resume") == 0
    result = fastzdm.load_fit("set")
    assert result.summary["overrides"] == ["energy=power-law", "mu_host=free", "H0=65"]
    assert np.array_equal(result.chain, fastzdm.load_fit("edited").chain)
    assert fastzdm.likelihood_of_fit(result)() == fastzdm.load("edited.toml")()
    assert fastzdm.run_for_fit(result, "run.toml").values["H0"] == 65

    assert command("fit run.toml --out set --resume --set H0=66") == 2
    assert "parameters.H0 was 65.0 and is now 66.0" in capsys.readouterr().err
    assert command("fit run.toml --out other --walkers 4 --seed 2 --steps 2") == 0
    assert command("merge set other --out both") == 2
    assert "model.energy was power-law and is now schechter" in capsys.readouterr().err


@pytest.mark.public_data
def test_a_bundled_run_is_not_resumed_with_another_value():
    like = fastzdm.load("craft-ics", overrides={"H0": 65})
    fastzdm.fit(like, "fit", steps=1, checks=False)
    assert fastzdm.load("craft-ics", resume="fit").values["H0"] == 65
    for resume in ("fit", None):
        other = fastzdm.load("craft-ics", overrides={"H0": 66}, resume=resume)
        with pytest.raises(fastzdm.InputError, match=r"H0 was 65\.0 and is now 66"):
            fastzdm.fit(other, "fit", steps=2, resume=True)
