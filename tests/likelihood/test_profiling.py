"""`fastzdm profile`, and the kernels' names for other profilers."""

import json
import linecache
import os
import pstats
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import fastzdm
from fastzdm.cli.app import run
from fastzdm.likelihood.pipeline.watching import Stopwatch

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    return str(fastzdm.simulate(bursts=20, seed=1).write(tmp_path_factory.mktemp("sample")))


def printed_json(capsys, *arguments):
    assert run(["profile", *arguments, "--evaluations", "5", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_each_stage_leads_to_its_kernels_line(run_file, capsys):
    found = printed_json(capsys, run_file)
    stages = {stage["stage"]: stage for stage in found["stages"]}
    assert list(stages) == [type(s).__name__ for s in fastzdm.load(run_file)._pipeline.present]
    for stage in stages.values():
        start = linecache.getlines(str(ROOT / stage["file"]))[stage["line"] - 1 :]
        assert start[1].startswith(f"def {stage['kernel']}(")
    assert stages["Positions"]["rerun_by"] == ["theta0"]
    assert (stages["Positions"]["runs"], stages["Expansion"]["runs"]) == (1, 0)
    assert stages["ExtragalacticDM"]["bytes"] >= stages["ExtragalacticDM"]["bytes_a_thread"] > 1e4
    assert found["recommended"]["nodes"] == 1

    assert run(["profile", run_file, "--evaluations", "5"]) == 0
    text = capsys.readouterr().out
    assert all(f"{stage['file']}:{stage['line']}" in text for stage in stages.values())


def test_a_scan_is_timed_with_the_kernels_that_it_runs(tmp_path, capsys):
    run_file = str(fastzdm.simulate(bursts=50, images=False, seed=1).write(tmp_path))
    found = printed_json(capsys, run_file, "log_Emin=36:39:10", "--no-profile")
    runs = {stage["kernel"]: stage["runs"] for stage in found["stages"]}
    assert runs["scan_lowest_energy"] > 0 == runs["convolve"]
    assert found["recommended"] is None
    assert run(["profile", run_file, "--no-profile"]) == 2
    assert "applies only to a scan" in capsys.readouterr().err


class SlowEnergies:
    parameters = (fastzdm.Parameter("slope", -1.0, prior=(-2, 0)),)

    def ln_density(self, ln_energy, slope):
        time.sleep(1e-3)
        return slope * (ln_energy - 90)

    def ln_limits(self, slope):
        return 70.0, 97.0


def test_a_users_model_is_charged_to_its_stage():
    own = {"model": {"energy": SlowEnergies()}, "parameters": {"slope": "free"}}
    sample = fastzdm.simulate({"survey": [{"telescope": "craco"}], **own}, bursts=10, images=False)
    like = fastzdm.Likelihood(sample.run)
    threads, timings = like.threads, fastzdm.profile(like, evaluations=2)
    (stage,) = [one for one in timings.summary["stages"] if one["stage"] == "EnergyTables"]
    assert "slope" in stage["rerun_by"]
    assert timings.summary["python_seconds"] >= stage["python_seconds"] >= 1e-3
    assert "in Python" in str(timings)
    assert like.threads == threads


def test_watching_changes_no_bit(run_file):
    watched, plain = fastzdm.load(run_file), fastzdm.load(run_file)
    points = [plain.values[name] for name in plain.free] * np.linspace(1, 1.01, 4)[:, None]
    watched.threads = 1
    with Stopwatch().running():
        heights = watched.batch(points)
    assert heights.tolist() == plain.batch(points).tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="perf is Linux's")
def test_profilers_are_given_the_kernels_names(run_file, tmp_path):
    command = ["-m", "cProfile", "-o", tmp_path / "stats", "-m", "fastzdm", "loglike", run_file]
    named = os.environ | {"FASTZDM_NAME_KERNELS": "1"}
    with subprocess.Popen([sys.executable, *command], env=named) as process:
        assert process.wait() == 0
    perf_map = Path(f"/tmp/perf-{process.pid}.map")
    rows = [line.split() for line in perf_map.read_text().splitlines()]
    perf_map.unlink()
    spans = sorted((int(row[0], 16), int(row[0], 16) + int(row[1], 16)) for row in rows)
    assert (np.diff(np.ravel(spans)) >= 0).all()
    assert ("convolve", "kernels/radio/convolution.py") in {
        (r[2], r[3].split(":")[0]) for r in rows
    }
    assert "convolve" in pstats.Stats(str(tmp_path / "stats")).get_stats_profile().func_profiles
