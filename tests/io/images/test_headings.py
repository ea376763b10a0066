"""Headings that could be misread, columns that go unused, and the keys that settle them."""

import re
import tomllib

import numpy as np
import pytest

from fastzdm import InputError
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.sources import name_of_one_burst
from tests.io.small_images import bursts, galaxy, place, read_text, table

PLAIN = "ra,dec,ang_size,mag"
ONE_GALAXY = f"{PLAIN}\n@,0.9,21.2"


def with_columns(headings, cells):
    return f"{PLAIN},{headings}\n@,0.9,21.2,{cells}"


def pasted(message):
    """The keys of the first line that a message offers."""
    return tomllib.loads(re.search(r"columns[.\w]* = \{.*?\}", str(message))[0])


@pytest.mark.parametrize(
    ("places", "axes"),
    [
        ("ra,dec,l,b,ra_err,dec_err\n@,265.4,19.7,0.6,0.3", (0.6, 0.3, 90)),
        ("ra,dec,l,b,ra_err,dec_err\n@,265.4,-19.7,0.6,0.3", (0.6, 0.3, 90)),
        ("ra,dec,DM,B,pos_err\n@,400,0.8,0.6", (0.6, 0.6, 0)),
        ("ra,dec,b,semi_major,semi_minor,pa\n@,19.7,0.6,0.3,20", (0.6, 0.3, 20)),
        ("ra,dec,l,a,b,theta\n@,265.4,0.6,0.3,20", (0.6, 0.3, 20)),
        ("ra,dec,B,a,b,theta\n@,0.9,0.6,0.3,20", (0.6, 0.3, 20)),
        ("ra,dec,ra_err,dec_err\n@,11.4 arcmin,13.2 arcmin", (792, 684, 0)),
        ("ra,dec,a,b,theta,ee_a_sys,ee_b_sys\n@,0.6,0.6,0,0.8,0.8", (1, 1, 0)),
        ("tns_name,ra,dec,ra_err,dec_err,bonsai_snr\nA,@,0.19,0.22,15", (792, 684, 0)),
        ("ra,dec,ee_a,ee_b,ee_a_sys,ee_b_sys,ee_theta\n@,3,0.3,4,0.4,30", (5, 0.5, 30)),
    ],
)
def test_an_ellipse_is_told_from_its_neighbours(tmp_path, places, axes):
    read, said = read_text(tmp_path, ONE_GALAXY, places)
    (found,) = read.localisations
    assert (found.a, found.b, found.theta) == pytest.approx(axes)
    assert said == ""


@pytest.mark.parametrize(
    ("places", "message"),
    [
        ("ra,dec,l,b,a,theta\n@,263.9,19.7,30,20", "no column b"),
        ("ra,dec,DM,a,B,theta\n@,400,0.6,0.3,20", "minor axis or the beam"),
        ("ra,dec,a,b,theta,a_sys,b_sys\n@,2,1,20,2,1", 'theta_sys = "theta"'),
        ("ra,dec,RA unc1,Dec unc1\n@,2,1", 'ra_err = "RA unc1", dec_err = "Dec unc1"'),
    ],
)
def test_a_doubtful_ellipse_is_refused(tmp_path, places, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, ONE_GALAXY, places)


@pytest.mark.parametrize(
    ("heading", "quantity"),
    [("sys_err", "pos_err_sys"), ("astrometric_error", "pos_err_sys"), ("conf_level", "cl")],
)
def test_an_unread_part_of_the_error_is_warned_of(tmp_path, heading, quantity):
    places = f"ra,dec,pos_err,dm_sys,{heading}\n@,0.6,3,0.8"
    read, said = read_text(tmp_path, ONE_GALAXY, places)
    assert pasted(said) == {"columns": {"localisations": {quantity: heading}}}
    mended, said = read_text(tmp_path, ONE_GALAXY, places, **pasted(said))
    assert mended.localisations[0].a != read.localisations[0].a
    assert said == ""


