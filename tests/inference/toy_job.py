"""A toy fit as a process, built as `fastzdm fit` is: toy_job OUT STEPS [FAULT]."""

import os
import signal
import sys
from pathlib import Path

from fastzdm.errors import InputError, warn
from fastzdm.inference.parallel import mpi_messages
from fastzdm.inference.parallel.job import use_mpi
from fastzdm.inference.parallel.progress import stop_requests
from tests.inference.toys import Toy, normal

RANK = os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK", "0")


class Faulty(Toy):
    """On rank 2, goes wrong while it is set up or at its fortieth batch."""

    def __init__(self, fault):
        super().__init__()
        self.fault, self.batches, self.compiled = fault, 0, False

    def __call__(self):
        assert self.compiled or RANK == "0", "workers would race to compile"
        self.compiled = True
        if self.fault == "set-up" and RANK == "2":
            raise MemoryError("no room for the tables")
        return 0.0

    def batch(self, points):
        self.batches += 1
        if self.batches == 5:
            warn(f"every worker says this; first on process {os.getpid()}")
        if self.batches == 40 and RANK == "2":
            if self.fault == "raises":
                raise ZeroDivisionError("the worker's own message")
            if self.fault == "exits":
                sys.exit(0)
            if self.fault in ("dies", "freezes"):
                os.kill(os.getpid(), signal.SIGKILL if self.fault == "dies" else signal.SIGSTOP)
        if self.batches == 40 and RANK == "0" and self.fault in ("own-share", "own-exit"):
            raise ZeroDivisionError("rank 0's own") if self.fault == "own-share" else SystemExit(3)
        if self.batches == 11 and RANK == "0":
            Path(f"{sys.argv[1]}.going").touch()
        return normal(points)


def main(out, steps, fault=None):
    if fault == "freezes":
        mpi_messages.SILENT_BEATS = 10
    use_mpi()
    from fastzdm.inference.mcmc.fit import fit

    if fault == "reading":
        raise InputError("rank 0 could not read the data")
    Path(f"{out}.pid").write_text(str(os.getpid()))
    every = 1000 if fault == "rarely-saves" else 0.02
    with stop_requests():
        result = fit(Faulty(fault), out, steps=int(steps), resume=True, checkpoint_every=every)
    print(f"stopped by {result.stopped}")


if __name__ == "__main__":
    main(*sys.argv[1:])
