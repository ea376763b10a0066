"""What users of zdm's survey files have run into, and the slips that `check` looks for."""

import warnings

import numpy as np
import pytest

from fastzdm import FastzdmWarning
from fastzdm.api import read_run
from fastzdm.io.checks.suspects import burst_slips
from fastzdm.io.files.reading import public_surveys
from fastzdm.io.surveys.reader import read_survey
from tests.io.samples import BURSTS, quietly, refusal, run_of, survey_of, write, zdm_survey

pytestmark = quietly


def test_missing_threshold_takes_the_surveys(tmp_path):
    rows = "frb,DM,DMG,SNR,SNRTHRESH\nA,300,30,18,MISSING\nB,300,30,18,6\n"
    with pytest.warns(FastzdmWarning, match="S/N threshold 9 taken for A"):
        assert read_survey(zdm_survey(tmp_path, rows)).bursts.snr_ratio.tolist() == [2, 3]


def test_survey_without_bursts(tmp_path):
    assert read_survey(zdm_survey(tmp_path, "frb,DM,DMG,SNR\n")).typical_dm_ism == 30
    survey = read_survey(zdm_survey(tmp_path, "frb,DM,DMG,SNR\n", '"DMG": 45'))
    assert (len(survey.bursts), survey.typical_dm_ism) == (0, 45)


def test_repeated_header_key(tmp_path):
    assert read_survey(zdm_survey(tmp_path, observing='"FBAR": 1300.0')).telescope.frequency == 1300
    said = refusal(read_survey, zdm_survey(tmp_path, telescope='"FBAR": 900'))
    assert "FBAR: the header gives it twice, as 1300 and 900" in said


def test_unknown_header_key(tmp_path):
    with pytest.warns(FastzdmWarning, match=r"ignored: MAXDM \(unknown; did you mean MAX_DM"):
        read_survey(zdm_survey(tmp_path, observing='"MAXDM": 2000'))


def test_partial_redshifts_warn_unless_accounted_for(tmp_path):
    with pytest.warns(FastzdmWarning, match="accounts for 20180202B, 20200404D. Near hosts"):
        run_of(tmp_path, survey={"redshifts": "all"})
    no_follow_up_yet = BURSTS.replace(",,27", ",-2,27").replace(",,351", ",-2,351")
    with warnings.catch_warnings(action="error"):
        run_of(tmp_path, no_follow_up_yet)
        run_of(tmp_path, survey={"redshifts": "complete"})


def test_empty_strings_and_zero_width_are_unknown(tmp_path):
    bursts = survey_of(write(tmp_path, 'TNS DM DMG SNR WIDTH Gb Z\nA 300 30 12 0 "" ""\n')).bursts
    assert np.isnan([bursts.width, bursts.z]).all()


def test_latitude_comes_from_the_position(tmp_path):
    rows = (
        "frb,DM,DMG,SNR,RA,DEC,Gb\nplane,300,30,12,266.4,-28.9,-60\npole,300,30,12,192.9,27.1,3\n"
    )
    run = run_of(tmp_path, rows, {"min_latitude": 20})
    assert run.surveys[0].left_out == ("plane",)
    assert "Gb contradicts RA and Dec" in run.slips[0]


def test_swapped_position(tmp_path):
    run = run_of(tmp_path, "frb,DM,DMG,SNR,RA,DEC\nA,300,30,12,-27:30:00,01:00:00\n")
    bursts = run.surveys[0].bursts
    assert (bursts.ra[0], bursts.dec[0]) == (15, -27.5)
    assert "RA and Dec are swapped" in run.slips[0]


def test_measured_b_in_an_empty_bin_is_used_as_measured(tmp_path):
    beam = {"B": [0.1, 0.71, 1], "solid_angle": [0.01, 0, 0.01]}
    run = run_of(tmp_path, survey={"telescope": {"like": "craft-ics", "beam": beam}})
    assert run.surveys[0].bursts.beam[2] == 0.71


def test_dummy_row_describes_the_telescope_only(tmp_path):
    path = zdm_survey(tmp_path, "TNS,DM,DMG,SNR,THRESH\nDUMMY,200,35,10,0.06\n")
    path.write_text(path.read_text().replace('"THRESH": 2, ', ""))
    with pytest.warns(FastzdmWarning, match="DUMMY"):
        survey = read_survey(path)
    assert (len(survey.bursts), survey.telescope.fluence_threshold) == (0, 0.06)


def test_one_burst_under_two_names(tmp_path):
    block = {"file": write(tmp_path, BURSTS), "telescope": "craft-ics"}
    other = write(tmp_path, "frb,DM,DMG,SNR,RA,DEC\nalias,362.5,40,50,326.2,-40.9\n", "other.csv")
    (slip,) = burst_slips(read_run({"survey": [block, block | {"file": other}]}))
    assert "20180101A (bursts) = alias (other)" in slip


@pytest.mark.parametrize(
    ("row", "slip"),
    [
        ("again,362.3,41,21.4,1,,,326.6,-40.7", "listed twice: 20180101A = again"),
        ("again,588.7,35.5,12.3,2.4,,,,", "listed twice: 20180202B = again"),
        ("far,300,30,12,1,,1.2,,", "DM is too low for the host's redshift, for far"),
        ("local,100,120,12,1,,,,", "DM is below the Galactic estimate, for local"),
        ("edge,300,30,12,1,0.0001,,,", "B is below the faintest part of the beam, for edge"),
    ],
)
def test_slip(tmp_path, row, slip):
    assert burst_slips(run_of(tmp_path)) == []
    (said,) = burst_slips(run_of(tmp_path, BURSTS + row))
    assert slip in said


def test_dm_far_above_a_redshift(tmp_path):
    rows = BURSTS + "near,3000,30,12,1,,0.01,,"
    run = run_of(tmp_path, rows, {"redshifts": "all"}, parameters={"sigma_host": 0.2})
    assert "too high for the host's redshift, for near" in burst_slips(run)[0]


@pytest.mark.public_data
def test_dsa():
    run = read_run({"survey": [{"file": "zdm:DSA", "known_faults": False}]})
    doubles, *others = burst_slips(run)
    assert doubles.count(" = ") == 8
    assert "below the Galactic estimate, for 20220319D" in others[-1]
    assert "has no TOBS" in refusal(read_survey, "zdm:DSA", use_count=True)


@pytest.mark.public_data
def test_meertrap():
    files = [f"zdm:MeerTRAP{kind}coherent" for kind in ("", "in")]
    raw = {"survey": [{"file": file, "known_faults": False} for file in files]}
    assert "counted twice: 20230907D" in refusal(read_run, raw)
    run = read_run({"survey": [{"file": file} for file in files]})
    assert run.surveys[1].exposure is None


@pytest.mark.public_data
def test_chime_rows_below_their_threshold():
    names = [name for name in public_surveys() if name.startswith("CHIME")]
    assert sum(len(read_survey(f"zdm:{name}", repeaters=False).left_out) for name in names) == 52
