"""Changes to the input that must leave ln L alone."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import fastzdm
from fastzdm.io.tables.binding import bind
from fastzdm.io.tables.burst_names import read_burst_names
from fastzdm.io.tables.notation.cells import parse_angle, parse_number, plain_numbers
from fastzdm.io.tables.quantities import BURSTS
from fastzdm.io.tables.reader import read_table
from fastzdm.physics.optical.sky import displaced, offsets
from tests.io.samples import quietly

pytestmark = quietly

SAMPLE = Path(__file__).parents[2] / "data" / "craco-30arcsec"
seeded = settings(derandomize=True, deadline=None, database=None)
seeds = pytest.mark.parametrize("seed", range(3))


@pytest.fixture(scope="module")
def tables():
    """Twenty bursts, with ellipses and some candidate redshifts."""
    bursts = Table.read(SAMPLE / "survey.ecsv")[:20]
    bursts.meta.clear()
    places, galaxies = (Table.read(SAMPLE / f"{n}.csv") for n in ("localisations", "candidates"))
    places, galaxies = (table[np.isin(table["frb"], bursts["TNS"])] for table in (places, galaxies))
    places["b"], places["theta"] = 12.0, np.linspace(0, 170, 20)
    galaxies["z"][::5] = 0.25
    return bursts, places, galaxies


def ln_likelihood(bursts, *images):
    blocks = [
        {"localisations": places, "candidates": galaxies, "depth": "desi-legacy", "radius": 120.5}
        for places, galaxies in images
    ]
    survey = {"file": bursts, "telescope": {"like": "craco", "max_width_method": 0}}
    return fastzdm.load({"survey": [survey], "images": blocks, "model": {"hosts": "naive"}})()


@pytest.fixture(scope="module")
def same(tables):
    # Inner loops are in single precision, and their sums depend on the order.
    return pytest.approx(ln_likelihood(tables[0], tables[1:]), abs=1e-4)


@pytest.mark.parametrize(
    "format", ["ascii.ecsv", "ascii.csv", "ascii.tab", "ascii.commented_header", "fits", "votable"]
)
def test_write_and_read_back(tmp_path, tables, same, format):
    files = [tmp_path / name for name in "abc"]
    for table, file in zip(tables, files, strict=True):
        table.write(str(file), format=format)
    assert ln_likelihood(files[0], files[1:]) == same


@seeds
def test_shuffle_rows(tables, same, seed):
    random = np.random.default_rng(seed)
    bursts, *images = (table[random.permutation(len(table))] for table in tables)
    assert ln_likelihood(bursts, images) == same


@seeds
def test_split_the_images(tables, same, seed):
    chosen = np.random.default_rng(seed).choice(tables[0]["TNS"], 8, replace=False)
    halves = [[t[np.isin(t["frb"], chosen) == side] for t in tables[1:]] for side in (True, False)]
    assert ln_likelihood(tables[0], *halves) == same


def unit_vectors(ra, dec):
    along, up = np.radians(ra), np.radians(dec)
    return np.transpose([np.cos(up) * np.cos(along), np.cos(up) * np.sin(along), np.sin(up)])


@pytest.mark.parametrize("destination", [(0, 0), (0, 89.999), (200, -90), (77, -31)])
def test_rotate_the_sky(tables, same, destination):
    bursts, places, galaxies = (table.copy() for table in tables)
    first = unit_vectors(places["ra"][0], places["dec"][0])
    rotation = Rotation.align_vectors([unit_vectors(*destination)], [first])[0]

    def rotated(ra, dec):
        x, y, z = rotation.apply(unit_vectors(ra, dec)).T
        return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))

    angle = np.radians(places["theta"])
    tip = rotated(*displaced(places["ra"], places["dec"], 60 * np.sin(angle), 60 * np.cos(angle)))
    for table in (places, galaxies):
        table["ra"], table["dec"] = rotated(table["ra"], table["dec"])
    places["theta"] = np.degrees(np.arctan2(*offsets(places["ra"], places["dec"], *tip)))
    assert ln_likelihood(bursts, (places, galaxies)) == same


@seeded
@given(st.lists(st.floats(-900, 1e12) | st.just(np.nan), min_size=1), st.sampled_from(",;\t| "))
def test_numbers_come_back_exactly(tmp_path_factory, values, separator):
    path = tmp_path_factory.getbasetemp() / "numbers"
    path.write_text("".join(f"x{separator}{v}\n" for v in ["y", *values]).replace("x", "w", 1))
    np.testing.assert_array_equal(read_table(path, ("w", "y")).numbers("y", required=False), values)


@seeded
@given(
    st.lists(
        st.from_regex(r"[-+]?[0-9]{1,25}(\.[0-9]{0,30})?(e-?[0-9]{1,2})?", fullmatch=True),
        min_size=1,
    )
)
def test_the_fast_parser_rounds_as_python_does(cells):
    assert plain_numbers("\n".join(cells)).tolist() == [float(cell) for cell in cells]


@seeded
@given(
    st.lists(
        st.tuples(st.sampled_from(["A1", "A11", "FRB 1", "1", "x y"]), st.integers(1, 70)),
        min_size=1,
        max_size=6,
    )
)
def test_names_in_runs(runs):
    cells = [name for name, length in runs for _ in range(length)]
    names, index = read_burst_names(bind(read_table({"frb": cells}), BURSTS))
    assert names[index].tolist() == [cell.removeprefix("FRB ") for cell in cells]


@seeded
@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_digits(value, marks):
    text = f"{value:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, None) == float(f"{value:.2f}")


@seeded
@given(st.sampled_from("+-"), st.integers(0, 89), st.integers(0, 59), st.floats(0, 59.99))
def test_sexagesimal(sign, degrees, minutes, seconds):
    angle = float(f"{sign}1") * (degrees + minutes / 60 + seconds / 3600)
    for form in ("{}{:02}:{:02}:{:09.6f}", "{}{} {} {:.6f}", "{}{}d{}m{:.6f}s"):
        assert parse_angle(form.format(sign, degrees, minutes, seconds)) == pytest.approx(
            angle, abs=1e-9
        )
