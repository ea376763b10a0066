"""Nothing private in what is made to be shared."""

import json
import re
import shutil
from pathlib import Path

import h5py
import pytest

from fastzdm.io.runs.withholding import WITHHELD, Positions
from fastzdm.privacy import path_from, private, private_name
from tests.io.archives.services import service
from tests.project import WRITERS, command, contents, hurry, make_project

__all__ = ["service"]

# Of the example tables, and of the project's run file.
COORDINATES = (
    r"326\.105|27\.34[89]\d|52\.970|199\.808|18\.83[78]\d|157\.(?:4321|6696)|43:21|17\.5921|27\.058[45]"
    r"|40\.900"
)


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
        ("mine: ra from RA [h]: 150, 82.9, ... deg", "mine: column RA [h] is ra"),
        ("  galaxy from objID: 110401500000012345", "  column objID is galaxy"),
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


@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
def test_no_output_holds_a_path_a_user_or_in_a_report_a_position(
    home, service, monkeypatch, capsys
):
    """Every path is typed in full, and the project is the user's home."""
    hurry(monkeypatch)
    monkeypatch.chdir(home)
    make_project(home, top := f"{home}/")
    # This draws a warning, which names its file.
    (home / "galaxies.csv").write_text("ra,dec,ang_size,mag,my_redshift\n150,2.0002,0.8,21,0.1\n")
    shared = {path: content for name in ("one", "two") for path, content in contents(name).items()}
    lines = [*WRITERS, "loglike {top}run.toml --json", "maximise {top}run.toml --json"]
    lines += ["status {top} --json"]
    for number, line in enumerate(lines):
        capsys.readouterr()
        assert command(line.replace("{top}out", f"{{top}}out{number}"), top) == 0, line
        shared |= contents(f"out{number}")
        if "--json" in line:
            shared[Path(f"{number}.json")] = json.dumps(
                json.loads(capsys.readouterr().out)
            ).encode()
    (home / "example_bursts.csv").write_text("frb,DM,DM_ISM,ra,dec\nEX01,362,40,326.1052,-140.9000")
    assert command("report {top}one --out {top}alone", top) == 2
    shared |= contents("alone")

    assert sum(path.name == "report.html" for path in shared) == 7
    for path, content in shared.items():
        text = re.sub(r"base64,[^\"]*", "", (content or b"").decode(errors="replace"))
        assert home.name not in text and home.parent.name not in text, path
        if path.name in ("report.html", "summary.json", "scan.scan.json"):
            assert not re.findall(COORDINATES, text), path


def test_nor_does_the_report_or_export_of_an_earlier_release(tmp_path, monkeypatch):
    hurry(monkeypatch)
    starter = Path(__file__).parent / "data" / "release-2" / "starter"
    monkeypatch.chdir(shutil.copytree(starter, tmp_path / "embargoed" / "starter"))
    with h5py.File("fit/chain.h5") as chain:
        was_in = str(Path(json.loads(chain["fastzdm/provenance"][()])["run_source"]).parent)
    assert command("report fit --out out") == 0
    assert command("export fit --format arviz --out out/chain.nc") == 0
    for path, content in contents("out").items():
        assert not re.search(f"{re.escape(was_in)}|embargoed".encode(), content or b""), path
    assert not re.findall(COORDINATES, Path("out/report.html").read_text(encoding="utf-8"))
