"""What only large samples and wide errors share or skip, against the same bursts taken singly."""

from dataclasses import replace

import numpy as np
import pytest

from fastzdm import Likelihood
from fastzdm.datatypes.run import Uniform
from fastzdm.likelihood.radio import lists
from fastzdm.likelihood.radio.dispersion import DMRows, ErrorLadders
from tests.likelihood.drawn_lists import TELESCOPES, DrawnList, in_tolerances
from tests.reference.grids import gauss_panels
from tests.reference.radio_cases import radio_run
from tests.reference.samples import TELESCOPE, listed, nan, survey

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


def drawn_rows(count, dm_ism, highest=2400):
    """About the Macquart relation, but for a wrong host in every twenty."""
    rng = np.random.default_rng(0)
    z, width = rng.uniform(0.03, 1, count), np.exp(rng.normal(0.5, 0.5, count)).clip(0, 5)
    ism = rng.uniform(*dm_ism, count)
    dm = ism + 60 + 850 * z * rng.lognormal(0, 0.2, count) + rng.lognormal(4.6, 0.8, count)
    z[::20] = z[::-20][: len(z[::20])]
    rows = zip(dm.clip(0, highest), ism, width, z, strict=True)
    return [(f"b{k}", dm, ism, 1.3, w, 0.6, z, 0, 1) for k, (dm, ism, w, z) in enumerate(rows)]


def unlocalised(rows):
    return survey(rows=[(*row[:6], nan, *row[7:]) for row in rows])


def with_limits(rows):
    return listed(rows, {"max_dm": {row[0]: 2500 for row in rows}})


@pytest.mark.parametrize("make", [unlocalised, with_limits])
@pytest.mark.parametrize("dm_ism", [(20, 90), (20, 600)])
def test_a_ladder_of_galactic_errors_gives_what_each_bursts_own_does(make, dm_ism, monkeypatch):
    run = radio_run(make(drawn_rows(600, dm_ism)))
    points = [[0.2, -0.5], [0.3, -1.1], [0.0, -0.5], [0.2, -0.5]]
    run = replace(run, priors={"sigma_ism": Uniform(0, 1), "log_F": Uniform(-2, 0)})
    like = Likelihood(run)
    found = like.batch_terms(points)
    assert (like._pipeline[DMRows].readings[:, :600]["stride"] > 0).sum() > 400
    assert np.array_equal(found[0], found[-1])

    monkeypatch.setattr(ErrorLadders, "needed", lambda parts: False)
    expected = Likelihood(run).batch_terms(points)
    usual = expected > np.median(expected) - 5
    assert found[usual] == pytest.approx(expected[usual], abs=0.01)
    assert np.abs(np.where(usual, found - expected, 0).sum(axis=1)).max() < 0.03
    assert found == pytest.approx(expected, rel=0.002, abs=0.01)


@pytest.mark.parametrize("seed", range(len(TELESCOPES)))
def test_anchors_give_what_each_bursts_own_integral_does(seed, monkeypatch):
    drawn = DrawnList(seed)
    rows = drawn_rows(200, (25, 120), 0.98 * drawn.top(5, 120))
    rows = [(*row[:3], nan, row[4] if drawn.given_widths else nan, nan, *row[6:]) for row in rows]
    like, points = drawn.likelihood(rows), drawn.points(6)
    found = like.batch_terms(points)
    assert (like._pipeline[lists.GivenRedshifts].work.listed["first_weight"] >= 0).sum() > 60

    monkeypatch.setattr(lists, "_MOST_ANCHORS", 0)
    assert in_tolerances(found, drawn.likelihood(rows).batch_terms(points)).max() < 0.1


@pytest.mark.parametrize(("z", "error"), [(0.02, 0.001), (0.25, 0.002), (0.25, 0.04), (1.6, 0.1)])
@pytest.mark.parametrize(("width", "beam"), [(2.0, 0.7), (nan, 0.7), (2.0, nan)])
def test_a_redshifts_error_is_the_mean_over_spectra(z, error, width, beam):
    """With the energy function's break at that redshift; at 1.6 the DM is far too low."""
    at, weights = gauss_panels(np.linspace(max(z - 14 * error, 5e-4), z + 8 * error, 45), 4)
    redshifts = [(z, error), *((one, 0) for one in at)]
    rows = [(f"b{k}", 420, 35, 1.4, width, beam, *one, 1) for k, one in enumerate(redshifts)]
    like = Likelihood(radio_run(survey(TELESCOPE, rows), energy="broken-power-law"))
    values = {"log_Ebreak": 41.4 + 2.1 * np.log10(z), "gamma": -0.4, "log_Emax": 43}
    blurred, *sharp = like.terms(gamma_high=-1.8, **values)["ln_radio"]
    gaussian = np.exp(-0.5 * ((at - z) / error) ** 2) / (np.sqrt(2 * np.pi) * error)
    assert blurred == pytest.approx(np.log(np.exp(sharp) @ (gaussian * weights)), abs=5e-4)
