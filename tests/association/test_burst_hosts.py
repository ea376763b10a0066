"""The host of one burst."""

import warnings
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import astropy_healpix as healpix
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import fastzdm
from fastzdm.api import read_run
from fastzdm.association.burst import Distribution
from fastzdm.cli.app import run as cli
from fastzdm.physics.optical.sky import displaced, offsets
from fastzdm.report.plots.answers import hosts_plot

GALAXIES = Path(__file__).parents[2] / "examples" / "frb20190611b.csv"
BURST = fastzdm.Burst(322.2, 57.6, snr=9.3, width=1.59, beam=0.658)
RA, DEC = 320.745583, -79.397583
POSITION = {"ra": RA, "dec": DEC, "a": 1.14, "b": 1.14}
IMAGE = {"localisations": POSITION, "candidates": GALAXIES, "depth": "vlt-fors2"}
OPTIONS = {
    "--dm": "322.2", "--dm-ism": "57.6", "--snr": "9.3", "--telescope": "craft-ics",
    "--ra": "21:22:58.94", "--dec": "-79:23:51.3", "--error": "1.14",
    "--candidates": str(GALAXIES), "--depth": "vlt-fors2",
}  # fmt: skip


def hosts(changes=(), *flags):
    options = {flag: value for flag, value in (OPTIONS | dict(changes)).items() if value}
    return cli(["hosts", *(str(word) for pair in options.items() for word in pair), *flags])


def printed_rows(text):
    lines = text.split("\n\n")[1].splitlines()[1:]
    return {line.split()[0]: float(line.split()[-1]) for line in lines}


@pytest.mark.public_data
@pytest.mark.parametrize(
    ("model", "expected", "rounding"), [("marnoch23", 0.9995, 5e-5), ("loudas25", 0.96, 5e-3)]
)
def test_frb_20190611b(model, expected, rounding):
    paper = {"hosts": model, "field_redshifts": "galfrb", "galaxy_counts": "path"}
    run = {"survey": [{"telescope": "craft-ics"}], "model": paper}
    run = read_run(run | {"parameters": {"preset": "james26"}})
    result = fastzdm.burst_hosts(BURST, IMAGE, run=run, log_Emin=38.22)
    assert list(result.table["candidate"]) == ["A", "B"]
    assert result.table["p_host"][0] == pytest.approx(expected, abs=rounding)
    assert result.table["separation"].data == pytest.approx([2.05, 0.74], abs=0.005)


