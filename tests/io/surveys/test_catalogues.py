"""Burst tables as people have them: each is read rightly, or told of with a remedy that works."""

import re
import tomllib
import warnings

import numpy as np
import pytest

from fastzdm import FastzdmWarning
from fastzdm.api import read_run
from fastzdm.cli.app import run
from fastzdm.io.files import public_data
from fastzdm.io.runs.run_files import bundled_runs
from tests.io.samples import quietly, refusal, run_of, survey_of, write

pytestmark = quietly
NAN = np.nan


def table(headings, *rows, base=("frb,DM,DMG,SNR", "A,410,38,15", "B,655,33,22")):
    return "\n".join(map(",".join, zip(base, [headings, *rows], strict=True))) + "\n"


def read(folder, text, **keys):
    """The bursts, and the warnings other than that of missing redshifts."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        bursts = survey_of(write(folder, text), **keys).bursts
    return bursts, "\n".join(m for w in caught if "only some bursts" not in (m := str(w.message)))


def pasted(message, which=0):
    return tomllib.loads(re.findall(r"(?:columns|where) = \{.*?\}(?: \})?", message)[which])


def assert_has(bursts, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(bursts, name), values, err_msg=name)


NO_BEAM = {"beam": [NAN, NAN]}
SILENT = {
    "minor axis": (table("a,b,theta", "0.6,0.3,20", "0.9,0.12,100"), NO_BEAM),
    "minor axis in capitals": (table("A,B,PA", "0.6,0.3,20", "0.9,0.12,100"), NO_BEAM),
    "minor axis by its unit": (table("b (arcsec)", "0.3", "0.12"), NO_BEAM),
    "minor axis beside maj": (table("maj,b", "0.6,0.3", "0.9,0.12"), NO_BEAM),
    "latitude by its values": (table("ra,dec,b", "150,2,41.9", "30,-20,-72.5"), NO_BEAM),
    "a cut-out's width": (table("width,height", "3,3", "4,4"), {"width": [NAN, NAN]}),
    "observed": ("frb,DM (obs),DM (MW),SNR\nA,410,38,15", {"dm": [410], "dm_ism": [38]}),
    "impact parameter": (table("b (kpc)", "0.3", "520"), NO_BEAM),
    "beam beside an ellipse": (table("a,b,B", "1,0.3,0.9", "1,0.1,0.8"), {"beam": [0.9, 0.8]}),
    "latitude": (table("l,b,ra_err", "236.9,0.9,0.6", "189.3,-72.5,0.9"), NO_BEAM),
    "beam beside latitude": (table("l,b,B", "1,40,0.9", "1,50,0.8"), {"beam": [0.9, 0.8]}),
    "z band": (table("g,r,i,z", "19,18,17,16.5", "22,21,20,19.5"), {"z": [NAN, NAN]}),
    "redshift beside a band": (table("r,z", "19,0.27", "21,0.51"), {"z": [0.27, 0.51]}),
    "two redshifts": (table("Redshift,Host Redshift", ",0.27", "0.5,"), {"z": [0.27, 0.5]}),
    "empty alias": (table("WIDTH,burst_width", ",1.5", ",2"), {"width": [1.5, 2]}),
    "photometric": (table("z (phot),z_err", "0.3,0.1", "0.5,0.2"), {"z_error": [0.1, 0.2]}),
    "printed error": (table("z", "0.3 ± 0.1", "0.5001(1)"), {"z_error": [0.1, 0]}),
    "sentinels": (table("z,WIDTH", "9999,99", "99.99,9999"), {"z": [NAN] * 2, "width": [99, NAN]}),
    "units in cells": (table("WIDTH", "0.002 s", "300 us"), {"width": [2, 0.3]}),
    "two forms": (
        table("ra_deg,dec_deg,ra_hms,dec_dms", "150,2,10:00:00,+02:00:00", "30,-1,02:00,-01:00"),
        {"ra": [150, 30], "dec": [2, -1]},
    ),
    "one column": (table("Coord", "10h00m00s +02d00m00s", "30.0 -1.0"), {"ra": [150, 30]}),
    "excess": ("frb,DM,SNR,dm_exc_ne2001\nA,410,15,372\nB,655,22,622", {"dm_ism": [38, 33]}),
    "latitude beside lon": (table("lon,b", "20,0.3", "90,0.12"), NO_BEAM),
    "unit vector": (table("x,y,z", "0.6,0,0.8", "0.5,0.5,0.707"), {"z": [NAN, NAN]}),
    "column of units": (table("width,width_unit", "0.12,s", "300,us"), {"width": [120, 0.3]}),
    "one unit for all": (table("Width,Width-Units", "0.1,s", "0.2,s"), {"width": [100, 200]}),
    "remark and unit": (table("Width (FWHM; us)", "100", "200"), {"width": [0.1, 0.2]}),
    "narrow bursts": (table("width", "0.05", "0.04"), {"width": [0.05, 0.04]}),
    "one wide burst": (table("width", "500", "2"), {"width": [500, 2]}),
    "distant host": (table("z", "3.0", "2.15"), {"z": [3, 2.15]}),
    "pattern for a unit": (
        table("RA (J2000) (hh:mm:ss.s),Dec (dd:mm)", "10:00:00,+02:00", "02:00:00,-01:00"),
        {"ra": [150, 30], "dec": [2, -1]},
    ),
    "DM less the halo's too": ("frb,DM,SNR,DM_ext,DMG\nA,410,15,322,38", {"dm_ism": [38]}),
    "whose position": (table("RA (FRB),Dec (FRB)", "150,2", "30,-1"), {"ra": [150, 30]}),
    "a source": (table("z,Source", "0.3,PS1", "0.5,DES"), {"z": [0.3, 0.5]}),
    "a spectrum's error": (table("z,z_spec_err", "0.3,1e-4", "0.5,2e-4"), {"z_error": [0, 0]}),
    "no flag raised": (table("z,zwarn", "0.3,0", "0.5,0"), {"z": [0.3, 0.5]}),
    "model in brackets": ("frb,DM,DM (NE2001),SNR\nA,410,38,15", {"dm": [410], "dm_ism": [38]}),
}


@pytest.mark.parametrize("kind", SILENT)
def test_settled_without_a_word(tmp_path, kind):
    text, expected = SILENT[kind]
    bursts, said = read(tmp_path, text)
    assert_has(bursts, expected)
    assert said == ""


WARNED = {
    **{
        heading: (table(heading, "0.27", "0.51"), {"z": [0.27, 0.51]})
        for heading in ("z_frb", "z_best", "zHost_gal", "rmp_redshift_host", "Redshfit")
    },
    "z_alt": (table("z,z_alt", "0.1,0.27", ",0.51"), {"z": [0.27, 0.51]}),
    "dz": (table("z,dz", "0.27,0.1", "0.51,0.2"), {"z_error": [0.1, 0.2]}),
    "snr_heim": ("frb,DM,DMG,snr_heim\nA,410,38,18", {"snr_ratio": [2]}),
    "DM_YMW16": ("frb,DM,SNR,DM_YMW16\nA,410,18,38", {"dm_ism": [38]}),
    "z_lo and z_hi": (table("z,z_lo,z_hi", "0.3,0.2,0.4", "0.5,0.4,0.6"), {"z": [0.3, 0.5]}),
    "ISM+halo": ("frb,DM,SNR,DM_MW (ISM+halo)\nA,410,18,88", {"dm_ism": [30]}),
    "DM_obs": (table("DM_obs", "448", "688"), {"dm": [448, 688]}),
    "Burst Width": (table("width,Burst Width", "120,1", "300,3"), {"width": [1, 3]}),
    "FWHM": (table("FWHM (ms)", "1", "3"), {"width": [1, 3]}),
    "comment marks": (table("z,comment", "0.3,photo-z", "0.5,"), {"z": [0.3, 0.5]}),
    "look like microseconds": (
        "frb,DM,SNR,width\nA,410,15,500\nB,655,22,400\nC,290,11,600",
        {"width": [0.5, 0.4, 0.6]},
    ),
    "secure_host": (table("secure_host", "yes", "no"), {"dm": [410]}),
    "RA looks like hours": (
        "frb,DM,SNR,RA,Dec\n" + "".join(f"{n},400,15,{4 * n},5\n" for n in range(6)),
        {"ra": 60 * np.arange(6)},
    ),
    "follows DM too closely": (
        "frb,DM,SNR,z\n" + "".join(f"{n},{n}00,15,{n / 10}\n" for n in range(2, 14)),
        {"z": [NAN] * 12},
    ),
}


@pytest.mark.parametrize("sign", WARNED)
def test_a_warning_prints_the_line_that_mends_it(tmp_path, sign):
    text, expected = WARNED[sign]
    said = read(tmp_path, text, dm_ism=30)[1]
    assert sign in said
    bursts, said = read(tmp_path, text, dm_ism=30, **pasted(said))
    assert_has(bursts, expected)
    assert said == ""


REFUSED = {
    "DMG follows DM": ("frb,DM,DMG,SNR\nA,410,372,15\nB,655,622,22", {"dm_ism": [38, 33]}),
    "there is no column DM": (
        "frb,dm_best,snr_search,dm_disc\nA,410,18,38",
        {"dm": [410], "snr_ratio": [2], "dm_ism": [38]},
    ),
    "look like seconds": (
        "frb,DM,DMG,SNR,width\nA,410,38,15,0.001\nB,655,33,22,0.002\nC,290,45,11,0.003",
        {"width": [1, 2, 3]},
    ),
    "cannot turn the unit 'fitted'": (table("Width (fitted)", "1", "2"), {"width": [1, 2]}),
    "cannot tell what this column is": (table("a,B", "1,0.9", "1,0.8"), {"beam": [0.9, 0.8]}),
    "two columns could be WIDTH": (table("Width,width_", "1,5", "2,6"), {"width": [1, 2]}),
    "is photometric": (
        table("z,Redshift Flag,z_sd", "0.3,SPEC,", "0.5,PHOT,0.1"),
        {"z_error": [0, 0.1]},
    ),
    "row 3, z: '0.5' is photometric": (
        table("z,photoz,dz", "0.3,no,", "0.5,yes,0.1"),
        {"z_error": [0, 0.1]},
    ),
    "row 2, z: '0.3' is photometric": (
        table("z,spec,dz", "0.3,no,0.1", "0.5,yes,"),
        {"z_error": [0.1, 0]},
    ),
    "'0.4' is photometric": (
        table("z,z_method,dz", "0.4,PUN,0.1", "0.5,SLS,"),
        {"z_error": [0.1, 0]},
    ),
    "'0.3 (phot)' is photometric": (
        table("z,dz", "0.3 (phot),0.1", "0.5,"),
        {"z_error": [0.1, 0]},
    ),
    "two columns could be Z": (table("z,z", "0.3,0.4", "0.5,0.6"), {"z": [0.3, 0.5]}),
    "beam's sensitivity": (table("major,B", "1,0.9", "1,0.8"), {"beam": [0.9, 0.8]}),
    "'9999' is missing": ("frb,DM,DMG,SNR\nA,410,38,15\nB,9999,33,22", {"dm": [410]}),
    "there is no column frb": ("DM,DMG,SNR\n410,38,15\n655,33,22", {"dm": [410, 655]}),
    "DM: the value is missing": ("frb,DM,DMG,SNR\nA,410,38,15\nB,,33,22", {"dm": [410]}),
    "is not ra_deg": (
        table("ra_deg,ra_hms,dec", "150,10:00:00,2", "30,03:00:00,2"),
        {"ra": [150, 30]},
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_an_error_prints_the_line_that_mends_it(tmp_path, cause):
    text, expected = REFUSED[cause]
    said = refusal(read, tmp_path, text)
    assert cause in said
    assert_has(read(tmp_path, text, **pasted(said))[0], expected)


def test_a_photometric_redshift_without_an_error_is_not_used(tmp_path):
    bursts, said = read(tmp_path, table("z (phot)", "0.95", "0.5"))
    assert np.isnan(bursts.z).all()
    assert "is photometric and has no error" in said
    assert_has(read(tmp_path, table("z (phot)", "0.95", ""), z_error=0.1)[0], {"z_error": [0.1, 0]})


def test_bursts_without_snr_are_counted(tmp_path):
    bursts, said = read(tmp_path, "frb,DM,DMG,SNR\nA,410,38,18\nB,655,33,\nC,290,45,>10")
    assert_has(bursts, {"snr_ratio": [2, NAN, NAN]})
    assert "2 of 3 bursts have no S/N" in said


def test_all_faults_come_at_once(tmp_path):
    text = "frb,DM,DMG,SNR,B\nA,hi,38,15,1\nB,655,33,22,3\nC,lo,-4,9,1\nD,1\nA,300,30,11,1\n"
    title, *lines = refusal(read, tmp_path, text).splitlines()
    assert title == f"{tmp_path / 'bursts.csv'} has 5 faults:"
    assert {line.split(":")[0].strip() for line in lines} == {
        "row 5", "row 6, frb", "row 2, DM", "row 3, B", "row 4, DMG",
    }  # fmt: skip
    assert "'hi' is not a number (and likewise in row 4)" in "".join(lines)


MIXED = """\
frb,dm1,dm2,DMG,telescope,dec,ra,ok
A,410,,38,ASKAP,-40:54:00,1,true
B,,655,33,askap,+02:00:00,1,false
B,700,,33,DSA,70:00:00,1,true
D,junk,,45,,-10:00:00,1,
"""


@pytest.mark.parametrize(
    ("keys", "dm"),
    [
        ({"where": {"telescope": "Askap"}}, [410, 655]),
        ({"where": {"telescope": {"not": ["askap", ""]}}}, [700]),
        ({"where": {"ok": True}}, [410, 700]),
        ({"where": {"DEC": {"min": 2, "max": 69}, "DMG": 33}}, [655]),
        ({"where": {"frb": "FRB B"}, "duplicates": "first"}, [655]),
        ({"where": {"DMG": {"max": 40}}, "duplicates": "last"}, [410, 700]),
    ],
)
def test_where(tmp_path, keys, dm):
    assert_has(read(tmp_path, MIXED, columns={"DM": ["dm1", "dm2"]}, **keys)[0], {"dm": dm})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"DM": "dm11"}}, "there is no column 'dm11'. Did you mean dm1?"),
        ({"columns": {"dm1": "DM"}}, 'The quantity goes first: columns = { DM = "dm1" }'),
        ({"columns": {"DM": 3}}, 'DM should be "heading"'),
        ({"where": {"telescope": "FAST"}}, "no row has telescope = FAST. It holds 'ASKAP'"),
        ({"where": {"DMG": {"above": 3}}}, "DMG should be a value"),
    ],
)
def test_mistaken_keys(tmp_path, keys, message):
    assert message in refusal(read, tmp_path, MIXED, **keys)


CHIME = """\
tns_name,repeater_name,sub_num,bonsai_snr,bonsai_dm,dm_exc_ne2001,width_fitb,scat_time,excluded_flag
FRB20310101A,-9999,0,18,410,372,0.0003,0.0004,0
FRB20310101A,-9999,1,18,410,372,<0.0001,0.0004,0
FRB20310202B,FRB20310202B,0,27,655,560,0.003,<0.001,0
FRB20310303C,FRB20310202B,0,12,654,559,0.002,-9999,0
FRB20310404D,-9999,0,9,300,250,<0.0001,<0.0001,0
FRB20310505E,-9999,0,9,500,450,0.002,0.001,1
"""


def test_chime(tmp_path):
    read = run_of(tmp_path, CHIME, {"repeaters": False})
    assert_has(
        read.surveys[0].bursts,
        {
            "dm_ism": [38, 95, 50],
            "snr_ratio": [2, 3, 1],
            "width": [0.5, 3, NAN],
            "repeats": [1, 2, 1],
        },
    )
    assert read.surveys[0].left_out == ("20310303C", "20310505E")
    assert "bursts: intrinsic_width from width_fitb [s]: 0.3, 3, 2, ... ms" in map(str, read.notes)
    assert str(read.notes[0]).startswith("bursts: recognised as CHIME/FRB's catalogue")
    everything = run_of(tmp_path, CHIME, {"where": {"excluded_flag": [0, 1]}, "repeaters": False})
    assert len(everything.surveys[0].bursts) == 4


def test_tns(tmp_path):
    text = """\
