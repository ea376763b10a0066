"""Changes to the files that must leave ln L alone, and damage that must end in our own error."""

import json
import subprocess
import sys

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from scipy.spatial.transform import Rotation

import fastzdm
from fastzdm import InputError
from fastzdm.api import read_run
from fastzdm.io.checks.suspects import image_slips
from fastzdm.io.images.sky_maps import read_sky_map
from fastzdm.likelihood.optical.positions import position_likelihood
from tests.io.images.test_sky_maps import write_table
from tests.io.small_images import bursts, document, galaxy, place, table

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
NAMES = "ABCDEFGH"


def sample():
    rng = np.random.default_rng(5)
    places, rows = [], []
    for count, name in enumerate(NAMES):
        centre = rng.uniform(0, 360), rng.uniform(-80, 80)
        a, b = rng.uniform(0.2, 2, 2)
        places.append(place(name, centre, a=a, b=b, theta=rng.uniform(0, 180), m50=24 + a))
        for _ in range(count % 5):
            cells = {"ang_size": rng.uniform(0.3, 2), "mag": rng.uniform(18, 24)}
            cells["z"] = rng.choice([-1, rng.uniform(0.2, 0.6)])
            rows.append(galaxy(name, *rng.normal(0, 2, 2), centre, **cells))
    return Table(places), Table(rows)


def ln_likelihood(places, rows):
    return fastzdm.load(document(places, rows, bursts(NAMES), radius=8))()


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(ln_likelihood(*sample()), abs=2e-4)


@pytest.mark.parametrize("seed", range(2))
def test_shuffled_rows(expected, seed):
    rng = np.random.default_rng(seed)
    assert ln_likelihood(*(t[rng.permutation(len(t))] for t in sample())) == expected


@pytest.mark.parametrize("target", [(0, 90), (123, -90), (200, 89.9998), (0, 0), (359.9999, -45)])
def test_a_rotated_sky(expected, target):
    """The fullest field goes to a pole or astride RA = 0, and the others where they will."""
    places, rows = sample()

    def sky(t):
        return SkyCoord(t["ra"], t["dec"], unit="deg")

    goal, start = SkyCoord(*target, unit="deg").cartesian.xyz, sky(places)[4].cartesian.xyz
    turn = Rotation.align_vectors([goal.value], [start.value])[0]

    def turned(points):
        x, y, z = turn.apply(points.cartesian.xyz.value.T).T
        return SkyCoord(np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), unit="rad")

    degree = sky(places).ra.unit
    along_axis = sky(places).directional_offset_by(places["theta"] * degree, 1 * degree)
    centres, galaxies = turned(sky(places)), turned(sky(rows))
    places["theta"] = centres.position_angle(turned(along_axis)).deg
    for t, points in ((places, centres), (rows, galaxies)):
        t["ra"], t["dec"] = points.ra.deg, points.dec.deg
    assert ln_likelihood(places, rows) == expected


def test_images_split_in_two(expected):
    halves = [
        document(*(t[np.isin(t["frb"], list(names))] for t in sample()), bursts(NAMES), radius=8)
        for names in ("HBDA", "CEFG")
    ]
    halves[0]["images"] += halves[1]["images"]
    assert fastzdm.load(halves[0])() == expected


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "vot"])
def test_written_and_read_back(expected, tmp_path, suffix):
    paths = [tmp_path / f"{name}.{suffix}" for name in ("places", "galaxies")]
    for t, path in zip(sample(), paths, strict=True):
        t.write(path, format="votable" if suffix == "vot" else None)
    assert ln_likelihood(*paths) == expected


def test_a_folder_of_files_equals_one_table(expected, tmp_path):
    places, rows = sample()
    for name in NAMES:
        rows[rows["frb"] == name]["ra", "dec", "ang_size", "mag", "z"].write(
            tmp_path / f"FRB{name}_PATH.csv"
        )
    assert ln_likelihood(places, tmp_path) == expected


ODD_CELLS = [
    "", "0", "-1", "1e-300", "1e300", "-1e300", "inf", "nan", "90", "-90", "360", "39.99", "5",
    "0.001", "9.99", "36000", "yes", "g", "pan-starrs", "12:30:00", "x", "0.9999999", "1e-5",
]  # fmt: skip


