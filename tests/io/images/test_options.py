"""Bands, reddening, shapes, masks and unequal errors, as they are read and written."""

import numpy as np
import pytest

from fastzdm import InputError
from fastzdm.api import read_run
from fastzdm.io.runs.writer import write_run
from tests.io.small_images import (
    bursts,
    document,
    galaxy,
    images,
    place,
    read_text,
    wherever_they_lie,
)

PAPER = {"band_offsets": "paper"}


@pytest.mark.parametrize(
    ("headings", "cells", "keys", "expected"),
    [
        ("gmag", "20", {}, 19.25),
        ("imag", "20", {}, 20.28),
        ("zmag", "20", {}, 20.5),
        ("VLT_FORS2_I", "20", {}, 20.51),
        ("VLT_FORS2_I", "20", PAPER, 20.65),
        ("mag,filter", "20,I_BESS", {}, 20.51),
        ("mag,filter", "20,R_SPECIAL", {}, 20),
        ("mag", "20", {"band": "FORS2_I"}, 20.51),
        ("mag", "20", {"band": "g_HIGH"}, 19.25),
        ("g,r,i,z", "22,21,20.6,20", {}, 21),
        ("g,r,i,z", "22,21,20.6,20", {"band": "z"}, 20.5),
        ("Kmag", "17", {"band_offsets": {"K": 3.0}}, 20),
        ("VLT_FORS2_I", "20", {"band_offsets": {"i": 0.4}}, 20.4),
    ],
)
def test_bands(tmp_path, headings, cells, keys, expected):
    read, said = read_text(tmp_path, f"ra,dec,ang_size,{headings}\n@,1,{cells}", **keys)
    assert (read.candidates.mag[0], said) == (pytest.approx(expected), "")


def test_the_paper_has_no_offset_for_z(tmp_path):
    with pytest.raises(InputError, match='band_offsets = "measured"'):
        read_text(tmp_path, "ra,dec,ang_size,zmag\n@,1,20", **PAPER)


def test_reddening_dims_each_band_and_the_depth_of_an_empty_image():
    places = [place("A", ebv=0.2), place("B", band="g"), place("C")]
    rows = [galaxy("A"), galaxy("A", east=2, ebv=0.4), galaxy("B")]
    read = images(places, rows, bursts("ABC"), ebv=0.1)
    assert read.candidates.mag == pytest.approx([20 - 0.433, 20 - 0.866, 19.25 - 0.3214])
    assert 26.176 - read.m50 == pytest.approx([0.6495, 0.3214, 0.2165])


def test_dust_and_shapes_act_when_a_key_asks_and_a_mask_unless_one_forbids(tmp_path):
    galaxies = "ra,dec,ang_size,mag,ebv,axis_ratio,position_angle\n@,1,20,0.1,0.5,-30"
    places = "ra,dec,pos_err,masked\n@,0.5,0.2"

    def values(**keys):
        read, said = read_text(tmp_path, galaxies, places, **keys)
        found = read.candidates
        return [*found.mag, *found.axis_ratio, *found.position_angle, *read.masked], said

    found, said = values()
    assert found == [20, 1, 0, 0.2]
    assert "ebv is not used" in said
    assert values(ebv=False, masked=False) == ([20, 1, 0, 0], "")
    assert values(ebv=True, shapes=True, masked=True) == (
        pytest.approx([19.7835, 0.5, 150, 0.2]),
        "",
    )


@wherever_they_lie
def test_a_legacy_galaxy_with_positive_e2_points_north_east(tmp_path):
    text = "ra,dec,type,flux_r,shape_r,shape_e1,shape_e2\n@,EXP,10,2,0,0.5\n@,EXP,10,2,-0.2,0"
    found = read_text(tmp_path, text, shapes=True)[0].candidates
    shapes = [found.size, found.axis_ratio, found.position_angle]
    np.testing.assert_allclose(shapes, [[2, 2], [1 / 3, 2 / 3], [45, 90]])


@pytest.mark.parametrize(
    ("cells", "message"),
    [({"axis_ratio": 2, "pa": 0}, "at most 1"), ({"axis_ratio": 0.5}, "no column position_angle")],
)
def test_bad_shapes(cells, message):
    with pytest.raises(InputError, match=message):
        images([place()], [galaxy(**cells)], shapes=True)


def test_shapes_without_their_columns_are_warned_of(tmp_path):
    said = read_text(tmp_path, "ra,dec,ang_size,mag\n@,1,20", shapes=True)[1]
    assert "every galaxy is round" in said


def test_bounds_are_not_errors(tmp_path):
    def errors(text, **keys):
        read, said = read_text(tmp_path, f"ra,dec,ang_size,mag,z_phot_median,{text}", **keys)
        found = read.candidates
        return pytest.approx(found.z_error * [1 - found.z_skew[0], 1 + found.z_skew[0]]), said

    assert errors("z_phot_l68,z_phot_u68\n@,1,20,0.4,0.35,0.55") == ([0.05, 0.15], "")
    assert errors("z_err_lo,z_err_hi\n@,1,20,0.4,-0.05,0.15") == ([0.05, 0.15], "")
    both = "z_phot_l68,z_phot_u68,z_phot_std\n@,1,20,0.4,0.35,0.55,0.12"
    assert errors(both, z_phot="posterior") == ([0.05, 0.15], "")
    found, said = errors(both)
    assert found == [0.12, 0.12]
    assert "z_phot_l68 and z_phot_u68 are not used" in said


def test_a_spectrum_with_its_tiny_error_is_never_an_outlier():
    rows = [galaxy(z=0.3, z_err=1e-4), galaxy(east=2, z=0.3, z_err=0.05)]
    assert images([place()], rows, z_outliers=0.05).candidates.z_error.tolist() == [0, 0.05]


@wherever_they_lie
def test_the_options_are_written_and_read_again(tmp_path):
    rows = [galaxy(axis_ratio=0.4, pa=70, z=0.3, z_err_lo=0.02, z_err_hi=0.06), galaxy(z=0.2)]
    keys = {"shapes": True, "masked": 0.1, "z_outliers": 0.05, "z_phot": "posterior"}
    run = read_run(document([place()], rows, **keys))
    (again,) = read_run(write_run(run, tmp_path)).images
    assert (again.masked[0], again.z_outliers, again.z_phot_is_posterior) == (0.1, 0.05, True)
    for name in ("axis_ratio", "position_angle", "z", "z_error", "z_skew"):
        found, expected = (getattr(each.candidates, name) for each in (again, run.images[0]))
        assert found == pytest.approx(expected)


@pytest.mark.parametrize("key", ["ebv", "masked"])
def test_a_column_that_a_key_asks_for_must_be_there(key):
    with pytest.raises(InputError, match=f"column {key}"):
        images([place()], [galaxy()], **{key: True})
