"""Messages between ranks: objects of any size, and waiting for them.

Each node has one copy of an object's arrays. Its first rank receives the arrays and puts
them in a temporary file. Its other ranks map that file copy-on-write, so they share every
page that they only read.
"""

import mmap
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import accumulate
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from fastzdm.errors import InputError, warn

# MPI counts in 32 bits.
_MOST_BYTES_A_MESSAGE = 1 << 28
LEAST_BYTES_SHARED = 1 << 24
_LEAST_BYTES_A_PIECE, _ALIGNMENT = 1 << 12, 64
_UNPICKLABLE = pickle.PicklingError, AttributeError, TypeError

Pieces = list[memoryview]
"""The pickle, then its large arrays, which are not copied into it."""


def pickled(thing: object) -> Pieces:
    """With large arrays as pieces of their own, which are not copied."""
    arrays: Pieces = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if large := buffer.raw().nbytes >= _LEAST_BYTES_A_PIECE:
            arrays.append(buffer.raw())
        return not large

    try:
        return [memoryview(pickle.dumps(thing, 5, buffer_callback=stays_inside)), *arrays]
    except _UNPICKLABLE as error:
        raise InputError(
            f"the likelihood cannot be sent to the other ranks ({error})",
            remedy="Define your models at the top level of the script or of a module.",
        ) from None


def pickled_attributes(classes: dict[type, dict[str, Any]]) -> list[tuple[type, str, bytes]]:
    """One that cannot be pickled, such as an open file, stays as each rank has defined it."""
    found = []
    for kind, attributes in classes.items():
        for name, value in attributes.items():
            with suppress(*_UNPICKLABLE):
                found.append((kind, name, pickle.dumps(value)))
    return found


def send(world: Any, pieces: Pieces) -> None:
    """On rank 0, while the others `receive`."""
    _spread(world, pieces)


def receive(world: Any) -> Any:
    first, *arrays = _spread(world, None)
    try:
        return pickle.loads(first, buffers=arrays)
    except (AttributeError, ImportError) as error:
        raise InputError(
            f"rank {world.rank} does not know a part of the likelihood ({error})",
            remedy="Define or import your models before the call to fastzdm.use_mpi().",
        ) from None


def _spread(world: Any, pieces: Pieces | None) -> Pieces:
    from mpi4py import MPI

    sizes = world.bcast([piece.nbytes for piece in pieces or ()])
    if sum(sizes) < LEAST_BYTES_SHARED:
        return _broadcast(world, pieces, sizes)
    node = world.Split_type(MPI.COMM_TYPE_SHARED, key=world.rank)
    firsts = world.Split(min(node.rank, 1), world.rank)
    if node.rank == 0:
        pieces = _broadcast(firsts, pieces, sizes)
    if node.size > 1:
        pieces = _mapped(node, pieces, sizes) or _broadcast(node, pieces, sizes)
    node.Free()
    firsts.Free()
    return pieces or []


def _broadcast(comm: Any, pieces: Pieces | None, sizes: list[int]) -> Pieces:
    pieces = pieces or [np.empty(size, np.uint8).data for size in sizes]
    for piece in pieces:
        for start in range(0, len(piece), _MOST_BYTES_A_MESSAGE):
            comm.Bcast(piece[start : start + _MOST_BYTES_A_MESSAGE])
    return pieces


def _mapped(node: Any, pieces: Pieces | None, sizes: list[int]) -> Pieces | None:
    """None, on all of the node's ranks, if any of them cannot use the file."""
    starts = [0, *accumulate(size + -size % _ALIGNMENT for size in sizes[:-1])]
    path, whole = None, None
    with ExitStack() as stack:
        with suppress(OSError):
            if pieces:
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="fastzdm-"))
                with Path(folder, "likelihood").open("wb") as file:
                    for start, piece in zip(starts, pieces, strict=True):
                        file.seek(start)
                        file.write(piece)
                path = Path(file.name)
        path = node.bcast(path)
        with suppress(OSError):
            if path:
                with path.open("rb") as stream:
                    whole = memoryview(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY))
        everywhere = all(node.allgather(whole is not None))
    if whole is not None and everywhere:
        return [whole[start : start + size] for start, size in zip(starts, sizes, strict=True)]
    if node.rank == 0:
        warn("each rank holds its own copy of the sample: give TMPDIR room for one on every node")
    return None


# A rank with a CPU of its own spins for so many seconds: through the waits within a fit's step.
SPIN = 0.003
# A wait then sleeps for this share of the time that it has lasted, within these bounds in seconds.
_NAP_SHARE = 0.03
_SHORTEST_NAP, _LONGEST_NAP = 5e-5, 0.02
BEAT_SECONDS = 0.5
SILENT_BEATS = 240


def abort(world: Any, message: str, status: int = 1) -> NoReturn:
    """End every rank."""
    print(message, file=sys.stderr, flush=True)
    # An abort can overtake output that the launcher has yet to pass on.
    time.sleep(0.2)
    world.Abort(status)
    raise SystemExit(status)


def nap_until(ready: Callable[[], Any], spin: float) -> None:
    """After `spin` seconds, wait in ever longer naps. MPI itself would never stop spinning."""
    start = time.monotonic()
    # A probe may only set off the transfer that the next one finds.
    while not (ready() or ready()):
        if (waited := time.monotonic() - start) >= spin:
            time.sleep(min(max(_NAP_SHARE * waited, _SHORTEST_NAP), _LONGEST_NAP))


class Watch:
    """Each rank listens for the beat of the one before it, and ends the job if that stops.

    mpiexec ends a job when a rank is killed; srun by default does not. Beats are counted, not
    timed, so a job that is suspended as a whole carries on afterwards.
    """

    def __init__(self, world: Any) -> None:
        self._world, self._ring = world, world.Dup()
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._over.set()
        self._thread.join()

    def _watch(self) -> None:
        ring = self._ring
        before, after = (ring.rank - 1) % ring.size, (ring.rank + 1) % ring.size
        silent, talking, listening = 0, True, True
        try:
            # Not a plain send: to a frozen rank that would block, and end the listening too.
            sent = ring.isend(talking, after)
            while (talking or listening) and silent < SILENT_BEATS:
                if over := self._over.wait(BEAT_SECONDS):
                    time.sleep(BEAT_SECONDS / 5)
                if talking and sent.Test():
                    talking = not over
                    sent = ring.isend(talking, after)
                silent += listening
                while listening and (ring.Iprobe(before) or ring.Iprobe(before)):
                    silent, listening = 0, ring.recv(source=before)
        except RuntimeError as error:
            abort(self._world, f"error: rank {ring.rank} has lost touch with another: {error}")
        if listening:
            abort(self._world, f"error: rank {before} has died or stopped answering")
        sent.Wait()