@pytest.mark.parametrize(
    ("galaxies", "z", "error"),
    [
        ("ra,dec,ang_size,g,r,i,z\n@,0.9,22.0,21.2,20.8,20.5", np.nan, 0),
        ("ra,dec,ang_size,r,z,z_err,redshift\n@,0.9,21.2,20.5,0.03,0.3", 0.3, 0),
        ("ra,dec,ang_size,g,r,i,z\n@,0.9,22.0,21.2,20.8,0.3", 0.3, 0),
        (with_columns("z [mag]", "8.5"), np.nan, 0),
        (with_columns("z", "99"), np.nan, 0),
        (with_columns("z (phot),z_err", "0.95,0.1"), 0.95, 0.1),
        (with_columns("z (phot)", "0.95 +/- 0.1"), 0.95, 0.1),
        (with_columns("z", "0.95 +/- 0.1"), 0.95, 0.1),
        (with_columns("z", "0.3212(1)"), 0.3212, 0),
        (with_columns("z,z_phot_err", "0.95,0.1"), 0.95, 0.1),
        (with_columns("z,z_phot,z_phot_err", "0.95,0.95,0.1"), 0.95, 0.1),
        (with_columns("z,z_spec,z_phot,z_phot_err", "0.95,,0.95,0.1"), 0.95, 0.1),
        (with_columns("z_spec,z_phot,z_err", "0.3,0.4,0.1"), 0.3, 0),
        (with_columns("Redshift,Redshift Flag,z_phot_err", "0.95,PUN,0.1"), 0.95, 0.1),
        (with_columns("Redshift,Redshift Flag,z_phot_err", "0.95,SLS,0.1"), 0.95, 0),
        (with_columns("flux_r,flux_z,nobs_r,nobs_z", "3,4,2,2"), np.nan, 0),
        (with_columns("i,M_g", "45,-20"), np.nan, 0),
        ("ra,dec,ang_size,M_r,r,rmag\n@,0.9,-20,7.5,21.2", np.nan, 0),
    ],
)
def test_redshifts_and_magnitudes_are_told_from_their_neighbours(tmp_path, galaxies, z, error):
    read, said = read_text(tmp_path, galaxies)
    found = read.candidates
    np.testing.assert_allclose([found.mag, found.z, found.z_error], [[21.2], [z], [error]])
    assert said == ""


@pytest.mark.parametrize(
    "columns",
    [("z (phot)", "0.95"), ("Redshift,Redshift Flag", "0.95,PHOT"), ("z,z_type", "0.95,p")],
)
def test_a_photometric_redshift_needs_an_error(tmp_path, columns):
    with pytest.raises(InputError, match=r"is photometric\. Give its one-sigma error"):
        read_text(tmp_path, with_columns(*columns))
    found = read_text(tmp_path, with_columns(*columns), z_phot_err=0.07)[0].candidates
    assert (found.z[0], found.z_error[0]) == (0.95, 0.07)


DOUBTFUL_GALAXIES = [
    (with_columns("x,y,z", "1,2,3"), "may be a coordinate"),
    (with_columns("Z,redshift", "0.02,0.3"), "differs from redshift"),
    ("ra,dec,size,mag\n@,14,21.2", "times the usual size"),
    ("ra,dec,size,mag\n@,0.015,21.2", "times the usual size"),
    ("x,y,ra,dec,size,mag\n10,20,@,3.6,21.2", "pixels"),
    ("ra,dec,size,HLR,mag\n@,1.8,0.9,21.2", "it or HLR"),
    ("ra,dec,half_light_rad,mag\n@,0.9,21.2", "out of range"),
    ("ra,dec,size (major),mag\n@,3,21.2", "cannot turn the unit"),
    ("ra,dec,ang_size,ps1_r,decam_r\n@,0.9,21.2,21.3", "could both be the magnitude"),
]


@pytest.mark.parametrize(("galaxies", "message"), DOUBTFUL_GALAXIES)
def test_a_doubtful_heading_is_refused_with_a_line_that_settles_it(tmp_path, galaxies, message):
    with pytest.raises(InputError, match=message) as refusal:
        read_text(tmp_path, galaxies)
    assert read_text(tmp_path, galaxies, **pasted(refusal.value))[0].candidates.mag == [21.2]


@pytest.mark.parametrize(
    ("galaxies", "message"),
    [
        (with_columns("z,spec", "0.9,no"), "is photometric"),
        (with_columns("z", "0.9p"), "is photometric"),
        ("ra,dec,size (kpc),mag\n@,3,21.2", "FACTOR arcsec"),
    ],
)
def test_what_only_the_user_can_supply_is_asked_for(tmp_path, galaxies, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, galaxies)


