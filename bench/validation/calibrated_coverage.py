"""How often calibrated intervals in log_Emin hold the true value.

python -m bench.validation.calibrated_coverage [--calibrate 2000] [--trials 400] [--bursts 1000]

Without profiling, the levels do not depend on the data. So one calibration serves all the trials
that are observed alike. It needs several times as many samples as there are trials, or its own
error would match theirs. The trials come from `simulate`, and not from the calibration's own draws.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import fastzdm
from bench.validation.cliff_coverage import holds
from fastzdm.inference.scans.calibration import Samples, chosen_rows, scan_samples
from fastzdm.inference.scans.result import LEVELS, Calibration

GRID = np.linspace(35, 39.6, 47)
# By the rule for redshifts: each case's true log_Emin. The last one's sample is calibrated.
CASES = {
    "none": {"no cutoff": 30, "weak": 37, "strong": 39},
    "all": {"secure redshifts": 38},
}


def samples(count, size, truth, redshifts, seed):
    """One large survey, cut up."""
    template = {"parameters": {"p_wrong": 0}}
    options = {"images": False, "redshifts": redshifts, "seed": seed}
    run = fastzdm.simulate(template, values={"log_Emin": truth}, bursts=count * size, **options).run
    [survey] = run.surveys
    for rows in np.arange(count * size).reshape(count, size):
        one = replace(survey, bursts=survey.bursts.take(rows))
        yield fastzdm.Likelihood(replace(run, surveys=(one,), priors={}))


def scanned(like):
    return fastzdm.scan(like, {"log_Emin": GRID}, profile=False, progress=False)


def calibrated_near(like, truths, count):
    """As `calibrate` gives it, but only at the values between which these truths lie."""
    values = GRID[chosen_rows(scanned(like))]
    places = np.interp(truths, values, np.arange(len(values))).round(6)
    values = values[np.unique([np.floor(places), np.ceil(places)]).astype(int)]
    drops = []
    for value in values.tolist():
        truth = like.values | {"log_Emin": value}
        task = Samples(0, np.arange(count), 1, truth, {"log_Emin": GRID}, {}, [], None)
        drops.append(scan_samples(like, task)[2])
    return Calibration(values, np.array(drops), 1, LEVELS[1], np.zeros(1))


def coverage(calibrate, trials, bursts):
    errors = [np.sqrt(level * (1 - level) / trials) for level in LEVELS]
    print(f"{'':<18}{'Wilks or cliff':>16}{'calibrated':>16}{'p <= 0.05':>11}")
    print(f"{'binomial error':<18}" + "{:>8.1%}{:>8.1%}".format(*errors) * 2)
    for redshifts, cases in CASES.items():
        [like] = samples(1, bursts, [*cases.values()][-1], redshifts, seed=0)
        calibration = calibrated_near(like, list(cases.values()), calibrate)
        for seed, (name, truth) in enumerate(cases.items(), 1):
            found = []
            for like in samples(trials, bursts, truth, redshifts, seed):
                plain = scanned(like)
                scans = plain, plain.calibrated(calibration)
                pieces = [scan.intervals("log_Emin", level) for scan in scans for level in LEVELS]
                flat_end_is_known = calibration.values[0] == GRID[0]
                p_value = scans[1].cutoff("log_Emin").p_value if flat_end_is_known else np.nan
                found.append(
                    [*(holds(each, truth) for each in pieces), np.heaviside(0.05 - p_value, 1)]
                )
            row = ("{:>8.1%}" * 4 + "{:>11.1%}").format(*np.mean(found, axis=0))
            print(f"{name:<18}{row}", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    for name, default in {"--calibrate": 2000, "--trials": 400, "--bursts": 1000}.items():
        parser.add_argument(name, type=int, default=default)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    coverage(arguments.calibrate, arguments.trials, arguments.bursts)


if __name__ == "__main__":
    main()
