"""Ordinary variants of a table give the same bursts; ambiguous ones say why they do not."""

import gzip
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import QTable, Table

from fastzdm.io.tables.formats import text as text_tables
from fastzdm.io.tables.reader import read_table
from fastzdm.io.tables.writer import write_csv, write_table
from tests.io.samples import BURSTS, assert_is_the_sample, quietly, refusal, survey_of, write

pytestmark = quietly

HEAD, *ROWS = BURSTS.splitlines()
SEMICOLONS = BURSTS.replace(",", ";")
FILLED = re.sub(",(?=,)", ",nan", BURSTS)
SPACES = FILLED.replace(",", "  ")
FRAME = pd.read_csv(io.StringIO(BURSTS))


def lines(*parts):
    return "\n".join(parts) + "\n"


def with_column(text, name, change, heading=None):
    rows = [line.split(",") for line in text.splitlines()]
    place = rows[0].index(name)
    rows[0][place] = heading or name
    for row in rows[1:]:
        row[place] = row[place] and str(change(row[place]))
    return lines(*map(",".join, rows))


def with_positions(ra, dec):
    text = with_column(
        BURSTS, "RA", dict(zip(["326.1", "27.35", "199.8", "351.075"], ra, strict=True)).get
    )
    return with_column(
        text, "DEC", dict(zip(["-40.9", "-0.5", "-18.8", "33.5"], dec, strict=True)).get
    )


