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


def seconds_per_evaluation(like, points=300):
    """The best of seven batches in which every evaluation changes all free parameters."""
    centre = np.array([like.values[name] for name in like.free])
    vectors = centre + 0.01 * np.random.default_rng(0).uniform(-1, 1, (points, len(centre)))
    like.batch(vectors[:2])
    return min(timeit.repeat(lambda: like.batch(vectors), number=1, repeat=7)) / points


def with_widths(run, evolving):
    priors = run.priors | {name: Uniform(*PARAMETERS[name].prior) for name in WIDTH_PARAMETERS}
    model = replace(run.model, widths_evolve=evolving)
    return fastzdm.Likelihood(replace(run, priors=priors, model=model))


def main():
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    for name, source in RUNS.items():
        like, times = fastzdm.load(source), []
        for threads in (1, 2):
            like.threads = threads
            times.append(seconds_per_evaluation(like))
        print(
            f"{name}: {times[0] * 1e6:.0f} us on 1 thread, {times[1] * 1e6:.0f} on {like.threads}",
            end="",
        )
        print(f" ({times[0] / times[1]:.2f} times faster)")
        for evolving in (False, True):
            fitted = with_widths(like.run, evolving)
            fitted.threads = 1
            cost = seconds_per_evaluation(fitted) / times[0]
            print(f"    fitted{', evolving' * evolving} widths cost {cost:.2f} times as much")

    for arguments in (["loglike", "craft-ics"], ["--help"]):
        command = [sys.executable, "-m", "fastzdm", *arguments]

        def call(command=command):
            subprocess.run(command, capture_output=True, check=True)

        seconds = min(timeit.repeat(call, number=1, repeat=4))
        print(f"fastzdm {' '.join(arguments)}: {seconds:.2f} s with warm caches")


if __name__ == "__main__":
    main()
