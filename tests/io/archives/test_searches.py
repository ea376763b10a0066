"""From a position to candidates: one burst, a run, and `fastzdm candidates`."""

import json
import shutil
import warnings
from shlex import split

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.cli.app import run as cli
from tests.association import test_burst_hosts as one_burst
from tests.io.archives.services import DEC, RA, is_whole_cone
from tests.io.samples import quietly, refusal

BURST = fastzdm.Burst(362, 40, snr=21)
NORTH, NOWHERE = (150.0, 50.0), (260.0, -35.0)
COMMAND = split(
    "hosts --dm 362 --dm-ism 40 --ra 21:44:25.26 --dec -40:54:00.1 --error 0.5 "
    "--telescope craft-ics"
)
PLACES = f"""frb,ra,dec,pos_err
secret'; DROP,{RA},{DEC},0.5
north,{NORTH[0]},{NORTH[1]},1
nowhere,{NOWHERE[0]},{NOWHERE[1]},1
"""


def hosts(archive="legacy", error=0.5, **keys):
    place = {"ra": RA, "dec": DEC, "pos_err": error}
    image = {"localisations": place, "candidates": f"archive:{archive}"} | keys
    return fastzdm.burst_hosts(BURST, image, "craft-ics")


@pytest.fixture
def sky(service):
    """Legacy has the south and Pan-STARRS the north. Each host is its survey's first object."""
    sky = service.sky
    bounds = {"z_phot_median": 0.32, "z_phot_l68": 0.29, "z_phot_u68": 0.37}
    sky.host = sky.add(0.4, -0.8, 20.5, shape_r=1.3, shape_e1=0.0, shape_e2=1 / 3, **bounds)
    sky.add(0.4, -0.8, 20.5, brick_primary=0)
    sky.add(9, 9, 21.0, z_spec=0.51, **bounds)
    sky.scatter(sky.add, type="PSF", shape_r=0.0)
    sky.add_stacked(1, 0, 20.0, NORTH, raStack=-999, decStack=-999)
    sky.add_stacked(1, 0, 20.0, NORTH, objID=sky.stack[0]["objID"], primaryDetection=0)
    sky.scatter(sky.add_stacked, centre=NORTH, mag=19.5, rPSFMag=19.5)
    return sky


def test_legacy_gives_what_the_same_galaxies_give_from_a_table(sky):
    with warnings.catch_warnings(action="error"):
        result = hosts()
    own = {name: [sky.legacy[0][name], sky.legacy[2][name]] for name in ("ra", "dec")}
    own |= {"ang_size": [1.3, 0.6], "mag": [20.4, 20.9], "z": [0.32, 0.51]}
    own |= {"z_err_low": [0.03, np.nan], "z_err_high": [0.05, np.nan]}
    own |= {"axis_ratio": [0.5, 1], "position_angle": [45, 0]}
    image = {"localisations": {"ra": RA, "dec": DEC, "pos_err": 0.5}, "candidates": own}
    image |= {"depth": {"m50": 24.15, "width": 0.55}, "shapes": True}
    image |= {"z_phot": "posterior", "galaxy_counts": "path"}
    expected = fastzdm.burst_hosts(BURST, image, "craft-ics")
    assert result.table["candidate"][0] == sky.host
    for name in ("mag", "z", "z_error", "axis_ratio", "odds", "p_unseen"):
        assert result.table[name].data == pytest.approx(expected.table[name].data, rel=1e-4)


def test_the_command_says_what_it_assumed(sky, service, capsys, tmp_path):
    assert cli([*COMMAND, "--archive", "auto", "--classic", "--plot", f"{tmp_path}/f.png"]) == 0
    printed = capsys.readouterr()
    for part in ("DR10", "2 galaxies within 62 arcsec", "m50 24.25", "0.10 mag", "30 objects"):
        assert part in printed.out
    assert (printed.out.count("luminosity"), printed.err) == (2, f"Wrote {tmp_path}/f.png\n")
    assert all("ls_dr10" in request for request in service.asked)