def test_an_angle_beside_errors_in_ra_and_dec_is_told(tmp_path):
    places = "ra,dec,ra_err,dec_err,pa\n@,0.6,0.3,20"
    said = read_text(tmp_path, ONE_GALAXY, places)[1]
    (found,) = read_text(tmp_path, ONE_GALAXY, places, **pasted(said))[0].localisations
    assert (found.a, found.b, found.theta) == pytest.approx((0.6, 0.3, 20))


def test_one_absurd_size_is_enough_for_a_refusal(tmp_path):
    with pytest.raises(InputError, match=r"\[mas\]"):
        read_text(tmp_path, "ra,dec,r_eff,mag\n@,900,21.2")


def test_a_flux_radius_is_in_pixels_under_any_name(tmp_path):
    with pytest.raises(InputError, match="in pixels"):
        read_text(tmp_path, "ra,dec,FLUX_RADIUS_R,mag\n@,3,21.2", columns={"size": "FLUX_RADIUS_R"})


@pytest.mark.parametrize(
    ("headings", "cells", "sign"),
    [
        ("z", "0.9*", "a sign in its cell"),
        ("z,note", "0.9,photo-z", "note marks"),
    ],
)
def test_a_hint_that_cannot_be_acted_on_is_told(tmp_path, headings, cells, sign):
    assert sign in read_text(tmp_path, with_columns(headings, cells))[1]


@pytest.mark.parametrize(
    ("headings", "cells", "sign"),
    [
        ("class", "STAR", "seems to mark stars"),
        ("CLASS_STAR", "0.98", "where.candidates = { CLASS_STAR = { not = { min = 0.9 } } }"),
    ],
)
def test_a_star_is_refused(tmp_path, headings, cells, sign):
    with pytest.raises(InputError, match=re.escape(sign)):
        read_text(tmp_path, with_columns(headings, cells))


UNREAD = [
    ("z_best", "0.31", "z", 0.31),
    ("z1", "0.31", "z", 0.31),
    ("z,Host Redshift", ",0.31", "z", 0.31),
    ("z,dz", "0.31,0.05", "z_error", 0.05),
    ("A_g,A_r", "0.6,0.4", "mag", 20.8),
    ("A_V", "0.5484", "mag", 21.2 - 0.2 * 2.165),
    ("mw_transmission_r", "0.7943282", "mag", 21.2 - 0.25),
    ("E(B-V)", "0.1", "mag", 21.2 - 0.2165),
]


@pytest.mark.parametrize(("headings", "cells", "column", "value"), UNREAD)
def test_an_unread_column_that_matters_is_warned_of(tmp_path, headings, cells, column, value):
    read, said = read_text(tmp_path, with_columns(headings, cells))
    assert "is not used" in said
    assert getattr(read.candidates, column)[0] != pytest.approx(value)
    read, said = read_text(tmp_path, with_columns(headings, cells), **pasted(said))
    assert getattr(read.candidates, column) == pytest.approx([value])
    assert said == ""


@pytest.mark.parametrize("flag", ["z_flag", "zWarning", "z_quality"])
def test_a_flag_on_a_redshift_is_warned_of(tmp_path, flag):
    assert flag in read_text(tmp_path, with_columns(f"z,{flag}", "0.3,4"))[1]


@pytest.mark.parametrize(("separation", "stale"), [(2.88, False), (0.048, False), (0.36, True)])
def test_separations_must_fit_the_position(tmp_path, separation, stale):
    said = read_text(tmp_path, f"{PLAIN},separation\n150,-29.9992,0.4,23,{separation}")[1]
    assert ("separation contradicts the position of A" in said) == stale


@pytest.mark.parametrize("code", [99, -99, 99.999, -999])
def test_a_code_for_no_detection_leaves_the_galaxy_out_by_name(tmp_path, code):
    read, said = read_text(tmp_path, f"name,{PLAIN}\nG1,@,0.9,21.2\nG2,@,0.3,{code}")
    assert read.candidates.name.tolist() == ["G1"]
    assert "G2 in row 3 (0.0 arcsec from A)" in said


