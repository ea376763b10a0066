"""A run and parameter values for each option of the model."""

from dataclasses import replace

import numpy as np
from astropy.wcs import WCS

from fastzdm.datatypes.images import Box, Circle
from fastzdm.datatypes.run import Uniform
from fastzdm.datatypes.survey import DMCurve
from fastzdm.parameters import PAPER_PARAMETERS, PARAMETERS
from fastzdm.physics.optical.sky_maps import WcsMap
from fastzdm.physics.radio.detection import WIDTH_PARAMETERS
from tests.reference.optical_cases import OPTICAL_OPTIONS, luminous
from tests.reference.radio_cases import DRIFT_SCAN, EFFICIENCY, RADIO_OPTIONS
from tests.reference.samples import (
    BURSTS,
    DEEP_TELESCOPE,
    TELESCOPE,
    images,
    sample_run,
    survey,
)

HALF_LOGNORMAL = {
    "mu_width": -0.29,
    "sigma_width": 0.65,
    "mu_scatter": -0.413,
    "sigma_scatter": 0.2,
}
OWN_HOSTS = {"mu_host_rep": 2.5, "sigma_host_rep": 0.3, "f_sfr_rep": 0.4, "theta0_rep": 1.2}


def with_telescope(**changes):
    return sample_run([survey(replace(TELESCOPE, **changes))])


def with_width_limit(method):
    # At this limit, smearing alone passes it above a DM of 4,000.
    return with_telescope(max_width=10.0, max_width_method=method, acceptance=None)


def with_counts(rate):
    counted = [
        survey(TELESCOPE, BURSTS[:9], exposure=60.0, count=21, use_count=True),
        survey(DEEP_TELESCOPE, BURSTS[9:12], "deep", exposure=3.0, count=4, use_count=True),
        survey(TELESCOPE, BURSTS[12:], "uncounted", exposure=900.0, count=4),
    ]
    return sample_run(counted, rate=rate)


def with_repeaters(**model):
    drift_scan = survey(DRIFT_SCAN, exposure=0.05, count=16, use_count=True)
    return sample_run([drift_scan], repeaters=True, **model)


def with_free_widths():
    return replace(sample_run(), priors={"mu_width": Uniform(-1, 1)})


def with_images(**changes):
    return sample_run(image_sets=[images(**changes)])


def with_sky_map():
    """One ellipse gives way to a map of two blobs, in pixels of 0.1 arcsec."""
    ellipse, *others = images().localisations
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [ellipse.ra, ellipse.dec]
    wcs.wcs.crpix, wcs.wcs.cdelt = [41, 41], np.array([-0.1, 0.1]) / 3600
    y, x = np.mgrid[-4:4:81j, -4:4:81j]
    blobs = np.exp(-2 * (x**2 + y**2)) + 0.3 * np.exp(-4 * ((x - 1.5) ** 2 + (y - 1) ** 2))
    return with_images(localisations=(WcsMap(blobs, wcs), *others), region=Circle(14.0))


