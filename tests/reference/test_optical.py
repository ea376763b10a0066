"""The reference's optical options against values found by a separate direct quadrature."""

from dataclasses import replace

import numpy as np
import pytest

from fastzdm.datatypes.images import Ellipse
from fastzdm.io.surveys.reader import find_telescope
from tests.reference import evaluate
from tests.reference.positions import position_likelihood
from tests.reference.samples import images, sample_run, survey


@pytest.mark.parametrize(
    ("axis_ratio", "angle", "expected"),
    [(0.3, 30, 0.021625), (0.3, 120, 9.4675e-5), (1, 0, 0.0085942)],
)
def test_an_elliptical_host_3_arcsec_away_at_position_angle_30(axis_ratio, angle, expected):
    ra, dec = 10 + 1.5 / 3600, np.sqrt(6.75) / 3600
    burst = Ellipse(10, 0, 0.5, 0.5, 0)
    found = position_likelihood(burst, ra, dec, 2, "exponential", 0.5, axis_ratio, angle)
    assert found == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("z", "outliers", "expected"), [(0.9, 0.05, 4.752), (0.2, 0, 1787), (0.2, 0.05, 1702)]
)
def test_odds_with_photometric_outliers(z, outliers, expected):
    burst = ("typical", 322.2, 57.6, 9.3 / 9, np.nan, np.nan, np.nan, 0, 1)
    galaxy = {"ra": 10, "dec": -30 + 1 / 3600, "size": 1, "mag": 20, "z": z, "z_error": 0.05}
    listed = replace(images().candidates.take([0]), **{k: np.array([v]) for k, v in galaxy.items()})
    field = images(candidates=listed, z_outliers=outliers)
    template = find_telescope("craft-ics")
    run = sample_run([survey(template.telescope, [burst])], [field])
    terms = evaluate(run).terms
    odds = np.exp(terms["ln_optical"][0]) - terms["p_unseen_prior"][0]
    assert odds == pytest.approx(expected, rel=0.005)
