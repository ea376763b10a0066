import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm import FastzdmWarning, InputError
from fastzdm.io.files.public_data import locate
from tests.io.small_images import (
    CENTRE,
    bursts,
    document,
    galaxy,
    images,
    place,
    wherever_they_lie,
)


def without(row, *names):
    return {name: cell for name, cell in row.items() if name not in names}


def listed(*rows, **keys):
    return images([place()], list(rows), **keys).candidates


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"mag": 20}, 20),
        ({"mag": 20, "band": "I"}, 20.65),
        ({"mag": 20, "band": "Pan-STARRS_g"}, 19.35),
        ({"mag": 20, "VLT_FORS2_I": 20.1}, 20.65),
        ({"mag": 20, "Pan-STARRS_r": 20}, 20),
        ({"mag": 20, "mag_g": 20, "mag_r": 19}, 19.35),
        ({"GMOS_N_i": 20}, 20.65),
        ({"vlt_fors2_g": 20}, 19.35),
        ({"gmag": 21, "rmag": 20, "imag": 19}, 20),
        ({"mag": 20, "flux_i": 3, "kron_radius": 2}, 20),
    ],
)
def test_magnitudes_are_put_in_r(cells, expected):
    assert listed(without(galaxy(), "mag") | cells, band_offsets="paper").mag == pytest.approx(
        [expected]
    )


def test_a_stated_band_goes_before_a_heading_with_a_warning():
    assert listed(galaxy(), band="g").mag == pytest.approx([19.25])
    with pytest.warns(FastzdmWarning, match="put mag in g, but the band stated is used"):
        assert listed(galaxy(VLT_FORS2_g=20.0), band="r").mag == [20]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"mag": 47}, "row 2, mag: '47' is out of range"),
        ({"mag": -21}, "row 2, mag"),
        ({"mag": ""}, "row 2, mag: the value is missing"),
        ({"mag": "2o.1"}, "row 2, mag: '2o.1' is not a number"),
        ({"ang_size": 0}, "row 2, ang_size"),
        ({"z": 19.3}, "row 2, z: .* z = false"),
        ({"z": 0.3, "z_err": -0.1}, "row 2, z_err"),
        ({"z_phot": 0.3}, "row 2, z_phot: '0.3' has no error"),
        ({"z": 0.3, "z_failed": "yes"}, "row 2, z: .* spectrum failed"),
        ({"dec": 120}, "row 2, dec: .* swapped"),
        ({"mag": 6, "extinction": 3}, "row 2: less its extinction"),
        ({"HST_F160W": 20}, "in f160w, which has no offset from r"),
        ({"mag_g": 22, "mag_i": 23}, "could be g or i"),
    ],
)
def test_bad_candidates_name_row_and_field(cells, message):
    with pytest.raises(InputError, match=message):
        listed(galaxy(), galaxy(east=2) | cells)


@wherever_they_lie
def test_band_and_extinction_of_each_burst_move_magnitudes_depth_and_limits():
    places = [place("A", band="i", extinction=0.4), place("B"), place("C")]
    rows = [galaxy("A"), galaxy("B", extinction=0.1), galaxy("B", extinction=0.3), galaxy("C")]
    read = images(places, rows, bursts("ABC"), magnitudes=[14, 22])
    assert read.candidates.mag == pytest.approx([19.88, 19.9, 19.7, 20])
    assert read.m50 == pytest.approx(26.176 - np.array([0.4, 0.2, 0]))
    assert read.faint_limit == pytest.approx([21.6, 21.8, 22])


@wherever_they_lie
def test_spectroscopic_photometric_and_unknown_redshifts():
    read = listed(
        galaxy(z=0.3),
        galaxy(z=0.4, z_err=0.05),
        galaxy(z=-1, z_err=-1),
        galaxy(z=0),
        galaxy(z_phot=0.5, z_phot_err=0.1),
        galaxy(z=0.6, z_phot=0.5, z_phot_err=0.1),
    )
    np.testing.assert_array_equal(read.z, [0.3, 0.4, np.nan, np.nan, 0.5, 0.6])
    assert read.z_error.tolist() == [0, 0.05, 0, 0, 0.1, 0]


@wherever_they_lie
def test_a_failed_spectrum_hides_the_redshifts_of_galaxies_as_faint_in_its_image():
    rows = [galaxy(mag=mag, z=0.3) for mag in (20, 22, 23)]
    rows += [galaxy(mag=22, z_failed="yes"), galaxy("B", mag=23, z=0.5)]
    with pytest.warns(FastzdmWarning, match="ignored 2 redshifts"):
        read = images([place("A"), place("B")], rows, bursts("AB"))
    np.testing.assert_array_equal(read.candidates.z, [0.3, np.nan, np.nan, np.nan, 0.5])


def test_the_user_is_told_when_a_surveys_redshift_goes_unused():
    places, rows = [place("A"), place("B")], [galaxy("A", z=0.3), galaxy("B")]
    with pytest.warns(
        FastzdmWarning, match="redshift is not used for bursts with an image: B .z = 0.4.\\."
    ):
        images(places, rows, bursts("AB", Z=[0.3, 0.4]))
    unwanted = document(places, rows, bursts("AB", Z=[0.3, 0.4]))
    unwanted["survey"][0]["redshifts"] = "none"
    assert not [one for one in fastzdm.check(unwanted) if "redshift is not used" in str(one)]


