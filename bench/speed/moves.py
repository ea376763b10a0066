"""Compares emcee's moves with ours, and times a whole fit, in CPU seconds on one thread.

    python -m bench.speed.moves [W1 W3] [--steps 2000]

Every move starts from the same settled ensemble. Effective samples are those of the parameter
that has fewest.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import emcee
import numpy as np

import fastzdm
from bench.speed.cases import load
from fastzdm.inference.mcmc.convergence import autocorrelation_time
from fastzdm.inference.mcmc.posterior import Posterior
from fastzdm.inference.parallel.pool import Pool

RIVALS = {
    "stretch": [(emcee.moves.StretchMove(), 1)],
    "DE": [(emcee.moves.DEMove(), 1)],
}
WANTED = 1000


class TimedPool(Pool):
    seconds = 0.0

    def batch(self, points):
        start = time.process_time()
        values = super().batch(points)
        self.seconds += time.process_time() - start
        return values


def timed_fit(like, folder, **options):
    """The result, all of its CPU time, and the likelihood's part of that."""
    pool, start = TimedPool(like), time.process_time()
    result = fastzdm.fit(pool, folder, seed=1, walkers=40, resume=True, **options)
    return result, time.process_time() - start, pool.seconds


def least_ess(result):
    return min(entry["ess"] for entry in result.summary["parameters"].values())


def print_row(name, chain, seconds):
    tau = max(autocorrelation_time(values.T) for values in chain.T)
    rate = chain.shape[0] * chain.shape[1] / tau / seconds
    print(f"  {name:<14} tau {tau:6.1f} steps {rate:7.1f} effective samples a second", flush=True)


def compare(like, steps, scratch):
    # Find how long a fit has to be, then time one of that length from nothing.
    length = 200
    while least_ess(timed_fit(like, scratch / "long", steps=length)[0]) < WANTED:
        length += 50
    _, seconds, _ = timed_fit(like, scratch / "short", steps=length)
    print(f"  {WANTED:,} effective samples: {length} steps, {seconds:.1f} s with the warm-up")

    result, seconds, _ = timed_fit(like, scratch / "long", steps=length + steps)
    print_row("default", result.chain[length:], seconds)
    for name, moves in RIVALS.items():
        posterior = Posterior(Pool(like), 1.0)
        sampler = emcee.EnsembleSampler(40, len(like.free), posterior, moves=moves, vectorize=True)
        state = emcee.State(result.chain[-1], random_state=np.random.RandomState(1).get_state())
        start = time.process_time()
        sampler.run_mcmc(state, steps)
        print_row(name, sampler.get_chain(), time.process_time() - start)


def overhead(like, scratch):
    result, seconds, evaluating = timed_fit(like, scratch / "whole")
    print(
        f"  {len(result.chain):,} steps: {seconds:.1f} s, of which ln L {evaluating:.1f} s "
        f"({1e3 * evaluating / result.summary['evaluations']:.3f} ms each); the sampler adds "
        f"{seconds / evaluating - 1:.1%}; {least_ess(result):,.0f} effective samples"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=["W1", "W3"])
    parser.add_argument("--steps", type=int, default=2000, help="of each move")
    parser.add_argument("--overhead", action="store_true", help="time the run's whole fit instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    for name in arguments.workloads:
        with tempfile.TemporaryDirectory() as folder:
            like = load(name)
            like.threads = 1
            like()
            print(name, flush=True)
            if arguments.overhead:
                overhead(like, Path(folder))
            else:
                compare(like, arguments.steps, Path(folder))


if __name__ == "__main__":
    main()
