"""`fastzdm loglike` and `--help`."""

import json
import subprocess
import sys

import pytest

import fastzdm
from fastzdm.cli.app import run


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    return str(fastzdm.simulate(bursts=20, seed=1).write(tmp_path_factory.mktemp("sample")))


def test_loglike_prints_the_value(run_file, capsys):
    assert run(["loglike", run_file, "--set", "H0=65", "--set", "lmean=2"]) == 0
    expected = fastzdm.load(run_file)(H0=65, mu_host=2)
    assert float(capsys.readouterr().out) == pytest.approx(expected, abs=1e-4)


def test_json_has_each_bursts_terms(run_file, capsys):
    assert run(["loglike", run_file, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert list(result["bursts"][0]) == [
        "survey", "frb", "ln_radio", "ln_optical", "z_mean", "z_sd", "p_unseen_prior", "p_unseen",
    ]  # fmt: skip
    total = sum(burst["ln_radio"] + burst["ln_optical"] for burst in result["bursts"])
    assert total == pytest.approx(result["ln_likelihood"])


@pytest.mark.parametrize(
    ("assignment", "status", "message"),
    [
        ("H0", 2, "H0=70"),
        ("H0=1e9", 2, "out of range"),
        ("h_0=70", 2, "Did you mean H0"),
        ("gamma_rep=-2", 0, "does not depend on gamma_rep"),
    ],
)
def test_assignments_are_checked(run_file, capsys, assignment, status, message):
    assert run(["loglike", run_file, "--set", assignment]) == status
    assert message in capsys.readouterr().err


def test_help_imports_nothing_heavy():
    code = "import sys; from fastzdm.cli.app import run; run(['--help']); print(*sys.modules)"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "loglike" in result.stdout
    assert not {"numba", "astropy", "mpi4py", "scipy", "matplotlib"} & set(result.stdout.split())
