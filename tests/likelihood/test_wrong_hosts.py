"""The term of a burst whose listed redshift lies beyond all that its survey could find."""

from dataclasses import replace

import numpy as np
import pytest

from fastzdm import Likelihood
from fastzdm.datatypes.survey import DMCurve
from tests.reference import evaluate
from tests.reference.radio_cases import radio_run
from tests.reference.samples import DEEP_TELESCOPE, survey

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


@pytest.mark.parametrize(("limit", "redshifts"), [(1500, (1.7, 1.8, 1.9)), (600, (0.67, 0.73))])
def test_it_falls_as_the_rate_does_where_the_search_ends(limit, redshifts):
    telescope = replace(DEEP_TELESCOPE, acceptance=DMCurve(np.array([limit], float), np.ones(1)))
    rows = [(f"at {z}", 420, 35, 1.4, 2.0, 0.7, z, 0, 1) for z in redshifts]
    run, values = radio_run(survey(telescope, rows)), {"p_wrong": 0.1, "log_F": -1.3}
    expected = evaluate(run, **values).terms["ln_radio"]
    assert min(expected) < -20
    assert list(Likelihood(run).terms(**values)["ln_radio"]) == pytest.approx(expected, rel=0.025)
