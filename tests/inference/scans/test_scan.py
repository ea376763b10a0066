from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.api import read_run
from fastzdm.datatypes.run import Uniform
from tests.reference import evaluate
from tests.reference.samples import BURSTS, first_bursts, images, sample_run, survey
from tests.reference.zdm_values import DATA

pytestmark = pytest.mark.filterwarnings("ignore:ln L", "ignore:the scan in")


def scan(run, axes, *fixed, **options):
    return fastzdm.scan(fastzdm.Likelihood(run), axes, *fixed, progress=False, **options)


def named(*names):
    return [survey(rows=[row for row in BURSTS if row[0] in names])]


@pytest.mark.public_data
@pytest.mark.parametrize(
    ("count", "column"), [(100, "first_100"), (1000, "first_1000"), (10_000, "all_10000")]
)
def test_lowest_energy_matches_the_expected_scan(count, column):
    expected = Table.read(DATA / "expected" / "craco-emin.csv")
    run = first_bursts(read_run(DATA / "craco-emin" / "run.toml"), count)
    found = scan(run, {"log_Emin": expected["log_Emin"]}).ln_likelihood
    change = np.array(expected[column] - expected[column][0])
    assert (np.abs(found - found[0] - change) < 0.1 + 0.01 * np.abs(change)).all()


@pytest.mark.parametrize("energy", ["schechter", "broken-power-law", "turn-on"])
@pytest.mark.parametrize(
    "burst", ["near", "no-beam", "no-width", "neither", "secure-nearby", "secure-neither"]
)
def test_lowest_energy_has_no_steps(burst, energy):
    # A step's second difference is its height at any spacing, while a smooth curve's falls as the
    # spacing squared. So wherever the curve bends sharply, look again more closely.
    like = fastzdm.Likelihood(sample_run(named(burst), [], energy=energy))

    def curve(grid):
        return fastzdm.scan(
            like, {"log_Emin": grid}, {"log_Emax": 43}, progress=False
        ).ln_likelihood

    grid = np.arange(38, 41.6, 0.004)
    found = curve(grid)
    found = found[: np.flatnonzero(found > found.max() - 8)[-1]]
    assert np.ptp(found) > 0.3
    bends = np.abs(np.diff(found, 2))
    for place in grid[1:][np.flatnonzero((bends > 0.003) | (bends == bends.max()))]:
        assert np.abs(np.diff(curve(place + np.linspace(-0.004, 0.004, 17)), 2)).max() < 0.003


def test_a_secure_redshift_ends_the_scan_at_the_bursts_energy():
    run = sample_run(named("secure"), [])
    grid = np.arange(40.3, 40.45, 0.002)
    with pytest.warns(fastzdm.FastzdmWarning, match="-inf"):
        found = scan(run, {"log_Emin": grid}).ln_likelihood
    first = np.flatnonzero(np.isinf(found))[0]
    assert np.isinf(found[first:]).all()
    assert evaluate(run, log_Emin=grid[first - 1]).ln_likelihood > -np.inf
    assert evaluate(run, log_Emin=grid[first]).ln_likelihood == -np.inf


def test_a_candidates_redshift_makes_the_only_step():
    grid = np.arange(38.5, 39.5, 0.004)
    steps = np.diff(scan(sample_run(named("near"), [images()]), {"log_Emin": grid}).ln_likelihood)
    (jump,) = np.flatnonzero(np.abs(steps) > 0.05)
    run = sample_run(named("near"), [images()])
    before, after = (evaluate(run, log_Emin=grid[jump + n]).p_host[0][0] for n in (0, 1))
    assert before > 0.5
    assert after == 0


