"""Ranks and threads, without starting MPI."""

import os

import pytest

from fastzdm import FastzdmWarning, fit
from fastzdm.inference.parallel.pool import Pool, launched_ranks, threads_for
from tests.inference.toys import Toy


@pytest.mark.parametrize(
    ("environment", "ranks"),
    [
        ({}, 1),
        ({"SLURM_NTASKS": "8"}, 1),
        ({"SLURM_STEP_NUM_TASKS": "8"}, 8),
        ({"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "8"}, 8),
        ({"OMPI_COMM_WORLD_SIZE": "8"}, 8),
        # Only MPI knows the size, and any of Slurm's is that of the launcher's own daemons.
        ({"PMIX_RANK": "0"}, None),
        ({"PMIX_RANK": "1", "PMIX_NAMESPACE": "prterun-a-7@1", "SLURM_STEP_NUM_TASKS": "1"}, None),
        ({"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0", "SLURM_STEP_NUM_TASKS": "1"}, 1),
        ({"PMIX_RANK": "1", "OMPI_COMM_WORLD_SIZE": "8"}, 8),
        # srun, in a job that was submitted from an srun shell.
        ({"SLURM_STEP_NUM_TASKS": "3", "PMI_SIZE": "1", "SLURM_PTY_PORT": "1"}, 3),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "4", "SLURM_PTY_PORT": "1"}, 4),
    ],
)
def test_ranks_launched(environment, ranks, monkeypatch):
    monkeypatch.setattr("os.environ", environment)
    monkeypatch.setattr("os.ctermid", lambda: "/no/terminal")
    assert launched_ranks() == ranks


INHERITED = {"SLURM_STEP_NUM_TASKS": "8", "PMI_SIZE": "8", "SLURM_PTY_PORT": "1"}


@pytest.mark.parametrize(("is_the_task", "ranks"), [(False, 1), (True, 8)])
def test_a_command_typed_in_an_srun_shell_is_alone(is_the_task, ranks, monkeypatch):
    task = str(os.getpgrp() + (not is_the_task))
    monkeypatch.setattr("os.environ", INHERITED | {"SLURM_TASK_PID": task})
    monkeypatch.setattr("os.ctermid", lambda: os.devnull)
    assert launched_ranks() == ranks


@pytest.mark.parametrize(("step", "ranks"), [("batch", 1), ("0", 8)])
def test_a_batch_script_is_alone_whatever_it_inherits(step, ranks, monkeypatch, tmp_path):
    for name, content in {"7/stat": "7 (a) b) S 5 7", "5/cmdline": f"stepd: [1.{step}]"}.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(content)
    monkeypatch.setattr("fastzdm.inference.parallel.pool._PROCESSES", tmp_path)
    monkeypatch.setattr("os.environ", INHERITED | {"SLURM_TASK_PID": "7"})
    monkeypatch.setattr("os.ctermid", lambda: "/no/terminal")
    assert launched_ranks() == ranks


def test_threads_follow_the_allocation(monkeypatch):
    monkeypatch.setattr("os.environ", {})
    eight, low, high = frozenset(range(8)), frozenset(range(4)), frozenset(range(4, 8))
    assert threads_for([("a", eight)] * 3 + [("b", eight)]) == [2, 2, 2, 8]
    assert threads_for([("a", low), ("a", high)]) == [4, 4]
    assert threads_for([("a", low)] * 5) == [1] * 5
    monkeypatch.setattr("os.environ", {"SLURM_CPUS_PER_TASK": "2"})
    assert threads_for([("a", eight)]) == [2]


@pytest.mark.filterwarnings("ignore:the chain has not converged")
def test_idle_ranks_are_pointed_out():
    pool = Pool(Toy())
    pool.workers = 10
    with pytest.warns(FastzdmWarning, match="idle for 40%.*multiple of 10 walkers"):
        fit(pool, steps=1)
