"""The one table reader, for every format of file and for tables in memory."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.errors import InputError
from fastzdm.io.files.opening import (
    check_size,
    file_checksum,
    open_bytes,
    read_text,
    split_table_name,
)
from fastzdm.io.tables import findings
from fastzdm.io.tables.columns import (
    Column,
    InputTable,
    all_cells,
    cells_matching,
    gaps,
    text_column,
    with_column,
)
from fastzdm.io.tables.formats import binary, journals, objects
from fastzdm.io.tables.formats.text import read_text_table
from fastzdm.io.tables.notation.units import name_key

_POSITIONS = {"RAJ2000": ("RAh", "RAm", "RAs"), "DEJ2000": ("DE-", "DEd", "DEm", "DEs")}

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
        return with_pairs_joined(objects.from_object(source, label))
    path, name = split_table_name(Path(source))
    check_size(path, limits.TABLE_BYTES)
    with open_bytes(path) as stream:
        start = stream.read(4096).replace(b"\0", b"")
    with findings.all_faults():
        if start.startswith(b"SIMPLE  ="):
            table = binary.read_fits(path, name, expect)
        elif start.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith((b"<?xml", b"<VOTABLE")):
            table = binary.read_votable(path, name, expect)
        elif start.startswith(b"PK\x03\x04"):
            table = binary.read_workbook(path, name, expect)
        elif start.startswith(b"PAR1") and name is None:
            table = binary.read_parquet(path)
        else:
            table = _read_text(path, name, expect, bare)
    table.checksum, table.folder = file_checksum(path), path.parent
    return with_pairs_joined(table)


def _read_text(
    path: Path, name: str | None, expect: Sequence[str], bare: Sequence[str]
) -> InputTable:
    text = read_text(path, limits.TABLE_BYTES)
    start = text[:_TELLING_CHARACTERS]
    readme = journals.readme_of(path)
    kind = "cds" if readme else journals.described_format(start)
    is_json = objects.is_json(start)
    if kind is None and not is_json and "\\" in start and journals.is_latex(start):
        return journals.read_latex(text, path, name, expect)
    if re.match(r"\s*<(!doctype html|html|table)", start, re.IGNORECASE):
        raise InputError("this is HTML, which is not read", file=path, remedy="Save it as CSV.")
    if name is not None:
        raise InputError("holds one table, without a name", file=path, remedy=f"Drop [{name}].")
    if is_json:
        return objects.read_json(text, str(path))
    if kind:
        return journals.read_described(text, path, kind, readme)
    return read_text_table(text, str(path), expect, bare)


def with_pairs_joined(table: InputTable) -> InputTable:
    """Astropy's NAME.mask, NAME_unit, and CDS's l_NAME for limits and RAh, RAm, RAs."""
    table = _with_namesakes_numbered(table)
    if not len(table):
        return table
    names, helpers = set(table.names), set()
    units = {m[1]: n for n in table.names if (m := re.fullmatch("(.+?)units?", name_key(n)))}
    for column in table.columns:
        name, key = column.name, name_key(column.name)
        if f"{name}.mask" in names:
            masked = table.flags(f"{name}.mask", default=False)
            table = _rewritten(table, column, np.where(masked, "", all_cells(table, name)))
            helpers.add(f"{name}.mask")
        if f"l_{name}" in names:
            signs = table.text(f"l_{name}").astype(object)
            signs[gaps(table, name) | ~np.isin(signs, ["<", ">", "<=", ">="])] = ""
            table = _rewritten(table, column, signs + all_cells(table, name))
            helpers.add(f"l_{name}")
        # An err_unit serves ra_err and dec_err.
        stems = [stem for stem in units if key == stem or (len(stem) > 2 and key.endswith(stem))]
        if stems and not table.unit(name):
            helpers.add(helper := units[max(stems, key=len)])
            table = _with_units(table, table.peek(name), helper)
    for name, parts in _POSITIONS.items():
        if names.issuperset(parts[:-1]) and name not in names:
            table = with_column(table, text_column(name, _sexagesimal(table, parts)))
            helpers.update(parts)
    table.used.intersection_update(helpers)
    return table


def _with_namesakes_numbered(table: InputTable) -> InputTable:
    """Two columns z become "z #1" and "z #2", so that `columns` can name one."""
    total, seen = Counter(filter(None, table.names)), Counter[str]()
    columns = []
    for column in table.columns:
        seen[name := column.name] += 1
        columns.append(replace(column, name=f"{name} #{seen[name]}") if total[name] > 1 else column)
    return replace(table, columns=columns)


def _with_units(table: InputTable, column: Column, helper: str) -> InputTable:
    units = table.text(helper).astype(object)
    units[gaps(table, column.name) | ~cells_matching(table, column.name, r"[\d)]\s*$")] = ""
    if len(stated := set(units) - {""}) < 2:
        return with_column(table, replace(column, unit="".join(stated)))
    written = all_cells(table, column.name)
    return _rewritten(table, column, np.where(units == "", written, written + " " + units))


def _rewritten(table: InputTable, column: Column, cells: np.ndarray) -> InputTable:
    return with_column(table, replace(column, blocks=["\n".join(cells)], values=None))


def _sexagesimal(table: InputTable, parts: tuple[str, ...]) -> np.ndarray:
    *signs, whole, minutes, seconds = parts
    sign = all_cells(table, signs[0]) if signs else ""
    text = sign + all_cells(table, whole) + ":" + all_cells(table, minutes)
    if seconds in table.names:
        text += np.where(gaps(table, seconds), "", ":" + all_cells(table, seconds))
    return np.where(gaps(table, whole), "", text)
