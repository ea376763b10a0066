"""A wide catalogue on the sky: its HEALPix index, and the galaxies near each burst.

Importing this module loads astropy.coordinates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from weakref import WeakKeyDictionary

import astropy.units as u
import astropy_healpix as healpix
import numpy as np
from scipy.spatial import KDTree

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.catalogues import Galaxies, WideCatalogue
from fastzdm.datatypes.images import Candidates, Ellipse, Images, Localisation
from fastzdm.physics.optical.galaxies import OFFSET_CUT
from fastzdm.physics.optical.sky import ARCSEC, four_sigma, offsets, unit_vectors
from fastzdm.physics.optical.sky_maps import healpix_area

# Galaxies are sorted by pixels of 3 arcsec, whose numbers leave room for a row's in one integer.
_SORTED_LEVEL, _ROW_BITS = 16, 27
# The footprint's pixels are the smallest in which a typical galaxy has this many companions, so
# that one is seldom empty by chance.
_FINEST_LEVEL, _PER_PIXEL = 12, 24
# No point of a pixel lies farther from its centre, in units of the root of its area.
_PIXEL_RADIUS = 1.1
# In arcsec. The few galaxies that are larger are searched for on their own.
_ORDINARY_SIZE = 30.0
_AT_ONCE = 1 << 18

_TREES: WeakKeyDictionary[Galaxies, tuple[KDTree, Integers]] = WeakKeyDictionary()


def pixel_at(ra: Floats, dec: Floats, level: int) -> Integers:
    """In the nested scheme. Positions are in degrees."""
    return np.asarray(
        healpix.lonlat_to_healpix(ra << u.deg, dec << u.deg, 2**level, order="nested")
    )


def pixel_centres(pixels: Integers, level: int, *within: Floats) -> tuple[Floats, Floats]:
    """RA and Dec in degrees. Two shares `within` each pixel give another point of it."""
    ra, dec = healpix.healpix_to_lonlat(pixels, 2**level, *within, order="nested")
    return ra.deg, dec.deg


def sky_order(ra: Floats, dec: Floats) -> tuple[np.ndarray, int, Integers, Integers]:
    """The order of `Galaxies`, and its `level`, `pixels` and `starts`.

    A row at the very position of the one before it is left out.
    """
    keys = np.arange(len(ra))
    for start in range(0, len(ra), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        keys[part] |= pixel_at(ra[part], dec[part], _SORTED_LEVEL) << _ROW_BITS
    keys.sort()
    order = (keys & (1 << _ROW_BITS) - 1).astype(np.int32)
    keys >>= _ROW_BITS
    alike = 1 + np.flatnonzero(keys[1:] == keys[:-1])
    this, last = order[alike], order[alike - 1]
    again = alike[(ra[this] == ra[last]) & (dec[this] == dec[last])]
    keys >>= 2 * (_SORTED_LEVEL - _FINEST_LEVEL)
    order, pixels = np.delete(order, again), np.delete(keys.astype(np.int32), again)
    del keys

    starts = np.arange(len(order), dtype=np.int32)
    for level in range(_FINEST_LEVEL, -1, -1):
        first = np.append(True, pixels[1:] != pixels[:-1])
        pixels, starts = pixels[first], starts[first]
        counts = np.diff(starts, append=len(order))
        if not level or 2 * counts[counts >= _PER_PIXEL].sum() >= len(order):
            break
        pixels >>= 2
    return order, level, pixels.astype(np.int64), np.append(starts, len(order)).astype(np.int64)


def patch_at(catalogue: WideCatalogue, ra: Floats, dec: Floats) -> Integers:
    """Which of the depths holds at each position; -1 off the catalogue."""
    galaxies = catalogue.galaxies
    pixel = pixel_at(ra + catalogue.ra_shift, dec, galaxies.level)
    place = np.minimum(galaxies.pixels.searchsorted(pixel), len(galaxies.pixels) - 1)
    return np.where(galaxies.pixels[place] == pixel, catalogue.depths.patch[place], -1)


def exposed_pixels(catalogue: WideCatalogue) -> Flags:
    """Whether each pixel of the footprint lies within the survey's declinations."""
    (low, high), galaxies = catalogue.declinations, catalogue.galaxies
    dec = pixel_centres(galaxies.pixels, galaxies.level)[1]
    margin = np.sqrt(healpix_area(np.array(galaxies.level))) / 3600 * _PIXEL_RADIUS
    return np.asarray((dec >= low - margin) & (dec <= high + margin))