def test_the_printed_table_is_ranked_and_sums_to_one(capsys, tmp_path):
    outputs = {"--plot": tmp_path / "burst.png", "--out": tmp_path / "burst.csv"}
    assert hosts(outputs | {"--dm": "420"}) == 0
    text = capsys.readouterr().out
    rows = printed_rows(text)
    assert list(rows) == ["A", "B", "unseen", "total"]
    assert rows["A"] > 0.9 > rows["B"] > rows["unseen"] > 0
    assert rows["A"] + rows["B"] + rows["unseen"] == pytest.approx(rows["total"], abs=2e-4)
    assert rows["total"] == 1
    assert "z after the image    0.378" in text
    assert Table.read(tmp_path / "burst.csv")["p_host"][0] == pytest.approx(rows["A"], abs=1e-4)
    assert (tmp_path / "burst.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
def test_one_burst_has_the_posteriors_that_it_has_in_a_run(tmp_path):
    sample = fastzdm.simulate(bursts=3, seed=5, error=4, radius=20, redshifts="all", z_error=0.05)
    like, bursts = fastzdm.load(sample.write(tmp_path)), sample.run.surveys[0].bursts
    snr = bursts.snr_ratio[1] * sample.run.surveys[0].telescope.snr_threshold
    radio = bursts.dm[1], bursts.dm_ism[1], snr, bursts.width[1], bursts.beam[1]
    image = {name: tmp_path / f"{name}.csv" for name in ("localisations", "candidates")}
    image |= {"depth": "desi-legacy", "radius": 20, "clustering": False}
    result = fastzdm.burst_hosts(fastzdm.Burst(*radio, "SIM00001"), image, run=like.run)
    table = fastzdm.host_table(like)
    expected = table["p_host"][table["frb"] == "SIM00001"]
    assert result.table["p_host"].data == pytest.approx(expected.data, abs=1e-5)
    assert result.z_before.mean == pytest.approx(like.terms()["z_mean"][1], rel=1e-3)
    assert result.z_after.density @ result.z_after.dx == pytest.approx(1, abs=1e-3)
    with pytest.raises(fastzdm.InputError, match="lists the candidates of SIM00000"):
        fastzdm.burst_hosts(fastzdm.Burst(*radio, "SIM00009"), image, run=like.run)


@pytest.mark.parametrize("values", [{}, {"gamma": 0, "log_Emax": 42}, {"log_Emin": 39}])
def test_an_unknown_snr_is_integrated_over(values):
    """Against a plain sum over 3,000 bursts, evenly spread in ln s, each with its own image."""
    ln_s, galaxies = np.arange(0.003, 18, 0.006), Table.read(GALAXIES, comment="#")
    galaxies.add_row(["near", RA, DEC + 0.004, 6.0, 15.0, 0.02])
    names = [f"copy{number}" for number in range(len(ln_s))]
    radio = {"DM": 322.2, "DMG": 57.6, "WIDTH": 1.59, "B": 0.658}
    survey, positions = (
        {"frb": names} | {key: [value] * len(names) for key, value in row.items()}
        for row in (radio, POSITION)
    )
    repeated = galaxies[np.tile(range(3), len(names))]
    repeated["frb"] = np.repeat(names, 3)
    image = IMAGE | {"candidates": galaxies, "clustering": False}
    like = fastzdm.load(
        {
            "survey": [
                {
                    "file": survey | {"SNR": 9 * np.exp(ln_s)},
                    "telescope": "craft-ics",
                    "given_widths": False,
                    "widths_include_smearing": False,
                }
            ],
            # Thousands of lists that all end at one galaxy would pass for a shared cut.
            "images": [
                image | {"localisations": positions, "candidates": repeated, "radius": False}
            ],
        }
    )
    with warnings.catch_warnings(action="ignore"):
        terms, p_host = like.terms(**values), like.candidates(**values)["p_host"].reshape(-1, 3)
    before = np.exp(terms["ln_radio"].data + ln_s)
    after = np.nan_to_num(before * np.exp(terms["ln_optical"].data))
    expected = np.average(np.nan_to_num(p_host), weights=after, axis=0)

    result = fastzdm.burst_hosts(replace(BURST, snr=None), image, "craft-ics", **values)
    table = result.table[np.argsort(result.table["row"])]
    assert table["p_host"].data == pytest.approx(expected, abs=0.002)
    assert table["p_host"].sum() + result.p_unseen == pytest.approx(1, abs=1e-5)
    assert table["odds"].data / table["p_host"].data == pytest.approx(
        table["p_unseen_prior"][0] / result.p_unseen, rel=1e-4
    )
    z_mean = np.average(np.nan_to_num(terms["z_mean"]), weights=before)
    assert result.z_before.mean == pytest.approx(z_mean, rel=0.003)


def gaussian(ra, dec):
    """2 by 1 arcsec, at 30 degrees east of north."""
    east, north = offsets(RA, DEC, ra, dec)
    along, across = (east + 3**0.5 * north) / 2, (3**0.5 * east - north) / 2
    return np.exp(-0.5 * ((along / 2) ** 2 + across**2))


def write_healpix(path):
    sphere = healpix.HEALPix(2**21, "nested", frame="icrs")
    steps = np.arange(-10, 10, 0.04)
    around = SkyCoord(*displaced(RA, DEC, *np.meshgrid(steps, steps)), unit=u.deg)
    pixels = np.unique(sphere.skycoord_to_healpix(around))
    centres = sphere.healpix_to_skycoord(pixels)
    density = gaussian(centres.ra.deg, centres.dec.deg)
    Table({"UNIQ": 4**22 + pixels, "PROBDENSITY": density}).write(path)


def write_wcs(path):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ("RA---TAN", "DEC--TAN"), (RA, DEC)
    wcs.wcs.crpix, wcs.wcs.cdelt = (101, 101), (-0.1 / 3600, 0.1 / 3600)
    image = gaussian(*wcs.pixel_to_world_values(*np.meshgrid(range(201), range(201))))
    fits.writeto(path, image, wcs.to_header())


@pytest.mark.parametrize("write", [write_healpix, write_wcs])
def test_an_ellipse_and_its_map_agree_to_one_per_cent(write, tmp_path):
    write(tmp_path / "map.fits")
    no_ellipse = dict.fromkeys(("--ra", "--dec", "--error")) | {"--plot": tmp_path / "map.png"}
    assert hosts({"--ra": RA, "--dec": DEC, "--error": "2,1,30", "--out": tmp_path / "e.csv"}) == 0
    assert (
        hosts(no_ellipse | {"--localisation": tmp_path / "map.fits", "--out": tmp_path / "m.csv"})
        == 0
    )
    ellipse, rendered = (Table.read(tmp_path / name) for name in ("e.csv", "m.csv"))
    for column in ("p_position", "p_host", "p_unseen"):
        assert rendered[column].data == pytest.approx(ellipse[column].data, rel=0.01)


def test_errors_at_any_level_and_with_a_systematic_part(capsys):
    rows = []
    for options in (
        {"--error": "1.3"},
        {"--error": "2.6", "--cl": "95.45"},
        {"--error": "1.2,0.5,20", "--systematic": "1.2,0.5,110"},
    ):
        assert hosts(options) == 0
        rows.append(printed_rows(capsys.readouterr().out))
    assert rows[1] == pytest.approx(rows[0], abs=1e-4)
    assert rows[2] == pytest.approx(rows[0], abs=1e-4)


@pytest.mark.parametrize(
    ("label", "drawn"), [("B", "B"), ("", "row 2"), ("10995116277761234", "…7761234"), ("$x", "$x")]
)
def test_the_chart_names_galaxies_as_the_user_does(label, drawn):
    galaxies = {"galaxy": ["A", label], "ra": [RA + 0.01, RA], "dec": [DEC, DEC]}
    galaxies |= {"ang_size": [0.8, 0.4], "mag": [21.0, 22.5]}
    result = fastzdm.burst_hosts(BURST, IMAGE | {"candidates": galaxies}, "craft-ics")
    entry, beside = (text.get_text() for text in hosts_plot(result).axes[0].texts)
    assert (entry.split("  ")[0], beside) == (drawn, drawn)


def test_the_chart_turns_an_ellipse_east_of_north():
    galaxy = {"ra": [RA], "dec": [DEC], "ang_size": [2.0], "mag": [20.0]}
    galaxy |= {"axis_ratio": [0.25], "position_angle": [30.0]}
    image = IMAGE | {"candidates": galaxy, "shapes": True}
    figure = hosts_plot(fastzdm.burst_hosts(BURST, image, "craft-ics"))
    figure.draw_without_rendering()
    ellipses = figure.axes[0].collections[0]
    along, across, _ = (ellipses.get_transform().get_matrix() @ ellipses.get_transforms()[0])[:2].T
    # On the page east is to the left.
    assert np.degrees(np.arctan(-along[0] / along[1])) == pytest.approx(30, abs=0.1)
    assert np.hypot(*across) / np.hypot(*along) == pytest.approx(0.25, abs=0.001)


def test_an_empty_image_leaves_the_host_unseen_and_farther_away(tmp_path, capsys):
    (tmp_path / "none.csv").write_text("ra,dec,ang_size,mag\n")
    image = IMAGE | {"candidates": tmp_path / "none.csv", "depth": "pan-starrs"}
    result = fastzdm.burst_hosts(BURST, image, "craft-ics")
    assert result.p_unseen == pytest.approx(1)
    assert result.z_after.mean > result.z_before.mean
    options = {"--candidates": tmp_path / "none.csv", "--radius": 5, "--plot": tmp_path / "p.png"}
    assert hosts(options, "--classic") == 0
    assert printed_rows(capsys.readouterr().out) == {"unseen": 1, "total": 1}


def test_a_crowded_field_folds_its_unlikely_galaxies_into_a_row(tmp_path, capsys):
    rng = np.random.default_rng(1)
    ra, dec = displaced(RA, DEC, *rng.uniform(-60, 60, (2, 200)))
    columns = {"ra": ra, "dec": dec, "ang_size": np.ones(200), "mag": rng.uniform(20, 25, 200)}
    Table(columns).write(tmp_path / "many.csv")
    assert hosts({"--candidates": tmp_path / "many.csv", "--error": 20}) == 0
    lines = capsys.readouterr().out.split("\n\n")[1].splitlines()
    assert lines[-2].startswith("190 others")
    assert sum(float(line.split()[-1]) for line in lines[1:-1]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"--dm": None}, "Add --dm"),
        ({"--dm": "nan"}, "dm: nan is not a finite number"),
        ({"--snr": "5"}, "below craft-ics's threshold of 9"),
        ({"--width": "500"}, "no burst as wide"),
        ({"--beam": "2"}, "beam: 2.0 is out of range"),
        ({"--telescope": None}, "no telescope is named"),
        ({"--telescope": "crako"}, "Did you mean craco?"),
        ({"--hosts": "loudas"}, "Did you mean loudas25?"),
        ({"--dec": None}, "Add --ra and --dec"),
        ({"--dec": "-95"}, "not within -90 to 90"),
        ({"--error": "1,2"}, "Write SIGMA or A,B,THETA"),
        ({"--error": None}, "Add --error"),
        ({"--localisation": "map.fits"}, "takes the place of the position"),
        ({"--depth": None}, "Add --depth"),
        ({"--depth": "vlt"}, "vlt-fors2"),
        ({"--candidates": "absent.csv"}, "absent.csv"),
        ({"--out": "hosts.xlsx"}, ".csv, .ecsv, .fits"),
        ({"--plot": "hosts.gif"}, ".png or .pdf"),
        ({"--set": "theta=1"}, "Did you mean theta0?"),
        ({"--set": "run=1"}, "unknown parameter 'run'"),
        ({"--prior": "equal"}, "--radius"),
    ],
)
def test_bad_input_is_explained(changes, message, capsys):
    assert hosts(changes) == 2
    assert message in capsys.readouterr().err


def test_quantiles_of_a_density_with_spikes():
    x = np.linspace(0, 1, 1001)
    dx = np.concatenate([[0.0005], np.full(999, 0.001), [0.0005]])
    mixture = Distribution(x, dx, np.full(1001, 0.5), np.array([2, 0.4]), np.array([0.1, 0.4]))
    expected = [0.2, 0.4, 0.4, 0.8, 2]
    assert mixture.quantile([0.1, 0.25, 0.55, 0.8, 0.95]) == pytest.approx(expected, abs=1e-3)
    assert mixture.mean == pytest.approx(0.25 + 0.2 + 0.16)
