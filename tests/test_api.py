"""What the commands do can be done from Python."""

import subprocess
import sys

import pytest

import fastzdm
from fastzdm.cli.app import run as cli
from fastzdm.io.runs.reader import read_files

BURSTS = {
    "frb": ["A", "B"],
    "DM": [410.0, 160.0],
    "DMG": [38.0, 45.0],
    "SNR": [15.0, 12.0],
    "WIDTH": [3.0, 4.0],
    "Z": [0.31, 1.5],
}


def run_of(**columns):
    return {"survey": [{"file": BURSTS | columns, "telescope": "craco"}]}


def test_given_widths_are_derived_from_the_parameters_and_not_read():
    assert not read_files(run_of()).surveys[0].given_widths
    derived = fastzdm.read_run(run_of())
    assert derived.surveys[0].given_widths
    assert derived.settings["survey"][0]["given_widths"] is True
    free = fastzdm.read_run(run_of() | {"parameters": {"mu_width": "free"}})
    assert free.settings["survey"][0]["given_widths"] is False


@pytest.mark.filterwarnings("error")
def test_check_gives_findings_and_neither_warns_nor_raises():
    checked = fastzdm.check(run_of())
    assert any("DM is too low for the host's redshift" in str(finding) for finding in checked)
    assert {finding.level for finding in checked} == {"warning"}
    assert repr(checked).startswith(f"<Checked run: {len(checked)} warning")
    assert f"ln L = {checked.ln_likelihood:.4f}" in str(checked)

    refused = fastzdm.check(run_of(DM=["410", "lots"]))
    assert [(one.level, one.row, one.column) for one in refused] == [("error", 2, "DM")]
    assert refused.run is None
    assert isinstance(refused.error, fastzdm.InputError)


def test_the_command_prints_what_check_gives(tmp_path, capsys):
    made = fastzdm.init_run(tmp_path)
    checked = fastzdm.check(made.file)
    assert made.ready
    assert checked.ln_likelihood == fastzdm.load(made.file)()
    assert cli(["check", str(made.file)]) == 0
    assert capsys.readouterr().out == f"{checked.description}\n"


def test_help_imports_nothing_slow():
    code = "import sys; from fastzdm.cli.app import run; run(['--help']); print(*sys.modules)"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"numpy", "numba", "astropy", "pydantic"} & set(said.stdout.split())
