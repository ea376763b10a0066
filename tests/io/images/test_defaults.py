"""What a block means when it states the least, and what format 1 took instead."""

import tomllib
from dataclasses import replace
from shlex import split

import numpy as np
import pytest

import fastzdm
from fastzdm.api import read_run
from fastzdm.cli.app import run as cli
from fastzdm.io.images.cuts import list_radii
from fastzdm.io.runs.writer import write_run
from fastzdm.physics.optical.galaxies import field_density
from tests.io.samples import quietly, refusal
from tests.io.small_images import (
    bursts,
    document,
    galaxy,
    images,
    place,
    read_text,
    table,
    wherever_they_lie,
)

BURST = "hosts --dm 410 --dm-ism 38 --snr 15 --telescope craco --depth vlt-fors2 --ra 150 --dec -30"


def shortest(*args, **keys):
    run = document(*args, **keys)
    del run["model"]
    return run


def ring(frb, *distances):
    return [galaxy(frb, east=distance, mag=22.0) for distance in distances]


def hosts_command(tmp_path, capsys, rows, flags):
    table(*rows).write(tmp_path / "galaxies.csv", overwrite=True)
    status = cli([*split(BURST), "--candidates", str(tmp_path / "galaxies.csv"), *split(flags)])
    printed = capsys.readouterr()
    return status, printed.out + printed.err


def test_every_function_has_the_same_galaxies():
    rows = [galaxy(z_phot=0.3, z_phot_err=0.05, band="i")]
    run = shortest([place()], rows)
    like = fastzdm.load(run)
    one = fastzdm.burst_hosts(fastzdm.Burst(350, 35, 15), run["images"][0], "craco")
    assert one.table["odds"][0] == pytest.approx(like.candidates()["odds"][0], rel=1e-5)
    assert one.table["field_density"][0] == pytest.approx(field_density(20.28, "driver-table"))
    sample = fastzdm.simulate(bursts=3, seed=1, redshifts="all", z_error=0.05).run
    other = read_run(run | {"model": {"hosts": "naive"}})
    for each in (like.run, sample, other):
        assert each.settings["model"]["field_redshifts"] == "luminosity"
        assert (each.images[0].z_outliers, each.images[0].galaxy_counts) == (0.05, "driver-table")
    assert sample.settings["model"]["hosts"] == like.run.settings["model"]["hosts"] == "luminosity"


@pytest.mark.parametrize(
    ("model", "keys", "counts"),
    [
        ({"galaxy_counts": "path"}, {}, "path"),
        ({}, {"galaxy_counts": "path"}, "path"),
        ({}, {"decals_counts": True}, "path"),
        ({"galaxy_counts": "path"}, {"galaxy_counts": "driver-table"}, "driver-table"),
    ],
)
def test_a_block_follows_the_models_counts_unless_it_has_its_own(model, keys, counts):
    like = fastzdm.load(document([place()], [galaxy()], **keys) | {"model": model})
    expected = field_density(20.0, counts, "decals_counts" in keys)
    assert like.candidates()["field_density"][0] == pytest.approx(expected)


@quietly
@pytest.mark.parametrize("hosts", ["loudas25-fit", "luminosity"])
def test_format_1_keeps_its_defaults(hosts):
    rows = [row | {"band": "i", "ebv": 0.6} for row in ring("A", 1, 4, 9)]
    rows[0] |= {"z_phot": 0.9, "z_phot_err": 0.05}
    run = document([place(a=5, b=5)], rows) | {"model": {"hosts": hosts}}
    old = fastzdm.load(run | {"format": 1})
    run["images"][0] |= {"band_offsets": "paper", "z_outliers": 0, "radius": False, "ebv": False}
    run["images"][0]["clustering"] = False
    field = "luminosity" if hosts == "luminosity" else "galfrb-fit"
    run["model"] |= {"galaxy_counts": "path", "field_redshifts": field}
    stated = fastzdm.load(run | {"parameters": {"preset": "james26"}})
    assert old.terms()["ln_optical"][0] == stated.terms()["ln_optical"][0]


