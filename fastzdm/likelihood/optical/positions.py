"""P(x|O): how well a burst's position fits each candidate."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from fastzdm.cache import cached
from fastzdm.datatypes.arrays import Flags, Floats, Integers, Singles
from fastzdm.datatypes.images import Candidates, Ellipse, Images
from fastzdm.kernels.optical import position_weights
from fastzdm.kernels.optical import positions as kernel
from fastzdm.kernels.optical.odds import IMAGE_GROUP
from fastzdm.kernels.optical.offset_scale import MOMENTS, THETA_COUNT, THETA_NODES, theta_stencil
from fastzdm.kernels.simd.lanes import LANES, aligned, aligned_zeros, padded
from fastzdm.likelihood.numerics.grids import gauss_legendre
from fastzdm.likelihood.numerics.stage import Part, Parts
from fastzdm.likelihood.optical.candidates import MatchedCandidates, density_at
from fastzdm.likelihood.optical.map_rings import rings_on_map, rotated
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.optical.galaxies import OFFSET_CUT
from fastzdm.physics.optical.sky import offsets

if TYPE_CHECKING:
    from fastzdm.physics.optical.sky_maps import PixelMap

# Even powers of a direction, up to the last term's, are averaged exactly at these angles.
_ANGLES = (np.arange(MOMENTS)[:, None] + 0.5) * np.pi / MOMENTS
_COS, _SIN = np.cos(_ANGLES).astype(np.float32), np.sin(_ANGLES).astype(np.float32)
# Within these the series is good to 1e-4: the change of ln(Gaussian) over the galaxy, and chi^2.
_MOST_CHANGE, _CURVATURE_WEIGHT, _MOST_CHI2 = 3.0, 2.5, 50.0

PROFILES = {"exponential": kernel.EXPONENTIAL, "uniform": kernel.UNIFORM, "core": kernel.CORE}
_PANEL_ENDS = np.array([0, 0.02, 0.06, 0.17, 0.45, 1.1, 2.2, 3.8, OFFSET_CUT])
_RULE = gauss_legendre(6)
_PER_SCALE = aligned(1 / THETA_NODES)
# Candidates at a time, so that temporaries stay in the cache.
_BLOCK = 4096
_OUT_OF_REACH = 1e-52


def ellipses_of(images: Images) -> Floats:
    """Rows of RA, Dec, a, b and the angle in radians. A sky map's axes are NaN."""
    rows = [
        (p.ra, p.dec, p.a, p.b, p.theta) if isinstance(p, Ellipse) else (0, 0, np.nan, np.nan, 0)
        for p in images.localisations
    ]
    ellipses = np.array(rows, float).reshape(-1, 5).T
    ellipses[4] = np.radians(ellipses[4])
    return ellipses


def geometry(galaxies: Candidates, ellipses: Floats) -> Floats:
    """Rows of the offsets along and across the ellipse, and of its axes, in half-light radii."""
    ra, dec, a, b, angle = ellipses[:, galaxies.image]
    east, north = offsets(ra, dec, galaxies.ra, galaxies.dec)
    if np.any(galaxies.axis_ratio < 1):
        # Stretch the sky along the galaxy's minor axis; the Gaussian becomes another.
        ratio, major = galaxies.axis_ratio, np.radians(galaxies.position_angle)
        north, east = rotated(east, north, major)
        east = east / ratio
        sin, cos = np.sin(angle - major), np.cos(angle - major)
        along, across = (
            (a * cos) ** 2 + (b * sin) ** 2,
            ((a * sin) ** 2 + (b * cos) ** 2) / ratio**2,
        )
        mixed = (a**2 - b**2) * sin * cos / ratio
        longer = np.sqrt((along + across) / 2 + np.hypot((along - across) / 2, mixed))
        a, b, angle = longer, a * b / (ratio * longer), np.arctan2(2 * mixed, along - across) / 2
    return np.array([*rotated(east, north, angle), a, b]) / galaxies.size


def converges(geometry: Floats) -> Flags:
    """Whether `series` is good to 1e-4, for each column of `geometry`'s result."""
    along, across, a, b = geometry
    slope = np.sqrt((along / a**2) ** 2 + (across / b**2) ** 2)
    is_smooth = OFFSET_CUT * (slope + _CURVATURE_WEIGHT / b) < _MOST_CHANGE
    return is_smooth & ((along / a) ** 2 + (across / b) ** 2 < _MOST_CHI2)


