"""How a fit's speed goes with its walkers and MPI ranks.

    python -m bench.speed.ranks serial     # rank 0's own CPU time, by the number of walkers
    python -m bench.speed.ranks real       # W3 on one process and on two ranks, in turns
    python -m bench.speed.ranks sleeping   # the cost model against up to 64 sleeping ranks
    python -m bench.speed.ranks large      # 2.4 GB sent to four ranks, and the memory that they use
    python -m bench.speed.ranks projected  # what the cost model says of 128 and 1,024 cores

`real` and `sleeping` measure wall-clock time, so they need an otherwise idle machine.
"""

import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from bench.speed import cases
from fastzdm.datatypes.run import Uniform
from fastzdm.inference.mcmc.fit import Sampling, fit
from fastzdm.inference.parallel.costs import Layout, layouts
from fastzdm.inference.parallel.job import pool_for, use_mpi
from fastzdm.inference.parallel.pool import Pool
from fastzdm.io.chains.fit_folder import read_folder
from fastzdm.parameters import PAPER_PARAMETERS
from tests.inference.toys import Toy, finish, start

# Ranks, and for each (seconds an evaluation, walkers).
SLEEPING = {2: [(0, 40), (0.001, 40)], 16: [(0, 128), (0.01, 128)], 64: [(0.01, 128), (0.01, 512)]}
# Bursts, and the seconds of an evaluation in compiled code and in Python.
PROJECTED = {1000: (7e-4, 3e-6), 10_000: (5e-3, 3e-6), 100_000: (4e-2, 3e-6)}


class Sleeper(Toy):
    """Takes time but no CPU, so that many ranks fit on few cores."""

    def __init__(self, seconds):
        super().__init__(priors=dict.fromkeys(PAPER_PARAMETERS, Uniform(0, 1)))
        self.seconds = seconds

    def batch(self, points):
        if self.seconds:
            time.sleep(self.seconds * len(points))
        return -0.5 * (((points - 0.5) / 0.1) ** 2).sum(axis=1)


def step_seconds(pool, folder, steps, clock=time.perf_counter):
    """Of the chain in the folder, continued."""
    chain = read_folder(Path(folder))
    chain.provenance.settings["sampler"]["steps"] = chain.end + steps
    sampling = Sampling(pool, chain.provenance, chain)
    began = clock()
    for _ in range(steps):
        sampling.advance()
    return (clock() - began) / steps


def launched(ranks, *arguments):
    """What the function of that name gives as an MPI job."""
    job = start("on-ranks", *arguments, ranks=ranks, module="bench.speed.ranks", **cases.ONE_THREAD)
    status, output = finish(job)
    return sys.exit(output) if status else json.loads(output.splitlines()[0])


def serial(scratch):
    print("walkers, warm-up steps; microseconds a walker and step: a step alone, a whole fit")
    for walkers in (40, 128, 512, 2048, 8192):
        folder, began = scratch / str(walkers), time.process_time()
        options = {"walkers": walkers, "steps": 4000 if walkers < 500 else 250, "progress": False}
        fit(Sleeper(0), folder, **options)
        whole = (time.process_time() - began) / options["steps"]
        alone = step_seconds(Pool(Sleeper(0)), folder, 100, time.process_time)
        warm_up = read_folder(folder).ensembles[0].warm_up
        print(f"{walkers:5} {warm_up:4} {1e6 * alone / walkers:6.1f} {1e6 * whole / walkers:6.1f}")


def time_w3(folder, turns=25):
    """Rank 0 alone and both ranks, in short turns so that a drift in speed reaches them alike."""
    like = cases.load("W3")
    pools, whole = (Pool(like), pool_for(like)), []
    for pool in pools:
        began = time.perf_counter()
        fit(pool, folder, seed=1, until_converged=True, force=True, progress=False)
        whole.append(time.perf_counter() - began)
    return whole, [[step_seconds(pool, folder, 15) for pool in pools] for _ in range(turns)]


def real(scratch):
    (one, two), steps = launched(2, "time_w3", scratch)
    print(f"until converged: {one:.1f} s alone, {two:.1f} s on two ranks, {one / two:.2f} times")
    low, ratio, high = np.percentile(np.divide(*np.transpose(steps)), [25, 50, 75])
    print(f"a step after the warm-up: {ratio:.2f} times (quartiles {low:.2f} to {high:.2f})")


def time_sleepers(scratch, ranks):
    return [
        step_seconds(
            pool_for(Sleeper(seconds)), Path(scratch, str(walkers)), 50 if seconds else 500
        )
        for seconds, walkers in SLEEPING[int(ranks)]
    ]


def sleeping(scratch):
    for walkers in {walkers for rows in SLEEPING.values() for _, walkers in rows}:
        fit(Sleeper(0), scratch / str(walkers), steps=150, walkers=walkers, progress=False)
    for ranks, rows in SLEEPING.items():
        times = launched(ranks, "time_sleepers", scratch, ranks)
        for (seconds, walkers), measured in zip(rows, times, strict=True):
            model = Layout(ranks, 1, walkers, seconds).step
            print(
                f"{ranks} ranks, {1e3 * seconds:g} ms, {walkers} walkers: {1e3 * model:.1f} ms a "
                f"step by the model, {1e3 * measured:.1f} measured"
            )


def memory(like, _):
    """The sample's sum, and this process's share of the memory that it maps."""
    total, lines = like.sample.sum(), Path("/proc/self/smaps_rollup").read_text().splitlines()
    return total, next(int(line.split()[1]) for line in lines if line.startswith("Pss:"))


def send_large():
    toy, found = Toy(), []
    toy.sample = np.ones(300_000_000)
    pool = pool_for(toy)
    # Twice, since a page counts as shared only once the others have read it.
    for _ in range(2):
        pool.map(memory, range(pool.workers), found.append)
    assert all(total == len(toy.sample) for total, _ in found)
    return sorted(round(kilobytes / 1000) for _, kilobytes in found[pool.workers :])


def large(_):
    print("2,400 MB arrived whole. MB of each rank:", launched(4, "send_large"))


def projected(_):
    for bursts, seconds in PROJECTED.items():
        for layout in layouts(*seconds, node_cores=64):
            if (cores := layout.nodes * layout.threads) in (1, 128, 1024):
                print(
                    f"{bursts:,} bursts, {cores} cores, {layout.walkers} walkers: "
                    f"{1e3 * layout.step:.0f} ms a step, {layout.efficiency:.0%} efficient, "
                    f"{layout.until_converged():.0f} s until converged"
                )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["on-ranks"]:
        use_mpi()
        print(json.dumps(globals()[sys.argv[2]](*sys.argv[3:])))
    elif sys.argv[1:] in (["serial"], ["real"], ["sleeping"], ["large"], ["projected"]):
        with tempfile.TemporaryDirectory() as name:
            globals()[sys.argv[1]](Path(name))
    else:
        sys.exit(__doc__)
