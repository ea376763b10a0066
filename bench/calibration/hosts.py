"""Of the candidates given probability p, a fraction p are the host; likewise for P(U).

python -m bench.calibration.hosts             # under the shortest run, which states only the depth
python -m bench.calibration.hosts --paper     # the paper's samples, with every choice stated

Each sample has 20,000 to 100,000 bursts, and is taken at the true parameters. The shortest run
allows for clustering, so its fields are drawn clustered, unless you give `--unclustered`.
A row can take a CPU minute or more.
"""

import argparse
import tempfile
import warnings
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np

import fastzdm
from bench.paper.tools import COLOURS, paper_sample, print_row, save
from fastzdm.likelihood.joint import Likelihood
from fastzdm.report.plots.style import panels, styled

EDGES = np.array([0, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.99, 1 + 1e-6])
FIELDS = {
    '0.5"': {"bursts": 100_000, "error": 0.5, "radius": 10},
    '30"': {"bursts": 20_000, "error": 30, "radius": 120},
}
PHOTOMETRIC = {
    "hosts": "luminosity",
    "shapes": True,
    "redshifts": "all",
    "z_error": (0.02, 0.03),
    "z_outliers": 0.05,
}
IMAGES = {
    **{f"redshifts: {rule}": {"redshifts": rule} for rule in ("none", "best", "all")},
    "photometric": PHOTOMETRIC,
    "posterior, masked": PHOTOMETRIC | {"z_phot": "posterior", "masked": 0.1},
}
# Bins that expect fewer surprises than this are far from Gaussian.
_LEAST_VARIANCE = 5

# Bursts, by the localisation's error and the radius at which lists are cut, which no run states.
# Good localisations need more, since few of their hosts are in doubt.
LISTS = {
    (0.5, 10): 100_000,
    (5, 20): 30_000,
    (5, 10): 30_000,
    (15, 60): 25_000,
    (15, 30): 20_000,
    (15, 15): 20_000,
}
REDSHIFTS = {
    "none": {},
    "spectra": {"redshifts": "all"},
    "photometric": {"redshifts": "all", "z_error": 0.05, "z_outliers": 0.05},
}
RANGES = np.array([0, 0.1, 0.5, 0.9, 1 + 1e-6])
WITHIN = 0.03


def reliability(p, true, burst, edges):
    """For each well-filled bin: the mean p, the fraction that is true, and its error."""
    rows = []
    for inside in (np.digitize(p, edges) == number for number in range(1, len(edges))):
        # A burst has one host at most, so its candidates in a bin are a single trial.
        chance = np.bincount(burst[inside], p[inside])
        if (variance := chance @ (1 - chance)) > _LEAST_VARIANCE:
            rows.append([p[inside].mean(), true[inside].mean(), np.sqrt(variance) / inside.sum()])
    return np.array(rows).T


def reliabilities(sample, run=None, edges=EDGES):
    """Of the candidates' posteriors, and of P(U), at the true parameters."""
    like = fastzdm.load(run) if run else Likelihood(sample.run)
    host_row = np.asarray(sample.truth["host_row"])
    candidates, terms = like.candidates(**sample.values), like.terms(**sample.values)
    burst = np.asarray(candidates["burst"])
    is_host = np.arange(len(burst)) - np.searchsorted(burst, burst) == host_row[burst]
    return {
        "candidates": reliability(np.asarray(candidates["p_host"]), is_host, burst, edges),
        "P(U)": reliability(
            np.asarray(terms["p_unseen"]), host_row < 0, np.arange(len(terms)), edges
        ),
    }


@styled
def with_stated_choices():
    figure, axes = panels(4, 2, 2.8)
    panel_of = dict(zip(product(FIELDS, ("candidates", "P(U)")), axes, strict=True))
    print_row("error", "images", "of", "chi^2 / bins", "largest deviation, in errors")
    for (label, field), (number, rule) in product(FIELDS.items(), enumerate(IMAGES)):
        sample = paper_sample(seed=number, **field, **IMAGES[rule])
        for kind, (p, fraction, error) in reliabilities(sample).items():
            pulls = (fraction - p) / error
            print_row(
                label, rule, kind, f"{pulls @ pulls:.1f} / {len(p)}", f"{abs(pulls).max():.1f}"
            )
            style = {"fmt": "o", "ms": 3, "lw": 0.8, "color": COLOURS[number]}
            panel_of[label, kind].errorbar(p, fraction - p, error, label=rule, **style)
    for (label, kind), panel in panel_of.items():
        panel.axhline(0, color=COLOURS[4], lw=0.8)
        panel.set(title=f"{label}: {kind}", xlabel="stated p", ylabel="fraction true, less p")
        panel.set(xlim=(-0.02, 1.02), ylim=(-0.12, 0.12))
    axes[0].legend(ncols=2, fontsize=8, loc="upper center", columnspacing=0.5, handletextpad=0.1)
    save(figure, "host-probabilities")


def worst_range(run, sample):
    """Stated less true, and its error, in the range of p that differs most, of hosts or P(U)."""
    p, fraction, error = np.hstack([*reliabilities(sample, run, RANGES).values()])
    worst = np.argmax(np.abs(p - fraction))
    return p[worst] - fraction[worst], error[worst]


def with_defaults(clustered):
    """A burst by itself cannot learn its radius from the other lists, as those of a run can."""
    print_row("error", "cut at", "redshifts", "in a run", "each burst alone", "radius = false")
    for seed, ((error, cut), redshifts) in enumerate(product(LISTS, REDSHIFTS)):
        options = {"error": error, "radius": cut, "clustered": clustered, **REDSHIFTS[redshifts]}
        sample = fastzdm.simulate(bursts=LISTS[error, cut], seed=seed, **options)
        with tempfile.TemporaryDirectory() as name:
            folder = sample.write(Path(name)).parent
            images = {key: folder / f"{key}.csv" for key in ("localisations", "candidates")}
            images["depth"] = "desi-legacy"
            run = {"survey": {"file": folder / "survey.ecsv"}, "images": images}
            found = [worst_range(run, sample)]
            if cut < 4 * error:
                with patch("fastzdm.io.images.cuts._FEWEST_LISTS", np.inf):
                    found.append(worst_range(run, sample))
                found.append(worst_range(run | {"images": images | {"radius": False}}, sample))
        cells = (
            f"{off:+.3f} +- {noise:.3f}{' !' * int(abs(off) > WITHIN)}" for off, noise in found
        )
        print_row(error, cut, redshifts, *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--paper", action="store_true")
    parser.add_argument("--unclustered", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    with_stated_choices() if args.paper else with_defaults(not args.unclustered)
