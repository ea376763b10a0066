"""Opening users' files: limits on size, gzip, text encodings and checksums."""

import gzip
import hashlib
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from fastzdm.datatypes import limits
from fastzdm.errors import InputError, did_you_mean
from fastzdm.writing import checksum, note_input

# zdm's CRAFT_ICS_892.ecsv has two versions, by SHA-256. That of its main branch lacks the last
# letter of four names, which would lose an image, so it is read as the other.
_CRAFT_ICS_892_MAIN = "413c9be4ac08eb0db01912dcc309ccd3ced6f90b44da5b0b305767454eb0d3cd"
_CRAFT_ICS_892 = "ff8f9b4fd4215913ce81908d9d566e3e700b05cc9cb1a8383bd38ff4c375d5cf"
_WHOLE_NAMES = (b"20200627A", b"20210807D", b"20210809C", b"20231006A")

_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook in Excel's older format",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
}


def require_file(path: Path) -> None:
    """Refuse anything but a regular file: reading a pipe or a device might never end."""
    try:
        if path.is_file():
            note_input(path)
            return
        exists = path.exists()
        beside = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {error}", file=path) from None
    if exists:
        raise InputError("this is not a regular file", file=path, remedy="Name a file.")
    hint = did_you_mean(path.name, beside)
    remedy = hint if hint.startswith("Did") else "Check the path."
    raise InputError("no such file", file=path, remedy=remedy)


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, unpacked if it is gzipped."""
    require_file(path)
    try:
        # A buffer would cost a large table one more copy.
        with path.open("rb", buffering=0) as stream:
            packed = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if packed else stream
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read: {error}", file=path) from None


def check_size(path: Path, limit: limits.Limit) -> None:
    """The limit holds for the unpacked content too."""
    with open_bytes(path) as stream:
        limit.check(path.stat().st_size, file=path)
        if isinstance(stream, gzip.GzipFile):
            limit.check(stream.seek(limit.most + 1), file=path)


def read_text(path: Path, limit: limits.Limit = limits.SETTINGS_BYTES) -> str:
    """The decoded file, whose lines all end in a line feed."""
    from bs4.dammit import UnicodeDammit

    check_size(path, limit)
    with open_bytes(path) as stream:
        data = _with_names_restored(stream.read())
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"this is {kind}", file=path, remedy="Save it as text, such as CSV.")
    if not data:
        return ""
    text = UnicodeDammit(data, user_encodings=["utf-8", "windows-1252"]).unicode_markup or ""
    del data  # A large table is held twice at most.
    text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    return text.lstrip("\ufeff").rstrip("\x1a")


def file_checksum(path: Path) -> str:
    """SHA-256 of a file as it is read."""
    note_input(path)
    return checksum_as_read(checksum(path))


def checksum_as_read(sha256: str) -> str:
    """Versions of a public file that read alike count as one."""
    return _CRAFT_ICS_892 if sha256 == _CRAFT_ICS_892_MAIN else sha256


def _with_names_restored(data: bytes) -> bytes:
    if len(data) < 100_000 and hashlib.sha256(data).hexdigest() == _CRAFT_ICS_892_MAIN:
        for name in _WHOLE_NAMES:
            data = data.replace(b"\n%b " % name[:-1], b"\n%b " % name)
    return data


def split_table_name(path: Path) -> tuple[Path, str | None]:
    """The file, and the table or sheet within it that "catalogue.fits[OBJECTS]" names."""
    file, bracket, name = path.name.rpartition("[")
    if file and bracket and name.endswith("]") and not os.path.lexists(path):
        return path.with_name(file), name[:-1]
    return path, None
