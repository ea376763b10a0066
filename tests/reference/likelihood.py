"""ln L, burst by burst."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logsumexp
from scipy.stats import poisson

from tests.reference import listed_hosts
from tests.reference.grids import FINE_Z, cells
from tests.reference.optical import Optical
from tests.reference.radio import Population, Radio
from tests.reference.reporting import Reporting
from tests.reference.sight_lines import SightLines

TERMS = (
    "ln_radio", "ln_optical", "z_mean", "z_sd", "p_unseen_prior", "p_unseen", "p_best",
    "p_wrong_host",
)  # fmt: skip


@dataclass
class Evaluation:
    ln_likelihood: float
    terms: dict
    """An array for each of TERMS, surveys in order; NaN where a term does not apply."""
    p_host: list
    """For each burst, its candidates' posteriors."""
    surveys: dict
    """Arrays of ln_rate, per_day and repeater_fraction, an entry a survey; NaN for a list."""
    ln_counts: float


def _list_terms(survey, pool, population):
    """For a survey without a telescope."""
    lines = SightLines(survey, population)
    for burst in range(len(survey.bursts)):
        density, searched = lines.density(burst), lines.chance_searched(burst)
        terms = listed_hosts.given_redshift(
            survey.bursts, burst, pool, population.values, lambda z, _, p=density: p(z), searched
        )
        yield dict.fromkeys(TERMS, np.nan) | terms, np.array([])


def _times(density_at, factor):
    """A density times the mean, between its edges, of a factor on the fine cells."""
    running = np.append(0, np.cumsum(factor * FINE_Z.dx))

    def product(z, edges):
        return (
            density_at(z, edges) * np.diff(np.interp(edges, FINE_Z.edges, running)) / np.diff(edges)
        )

    return product


def _burst_terms(radio, pool, optical, burst, imaged, reporting):
    radio = radio.at_threshold_of(burst)
    terms = dict.fromkeys(TERMS, np.nan)
    in_cell = radio.f(burst, FINE_Z.x, FINE_Z.edges) * FINE_Z.dx
    integral = in_cell.sum()
    p_z = in_cell / integral
    terms["z_mean"] = p_z @ FINE_Z.x
    terms["z_sd"] = np.sqrt(p_z @ (FINE_Z.x - terms["z_mean"]) ** 2)

    bursts = radio.survey.bursts
    if radio.survey.likelihood == "conditional":
        ratio = partial(radio.f, burst), radio.found_in_its_place(burst)
        terms |= listed_hosts.given_redshift(bursts, burst, pool, radio.values, *ratio)
    elif reporting:
        terms |= reporting.radio_terms(radio, burst, in_cell)
    elif imaged is None and not np.isnan(bursts.z[burst]):
        terms |= listed_hosts.in_full(radio, burst, integral)
    else:
        terms["ln_radio"] = np.log(integral / radio.rate_for(burst))
    if imaged is None or integral == 0:
        return terms, np.array([])

    def density_at(z, edges):
        return radio.f(burst, z, edges) / integral

    images, image = imaged
    candidates = np.flatnonzero(images.candidates.image == image)
    odds = np.array([optical.odds(images, one, p_z, density_at) for one in candidates])
    may_be_unseen = radio.survey.reported != "seen"
    unseen = may_be_unseen * optical.unseen(images, image, p_z)
    terms["p_unseen_prior"] = unseen
    if images.clustering:
        around = optical.neighbours(images, image)
        unseen = may_be_unseen * optical.unseen(images, image, p_z * around.of_unseen())
        for k, one in enumerate(candidates):
            if np.isnan(images.candidates.z[one]) or images.candidates.z_error[one]:
                factor = around.of_candidate(one)
                odds[k] = optical.odds(images, one, p_z * factor, _times(density_at, factor))
    bracket = unseen + odds.sum()
    terms |= {"ln_optical": np.log(bracket), "p_unseen": unseen / bracket}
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


def _values(run, changes):
    """With ties followed."""
    values = run.values | changes
    return values | {name: t.offset + t.scale * values[t.equals] for name, t in run.ties.items()}


def evaluate(run, **changes):
    """Every term of a run's likelihood, at its own values but for `changes`."""
    values = _values(run, changes)
    population = Population(run, values)
    opticals = (
        [Optical(run.model, hosts) for hosts in population.hosts] if run.model.hosts else None
    )
    imaged = {name: (images, i) for images in run.images for i, name in enumerate(images.frb)}

    rows, kinds = [], []
    with np.errstate(divide="ignore", invalid="ignore"):
        for survey in run.surveys:
            pool = listed_hosts.pool_of(run, survey)
            if survey.telescope is None:
                rows += _list_terms(survey, pool, population)
                kinds.append([np.nan])
                continue
            radio = Radio(survey, population)
            reporting = survey.rule and Reporting(survey, opticals, imaged)
            for burst, name in enumerate(survey.bursts.name):
                optical = opticals and opticals[radio.lines.repeated(burst)]
                rows.append(_burst_terms(radio, pool, optical, burst, imaged.get(name), reporting))
            kinds.append(radio.typical_rates)
            if survey.is_thinned and survey.fits_repeats(run.model):
                kinds[-1] = reporting.typical_rates(radio)
    terms = {name: np.array([row[name] for row, _ in rows]) for name in TERMS}

    rates = np.array([sum(split) for split in kinds])
    at_unit_rate = rates / (1e9 * 365.25) / population.energies.above_reference
    surveys = {
        "ln_rate": np.log(rates),
        "per_day": at_unit_rate * 10 ** values["log_rate"],
        "repeater_fraction": 1 - np.array([split[0] for split in kinds]) / rates,
    }
    ln_counts = _ln_counts(run, at_unit_rate, values["log_rate"])
    total = terms["ln_radio"].sum() + np.nansum(terms["ln_optical"]) + ln_counts
    return Evaluation(total, terms, [p_host for _, p_host in rows], surveys, ln_counts)
