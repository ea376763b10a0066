"""Localisations, from a table or a file for each burst, and what else is said of each image."""

import re
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names
from fastzdm.datatypes.images import DEPTHS, Candidates, Ellipse, Localisation
from fastzdm.errors import InputError
from fastzdm.io.files.opening import (
    file_checksum,
    open_bytes,
    read_text,
    require_file,
    split_table_name,
)
from fastzdm.io.images import bands
from fastzdm.io.images.ellipses import read_ellipses
from fastzdm.io.images.keys import Depth, ImagesSpec
from fastzdm.io.tables.binding import bind
from fastzdm.io.tables.bound_table import BoundTable
from fastzdm.io.tables.columns import Column, InputTable, gaps
from fastzdm.io.tables.formats.objects import parse_json
from fastzdm.io.tables.notation.units import name_key
from fastzdm.io.tables.positions import ANGLES, read_positions
from fastzdm.io.tables.quantities import LOCALISATIONS
from fastzdm.physics.optical.sky import offsets_in_blocks, reach

HEADINGS = LOCALISATIONS.headings("frb", *ANGLES, "a", "b", "ra_err", "map")
"""Those that mark a table of localisations."""
# The keys of a burst's own file have one meaning each, and `columns` does not reach them.
_PER_BURST = LOCALISATIONS.only(*LOCALISATIONS.quantities)
_FITS_COLUMN = re.compile(rb"TTYPE\d+ *= *'([^']*)'")
# Room for two long headers, and for the description that TOPCAT puts between them.
_FITS_HEADER_BYTES = 1_000_000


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
    table: BoundTable | None = None
    """Their table, if they have one, for as long as it is being checked."""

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
        return cls(**columns)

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

    def offsets(self, listed: Candidates) -> tuple[Floats, Floats]:
        """Each galaxy's arcsec east and north of its burst."""
        east, north = offsets_in_blocks(self.centres, listed.image, listed.ra, listed.dec)
        return east, north


def was_imaged(table: BoundTable) -> Flags:
    return table.flags(table.find("imaged"), default=True)


def is_localised(table: BoundTable) -> Flags:
    """A catalogue may list bursts that have neither a position nor errors."""
    if not all(map(table.find, ANGLES)):
        return np.ones(len(table), bool)
    blank = np.isnan(replace(table, held=[]).angles(table.require("ra"), hours=True))
    for quantity in (*ANGLES, "map", "a", "ra_err", "pos_err"):
        if blank.any() and (name := table.find(quantity)):
            blank &= gaps(table, name)
    return ~blank


@np.errstate(all="ignore")
def read_fields(table: BoundTable, frb: Names, folder: Path, spec: ImagesSpec) -> Fields:
    """`folder` is where the paths of maps start."""
    files = table.text(table.find("map"))
    maps = [folder / file if file else None for file in files.tolist()]
    unmapped = table.take(files == "")
    ellipses = iter(read_ellipses(unmapped, *read_positions(unmapped)) if len(unmapped) else ())
    band = bands.read_bands(table, spec.offsets)
    per_ebv = bands.by_band(np.where(band != "", band, spec.band or "r"), bands.PER_EBV)
    return Fields(
        frb,
        [_read_map(path) if path else next(ellipses) for path in maps],
        maps,
        *_depths(table, spec),
        band,
        bands.read_extinction(table, per_ebv),
        _or_the_blocks(bands.read_ebv(table, spec.ebv), spec.ebv),
        _masked(table, spec.masked),
        [file_checksum(path) for path in maps if path],
    )


def _masked(table: BoundTable, key: float | bool | str) -> Floats:
    if key is False and not table.is_stated("masked"):
        return np.zeros(len(table))
    if key is True:
        table.require("masked")
    return np.nan_to_num(_or_the_blocks(table.values("masked"), key))


def _or_the_blocks(values: Floats, key: float | bool | str | None) -> Floats:
    return np.nan_to_num(values, nan=key) if isinstance(key, float) else values