def test_all_faults_come_at_once_but_none_of_a_row_outside_the_search(tmp_path):
    rows = f"{PLAIN},z\n@,0.9,21.2,\n@,,27,\n150,-29,big,21,50"
    with pytest.raises(InputError, match="3 faults"):
        read_text(tmp_path, rows)
    read, said = read_text(tmp_path, rows, magnitudes=[14, 22], radius=10)
    assert read.candidates.row.tolist() == [2]
    assert "row 3 (mag 27.0" in said


@pytest.mark.parametrize(
    "keys",
    [
        {
            "columns": {"pos_err": "blur [mas]", "ang_size": "rad [arcmin]", "mag": "total_g"},
            "where": {"sort": "galaxy", "team": "ours"},
        },
        {
            "columns": {
                "localisations": {"pos_err": "blur [mas]"},
                "candidates": {"size": "rad [arcmin]", "mag": "total_g"},
            },
            "where": {"candidates": {"sort": "galaxy"}, "localisations": {"team": "ours"}},
        },
    ],
)
def test_columns_and_where_serve_both_tables(tmp_path, keys):
    places = "frb,ra,dec,blur,team\nA,@,400,ours\nA,@,9000,theirs"
    galaxies = "ra,dec,rad,total_g,sort\n@,0.015,21.95,galaxy\n@,none,14,star"
    read, said = read_text(tmp_path, galaxies, places, **keys)
    found = (read.localisations[0].a, *read.candidates.size, *read.candidates.mag)
    assert found == pytest.approx((0.4, 0.9, 21.2))
    assert said == ""


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"mag": "mgn"}}, "no column 'mgn'"),
        ({"columns": {"ra": "nowhere"}}, "ra fits no column"),
        ({"columns": {"mag": 3}}, "mag should be"),
        ({"where": {"colour": "red"}}, "colour fits no column"),
        ({"where": {"ra": {"min": 100}}}, "both tables have ra"),
    ],
)
def test_bad_columns_and_where(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, ONE_GALAXY, **keys)


@pytest.mark.parametrize(
    "cell", ['"150.0, -30.0"', "10h00m00s -30d00m00s", "10 00 00.0 -30 00 00", "10:00:00-30:00:00"]
)
def test_a_position_in_one_column(tmp_path, cell):
    places = f"Coord,pos_err\n{cell},1"
    read = read_text(tmp_path, f"loc,r50,mag\n{cell},1,20", places, columns={"position": "loc"})[0]
    (found,) = read.localisations
    assert (found.ra, found.dec, *read.candidates.ra, *read.candidates.dec) == (150, -30) * 2


def test_absent_columns_are_named_together(tmp_path):
    with pytest.raises(InputError, match='ang_size = "Re_maj", mag = "totmag"'):
        read_text(tmp_path, "ra,dec,Re_maj,totmag\n@,1,20")


def test_another_bursts_position_is_never_taken(tmp_path):
    read, said = read_text(tmp_path, PLAIN, "Name,ra,dec,pos_err\n20310202B,@,0.5", bursts())
    assert len(read) == 0
    assert "20310202B, which no survey lists" in said


def name(stated, places, galaxies):
    tables = (table(*rows) for rows in (places, galaxies))
    spec = ImagesSpec(**dict(zip(("localisations", "candidates"), tables, strict=True)))
    return name_of_one_burst(stated, spec)


def test_the_name_of_one_burst():
    def named(text):
        return {"Name": text, "ra": 150, "dec": 2, "pos_err": 0.5}

    unnamed = [{"name": "G1", "ra": 150, "dec": 2, "ang_size": 1, "mag": 20}]
    assert name(None, [named("FRB20310101A")], unnamed) == "20310101A"
    assert name(None, [place("A"), place("B")], [galaxy("B")]) == "B"
    assert name("FRB B", [place("A"), place("B")], [galaxy("A"), galaxy("B")]) == "B"
    for stated, places in ((None, "AB"), ("Z", "AB"), ("Z", "B")):
        with pytest.raises(InputError, match=f"localisations of {', '.join(places)}"):
            name(stated, [named(text) for text in places], unnamed)
    with pytest.raises(InputError, match="candidates of B"):
        name("A", [place("A")], [galaxy("B")])
