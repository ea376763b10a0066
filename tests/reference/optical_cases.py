"""A run and parameter values for each option of galaxies and their images."""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes.images import Box, Circle
from fastzdm.io.runs.model_keys import field_redshift_model, host_model
from tests.reference.samples import images, sample_run

# An entry for each of the sample's candidates, and for each of its images.
SHAPES = {
    "axis_ratio": np.array([0.3, 1, 0.45, 0.8, 0.2, 0.6, 0.15, 0.9, 0.5, 0.25]),
    "position_angle": np.array([120, 0, 45, 170, 60, -30, 140, 10, 90, 55.0]),
}
SKEW = {"z_skew": np.array([0, 0, 0, 0, 0, 0.6, 0, 0, -0.4, 0])}
MASKED = np.array([0.1, 0, 0.5, 0.25, 0.02, 0.9])


def with_candidates(run, **columns):
    (listed,) = run.images
    return replace(run, images=(replace(listed, candidates=replace(listed.candidates, **columns)),))


def luminous(offsets="exponential", **changes):
    run = sample_run(image_sets=[images(**changes)], offsets=offsets)
    counts = run.images[0].galaxy_counts
    galaxies = {
        "hosts": host_model("luminosity", counts),
        "field_redshifts": field_redshift_model("luminosity", counts),
    }
    return replace(run, model=replace(run.model, galaxy_counts=counts, **galaxies))


def with_everything():
    run = luminous(region=Circle(14.0), masked=MASKED, z_outliers=0.05, z_phot_is_posterior=True)
    return with_candidates(run, **SHAPES, **SKEW)


OPTICAL_OPTIONS = {
    **{f"host_slope at {limit}": (luminous, {"host_slope": limit}) for limit in (0, 3)},
    "ellipses": (lambda: with_candidates(luminous(), **SHAPES), {"theta0": 0.8}),
    "uniform ellipses": (lambda: with_candidates(luminous("uniform"), **SHAPES), {}),
    "unequal errors": (lambda: with_candidates(luminous(), **SKEW), {}),
    "outliers": (lambda: luminous(z_outliers=0.2), {}),
    "posterior redshifts": (lambda: luminous(z_phot_is_posterior=True), {}),
    "the table's counts": (lambda: luminous(galaxy_counts="driver-table"), {}),
    "masks": (lambda: luminous(masked=MASKED), {}),
    "shares": (lambda: luminous(masked=MASKED, share=1 - MASKED[::-1], region=Circle(14.0)), {}),
    "clustering": (lambda: luminous(clustering=True, region=Circle(14.0)), {"host_slope": 1.1}),
    "clustering in a box": (
        lambda: luminous(clustering=True, region=Box(30.0, 16.0), masked=MASKED, z_outliers=0.1),
        {"theta0": 2},
    ),
    "every option of images": (with_everything, {"host_slope": 0.9, "theta0": 1.2}),
}
