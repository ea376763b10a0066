"""Repetition rates from CHIME/FRB Catalogue 1, in zdm's six declination bins.

python -m bench.recovery_chime
"""

import numpy as np

from bench.paper_tools import estimates, fitted, print_row, shown
from fastzdm.io.runs import read_run
from fastzdm.likelihood.joint import Likelihood

RUN = {
    "survey": [{"file": f"zdm:CHIME_decbin_{number}_of_6"} for number in range(6)],
    "model": {"repeaters": True},
    "parameters": {"preset": "hoffmann25-halo"}
    | dict.fromkeys(("log_r_min", "log_r_max", "gamma_rep"), "free"),
}


def main():
    run = read_run(RUN)
    result = fitted(run, "chime-repeaters", walkers=16, until_converged=True)
    for name, estimate in estimates(result).items():
        print_row(name, shown(estimate))
    like, best = Likelihood(run), result.summary["best"]
    print(
        f"ln L at the best sample, less that at the published values: {like(**best) - like():.1f}"
    )
    print(", ".join(f"{name} = {value:.2f}" for name, value in best.items()))
    sources = np.array([len(survey.bursts) for survey in run.surveys])
    print_row("bin", *range(len(sources)))
    print_row("sources", *sources)
    print_row("repeaters", *(np.sum(survey.bursts.repeats > 1) for survey in run.surveys))
    for label, values in (("expected, best sample", best), ("expected, published", {})):
        expected = sources * like.rates(**values)["repeater_fraction"]
        print_row(label, *(f"{number:.1f}" for number in expected))


if __name__ == "__main__":
    main()
