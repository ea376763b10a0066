"""Every row's half-light radius. In a known catalogue, a gap is filled from the next column."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats
from fastzdm.datatypes.model import GalaxySizes
from fastzdm.errors import InputError, some_of, warn
from fastzdm.io.images.galaxies.catalogues import BANDS, Catalogue, finite, first_values, present
from fastzdm.io.images.galaxies.quantities import SIZE, VAGUE_SIZES
from fastzdm.io.tables.lenient import LenientTable
from fastzdm.io.tables.notation.headings import words
from fastzdm.io.tables.notation.units import name_key
from fastzdm.physics.optical.galaxies import median_log_size

SMALLEST, LARGEST = 0.001, 36000.0
# Over the usual size at their magnitudes. Arcminutes and pixels lie beyond these.
_TOO_SMALL, _TOO_LARGE, _TOO_LARGE_BESIDE_PIXELS = 1 / 20, 8.0, 2.5
_ABSURD = 100.0
_ENOUGH_TO_JUDGE, _MOST_TO_JUDGE = 3, 10_000
# Chosen to meet the half-light radii of the four hosts that have both in the FRB package.
_KRON_OF_A_STAR, _KRON_PER_HALF_LIGHT, _LEAST_OF_KRON = 2.45, 1.8, 0.2
_PIXEL_COLUMNS = ("x", "xcentroid", "x_image", "x_pix")


@dataclass(frozen=True, eq=False)
class Sizes:
    size: Floats
    """In arcsec; NaN for a gap in a known catalogue, and zero where that says so."""
    column: str
    circular: Flags | bool = False
    """Measured in a circular aperture."""
    rough: Flags | bool = False


def read_sizes(
    table: LenientTable, known: Catalogue, pixel_scale: Callable[[], Floats], convert_kron: bool
) -> Sizes:
    if not known.mag:
        name = table.require(*SIZE)
        if "flux radius" in words(name) and not table.unit(name):  # Source Extractor's, in pixels.
            raise _in_pixels(table, name)
        return Sizes(table.numbers(name, unit="arcsec"), name)
    size, first = np.full(len(table), np.nan), None
    circular, rough, zero = np.zeros((3, len(table)), bool)
    for name, values, is_circular, is_rough in _choices(table, known, pixel_scale, convert_kron):
        # A fit may collapse or run away; a whole column out of range has the wrong unit.
        sound = (values >= SMALLEST) & (values <= LARGEST)
        lent = np.isnan(size) & (sound if sound.any() else values > 0)
        size[lent], circular[lent], rough[lent] = values[lent], is_circular, is_rough
        zero |= values == 0
        if first and lent.any():
            table.note(f"{name} stands in for {first} in {lent.sum():,} rows")
        first = first or name
        if not np.isnan(size).any():
            break
    if first is None:
        wanted = some_of(
            h.format(b="r") for h in (*known.size, *known.kron_size, *known.rough_size)
        )
        remedy = f"Add {wanted} to the query, or name it: {table.paste({SIZE[0]: 'HEADING'})}"
        raise InputError("there is no column of sizes", file=table.source, remedy=remedy)
    table.first_values[first] = ("arcsec", size[:3].copy())
    return Sizes(np.where(np.isnan(size) & zero, 0, size), first, circular, rough)


def from_kron(radius: Floats) -> Floats:
    """The half-light radius. Pan-STARRS's Kron radius is 2.5 first moments of the blurred image.

    The seeing comes off in quadrature, but it varies, so a share of the radius always stays.
    """
    resolved = np.sqrt(np.maximum(radius**2 - _KRON_OF_A_STAR**2, 0)) / _KRON_PER_HALF_LIGHT
    return np.where(radius > 0, np.maximum(resolved, _LEAST_OF_KRON * radius), radius)


def bulge_share(table: LenientTable, known: Catalogue) -> Floats:
    """Without a stated share, a galaxy is its disc if it has one."""
    share = first_values(table, known.bulge_share)
    disc, bulge = (first_values(table, [part["size"]]) for part in (known.disc, known.bulge))
    share = np.where((share >= 0) & (share <= 1), share, 0)
    return np.where(disc > 0, np.where(bulge > 0, share, 0), 1)


def with_gaps_filled(
    table: LenientTable, known: Catalogue, sizes: Sizes, mag: Floats, keep: Flags
) -> Sizes:
    """A galaxy is not lost for want of a size: it gets the usual one for its magnitude."""
    if not known.mag:
        return sizes
    if count := np.count_nonzero(sizes.rough & keep):
        better = known.size[0].format(b="r") if known.size else SIZE[0]
        add = "" if table.matches(better) else f". Add {better} to the query if you can"
        warn(f"{table.source}: in {count:,} rows, sizes are {known.rough_note}{add}")
    gap = keep & ~(sizes.size > 0) & ~table.faulty(sizes.column)
    if (unresolved := gap & (sizes.size == 0) & (mag > known.star_limit)).any():
        table.note(f"{unresolved.sum():,} faint point sources count as galaxies of the usual size")
    if (lacking := gap & ~unresolved).any():
        warn(
            f"{table.source}: {lacking.sum():,} galaxies have no size, and take the usual one for "
            f"their magnitude: rows {some_of(table.rows[lacking], 6)}"
        )
    return replace(sizes, size=np.where(gap, _usual(mag), sizes.size)) if gap.any() else sizes


def check_unit(table: LenientTable, name: str, size: Floats, mag: Floats) -> None:
    """Sizes without a unit are compared with those that galaxies of their magnitudes have."""
    size, mag = size[:_MOST_TO_JUDGE], mag[:_MOST_TO_JUDGE]
    sound = (size > 0) & (mag > 0)
    if table.unit(name) or not sound.any():
        return
    size, mag = size[sound], mag[sound]
    ratio = float(np.median(size / _usual(mag)))
    said = f"are {ratio:.2g} times the usual size for their magnitudes, if in arcsec"
    units = {"in arcsec": "arcsec"} | (
        {"in degrees": "deg", "in arcmin": "arcmin"}
        if ratio < 1
        else {"in pixels of 0.25 arcsec": "0.25 arcsec"}
        | ({"in mas": "mas"} if ratio > _ABSURD else {})
    )
    options = {meaning: {SIZE[0]: f"{name} [{unit}]"} for meaning, unit in units.items()}
    if name_key(name) in VAGUE_SIZES and not table.is_chosen(SIZE):
        rivals = [other for other in table.lookalikes(SIZE) if "size" not in words(other)]
        beside_pixels = any(map(table.matches, _PIXEL_COLUMNS))
        if rivals:
            options = {"the half-light radius": {SIZE[0]: name}, "not": {SIZE[0]: rivals[0]}}
            raise table.doubt(name, f"it or {rivals[0]} could be the half-light radius", options)
        if not _TOO_SMALL < ratio < (_TOO_LARGE_BESIDE_PIXELS if beside_pixels else _TOO_LARGE):
            options["a diameter in arcsec"] = {SIZE[0]: f"{name} [0.5 arcsec]"}
            raise table.doubt(name, f"the values {said}", options)
    elif (
        size.max() < 0.01
        or ratio > _ABSURD
        or (len(size) >= _ENOUGH_TO_JUDGE and not _TOO_SMALL < ratio < _TOO_LARGE)
    ):
        looks = "look like degrees: they " if size.max() < 0.01 else ""
        warn(str(table.doubt(name, f"the sizes {looks}{said}", options)))


def _in_pixels(table: LenientTable, name: str) -> InputError:
    line = table.paste({SIZE[0]: f"{name} [0.25 arcsec]"})
    remedy = f"Give a pixel's size in place of the 0.25: {line}"
    return InputError("it is in pixels", file=table.source, field=name, remedy=remedy)


def _usual(mag: Floats) -> Floats:
    return 10 ** median_log_size(mag, GalaxySizes())


def _choices(
    table: LenientTable, known: Catalogue, pixel_scale: Callable[[], Floats], convert_kron: bool
) -> Iterator[tuple[str, Floats, bool, bool]]:
    """Heading, sizes, and whether they are circular or rough. Each is read only when needed."""

    def arcsec(name: str) -> Floats:
        if table.matches(f"{name}_1") and not table.is_chosen(SIZE):
            options = {"the first": {SIZE[0]: name}, "the second": {SIZE[0]: f"{name}_1"}}
            raise table.doubt(name, "one of its several radii is the half-light radius", options)
        unit = table.unit(name) or known.units.get(name.upper(), "")
        if not unit.startswith("pix"):
            factor = table.factor(name, "arcsec") if table.unit(name) else 3600 if unit else 1
            return finite(table, name) * factor
        if np.isnan(scale := pixel_scale()).all():
            raise _in_pixels(table, name)
        table.note(f"a pixel is {np.nanmedian(scale):.4g} arcsec")
        return finite(table, name) * scale

    if name := table.find(*SIZE):
        is_catalogues = name_key(name) in (name_key(h.format(b="r")) for h in known.size)
        size = arcsec(name)
        if convert_kron and not table.is_chosen(SIZE):
            # astropath copies the Kron radius into its column of sizes.
            copied = size == first_values(table, known.kron_size)
            size = np.where(copied, from_kron(size), size)
        yield name, size, known.circular_size and is_catalogues, False
    for band in BANDS:
        for name in present(table, known.size, band):
            yield name, arcsec(name), known.circular_size, False
        parts = [part["size"] for part in (known.disc, known.bulge) if part]
        if names := list(present(table, parts, band)):
            share = bulge_share(table, known)
            disc, bulge = (np.fmax(first_values(table, [part]), 0) for part in parts)
            yield names[0], (1 - share) * disc + share * bulge, False, False
        for name in present(table, known.kron_size, band):
            if convert_kron:
                table.note("half-light radii are estimated from Kron radii")
                yield name, from_kron(arcsec(name)), False, False
            else:
                yield name, arcsec(name), False, True
        for name in present(table, known.rough_size, band):
            yield name, arcsec(name), False, True
