"""Checks of what the radio telescope measured, against surveys simulated from the model."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fastzdm.assessment.checks.scores import Scores, poisson_sigmas, rank_sigmas, trial_sigmas
from fastzdm.assessment.snapshot import Snapshot
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import FastzdmWarning, InputError, warn
from fastzdm.physics.derived import varying
from fastzdm.physics.radio.widths import WIDTH_PARAMETERS
from fastzdm.simulation.simulate import simulate

_REPLICAS_A_BURST, _FEWEST_REPLICAS, _MOST_REPLICAS = 5, 300, 100_000


def radio_scores(snapshot: Snapshot, rng: Generator) -> Iterator[Scores]:
    for survey in snapshot.full.values():
        try:
            replicas = _replicas(snapshot, survey, rng)
        except InputError as error:
            warn(f"{survey.name} cannot be simulated, so its radio data go unchecked: {error}")
            continue
        predictions = _observables(replicas, survey)
        for quantity, values in _observables(survey.bursts, survey).items():
            observed = values[np.isfinite(values)]
            if len(observed) and (quantity != "width" or _models_widths(snapshot, survey)):
                yield _among_replicas(survey, quantity, observed, predictions[quantity], rng)


def count_scores(snapshot: Snapshot) -> Iterator[Scores]:
    """Only counts that the fit used: other exposures are not claimed to be right."""
    run = snapshot.like.run
    if not any(survey.use_count or survey.fits_repeats(run.model) for survey in run.surveys):
        return
    for survey, rate in zip(run.surveys, snapshot.like.rates(**snapshot.point), strict=True):
        if survey.use_count:
            count, expected = float(rate["observed"]), float(rate["expected"])
            sigmas = {"shift": poisson_sigmas(count, expected)}
            yield Scores(survey.name, "count", 1, sigmas, observed=count, predicted=expected)
        if (
            survey.fits_repeats(run.model)
            and survey in snapshot.full.values()
            and rate["repeater_fraction"] > 0
        ):
            chances = np.full(len(survey.bursts), rate["repeater_fraction"])
            count = int(np.sum(survey.bursts.repeats > 1))
            sigmas, numbers = {"shift": trial_sigmas(count, chances)}, (count, chances.sum())
            yield Scores(survey.name, "repeaters", len(chances), sigmas, np.empty(0), *numbers)


def _replicas(snapshot: Snapshot, survey: Survey, rng: Generator) -> Bursts:
    run = snapshot.like.run
    survey = replace(survey, use_count=False)
    alone = replace(run, surveys=(survey,), images=(), model=replace(run.model, sight_lines="own"))
    count = np.clip(_REPLICAS_A_BURST * len(survey.bursts), _FEWEST_REPLICAS, _MOST_REPLICAS)
    # A survey that is given its widths or thresholds is drawn at each of them equally often.
    count += -count % len(survey.bursts)
    seed = int(rng.integers(2**62))
    with warnings.catch_warnings(action="ignore", category=FastzdmWarning):
        sample = simulate(alone, values=snapshot.point, bursts=int(count), seed=seed, images=False)
    return sample.run.surveys[0].bursts


def _observables(bursts: Bursts, survey: Survey) -> dict[str, Floats]:
    # The beam is a histogram, so a measured B can only be compared by its bin.
    centres = np.unique(survey.require_telescope().beam.sensitivity)
    in_bin = centres[np.searchsorted(np.sqrt(centres[1:] * centres[:-1]), bursts.beam)]
    return {
        "dm": bursts.dm - bursts.dm_ism,
        "snr": bursts.snr_ratio,
        "width": bursts.width,
        "beam": np.where(np.isnan(bursts.beam), np.nan, in_bin),
    }


def _models_widths(snapshot: Snapshot, survey: Survey) -> bool:
    """Whether ln L depends on how this survey's widths are distributed."""
    like = snapshot.like
    fitted = like.run.model.widths_evolve or not varying(like.run).isdisjoint(WIDTH_PARAMETERS)
    return not survey.given_widths and (survey.require_telescope().efficiency is None or fitted)


def _among_replicas(
    survey: Survey, quantity: str, observed: Floats, replicas: Floats, rng: Generator
) -> Scores:
    """Ties are broken at random, which keeps the ranks of a discrete quantity uniform."""
    replicas = np.sort(replicas)
    low, high = np.searchsorted(replicas, observed), np.searchsorted(replicas, observed, "right")
    ranks = (low + rng.random(len(observed)) * (high - low + 1)) / (len(replicas) + 1)
    sigmas, medians = rank_sigmas(ranks, len(replicas)), map(np.median, (observed, replicas))
    return Scores(survey.name, quantity, len(ranks), sigmas, ranks, *medians)
