"""A bundled run's fit, and how far each of its changes to the public data moves the answers.

python -m bench.real_data.craft [craft | hosts-2026 | multi-survey-2026]

Each variant reweights the fit's samples, so that the shifts are free of the sampler's noise.
"""

import sys
import tomllib
import warnings
from dataclasses import replace

import numpy as np

from bench.paper.tools import estimates, fitted, print_row, shown
from fastzdm.api import read_run
from fastzdm.assessment.assess import assess
from fastzdm.assessment.evidence import pareto_k
from fastzdm.derive import measure_depths
from fastzdm.io.images.depths import described, with_depths
from fastzdm.io.runs.run_files import BUNDLED
from fastzdm.likelihood.joint import Likelihood

SAMPLES = 4000
BRIGHT_HOST, FAINT_GALAXY = 19.0, 22.0


def without_mending(document, run, columns):
    """The known faults of these columns are left in."""
    surveys = []
    for block, read in zip(document["survey"], run.settings["survey"], strict=True):
        faults = read["known_faults"]
        kept = [one for one in faults["corrections"] if one["column"] not in columns]
        surveys.append(block | {"known_faults": faults | {"corrections": kept}})
    return read_run(document | {"survey": surveys})


def without_faint_lists(run):
    """Fields with a bright host are cut where their lists thin out, and the depth is found again.

    A PATH file's first row is its likeliest host.
    """
    images, *others = run.images
    listed = images.candidates
    bright = listed.mag[np.searchsorted(listed.image, np.arange(len(images)))] < BRIGHT_HOST
    limit = np.where(bright, FAINT_GALAXY, images.faint_limit)
    kept = listed.take(listed.mag < limit[listed.image])
    images = replace(images, faint_limit=limit, candidates=kept)
    images = with_depths(images, measure_depths(run, images))
    print(f"With {bright.sum()} fields cut at r = {FAINT_GALAXY:g}:", *described(images), sep="\n")
    return replace(run, images=(images, *others))


def variants(name, run):
    document = tomllib.loads((BUNDLED / f"{name}.toml").read_text())
    measured, *others = document["images"]
    nominal = document | {"images": [measured | {"depth": "vlt-fors2"}, *others]}
    return {
        "VLT's nominal depth": read_run(nominal),
        "no faint lists by bright hosts": without_faint_lists(run),
        "B as published": without_mending(document, run, {"B"}),
        "DM and z as published": without_mending(document, run, {"DM", "Z"}),
    }


def median(samples, weights):
    """By interpolation, so that a small shift is not lost between two samples."""
    order = np.argsort(samples)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(weights.sum() / 2, below, samples[order])


def main(name="craft"):
    warnings.simplefilter("ignore")
    run = read_run(name)
    print(*described(run.images[0]), sep="\n")
    fit = fitted(run, name)
    print(assess(Likelihood(run), fit)["model_checks"]["verdict"])
    print_shifts(name, run, fit, variants(name, run))


def print_shifts(name, run, fit, others):
    samples = fit.samples[np.random.default_rng(1).choice(len(fit.samples), SAMPLES, replace=False)]
    fitted_ln_l, ln_weights = Likelihood(run).batch(samples), {}
    for label, other in others.items():
        ln_weights[label] = Likelihood(other).batch(samples) - fitted_ln_l
    print_row("", name, *ln_weights)
    for column, (parameter, estimate) in zip(samples.T, estimates(fit).items(), strict=True):
        start = median(column, np.ones(SAMPLES))
        shifts = [median(column, np.exp(ln - ln.max())) - start for ln in ln_weights.values()]
        print_row(f"`{parameter}`", shown(estimate), *(f"{x / column.std():+.2f}" for x in shifts))
    print_row("Pareto k", "", *(f"{pareto_k(ln):.1f}" for ln in ln_weights.values()))


if __name__ == "__main__":
    main(*sys.argv[1:])
