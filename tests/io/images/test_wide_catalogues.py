"""Reading and indexing a wide catalogue."""

import gzip

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from fastzdm import InputError, read_run
from fastzdm.io.images import wide_catalogues, wide_layouts
from fastzdm.io.runs.provenance import content_of
from fastzdm.io.runs.writer import write_run
from fastzdm.io.tables import parts
from fastzdm.physics.optical import sky_index
from tests.drawn_catalogues import drawn_catalogue, wide_run, with_every_kind_of_redshift
from tests.io.samples import refusal

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

PLACES = [(10, 88, 200, 100, 20), (359.99, 89.99, 400, 400, 0)]


def read(galaxies, places=PLACES, **keys):
    return read_run(wide_run(galaxies, places, **keys))


def listed(galaxies, **keys):
    """The index's columns, in the file's order."""
    own = read(galaxies, **keys).images[0].catalogue.galaxies
    names = "name", "row", "ra", "mag", "size", "z", "z_error", "by_distance", "axis_ratio"
    return {name: getattr(own, name)[np.argsort(own.row)] for name in names}


@pytest.fixture
def in_parts(monkeypatch):
    for name, value in {"LONG_FILE": 0, "FIRST_ROWS": 150, "PART_ROWS": 400}.items():
        monkeypatch.setattr(parts, name, value)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.ecsv", "a.fits", "a.parquet", "a.vot"])
def test_every_format_read_in_parts_is_the_table_in_memory(name, tmp_path, in_parts):
    columns = with_every_kind_of_redshift(drawn_catalogue(88))
    table = Table(
        columns | {"name": [f"G{k}" for k in range(len(columns["ra"]))], "notes": 0 * columns["ra"]}
    )
    table["ang_size"].unit, path = "arcsec", tmp_path / name
    if name.endswith(".gz"):
        table.write(path.with_suffix(""))
        path.write_bytes(gzip.compress(b"# A title\n" + path.with_suffix("").read_bytes()))
    else:
        table.write(path, **{"format": "votable"} if name.endswith(".vot") else {})
    assert content_of(read(str(path))) == content_of(read(table))
    found = listed(str(path))
    assert found["name"][-1] == table["name"][-1].encode() and set(np.diff(found["row"])) == {1}


@pytest.mark.parametrize("heading", ["mag", "mag_b"])
def test_the_local_groups_brightest_are_left_out(heading):
    columns = drawn_catalogue(88)
    columns[heading] = np.append(
        [0.4, 3.4, 5.2 if heading == "mag_b" else 4.9], columns.pop("mag")[3:]
    )
    assert listed(columns)["row"][0] == listed(drawn_catalogue(88))["row"][3]


def test_a_bad_cell_far_down_is_named(tmp_path, in_parts):
    table = Table(drawn_catalogue(88))
    table["dec"][700] = 95
    table.write(path := tmp_path / "a.csv")
    assert "row 702" in refusal(read, str(path))


def test_a_file_is_indexed_once_whether_its_columns_are_named_or_found(tmp_path, monkeypatch):
    monkeypatch.setattr("fastzdm.cache.QUICK_SECONDS", 0)
    monkeypatch.setattr("fastzdm.cache.cache_root", lambda: tmp_path)
    table = Table(drawn_catalogue(88))
    table.rename_column("z", "redshift")
    table.write(path := tmp_path / "a.fits")
    run = read(str(path))
    with monkeypatch.context() as patch:
        patch.setattr(wide_catalogues, "_index_of", None)
        stored = run.settings["images"][0] | {
            "localisations": run.document["images"]["localisations"]
        }
        assert content_of(read_run(run.document | {"images": stored})) == content_of(run)
    table["mag"][0] += 1
    table.write(path, overwrite=True)
    assert content_of(read(str(path))) != content_of(run)