def series(geometry: Floats) -> Floats:
    """P(x|O) of galaxies that are small beside a Gaussian localisation, by [term, galaxy].

    The Gaussian's mean on a ring about a galaxy is a series in the ring's radius squared. So
    P(x|O), per half-light radius squared, is the sum of these terms times exp(`ln_moments`).
    """
    along, across, a, b = geometry.astype(np.float32)
    x, y, per_a, per_b = along / a, across / b, OFFSET_CUT / a, OFFSET_CUT / b
    slope = x * per_a * _COS + y * per_b * _SIN
    curvature = (per_a * _COS) ** 2 + (per_b * _SIN) ** 2
    # Along each direction, exp(slope r - curvature r^2 / 2) by Hermite's recurrence.
    terms, before, last = np.ones((MOMENTS, len(a))), np.float32(1), slope
    for power in range(2, 2 * MOMENTS - 1):
        before, last = last, (slope * last - curvature * before) * np.float32(1 / power)
        if power % 2 == 0:
            terms[power // 2] = last.sum(axis=0) / MOMENTS
    # Subnormal numbers would slow every evaluation.
    terms[np.abs(terms) < 1e-8] = 0
    along, across, a, b = geometry
    return terms * (np.exp(-((along / a) ** 2 + (across / b) ** 2) / 2) / (2 * np.pi * a * b))


@cache
def ln_moments(profile: str) -> Singles:
    """ln of the mean of (r / cut)^(2 term), by [theta0 node, term]."""
    ends = np.concatenate([[0], np.geomspace(1e-3, OFFSET_CUT, 30)])
    nodes, weights = gauss_legendre(8)
    r = (ends[:-1, None] + np.diff(ends)[:, None] * nodes).ravel()
    shape = {
        "exponential": np.exp(-r / THETA_NODES[:, None]),
        "uniform": np.ones((len(THETA_NODES), 1)),
        "core": np.ones((len(THETA_NODES), 1)) / (r + 1),
    }[profile]
    mass = shape * r * (np.diff(ends)[:, None] * weights).ravel()
    sums = np.einsum("tr,kr->tk", mass, (r / OFFSET_CUT) ** (2 * np.arange(MOMENTS)[:, None]))
    return np.log(sums / sums[:, :1]).astype(np.float32)


def enclosed(profile: str, radius: Floats, theta0: Floats) -> Floats:
    """The integral of r times the profile out to a radius, in half-light radii."""
    r = np.minimum(radius, OFFSET_CUT) + 0 * theta0
    if profile == "exponential":
        return theta0**2 * (-np.expm1(-r / theta0) - r / theta0 * np.exp(-r / theta0))
    return r**2 / 2 if profile == "uniform" else r - np.log1p(r)


def _ln_norm(profile: str) -> Singles:
    return aligned(-np.log(2 * np.pi * enclosed(profile, np.array(OFFSET_CUT), THETA_NODES)))


def _ellipse_table(geometry: Floats, profile: str) -> Singles:
    table = np.zeros((THETA_COUNT, len(geometry)), np.float32)
    work = kernel.EllipsePositions(
        geometry, PROFILES[profile], _PANEL_ENDS, _RULE, _PER_SCALE, _ln_norm(profile),
        aligned(np.arange(LANES)), aligned_zeros(THETA_COUNT), table,
    )  # fmt: skip
    kernel.tabulate_ellipses(work)
    return table


def _map_table(sky_map: "PixelMap", galaxies: Candidates, profile: str) -> Singles:
    table = np.zeros((THETA_COUNT, len(galaxies)), np.float32)
    constants = PROFILES[profile], _PER_SCALE, _ln_norm(profile), aligned_zeros(THETA_COUNT)
    for block, (starts, radii, weights) in rings_on_map(sky_map, galaxies, _PANEL_ENDS, _RULE):
        part = table[:, block].copy()
        kernel.tabulate_rings(kernel.Rings(starts, radii, weights, *constants, part))
        table[:, block] = part
    return table


def series_in_blocks(
    images: Images, chosen: Integers
) -> Iterator[tuple[slice, Candidates, Floats]]:
    """For some of the `chosen` at a time, their terms per arcsec^2; NaN where a table is needed."""
    ellipses = ellipses_of(images)
    for start in range(0, len(chosen), _BLOCK):
        block = slice(start, start + _BLOCK)
        galaxies = images.candidates.take(chosen[block])
        along, across, a, _ = frame = geometry(galaxies, ellipses)
        terms = np.full((MOMENTS, len(galaxies)), np.nan)
        terms[:, along**2 + across**2 > (OFFSET_CUT + kernel.REACH * a) ** 2] = 0
        if (small := converges(frame)).any():
            terms[:, small] = series(frame[:, small])
        yield block, galaxies, terms / (galaxies.size**2 * galaxies.axis_ratio)


def ln_position_table(images: Images, chosen: Integers, profile: str) -> Singles:
    """ln P(x|O) per arcsec^2, by [theta0 node, chosen candidate]."""
    galaxies, places = images.candidates.take(chosen), images.localisations
    frame = np.ascontiguousarray(geometry(galaxies, ellipses_of(images)).T)
    on_map = np.isnan(frame[:, 2])
    ln_p = np.empty((THETA_COUNT, len(galaxies)), np.float32)
    if len(frame := frame[~on_map]):
        ln_p[:, ~on_map] = _cached("positions", [frame, profile], _ellipse_table, frame, profile)
    for image in np.unique(galaxies.image[on_map]):
        own = np.flatnonzero(galaxies.image == image)
        near, place = galaxies.take(own), cast("PixelMap", places[image])
        shapes = near.ra, near.dec, near.size, near.axis_ratio, near.position_angle
        inputs = [type(place).__name__, *place.pixels(), place.resolution, *shapes, profile]
        ln_p[:, own] = _cached("map", inputs, _map_table, place, near, profile)
    ln_p -= np.log(galaxies.size**2 * galaxies.axis_ratio).astype(np.float32)
    return ln_p


def _cached(kind: str, inputs: list[Any], build: Callable[..., Singles], *given: Any) -> Singles:
    return cached(kind, inputs, lambda: {"ln_p": build(*given)})["ln_p"]


def at_theta0(table: np.ndarray, theta0: float) -> Floats:
    """A table by [theta0 node, column], interpolated."""
    first, weights = theta_stencil(theta0)
    return np.asarray(np.einsum("k,kc->c", weights, table[first : first + 6]))


def _at_theta0(ln_table: Singles, theta0: float) -> Floats:
    return np.exp(at_theta0(ln_table, theta0))


def position_likelihood(images: Images, theta0: float, profile: str = "exponential") -> Floats:
    """P(x|O) of each candidate, per arcsec^2."""
    theta0 = PARAMETERS["theta0"].checked(theta0)
    moments, found = _at_theta0(ln_moments(profile), theta0), np.zeros(len(images.candidates))
    for block, _, terms in series_in_blocks(images, np.arange(len(found))):
        found[block] = np.maximum(np.einsum("k,kc->c", moments, terms), _OUT_OF_REACH)
    tabulated = np.flatnonzero(np.isnan(found))
    found[tabulated] = _at_theta0(ln_position_table(images, tabulated, profile), theta0)
    return found


class PositionTerms(Part):
    """Each candidate's P(x|O) / rho(m) in magnitudes, as a series in theta0 or else a table.

        P(x|O) = integral L(y) p(y - galaxy | theta0 size) d^2y    per arcsec^2

    convolves the localisation L with the galaxy's profile of bursts p.
    """

    def __init__(self, parts: Parts) -> None:
        matches, profile = parts[MatchedCandidates], parts.layout.model.offsets
        self.series = series = np.zeros((MOMENTS, len(matches.owner)), np.float32)
        image_set, candidate = matches.origin()
        places, tables = [], []
        for k, images in enumerate(matches.sets):
            here = np.flatnonzero(image_set == k)
            for block, galaxies, terms in series_in_blocks(images, candidate[here]):
                series[:, here[block]] = terms / density_at(images, galaxies.mag)
            places.append(here[np.isnan(series[0, here])])
            chosen = candidate[places[-1]]
            tables.append(ln_position_table(images, chosen, profile))
            tables[-1] -= np.log(
                density_at(images, images.candidates.mag[chosen]), dtype=np.float32
            )
        tabulated = np.concatenate(places)
        series[:, tabulated] = 0
        # A group's images take turns, so that no candidate waits for the last one's sum.
        image = matches.owner[tabulated]
        order = np.lexsort((tabulated - matches.starts[image], image // IMAGE_GROUP))
        self.tabulated = tabulated = tabulated[order]
        self.ln_table = table = aligned_zeros(THETA_COUNT, padded(len(tabulated)) + LANES)
        for part, own in zip(
            tables, np.split(np.argsort(order), np.cumsum([*map(len, places)])), strict=False
        ):
            table[:, own] = part
        if profile != "exponential":
            # Equal already, but for rounding, which would let ln L depend on the last theta0 seen.
            table[1:] = table[0]
        self.ln_moments = ln_moments(profile)

    def at(self, theta0: float) -> Floats:
        values = np.einsum("k,kc->c", _at_theta0(self.ln_moments, theta0), self.series)
        values[self.tabulated] = _at_theta0(self.ln_table[:, : len(self.tabulated)], theta0)
        return np.where(values > np.exp(position_weights.LN_LEAST), values, 0)
