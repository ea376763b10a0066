"""Headers, beams, masks and cuts."""

import math

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import fastzdm
from fastzdm import FastzdmWarning
from fastzdm.io.files.reading import public_surveys
from fastzdm.io.surveys.reader import find_telescope, read_survey
from fastzdm.physics.radio.detection import acceptance
from fastzdm.physics.radio.dispersion import galactic_coordinates
from tests.io.samples import (
    BURSTS,
    NAMES,
    assert_is_the_sample,
    quietly,
    refusal,
    run_of,
    survey_of,
    write,
    zdm_survey,
)

pytestmark = quietly


def test_header_then_column_mean_then_run_file(tmp_path):
    rows = "frb,DM,DMG,SNR,FBAR,TRES\nA,300,30,12,800,2\nB,400,30,12,900,5\n"
    path = zdm_survey(tmp_path, rows)
    path.write_text(path.read_text().replace('"TRES": 1, ', ""))
    survey = read_survey(path)
    assert (survey.telescope.frequency, survey.telescope.time_resolution) == (1300, 3.5)
    assert (survey.exposure, survey.count, survey.use_count) == (10, 3, False)
    changed = read_survey(path, telescope={"frequency": 700}, exposure=4, count=2, use_count=True)
    assert (changed.telescope.frequency, changed.telescope.time_resolution) == (700, 3.5)
    assert (changed.exposure, changed.count, changed.use_count) == (4, 2, True)


def test_older_format(tmp_path):
    header = "FBAR 1300 #MHz\nTRES 1\nFRES 1\nTHRESH 2\nSNRTHRESH 9\nDIAM 12\nNORMFRB 7\n"
    head, *rows = (
        BURSTS.replace(",,", ",-1,").replace(",,", ",-1,").replace(",", "\t ").splitlines()
    )
    text = (
        header
        + f"KEY {head.replace('frb', 'ID')}\n#FRB 1 2\n"
        + "".join(f"FRB {r}\n" for r in rows)
    )
    survey = read_survey(write(tmp_path, text, "old.dat"))
    assert_is_the_sample(survey)
    assert (survey.count, survey.telescope.fluence_threshold) == (7, 2)


def test_width_and_dm_limits(tmp_path):
    path = zdm_survey(tmp_path, observing='"MAX_IW": 12, "MAXWMETH": 2, "MAX_IDT": 4096')
    telescope = read_survey(path).telescope
    assert (telescope.max_width, telescope.max_width_method) == (12.5, 2)
    limit = 4096 / (4.149 * (1.15**-2 - 1.45**-2))
    assert acceptance(telescope, [limit - 0.01, limit + 0.01]).tolist() == [1, 0]


def test_gaussian_beam_has_the_analytic_solid_angle(tmp_path):
    beam = read_survey(zdm_survey(tmp_path, telescope='"BMETHOD": 0, "NBEAMS": 3')).telescope.beam
    fwhm = 1.22 * 299.792458 / 1300 / 12
    assert beam.weight @ beam.sensitivity == pytest.approx(
        3 * 0.999 * math.pi * fwhm**2 / math.log(16), rel=2e-4
    )


@pytest.mark.parametrize(
    "bins",
    [
        [0.01, 0.04, 0.25, 1],
        np.log10([0.01, 0.04, 0.25, 1]),
        [0.02, 0.1, 0.5],
        np.log10([0.02, 0.1, 0.5]),
    ],
)
def test_histogram_of_edges_or_centres(tmp_path, bins):
    np.save(tmp_path / "own_bins.npy", bins)
    np.save(tmp_path / "own_hist.npy", [3.0, 2.0, 1.0])
    keys = '"BEAM": "own", "NBEAMS": 36, "NBINS": 1'
    beam = read_survey(zdm_survey(tmp_path, telescope=keys)).telescope.beam
    np.testing.assert_allclose([beam.sensitivity, beam.weight], [[0.02, 0.1, 0.5], [3, 2, 1]])
    # The bins hold 2%, 15% and 83% of the sum of Omega B^1.5.
    cut = read_survey(zdm_survey(tmp_path, telescope=keys + ', "BTHRESH": 0.1, "DRIFT_SCAN": 2'))
    assert cut.telescope.beam.weight.tolist() == [2, 1]
    assert cut.telescope.beam.drift_scan