def _read_map(path: Path) -> Localisation:
    # Only maps need astropy.coordinates, which is slow to import.
    from fastzdm.io.images.sky_maps import read_sky_map

    require_file(path)
    return read_sky_map(path)


def _depths(table: BoundTable, spec: ImagesSpec) -> tuple[Floats, Floats]:
    """A row's own m50 and width, else those of its named depth, else the block's."""
    default = spec.depth if isinstance(spec.depth, Depth) else None
    required = spec.depth is None and not spec.names_an_archive
    m50, width = np.full((2, len(table)), [[default.m50], [default.width]] if default else np.nan)
    names = np.char.lower(table.text(table.find("depth")))
    remedy = f"Write one of {', '.join(DEPTHS)}; numbers go in the columns m50 and m50_width."
    table.refuse(~np.isin(names, ["", *DEPTHS]), table.find("depth"), "is not a depth", remedy)
    for name, depth in DEPTHS.items():
        m50[names == name], width[names == name] = depth

    for values, quantity in ((m50, "m50"), (width, "m50_width")):
        own, column = table.values(quantity), table.find(quantity) or quantity
        np.copyto(values, own, where=~np.isnan(own))
        remedy = 'Add depth = "desi-legacy" or the like to [[images]], or give m50 and m50_width.'
        table.refuse(np.isnan(values) & required, column, "the image's depth is not given", remedy)
    return m50, width


def is_per_burst_file(path: Path) -> bool:
    """JSON or a sky map. A FITS file that names a position or a map in a column is a table."""
    if split_table_name(path)[1]:
        return False
    require_file(path)
    if path.suffix.lower() == ".json":
        return not _is_list_of_rows(path)
    with open_bytes(path) as stream:
        headers = stream.read(_FITS_HEADER_BYTES)
    columns = {name_key(name.decode("latin-1")) for name in _FITS_COLUMN.findall(headers)}
    return headers.startswith(b"SIMPLE  =") and columns.isdisjoint(map(name_key, HEADINGS))


def _is_list_of_rows(path: Path) -> bool:
    if path.stat().st_size > limits.SETTINGS_BYTES.most:
        return True
    text = read_text(path).lstrip()
    return text.startswith("[") or '"eellipse"' not in text or text.count('"eellipse"') > 1


def per_burst_table(path: Path) -> BoundTable:
    """The FRB package's JSON file of one burst, or a map, as a table of one row."""
    cells: dict[str, object] = {"map": path.name}
    if path.suffix.lower() == ".json":
        cells = _json_cells(path)
    columns = [Column(name, blocks=[" ".join(str(cell).split())]) for name, cell in cells.items()]
    table = InputTable(str(path), columns, np.ones(1, np.int64), checksum=file_checksum(path))
    return bind(table, _PER_BURST)


def _json_cells(path: Path) -> dict[str, object]:
    content = parse_json(read_text(path), str(path))
    if not isinstance(content, dict) or not isinstance(content.get("eellipse"), dict):
        remedy = 'Write {"ra": ..., "dec": ..., "eellipse": {"a": ..., "b": ..., "theta": ...}}.'
        raise InputError("there is no error ellipse", file=path, field="eellipse", remedy=remedy)
    return {"ra": content.get("ra"), "dec": content.get("dec"), **content["eellipse"]}


def as_one_table(tables: list[BoundTable]) -> BoundTable:
    """Several files' rows together, which is quicker to read but cannot name a fault's file."""
    rows = [{column.name: column.blocks[0] for column in table.columns} for table in tables]
    names = dict.fromkeys(name for row in rows for name in row)
    columns = [Column(n, blocks=["\n".join(row.get(n, "") for row in rows)]) for n in names]
    together = InputTable(tables[0].source, columns, np.ones(len(rows), np.int64), held=[])
    return bind(together, _PER_BURST)
