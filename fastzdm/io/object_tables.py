"""Tables that astropy or pandas hold: in memory, or read from FITS and VOTable files."""

import hashlib
import re
import warnings
from collections.abc import Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.errors import InputError
from fastzdm.io.columns import Column, InputTable
from fastzdm.io.text_files import open_bytes

_BLOCK_ROWS = 20_000


def from_object(table: Any, source: str) -> InputTable:
    """An astropy Table, a pandas DataFrame, a structured array or a dict of columns."""
    if hasattr(table, "reset_index") and hasattr(table, "columns"):
        frame = table.reset_index() if table.index.name not in (None, *table.columns) else table
        named = [(name, _from_pandas(series)) for name, series in frame.items()]
    elif isinstance(table, Mapping):
        named = list(table.items())
    elif names := getattr(table, "colnames", None) or _fields(table):
        named = [(name, table[name]) for name in names]
    else:
        raise InputError(
            f"a {type(table).__name__} is not a table with columns",
            file=source,
            remedy="Give a file's name, an astropy Table or a pandas DataFrame.",
        )
    limits.COLUMNS.check(len(named), file=source)
    for _, values in [pair for pair in named if type(pair[1]).__name__ == "SkyCoord"]:
        named += [("ra", values.icrs.ra), ("dec", values.icrs.dec)]
    lengths = {len(values) if isinstance(values, Sized) else -1 for _, values in named}
    if len(lengths) != 1 or -1 in lengths:
        raise InputError("needs columns, all of one length", file=source)
    limits.ROWS.check(length := lengths.pop(), file=source)
    columns = [c for name, values in named if (c := _column(str(name), values)) is not None]
    meta = getattr(table, "meta", None)
    meta = dict(meta) if isinstance(meta, Mapping) else {}
    checksum = _checksum(columns, meta)
    return InputTable(source, columns, np.arange(1, length + 1), meta, checksum=checksum)


def _fields(table: Any) -> tuple[str, ...] | None:
    return table.dtype.names if isinstance(table, np.ndarray) and table.ndim == 1 else None


def _from_pandas(series: Any) -> Any:
    if series.dtype.kind in "fiub":
        return series.to_numpy(float, na_value=np.nan)
    return np.ma.array(series.to_numpy(object), mask=series.isna().to_numpy())


def _column(name: str, values: Any) -> Column | None:
    """None for a column of vectors or of coordinate objects."""
    if type(values).__name__ in ("SkyCoord", "Time"):
        return None
    unit = str(getattr(values, "unit", None) or "")
    missing = np.asarray(getattr(values, "mask", False))
    plain = isinstance(values, np.ndarray)
    array = np.asarray(getattr(values, "unmasked", values), None if plain else object)
    if array.ndim == 2 and array.shape[1] == 1:
        array, missing = array[:, 0], missing.reshape(-1)
    if array.ndim != 1 or array.dtype.kind == "V":
        return None
    if array.dtype.kind in "fiub":
        return Column(name, unit, values=np.where(missing, np.nan, array.astype(np.float64)))
    missing, blocks = np.broadcast_to(missing, array.shape), []
    for start in range(0, len(array), _BLOCK_ROWS):
        part = slice(start, start + _BLOCK_ROWS)
        pairs = zip(array[part].tolist(), missing[part].tolist(), strict=True)
        blocks.append("\n".join("" if masked else _text(cell) for cell, masked in pairs))
    return Column(name, unit, blocks)


def _text(cell: object) -> str:
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return text.replace("\n", " ")


def _checksum(columns: list[Column], meta: dict[str, Any]) -> str:
    digest = hashlib.sha256(repr(meta).encode(errors="replace"))
    for column in columns:
        digest.update(repr((column.name, column.unit)).encode(errors="replace"))
        digest.update(b"" if column.values is None else column.values.tobytes())
        for block in column.blocks:
            digest.update(block.encode(errors="replace"))
    return digest.hexdigest()


def read_fits(path: Path) -> InputTable:
    from astropy.io import fits
    from astropy.table import Table

    def read() -> Any:
        with open_bytes(path) as stream, fits.open(stream, memmap=False) as units:
            tables = [u for u in units if isinstance(u, fits.BinTableHDU | fits.TableHDU)]
            _require_one(len(tables), path)
            header = tables[0].header
            limits.ROWS.check(header["NAXIS2"], file=path)
            size = header["NAXIS1"] * header["NAXIS2"] + header.get("PCOUNT", 0)
            limits.TABLE_BYTES.check(size, file=path)
            return from_object(Table.read(tables[0], unit_parse_strict="silent"), str(path))

    return _through_astropy(read, path, "FITS")


def read_votable(path: Path) -> InputTable:
    from astropy.io import votable

    def read() -> Any:
        with open_bytes(path) as stream:
            _check_votable(stream.read().replace(b"\0", b""), path)
            stream.seek(0)
            tables = list(votable.parse(stream, verify="ignore").iter_tables())
        _require_one(len(tables), path)
        return from_object(tables[0].to_table(use_names_over_ids=True), str(path))

    return _through_astropy(read, path, "VOTable")


def _check_votable(content: bytes, path: Path) -> None:
    """Astropy would follow a link, and allocate whatever sizes the file declares."""
    if re.search(rb"<!ENTITY|<(\w+:)?STREAM\b[^<]*href", content):
        raise InputError(
            "this VOTable refers to data kept elsewhere",
            file=path,
            remedy="Save it with its rows inside.",
        )
    sizes = {b"nrows": 1, b"arraysize": 0}
    for key, text in re.findall(rb"\b(nrows|arraysize)\s*=\s*[\"']([^\"'<]{0,200})", content):
        size = int(np.prod([float(n) for n in re.findall(rb"\d+", text)]).clip(0, 1e18))
        size = 10**18 if b"&" in text else size
        sizes[key] = max(sizes[key], size) if key == b"nrows" else sizes[key] + size
    limits.ROWS.check(sizes[b"nrows"], file=path)
    # Astropy reads rows 256 at a time, into four bytes a character.
    rows = max(sizes[b"nrows"], content.count(b"<TR"), 256)
    limits.TABLE_BYTES.check(4 * rows * sizes[b"arraysize"], file=path)


def _require_one(count: int, path: Path) -> None:
    if count != 1:
        raise InputError(f"holds {count} tables", file=path, remedy="Save one table to a file.")


def _through_astropy(read: Any, path: Path, kind: str) -> InputTable:
    try:
        with warnings.catch_warnings(action="ignore"):
            return read()
    except InputError:
        raise
    except Exception as error:  # Astropy raises many kinds for a damaged file.
        raise InputError(
            f"cannot be read as {kind}: {str(error)[:200]}", file=path, remedy="Save it again."
        ) from None
