"""What the model's options cost: a point in a batch on one thread, in turns with the plain run.

python -m bench.speed.options
"""

from dataclasses import replace

import numpy as np

import fastzdm
from bench.speed import cases
from fastzdm.datatypes.run import Uniform
from fastzdm.parameters import PARAMETERS

TURNS, LISTED = 25, 100
# The bursts of `localised`, without their telescopes.
LIST = {
    "survey": [
        {
            "file": "frb:localised",
            "likelihood": "conditional",
            "telescope": "none",
            "exclude": ["20171020A", "20181030A", "20200120E"],
        }
    ],
    "model": {"diffuse_fraction": "constant"},
    "parameters": {"preset": "james26", "sigma_ism": 0.2}
    | dict.fromkeys(("f_d", "log_F", "mu_host", "sigma_host", "dm_halo", "p_wrong"), "free"),
}


def listed_bursts(max_dm=np.inf):
    """The first bursts of the list, repeated to LISTED if need be, with the cosmology free."""
    run = fastzdm.load(LIST).run
    (survey,) = run.surveys
    bursts = survey.bursts.take(np.arange(LISTED) % len(survey.bursts))
    survey = replace(survey, bursts=replace(bursts, max_dm=np.full(LISTED, max_dm)))
    priors = {name: Uniform(*PARAMETERS[name].prior) for name in ("H0", *cases.COSMOLOGY)}
    return fastzdm.Likelihood(replace(run, surveys=(survey,), priors=run.priors | priors))


def main():
    plain = {name: cases.load(name) for name in ("W1", "W3")}
    options = {
        f"{LISTED} listed bursts": (listed_bursts(), "W1"),
        "the same with a DM limit": (listed_bursts(3000.0), "W1"),
    }
    for name in plain:
        options[f"{name}, free cosmology"] = cases.load(name, cases.COSMOLOGY), name
        options[f"{name}, fitted widths"] = cases.load(name, cases.WIDTHS), name
        options[f"{name}, evolving widths"] = (
            cases.load(name, cases.WIDTHS, widths_evolve=True),
            name,
        )
    print(f"{'medians':<28}{'microseconds':>12}{'ratio':>7}")
    for label, (like, name) in options.items():
        like.threads = plain[name].threads = 1
        pair = cases.in_batch(like), cases.in_batch(plain[name])
        times = np.array([[cases.seconds(*work) for work in pair] for _ in range(1 + TURNS)][1:])
        ratio = np.median(times[:, 0] / times[:, 1])
        print(f"{label:<28}{np.median(times[:, 0]) * 1e6:12.0f}{ratio:7.2f} of {name}", flush=True)


if __name__ == "__main__":
    main()