@quietly
def test_a_list_that_ends_within_four_sigma_shows_its_radius():
    places = [place(name, a=15, b=10) for name in "ABCD"]
    rows = ring("A", 3, 9, 20) + ring("B", 3, 9) + ring("C", 3, 9, 61) + ring("D", *range(1, 25))
    run = shortest(places, rows, bursts("ABCD"))
    like = fastzdm.load(run)
    assert like.run.images[0].list_radius == pytest.approx([23.1, np.inf, np.inf, 24.5])
    notes = " ".join(map(str, like.run.notes))
    assert "23.1 to 24.5 arcsec is judged from the lists of A, D" in notes
    assert "the lists of B will be taken as complete" in notes

    def unseen(radius):
        stated = run | {"images": [run["images"][0] | {"radius": radius}]}
        return fastzdm.load(stated).terms()["p_unseen_prior"]

    complete = unseen(False)
    expected = [unseen(23.1)[0], complete[1], complete[2], unseen(24.5)[3]]
    assert like.terms()["p_unseen_prior"].data == pytest.approx(expected, rel=1e-5)
    assert expected[0] > complete[0] + 0.15


def test_many_short_lists_show_a_radius_together():
    names = "ABCDEFGHIJKL"
    places = [place(name, a=0.5 if name == "K" else 5) for name in names]
    rows = [row for k, name in enumerate(names[:-1]) for row in ring(name, 10 - k / 2)]
    radii = images(places, rows, bursts(names)).list_radius
    assert radii == pytest.approx([10.5] * 12)


@pytest.mark.parametrize("radius", [0, -1, True, "far", float("nan"), 1e9])
def test_a_radius_is_arcsec_or_false(radius):
    assert "radius" in refusal(images, [place()], [galaxy()], radius=radius)


def test_one_burst_prints_what_it_took_for_the_radius(tmp_path, capsys):
    def said(rows, flags=""):
        status, text = hosts_command(tmp_path, capsys, rows, f"--error 15 --no-clustered {flags}")
        assert status == 0
        return text, text[text.index("candidate ") :]

    rows = ring("A", 3, 9, 20)
    text, answer = said(rows)
    assert "23.1 arcsec is judged from the list" in text
    assert answer == said(rows, "--radius 23.1")[1] != said(rows, "--radius false")[1]
    text, answer = said(rows[:2])
    assert "taken as complete" in text
    assert answer == said(rows[:2], "--radius false")[1]


@pytest.mark.parametrize(
    "keys", [{}, {"radius": False}, {"z_outliers": 0, "galaxy_counts": "path"}]
)
def test_a_written_run_reads_back_with_its_choices(tmp_path, keys):
    rows = [row | {"z_phot": 0.9, "z_phot_err": 0.05} for row in ring("A", 3, 9, 20)]
    like = fastzdm.load(shortest([place(a=15, b=15)], rows, **keys))
    file = write_run(like.run, tmp_path)
    assert fastzdm.load(file)() == pytest.approx(like(), abs=1e-5)
    (block,) = tomllib.loads(file.read_text())["images"]
    assert block.keys() >= {"radius", "z_outliers", "galaxy_counts"}


def test_a_sample_without_the_correction_stays_without(tmp_path):
    sample = fastzdm.simulate(bursts=12, seed=1, error=15, radius=20, correction=False)
    assert not any(read_run(sample.write(tmp_path)).images[0].regions)


@quietly
def test_a_catalogues_bursts_without_candidates_are_asked_about():
    ellipse = {"ra": 150.0, "dec": -30.0, "ee_a": 0.5, "ee_b": 0.5, "ee_theta": 0}
    tables = [{"Name": name, **ellipse} for name in "AB"], [galaxy()], bursts("AB")
    answers = [tomllib.loads(line) for line in refusal(images, *tables).splitlines()[1:]]
    assert [images(*tables, **keys).frb.tolist() for keys in answers] == [["A"], ["A", "B"]]
    assert len(read_run(document(*tables) | {"format": 1}).images[0]) == 2


