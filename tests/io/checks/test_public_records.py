"""`check` finds the known errors in zdm's surveys, and needs no download."""

import pytest

from fastzdm.api import read_run
from fastzdm.io.checks.public_records import cross_check
from fastzdm.io.files import public_data
from tests.io.samples import quietly, run_of

pytestmark = quietly


@pytest.mark.public_data
def test_the_errors_in_zdms_files():
    raw = {"known_faults": False, "redshifts": "all"}
    surveys = [{"file": f"zdm:{name}"} | raw for name in ("CRAFT_ICS_1300", "DSA")]
    said = "\n".join(cross_check(read_run({"survey": surveys}))[1])
    for error in (
        "20230526A has 316.4 for 361.4",
        "20220918A has 0.45 for 0.491",
        "20231120A has 0.07 for 0.0368",
        "20231220A has 0.0368, which is 20231120A's",
        "20220330D (0.63)",
    ):
        assert error in said


@pytest.mark.public_data
def test_older_names_and_corrections(tmp_path):
    rows = "frb,DM,DMG,SNR,z,ra,dec\n180916,349,200,20,0.05,31.5,65.7\n121102,300,30,20,0.9,1,1\n"
    compared, (redshift, position) = cross_check(run_of(tmp_path, rows))
    assert compared.startswith("1 bursts were compared")
    assert "180916 has 0.05 for 0.0337" in redshift
    assert "180916 is 0.8 deg away" in position
    mended = [{"frb": 180916, "column": "z", "value": 0.034, "reason": "a slip"}]
    assert cross_check(run_of(tmp_path, rows, {"corrections": mended}))[1] == [position]


def test_without_the_records(tmp_path, monkeypatch):
    monkeypatch.setattr(public_data, "find", lambda name: None)
    compared, slips = cross_check(run_of(tmp_path))
    assert ("`fastzdm data` fetches" in compared, slips) == (True, [])
