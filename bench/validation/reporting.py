"""Samples that report only the bursts with a host: bias, cost and the question. Repeaters' hosts.

python -m bench.validation.reporting bias [SAMPLE...]
python -m bench.validation.reporting cost
python -m bench.validation.reporting asked [SAMPLES]
python -m bench.validation.reporting repeaters

A bias is one Newton step from the truth, in errors of a 1,000-burst fit of the same parameters.

The samples have images of Legacy depth, and a spectrum for every galaxy. `asked` counts how often a
run that states no rule is asked for one, over a range of errors, depths and host_slope.
"""

import sys
import time
import warnings
from dataclasses import replace

import numpy as np

from bench.paper.tools import print_row
from fastzdm import FastzdmWarning, Likelihood, confident_run, simulate
from fastzdm.derive import plain_run
from fastzdm.likelihood.outputs.profiling import nearby_points
from fastzdm.reporting import too_few_failures

FREE = (
    "log_F",
    "n_sfr",
    "mu_host",
    "sigma_host",
    "log_Emax",
    "gamma",
    "H0",
    "host_slope",
    "theta0",
)
RUN = {"parameters": dict.fromkeys(FREE, "free")}
SAMPLES = {
    "seen": {"reported": "seen"},
    "seen-listed": {"reported": "seen", "unreported": "listed"},
    "confident": {"reported": "confident", "telescope": "zdm:DSA", "error": (1.0, 0.6)},
    "confident-listed": {"reported": "confident", "unreported": "listed"},
    "confident-clustered": {"reported": "confident", "clustered": True},
    "hosts-alone": {},
}
PARTS, BURSTS = 5, 20_000


def scores(run, truth):
    """Each burst's slope of ln L, by [parameter, burst]."""
    like = Likelihood(run)
    centre, steps = np.array([truth[name] for name in like.free]), 0.004 * np.eye(len(like.free))
    steps *= [20 if name == "H0" else 1 for name in like.free]
    return (like.batch_terms(centre + steps) - like.batch_terms(centre - steps)) / (
        2 * steps.sum(axis=1, keepdims=True)
    )


def step(slopes, bursts=1000):
    """From the truth to the best fit, and the errors of a fit of this many bursts."""
    covariance = np.linalg.inv(slopes @ slopes.T / slopes.shape[1])
    return covariance @ slopes.mean(axis=1), np.sqrt(np.diag(covariance) / bursts)


def both_runs(name, bursts, seed):
    """With the correction and without, and the truth."""
    sample = simulate(RUN, bursts=bursts, seed=seed, redshifts="all", **SAMPLES[name])
    if not SAMPLES[name]:
        runs = (confident_run(sample.run, corrected=corrected) for corrected in (True, False))
        return *runs, sample.values
    complete = tuple(replace(survey, reported="all") for survey in sample.run.surveys)
    return sample.run, replace(sample.run, surveys=complete), sample.values


def bias(*names):
    print_row("sample", "corrected", "bursts", "noise", *FREE)
    for name in names or SAMPLES:
        found = {True: [], False: []}
        for seed in range(PARTS):
            corrected, plain, truth = both_runs(name, BURSTS, seed)
            found[True].append(scores(corrected, truth))
            found[False] += [scores(plain, truth)] if seed == 0 else []
        for corrected, parts in found.items():
            shift, error = step(slopes := np.hstack(parts))
            size = slopes.shape[1], f"{np.sqrt(1000 / slopes.shape[1]):.2f}"
            print_row(name, corrected, *size, *(f"{x:+.2f}" for x in shift / error))


def _with_own_errors(run):
    """As real images are: every one has its own ellipse and depth."""
    (images,), rng = run.images, np.random.default_rng(1)
    scale = np.exp(0.3 * rng.normal(size=len(images)))
    places = (
        replace(p, a=p.a * x, b=p.b * x) for p, x in zip(images.localisations, scale, strict=True)
    )
    m50 = images.m50 + 0.2 * rng.normal(size=len(images))
    return replace(run, images=(replace(images, localisations=tuple(places), m50=m50),))