COLONS = (
    ["21:44:24", "01:49:24.0", "13:19.2", "23:24:18"],
    ["-40:54:00", "-00:30:00", "-18:48", "+33:30:00"],
)
VARIANTS = {
    "as it is": BURSTS,
    **{code: BURSTS.encode(code) for code in ("utf-8-sig", "utf-16", "utf-32")},
    "big-endian": f"\ufeff{BURSTS}".encode("utf-16-be"),
    "code page": lines("# relevé", BURSTS).encode("cp1252"),
    "gzip": gzip.compress(BURSTS.encode()),
    "CRLF": BURSTS.replace("\n", "\r\n"),
    "CR": BURSTS.replace("\n", "\r"),
    "no last line end": BURSTS.rstrip(),
    "tabs": BURSTS.replace(",", "\t"),
    "aligning tabs": FILLED.replace(",", "\t\t"),
    "stray tabs": re.sub(r"(?m)^(\S+  \S+)  (?!31)", "\\1\t", SPACES),
    "one tab in each line": re.sub(r"(?m)^(\S+  \S+)  ", "\\1\t", SPACES),
    "spaces for one tab": FILLED.replace(",", "\t").replace("\t12.3", " 12.3"),
    "semicolons": SEMICOLONS,
    "spaces": SPACES,
    "padded": BURSTS.replace(",", " , "),
    "markdown": lines(
        *(f"| {r.replace(',', ' | ')} |" for r in [HEAD, ",".join(["---"] * 9), *ROWS])
    ),
    "commented header": "# " + SPACES,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', BURSTS),
    "thousands": SEMICOLONS.replace("1205.3", "1,205.3"),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1205,3", "1.205,3"),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', BURSTS),
    "lower case": BURSTS.lower(),
    "aliases": lines("TNS Name,DM_obs,DM ISM,S/N,Width,B,Redshift,RAJ2000,DEJ2000", *ROWS),
    "title": lines("DM and SNR of our bursts", "", "sep=,", BURSTS),
    "remarks": lines(HEAD, ROWS[0], "", ",,,,,,,,", "# 20990101A,1,2", "  ", *ROWS[1:], "----"),
    "two files joined": lines(HEAD, *ROWS[:2], HEAD, *ROWS[2:]),
    "trailing separators": BURSTS.replace("\n", ",\n"),
    "line break in a remark": lines(HEAD + ",note", *(row + ',"see\nbelow"' for row in ROWS)),
    **{
        f"missing as {word}": FILLED.replace("nan", word)
        for word in ("NaN", "NA", "--", "\u2014", "null", "-999", "-1", "0", "#N/A", "...")
    },
    "typographic minus": BURSTS.replace("-", "\u2212"),
    "error bars": BURSTS.replace("362.1", "362.1 ± 0.2").replace("588.7", "588.7(3)"),
    "FRB prefix": re.sub("(?m)^(?=2018)", "FRB ", BURSTS).replace("20190303C", "frb20190303c"),
    "seconds": with_column(BURSTS, "WIDTH", lambda w: float(w) / 1e3, "Width (s)"),
    "unit suffix": with_column(BURSTS, "WIDTH", lambda w: float(w) * 1e3, "width_us"),
    "row of units": with_column(
        lines(HEAD, ",pc/cm3,pc cm-3,,9,,,deg,deg", *ROWS),
        "WIDTH",
        lambda w: "s" if w == "9" else float(w) / 1e3,
    ),
    "hours": with_column(BURSTS, "RA", lambda ra: float(ra) / 15, "RA [h]"),
    **{
        f"JSON {layout}": FRAME.to_json(orient=layout, indent=2)
        for layout in ("records", "columns", "split", "table")
    },
    "JSON in a fence": lines("```json", "// our bursts", FRAME.to_json(orient="records"), "```"),
    "JSON lines": FRAME.to_json(orient="records", lines=True),
    "JSON lists": json.dumps([line.split(",") for line in BURSTS.splitlines()]),
    "JSON of columns": json.dumps(FRAME.to_dict("list")),
    "JSON by name": FRAME.set_index("frb").to_json(orient="index"),
    "JSON with keys left out": json.dumps([row.dropna().to_dict() for _, row in FRAME.iterrows()]),
    "colons": with_positions(*COLONS),
    "spaced angles": with_positions(*COLONS).replace(":", " "),
    "lettered angles": with_positions(
        ["21h44m24s", "1h49m24s", "199d48m", "23h24m18s"],
        ["-40d54m00s", "\u22120°30'", "-18°48\u203200\u2033", "33.5°"],
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_text_variant(tmp_path, variant):
    assert_is_the_sample(survey_of(write(tmp_path, VARIANTS[variant])))


@pytest.mark.parametrize("variant", ["as it is", "spaces", "remarks", "line break in a remark"])
def test_rows_keep_their_line_numbers_across_blocks(tmp_path, monkeypatch, variant):
    path = write(tmp_path, VARIANTS[variant])
    whole = survey_of(path)
    monkeypatch.setattr(text_tables, "BLOCK_CHARACTERS", 40)
    assert_is_the_sample(survey_of(path))
    assert survey_of(path).bursts.row.tolist() == whole.bursts.row.tolist()
    text = path.read_text().splitlines()
    assert [text[row - 1][:9] for row in whole.bursts.row] == whole.bursts.name.tolist()


def astropy_table():
    table = Table.read(BURSTS, format="ascii.csv")
    table["WIDTH"] = table["WIDTH"] / 1e3
    table["WIDTH"].unit, table["DM"].unit, table["RA"].unit = "s", "pc/cm3", "deg"
    return table


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("t.ecsv", {}),
        ("t.ecsv", {"delimiter": ","}),
        ("t.ecsv", {"serialize_method": "data_mask"}),
        ("t.fits", {}),
        ("t.fits.gz", {}),
        ("t.xml", {"format": "votable"}),
        ("t.xml", {"format": "votable", "tabledata_format": "binary2"}),
    ],
)
def test_files_that_astropy_writes(tmp_path, name, options):
    table = astropy_table()
    table["Z"].data.data[1] = 0.7  # A value beneath a mask must stay hidden.
    table.write(tmp_path / name, **options)
    assert_is_the_sample(survey_of(tmp_path / name))