def test_mask_outranks_the_limit_and_efficiency_is_a_file(tmp_path):
    np.save(tmp_path / "curve.npy", [[1000, 2000], [0.8, 0.4]])
    keys = '"DMMASK": "curve.npy", "WBIAS": "curve", "MAX_DM": 10'
    telescope = read_survey(zdm_survey(tmp_path, telescope=keys)).telescope
    np.testing.assert_allclose(acceptance(telescope, [900, 1500, 2100]), [1, 0.6, 0])
    assert telescope.efficiency.value.tolist() == [0.8, 0.4]


def test_beam_and_mask_as_tables(tmp_path):
    write(tmp_path, "B;solid angle (deg2)\n0,5;10\n1;5\n", "beam.csv")
    write(tmp_path, "# no header\n2000 0.5\n1000 1\n", "mask.txt")
    keys = {"like": "craco", "beam": tmp_path / "beam.csv", "dm_mask": tmp_path / "mask.txt"}
    telescope = read_survey(None, telescope=keys).telescope
    np.testing.assert_allclose(telescope.beam.weight, np.radians(1) ** 2 * np.array([10, 5]))
    assert acceptance(telescope, 1500) == 0.75


def test_stated_limit_replaces_an_inherited_mask():
    telescope = read_survey(None, telescope={"like": "craco", "max_dm": 3000}).telescope
    assert acceptance(telescope, [2999, 3001]).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{"a": 1}, None], dtype=object), "plain numbers"),
        ([[1, 2], [0.5, np.nan]], "value 4 is not a finite number"),
        ([[1, 2], [0.5, 7]], "point 2: the value is not within 0 to 1"),
        ([[1, 1], [0.5, 0.5]], "listed twice"),
        ([[1, 2], [0, 0]], "no DM can be detected"),
        ([1, 2, 3], "has shape (3,)"),
    ],
)
def test_bad_mask(tmp_path, array, message):
    np.save(tmp_path / "mask.npy", array)
    said = refusal(read_survey, zdm_survey(tmp_path, telescope='"DMMASK": "mask.npy"'))
    assert "mask.npy" in said
    assert message in said


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('"BEAM": "ASKAP_130"', "Did you mean ASKAP_1300?"),
        ('"WBIAS": "Samons"', "Did you mean Sammons?"),
        ('"MAXWMETH": 7', "header key MAXWMETH"),
        ('"BTHRESH": "high"', "header key BTHRESH"),
        ('"BTHRESH": 0', "a Gaussian beam needs"),
    ],
)
def test_bad_header(tmp_path, keys, message):
    assert message in refusal(read_survey, zdm_survey(tmp_path, telescope=keys))


def test_a_plain_table_needs_a_telescope(tmp_path):
    assert "frequency (FBAR) is not given" in refusal(read_survey, write(tmp_path, BURSTS))
    assert "Did you mean craco?" in refusal(find_telescope, "cracko")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "20180202B",
            "FRB20180101A",
            "row 3, frb: 'FRB20180101A' is a duplicate of the name in row 2",
        ),
        ("588.7", "-588.7", "row 3, DM: '-588.7' is out of range"),
        ("0.83", "83", "row 3, B: '83' is above 1"),
        ("35.5", "-1", "row 3, DMG: '-1' is out of range"),
    ],
)
def test_bad_cell(tmp_path, old, new, message):
    assert message in refusal(survey_of, write(tmp_path, BURSTS.replace(old, new)))


def test_missing_galactic_dm(tmp_path):
    path = write(tmp_path, "frb,DM,SNR\nA,300,12\n")
    assert "nor a position" in refusal(survey_of, path)
    assert survey_of(path, dm_ism=44).bursts.dm_ism.tolist() == [44]


def test_repeats_and_photometric_redshifts(tmp_path):
    rows = "frb,DM,DMG,SNR,z,z_err,NREP\nA,300,30,12,0.2,0.05,3\n"
    rows += "B,300,30,12,0.2,,\nC,300,30,12,,0.1,1\n"
    bursts = survey_of(write(tmp_path, rows), z_error=0.01, repeaters=False).bursts
    assert (bursts.z_error.tolist(), bursts.repeats.tolist()) == ([0.05, 0.01, 0], [3, 1, 1])
    assert "is not a drift scan" in refusal(run_of, tmp_path, rows, model={"repeaters": True})


def test_a_velocity_is_not_passed_over(tmp_path):
    with pytest.warns(FastzdmWarning, match="column cz is not used"):
        survey_of(write(tmp_path, "frb,DM,DMG,SNR,cz\nA,300,30,12,30000\n"))


