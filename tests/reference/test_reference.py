"""The reference itself, against values from other codes and against adaptive quadrature."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad, simpson

from tests.reference.cosmology import mean_dm
from tests.reference.dispersion import Fluctuations, ln_extragalactic_density, solve_c0

EXPECTED = Path(__file__).parents[1] / "data" / "expected"
ZDM = json.loads((EXPECTED / "zdm.json").read_text())

# z, log_F, mu_host, sigma_host: a usual case, then each part narrow or broad against the other.
SHAPES = [
    (0.3, -0.49, 2.13, 0.46),
    (0.001, 0, 1, 0.1),
    (0.001, -2, 3, 1.5),
    (0.1, -2, 1, 0.1),
    (1.0, -2, 3, 0.1),
    (4.0, -2, 1, 1.5),
    (4.0, 0, 1, 0.1),
]


def test_mean_dm_matches_zdm():
    for z, expected in ZDM["mean_dm_cosmic"].items():
        assert mean_dm(float(z), 70.63) == pytest.approx(expected, rel=1e-3)


def test_c0_matches_zdm():
    for sigma, expected in ZDM["C0_by_sigma"].items():
        assert solve_c0(float(sigma)) == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(("z", "log_F", "mu_host", "sigma_host"), SHAPES)
def test_convolution_matches_brute_force_into_the_tails(z, log_F, mu_host, sigma_host):
    spline = ln_extragalactic_density(z, log_F, 70.0, mu_host, sigma_host)
    sigma = 10**log_F / np.sqrt(z)
    shape = Fluctuations(sigma, solve_c0(sigma))
    norm = quad(lambda y: np.exp(shape.ln_density(y)), -3, 12, points=[-0.1, 0, 0.1], limit=200)[0]
    host_mean, host_sd = np.log(10**mu_host / (1 + z)), np.log(10) * sigma_host

    between_nodes = (spline.x[1:] + spline.x[:-1]) / 2
    held = between_nodes[spline(between_nodes) > -60]
    assert len(held) > 20
    v = np.linspace(-20, 30, 100_001)
    for ln_dm in held[::4]:
        ln_host = ln_dm - np.logaddexp(0, v)
        ln_terms = shape.ln_density(ln_host + v - np.log(mean_dm(z, 70.0)))
        ln_terms -= ((ln_host - host_mean) / host_sd) ** 2 / 2
        expected = simpson(np.exp(ln_terms), x=v) / (norm * host_sd * np.sqrt(2 * np.pi))
        ln_expected = np.log(expected) - ln_dm
        assert spline(ln_dm) == pytest.approx(ln_expected, abs=3e-3 + 1e-3 * abs(ln_expected))
