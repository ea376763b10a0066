"""The checks pass a true model, and name what is wrong with a false one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom, poisson

import fastzdm
from bench.validation import model_checks as benchmark
from fastzdm.api import read_run
from fastzdm.assessment.model_checks import model_checks
from fastzdm.assessment.statistics import poisson_sigmas, rank_sigmas, trial_sigmas
from fastzdm.datatypes.run import Uniform
from fastzdm.parameters import PRESETS


def checked(run, **point):
    return model_checks(fastzdm.Likelihood(run), [point] * 2)


def failed(run):
    return {failure["quantity"]: failure for failure in checked(run)["failures"]}


@pytest.mark.parametrize(
    "options",
    [
        {"error": (3, 1), "radius": 4, "magnitudes": (14, 22), "redshifts": "best"},
        {"images": False, "redshifts": "all", "z_error": 0.05},
    ],
)
def test_a_large_true_sample_passes_every_check(options):
    sample = fastzdm.simulate(bursts=4000, seed=1, values={"log_Emin": 38.5}, **options)
    survey = replace(sample.run.surveys[0], use_count=True)
    found = checked(replace(sample.run, surveys=(survey,)))
    assert found["passed"], found["verdict"]
    radio = {"dm", "snr", "width", "beam", "redshift", "count"}
    optical = {"magnitude", "offset", "unseen", "field"} if sample.run.images else set()
    assert {check["quantity"] for check in found["checks"]} == radio | optical


@pytest.mark.parametrize(
    ("fault", "quantity", "words"),
    [
        ("wrong_widths", "width", "larger than predicted"),
        ("wrong_depth", "field", "fewer than predicted"),
        ("faint_hosts", "magnitude", "fainter than predicted"),
        ("wrong_threshold", "dm", "DMs are lower in craft-ics than in craco"),
    ],
)
def test_each_fault_is_named(fault, quantity, words):
    run = benchmark.FAULTS[fault](read_run(benchmark.TEMPLATE), 1)
    assert words in failed(run)[quantity]["finding"]


def test_understated_position_errors_and_a_wrong_exposure_are_named():
    run = fastzdm.simulate(bursts=200, seed=1, error=1.5).run
    places = tuple(replace(place, a=0.7, b=0.7) for place in run.images[0].localisations)
    survey = replace(run.surveys[0], use_count=True, exposure=2 * run.surveys[0].exposure)
    images = replace(run.images[0], localisations=places)
    found = failed(replace(run, surveys=(survey,), images=(images,)))
    assert "offsets are larger" in found["offset"]["finding"]
    assert "bursts are fewer" in found["count"]["finding"]
    assert "use_count" in found["count"]["advice"]


def test_a_fault_too_slight_for_any_survey_shows_in_all_together():
    paper = {"parameters": {"preset": "james26"}}
    run = fastzdm.simulate(paper, bursts=600, seed=1, images=False, values={"mu_width": 0.09}).run
    whole = run.surveys[0]
    parts = np.split(np.arange(600), 30)
    surveys = [replace(whole, name=str(p[0]), bursts=whole.bursts.take(p)) for p in parts]
    failure = failed(replace(run, surveys=tuple(surveys), fixed=PRESETS["james26"]))["width"]
    assert (failure["surveys"], "all surveys together" in failure["finding"]) == ([], True)


def test_what_was_not_measured_is_not_checked():
    run = fastzdm.simulate(bursts=50, seed=1, images=False).run
    survey, unknown = run.surveys[0], np.full(50, np.nan)
    bursts = replace(survey.bursts, width=unknown, beam=unknown)
    found = checked(replace(run, surveys=(replace(survey, bursts=bursts),)))
    assert [check["quantity"] for check in found["checks"]] == ["dm", "snr"]


@pytest.mark.parametrize("count", [1, 5, 200])
def test_rank_scores_are_standard_normal(count):
    ranks = np.random.default_rng(1).random((3000, count))
    scores = np.array([list(rank_sigmas(row).values()) for row in ranks])
    assert scores.mean(axis=0) == pytest.approx([0, 0], abs=0.07)
    assert scores.std(axis=0) == pytest.approx([1, 1], abs=0.07)


def test_count_scores_lie_between_the_exact_tails():
    for count in (0, 3, 9, 25):
        below = ndtr(poisson_sigmas(count, 8.0))
        assert poisson.cdf(count - 1, 8.0) <= below <= poisson.cdf(count, 8.0)
        below = ndtr(trial_sigmas(count, np.full(40, 0.2)))
        assert binom.cdf(count - 1, 40, 0.2) <= below <= binom.cdf(count, 40, 0.2)


def statuses(found, quantity):
    every = (*found["checks"], *found["not_made"])
    return {one["survey"]: one["status"] for one in every if one["quantity"] == quantity}


@pytest.mark.parametrize("rate", ["profiled", "marginalised", "fitted"])
def test_a_count_that_sets_the_rate_is_no_test(small_run, rate):
    priors = {"log_rate": Uniform(2, 7)} if rate == "fitted" else {}
    run = replace(small_run, model=replace(small_run.model, rate=rate), priors=priors)
    assert statuses(checked(run), "count") == {
        "craco": "passed",
        "craft-ics": "passed",
        None: "fitted",
    }
    alone = checked(replace(run, surveys=run.surveys[:1]))
    (count,) = (check for check in alone["checks"] if check["quantity"] == "count")
    assert (count["status"], count["passed"]) == ("fitted", None)
    assert alone["scores"] == sum(len(check["sigmas"]) for check in alone["checks"]) - 1
    assert "fitted, and so no test: Count (with " in alone["verdict"]


def test_a_count_at_a_stated_rate_is_a_test(small_run):
    assert set(statuses(checked(small_run), "count").values()) == {"passed"}


def test_a_fitted_check_can_still_fail(small_run):
    survey = replace(small_run.surveys[0], count=200)
    run = replace(small_run, surveys=(survey,), priors={"log_rate": Uniform(2, 4.43)})
    assert statuses(checked(run), "count") == {"craco": "failed"}


def test_advice_names_only_parameters_that_are_held_and_move_ln_l():
    run = fastzdm.simulate({"model": {"evolution": "delay"}}, bursts=300, seed=1, images=False).run
    found = checked(replace(run, priors={"log_Emax": Uniform(40, 43)}), mu_host=3)
    advice = {failure["quantity"]: failure["advice"] for failure in found["failures"]}
    assert advice["dm"].endswith("Try freeing t_delay, mu_host.")
