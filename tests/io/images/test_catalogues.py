"""Tables of galaxies as archives and Source Extractor write them."""

import numpy as np
import pytest
from astropy.table import Table

from fastzdm import InputError
from fastzdm.api import read_run
from fastzdm.io.files.public_data import search_folders
from fastzdm.physics.optical.sky import displaced
from tests.io.small_images import (
    CENTRE,
    bursts,
    galaxy,
    images,
    place,
    read_text,
    wherever_they_lie,
)

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


def public(name):
    for folder in search_folders():
        if (folder / name).exists():
            return folder / name
    pytest.skip(f"needs {name} in $FASTZDM_DATA")


def test_legacy_keeps_a_bulge_without_fracdev(tmp_path):
    text = """ra,dec,type,flux_r,shapedev_r,shapeexp_r
        @,DEV,10,1.1,0
        @,EXP,1,0,0.5
        @,PSF,1,0,0"""
    read, said = read_text(tmp_path, text)
    assert read.candidates.size.tolist() == [1.1, 0.5]
    assert "stars or unresolved. Near a burst: row 4 (mag 22.5, 0.0 arcsec from A)" in said


@wherever_they_lie
def test_legacy_fills_gaps_and_forgives_the_rows_that_it_drops(tmp_path):
    text = """ra,dec,type,flux_r,flux_i,shape_r,z_phot_median,z_phot_std
        @,EXP,10,12,0.8,0.3,0.05
        @,EXP,0,10,0.8,0.4,-99
        @,REX,10,10,NaN,-99,-99
        -999,-999,PSF,1e9,10,0,0.5,
        @,REX,1e-9,10,0.8,-99,-99"""
    read, said = read_text(tmp_path, text)
    found = read.candidates
    assert found.mag == pytest.approx([20, 20.28, 20])
    assert found.size == pytest.approx([0.8, 0.8, 1.088], abs=1e-3)
    np.testing.assert_array_equal(found.z, [0.3, np.nan, np.nan])
    for words in ("take flux_i", "take the usual one", "without an error are not used: rows 3"):
        assert words in said


@wherever_they_lie
def test_one_failed_fit_refuses_no_archives_table(tmp_path):
    text = """ra,dec,type,flux_r,shape_r,z_phot_median,z_phot_l68,z_phot_u68
        @,EXP,10,0.8,0.3,0.3,0.4
        @,REX,10,1e-5,0.3,-99,-99
        @,DEV,1e8,2,0.3,0.2,0.4"""
    read, said = read_text(tmp_path, text)
    found = read.candidates
    assert found.size == pytest.approx([0.8, 1.088], abs=1e-3)
    assert found.z_error == pytest.approx([0.0525, 0])
    assert "without a magnitude. Near a burst: row 4" in said


@wherever_they_lie
def test_pan_starrs_falls_back_row_by_row(tmp_path):
    mags = "rPSFMag,rKronMag,iPSFMag,iKronMag"
    text = f"""objID,raStack,decStack,raMean,decMean,{mags},rpetR50,rKronRad,primaryDetection
        1,@,150.001,-30,20.9,20.1,20,19,1.1,3.2,1
        2,@,@,20.9,20.2,20,19,-999,3.3,1
        3,-999,-999,150.002,-30,20.9,20.3,20,19,1.3,3.4,1
        4,@,@,-999,-999,21,20,1.4,3.5,1
        5,@,@,-999,20.5,19,19,1.5,3.6,1
        6,@,@,-999,-999,-999,-999,-999,-999,1
        6,@,@,21,20.6,20,19,1.6,3.7,0
        7,-999,-999,-999,-999,21,20.7,20,19,1.7,3.8,1"""
    read, said = read_text(tmp_path, text, stars="all", kron_radii="raw")
    found = read.candidates
    assert found.name.tolist() == ["1", "2", "3", "4", "6"]
    assert found.ra.tolist() == [150, 150, 150.002, 150, 150]
    assert found.size.tolist() == [1.1, 3.3, 1.3, 1.4, 1.6]
    assert found.mag == pytest.approx([20.1, 20.2, 20.3, 20.28, 20.6])
    for words in ("in 1 rows, sizes are Kron", "5 in row 6", "1 objects as without a position"):
        assert words in said


