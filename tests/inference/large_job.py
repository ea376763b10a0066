"""Sends a toy with a large array to every rank: large_job TEMPORARY_FOLDER."""

import mmap
import sys
import tempfile

import numpy as np

from fastzdm.inference.parallel import mpi_messages
from fastzdm.inference.parallel.job import pool_for, use_mpi
from tests.inference.toys import Toy


def inspect(like, _):
    owner = like.sample
    while (inner := getattr(owner, "base", getattr(owner, "obj", None))) is not None:
        owner = inner
    like.sample[0] += 0
    return np.array_equal(like.sample, np.arange(3_000_001)), isinstance(owner, mmap.mmap)


tempfile.tempdir = sys.argv[1]
mpi_messages._MOST_BYTES_A_MESSAGE = 1 << 20
use_mpi()
toy, found = Toy(), []
toy.sample = np.arange(3_000_001)
pool_for(toy).map(inspect, range(3), found.append)
print("whole on {} ranks, mapped on {}".format(*np.sum(found, axis=0)))
