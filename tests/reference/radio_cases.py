"""Cases for lists of localised bursts, the cosmology, and the other options of the radio model."""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes.run import Tie, Uniform
from fastzdm.datatypes.survey import Beam, DMCurve
from fastzdm.parameters import Parameter
from tests.reference.samples import (
    BURSTS,
    DEEP_TELESCOPE,
    DRIFT_BEAM,
    LISTED,
    TELESCOPE,
    listed,
    nan,
    sample_run,
    survey,
)

SECURE = [row for row in BURSTS if not np.isnan(row[6])]
COSMOLOGY = {"H0": 62, "Omega_m": 0.2, "Omega_b_h2": 0.027, "w0": -0.7, "wa": -1.2}
UNKNOWN_SNR = dict.fromkeys(
    ["typical", "far", "no-beam", "no-width", "neither", "secure", "secure-neither", "photometric"],
    nan,
)
FOREGROUNDS = {
    "dm_halo": {"typical": 25.0, "secure": 110.0, "usual": 20.0},
    "dm_foreground": {"far": 400.0, "secure-excess": 250.0, "rich-host": 600.0},
    "foreground_error": {"typical": 8.0, "far": 120.0, "secure-excess": 60.0, "rich-host": 150.0},
}
SCATTERING = {
    "tau": {"typical": 1.2, "bright": 0.1, "far": 5.5, "near": 3, "no-beam": 0.4, "secure": 0.3},
    "tau_is_limit": {"bright": True, "near": True, "secure": True},
}
DM_LIMITS = {
    "max_dm": {"local": 400, "usual": 500, "rich-host": 1210, "vague": 1e3, "distant": 4e3}
}
ASSOCIATIONS = {"p_association": {"usual": 0.9, "background-galaxy": 0.6, "secure-deficit": 0.5}}
THRESHOLDS = {
    "threshold_ratio": dict.fromkeys(["typical", "neither", "secure", "secure-neither"], 0.55)
    | dict.fromkeys(["far", "no-beam", "no-width", "secure-excess", "photometric"], 2.2)
}
EFFICIENCY = DMCurve(np.array([50, 300, 700, 1500, 3000.0]), np.array([0.3, 0.9, 1, 0.6, 0.05]))
DRIFT_SCAN = replace(TELESCOPE, beam=DRIFT_BEAM, frequency=600.0, channel_width=0.0244)
LIMITED = replace(DEEP_TELESCOPE, acceptance=DMCurve(np.array([1500.0]), np.ones(1)))


class GammaCosmicDM:
    """A user's own shape."""

    parameters = (Parameter("k_gamma", 3.0), "log_F")

    def density(self, dm, z, mean_dm, k_gamma, log_F):
        from scipy.stats import gamma

        shape = k_gamma + z / 10 ** (2 * log_F)
        return gamma.pdf(dm, shape, scale=mean_dm / shape)


def radio_run(*surveys, **model):
    return sample_run(surveys or None, [], **model)


def full(columns=None, **model):
    return sample_run([survey(columns=columns)], **model)


def right_hosts(columns=None, **model):
    return radio_run(listed(LISTED[:-2], columns), **model)


def conditional(columns=None, given_widths=False, **model):
    made = survey(rows=SECURE, columns=columns, likelihood="conditional", given_widths=given_widths)
    return radio_run(made, **model)


def given_widths(columns=None, **model):
    return sample_run([survey(columns=columns, given_widths=True)], **model)


def pointed(**model):
    beam = Beam(np.geomspace(0.03, 0.95, 6), np.full(6, 2.5e-3))
    counts = {"exposure": 90.0, "count": 16, "use_count": True, "field_time": 30.0}
    telescope = replace(TELESCOPE, beam=beam, fluence_threshold=1.0)
    return radio_run(survey(telescope, **counts), repeaters=True, **model)


def near_width_limit():
    """Smearing takes the first burst's width to the limit at a DM of 200."""
    rows = [("barely", 190.0, 30.0, 1.2, 5.86, 0.7, 0.03, 0, 1), *BURSTS[:2], BURSTS[7], SECURE[0]]
    telescope = replace(TELESCOPE, max_width=6.0, max_width_method=3)
    return radio_run(survey(telescope, rows, given_widths=True))


