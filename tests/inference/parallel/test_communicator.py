"""Rank 0's communicator under pools that call it in other orders, and saving at a signal."""

import signal
import threading
from types import SimpleNamespace

import pytest

from fastzdm.inference.parallel import mpi_pool, progress
from fastzdm.inference.parallel.progress import Checkpoints, stop_requests


class World:
    """Three ranks, of which the other two answer at once."""

    size, Get_rank = 3, None

    def __init__(self):
        self.replies = []

    def isend(self, task, dest, tag):
        self.replies.append((task[0](task[1]), dest, tag))
        return SimpleNamespace(Test=lambda: True)

    def Iprobe(self):
        return bool(self.replies)

    def recv(self, status):
        reply, status.source, status.tag = self.replies.pop()
        return reply


@pytest.mark.parametrize("own_first", [False, True])
@pytest.mark.parametrize("waits", ["polling", "probing", "receiving"])
def test_every_task_is_answered_in_any_order_of_calls(waits, own_first, monkeypatch):
    monkeypatch.setitem(mpi_pool.held, "spin", 0)
    comm, status, found = mpi_pool._Comm(World(), works=True), SimpleNamespace(), {}
    idle, tasks = sorted(range(1, comm.Get_size()), reverse=not own_first), list(range(7))
    assert not comm.Iprobe() and not comm.Iprobe()
    while len(found) < 7:
        while idle and tasks:
            comm.send((str, tasks[-1]), idle.pop(), tasks.pop())
        if waits == "polling":
            assert any(comm.Iprobe() for _ in range(5))
        if waits == "probing":
            comm.Probe()
        found[status.tag] = comm.recv(status)
        idle.append(status.source)
    assert found == {task: str(task) for task in range(7)}
    assert sorted(idle) == [1, 2, 3] and not comm.unanswered


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGCONT])
def test_a_signal_saves_what_was_offered_without_waiting_for_more(number, monkeypatch):
    monkeypatch.setattr(progress, "_OFFERS_APART", 0)
    stale, saved = threading.Event(), threading.Event()
    with stop_requests() as stop, Checkpoints(1000) as checkpoints:
        for event in (stale, saved):
            checkpoints.offer(lambda event=event: event.set)
        assert not saved.is_set()
        signal.raise_signal(number)
        assert saved.wait(60) and not stale.is_set()
    assert bool(stop.reason) == (number == signal.SIGTERM)
    assert signal.set_wakeup_fd(-1) == -1 and signal.getsignal(signal.SIGCONT) == signal.SIG_DFL