def cost():
    """CPU time of a point in a batch of 1,000 bursts, in turns, and of setting up."""
    print_row("sample", "ms without", "ms with", "ratio", "first set-up, s")
    pairs = {name: both_runs(name, 1000 if keys else 1700, 1)[:2] for name, keys in SAMPLES.items()}
    pairs["confident, own errors and depths"] = tuple(map(_with_own_errors, pairs["confident"]))
    for name, runs in pairs.items():
        first, likes = _seconds(Likelihood, runs[0]), [Likelihood(run) for run in runs]
        points = nearby_points(runs[0], FREE, 40)
        batches = [np.ascontiguousarray(points[:, : len(like.free)]) for like in likes]
        for like, batch in zip(likes, batches, strict=True):
            like.threads = 1
            like.batch(batch)
        turns = [
            [_seconds(a.batch, b) for a, b in zip(likes, batches, strict=True)] for _ in range(15)
        ]
        corrected, plain = 1e3 / 40 * np.median(turns, axis=0)
        print_row(name, *(f"{x:.2f}" for x in (plain, corrected, corrected / plain, first)))


def _seconds(call, argument):
    start = time.process_time()
    call(argument)
    return time.process_time() - start


IMAGING = [
    {"error": error, "depth": depth}
    for error in (0.3, 1.0, 3.0)
    for depth in ("pan-starrs", "desi-legacy", "vlt-fors2")
]


def is_asked(run, rows):
    """Of some of a sample's bursts, as if their survey stated no rule."""
    (survey,) = run.surveys
    survey = replace(survey, bursts=survey.bursts.take(rows), reported="all")
    return bool(too_few_failures(run, survey, plain_run))


def asked(count=100):
    """Each population has its own host_slope, n_sfr and theta0, unknown to the question."""
    sizes, rng = (10, 20, 50, 200), np.random.default_rng(1)
    print_row("reported", "populations", *(f"asked of {size}" for size in sizes))
    for reported, number in ("all", int(count)), ("seen", 18), ("confident", 18):
        found = np.zeros(len(sizes))
        for seed in range(number):
            values = rng.uniform([0.5, 0, 0.25], [1.1, 3, 1])
            sample = simulate(
                bursts=sum(sizes), seed=seed, reported=reported, clustered=True, redshifts="best",
                values=dict(zip(("host_slope", "n_sfr", "theta0"), values, strict=True)),
                **IMAGING[seed % len(IMAGING)],
            )  # fmt: skip
            parts = np.split(rng.permutation(sum(sizes)), np.cumsum(sizes)[:-1])
            found += [is_asked(sample.run, np.sort(rows)) for rows in parts]
        print_row(reported, number, *found.astype(int))


def repeaters():
    """Repeaters in fainter galaxies than the rest, with every other parameter free too."""
    free = dict.fromkeys((*FREE, "host_slope_rep"), "free")
    run = {
        "survey": {"telescope": "craco", "field_time": 300},
        "model": {"repeaters": True, "separate_repeater_hosts": True},
        "parameters": free | {"log_r_min": -2},
    }
    values = {"host_slope": 0.8, "host_slope_rep": 0.5}
    print_row("redshifts", "repeaters", "of", *values, "difference's error, of 100")
    for redshifts in ("best", "none"):
        sample = simulate(
            run, bursts=10_000, seed=1, values=values, redshifts=redshifts, clustered=True
        )
        slopes = scores(sample.run, sample.values)
        (shift, error), count = (
            step(slopes, 10_000),
            np.sum(sample.run.surveys[0].bursts.repeats > 1),
        )
        rows = [list(free).index(name) for name in values]
        found = (
            f"{x + shift[k]:.3f} ± {error[k]:.3f}"
            for x, k in zip(values.values(), rows, strict=True)
        )
        apart = [1, -1] @ np.linalg.inv(slopes @ slopes.T)[np.ix_(rows, rows)] @ [1, -1]
        print_row(redshifts, count, 10_000, *found, f"{np.sqrt(apart * count / 100):.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", FastzdmWarning)
    {"bias": bias, "cost": cost, "asked": asked, "repeaters": repeaters}[sys.argv[1]](*sys.argv[2:])
