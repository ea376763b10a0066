"""Opening users' files: limits on size, gzip, text encodings and checksums."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TextIO, TypeVar, cast

from fastzdm.datatypes import limits
from fastzdm.errors import InputError, did_you_mean, warn
from fastzdm.writing import checksum, note_input


def file_checksum(path: Path) -> str:
    note_input(path)
    return checksum(path)


Result = TypeVar("Result")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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
        with path.open("rb") as stream:
            packed = stream.peek(2)[:2] == b"\x1f\x8b"
            yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if packed else stream
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read: {error}", file=path) from None


def check_size(path: Path, limit: limits.Limit) -> None:
    """The limit holds for the unpacked content too."""
    with open_bytes(path) as stream:
        limit.check(path.stat().st_size, file=path)
        if isinstance(stream, gzip.GzipFile):
            limit.check(stream.seek(limit.most + 1), file=path)


def parse_text(path: Path, parse: Callable[[TextIO], Result]) -> Result:
    """Call `parse` on the decoded file, whose lines all end in a line feed."""
    with open_bytes(path) as stream:
        encoding = _encoding(stream.read(4096), path)
    try:
        with open_bytes(path) as stream, io.TextIOWrapper(stream, encoding) as text:
            return parse(text)
    except UnicodeError:
        if encoding != "utf-8-sig":
            raise InputError(
                f"begins as {encoding.upper()} and does not go on so",
                file=path,
                remedy="Save it again as UTF-8.",
            ) from None
    warn(f"{path} is not UTF-8: read as Windows-1252, which may garble accented letters")
    with open_bytes(path) as stream, io.TextIOWrapper(stream, "cp1252", "replace") as text:
        return parse(text)


def read_text(path: Path) -> str:
    """A small file of settings."""
    check_size(path, limits.SETTINGS_BYTES)
    return parse_text(path, lambda text: text.read()).lstrip("\ufeff").rstrip("\x1a")


def _encoding(start: bytes, path: Path) -> str:
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic):
            raise InputError(f"this is {kind}", file=path, remedy="Save it as text, such as CSV.")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 2 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def split_table_name(path: Path) -> tuple[Path, str | None]:
    """The file, and the table or sheet within it that "catalogue.fits[OBJECTS]" names."""
    file, bracket, name = path.name.rpartition("[")
    if file and bracket and name.endswith("]") and not os.path.lexists(path):
        return path.with_name(file), name[:-1]
    return path, None
