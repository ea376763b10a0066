"""ln L, burst by burst."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp
from scipy.stats import poisson

from tests.reference.grids import FINE_Z, cells, photometric_cells
from tests.reference.optical import Optical
from tests.reference.radio import Population, Radio

TERMS = ("ln_radio", "ln_optical", "z_mean", "z_sd", "p_unseen_prior", "p_unseen", "p_best")


@dataclass
class Evaluation:
    ln_likelihood: float
    terms: dict
    """An array for each of TERMS, surveys in order; NaN where a term does not apply."""
    p_host: list
    """For each burst, its candidates' posteriors."""
    surveys: dict
    """Arrays of ln_rate, per_day and repeater_fraction, an entry a survey."""
    ln_counts: float


def _secure_integral(radio, burst):
    z, error = radio.survey.bursts.z[burst], radio.survey.bursts.z_error[burst]
    if error == 0:
        return radio.f(burst, np.array([z]))[0]
    grid = photometric_cells(z, error)
    return radio.f(burst, grid.x, grid.edges) @ grid.dx


def _burst_terms(radio, optical, burst, imaged):
    terms = dict.fromkeys(TERMS, np.nan)
    in_cell = radio.f(burst, FINE_Z.x, FINE_Z.edges) * FINE_Z.dx
    integral = in_cell.sum()
    p_z = in_cell / integral
    terms["z_mean"] = p_z @ FINE_Z.x
    terms["z_sd"] = np.sqrt(p_z @ (FINE_Z.x - terms["z_mean"]) ** 2)

    secure = imaged is None and not np.isnan(radio.survey.bursts.z[burst])
    numerator = _secure_integral(radio, burst) if secure else integral
    terms["ln_radio"] = np.log(numerator / radio.rate_for(burst))
    if imaged is None or integral == 0:
        return terms, np.array([])

    def density_at(z, edges):
        return radio.f(burst, z, edges) / integral

    images, image = imaged
    candidates = np.flatnonzero(images.candidates.image == image)
    odds = np.array([optical.odds(images, one, p_z, density_at) for one in candidates])
    unseen = optical.unseen(images, image, p_z)
    bracket = unseen + odds.sum()
    terms |= {"ln_optical": np.log(bracket), "p_unseen_prior": unseen, "p_unseen": unseen / bracket}
    if len(odds):
        terms["p_best"] = odds.max() / bracket
    return terms, odds / bracket


def _ln_counts(run, per_day_at_unit_rate, log_rate):
    counted = [i for i, survey in enumerate(run.surveys) if survey.use_count]
    if not counted:
        return 0.0
    counts = np.array([run.surveys[i].count for i in counted])
    at_unit_rate = np.array([per_day_at_unit_rate[i] * run.surveys[i].exposure for i in counted])

    def ln_poisson(rate):
        return poisson.logpmf(counts, np.multiply.outer(rate, at_unit_rate)).sum(axis=-1)

    match run.model.rate:
        case "fitted":
            return ln_poisson(10**log_rate)
        case "profiled":
            return ln_poisson(counts.sum() / at_unit_rate.sum())
        case "marginalised":
            grid = cells(2, 7, 100_000)
            return logsumexp(ln_poisson(10**grid.x), b=grid.dx / 5)


def evaluate(run, **changes):
    """Every term of a run's likelihood, at its own values but for `changes`."""
    values = run.values | changes
    population = Population(run, values)
    radios = [Radio(survey, population) for survey in run.surveys]
    opticals = [Optical(run.model, hosts) for hosts in population.hosts]
    imaged = {name: (images, i) for images in run.images for i, name in enumerate(images.frb)}

    with np.errstate(divide="ignore", invalid="ignore"):
        rows = [
            _burst_terms(radio, opticals[radio.repeated(burst)], burst, imaged.get(name))
            for radio in radios
            for burst, name in enumerate(radio.survey.bursts.name)
        ]
    terms = {name: np.array([row[name] for row, _ in rows]) for name in TERMS}

    rates = np.array([sum(radio.typical_rates) for radio in radios])
    at_unit_rate = rates / (1e9 * 365.25) / population.energies.above_reference
    surveys = {
        "ln_rate": np.log(rates),
        "per_day": at_unit_rate * 10 ** values["log_rate"],
        "repeater_fraction": 1 - np.array([radio.typical_rates[0] for radio in radios]) / rates,
    }
    ln_counts = _ln_counts(run, at_unit_rate, values["log_rate"])
    total = terms["ln_radio"].sum() + np.nansum(terms["ln_optical"]) + ln_counts
    return Evaluation(total, terms, [p_host for _, p_host in rows], surveys, ln_counts)