def test_the_galaxies_near_a_burst_are_all_found():
    own = drawn_catalogue()
    # It reaches the first burst from far beyond the ordinary search.
    own["ra"][0], own["dec"][0], own["ang_size"][0] = 10, 88.6, 400
    images = read(own).images[0]
    sky, rows = SkyCoord(own["ra"], own["dec"], unit="deg"), images.candidates.row - 1
    for k, (ra, dec, a, b, _) in enumerate(PLACES):
        apart = sky.separation(SkyCoord(ra, dec, unit="deg")).arcsec
        found = np.isin(np.arange(len(apart)), rows[images.candidates.image == k])
        assert found[apart < 4 * b + 6 * own["ang_size"]].all()
        assert not found[apart > 4 * a + 7 * own["ang_size"]].any()
    assert 0 in rows
    turned = sky_index.on_shifted_sky(images, 100).candidates
    there = read(own, [(ra + 100 - 360 * (ra > 260), *rest) for ra, *rest in PLACES]).images[0]
    assert turned.row.tolist() == there.candidates.row.tolist()


def test_the_depth_is_measured_across_the_sky():
    deep, shallow = drawn_catalogue(70, 17.0, 0.3), drawn_catalogue(70, 16.0, 0.5, share=0.6)
    kept = deep["ra"] < 180, (shallow["ra"] >= 180) & (shallow["ra"] < 270)
    own = {name: np.append(deep[name][kept[0]], shallow[name][kept[1]]) for name in deep}
    images = read(own, [(ra, 80, 9, 9, 0) for ra in (45, 225, 315)]).images[0]
    assert images.m50[:2] == pytest.approx([17, 16], abs=0.3)
    assert images.completeness_width[:2] == pytest.approx([0.3, 0.5], abs=0.07)
    assert images.share == pytest.approx([1, 0.6, 0], abs=0.15)


def test_gaps_repeats_bands_and_frames():
    own = drawn_catalogue(88)
    plain = listed(own)
    own["mag"][0], own["ang_size"][1], own["z"][2] = np.nan, np.nan, np.nan
    own["ra"][4], own["dec"][4] = own["ra"][3], own["dec"][3]
    own["Bmag"], own["z_helio"] = own.pop("mag") + 1, own.pop("z")
    found = listed(own, columns={"z": "z_helio"})
    assert found["row"][:4].tolist() == [2, 3, 4, 6]
    assert found["mag"][3:] == pytest.approx(plain["mag"][5:], abs=1e-5)
    assert found["size"][0] > 0 and np.isnan(found["z"][1])
    # The Sun moves at 370 km/s toward Dec -7.
    assert np.mean(found["z"][3:] - plain["z"][5:]) * 3e5 == pytest.approx(-50, abs=5)


def test_glade_as_downloaded_and_as_prost_has_it(tmp_path):
    own = drawn_catalogue(88)
    count, names = len(own["ra"]), wide_layouts._GLADE_HEADER.split()
    table = Table({name: ["null"] * count for name in names})
    kinds = np.resize([3, 1, 2, 3], count)
    table.update({
        "GLADE+": np.arange(count) + 1, "RAJ2000": own["ra"], "DEJ2000": own["dec"], "f_dL": kinds,
        "Type": ["G"] * 3 + ["Q"] + ["G"] * (count - 4), "Bmag": own["mag"] + 1,
        "BMAG": own["mag"] - 38,
        "zcmb": own["z"], "zhelio": own["z"] + 0.001, "dL": np.full(count, 42.8),
        "HyperLEDA": ["NGC0224", "12345"] + ["null"] * (count - 2),
    })  # fmt: skip
    table[names].write(path := tmp_path / "GLADE+.txt", format="ascii.no_header")
    table.rename_columns(["zcmb", "dL"], ["z_best", "Dist"])
    table.update(
        {
            "z_best_std": 0.3 * own["z"],
            "logd25Hyp": np.ones(count),
            "logr25Hyp": np.full(count, 0.602),
        }
    )
    for found in listed(str(path)), (prost := listed(table)):
        assert found["name"][:3].tolist() == [b"NGC0224", b"PGC12345", b"GLADE+ 3"]
        assert found["row"][:4].tolist() == [1, 2, 3, 5]
        assert found["mag"][:3] == pytest.approx(own["mag"][:3])
        assert found["z"][:3] == pytest.approx([*own["z"][:2], 0.01], rel=0.01)
        assert found["z_error"][:3] == pytest.approx(
            [0, 0.033 * (1 + own["z"][1]), 0.002], rel=0.01
        )
        assert found["by_distance"][:3].tolist() == [False, False, True]
    # A diameter of 1 arcmin, and a quarter as wide.
    assert prost["size"][0] == pytest.approx(7.5, rel=1e-3)
    assert len(listed(table, where={"f_dL": 3})["row"]) == np.sum(kinds == 3) - 1


