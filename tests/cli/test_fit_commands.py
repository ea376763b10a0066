"""`fit` and `merge` on the real likelihood."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import fastzdm
from fastzdm.cli.app import run
from fastzdm.simulation.simulate import simulate
from tests.inference.toys import OPEN_MPI, finish, start, wait_for


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return str(simulate(bursts=40, seed=1).write(tmp_path_factory.mktemp("fit") / "sample"))


def fit(source, out, *options):
    return run(["fit", source, "--out", str(out), "--walkers", "22", *options])


def test_a_fit_and_its_report_do_without_scipy_stats_and_leave_it_importable(source, tmp_path):
    code = (
        "import sys; from fastzdm.cli.app import run; assert run(sys.argv[1:]) == 0; "
        "assert 'scipy.stats' not in sys.modules; import scipy.stats"
    )
    arguments = ["fit", source, "--out", tmp_path, "--walkers", "22", "--steps", "3"]
    subprocess.run([sys.executable, "-c", code, *arguments], check=True)


def test_stop_resume_and_report(source, tmp_path, capsys):
    assert fit(source, tmp_path, "--steps", "25", "--max-time", "0") == 75
    assert "continue with --resume" in capsys.readouterr().err
    assert fit(source, tmp_path) == 2
    assert fit(source, tmp_path, "--resume") == 0
    output = capsys.readouterr().out
    assert output.startswith("parameter") and "Not converged" in output
    assert json.loads((tmp_path / "summary.json").read_text())["steps"] == 25
    for name in ("chain.h5", "hosts.ecsv", "report.html", "figures/corner.png"):
        assert (tmp_path / name).is_file()


def test_a_failed_report_keeps_the_chain_and_fits_merge(source, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("fastzdm.report.page.writer.write_products", lambda *_: 1 / 0)
    for seed in "12":
        assert fit(source, tmp_path / seed, "--steps", "3", "--seed", seed) == 1
        assert "the chain and summary are saved" in capsys.readouterr().err
    assert run(["merge", str(tmp_path / "1"), str(tmp_path / "2"), "--out", str(tmp_path)]) == 0
    assert fastzdm.load_fit(tmp_path).chain.shape == (3, 44, 11)


@pytest.mark.filterwarnings("ignore:the chain has not converged")
def test_a_summary_written_from_python_has_the_model_checks(source, tmp_path):
    result = fastzdm.fit(fastzdm.load(source), tmp_path, walkers=22, steps=3)
    stored = json.loads((tmp_path / "summary.json").read_text())
    assert stored["model_checks"]["passed"] == result.summary["model_checks"]["passed"]


@pytest.mark.filterwarnings("ignore:the chain has not converged")
def test_three_ranks_give_the_chain_of_one_process_and_its_threads(source, tmp_path):
    options = ("--seed", 1, "--walkers", 22, "--steps", 10**5, "--checkpoint-every", 0)
    job = start("fit", source, "--out", tmp_path, *options, ranks=3, module="fastzdm")
    wait_for((tmp_path / "checkpoints" / "000000025.h5").exists, job)
    job.send_signal(signal.SIGTERM)
    status, output = finish(job)
    # Open MPI gives its own status, and passes on no more output.
    assert OPEN_MPI or (status == 75 and "stopped by SIGTERM" in output)
    spread = fastzdm.load_fit(tmp_path)
    like = fastzdm.load(source)
    like.threads = 2
    alone = fastzdm.fit(like, seed=1, walkers=22, steps=len(spread.chain))
    assert np.array_equal(spread.chain, alone.chain)
    assert np.array_equal(spread.ln_posterior, alone.ln_posterior)
