"""Past a limit, input is refused before memory is asked for."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import fastzdm
from fastzdm.datatypes import limits
from tests.io.samples import BURSTS, refusal, run_of, survey_of, write

CAPPED = """
import resource, sys
import astropy.io.votable, astropy.table
from fastzdm import InputError
from fastzdm.api import read_run
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 300_000_000,) * 2)
for file in sys.argv[1:]:
    try:
        read_run(file)
    except InputError as error:
        print(error)
"""


def oversized_tables(folder):
    with (folder / "sparse.csv").open("wb") as stream:
        stream.truncate(limits.TABLE_BYTES.most + 1)
    write(folder, BURSTS + "9" * 2 * limits.LINE_BYTES.most, "line.csv")
    write(folder, "frb,DM" + ",x" * limits.COLUMNS.most, "wide.csv")
    fits.BinTableHDU.from_columns([fits.Column("DM", "D", array=[1.0])]).writeto(folder / "t.fits")
    content = (folder / "t.fits").read_bytes()
    rows = b"NAXIS2  = " + b"1".rjust(20)
    write(folder, content.replace(rows, rows[:-10] + b"4000000000"), "t.fits")
    table = '<TABLE {}><FIELD name="a" datatype="char" {}/></TABLE>'
    table = f"<VOTABLE><RESOURCE>{table}</RESOURCE></VOTABLE>"
    write(folder, table.format('nrows="9000000000"', ""), "rows.xml")
    write(folder, table.format("", 'arraysize="900000000"'), "cells.xml")
    return ["sparse.csv", "line.csv", "wide.csv", "t.fits", "rows.xml", "cells.xml"]


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space as Linux does")
def test_refusals_under_a_memory_cap(tmp_path):
    with (tmp_path / "mask.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (2, 10**7)}
        np.lib.format.write_array_header_1_0(stream, header)
        stream.truncate(16 * 10**7 + stream.tell())
    survey = '[[survey]]\ntelescope = "craco"\n'
    texts = [
        *(f'{survey}file = "{name}"' for name in oversized_tables(tmp_path)),
        '[[survey]]\ntelescope = { like = "craco", dm_mask = "mask.npy" }',
        f"{survey}[sampler]\nwalkers = 1000000000",
        f"{survey}[sampler]\nsteps = 1000000000000",
        f"{survey}[model]\nresolution = 1000",
        survey * (limits.BLOCKS.most + 1),
        gzip.compress(b"#" * 50_000_000, 1),
    ]
    files = [write(tmp_path, text, f"{number}.toml") for number, text in enumerate(texts)]
    environment = os.environ | {"PYTHONPATH": str(Path(fastzdm.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *files], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    assert ["past the limit" in line for line in done.stdout.splitlines()] == [True] * len(files)


@pytest.mark.parametrize("limit", ["ROWS", "BURSTS"])
def test_too_many_rows(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, limits.Limit(3, "rows"))
    assert "4 rows is past the limit. Use at most 3." in refusal(run_of, tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "not a regular file" in refusal(survey_of, tmp_path / "pipe")
