"""The host models against real hosts: CRAFT's images, and DSA's published hosts.

python -m bench.real_data.real_hosts

On `craft-ics`, ln L is maximised over all free parameters. DSA's hosts are the secure ones of
Sharma et al. (2024), whose magnitudes are compared with P(m|z) at their redshifts, cut at r = 23.5.
`marnoch23` was itself fitted to many of CRAFT's hosts.
"""

import warnings
from dataclasses import replace

import numpy as np
from astropy.table import Table
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize_scalar
from scipy.stats import kstest

import fastzdm
from bench.paper.tools import print_row, with_images
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Uniform
from fastzdm.io.files.public_data import locate
from fastzdm.io.runs.model_keys import field_redshift_model, host_model
from fastzdm.parameters import PARAMETERS

SHARMA = "FRB/frb/data/Galaxies/Literature/sharma2024_orig.csv"
# The images that found these hosts reach about this magnitude; the faintest host has 23.2.
DSA_LIMIT = 23.5
MODELS = {"luminosity": "host_slope", "marnoch23": None, "loudas25": "f_sfr"}


def best_on_craft(hosts, field):
    """The maximum of ln L over the paper's priors, with the usual counts, and where it lies."""
    run, own = fastzdm.load("craft-ics").run, MODELS[hosts]
    priors = {name: prior for name, prior in run.priors.items() if name != "f_sfr"}
    priors |= {own: Uniform(*PARAMETERS[own].prior)} if own else {}
    counts = Model.galaxy_counts
    galaxies = {"hosts": host_model(hosts), "field_redshifts": field_redshift_model(field)}
    run = replace(run, model=replace(run.model, galaxy_counts=counts, **galaxies), priors=priors)
    best = fastzdm.maximise(fastzdm.Likelihood(with_images(run, galaxy_counts=counts)))
    return best.ln_likelihood, best.values.get(own)


def dsa_hosts():
    """The r magnitudes and redshifts of Sharma et al.'s secure hosts."""
    table = Table.read(locate(SHARMA))
    secure = table[table["sample"] == "Gold"]
    return np.array(secure["r_mag"]), np.array(secure["redshift"])


def given_redshifts(hosts, values, m, z):
    """Within the limit: ln P(m|z) summed over hosts, and the chance of one brighter than each."""
    grid, model = np.linspace(5, DSA_LIMIT, 2000), host_model(hosts)
    below = cumulative_trapezoid(model.density(grid, z[:, None], **values), grid, initial=0)
    places = [np.interp(each, grid, row) / row[-1] for each, row in zip(m, below, strict=True)]
    return np.log(model.density(m, z, **values) / below[:, -1]).sum(), np.array(places)


def main():
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    print_row("hosts", "field", "best ln L on craft-ics", "at")
    for field in ("luminosity", "galfrb"):
        for hosts, own in MODELS.items():
            ln_l, value = best_on_craft(hosts, field)
            print_row(hosts, field, f"{ln_l:.2f}", f"{own} = {value:.2f}" if own else "")

    m, z = dsa_hosts()
    slope = minimize_scalar(
        lambda s: -given_redshifts("luminosity", {"host_slope": s}, m, z)[0], bounds=(0, 3)
    ).x
    print_row(f"{len(m)} DSA hosts", "ln P(m|z)", "mean place", "Kolmogorov-Smirnov p")
    for hosts, values in [
        ("luminosity", {"host_slope": 0.7}),
        ("luminosity", {"host_slope": round(float(slope), 2)}),
        ("marnoch23", {}),
        *(("loudas25", {"f_sfr": f}) for f in (1, 1.5, 2)),
    ]:
        with np.errstate(divide="ignore"):
            ln_p, places = given_redshifts(hosts, values, m, z)
        test = kstest(places, "uniform").pvalue
        print_row(f"{hosts} {values}", f"{ln_p:.1f}", f"{places.mean():.2f}", f"{test:.2g}")


if __name__ == "__main__":
    main()
