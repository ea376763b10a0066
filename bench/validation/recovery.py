"""Simulate with counts, widths or repeaters, fit, and set the estimates beside the truth.

python -m bench.validation.recovery [counts] [widths] [evolving-widths] [repeaters]
"""

import sys

import numpy as np

from bench.paper.tools import (
    FORMULAS,
    estimates,
    fitted,
    paper_run,
    paper_simulation,
    print_row,
    shown,
)

WIDTHS = {"mu_width": 0.2, "sigma_width": 0.35, "mu_scatter": 0.6, "sigma_scatter": 0.6}
# At one frequency, intrinsic width and scattering can trade places.
TWO_BANDS = {
    "survey": [
        {"name": f"{mhz} MHz", "telescope": {"like": "craft-ics", "frequency": mhz}}
        for mhz in (800, 1400)
    ]
}
CASES = {
    "counts": {
        "run": {
            "survey": [
                {"telescope": telescope, "use_count": True, "exposure": 1}
                for telescope in ("craco", "craft-ics")
            ]
        },
        "values": {"log_rate": 4.6, "alpha": -1.0, "n_sfr": 2.0, "gamma": -1.0, "log_Emax": 41.2},
        "exposure": 600,
    },
    "widths": {"run": TWO_BANDS, "values": WIDTHS | {"gamma": -1.0}},
    "evolving-widths": {
        "run": TWO_BANDS | {"model": {"widths_evolve": True}},
        "values": WIDTHS | {"gamma": -1.0},
    },
    "repeaters": {
        "run": {"model": {"repeaters": True, "separate_repeater_hosts": True}},
        "telescope": "zdm:CHIME_decbin_4_of_6",
        "values": {
            "log_r_min": -2.0,
            "log_r_max": 0.5,
            "gamma_rep": -1.7,
            "mu_host": 2.0,
            "mu_host_rep": 2.4,
        },
    },
}


def sample_of(case):
    """Radio data with secure redshifts, in which the parameters that the case sets are free."""
    own, free = case["run"], dict.fromkeys(case["values"], "free")
    run = paper_run(own.get("survey") or [case["telescope"]], FORMULAS | own.get("model", {}), free)
    return paper_simulation(**case | {"run": run}, images=False, redshifts="all", seed=1)


def main():
    for name in sys.argv[1:] or CASES:
        sample = sample_of(CASES[name])
        for survey in sample.run.surveys:
            repeaters = np.count_nonzero(survey.bursts.repeats > 1)
            print(f"{survey.name}: {len(survey.bursts)} sources, {repeaters} of them repeaters")
        result = fitted(sample.run, f"recovery-{name}", walkers=20, until_converged=True)
        for column, (parameter, estimate) in enumerate(estimates(result).items()):
            truth = sample.values[parameter]
            below = np.mean(result.samples[:, column] < truth)
            print_row(name, parameter, truth, shown(estimate), f"{below:.2f}")


if __name__ == "__main__":
    main()
