import json

import numpy as np
import pytest

from fastzdm import FastzdmWarning, InputError
from fastzdm.api import read_run
from tests.io.small_images import CENTRE, bursts, document, galaxy, images, place, table

POSITION = {"frb": "A", "ra": CENTRE[0], "dec": CENTRE[1]}


def ellipse(**cells):
    found = images([POSITION | cells], [galaxy()]).localisations[0]
    return found.a, found.b, found.theta


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"a": 2, "b": 1, "theta": 30}, (2, 1, 30)),
        ({"a": 1, "b": 2, "theta": 30}, (2, 1, 120)),
        ({"a": 2, "b": 1, "theta": -60}, (2, 1, 120)),
        ({"a": 2, "b": 2}, (2, 2, 0)),
        ({"pos_err": 3}, (3, 3, 0)),
        ({"ra_err": 2, "dec_err": 1}, (2, 1, 90)),
        ({"ra_err": 1, "dec_err": 2}, (2, 1, 0)),
        ({"ra_err (s)": 0.2, "dec_err": 1}, (3 * np.cos(np.radians(30)), 1, 90)),
        ({"ra_err": "0.2s", "dec_err": 1}, (3 * np.cos(np.radians(30)), 1, 90)),
        ({"ra": f'{CENTRE[0]} ± 2"', "dec": f'{CENTRE[1]} ± 1"'}, (2, 1, 90)),
        ({"a (mas)": 4, "b (mas)": 2, "PA": 10}, (0.004, 0.002, 10)),
        ({"a [arcmin]": 10, "b [arcmin]": 5, "theta": 10}, (600, 300, 10)),
        ({"a": 2, "b": 1, "theta": 30, "cl": 68}, (2, 1, 30)),
        ({"a": 2, "b": 1, "theta": 30, "cl": 95}, (2 / 1.959964, 1 / 1.959964, 30)),
        ({"a": 2, "b": 1, "theta": 30, "cl": 0.9545}, (1, 0.5, 30)),
        ({"a": 2, "b": 1, "theta": 30, "containment": 90}, (2 / 2.145966, 1 / 2.145966, 30)),
        ({"a": 3, "b": 1, "theta": 20, "a_sys": 4, "b_sys": 1, "theta_sys": 20}, (5, 2**0.5, 20)),
        ({"a": 4, "b": 3, "theta": 20, "a_sys": 4, "b_sys": 0, "theta_sys": 110}, (5, 4, 110)),
        ({"pos_err": 3, "ra_err_sys": 4, "dec_err_sys": 0}, (5, 3, 90)),
        ({"pos_err": 6, "pos_err_sys": 8, "cl": 95.45}, (5, 5, 0)),
        ({"pos_err": 6, "pos_err_sys": 4, "cl": 95.45, "cl_sys": 68}, (5, 5, 0)),
    ],
)
def test_every_form_of_ellipse_becomes_one_sigma(cells, expected):
    assert ellipse(**cells) == pytest.approx(expected, rel=1e-5, abs=1e-9)


def test_a_systematic_part_at_its_own_angle_adds_as_a_covariance():
    def covariance(a, b, theta):
        sin, cos = np.sin(np.radians(theta)), np.cos(np.radians(theta))
        return a**2 * np.outer([sin, cos], [sin, cos]) + b**2 * np.outer([cos, -sin], [cos, -sin])

    total = ellipse(a=2, b=0.5, theta=25, a_sys=1.5, b_sys=0.2, theta_sys=70)
    assert covariance(*total) == pytest.approx(covariance(2, 0.5, 25) + covariance(1.5, 0.2, 70))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"a": 2, "b": 1}, "no column theta"),
        ({"a": 2, "b": 1, "theta": ""}, "row 1, theta: .* is missing"),
        ({"a": 2, "theta": 0}, "no column b"),
        ({"error": 2}, 'pos_err = "error"'),
        ({"remark": 2}, "no column a"),
        ({"a": -2, "b": 1, "theta": 0}, "row 1, a: '-2' is negative"),
        ({"a": 2, "b": 0, "theta": 0}, "row 1, b: the ellipse has no width"),
        ({"a": 0.5, "b": 1e-5, "theta": 0}, "1000 times longer"),
        ({"a": 1e9, "b": 1, "theta": 0}, "over ten degrees"),
        ({"pos_err": 1, "cl": 2}, "row 1, cl: '2' is not a usable level"),
        ({"pos_err": 1, "cl": 1}, "not a usable level"),
        ({"pos_err": 1, "cl": 95, "containment": 95}, "both cl and containment"),
        ({"pos_err": 1, "depth": "sdss"}, "row 1, depth: 'sdss' is not a depth"),
        ({"pos_err": 1, "m50": 240}, "row 1, m50"),
        ({"pos_err": 1, "band": "K"}, "row 1, band"),
        ({"pos_err": 1, "extinction": -0.2}, "row 1, extinction"),
        ({"map": "absent.fits"}, "absent.fits: no such file"),
    ],
)
def test_bad_localisations_name_row_and_field(cells, message):
    with pytest.raises(InputError, match=message):
        ellipse(**cells)


def test_a_burst_has_one_localisation():
    with pytest.raises(InputError, match="row 2, frb: 'FRB A' is listed twice"):
        images([place("A"), place("FRB A")], [galaxy()])


