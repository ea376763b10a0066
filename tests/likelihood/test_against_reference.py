"""The compiled likelihood against the plain one: every option, and the whole prior."""

from functools import cache

import numpy as np
import pytest

from fastzdm.likelihood.joint import Likelihood
from tests.reference import evaluate
from tests.reference.cases import OPTIONS, option_case, prior_corner, prior_draw
from tests.reference.errors import beyond_tolerance, close_enough_when_far
from tests.reference.samples import sample_run


@pytest.mark.parametrize("option", OPTIONS)
def test_option(option):
    run, values = option_case(option)
    like, expected = Likelihood(run), evaluate(run, **values)

    terms = like.terms(**values)
    assert beyond_tolerance(terms, expected.terms, terms["frb"]) == []
    assert np.isfinite(expected.ln_likelihood)
    assert like(**values) == pytest.approx(expected.ln_likelihood, abs=0.1)
    wrong = pytest.approx(expected.terms["p_wrong_host"], abs=0.005, nan_ok=True)
    assert list(terms["p_wrong_host"]) == wrong

    candidates = like.candidates(**values)
    candidates.sort(["burst", "candidate"])
    assert list(candidates["p_host"]) == pytest.approx(np.concatenate(expected.p_host), abs=0.005)

    rates = like.rates(**values)
    assert list(rates["ln_rate"]) == pytest.approx(
        expected.surveys["ln_rate"], abs=0.01, nan_ok=True
    )
    if run.model.rate == "fitted":
        assert list(rates["per_day"]) == pytest.approx(
            expected.surveys["per_day"], rel=0.01, nan_ok=True
        )
    fitted = np.array([survey.fits_repeats(run.model) for survey in run.surveys])
    fractions = pytest.approx(expected.surveys["repeater_fraction"][fitted], rel=0.01, nan_ok=True)
    assert list(rates["repeater_fraction"][fitted]) == fractions


@cache
def default_run():
    run = sample_run()
    return Likelihood(run), evaluate(run).ln_likelihood


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("draw", [prior_draw, prior_corner])
def test_anywhere_in_the_prior(draw, seed):
    like, at_defaults = default_run()
    values = draw(seed)
    found, expected = like(**values), evaluate(like.run, **values).ln_likelihood
    assert not np.isnan(found)
    assert close_enough_when_far(found, expected, at_defaults), (found, expected)
