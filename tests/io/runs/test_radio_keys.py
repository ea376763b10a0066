"""Ties, log-uniform priors, and the keys of the cosmology and cosmic DM."""

import warnings

import numpy as np
import pytest

from fastzdm import FastzdmWarning, InputError
from fastzdm.api import read_run
from fastzdm.datatypes.run import LogUniform, Tie
from fastzdm.io.runs.writer import write_run
from tests.reference.radio_cases import GammaCosmicDM


def run_with(model=None, **parameters):
    document = {"survey": [{"telescope": "craco"}], "model": model or {}, "parameters": parameters}
    return read_run(document)


def test_ties_and_log_uniform_priors_are_written_and_read_back(tmp_path):
    run = run_with(
        {"evolution": "delay"},
        preset="james22",
        t_delay="free",
        theta0={"min": 0.1, "max": 3, "log": True},
        n_sfr={"equals": "fSFR", "scale": 2},
        zdm_alpha={"equals": "theta0", "offset": 1},
    )
    assert run.priors == {"t_delay": LogUniform(0.01, 100), "theta0": LogUniform(0.1, 3)}
    assert run.ties == {"n_sfr": Tie("f_sfr", 2), "alpha": Tie("theta0", -1, -1)}
    assert (run.values["n_sfr"], run.values["alpha"]) == (3, -1.5)
    again = read_run(write_run(run, tmp_path))
    assert (again.priors, again.ties, again.values) == (run.priors, run.ties, run.values)


def test_a_log_uniform_prior_is_normalised_and_inverts():
    prior, x = LogUniform(0.01, 100), np.geomspace(0.01, 100, 2001)
    assert np.exp(prior.ln_density(x)) @ np.gradient(x) == pytest.approx(1, abs=1e-3)
    assert prior.quantile(np.array([0, 0.5, 1])) == pytest.approx([0.01, 1, 100])
    assert prior.ln_density(np.array([-1, 101])).tolist() == [-np.inf] * 2


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_sfr": {"equals": "n_sfr"}}, "itself tied"),
        ({"n_sfr": {"equals": "f_sfr"}, "f_sfr": {"equals": "theta0"}}, "itself tied"),
        ({"n_sfr": {"equals": "fsfr"}}, "Did you mean f_sfr"),
        ({"n_sfr": {"scale": 2}}, "equals: this key is missing"),
        ({"n_sfr": {"equals": "f_sfr", "min": 0}}, "unknown key 'min'"),
        ({"sigma_host": {"equals": "f_sfr"}, "f_sfr": "free"}, "would be 0 at f_sfr = 0"),
        ({"dm_halo": {"min": 0, "max": 9, "log": True}}, "needs a positive min"),
        ({"H0": {"mean": 70, "sd": 9, "log": True}}, "and no mean"),
        ({"H0": {"log": True}}, "needs min and max"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(InputError, match=message):
        run_with(**parameters)


def test_free_parameters_that_dm_cannot_tell_apart():
    constant = {"diffuse_fraction": "constant"}
    with pytest.warns(FastzdmWarning, match="cannot tell f_d from H0"):
        run_with(constant, H0="free", f_d="free")
    with warnings.catch_warnings(action="error"):
        run_with(constant, H0="free", f_d={"mean": 0.84, "sd": 0.03})
    with pytest.warns(FastzdmWarning, match="f_d has no effect without diffuse_fraction"):
        run_with(f_d=0.9)


@pytest.mark.parametrize(
    ("factor", "message"), [(400, "integrates to 400"), (np.nan, "to nan"), (-1, "negative")]
)
def test_a_users_cosmic_dm_must_be_a_probability(factor, message):
    class Scaled(GammaCosmicDM):
        def density(self, *arrays, **parameters):
            return factor * super().density(*arrays, **parameters)

    assert run_with({"cosmic_dm": GammaCosmicDM()}).values["k_gamma"] == 3
    with pytest.raises(InputError, match=message):
        run_with({"cosmic_dm": Scaled()})
    with pytest.raises(InputError, match="Did you mean lognormal"):
        run_with({"cosmic_dm": "log-normal"})
