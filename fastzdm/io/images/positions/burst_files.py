"""One burst's localisation in a file of its own: the FRB package's JSON, or a sky map."""

import json
import re
from pathlib import Path

import numpy as np

from fastzdm.errors import InputError
from fastzdm.io.files.opening import (
    file_checksum,
    open_bytes,
    read_text,
    require_file,
    split_table_name,
)
from fastzdm.io.images.positions.ellipse_columns import HEADINGS, MAP
from fastzdm.io.tables.columns import Column, InputTable
from fastzdm.io.tables.lenient import LenientTable
from fastzdm.io.tables.notation.units import name_key

_FITS_COLUMN = re.compile(rb"TTYPE\d+ *= *'([^']*)'")
# Room for two long headers, and for the description that TOPCAT puts between them.
_FITS_HEADER_BYTES = 1_000_000


def is_per_burst_file(path: Path) -> bool:
    """JSON or a sky map. A FITS file that names a position or a map in a column is a table."""
    if split_table_name(path)[1]:
        return False
    require_file(path)
    if path.suffix.lower() == ".json":
        return True
    with open_bytes(path) as stream:
        headers = stream.read(_FITS_HEADER_BYTES)
    columns = {name_key(name.decode("latin-1")) for name in _FITS_COLUMN.findall(headers)}
    return headers.startswith(b"SIMPLE  =") and columns.isdisjoint(map(name_key, HEADINGS))


def per_burst_table(path: Path) -> InputTable:
    """The FRB package's JSON file of one burst, or a map, as a table of one row."""
    cells: dict[str, object] = {MAP[0]: path.name}
    if path.suffix.lower() == ".json":
        cells = _json_cells(path)
    columns = [Column(name, blocks=[" ".join(str(cell).split())]) for name, cell in cells.items()]
    return InputTable(str(path), columns, np.ones(1, np.int64), checksum=file_checksum(path))


def _json_cells(path: Path) -> dict[str, object]:
    try:
        content = json.loads(read_text(path), object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg}"
        raise InputError(cause, file=path, row=error.lineno, remedy="Mend the file.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not usable JSON: {error}", file=path, remedy="Mend the file.") from None
    if not isinstance(content, dict) or not isinstance(content.get("eellipse"), dict):
        remedy = 'Write {"ra": ..., "dec": ..., "eellipse": {"a": ..., "b": ..., "theta": ...}}.'
        raise InputError("there is no error ellipse", file=path, field="eellipse", remedy=remedy)
    return {"ra": content.get("ra"), "dec": content.get("dec"), **content["eellipse"]}


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    content = dict(pairs)
    for key, value in pairs:
        if content[key] is not value and content[key] != value:
            raise ValueError(f"the key {key[:40]!r} has two values")
    return content


def as_one_table(tables: list[InputTable]) -> LenientTable:
    """Several files' rows together, which is quicker to read but cannot name a fault's file."""
    rows = [{column.name: column.blocks[0] for column in table.columns} for table in tables]
    names = dict.fromkeys(name for row in rows for name in row)
    columns = [Column(n, blocks=["\n".join(row.get(n, "") for row in rows)]) for n in names]
    return LenientTable(tables[0].source, columns, np.ones(len(rows), np.int64))
