"""Calibration: a truth drawn from the prior is uniform among the draws of its posterior.

    python -m bench.calibration.ranks [joint | list] [--truths 100] [--part 0/1]

Each truth's result is stored as it finishes, so a run resumes, and parts may run side by side.

The test, fixed before the first run: a Kolmogorov-Smirnov test of each parameter's ranks. It fails
if any of the n p-values is below 0.01 / n, which holds the 1% level however they are correlated.

"joint" has the paper's model and its eleven parameters. A truth gives 100 CRACO bursts with 0.5"
errors, cut-outs of 10" radius and a redshift for each best candidate. "list" has the priors of
`localised`, and 100 bursts through DSA's selection. No fit is left out for want of convergence.
A truth takes about 8 CPU seconds, or 16 for a list.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from bench.calibration.scores import prior_draw
from bench.paper.tools import PAPER_MODEL, paper_run, paper_simulation
from fastzdm.api import read_run
from fastzdm.inference.mcmc.fit import fit
from fastzdm.likelihood.joint import Likelihood
from fastzdm.simulation.simulate import simulate

OUT = Path(__file__).parents[1] / "out" / "calibration"
LEVEL = 0.01
SAMPLE = {"bursts": 100, "error": 0.5, "radius": 10, "redshifts": "best"}
WALKERS, THIN = 40, 6
STEPS = {"joint": 450, "list": 250}


def ranks_of(sample, rng, steps, walkers, thin):
    """Each truth's place among the thinned draws after burn-in, as a number from 0 to 1."""
    like = Likelihood(sample.run)
    like.threads = 1
    options = {"steps": steps, "walkers": walkers, "seed": sample.seed}
    result = fit(like, **options, until_converged=False, progress=False)
    draws = result.chain[: result.summary["burn_in"] : -thin].reshape(-1, len(like.free))
    below = (draws < [sample.values[name] for name in like.free]).sum(axis=0)
    ranks = (below + rng.random(len(below))) / (len(draws) + 1)
    return dict(zip(like.free, ranks.tolist(), strict=True)), result


def p_values(ranks):
    """`ranks` holds a dict for each truth."""
    return {name: stats.kstest([row[name] for row in ranks], "uniform").pvalue for name in ranks[0]}


def passes(p):
    return min(p.values()) > LEVEL / len(p)


def joint_sample(rng, seed):
    return paper_simulation(
        paper_run(model=PAPER_MODEL), values=prior_draw(rng), seed=seed, **SAMPLE
    )


def list_sample(rng, seed):
    """The bundled run's priors, and 100 bursts that DSA finds along its own sight lines."""
    run = read_run("localised")
    run = replace(run, surveys=tuple(s for s in run.surveys if s.name.endswith("DSA")))
    values = {name: prior.quantile(rng.random()) for name, prior in run.priors.items()}
    return simulate(run, values=values, bursts=100, seed=seed)


SAMPLES = {"joint": joint_sample, "list": list_sample}


def _run_truth(number, kind):
    started, rng, folder = time.process_time(), np.random.default_rng([1, number]), OUT / kind
    sample = SAMPLES[kind](rng, number)
    values = {name: sample.values[name] for name in sample.run.priors}
    ranks, result = ranks_of(sample, rng, STEPS[kind], WALKERS, THIN)
    record = {"truth": values, "ranks": ranks, "summary": result.summary}
    record["wrong_hosts"] = int(np.sum(dict(sample.truth.columns).get("wrong_host", 0)))
    record["cpu_seconds"] = time.process_time() - started
    np.savez(folder / f"{number}.npz", chain=result.chain[::10], ln_p=result.ln_posterior[::10])
    (folder / f"{number}.part").write_text(json.dumps(record))
    (folder / f"{number}.part").rename(folder / f"{number}.json")
    print(f"truth {number}: {record['cpu_seconds']:.0f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", nargs="?", choices=SAMPLES, default="joint")
    parser.add_argument("--truths", type=int, default=100)
    parser.add_argument("--part", default="0/1", help="i/n takes every nth truth, from the ith")
    args = parser.parse_args()
    (OUT / args.kind).mkdir(parents=True, exist_ok=True)
    first, stride = map(int, args.part.split("/"))
    for number in range(first, args.truths, stride):
        if not (OUT / args.kind / f"{number}.json").exists():
            _run_truth(number, args.kind)


if __name__ == "__main__":
    main()
