"""Tables as journals and archives publish them, beyond their bare formats."""

import numpy as np
import pytest

from fastzdm import FastzdmWarning
from fastzdm.io.tables.notation.cells import parse_cell
from fastzdm.io.tables.positions import printed_errors
from fastzdm.io.tables.reader import read_table
from tests.io.samples import quietly, refusal, survey_of, write

pytestmark = quietly
RULE = "-" * 80


def machine_readable(last_column, *cells):
    return "\n".join([
        "Title: Bursts", "=" * 80, "Byte-by-byte Description of file: table1.txt", RULE,
        "   Bytes Format Units   Label  Explanations", RULE,
        "       1 A1     ---     Name   Name",
        "   3-  7 F5.1   pc/cm3  DM     Dispersion measure",
        "   9- 10 I2     pc/cm3  DMISM  Galactic DM",
        f"  12- 15 F4.2   {last_column}", RULE,
        f"A 410.2 38 {cells[0]}", f"B 655.1 33 {cells[1]}",
    ])  # fmt: skip


@pytest.mark.parametrize("words", ["Photometric redshift", "Maximum redshift from the DM"])
def test_a_description_that_contradicts_its_heading_is_told(tmp_path, words):
    path = write(tmp_path, machine_readable(f"---     z      {words}", "0.45", "0.70"))
    with pytest.warns(FastzdmWarning, match=words):
        survey_of(path)


def test_a_logarithm_is_not_read_as_its_argument(tmp_path):
    path = write(tmp_path, machine_readable("[ms]    Width  Its logarithm", "0.10", "0.40"))
    message = refusal(survey_of, path)
    assert "cannot turn the unit 'dex(ms)'" in message
    assert "[ms]" not in message


def test_samples_are_not_offered_as_milliseconds(tmp_path):
    path = write(tmp_path, "frb,DM,DMG,Width (samples)\nA,410,38,4\n")
    assert "Width (samples) [FACTOR ms]" in refusal(survey_of, path)
    read = survey_of(path, columns={"WIDTH": "Width (samples) [0.5 ms]"})
    assert read.bursts.width == [2]


LAYOUTS = {
    "spaced names": "FRB DM DMG\nFRB 20310101A 410.2 38\nFRB 20310202B 655.1 33",
    "numbered columns": "FRB\tDM\tDMG\n(1)\t(2)\t(3)\n20310101A\t410.2\t38\n20310202B\t655.1\t33",
    "sections": "FRB\tDM\tDMG\t\nRepeaters\t\n20310101A\t410.2\t38\t\n20310202B\t655.1\t33\t",
    "other units": "FRB,DM,DMG,flux,E,RM\n,pc/cc,,mJy,erg,rad m-2\n"
    "20310101A,410.2,38,1,1,1\n20310202B,655.1,33,1,1,1",
    "blank cells": "      FRB    DM DMG   z\n          pc/cc\n--------- ----- --- ---\n"
    "20310101A 410.2  38\n20310202B 655.1  33 0.5",
    "bars, as IPAC has": "| tel | FRB | DM | DMG |\n| a | 20310101A | 410.2 | 38 |\n"
    "| b | 20310202B | 655.1 | 33 |\n",
    "a remark": "FRB,DM,DMG\n20310101A,410.2,38\n20310202B,655.1,33\n,,\nUpdated in May 2031,,\n",
    "Markdown": "|FRB|DM|DMG|\n|--|--|--|\n|20310101A|410.2|38|\n|**20310202B**|655.1|33|",
    "macros": r"""\begin{tabular}{lll} FRB & DM [\si{pc.cm^{-3}}] & DMG \\
        \object{FRB\,20310101A} & \num{410.2} & 38 \\
        \frb{20310202B} \citep[see][]{x} & 655.1$^{2,3}$ & 33 \\ \end{tabular}""",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    bursts = survey_of(write(tmp_path, LAYOUTS[layout])).bursts
    assert bursts.name.tolist() == ["20310101A", "20310202B"]
    assert (bursts.dm.tolist(), bursts.dm_ism.tolist()) == ([410.2, 655.1], [38, 33])


def test_a_table_without_headings_keeps_its_first_row(tmp_path):
    path = write(tmp_path, "FRB20310101A,410.2,38\nFRB20310202B,655.1,33\n")
    assert "It has 'col1', 'col2', 'col3'" in refusal(survey_of, path)
    read = survey_of(path, columns={"frb": "col1", "DM": "col2", "DMG": "col3"})
    assert read.bursts.dm.tolist() == [410.2, 655.1]


@pytest.mark.parametrize("cell", ["3 ms ± 0.5 ms", "3<span><sup>0.6</sup><sub>0.4</sub></span>"])
def test_more_notations_for_an_error(cell):
    assert parse_cell(cell)[:2] == (3, 0.5)


@pytest.mark.parametrize(
    "text", ["<table><tr><td>A</td></tr></table>", "<html><table></table></html>"]
)
def test_formats_that_are_not_read_are_named(tmp_path, text):
    assert "which is not read" in refusal(survey_of, write(tmp_path, text))


@pytest.mark.parametrize(
    ("ra", "dec", "errors"),
    [
        ("10:00:00.00(4)", "+60:00:00.0(5)", [0.3, 0.5]),
        ("10h00m00.00s ± 0.04s", "+60d00m00.0s ± 0.5", [0.3, 0.5]),
        ('10:00:00.00 ± 0.3"', "+60:00:00.0 ± 500 mas", [0.3, 0.5]),
        ("150.0000(2)", "60.0000 ± 0.0001", [0.36, 0.36]),
        ("10:00.0(2)", "+60:00(1)", [90, 60]),
        ("10:00:00.00 ± 0.3", "+60:00:00.0", [np.nan, np.nan]),
    ],
)
def test_errors_in_a_positions_cells(ra, dec, errors):
    found = printed_errors(read_table({"ra": [ra], "dec": [dec]}), np.array([60.0]))
    np.testing.assert_allclose(np.ravel(found), errors)
