"""How often the model checks fail a true model, and how often they catch a wrong one.

python -m bench.validation.model_checks [CASE...]

Each result is added to bench/out as it comes, so an interrupted run goes on where it stopped.

A sample is 100 bursts from each of `craco` and `craft-ics`, with 0.5" errors, Legacy's depth to a
radius of 10" and the best candidate's redshift. The true model's samples are fitted to convergence
with four parameters free. In the others, all eleven of the paper's are free to absorb the fault,
and the best fit stands for the posterior.
"""

import json
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, replace

from bench.paper.tools import OUT, paper_run, paper_simulation, print_row, with_images
from fastzdm.api import read_run
from fastzdm.assessment.model_checks import POINTS, model_checks
from fastzdm.association.assumptions import parameter_points
from fastzdm.inference.mcmc.fit import fit
from fastzdm.inference.scans.maximise import maximise_from
from fastzdm.likelihood.joint import Likelihood

SIMULATIONS, BURSTS_A_SURVEY = 100, 100
# With few parameters to absorb chance misfits, false alarms are at their commonest.
SAMPLED = ("n_sfr", "mu_host", "f_sfr", "theta0")
TEMPLATE = paper_run(["craco", "craft-ics"])


@dataclass(frozen=True)
class FainterHosts:
    hosts: object
    by: float

    @property
    def parameters(self):
        return self.hosts.parameters

    def density(self, m, z, **parameters):
        return self.hosts.density(m - self.by, z, **parameters)


def simulated(run, seed, **options):
    return paper_simulation(run, bursts=BURSTS_A_SURVEY, seed=seed, redshifts="best", **options).run


def wrong_widths(template, seed):
    """Intrinsic widths are twice the model's."""
    return replace(simulated(template, seed, values={"mu_width": 0.3}), fixed=template.fixed)


def wrong_depth(template, seed):
    """The images are one magnitude shallower than stated."""
    run = simulated(template, seed, depth={"m50": 23.0, "width": 0.55})
    return with_images(run, m50=run.images[0].m50 + 1)


def faint_hosts(template, seed):
    """Hosts are two magnitudes fainter than the model's."""
    model = replace(template.model, hosts=FainterHosts(template.model.hosts, 2.0))
    return replace(simulated(replace(template, model=model), seed), model=template.model)


def wrong_threshold(template, seed):
    """One survey's fluence threshold is stated five times too low."""
    run = simulated(template, seed)
    right, wrong = run.surveys
    stated = replace(wrong.telescope, fluence_threshold=wrong.telescope.fluence_threshold / 5)
    return replace(run, surveys=(right, replace(wrong, telescope=stated)))


FAULTS = {
    fault.__name__: fault for fault in (wrong_widths, wrong_depth, faint_hosts, wrong_threshold)
}


def checked(case, template, seed):
    if case == "true_model":
        run = simulated(template, seed)
        like = Likelihood(replace(run, priors={name: run.priors[name] for name in SAMPLED}))
        result = fit(like, walkers=12, steps=1500, seed=seed, until_converged=True, progress=False)
        return model_checks(like, parameter_points(like.run, result, {}, POINTS))
    # All eleven parameters may absorb the fault. Their best fit stands for the posterior.
    like = Likelihood(FAULTS[case](template, seed))
    return model_checks(like, [maximise_from(like, {}, like.values).values] * POINTS)


def main(cases):
    warnings.simplefilter("ignore")
    template = read_run(TEMPLATE)
    OUT.mkdir(parents=True, exist_ok=True)
    for case in cases or ("true_model", *FAULTS):
        path = OUT / f"model-checks-{case}.jsonl"
        path.touch()
        for seed in range(len(path.read_text().splitlines()), SIMULATIONS):
            failures = [one["quantity"] for one in checked(case, template, seed)["failures"]]
            with path.open("a") as file:
                print(json.dumps(failures), file=file)
        results = [json.loads(line) for line in path.read_text().splitlines()]
        by_quantity = Counter(quantity for failures in results for quantity in failures)
        print_row(case, f"{sum(map(bool, results))} of {len(results)}", by_quantity.most_common())


if __name__ == "__main__":
    main(sys.argv[1:])
