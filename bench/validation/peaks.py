"""Does `--until-converged` find every peak, with its share, and only those?

    python -m bench.validation.peaks [NAME ...] [--seeds 20]

A fit is right if it converges, lists the true number of peaks, and each holds its true share to
0.05. It has lost one if it says Converged although a peak has under half of its share.

`run.toml` and `normal.toml` are lists of 80 bursts, of which either half may have the wrong hosts.
The others are sums of normal peaks, and each name ends with the number of parameters. The manual's
nine are those two, close-2, four-3, widths-5, edge-6, three-8, small-11 and widths-11.
"""

import argparse
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from numpy.polynomial.legendre import leggauss

import fastzdm
from tests.inference.peaked import Peak, Peaked

WRONG_HOSTS = Path(__file__).parents[2] / "tests" / "data" / "two-peaks"
SLANTED = tuple(np.geomspace(0.015, 0.12, 11))
MADE_UP = {
    "line-1": (1, Peak(0.9, (0.5,), (0.03,)), Peak(0.1, (-0.6,), (0.003,))),
    "close-2": (2, Peak(0.6, (0.1,), (0.02,)), Peak(0.4, (0.22, 0.1), (0.02,))),
    "four-3": (
        3,
        Peak(0.5, (0.5,), (0.03,)),
        Peak(0.3, (-0.5,), (0.05,)),
        Peak(0.14, (0.5, -0.5), (0.02,)),
        Peak(0.06, (-0.5, 0.5, 0), (0.015,)),
    ),
    "curved-4": (
        4,
        Peak(0.7, (0.4, -0.5, 0.2), (0.1, 0.01, 0.04), bend=3),
        Peak(0.3, (-0.4, 0.5, -0.2), (0.1, 0.02, 0.04), bend=-2),
    ),
    "sixteen-4": (4, *(Peak(1 / 16, at, (0.02,)) for at in product((-0.5, 0.4), repeat=4))),
    "distant-5": (5, Peak(2 / 3, (0.5,), (0.03,)), Peak(1 / 3, (-0.5,), (0.03,))),
    "widths-5": (5, Peak(0.5, (0.4,), (0.08,)), Peak(0.5, (-0.4,), (0.02,))),
    "edge-6": (6, Peak(0.8, (0.2,), (0.04,)), Peak(0.2, (-1, 1, 0), (0.03,))),
    "three-8": (
        8,
        Peak(0.6, (0.5, 0.5, 0), (0.04,)),
        Peak(0.3, (-0.5, 0.3, 0.2), (0.03,)),
        Peak(0.1, (0, -0.6, -0.3), (0.05,)),
    ),
    "small-11": (11, Peak(0.95, (0.4,), (0.04,)), Peak(0.05, (-0.4,), (0.04,))),
    "close-11": (11, Peak(0.8, (0.1, 0.2), (0.03,)), Peak(0.2, (0.34, 0.2), (0.03,))),
    "widths-11": (11, Peak(0.7, (0.3,), (0.08,)), Peak(0.3, (-0.3,), (0.04,))),
    "needle-11": (11, Peak(0.8, (0.5, 0), (0.06,)), Peak(0.2, (-0.5, 0.1, 0), (0.01, 0.02, 0.06))),
    "slanted-11": (
        11,
        Peak(0.75, (0.4, 0.3, -0.3, 0.1), SLANTED, turn=1),
        Peak(0.25, (-0.4, -0.2, 0.3, 0), SLANTED, turn=2),
    ),
    "curved-11": (
        11,
        Peak(0.6, (0.4, -0.5, 0), (0.1, 0.02, 0.1), bend=2),
        Peak(0.3, (-0.4, 0.5, 0.2), (0.1, 0.03, 0.08), bend=-1),
        Peak(0.1, (1, 0.6, -0.4, 0), (0.04, 0.04, 0.1)),
    ),
    # The second peak stands above the first one's slopes in only a few millionths of the prior.
    "hidden-11": (11, Peak(0.9, (0.3,), (0.06,)), Peak(0.1, (-0.4,), (0.015,))),
    "one-3": (3, Peak(1, (0.2,), (0.03,))),
    "one-curved-2": (2, Peak(1, (0, -0.7), (0.2, 0.01), bend=8)),
    "one-curved-6": (6, Peak(1, (0, -0.6, 1, 0), (0.2, 0.02, 0.1), bend=4)),
    "one-11": (11, Peak(1, (0.1,), SLANTED, turn=1)),
}


class WrongHosts:
    """80 listed bursts, of which either half may have the wrong hosts. Shares are from a grid."""

    def __init__(self, file):
        self.like = fastzdm.load(WRONG_HOSTS / file)
        priors = [self.like.priors[name] for name in self.like.free]
        # One peak falls by e within 0.01 of log_F's upper end, which even cells would miss.
        rules = [leggauss({"H0": 200, "log_F": 18, "p_wrong": 11}[n]) for n in self.like.free]
        axes, weights = [], []
        for prior, (nodes, weight) in zip(priors, rules, strict=True):
            axes.append(prior.low + (prior.high - prior.low) * (nodes + 1) / 2)
            weights.append(weight * np.exp(prior.ln_density(axes[-1])))
        grid, cells = np.array(list(product(*axes))), np.prod(list(product(*weights)), axis=1)
        ln_likelihood = self.like.batch(grid)
        self.shares = self.shares_of(grid, cells * np.exp(ln_likelihood - ln_likelihood.max()))

    def shares_of(self, samples, weights=None):
        high = np.average(samples[:, self.like.free.index("H0")] > 72, weights=weights)
        return np.array([1 - high, high])


def case(name):
    if name in MADE_UP:
        toy = Peaked(*MADE_UP[name])
        return toy, toy
    truth = WrongHosts(name)
    return truth.like, truth


def row(name, seeds, walkers):
    like, truth = case(name)
    right, lost, misses, steps, evaluations, wrong = 0, 0, [], [], [], []
    start = time.process_time()
    for seed in seeds:
        options = {"seed": seed, "walkers": walkers, "steps": 3000, "progress": False}
        result = fastzdm.fit(like, until_converged=True, **options)
        shares = truth.shares_of(result.samples)
        listed = [peak["share"] for peak in result.peaks]
        miss = np.abs(shares - truth.shares).max()
        is_right = result.converged and len(listed) == len(shares) and miss < 0.05
        is_right = is_right and np.allclose(listed, np.sort(truth.shares)[::-1], atol=0.05)
        right += is_right
        lost += result.converged and (shares < truth.shares / 2).any()
        wrong += [seed] * (not is_right)
        misses += [miss] * result.converged
        steps.append(len(result.chain))
        evaluations.append(result.summary["evaluations"])
    return (
        f"{name:<13}{right:3}/{len(seeds):<3}{lost:4}{max(misses, default=np.nan):12.3f}"
        f"{np.median(steps):8.0f}{max(steps):6}{np.mean(evaluations):13,.0f}"
        f"{(time.process_time() - start) / len(seeds):7.2f}  {truth.shares.round(2)[:4]}"
        + f"  not right: {wrong}"
        * bool(wrong)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["run.toml", "normal.toml", *MADE_UP])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--walkers", type=int, default=40)
    args = parser.parse_args()
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    print("posterior     right  lost  worst miss   steps  most  evaluations  CPU s  true shares")
    for name in args.names:
        seeds = range(args.first_seed, args.first_seed + args.seeds)
        print(row(name, seeds, args.walkers), flush=True)


if __name__ == "__main__":
    main()
