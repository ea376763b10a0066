"""Does a fit give the right distribution, and say what went wrong?"""

import numpy as np
import pytest
from scipy import stats

from fastzdm import FastzdmWarning, InputError, fit, load_fit, merge
from fastzdm.datatypes.run import LogUniform, Normal, SamplerSettings, Tie, Uniform
from tests.inference.toys import CORRELATION, MEAN, PRIORS, SD, Toy, normal

pytestmark = pytest.mark.filterwarnings("ignore:the chain has not converged")


@pytest.mark.parametrize("temperature", [1, 2.303])
def test_variance_is_recovered(temperature):
    """With 20,000 effective samples a variance is good to 1%; emcee's snooker mix loses 19%."""
    result = fit(Toy(), steps=1700, walkers=40, temperature=temperature, progress=False)
    assert result.converged
    assert min(entry["ess"] for entry in result.summary["parameters"].values()) > 20_000
    assert np.abs((result.samples.mean(axis=0) - MEAN) / SD).max() < 0.04
    assert result.samples.var(axis=0) == pytest.approx(temperature * SD**2, rel=0.04)
    assert np.corrcoef(result.samples.T)[0, 1] == pytest.approx(CORRELATION, abs=0.01)


def test_a_bound_a_curved_ridge_a_cliff_and_a_normal_prior():
    priors = {
        "theta0": Uniform(1, 5),
        "H0": Uniform(60, 90),
        "log_Emin": Uniform(36, 40),
        "gamma": Normal(-1, 0.3, -1.2, 2),
    }

    def ln_likelihood(points):
        x, y, edge, _ = points.T
        return np.where(edge < 38, -x - 0.5 * ((y - 62 - x**2) / 0.2) ** 2 + edge, -np.inf)

    result = fit(Toy(ln_likelihood, priors), steps=1200, walkers=40, progress=False)
    x, y, edge, gamma = result.samples.reshape(-1, 40, 4)[::15].reshape(-1, 4).T
    expected = [
        (x, stats.truncexpon(4, loc=1)),
        (y - 62 - x**2, stats.norm(0, 0.2)),
        (38 - edge, stats.truncexpon(2)),
        (gamma, stats.truncnorm(-0.2 / 0.3, 10, -1, 0.3)),
    ]
    assert min(stats.kstest(values, known.cdf).pvalue for values, known in expected) > 0.001


def test_a_narrow_peak_is_found_from_a_wide_prior_and_the_fit_stops_by_itself():
    toy = Toy(lambda points: 1e4 * normal(points))
    result = fit(toy, steps=5000, walkers=24, until_converged=True, progress=False)
    assert result.converged and result.verdict.startswith("Converged") and len(result.chain) < 1000
    assert result.samples.std(axis=0) == pytest.approx(SD / 100, rel=0.1)


def test_more_walkers_end_the_warm_up_sooner():
    toy = Toy(lambda points: 100 * normal(points))
    few, many = (fit(toy, walkers=n, steps=3000, until_converged=True) for n in (16, 512))
    assert many.converged and many.summary["burn_in"] < few.summary["burn_in"] / 4
    assert many.samples.std(axis=0) == pytest.approx(SD / 10, rel=0.02)


def test_the_run_file_can_ask_for_convergence_and_for_effective_samples(tmp_path):
    def least(result):
        return min(entry["ess"] for entry in result.summary["parameters"].values())

    toy = Toy(sampler=SamplerSettings(12, 5000, 1, until_converged=True))
    first = fit(toy, tmp_path)
    assert first.converged and least(first) < 3000
    more = fit(toy, tmp_path, resume=True, effective_samples=3000)
    assert more.converged and 3000 <= least(more) < 4000
    steps = len(more.chain) + 100
    assert len(fit(toy, tmp_path, resume=True, steps=steps, until_converged=False).chain) == steps
    with pytest.warns(FastzdmWarning, match="of the 100,000 effective samples wanted"):
        fit(toy, tmp_path, resume=True, effective_samples=100_000)


def test_a_log_uniform_prior_over_four_decades_is_given_back():
    toy = Toy(lambda points: normal(points[:, :3]), PRIORS | {"t_delay": LogUniform(1e-3, 10)})
    delays = fit(toy, steps=700, walkers=40).samples.reshape(-1, 40, 4)[::20, :, 3]
    assert stats.kstest(delays.ravel(), stats.loguniform(1e-3, 10).cdf).pvalue > 0.001


