"""The bundled run `localised` under other assumptions, and the bursts of Macquart et al. (2020).

python -m bench.real_data.localised

Omega_b h_70 is the baryon density that gives the same mean DM at z = 0.3. For Macquart et al.'s
five best bursts, DMs and redshifts are the FRB package's, the halo's DM is 50 and there is no
telescope. That package's version of their analysis (06e6c1a) normalises cosmic DM over Delta and
not over DM, which drops a factor 1 / mean_dm for each burst. The last row shows the effect; we do
not know whether the published fit had it.
"""

from dataclasses import replace

import numpy as np

from bench.paper.tools import estimates, fitted, print_row, shown
from bench.validation.wrong_hosts import wrong_host_posteriors
from fastzdm import Likelihood, assess
from fastzdm.api import read_run
from fastzdm.datatypes.run import Uniform
from fastzdm.datatypes.survey import Bursts
from fastzdm.io.surveys.localised import localised_table
from fastzdm.physics.cosmology import Cosmology

GOLD = ("20180924B", "20181112A", "20190102C", "20190608B", "20190711A")
# The priors of the FRB package's frb/dm/mcmc.py: flat in F, the median host DM and Omega_b h_70.
F, HOST_DM, SIGMA_LN_HOST, OMEGA_B_H70 = (0.011, 0.5), (20, 200), (0.2, 2), (0.015, 0.095)


def omega_b_h70(f_d, run):
    """The baryon density that gives the same mean DM at z = 0.3 with the tabulated f_d(z)."""
    H0 = run.values["H0"]
    per_f_d = Cosmology(H0, f_d=1).mean_dm(0.3) / Cosmology(H0).mean_dm(0.3)
    return f_d * per_f_d * run.values["Omega_b_h2"] / (H0 / 100) / 0.7


def with_model(run, **choices):
    return replace(run, model=replace(run.model, **choices))


def with_surveys(run, change):
    return replace(run, surveys=tuple(map(change, run.surveys)))


def only_secure(survey):
    secure = survey.bursts.take(survey.bursts.p_association > 0.9)
    return replace(survey, bursts=replace(secure, p_association=None))


def variations(run):
    yield "log-normal cosmic DM", with_model(run, cosmic_dm="lognormal")
    yield "Macquart's cosmic DM", with_model(run, cosmic_dm="macquart")
    yield "no telescopes", with_surveys(run, lambda survey: replace(survey, telescope=None))
    yield "halo by direction", with_model(run, halo="yt20")
    yield "n_host free", replace(run, priors=run.priors | {"n_host": Uniform(-2, 3)})
    trusting = {name: prior for name, prior in run.priors.items() if name != "p_wrong"}
    secure = with_surveys(run, only_secure)
    yield "P above 0.9, all trusted", replace(secure, priors=trusting, fixed={"p_wrong": 0.0})


def localised():
    bundled = read_run("localised")
    for number, (name, run) in enumerate(variations(bundled)):
        result = fitted(run, f"localised-{number}")
        low, median, high = np.percentile(omega_b_h70(result.samples[:, 0], run), (16, 50, 84))
        print_row("", *result.names, "Omega_b h_70", "ln Z")
        density = shown((median, high - median, median - low))
        evidence = assess(Likelihood(run), result)
        ln_z = f"{evidence['ln_evidence']:.2f} ± {evidence['ln_evidence_error']:.2f}"
        print_row(name, *map(shown, estimates(result).values()), density, ln_z)
        if name.endswith("cosmic DM"):
            bursts = Bursts.joined([survey.bursts for survey in run.surveys])
            chance = wrong_host_posteriors(run, result)
            for k in np.argsort(-chance)[:10]:
                print_row(bursts.name[k], f"{bursts.p_association[k]:.2f}", f"{chance[k]:.2f}")


def macquart():
    table = localised_table()
    rows = np.isin(table["frb"], GOLD)
    gold = {name: np.array(table[name])[rows] for name in ("frb", "DM", "DM_ISM", "z")}
    model = {"diffuse_fraction": "constant"}
    survey = {"file": gold, "likelihood": "conditional", "telescope": "none"}
    parameters = {"preset": "james26", "dm_halo": 50, "sigma_halo": 0}
    run = read_run({"survey": [survey], "model": model, "parameters": parameters})
    ranges = {
        "f_d": np.array(OMEGA_B_H70) / omega_b_h70(1, run),
        "log_F": np.log10(F),
        "mu_host": np.log10(HOST_DM),
        "sigma_host": np.array(SIGMA_LN_HOST) / np.log(10),
    }
    run = replace(run, priors={name: Uniform(*map(float, ends)) for name, ends in ranges.items()})
    f_d, log_F, mu_host, _ = fitted(run, "macquart", effective_samples=20_000).samples.T
    density, their_priors = omega_b_h70(f_d, run), 10 ** (log_F + mu_host)
    for name, weights in [
        ("their priors", their_priors),
        ("and without 1 / mean_dm", their_priors * density ** len(GOLD)),
    ]:
        points = np.percentile(density, (2.5, 50, 97.5), weights=weights, method="inverted_cdf")
        print_row(name, shown((points[1], points[2] - points[1], points[1] - points[0]), 3), "95%")


if __name__ == "__main__":
    localised()
    macquart()