@pytest.mark.parametrize(
    "text",
    [
        """ra,dec,DECaL_r,DECaL_type,shape_r,ang_size,ID
        @,23.5,PSF,0,0.7,11""",
        """ra,dec,Pan-STARRS_r,rPSFMag,rKronRad,ang_size,ID
        @,23.5,23.4,2.7,0.7,11""",
    ],
)
def test_what_astropath_has_cleaned_is_not_cleaned_again(tmp_path, text):
    read, said = read_text(tmp_path, text)
    found = read.candidates
    assert (found.name[0], found.mag[0], found.size[0], said) == ("11", 23.5, 0.7, "")


SDSS = """#Table1
    objid,ra,dec,type,mode,g,r,i,z,extinction_r,extinction_z,petroR50_r,fracDeV_r,deVRad_r,deVAB_r,deVPhi_r,expRad_r,expAB_r,expPhi_r,redshift
    1237648720693755918,@,3,1,21,20.1,19.8,19.6,0.1,0.05,1.2,0,2,0.5,10,1.5,0.25,-30,0.21
    1237648720693755919,@,3,1,21,20.1,19.8,19.6,0.1,0.05,-9999,1,2,0.5,10,1.5,0.25,-30,
    1237648720693755920,@,6,1,18,17.0,16.8,16.6,0.1,0.05,0.6,1,0,1,0,0,1,0,
    1237648720693755921,@,3,2,21,20.1,19.8,19.6,0.1,0.05,1.2,0,2,0.5,10,1.5,0.25,-30,"""


@wherever_they_lie
def test_sdss(tmp_path):
    read, said = read_text(tmp_path, SDSS)
    found = read.candidates
    assert found.name.tolist() == ["1237648720693755918", "1237648720693755919"]
    assert (found.mag, found.size) == (pytest.approx([20, 20]), pytest.approx([1.2, 2]))
    np.testing.assert_array_equal(found.z, [0.21, np.nan])
    assert "not used" not in said
    found = read_text(tmp_path, SDSS, shapes=True)[0].candidates
    shapes = [found.size, found.axis_ratio, found.position_angle]
    np.testing.assert_allclose(shapes, [[2.4, 2], [0.25, 0.5], [150, 10]])


def source_extractor(**columns):
    names = "\n".join(f"# {k} {name}" for k, name in enumerate(columns, 1))
    rows = (" ".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return "\n".join([names, *rows])


def in_pixels(turn=0.0):
    """Four objects in an image of 0.2 arcsec pixels, whose y is `turn` degrees east of north."""
    x, y = np.array([[0.0, 30, -20, 10], [0, 5, 25, -40]])
    sin, cos = np.sin(np.radians(turn)), np.cos(np.radians(turn))
    ra, dec = displaced(*CENTRE, 0.2 * (y * sin - x * cos), 0.2 * (y * cos + x * sin))
    return {"NUMBER": [1, 2, 3, 4], "X_IMAGE": x + 500, "Y_IMAGE": y + 500} | {
        "ALPHA_J2000": ra,
        "DELTA_J2000": dec,
        "MAG_AUTO": [21.2, 22, 99, 18],
        "FLUX_RADIUS": [4.5, 3, 1, 2],
        "CLASS_STAR": [0.02, 0.8, 0.4, 0.99],
    }


def test_source_extractor_sizes_are_in_pixels(tmp_path):
    columns = in_pixels()
    found = read_text(tmp_path, source_extractor(**columns))[0].candidates
    assert (found.name.tolist(), found.size) == (["1", "2"], pytest.approx([0.9, 0.6]))
    del columns["X_IMAGE"]
    with pytest.raises(InputError, match=r'in pixels.*"FLUX_RADIUS \[0.25 arcsec\]"'):
        read_text(tmp_path, source_extractor(**columns))
    stated = {"size": "FLUX_RADIUS [0.2 arcsec]"}
    found = read_text(tmp_path, source_extractor(**columns), columns=stated)[0].candidates
    assert found.size == pytest.approx([0.9, 0.6])
    columns |= {"FWHM_IMAGE": [5] * 4, "FWHM_WORLD": [1 / 3600] * 4}
    found = read_text(tmp_path, source_extractor(**columns))[0].candidates
    assert found.size == pytest.approx([0.9, 0.6])


def test_source_extractor_without_a_zero_point_is_refused(tmp_path):
    text = source_extractor(**in_pixels() | {"MAG_AUTO": [-9.5, -8, 99, -12]})
    with pytest.raises(InputError, match="its zero point"):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, band_offsets={"r": 30})[0].candidates.mag.tolist() == [
        20.5,
        22,
    ]


