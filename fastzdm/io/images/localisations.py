"""Localisations, and what else is said burst by burst about an image."""

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.images import DEPTHS, Ellipse, Localisation
from fastzdm.io.files.opening import file_checksum, require_file
from fastzdm.io.images import bands
from fastzdm.io.images.keys import M50_RANGE, WIDTH_RANGE, Depth, ImagesSpec
from fastzdm.io.images.positions import ellipse_columns
from fastzdm.io.images.positions.ellipse_columns import MAJOR, MAP, RA_ERROR
from fastzdm.io.images.positions.ellipses import read_ellipses
from fastzdm.io.tables.burst_names import BURST_NAME
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.derived import gaps
from fastzdm.io.tables.lenient import LenientTable
from fastzdm.io.tables.mapping.joined_positions import POSITION
from fastzdm.io.tables.sky_positions import DEC, RA, read_angles, read_positions
from fastzdm.physics.optical.sky import reach

IMAGED = ("imaged", "has_image")
MASKED = ("masked",)
_DEPTH, _M50 = ("depth",), ("m50",)
_WIDTH = ("m50_width", "completeness_width", "depth_width")
QUANTITIES = (
    BURST_NAME, RA, DEC, POSITION, *ellipse_columns.QUANTITIES, MAP, IMAGED, _DEPTH, _M50,
    _WIDTH, bands.BAND, bands.EXTINCTION, bands.TRANSMISSION, bands.EBV, MASKED,
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Fields:
    """One entry for each imaged burst. NaN or "" marks what is not stated for it."""

    frb: Names
    localisations: list[Localisation]
    maps: list[Path | None]
    m50: Floats
    completeness_width: Floats
    band: Names
    extinction: Floats
    ebv: Floats
    masked: Floats
    map_checksums: list[str]
    """In the order of the files."""
    unit_remedy: str = ""
    """What to add if the ellipses are in degrees; empty if their unit is known."""

    @classmethod
    def joined(cls, parts: list[Self], order: Integers) -> Self:
        """The parts end to end, then put in this order."""
        columns: dict[str, Any] = {}
        for name in (column.name for column in fields(cls)[:-2]):
            each = [getattr(part, name) for part in parts]
            if name in ("localisations", "maps"):
                whole = [entry for part in each for entry in part]
                columns[name] = [whole[k] for k in order.tolist()]
            else:
                empty = np.zeros(0, np.str_ if name in ("frb", "band") else float)
                columns[name] = np.concatenate([empty, *each])[order]
        columns["map_checksums"] = [each for part in parts for each in part.map_checksums]
        return cls(**columns, unit_remedy=parts[0].unit_remedy if parts else "")

    @cached_property
    def centres(self) -> Floats:
        """RA and Dec."""
        return np.array([(place.ra, place.dec) for place in self.localisations]).reshape(-1, 2).T

    @cached_property
    def reach(self) -> Floats:
        return np.array([reach(place) for place in self.localisations])

    @cached_property
    def has_dust(self) -> bool:
        """Whether any image's extinction or E(B-V) is given."""
        return not np.isnan([self.extinction, self.ebv]).all()

    @cached_property
    def is_map(self) -> Flags:
        return np.array([not isinstance(place, Ellipse) for place in self.localisations], bool)


def was_imaged(table: InputTable) -> Flags:
    return table.flags(*IMAGED, default=True)


def is_localised(table: InputTable) -> Flags:
    """A catalogue may list bursts that have neither a position nor errors."""
    if not table.find(*RA) or not table.find(*DEC):
        return np.ones(len(table), bool)
    blank = np.isnan(read_angles(LenientTable.of(table), table.require(*RA), hours=True))
    for quantity in (RA, DEC, MAP, MAJOR, RA_ERROR, ellipse_columns.CIRCLE):
        if blank.any() and (name := table.find(*quantity)):
            blank &= gaps(table, name)
    return ~blank


@np.errstate(all="ignore")
def read_fields(table: InputTable, frb: Names, folder: Path, spec: ImagesSpec) -> Fields:
    """`folder` is where the paths of maps start."""
    files = table.text(*MAP, required=False)
    maps = [folder / file if file else None for file in files.tolist()]
    places, remedy = _ellipses(table.take(files == ""))
    ellipses = iter(places)
    band = bands.read_bands(table, spec.offsets)
    per_ebv = bands.by_band(np.where(band != "", band, spec.band or "r"), bands.PER_EBV)
    return Fields(
        frb,
        [_read_map(path) if path else next(ellipses) for path in maps],
        maps,
        *_depths(table, spec.depth, required=not spec.names_an_archive),
        band,
        bands.read_extinction(table, per_ebv),
        _or_the_blocks(bands.read_ebv(table, spec.ebv), spec.ebv),
        _masked(table, spec.masked),
        [file_checksum(path) for path in maps if path],
        remedy,
    )


def _ellipses(table: InputTable) -> tuple[list[Ellipse], str]:
    if not len(table):
        return [], ""
    ra, dec = read_positions(table)
    table = ellipse_columns.with_b_settled(table, ra, dec)
    places = read_ellipses(table, ra, dec)
    return places, ellipse_columns.unit_remedy(table) if table.quantities else ""


def _masked(table: InputTable, key: float | bool | str) -> Floats:
    if key is False and not table.is_chosen(MASKED):
        return np.zeros(len(table))
    if key is True:
        table.require(*MASKED)
    masked = table.numbers(*MASKED, required=False)
    cause = "is not a chance from 0 to under 1"
    table.refuse((masked < 0) | (masked >= 1), table.find(*MASKED), cause)
    return np.nan_to_num(_or_the_blocks(masked, key))


def _or_the_blocks(values: Floats, key: float | bool | str | None) -> Floats:
    return np.nan_to_num(values, nan=key) if isinstance(key, float) else values


def _read_map(path: Path) -> Localisation:
    # Only maps need astropy.coordinates, which is slow to import.
    from fastzdm.io.images.positions.sky_maps import read_sky_map

    require_file(path)
    return read_sky_map(path)


def _depths(table: InputTable, default: Depth | None, required: bool) -> tuple[Floats, Floats]:
    """A row's own m50 and width, else those of its named depth, else the block's."""
    m50, width = np.full((2, len(table)), [[default.m50], [default.width]] if default else np.nan)
    names = np.char.lower(table.text(*_DEPTH, required=False))
    remedy = f"Write one of {', '.join(DEPTHS)}; numbers go in the columns m50 and m50_width."
    table.refuse(~np.isin(names, ["", *DEPTHS]), table.find(*_DEPTH), "is not a depth", remedy)
    for name, depth in DEPTHS.items():
        m50[names == name], width[names == name] = depth

    for values, aliases, (low, high) in ((m50, _M50, M50_RANGE), (width, _WIDTH, WIDTH_RANGE)):
        own, column = table.numbers(*aliases, required=False), table.find(*aliases) or aliases[0]
        table.refuse((own < low) | (own > high), column, f"is not within {low:g} to {high:g} mag")
        np.copyto(values, own, where=~np.isnan(own))
        remedy = 'Add depth = "desi-legacy" or the like to [[images]], or give m50 and m50_width.'
        table.refuse(np.isnan(values) & required, column, "the image's depth is not given", remedy)
    return m50, width
