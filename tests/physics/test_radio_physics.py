"""The NumPy ingredients of the radio model, against values from direct quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from fastzdm.datatypes.run import Tie, Uniform
from fastzdm.errors import InputError
from fastzdm.parameters import Parameter
from fastzdm.physics.cosmology import Cosmology, derived_values
from fastzdm.physics.radio.dispersion import cosmic_dm_density, galactic_coordinates, yt20_halo
from fastzdm.physics.radio.sources import Schechter, delayed_sources, star_formation
from tests.reference.samples import sample_run

COSMOLOGIES = [
    ({}, [430.03, 885.17, 2635.88], 3255.8),
    ({"Omega_m": 0.25, "Omega_b_h2": 0.025}, [499.76, 1046.98, 3200.66], 3377.6),
    ({"w0": -0.8, "wa": -0.7}, [421.97, 872.86, 2635.40], 3208.1),
]


def test_cosmologies_as_one_column_of_points():
    run = sample_run()
    points = [run.values | changes for changes, *_ in COSMOLOGIES]
    columns = {name: np.array([[point[name]] for point in points]) for name in run.values}
    cosmology = Cosmology.of(run.model, columns)
    mean_dm, distance = (np.array([case[k] for case in COSMOLOGIES]) for k in (1, 2))
    assert cosmology.mean_dm([0.5, 1, 3]) == pytest.approx(mean_dm, rel=1e-4)
    assert cosmology.comoving_distance([1]).ravel() == pytest.approx(distance, rel=1e-4)


def test_delayed_sources():
    z, delays = np.array([0.5, 1, 2]), np.array([[3], [1e6], [1e-3]])
    expected = [[2.2010, 2.6565, 1.5462], [0.8308, 0.6188, 0.2511], star_formation(z)]
    assert delayed_sources(z, Cosmology(70.63), delays) == pytest.approx(np.array(expected), 1e-3)


def test_halo_by_direction():
    found = 68 * yt20_halo(np.array([0, 180, 300]), np.array([90, 0, -30]))
    assert found == pytest.approx([50.288, 64.419, 70.998], abs=1e-3)


def test_galactic_coordinates_match_astropy():
    ra, dec = np.random.default_rng(0).uniform([0, -90], [360, 90], (50, 2)).T
    expected = SkyCoord(ra, dec, unit="deg").galactic
    found = SkyCoord(*galactic_coordinates(ra, dec), unit="deg", frame="galactic")
    assert found.separation(expected).arcsec.max() < 0.1


@pytest.mark.parametrize("shape", ["macquart", "lognormal"])
def test_cosmic_dm_is_normalised_at_the_largest_fluctuations(shape):
    run, ln_dm = sample_run(cosmic_dm=shape), np.linspace(-40, 25, 20_000)
    values = run.values | {"log_F": 0.5, "cosmic_dm_slope": 1}
    density = cosmic_dm_density(np.exp(ln_dm), np.array([[5e-4], [1]]), run.model, values)
    assert (density * np.exp(ln_dm)).sum(axis=1) * np.diff(ln_dm)[0] == pytest.approx(1, abs=1e-4)


def test_a_users_model_may_read_a_built_in_parameter_but_not_take_its_name():
    class Own(Schechter):
        parameters = (*Schechter.parameters, Parameter("w0", 3.0))

    run = sample_run()
    with pytest.raises(InputError, match=r"declares a parameter 'w0'.* such as .my_w0"):
        replace(run.model, energy=Own())
    Own.parameters = ("w0",)
    assert replace(run.model, energy=Own()).arguments(Own.parameters, run.values) == {"w0": -1}


def test_derived_values():
    run = sample_run(diffuse_fraction="constant")
    assert derived_values(replace(run, priors={"H0": Uniform(60, 80)}), {"H0": 70}) == {}
    priors = {"H0": Uniform(60, 80), "f_d": Uniform(0.4, 1)}
    run = replace(run, priors=priors, ties={"n_sfr": Tie("f_d", 2, 1)})
    found = derived_values(run, {"H0": np.array([50, 100]), "f_d": np.array([0.5, 1])})
    assert list(found) == ["n_sfr", "Omega_b", "f_d_Omega_b_h"]
    expected = [[2, 3], [0.08968, 0.02242], [0.02242, 0.02242]]
    assert np.array(list(found.values())) == pytest.approx(np.array(expected))
