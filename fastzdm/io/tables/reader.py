"""The one table reader, for every format of file and for tables in memory."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from fastzdm.datatypes import limits
from fastzdm.errors import InputError
from fastzdm.io.files.opening import (
    check_size,
    file_checksum,
    open_bytes,
    read_text,
    split_table_name,
)
from fastzdm.io.tables import faults
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.formats import binary_tables, described_text, extras, latex, object_tables
from fastzdm.io.tables.formats.paired_columns import with_pairs_joined
from fastzdm.io.tables.formats.text_tables import read_text_table

_TELLING_CHARACTERS = 1 << 15


def read_table(
    source: object, expect: Sequence[str] = (), label: str = "table", bare: Sequence[str] = ()
) -> InputTable:
    """Read a file, told by its content and not its name, or take a table in memory.

    "file[NAME]" names one of a file's tables. `expect` lists column names that mark the header
    line. `label` names an in-memory table in messages. `bare` names the columns of a text table of
    numbers that has no header.
    """
    if not isinstance(source, str | PathLike):
        return with_pairs_joined(object_tables.from_object(source, label))
    path, name = split_table_name(Path(source))
    check_size(path, limits.TABLE_BYTES)
    with open_bytes(path) as stream:
        start = stream.read(4096).replace(b"\0", b"")
    with faults.all_faults():
        if start.startswith(b"SIMPLE  ="):
            table = binary_tables.read_fits(path, name, expect)
        elif start.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith((b"<?xml", b"<VOTABLE")):
            table = binary_tables.read_votable(path, name, expect)
        elif start.startswith(b"PK\x03\x04"):
            table = extras.read_workbook(path, name, expect)
        elif start.startswith(b"PAR1") and name is None:
            table = extras.read_parquet(path)
        else:
            table = _read_text(path, name, expect, bare)
    table.checksum, table.folder = file_checksum(path), path.parent
    return with_pairs_joined(table)


def _read_text(
    path: Path, name: str | None, expect: Sequence[str], bare: Sequence[str]
) -> InputTable:
    text = read_text(path, limits.TABLE_BYTES)
    start = text[:_TELLING_CHARACTERS]
    readme = described_text.readme_of(path)
    kind = "cds" if readme else described_text.described_format(start)
    is_json = object_tables.is_json(start)
    if kind is None and not is_json and "\\" in start and latex.is_latex(start):
        return latex.read_latex(text, path, name, expect)
    if re.match(r"\s*<(!doctype html|html|table)", start, re.IGNORECASE):
        raise InputError("this is HTML, which is not read", file=path, remedy="Save it as CSV.")
    if name is not None:
        raise InputError("holds one table, without a name", file=path, remedy=f"Drop [{name}].")
    if is_json:
        return object_tables.read_json(text, str(path))
    if kind:
        return described_text.read_described(text, path, kind, readme)
    return read_text_table(text, str(path), expect, bare)
