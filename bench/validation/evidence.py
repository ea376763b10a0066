"""The evidence of three runs, beside that from nautilus's nested sampling.

python -m bench.validation.evidence [RUN...]

nautilus keeps its state in bench/out, so an interrupted run goes on where it stopped.
"""

import sys
from dataclasses import replace

import numpy as np
from nautilus import Sampler

from bench.paper.tools import OUT, fitted, paper_run, paper_simulation, print_row
from fastzdm.api import read_run
from fastzdm.assessment.evidence import evidence
from fastzdm.datatypes.run import Normal, Uniform
from fastzdm.likelihood.joint import Likelihood


def imaged():
    run = paper_simulation(paper_run(), bursts=200, seed=1, error=1.0, redshifts="best").run
    free = {name: run.priors[name] for name in ("mu_host", "sigma_host", "f_sfr", "theta0")}
    return replace(run, priors=free | {"H0": Normal(67.7, 2, 50, 90)})


def free_widths():
    run = paper_simulation(paper_run(), bursts=100, seed=2, images=False, redshifts="all").run
    free = {name: run.priors[name] for name in ("log_F", "n_sfr", "log_Emax", "gamma")}
    return replace(
        run, priors=free | {"mu_width": Uniform(-1, 1), "sigma_width": Uniform(0.15, 1.2)}
    )


# Each run, and the temperature of its chain.
RUNS = {
    "craft-ics": (lambda: read_run("craft-ics"), 1.0),
    "imaged": (imaged, 1.0),
    "free-widths": (free_widths, 2.303),
}


def nested(like, name):
    def from_unit_cube(cube):
        return np.transpose([like.priors[p].quantile(cube[:, i]) for i, p in enumerate(like.free)])

    state = str(OUT / f"nautilus-{name}.h5")
    options = {"n_live": 500, "n_networks": 1, "vectorized": True, "seed": 1, "filepath": state}
    sampler = Sampler(from_unit_cube, like.batch, len(like.free), **options)
    sampler.run(n_eff=1500, discard_exploration=True)
    return f"{sampler.log_z:.2f} ± {sampler.n_eff**-0.5:.2f}"


def main(names):
    for name in names or RUNS:
        build, temperature = RUNS[name]
        like = Likelihood(build())
        result = fitted(like.run, f"evidence-{name}", temperature=temperature, until_converged=True)
        found = evidence(like, result)
        about = found["evidence"]
        ours = (
            f"{found['ln_evidence'] - about['ln_constants']:.2f} ± {found['ln_evidence_error']:.2f}"
        )
        print_row(name, len(like.free), ours, about["draws"], about["pareto_k"], nested(like, name))


if __name__ == "__main__":
    main(sys.argv[1:])