DUST = [
    ("A_r", 0.6, 0.6),
    ("A_V", 0.2742 * 3, 0.2165 * 3),
    ("ebv", 0.3, 0.6495),
    ("E(B-V)", 0.3, 0.6495),
    ("mw_transmission_r", 10**-0.4, 1.0),
]


@pytest.mark.parametrize(("heading", "value", "dimming"), DUST)
@pytest.mark.parametrize("of_bursts", [False, True])
def test_heavy_dust_is_asked_about(heading, value, dimming, of_bursts):
    dust = {heading: value}
    tables = ([place(**dust)], [galaxy()]) if of_bursts else ([place()], [galaxy(**dust)])
    question, *answers = refusal(images, *tables).splitlines()
    assert f"{dimming:.2f} mag" in question
    lines = (tomllib.loads(answer.rpartition(": ")[2]) for answer in answers)
    corrected, left = (images(*tables, **keys).candidates.mag[0] for keys in lines)
    assert (corrected, left) == pytest.approx((20 - dimming, 20))


def test_dust_in_any_row_is_asked_about_but_only_of_imaged_bursts():
    rows = [galaxy(east=k / 100, ebv=0.3 if k == 1200 else 0) for k in range(1201)]
    assert "Galactic extinction" in refusal(images, [place()], rows)
    places = [place("A", ebv=0), place("B", ebv=0.9, imaged="false")]
    assert len(images(places, [galaxy()], bursts("AB"))) == 1


def test_the_answer_holds_beside_a_column_named_extinction():
    rows = [galaxy(extinction=0.9, ebv=0.4)]
    assert images([place()], rows, columns={"extinction": False}).candidates.mag == [20]


def test_one_burst_is_asked_about_dust_in_flags(tmp_path, capsys):
    rows = [galaxy(A_r=1.2)]
    status, text = hosts_command(tmp_path, capsys, rows, "--error 0.5")
    assert status == 2
    for answer, mag in zip(text.splitlines()[1:], ("18.80", "20.00"), strict=True):
        flags = f"--error 0.5 {answer.rpartition(': ')[2]}"
        assert mag in hosts_command(tmp_path, capsys, rows, flags)[1]


LEGACY = """ra,dec,type,flux_r,shape_r,ls_id
    @,PSF,1.0,0,bright
    @,PSF,0.4,0,faint
    @,DUP,0.4,0,copy
    @,REX,1.0,0.4,galaxy"""
# Pan-STARRS's rows for the hosts of four bursts, and their half-light radii from deeper images.
# Both are the FRB package's (Prochaska et al.).
PAN_STARRS = """objID,raMean,decMean,rPSFMag,rKronMag,rKronRad,true_size
    20190523A,@,22.057,21.948,2.685,0.46
    20190608B,@,18.541,17.771,5.023,3.35
    20190714A,@,20.850,20.478,2.838,0.99
    20200430A,@,21.617,21.359,2.602,0.57
    faint,@,21.95,21.95,2.3,0
    bright,@,19.5,19.5,2.3,0"""


@pytest.mark.parametrize("text", [LEGACY, PAN_STARRS])
@wherever_they_lie
def test_stars_are_cut_only_where_they_can_be_told_apart(tmp_path, text):
    read = read_text(tmp_path, text)[0]
    every_star_cut = read_text(tmp_path, text, stars="all")[0]
    assert set(read.candidates.name) - set(every_star_cut.candidates.name) == {"faint"}
    assert not {"bright", "copy"} & set(read.candidates.name)
    assert (read.candidates.size > 0.3).all()
    assert read.galaxy_counts == "path"


