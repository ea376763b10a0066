"""A depth's share, and depths that are measured from the galaxies listed."""

import json

import numpy as np
import pytest
from astropy.table import Table, vstack

import fastzdm
from fastzdm import derive
from fastzdm.api import read_run
from fastzdm.assessment.comparability import data_digests
from fastzdm.cli.app import run as command
from fastzdm.inference.mcmc.stored_fits import likelihood_of_fit
from fastzdm.io.runs.run_files import BUNDLED, CAVEATS
from fastzdm.io.runs.writer import write_run
from fastzdm.physics.optical.depths import fit_depth
from tests.io.samples import refusal
from tests.reference.depths import best_depth

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

DEEP, SHALLOW = {"m50": 25.0, "width": 0.4, "share": 0.8}, {"m50": 22.5, "width": 0.3, "share": 0.5}


def tables(depth, bursts, prefix="", radius=10, **options):
    """Bursts, localisations and candidates, as an observer would have them."""
    run = fastzdm.simulate(bursts=bursts, seed=1, depth=depth, radius=radius, **options).run
    found, (images,) = run.surveys[0].bursts, run.images
    frb, listed = np.char.add(prefix, images.frb), images.candidates
    ra, dec, error = np.transpose([(p.ra, p.dec, p.a) for p in images.localisations])
    galaxies = {"ra": listed.ra, "dec": listed.dec, "ang_size": listed.size, "mag": listed.mag}
    return (
        Table({"frb": frb, "DM": found.dm, "DMG": found.dm_ism, "SNR": 20 * found.snr_ratio}),
        Table({"frb": frb, "ra": ra, "dec": dec, "pos_err": error}),
        Table({"frb": frb[listed.image], **galaxies}),
    )


def document(bursts, places, galaxies, **keys):
    images = {"localisations": places, "candidates": galaxies, "depth": "measured", "radius": 10}
    images["clustering"] = False  # As they were drawn.
    return {"survey": [{"file": bursts, "telescope": "craco"}], "images": [images | keys]}


def measured(run):
    return run.settings["images"][0]["measured_depth"]


@pytest.fixture(scope="module")
def small():
    return tables(DEEP, 30)


@pytest.fixture(scope="module")
def two_bands():
    """The shallow images are in i, and lie behind half a magnitude of dust."""
    deep, shallow = tables(DEEP, 20), tables(SHALLOW, 150, "I")
    deep[1]["band"], shallow[1]["band"] = "r", "i"
    deep[1]["extinction"], shallow[1]["extinction"] = 0.0, 0.5
    shallow[2]["mag"] += 0.5 - 0.28
    return [vstack(pair) for pair in zip(deep, shallow, strict=True)]


@pytest.mark.parametrize(
    ("depth", "bursts", "options"),
    [
        (DEEP, 1500, {}),
        # Two in five of these galaxies are hosts.
        (SHALLOW, 6000, {}),
        (SHALLOW, 6000, {"values": {"theta0": 2.0}}),
        (SHALLOW, 1000, {"error": 8.0, "radius": 24}),
    ],
)
def test_a_known_depth_and_share_are_recovered(depth, bursts, options):
    data = tables(depth, bursts, **options)
    found = measured(read_run(document(*data, radius=options.get("radius", 10))))["r"]
    # About three times the scatter that bench/validation/depths.py finds.
    assert found["m50"] == pytest.approx(depth["m50"], abs=0.2)
    assert found["width"] == pytest.approx(depth["width"], abs=0.04)
    assert found["share"] == pytest.approx(depth["share"], rel=0.13)


def test_a_list_that_is_cut_well_above_its_depth_has_only_a_share():
    data = tables(DEEP, 100, magnitudes=(14, 22), radius=60)
    found = measured(read_run(document(*data, magnitudes=(14, 22), radius=60)))["r"]
    listed = found["share"] / (1 + np.exp((np.array([19, 21.5]) - found["m50"]) / found["width"]))
    assert listed == pytest.approx(0.8, abs=0.1)


def test_each_band_has_the_references_depth_before_its_dust(two_bands):
    run = read_run(document(*two_bands, magnitudes=[12, 25.5]))
    (images,) = run.images
    weights = np.random.default_rng(1).uniform(0.3, 1, len(images.candidates))
    for band, start, dust in ("r", (25, 0.4, 0.5), 0), ("i", (23, 0.3, 0.5), 0.5):
        chosen = images.bands.name == band
        expected = best_depth(start, images, chosen, weights)
        assert fit_depth(images, chosen, weights) == pytest.approx(expected, abs=0.01)
        assert images.m50[chosen] == pytest.approx(measured(run)[band]["m50"] - dust)
    assert measured(run)["r"]["m50"] > measured(run)["i"]["m50"] + 1


def test_a_share_hides_hosts_and_leaves_the_odds(small):
    whole, part = (fastzdm.load(document(*small, depth=DEEP | {"share": x})) for x in (1, 0.4))
    seen = [1 - like.terms()["p_unseen_prior"].data for like in (whole, part)]
    assert seen[1] == pytest.approx(0.4 * seen[0], abs=1e-4)
    assert np.array_equal(part.candidates()["odds"], whole.candidates()["odds"])
    predicted = fastzdm.predict("craco")
    assert 1 - predicted.p_unseen(DEEP) == pytest.approx(
        0.8 * (1 - predicted.p_unseen(DEEP | {"share": 1}))
    )


