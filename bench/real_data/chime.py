"""Repetition rates from CHIME/FRB Catalogue 1, in zdm's six declination bins.

python -m bench.real_data.chime

Other parameters are those of the preset `hoffmann25-halo`. The first table asks why mu_host comes
out low. Without redshifts only the lowest DMs bear on it, and the preset's halo, its lowest energy
and a selection in DM alone each predict too few of those.
"""

from dataclasses import replace

import numpy as np

from bench.paper.tools import estimates, fitted, print_row, shown
from fastzdm.api import read_run
from fastzdm.datatypes.survey import DMCurve
from fastzdm.inference.scans.maximise import maximise
from fastzdm.likelihood.joint import Likelihood

RATES = ("log_r_min", "log_r_max", "gamma_rep")
POPULATION = ("n_sfr", "gamma", "log_Emax", "mu_host")
FITS = {
    "rates": RATES,
    "population": (*RATES, *POPULATION),
    "halo": (*RATES, *POPULATION, "dm_halo"),
}
CATALOGUE = "public:astropath/astropath/data/frb_surveys/chimefrbcat1.csv"


def chime(free):
    # One source has a redshift, and only because it is near and repeats often.
    surveys = [{"file": f"zdm:CHIME_decbin_{n}_of_6", "redshifts": "none"} for n in range(6)]
    parameters = {"preset": "hoffmann25-halo"} | dict.fromkeys(free, "free")
    return read_run({"survey": surveys, "model": {"repeaters": True}, "parameters": parameters})


def given_widths(survey, widths):
    """The threshold follows each burst's width and scattering, and the DM curve only accepts."""
    curve = survey.telescope.efficiency
    accepted = DMCurve(np.r_[0, curve.dm, 1e5], np.pad(curve.value**1.5, 1, "edge"))
    telescope = replace(survey.telescope, efficiency=None, acceptance=accepted)
    width = np.array([widths.get(name, np.nan) for name in survey.bursts.name])
    bursts = replace(survey.bursts, width=width)
    return replace(survey, telescope=telescope, bursts=bursts, given_widths=True)


def host_dm():
    """The best mu_host under other assumptions, and the loss in ln L at the preset's value."""
    run = chime(POPULATION)
    run = replace(run, model=replace(run.model, repeaters=False))
    catalogue = {"file": CATALOGUE, "redshifts": "none", "repeaters": False}
    listed = read_run({"survey": [catalogue | {"telescope": "zdm:CHIME_decbin_3_of_6"}]}).surveys[0]
    widths = dict(zip(listed.bursts.name, listed.bursts.width, strict=True))
    selected = replace(run, surveys=tuple(given_widths(survey, widths) for survey in run.surveys))
    print_row("widths known", sum(np.isfinite(s.bursts.width).sum() for s in selected.surveys))
    for label, varied in (("a curve in DM", run), ("width and scattering too", selected)):
        for values in ({}, {"log_Emin": 30}, {"dm_halo": 30}):
            like = Likelihood(replace(varied, fixed=run.fixed | values))
            best, held = maximise(like), maximise(like, {"mu_host": 2.13})
            loss = best.ln_likelihood - held.ln_likelihood
            print_row(label, values, f"{best.values['mu_host']:.2f}", f"{loss:.1f}")


def main():
    host_dm()
    for label, free in FITS.items():
        run = chime(free)
        result = fitted(run, f"chime-{label}", steps=3000, walkers=24, until_converged=True)
        for name, estimate in estimates(result).items():
            print_row(name, shown(estimate))
        like, best = Likelihood(run), result.summary["best"]
        sources = np.array([len(survey.bursts) for survey in run.surveys])
        print_row("sources", *sources)
        print_row("repeaters", *(np.sum(survey.bursts.repeats > 1) for survey in run.surveys))
        for point, values in (("published values", {}), ("best sample", best)):
            expected = sources * like.rates(**values)["repeater_fraction"]
            gain = f"ln L {like(**values) - like():+.1f}"
            print_row(f"expected, {point}", *(f"{n:.1f}" for n in (*expected, sum(expected))), gain)


if __name__ == "__main__":
    main()
