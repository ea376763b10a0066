"""Wide catalogues: against the reference and cut-outs, and on skies with and without the hosts."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fastzdm
from fastzdm.assessment.shifted_skies import best_share, sky_ratios
from fastzdm.likelihood.optical import catalogue_tables
from fastzdm.likelihood.optical.catalogue_odds import CatalogueOdds
from fastzdm.physics.optical.galaxies import field_density
from fastzdm.physics.optical.galaxy_luminosities import LuminosityFunction
from fastzdm.physics.optical.sky_index import cross_matched, pixel_at
from fastzdm.physics.optical.sky_maps import HealpixMap
from fastzdm.simulation.replicas import Replicas
from tests.drawn_catalogues import drawn_catalogue, wide_run, with_every_kind_of_redshift
from tests.reference.catalogues import evaluate_catalogue

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

DEPTH = {"m50": 17.5, "width": 0.3}


@cache
def galaxies():
    columns = with_every_kind_of_redshift(drawn_catalogue())
    count = len(columns["ra"])
    shapes = {"axis_ratio": np.linspace(0.3, 1, count), "position_angle": np.arange(count) % 180.0}
    return columns | shapes


def places():
    """Beside a galaxy of each kind; wide ones; across the edge; and off the catalogue."""
    own = galaxies()
    near = np.flatnonzero((own["mag"] < 16.5) & (own["dec"] > 87) & (own["dec"] < 89))
    chosen = [near[near % 3 == kind][0] for kind in range(3)] + [
        np.nanargmax(own["distance"] + own["dec"])
    ]
    beside = [(own["ra"][k], own["dec"][k] + 2e-3, 15, 2, 10) for k in chosen]
    return [
        *beside,
        (40, 88, 60, 40, 30),
        (359.9, 89.95, 300, 200, 0),
        (0, 85.7, 500, 500, 0),
        (0, 60, 9, 9, 0),
    ]


def loaded(**keys):
    return fastzdm.load(wide_run(galaxies(), places(), **keys))


def with_images(like, **changes):
    return fastzdm.Likelihood(replace(like.run, images=(replace(like.run.images[0], **changes),)))


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({"clustering": False}, {}),
        ({}, {"host_slope": 1.23, "theta0": 1.7, "host_share": 0.6}),
        (
            {"depth": DEPTH | {"share": 0.7}, "magnitudes": [12, 18], "shapes": True,
             "z_phot": "posterior", "peculiar_velocity": 500, "neighbour_radius": 400},
            {"host_slope": 0.34, "theta0": 0.2, "log_Emin": 39.0},
        ),
    ],
)  # fmt: skip
def test_against_the_reference(keys, values):
    like = loaded(**keys)
    terms, hosts = like.terms(**values), fastzdm.host_table(like, **values)
    expected = list(evaluate_catalogue(like.run, **values))
    assert terms["ln_optical"].data == pytest.approx([one for one, _ in expected], abs=0.03)
    assert np.count_nonzero(terms["ln_optical"] > 1) >= 3 and terms["ln_optical"][-1] == 0
    for frb, (_, p_host) in zip(terms["frb"], expected, strict=True):
        own = hosts[hosts["frb"] == frb]
        ours = dict(zip(own["row"].tolist(), own["p_host"].tolist(), strict=True))
        assert [ours.get(row, 0) for row in p_host] == pytest.approx(
            list(p_host.values()), abs=0.005
        )


def test_a_sky_map_with_two_lobes_against_the_reference():
    like, own = loaded(), galaxies()
    k = np.flatnonzero((own["mag"] < 15) & (own["dec"] > 87))[:2]
    # Pixels of 51 arcsec, sixteen about each of two galaxies.
    pixels = (pixel_at(own["ra"][k], own["dec"][k], 10)[:, None] * 16 + np.arange(16)).ravel()
    sky_map = HealpixMap(np.full(32, 12), pixels, np.linspace(1, 2, 32))
    images = like.run.images[0]
    mapped = cross_matched(
        images, images.catalogue, images.frb, [sky_map, *images.localisations[1:]]
    )
    like = fastzdm.Likelihood(replace(like.run, images=(mapped,)))
    assert 2 <= np.count_nonzero(mapped.candidates.image == 0) < 12
    expected = next(evaluate_catalogue(like.run))[0]
    assert like.terms()["ln_optical"][0] == pytest.approx(expected, abs=0.03)


def test_with_the_models_t_it_is_a_cut_out_of_the_same_galaxies(monkeypatch):
    monkeypatch.setattr(catalogue_tables, "MODELS_WEIGHT", 1e30)
    like = loaded(depth=DEPTH, clustering=False, peculiar_velocity=0, columns={"distance": False})
    cut_outs = with_images(like, catalogue=None)
    ours, theirs = like.candidates(), cut_outs.candidates()
    # Cut-outs take the counts that the luminosity function was fitted to.
    mag = like.run.images[0].candidates.mag[ours["candidate"]]
    odds = ours["odds"] * LuminosityFunction().counts(mag) / field_density(mag)
    likely = theirs["odds"] > 0.01
    assert likely.sum() > 5 and odds[likely].data == pytest.approx(
        theirs["odds"][likely].data, rel=0.03
    )
    priors = (one.terms()["p_unseen_prior"].data[:6] for one in (like, cut_outs))
    assert next(priors) == pytest.approx(next(priors), abs=1e-3)


@pytest.mark.parametrize(
    "values", [{}, {"host_slope": 2.9, "theta0": 6}, {"host_slope": 0.02, "theta0": 0.02}]
)
def test_the_collapsed_sum_is_the_full_one(values):
    like = loaded()
    resolved = len(like._pipeline[CatalogueOdds].work.tilts)
    assert 4 <= resolved < len(like.run.images[0].candidates) / 3
    full = np.log(sky_ratios(like, values, np.zeros(1))[0][0])
    assert like.terms(**values)["ln_optical"].data == pytest.approx(full, abs=0.01)
    redshifts, hosts = like.redshifts(**values), like.candidates(**values)
    sharp = like.run.images[0].candidates.z_error[hosts["candidate"]] == 0
    sharp &= np.isfinite(like.run.images[0].candidates.z[hosts["candidate"]])
    at_spectra = np.bincount(hosts["burst"], hosts["p_host"] * sharp, len(full))
    assert redshifts.without_spectrum @ redshifts.dz + at_spectra == pytest.approx(1, abs=0.02)


def test_without_a_share_the_catalogue_says_nothing():
    like = loaded()
    radio = fastzdm.Likelihood(replace(like.run, images=()))
    assert like(host_share=0) == pytest.approx(radio(), abs=1e-5)
    assert like() == pytest.approx(radio() + like.terms()["ln_optical"].sum(), abs=1e-5)
    assert pickle.loads(pickle.dumps(like))(host_slope=0.9) == like(host_slope=0.9)


def test_cut_outs_and_catalogues_share_a_run():
    keys = wide_run(galaxies(), places())
    located, block = keys["images"]["localisations"], keys["images"]

    def some(rows):
        return {name: np.asarray(column)[rows] for name, column in located.items()}

    listed = {"frb": ["B7"], "ra": [0.0], "dec": [60.001], "ang_size": [1.0], "mag": [19.0]}
    blocks = [
        block | {"localisations": some(slice(0, 3))},
        {
            "localisations": some(slice(7, 8)),
            "candidates": listed,
            "depth": "desi-legacy",
            "radius": 40,
        },
        block | {"localisations": some(slice(3, 7)), "magnitudes": [5, 16.5]},
    ]
    both = fastzdm.load(keys | {"images": blocks})
    alone = [fastzdm.load(keys | {"images": one}) for one in blocks]
    each = np.nansum([one.terms(theta0=0.8)["ln_optical"] for one in alone], axis=0)
    assert both.terms(theta0=0.8)["ln_optical"].data == pytest.approx(each, abs=1e-3)
    hosts = fastzdm.host_table(both)
    totals = [
        hosts["p_host"][own].sum() + hosts["p_unseen"][own][0]
        for own in (hosts["frb"] == frb for frb in located["frb"])
    ]
    assert totals == pytest.approx([1] * 8)


def test_a_listed_redshift_gives_way_to_the_catalogue():
    keys = wide_run(galaxies(), places())
    without = fastzdm.load(keys)()
    keys["survey"]["file"]["Z"] = [0.1] * 8
    with pytest.warns(fastzdm.FastzdmWarning, match="redshift is not used"):
        assert fastzdm.load(keys)() == without


def test_a_model_without_luminosities_is_refused():
    with pytest.raises(fastzdm.InputError, match="needs the luminosity models"):
        loaded(model={"hosts": "marnoch23-fit"})


@cache
def sample(kind):
    """Bright, near bursts, against a catalogue that is not as its stated depth says."""
    own = drawn_catalogue(80, share=1.3 if kind == "too dense" else 1.0)
    if kind == "cut in z":
        own = {name: column[own["z"] < 0.06] for name, column in own.items()}
    keys = wide_run(
        own,
        [(0, 88, 120, 120, 0)],
        depth=DEPTH,
        declinations=[80, 90],
        parameters={"log_Emax": 39.5},
    )
    return fastzdm.simulate(keys, bursts=1500, seed=1)


@pytest.mark.parametrize("kind", ["too dense", "cut in z"])
def test_the_hosts_are_found_on_the_true_sky_alone(kind):
    like = fastzdm.Likelihood(sample(kind).run)
    ratios = sky_ratios(like, {}, np.array([0, 90, 180, 270.0]))[0]
    assert best_share(ratios[0]) == pytest.approx(1, abs=0.15)
    assert best_share(ratios[1:]) == pytest.approx(0, abs=0.04)
    assert ratios[1:].mean() == pytest.approx(1, abs=0.05)


def test_simulated_hosts_are_as_likely_as_stated():
    drawn = sample("too dense")
    like = fastzdm.Likelihood(drawn.run)
    hosts, image = like.candidates(), drawn.run.images[0].candidates.image
    is_host = (
        hosts["candidate"] - image.searchsorted(hosts["burst"])
        == drawn.truth["host_row"][hosts["burst"]]
    )
    for low, high in ((0, 0.2), (0.2, 1)):
        own = (hosts["p_host"] > low) & (hosts["p_host"] <= high)
        expected = hosts["p_host"][own].sum()
        assert expected > 100 and is_host[own].sum() == pytest.approx(
            expected, abs=3 * expected**0.5
        )
    slopes = np.linspace(0.3, 1.1, 17)
    assert slopes[np.argmax([like(host_slope=x) for x in slopes])] == pytest.approx(0.7, abs=0.15)


def test_a_replica_keeps_the_catalogue_and_each_bursts_error():
    run = loaded().run
    (real,), (drawn,) = run.images, Replicas(run, run.values).draw(np.random.default_rng(1)).images
    errors = (
        {n: p.a for n, p in zip(one.frb, one.localisations, strict=True)} for one in (real, drawn)
    )
    assert next(errors) == next(errors) and drawn.catalogue is real.catalogue
    assert drawn.localisations != real.localisations


def test_options_of_cut_outs_are_refused_beside_a_catalogue():
    with pytest.raises(fastzdm.InputError, match="takes the place of these options: radius"):
        fastzdm.simulate(loaded().run, bursts=5, radius=30)
