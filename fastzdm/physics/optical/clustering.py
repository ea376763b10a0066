"""How galaxies cluster, and what an image's galaxies say of the density at each redshift.

Around any galaxy, others are denser by 1 + xi. Along a sight line theta arcsec away, xi sums to

    y = Y(z) (theta^2 + 1.2^2)^-0.36.

Given the listed galaxies j, whose redshifts have densities K_j(z), galaxies at a place are denser
than on average by

    C(z) = 1 + sum_j K_j(z) kappa(theta_j) - n integral_region kappa d^2x,
    kappa = y / (1 + n integral_0^theta y d^2theta)^2,

where n(z) is the listed galaxies per arcsec^2 and unit z. To first order kappa is y. The divisor
lets nearer galaxies screen farther ones, which keeps C positive. Its mean over fields is one.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import beta, ndtr, ndtri

from fastzdm.datatypes.arrays import Floats, Integers, Singles
from fastzdm.datatypes.images import Circle, Ellipse, Images, Localisation, Region
from fastzdm.datatypes.model import FieldRedshifts, Model
from fastzdm.errors import InputError
from fastzdm.parameters import GALAXY_H0
from fastzdm.physics.cosmology import LIGHT_SPEED_KM_S, Cosmology
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN, completeness, field_density
from fastzdm.physics.optical.galaxy_luminosities import LuminosityField
from fastzdm.physics.optical.sky import ARCSEC, offsets

# xi(r) = (r / length)^-(1 + SLOPE) (1 + z)^-_DECLINE, with r in comoving Mpc. These give the
# w(theta) that Wang, Brunner & Dolence (2013) measured in SDSS, from r = 17 to 21. The length
# depends on how far each luminosity function spreads those galaxies in redshift.
_LENGTH = {"driver-table": 9.0, "path": 8.5}
SLOPE, _DECLINE = 0.72, 2.0
# In arcsec. Galaxies much closer than this are listed as one.
CORE = 1.2

# kappa is a sum of Gaussians of these deviations, to 0.3%, if it is matched at the `RINGS`.
_SCALES = 0.35 * 1.6 ** np.arange(30)
RINGS = np.append(0, 1.6 * _SCALES[1:])
# A sky map stands as two to this power Gaussians.
_SPLITS = 6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_MAG_EDGES = np.linspace(MAG_MIN, MAG_MAX, 701)


def can_cluster(model: Model) -> bool:
    return isinstance(model.field_redshifts, LuminosityField)


def clustered_field(model: Model, key: str = "clustering") -> FieldRedshifts:
    """The model's P_F(z|m), if the clustering has been matched to the sky for it."""
    if model.field_redshifts is None or not can_cluster(model):
        raise InputError(
            "the clustering is matched to the sky only for the luminosity field",
            field=key,
            remedy=f"Leave out {key}, or field_redshifts in the run's [model].",
        )
    return model.field_redshifts


def correlation_depth(z: Floats, model: Model) -> Floats:
    """Y(z): xi integrated over redshift, along a sight line 1 arcsec from a galaxy at z."""
    universe = Cosmology(GALAXY_H0)
    across = universe.comoving_distance(z) * ARCSEC
    length = model.correlation_length or _LENGTH[model.galaxy_counts]
    in_mpc = beta(0.5, SLOPE / 2) * length * (across / length) ** -SLOPE * (1 + z) ** -_DECLINE
    return in_mpc * universe.H0 * universe.expansion_rate(z) / LIGHT_SPEED_KM_S


def excess(theta: ArrayLike) -> Floats:
    """y / Y."""
    return (np.square(theta) + CORE**2) ** (-SLOPE / 2)


def excess_within(theta: ArrayLike) -> Floats:
    """Its integral over a disc, in arcsec^2."""
    power = 1 - SLOPE / 2
    return np.pi / power * ((np.square(theta) + CORE**2) ** power - CORE ** (2 * power))


def screened(theta: ArrayLike, depth: Floats, listed: Floats) -> Floats:
    """kappa, given Y and n. The arguments broadcast together."""
    return depth * excess(theta) / (1 + listed * depth * excess_within(theta)) ** 2


def listed_densities(images: Images, field: FieldRedshifts, z: Floats) -> tuple[Floats, Integers]:
    """n(z) = integral rho(m) P(O|m) P_F(z|m) dm by [kind of image, z], and each image's kind."""
    depths = images.m50, images.completeness_width, images.bright_limit, images.faint_limit
    kinds, kind = np.unique(np.column_stack([*depths, images.hidden]), axis=0, return_inverse=True)
    m50, width, bright, faint, hidden = kinds.T[:, :, None]
    mag = (_MAG_EDGES[1:] + _MAG_EDGES[:-1]) / 2
    cells = np.diff(np.clip(_MAG_EDGES, bright, faint)) * completeness(mag, m50, width)
    cells *= (1 - hidden) * field_density(mag, images.galaxy_counts, images.decals_counts)
    # einsum, because BLAS's rounding can depend on its number of threads.
    listed = np.einsum("km,mz->kz", cells, field.density(z, mag[:, None]))
    return images.density_scale * listed, kind.ravel()


class Gaussian(NamedTuple):
    """A part of a localisation, in arcsec east and north of its centre."""

    probability: float
    east: float
    north: float
    east_variance: float
    north_variance: float
    covariance: float


