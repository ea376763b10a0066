"""Real MPI jobs, on the mpich wheel or on $FASTZDM_TEST_OPEN_MPI."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

from fastzdm import fit, load_fit
from tests.inference.toys import Toy, finish, start, wait_for

pytestmark = pytest.mark.filterwarnings("ignore:the chain has not converged")

NO_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


def test_killed_then_signalled_then_finished_on_other_ranks(tmp_path):
    out = tmp_path / "out"

    def saved():
        return len(list(out.glob("checkpoints/*.h5")))

    job = start(out, 10**5, ranks=3)
    wait_for(lambda: saved() >= 3, job)
    os.kill(int(Path(f"{out}.pid").read_text()), signal.SIGKILL)
    assert finish(job)[0] != 0
    assert (out / ".fastzdm-lock").exists()
    after_kill, segments = len(load_fit(out).chain), saved()

    job = start(out, 10**5, ranks=4)
    wait_for(lambda: saved() >= segments + 3, job)
    # mpiexec passes it to every rank.
    job.send_signal(signal.SIGUSR1)
    status, output = finish(job)
    assert status == 0 and "stopped by SIGUSR1" in output
    assert f"Resuming after step {after_kill:,}" in output
    assert output.count("Warning: every worker says this") == 1

    steps = len(load_fit(out).chain) + 30
    resumed, unbroken = fit(Toy(), out, steps=steps, resume=True), fit(Toy(), steps=steps)
    assert np.array_equal(resumed.chain, unbroken.chain)
    assert resumed.summary == unbroken.summary


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("reading", "rank 0 could not read the data"),
        ("set-up", "MemoryError: no room for the tables"),
        ("raises", "ZeroDivisionError: the worker's own message"),
        ("exits", "rank 2 failed"),
        ("own-share", "ZeroDivisionError: rank 0's own"),
        ("own-exit", ""),
        ("dies", ""),
        # The launcher does not notice this one, as srun does not notice a death.
        ("freezes", "rank 2 has died or stopped answering"),
    ],
)
def test_a_fault_on_any_rank_ends_the_job(fault, message, tmp_path):
    status, output = finish(start(tmp_path / "out", 1000, fault, ranks=3))
    assert status != 0 and message in output and "stopped by" not in output


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({"SLURM_STEP_NUM_TASKS": "3"}, "the launcher started 3 ranks, but the MPI library"),
        ({"SLURM_STEP_NUM_TASKS": "3", **NO_MPI}, "3 ranks were started, but MPI cannot be loaded"),
        ({"PMIX_RANK": "2", **NO_MPI}, "at least 3 ranks were started"),
    ],
)
def test_a_launcher_without_its_library_is_refused(environment, message, tmp_path):
    arguments = ("fit", "craft-ics", "--out", tmp_path / "out")
    job = start(*arguments, module="fastzdm", **environment)
    status, output = finish(job)
    assert status == 2 and message in output and "Traceback" not in output
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("environment", [{"SLURM_NTASKS": "8"}, {"PMIX_RANK": "0"}])
def test_one_process_in_an_allocation_needs_no_mpi(environment, tmp_path):
    job = start(tmp_path / "out", 3, **environment, **NO_MPI)
    assert finish(job)[0] == 0 and len(load_fit(tmp_path / "out").chain) == 3


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_to_mpiexec_saves_the_steps_since_the_last_checkpoint(number, tmp_path):
    """Open MPI passes on no more output, and kills the ranks within a second."""
    out = tmp_path / "out"
    job = start(out, 10**6, "rarely-saves", ranks=2)
    wait_for(Path(f"{out}.going").exists, job)
    job.send_signal(number)
    finish(job)
    saved = load_fit(out).chain
    assert len(saved) >= 5 and np.array_equal(saved, fit(Toy(), steps=len(saved)).chain)


def test_a_script_fits_and_scans_its_own_model_on_all_ranks_and_they_outlast_it(tmp_path):
    outputs = []
    for ranks in (1, 3):
        status, output = finish(start(tmp_path, ranks=ranks, module="tests.inference.own_script"))
        assert status == 0, output
        outputs.append([line for line in output.splitlines() if line.startswith("found")])
        assert f"processes: {ranks}, alive: {ranks}" in output
    assert outputs[0] == outputs[1] and len(set(outputs[0])) == 5
    assert "on rank 0 but" in output and "set after fastzdm.use_mpi()" in output
    assert "before the call to fastzdm.use_mpi()" in output


@pytest.mark.parametrize("room", [True, False])
def test_ranks_on_a_node_share_one_copy_of_a_sample_sent_in_many_messages(room, tmp_path):
    folder = tmp_path if room else tmp_path / "absent"
    status, output = finish(start(folder, ranks=3, module="tests.inference.large_job"))
    assert status == 0, output
    assert f"whole on 3 ranks, mapped on {2 * room}" in output
    assert ("its own copy" in output) != room and not list(tmp_path.iterdir())
