"""The bundled runs with images, beside their files as they stand."""

import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import fastzdm
from fastzdm.assessment.model_checks import model_checks
from fastzdm.datatypes.survey import Bursts
from fastzdm.io.runs.run_files import BUNDLED
from fastzdm.io.surveys.reader import read_survey
from fastzdm.io.tables.findings import mistakes_as_warnings

pytestmark = [pytest.mark.public_data, pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")]


def failures(like):
    checks = model_checks(like, [{"theta0": 0.35}])
    return {failure["quantity"]: failure["surveys"] for failure in checks["failures"]}


def with_keys(**keys):
    document = tomllib.loads((BUNDLED / "multi-survey-2026.toml").read_text())
    return fastzdm.load(document | {"survey": [block | keys for block in document["survey"]]})


def test_its_files_faults_are_mended():
    with mistakes_as_warnings():  # Unmended, MeerTRAP's two files share a burst.
        raw = with_keys(known_faults=False, redshifts="all")
    mended = with_keys(redshifts="all")
    before, after = (Bursts.joined([s.bursts for s in like.run.surveys]) for like in (raw, mended))
    before = before.take([before.name.tolist().index(name) for name in after.name])
    moved = (after.dm != before.dm) | ~np.isclose(after.z, before.z, equal_nan=True)
    assert set(after.name[moved]) == {"20220918A", "20230526A", "20231120A", "20231220A"}
    assert set(after.name[after.p_association < 1]) == {"20220330D", "20221027A"}
    assert 0.491 in mended.run.images[0].candidates.z
    changes = [str(note) for note in mended.run.notes if note.kind == "change"]
    assert any("DM of 20230526A from 316.4 to 361.4" in change for change in changes)


def test_no_one_distribution_of_widths_fits_its_surveys():
    assert len(failures(with_keys(given_widths=False, widths_include_smearing=False))["width"]) >= 5


@pytest.mark.parametrize("name", ["craft", "hosts-2026"])
def test_a_bundled_run_loads_with_no_warning_and_passes_its_checks(name):
    with warnings.catch_warnings(action="error"):
        like = fastzdm.load(name)
    assert failures(like) == {}


def test_the_surveys_together_fail_only_by_the_depth_that_the_manual_blames():
    with warnings.catch_warnings(action="error"):
        assert failures(fastzdm.load("multi-survey-2026")).keys() <= {"unseen"}
    page = (Path(__file__).parents[2] / "docs" / "real-data.md").read_text()
    depth = tomllib.loads(re.search("^measured_depth = .*", page, re.MULTILINE)[0])
    document = tomllib.loads((BUNDLED / "multi-survey-2026.toml").read_text())
    assert failures(fastzdm.load(document | {"images": document["images"][0] | depth})) == {}


def test_no_burst_is_brighter_in_askaps_beam_than_its_centre():
    for known, beyond in (False, 4), (True, 0):
        survey = read_survey("zdm:CRAFT_ICS_892", known_faults=known)
        assert np.sum(survey.bursts.beam > survey.telescope.beam.sensitivity.max()) == beyond
    unread = read_survey("zdm:CRAFT_ICS_892", columns={"B": False})
    assert np.isnan(unread.bursts.beam).all()