@pytest.mark.parametrize(
    ("keys", "rows", "reason"),
    [
        ({"radius": 5}, [1, 2], "2 candidates outside the searched region"),
        ({"box": 9}, [1, 2, 3], "1 candidates outside the searched region"),
        ({"box": [14, 2]}, [1, 4], "2 candidates outside the searched region"),
        ({"magnitudes": [19, 21]}, [2, 3, 4], "1 candidates outside the magnitudes 19 to 21"),
    ],
)
def test_candidates_outside_the_search_are_left_out_with_a_count(keys, rows, reason):
    offsets = [(1, 0, 18), (0, 4, 19), (-4, 4, 21), (6, 0, 20)]
    with pytest.warns(FastzdmWarning, match=reason):
        read = listed(*(galaxy("A", east, north, mag=m) for east, north, m in offsets), **keys)
    assert read.row.tolist() == rows


@wherever_they_lie
def test_tables_of_one_burst_need_not_name_it():
    rows = [without(galaxy(name=name), "frb") for name in ("bright", "faint")]
    read = images([without(place(), "frb")], rows)
    assert (read.frb.tolist(), read.candidates.name.tolist()) == (["A"], ["bright", "faint"])
    with pytest.raises(InputError, match="no column frb"):
        images([place()], [without(galaxy(), "frb")], bursts("AB"))


def archive(tmp_path, text, **keys):
    (tmp_path / "query.csv").write_text(text.replace("@", f"{CENTRE[0]},{CENTRE[1]}"))
    with pytest.warns(FastzdmWarning) as caught:
        read = images([place()], tmp_path / "query.csv", **keys)
    return read, " ".join(str(warning.message) for warning in caught)


def test_desi_legacy(tmp_path):
    read, said = archive(
        tmp_path,
        """ls_id,ra,dec,type,flux_g,flux_r,shape_r,mw_transmission_r,brick_primary,z_spec,z_phot_median,z_phot_std
        10995383049323001,@,EXP,5,10,0.8,0.912011,True,-99,0.31,0.04
        10995383049323002,@,PSF,5,100,0,0.912011,True,-99,-99,-99
        10995383049323003,@,DUP,0,0,0,0.912011,True,-99,-99,-99
        10995383049323004,@,REX,5,-0.1,0.4,0.912011,True,-99,-99,-99
        10995383049323005,@,DEV,5,100,2.5,0.912011,True,0.12,0.15,0.01
        10995383049323006,@,DEV,5,100,2.5,0.912011,False,0.12,0.15,0.01
        """,
        depth="desi-legacy",
    )
    found = read.candidates
    assert found.name.tolist() == ["10995383049323001", "10995383049323005"]
    assert found.mag == pytest.approx([19.9, 17.4], abs=1e-5)
    assert (found.size.tolist(), read.m50[0]) == ([0.8, 2.5], pytest.approx(23.9))
    assert (found.z.tolist(), found.z_error.tolist()) == ([0.31, 0.12], [0.04, 0])
    for words in ("2 objects as stars", "1 objects as second", "1 objects as without a magnitude"):
        assert words in said


def test_desi_legacy_with_magnitudes_that_are_not_finite(tmp_path):
    text = "ra,dec,type,mag_r,shape_r\n@,EXP,21,0.8\n@,REX,Infinity,0.5\n@,REX,NaN,0.5\n"
    read, said = archive(tmp_path, text)
    assert read.candidates.mag.tolist() == [21]
    assert "2 objects as without a magnitude" in said


PAN_STARRS = """objID,raMean,decMean,rPSFMag,rKronMag,rKronRad,primaryDetection
    71,@,20.9,20.1,3.2,1
    71,@,20.8,20.0,3.1,1
    72,@,18.0,18.1,2.0,1
    73,@,-999,-999,-999,1
    74,@,21.5,21.0,2.6,0
    """


def test_pan_starrs_sizes_may_be_kron_radii_and_minus_999_is_missing(tmp_path):
    read, said = archive(tmp_path, PAN_STARRS, depth="pan-starrs", kron_radii="raw")
    found = read.candidates
    assert (found.name.tolist(), found.mag.tolist(), found.size.tolist()) == (["71"], [20.1], [3.2])
    for words in (
        "Kron radii",
        "2 objects as second",
        "1 objects as without",
        "1 objects as stars",
    ):
        assert words in said


@pytest.mark.parametrize("column", ["rpetR50", "ang_size"])
def test_pan_starrs_half_light_radii_go_before_kron_radii(tmp_path, column):
    header, *rows = PAN_STARRS.split()
    read, said = archive(tmp_path, "\n".join([f"{header},{column}", *(f"{r},1.1" for r in rows)]))
    assert read.candidates.size.tolist() == [1.1]
    assert "Kron" not in said


def test_in_memory_tables_with_units():
    rows = Table([galaxy(ang_size=0.02)], units={"ang_size": "arcmin", "ra": "deg", "dec": "deg"})
    stated = {"size": "ang_size [arcsec]"}
    assert images([place()], rows.to_pandas(), columns=stated).candidates.size == [0.02]
    assert images([place()], rows).candidates.size == pytest.approx([1.2])


def test_larger_galaxies_put_more_hosts_outside_the_region():
    def p_unseen(**sizes):
        run = document([place()], [galaxy()], radius=3)
        run["model"] |= sizes
        return fastzdm.load(run).terms()["p_unseen_prior"][0]

    large, small = ({"mag": [14, 24], "log_size": [log, log], "scatter": 0.2} for log in (0.7, -1))
    assert p_unseen(sizes=small) + 0.01 < p_unseen() < p_unseen(sizes=large) - 0.1


@pytest.mark.public_data
@wherever_they_lie
def test_astropaths_example_with_its_own_headings():
    path = locate("astropath/astropath/data/frb_example/frb121102_candidates.csv")
    read, raw = images([place()], path).candidates, Table.read(path)
    assert read.size.tolist() == raw["half_light"].tolist()
    assert read.mag == pytest.approx(np.array(raw["GMOS_N_i"]) + 0.28)
