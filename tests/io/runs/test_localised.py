"""The bundled run of the FRB package's localised bursts."""

import warnings

import numpy as np
import pytest

from fastzdm.api import read_run
from fastzdm.datatypes.survey import Bursts
from fastzdm.io.surveys.galactic_dm import galactic_dm
from fastzdm.likelihood.joint import Likelihood

pytestmark = pytest.mark.public_data


@pytest.fixture(scope="module")
def run():
    with warnings.catch_warnings(action="error"):
        return read_run("localised")


def test_hosts_are_joined_to_their_bursts(run):
    bursts = Bursts.joined([survey.bursts for survey in run.surveys])
    found = dict(zip(bursts.name, zip(bursts.z, bursts.p_association, strict=True), strict=True))
    assert len(found) == 104
    assert found["20180924B"] == (0.3212, 1)  # under another suffix among the bursts
    assert found["20221027A"] == (0.5422, 0.616)  # Sharma et al.
    assert found["20231230D"] == (0.506, 0.999361)  # only among the hosts
    assert found["20230410A"] == (0.1684, 0.717361)  # only among the bursts
    assert found["20230718A"] == (0.0359, 1)  # a zero for no probability
    left_out = [name for survey in run.surveys for name in survey.left_out]
    assert len(left_out) == 3
    assert all(any(f"left out {name}: " in note.text for note in run.notes) for name in left_out)
    assert sum(len(survey.bursts) for survey in run.surveys if survey.telescope is None) == 2


@pytest.mark.filterwarnings("ignore:.*NE2025")
def test_its_dm_ism_is_ne2025s(run):
    some = Bursts.joined([survey.bursts for survey in run.surveys]).take(np.arange(0, 104, 20))
    assert some.dm_ism == pytest.approx(galactic_dm(some.ra, some.dec), abs=0.06)


def test_a_burst_far_below_the_macquart_relation_is_doubted(run):
    terms = Likelihood(run).terms(f_d=0.96, log_F=-1, dm_halo=16, p_wrong=0.04)
    chance = dict(zip(terms["frb"], terms["p_wrong_host"], strict=True))
    assert chance["20221027A"] > 0.9
    assert chance["20220610A"] < 0.05
