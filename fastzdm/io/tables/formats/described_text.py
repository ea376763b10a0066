"""Text tables that describe their own columns, which astropy reads: CDS, IPAC, Source Extractor."""

import re
from pathlib import Path

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.io.files.opening import read_text
from fastzdm.io.tables.columns import InputTable
from fastzdm.io.tables.formats.binary_tables import reading_as
from fastzdm.io.tables.formats.object_tables import from_object

_BYTE_BY_BYTE = re.compile(r"^Byte-by-byte Description of file:(.*)", re.MULTILINE | re.IGNORECASE)
_STARTS = {
    "ipac": re.compile(
        r"(\\.*\n| *\n)*\|.*\| *\n"
        r"((\|[- ]*[cilrfd][a-z]*[- ]*)+\| *\n(\|.*\n){0,2}[^|]*$|\s*[^|\s][^|]*$)",
        re.IGNORECASE,
    ),
    "sextractor": re.compile(r"# +1 +[A-Za-z_].*\n(# +\d+ +[A-Za-z_].*\n)+( *[-+]?[\d.]+\s|$)"),
}
_NAMES = {"cds": "a CDS table", "ipac": "an IPAC table", "sextractor": "a Source Extractor table"}


def described_format(start: str) -> str | None:
    """Astropy's name for the format of a text that starts so, if it is one of these."""
    if _BYTE_BY_BYTE.search(start):
        return "cds"
    return next((kind for kind, pattern in _STARTS.items() if pattern.match(start)), None)


def readme_of(path: Path) -> Path | None:
    """CDS keeps the description of table1.dat in a file ReadMe beside it."""
    readme = path.with_name("ReadMe")
    if path == readme or ".dat" not in path.suffixes or not readme.is_file():
        return None
    listed = " ".join(_BYTE_BY_BYTE.findall(read_text(readme))).replace(",", " ").split()
    return readme if any(map(Path(path.name.removesuffix(".gz")).match, listed)) else None


def read_described(text: str, path: Path, kind: str, readme: Path | None) -> InputTable:
    from astropy.io import ascii

    limits.ROWS.check(text.count("\n"), file=path)
    lines = text.removesuffix("\n").split("\n")
    limits.LINE_BYTES.check(max(map(len, lines)), file=path)
    if kind == "sextractor":  # Astropy makes up a column for each number that the header skips.
        numbers = (re.match(r"# +(\d+)", line) for line in lines[: limits.COLUMNS.most + 1])
        limits.COLUMNS.check(max(int(found[1]) for found in numbers if found), file=path)
    with reading_as(_NAMES[kind], path):
        classes = {"cds": ascii.Cds, "ipac": ascii.Ipac, "sextractor": ascii.SExtractor}
        reader = ascii.Cds(readme=str(readme)) if readme else classes[kind]()
        reader.data.table_name = path.name.removesuffix(".gz")
        table = from_object(reader.read(lines), str(path))
    table.meta = {}
    filled = [n for n, line in enumerate(lines, 1) if line.strip() and line[0] not in "#\\"]
    if len(filled) >= len(table):
        table.rows = np.array(filled[len(filled) - len(table) :], np.int64)
    return table
