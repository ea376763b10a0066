"""Journals' and archives' formats give the same bursts as a clean file, and so do their cells."""

import datetime
import gzip
import io
import math

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table

from fastzdm import FastzdmWarning
from fastzdm.datatypes import limits
from fastzdm.io.tables.notation.cells import CellError, parse_angle, parse_cell, parse_number
from fastzdm.io.tables.positions import read_positions
from fastzdm.io.tables.reader import read_table
from tests.io.samples import BURSTS, assert_is_the_sample, quietly, refusal, survey_of, write

pytestmark = quietly


def sample():
    table = Table.read(BURSTS, format="ascii.csv")
    table["WIDTH"] = table["WIDTH"] / 1e3
    table["WIDTH"].unit, table["DM"].unit, table["RA"].unit = "s", "pc/cm3", "deg"
    return table


@pytest.mark.parametrize("format", ["mrt", "ipac", "latex", "aastex"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_formats_that_astropy_writes(tmp_path, format, pack):
    text = io.StringIO()
    sample().write(text, format=f"ascii.{format}", formats={"WIDTH": "%.6f"})
    assert_is_the_sample(survey_of(write(tmp_path, pack(text.getvalue().encode()), "table")))


README = """\
Byte-by-byte Description of file: table1.dat
--------------------------------------------------------------------------------
   Bytes Format Units   Label     Explanations
--------------------------------------------------------------------------------
   1-  9  A9    ---     FRB       Name
  11- 12  I2    h       RAh       Right ascension
  14- 15  I2    min     RAm       Right ascension
  17- 20  F4.1  s       RAs       Right ascension
      22  A1    ---     DE-       Sign
  23- 24  I2    deg     DEd       Declination
  26- 27  I2    arcmin  DEm       Declination
  29- 30  I2    arcsec  DEs       Declination
  32- 36  F5.1  pc/cm3  DM        Dispersion measure
      38  A1    ---   l_Width     Limit flag
  39- 41  F3.1  ms      Width     ? Width
--------------------------------------------------------------------------------
"""
DATA = "20310101A 10 00 06.0 -00 30 00 410.0  1.5\n20310202B 02 00 00.0 +20 00 36 655.0 <0.3\n"


@pytest.mark.parametrize("beside", [False, True])
def test_cds_positions_and_limits(tmp_path, beside):
    if beside:
        write(tmp_path, README, "ReadMe")
    path = write(tmp_path, DATA if beside else README + DATA, "table1.dat")
    bursts = survey_of(path, dm_ism=30).bursts
    np.testing.assert_allclose([bursts.ra, bursts.dec], [[150.025, 30], [-0.5, 20.01]])
    np.testing.assert_array_equal(bursts.width, [1.5, np.nan])
    assert bursts.row.tolist() == ([1, 2] if beside else [17, 18])


PAPER = r"""\documentclass{aastex631}
\newcommand{\dmunits}{pc\,cm$^{-3}$}
\begin{document}
\begin{tabular}{ll} Receiver & Band \\ L & 1.4 \\ \end{tabular}
\begin{table*}\caption{Bursts}
\begin{tabular}{l@{ }cccccccc}\toprule
FRB & DM$_{\rm obs}$ & DM$_{\rm ISM}$\tablenotemark{a} & S/N & Width & $B$ & $z$ & R.A. & Decl. \\
 & (\dmunits) & (\dmunits) & & ($\mu$s) & & & (J2000) & (J2000) \\
(1) & (2) & (3) & (4) & (5) & (6) & (7) & (8) & (9) \\ \midrule
\multicolumn{9}{c}{First year} \\
FRB\,20180101A$^\dagger$ & $362.1 \pm 0.2$ & 40.2 & 21.4 & 1125 & 0.9 & 0.3000(1) % 5 & 6
  & 21$^{\rm h}$44$^{\rm m}$24$^{\rm s}$ & $-$40:54:00.0(2) \\[2pt]
20180202B & $588.7^{+0.4}_{-0.2}$ & 35.5 & 12.3$^{b}$ & 2400 & 0.83 & \nodata & 27.35 & $-0.5$ \\
\hline 20190303C & \phn241.9 & 31.0 & 35.8 & $\cdots$ & 0.71 & 0.08 & 199.8 & $-18.8$ \\
20200404D & 1205.3 & 44.8 & 10.6 & $3.9\times10^{3}$ & \multicolumn{2}{c}{--} & 351.075 & 33.5
\end{tabular}\end{table*}\end{document}
"""


def test_a_table_within_a_paper(tmp_path):
    path = write(tmp_path, PAPER, "paper.tex")
    with pytest.warns(FastzdmWarning, match=r"read as \"paper.tex\[2\]\""):
        assert_is_the_sample(survey := survey_of(path))
    assert survey.bursts.row.tolist() == [11, 13, 14, 15]
    assert "there is no column frb or DM" in refusal(survey_of, f"{path}[1]")


def test_notes_beneath_a_journals_text_table(tmp_path):
    notes = "\nNotes. DM, and S/N\n^a From NE2001.\nSee the text.\n"
    assert_is_the_sample(survey_of(write(tmp_path, BURSTS.replace(",", "\t") + notes)))


def test_row_numbers_without_a_heading(tmp_path):
    head, *rows = BURSTS.splitlines()
    text = "\n".join([head, *(f"{3 * n},{row}" for n, row in enumerate(rows))])
    with pytest.warns(FastzdmWarning, match="taken for row numbers"):
        assert_is_the_sample(survey_of(write(tmp_path, text)))


def fits_file(path, **tables):
    units = [fits.BinTableHDU(table, name=name.rstrip("_")) for name, table in tables.items()]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path)
    return path


def test_a_named_table_of_a_fits_file(tmp_path):
    path = fits_file(tmp_path / "t.fits", OLD=sample()[:1], NEW=sample())
    assert_is_the_sample(survey_of(f"{path}[new]"))
    assert_is_the_sample(survey_of(f"{path}[2]"))
    assert 'one of OLD, NEW: "t.fits[OLD]"' in refusal(survey_of, path)
    assert "no one table named 'X'" in refusal(survey_of, f"{path}[X]")


def test_source_extractor(tmp_path):
    text = "#   1 NUMBER  Number\n#   2 ALPHA_J2000 RA [deg]\n#   3 DELTA_J2000 Dec [deg]\n"
    objects = Table({"NUMBER": [1], "ALPHA_J2000": [150.5], "DELTA_J2000": [2.0]})
    head = Table({"Field Header Card": ["END"]})
    mosaic = {"LDAC_IMHEAD": head, "LDAC_OBJECTS": objects, "LDAC_OBJECTS_": objects}
    paths = write(tmp_path, text + " 1 150.5 +2.0\n" * 2), fits_file(tmp_path / "ldac", **mosaic)
    for path in paths:
        np.testing.assert_array_equal(read_positions(read_table(path)), [[150.5] * 2, [2, 2]])


def test_parquet(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    sample().filled(-999).write(tmp_path / "a", format="parquet")
    pd.read_csv(io.StringIO(BURSTS)).convert_dtypes().to_parquet(tmp_path / "b")
    for name in "ab":
        assert_is_the_sample(survey_of(tmp_path / name))
    pd.DataFrame({"frb": ["x" * 1000] * 1000}).to_parquet(tmp_path / "c")
    monkeypatch.setattr(limits, "TABLE_BYTES", limits.Limit(100_000, "bytes"))
    assert "past the limit" in refusal(survey_of, tmp_path / "c")


def test_excel(tmp_path, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Bursts")
    frame = pd.read_csv(io.StringIO(BURSTS)).astype(object)
    frame.loc[0, "RA"] = datetime.time(21, 44, 24)
    frame.loc[3, "DEC"] = datetime.timedelta(hours=33.5)
    for row in [["Our bursts"], [], list(frame), *frame.where(frame.notna(), None).to_numpy()]:
        sheet.append(list(row))
    book.save(path := tmp_path / "t.xlsx")
    assert_is_the_sample(survey := survey_of(path))
    assert survey.bursts.row.tolist() == [4, 5, 6, 7]
    sheet.cell(5, 1 + list(frame).index("DM"), "=1+2")
    book.save(uncalculated := tmp_path / "formula.xlsx")
    assert "row 5, DM: '=1+2' is not a number" in refusal(survey_of, uncalculated)
    monkeypatch.setattr(limits, "TABLE_BYTES", limits.Limit(path.stat().st_size, "bytes"))
    assert "past the limit" in refusal(survey_of, f"{path}[Bursts]")


@pytest.mark.parametrize(
    ("cell", "value", "error"),
    [
        ("410.2 +or- 0.3", 410.2, 0.3),
        ("410.2+/-0.3", 410.2, 0.3),
        ("410.2&plusmn0.3", 410.2, 0.3),
        ("410.2 &#177; 0.3 ± 0.4", 410.2, 0.5),
        ("410.2(3)", 410.2, 0.3),
        ("410.2 (0.3)", 410.2, 0.3),
        ("410.2 (+0.4, -0.2)", 410.2, 0.3),
        ("410.2 +0.4/-0.2", 410.2, 0.3),
        ("${410.2}_{-0.2}^{+0.4}$", 410.2, 0.3),
        ("410.2<span class='x'><sup>+0.4</sup><sub>-0.2</sub></span>", 410.2, 0.3),
        (r"$(4.1\pm0.3)\times10^{2}$", 410, 30),
        ("4.1\u00d710⁻²", 0.041, math.nan),
        *((f"410{mark}", 410, math.nan) for mark in ("²", "ᵃ", "^a", "*", " (b)", "a", "$^{1}$")),
        *((f"{mark}410", 410, math.nan) for mark in ("~", r"$\sim$", "sime ", r"\phn")),
        *((gap, math.nan, math.nan) for gap in ("cdots", "…", r"$\cdots$", "&hellip;", "x")),
    ],
)
def test_printed_cells(cell, value, error):
    assert parse_cell(cell)[:2] == pytest.approx((value, error), nan_ok=True)


@pytest.mark.parametrize(
    "cell", ["3-5", "3 to 5", "1/2", "0.3q", "12 34", "2^10", "(20.0)", "4 furlongs"]
)
def test_cells_that_are_no_one_number(cell):
    with pytest.raises(CellError):
        parse_cell(cell)


@pytest.mark.parametrize(
    "cell", ["-40:54:00.0 ± 0.3", r"$-40^\circ54'00\farcs0$", "-40.9°", "-40.9 deg", "-40:54:00^a"]
)
def test_printed_angles(cell):
    assert parse_angle(cell) == pytest.approx(-40.9)


def test_a_letter_after_an_angle_is_its_unit():
    assert [parse_angle(cell, hours=True) for cell in ("10.5h", "10.5d")] == pytest.approx(
        [157.5, 10.5]
    )


@pytest.mark.parametrize(
    "cell",
    [
        "12h34m56s.7", "12h34m56.s7", "12h 34m 56s.7", "12 h 34 m 56 s .7", "12h34m.945",
        "12\u02b034\u1d5056\u02e2.7", "12\u02b034\u1d5056.\u02e27", "12^h34^m56.^s7",
        "12h.58241667",
        "12<sup>h</sup>34<sup>m</sup>56<sup>s</sup>.7", r"$12^{\rm h}34^{\rm m}56\fs7$",
        r"$12^{\mathrm{h}}34^{\mathrm{m}}56^{\mathrm{s}}\!\!.7$", r"$12^h34^m56\rlap{.}^{s}7$",
        r"12\textsuperscript{h}34\textsuperscript{m}56.7\textsuperscript{s}", r"12:34:56\fs7",
        r"$12^{\rm h}34^{\rm m}56\overset{\rm s}{.}7$", "12h34m56s.7 ± 0s.1", "12h34m56s.7(2)",
        r"188\fdg73625", "188°.73625", "12:34:56.7^d", r"12:34:56.7\tablenotemark{d}",
    ],
)  # fmt: skip
def test_typeset_right_ascensions(cell):
    assert parse_angle(cell, hours=True) == pytest.approx(188.73625, abs=1e-7)


@pytest.mark.parametrize("minus", ["-", "\u2212", "\u2013", "$-$", r"\textminus ", "--", "&minus;"])
@pytest.mark.parametrize(
    "cell",
    [
        "00°34\u203256\u2033.7", "00°34\u203256.\u20337", "0° 34\u2032 56.7\u2033", "00°34'56''.7",
        "00\xba34\u201956\u201d.7", "00\u02da34\xb456\xb4\xb4.7",
        "00\u25e634\u203256.\u2032\u20327",
        "00d34m56s.7", "00°34\u2032.945", r"00\degr34\arcmin56\farcs7", r"00\arcdeg 34\farcm945",
        r"$00^{\circ}34^{\prime}56^{\prime\prime}\!\!.7$", r"$00^\circ34'56\rlap{.}''7$",
        r"0\fdg58241667", "00°34\u203256\u2033.7 ± 0\u2033.3", r"\ang{0;34;56.7}",
    ],
)  # fmt: skip
def test_typeset_declinations(minus, cell):
    assert parse_angle(minus + cell) == pytest.approx(-0.58241667, abs=1e-7)


@pytest.mark.parametrize("cell", [r"0\farcm5", "0\u2032.5", "30.\u20330", r"30\farcs0", "30\u2033"])
def test_the_mark_above_a_decimal_point_is_the_unit(cell):
    assert parse_number(cell, unit="arcsec") == pytest.approx(30)


@pytest.mark.parametrize("cell", ['150.0 ± 2"', "150.0° ± 0.5 arcmin", "10.0 ± 0.1 h"])
def test_a_position_does_not_take_a_small_unit_from_its_error(cell):
    assert parse_angle(cell, hours=True) == pytest.approx(150)
