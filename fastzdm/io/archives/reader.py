"""An [[images]] block whose candidates are "archive:NAME"."""

import hashlib
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fastzdm.datatypes.images import Circle, Localisation
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError, did_you_mean, pass_on, some_of, warn
from fastzdm.io.archives.archive import Archive, Cone, Rows, share_unobserved
from fastzdm.io.archives.replies import Replies, Reply, packed
from fastzdm.io.archives.services import Legacy, PanStarrs
from fastzdm.io.images.cuts import make_images
from fastzdm.io.images.galaxies import Listed, read_galaxies
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.localisations import Fields
from fastzdm.io.images.reader import Block, read_localisations, settled
from fastzdm.io.images.sources import Choices
from fastzdm.io.tables.findings import is_by_table
from fastzdm.io.tables.reader import read_table
from fastzdm.physics.optical.galaxies import OFFSET_CUT
from fastzdm.physics.optical.sky import four_sigma
from fastzdm.physics.radio.dispersion import galactic_coordinates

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


PREFIX = "archive:"
# What an archive's catalogue calls for, wherever the user states nothing else.
KEYS = {"shapes": True, "z_phot": "posterior", "galaxy_counts": "path"}
# Degrees. A_r is above 0.5 for 16 of the FRB package's 25 hosts this near the Galactic plane,
# and for 1 of the other 68.
_DUSTY = 20.0


@dataclass(frozen=True, eq=False)
class Found:
    """What the archives gave for some localisations."""

    tried: list[list[Search]]
    """For each localisation. The last search is the one that counts."""
    imaged: Fields
    """Those that have an image, with its depth."""
    galaxies: Listed
    notes: list[str]

    @property
    def why_no_image(self) -> str:
        asked = dict.fromkeys(one.archive.release for tried in self.tried for one in tried)
        return f"the position is outside the footprint of {' and '.join(asked)}, or in a gap"

    def warn_of_no_image(self, located: Fields) -> None:
        if len(outside := np.setdiff1d(located.frb, self.imaged.frb)):
            warn(f"no image, and so no optical term, for {some_of(outside)}: {self.why_no_image}")

    @property
    def replies(self) -> list[Reply]:
        return [reply for tried in self.tried for one in tried for reply in one.replies]

    @property
    def checksum(self) -> str:
        return hashlib.sha256(" ".join(one.checksum for one in self.replies).encode()).hexdigest()


def with_archive_keys(spec: ImagesSpec) -> ImagesSpec:
    """The archive's own table needs no `columns` or `where`, so they are the localisations'."""
    keys: dict[str, object] = {k: v for k, v in KEYS.items() if k not in spec.model_fields_set}
    # Each search reaches as far as a host could lie.
    keys |= {"radius": False} if spec.radius == "farthest" else {}
    for key in ("columns", "where"):
        if (entries := getattr(spec, key)) and not is_by_table(entries):
            keys[key] = {"localisations": entries}
        elif entries and entries.get("candidates"):
            remedy = "Write its table with `fastzdm candidates`, and choose from that."
            raise InputError("an archive's rows are taken as they come", field=key, remedy=remedy)
    if spec.band not in (None, "r"):
        raise InputError("an archive's magnitudes are in r", field="band", remedy="Leave it out.")
    return spec.model_copy(update=keys)


def read_archive_images(spec: ImagesSpec, surveys: Sequence[Survey], base: Path) -> Block:
    """Like `read_images`."""
    choices = Choices(spec)
    located, checksum = read_localisations(spec, surveys, base, choices)
    found = find_galaxies(spec, located)
    found.warn_of_no_image(located)
    images, cut = make_images(spec, spec.candidates, found.imaged, found.galaxies)
    images = replace(images, replies=packed(reply.record for reply in found.replies))
    checksums = {"localisations": checksum, "candidates": found.checksum}
    return Block(images, [*found.notes, *cut], checksums, settled(spec, choices))


def find_galaxies(
    spec: ImagesSpec, located: Fields, on_done: Callable[[], object] | None = None
) -> Found:
    archives, region = archives_named(spec.candidates.removeprefix(PREFIX)), spec.region
    radius = region.radius if isinstance(region, Circle) else None
    radius = float(np.ceil(np.hypot(*spec.box) / 2)) if spec.box else radius
    places = dict(zip(located.frb.tolist(), located.localisations, strict=True))
    tried = search_all(archives, places, radius, on_done)

    covered = np.array([k for k, each in enumerate(tried) if each[-1].depth], np.int64)
    searches, imaged = [tried[k][-1] for k in covered], Fields.joined([located], covered)
    m50, width = np.array([search.depth for search in searches], float).reshape(-1, 2).T
    stated = ~np.isnan(imaged.m50)
    imaged = replace(
        imaged,
        m50=np.where(stated, imaged.m50, m50),
        completeness_width=np.where(
            np.isnan(imaged.completeness_width), width, imaged.completeness_width
        ),
        band=np.full(len(covered), "r"),
    )
    imaged = _with_gaps(spec, imaged, searches)
    if spec.ebv is not False:
        _ask_of_dust(imaged, searches)
    parts, notes = [], []
    for archive in archives:
        if own := [k for k, search in enumerate(searches) if search.archive is archive]:
            galaxies, left_out = _galaxies(archive, {k: searches[k] for k in own}, spec, imaged)
            parts.append(galaxies)
            notes += _described(archive, own, searches, imaged, galaxies, all(stated[own]))
            notes += left_out
    for caution in dict.fromkeys(text for search in searches for text in search.cautions):
        bursts = imaged.frb[[caution in search.cautions for search in searches]]
        warn(f"{some_of(bursts)}: {caution}")

    # An empty image has no galaxy to take its extinction from.
    galaxies = Listed.joined(parts)
    bare = np.isnan(imaged.extinction) & ~np.isin(np.arange(len(covered)), galaxies.image)
    dust = np.where(bare, [search.extinction for search in searches], imaged.extinction)
    return Found(tried, replace(imaged, extinction=dust), galaxies, notes)


