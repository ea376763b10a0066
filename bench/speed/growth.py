"""Time and memory at 1, 10 and 100 times the size of W3, with reading and set-up.

python -m bench.speed.growth [--largest 100000]
"""

import argparse
import os
import tempfile
import time
import timeit
from pathlib import Path

from bench.speed.workloads import in_new_process, peak_megabytes


def write_sample(bursts, folder):
    import fastzdm
    from bench.paper.tools import paper_run

    sample = fastzdm.simulate(
        paper_run(), bursts=bursts, error=30, radius=120, magnitudes=(14, 22), seed=1
    )
    return sample.write(folder)


def measure(run_file):
    import fastzdm
    from bench.speed.cases import nearby_points
    from fastzdm.api import read_run

    start = time.perf_counter()
    run = read_run(run_file)
    read = time.perf_counter()
    like = fastzdm.Likelihood(run)
    like.threads = 1
    like()
    ready = time.perf_counter()
    candidates = len(run.images[0].candidates)
    points = nearby_points(like, 20)
    each = min(timeit.repeat(lambda: like.batch(points), number=1, repeat=7)) / len(points)
    peak = peak_megabytes()
    return candidates, read - start, ready - read, each, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=100_000)
    largest = parser.parse_args().largest
    with tempfile.TemporaryDirectory() as scratch:
        # An empty cache, so that set-up is really done; a small sample compiles the kernels.
        os.environ["FASTZDM_CACHE"] = scratch
        in_new_process(measure, in_new_process(write_sample, 50, Path(scratch, "first")))
        print(
            f"{'bursts':>8}{'candidates':>12}{'reading':>10}{'set-up':>10}{'evaluation':>13}{'memory':>10}"
        )
        for bursts in (largest // 100, largest // 10, largest):
            run_file = in_new_process(write_sample, bursts, Path(scratch, str(bursts)))
            candidates, reading, set_up, each, peak = in_new_process(measure, run_file)
            times = f"{reading:8.2f} s{set_up:8.2f} s{each * 1e3:10.2f} ms"
            print(f"{bursts:8,}{candidates:12,}{times}{peak:7.0f} MB", flush=True)


if __name__ == "__main__":
    main()
