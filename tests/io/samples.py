"""Small made-up inputs, and a run's numbers in a form that can be compared."""

import numpy as np
import pytest

from fastzdm import InputError
from fastzdm.api import read_run
from fastzdm.io.surveys.reader import read_survey

BURSTS = """\
frb,DM,DMG,SNR,WIDTH,B,Z,RA,DEC
20180101A,362.1,40.2,21.4,1.125,0.9,0.3,326.1,-40.9
20180202B,588.7,35.5,12.3,2.4,0.83,,27.35,-0.5
20190303C,241.9,31.0,35.8,,0.71,0.08,199.8,-18.8
20200404D,1205.3,44.8,10.6,3.9,,,351.075,33.5
"""
NAMES = ["20180101A", "20180202B", "20190303C", "20200404D"]
NUMBERS = ("dm", "dm_ism", "snr_ratio", "width", "beam", "z", "ra", "dec")
EXPECTED = np.array([
    [362.1, 40.2, 21.4 / 9, 1.125, 0.9, 0.3, 326.1, -40.9],
    [588.7, 35.5, 12.3 / 9, 2.4, 0.83, np.nan, 27.35, -0.5],
    [241.9, 31.0, 35.8 / 9, np.nan, 0.71, 0.08, 199.8, -18.8],
    [1205.3, 44.8, 10.6 / 9, 3.9, np.nan, np.nan, 351.075, 33.5],
])  # fmt: skip

HEADER = (
    '{"observing": {"TOBS": 10, "NORM_FRB": 3 OBSERVING}, "telescope": {"FBAR": 1300, "TRES": 1, '
    '"FRES": 1, "THRESH": 2, "SNRTHRESH": 9, "BW": 300, "DIAM": 12 TELESCOPE}}'
)

quietly = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


def write(folder, content, name="bursts.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def zdm_survey(folder, rows=BURSTS, telescope="", observing=""):
    """A file in zdm's layout. The keywords are more JSON for its header."""
    header = HEADER.replace("OBSERVING", observing and f", {observing}")
    header = header.replace("TELESCOPE", telescope and f", {telescope}")
    names = rows.splitlines()[0].split(",")
    columns = "".join(f"# - {{name: {name}, datatype: string}}\n" for name in names)
    meta = f"# meta: !!omap\n# - {{survey_data: '{header}'}}\n"
    text = f"# %ECSV 1.0\n# ---\n# delimiter: ','\n# datatype:\n{columns}{meta}{rows}"
    return write(folder, text, "survey.ecsv")


def survey_of(source, **keys):
    return read_survey(source, **{"telescope": "craft-ics", **keys})


def run_of(folder, rows=BURSTS, survey=(), **sections):
    block = {"file": write(folder, rows), "telescope": "craft-ics", **dict(survey)}
    return read_run({"survey": [block], **sections})


def assert_is_the_sample(survey):
    bursts = survey.bursts
    assert bursts.name.tolist() == NAMES
    found = np.transpose([getattr(bursts, name) for name in NUMBERS])
    np.testing.assert_allclose(found, EXPECTED, rtol=1e-9)


def refusal(read, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        read(*arguments, **keys)
    return str(caught.value)
