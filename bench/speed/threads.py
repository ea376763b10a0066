"""One thread against two, and the share of a batch that stays serial.

    python -m bench.speed.threads [--turns 60]

It needs the public data and an otherwise idle machine.
"""

import argparse
import sys
import time
from unittest.mock import patch

import numpy as np

from bench.speed import cases
from fastzdm.kernels import evaluation
from fastzdm.likelihood.pipeline import program

BATCH, MANY_CORES = cases.BATCH, 64


def on_threads(like, threads, call):
    def work():
        like.threads = threads
        call()

    work()
    return work


def steady_seconds(work):
    """After a call that wakes the threads, which in a fit never sleep."""
    work()
    return cases.seconds(work, 1, time.perf_counter)


def serial_share(like, count):
    """Of a batch's time on one thread, what is spent outside the parallel loop's points."""
    points, inside = cases.nearby_points(like, count), []
    kernel = evaluation.evaluate_points_in_parallel

    def timed(*arguments):
        # With no points, the call is just its unpacking and the threads' start.
        *tables, order, begun = arguments
        start = time.perf_counter()
        kernel(*tables, order[:0], begun)
        middle = time.perf_counter()
        kernel(*arguments)
        inside.append((middle - start, time.perf_counter() - middle))

    whole = cases.seconds(on_threads(like, 1, lambda: like.batch(points)), 1, time.perf_counter)
    like.threads, outside = 2, []
    with patch.object(evaluation, "evaluate_points_in_parallel", timed):
        for _ in range(20):
            start = time.perf_counter()
            like.batch(points)
            outside.append(time.perf_counter() - start - sum(seconds for _, seconds in inside))
            inside.clear()
    return np.median(outside) / whole


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--turns", type=int, default=60)
    turns, pairs, likes = parser.parse_args().turns, {}, {}
    # A short job would not wait for the parallel kernels.
    program.SECONDS_TO_COMPILE.update(batches=0, points=0)
    for name in ("W1", "W3"):
        like = likes[name] = cases.load(name)
        if like.threads < 2:
            sys.exit("two threads are not allowed: see NUMBA_NUM_THREADS")
        ways = {f"batch of {n}": cases.in_batch(like, n)[0] for n in (BATCH, BATCH // 2)}
        for way, call in (ways | {"single calls": cases.one_by_one(like)[0]}).items():
            pairs[f"{name}, {way}"] = [on_threads(like, threads, call) for threads in (1, 2)]

    large = cases.load("W4", ["gamma", "mu_host"])
    pairs["W4, single calls"] = [on_threads(large, n, cases.one_by_one(large)[0]) for n in (1, 2)]

    # Wall-clock time in turns, so that a change in the machine's speed reaches all alike.
    rounds = [
        [[steady_seconds(work) for work in pair] for pair in pairs.values()] for _ in range(turns)
    ]
    print(f"{'two threads over one':<24}{'best':>7}{'median':>7}  quartiles")
    for label, times in zip(pairs, np.swapaxes(rounds, 0, 1), strict=True):
        low, middle, high = np.percentile(times[:, 0] / times[:, 1], [25, 50, 75])
        best = times[:, 0].min() / times[:, 1].min()
        print(f"{label:<24}{best:>7.2f}{middle:>7.2f}  {low:.2f} to {high:.2f}")
    for name, like in likes.items():
        for count in (BATCH, 4 * MANY_CORES):
            share = serial_share(like, count)
            gain = 1 / (share + (1 - share) * -(-count // MANY_CORES) / count)
            print(f"{name}, batch of {count}: {share:.1%} serial, {MANY_CORES} cores {gain:.0f}x")


if __name__ == "__main__":
    main()
