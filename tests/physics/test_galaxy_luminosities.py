import pickle

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

from bench.built_in import fit_luminosity_function as fit
from bench.real_data.real_hosts import best_on_craft
from fastzdm.io.runs.model_keys import field_redshift_model, host_model
from fastzdm.physics.optical.galaxies import field_density
from fastzdm.physics.optical.galaxy_luminosities import FITTED, LuminosityFunction

UNIVERSE = FlatLambdaCDM(H0=70.63, Om0=0.30966)
FIELD, HOSTS = field_redshift_model("luminosity"), host_model("luminosity")


def test_the_curve_of_counts_follows_drivers_table():
    per_square_degree = field_density(np.array([18, 22, 26]), "driver-table") * 3600**2
    assert per_square_degree == pytest.approx([157.6, 8151, 149171], rel=5e-4)
    assert (field_density(np.linspace(5, 40, 71), "driver-table") > 0).all()


@pytest.mark.parametrize("curve", FITTED)
def test_counts_are_drivers(curve):
    m, z = np.linspace(14, 28, 57), np.linspace(0.001, 5, 5000)
    volume = UNIVERSE.differential_comoving_volume(z).to_value("Mpc3 / arcsec2")
    galaxies = LuminosityFunction(FITTED[curve])(m[:, None] - UNIVERSE.distmod(z).value, z) * volume
    counts = np.trapezoid(galaxies, z)
    assert counts / field_density(m, curve) == pytest.approx(1, abs=0.1)
    assert field_redshift_model("luminosity", curve).density(z, m[:, None]) == pytest.approx(
        0.995 * galaxies / counts[:, None] + 0.001, rel=0.005
    )


@pytest.mark.parametrize("curve", FITTED)
def test_field_redshifts_are_those_of_the_surveys(curve):
    field = field_redshift_model("luminosity", curve)
    errors = np.abs(fit.quantiles(field, fit.MAG) / fit.OBSERVED - 1)
    assert (errors < [0.25, 0.15, 0.25]).all()
    assert (np.diff(fit.quantiles(field, np.arange(12, 32, 0.25)), axis=0) > 0).all()


def test_the_field_is_normalised_and_has_a_tail_and_a_floor():
    field = pickle.loads(pickle.dumps(FIELD))
    z, m = np.geomspace(1e-6, field.z_max, 4000), np.linspace(5, 40, 48)
    density = field.density(z, m[:, None])
    assert np.trapezoid(density, z) == pytest.approx(1, abs=0.003)
    assert density.min() == 0.001
    assert (fit.share_beyond_2(field, [24, 26, 28]) > [0.02, 0.1, 0.3]).all()
    assert field.density(np.array([0, 9.0]), 20.0) == pytest.approx(0.001, abs=1e-4)


@pytest.mark.parametrize("z", [0.002, 0.3, 4.0])
def test_hosts_are_the_same_galaxies_weighted_by_luminosity(z):
    absolute = np.linspace(-23, -12.6, 30)
    m = absolute + UNIVERSE.distmod(z).value
    weight = HOSTS.density(m, z, host_slope=1.2) / LuminosityFunction()(absolute, z)
    assert weight / weight[0] == pytest.approx(10 ** (-0.4 * 1.2 * (m - m[0])), rel=1e-4)
    beyond = np.array([-11.999, -5]) + UNIVERSE.distmod(z).value
    assert HOSTS.density(beyond, z, host_slope=0.3).tolist() == [0, 0]


@pytest.mark.public_data
@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
def test_craft_prefers_these_hosts_to_those_fitted_to_it():
    ln_l, slope = best_on_craft("luminosity", "luminosity")
    assert ln_l > best_on_craft("marnoch23", "luminosity")[0]
    assert 0.5 < slope < 1
