"""Answering rank 0's tasks, which every rank does, rank 0 too."""

import pickle
import signal
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from schwimmbad import MPIPool
from threadpoolctl import threadpool_limits

from fastzdm.errors import InputError
from fastzdm.inference.parallel import mpi_sharing
from fastzdm.inference.parallel.mpi_waiting import nap_until
from fastzdm.inference.parallel.stopping import STOP_SIGNALS

if TYPE_CHECKING:
    from fastzdm.likelihood.joint import Likelihood

# The pool sends a function with every task, so the likelihood has to be found here instead.
held: dict[str, Any] = {"like": None}


class Reply(NamedTuple):
    value: Any = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    bad_input: bool = False


def answer(task: tuple[Callable[..., Any], Any]) -> Reply:
    """Even a worker's SystemExit goes back to rank 0, which would otherwise wait for ever."""
    (function, argument), rank = task, held["world"].rank
    said, show = [], warnings.showwarning
    warnings.showwarning = lambda message, *_, **__: said.append(str(message))
    try:
        return Reply(function(held["like"], argument), tuple(said))
    except InputError as error:
        return Reply(error=str(error), bad_input=True)
    except BaseException as error:
        if rank == 0 and not isinstance(error, Exception):
            raise
        return Reply(error=f"rank {rank} failed:\n{traceback.format_exc()}")
    finally:
        warnings.showwarning = show


def evaluate(like: "Likelihood", points: bytes) -> bytes:
    """Bytes pickle several times faster than arrays."""
    rows = np.frombuffer(points).reshape(-1, len(like.free)).copy()
    return np.asarray(like.batch(rows), float).tobytes()


def warm(like: "Likelihood", threads: int) -> float:
    """Compile the kernels that so many threads need, or load them. Gives ln L."""
    like.threads = threads
    ln_likelihood = like()
    if like.free:
        like.batch(np.tile([like.run.values[name] for name in like.free], (2 * threads, 1)))
    return ln_likelihood


def take_likelihood(_: object, threads: list[int]) -> float | None:
    """On all ranks at once. Those that receive it give their ln L."""
    world = held["world"]
    if world.rank == 0:
        mpi_sharing.send(world, held.pop("pieces"))
        return None
    held["like"] = None
    attributes, like = mpi_sharing.receive(world)
    for kind, name, value in attributes:
        setattr(kind, name, pickle.loads(value))
    held["like"] = like
    threadpool_limits(1, user_api="blas")
    # Rank 0 has met the same.
    with warnings.catch_warnings(action="ignore"):
        return warm(like, threads[world.rank])


class _NappingComm:
    """The calls that a worker of schwimmbad's pool makes, sleeping where MPI would spin."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self.Get_rank, self.ssend = comm.Get_rank, comm.send

    def recv(self, status: Any, **envelope: int) -> Any:
        nap_until(lambda: self._comm.Iprobe(**envelope))
        return self._comm.recv(status=status, **envelope)


def serve(world: Any) -> None:
    # Signals reach every rank. The first decides when to stop, and needs its answers till then.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    held["world"] = world
    # A worker stays inside the pool's constructor until it is dismissed, and then exits.
    with suppress(SystemExit):
        MPIPool(_NappingComm(world))
