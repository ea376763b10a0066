"""An [[images]] block with one wide catalogue for all bursts. Its file is indexed once."""

import hashlib
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.cache import Arrays, cached
from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.catalogues import Galaxies, SkyDepths, WideCatalogue
from fastzdm.datatypes.images import Candidates, Images
from fastzdm.datatypes.model import GalaxyCounts
from fastzdm.datatypes.run import Note
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import FastzdmWarning, InputError, warn
from fastzdm.io.files import public_data
from fastzdm.io.files.opening import file_checksum, split_table_name
from fastzdm.io.files.reading import public_name
from fastzdm.io.images import catalogues, galaxies, photometry, sources, wide_layouts
from fastzdm.io.images.bands import PER_EBV
from fastzdm.io.images.keys import Depth, ImagesSpec
from fastzdm.io.images.reader import Block, read_localisations, settled
from fastzdm.io.images.sources import Choices
from fastzdm.io.tables import findings, usage
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.findings import Keys
from fastzdm.io.tables.parts import table_parts
from fastzdm.io.tables.quantities import CANDIDATES, named_by, stem_key
from fastzdm.physics.cosmology import Z_MIN
from fastzdm.physics.optical import sky_index
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN
from fastzdm.physics.optical.sky import four_sigma
from fastzdm.physics.optical.sky_depths import measure_sky_depths, pixel_area

PUBLIC = {"glade": public_data.GLADE}
# The keys that change which galaxies are read.
_OF_READING = (
    "magnitudes", "band_offsets", "band", "ebv", "shapes", "stars", "kron_radii", "z_phot",
    "z_phot_err",
)  # fmt: skip
_NUMBERS = ("size", "mag", "z", "z_error", "axis_ratio", "position_angle")
# Fewer bursts than this do not show their survey's range of declination.
_FEWEST_BURSTS = 10
# The neighbours' radius holds this many galaxies where a typical one lies, within a degree.
_NEIGHBOURS, _WIDEST = 30, 3600.0
_FEWEST_GALAXIES = 100


def read_wide_images(
    spec: ImagesSpec, surveys: Sequence[Survey], base: Path, counts: GalaxyCounts
) -> Block:
    """Like `read_images`."""
    spec = spec.model_copy(update={"depth": spec.depth or "measured", "radius": False})
    choices = Choices(spec)
    located, of_places = read_localisations(spec, surveys, base, choices)
    name = PUBLIC.get(spec.catalogue) if isinstance(spec.catalogue, str) else None
    name = name or public_name(spec.catalogue)
    source = public_data.locate(name) if name else sources.located(spec.catalogue, base)
    label = spec.catalogue if name else str(source) if isinstance(source, Path) else "catalogue"
    unused = [choices]

    def read(keys: Keys) -> tuple[BoundTable, Arrays, str]:
        own = unused.pop() if unused else Choices(spec.model_copy(update=keys))
        return _indexed(source, label, own)

    first, index, checksum = findings.with_advice(read, dict(spec))
    choices.refuse_idle([first])
    spec = settled(spec.with_counts(catalogues.catalogue_of(first).counts or counts), choices)
    catalogue = _catalogue(index, spec, sky_index.centres_of(located.localisations)[1])
    if name and not any(_reading_keys(first, spec).values()):
        catalogue = replace(catalogue, public_name=spec.catalogue)
    none = np.zeros(0)
    like = Images(
        label, located.frb[:0], (), none, none, none, none, Candidates(*[none] * 9),  # type: ignore[arg-type]
        galaxy_counts=spec.galaxy_counts or counts,
        z_outliers=spec.z_outliers,
        z_phot_is_posterior=spec.z_phot == "posterior",
        clustering=bool(spec.clustering),
    )  # fmt: skip
    images = sky_index.cross_matched(like, catalogue, located.frb, located.localisations)
    _refuse_unless_it_covers(images, catalogue)
    described = [Note(label), *(replace(note, text=f"  {note.text}") for note in first.notes)]
    notes = [*_summary(images, catalogue, int(index["rows_read"])), *described]
    return Block(images, notes, {"localisations": of_places, "catalogue": checksum}, spec)


