"""Host probabilities at the posterior medians of `hosts-2026`, beside the published ones from PATH.

fastzdm fit hosts-2026 --out FIT
python -m bench.real_data.published_hosts FIT

PATH gave CRAFT's unseen hosts a prior of 0.1 over 400 arcsec^2, whatever the DM and the depth. For
DSA only the published host is known, so our probabilities are upper limits.
"""

import sys
import tomllib
import warnings
from dataclasses import replace

import numpy as np
from astropy.table import Table

import fastzdm
from bench.paper.tools import print_row
from fastzdm.io.files.public_data import locate, search_folders
from fastzdm.io.runs.run_files import find_run_file

GALAXIES = "FRB/frb/data/Galaxies"
LARGE = 0.2


def bundled():
    return tomllib.loads(find_run_file("hosts-2026").read_text())


def without_redshifts(run):
    def blank(listed):
        return replace(listed, z=np.full(len(listed), np.nan), z_error=np.zeros(len(listed)))

    return replace(
        run, images=tuple(replace(i, candidates=blank(i.candidates)) for i in run.images)
    )


def probabilities(run, values):
    """Each candidate's, by burst and position; also with each ingredient that PATH lacks undone."""
    variants = {
        "p_host": (run, values),
        "no_z": (without_redshifts(run), values),
        "no_region": (replace(run, images=(replace(run.images[0], region=None),)), values),
        "wider": (run, values | {"theta0": 1.0}),
    }
    tables = {k: fastzdm.host_table(fastzdm.Likelihood(r), **v) for k, (r, v) in variants.items()}
    for table in tables.values():
        table.sort(["frb", "ra"])
    table = tables["p_host"]
    for name in variants:
        table[name] = tables[name]["p_host"]
    return table[np.isfinite(table["mag"])]


def compare(name, table, published):
    """`published` is PATH's probability for each row."""
    bursts, large = len(set(table["frb"])), np.abs(table["p_host"] - published) > LARGE
    agreeing = bursts - len(set(table["frb"][large]))
    print(f"\n{name}: all {len(table)} candidates; within {LARGE} in {agreeing} of {bursts} fields")
    facts, ours = (
        ("mag", "ang_size", "separation"),
        ("p_host", "p_unseen", "no_z", "no_region", "wider"),
    )
    print_row("burst", *facts, "PATH", *ours)
    for row, theirs in zip(table[large], published[large], strict=True):
        print_row(row["frb"], *(f"{value:.2f}" for value in (*row[facts], theirs, *row[ours])))


def craft(run, values):
    table = probabilities(replace(run, surveys=run.surveys[:-1], images=run.images[:1]), values)
    folder, published = locate(f"{GALAXIES}/PATH"), []
    for row in table:
        theirs = Table.read(folder / f"FRB{row['frb']}_PATH.csv")
        published.append(theirs["P_Ox"][np.argmin(np.abs(theirs["ra"] - row["ra"]))])
    compare("CRAFT", table, np.array(published))


def dsa(values):
    """All of Sharma et al.'s hosts, with the survey's cuts lifted."""
    hosts, document = Table.read(locate(f"{GALAXIES}/Literature/sharma2024_orig.csv")), bundled()
    names = [name.split()[1] for name in hosts["FRB_TNS_name"]]
    document["survey"] = [{"file": "zdm:DSA", "where": {"TNS": names}, "reported": "all"}]
    document["images"] = [document["images"][1] | {"where": {"frb": names}}]
    table = probabilities(fastzdm.load(document).run, values)
    published = dict(zip(names, (float(p.split()[1]) for p in hosts["P_host"]), strict=True))
    compare("DSA", table, np.array([published[name] for name in table["frb"]]))


def frb_20201123a(values):
    """MeerTRAP's burst, whose localisation is a map. The image's depth is our estimate."""
    folder = search_folders()[0] / GALAXIES
    published = Table.read(folder / "PATH/scale0.5.csv")
    (theirs,) = published["P_Ox"][published["FRB"] == "FRB20201123A"]
    image = {
        "localisations": locate("astropath/astropath/tests/files/FRB201123_hpix_uniform.fits.gz"),
        "candidates": folder / "20201123A/FRB20201123A_path_candidates.csv",
    }
    burst = fastzdm.Burst(dm=433.55, dm_ism=229.4)
    print("\nFRB 20201123A")
    print_row("depth", "r", "PATH", "ours", "P(U)")
    for m50 in (22.0, 24.0):
        depth = {"depth": {"m50": m50, "width": 0.5}}
        found = fastzdm.burst_hosts(burst, image | depth, "zdm:MeerTRAPincoherent", **values)
        host = found.table[np.argmin(found.table["mag"])]
        print_row(m50, *(f"{v:.2f}" for v in (host["mag"], theirs, host["p_host"], found.p_unseen)))


def main():
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    like = fastzdm.load("hosts-2026")
    values = dict(zip(like.free, np.median(fastzdm.load_fit(sys.argv[1]).samples, 0), strict=True))
    craft(like.run, values)
    dsa(values)
    frb_20201123a(values | {"sigma_ism": 0.2})


if __name__ == "__main__":
    main()
