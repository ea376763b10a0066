"""One thread against two on W1 and W3, the cost of fitted widths, and the wait for a first ln L.

    python -m bench.threads

It needs the public data, and an otherwise idle machine.
"""

import subprocess
import sys
import time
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
# What a fit asks for at once: half of its 40 walkers.
BATCH = 20
ROUNDS, SECONDS_A_TURN = 100, 0.1


def nearby_points(like, count):
    """Each differs from the last in every free parameter."""
    centre = np.array([like.values[name] for name in like.free])
    return centre + 0.01 * np.random.default_rng(0).uniform(-1, 1, (count, len(centre)))


def in_batches(like, threads):
    vectors = nearby_points(like, BATCH)

    def work():
        like.threads = threads
        like.batch(vectors)

    return work


def one_by_one(like, threads):
    points = [dict(zip(like.free, row, strict=True)) for row in nearby_points(like, BATCH).tolist()]

    def work():
        like.threads = threads
        for point in points:
            like(**point)

    return work


def _turn(work):
    start, calls = time.perf_counter(), 0
    while (seconds := time.perf_counter() - start) < SECONDS_A_TURN:
        work()
        calls += 1
    return seconds / calls / BATCH


def compare(label, first, second, rounds=ROUNDS):
    """Wall-clock time in turns, so that a change in the machine's speed reaches both alike."""
    first(), second()
    times = np.array([(_turn(first), _turn(second)) for _ in range(rounds)])
    low, middle, high = np.percentile(times[:, 0] / times[:, 1], [25, 50, 75])
    one, other = np.median(times, axis=0) * 1e6
    print(f"{label:<48}{one:>6.0f}{other:>6.0f}{middle:>7.2f}  {low:.2f} to {high:.2f}", flush=True)


def with_widths(run, evolving):
    priors = run.priors | {name: Uniform(*PARAMETERS[name].prior) for name in WIDTH_PARAMETERS}
    model = replace(run.model, widths_evolve=evolving)
    return fastzdm.Likelihood(replace(run, priors=priors, model=model))


def main():
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    print(f"{'':<48}{'microseconds':>12}{'ratio':>7}  quartiles")
    for name, source in RUNS.items():
        like = fastzdm.load(source)
        like.threads = 2
        if like.threads < 2:
            sys.exit("two threads are not allowed: see NUMBA_NUM_THREADS")
        for way, work in ((f"batches of {BATCH}", in_batches), ("single calls", one_by_one)):
            compare(f"{name}, {way}: one thread, two", work(like, 1), work(like, 2))
        for evolving in (False, True):
            fitted = in_batches(with_widths(like.run, evolving), 1)
            label = f"{name}, widths: fitted{' and evolving' * evolving}, fixed"
            compare(label, fitted, in_batches(like, 1), ROUNDS // 4)

    for arguments in (["loglike", "craft-ics"], ["--help"]):
        command = [sys.executable, "-m", "fastzdm", *arguments]

        def call(command=command):
            subprocess.run(command, capture_output=True, check=True)

        seconds = min(timeit.repeat(call, number=1, repeat=4))
        print(f"fastzdm {' '.join(arguments)}: {seconds:.2f} s with warm caches")


if __name__ == "__main__":
    main()
