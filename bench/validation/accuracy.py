"""The errors of the fast likelihood, and its forecasts beside zdm's. Needs the public data.

python -m bench.validation.accuracy

It is compared with stored tables from a direct evaluation on dense grids, and with the plain NumPy
one in tests/reference/, which shares only the galaxy models and sky maps with the package. Each
figure is the largest error of any burst: relative for z_mean and z_sd, and otherwise absolute.

The first rows give how far our rate, and percentiles of z and DM_EG, lie above zdm 7c568dc's, in
per cent. zdm had 250 redshifts, 700 DMs, 30 widths and 20 beam bins (DSA, 10). Its convolution puts
DM_EG half a cell low, which shows most in Fly's Eye, and its ten bins lower DSA's rate.
bench/peers/ has the scripts that ran it.
"""

import json
import warnings
from dataclasses import replace

import numpy as np
from astropy.table import Table

import fastzdm
from fastzdm.api import read_run
from fastzdm.io.runs.model_keys import host_model
from tests.reference import evaluate
from tests.reference.cases import OPTIONS, option_case, prior_corner, prior_draw
from tests.reference.errors import TOLERANCES, term_errors
from tests.reference.samples import first_bursts, sample_run
from tests.reference.zdm_values import CHIME, DATA, ZDM, chime_sources, forecast_over_zdm

DRAWS = 12


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_worst(label, errors, ln_likelihood_errors):
    worst = (max(one[term].max() for one in errors) for term in TOLERANCES)
    print_row(label, *(f"{error:.4f}" for error in (*worst, np.abs(ln_likelihood_errors).max())))


def print_far(label, found, expected, at_defaults):
    """The largest error in ln L, among points less than 100 below the defaults and the rest."""
    error, far = np.abs(np.subtract(found, expected)), at_defaults - np.array(expected) > 100
    print_row(label, *(f"{error[c].max(initial=0):.3f} ({c.sum()} points)" for c in (~far, far)))


def against_tables(name):
    run = read_run(name if name == "craft-ics" else DATA / name / "run.toml")
    points = json.loads((DATA / "expected" / f"{name}.json").read_text())
    table = Table.read(DATA / "expected" / f"{name}-bursts.csv")
    errors, near, wide = [], [], []
    for point in points:
        model = replace(run.model, hosts=host_model(point["hosts"]))
        like, values = fastzdm.Likelihood(replace(run, model=model)), point["parameters"]
        if point["kind"] == "wide":
            wide.append((like(**values), point["ln_likelihood"]))
            continue
        near.append(like(**values) - point["ln_likelihood"])
        errors.append(term_errors(like.terms(**values), table[table["point"] == point["point"]]))
    print_worst(name, errors, near)
    if wide:
        print_far(f"{name}, whole prior", *zip(*wide, strict=True), points[0]["ln_likelihood"])


def lowest_energy():
    run = read_run(DATA / "craco-emin" / "run.toml")
    table = Table.read(DATA / "expected" / "craco-emin.csv")
    grid = {"log_Emin": table["log_Emin"]}
    for count, column in zip((100, 1000, 10_000), table.colnames[1:], strict=True):
        like = fastzdm.Likelihood(first_bursts(run, count))
        found = fastzdm.scan(like, grid, profile=False, progress=False).ln_likelihood
        error = found - np.array(table[column])
        print_row(f"E_min scan of {count:,} bursts", f"{np.abs(error - error[0]).max():.4f}")


def against_reference():
    errors, totals = [], []
    for run, values in map(option_case, OPTIONS):
        like = fastzdm.Likelihood(run)
        expected = evaluate(like.run, **values)
        errors.append(term_errors(like.terms(**values), expected.terms))
        totals.append(like(**values) - expected.ln_likelihood)
    print_worst(f"{len(OPTIONS)} options", errors, totals)
    like = fastzdm.Likelihood(sample_run())
    for draw in (prior_draw, prior_corner):
        points = [draw(seed) for seed in range(DRAWS)]
        expected = [evaluate(like.run, **point).ln_likelihood for point in points]
        print_far(draw.__name__, [like(**point) for point in points], expected, like())


def against_zdm():
    for name, expected in ZDM["surveys"].items():
        print_row(
            name, *(f"{100 * (ratio - 1):+.1f}" for ratio in forecast_over_zdm(name, expected))
        )
    singles, repeaters = chime_sources()
    theirs = np.array([[one["singles"], one["repeaters"]] for one in CHIME["surveys"].values()])
    ours = np.transpose([singles, repeaters])
    for label, counts in (("fastzdm", ours), ("zdm", theirs)):
        counts = np.vstack([counts, counts.sum(axis=0)])
        print_row(label, *(f"{r / s:.4f}" for s, r in counts), counts[-1].round(1))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    against_zdm()
    print_row("", *TOLERANCES, "ln L")
    for name in ("craft-ics", "craco-0.5arcsec", "craco-30arcsec"):
        against_tables(name)
    lowest_energy()
    against_reference()
