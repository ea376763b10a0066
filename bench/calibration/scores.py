"""The slope of ln L at the truth averages to zero: a quick test of simulator against likelihood.

python -m bench.calibration.scores [--truths 8] [--bursts 100000]
"""

import argparse

import numpy as np

from bench.paper.tools import PAPER_MODEL, paper_run, paper_simulation
from fastzdm.likelihood.joint import Likelihood
from fastzdm.parameters import PAPER_PARAMETERS, PARAMETERS


def prior_draw(rng):
    """From the paper's priors."""
    ranges = {name: PARAMETERS[name].prior for name in PAPER_PARAMETERS} | {"H0": (60, 80)}
    return {name: rng.uniform(*ends) for name, ends in ranges.items()}


def scores(sample, names=None, like=None):
    """For each parameter, the slope summed over bursts, in units of its standard deviation."""
    like = like or Likelihood(sample.run)

    def per_burst(name, value):
        terms = like.terms(**sample.values | {name: value})
        return np.asarray(terms["ln_radio"]) + np.nan_to_num(terms["ln_optical"])

    found = {}
    for name in names or like.free:
        value, (low, high) = sample.values[name], PARAMETERS[name].limits
        step = 0.002 * (value if name.startswith("theta0") else np.ptp(_range(name)))
        slope = per_burst(name, min(value + step, high)) - per_burst(name, max(value - step, low))
        found[name] = slope.sum() / np.sqrt(np.square(slope).sum())
    return found


def _range(name):
    return PARAMETERS[name].prior or PARAMETERS[name].limits


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=8)
    parser.add_argument("--bursts", type=int, default=100_000)
    args = parser.parse_args()
    print(" ".join(f"{name:>10}" for name in ("truth", *PAPER_PARAMETERS)))
    table = []
    for number in range(args.truths):
        values = prior_draw(np.random.default_rng([0, number]))
        options = {"bursts": args.bursts, "redshifts": "best"}
        run = paper_run(model=PAPER_MODEL)
        sample = paper_simulation(run, values=values, seed=number, **options)
        table.append(list(scores(sample).values()))
        print(f"{number:10}", *(f"{value:10.2f}" for value in values.values()))
        print(f"{'score':>10}", *(f"{score:10.1f}" for score in table[-1]), flush=True)
    print(f"rms {np.sqrt(np.mean(np.square(table))):.2f}, largest {np.abs(table).max():.1f}")


if __name__ == "__main__":
    main()
