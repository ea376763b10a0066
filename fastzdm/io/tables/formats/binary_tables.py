"""FITS and VOTable files, which astropy reads once their declared sizes have been checked."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.errors import FastzdmWarning, InputError, warn
from fastzdm.io.files.opening import open_bytes
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.formats.choosing import choose_table
from fastzdm.io.tables.formats.object_tables import from_object


@contextmanager
def reading_as(kind: str, path: Path) -> Iterator[None]:
    """Libraries raise many kinds of error for a damaged file, and warn of trifles."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = f"cannot be read as {kind}: {' '.join(str(error).split())[:120]}"
            raise InputError(cause, file=path, remedy="Save it again.") from None
    for ours in (warning for warning in caught if warning.category is FastzdmWarning):
        warn(str(ours.message))


def read_fits(path: Path, name: str | None, expect: Sequence[str]) -> InputTable:
    from astropy.io import fits
    from astropy.table import Table, vstack

    with (
        open_bytes(path) as stream,
        reading_as("FITS", path),
        fits.open(stream, memmap=False) as units,
    ):
        tables = []
        for unit in units:
            # A negative size would send astropy back to this header, for ever.
            if unit.size < 0:
                raise ValueError("a header declares a negative size")
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU):
                limits.COLUMNS.check(unit.header["TFIELDS"], file=path)
                tables.append(unit)
        # Source Extractor writes a table of objects for each image of a mosaic.
        chosen = [unit for unit in tables if unit.name == "LDAC_OBJECTS" and name is None]
        listed = [(unit.name, unit.columns.names) for unit in tables]
        chosen = chosen or [tables[choose_table(path, listed, name, expect)]]
        limits.ROWS.check(sum(unit.header["NAXIS2"] for unit in chosen), file=path)
        limits.TABLE_BYTES.check(sum(unit.size for unit in chosen), file=path)
        parts = [Table.read(unit, unit_parse_strict="silent") for unit in chosen]
        return from_object(vstack(parts) if parts[1:] else parts[0], str(path))


def read_votable(path: Path, name: str | None, expect: Sequence[str]) -> InputTable:
    from astropy.io import votable

    with open_bytes(path) as stream, reading_as("VOTable", path):
        _check_votable(stream.read().replace(b"\0", b""), path)
        stream.seek(0)
        tables = list(votable.parse(stream, verify="ignore").iter_tables())
        listed = [(table.name, [field.name for field in table.fields]) for table in tables]
        chosen = tables[choose_table(path, listed, name, expect)]
        return from_object(chosen.to_table(use_names_over_ids=True), str(path))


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