def galaxies_in(galaxies: Galaxies, pixels: Integers) -> tuple[Integers, Integers]:
    """The galaxies of these places in the footprint, end to end, and how many each has."""
    first = galaxies.starts[pixels]
    counts = galaxies.starts[pixels + 1] - first
    return np.arange(counts.sum()) + np.repeat(first + counts - np.cumsum(counts), counts), counts


def centres_of(places: Sequence[Localisation]) -> Floats:
    """Rows of RA and Dec."""
    return np.array([(place.ra, place.dec) for place in places]).reshape(-1, 2).T


def _trees(galaxies: Galaxies) -> tuple[KDTree, Integers]:
    """Of the footprint's pixels; and the large galaxies."""
    if galaxies not in _TREES:
        centres = unit_vectors(*pixel_centres(galaxies.pixels, galaxies.level))
        _TREES[galaxies] = KDTree(centres), np.flatnonzero(galaxies.size > _ORDINARY_SIZE)
    return _TREES[galaxies]


def _within(tree: KDTree, points: Floats, radius: Floats) -> tuple[Integers, Integers]:
    """Pairs of a point and a member of the tree, in order. A chord is shorter than its arc."""
    found = tree.query_ball_point(points, radius * ARCSEC, return_sorted=True)
    counts = np.fromiter(map(len, found), np.int64, len(found))
    members = np.fromiter(chain.from_iterable(found), np.int64, counts.sum())
    return np.repeat(np.arange(len(found)), counts), members


