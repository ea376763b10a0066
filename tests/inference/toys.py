"""Likelihoods with known answers and the real one's interface, and their processes."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Run, SamplerSettings, Uniform
from fastzdm.physics.radio.sources import Schechter

ROOT = Path(__file__).resolve().parents[2]
PRIORS = {"H0": Uniform(60, 80), "gamma": Uniform(-2, 0), "alpha": Uniform(-4, 0)}
MEAN, SD, CORRELATION = np.array([70, -1, -2]), np.array([1, 0.1, 0.2]), 0.8
# Keeps MPI's traffic on this machine.
LOOPBACK = {
    "HYDRA_LAUNCHER": "fork",
    "HYDRA_IFACE": "lo",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
    "UCX_TLS": "self,sm",
    "OMPI_MCA_btl": "self,sm",
    "PRTE_MCA_prte_if_include": "lo",
}
# The tests use the mpich wheel, unless this names the prefix of an Open MPI. On loopback
# that needs an address besides 127.0.0.1, as slurm/local_cluster.sh adds.
OPEN_MPI = os.environ.get("FASTZDM_TEST_OPEN_MPI")
if OPEN_MPI:
    MPIEXEC = [f"{OPEN_MPI}/bin/mpiexec", "--allow-run-as-root", "--oversubscribe"]
    LIBRARY = {"MPI4PY_LIBMPI": f"{OPEN_MPI}/lib/libmpi.so"}
else:
    MPIEXEC, LIBRARY = [str(Path(sys.executable).with_name("mpiexec"))], {}


def normal(points):
    """H0 and gamma are correlated. No sum runs across points, so batches do not matter."""
    a, b, c = ((points - MEAN) / SD).T
    return -0.5 * ((a * a - 2 * CORRELATION * a * b + b * b) / (1 - CORRELATION**2) + c * c)


class Toy:
    threads = 1

    def __init__(self, function=normal, priors=PRIORS, sampler=None, **run):
        self.function, self.priors = function, priors
        self.free = self.used = tuple(priors)
        model = Model(Schechter())
        sampler = sampler or SamplerSettings(walkers=12, steps=50, seed=1)
        self.run = Run("toy", (), model, priors=priors, sampler=sampler, **run)

    def __call__(self):
        return 0.0

    def _with_run(self, run):
        assert run is self.run
        return self

    def batch(self, points):
        return self.function(np.asarray(points))


def start(*arguments, ranks=1, module="tests.inference.toy_job", **environment):
    mpiexec = [*MPIEXEC, "-n", str(ranks)] * (ranks > 1)
    return subprocess.Popen(
        [*mpiexec, sys.executable, "-m", module, *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | LOOPBACK | LIBRARY | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    """Its status and output. A hang fails the test."""
    try:
        output, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    return process.returncode, output + errors


def wait_for(condition, process):
    for _ in range(30_000):
        if condition():
            return
        assert process.poll() is None, finish(process)
        time.sleep(0.01)
    process.kill()
    raise TimeoutError
