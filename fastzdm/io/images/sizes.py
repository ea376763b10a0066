"""Every row's half-light radius and shape. In a known catalogue, the next column fills a gap."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.model import GalaxySizes
from fastzdm.errors import some_of, warn
from fastzdm.io.images.catalogues import BANDS, Catalogue, Headings, finite, first_values, present
from fastzdm.io.tables import findings
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.notation.units import name_key
from fastzdm.io.tables.quantities import CANDIDATES
from fastzdm.physics.optical.galaxies import median_log_size
from fastzdm.physics.optical.sky import offsets

_SMALLEST, _LARGEST = CANDIDATES["ang_size"].range
# Chosen to meet the half-light radii of the four hosts that have both in the FRB package.
_KRON_OF_A_STAR, _KRON_PER_HALF_LIGHT, _LEAST_OF_KRON = 2.45, 1.8, 0.2
# Discs are thicker than this, and a fit that is thinner has run away on noise.
_THINNEST = 0.05
# The share by which pixels may seem to differ from squares, through rounding and distortion.
_SQUARE = 0.05

Frames = Callable[[], Floats]
"""Gives `pixel_frames`, which few tables need."""


@dataclass(frozen=True, eq=False)
class Sizes:
    size: Floats
    """In arcsec; NaN for a gap in a known catalogue, and zero where that says so."""
    column: str | None
    circular: Flags | bool = False
    """Measured in a circular aperture."""
    rough: Flags | bool = False


def read_sizes(
    table: BoundTable, known: Catalogue, frames: Frames, convert_kron: bool, gaps_allowed: bool
) -> Sizes:
    if not known.mag:
        name = table.find("ang_size")
        return Sizes(table.values("ang_size", required=bool(name) and not gaps_allowed), name)
    size, first = np.full(len(table), np.nan), None
    circular, rough, zero = np.zeros((3, len(table)), bool)
    for name, values, is_circular, is_rough in _choices(table, known, frames, convert_kron):
        # A fit may collapse or run away; a whole column out of range has the wrong unit.
        sound = (values >= _SMALLEST) & (values <= _LARGEST)
        lent = np.isnan(size) & (sound if sound.any() else values > 0)
        size[lent], circular[lent], rough[lent] = values[lent], is_circular, is_rough
        zero |= values == 0
        if first and lent.any():
            table.note(f"{name} stands in for {first} in {lent.sum():,} rows")
        first = first or name
        if not np.isnan(size).any():
            break
    if first:
        table.show(first, "arcsec", size)
        table.refuse_out_of_range("ang_size", first, size)
    return Sizes(np.where(np.isnan(size) & zero, 0, size), first, circular, rough)


def _choices(
    table: BoundTable, known: Catalogue, frames: Frames, convert_kron: bool
) -> Iterator[tuple[str, Floats, bool, bool]]:
    """Heading, sizes, and whether they are circular or rough. Each is read only when needed."""

    def arcsec(name: str) -> Floats:
        if table.matches(f"{name}_1") and not table.is_stated("ang_size"):
            advice = [table.advice(f"if it is {n}", {"ang_size": n}) for n in (name, f"{name}_1")]
            cause = "one of its several radii is the half-light radius"
            raise table.error("tie", cause, ["ang_size"], name=name, advice=advice)
        unit = table.unit(name) or known.units.get(name.upper(), "")
        if not unit.startswith("pix"):
            factor = table.factor(name, "arcsec") if table.unit(name) else 3600 if unit else 1
            return finite(table, name) * factor
        if np.isnan(scale := _pixel_scale(table, known, frames())).all():
            when = "with a pixel's size in place of the 0.25"
            advice = [table.advice(when, {"ang_size": f"{name} [0.25 arcsec]"})]
            raise table.error("pixels", "it is in pixels", ["ang_size"], name=name, advice=advice)
        table.note(f"a pixel is {np.nanmedian(scale):.4g} arcsec")
        return finite(table, name) * scale

    if name := table.find("ang_size"):
        is_catalogues = name_key(name) in (name_key(h.format(b="r")) for h in known.size)
        size = arcsec(name)
        if convert_kron and not table.is_stated("ang_size"):
            # astropath copies the Kron radius into its column of sizes.
            copied = size == first_values(table, known.kron_size)
            size = np.where(copied, _from_kron(size), size)
        yield name, size, known.circular_size and is_catalogues, False
    for band in BANDS:
        for name in present(table, known.size, band):
            yield name, arcsec(name), known.circular_size, False
        parts = [part["size"] for part in (known.disc, known.bulge) if part]
        if names := list(present(table, parts, band)):
            share = _bulge_share(table, known)
            disc, bulge = (np.fmax(first_values(table, [part]), 0) for part in parts)
            yield names[0], (1 - share) * disc + share * bulge, False, False
        for name in present(table, known.kron_size, band):
            if convert_kron:
                table.note("half-light radii are estimated from Kron radii")
                yield name, _from_kron(arcsec(name)), False, False
            else:
                yield name, arcsec(name), False, True
        for name in present(table, known.rough_size, band):
            yield name, arcsec(name), False, True


def _from_kron(radius: Floats) -> Floats:
    """The half-light radius. Pan-STARRS's Kron radius is 2.5 first moments of the blurred image.

    The seeing comes off in quadrature, but it varies, so a share of the radius always stays.
    """
    resolved = np.sqrt(np.maximum(radius**2 - _KRON_OF_A_STAR**2, 0)) / _KRON_PER_HALF_LIGHT
    return np.where(radius > 0, np.maximum(resolved, _LEAST_OF_KRON * radius), radius)


def _bulge_share(table: BoundTable, known: Catalogue) -> Floats:
    """Without a stated share, a galaxy is its disc if it has one."""
    share = first_values(table, known.bulge_share)
    disc, bulge = (first_values(table, [part["size"]]) for part in (known.disc, known.bulge))
    share = np.where((share >= 0) & (share <= 1), share, 0)
    return np.where(disc > 0, np.where(bulge > 0, share, 0), 1)


def with_gaps_filled(
    table: BoundTable, known: Catalogue, sizes: Sizes, mag: Floats, keep: Flags
) -> Sizes:
    """A galaxy is not lost for want of a size: it gets the usual one for its magnitude."""
    if count := np.count_nonzero(sizes.rough & keep):
        better = known.size[0].format(b="r") if known.size else "ang_size"
        add = "" if table.matches(better) else f". Add {better} to the query if you can"
        warn(f"{table.source}: in {count:,} rows, sizes are {known.rough_note}{add}")
    gap = keep & ~(sizes.size > 0) & ~table.faulty(sizes.column)
    if (unresolved := gap & (sizes.size == 0) & (mag > known.star_limit)).any():
        table.note(f"{unresolved.sum():,} faint point sources count as galaxies of the usual size")
    if (lacking := gap & ~unresolved).any() and (sizes.column or not table.is_stated("ang_size")):
        warn(
            f"{table.source}: {lacking.sum():,} galaxies have no size, and take the usual one for "
            f"their magnitude: rows {some_of(table.rows[lacking], 6)}"
            + ("" if sizes.column else ". If a column holds half-light radii, name it as ang_size")
        )
    return replace(sizes, size=np.where(gap, usual_size(mag), sizes.size)) if gap.any() else sizes


def usual_size(mag: Floats) -> Floats:
    return 10 ** median_log_size(mag, GalaxySizes())


def read_shapes(
    table: BoundTable, known: Catalogue, frames: Frames, keep: Flags
) -> tuple[Floats, Floats]:
    """Minor over major axis, and degrees east of north. A row without them is round."""
    ratio, angle = _own_shapes(table)
    for its_ratio, its_angle in _catalogue_shapes(table, known, frames):
        lent = np.isnan(ratio) & (its_ratio > 0) & (its_ratio <= 1) & np.isfinite(its_angle)
        ratio[lent], angle[lent] = its_ratio[lent], its_angle[lent]
    if (missing := np.isnan(ratio) & keep).any():
        if known.name or table.find("axis_ratio"):
            rows = some_of(table.rows[missing], 6)
            table.note(f"{missing.sum():,} galaxies have no shape, and are round: rows {rows}")
        if np.isnan(ratio).all() and not any(_column_pairs(table, known.axes)):
            (absent,) = table.lacking("axis_ratio", "position_angle").findings
            cause = f"every galaxy is round, despite shapes = true: {absent.cause}"
            findings.report(replace(absent, level="warning", check="round", cause=cause))
    if (thin := (ratio < _THINNEST) & keep).any():
        rows = some_of(table.rows[thin], 6)
        warn(f"{table.source}: axis ratios below {_THINNEST} are raised to that: rows {rows}")
    ratio = np.maximum(np.nan_to_num(ratio, nan=1.0), _THINNEST)
    return ratio, np.where(ratio < 1, angle % 180, 0.0)


def _own_shapes(table: BoundTable) -> tuple[Floats, Floats]:
    ratio = table.values("axis_ratio")
    if not table.find("axis_ratio"):
        return ratio, ratio.copy()
    angle = table.values("position_angle")
    if (undirected := (ratio < 1) & np.isnan(angle)).any():
        remedy = "Give the major axis's angle, in degrees east of north."
        table.refuse(undirected, table.require("position_angle"), "is missing", remedy)
    return ratio, angle


def _catalogue_shapes(
    table: BoundTable, known: Catalogue, frames: Frames
) -> Iterator[tuple[Floats, Floats]]:
    if known.e1:
        yield _from_ellipticity(first_values(table, known.e1), first_values(table, known.e2))
    if known.disc:
        is_bulge = _bulge_share(table, known) > 0.5

        def of_main_part(key: str) -> Floats:
            parts = (first_values(table, [part[key]]) for part in (known.bulge, known.disc))
            return np.where(is_bulge, *parts)

        if "e1" in known.disc:
            yield _from_ellipticity(of_main_part("e1"), of_main_part("e2"))
        else:
            yield of_main_part("axis_ratio"), of_main_part("angle")
    if known.axes:
        # Pixels go first: in a rotated image, Source Extractor 2.25's sky angles are degrees off.
        turn = np.radians(first_values(table, known.pixel_angle))
        east, north = np.einsum("rij,jr->ir", frames(), [np.cos(turn), np.sin(turn)])
        angle = np.degrees(np.arctan2(east, north))
        if np.isnan(angle).any():
            angle = np.where(np.isnan(angle), first_values(table, known.angle), angle)
        for major, minor in _column_pairs(table, known.axes):
            yield minor / np.where(major > 0, major, np.nan), angle
        yield 1 - first_values(table, ["ELLIPTICITY"]), angle
        yield 1 / np.fmax(first_values(table, ["ELONGATION"]), 1e-9), angle


def _from_ellipticity(e1: Floats, e2: Floats) -> tuple[Floats, Floats]:
    """As the Tractor's EllipseE.getRaDecBasis, whose major axis is (sin, cos) in east and north."""
    e = np.hypot(e1, e2)
    return (1 - e) / (1 + e), np.degrees(np.arctan2(e2, e1)) / 2


