"""The chance that a burst is reported, by theta0 and its host's magnitude.

Classic PATH gives galaxy j the prior w_j = 1 / N(<m_j), and with u = P(U) / (1 - P(U)) / area it is
confident of galaxy k when

    w_k L_k > confidence sum_j w_j (L_j + u),        L = P(x|O) at theta0 = 0.5.

So a field matters only through that sum and its largest w L. Those come from simulated fields, and
the host's size and place are summed over, which keeps the result smooth in theta0.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fastzdm.cache import cached
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import Candidates, Ellipse, Images, area_of
from fastzdm.datatypes.model import GalaxySizes, Model
from fastzdm.datatypes.reporting import ImageKind, Rule
from fastzdm.kernels.optical.offset_scale import THETA_COUNT
from fastzdm.likelihood.numerics.grids import clamped_stencils, grids_at
from fastzdm.likelihood.optical.positions import at_theta0, ln_position_table, position_likelihood
from fastzdm.likelihood.optical.regions import SIZE_STEP, chance_outside, size_nodes, unlisted
from fastzdm.physics.optical.galaxies import (
    MAG_MAX,
    MAG_MIN,
    OFFSET_CUT,
    completeness,
    counts_brighter,
    field_density,
    median_log_size,
)
from fastzdm.physics.optical.reporting import usual_region
from fastzdm.physics.radio.sources import LN10

# The offsets that the observers assumed, whatever the fit's are.
RULE_THETA0, RULE_OFFSETS = 0.5, "exponential"
_FIELDS, _FEWEST_FIELDS, _GALAXIES, _POOL = 200_000, 2000, 2_000_000, 8192
# Steps that fill a cube of four dimensions evenly: powers of the root of x^5 = x + 1.
_LATTICE = 1.1673039782614187 ** -np.arange(1.0, 5)
_PLACES, _LN_SIZE_STEP, _MAG_STEP = 160, 0.25, 0.5
_GOLDEN = (math.sqrt(5) - 1) / 2
_CENTRE = 180.0


class PassRates(NamedTuple):
    """By [theta0 node, m]."""

    listed: Floats
    """The chance that the host is listed and the burst reported: P(O|m) q(m)."""
    reported: Floats
    """The same plus (1 - P(O|m)) q0, for images that pass without their host."""


def pass_rates(kind: ImageKind, rule: Rule, model: Model) -> PassRates:
    """For one kind of image, on the model's grid of magnitudes."""
    return _pass_rates(replace(kind, images=1), rule, model.offsets, model.sizes, model.resolution)


@lru_cache(256)
def _pass_rates(
    kind: ImageKind, rule: Rule, offsets: str, sizes: GalaxySizes, resolution: int
) -> PassRates:
    grid = grids_at(resolution).magnitude
    depths = [[kind.m50, kind.width, kind.bright, kind.faint, 1 - kind.share]]
    depths += [[2 * MAG_MAX, 1, -np.inf, kind.bright if kind.bright_hosts else -np.inf, 0]]
    listable, known = 1 - unlisted(np.array(depths), grid)
    if rule.confident:
        given = kind, rule, offsets, sizes, resolution
        found = cached("pass-rates", given, lambda: _confident(*given))
        position = (grid.mag - MAG_MIN) / _MAG_STEP + 1
        inside, passing = (_interpolated(found[name], position) for name in ("inside", "passing"))
        hostless = float(found["hostless"][0])
    else:
        inside = passing = _inside(kind, offsets, sizes, grid.mag)
        hostless = 0.0
    listed = listable * passing
    return PassRates(listed, listed + known + (1 - listable * inside - known) * hostless)


def _interpolated(table: Floats, position: Floats) -> Floats:
    first, weights = clamped_stencils(position, table.shape[1])
    return np.einsum("tmk,mk->tm", table[:, first[:, None] + np.arange(4)], weights).clip(0, 1)


def _inside(kind: ImageKind, offsets: str, sizes: GalaxySizes, mag: Floats) -> Floats:
    if kind.region is None:
        return np.ones((THETA_COUNT, len(mag)))
    place = Ellipse(0, 0, kind.major, kind.minor, 45 * (kind.major != kind.minor))
    position = (LN10 * median_log_size(mag, sizes) - size_nodes(sizes)[0]) / SIZE_STEP
    return 1 - _interpolated(chance_outside([place], kind.region, offsets, sizes)[0], position)


def _confident(
    kind: ImageKind, rule: Rule, offsets: str, sizes: GalaxySizes, resolution: int
) -> dict[str, Floats]:
    """By [theta0 node, m]: the chance that a host is inside, and inside an image that passes.

    A box stands as the circle of its area.
    """
    area = area_of(kind.region or usual_region(kind.major))
    flat = rule.unseen / (1 - rule.unseen) / area
    sums, best = _fields(kind, area, flat, sizes, resolution)
    # What a rival can bear of the host's w (L + u) and still be taken for the host.
    sums, margins = np.sort(sums), np.sort(best / rule.confidence - sums)

    mag = MAG_MIN + _MAG_STEP * np.arange(-1, (MAG_MAX - MAG_MIN) / _MAG_STEP + 2)
    prior = 1 / counts_brighter(np.clip(mag, MAG_MIN, MAG_MAX), "path")
    medians, step = LN10 * median_log_size(mag, sizes), _LN_SIZE_STEP / resolution
    spread = max(LN10 * sizes.scatter, 0.6 * step)
    ln_size = np.arange(medians.min() - 3.5 * spread, medians.max() + 3.5 * spread + step, step)
    shares = np.exp(-0.5 * ((ln_size - medians[:, None]) / spread) ** 2)
    shares *= shares > 2e-3
    shares /= shares.sum(axis=1, keepdims=True)

    masses, fits = _places(kind, np.exp(ln_size), area, offsets, _PLACES * resolution)
    passing = np.zeros((THETA_COUNT, len(mag)))
    for size, fit in enumerate(fits):
        w = prior[(rows := shares[:, size] > 0), None]
        wins = sums.searchsorted(w * (fit / rule.confidence - fit - flat))
        loses = len(margins) - margins.searchsorted(w * (fit + flat), "right")
        passes = (wins + loses) / len(sums) * shares[rows, size, None]
        passing[:, rows] += np.einsum("tp,mp->tm", masses[:, size], passes)
    inside = np.einsum("ts,ms->tm", masses.sum(axis=2), shares)
    return {"inside": inside, "passing": passing, "hostless": np.array([np.mean(margins > 0)])}


