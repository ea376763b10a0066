"""How a fit's speed goes with its walkers and MPI ranks.

    python -m bench.speed.ranks serial     # rank 0's own CPU time, by the number of walkers
    python -m bench.speed.ranks real       # one rank against two, and where the time goes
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
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from bench.speed import cases
from fastzdm.datatypes.run import Uniform
from fastzdm.inference.mcmc.fit import Sampling, fit
from fastzdm.inference.parallel.costs import Layout, layouts
from fastzdm.inference.parallel.job import pool_for, use_mpi
from fastzdm.inference.parallel.pool import Pool
from fastzdm.io.chains.fit_folder import read_folder
from fastzdm.likelihood.joint import Likelihood
from fastzdm.parameters import PAPER_PARAMETERS
from tests.inference.toys import Toy, finish, start

# Ranks, and for each (seconds an evaluation, walkers).
SLEEPING = {2: [(0, 40), (0.001, 40)], 16: [(0, 128), (0.01, 128)], 64: [(0.01, 128), (0.01, 512)]}
# Bursts, and the seconds of an evaluation in compiled code and in Python.
PROJECTED = {1000: (7e-4, 3e-6), 10_000: (5e-3, 3e-6), 100_000: (4e-2, 3e-6)}
# When each of this rank's batches began and ended, and its CPU seconds.
BATCHES = []


class Sleeper(Toy):
    """Takes time but no CPU, so that many ranks fit on few cores."""

    def __init__(self, seconds):
        super().__init__(priors=dict.fromkeys(PAPER_PARAMETERS, Uniform(0, 1)))
        self.seconds = seconds

    def batch(self, points):
        if self.seconds:
            time.sleep(self.seconds * len(points))
        return -0.5 * (((points - 0.5) / 0.1) ** 2).sum(axis=1)


def stepper(pool, folder, most):
    """A function that continues the chain in the folder by so many steps."""
    chain = read_folder(Path(folder))
    chain.provenance.settings["sampler"]["steps"] = chain.end + most
    sampling = Sampling(pool, chain.provenance, chain)
    return lambda steps: [sampling.advance() for _ in range(steps)]


def step_seconds(pool, folder, steps, clock=time.perf_counter):
    step, began = stepper(pool, folder, steps), clock()
    step(steps)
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


def noting(batch):
    def noted(like, points):
        began, cpu = time.monotonic(), time.thread_time()
        found = batch(like, points)
        BATCHES.append((began, time.monotonic(), time.thread_time() - cpu))
        return found

    return noted


def hand_in(_, __):
    noted, BATCHES[:] = BATCHES[:], []
    return noted


def accounted(pool, work):
    """Seconds of `work`, by where they went. The ranks of one machine share a clock."""
    pool.map(hand_in, range(pool.workers), lambda _: None)
    spans, whole = [], pool.batch

    def batch(points):
        began, found = time.monotonic(), whole(points)
        spans.append((began, time.monotonic()))
        return found

    with patch.object(pool, "batch", batch):
        began = time.monotonic()
        work()
        took, noted = time.monotonic() - began, []
    pool.map(hand_in, range(pool.workers), noted.append)
    starts, ends = np.transpose(spans)
    # By [start, end or CPU time; rank; batch]. A rank may have had no point, or several calls.
    first, last, cpu = np.array([[ends], [starts], [0 * starts]]).repeat(pool.workers, axis=1)
    for rank, rows in enumerate(noted):
        for begin, end, seconds in rows:
            if (k := np.searchsorted(starts, begin) - 1) >= 0 and begin < ends[k]:
                first[rank, k], last[rank, k] = min(first[rank, k], begin), end
                cpu[rank, k] += seconds
    slowest = np.maximum(last - first, 0).max(axis=0).sum()
    return {
        "in all": took,
        "the likelihood's CPU time, a rank": cpu.mean(axis=0).sum(),
        "waiting for the slower share": (cpu.max(axis=0) - cpu.mean(axis=0)).sum(),
        "off the processor meanwhile": slowest - cpu.max(axis=0).sum(),
        "messages and waking": (ends - starts).sum() - slowest,
        "rank 0's sampler": took - (ends - starts).sum(),
    }


def time_ranks(folder, workload, turns=20):
    """Rank 0 alone and both ranks, in short turns so that a drift in speed reaches them alike."""
    like = cases.load(workload)
    pools = Pool(like), pool_for(like)
    options = {"seed": 1, "until_converged": True, "force": True, "progress": False}
    fit(like, folder, **options | {"steps": 30})
    whole = [accounted(pool, partial(fit, pool, folder, **options)) for pool in pools]
    steppers = [stepper(pool, folder, 10 * turns) for pool in pools]
    return whole, [
        [accounted(pool, partial(step, 10)) for pool, step in zip(pools, steppers, strict=True)]
        for _ in range(turns)
    ]


def real(scratch):
    for workload in ("W1", "W3"):
        whole, turns = launched(2, "time_ranks", scratch, workload)
        print(f"{workload:<36}{'until converged, s':>20}{'a later step, ms':>20}")
        print(f"{'ranks':<36}" + f"{1:>12}{2:>8}" * 2)
        for part in whole[0]:
            step = 100 * np.mean([[pool[part] for pool in turn] for turn in turns], axis=0)
            print(f"{part:<36}{whole[0][part]:12.2f}{whole[1][part]:8.2f}", end="")
            print(f"{step[0]:12.2f}{step[1]:8.2f}")
        ratios = [one["in all"] / two["in all"] for one, two in (whole, *turns)]
        low, ratio, high = np.percentile(ratios[1:], [25, 50, 75])
        print(
            f"{'two ranks over one':<36}{ratios[0]:20.2f}{ratio:20.2f} ({low:.2f} to {high:.2f})\n"
        )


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
        Likelihood.batch = noting(Likelihood.batch)
        use_mpi()
        print(json.dumps(globals()[sys.argv[2]](*sys.argv[3:])))
    elif sys.argv[1:] in (["serial"], ["real"], ["sleeping"], ["large"], ["projected"]):
        with tempfile.TemporaryDirectory() as name:
            globals()[sys.argv[1]](Path(name))
    else:
        sys.exit(__doc__)
