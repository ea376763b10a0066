"""Rank 0's side of schwimmbad's pool, in which rank 0 is one of the workers."""

import re
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from schwimmbad import MPIPool

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError, warn
from fastzdm.inference.parallel import mpi_sharing, mpi_worker
from fastzdm.inference.parallel.mpi_waiting import nap_until
from fastzdm.inference.parallel.mpi_worker import Reply
from fastzdm.inference.parallel.pool import Pool, Result, Task
from fastzdm.likelihood.pipeline.own_models import class_attributes

if TYPE_CHECKING:
    from fastzdm.likelihood.joint import Likelihood

# While rank 0 works, nobody gets a new task. With more ranks that costs more than it gains.
_MOST_RANKS_TO_KEEP_WAITING = 8
# Unlike processors agree to this.
_SAME_LN_L = 0.01


class _Comm:
    """The calls that the pool makes on a communicator.

    Where MPI would spin, rank 0 does the task that was sent to itself, and then sleeps.
    """

    def __init__(self, world: Any) -> None:
        self._world = world
        self.size, self.Get_rank, self.Get_size = world.size, world.Get_rank, world.Get_size
        self.stop: Callable[[], Any] = lambda: False
        """Once this is true, tasks are answered with None and not sent."""
        self.workers = world.size
        self.unanswered = 0
        self._sending: list[Any] = []
        self._own: list[tuple[Any, int]] = []
        self._replies: list[tuple[Reply | None, int, int]] = []

    def send(self, task: Any, dest: int, tag: int = 0) -> None:
        # The pool dismisses its workers only after MPI may have ended, so `Ranks` does that.
        if task is None:
            return
        if self.stop():
            self._replies.append((None, dest, tag))
        elif dest == 0:
            self._own.append((task, tag))
        else:
            self._sending.append(self._world.isend(task, dest, tag))
            self.unanswered += 1

    def Iprobe(self, **_: int) -> bool:
        """The pool asks in a tight loop while it has tasks left."""
        if self.unanswered + len(self._own) + len(self._replies) < self.workers:
            return False
        self.Probe()
        return True

    def Probe(self, **_: int) -> None:
        # A long message moves only while its sender is inside MPI.
        while self._sending:
            nap_until(self._sending.pop().Test)
        if self._own and not self._world.Iprobe():
            (function, argument), tag = self._own.pop()
            self._replies.append((function(argument), 0, tag))
        if not self._replies:
            nap_until(self._world.Iprobe)

    def recv(self, status: Any, **_: int) -> Reply | None:
        if self._replies:
            reply, status.source, status.tag = self._replies.pop()
            return reply
        self.unanswered -= 1
        return self._world.recv(status=status)


class Ranks:
    """The processes of this job, as its first one sees them."""

    def __init__(self, world: Any, threads: list[int]) -> None:
        self._world, self._threads, self._comm = world, threads, _Comm(world)
        self._pool = MPIPool(self._comm)
        self._warned: set[str] = set()
        self._shared: object = None
        self.size: int = world.size
        mpi_worker.held["world"] = world

    @property
    def busy(self) -> bool:
        return self._comm.unanswered > 0

    def dismiss(self) -> None:
        for rank in range(1, self.size):
            self._world.send(None, rank)

    def pool(self, like: "Likelihood") -> Pool:
        self._shared = None
        self.share(like)
        return _RanksPool(like, self)

    def share(self, like: "Likelihood") -> None:
        """Give every rank the likelihood as it is now, unless they have that."""
        if like.run is self._shared:
            return
        self._shared = None
        # Compiles the kernels and fills the caches, which the others then only read.
        for threads in (*set(self._threads[1:]) - {self._threads[0]}, self._threads[0]):
            here = mpi_worker.warm(like, threads)
        classes = mpi_sharing.pickled_attributes(class_attributes(like.run.model))
        pieces = mpi_sharing.pickled((classes, like))
        mpi_worker.held.update(like=like, pieces=pieces)
        _, *others = self.run(mpi_worker.take_likelihood, [self._threads] * self.size)
        for there in others:
            if abs(there - here) > _SAME_LN_L * (1 + 1e-4 * min(abs(there), abs(here))):
                raise InputError(
                    f"ln L is {here:.3f} on rank 0 but {there:.3f} on another rank",
                    remedy="Keep what your model reads in its attributes, which are sent to every "
                    "rank, and not in a variable that is set after fastzdm.use_mpi().",
                )
        self._shared = like.run

    def run(
        self,
        function: Callable[..., Any],
        tasks: list[Any],
        done: Callable[[Any], Any] = lambda _: None,
        stop: Callable[[], Any] = lambda: False,
    ) -> list[Any]:
        """The results in order. An error is raised once every rank has answered."""
        if self.busy:
            raise RuntimeError("the other ranks are still at a task that was interrupted")
        errors: list[Exception] = []

        def receive(reply: Reply | None) -> None:
            try:
                if reply is not None:
                    done(self._value_of(reply))
            except Exception as error:
                errors.append(error)

        only_hands_out = len(tasks) > self.size > _MOST_RANKS_TO_KEEP_WAITING
        self._pool.workers = set(range(only_hands_out, self.size))
        self._comm.workers, self._comm.stop = len(self._pool.workers), lambda: errors or stop()
        # The pool starts with the last task.
        backwards = [(function, task) for task in reversed(tasks)]
        replies = self._pool.map(mpi_worker.answer, backwards, callback=receive)
        if errors:
            raise errors[0]
        return [reply and reply.value for reply in reversed(replies)]

    def _value_of(self, reply: Reply) -> Any:
        if reply.error is not None:
            raise (InputError if reply.bad_input else RuntimeError)(reply.error)
        for message in reply.warnings:
            # Every rank warns of the same cause, each with its own example.
            cause = re.split(r"[;(]", message)[0]
            if cause not in self._warned:
                self._warned.add(cause)
                warn(message)
        return reply.value


class _RanksPool(Pool):
    def __init__(self, like: "Likelihood", ranks: Ranks) -> None:
        super().__init__(like)
        self._ranks, self.workers = ranks, ranks.size

    def map(
        self,
        function: Callable[["Likelihood", Task], Result],
        tasks: Iterable[Task],
        done: Callable[[Result], Any],
        stop: Callable[[], Any] = lambda: False,
    ) -> None:
        self._ranks.share(self.like)
        self._ranks.run(function, list(tasks), done, stop)

    def batch(self, points: Floats) -> Floats:
        self._ranks.share(self.like)
        count = min(self.workers, len(points))
        ends = [len(points) * share // count for share in range(count + 1)]
        shares = [points[start:end].tobytes() for start, end in pairwise(ends)]
        return np.frombuffer(bytearray().join(self._ranks.run(mpi_worker.evaluate, shares)))