def _fields(
    kind: ImageKind, area: float, flat: float, sizes: GalaxySizes, resolution: int
) -> tuple[Floats, Floats]:
    """For each simulated field without a host: the sum of w (L + u), and the largest w L."""
    prior, fit, numbers = _field_galaxies(kind, area, sizes, _POOL * resolution)
    count = resolution * int(np.clip(_GALAXIES / max(numbers.sum(), 1), _FEWEST_FIELDS, _FIELDS))
    # Each galaxy comes as often as it is due, in fields taken at random.
    copies = np.diff(np.round(np.cumsum(numbers) * count), prepend=0).astype(np.int64)
    # This generator's numbers never change, and so neither does a stored fit's ln L.
    field, best = np.random.RandomState(0).randint(count, size=copies.sum()), np.zeros(count)
    np.maximum.at(best, field, np.repeat(prior * fit, copies))
    return np.bincount(field, np.repeat(prior * (fit + flat), copies), count).astype(float), best


def _field_galaxies(
    kind: ImageKind, area: float, sizes: GalaxySizes, count: int
) -> tuple[Floats, Floats, Floats]:
    """Galaxies that stand for all: their w and L, and how many like each a field lists.

    They lie on a lattice that favours the bright and the central, which are rare and matter most.
    """
    even = (0.5 + np.outer(_LATTICE, np.arange(count) + 0.5)) % 1
    edges = np.linspace(kind.bright, kind.faint, 2001)
    middles = (edges[1:] + edges[:-1]) / 2
    listed = field_density(middles, kind.galaxy_counts) * np.diff(edges)
    favoured = np.sqrt(listed * completeness(middles, kind.m50, kind.width))
    cell = np.cumsum(favoured).searchsorted(even[0] * favoured.sum()).clip(0, len(middles) - 1)
    mag, radius = middles[cell], math.sqrt(area / math.pi) * even[1]
    size = 10 ** (median_log_size(mag, sizes) + sizes.scatter * ndtri(even[2]))
    image = _image(kind, radius * np.exp(2j * np.pi * even[3]), size)
    numbers = favoured[cell] * favoured.sum() * 2 * even[1] / count
    numbers *= area * kind.share * kind.density_scale
    fit = position_likelihood(image, RULE_THETA0, RULE_OFFSETS)
    return 1 / counts_brighter(mag, "path"), fit, numbers


def _places(
    kind: ImageKind, size: Floats, area: float, offsets: str, count: int
) -> tuple[Floats, Floats]:
    """Places for a host, on a spiral. Their chance by [theta0 node, size, place], and PATH's L."""
    size = size[:, None]
    along, across = np.hypot(kind.major, size), np.hypot(kind.minor, size)
    ln_first = np.log(0.05 * np.hypot(kind.minor, 0.01 * size) / across)
    # Each size is out of step with the last, so that their errors at a threshold average out.
    turn = np.arange(count) + np.arange(len(size))[:, None] * _GOLDEN % 1
    radius = np.exp(ln_first + (math.log(OFFSET_CUT + 0.5) - ln_first) * turn / count)
    angle = 2 * np.pi * _GOLDEN * turn
    place = radius * (across * np.sin(angle) + 1j * along * np.cos(angle))
    image = _image(kind, place.ravel(), np.repeat(size, count))
    ln_density = {
        profile: ln_position_table(image, np.arange(place.size), profile)
        for profile in {offsets, RULE_OFFSETS}
    }
    masses = np.exp(ln_density[offsets], dtype=float).reshape(THETA_COUNT, *place.shape) * radius**2
    masses *= (np.pi * np.abs(place) ** 2 <= area) / masses.sum(axis=2, keepdims=True)
    return masses, np.exp(at_theta0(ln_density[RULE_OFFSETS], RULE_THETA0)).reshape(place.shape)


def _image(kind: ImageKind, place: np.ndarray, size: Floats) -> Images:
    """Galaxies at east + i north of one localisation, whose major axis points north."""
    none, unread = np.zeros(len(size), np.int64), np.full((), np.nan)
    ra, dec = _CENTRE + place.real / 3600, place.imag / 3600
    galaxies = Candidates(none, np.full((), ""), none, ra, dec, size, unread, unread, unread)
    centre = Ellipse(_CENTRE, 0.0, kind.major, kind.minor)
    return Images("", np.array([""]), (centre,), unread, unread, unread, unread, galaxies)
