import json

import pytest
from astropy.table import Table

import fastzdm
from fastzdm.cli.app import run
from fastzdm.simulation.simulate import simulate
from tests.inference.toys import finish, start

FREE = {"mu_host": {"min": 1, "max": 3}, "gamma": {"min": -2, "max": 0}}


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan") / "sample"
    simulate({"parameters": FREE}, bursts=200, images=False, seed=1).write(folder)
    return str(folder / "run.toml")


def test_scan_writes_a_table_a_plot_and_intervals(run_file, tmp_path, capsys):
    out = tmp_path / "new" / "scan.csv"
    command = ["scan", run_file, "mu_host=1.5:2.7:25", "--set", "H0=68", "--out", str(out)]
    assert run([*command[:-1], str(tmp_path / "profiled.csv")]) == 0
    assert Table.read(tmp_path / "profiled.csv").colnames[-1] == "gamma"
    capsys.readouterr()
    command.append("--no-profile")
    assert run(command) == 0
    table = Table.read(out)
    assert table.colnames == ["mu_host", "ln_likelihood"]
    assert table["ln_likelihood"][3] == fastzdm.load(run_file)(mu_host=1.65, H0=68)
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    header, row, *_ = capsys.readouterr().out.splitlines()
    assert "68% interval" in header
    assert (
        float(row.split()[-3]) < fastzdm.load(run_file).values["mu_host"] < float(row.split()[-1])
    )

    assert run(command) == 2
    assert "--force" in capsys.readouterr().err
    assert run([*command, "--force"]) == 0


def test_two_parameters_give_a_map(run_file, tmp_path):
    out = tmp_path / "map.csv"
    assert run(["scan", run_file, "mu_host=1.8:2.5:8", "gamma=-1.5:-0.7:9", "--out", str(out)]) == 0
    assert len(Table.read(out)) == 72
    assert out.with_suffix(".png").exists()


@pytest.mark.parametrize(
    ("axes", "out", "message"),
    [
        ([], "a.csv", "name a parameter"),
        (["H0=60:80"], "a.csv", "name=low:high:points"),
        (["H0=80:60:5"], "a.csv", "low below high"),
        (["H0=60:inf:5"], "a.csv", "finite"),
        (["H0=60:80:1"], "a.csv", "two or more"),
        (["H0=60:80:99999999999"], "a.csv", "past the limit"),
        (["H0=60:80:5", "H0=60:70:5"], "a.csv", "twice"),
        (["H0=60:80:5"], "a.png", "not a .csv"),
        (["H0=60:80:5"], "a" * 300 + ".csv", "cannot be written"),
    ],
)
def test_bad_scans_are_refused(run_file, tmp_path, capsys, axes, out, message):
    assert run(["scan", run_file, *axes, "--out", str(tmp_path / out)]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_stopped_and_resumed_on_three_ranks_gives_the_table_of_one(run_file, tmp_path, capsys):
    command = ["scan", run_file, "H0=60:80:45", "--out"]
    one, three = tmp_path / "one.csv", tmp_path / "three.csv"
    assert run([*command, str(one)]) == 0
    assert run([*command, str(three), "--max-time", "0"]) == 75
    assert "after 8 of 45 points, which are saved" in capsys.readouterr().err
    assert run([*command, str(three)]) == 2 and not three.exists()
    assert "--resume" in capsys.readouterr().err
    status, output = finish(start(*command, three, "--resume", ranks=3, module="fastzdm"))
    assert status == 0 and "Resuming after 8 points" in output
    assert three.read_text() == one.read_text()
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv", ".png"}


def test_maximise_prints_the_peak(run_file, capsys):
    assert run(["maximise", run_file, "--json"]) == 0
    peak = json.loads(capsys.readouterr().out)
    like = fastzdm.load(run_file)
    assert peak["converged"]
    assert peak["ln_likelihood"] == like(**peak["values"]) > like()

    assert run(["maximise", run_file, "--set", "gamma=-1"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["mu_host", "ln"]
