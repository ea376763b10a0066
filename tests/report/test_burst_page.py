"""One burst's page, its JSON, and the user's image behind its chart."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from scipy.ndimage import gaussian_filter

import fastzdm
from fastzdm.association.burst_hosts import under_dm_values, under_host_models, useful_spectra
from fastzdm.datatypes.images import Ellipse
from fastzdm.io.images.sky_maps import read_sky_map
from fastzdm.parameters import PRESETS
from fastzdm.physics.optical.sky import displaced, offsets
from fastzdm.report.plots import fields
from fastzdm.report.plots.answers import hosts_plot
from fastzdm.report.plots.fields import read_backdrop
from fastzdm.report.plots.style import panels
from tests.association.test_burst_hosts import BURST, DEC, IMAGE, RA, hosts
from tests.io.images.test_sky_maps import A, B, write_image
from tests.io.samples import quietly

PUBLIC = Path(os.environ.get("FASTZDM_DATA", "")) / "FRB" / "frb"
pytestmark = quietly


DM_VALUES = ("H0", "log_F", "mu_host", "sigma_host", "dm_halo")


def rivals(**more):
    ra, dec = displaced(RA, DEC, np.array([1.5, -1.0]), np.array([0.0, 1.0]))
    galaxies = {"galaxy": ["A", "B"], "ra": ra, "dec": dec, "ang_size": [0.6, 0.5]}
    return IMAGE | {"candidates": galaxies | {"mag": [22.0, 22.8]} | more}


def test_the_page_stands_alone_and_escapes_labels(tmp_path):
    table = tmp_path / "galaxies.csv"
    table.write_text(f"galaxy,ra,dec,ang_size,mag\n<b>x,{RA},{DEC + 3e-4},0.6,22\n")
    options = {"--candidates": table, "--depth": "25", "--out": tmp_path / "burst.html"}
    assert hosts(options) == 0
    page = (tmp_path / "burst.html").read_text(encoding="utf-8")
    assert "The likeliest host is &lt;b&gt;x" in page
    assert not re.search(r'<b>x|<script|(src|href)="(?!data:)', page)
    for part in ("z after the image", "marnoch23-fit", "A spectrum of", "taking DESI Legacy"):
        assert part in page
    assert hosts(options) == 2


@pytest.mark.parametrize("rows", ["", f"{RA},{DEC},0.6,22,0.3\n"])
def test_the_page_and_json_with_no_spectrum_to_take(rows, tmp_path, capsys):
    (tmp_path / "few.csv").write_text("ra,dec,ang_size,mag,z\n" + rows)
    options = {"--candidates": tmp_path / "few.csv", "--out": tmp_path / "burst.html"}
    assert hosts(options, "--json") == 0
    answer = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (len(answer["candidates"]), answer["spectra"]) == (bool(rows), [])
    assert sum(row["p_host"] for row in answer["candidates"]) == pytest.approx(
        1 - answer["p_unseen"], abs=1e-6
    )
    said = "no likely candidate lacks" if rows else "shows no candidate"
    assert said in (tmp_path / "burst.html").read_text(encoding="utf-8")


def test_other_host_models_are_what_asking_for_them_gives():
    result = fastzdm.burst_hosts(BURST, rivals(), "craft-ics", H0=68)
    models = {one.hosts: one for one in under_host_models(result)}
    assert {"loudas25-fit", "luminosity", "marnoch23-fit"} <= set(models)
    direct = fastzdm.burst_hosts(BURST, rivals(), "craft-ics", hosts="marnoch23-fit", H0=68)
    best = direct.table["candidate"] == result.table["candidate"][0]
    assert models["marnoch23-fit"].p_best == pytest.approx(direct.table["p_host"][best][0])


def test_other_values_of_the_dm_are_what_asking_for_them_gives():
    image = rivals(z=[0.35, np.nan])
    result = fastzdm.burst_hosts(BURST, image, "craft-ics", mu_host=2.0)
    tried = {(one.parameter, one.value): one for one in under_dm_values(result)}
    assert {name for name, _ in tried} == set(DM_VALUES)
    assert tried["mu_host", 2.5].assumed == 2
    direct = fastzdm.burst_hosts(BURST, image, "craft-ics", mu_host=2.0, dm_halo=100)
    best, found = direct.table["row"] == result.table["row"][0], tried["dm_halo", 100]
    assert (found.p_best, found.p_unseen) == pytest.approx(
        (direct.table["p_host"][best][0], direct.p_unseen)
    )
    assert abs(found.p_best - result.table["p_host"][0]) > 0.01


def test_the_values_assumed_are_printed_and_an_impossible_one_is_named(tmp_path, capsys):
    (tmp_path / "one.csv").write_text(f"ra,dec,ang_size,mag\n{RA},{DEC},3,16\n")
    options = {"--candidates": tmp_path / "one.csv", "--out": tmp_path / "burst.html"}
    exact = "--set", "sigma_halo=0", "--set", "sigma_ism=0"
    assert hosts(options | {"--dm": 130, "--dm-ism": 40}, *exact) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "burst.html").read_text(encoding="utf-8")
    for text in (printed, page):
        assert all(f"{n} = " in text for n in DM_VALUES) and "sigma_halo = 0," in text
    assert "At dm_halo = 100 the model cannot produce this burst" in printed
    assert "cannot give this burst" in page and not re.search(r"\bnan\b", printed + page[-9000:])


def test_a_maps_outlines_hold_their_shares_of_the_whole_map(tmp_path):
    """However little of it the frame shows."""
    sky_map = read_sky_map(write_image(tmp_path / "map.fits", (RA, DEC)))
    (axes,) = panels(1, 1, 3)[1]
    fields._draw_localisation(axes, sky_map, 2.0, 1.0)
    (outlines,) = axes.collections
    assert outlines.levels * 2 * np.pi * A * B == pytest.approx([0.05, 0.32], rel=0.03)


def test_a_spectrum_tells_what_the_likelihood_says_it_would():
    """Against the posteriors that the likelihood gives with each redshift in turn."""

    def posteriors(image):
        image, values = image | {"z_outliers": 0}, {n: PRESETS["james26"][n] for n in DM_VALUES}
        result = fastzdm.burst_hosts(BURST, image, "craft-ics", hosts="luminosity", **values)
        table = result.table[np.argsort(result.table["row"])]
        return result, table, np.append(table["p_host"], result.p_unseen)

    result, _, before = posteriors(rivals())
    edges = np.append(np.arange(0.01, 0.7, 0.03), [0.8, 1, 1.3, 1.7, 2.5])
    chances, bits = [], []
    for z, dz in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
        _, table, after = posteriors(rivals(z=[z, np.nan]))
        # If A is not the host, its redshift is the field's.
        chances.append(table["p_field_redshift"][0] * dz * before[1] / after[1])
        bits.append(after @ np.log2(np.maximum(after, 1e-300) / before))
    (spectrum,) = (one for one in useful_spectra(result) if one.candidate == "A")
    assert sum(chances) == pytest.approx(1, abs=0.02)
    assert spectrum.bits == pytest.approx(np.dot(chances, bits), abs=0.01)

    known = posteriors(rivals(z=[0.3, np.nan], z_err=[0.01, np.nan]))[0]
    assert all(one.bits < 0.01 for one in useful_spectra(known) if one.candidate == "A")


def brightest(backdrop, place, half):
    """East and north of the peak, once single pixels' noise is smoothed away."""
    values = gaussian_filter(np.nan_to_num(backdrop.sampled(place, half)), 15)
    north, east = np.unravel_index(values.argmax(), values.shape)
    return half * ((2 * np.array([east, north]) + 1) / len(values) - 1)