def _reading_keys(first: BoundTable, spec: ImagesSpec) -> dict[str, Any]:
    """Those that are stated and change the galaxies, but for those that a written run keeps."""
    keys = (key for key in _OF_READING if key not in ("shapes", "z_phot", "magnitudes"))
    usual = ImagesSpec.model_fields
    stated = {key: getattr(spec, key) for key in keys if getattr(spec, key) != usual[key].default}
    where = (spec.where or {}).get("candidates")
    return stated | {"where": where, "columns": {q: c for q, c in first.stated.items() if q != c}}


def _indexed(source: object, label: str, choices: Choices) -> tuple[BoundTable, Arrays, str]:
    """The first rows as they were read, the index of them all, and the file's checksum."""
    spec = choices.spec
    offsets = wide_layouts.WIDE_OFFSETS | dict(spec.offsets)
    spec = spec.model_copy(update={"band_offsets": offsets})
    said = set(map(stem_key, _texts_in([spec.columns, spec.where])))

    def is_named(heading: str) -> bool:
        return stem_key(heading) in said

    def parts(wanted: Any = is_named) -> Iterator[InputTable]:
        for part in table_parts(
            source, galaxies.HEADINGS, label, wanted, wide_layouts.missing_header
        ):
            part.source = label
            yield wide_layouts.in_plain_columns(part, offsets, spec.shapes, is_named)

    first = choices.bind(findings.read_once(source, lambda: next(parts())), "candidates")
    columns, where = choices.share_of("candidates")
    # What is left out is counted instead, over the whole.
    with warnings.catch_warnings(action="ignore", category=FastzdmWarning):
        _, first, unnamed = galaxies.read_wide(first, spec, describe=True)
    choices.record(first, unnamed)
    findings.stop_at_faults()
    if findings.is_trial():
        return first, {}, ""

    def is_wanted(heading: str) -> bool:
        known = (name for one in wide_layouts.LAYOUTS for name in (*one.marks, *one.reads))
        return (
            heading in first.used
            or bool(first.layout.name or is_named(heading) or named_by(heading, CANDIDATES))
            or bool(photometry.band_in(heading))
            or stem_key(heading) in map(stem_key, known)
        )

    def build() -> Arrays:
        read = (catalogues.bind_galaxies(part, columns, where) for part in parts(is_wanted))
        with warnings.catch_warnings(action="ignore", category=FastzdmWarning):
            return _index_of(read, spec, label)

    path, table = split_table_name(source) if isinstance(source, Path) else (None, None)
    checksum = file_checksum(path) if path else first.checksum
    keys = [getattr(spec, key) or None for key in _OF_READING]
    # The same whether a column was named or found, as a stored fit names them all.
    own = usage.columns_read(first), sorted(first.ignored)
    inputs = [checksum, table, keys, bool(spec.z_outliers), own, where, _readers_digest()]
    return first, cached("catalogue", inputs, build), checksum


def _texts_in(keys: object) -> Iterator[str]:
    if isinstance(keys, str):
        yield keys
    elif isinstance(keys, dict | list | tuple):
        for part in keys.items() if isinstance(keys, dict) else keys:
            yield from _texts_in(part)


@cache
def _readers_digest() -> str:
    """The cache knows only of the code that computes."""
    folder = Path(__file__).parents[1]
    files = (path for part in ("images", "tables") for path in (folder / part).rglob("*.*"))
    own = sorted(path for path in files if path.suffix in (".py", ".toml"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in own)).hexdigest()


