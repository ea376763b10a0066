import subprocess
import sys
import warnings
from unittest.mock import Mock

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from fastzdm import FastzdmWarning, InputError
from fastzdm.io.surveys.galactic_dm import exact, galactic_dm
from fastzdm.io.tables.galactic_map import mapped_dm

POLE = 192.85948, 27.12825
# FRB 20180916B, where NE2001 gives 198.9.
IN_THE_PLANE = 29.50312, 65.71675


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTZDM_CACHE", str(tmp_path))
    return tmp_path / "tables"


@pytest.fixture
def without_mwprop(monkeypatch):
    monkeypatch.setattr(exact, "start", Mock(side_effect=ImportError))


def test_exact_values_are_computed_once(capsys, monkeypatch, store):
    shown = warnings.showwarning
    with pytest.warns(FastzdmWarning, match="computing DM_ISM with NE2025"):
        assert galactic_dm(*POLE) == pytest.approx([21.67], abs=0.05)
    assert capsys.readouterr().out == ""
    assert warnings.showwarning is shown

    (file,) = store.iterdir()
    file.write_bytes(file.read_bytes() + b"\n[129.7, 3.7, 12\n\xff\n7")
    with pytest.warns(FastzdmWarning, match="computing"):
        both = galactic_dm(*np.transpose([POLE, IN_THE_PLANE]))
    monkeypatch.setattr(exact, "start", Mock(side_effect=AssertionError))
    with pytest.warns(FastzdmWarning, match="as computed before"):
        assert galactic_dm(*np.transpose([IN_THE_PLANE, POLE])).tolist() == both[::-1].tolist()


def test_a_users_ne2001_and_our_ne2025_leave_each_other_alone():
    program = f"""
from mwprop.nemod.NE2001 import ne2001
from fastzdm.io.surveys.galactic_dm import galactic_dm
ours = galactic_dm(*{IN_THE_PLANE})[0]
from mwprop.nemod.NE2001 import ne2001 as again
print(ours, again(129.71, 3.73, 30, -1, classic=False)[1]["DM"], int(again is ne2001))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert list(map(float, done.stdout.split()[-3:])) == pytest.approx([125.6, 198.9, 1], abs=0.3)


def test_the_map_is_near_the_exact_values():
    longitude, latitude = np.array([[359.5, 44.4, 200.7, 130.2, 10], [-31, 70.5, 16.4, -9, 90]])
    expected = [exact.compute(line) for line in zip(longitude, latitude, strict=True)]
    assert mapped_dm(longitude, latitude) == pytest.approx(expected, rel=0.03)


@pytest.mark.usefixtures("without_mwprop")
def test_without_mwprop_the_map_is_used_and_says_so():
    place = SkyCoord([20, 250], [-6.01, 40], unit="deg", frame="galactic").icrs
    with pytest.warns(FastzdmWarning, match=r"bursts.csv: DM_ISM of 2 bursts is from a coarse map"):
        found = galactic_dm(place.ra.deg, place.dec.deg, file="bursts.csv")
    assert found == pytest.approx(mapped_dm(np.array([20, 250]), np.array([-6.01, 40])), rel=1e-4)


@pytest.mark.usefixtures("without_mwprop")
def test_near_the_plane_the_message_says_how_to_get_mwprop():
    with pytest.raises(InputError, match=r"bursts.csv, row 5: DM_ISM .*fastzdm\[ne2025\]"):
        galactic_dm(*np.transpose([POLE, IN_THE_PLANE]), file="bursts.csv", row=[3, 5])