def survives(run):
    """Whether the run was read; if so, its likelihood is a number."""
    try:
        like = fastzdm.load(run)
    except InputError:
        return False
    image_slips(like.run.images[0], like.run.surveys)
    assert np.all(np.isfinite(position_likelihood(like.run.images[0], 0.5)))
    assert not np.isnan(value := like())
    assert value < np.inf
    return True


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_cells_give_a_result_or_our_error(seed=0, rounds=150):
    rng, outcomes = np.random.default_rng(seed), []
    optional = {
        "cl containment a_sys b_sys theta_sys ra_err dec_err pos_err m50 m50_width depth band "
        "extinction imaged": place,
        "z z_err z_phot z_phot_err z_failed band extinction shape_r mag_g": galaxy,
    }
    for _ in range(rounds):
        rows = [make() for make in optional.values()]
        for _ in range(rng.integers(1, 4)):
            which = rng.integers(2)
            column = rng.choice([*rows[which], *list(optional)[which].split()])
            rows[which][str(column)] = rng.choice(ODD_CELLS)
        keys = [{}, {"radius": 10}, {"magnitudes": [14, 22]}][rng.integers(3)]
        outcomes.append(survives(document([rows[0]], [rows[1], galaxy(east=3)], **keys)))
    assert 0.1 < np.mean(outcomes) < 0.9


def damaged(content, rng, span):
    spoilt = bytearray(content)
    for at in rng.choice(span, rng.integers(1, 4)):
        spoilt[at] = rng.choice(list(b"0123456789-.eE ,:\"'{}[]TF\0\xff"))
    return bytes(spoilt[: rng.integers(len(spoilt))] if rng.random() < 0.1 else spoilt)


def test_damaged_json_gives_a_result_or_our_error(tmp_path, seed=1, rounds=150):
    ellipse = {"a": 0.3, "b": 0.25, "theta": 10.5, "cl": 68.0, "a_sys": 0.41, "b_sys": 0.41}
    content = json.dumps({"ra": 150.0001, "dec": -30.0001, "eellipse": ellipse}).encode()
    rng, path, outcomes = np.random.default_rng(seed), tmp_path / "FRBA.json", []
    for _ in range(rounds):
        path.write_bytes(damaged(content, rng, len(content)))
        outcomes.append(survives(document(path, table(galaxy()))))
    assert 0 < np.mean(outcomes) < 1


@pytest.mark.parametrize("kind", ["healpix", "wcs"])
def test_damaged_maps_give_a_map_or_our_error(tmp_path, kind, seed=2, rounds=100):
    from astropy.io import fits

    path = tmp_path / "map.fits"
    if kind == "healpix":
        write_table(path, {"UNIQ": 4**11 + np.arange(9), "PROB": np.ones(9)}, ORDERING="NUNIQ")
    else:
        cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.5, "CRVAL2": -30.5}
        fits.writeto(
            path, np.ones((3, 3)), fits.Header(cards | {"CDELT1": -0.001, "CDELT2": 0.001})
        )
    content, rng, read = path.read_bytes(), np.random.default_rng(seed), 0
    filled = np.flatnonzero(~np.isin(np.frombuffer(content, np.uint8), list(b" \0")))
    for _ in range(rounds):
        path.write_bytes(damaged(content, rng, filled))
        try:
            sky_map = read_sky_map(path)
        except InputError:
            continue
        ra, dec, probability = sky_map.pixels()
        assert probability.sum() == pytest.approx(1)
        assert np.all(np.isfinite(sky_map.density(ra, dec)))
        read += 1
    assert 0 < read < rounds


@pytest.mark.public_data
def test_astropaths_stored_position_likelihoods():
    images = read_run("craft-ics").images[0]
    first = np.searchsorted(images.candidates.image, np.arange(len(images)))
    ours = position_likelihood(images, 0.5)[first]
    stored = [Table.read(f"{images.source}/FRB{name}_PATH.csv")["p_xO"][0] for name in images.frb]
    # astropath normalises its profile as if it were cut at 6 theta0 half-light radii.
    error = np.abs(stored / ours / 1.0176 - 1)
    assert len(images) == 33
    assert images.frb[error > 0.001].tolist() == ["20210912A"]
    assert error.max() < 0.008


@pytest.mark.public_data
def test_the_real_data_are_read_without_heavy_imports():
    code = (
        "import sys; from fastzdm.api import read_run; read_run('craft-ics');"
        "print([m for m in ('astropy.coordinates', 'astropy.wcs', 'pandas') if m in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
