"""Known catalogues of galaxies, as layouts.toml describes them."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.model import GalaxyCounts
from fastzdm.io.images.galaxies.quantities import SIZE
from fastzdm.io.tables.column_set import Heading
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.mapping.choices import Layout
from fastzdm.io.tables.notation.cells import parse_number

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

    @property
    def layout(self) -> Layout:
        return Layout(self.name, (), self.columns, note=self.note)


@cache
def known_catalogues() -> tuple[Catalogue, ...]:
    described = tomllib.loads(Path(__file__).with_name("layouts.toml").read_text(encoding="utf-8"))
    return tuple(Catalogue(name, **keys) for name, keys in described.items())


def recognise(table: InputTable) -> Catalogue | None:
    for catalogue in known_catalogues():
        fits = any(map(table.matches, catalogue.marks)) and all(map(table.matches, catalogue.needs))
        if fits and not (catalogue.mag and _is_the_users_own(table)):
            return catalogue
    return None


def catalogue_of(table: InputTable) -> Catalogue:
    """That which an arranged table was recognised as, else one that has no columns."""
    return next((known for known in known_catalogues() if known.name == table.layout), Catalogue())


def present(table: InputTable, headings: Headings, band: str = "r") -> Iterator[Heading]:
    """Those of a catalogue's headings that the table has. One without a band is tried with r."""
    for heading in headings:
        if band == "r" or "{b}" in heading:
            yield from map(Heading, table.matches(heading.format(b=band))[:1])


def first_values(table: InputTable, headings: Headings, band: str = "r") -> Floats:
    """Row by row, the first number that these columns have."""
    values = np.full(len(table), np.nan)
    for name in present(table, headings, band):
        if np.isnan(values).any():
            values = np.where(np.isnan(values), finite(table, name), values)
    return values


def finite(table: InputTable, name: str) -> Floats:
    """Archives write infinity, as well as -999, for what they did not measure."""
    values = table.parsed(name, _number_or_infinity)
    values[np.isinf(values)] = np.nan
    return values


def _number_or_infinity(cell: str, decimal_mark: Any) -> float:
    is_infinite = cell.strip().lstrip("+-").lower() in ("inf", "infinity")
    return np.inf if is_infinite else parse_number(cell, decimal_mark)


def _is_the_users_own(table: InputTable) -> bool:
    """Whoever gave an archive's table both `mag` and a size has cleaned it too."""
    return bool(table.matches("mag")) and any(map(table.matches, SIZE))
