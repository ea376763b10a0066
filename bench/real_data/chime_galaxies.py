"""What GLADE+ adds to CHIME's limit on E_min, and what better positions or catalogues would.

python -m bench.real_data.chime_galaxies limits [SAMPLES]
python -m bench.real_data.chime_galaxies forecast [SAMPLES]

`forecast` draws samples of 500 bursts with one telescope and one Galactic DM. They are simpler than
Catalogue 1, so compare their limits only with each other.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

import fastzdm
from bench.paper.tools import print_row
from fastzdm.api import read_run
from fastzdm.cache import in_memory
from tests.drawn_catalogues import drawn_catalogue

AXIS = {"log_Emin": np.linspace(35, 40, 21)}
ERRORS = (600, 60, 6)
BURSTS = 500
# The best fit of the bundled run.
BEST = {"n_sfr": 1.06, "gamma": -0.89, "log_Emax": 41.56, "mu_host": 1.6, "dm_halo": 45}


def radio(run):
    priors = {name: prior for name, prior in run.priors.items() if name != "host_share"}
    return replace(run, images=(), priors=priors)


def scanned(run, fixed=None, axis=AXIS, **options):
    return fastzdm.scan(fastzdm.Likelihood(run), axis, fixed, progress=False, **options)


def limits(samples=19):
    """Profiled, and then calibrated with the other parameters at the best fit to both data."""
    run, best = read_run("chime"), None
    print_row("", "profiled", "held", "calibrated", "expected: 16, 50 and 84%", "p")
    for label, own in (("with GLADE+", run), ("radio", radio(run))):
        profiled = scanned(own, axis={"log_Emin": np.linspace(35, 41, 25)})
        best = best or profiled.best
        fixed = {name: best[name] for name in own.priors}
        held, calibrated = (
            scanned(own, fixed, profile=False, **more).cutoff("log_Emin")
            for more in ({}, {"calibrate": samples, "seed": 1})
        )
        cells = profiled.cutoff("log_Emin").limit, held.limit, calibrated.limit
        print_row(label, *cells, calibrated.expected[1:4], calibrated.p_value)


def forecast(samples=15):
    """Limits from bursts with no lowest energy, the other parameters being known."""
    keys = {
        "survey": {"file": {"frb": ["B"], "DM": [500.0], "DMG": [50.0]}, "telescope": "chime"},
        "parameters": BEST | {"log_Emin": 30},
    }
    place = {"frb": ["B"], "ra": [180.0], "dec": [88.0], "a": [60.0], "b": [60.0]}
    catalogues = {
        "GLADE+": {"catalogue": "glade", "declinations": [0, 90]},
        "all to r = 19.5": {
            "catalogue": drawn_catalogue(80, 19.5, 0.1),
            "declinations": [80, 90],
            "depth": {"m50": 19.5, "width": 0.1},
            "clustering": False,
        },
    }
    print_row("16, 50 and 84%", "radio", *ERRORS)
    for label, block in catalogues.items():
        run, found = read_run(keys | {"images": {"localisations": place} | block}), []
        for seed in range(samples):
            runs = [fastzdm.simulate(run, bursts=BURSTS, error=e, seed=seed).run for e in ERRORS]
            with in_memory():
                scans = [scanned(one, profile=False) for one in (radio(runs[0]), *runs)]
            found.append([min(one.farthest("log_Emin", one.level), 40) for one in scans])
        print_row(label, *np.percentile(found, [16, 50, 84], axis=0).T.round(1))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    {"limits": limits, "forecast": forecast}[sys.argv[1]](*map(int, sys.argv[2:]))
