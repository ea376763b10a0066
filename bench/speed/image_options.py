"""What the options of images cost on W3, in CPU time on one thread.

python -m bench.speed.image_options
"""

import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import fastzdm
from bench.paper.tools import print_row
from fastzdm.datatypes.run import Uniform
from fastzdm.io.runs.model_keys import field_redshift_model, host_model

W3 = Path(__file__).parents[2] / "tests/data/craco-30arcsec/run.toml"
TURNS, BATCH = 7, 40


def with_options(run, **columns):
    """The luminosity models, ellipses, a mask and outliers."""
    (images,), draw = run.images, np.random.default_rng(1).uniform
    count = len(images.candidates)
    shapes = {"axis_ratio": draw(0.2, 1, count), "position_angle": draw(0, 180, count)}
    listed = replace(images.candidates, **shapes, **columns)
    images = replace(images, candidates=listed, masked=np.array(0.1), z_outliers=0.05)
    models = {
        "hosts": host_model("luminosity"),
        "field_redshifts": field_redshift_model("luminosity"),
    }
    priors = {name: prior for name, prior in run.priors.items() if name != "f_sfr"}
    priors["host_slope"] = Uniform(0.3, 1.5)
    return replace(run, images=(images,), model=replace(run.model, **models), priors=priors)


def with_photometric_redshifts(run):
    mag = run.images[0].candidates.mag
    z = 0.25 * 10 ** (0.14 * (mag - 20) + np.random.default_rng(2).normal(0, 0.15, len(mag)))
    run = with_options(run, z=z, z_error=0.04 * (1 + z), z_skew=np.array(0.2))
    return replace(run, images=(replace(run.images[0], z_phot_is_posterior=True),))


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def set_up(run):
    """With no table in the cache."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["FASTZDM_CACHE"] = folder
        return seconds(lambda: fastzdm.Likelihood(run))


def point(like, turn):
    centre = np.array([like.run.values[name] for name in like.run.priors])
    vectors = centre + 0.01 * np.random.default_rng(turn).random((BATCH, len(centre)))
    return seconds(lambda: like.batch(vectors)) / BATCH


def main():
    plain = fastzdm.load(W3).run
    runs = {"W3": plain, "with the options": with_options(plain)}
    runs["and a photometric redshift for every galaxy"] = with_photometric_redshifts(plain)
    likes = [fastzdm.Likelihood(run) for run in runs.values()]
    points = np.min([[point(like, turn) for like in likes] for turn in range(TURNS)], axis=0)
    set_ups = np.min([[set_up(run) for run in runs.values()] for _ in range(3)], axis=0)
    print_row("", "ms a point", "ratio", "set-up, s", "ratio")
    for name, each, whole in zip(runs, points, set_ups, strict=True):
        figures = 1000 * each, each / points[0], whole, whole / set_ups[0]
        print_row(name, *(f"{figure:.2f}" for figure in figures))


if __name__ == "__main__":
    main()
