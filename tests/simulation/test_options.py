"""With every option, the likelihood's slope at the truth averages to zero, and the counts agree."""

import numpy as np
import pytest

from bench.calibration.scores import scores
from fastzdm import Likelihood, simulate

RADIO = ("log_F", "n_sfr", "mu_host", "gamma", "log_Emax", "dm_halo")
WIDTHS = ("mu_width", "sigma_width", "mu_scatter", "sigma_scatter")
REPEATS = ("log_r_min", "log_r_max", "gamma_rep")
DRIFT_SCAN = {
    "like": "craco",
    "beam": {"B": [0.05, 0.3, 0.9], "days": [6.0, 3.0, 1.0]},
    "drift_scan": True,
}
SIGHT_LINES = {"frb": list("abc"), "DM": [900] * 3, "SNR": [20] * 3, "DMG": [20, 150, 600]}
WIDE = {"WIDTH": [0.7, 2.0, 9.0]}
SECURE = {"images": False, "redshifts": "all"}


def ics(**keys):
    return {"survey": [{"telescope": {"like": "craft-ics", **keys}}]}


def case(run=None, free=RADIO, model=None, values=None, **options):
    run = {"model": model or {}, "parameters": dict.fromkeys(free, "free")} | (run or {})
    return {"run": run, "values": values, **(options or SECURE)}


CASES = {
    "secure redshifts": case(),
    "radio alone": case(images=False),
    "photometric": case(values={"gamma": -0.3}, z_error=0.02, **SECURE),
    "spectral alpha": case(free=("alpha", "n_sfr", "log_Emax"), model={"alpha": "spectral"}),
    "power evolution": case(model={"evolution": "power"}),
    **{
        name: case(model={"energy": name}, values={"log_Emin": 39}, images=False)
        for name in ("schechter", "turn-on", "power-law", "broken-power-law")
    },
    **{f"MAXWMETH {n}": case(ics(max_width_method=n, max_width_samples=2)) for n in (1, 2, 3, 4)},
    **{name: case(ics(width_bias=name)) for name in ("Quadrature", "Sammons")},
    "efficiency": case(ics(width_bias={"DM": [0, 300, 1500], "efficiency": [0.3, 1, 0.1]})),
    "widths": case(ics(), WIDTHS),
    "evolving widths": case(ics(), (*WIDTHS, "n_sfr"), {"widths_evolve": True}),
    "half-lognormal": case(ics(), WIDTHS, {"widths": "half-lognormal"}),
    "scattering at given widths": case(
        {"survey": [{"file": SIGHT_LINES | WIDE, "telescope": "craco", "given_widths": True}]},
        WIDTHS,
        {"scattering": True},
    ),
    "sight lines": case(
        {"survey": [{"file": SIGHT_LINES, "telescope": "craco"}]}, model={"sight_lines": "own"}
    ),
    "repeaters": case(
        {"survey": [{"telescope": DRIFT_SCAN}]}, (*REPEATS, "gamma", "alpha"), {"repeaters": True}
    ),
    "repeater hosts": case(
        {"survey": [{"telescope": DRIFT_SCAN}]},
        ("gamma_rep", "mu_host", "mu_host_rep", "f_sfr", "f_sfr_rep", "theta0", "theta0_rep"),
        {"repeaters": True, "separate_repeater_hosts": True},
        {"mu_host_rep": 2.6, "f_sfr_rep": 0.3, "theta0_rep": 1.5},
        redshifts="best",
    ),
    "ellipses in a box": case(free=("f_sfr", "theta0", "H0"), error=(0.3, 3), box=(6, 14)),
    "photometric candidates": case(free=("f_sfr", "H0", "mu_host"), redshifts="all", z_error=0.02),
    "core offsets": case(free=("f_sfr",), model={"offsets": "core"}, radius=4, depth="pan-starrs"),
}


@pytest.mark.filterwarnings("ignore:.*the width limit is ignored")
@pytest.mark.parametrize("name", CASES)
def test_simulator_and_likelihood_agree(name):
    count = 10_000
    sample = simulate(**CASES[name], bursts=count, seed=1)
    like = Likelihood(sample.run)
    assert all(abs(score) < 4 for score in scores(sample, like=like).values()), scores(sample)
    rates = like.rates(**sample.values)[0]
    if sample.run.model.sight_lines == "median" and not sample.run.surveys[0].given_widths:
        assert rates["expected"] == pytest.approx(count, abs=4 * np.sqrt(count))
    if sample.run.model.repeaters:
        repeated = np.mean(sample.run.surveys[0].bursts.repeats > 1)
        assert repeated == pytest.approx(rates["repeater_fraction"], abs=2 / np.sqrt(count))


def test_a_wrong_value_shows_in_the_scores():
    sample = simulate(**case(), bursts=10_000, seed=1)
    sample.values["mu_host"] += 0.05
    assert scores(sample, ["mu_host"])["mu_host"] < -4


def test_galactic_errors_enter_the_observed_dm():
    run = {"survey": [{"file": SIGHT_LINES, "telescope": "craft-ics"}]}
    values = {"sigma_ism": 0.2, "sigma_halo": 20}
    sample = simulate(run, values=values, bursts=10_000, seed=1, **SECURE)
    bursts, truth = sample.run.surveys[0].bursts, sample.truth
    assert set(bursts.dm_ism) == {150}
    error = bursts.dm - 150 - 68 - truth["dm_cosmic"] - truth["dm_host"]
    assert error.std() == pytest.approx(np.hypot(30, 20), rel=0.03)
    assert all(abs(score) < 4 for score in scores(sample, values).values())


def test_an_exposure_brings_a_poisson_number():
    samples = [simulate(exposure=30, images=False, seed=seed) for seed in range(60)]
    counts = np.array([sample.run.surveys[0].count for sample in samples])
    expected = Likelihood(samples[0].run).rates()["expected"][0]
    assert counts.mean() == pytest.approx(expected, abs=4 * np.sqrt(expected / 60))
    assert 0.5 < counts.var() / expected < 1.7


@pytest.mark.public_data
@pytest.mark.parametrize("survey", ["CHIME_decbin_4_of_6", "parkes_mb_class_I_and_II", "DSA"])
@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
def test_public_beams(survey):
    sample = simulate(**case(), telescope=f"zdm:{survey}", bursts=10_000, seed=1)
    like = Likelihood(sample.run)
    assert all(abs(score) < 4 for score in scores(sample, like=like).values())
    assert like.rates()["expected"][0] == pytest.approx(10_000, abs=400)