def ending_early(dm=(600.0,), accepted=(1.0,)):
    """The search ends soon after the DM of the Galaxy, which differs from burst to burst."""
    rows = [
        ("at-the-end", 595.0, 400.0, 1.5, 3.0, 0.7, nan, 0, 1),
        ("secure", 560.0, 420.0, 1.2, 2.0, 0.9, 0.04, 0, 1),
        ("below-the-galaxy", 380.0, 350.0, 2.0, nan, nan, nan, 0, 1),
        ("clear", 580.0, 30.0, 1.5, 3.0, 0.7, nan, 0, 1),
    ]
    telescope = replace(TELESCOPE, acceptance=DMCurve(np.array(dm), np.array(accepted)))
    return radio_run(survey(telescope, rows, exposure=90.0, count=4, use_count=True))


def of_three_telescopes():
    """The search that ends at a DM of 1,500 finds next to nothing at the others' redshifts."""
    near_limit = [("near-limit", 1480.0, 120.0, nan, nan, nan, 1.7, 0, 1), *LISTED[:4], LISTED[-2]]
    curved = replace(DEEP_TELESCOPE, efficiency=EFFICIENCY)
    return radio_run(
        survey(LIMITED, near_limit, "limited", FOREGROUNDS, likelihood="conditional"),
        survey(curved, LISTED[5:7], "curved", likelihood="conditional"),
        listed(LISTED[-1:]),
        halo="yt20",
    )


def some_repeaters(**model):
    return radio_run(
        survey(TELESCOPE, BURSTS[:5], "one-off", THRESHOLDS, given_widths=True, repeaters=False),
        survey(DRIFT_SCAN, BURSTS[5:12], "drift scan", repeaters=True),
        survey(
            DEEP_TELESCOPE,
            BURSTS[12:],
            "counted",
            exposure=3.0,
            count=4,
            use_count=True,
            repeaters=False,
        ),
        **model,
    )


def listed_repeaters():
    made = survey(DRIFT_SCAN, SECURE[:5], likelihood="conditional", repeaters=True)
    return radio_run(made, separate_repeater_hosts=True)


def with_ties():
    ties = {"n_sfr": Tie("f_sfr", 2, -0.5), "mu_scatter": Tie("f_sfr", 0.5)}
    return replace(sample_run(), priors={"f_sfr": Uniform(0, 2)}, ties=ties)


