"""Offsets on the sky that keep distance and direction, at any RA and at the poles."""

import numpy as np
from numpy.typing import ArrayLike

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.images import Ellipse, Localisation

ARCSEC = np.pi / 180 / 3600
_SIGMAS = 5.0
_BLOCK = 8192


def offsets(
    centre_ra: ArrayLike, centre_dec: ArrayLike, ra: ArrayLike, dec: ArrayLike
) -> tuple[Floats, Floats]:
    """Arcsec east and north of a centre; their hypotenuse is the true separation.

    Positions are in degrees, and broadcast together.
    """
    along = np.radians(np.subtract(ra, centre_ra))
    start, end = np.radians(centre_dec), np.radians(dec)
    # Written with the half angle, which keeps its precision at milliarcseconds.
    bend = 2 * np.cos(end) * np.sin(along / 2) ** 2
    east = np.cos(end) * np.sin(along)
    north = np.sin(end - start) + np.sin(start) * bend
    chord = np.hypot(east, north)
    separation = np.arctan2(chord, np.cos(end - start) - np.cos(start) * bend)
    scale = separation / np.where(chord > 0, chord, 1) / ARCSEC
    return east * scale, north * scale


def displaced(
    ra: ArrayLike, dec: ArrayLike, east: ArrayLike, north: ArrayLike
) -> tuple[Floats, Floats]:
    """RA and Dec in degrees of the point at these offsets in arcsec: the inverse of `offsets`."""
    separation = np.hypot(east, north) * ARCSEC
    per_arcsec = np.sinc(separation / np.pi) * ARCSEC
    start, up = np.radians(dec), np.multiply(north, per_arcsec)
    x = np.cos(separation) * np.cos(start) - up * np.sin(start)
    y = np.multiply(east, per_arcsec)
    z = np.cos(separation) * np.sin(start) + up * np.cos(start)
    return (
        np.add(ra, np.degrees(np.arctan2(y, x))) % 360,
        np.degrees(np.arctan2(z, np.hypot(x, y))),
    )


def reach(localisation: Localisation) -> float:
    """Arcsec from the centre beyond which the burst cannot be."""
    if isinstance(localisation, Ellipse):
        return _SIGMAS * localisation.a
    ra, dec, _ = localisation.pixels()
    return float(np.hypot(*offsets(localisation.ra, localisation.dec, ra, dec)).max())


def four_sigma(localisation: Localisation) -> float:
    """Arcsec from the centre that hold all but 3 parts in 10,000 of the probability."""
    if isinstance(localisation, Ellipse):
        return 4 * localisation.a
    ra, dec, probability = localisation.pixels()
    distance = np.hypot(*offsets(localisation.ra, localisation.dec, ra, dec))
    held = np.quantile(distance, 1 - np.exp(-8), weights=probability, method="inverted_cdf")
    return float(held) + localisation.resolution


def offsets_in_blocks(centres: Floats, which: Integers, ra: Floats, dec: Floats) -> Floats:
    """East and north of centres[:, which], for millions of positions in little more memory."""
    found = np.empty((2, len(ra)))
    for start in range(0, len(ra), _BLOCK):
        block = slice(start, start + _BLOCK)
        centre_ra, centre_dec = centres[:, which[block]]
        found[:, block] = offsets(centre_ra, centre_dec, ra[block], dec[block])
    return found


def unit_vectors(ra: Floats, dec: Floats) -> Floats:
    """By [position, axis], from degrees."""
    ra, dec = np.radians(ra), np.radians(dec)
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def likely_offsets(place: Localisation, count: int) -> tuple[Floats, Floats]:
    """Places east and north of the centre, each standing for an equal share of the probability."""
    share = (np.arange(count) + 0.5) / count
    if not isinstance(place, Ellipse):
        ra, dec, probability = place.pixels()
        chosen = np.searchsorted(np.cumsum(probability), share)
        return offsets(place.ra, place.dec, ra[chosen], dec[chosen])
    # A sunflower spiral covers the Gaussian evenly.
    spiral = np.sqrt(-2 * np.log(share)) * np.exp(2.4j * np.arange(count))
    turned = (place.a * spiral.real + 1j * place.b * spiral.imag) * np.exp(
        1j * np.radians(place.theta)
    )
    return turned.imag, turned.real


def spread_of(place: Localisation) -> tuple[float, float]:
    """One sigma along the axes, in arcsec. A sky map stands as an ellipse of its own spread."""
    if isinstance(place, Ellipse):
        return place.a, place.b
    ra, dec, probability = place.pixels()
    spread = np.cov(offsets(place.ra, place.dec, ra, dec), aweights=probability, bias=True)
    minor, major = np.sqrt(np.linalg.eigvalsh(spread).clip(0) + place.resolution**2 / 12)
    return float(major), float(minor)
