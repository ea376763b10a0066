"""Searching about each localisation: how far, in which archive, and whether it has an image."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from fastzdm.datatypes.localisation import Localisation
from fastzdm.errors import InputError, did_you_mean, some_of, warn
from fastzdm.io.archives.archive import Archive, Cone, Rows
from fastzdm.io.archives.footprint import share_unobserved
from fastzdm.io.archives.legacy import Legacy
from fastzdm.io.archives.panstarrs import PanStarrs
from fastzdm.io.archives.replies import Replies, Reply
from fastzdm.physics.optical.galaxies import OFFSET_CUT
from fastzdm.physics.optical.sky import four_sigma

ARCHIVES: dict[str, tuple[Archive, ...]] = {"legacy": (Legacy(),), "panstarrs": (PanStarrs(),)}
ARCHIVES["auto"] = (*ARCHIVES["legacy"], *ARCHIVES["panstarrs"])
AT_ONCE = 3

# In arcsec. Every search holds the galaxies up to the first size that could reach the burst; those
# up to the second are looked for. MAST searches no farther than half a degree.
_ORDINARY_SIZE, _LARGEST_SIZE = 10.0, 100.0
_WIDEST = 1800.0
_LEAST_GAP = 0.1
_MANY_BURSTS = 50


@dataclass(frozen=True, eq=False)
class Search:
    """One burst's search of one archive."""

    archive: Archive
    radius: float
    replies: list[Reply]
    rows: Rows
    """Every object within the radius."""
    depth: tuple[float, float] | None = None
    """None where the archive has no image."""
    extinction: float = math.nan
    cautions: Sequence[str] = ()
    unobserved: float = 0.0
    """The share of the localisation in a gap or beyond the edge, if it is enough to measure."""


def archives_named(name: str) -> tuple[Archive, ...]:
    if name.lower() not in ARCHIVES:
        raise InputError(f"unknown archive {name!r}", remedy=did_you_mean(name, ARCHIVES))
    return ARCHIVES[name.lower()]


def search_all(
    archives: Sequence[Archive],
    places: dict[str, Localisation],
    radius: float | None,
    on_done: Callable[[], object] | None = None,
) -> list[list[Search]]:
    """For each burst, the archives in turn as far as the first that has an image."""
    if vague := [name for name in places if (radius or _least_radius(places[name])) > _WIDEST]:
        raise InputError(
            f"the search about {some_of(vague)} would pass the limit of {_WIDEST:g} arcsec",
            remedy="Give a table of the bright galaxies there, or a smaller radius.",
        )
    sources, names = [Replies(archive) for archive in archives], list(places)

    def search(name: str) -> list[Search]:
        tried: list[Search] = []
        for source in sources:
            try:
                tried.append(_search(source, places[name], radius))
            except InputError as error:
                raise InputError(str(error), field=name if len(names) > 1 else None) from None
            if tried[-1].depth:
                break
        if on_done:
            on_done()
        return tried

    with ThreadPoolExecutor(AT_ONCE) as pool:
        try:
            # The first goes alone, so that a service that is down or has changed is asked once.
            first = [search(name) for name in names[:1]]
            if not on_done and len(names) > _MANY_BURSTS and sources[0].has_connected:
                warn(f"searching about {len(names):,} bursts; `fastzdm candidates` shows progress")
            return [*first, *pool.map(search, names[1:])]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for source in sources:
                source.close()


def _search(source: Replies, place: Localisation, radius: float | None) -> Search:
    archive, reach, replies = source.archive, four_sigma(place), []
    if radius is None:
        wide = min(math.ceil(reach + OFFSET_CUT * _LARGEST_SIZE), _WIDEST)
        replies.append(source.to(Cone(place.ra, place.dec, wide, _ORDINARY_SIZE)))
        large = archive.objects(replies[0].rows)
        distance = large.distance(place.ra, place.dec)
        reaching = distance[(distance <= wide) & (distance < reach + OFFSET_CUT * large.size)]
        radius = min(max(_least_radius(place), math.ceil(reaching.max(initial=0) + 1)), _WIDEST)
    # However small the radius, it takes a wider field to tell an empty image from none.
    asked = max(radius, OFFSET_CUT * _ORDINARY_SIZE)
    replies.append(source.to(Cone(place.ra, place.dec, asked)))
    rows = replies[-1].rows
    distance = archive.objects(rows).distance(place.ra, place.dec)
    unobserved = share_unobserved(place, archive.objects(_take(rows, distance <= asked)), asked)
    if unobserved > 0.5:
        return Search(archive, radius, replies, _take(rows, np.zeros(0, int)))
    cautions = list(archive.cautions(rows, distance, reach))
    near = _take(rows, distance <= _least_radius(place))
    # Rows without a position stay, so that the reader tells of them.
    rows = _take(rows, ~(distance > radius))
    depth, extinction = archive.depth(near), archive.extinction(near)
    unobserved *= unobserved >= _LEAST_GAP
    return Search(archive, radius, replies, rows, depth, extinction, cautions, unobserved)


def _take(rows: Rows, which: np.ndarray) -> Rows:
    return {name: values[which] for name, values in rows.items()}


def _least_radius(place: Localisation) -> float:
    return math.ceil(four_sigma(place) + OFFSET_CUT * _ORDINARY_SIZE)