# name: (a function that makes the run, values that differ from the defaults)
RADIO_OPTIONS = {
    "unknown S/N": (lambda: full({"snr_ratio": UNKNOWN_SNR}), {}),
    "unknown S/N, lowest energy": (lambda: full({"snr_ratio": UNKNOWN_SNR}), {"log_Emin": 39.2}),
    "list": (right_hosts, {"sigma_ism": 0.2}),
    "list, DM limits": (lambda: right_hosts(DM_LIMITS), {"sigma_ism": 0.2}),
    "list, wrong hosts": (lambda: radio_run(listed()), {"p_wrong": 0.1, "sigma_ism": 0.2}),
    "list, associations and limits": (
        lambda: radio_run(listed(columns=DM_LIMITS | ASSOCIATIONS), diffuse_fraction="constant"),
        COSMOLOGY | {"f_d": 0.7, "sigma_ism": 0.2, "p_wrong": 0.02},
    ),
    "list, foregrounds": (
        lambda: right_hosts(FOREGROUNDS | DM_LIMITS, halo="yt20"),
        {"dm_halo": 35},
    ),
    "list, repeaters' own hosts": (
        lambda: right_hosts(repeaters=True, separate_repeater_hosts=True),
        {"mu_host_rep": 2.5, "sigma_host_rep": 0.3, "dm_halo": 30},
    ),
    "list beside a survey": (
        lambda: sample_run([listed(), survey(columns=ASSOCIATIONS)]),
        {"p_wrong": 0.05, "sigma_ism": 0.2},
    ),
    "conditional with a telescope": (conditional, {}),
    "conditional with a telescope, wrong hosts": (
        lambda: conditional(ASSOCIATIONS, sight_lines="own"),
        {"p_wrong": 0.2},
    ),
    "wrong hosts": (lambda: full(ASSOCIATIONS), {"p_wrong": 0.2}),
    "cosmology": (sample_run, COSMOLOGY),
    "constant diffuse fraction": (lambda: full(diffuse_fraction="constant"), {"f_d": 0.6}),
    "log-normal cosmic DM": (lambda: full(cosmic_dm="lognormal"), {}),
    "narrow log-normal cosmic DM": (
        lambda: right_hosts(cosmic_dm="lognormal"),
        {"log_F": -1.2, "cosmic_dm_slope": 0.2, "dm_halo": 30},
    ),
    "steep cosmic DM slope": (sample_run, {"cosmic_dm_slope": 1, "log_F": -0.2}),
    "flat cosmic DM slope": (sample_run, {"cosmic_dm_slope": 0, "log_F": -0.8}),
    "own cosmic DM": (lambda: full(cosmic_dm=GammaCosmicDM()), {"k_gamma": 2, "Omega_m": 0.35}),
    "host DM evolves": (sample_run, {"n_host": 1.5}),
    "halo by direction": (lambda: full(halo="yt20"), {"dm_halo": 43}),
    "foregrounds": (lambda: full(FOREGROUNDS), {}),
    "foregrounds, own sight lines": (
        lambda: full(FOREGROUNDS, halo="yt20", sight_lines="own"),
        {"dm_halo": 43},
    ),
    "scattering": (lambda: full(SCATTERING, scattering=True), {"mu_scatter": 1.0}),
    "evolving scattering": (
        lambda: full(SCATTERING, scattering=True, widths_evolve=True),
        {"mu_scatter": 1.5},
    ),
    "given widths": (given_widths, {}),
    "given widths, scattering and wrong hosts": (
        lambda: given_widths(SCATTERING, scattering=True, sight_lines="own"),
        {"p_wrong": 0.1, "mu_scatter": 1.0},
    ),
    "given widths near a hard limit": (near_width_limit, {"p_wrong": 0.02, "sigma_ism": 0.2}),
    "a search that ends early": (ending_early, {"p_wrong": 0.02, "sigma_ism": 0.2}),
    "a mask that ends early": (
        lambda: ending_early((300.0, 450.0, 455.0, 620.0), (1.0, 0.9, 0.5, 0.0)),
        {"sigma_ism": 0.05},
    ),
    "given widths and redshifts": (lambda: conditional(given_widths=True), {}),
    "list of three telescopes": (of_three_telescopes, {"p_wrong": 0.05, "sigma_ism": 0.2}),
    "list of three telescopes, narrow cosmic DM": (
        of_three_telescopes,
        {"p_wrong": 0.05, "sigma_ism": 0.2, "log_F": -1.2, "H0": 55},
    ),
    "list of repeaters": (listed_repeaters, {"log_r_max": 1.5, "mu_host_rep": 2.5}),
    "own thresholds": (lambda: full(THRESHOLDS, sight_lines="own"), {"p_wrong": 0.1}),
    "own thresholds, given widths": (lambda: given_widths(THRESHOLDS), {"p_wrong": 0.1}),
    "own thresholds, given redshifts": (lambda: conditional(THRESHOLDS), {"p_wrong": 0.1}),
    "repeaters in one survey": (
        lambda: some_repeaters(separate_repeater_hosts=True),
        {"log_r_max": 1.5, "mu_host_rep": 2.5},
    ),
    "pointed repeaters": (pointed, {"log_rate": 3.3, "log_r_max": 1.5}),
    "pointed repeaters' own hosts": (
        lambda: pointed(separate_repeater_hosts=True),
        {"log_rate": 3.3, "log_r_max": 1.5, "mu_host_rep": 2.5},
    ),
    "delayed sources": (lambda: full(evolution="delay"), COSMOLOGY | {"t_delay": 3}),
    "prompt sources": (lambda: full(evolution="delay"), {"t_delay": 0.01}),
    "tied parameters": (with_ties, {"f_sfr": 0.8}),
}
