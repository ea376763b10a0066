"""Simulated clustering beside SDSS's, and a fit's bias with and without allowing for it.

python -m bench.validation.clustering pairs
python -m bench.validation.clustering bias [SAMPLE...]
python -m bench.validation.clustering cost

`bias` draws clustered fields about CRACO bursts, under the preset `james26` with PATH's counts. It
fits theta0 and host_slope, with the other parameters at the truth. A bias is in errors of a fit to
1,000 bursts, and is uncertain by 0.14 at 0.5" and by 0.22 at 30". The fields follow the model's own
correlation function, so this tests the method, and not how well that describes real galaxies.
"""

import sys
import time
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from bench.paper.tools import paper_run, print_row
from fastzdm import Likelihood, simulate
from fastzdm.datatypes.model import Model
from fastzdm.inference.scans.maximise import maximise_from
from fastzdm.io.runs.model_keys import field_redshift_model
from fastzdm.likelihood.outputs.profiling import nearby_points
from fastzdm.parameters import PAPER_PARAMETERS
from fastzdm.physics.optical.clustering import SLOPE, correlation_depth
from fastzdm.physics.optical.galaxies import candidate_offsets, field_density

# w(theta) of Wang, Brunner & Dolence (2013), Table 2, as LSSTDESC/descqa keeps it. Rows are these
# angles in arcsec, and columns the r magnitudes 17-18, 18-19, 19-20 and 20-21.
ANGLES = np.array([20.3, 33.6, 55.9, 92.8])
WANG = np.array([
    [1.7583, 0.8129, 0.4498, 0.2456],
    [1.0344, 0.5634, 0.3041, 0.1646],
    [0.7198, 0.3871, 0.2134, 0.1166],
    [0.5108, 0.2733, 0.1549, 0.0904],
])  # fmt: skip
BRIGHTEST = np.arange(17, 21)
SAMPLES = {
    "0.5": {"bursts": 50_000, "error": 0.5, "radius": 10, "magnitudes": (14, 22)},
    "0.5-deep": {"bursts": 50_000, "error": 0.5, "radius": 10, "depth": "vlt-fors2"},
    "30": {"bursts": 20_000, "error": 30, "radius": 120, "magnitudes": (14, 22)},
}
COUNTS = "path"
MODEL = {"hosts": "luminosity", "field_redshifts": "luminosity", "galaxy_counts": COUNTS}
FITTED = ("theta0", "host_slope")
FREE = PAPER_PARAMETERS[:9]
_BIN = np.sqrt(ANGLES[1] / ANGLES[0])


def predicted():
    """The same table by Limber's equation."""
    z, m = np.geomspace(1e-3, 5, 500), BRIGHTEST[:, None, None] + np.arange(0.05, 1, 0.1)[:, None]
    numbers = (
        field_density(m, COUNTS) * field_redshift_model("luminosity", COUNTS).density(z, m)
    ).sum(axis=1)
    at_one_arcsec = (
        np.trapezoid(numbers**2 * correlation_depth(z, Model(None, galaxy_counts=COUNTS)), z)
        / np.trapezoid(numbers, z) ** 2
    )
    return np.outer(ANGLES**-SLOPE, at_one_arcsec)


def pair_excess(brightest, bursts, radius=400):
    """w(theta) in simulated fields one magnitude deep, less the hosts and their neighbours."""
    depth, limits = {"m50": 30, "width": 0.1}, (brightest, brightest + 1)
    sample = simulate(
        paper_run(model=MODEL), bursts=bursts, radius=radius, depth=depth, magnitudes=limits,
        redshifts="all", clustered=True, seed=1,
    )  # fmt: skip
    (images,) = sample.run.images
    listed = images.candidates
    place = np.column_stack([*candidate_offsets(images), 10.0 * radius * listed.image])
    place = place[listed.z != sample.truth["z"][listed.image]]
    edges = np.append(ANGLES / _BIN, ANGLES[-1] * _BIN)
    inner = place[np.hypot(place[:, 0], place[:, 1]) < radius - edges[-1]]
    pairs = np.diff(KDTree(inner).count_neighbors(KDTree(place), edges))
    return pairs / (len(inner) * len(place) / bursts * np.diff(edges**2) / radius**2) - 1


