"""For lists and the other radio options, the likelihood's slope at the truth averages to zero."""

from dataclasses import replace

import numpy as np
import pytest

from bench.calibration.scores import scores
from fastzdm import InputError, Likelihood, load, simulate
from tests.reference.radio_cases import RADIO_OPTIONS

DM = ("H0", "log_F", "mu_host", "dm_halo")
# Each case of the reference, and the parameters that its option bears on.
CASES = {
    "list, associations and limits": (*DM, "f_d", "Omega_m", "p_wrong", "sigma_ism"),
    "list, foregrounds": (*DM, "sigma_halo"),
    "list, repeaters' own hosts": ("mu_host", "mu_host_rep"),
    "conditional with a telescope, wrong hosts": (*DM, "gamma", "p_wrong"),
    "list of repeaters": ("mu_host", "mu_host_rep", "log_r_max"),
    "own thresholds": ("n_sfr", "gamma", "log_Emax", "H0"),
    "own thresholds, given widths": ("n_sfr", "gamma", "log_Emax", "H0"),
    "own thresholds, given redshifts": ("gamma", "log_Emax", "H0"),
    "repeaters in one survey": ("gamma", "log_r_max", "mu_host", "mu_host_rep"),
    "wrong hosts": (*DM, "n_sfr", "p_wrong"),
    "cosmology": ("Omega_m", "Omega_b_h2", "w0", "wa", "log_Emax"),
    "log-normal cosmic DM": (*DM, "cosmic_dm_slope"),
    "steep cosmic DM slope": DM,
    "own cosmic DM": (*DM, "wa"),
    "host DM evolves": ("n_host", "mu_host"),
    "foregrounds, own sight lines": (*DM, "sigma_halo"),
    "evolving scattering": ("mu_width", "sigma_width", "mu_scatter", "sigma_scatter"),
    "given widths": (*DM, "gamma", "log_Emax"),
    "pointed repeaters' own hosts": ("log_r_min", "log_r_max", "gamma_rep", "mu_host_rep"),
    "delayed sources": ("t_delay", "H0"),
}
COUNT = 4000


def sample_of(case, **options):
    make_run, values = RADIO_OPTIONS[case]
    run = make_run()
    run = replace(run, model=replace(run.model, hosts=None, field_redshifts=None))
    return simulate(run, values=values, seed=1, images=False, redshifts="all", **options)


@pytest.mark.parametrize("case", CASES)
def test_simulator_and_likelihood_agree(case):
    sample = sample_of(case, bursts=COUNT)
    like = Likelihood(sample.run)
    found = scores(sample, CASES[case], like)
    assert all(abs(score) < 4 for score in found.values()), found
    if "wrong_host" in sample.truth.colnames:
        expected = like.terms(**sample.values)["p_wrong_host"].sum()
        assert sample.truth["wrong_host"].sum() == pytest.approx(expected, abs=4 * expected**0.5)
    if sample.run.surveys[0].field_time:
        rates = like.rates(**sample.values)[0]
        repeated = np.mean(sample.run.surveys[0].bursts.repeats > 1)
        assert rates["expected"] == pytest.approx(COUNT, abs=4 * COUNT**0.5)
        assert repeated == pytest.approx(rates["repeater_fraction"], abs=1.5 / COUNT**0.5)


def test_a_list_keeps_its_redshifts_and_limits():
    case = "list, associations and limits"
    sample, template = sample_of(case), RADIO_OPTIONS[case][0]().surveys[0].bursts
    bursts = sample.run.surveys[0].bursts
    # Among so many, a DM would pass the model's end, which the sample then states as a limit.
    limits = np.minimum(template.max_dm, 7000)
    assert (bursts.z.tolist(), bursts.max_dm.tolist()) == (list(template.z), list(limits))
    assert (bursts.dm <= bursts.max_dm).all()
    with pytest.raises(InputError, match="has no telescope"):
        sample_of(case, exposure=3)


@pytest.mark.parametrize(
    "case",
    ["list, associations and limits", "list, foregrounds", "list beside a survey", "scattering",
     "given widths and redshifts", "pointed repeaters", "tied parameters"],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
def test_a_sample_reads_back_to_the_same_likelihood(case, tmp_path):
    sample = sample_of(case, bursts=30)
    read = load(sample.write(tmp_path))
    assert read(**sample.values) == pytest.approx(Likelihood(sample.run)(**sample.values), abs=1e-3)


def test_fourfold_thresholds_are_kept_and_fitted_without_bias():
    case = "own thresholds"
    template, sample = RADIO_OPTIONS[case][0]().surveys[0], sample_of(case, bursts=COUNT)
    drawn = sample.run.surveys[0]
    kept = np.tile(template.bursts.threshold_ratio, COUNT // len(template.bursts))
    assert drawn.bursts.threshold_ratio.tolist() == kept.tolist()
    assert abs(scores(sample, ["log_Emax"])["log_Emax"]) < 3
    mean = np.full(COUNT, kept.mean())
    averaged = replace(drawn, bursts=replace(drawn.bursts, threshold_ratio=mean))
    like = Likelihood(replace(sample.run, surveys=(averaged,)))
    assert abs(scores(sample, ["log_Emax"], like)["log_Emax"]) > 5


def test_only_a_survey_that_fits_repeats_has_them():
    surveys = sample_of("repeaters in one survey", bursts=300).run.surveys
    assert [(survey.bursts.repeats > 1).any() for survey in surveys] == [False, True, False]


def test_a_list_is_drawn_through_its_telescope_along_its_own_sight_lines():
    case = "list of three telescopes"
    template, sample = RADIO_OPTIONS[case][0]().surveys[0], sample_of(case, bursts=1000)
    drawn = sample.run.surveys[0].bursts
    assert set(drawn.dm_ism) == set(template.bursts.dm_ism)
    assert 1400 < drawn.dm.max() <= 1500
    found = scores(sample, DM)
    assert all(abs(score) < 4 for score in found.values()), found


def test_given_widths_are_kept():
    widths = RADIO_OPTIONS["given widths"][0]().surveys[0].bursts.width
    drawn = sample_of("given widths").run.surveys[0].bursts.width
    assert drawn[np.isfinite(widths)].tolist() == widths[np.isfinite(widths)].tolist()
