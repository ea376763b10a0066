"""A campaign: what `status` and `merge` say of its fits, and that their advice runs."""

import os
import shlex
import shutil
from pathlib import Path

import pytest

import fastzdm
from fastzdm.cli.app import run as cli
from fastzdm.io.chains.folder_lock import LOCK, locked
from tests.project import command, contents, hurry

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

FIT = "fit 'my run' --walkers 8 --until-converged"
# A rate that the counts rule out.
WRONG = "--set log_rate=6.5"


@pytest.fixture(scope="module")
def made(small_run, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("campaign"))
        hurry(patch)
        fastzdm.write_run(small_run, "my run")
        assert command(f"{FIT} {WRONG} --seed 1 --out wrong/1") == 0
        assert command(f"{FIT} {WRONG} --seed 2 --out wrong/2 --effective-samples 2000") == 0
        assert command(f"{FIT} {WRONG} --seed 3 --out short --steps 20") == 0
        assert command(f"{FIT} --seed 1 --out stopped --max-time 0") == 75
    return folder


@pytest.fixture(autouse=True)
def campaign(made, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "campaign"))
    hurry(monkeypatch)


def states(*folders):
    return {str(fit.folder): (fit.state, fit.report) for fit in fastzdm.status(*folders)}


def follow(advice):
    assert cli(shlex.split(advice)[1:]) == 0


def test_each_state_is_told_and_nothing_is_written(capsys):
    Path(shutil.copytree("short", "damaged"), "chain.h5").write_bytes(b"")
    before = contents()
    assert states() == {
        "damaged": ("unreadable", False),
        "short": ("not converged", True),
        "stopped": ("cut off", False),
        "wrong/1": ("converged", True),
        "wrong/2": ("converged", True),
    }
    assert command("status wrong stopped") == 0
    said = capsys.readouterr().out
    assert "2 converged, 1 cut off, 2 failing the model checks, 1 without a report." in said
    assert "log_rate=6.5" in said and contents() == before
    assert command("status nowhere") == 2


def test_a_replaced_fit_and_a_running_scan_are_not_listed():
    assert command(f"{FIT} --out short --force --max-time 0") == 75
    with locked(Path("short/scan.checkpoint")):
        assert states("short") == {"short": ("cut off", False)}
    fastzdm.merge(["wrong/1", "wrong/2"], "short", force=True)
    assert not Path("short/replaced-fit").exists()


def test_a_fit_runs_while_its_lock_is_renewed():
    with locked(Path("stopped")), locked(Path("new")):
        assert set(states("stopped", "new").values()) == {("running", False)}
    Path("stopped", LOCK).touch()
    os.utime(Path("stopped", LOCK), (0, 0))
    assert states("stopped") == {"stopped": ("cut off", False)}


def test_the_advice_brings_every_fit_to_its_end():
    Path("wrong/1/report.html").unlink()
    shutil.rmtree("wrong/2")
    for fit in fastzdm.status():
        follow(fit.advice)
    assert set(states().values()) == {("converged", True)}
    assert not any(fit.advice for fit in fastzdm.status())


def test_advice_from_far_away_runs_and_shows_no_folders_in_a_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir("/usr")
    fits = fastzdm.status(tmp_path / "campaign" / "stopped")
    assert "campaign" not in fits._repr_html_()
    follow(fits[0].advice)


@pytest.mark.parametrize("other", ["wrong/2", "short"])
def test_a_merged_fit_shows_its_checks_and_its_advice_runs(other, capsys):
    assert command(f"merge wrong/1 {other} --out 'all seeds'") == 0
    said = capsys.readouterr()
    assert fastzdm.status("all seeds")[0].checks is False
    assert fastzdm.load_fit("all seeds").summary["model_checks"]["verdict"] in said.out
    follow(said.out.rpartition("Next: ")[2])
    assert states("all seeds") == {"all seeds": ("converged", True)}


def test_without_the_data_a_merged_fit_keeps_its_seeds_failure(capsys):
    Path("my run").rename("moved")
    assert fastzdm.merge(["wrong/1", "wrong/2"], "all").summary["model_checks"]["passed"] is False
    assert command("merge wrong/1 wrong/2 --out found --run moved") == 0
    follow(capsys.readouterr().out.rpartition("Next: ")[2])


def test_compare_makes_the_checks_that_a_merged_fit_lacks():
    fastzdm.merge(["wrong/1", "wrong/2"], "all")
    Path("all/summary.json").unlink()
    merged, seed = fastzdm.compare("all", "wrong/1")
    assert merged.checks is False and abs(seed.ln_bayes_factor) < 0.3
    assert merged.overrides == ["log_rate=6.5"]
