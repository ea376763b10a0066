"""Conditional surveys, optional columns, and corrections."""

from dataclasses import fields

import numpy as np
import pytest

from fastzdm import FastzdmWarning
from fastzdm.api import read_run
from fastzdm.cli.app import run
from fastzdm.io.runs.writer import write_run
from tests.io.samples import BURSTS, quietly, refusal, run_of, write, zdm_survey

pytestmark = quietly

LIST = """\
Name,DM,DMG,z,telescope,dmmax,P(O|x),DM_halo,DM_fg,DM_fg_err,SNR
180101,360.5,40,0.3,ASKAP,1500,0.9,45,,10,junk
20180202A,700,35,0.6,DSA,,,,120,30,
20210101A,500,30,,DSA,1500,,,,,
"""
ASKING = {"use_p_association": True, "use_dm_halo": True, "use_dm_foreground": True}
SCATTERED = (
    "frb,DM,DMG,SNR,WIDTH,TAU (us)\nA,400,30,12,2,600\nB,500,30,,1,<1500\nC,600,30,12,,100\n"
)


def list_block(folder, **keys):
    return {
        "file": write(folder, LIST, "list.csv"),
        "likelihood": "conditional",
        "telescope": "none",
        **keys,
    }


def test_a_list_may_go_without_a_telescope(tmp_path):
    with pytest.warns(FastzdmWarning) as caught:
        (survey,) = read_run({"survey": [list_block(tmp_path, max_dm=3000)]}).surveys
    said = "\n".join(str(warning.message) for warning in caught)
    assert "1 of 3 bursts left out, having no redshift: 20210101A" in said
    assert (survey.telescope, survey.left_out) == (None, ("20210101A",))
    assert survey.bursts.found_by.tolist() == ["ASKAP", "DSA"]
    assert survey.bursts.max_dm.tolist() == [1500, 3000]


def test_columns_act_unless_switched_off(tmp_path):
    off = list_block(tmp_path, **dict.fromkeys(ASKING, False))
    bursts = read_run({"survey": [off]}).surveys[0].bursts
    assert (bursts.p_association.tolist(), bursts.dm_foreground.tolist()) == ([1, 1], [0, 0])
    assert np.isnan(bursts.dm_halo).all()
    bursts = read_run({"survey": [list_block(tmp_path)]}).surveys[0].bursts
    found = [bursts.p_association, bursts.dm_halo, bursts.dm_foreground, bursts.foreground_error]
    np.testing.assert_array_equal(found, [[0.9, 1], [45, np.nan], [0, 120], [10, 30]])


def test_a_burst_in_a_list_and_a_survey_is_counted_once(tmp_path):
    survey = {"file": write(tmp_path, BURSTS), "telescope": "craft-ics"}
    with pytest.warns(FastzdmWarning, match=r"180101 \(in bursts as 20180101A\)"):
        listed, full = read_run({"survey": [list_block(tmp_path), survey]}).surveys
    assert (listed.bursts.name.tolist(), len(full.bursts)) == (["20180202A"], 4)


def test_scattering_times(tmp_path):
    assert np.isnan(run_of(tmp_path, SCATTERED).surveys[0].bursts.tau).all()
    with pytest.warns(FastzdmWarning, match="is not used where there is no width: C"):
        bursts = run_of(tmp_path, SCATTERED, model={"scattering": True}).surveys[0].bursts
    np.testing.assert_allclose(bursts.tau, [0.6, 1.5, np.nan])
    assert bursts.tau_is_limit.tolist() == [False, True, False]
    said = refusal(run_of, tmp_path, SCATTERED.replace("<", ""), model={"scattering": True})
    assert "row 3, TAU (us): '1500' is not below the width" in said


def test_smearing_is_taken_out_of_widths(tmp_path):
    telescope = {"like": "craft-ics", "time_resolution": 1.2, "channel_width": 0}
    keys = {"telescope": telescope, "widths_include_smearing": True}
    with pytest.warns(FastzdmWarning, match="count as a tenth of those: B"):
        width = run_of(tmp_path, SCATTERED, keys).surveys[0].bursts.width
    np.testing.assert_allclose(width, [1.6, 0.12, np.nan])


def test_galactic_coordinates_place_a_burst(tmp_path):
    rows = "frb,DM,DMG,SNR,l,b\nA,400,30,12,0,90\n"
    bursts = run_of(tmp_path, rows, model={"halo": "yt20"}).surveys[0].bursts
    assert (bursts.ra[0], bursts.dec[0]) == pytest.approx((192.8595, 27.1283), abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "times"),
    [({"fields": 4, "exposure": 10}, (10, 2.5)), ({"fields": 4, "field_time": 2}, (8, 2))],
)
def test_fields_of_a_pointed_survey(tmp_path, keys, times):
    (survey,) = run_of(tmp_path, survey=keys, model={"repeaters": True}).surveys
    assert (survey.exposure, survey.field_time) == times