def _with_gaps(spec: ImagesSpec, imaged: Fields, searches: list[Search]) -> Fields:
    """A host cannot be listed where the survey has not looked."""
    share, counts = np.array([search.unobserved for search in searches]), spec.masked == "found"
    for name, gap in zip(imaged.frb[share > 0], share[share > 0], strict=True):
        warn(
            f"{name}: at least {gap:.0%} of the localisation lies in a gap or beyond the survey's "
            f"edge, which {'counts as masked' if counts else '`masked` should allow for'}"
        )
    return replace(imaged, masked=np.maximum(imaged.masked, share)) if counts else imaged


def _ask_of_dust(imaged: Fields, searches: list[Search]) -> None:
    """An archive's magnitudes are never corrected, and Pan-STARRS gives nothing to do it with."""
    measured = np.array([search.extinction for search in searches])
    unknown = np.isnan([measured, imaged.extinction, imaged.ebv]).all(axis=0)
    if (dusty := unknown & (np.abs(galactic_coordinates(*imaged.centres)[1]) < _DUSTY)).any():
        raise InputError(
            f"the archive gives no Galactic extinction for {some_of(imaged.frb[dusty], 4)}, and "
            f"within {_DUSTY:g} degrees of the plane it is usually over 0.5 mag. Add one of:\n"
            "  ebv = VALUE  # E(B-V) from a dust map; in a run file, true reads a column\n"
            "  ebv = 0      # take the magnitudes as they are"
        )


def _galaxies(
    archive: Archive, searches: dict[int, Search], spec: ImagesSpec, imaged: Fields
) -> tuple[Listed, list[str]]:
    """Cleaned by the reader of any saved table, and with its notes on what was left out."""
    parts = [archive.for_reader(search.rows) for search in searches.values()]
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    image = np.repeat(list(searches), [len(part[archive.text_columns[0]]) for part in parts])
    if not len(image):
        return Listed.joined([]), []
    spec = spec.model_copy(update={"shapes": spec.shapes and archive.has_shapes})
    with _routine_warnings_as_notes() as notes:
        table = read_table(rows, label=archive.release)
        return read_galaxies(table, image, spec, imaged), notes


@contextmanager
def _routine_warnings_as_notes() -> Iterator[list[str]]:
    """Every field has stars. Only one that could have been the host is worth a warning."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield notes
    for warning in caught or ():
        text = str(warning.message)
        if (": left out " in text and "Near a burst" not in text) or "sizes are Kron" in text:
            notes.append(text.partition(": ")[2])
        else:
            pass_on(warning.message)


def _described(
    archive: Archive,
    own: list[int],
    searches: list[Search],
    imaged: Fields,
    galaxies: Listed,
    depth_is_stated: bool,
) -> list[str]:
    """What was assumed for the images at the places `own`, which are this archive's."""
    used = [searches[k] for k in own]
    dates = sorted({reply.date[:10] for search in used for reply in search.replies})
    given = ~np.isnan(imaged.extinction[own]) | ~np.isnan(imaged.ebv[own])
    measured = np.array([search.extinction for search in used])
    if given.all():
        dust = "as stated"
    elif (unknown := np.isnan(measured) & ~given).any():
        dust = "none"
        warn(
            f"{archive.release} gives no Galactic extinction, so none is applied to "
            f"{some_of(imaged.frb[own][unknown])}. Give `extinction` or `ebv`"
        )
    else:
        dust = f"{_span(measured[~given], '.2f')} mag, from the archive"
    bursts = f" of {len(own):,} bursts" if len(own) > 1 else ""
    return [
        f"{archive.release}, asked on {_span(dates, '')}: {len(galaxies):,} galaxies within "
        f"{_span([search.radius for search in used], 'g')} arcsec{bursts}, "
        f"{np.count_nonzero(galaxies.z > 0):,} with a redshift",
        f"depth m50 {_span(imaged.m50[own], '.2f')}, "
        f"{'as stated' if depth_is_stated else archive.depth_from}; extinction {dust}",
        archive.measures,
    ]


def _span(values: Sequence[float] | Sequence[str] | np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max)))
