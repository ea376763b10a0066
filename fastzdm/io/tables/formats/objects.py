"""Tables in memory, as astropy, pandas and NumPy hold them, and as JSON holds rows or columns."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sized
from typing import Any

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.errors import InputError
from fastzdm.io.tables.columns import Column, InputTable
from fastzdm.units import as_one_array

_BLOCK_ROWS = 20_000
# A short vector, such as SDSS's five bands, gives the columns NAME_1, NAME_2 and so on.
_LONGEST_VECTOR = 8
# Parsed, it takes ten times the room.
_JSON_BYTES = limits.Limit(200_000_000, "bytes in a JSON table")
# A comment, or the fence of text that was copied from a web page.
_ASIDE = re.compile(r"(?m)^ *(//|```).*")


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
            f"{table!r:.40} is not a table with columns",
            file=source,
            remedy="Give a file's name, an astropy Table or a pandas DataFrame.",
        )
    limits.COLUMNS.check(len(named), file=source)
    named = [(name, as_one_array(values, str(name))) for name, values in named]
    for _, values in [pair for pair in named if type(pair[1]).__name__ == "SkyCoord"]:
        named += [("ra", values.icrs.ra), ("dec", values.icrs.dec)]
    for name, values in list(named):
        shape: tuple[int, ...] = getattr(values, "shape", ())
        if len(shape) == 2 and 1 < shape[1] <= _LONGEST_VECTOR:
            named += [(f"{name}_{place + 1}", values[:, place]) for place in range(shape[1])]
    lengths = {
        len(values) if isinstance(values, Sized) and not isinstance(values, str) else -1
        for _, values in named
    }
    if len(lengths) != 1 or -1 in lengths:
        raise InputError("needs columns, all of one length", file=source)
    limits.ROWS.check(length := lengths.pop(), file=source)
    columns = [_column(str(name), values) for name, values in named]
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


def _column(name: str, values: Any) -> Column:
    if type(values).__name__ in ("SkyCoord", "Time", "TimeDelta"):
        return _unreadable(name, values)
    unit = str(getattr(values, "unit", None) or "")
    described = str(getattr(values, "description", None) or "")
    missing = np.asarray(getattr(values, "mask", False))
    plain = isinstance(values, np.ndarray)
    array = np.asarray(getattr(values, "unmasked", values), None if plain else object)
    if array.ndim == 2 and array.shape[1] == 1:
        array, missing = array[:, 0], missing.reshape(-1)
    if array.ndim != 1 or array.dtype.kind in "VmM":
        return _unreadable(name, values)
    if array.dtype.kind in "fiub":
        numbers = np.where(missing, np.nan, array.astype(np.float64))
        is_quantity = hasattr(values, "to_value")
        return Column(name, unit, values=numbers, description=described, is_quantity=is_quantity)
    missing, blocks = np.broadcast_to(missing, array.shape), []
    for start in range(0, len(array), _BLOCK_ROWS):
        part = slice(start, start + _BLOCK_ROWS)
        pairs = zip(array[part].tolist(), missing[part].tolist(), strict=True)
        blocks.append("\n".join("" if masked else _text(cell) for cell, masked in pairs))
    return Column(name, unit, blocks, description=described)


def _unreadable(name: str, values: Sized) -> Column:
    """Vectors, times and the like are an error only in a column that is used."""
    cells = "\n".join(["<not one number or word>"] * len(values))
    return Column(name, blocks=[cells] if cells else [])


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


def is_json(start: str) -> bool:
    """Whether a text starts as an object, or as a list of objects or of lists."""
    return bool(re.match(r'\s*(\[\s*)?(\{\s*"|\[\s*["\d-])|\s*\[\s*\]\s*$', _ASIDE.sub("", start)))


def parse_json(text: str, source: str) -> Any:
    """Numbers stay text, and so keep their digits. Several documents in a row give a list."""
    _JSON_BYTES.check(len(text), file=source)
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, object_pairs_hook=_without_repeats)
    text, content, documents, end = _ASIDE.sub("", text), re.compile(r"\S"), [], 0
    try:
        while found := content.search(text, end):
            document, end = decoder.raw_decode(text, found.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg}"
        raise InputError(cause, file=source, row=error.lineno, remedy="Mend the file.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not usable JSON: {error}", file=source, remedy="Mend it.") from None
    return documents[0] if len(documents) == 1 else documents


def read_json(text: str, source: str) -> InputTable:
    """A list of rows, a row on each line, or an object of columns."""
    content = parse_json(text, source)
    try:
        rows = [dict(_flattened(row)) for row in _rows(content)]
    except (ValueError, RecursionError) as error:
        remedy = 'Write a list of rows, as [{"ra": 150.1, "dec": 2.3}, ...].'
        raise InputError(f"not a table in JSON: {error}", file=source, remedy=remedy) from None
    names = dict.fromkeys(name for row in rows for name in row)
    limits.COLUMNS.check(len(names), file=source)
    limits.TABLE_BYTES.check(8 * len(names) * len(rows), file=source)
    return from_object({name: [row.get(name, "") for row in rows] for name in names}, source)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    for key, value in pairs if len(content) < len(pairs) else ():
        if content[key] != value:
            raise ValueError(f"the key {key[:40]!r} has two values")
    return content


def _rows(content: Any) -> list[dict[str, Any]]:
    """Of the layouts that pandas, archives and people write."""
    if isinstance(content, list):
        if content and all(isinstance(row, list) for row in content):
            return _named_rows(content[0], content[1:])
        if content and all(isinstance(row, dict) for row in content):
            return content
        raise ValueError("a row has no named values" if content else "it has no rows or columns")
    values = list(content.values())
    if isinstance(content.get("columns"), list) and isinstance(content.get("data"), list):
        return _named_rows(content["columns"], content["data"])
    lists = [one for one in values if isinstance(one, list) and one and isinstance(one[0], dict)]
    if len(lists) > 1:
        raise ValueError("it holds several lists of rows")
    if lists:
        return _rows(lists[0])
    if all(isinstance(one, list) for one in values):
        if len(set(map(len, values))) > 1:
            raise ValueError("its columns differ in length")
        return _named_rows(list(content), list(map(list, zip(*values, strict=True))))
    if not all(isinstance(one, dict) for one in values):
        return [content]
    if all(key.isdecimal() for column in values for key in column):
        places = dict.fromkeys(key for column in values for key in column)
        return [{name: column.get(at) for name, column in content.items()} for at in places]
    return [{"name": name} | row for name, row in content.items()]


def _named_rows(names: list[Any], rows: list[Any]) -> list[dict[str, Any]]:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(names):
            raise ValueError(f"row {number} does not have {len(names)} values, one for each name")
    return [_without_repeats(list(zip(map(str, names), row, strict=True))) for row in rows]


def _flattened(row: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """A nested key is a column such as host.ra. The FRB package's `eellipse` is the burst's own."""
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _flattened(value, prefix if key == "eellipse" else f"{prefix}{key}.")
        else:
            yield prefix + key, "" if value is None else str(value)