def test_two_models_of_the_same_data_can_be_compared(small):
    other = {"model": {"hosts": "naive", "offsets": "core"}, "parameters": {"H0": 50}}
    one, another = (read_run(document(*small) | keys) for keys in ({}, other))
    assert data_digests(one) == data_digests(another)


def test_bands_and_their_depths_are_written(two_bands, tmp_path):
    bursts, places, galaxies = two_bands
    run = read_run(document(bursts, places["frb", "ra", "dec", "pos_err", "band"], galaxies))
    written = read_run(write_run(run, tmp_path))
    assert measured(written) == measured(run)
    assert data_digests(written) == data_digests(run)


def test_check_shows_the_depth_and_a_fit_keeps_it(small, tmp_path, monkeypatch, capsys):
    for name, table in zip("bpg", small, strict=True):
        table.write(tmp_path / f"{name}.csv")
    path, out = tmp_path / "run.toml", tmp_path / "fit"
    path.write_text(
        '[[survey]]\nfile = "b.csv"\ntelescope = "craco"\n[parameters]\nH0 = "free"\n[[images]]\n'
        'localisations = "p.csv"\ncandidates = "g.csv"\ndepth = "measured"\nradius = 10\n'
    )
    like = fastzdm.load(path)
    assert command(["check", str(path)]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert f"30 images in r is m50 = {measured(like.run)['r']['m50']:.2f}" in said
    options = {"walkers": 6, "seed": 1, "progress": False, "checks": False}
    fit = fastzdm.fit(like, out, steps=2, **options)
    assert json.dumps(measured(like.run)) in json.dumps(fit.settings)

    monkeypatch.setattr(derive.depths, "fit_depth", lambda *_: (23.0, 0.2, 0.5))
    assert fastzdm.load(path)() != like()
    assert likelihood_of_fit(fastzdm.load_fit(out))() == like()
    for steps, again in (3, fastzdm.load(path, resume=out)), (4, fastzdm.load(path)):
        resumed = fastzdm.fit(again, out, resume=True, steps=steps, **options)
        assert likelihood_of_fit(resumed)() == like()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"masked": 0.1}, "cannot go with masked"),
        ({"density_scale": "counts"}, 'cannot go with density_scale = "counts"'),
        ({"decals_counts": True}, "cannot go with decals_counts"),
        ({"candidates": "archive:legacy"}, "an archive gives each image its own depth"),
        ({"radius": None}, "Give the radius or box"),
        ({"radius": 16}, "thin out towards the edge"),
        ({"magnitudes": [14, 21]}, "20 are needed"),
        ({"measured_depth": {"i": DEEP}}, "has no band r"),
        ({"measured_depth": {"r": DEEP}, "depth": DEEP}, 'needs depth = "measured"'),
        ({"depth": DEEP | {"share": 1.2}}, "less than or equal to 1"),
        ({"depth": "mesured"}, "Did you mean measured?"),
    ],
)
def test_keys_that_are_refused(keys, words, small):
    assert words in refusal(read_run, document(*small, **keys))


@pytest.mark.parametrize(
    ("column", "value", "words"), [("masked", 0.1, "lost twice"), ("m50", 24, "gives depths too")]
)
def test_columns_that_are_refused(column, value, words, small):
    places = small[1].copy()
    places[column] = value
    assert words in refusal(read_run, document(small[0], places, small[2]))


def test_an_empty_image_among_several_bands_must_have_one(two_bands):
    bursts, places, galaxies = (table.copy() for table in two_bands)
    galaxies["band"] = np.where(np.char.startswith(galaxies["frb"], "I"), "i", "r")
    del places["band"]
    assert "band of the empty images" in refusal(read_run, document(bursts, places, galaxies))


def test_nothing_is_measured_from_one_burst_or_none(small):
    image = document(*(table[table["frb"] == "SIM00001"] for table in small))["images"][0]
    burst = fastzdm.Burst(400, name="SIM00001")
    assert "one image's counts" in refusal(fastzdm.burst_hosts, burst, image, "craco")
    assert "no images to measure" in refusal(fastzdm.simulate, depth="measured")
    assert "no images to measure" in refusal(fastzdm.predict("craco").p_unseen, "measured")


def test_missing_galaxies_are_sent_to_a_measured_depth():
    data, whole = tables(DEEP | {"share": 0.4}, 30, radius=40), DEEP | {"share": 1}
    assert 'set depth = "measured"' in str(fastzdm.check(document(*data, depth=whole, radius=40)))
    with pytest.warns(fastzdm.FastzdmWarning, match="overstates the odds"):
        read_run(document(*data, depth=whole, radius=40, density_scale="counts"))


def test_a_list_with_too_many_galaxies_is_warned_of():
    data = tables(DEEP | {"share": 1}, 30, radius=40)
    with pytest.warns(fastzdm.FastzdmWarning, match="measured depth is too deep"):
        read_run(document(*data, radius=40, density_scale=0.6))


def test_a_bundled_run_opens_with_its_caveat():
    for name, caveat in CAVEATS.items():
        assert (BUNDLED / f"{name}.toml").read_text().startswith(f"# {caveat}\n")
