"""The best host_share of 20,000 bursts that are simulated on GLADE+, on true and shifted skies.

python -m bench.validation.catalogues

The last rows hide the fainter galaxies from the fit. The hosts among those are then unlisted, and
cluster as real galaxies do, whatever the model says.
"""

import warnings
from dataclasses import replace

import numpy as np

import fastzdm
from bench.paper.tools import print_row
from fastzdm.api import read_run
from fastzdm.assessment.shifted_skies import best_share, sky_ratios
from fastzdm.physics.optical.sky_index import cross_matched

BURSTS, ERROR, SHIFTS = 20_000, 60, np.array([0, 120, 240.0])


def kko(**keys):
    settings = read_run("kko").settings
    return read_run(settings | {"images": [settings["images"][0] | keys]})


def row(label, run):
    ratios = sky_ratios(fastzdm.Likelihood(run), {}, SHIFTS)[0]
    cells = []
    for some in (ratios[0], ratios[1:]):
        share = best_share(some)
        error = np.sum(((some - 1) / (1 + share * (some - 1))) ** 2) ** -0.5
        cells.append(f"{share:.3f} ±{error:.3f}")
    print_row(label, *cells, f"{ratios[1:].mean():.3f}", f"{np.log(ratios[0]).sum():.0f}")


def main():
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    run = fastzdm.simulate("kko", bursts=BURSTS, error=ERROR, seed=1).run
    (images,) = run.images
    print_row("fitted with", "true sky", "shifted skies", "mean ratio there", "gain in ln L")
    row("the same catalogue", run)
    (bright,) = kko(magnitudes=[5, 15.5]).images
    bright = cross_matched(bright, bright.catalogue, images.frb, images.localisations)
    row("r < 15.5", replace(run, images=(bright,)))
    row("r < 15.5, no clustering", replace(run, images=(replace(bright, clustering=False),)))


if __name__ == "__main__":
    main()
