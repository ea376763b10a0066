"""CHIME's KKO bursts against GLADE+: the hosts beside Leung et al.'s, and what the choices change.

python -m bench.real_data.kko
"""

import warnings

import numpy as np
from astropy.table import Table

import fastzdm
from bench.paper.tools import estimates, fitted, print_row, shown
from fastzdm.api import read_run
from fastzdm.assessment.shifted_skies import shifted_skies
from fastzdm.io.files.public_data import locate
from fastzdm.physics.cosmology import Cosmology

SHOWN = ("host_share", "host_slope", "mu_host", "gamma", "log_Emax")
THRESHOLDS = (5, 12, 40)


def published():
    table = Table.read(locate("FRB/frb/data/FRBs/FRBs_base.csv"))
    return table[table["refs"] == "Leung+2025"]


def varied(threshold=12, **images):
    settings = read_run("kko").settings
    survey = settings["survey"][0] | {
        "telescope": {"like": "chime", "fluence_threshold": threshold}
    }
    return read_run(settings | {"survey": [survey], "images": [settings["images"][0] | images]})


def hosts_row(result):
    hosts = fastzdm.host_table(fastzdm.load("kko"), result)
    theirs = {row["Name"].removeprefix("FRB"): row for row in published()}
    print_row("burst", "galaxy", "P(host)", "theirs", "z", "theirs")
    for host in hosts[hosts["p_host"] > 0.1]:
        other = theirs[host["frb"]]
        chances = f"{host['p_host']:.2f}", f"{other['P(O|x)']:.2f}"
        print_row(host["frb"], host["candidate"], *chances, f"{host['z']:.4f}", other["z"])
    found = set(hosts["frb"][hosts["p_host"] > 0.1])
    missed = [float(row["z"]) for frb, row in theirs.items() if row["z"] and frb not in found]
    print_row("their other redshifts", *sorted(missed))


def main():
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    runs = {f"threshold {one}": varied(one) for one in THRESHOLDS}
    radius = runs["threshold 12"].images[0].catalogue.neighbour_radius
    runs |= {"twice the radius": varied(neighbour_radius=2 * radius)}
    runs |= {"no clustering": varied(clustering=False)}
    results = {label: fitted(run, f"kko {label}".replace(" ", "-")) for label, run in runs.items()}
    print_row("", *SHOWN, "true sky", "highest shifted")
    for label, result in results.items():
        found = estimates(result)
        (skies,) = shifted_skies(fastzdm.Likelihood(runs[label]), result.summary["best"])
        sums = f"{skies['true']:.1f}", f"{max(skies['shifted']):.1f}"
        print_row(label, *(shown(found[name], 2) for name in SHOWN), *sums)
    hosts_row(results["threshold 12"])

    print_row("median fluence, listed", f"{np.ma.median(published()['fluence']):.0f}")
    for threshold in THRESHOLDS:
        truth = fastzdm.simulate(varied(threshold), bursts=5000, images=False, seed=1).truth
        fluence = 10 ** truth["log_energy"] / Cosmology(67.66).energy_per_fluence(truth["z"])
        print_row(f"at a threshold of {threshold}", f"{np.median(fluence):.0f}")


if __name__ == "__main__":
    main()