def test_zdms_fields_count_only_with_repeaters(tmp_path):
    block = {"file": zdm_survey(tmp_path, observing='"NFIELDS": 5')}
    assert read_run({"survey": [block]}).surveys[0].field_time is None
    assert read_run({"survey": [block], "model": {"repeaters": True}}).surveys[0].field_time == 2


CONDITIONAL = {"likelihood": "conditional", "telescope": "none"}
IMAGES = {"localisations": "a.csv", "candidates": "b.csv"}


def correction(frb="20180101A", column="DM", value=1):
    return {"corrections": [{"frb": frb, "column": column, "value": value, "reason": "a slip"}]}


@pytest.mark.parametrize(
    ("keys", "sections", "message"),
    [
        (CONDITIONAL | {"use_count": True}, {}, "has no count"),
        (CONDITIONAL | {"redshifts": "complete"}, {}, "takes every redshift"),
        (CONDITIONAL | {"given_widths": True}, {}, "need a telescope"),
        (CONDITIONAL | {"max_dm": 300}, {}, "row 2, DM: '362.1' is above MAX_DM"),
        (CONDITIONAL | {"columns": {"Z": False}}, {}, "there is no column Z"),
        (CONDITIONAL, {"images": [IMAGES], "model": {"hosts": "naive"}}, "not images"),
        ({"max_dm": 3000}, {}, "belongs under [survey.telescope]"),
        ({"use_p_association": True}, {}, "there is no column p_association"),
        ({"given_widths": True}, {"model": {"widths_evolve": True}}, "cannot go with"),
        ({"fields": 2, "field_time": 2, "exposure": 5}, {}, "is 4 days, but exposure is 5"),
        (correction(frb="20180101B"), {}, "no burst 20180101B. Did you mean 20180101A?"),
        (correction(column="DN"), {}, "Did you mean DM?"),
        (correction(column="B", value=3), {}, "row 2, B: '3.0' is above 1"),
    ],
)
def test_refusals(tmp_path, keys, sections, message):
    assert message in refusal(run_of, tmp_path, BURSTS, keys, **sections)


def test_corrections_and_reasons(tmp_path):
    changes = [("Z", 0.35), ("width", 2), ("B", ""), ("p_association", 0.6), ("ra", "10:00:00")]
    keys = {
        "corrections": [
            correction("FRB20180101A", *change)["corrections"][0] for change in changes
        ],
        "exclude": {"20180202B": "it is interference"},
        "columns": {"WIDTH": "WIDTH [us]"},
        "use_p_association": True,
    }
    read = run_of(tmp_path, survey=keys)
    b = read.surveys[0].bursts
    found = [b.z[0], b.width[0], b.beam[0], b.p_association[0], b.ra[0], b.width[2], b.z[1]]
    np.testing.assert_allclose(found, [0.35, 2, np.nan, 0.6, 150, 0.0039, 0.08])
    assert "bursts: corrected Z of 20180101A from 0.3 to 0.35: a slip" in map(str, read.notes)
    assert "bursts: left out 20180202B: it is interference" in map(str, read.notes)


def test_every_column_reads_back(tmp_path):
    scattered = {"file": write(tmp_path, SCATTERED), "telescope": "craco", "given_widths": True}
    pointed = {"file": write(tmp_path, BURSTS, "b.csv"), "telescope": "craco", "field_time": 3}
    runs = [
        {"survey": [list_block(tmp_path, **ASKING), scattered], "model": {"scattering": True}},
        {"survey": [pointed | {"likelihood": "conditional"}], "model": {"repeaters": True}},
    ]
    for number, document in enumerate(runs):
        first = read_run(document)
        again = read_run(write_run(first, tmp_path / str(number)))
        for one, other in zip(first.surveys, again.surveys, strict=True):
            for key in ("likelihood", "given_widths", "field_time"):
                assert getattr(one, key) == getattr(other, key)
            assert (one.telescope is None) == (other.telescope is None)
            for name in {field.name for field in fields(one.bursts)} - {"row"}:
                values, read = getattr(one.bursts, name), getattr(other.bursts, name)
                assert read.tolist() == pytest.approx(values.tolist(), nan_ok=True), name


def test_init_writes_a_conditional_run_that_checks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "name,DM,DM_ISM,z\nA,300,30,0.2\nB,700,40,0.6\nC,500,40,0.3\n")
    assert run(["init", "--from", "bursts.csv", "--telescope", "none"]) == 0
    assert run(["check", "run.toml"]) == 0
    out, err = capsys.readouterr()
    assert "conditional on each redshift" in out
    assert err == ""