def _column_pairs(table: BoundTable, pairs: Sequence[Headings]) -> Iterator[tuple[Floats, Floats]]:
    for pair in pairs:
        if len(names := list(present(table, pair))) == 2:
            yield finite(table, names[0]), finite(table, names[1])


def pixel_frames(
    table: BoundTable, known: Catalogue, image: Integers, ra: Floats, dec: Floats
) -> Floats:
    """For each row, the matrix from x and y to arcsec east and north; NaN where it is unknown.

    It takes three galaxies in an image, and not in a line.
    """
    frames = np.full((image.max(initial=0) + 1, 2, 2), np.nan)
    for x, y in list(_column_pairs(table, known.pixels))[:1]:
        usable = np.flatnonzero(np.isfinite(x + y + ra + dec))
        usable = usable[np.argsort(image[usable], kind="stable")]
        for rows in np.split(usable, np.flatnonzero(np.diff(image[usable])) + 1):
            if len(rows) >= 3:
                sky = np.column_stack(offsets(ra[rows[0]], dec[rows[0]], ra[rows], dec[rows]))
                pixels = np.column_stack([x[rows], y[rows]])
                frame = np.linalg.lstsq(pixels - pixels.mean(axis=0), sky - sky.mean(axis=0))[0].T
                longer, shorter = np.linalg.svd(frame, compute_uv=False)
                if shorter > (1 - _SQUARE) * longer:
                    frames[image[rows[0]]] = frame
    return frames[image]


def _pixel_scale(table: BoundTable, known: Catalogue, frames: Floats) -> Floats:
    """Arcsec a pixel, for each row; NaN where it is unknown."""
    scale = np.sqrt(np.abs(frames[:, 0, 0] * frames[:, 1, 1] - frames[:, 0, 1] * frames[:, 1, 0]))
    for degrees, pixels in _column_pairs(table, known.sky_and_pixels):
        own = 3600 * degrees / np.where((pixels > 0) & (degrees > 0), pixels, np.nan)
        scale = np.where(np.isnan(scale), own, scale)
    return scale