"ID","Name","Obj. Type","Repeater of Primary Burst","DM","Gal. DM Limit","Redshift","Host Redshift"
"3","FRB 20310303C","FRB","20310101A","411","88","","0.27"
"2","SN 2031a","SN Ia","","","","0.05",""
"1","FRB 20310101A","FRB","","410","88","",""
"""
    bursts = read(tmp_path, text, repeaters=False)[0]
    assert bursts.name.tolist() == ["20310101A"]
    assert_has(bursts, {"dm": [410], "dm_ism": [88], "z": [0.27], "repeats": [2]})


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("astropath/astropath/data/frb_surveys/chimefrbcat1.csv", 456, {"dm_ism": 55.43741}),
        ("FRB/frb/data/FRBs/FRBs_base.csv", 179, {"dm": 558.1, "z": 0.19273}),
        ("localized_frbs/data/frbs.csv", 155, {"dm": 558.1, "z": 0.19273}),
    ],
)
def test_public_catalogues(name, count, first):
    paths = [folder / name for folder in public_data.search_folders() if (folder / name).exists()]
    if not paths:
        pytest.skip(f"needs {name}")
    telescope = {"like": "craco", "snr_threshold": 5}
    keys = {"dm_ism": 30, "redshifts": "all", "repeaters": False}
    bursts = survey_of(paths[0], telescope=telescope, **keys).bursts
    assert len(bursts) == count
    assert_has(bursts.take([0]), first)


@pytest.mark.public_data
def test_a_chime_beam_named_without_its_folder(tmp_path):
    header = "BEAM chime_bound_2_of_6\nTHRESH 5\nSNRTHRESH 10\nTRES 1\nFRES 0.02\nFBAR 600\n"
    path = write(tmp_path, header + "KEY TNS DM DMG SNR\nFRB A 410 38 15\n")
    assert survey_of(path, telescope=None).telescope.beam.drift_scan


@pytest.mark.public_data
@pytest.mark.parametrize("name", bundled_runs())
def test_bundled_runs_warn_of_nothing_in_their_files(name):
    with warnings.catch_warnings(action="error", category=FastzdmWarning):
        assert not any("WDATA" in note.text for note in read_run(name).notes)


def test_init_from_a_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "frb,dm_search,dm_best,snr_search,dm_disc\nA,412,410,20,38\n")
    assert run(["init", "mine", "--from", "bursts.csv"]) == 0
    out = capsys.readouterr().out
    assert "DM is dm_best, not dm_search" in out
    assert "Still needed:\n  a telescope" in out
    file = tmp_path / "mine" / "run.toml"
    assert "telescope's frequency (FBAR) is not given" in refusal(read_run, file)
    file.write_text(file.read_text().replace("# like =", "like ="))
    assert run(["check", "mine"]) == 0
    assert "DM from dm_best: 410 pc / cm3" in capsys.readouterr().out