def test_tables_in_memory(tmp_path):
    frame = pd.read_csv(write(tmp_path, BURSTS))
    with_coordinates = QTable(astropy_table())
    with_coordinates["place"] = SkyCoord(
        frame["RA"].to_numpy(), frame["DEC"].to_numpy(), unit=units.deg
    )
    with_coordinates.remove_columns(["RA", "DEC"])
    for table in (
        astropy_table(),
        with_coordinates,
        frame,
        frame.set_index("frb"),
        frame.convert_dtypes(),
        frame.to_records(index=False),
        frame.to_dict("list"),
    ):
        assert_is_the_sample(survey_of(table))


def test_a_table_in_memory_is_not_changed_and_has_a_checksum():
    table = astropy_table()
    before = read_table(table).checksum
    survey_of(table)
    assert read_table(table).checksum == before
    table["DM"][0] += 1
    assert read_table(table).checksum != before


@pytest.mark.parametrize("column", [np.ones((4, 2)), np.ones(4, "m8[ns]")])
def test_vectors_and_times_matter_only_where_they_are_used(column):
    columns = dict(astropy_table().columns)
    assert_is_the_sample(survey_of(columns | {"other": column}))
    assert "WIDTH: '<not one number" in refusal(survey_of, columns | {"WIDTH": column})


def test_a_short_vector_gives_a_column_for_each_value():
    columns = dict(astropy_table().columns)
    columns["DMs"] = np.transpose([np.zeros(4), columns.pop("DM")])
    assert_is_the_sample(survey_of(columns, columns={"DM": "DMs_2"}))


def test_frequency_in_gigahertz(tmp_path):
    path = write(tmp_path, lines(HEAD + ",FBAR (GHz)", *(row + ",1.4" for row in ROWS)))
    telescope = {"TRES": 1, "FRES": 1, "THRESH": 1, "SNRTHRESH": 9, "DIAM": 12}
    assert survey_of(path, telescope=telescope).telescope.frequency == pytest.approx(1400)


def test_b_beside_l_is_latitude(tmp_path):
    path = write(tmp_path, "frb,DM,DMG,SNR,l,b\nA,300,30,12,10,0.5\nB,300,30,12,10,45\n")
    assert np.isnan(survey_of(path).bursts.beam).all()
    assert survey_of(path, min_latitude=20).left_out == ("A",)


