"""One thread against two on W1 and W3, the cost of fitted widths, and the wait for a first ln L.

    python -m bench.threads

It needs the public data, and an otherwise idle machine.
"""

import subprocess
import sys
import timeit
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import fastzdm
from fastzdm.datatypes.priors import Uniform
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.widths import WIDTH_PARAMETERS

RUNS = {"W1": "craft-ics", "W3": Path(__file__).parents[1] / "tests/data/craco-30arcsec/run.toml"}


def seconds_per_evaluation(like, points, batches=7):
    """The best of some batches in which every evaluation changes all free parameters."""
    centre = np.array([like.values[name] for name in like.free])
    vectors = centre + 0.01 * np.random.default_rng(0).uniform(-1, 1, (points, len(centre)))
    like.batch(vectors[:2])
    return min(timeit.repeat(lambda: like.batch(vectors), number=1, repeat=batches)) / points


def with_widths(run, evolving):
    priors = run.priors | {name: Uniform(*PARAMETERS[name].prior) for name in WIDTH_PARAMETERS}
    model = replace(run.model, widths_evolve=evolving)
    return fastzdm.Likelihood(replace(run, priors=priors, model=model))


def main():
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    for name, source in RUNS.items():
        run = fastzdm.load(source).run
        likes = [fastzdm.Likelihood(run), fastzdm.Likelihood(run)]
        likes += [with_widths(run, evolving) for evolving in (False, True)]
        for like, threads in zip(likes, (1, 2, 1, 1), strict=True):
            like.threads = threads
        # In turns, so that a change in the machine's speed reaches all alike.
        rounds = [[seconds_per_evaluation(like, 30, 1) for like in likes] for _ in range(40)]
        one, two, fitted, evolving = np.median(rounds, axis=0)
        print(f"{name}: {one * 1e6:.0f} us; {likes[1].threads} threads: {one / two:.2f} as fast")
        print(f"    cost of fitted widths: {fitted / one:.2f}; evolving too: {evolving / one:.2f}")

    for arguments in (["loglike", "craft-ics"], ["--help"]):
        command = [sys.executable, "-m", "fastzdm", *arguments]

        def call(command=command):
            subprocess.run(command, capture_output=True, check=True)

        seconds = min(timeit.repeat(call, number=1, repeat=4))
        print(f"fastzdm {' '.join(arguments)}: {seconds:.2f} s with warm caches")


if __name__ == "__main__":
    main()
