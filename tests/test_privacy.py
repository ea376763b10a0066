"""Nothing private in what is made to be shared."""

import pytest

from fastzdm.privacy import path_from, private, private_name
from fastzdm.report.page.positions import WITHHELD, Positions


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    (folder := tmp_path / "u4711").mkdir()
    monkeypatch.setenv("HOME", str(folder))
    monkeypatch.setenv("LOGNAME", folder.name)
    return folder


@pytest.mark.parametrize(
    ("text", "shared"),
    [
        ("/data/embargo/a.csv, row 3: no DM", "a.csv, row 3: no DM"),
        ("'/data/a.csv' and (/data/b/c.csv) differ in S/N", "'a.csv' and (c.csv) differ in S/N"),
        ("/Volumes/My Disk/other/new bursts.csv: empty", "new bursts.csv: empty"),
        ("beam=~other/beams/b.npy", "beam=b.npy"),
        ("../../home/u4711/a.csv", "../../home/~/a.csv"),
        ("file:///data/embargo/a.csv", "a.csv"),
        (r"C:\Users\other\a.csv", "a.csv"),
        ("compare /home/u4711 --without A", "compare ~ --without A"),
        ("scratch/u4711/a.csv", "scratch/~/a.csv"),
        ("at https://me:p@ss@mirror.example/tap?token=1 now", "at https://mirror.example/tap now"),
        *(
            (text, text)
            for text in (
                "data/a.csv",
                "pc / cm3",
                "S/N or z/(1+z)/2",
                "zdm:CHIME/x",
                "u47110/a",
                "</b></i>",
            )
        ),
    ],
)
def test_a_path_is_cut_to_its_last_name(text, shared):
    assert private(text) == shared
    assert private({text: [text, 1.5]}) == {shared: [shared, 1.5]}


def test_a_folder_that_exists_may_have_any_name(tmp_path):
    (folder := tmp_path / "St. Anne's, 2031: new" / "embargo").mkdir(parents=True)
    assert private(f"read {folder}/a.csv twice") == "read a.csv twice"
    assert (private_name("u4711"), private_name("dsa")) == ("run", "dsa")


def test_a_run_file_names_a_table_without_the_user(home, tmp_path):
    assert path_from(home / "runs", home / "data" / "a.csv") == "../data/a.csv"
    assert path_from(tmp_path / "runs", home / "data" / "a.csv") == "~/data/a.csv"


@pytest.mark.parametrize(
    ("note", "shown"),
    [
        ("mine: ra from RA [h]: 150, 82.9, ... deg", "mine: ra from RA [h]"),
        ("  galaxy from objID: 110401500000012345", "  galaxy from objID"),
        (
            "mine: kept the 3 of 5 rows with north >= 10.5",
            "mine: kept the 3 of 5 rows with north >= #",
        ),
        ("left out 121102: it is at 05:31:58.7 +33:08:52", "left out 121102: it is at # #"),
        ("left out 121102: near 82.99, +33.15", "left out 121102: near #"),
        ("left out 121102: l = 175, b = -0.2", "left out 121102: l = #, b = #"),
        ("left out 121102: its host is J053158.7+330852", "left out 121102: its host is #"),
        ("ln L differs by 3.21 at z = 0.2365", "ln L differs by 3.21 at z = 0.2365"),
    ],
)
def test_a_note_loses_its_positions(note, shown):
    positions = Positions({"survey": [{"columns": {"dec": "north [deg]"}}]})
    assert positions.out_of_note(note) == shown.replace("#", WITHHELD)
