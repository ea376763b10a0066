"""Each ingredient's draws, against the model's own density."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from fastzdm.datatypes.model import Model
from fastzdm.io.runs.model_keys import field_redshift_model, host_model
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.radio.dispersion import delta_density
from fastzdm.physics.radio.sources import ENERGY_FUNCTIONS
from fastzdm.simulation.bursts.detections import width_parts
from fastzdm.simulation.bursts.dispersion import draw_delta
from fastzdm.simulation.bursts.envelope import Energies
from fastzdm.simulation.images import galaxies
from tests.reference.energy import arguments
from tests.reference.widths import Widths

DEFAULTS = {name: float(parameter.default) for name, parameter in PARAMETERS.items()}
COUNT = 30_000


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def assert_follows(draws, x, density):
    below = cumulative_trapezoid(density, x, initial=0)
    assert stats.kstest(draws, lambda at: np.interp(at, x, below / below[-1])).pvalue > 1e-3


@pytest.mark.parametrize("sigma", [0.003, 0.05, 0.4, 1.5, 2.2, 8, 140])
def test_cosmic_fluctuations(rng, sigma):
    delta = np.geomspace(0.02, 1e4, 200_000)
    assert_follows(draw_delta(rng, np.full(COUNT, sigma)), delta, delta_density(delta, sigma))


@pytest.mark.parametrize("name", ENERGY_FUNCTIONS)
def test_energies(rng, name):
    function, values = ENERGY_FUNCTIONS[name], DEFAULTS | {"log_Emin": 38.5, "gamma": -0.4}
    given, ln_energy = arguments(function, values), np.linspace(87, 100, 50_000)
    low, high = function.ln_limits(**given)
    density = np.exp(function.ln_density(ln_energy, **given))
    energies = Energies(function, given, 80)
    draws = energies.draw_among(rng, energies.above(np.full(COUNT, 87.0)))
    assert_follows(draws, ln_energy, density * (ln_energy > low) * (ln_energy < high))


@pytest.mark.parametrize("widths", ["lognormal", "half-lognormal"])
@pytest.mark.parametrize("evolve", [False, True])
def test_widths(rng, widths, evolve):
    model = replace(Model(ENERGY_FUNCTIONS["schechter"]), widths=widths, widths_evolve=evolve)
    ln_width, z = np.linspace(-8, 12, 1000), np.array(1.5)
    draws = np.hypot(*width_parts(rng.random((2, COUNT)), z, 900, model, DEFAULTS))
    assert_follows(np.log(draws), ln_width, Widths(900, model, DEFAULTS).density(ln_width, z))


@pytest.mark.parametrize("name", ["loudas25-fit", "marnoch23-fit", "naive"])
def test_host_magnitudes(rng, name):
    hosts, mag, z = host_model(name), np.linspace(5, 40, 7001), np.full(COUNT, 0.37)
    given = arguments(hosts, DEFAULTS)
    density = hosts.density(mag, z[:1], **given)
    assert_follows(galaxies.draw_host_magnitudes(rng, z, hosts, given), mag, density)


def test_field_redshifts(rng):
    field, mag = field_redshift_model("galfrb-fit"), np.full(COUNT, 19.63)
    z = np.linspace(1e-5, field.z_max, 5000)
    assert_follows(galaxies.draw_field_redshifts(rng, mag, field), z, field.density(z, mag[:1]))


@pytest.mark.parametrize(
    ("profile", "theta0"), [("exponential", 0.01), ("exponential", 6), ("uniform", 1), ("core", 1)]
)
def test_offsets(rng, profile, theta0):
    r = np.linspace(0, 6, 60_001)
    surface = {"exponential": np.exp(-r / theta0), "uniform": 1, "core": 1 / (r + 1)}[profile]
    assert_follows(galaxies.draw_offsets(rng, COUNT, profile, theta0), r, r * surface)