def test_source_extractor_with_several_radii_is_refused(tmp_path):
    with pytest.raises(InputError, match="several radii"):
        read_text(tmp_path, source_extractor(**in_pixels() | {"FLUX_RADIUS_1": [9] * 4}))


@pytest.mark.parametrize("turn", [0, 25])
def test_an_angle_in_pixels_is_put_on_the_sky(tmp_path, turn):
    shape = {"A_IMAGE": [4] * 4, "B_IMAGE": [1] * 4, "THETA_IMAGE": [90, 120, 0, 0]}
    text = source_extractor(**in_pixels(turn) | shape)
    found = read_text(tmp_path, text, shapes=True)[0].candidates
    assert (found.position_angle - turn + 1) % 180 == pytest.approx([1, 31], abs=1e-3)
    assert (found.axis_ratio, found.size) == (pytest.approx([0.25] * 2), pytest.approx([1.8, 1.2]))


@pytest.mark.parametrize("name", ["tractor-3301m002.fits", "sweep-310m005-320p000.fits"])
def test_real_legacy_rows(name):
    path = public(f"desitarget/py/desitarget/test/t/{name}")
    raw = Table.read(path)
    raw = raw[np.char.strip(raw["TYPE"].astype(str)) != "PSF"]
    centre = place(centre=(raw["RA"][0], raw["DEC"][0]))
    found = images([centre], path, shapes=True, stars="all").candidates
    assert found.size == pytest.approx(np.maximum(raw["SHAPEDEV_R"], raw["SHAPEEXP_R"]).data)
    expected = 22.5 - 2.5 * np.log10(raw["FLUX_R"].data / raw["MW_TRANSMISSION_R"].data)
    assert found.mag == pytest.approx(expected, abs=1e-5)
    e = np.hypot(*(raw[f"SHAPEDEV_E{k}"] + raw[f"SHAPEEXP_E{k}"] for k in (1, 2))).data
    assert found.axis_ratio == pytest.approx((1 - e) / (1 + e), abs=1e-6)


def test_real_candidates_with_an_unnamed_index():
    path = public("FRB/frb/data/Galaxies/20201123A/FRB20201123A_path_candidates.csv")
    found = images([place(centre=(263.67, -50.76), a=30, b=30)], path).candidates
    assert (len(found), found.ra[0], found.size[0]) == (7, 263.65963, 1.75)


@pytest.mark.parametrize(
    ("name", "burst", "axes"),
    [
        ("FRB/frb/data/FRBs/FRBs_base.csv", "20181112A", (5.7549, 1.4401, 120.15)),
        ("localized_frbs/data/frbs.csv", "20121102A", (0.004, 0.002, 90)),
        ("astropath/astropath/data/frb_surveys/chimefrbcat1.csv", "20180725A", (756, 140.4, 0)),
    ],
)
@wherever_they_lie
def test_real_catalogues_of_bursts_as_localisations(name, burst, axes):
    (found,) = images(public(name), [galaxy(burst)], bursts([burst])).localisations
    assert (found.a, found.b, found.theta) == pytest.approx(axes, rel=1e-4)


@pytest.mark.public_data
def test_hosts_2026_takes_dsas_confident_hosts_and_states_that_rule():
    run = read_run("hosts-2026")
    (craft, dsa), radio = run.images, run.surveys[-1].bursts
    assert (len(craft), craft.region.radius, len(dsa), len(dsa.candidates)) == (33, 10, 16, 16)
    assert sorted(radio.name) == sorted(dsa.frb)
    assert [survey.reported for survey in run.surveys] == ["all", "all", "all", "confident"]