def test_ned_lvs():
    own = drawn_catalogue(88)
    count = len(own["ra"])
    table = {
        "objname": [f"NGC {k}" for k in range(count)], "ra": own["ra"], "dec": own["dec"],
        "objtype": ["G"] * 4 + ["GPair"] + ["G"] * (count - 5), "z": own["z"],
        "z_unc": np.resize([1e-4, 0.02], count),
        "z_tech": np.resize(["SPEC", "PHOT"], count), "z_qual": np.arange(count) == 2,
        "DistMpc": np.full(count, 42.8), "DistMpc_unc": np.full(count, 4.28),
        "DistMpc_method": ["Redshift"] * 3 + ["zIndependent"] + ["Redshift"] * (count - 4),
        "m_Ks": np.append(np.nan, own["mag"][1:] - 2.9), "m_W1": own["mag"] - 3,
    }  # fmt: skip
    found = listed(table)
    assert found["row"][:5].tolist() == [1, 2, 3, 4, 6] and found["name"][0] == b"NGC 0"
    assert found["mag"][:4] == pytest.approx(own["mag"][:4])
    assert found["z"][:4] == pytest.approx([*own["z"][:3] - 1.6e-4, 0.01], abs=1e-4)
    assert found["z_error"][:4] == pytest.approx(
        [0, 0.02, 0.033 * (1 + own["z"][2]), 0.001], rel=0.01
    )


def without(own, name):
    return {key: column for key, column in own.items() if key != name}


@pytest.mark.parametrize(
    ("change", "keys", "said"),
    [
        (lambda own: own | {"dec": -own["dec"]}, {}, "does not cover any burst"),
        (lambda own: own | {"z": np.nan * own["z"]}, {}, "no galaxy has a usable redshift"),
        (lambda own: without(own, "z"), {}, "no galaxy has a usable redshift"),
        (lambda own: without(own, "mag"), {}, "there is no column mag"),
        (lambda own: own | {"mag": np.nan * own["mag"]}, {}, "only 0 of its"),
        (lambda own: own | {"mag": own["mag"] - 38}, {}, "Give an apparent magnitude"),
        (lambda own: own, {"magnitudes": [25, 30]}, "Check the magnitudes and their limits"),
        (lambda own: own, {"declinations": [-30, 0]}, "within the survey's declinations"),
        (lambda own: own, {"radius": 30}, "catalogue cannot go with radius"),
        (lambda own: own, {"candidates": "a.csv"}, "catalogue cannot go with candidates"),
        (lambda _: None, {}, "give candidates, or one catalogue"),
        (lambda _: "glade+", {}, "no such file"),
    ],
)
def test_what_cannot_be_used_is_refused(change, keys, said):
    assert said in refusal(read, change(drawn_catalogue()), **keys)


def test_galaxies_cut_out_about_the_bursts_are_refused():
    own, rng = drawn_catalogue(70), np.random.default_rng(1)
    places = [(ra, dec, 100, 100, 0) for ra, dec in rng.uniform([0, 72], [360, 88], (100, 2))]
    near = read(own, places).images[0].candidates.row - 1
    with pytest.raises(InputError, match="Give the whole catalogue"):
        read({name: column[near] for name, column in own.items()}, places)


def test_a_written_run_has_the_same_catalogue(tmp_path):
    own = with_every_kind_of_redshift(drawn_catalogue(88))
    own |= {"axis_ratio": 0.5 + 0 * own["ra"], "position_angle": own["ra"] / 2}
    run = read(own, shapes=True, magnitudes=[10, 18], depth={"m50": 17, "width": 0.4, "share": 0.9})
    again = content_of(read_run(write_run(run, tmp_path)))
    assert {k: v for k, v in content_of(run).items() if "images" in k}.items() <= again.items()