def _columns(table: BoundTable, spec: ImagesSpec) -> Arrays:
    """Of `Galaxies`, for those of one part that can be used."""
    listed, table, _ = galaxies.read_wide(table, spec, describe=False)
    findings.stop_at_faults()
    if re.search("hel", table.find("z") or "", re.IGNORECASE):
        turned = wide_layouts.in_cmb_frame(listed.z, listed.ra, listed.dec)
        listed = replace(
            listed, z=np.where(listed.by_distance, listed.z, np.maximum(turned, Z_MIN))
        )
    dust = listed.extinction
    if isinstance(spec.ebv, float):
        dust = np.where(np.isnan(dust), spec.ebv * PER_EBV["r"], dust)
    listed = replace(listed, mag=listed.mag - np.nan_to_num(dust))
    bright, faint = np.clip(_limits(spec), MAG_MIN, MAG_MAX)
    listed = listed.take((listed.mag >= bright) & (listed.mag <= faint))
    columns = {name: getattr(listed, name).astype(np.float32) for name in _NUMBERS}
    columns["z_error"][np.isnan(listed.z)] = 0
    return columns | {
        "name": np.strings.encode(listed.name).astype(np.bytes_),
        "row": listed.row.astype(np.int32),
        "ra": np.array(listed.ra),
        "dec": np.array(listed.dec),
        "by_distance": np.array(listed.by_distance),
    }


def _limits(spec: ImagesSpec) -> tuple[float, float]:
    return spec.magnitudes or (-np.inf, np.inf)