def test_a_turned_image_in_galactic_coordinates(tmp_path):
    centre = SkyCoord(RA, DEC, unit="deg").galactic
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ("GLON-TAN", "GLAT-TAN"), (centre.l.deg, centre.b.deg)
    wcs.wcs.crpix, wcs.wcs.cd = (60, 40), np.array([[0.06, 0.08], [0.08, -0.06]]) / 3600
    sky = wcs.pixel_to_world(*np.meshgrid(range(120), range(100))).icrs
    east, north = offsets(RA, DEC, sky.ra.deg, sky.dec.deg)
    pixels = np.exp(-((east - 2) ** 2) - (north + 1) ** 2)
    parts = [fits.PrimaryHDU(), fits.ImageHDU(pixels[None], wcs.to_header())]
    fits.HDUList(parts).writeto(tmp_path / "field.fits.gz")
    backdrop = read_backdrop(tmp_path / "field.fits.gz")
    assert brightest(backdrop, Ellipse(RA, DEC, 1, 1), 4) == pytest.approx([2, -1], abs=0.05)

    chart = hosts_plot(fastzdm.burst_hosts(BURST, IMAGE, "craft-ics"), backdrop).axes[0]
    (picture,) = chart.images
    assert picture.get_extent()[0] < 0 < chart.get_xlim()[0]


@pytest.mark.parametrize(
    "name", ["associate/dev/FRB180924_DESr.fits", "tests/files/FRB180924_cutout.fits"]
)
def test_frb_20180924b_falls_on_its_host(name):
    files = PUBLIC / name, PUBLIC / "data/Galaxies/20180924B/FRB20180924B_host.json"
    if not all(file.exists() for file in files):
        pytest.skip("needs the FRB package's images in $FASTZDM_DATA")
    host, burst = json.loads(files[1].read_text()), Ellipse(326.10523, -40.90003, 0.1, 0.1)
    expected = offsets(burst.ra, burst.dec, host["ra"], host["dec"])
    assert brightest(read_backdrop(files[0]), burst, 2) == pytest.approx(expected, abs=0.25)


def test_unusable_images(tmp_path, capsys):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ("RA---TAN", "DEC--TAN"), (1e-4, 1e-4)
    fits.writeto(tmp_path / "elsewhere.fits", np.ones((9, 9)), wcs.to_header())
    fits.writeto(tmp_path / "bare.fits", np.ones((9, 9)))
    (tmp_path / "text.fits").write_text("no image")
    for name, cause in (
        ("elsewhere", "does not cover the burst"),
        ("bare", "no image with a celestial WCS"),
        ("text", "cannot be read as a FITS image"),
    ):
        assert hosts({"--image": tmp_path / f"{name}.fits", "--plot": tmp_path / "p.png"}) == 2
        assert cause in capsys.readouterr().err
    assert hosts({"--image": tmp_path / "bare.fits"}) == 2
    assert "Add --plot" in capsys.readouterr().err