# name: (a function that makes the run, values that differ from the defaults)
OPTIONS = {
    "defaults": (sample_run, {}),
    "deep survey": (lambda: sample_run([survey(DEEP_TELESCOPE)]), {}),
    "gamma 0": (sample_run, {"gamma": 0}),
    "gamma -1": (sample_run, {"gamma": -1}),
    "gamma -2": (sample_run, {"gamma": -2}),
    "lowest energy": (sample_run, {"log_Emin": 39.2}),
    "no halo scatter": (sample_run, {"sigma_halo": 0, "dm_halo": 40}),
    "small halo scatter": (sample_run, {"sigma_halo": 2, "dm_halo": 45}),
    "sigma_ism": (sample_run, {"sigma_ism": 0.2}),
    "turn-on": (lambda: sample_run(energy="turn-on"), {"log_Emin": 39.2}),
    "power law": (lambda: sample_run(energy="power-law"), {"log_Emin": 38.7, "log_Emax": 41.9}),
    "broken power law": (
        lambda: sample_run(energy="broken-power-law"),
        {"gamma": -0.4, "log_Ebreak": 40.1, "gamma_high": -1.8, "log_Emax": 42.3},
    ),
    "spectral alpha": (lambda: sample_run(alpha="spectral"), {}),
    "power evolution": (lambda: sample_run(evolution="power"), {"n_sfr": 3.5}),
    "own sight lines": (lambda: sample_run(sight_lines="own"), {}),
    "free widths": (with_free_widths, {"mu_width": 0.4, "sigma_width": 0.25, "mu_scatter": 1.0}),
    "evolving widths": (lambda: sample_run(widths_evolve=True), {"mu_scatter": 1.2}),
    "half-lognormal": (lambda: sample_run(widths="half-lognormal"), HALF_LOGNORMAL),
    "evolving half-lognormal": (
        lambda: sample_run(widths="half-lognormal", widths_evolve=True),
        HALF_LOGNORMAL,
    ),
    "Quadrature": (lambda: with_telescope(width_bias="Quadrature"), {}),
    "Sammons": (lambda: with_telescope(width_bias="Sammons"), {}),
    "efficiency table": (lambda: with_telescope(efficiency=EFFICIENCY), {}),
    "DM limit": (lambda: with_telescope(acceptance=DMCurve(np.array([1500.0]), np.ones(1))), {}),
    **{f"MAXWMETH {n}": (lambda n=n: with_width_limit(n), {"mu_width": 0.5}) for n in (0, 1, 3, 4)},
    "fitted rate": (lambda: with_counts("fitted"), {"log_rate": 4.3}),
    "profiled rate": (lambda: with_counts("profiled"), {}),
    "marginalised rate": (lambda: with_counts("marginalised"), {}),
    "repeaters": (with_repeaters, {}),
    "rare strong repeaters": (with_repeaters, {"log_r_min": -4.5, "log_r_max": 3, "gamma_rep": -2}),
    "repeaters' own hosts": (lambda: with_repeaters(separate_repeater_hosts=True), OWN_HOSTS),
    "circle": (lambda: with_images(region=Circle(14.0)), {"theta0": 1.5}),
    "box": (lambda: with_images(region=Box(14.0, 26.0)), {"theta0": 0.8}),
    "sky map": (with_sky_map, {}),
    "finer grids": (lambda: sample_run(resolution=2), {"log_Emin": 39.2}),
    "scaled counts": (lambda: with_images(density_scale=1.3, decals_counts=True), {}),
    "uniform offsets": (
        lambda: sample_run(image_sets=[images(region=Circle(14.0))], offsets="uniform"),
        {},
    ),
    "core offsets": (lambda: sample_run(offsets="core"), {}),
    "marnoch23-fit": (lambda: sample_run(hosts="marnoch23-fit"), {}),
    **{
        f"luminosity, slope {slope}": (luminous, {"host_slope": slope}) for slope in (0.3, 0.7, 1.5)
    },
    "naive": (lambda: sample_run(hosts="naive"), {"k_naive": 1.0, "naive_0": 0.1, "naive_7": 0.4}),
}
OPTIONS |= RADIO_OPTIONS | OPTICAL_OPTIONS

_PRIORS = np.array([PARAMETERS[name].prior for name in PAPER_PARAMETERS], float)


def option_case(option):
    """Its run and values. The run holds the width parameters, since to name one in a call would
    bring in the widths' term."""
    make_run, values = OPTIONS[option]
    held = {name: value for name, value in values.items() if name in WIDTH_PARAMETERS}
    run = make_run()
    return replace(run, fixed=run.fixed | held), {n: values[n] for n in values if n not in held}


def prior_draw(seed):
    """The paper's eleven parameters, from anywhere in their priors."""
    return dict(zip(PAPER_PARAMETERS, np.random.default_rng(seed).uniform(*_PRIORS.T), strict=True))


def prior_corner(seed):
    """The same, each at one end of its prior."""
    ends = [np.random.default_rng([seed, i]).choice(prior) for i, prior in enumerate(_PRIORS)]
    return dict(zip(PAPER_PARAMETERS, ends, strict=True))
