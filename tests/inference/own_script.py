"""A user's script, with a model of its own: own_script FOLDER."""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import fastzdm
from fastzdm.datatypes.run import Uniform
from fastzdm.inference.parallel.job import pool_for
from fastzdm.physics.radio.sources import Schechter
from tests.reference.samples import sample_run

FOLDER = Path(sys.argv[1])


TILT = 0.0


class Own(Schechter):
    of_class = of_instance = 0.0

    def ln_density(self, ln_energy, gamma, **values):
        (FOLDER / f"{os.getpid()}.pid").touch()
        slope = gamma + self.of_class + self.of_instance + TILT
        return super().ln_density(ln_energy, slope, **values)


def likelihood(energy):
    run = sample_run(None, [])
    priors = {"gamma": Uniform(-2, 0), "mu_host": Uniform(1, 3)}
    return fastzdm.Likelihood(replace(run, model=replace(run.model, energy=energy), priors=priors))


fastzdm.use_mpi()


class TooLate(Own):
    pass


try:
    fastzdm.fit(likelihood(TooLate()), steps=1)
except fastzdm.InputError as error:
    print(error)
for old in FOLDER.glob("*.pid"):
    old.unlink()
like = likelihood(Own())
print("found", fastzdm.fit(like, steps=8, seed=1).ln_posterior[-1].tolist())
scan = fastzdm.scan(like, {"gamma": [-2 + 0.1 * n for n in range(20)]}, profile=True)
print("found", scan.ln_likelihood.tolist())
pool, points = pool_for(like), np.array([[-1.0, 2.0]] * 3)
for change in (
    'like.values["H0"] = 55',
    "like.run.model.energy.of_instance = 0.1",
    "Own.of_class = 0.1",
):
    exec(change)
    print("found", pool.batch(points).tolist())
TILT = 0.5
try:
    pool.batch(points)
except fastzdm.InputError as error:
    print(error)
time.sleep(0.5)
pids = [int(path.stem) for path in FOLDER.glob("*.pid")]
alive = [pid for pid in pids if os.kill(pid, 0) is None]
print(f"processes: {len(pids)}, alive: {len(alive)}")