def pairs():
    print_row("r", *(f'{angle:.0f}": simulated (Limber, SDSS)' for angle in ANGLES))
    for brightest, limber, sdss in zip(BRIGHTEST, predicted().T, WANG.T, strict=True):
        found = pair_excess(brightest, bursts=int(5000 * 2.5 ** (20 - brightest)))
        cells = (f"{a:.3f} ({b:.3f}, {c:.3f})" for a, b, c in zip(found, limber, sdss, strict=True))
        print_row(f"{brightest}-{brightest + 1}", *cells)


def estimates(like):
    """The best values, and their errors from the curvature of ln L there."""
    best = np.array(list(maximise_from(like, {}, like.values).values.values()))
    steps = np.diag(0.03 * best)
    signs = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
    curvature = [
        [
            like.batch(best + signs @ [a, b]) @ [1, 1, -1, -1] / (4 * a.sum() * b.sum())
            for b in steps
        ]
        for a in steps
    ]
    return best, np.sqrt(np.diag(np.linalg.inv(-np.array(curvature))))


def stated_and_true(like, host_row):
    """Mean probability and true share: of candidates above 0.9, from 0.1 to 0.9, and of no host."""
    candidates, terms = like.candidates(), like.terms()
    burst, p = np.asarray(candidates["burst"]), np.asarray(candidates["p_host"])
    is_host = np.arange(len(burst)) - np.searchsorted(burst, burst) == host_row[burst]
    groups = [(p[kept], is_host[kept]) for kept in (p > 0.9, (p > 0.1) & (p <= 0.9))]
    return [(a.mean(), b.mean()) for a, b in [*groups, (terms["p_unseen"], host_row < 0)]]


def bias(*names):
    """Other parameters stay at the truth. Brackets give the bias in errors of 1,000 bursts."""
    print_row("sample", "redshifts", "allowed for", *FITTED, "P > 0.9", "0.1 to 0.9", "unseen")
    for name, rule in product(names or SAMPLES, ("none", "best", "all")):
        run = paper_run(model=MODEL, parameters=dict.fromkeys(FITTED, "free"))
        sample = simulate(run, redshifts=rule, clustered=True, seed=1, **SAMPLES[name])
        for allowed in (False, True):
            like = Likelihood(with_clustering(sample.run, allowed))
            best, error = estimates(like)
            shift = best - [sample.values[parameter] for parameter in FITTED]
            in_errors = shift / error / np.sqrt(len(sample.truth) / 1000)
            biases = map("{:+.4f} ± {:.4f} ({:+.2f})".format, shift, error, in_errors)
            shares = stated_and_true(like, np.asarray(sample.truth["host_row"]))
            print_row(name, rule, allowed, *biases, *(f"{a:.3f}, {b:.3f}" for a, b in shares))


def with_clustering(run, allowed):
    return replace(run, images=(replace(run.images[0], clustering=allowed),))


def cost():
    """CPU time of a point in a batch of 1,000 bursts, in turns, and of setting up."""
    print_row("sample", "ms without", "ms with", "ratio", "set-up, s")
    run = paper_run(model=MODEL, parameters=dict.fromkeys((*FREE, *FITTED), "free"))
    for name, imaging in SAMPLES.items():
        sample = simulate(run, clustered=True, seed=1, **imaging | {"bursts": 1000}).run
        likes = [Likelihood(with_clustering(sample, allowed)) for allowed in (False, True)]
        points = nearby_points(sample, likes[0].free, 40)
        for like in likes:
            like.threads = 1
            like.batch(points)
        times = [[_seconds(like.batch, points) / 40 for like in likes] for _ in range(30)]
        plain, clustered = 1e3 * np.median(times, axis=0)
        figures = plain, clustered, clustered / plain, _seconds(Likelihood, sample)
        print_row(name, *(f"{figure:.2f}" for figure in figures))


def _seconds(call, argument):
    start = time.process_time()
    call(argument)
    return time.process_time() - start


if __name__ == "__main__":
    {"pairs": pairs, "bias": bias, "cost": cost}[sys.argv[1]](*sys.argv[2:])
