"""The depth of a set of images, from the counts of the galaxies that they list."""

from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.images import Images, area_of
from fastzdm.datatypes.model import Model
from fastzdm.physics.optical.clustering import clustered_field, neighbours_area
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN, field_density

_STEP = 0.01
_EDGES = np.linspace(MAG_MIN, MAG_MAX, round((MAG_MAX - MAG_MIN) / _STEP) + 1)
_MAG = _EDGES[:-1] + _STEP / 2
_COARSE = _MAG[::10]
# Of m50 and the width. No cell can show a sharper fall than this.
_BOUNDS = (10.0, 35.0), (2 * _STEP, 5.0)


class HostRedshifts(NamedTuple):
    """What says how many neighbours the hosts have, where galaxies cluster."""

    model: Model
    z: Floats
    probability: Floats
    """By [image, z]."""


def fit_depth(
    images: Images, chosen: Flags, weights: Floats, hosts: HostRedshifts | None = None
) -> tuple[float, float, float]:
    """m50, width and share of P(O|m) = share / (1 + exp((m - m50) / width)) in the chosen images.

    They maximise the Poisson likelihood of the listed galaxies, with share <= 1:

        ln L = sum_k weight_k ln P(O|m_k) - sum_images area integral rho(m - A) P(O|m) dm

    m is in r as observed, before the image's extinction A is taken off. The integral runs between
    the catalogue's limits. `chosen` has an entry an image, and `weights` one a candidate. The area
    grows with the `hosts`' neighbours, by integral y d^2x p(z|x_rad) P_F(z|m) dz.
    """
    from scipy.optimize import minimize

    assert images.bands
    listed, extinction = images.candidates, images.bands.extinction
    observed = listed.mag + extinction[listed.image]
    counts = np.histogram(observed, _EDGES, weights=weights * chosen[listed.image])[0]
    present, total = _all_galaxies(images, chosen, hosts), counts.sum()

    def best_share(m50: float, width: float) -> tuple[float, float]:
        """-ln L, and the share."""
        ln_listed = -np.logaddexp(0, (_MAG - m50) / width)
        expected = np.sum(present * np.exp(ln_listed))
        share = total / max(expected, total)
        return share * expected - total * np.log(share) - np.sum(counts * ln_listed), share

    # Where a limit cuts the list first, m50 lies beyond the faintest galaxy.
    faintest = _MAG[counts > 0].max()
    starts = [(np.clip(faintest + k, *_BOUNDS[0]), w) for k in range(-5, 4) for w in (0.1, 0.4, 1)]
    start = min(starts, key=lambda x: best_share(*x)[0])
    best = minimize(lambda x: best_share(*x)[0], start, method="Nelder-Mead", bounds=_BOUNDS)
    m50, width = best.x
    return float(m50), float(width), float(best_share(m50, width)[1])


def _all_galaxies(images: Images, chosen: Flags, hosts: HostRedshifts | None) -> Floats:
    """Field galaxies in the chosen images, listed or not, in each cell of observed magnitude."""
    assert images.bands and images.region
    dust = images.bands.extinction
    described = np.column_stack([dust, images.bright_limit + dust, images.faint_limit + dust])
    kinds, kind = np.unique(described[chosen].round(3), axis=0, return_inverse=True)
    areas = np.full((len(kind), len(_COARSE)), area_of(images.region))
    if hosts:
        field = clustered_field(hosts.model).density(hosts.z[:, None], _COARSE)
        areas += np.einsum("iz,zm->im", neighbours_area(images, *hosts)[chosen], field)
    total = np.zeros(len(_MAG))
    for k, (extinction, bright, faint) in enumerate(kinds):
        mag = np.maximum(_MAG - extinction, MAG_MIN)
        area = np.interp(mag, _COARSE, areas[kind.ravel() == k].sum(axis=0))
        cells = np.diff(np.clip(_EDGES, bright, faint))
        total += area * field_density(mag, images.galaxy_counts) * cells
    return total * images.density_scale