def _index_of(parts: Iterator[BoundTable], spec: ImagesSpec, label: str) -> Arrays:
    """A column at a time is joined and sorted, so that the catalogue is held little over once."""
    each: dict[str, list[np.ndarray]] = {}
    rows_read = 0
    for part in parts:
        rows_read += len(part)
        for name, column in _columns(part, spec).items() if len(part) else ():
            if spec.shapes or name not in ("axis_ratio", "position_angle"):
                each.setdefault(name, []).append(column)
        limits.CATALOGUE_ROWS.check(count := sum(map(len, each.get("ra", ()))), file=label)
    if count < _FEWEST_GALAXIES:
        raise InputError(
            f"only {count:,} of its {rows_read:,} rows are galaxies with a usable magnitude",
            file=label,
            remedy="Check the magnitudes and their limits. Give a short list as `candidates`.",
        )
    if all(np.isnan(z).all() for z in each["z"]):
        remedy = "Name their column with `columns`, as z, z_phot or distance."
        raise InputError("no galaxy has a usable redshift", file=label, remedy=remedy)

    ra, dec = (np.concatenate(each.pop(angle)) for angle in ("ra", "dec"))
    order, level, pixels, starts = sky_index.sky_order(ra, dec)
    index = {"ra": ra[order]}
    del ra
    index["dec"] = dec[order]
    del dec
    for name in list(each):
        index[name] = np.concatenate(each.pop(name))[order]
    content = hashlib.sha256()
    for name in sorted(index.keys() - {"name", "row"}):
        # Positions to 50 microarcsec, and the rest to five figures, on which processors agree.
        for some in np.array_split(index[name], len(order) // 1_000_000 + 1):
            if some.dtype == np.float32:
                some = (np.nan_to_num(some, nan=-1).view(np.int32) + 64) >> 7
            content.update((np.rint(some * 2**26) if some.dtype == float else some).tobytes())
    about = {"level": level, "rows_read": rows_read, "content": content.hexdigest()[:16].encode()}
    return index | {"pixels": pixels, "starts": starts} | {k: np.array(v) for k, v in about.items()}


def _catalogue(index: Arrays, spec: ImagesSpec, dec: Floats) -> WideCatalogue:
    """`dec` is the bursts'."""
    count, content = len(index["ra"]), index["content"].item().decode()
    round_ones = {"axis_ratio": np.float32(1), "position_angle": np.float32(0)}
    columns: dict[str, Any] = {n: np.broadcast_to(value, count) for n, value in round_ones.items()}
    columns |= {one.name: index[one.name] for one in fields(Galaxies) if one.name in index}
    columns["level"] = int(index["level"])
    listed, ends = Galaxies(**columns), _limits(spec)
    found: dict[str, Any]
    if isinstance(spec.depth, Depth):
        found = {name: np.array([value]) for name, value in spec.depth}
        found["patch"] = np.zeros(len(listed.pixels), np.int64)
    else:
        counts = spec.galaxy_counts or Images.galaxy_counts
        inputs = [content, counts, ends]
        found = cached("depths", inputs, lambda: measure_sky_depths(listed, counts, ends))
    depths = SkyDepths(**found, limits=ends, is_measured=not isinstance(spec.depth, Depth))

    in_pixel = np.diff(listed.starts)
    typical = np.quantile(in_pixel, 0.5, weights=in_pixel, method="inverted_cdf")
    radius = min(
        float(f"{np.sqrt(_NEIGHBOURS * pixel_area(listed) / np.pi / typical):.2g}"), _WIDEST
    )
    tens = np.minimum(dec // 10, 8) if len(dec) >= _FEWEST_BURSTS else np.array([-9, 8])
    declinations = spec.declinations or (10 * tens.min(), 10 * tens.max() + 10)
    return WideCatalogue(
        listed, content, depths, (float(declinations[0]), float(declinations[1])),
        spec.neighbour_radius or radius, spec.peculiar_velocity,
    )  # fmt: skip


def _refuse_unless_it_covers(images: Images, catalogue: WideCatalogue) -> None:
    listed, source = catalogue.galaxies, images.source
    if not len(images):
        warn(f"{source}: no burst of the surveys has a localisation here")
    elif not (images.share.any() or len(images.candidates)):
        raise InputError(
            f"it does not cover {'any burst' if len(images) > 1 else 'the burst'}: it lists no "
            f"galaxy there. Its {len(listed):,} galaxies lie at RA {listed.ra.min():.0f} to "
            f"{listed.ra.max():.0f} and Dec {listed.dec.min():.0f} to {listed.dec.max():.0f}",
            file=source,
            remedy="Check that both tables have RA and Dec in degrees, or take another catalogue.",
        )
    elif not sky_index.exposed_pixels(catalogue).any():
        cause = "no part of it lies within the survey's declinations"
        raise InputError(cause, file=source, field="declinations", remedy="Widen them.")
    elif _is_cut_about_bursts(images, listed):
        raise InputError(
            "most of its galaxies lie beside the bursts, so it cannot show the usual sky",
            file=source,
            remedy="Give the whole catalogue, or give these galaxies as `candidates`.",
        )


def _is_cut_about_bursts(images: Images, listed: Galaxies) -> bool:
    """Then the galaxies crowd into the localisations, which fill little of the footprint."""
    near = len(np.unique(images.candidates.row)) / len(listed)
    area = sum(np.pi * four_sigma(place) ** 2 for place in images.localisations)
    return bool(near > 0.3 and near > 5 * area / (len(listed.pixels) * pixel_area(listed)))


def _summary(images: Images, catalogue: WideCatalogue, rows_read: int) -> list[Note | str]:
    listed, depths, source = catalogue.galaxies, catalogue.depths, images.source
    area = len(listed.pixels) * pixel_area(listed) / 3600**2
    has_z, distances = np.count_nonzero(listed.z > 0), np.count_nonzero(listed.by_distance)
    photometric = np.count_nonzero(listed.z_error) - distances
    notes: list[Note | str] = [
        f"{source}: {len(listed):,} galaxies over {area:,.0f} square degrees: "
        f"{has_z - photometric - distances:,} with a spectrum, {photometric:,} with a photometric "
        f"redshift, {distances:,} with a distance and {len(listed) - has_z:,} with none",
        f"{source}: {len(images):,} bursts, with {len(images.candidates):,} galaxies near them",
    ]
    if left_out := rows_read - len(listed):
        why = "lacking a magnitude, beyond the limits, stars or repeated"
        notes.append(f"{source}: left out {left_out:,} rows as {why}")
    if depths.is_measured:
        (m50, deep), (low, high) = np.quantile([depths.m50, depths.share], [0.16, 0.84], 1).T
        notes.append(
            f"{source}: depth measured in {len(depths.m50):,} patches; in two thirds of them m50 "
            f"is {m50:.1f} to {deep:.1f}, and share {low:.2f} to {high:.2f}"
        )
    if off := np.count_nonzero(images.share == 0):
        notes.append(f"{source}: {off:,} of the bursts lie where it lists nothing")
    if images.clustering:
        notes.append(f"{source}: neighbours count within {catalogue.neighbour_radius:g} arcsec")
    if source in PUBLIC:
        notes.append(Note(f"{source}: {public_data.CREDITS['Prost']}", cites="Makarov2014"))
    return notes
