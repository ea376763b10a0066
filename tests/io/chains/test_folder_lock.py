"""One job to a folder, on one node or several."""

import signal
import socket
import subprocess
import sys

import pytest

from fastzdm import InputError
from fastzdm.io.chains import folder_lock
from fastzdm.io.chains.folder_lock import LOCK, FolderLock

JOB = """
import pathlib, socket, sys
socket.gethostname = lambda: sys.argv[2]
from fastzdm.io.chains import folder_lock
folder_lock.LEASE_SECONDS = 1.0
with folder_lock.locked(pathlib.Path(sys.argv[1])) as lock:
    print(flush=True)
    input()
    lock.confirm()
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a job that holds the folder until it is sent a line."""
    monkeypatch.setattr(folder_lock, "LEASE_SECONDS", 1.0)
    jobs, pipes = [], dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)

    def start(node):
        jobs.append(subprocess.Popen([sys.executable, "-c", JOB, tmp_path, node], **pipes))
        assert jobs[-1].stdout.readline()
        return jobs[-1]

    yield start
    for job in jobs:
        with job:
            job.kill()


@pytest.mark.parametrize("node", [socket.gethostname(), "node2"], ids=["here", "elsewhere"])
def test_a_live_job_keeps_its_folder(start, node, tmp_path):
    job = start(node)
    with pytest.raises(InputError, match=f"in use by process {job.pid} on {node}"):
        FolderLock(tmp_path)
    assert job.communicate(b"\n")[1] == b""
    assert not list(tmp_path.iterdir())


def test_a_silent_job_loses_its_folder_and_may_not_write_again(start, tmp_path):
    suspended = start("node2")
    suspended.send_signal(signal.SIGSTOP)
    second = FolderLock(tmp_path)
    suspended.send_signal(signal.SIGCONT)
    assert b"taken over" in suspended.communicate(b"\n")[1]
    second.confirm()
    second.release()


def test_a_dead_job_on_this_node_costs_no_wait(start, tmp_path, capsys):
    job = start(socket.gethostname())
    job.kill()
    job.wait()
    FolderLock(tmp_path).release()
    assert "Waiting" not in capsys.readouterr().err


def test_the_lock_that_a_killed_job_of_an_earlier_release_left(tmp_path):
    (tmp_path / LOCK).write_text("process 1 on node1\nits token\n")
    FolderLock(tmp_path).release()
    assert not list(tmp_path.iterdir())
