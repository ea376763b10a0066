"""How often a scan's intervals in log_Emin hold the true value, by Wilks's levels and by ours.

python -m bench.validation.cliff_coverage [CASE ...] [--samples 300] [--bursts 1000]

Each case cuts one large simulated CRACO survey into samples. The profiled one is much the slowest.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import fastzdm
from bench.paper.tools import paper_run, paper_simulation
from fastzdm.datatypes.run import Uniform
from fastzdm.inference.scans.result import LEVELS, intervals

FREE = {"gamma": Uniform(-2, 0), "H0": Uniform(35, 120)}
# The true log_Emin and p_wrong, the share of bursts with a redshift, and what else differs.
CASES = {
    "secure": (38, 0, 1),
    "doubted": (38, 0.02, 1),
    "doubted-none-wrong": (38, 0.02, 1, "none wrong"),
    "doubted-39": (39, 0.02, 1),
    "a-tenth": (38, 0.02, 0.1),
    "no-beam": (38, 0.02, 1, "beam"),
    "profiled": (38, 0.02, 1, "profile"),
    "no-redshifts": (38, 0, 0),
    "no-redshifts-39": (39, 0, 0),
}


def samples(count, size, truth, p_wrong, share, other=None):
    drawn = {"log_Emin": truth, "p_wrong": 0 if other == "none wrong" else p_wrong}
    run = paper_simulation(
        paper_run(), values=drawn, bursts=count * size, images=False, redshifts="all", seed=1
    ).run
    [survey] = run.surveys
    kept = np.random.default_rng(1).random(count * size) < share
    bursts = replace(survey.bursts, z=np.where(kept, survey.bursts.z, np.nan))
    if other == "beam":
        bursts = replace(bursts, beam=np.full(len(bursts), np.nan))
    fixed, priors = run.fixed | {"p_wrong": p_wrong}, FREE if other == "profile" else {}
    for rows in np.arange(count * size).reshape(size, count).T:
        one = replace(survey, bursts=bursts.take(rows))
        yield fastzdm.Likelihood(replace(run, surveys=(one,), fixed=fixed, priors=priors))


def holds(pieces, truth):
    return any((low or -np.inf) <= truth <= (high or np.inf) for low, high in pieces)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--bursts", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    print(f"{'':<20}{'at a cliff':>11}{'Wilks 68%':>11}{'95%':>5}{'ours 68%':>11}{'95%':>5}")
    for name in arguments.cases:
        truth, found = CASES[name][0], []
        grid = np.linspace(truth - 1.013, truth + 0.487, 31)
        for like in samples(arguments.samples, arguments.bursts, *CASES[name]):
            scan = fastzdm.scan(like, {"log_Emin": grid}, progress=False)
            wilks = [intervals(*scan.outline("log_Emin"), level) for level in LEVELS]
            ours = [scan.intervals("log_Emin", level) for level in LEVELS]
            found.append([bool(scan.cliff), *(holds(pieces, truth) for pieces in wilks + ours)])
        row = "{:>11.0%}{:>11.0%}{:>5.0%}{:>11.0%}{:>5.0%}".format(*np.mean(found, axis=0))
        print(f"{name:<20}{row}", flush=True)


if __name__ == "__main__":
    main()
