"""A run and parameter values for each option of galaxies and their images."""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes.images import Box, Circle
from fastzdm.datatypes.reporting import ImageKind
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


def reporting(run, reported="seen", unreported="absent", **keys):
    """Without the empty image. The bursts with neither image nor redshift are of either kind."""
    surveys = (replace(s, reported=reported, unreported=unreported, **keys) for s in run.surveys)
    sets = (listed.take(np.arange(5)) for listed in run.images)
    return replace(run, surveys=tuple(surveys), images=tuple(sets))


def of_confident_hosts(unreported):
    shallow = ImageKind(1.5, 1.5, 22.0, 0.5, 0.9, 17.0, 23.0, Circle(9.0), "path", images=3)
    kinds = shallow, replace(shallow, m50=24.0, images=1)
    run = replace(luminous(), images=())
    return reporting(run, "confident", unreported, imaging=kinds, confidence=0.8)


def with_model(run, **keys):
    return replace(run, model=replace(run.model, **keys))


def repeating(**changes):
    run = with_model(luminous(**changes), repeaters=True, separate_repeater_hosts=True)
    return replace(run, surveys=(replace(run.surveys[0], field_time=30.0),))


OWN_SLOPES = {"host_slope": 1.1, "host_slope_rep": 0.35, "theta0_rep": 1.2}
OPTICAL_OPTIONS = {
    **{
        name: case
        for rest in ("absent", "listed")
        for name, case in {
            f"seen, the rest {rest}": (
                lambda rest=rest: reporting(
                    luminous(region=Circle(14.0), masked=MASKED), "seen", rest
                ),
                {"theta0": 1.5, "p_wrong": 0.2},
            ),
            f"confident, the rest {rest}": (
                lambda rest=rest: of_confident_hosts(rest),
                {"theta0": 0.8, "p_wrong": 0.1},
            ),
        }.items()
    },
    "seen, with own widths and sight lines": (
        lambda: reporting(with_model(luminous(), sight_lines="own"), given_widths=True),
        {},
    ),
    "seen repeaters": (lambda: reporting(repeating()), OWN_SLOPES | {"p_wrong": 0.2}),
    "clustered repeaters": (lambda: repeating(clustering=True, region=Circle(14.0)), OWN_SLOPES),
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
