"""Known catalogues of galaxies, as catalogues.toml describes them, and the rows that they drop."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.model import GalaxyCounts
from fastzdm.errors import warn
from fastzdm.io.tables.binding import bind, passing
from fastzdm.io.tables.bound_table import BoundTable, Layout
from fastzdm.io.tables.columns import InputTable, gaps
from fastzdm.io.tables.findings import Keys
from fastzdm.io.tables.notation.cells import parse_number
from fastzdm.io.tables.quantities import CANDIDATES
from fastzdm.physics.optical.sky import offsets

# Source Extractor's classifier gives faint galaxies values up to about 0.9.
_SURELY_A_STAR = 0.95
# In arcsec: two detections of one object lie no farther apart.
_ONE_OBJECT = 1.0

BANDS = ("r", "i", "g", "z")
Headings = Sequence[str]


@dataclass(frozen=True)
class Catalogue:
    """Each list of headings is tried row by row. The user's `columns` go before them all."""

    name: str = ""
    marks: Headings = ()
    """A table is this catalogue's if it has one of these, and all that it `needs`."""
    needs: Headings = ()
    note: str = ""
    columns: Mapping[str, Any] = field(default_factory=dict)
    """As the key of that name."""
    counts: GalaxyCounts | None = None
    """The curve that its galaxies follow, with the faint stars among them."""

    flux: Headings = ()
    """In nanomaggies."""
    mag: Headings = ()
    dereddened: Headings = ()
    extinction: Headings = ()
    transmission: Headings = ()

    size: Headings = ()
    """Half-light radii: semi-major ones, or with `circular_size` those of a circular aperture."""
    circular_size: bool = False
    disc: Mapping[str, str] = field(default_factory=dict)
    bulge: Mapping[str, str] = field(default_factory=dict)
    """Two fitted profiles, mixed by `bulge_share`, each with a size and a shape."""
    bulge_share: Headings = ()
    rough_size: Headings = ()
    """Other radii, which stand in for half-light radii; `rough_note` says what they are."""
    rough_note: str = "other radii"
    kron_size: Headings = ()
    """Pan-STARRS's Kron radii, from which half-light radii follow."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Of sizes whose file states none, if not arcsec."""
    pixels: Sequence[Headings] = ()
    """x and y, which beside RA and Dec give the pixels' size and direction."""
    sky_and_pixels: Sequence[Headings] = ()
    """One length in degrees and in pixels."""

    e1: Headings = ()
    e2: Headings = ()
    axes: Sequence[Headings] = ()
    """Major and minor."""
    angle: Headings = ()
    """Degrees east of north."""
    pixel_angle: Headings = ()
    """Degrees from x towards y."""

    kind: Headings = ()
    stars: Sequence[str] = ()
    """The values of `kind` that are no galaxies."""
    duplicates: Sequence[str] = ()
    """Those that are no objects at all."""
    star_limit: float = np.inf
    """Fainter than this in r, a compact galaxy looks like a star."""
    stars_have_no_size: bool = False
    star_chance: Headings = ()
    point_mag: Headings = ()
    extended: float = 0.0
    """A galaxy's `point_mag` is fainter than its `mag` by at least this."""
    primary: Mapping[str, Any] = field(default_factory=dict)
    """As `where`: the rows that are no second detection."""
    identity: Headings = ()


_DESCRIBED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
KNOWN = tuple(Catalogue(name, **keys) for name, keys in _DESCRIBED.items())


def bind_galaxies(
    table: InputTable, columns: Keys | None = None, where: Keys | None = None
) -> BoundTable:
    # Whoever gave an archive's table both `mag` and a size has cleaned it too.
    is_cleaned = table.matches("mag") and any(map(table.matches, CANDIDATES["ang_size"].names))
    layouts = [
        Layout(known.name, [list(known.marks), *known.needs], known.columns, note=known.note)
        for known in KNOWN
        if not (known.mag and is_cleaned)
    ]
    return bind(table, CANDIDATES, columns, where, layouts)


def catalogue_of(table: BoundTable) -> Catalogue:
    """That which a table was recognised as, else one that has no columns."""
    return next((known for known in KNOWN if known.name == table.layout.name), Catalogue())


def present(table: BoundTable, headings: Headings, band: str = "r") -> Iterator[str]:
    """Those of a catalogue's headings that the table has. One without a band is tried with r."""
    free = table.free_names() if headings else []
    for heading in headings:
        if band == "r" or "{b}" in heading:
            yield from [n for n in table.matches(heading.format(b=band)) if n in free][:1]


def first_values(table: BoundTable, headings: Headings, band: str = "r") -> Floats:
    """Row by row, the first number that these columns have."""
    values = np.full(len(table), np.nan)
    for name in present(table, headings, band):
        if np.isnan(values).any():
            values = np.where(np.isnan(values), finite(table, name), values)
    return values


def finite(table: BoundTable, name: str) -> Floats:
    """Archives write infinity, as well as -999, for what they did not measure."""
    values = table.parsed(name, _number_or_infinity)
    values[np.isinf(values)] = np.nan
    return values


def _number_or_infinity(cell: str, decimal_mark: Any) -> float:
    is_infinite = cell.strip().lstrip("+-").lower() in ("inf", "infinity")
    return np.inf if is_infinite else parse_number(cell, decimal_mark)


def stars(
    table: BoundTable, known: Catalogue, extension: Floats | None, size: Floats, judged: Flags
) -> Flags:
    """By the catalogue's own verdict where a row has one, else by how extended it is.

    Only the rows that are `judged` can be told from galaxies.
    """
    guessed = first_values(table, known.star_chance) > _SURELY_A_STAR
    if known.stars_have_no_size:
        guessed |= size == 0
    if extension is not None:
        guessed |= extension < known.extended
        if known.point_mag and not known.kind and np.isnan(extension).all():
            wanted = known.point_mag[0].format(b="r")
            warn(f"{table.source}: stars count as galaxies. Add {wanted} to the query")
    for name in list(present(table, known.kind))[:1]:
        kind = np.char.upper(table.text(name))
        guessed = np.where(kind == "", guessed, np.isin(kind, known.stars))
        return guessed & judged | np.isin(kind, known.duplicates)
    return guessed & judged


def second_detections(
    table: BoundTable,
    known: Catalogue,
    image: Integers,
    positions: tuple[Floats, Floats],
    gaps_in_row: Integers,
) -> Flags:
    """Of an object's rows in one image, the fullest stays, and of those the primary one."""
    second = np.zeros(len(table), bool)
    for heading, condition in known.primary.items():
        for name in present(table, [heading]):
            second |= ~passing(table, name, condition) & ~gaps(table, name)
    for name in list(present(table, known.identity))[:1]:
        identity = table.text(name)
        rows = np.flatnonzero(identity != "")
        rows = rows[np.lexsort((second[rows], gaps_in_row[rows], identity[rows], image[rows]))]
        first = np.ones(len(rows), bool)
        first[1:] = (identity[rows[1:]] != identity[rows[:-1]]) | (np.diff(image[rows]) != 0)
        group = np.cumsum(first) - 1
        # A spreadsheet rounds long identifiers, so that objects far apart come to share one.
        ra, dec = (angle[rows] for angle in positions)
        apart = np.hypot(*offsets(ra[first][group], dec[first][group], ra, dec)) > _ONE_OBJECT
        is_one = np.bincount(group, apart) == 0
        has_primary = np.bincount(group, ~second[rows]) > 0
        second[rows] = np.where(is_one[group], ~(first & has_primary[group]), second[rows])
    return second
