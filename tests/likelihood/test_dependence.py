"""A free parameter that ln L does not depend on is found by trying it."""

import pytest

import fastzdm
from fastzdm.datatypes.run import Uniform
from fastzdm.likelihood.outputs.dependence import without_effect

BURSTS = {
    "frb": ["A", "B", "C", "D"],
    "DM": [410, 560, 295, 720],
    "DMG": [38, 45, 31, 52],
    "Z": [0.31, 0.22, 0.12, 0.48],
}
REPEATER_HOSTS = {"repeaters": True, "separate_repeater_hosts": True}


def listed(parameters, model=None, **columns):
    survey = {"file": BURSTS | columns, "likelihood": "conditional", "telescope": "none"}
    return {"survey": survey, "model": model or {}, "parameters": parameters}


def detected(parameters, model=None):
    bursts = BURSTS | {"SNR": [15, 12, 30, 11]}
    survey = {"file": bursts, "telescope": "craco", "redshifts": "none"}
    return {"survey": survey, "model": model or {}, "parameters": parameters}


def ranging(low, high):
    return {"min": low, "max": high}


FREE = {"mu_host": "free"}
CASES = {
    "repeaters": (listed(FREE | {"mu_host_rep": "free"}, REPEATER_HOSTS, NREP=[1, 5, 1, 3]), []),
    "only repeaters": (listed(FREE, REPEATER_HOSTS, NREP=[2, 5, 2, 3]), ["mu_host"]),
    "every halo is given": (listed(FREE | {"dm_halo": "free"}, DM_halo=[30] * 4), ["dm_halo"]),
    "no redshifts": (detected(FREE | {"p_wrong": "free"}), ["p_wrong"]),
    "a cutoff that nothing reaches": (detected({"log_Emin": ranging(25, 28)}), ["log_Emin"]),
    "a cutoff that acts at one end": (detected({"log_Emin": ranging(25, 38)}), []),
    "through a tie": (listed({"theta0": "free", "n_host": {"equals": "theta0", "scale": 0.3}}), []),
    "only where another lets it": (
        detected(
            {"gamma_high": "free", "log_Ebreak": ranging(39, 47)}, {"energy": "broken-power-law"}
        ),
        [],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_which_parameters_have_no_effect(case):
    run, idle = CASES[case]
    like = fastzdm.load(run)
    assert without_effect(like, like.free) == idle


@pytest.mark.filterwarnings("ignore:the chain has not converged")
def test_check_and_fit_both_say_so():
    run, words = CASES["only repeaters"][0], "does not depend on them: mu_host"
    assert any(words in str(finding) for finding in fastzdm.check(run))
    with pytest.warns(fastzdm.FastzdmWarning, match=words):
        fastzdm.fit(fastzdm.load(run), steps=1, walkers=4, progress=False)


@pytest.mark.filterwarnings("ignore:(the scan in|ln L is highest at an end)")
def test_so_do_maximise_and_a_scan_that_profiles():
    like = fastzdm.load(listed(FREE | {"dm_halo": "free"}, DM_halo=[30] * 4))
    with pytest.warns(fastzdm.FastzdmWarning, match="does not depend on them: dm_halo"):
        fastzdm.maximise(like)
    with pytest.warns(fastzdm.FastzdmWarning, match="does not depend on them: dm_halo"):
        fastzdm.scan(like, {"mu_host": [1.5, 2, 2.5]}, progress=False)


def test_a_value_that_is_set_or_scanned_may_let_a_parameter_act():
    run = detected({"gamma_high": "free", "log_Ebreak": 47}, {"energy": "broken-power-law"})
    like = fastzdm.load(run)
    assert without_effect(like, like.free) == ["gamma_high"]
    for setting in (40.0, Uniform(39, 47)):
        assert without_effect(like, like.free, {"log_Ebreak": setting}) == []