REFUSED = {
    "row 2, DM: '1,234' is ambiguous": "frb;DM;DMG;SNR\nA;1,234;30;12\n",
    "row 2, DM: '1.234' is ambiguous": "frb;DM;DMG;SNR\nA;1.234;30,5;12\n",
    "row 3, DM: '<588' is a limit": BURSTS.replace("588.7", "<588"),
    "row 3, SNR: '1_2' is not a number": BURSTS.replace("12.3", "1_2"),
    "row 3, SNR: 'inf' is not finite": BURSTS.replace("12.3", "inf"),
    "row 3, DM: the value is missing": BURSTS.replace("588.7", ""),
    "row 2, DM: '#DIV/0!' is not a number": "DM,frb,DMG,SNR\n#DIV/0!,A,30,12\n",
    "row 3: 10 cells, but the header on line 1 has 9": BURSTS.replace("12.3", "12,3"),
    "row 5: 3 cells": BURSTS[:-28].rstrip(","),
    "row 2: a quoted cell runs on": lines(HEAD + ",note", *(row + ',"' for row in ROWS)),
    "row 3: holds a NUL byte": BURSTS.replace("12.3", "12\0"),
    "row 6, frb: 'Total' is a summary": BURSTS + "Total,2398,151,80,,,,,\n",
    "two columns could be DM": BURSTS.replace("WIDTH", "DM"),
    "WIDTH (m): cannot turn the unit 'm' into ms": BURSTS.replace("WIDTH", "WIDTH (m)"),
    "there is no column DM": BURSTS.replace("DM,", "MD,"),
    "values with colons are usually hours": with_positions(*COLONS).replace("RA", "RA (deg)"),
    "row 2, RA: '21:74:24' has minutes": with_positions(*COLONS).replace(":44:", ":74:"),
    "there is no table here": "",
    "spreadsheet": b"PK\x03\x04....",
    "cannot be read": gzip.compress(BURSTS.encode())[:60],
    "cannot be read as FITS": b"SIMPLE  = nonsense",
    "the ECSV header is not valid": "# %ECSV 1.0\n# ---\n# datatype: [\n" + BURSTS,
    "refers to data kept elsewhere": '<VOTABLE><STREAM href="elsewhere.bin"/></VOTABLE>',
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal_names_the_cause(tmp_path, message):
    path = write(tmp_path, REFUSED[message])
    said = refusal(survey_of, path)
    assert said.startswith(str(path))
    assert message in said


def test_missing_file_suggests_its_neighbour(tmp_path):
    write(tmp_path, BURSTS)
    assert "Did you mean bursts.csv?" in refusal(survey_of, tmp_path / "burst.csv")


def test_yaml_tags_build_nothing(tmp_path):
    made = tmp_path / "made"
    meta = f"{{a: !!python/object/apply:os.mkdir ['{made}']}}"
    header = f"# %ECSV 1.0\n# ---\n# datatype: []\n# meta: {meta}\n"
    assert_is_the_sample(survey_of(write(tmp_path, header + BURSTS)))
    assert not made.exists()


@pytest.mark.parametrize("without_tab", [(), (0,), (1,), (2,), (0, 1, 3)])
def test_tabs_and_spaces_without_a_header(tmp_path, without_tab):
    rows = [f"2031010{k}A  1{k}.0  0{k}:00:00\t-20:00:00   3{k}0.0" for k in range(5)]
    rows = [row.replace("\t", " ") if k in without_tab else row for k, row in enumerate(rows)]
    table = read_table(write(tmp_path, lines(*rows)), ("frb", "DM", "SNR"))
    assert table.numbers("col5").tolist() == [300, 310, 320, 330, 340]


def test_spaces_within_cells_that_tabs_part(tmp_path):
    text = "Burst 1A\t01 00 00.5\t-20 00 00.1\t300.0\t9.5\t1.0\n" * 3
    assert read_table(write(tmp_path, text), ("frb", "DM")).numbers("col4").tolist() == [300] * 3


def test_json_keeps_long_numbers_and_nested_keys(tmp_path):
    text = '[{"id": 110402123456789012345, "host": {"ra": 1.5}, "eellipse": {"a": 2}}]'
    table = read_table(write(tmp_path, text))
    assert table.names == ["id", "host.ra", "a"]
    assert table.text("id").tolist() == ["110402123456789012345"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[{"DM": 1},\n{"DM": 2,}]', "row 2: not valid JSON"),
        ('[{"DM": 1, "DM": 2}]', "the key 'DM' has two values"),
        ('[{"DM": 1}, 2]', "a row has no named values"),
        ('[["frb", "DM"], ["A"]]', "row 1 does not have 2 values"),
        ('{"frb": ["A"], "DM": [1, 2]}', "columns differ in length"),
        ('{"a": [{"DM": 1}], "b": [{"DM": 2}]}', "several lists of rows"),
        (BURSTS.encode("utf-16-le"), "UTF-16 without its mark. Save it again"),
    ],
)
def test_what_is_no_one_table(tmp_path, content, message):
    assert message in refusal(read_table, write(tmp_path, content))


@pytest.mark.parametrize("suffix", [".csv", ".ecsv"])
def test_written_names_are_neither_comments_nor_formulas(tmp_path, suffix):
    columns = {"frb": ["#1", "%2", "=3"], "note": ["a", "b", "c"], "DM": [0.1, np.nan, 1 / 3]}
    write_table(Table(columns), tmp_path / f"result{suffix}")
    write_csv(tmp_path / "data.csv", columns)
    for name, last in (
        (f"result{suffix}", "'=3" if suffix == ".csv" else "=3"),
        ("data.csv", "=3"),
    ):
        table = read_table(tmp_path / name, ("frb", "DM"))
        assert table.text("frb").tolist() == ["#1", "%2", last]
        np.testing.assert_array_equal(table.numbers("DM", required=False), columns["DM"])
