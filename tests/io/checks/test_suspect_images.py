from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from fastzdm import InputError
from fastzdm.api import read_run
from fastzdm.cli.app import run as command
from fastzdm.io.checks.suspects import image_slips
from fastzdm.physics.optical.galaxies import count_field_galaxies
from tests.io.small_images import bursts, document, galaxy, images, place, table, wherever_they_lie

DATA = Path(__file__).parents[2] / "data"
SQUARE = (50.0, 20.0)


def slips(*args, **keys):
    run = read_run(document(*args, **keys))
    return image_slips(run.images[0], run.surveys)


def scattered(count, reach):
    offsets = np.random.default_rng(1).uniform(-reach, reach, (count, 2))
    return [galaxy("A", east, north) for east, north in offsets]


@pytest.mark.parametrize(
    ("row", "rows", "words"),
    [
        (place(centre=SQUARE[::-1]), [galaxy(centre=SQUARE)], "RA and Dec look swapped"),
        (place(), [galaxy(east=2000)], "all candidates lie far"),
        (place(), [galaxy(), galaxy(east=20_000)], "some candidates lie far"),
        (place(), [galaxy(mag=30)], "far beyond the image's depth (rows 1)"),
        (place(), [galaxy(), galaxy(east=2), galaxy()], "listed twice (rows 3)"),
    ],
)
@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
@wherever_they_lie
def test_each_slip_is_named_with_its_burst(row, rows, words):
    (found,) = slips([row], rows)
    assert words in found
    assert ": A: " in found


def test_a_localisation_is_compared_with_the_surveys_position():
    rows = [place(centre=SQUARE)], [galaxy(centre=SQUARE)]
    assert slips(*rows, bursts(RA=[50.1], DEC=[20.1])) == []
    assert "swapped" in slips(*rows, bursts(RA=[20.0], DEC=[50.0]))[0]
    assert "swapped" in slips(*rows, bursts(RA=["20:00:00"], DEC=["03:20:00"]))[0]
    assert "degrees away" in slips(*rows, bursts(RA=[80.0], DEC=[20.0]))[0]


@pytest.mark.parametrize(
    ("row", "rows", "words"),
    [
        (place(a=0.00014, b=0.00014), [galaxy()], "axes look like degrees"),
        (place(a=0.01, b=0.01), scattered(15, 150), "axes look like degrees"),
        (place(centre=(150.02, -30.05), a=0.2, b=0.2), [galaxy()], r'a = "a \[deg\]"'),
        (place(), [galaxy(ang_size=0.002)], "sizes look like degrees"),
        (place(), [galaxy(east=east, ang_size=0.015) for east in (1, 2, 3)], "arcmin"),
    ],
)
def test_degrees_read_as_arcsec_are_caught_in_reading(row, rows, words):
    with pytest.raises(InputError, match=words):
        images([row], rows)


@pytest.mark.filterwarnings("error")
def test_a_fine_position_in_a_wide_field_is_no_slip():
    assert slips([place(a=0.004, b=0.004)], [galaxy(), *scattered(15, 80)]) == []
    assert slips([place(a=0.2, b=0.2)], scattered(15, 150)) == []


@pytest.fixture(scope="module")
def wide():
    return read_run(DATA / "craco-30arcsec" / "run.toml")


@pytest.mark.public_data
def test_samples_drawn_from_the_model_have_no_slips(wide):
    for run in (wide, read_run(DATA / "craco-0.5arcsec" / "run.toml")):
        assert image_slips(run.images[0], run.surveys) == []


@pytest.mark.parametrize("scale", [0.5, 2])
@pytest.mark.public_data
def test_counts_that_disagree_with_the_field_density(wide, scale):
    (found,) = image_slips(replace(wide.images[0], density_scale=scale), wide.surveys)
    assert "field galaxies are listed where the field density predicts" in found


@pytest.mark.parametrize("region", [{"radius": 120}, {"box": [160, 100]}, {}])
@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
def test_the_field_density_is_rescaled_to_the_catalogue(region):
    folder = DATA / "craco-30arcsec"
    rows = Table.read(folder / "candidates.csv")[::2] if region else folder / "candidates.csv"
    read = images(
        folder / "localisations.csv",
        rows,
        bursts([f"SIM{i:05d}" for i in range(1000)]),
        depth="desi-legacy",
        magnitudes=[14, 22],
        galaxy_counts="path",
        density_scale="counts",
        **region,
    )
    # The sample's field galaxies were drawn at the unscaled density.
    counts = count_field_galaxies(read)
    assert abs(read.density_scale - (0.5 if region else 1)) < counts.uncertainty / counts.expected
    assert counts.uncertainty < 0.1 * counts.seen


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"radius": 160}, "thin out towards the edge"), ({"radius": 120}, "stop short of the")],
)
def test_incomplete_lists_do_not_measure_the_density(keys, words):
    folder = DATA / "craco-30arcsec"
    keys = keys | {"depth": "desi-legacy", "magnitudes": [14, 22 if "thin" in words else 25]}
    tables = (
        folder / "localisations.csv",
        folder / "candidates.csv",
        bursts([f"SIM{i:05d}" for i in range(1000)]),
    )
    (found,) = slips(*tables, **keys)
    assert words in found
    assert "density_scale" not in found
    with pytest.raises(InputError, match=words):
        images(*tables, density_scale="counts", **keys)


@pytest.mark.public_data
def test_two_shallow_cut_outs_give_no_advice_on_the_density():
    run = read_run("craft-ics")
    assert count_field_galaxies(run.images[0]).expected == 0
    assert not [slip for slip in image_slips(run.images[0], run.surveys) if "density" in slip]


def test_a_few_galaxies_do_not_measure_the_density():
    with pytest.raises(InputError, match="too few field galaxies"):
        images([place()], [galaxy()], radius=5, density_scale="counts")


def test_check_prints_slips(tmp_path, capsys):
    bursts().write(tmp_path / "bursts.csv")
    table(place(a=0.0002, b=0.0002)).write(tmp_path / "places.csv")
    table(galaxy()).write(tmp_path / "galaxies.csv")
    (tmp_path / "run.toml").write_text(
        '[[survey]]\nfile = "bursts.csv"\ntelescope = "craco"\n[model]\nhosts = "naive"\n'
        '[[images]]\nlocalisations = "places.csv"\ncandidates = "galaxies.csv"\ndepth = "vlt-fors2"'
    )
    assert command(["check", str(tmp_path / "run.toml")]) == 2
    assert "axes look like degrees" in " ".join(capsys.readouterr().err.split())