def cones(
    catalogue: WideCatalogue, centres: Floats, radius: Floats
) -> Iterator[tuple[slice, Integers, Integers, Floats, Floats]]:
    """For some centres at a time, every galaxy within each one's radius in arcsec.

    Gives those centres, and of each pair the centre, the galaxy, and its arcsec east and north.
    """
    galaxies, ra, dec = catalogue.galaxies, centres[0] + catalogue.ra_shift, centres[1]
    margin = _PIXEL_RADIUS * np.sqrt(healpix_area(np.array(galaxies.level)))
    owner, pixels = _within(_trees(galaxies)[0], unit_vectors(ra, dec), radius + margin)
    work = np.cumsum(np.bincount(owner, np.diff(galaxies.starts)[pixels], len(ra)) + 200)
    firsts = np.unique(work // _AT_ONCE, return_index=True)[1].tolist()
    for first, stop in zip(firsts, [*firsts[1:], len(ra)], strict=False):
        part = slice(*owner.searchsorted([first, stop]))
        galaxy, counts = galaxies_in(galaxies, pixels[part])
        centre = np.repeat(owner[part], counts)
        # Most are ruled out without trigonometry.
        up = (galaxies.dec[galaxy] - dec[centre]) * 3600
        along = np.abs((galaxies.ra[galaxy] - ra[centre] + 180) % 360 - 180) * 3600
        narrowest = np.cos(np.radians(np.minimum(np.abs(dec) + radius / 3600, 90)))
        near = up**2 + (along * narrowest[centre]) ** 2 <= 1.01 * radius[centre] ** 2
        centre, galaxy = centre[near], galaxy[near]
        east, north = offsets(ra[centre], dec[centre], galaxies.ra[galaxy], galaxies.dec[galaxy])
        near = east**2 + north**2 <= radius[centre] ** 2
        yield slice(first, stop), centre[near], galaxy[near], east[near], north[near]


def _possible_hosts(
    catalogue: WideCatalogue, places: Sequence[Localisation]
) -> tuple[Integers, Integers]:
    """Pairs of a burst and a galaxy whose profile reaches within four sigma of it, in order."""
    galaxies, centres = catalogue.galaxies, centres_of(places)
    reach = np.array([four_sigma(place) for place in places], float)
    shapes = [(p.b / p.a, p.theta) if isinstance(p, Ellipse) else (1, 0) for p in places]
    ratio, angle = np.array(shapes, float).reshape(-1, 2).T
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))

    def reaching(burst: Integers, galaxy: Integers, east: Floats, north: Floats) -> Integers:
        """One number for each pair that does."""
        # An ellipse with longer axes falls a little short of a widened one.
        extent = 1.1 * OFFSET_CUT * galaxies.size[galaxy]
        along = (east * sin[burst] + north * cos[burst]) / (reach[burst] + extent)
        across = (east * cos[burst] - north * sin[burst]) / ((reach * ratio)[burst] + extent)
        return (burst * len(galaxies) + galaxy)[along**2 + across**2 <= 1]

    pairs, count = [np.zeros(0, np.int64)], 0
    for found in cones(catalogue, centres, reach + OFFSET_CUT * _ORDINARY_SIZE):
        pairs.append(reaching(*found[1:]))
        count += len(pairs[-1])
        limits.ROWS.check(count, field="galaxies near the bursts")
    if len(large := _trees(galaxies)[1]) and len(places):
        ra, dec = galaxies.ra[large] - catalogue.ra_shift, galaxies.dec[large]
        radius = reach.max() + OFFSET_CUT * galaxies.size[large]
        some, burst = _within(KDTree(unit_vectors(*centres)), unit_vectors(ra, dec), radius)
        east, north = offsets(centres[0, burst], centres[1, burst], ra[some], dec[some])
        pairs.append(reaching(burst, large[some], east, north))
    ordered = np.sort(np.concatenate(pairs))
    burst, galaxy = np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], len(galaxies))

    kept = np.ones(len(burst), bool)
    for k, place in enumerate(places):
        if not isinstance(place, Ellipse):
            # A map may fill little of its circle.
            own = slice(*burst.searchsorted([k, k + 1]))
            near = galaxy[own]
            points = unit_vectors(galaxies.ra[near] - catalogue.ra_shift, galaxies.dec[near])
            at = place.density(galaxies.ra[near] - catalogue.ra_shift, galaxies.dec[near])
            apart = KDTree(unit_vectors(*place.pixels()[:2])).query(points)[0] / ARCSEC
            kept[own] = (at > 0) | (apart < OFFSET_CUT * galaxies.size[near] + place.resolution)
    return burst[kept], galaxy[kept]


def cross_matched(
    like: Images, catalogue: WideCatalogue, frb: Names, places: Sequence[Localisation]
) -> Images:
    """Images of these bursts, with the catalogue's galaxies near each, and `like`'s choices.

    Each image's own depth is that at its centre, for what needs just one.
    """
    galaxies, depths = catalogue.galaxies, catalogue.depths
    image, members = _possible_hosts(catalogue, places)
    numbers = ("dec", "size", "mag", "z", "z_error", "axis_ratio", "position_angle")
    candidates = Candidates(
        image=image,
        name=np.strings.decode(galaxies.name[members], errors="replace").astype(np.str_),
        row=galaxies.row[members].astype(np.int64),
        ra=(galaxies.ra[members] - catalogue.ra_shift) % 360,
        by_distance=galaxies.by_distance[members],
        **{name: getattr(galaxies, name)[members].astype(float) for name in numbers},
    )
    ra, dec = centres_of(places)
    patch = patch_at(catalogue, ra, dec)
    return replace(
        like,
        frb=frb,
        localisations=tuple(places),
        m50=np.where(patch < 0, np.median(depths.m50), depths.m50[patch]),
        completeness_width=np.where(patch < 0, np.median(depths.width), depths.width[patch]),
        share=np.where(patch < 0, 0, depths.share[patch]),
        masked=np.zeros(()),
        bright_limit=np.full(len(frb), depths.limits[0]),
        faint_limit=np.full(len(frb), depths.limits[1]),
        candidates=candidates,
        catalogue=catalogue,
    )


def on_shifted_sky(images: Images, degrees: float) -> Images:
    """As if each burst lay this much farther east in RA."""
    assert images.catalogue
    turned = replace(images.catalogue, ra_shift=degrees)
    return cross_matched(images, turned, images.frb, images.localisations)
