"""A long table, some rows at a time, so that it need never be held whole."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from fastzdm.datatypes import limits
from fastzdm.io.files.opening import open_bytes, split_table_name
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.formats import binary, journals, objects
from fastzdm.io.tables.formats.text import read_text_table
from fastzdm.io.tables.reader import read_table, with_pairs_joined

# The first part is short, since it is read for its columns even when the rest is not needed.
FIRST_ROWS, PART_ROWS = 5000, 250_000
# In bytes. Anything shorter is read whole, with every allowance for how it was saved.
LONG_FILE = 4_000_000
_WORKBOOK_OR_MARKUP = (b"PK", b"<", b"\xff\xfe", b"\xfe\xff")

Wanted = Callable[[str], bool]


def table_parts(
    source: object, expect: Sequence[str], label: str, wanted: Wanted, unnamed: Callable[[str], str]
) -> Iterator[InputTable]:
    """As `read_table`, but without a checksum. Parts after the first may have only the `wanted`
    columns. `unnamed` gives the header that a text file lacks, from its first line, or nothing.
    """
    if not isinstance(source, Path):
        yield read_table(source, expect, label)
        return
    path, name = split_table_name(source)
    with open_bytes(path) as stream:
        start = stream.read(1 << 15)
    text, parts = start.decode(errors="replace").lstrip("\ufeff"), None
    header = unnamed(text.partition("\n")[0])
    if header or path.stat().st_size > LONG_FILE:
        if start.startswith(b"SIMPLE  ="):
            parts = _of_fits(path, name, expect, wanted)
        elif name is None and start.startswith(b"PAR1"):
            parts = _of_parquet(path, wanted)
        elif name is None and _is_plain_text(path, start, text):
            parts = _of_text(path, expect, header)
    yield from (
        [read_table(source, expect, label)] if parts is None else map(with_pairs_joined, parts)
    )


def _is_plain_text(path: Path, start: bytes, text: str) -> bool:
    if b"\0" in start or start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(_WORKBOOK_OR_MARKUP):
        return False
    described = journals.readme_of(path) or journals.described_format(text)
    return not (described or objects.is_json(text) or journals.is_latex(text))


def _of_text(path: Path, expect: Sequence[str], header: str) -> Iterator[InputTable]:
    """Each part is read beneath the lines that stand above the first row."""
    with open_bytes(path) as stream:
        buffered = io.BufferedReader(stream)  # type: ignore[type-var]
        lines = io.TextIOWrapper(buffered, "utf-8-sig", errors="replace")
        above, done, count = [header] * bool(header), 0, FIRST_ROWS
        while some := list(islice(lines, count)):
            table = read_text_table("".join([*above, *some]), str(path), expect, ())
            rows = table.rows + done - len(above)
            if not done and not header and len(table):
                above = some[: table.rows[0] - 1]
            done, count = done + len(some), PART_ROWS
            yield replace(table, rows=rows)


def _of_fits(
    path: Path, name: str | None, expect: Sequence[str], wanted: Wanted
) -> Iterator[InputTable]:
    from astropy.io import fits
    from astropy.table import MaskedColumn

    with binary.reading_as("FITS", path), fits.open(path) as units:
        tables = {k: unit for k, unit in enumerate(units) if isinstance(unit, fits.BinTableHDU)}
        listed = [(unit.name, unit.columns.names) for unit in tables.values()]
        number = list(tables)[binary.choose_table(path, listed, name, expect)]
        header, place = units[number].header.copy(), units.fileinfo(number)["datLoc"]
    limits.COLUMNS.check(header["TFIELDS"], file=path)
    width, total, done = header["NAXIS1"], header["NAXIS2"], 0
    # Arrays of varying length lie beyond the rows, and are never read.
    header["PCOUNT"] = 0
    fixed = [
        header[f"TFORM{k + 1}"].lstrip("01")[:1] not in ("P", "Q") for k in range(header["TFIELDS"])
    ]
    with open_bytes(path) as stream:
        stream.seek(place)
        while done < total or not done:
            header["NAXIS2"] = count = min(PART_ROWS if done else FIRST_ROWS, total - done)
            with binary.reading_as("FITS", path):
                limits.TABLE_BYTES.check(count * width, file=path)
                if len(rows := stream.read(count * width)) < count * width:
                    raise ValueError("it is cut short")
                unit = fits.BinTableHDU.fromstring(header.tostring().encode() + rows)
                columns = {}
                for column in (
                    one for one, is_fixed in zip(unit.columns, fixed, strict=True) if is_fixed
                ):
                    if not done or wanted(column.name):
                        values = unit.data[column.name]
                        missing = column.null is not None and values == column.null
                        columns[column.name] = MaskedColumn(values, mask=missing, unit=column.unit)
                table = objects.from_object(columns, str(path))
            yield replace(table, rows=table.rows + done)
            done += max(count, 1)


def _of_parquet(path: Path, wanted: Wanted) -> Iterator[InputTable]:
    parquet = binary.library("pyarrow.parquet", "parquet", path)
    with binary.reading_as("Parquet", path):
        file = parquet.ParquetFile(path)
        limits.COLUMNS.check(file.metadata.num_columns, file=path)
        names = list(filter(wanted, file.schema_arrow.names))
        batches = file.iter_batches(FIRST_ROWS, use_threads=False)
    done = skipped = 0
    while True:
        with binary.reading_as("Parquet", path):
            if (batch := next(batches, None)) is None:
                return
            limits.TABLE_BYTES.check(batch.nbytes, file=path)
            table = binary.from_arrow(batch.slice(skipped), file.schema_arrow, path)
            skipped = 0 if done else len(table)
            if not done:
                batches = file.iter_batches(PART_ROWS, columns=names, use_threads=False)
        yield replace(table, rows=table.rows + done)
        done += len(table)