@pytest.mark.parametrize("by_astropath", [False, True])
@wherever_they_lie
def test_kron_radii_become_half_light_radii(tmp_path, by_astropath):
    header, *rows = PAN_STARRS.split()[:5]
    kron, true = np.array([row.split(",")[-2:] for row in rows], float).T
    if by_astropath:
        header = "ID,ra,dec,rPSFMag,Pan-STARRS_r,rKronRad,true_size,ang_size"
        rows = [f"{row},{radius}" for row, radius in zip(rows, kron, strict=True)]
    text = "\n".join([header, *rows])
    ratio = read_text(tmp_path, text)[0].candidates.size / true
    assert ((ratio > 1 / 1.4) & (ratio < 1.4)).all()
    assert read_text(tmp_path, text, kron_radii="raw")[0].candidates.size == pytest.approx(kron)


@quietly
@pytest.mark.parametrize(
    ("places", "galaxies", "keys", "named"),
    [
        (
            "TNS,RAJ2000,DEJ2000,smaj,smin,pa\nA,@,0.6,0.3,20",
            "name,ra,dec,r_eff,gmag,imag,redshift\nA,@,0.9,22,21,0.3",
            {},
            {"a": "smaj", "ang_size": "r_eff", "mag": "imag", "z": "redshift"},
        ),
        (
            "tns_name,ra,dec,ra_err,dec_err,bonsai_snr\nA,@,0.019,0.022,15",
            "ra,dec,ang_size,r,z,z_err,redshift\n@,0.9,21.2,20.5,0.03,0.3",
            {},
            {"ra_err": "ra_err [deg]", "z_err": False},
        ),
        (
            "coord,blur\n150 -30,400",
            "ra,dec,rad,total_g\n@,0.015,21\n@,0.015,25",
            {
                "columns": {"pos_err": "blur [mas]", "size": "rad [arcmin]", "mag": "total_g"},
                "where": {"mag": {"max": 24}},
            },
            {"position": "coord", "mag": "total_g"},
        ),
        ("ra,dec,pos_err\n@,0.5", LEGACY, {}, {"galaxy": "ls_id"}),
        ("ra,dec,pos_err\n@,0.5", f"{PAN_STARRS}\nfaint,@,22,22,2.3,0", {}, {"ra": "raMean"}),
    ],
)
@wherever_they_lie
def test_the_settings_name_each_column_and_read_back(tmp_path, places, galaxies, keys, named):
    read_text(tmp_path, galaxies, places, **keys)
    first = read_run(document(tmp_path / "places.csv", tmp_path / "galaxies.csv", **keys))
    (block,) = first.settings["images"]
    columns = block["columns"]["localisations"] | block["columns"]["candidates"]
    assert columns.items() >= named.items()
    assert (block["radius"], block["ebv"], block["stars"]) == ("farthest", False, "bright")
    again = read_run(document([], []) | {"images": [block]})
    assert again.settings["images"] == [block]
    assert again.images[0].localisations == first.images[0].localisations
    for column in ("name", "ra", "size", "mag", "z", "z_error"):
        both = (getattr(run.images[0].candidates, column) for run in (first, again))
        np.testing.assert_array_equal(*both)


@pytest.mark.parametrize("magnitudes", [None, (14, 22)])
def test_many_lists_show_their_cut_however_small_the_errors(magnitudes):
    sample = fastzdm.simulate(bursts=200, error=0.5, radius=10, magnitudes=magnitudes, seed=1)
    (images,) = sample.run.images
    assert list_radii(images) == pytest.approx(10, rel=0.03)


def test_lists_of_hosts_alone_show_no_cut():
    sample = fastzdm.simulate(bursts=200, error=0.1, radius=60, seed=1)
    (images,), rows = sample.run.images, np.asarray(sample.truth["host_row"])
    first = np.searchsorted(images.candidates.image, np.arange(len(images)))
    hosts = images.candidates.take((first + rows)[rows >= 0])
    assert np.isinf(list_radii(replace(images, candidates=hosts))).all()