def test_what_the_user_states_goes_first(sky, capsys):
    stated = split("--depth 23,0.4 --extinction 1 --radius 5 --hosts naive --json")
    assert cli([*COMMAND, "--archive", "legacy", *stated]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert [row["mag"] for row in answer["candidates"]] == pytest.approx([19.5])
    assert "m50 23.00, as stated; extinction as stated" in answer["notes"][1]
    assert "hosts naive" in answer["assumptions"]


def test_nothing_is_sent_unless_an_archive_is_named_and_the_rest_is_sound(service, capsys):
    assert one_burst.hosts() == 0
    for more in ([], ["--archive", "legasy"], ["--archive", "legacy", "--snr", "2"]):
        assert cli([*COMMAND, *more]) == 2
    assert "Did you mean legacy?" in capsys.readouterr().err
    assert service.asked == []


def test_the_radius_takes_in_a_large_galaxy_only_if_it_could_reach(service):
    sky = service.sky
    sky.scatter(sky.add, mag=23.5)
    near = sky.add(0, 129.5, 11.0, shape_r=45.0)
    sky.add(400, 0, 13.0, shape_r=20.0)
    result = hosts()
    assert "31 galaxies within 131 arcsec" in result.notes[0]
    assert result.table["p_position"][result.table["candidate"] == near] > 0
    assert "within 180 arcsec" in hosts(error=30).notes[0]
    assert "limit of 1800 arcsec" in refusal(hosts, error=600)


def test_no_image_is_not_an_empty_image(service):
    said = refusal(hosts, "auto")
    assert "no image here" in said
    assert "DR10 and Pan-STARRS1" in said
    service.sky.scatter(service.sky.add, type="PSF", shape_r=0.0)
    empty = hosts(radius=10)
    assert empty.p_unseen == pytest.approx(1)
    assert empty._question.images.m50 == pytest.approx([24.15])


def test_other_bands_alone_are_no_image(service):
    service.sky.scatter(service.sky.add, nobs_r=0, flux_r=0.0, galdepth_r=0.0)
    assert "no image here" in refusal(hosts)


@pytest.mark.parametrize(("edge", "is_imaged"), [(-10, True), (50, False)])
def test_at_the_edge_of_a_survey(service, edge, is_imaged):
    for east, north in np.random.default_rng(0).uniform(-240, 240, (2000, 2)):
        if east > edge:
            service.sky.add(east, north, type="PSF" if north % 1 > 0.1 else "EXP")
    if is_imaged:
        with pytest.warns(fastzdm.FastzdmWarning) as caught:
            found = hosts(error=45)
        # In truth 41% lies beyond the edge.
        assert 0.1 < found._question.images.masked[0] < 0.41
        assert any("beyond the survey's edge" in str(one.message) for one in caught)
    else:
        assert "no image here" in refusal(hosts, error=5)


@quietly
def test_near_the_galactic_plane_pan_starrs_asks_for_the_dust(service):
    service.sky.add_stacked(1, 0, 20.0, NOWHERE)
    place = {"localisations": {"ra": NOWHERE[0], "dec": NOWHERE[1], "pos_err": 0.5}}
    assert "ebv = VALUE" in refusal(hosts, "auto", **place)
    found = [hosts("auto", ebv=ebv, **place).table["mag"][0] for ebv in (1.0, 0)]
    assert found == pytest.approx([20 - 2.165, 20])


@quietly
def test_and_candidates_takes_the_answer_as_a_flag(service, tmp_path, capsys):
    service.sky.add_stacked(1, 0, 20.0, NOWHERE)
    (tmp_path / "places.csv").write_text(f"frb,ra,dec,pos_err\nA,{NOWHERE[0]},{NOWHERE[1]},0.5\n")
    line = ["candidates", f"{tmp_path}/places.csv", "--archive", "auto", "--out", f"{tmp_path}/out"]
    assert cli(line) == 2
    assert "--ebv VALUE" in capsys.readouterr().err
    assert cli([*line, "--ebv", "1"]) == 0
    assert "2.165" in (tmp_path / "out" / "candidates.csv").read_text()


def test_what_could_mislead_is_a_warning(service):
    sky = service.sky
    star = sky.add(0.2, 0, 22.0, type="PSF", shape_r=0.0, maskbits=2)
    sky.add_stacked(3, 0, 15.0, rKronRad=9.0, rPSFMag=18.0)
    sky.add_stacked(0, 1, 19.0, primaryDetection=0)
    with pytest.warns(fastzdm.FastzdmWarning) as caught:
        hosts(), hosts("panstarrs")
    said = " ".join(str(one.message) for one in caught)
    for part in (
        star,
        "beside a bright star",
        "no Galactic extinction",
        "may be pieces",
        "no primary",
    ):
        assert part in said


@quietly
@pytest.mark.parametrize(
    "odd",
    [
        {"z_phot_median": 0.3, "z_phot_l68": 0.3, "z_phot_u68": 0.3},
        {"z_phot_median": 0.002, "z_phot_l68": -0.001, "z_phot_u68": 0.1},
        {"z_phot_median": 0.3},
        {"shape_r": 1e-5},
        {"shape_e1": None, "mw_transmission_r": 1.002},
        {"flux_r": 1e8},
        {"flux_r": -0.2},
    ],
)
def test_one_odd_row_does_not_refuse_the_field(sky, odd):
    sky.add(15, 0, **odd)
    assert hosts().table["candidate"][0] == sky.host


def run_with(folder, images):
    names = [line.split(",")[0] for line in PLACES.splitlines()[1:]]
    bursts = Table({"frb": names, "DM": [362, 300, 500], "DMG": [40] * 3, "SNR": [21, 15, 12]})
    bursts.write(folder / "bursts.csv", overwrite=True)
    (folder / "places.csv").write_text(PLACES)
    survey = '[[survey]]\nfile = "bursts.csv"\ntelescope = "craft-ics"\n'
    (folder / "run.toml").write_text(
        f"{survey}[parameters]\nH0 = {{ min = 50, max = 90 }}\n{images}"
    )
    return folder / "run.toml"


ARCHIVE = '[[images]]\nlocalisations = "places.csv"\ncandidates = "archive:auto"\n'


@quietly
def test_a_run_and_the_written_tables_agree(sky, service, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(fastzdm.FastzdmWarning, match="no optical term, for nowhere"):
        direct = fastzdm.load(run_with(tmp_path, ARCHIVE))
    assert direct.run.settings["model"]["hosts"] == "luminosity"
    assert len(direct.run.images[0].candidates) == 3
    assert np.isnan(direct.terms()["p_unseen"]).tolist() == [False, False, True]
    assert not any("secret" in request or "north" in request for request in service.asked)

    service.fault = lambda *_: {"status": 400}
    assert cli(split("candidates places.csv --archive auto --out found")) == 0
    shutil.rmtree(tmp_path / "cache")
    block = capsys.readouterr().out
    with warnings.catch_warnings(action="error"):
        offline = fastzdm.load(run_with(tmp_path, block))
    for name in ("ln_optical", "p_best"):
        np.testing.assert_allclose(offline.terms()[name], direct.terms()[name], rtol=1e-6)
    queries = Table.read("found/queries.csv")
    assert len(queries) == 2 + 4 + 4
    assert "DR10" in queries["release"][0]
    assert (queries["query"][1], queries["date"][1][:2]) == (service.asked[1], "20")


@quietly
def test_candidates_resumes(sky, service, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_with(tmp_path, "")
    command = split("candidates places.csv --archive legacy --out found")
    service.fault = lambda request, _: {"status": 503} if "150.0000" in request else None
    assert cli(command) == 2
    assert "north: cannot query" in capsys.readouterr().err
    assert not (tmp_path / "found").exists()
    service.fault = lambda *_: None
    service.asked.clear()
    assert cli(command) == cli(command) == 0
    assert not any("326.1" in request for request in service.asked)
    assert sum(map(is_whole_cone, service.asked)) in (1, 2)
    assert cli([*command, "--radius", "5"]) == 2
    assert "--force" in capsys.readouterr().err


@quietly
def test_candidates_takes_a_map_along(service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    service.sky.add(1, 1, 21.0, (one_burst.RA, one_burst.DEC))
    one_burst.write_wcs(tmp_path / "map.fits")
    assert cli(split("candidates map.fits --archive legacy --out found")) == 0
    (tmp_path / "map.fits").unlink()
    image = {name: f"found/{name}.csv" for name in ("localisations", "candidates")}
    assert fastzdm.burst_hosts(BURST, image, "craft-ics").p_unseen < 0.1
