"""The manual's commands for the paper's results, as far as they are quick."""

import shlex

import pytest

import fastzdm
from fastzdm.cli.app import run as cli
from tests.test_docs import ROOT, blocks


@pytest.mark.public_data
def test_the_commands_give_the_manuals_numbers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script = blocks(ROOT / "docs" / "validation.md", "sh")[0].replace("\\\n", " ")
    for program, *words in filter(
        None, (shlex.split(x, comments=True) for x in script.split("\n"))
    ):
        if program == "cd":
            monkeypatch.chdir(*words)
        elif words[0] != "fit":
            assert cli(words) == 0
    printed = capsys.readouterr().out
    assert "0.378   0.9995" in printed
    assert "601 listed hosts and 78 field galaxies" in printed
    assert "19 of them too bright" in printed
    scan = fastzdm.load_scan("emin.csv")
    assert scan.best["log_Emin"] == pytest.approx(38.22, abs=0.03)
