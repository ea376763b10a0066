"""Find the default values of the parameters again, and test them on real redshifts.

python -m bench.built_in.default_values
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy.stats import kstest

from bench.paper.tools import fitted, print_row
from fastzdm import load
from fastzdm.api import read_run
from fastzdm.assessment.evidence import pareto_k
from fastzdm.io.tables.burst_names import date_in
from fastzdm.likelihood.joint import Likelihood
from fastzdm.parameters import PARAMETERS, PRESETS

PLANCK_H0 = 67.66
POPULATION = (
    *("log_F", "n_sfr", "alpha", "mu_host", "sigma_host"),
    *("log_Emax", "gamma", "dm_halo"),
)
REPETITION = ("log_r_min", "log_r_max", "gamma_rep")
WITH_REDSHIFTS = (
    *("CRAFT_ICS_892", "CRAFT_ICS_1300", "CRAFT_ICS_1632", "CRAFT_CRACO_900"),
    *("DSA", "MeerTRAPcoherent", "MeerTRAPincoherent"),
)


def population_fit():
    run = read_run("multi-survey-2026")
    priors = {name: prior for name, prior in run.priors.items() if name != "H0"}
    run = replace(run, priors=priors, fixed=run.fixed | {"H0": PLANCK_H0})
    return Likelihood(run), fitted(run, "default-values", effective_samples=10_000)


def rate(values):
    """Fly's Eye's 20 bursts at |b| = 50 degrees, whose exposure is the best known."""
    survey = {"file": "zdm:CRAFT_class_I_and_II", "min_latitude": 20, "use_count": True}
    like = load({"survey": [survey | {"count": 20, "exposure": 1274.6}], "parameters": values})
    return like.values["log_rate"] + np.log10(20 / like.rates()["expected"][0])


def repetition(values):
    """From CHIME/FRB's first catalogue, with the population held at `values`."""
    surveys = [{"file": f"zdm:CHIME_decbin_{n}_of_6", "redshifts": "none"} for n in range(6)]
    parameters = values | dict.fromkeys(REPETITION, "free")
    like = load({"survey": surveys, "model": {"repeaters": True}, "parameters": parameters})
    fit = fitted(like.run, "default-repetition", walkers=24, effective_samples=1500)
    best = {name: fit.summary["parameters"][name]["median"] for name in REPETITION}
    sources = np.array([len(survey.bursts) for survey in like.run.surveys])
    seen = sum(np.sum(survey.bursts.repeats > 1) for survey in like.run.surveys)
    print_row("repeaters seen", seen)
    for label, point in (("found", best), ("james26", PRESETS["james26"]), ("defaults", None)):
        rates = {name: point[name] if point else PARAMETERS[name].default for name in REPETITION}
        expected = sources @ like.rates(**rates)["repeater_fraction"]
        print_row(f"expected, {label} rates", f"{expected:.1f}", f"ln L {like(**rates):.1f}")
    return best


def redshift_ranks(like, fit):
    """Where each secure redshift lies in p(z) from its DM and telescope alone.

    A burst of the fit is predicted at the medians without it, from reweighted samples.
    """
    samples = fit.samples[:: max(1, len(fit.samples) // 20_000)]
    terms = dict(zip(like.terms()["frb"], like.batch_terms(samples).T, strict=True))
    ranks, worst = {"left out": [], "defaults": [], "james26": []}, 0.0
    ranked = set()
    for name in WITH_REDSHIFTS:
        run = read_run({"survey": [{"file": f"zdm:{name}", "redshifts": "all"}]})
        bursts = run.surveys[0].bursts
        bursts = bursts.take(~np.isnan(bursts.z))
        unknown = dict.fromkeys(("z", "snr_ratio", "width", "beam"), np.full(len(bursts), np.nan))
        survey = replace(run.surveys[0], bursts=replace(bursts, **unknown), given_widths=False)
        predictor = Likelihood(replace(run, surveys=(survey,)))
        for row, (frb, z) in enumerate(zip(bursts.name, bursts.z, strict=True)):
            # CRACO and the incoherent sum found some bursts together.
            if date_in(frb) in ranked and name == "CRAFT_CRACO_900":
                continue
            ranked.add(date_in(frb))
            ln_weights = -terms.get(frb, np.zeros(len(samples)))
            worst = max(worst, pareto_k(ln_weights) if frb in terms else 0)
            weights = np.exp(ln_weights - ln_weights.max())
            medians = np.quantile(samples, 0.5, 0, weights=weights, method="inverted_cdf")
            without = {n: m for n, m in zip(fit.names, medians, strict=True) if n in POPULATION}
            for label, values in zip(ranks, (without, {}, PRESETS["james26"]), strict=True):
                found = predictor.redshifts(**values)
                mass = found.radio[row] * found.dz
                ranks[label].append(np.interp(z, found.z, np.cumsum(mass) - mass / 2))
    print_row("values", "redshifts", "below the median", "KS p")
    for label, found in ranks.items():
        p = kstest(found, "uniform").pvalue
        print_row(label, len(found), np.sum(np.array(found) < 0.5), f"{p:.2g}")
    print_row("largest Pareto k of the weights", f"{worst:.2f}")


def main():
    warnings.simplefilter("ignore")
    like, fit = population_fit()
    values = {name: round(fit.summary["parameters"][name]["median"], 2) for name in POPULATION}
    values["H0"] = PLANCK_H0
    values |= {"log_rate": rate(values)} | repetition(values)
    print_row("parameter", "found", "default")
    for name, value in values.items():
        print_row(name, f"{value:.2f}", f"{PARAMETERS[name].default:g}")
    redshift_ranks(like, fit)


if __name__ == "__main__":
    main()