def test_each_burst_may_have_its_own_depth():
    places = [place("A"), place("B", depth="pan-starrs"), place("C", m50=23, m50_width=0.2)]
    read = images(places, [galaxy()], bursts("ABC"))
    assert read.m50.tolist() == [26.176, 21.8, 23]
    assert read.completeness_width.tolist() == [0.342, 0.54, 0.2]
    with pytest.raises(InputError, match="row 1, m50: the image's depth is not given"):
        images(places, [galaxy()], bursts("ABC"), depth=None)


def test_an_empty_image_differs_from_no_image():
    places = [place("A"), place("B", imaged="yes"), {"frb": "C", "imaged": "no"}]
    run = read_run(document(places, [galaxy("A")], bursts("ABCD")))
    assert run.images[0].frb.tolist() == ["A", "B"]
    assert "1 empty images (no candidate): B" in map(str, run.notes)


def test_candidates_need_a_localisation_and_an_image():
    with pytest.raises(InputError, match="row 2: burst B has candidates but no localisation"):
        images([place("A")], [galaxy("A"), galaxy("B")], bursts("AB"))
    with pytest.warns(FastzdmWarning, match="candidates of B, marked as not imaged"):
        read = images([place(), place("B", imaged=0)], [galaxy(), galaxy("B")], bursts("AB"))
    assert len(read.candidates) == 1


def test_rows_of_unlisted_bursts_are_left_out_by_name_and_unchecked():
    with pytest.warns(FastzdmWarning, match="rows of X, which no survey lists") as caught:
        read = images([place("X", a=-1), place()], [galaxy("X", mag=99), galaxy()])
    assert len(caught) == 2
    assert (read.frb.tolist(), read.candidates.row.tolist()) == (["A"], [2])


@pytest.fixture
def folders(tmp_path):
    ellipse = {"a": 0.3, "b": 0.3, "theta": 0, "cl": 68.0, "a_sys": 0.4, "b_sys": 0.4}
    for name in "ABCX":
        content = {"ra": CENTRE[0], "dec": CENTRE[1], "z": 0.9, "eellipse": ellipse}
        (tmp_path / f"FRB{name}.json").write_text(json.dumps(content))
    rows = [galaxy(east=east, VLT_FORS2_I=20.0, P_Ox=p) for east, p in ((0.5, 0.9), (3, 0.1))]
    listed = table(*rows)
    listed.remove_column("frb")
    listed.write(tmp_path / "FRBA_PATH.csv")
    listed[:0].write(tmp_path / "FRBB_PATH.csv")
    (tmp_path / "FRBX_PATH.csv").write_text("not read")
    return tmp_path


def test_per_burst_folders(folders):
    survey = bursts("ABC", Z=[0.31, -1, -1])
    with pytest.warns(FastzdmWarning, match="C have no PATH file, and so no image") as caught:
        read = images(folders, folders, survey)
    assert len(caught) == 1
    assert read.frb.tolist() == ["A", "B"]
    assert read.localisations[0].a == pytest.approx(0.5)
    assert read.candidates.mag.tolist() == [20.51, 20.51]
    np.testing.assert_array_equal(read.candidates.z, [0.31, np.nan])


def test_the_first_row_takes_the_redshift_even_if_it_is_not_the_best(folders):
    header, *rows = (folders / "FRBA_PATH.csv").read_text().splitlines()
    (folders / "FRBA_PATH.csv").write_text("\n".join([header, *rows[::-1]]))
    with pytest.warns(FastzdmWarning, match="first row, though another has a higher P_Ox"):
        assert images(folders, folders, bursts(Z=[0.31])).candidates.z[0] == 0.31


def test_a_changed_file_changes_the_folders_checksum(folders):
    before = read_run(document(folders, folders, bursts("AB"))).checksums
    path = folders / "FRBB.json"
    path.write_text(path.read_text().replace("0.4", "0.5"))
    after = read_run(document(folders, folders, bursts("AB"))).checksums
    assert [key for key in before if before[key] != after[key]] == ["images 1: localisations"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"ra": 1,\n "dec": }', "FRBA.json, row 2: not valid JSON"),
        ('{"ra": 1, "dec": 2}', "eellipse: there is no error ellipse"),
        ('{"ra": 1, "ra": 2}', "'ra' has two values"),
        ('{"dec": 2, "eellipse": {"a": 1, "b": 1}}', "ra: .* is missing"),
        ("[" * 100_000, "not usable JSON"),
    ],
    ids=range(5),
)
def test_bad_json(folders, text, message):
    (folders / "FRBA.json").write_text(text)
    with pytest.raises(InputError, match=message):
        images(folders, folders)


def test_a_folder_without_bursts_files_is_refused(tmp_path):
    with pytest.raises(InputError, match="no bursts' files"):
        images([place()], tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"depth": "desi"}, "unknown depth"),
        ({"depth": 24}, "m50 = 24.0"),
        ({"radius": 5, "box": 5}, "not both"),
        ({"radius": -5}, "radius"),
        ({"magnitudes": [22, 14]}, "bright limit"),
        ({"band": "K"}, "no offset from r"),
        ({"density_scale": "many"}, "give a factor"),
        ({"radiuss": 5}, "Did you mean radius"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(InputError, match=message):
        images([place()], [galaxy()], **keys)