def test_tied_parameters_are_summarised_and_stored(tmp_path):
    toy = Toy(ties={"gamma_high": Tie("gamma", 2.0, -0.5)})
    for seed in (1, 2):
        fit(toy, tmp_path / str(seed), seed=seed, steps=5, checkpoint_every=0)
    merge([tmp_path / "1", tmp_path / "2"], tmp_path)
    result = load_fit(tmp_path)
    assert np.array_equal(result.derived["gamma_high"], 2 * result.samples[:, 1] - 0.5)
    median = result.summary["parameters"]["gamma"]["median"]
    assert result.summary["derived"]["gamma_high"]["median"] == pytest.approx(2 * median - 0.5)
    assert any(row.split()[::4] == ["gamma_high", "derived"] for row in str(result).splitlines())


def test_one_parameter_and_the_fewest_walkers():
    toy = Toy(lambda points: -0.5 * (points[:, 0] - 70) ** 2, {"H0": PRIORS["H0"]})
    assert fit(toy, steps=800, walkers=4).samples.std() == pytest.approx(1, rel=0.1)


def test_the_seed_decides_the_chain_and_a_drawn_one_is_recorded():
    unseeded = Toy(sampler=SamplerSettings(walkers=8, steps=25))
    first, second = fit(unseeded), fit(unseeded)
    assert not np.array_equal(first.chain, second.chain)
    assert np.array_equal(fit(unseeded, seed=first.summary["seeds"][0]).chain, first.chain)


@pytest.mark.parametrize("steps", [1, 2, 3, 30])
def test_a_short_chain_is_called_not_converged(steps, tmp_path):
    with pytest.warns(FastzdmWarning, match="has not converged"):
        result = fit(Toy(), tmp_path, steps=steps)
    assert not result.converged and "Not converged" in str(result) and len(result.samples)


def test_nan_is_rejected_counted_and_reported_with_its_parameters():
    seen = []

    def ln_likelihood(points):
        seen.extend(points[points[:, 0] > 71, 0])
        return np.where(points[:, 0] > 71, np.nan, normal(points))

    with pytest.warns(FastzdmWarning, match=r"NaN at \d+ of .* the first was H0=7"):
        result = fit(Toy(ln_likelihood))
    assert result.summary["nan_count"] == len(seen)
    assert [point["H0"] for point in result.summary["nan_points"]] == seen[:10]
    assert result.chain[..., 0].max() <= 71


def test_no_walker_starts_where_the_data_are_impossible():
    rare = Toy(lambda points: np.where(points[:, 0] > 79.8, 0.0, -np.inf))
    assert np.isfinite(fit(rare, steps=1).ln_posterior).all()
    with pytest.raises(InputError, match="possible at only 0 of"):
        fit(Toy(lambda points: np.full(len(points), -np.inf)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"walkers": 5}, "at least 6 for 3 free"),
        ({"walkers": 10**9}, "walkers is past the limit"),
        ({"steps": 10**12}, "steps is past the limit"),
        ({"steps": 10**7, "walkers": 10**4}, "values in a chain"),
        ({"ensembles": 10**6}, "ensembles is past the limit"),
        ({"steps": 0}, "steps: cannot be 0"),
        ({"steps": 2.5}, "whole number"),
        ({"seed": -1}, "seed: cannot be -1"),
        ({"temperature": float("nan")}, "temperature"),
        ({"max_time": -1}, "max_time"),
        ({"checkpoint_every": float("nan")}, "checkpoint_every"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_made(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fit(Toy(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_nothing_to_fit():
    with pytest.raises(InputError, match="no parameter is free"):
        fit(Toy(priors={}))


@pytest.mark.parametrize(("peak", "said"), [(1.2, True), (0.9, False)])
def test_more_gas_than_baryons_is_called_a_misfit(peak, said):
    toy = Toy(lambda points: -50 * (points[:, 0] - peak) ** 2, {"f_d": Uniform(0.4, 2)})
    result = fit(toy, walkers=8, steps=2000, until_converged=True, progress=False)
    assert ("more gas than there are baryons" in str(result)) == said
