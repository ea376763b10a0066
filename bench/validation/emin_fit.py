"""E_min sampled together with the other nine radio parameters, on simulated CRACO bursts.

python -m bench.validation.emin_fit [BURSTS]
"""

import sys
import time
from pathlib import Path

import numpy as np

import fastzdm
from bench.paper.tools import PAPER_PRIORS, paper_run
from fastzdm.report.plots.posterior import corner_plot
from fastzdm.simulation.simulate import simulate

OUT = Path(__file__).parents[1] / "out"


def main(bursts):
    free = PAPER_PRIORS | {"log_Emin": {"min": 36, "max": 40}}
    truth = {"log_Emin": 38.22}
    sample = simulate(paper_run(parameters=free), values=truth, bursts=bursts, images=False, seed=1)
    start = time.process_time()
    like = fastzdm.Likelihood(sample.run)
    result = fastzdm.fit(like, steps=6000, seed=1, until_converged=True)
    print(f"{bursts:,} bursts, {len(result.chain):,} steps, {time.process_time() - start:.0f} s")
    print(result.verdict)
    print(f"{'':12}{'truth':>8}{'2.3%':>8}{'16%':>8}{'50%':>8}{'84%':>8}{'97.7%':>8}")
    for name, column in zip(result.names, result.samples.T, strict=True):
        numbers = sample.values[name], *np.percentile(column, (2.275, 15.87, 50, 84.13, 97.725))
        print(f"{name:12}" + "".join(f"{number:8.2f}" for number in numbers))
    OUT.mkdir(exist_ok=True)
    corner_plot(result.samples, result.names, sample.values).savefig(OUT / "emin-fit.png", dpi=80)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
