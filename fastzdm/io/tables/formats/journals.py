"""Tables as journals and archives publish them: LaTeX, CDS, IPAC and Source Extractor.

Astropy reads all but LaTeX. Its readers of that need each row on one line and each heading on one
row, which journals' tables seldom have: units stand beneath the names, and headings span columns.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fastzdm.datatypes import limits
from fastzdm.errors import InputError
from fastzdm.io.files.opening import read_text
from fastzdm.io.tables import findings
from fastzdm.io.tables.columns import Column, InputTable
from fastzdm.io.tables.formats.binary import choose_table, reading_as
from fastzdm.io.tables.formats.objects import from_object
from fastzdm.io.tables.notation.units import known_unit, unmarked

Row = tuple[int, list[str]]
"""Its line and its cells."""

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*\}"
_KINDS = r"(?:split)?deluxetable\*?|tabular[x*]?|longtable\*?|supertabular"
_BEGIN = re.compile(rf"\\begin\{{({_KINDS})\}}(?:\s*(?:\[\w*!?\w*\]|{_GROUP}))*")
_MACRO = re.compile(rf"\\(?:(?:re)?newcommand\{{?|def)(\\[A-Za-z]+)\}}?({_GROUP})")
_LAYOUT = re.compile(
    r"\\(hline|toprule|midrule|bottomrule|tableline|addlinespace|endhead|endfirsthead|centering)\b"
    rf"|\\(cline|cmidrule(\(\w*\))?|noalign|cutinhead|sidehead|caption|label|rowcolor){_GROUP}"
    r"|\\colnumbers|\\decimalcolnumbers|\\decimals"
)
_ROW_END = re.compile(r"\\\\\*?(?:\[[^\]]*\])?|\\tabularnewline|\\cr\b|\Z")
_SPAN = re.compile(rf"\s*\\(?:multicolumn\{{(\d\d?)\}}{_GROUP}|(twocolhead))(.*)", re.DOTALL)
_TALL = re.compile(r"\\multirow\{[^{}]*\}\{[^{}]*\}|\\(no|d)colhead")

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


def is_latex(start: str) -> bool:
    """A table's environment, or only its rows."""
    return bool(re.search(rf"(?m)^[^#%\n]*\\begin\{{({_KINDS}|document)\}}|&.*\\\\ *$", start))


def read_latex(text: str, path: Path, name: str | None, expect: Sequence[str]) -> InputTable:
    limits.LATEX_BYTES.check(len(text), file=path)
    text = re.sub(r"(?<!\\)%.*", "", text)
    macros = {macro: meaning.replace("\n", " ") for macro, meaning in _MACRO.findall(text)}
    text = re.sub(r"\\[A-Za-z]+", lambda word: macros.get(word[0], word[0])[:200], text)
    tables = [(label, _headings(head), rows) for label, head, rows in _tables(text)]
    _, headings, rows = tables[choose_table(path, [t[:2] for t in tables], name, expect)]
    limits.COLUMNS.check(len(headings), file=path)
    for line, cells in rows:
        if len(cells) != len(headings):
            cause = f"{len(cells)} cells, but there are {len(headings)} headings"
            findings.report(InputError(cause, file=path, row=line, remedy="Count the & marks."))
    rows = [(line, cells) for line, cells in rows if len(cells) == len(headings)]
    columns = [
        Column(heading, blocks=["\n".join(cells[place] for _, cells in rows)] if rows else [])
        for place, heading in enumerate(headings)
    ]
    return InputTable(str(path), columns, np.array([line for line, _ in rows], np.int64))


def _tables(text: str) -> Iterator[tuple[str, list[Row], list[Row]]]:
    """Each table's label, rows of headings, and rows."""
    spans = [
        (begin.end(), (text + f"\\end{{{begin[1]}}}").index(f"\\end{{{begin[1]}}}", begin.end()))
        for begin in _BEGIN.finditer(text)
    ]
    for start, end in spans or [(0, len(text))]:
        body = text[start:end]
        head = re.search(rf"\\tablehead\s*({_GROUP})", body)
        data = re.search(r"\\startdata(.*?)(\\enddata|\Z)", body, re.DOTALL)
        label = re.search(r"\\label\{([^{}]*)\}", body)
        if head and data:
            above = _rows(text, start + head.start(1) + 1, start + head.end(1) - 1, headings=True)
            rows = _rows(text, start + data.start(1), start + data.end(1))
        else:
            rows = _rows(text, start, end)
            first = next((n for n, (_, cells) in enumerate(rows) if _holds_data(cells)), len(rows))
            above = _rows(text, start, end, headings=True)[:first]
            # A long table repeats its headings.
            again = [cells for _, cells in rows[:first]]
            rows = [(line, cells) for line, cells in rows[first:] if cells not in again]
        if above:
            yield label[1] if label else "", above, rows


def _rows(text: str, start: int, end: int, headings: bool = False) -> list[Row]:
    """Rows of several cells. A heading that spans columns stands over each."""
    body = _LAYOUT.sub(lambda command: "\n" * command[0].count("\n"), text[start:end])
    rows, line, at = [], text.count("\n", 0, start) + 1, 0
    for row_end in _ROW_END.finditer(body):
        row, cells = body[at : row_end.start()], []
        written = re.split(r"(?<!\\)&", _TALL.sub("", row))
        for cell in written:
            span = _SPAN.fullmatch(cell)
            cell = " ".join((span[3] if span else cell).split())
            cell = re.sub(r"^\$?--\$?(?=\d)", "-", cell)  # A dash for a minus sign.
            cells += [cell] + [cell if headings else ""] * (int(span[1] or 2) - 1 if span else 0)
        if len(written) > 1:
            rows.append((line + row[: len(row) - len(row.lstrip())].count("\n"), cells))
        line, at = line + row.count("\n"), row_end.end()
    return rows


def _holds_data(cells: list[str]) -> bool:
    return any(re.match(r"[-+<>≈]? ?\.?\d[^A-Za-z]*$", unmarked(cell)) for cell in cells)


def _headings(rows: list[Row]) -> list[str]:
    """Each column's name and unit, from all the rows above it."""
    headings = []
    for place in range(max(len(cells) for _, cells in rows)):
        parts = [unmarked(cells[place]) for _, cells in rows if place < len(cells)]
        parts = [part for part in parts if not re.fullmatch(r"\(\d+\)|", part)]
        if len(parts) > 1 and known_unit(parts[-1]) and parts[-1][0] not in "([":
            parts[-1] = f"({parts[-1]})"
        headings.append(" ".join(parts))
    return headings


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