def test_misspelt_optional_column_is_reported(tmp_path):
    with pytest.warns(FastzdmWarning, match="column WIDHT is not used. If it is WIDTH"):
        survey_of(write(tmp_path, BURSTS.replace("WIDTH", "WIDHT")))


def test_latitude_agrees_with_astropy():
    random = np.random.default_rng(1)
    ra, dec = random.uniform(0, 360, 50), random.uniform(-90, 90, 50)
    np.testing.assert_allclose(
        galactic_coordinates(ra, dec)[1], SkyCoord(ra, dec, unit="deg").galactic.b.deg, atol=1e-4
    )


def test_cuts_are_listed(tmp_path):
    cuts = {"exclude": ["FRB 20190303C"], "min_latitude": 30, "max_dm_ism": 40}
    run = run_of(tmp_path, survey=cuts)
    assert run.surveys[0].bursts.name.tolist() == ["20180202B"]
    assert tuple(map(str, run.notes[:3])) == (
        "bursts: left out by name: 20190303C",
        "bursts: left out, |b| <= 30 deg: 20200404D",
        "bursts: left out, DM_ISM >= 40: 20180101A",
    )
    assert "Did you mean 20190303C?" in refusal(run_of, tmp_path, survey={"exclude": ["20190303"]})


def test_an_excluded_row_may_be_broken(tmp_path):
    path = write(tmp_path, BURSTS.replace("588.7", "lost"))
    assert len(survey_of(path, exclude=[NAMES[1]]).bursts) == 3


REDSHIFTS = "frb,DM,DMG,SNR,Z\nA,230,30,12,0.1\nB,330,30,12,-2\n"
REDSHIFTS += "C,430,30,12,0.3\nD,530,30,12,-1\nE,630,30,12,0.5\n"


@pytest.mark.parametrize(
    ("header", "key", "kept"),
    [
        (-1, None, "AC"),
        (-1, "header", "ACE"),
        (250, "header", "A"),
        (0, None, "AC"),
        (250, None, "A"),
        (0, "all", "ACE"),
        (-1, "complete", "AC"),
        (-1, {"max_dm": 400}, "AC"),
        (-1, "none", ""),
    ],
)
def test_redshift_cut(tmp_path, header, key, kept):
    path = zdm_survey(tmp_path, REDSHIFTS, observing=f'"MAX_LOC_DMEG": {header}')
    bursts = read_survey(path, **({"redshifts": key} if key else {})).bursts
    assert "".join(bursts.name[bursts.z > 0]) == kept


def test_counts_need_an_exposure_that_fits_the_cuts(tmp_path):
    assert "use_count needs an exposure" in refusal(
        survey_of, write(tmp_path, BURSTS), use_count=True
    )
    assert survey_of(write(tmp_path, BURSTS), use_count=True, exposure=3).count == 4
    with pytest.warns(FastzdmWarning, match="take no account of the bursts left out"):
        read_survey(zdm_survey(tmp_path), use_count=True, min_latitude=30)


@pytest.mark.public_data
@pytest.mark.parametrize("name", public_surveys())
def test_every_public_survey_evaluates(name):
    keys = {"file": f"zdm:{name}", "repeaters": False, "reported": "all"}
    assert math.isfinite(fastzdm.load({"survey": [keys]})())


@pytest.mark.public_data
@pytest.mark.parametrize(
    ("ours", "theirs"), [("craco", "CRAFT_CRACO_900"), ("craft-ics", "CRAFT_ICS_1300")]
)
def test_built_in_telescope_has_nearly_the_real_rate(ours, theirs):
    like = fastzdm.load({"survey": [{"telescope": ours}, {"telescope": f"zdm:{theirs}"}]})
    built_in, real = like.rates()["per_day"]
    assert built_in == pytest.approx(real, rel=0.15)


@pytest.mark.public_data
def test_chime_is_a_drift_scan_with_its_selection_curve():
    for name in ("CHIME_decbin_3_of_6", "CHIME_decbin_12_of_30"):
        telescope = find_telescope(f"zdm:{name}").telescope
        assert telescope.beam.drift_scan
        assert telescope.efficiency.value.max() == 1
        assert telescope.efficiency.value[0] == pytest.approx((0.444 / 1.19) ** (2 / 3), rel=0.01)