def test_two_parameters_fill_the_table_with_the_last_changing_fastest():
    like = fastzdm.Likelihood(sample_run())
    axes = {"H0": [65, 70, 75], "lmean": [2.0, 2.2]}
    table = fastzdm.scan(like, axes, {"gamma": -1.3}, progress=False).table
    assert table.colnames == ["H0", "mu_host", "ln_likelihood"]
    assert list(table["mu_host"][:3]) == [2.0, 2.2, 2.0]
    for row in table:
        assert row["ln_likelihood"] == like(H0=row["H0"], mu_host=row["mu_host"], gamma=-1.3)


def test_profiling_maximises_the_other_free_parameters():
    free = {"mu_host": Uniform(1, 3), "sigma_host": Uniform(0.1, 1.5), "H0": Uniform(60, 80)}
    like = fastzdm.Likelihood(replace(sample_run(), priors=free))
    result = fastzdm.scan(like, {"H0": [60, 70, 80]}, progress=False)
    held = fastzdm.scan(like, {"H0": [60, 70, 80]}, profile=False, progress=False)
    assert list(held.ln_likelihood) == [like(H0=x) for x in (60, 70, 80)]
    assert result.table.meta["fastzdm"] == fastzdm.__version__
    assert result.table.colnames == ["H0", "ln_likelihood", "mu_host", "sigma_host"]
    for row in result.table:
        peak = fastzdm.maximise(like, {"H0": row["H0"]})
        assert row["ln_likelihood"] == pytest.approx(peak.ln_likelihood, abs=0.005)
        assert row["mu_host"] == pytest.approx(peak.values["mu_host"], abs=0.02)


def test_a_profile_steps_round_an_impossible_start():
    # At this E_min the burst is possible only if H0 is low, which puts it farther away.
    run = replace(sample_run(named("secure"), []), priors={"H0": Uniform(60, 80)})
    result = scan(run, {"log_Emin": [40.0, 40.48, 40.6]}, profile=True)
    assert list(np.isfinite(result.ln_likelihood)) == [True, True, False]
    assert result.profiled["H0"][1] < 63
    assert np.isnan(result.profiled["H0"][2])


def test_a_scanned_width_parameter_brings_in_the_measured_widths():
    run = sample_run(named("typical", "bright", "far"), [])
    found = scan(run, {"mu_width": [-0.5, 0.5]}).ln_likelihood
    freed = replace(run, priors={"mu_width": Uniform(-1, 1)})
    expected = [evaluate(freed, mu_width=value).ln_likelihood for value in (-0.5, 0.5)]
    assert found == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("values", "message"), [([2.6, 2.8, 3.0], "highest at an end"), ([1, 2, 3], "too coarse")]
)
def test_a_poor_grid_is_reported(values, message):
    with pytest.warns(fastzdm.FastzdmWarning, match=message):
        scan(sample_run(), {"mu_host": values})


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ({}, {}, "cannot scan 0"),
        ({"H0": [60, 70], "gamma": [-2, -1], "alpha": [-1, 0]}, {}, "cannot scan 3"),
        ({"H_0": [60, 70]}, {}, "Did you mean H0"),
        ({"H0": [70, 60]}, {}, "ascending"),
        ({"H0": 70}, {}, "ascending"),
        ({"H0": [60, np.nan]}, {}, "not a finite number"),
        ({"H0": [60, 700]}, {}, "out of range"),
        ({"mu_host": [1, 2], "lmean": [1, 2]}, {}, "scanned twice"),
        ({"gamma_rep": [-2, -1]}, {}, "does not depend on it"),
        ({"H0": [60, 70]}, {"fixed": {"H0": 65}}, "both scanned and given"),
        ({"H0": [60, 70]}, {"profile": True}, "nothing to profile"),
        ({"log_Emin": [41, 42]}, {}, "impossible at every point"),
        (
            {"H0": np.linspace(60, 80, 2000), "gamma": np.linspace(-2, 0, 2000)},
            {},
            "past the limit",
        ),
    ],
)
def test_bad_requests_are_refused(axes, options, message):
    with pytest.raises(fastzdm.InputError, match=message):
        scan(sample_run(), axes, **options)
