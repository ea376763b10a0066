"""The Poisson likelihood of the galaxies that a set of images lists, and its best depth."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit

from tests.reference.grids import cells
from tests.reference.optical import field_density


def ln_likelihood(depth, images, chosen, weights):
    """Galaxy by galaxy, and image by image. The region is a circle."""
    m50, width, share = depth
    total, galaxies = 0.0, images.candidates
    for image in np.flatnonzero(chosen):
        own, edge = galaxies.image == image, m50 - images.bands.extinction[image]
        mag = cells(max(5, images.bright_limit[image]), min(40, images.faint_limit[image]), 400)
        listed = share * np.exp(log_expit((edge - mag.x) / width)) * field_density(mag.x, images)
        total += weights[own] @ (np.log(share) + log_expit((edge - galaxies.mag[own]) / width))
        total -= np.pi * images.region.radius**2 * (listed @ mag.dx)
    return total


def best_depth(start, *data):
    """m50, width and share."""
    bounds = [(10, 35), (0.02, 5), (1e-3, 1)]
    return minimize(lambda x: -ln_likelihood(x, *data), start, method="SLSQP", bounds=bounds).x
