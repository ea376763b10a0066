"""Damaged input gives a likelihood or our own error. FASTZDM_FUZZ sets the cases per sample."""

import io
import json
import math
import os
import random
import re
from unittest.mock import Mock

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.io.checks.suspects import burst_slips
from fastzdm.io.files import public_data
from fastzdm.io.runs.from_zdm import convert_parameter_file
from fastzdm.io.runs.run_files import STARTER
from fastzdm.io.surveys import galactic_dm
from tests.io.samples import BURSTS, quietly, write, zdm_survey

pytestmark = [quietly, pytest.mark.filterwarnings("error::RuntimeWarning")]

CASES = int(os.environ.get("FASTZDM_FUZZ", 60))
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#%'(),-.:;[\\]{|}0e\xff"),
    *b"nan inf -1 0 1e308 1e-308 1e999 99999999999999999999 true null [] {} [[1]] 5 0.001".split(),
    *b'"" "x" "free" "/" "~x" "zdm:" "public:" {a=1} 2020-01-01 12:60 &a *a !!x'.split(),
    "\u2212".encode(),
    "\u0663".encode(),
    "\u2028".encode(),
]


def damaged(content, chance):
    for _ in range(chance.choice([1, 1, 2, 4])):
        words = list(re.finditer(rb'"[^"\n]{0,20}"|[\w.+-]+', content))
        start = chance.randrange(len(content) + 1)
        end, piece = start, chance.choice(PIECES)
        action = chance.random()
        if action < 0.6 and words:
            start, end = chance.choice(words).span()
        elif action < 0.7:
            end, piece = start + chance.choice([1, 10, 10_000]), b""
        elif action < 0.8:
            piece = content[chance.randrange(start + 1) : start]
        content = content[:start] + piece + content[end:]
    return content


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """A working run in which each kind of input has its own file."""
    # Damage may lose a key or a DMG, and must then neither download nor wait for NE2025.
    monkeypatch.setattr(public_data, "_content", Mock(side_effect=OSError))
    monkeypatch.setattr(galactic_dm.exact, "start", Mock(side_effect=ImportError))
    for file in STARTER.glob("*.*"):
        write(tmp_path, re.sub(rb"(?m)^#.*\n| +#.*", b"", file.read_bytes()), file.name)
    table = Table.read(BURSTS.replace("2018", "A"), format="ascii.csv")
    write(tmp_path, saved(lambda out: table.write(out, format="fits")), "t.fits")
    write(tmp_path, saved(lambda out: table.write(out, format="votable")), "t.xml")
    header = "FBAR 1300 #MHz\nTRES 1\nFRES 1\nTHRESH 2\nSNRTHRESH 9\nDIAM 12\n"
    write(
        tmp_path, header + "KEY ID DM DMG SNR XRA XDec\nFRB 1 300 30 12 11:23.3 -05:00\n", "old.dat"
    )
    np.save(tmp_path / "own_bins.npy", [0.01, 0.1, 1])
    np.save(tmp_path / "own_hist.npy", [0.1, 0.2])
    write(tmp_path, "DM;acceptance\n1000;1\n2000,5;0,5\n", "mask.csv")
    zdm_survey(
        tmp_path, BURSTS, '"BEAM": "own", "DMMASK": "mask.csv"', '"MAX_IW": 9, "MAXWMETH": 1'
    )
    return tmp_path


def evaluate(folder, name):
    if name.startswith(("run", "example")):
        run = folder / "run.toml"
    elif name.startswith("t."):
        run = {"survey": [{"file": folder / name, "telescope": "craft-ics"}]}
    else:
        run = {"survey": [{"file": folder / (name if name == "old.dat" else "survey.ecsv")}]}
    like = fastzdm.load(run)
    burst_slips(like.run)
    return like()


@pytest.mark.parametrize(
    "name",
    [
        "run.toml", "example_bursts.csv", "example_localisations.csv", "example_candidates.csv",
        "survey.ecsv", "old.dat", "t.fits", "t.xml", "own_bins.npy", "own_hist.npy", "mask.csv",
    ],
)  # fmt: skip
def test_damaged_input(samples, name):
    assert math.isfinite(evaluate(samples, name))
    content, chance = (samples / name).read_bytes(), random.Random(name)
    for _ in range(CASES):
        case = write(samples, damaged(content, chance), name).read_bytes()
        try:
            assert evaluate(samples, name) < math.inf, case
        except fastzdm.InputError as error:
            assert str(error)


def test_damaged_zdm_parameters(tmp_path):
    document = {
        "mcmc": {"parameter_order": ["alpha", "lmean"]},
        "config": {"luminosity_function": 2, "min_lat": 20, "Sfnorm": 600, "sigmaDMG": 0.2},
        "alpha": {"min": 0.5, "max": 2},
        "lmean": {"min": 1, "max": 3},
    }
    content, chance = json.dumps(document).encode(), random.Random(0)
    for _ in range(5 * CASES):
        try:
            text = convert_parameter_file(write(tmp_path, damaged(content, chance)), "mcmc", ["a"])
            assert "[parameters]" in text
        except fastzdm.InputError as error:
            assert "bursts.csv" in str(error)
