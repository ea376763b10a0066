"""The version tells any two states of the code apart, with or without git."""

import runpy
import shutil
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import pytest

import fastzdm
from fastzdm.version import SERIES, made

ROOT = Path(__file__).parents[1]


@pytest.fixture
def copy(tmp_path):
    for name in ("fastzdm", "kernels"):
        skipped = shutil.ignore_patterns("kernels", "__pycache__")
        shutil.copytree(ROOT / name, tmp_path / "copy" / name, ignore=skipped)
    (tmp_path / "copy" / "fastzdm" / "commit.txt").write_text("$Format:%H$\n")
    shutil.copy(ROOT / ".gitattributes", tmp_path / "copy")
    return tmp_path / "copy"


def made_by(tree):
    return runpy.run_path(str(tree / "fastzdm" / "version.py"))["made"]()


def test_a_copy_without_git_is_known_by_its_sources(copy):
    first = made_by(copy)
    assert "commit" not in first and first["fastzdm"].startswith(f"{SERIES}+s")
    assert fastzdm.__version__.endswith(first["fastzdm"].partition("+")[2])
    versions = {first["fastzdm"]}
    for name in ("kernels/evaluation.py", "fastzdm/io/runs/bundled/localised.toml"):
        with (copy / name).open("a") as file:
            file.write("\n")
        versions.add(made_by(copy)["fastzdm"])
    assert len(versions) == 3


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_each_commit_has_its_own_version_which_an_archive_keeps(copy, tmp_path):
    def git(*arguments):
        author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        return subprocess.check_output(["git", *author, *arguments], cwd=copy, text=True).strip()

    git("init", "-q")
    git("add", ".")
    git("commit", "-qm", "one")
    first = made_by(copy)
    git("commit", "-qm", "two", "--allow-empty")
    second = made_by(copy)
    assert second["fastzdm"] != first["fastzdm"] and second["commit"] == git("rev-parse", "HEAD")
    git("archive", "-o", "all.zip", "HEAD")
    shutil.unpack_archive(copy / "all.zip", tmp_path / "archive")
    assert made_by(tmp_path / "archive")["fastzdm"] == second["fastzdm"]


def test_the_record_has_the_date_and_any_slurm_job(monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    assert "slurm_job" not in made()
    assert (datetime.now(UTC).date() - datetime.fromisoformat(made()["date"]).date()).days <= 1
    monkeypatch.setenv("SLURM_JOB_ID", "4242")
    assert made()["slurm_job"] == "4242"