def as_gaussians(place: Localisation) -> list[Gaussian]:
    """kappa is so broad that a few stand for any sky map."""
    if isinstance(place, Ellipse):
        sin, cos = math.sin(math.radians(place.theta)), math.cos(math.radians(place.theta))
        along, across = place.b**2, place.a**2 - place.b**2
        spread = along + across * sin**2, along + across * cos**2, across * sin * cos
        return [Gaussian(1.0, 0.0, 0.0, *spread)]
    ra, dec, probability = place.pixels()
    parts = [np.array([probability, *offsets(place.ra, place.dec, ra, dec)])]
    for _ in range(_SPLITS):
        parts = [half for part in parts for half in _halves(part) if half[0].sum()]
    pixel = np.array([1, 1, 0]) * place.resolution**2 / 12
    return [
        Gaussian(part[0].sum(), *mean, *(spread.flat[[0, 3, 1]] + pixel))
        for part in parts
        for mean, spread in [_moments(part)]
    ]


def _moments(pixels: Floats) -> tuple[Floats, Floats]:
    """Of rows of probability, east and north."""
    share = pixels[0] / pixels[0].sum()
    apart = pixels[1:] - (mean := np.einsum("ip,p->i", pixels[1:], share))[:, None]
    return mean, np.einsum("ip,jp->ij", apart, apart * share)


def _halves(pixels: Floats) -> tuple[Floats, Floats]:
    mean, spread = _moments(pixels)
    east, north = np.linalg.eigh(spread)[1][:, -1]
    beyond = east * (pixels[1] - mean[0]) + north * (pixels[2] - mean[1]) > 0
    return pixels.compress(beyond, 1), pixels.compress(~beyond, 1)


@cache
def _gaussians_from_rings() -> Floats:
    """By [Gaussian, ring]: the heights that give a function its values at the rings."""
    return np.linalg.inv(np.exp(-0.5 * (RINGS[:, None] / _SCALES) ** 2))


def _axes(part: Gaussian) -> tuple[Floats, Floats]:
    """Its two variances, the shorter first, and the matrix that turns east and north into those."""
    spread = [[part.east_variance, part.covariance], [part.covariance, part.north_variance]]
    variances, axes = np.linalg.eigh(spread)
    return variances, axes.T


def ring_weights_of(place: list[Gaussian], east: Floats, north: Floats, each: Singles) -> Floats:
    """By [ring, z]: the weights of kappa(RINGS) in its mean over the localisation, summed over
    galaxies with `each` one's K(z)."""
    means = np.zeros((len(_SCALES), len(east)), np.float32)
    for part in place:
        variances, turn = _axes(part)
        variances = variances[:, None] + _SCALES**2
        apart = np.einsum("ij,jg->ig", turn, [east - part.east, north - part.north])
        ln_height = np.log(part.probability * _SCALES**2 / np.sqrt(variances.prod(axis=0)))
        # Along its own axes nothing cancels, and so single precision will do.
        terms = np.array([*(-0.5 / variances), ln_height], np.float32)
        factors = np.array([*apart**2, np.ones(len(east))], np.float32)
        ln_means = np.einsum("ts,tg->sg", terms, factors)
        means += np.exp(ln_means, ln_means)
    sums = np.einsum("sg,gz->sz", means, each)
    return np.asarray(np.einsum("sz,sr->rz", sums, _gaussians_from_rings()))


def _upright(part: Gaussian) -> Gaussian:
    """Turned about the centre until its long axis runs east, so that no direction is special."""
    (short, long), turn = _axes(part)
    north, east = np.einsum("ij,j->i", turn, [part.east, part.north])
    return Gaussian(part.probability, east, north, long, short, 0.0)


def ring_weights_within(place: list[Gaussian], region: Region) -> Floats:
    """The same weights, integrated over a region: in arcsec^2, by ring."""
    half, half_north = region.half_sides
    inside = np.zeros(len(_SCALES))
    for part in map(_upright, place) if isinstance(region, Circle) else place:
        # East by quadrature in its own probability, and north given that.
        xx = part.east_variance + _SCALES[:, None] ** 2
        low, high = (ndtr((side * half - part.east) / np.sqrt(xx)) for side in (-1, 1))
        x = np.sqrt(xx) * ndtri(np.clip(low + (high - low) * (_NODES + 1) / 2, 1e-300, 1 - 1e-16))
        if isinstance(region, Circle):
            up = np.sqrt(np.maximum(half**2 - (part.east + x) ** 2, 0))
        else:
            up = np.array(half_north)
        mean = part.north + part.covariance / xx * x
        sd = np.sqrt(part.north_variance + _SCALES[:, None] ** 2 - part.covariance**2 / xx)
        between = (high - low) * (ndtr((up - mean) / sd) - ndtr((-up - mean) / sd))
        inside += part.probability * (between * _WEIGHTS).sum(axis=1) / 2
    return np.asarray(
        np.einsum("g,gr->r", 2 * np.pi * _SCALES**2 * inside, _gaussians_from_rings())
    )


def neighbours_area(images: Images, model: Model, z: Floats, probability: Floats) -> Floats:
    """By [image, z], in arcsec^2. Times n(z), it sums to the neighbours of the host.

    `probability` is the host's, by [image, z]. It is zero without clustering or a stated region.
    """
    areas = np.zeros(len(images))
    if images.clustering and images.region:
        for k, place in enumerate(images.localisations):
            areas[k] = _excess_in(tuple(as_gaussians(place)), images.region)
    return areas[:, None] * correlation_depth(z, model) * probability


def expected_neighbours(images: Images, model: Model, z: Floats, probability: Floats) -> Floats:
    """The galaxies that each image lists beyond the field's, because the host's are near."""
    if not images.clustering:
        return np.zeros(len(images))
    listed, kind = listed_densities(images, clustered_field(model), z)
    return np.einsum("iz,iz->i", neighbours_area(images, model, z, probability), listed[kind])


@lru_cache(4096)
def _excess_in(place: tuple[Gaussian, ...], region: Region) -> float:
    return float(np.sum(ring_weights_within(list(place), region) * excess(RINGS)))
