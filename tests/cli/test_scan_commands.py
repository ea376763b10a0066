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


def test_a_sample_with_no_cutoff_leads_with_a_limit_and_is_drawn_again(run_file, tmp_path, capsys):
    tables = [str(tmp_path / name) for name in ("_$a$.csv", "b.csv")]
    command = ["scan", run_file, "log_Emin=34:40:31", "--no-profile", "--out"]
    assert run([*command, tables[0], "--level", "0.99"]) == 0
    printed, like = capsys.readouterr(), fastzdm.load(run_file)
    first, second, *_ = printed.out.splitlines()
    assert first.startswith("Upper limit: log_Emin < ") and first.endswith("at 99%.")
    best = max(Table.read(tables[0])["ln_likelihood"])
    assert best - like(log_Emin=float(first.split()[4])) == pytest.approx(6.635 / 2, abs=0.1)
    assert "the flat end, log_Emin = 34" in second and "warning" not in printed.err
    assert float(second.split()[-1][:-1]) == pytest.approx(best - like(log_Emin=34), abs=0.02)

    assert run([*command, tables[1], "--set", "gamma=-1.2"]) == 0
    assert run(["compare", *tables, "--plot", str(tmp_path / "both.pdf")]) == 0
    assert first in capsys.readouterr().out
    assert (tmp_path / "both.pdf").read_bytes().startswith(b"%PDF")
    figure = fastzdm.plot_scans({name[-8:]: fastzdm.load_scan(name) for name in tables})
    assert "[erg]" in figure.axes[0].get_xlabel()
    assert figure.legends[0].get_texts()[0].get_text() == "_$a$.csv"


def test_a_calibration_stopped_and_resumed_on_ranks_is_that_of_one(run_file, tmp_path, capsys):
    command = ["scan", run_file, "log_Emin=35:40:6", "--no-profile", "--out"]
    options = ["--calibrate", "3", "--seed", "5", "--level", "0.75"]
    one, two = tmp_path / "one.csv", tmp_path / "two.csv"
    assert run([*command, str(one), *options]) == 0
    printed = capsys.readouterr()
    assert "should take" in printed.err and "against no cutoff" in printed.out
    assert run([*command, str(two), *options, "--max-time", "0"]) == 75
    assert run([*command, str(two), "--seed", "6", "--resume"]) == 2
    assert "scan.seed was 5" in capsys.readouterr().err
    threads = {"NUMBA_NUM_THREADS": "1"}
    status, output = finish(start(*command, two, "--resume", ranks=2, module="fastzdm", **threads))
    assert status == 0 and "samples\n" in output, output
    assert (
        fastzdm.load_scan(two).record["calibration"] == fastzdm.load_scan(one).record["calibration"]
    )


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
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv", ".png", ".json"}


def test_maximise_prints_the_peak(run_file, capsys):
    assert run(["maximise", run_file, "--json"]) == 0
    peak = json.loads(capsys.readouterr().out)
    like = fastzdm.load(run_file)
    assert peak["converged"]
    assert peak["ln_likelihood"] == like(**peak["values"]) > like()

    assert run(["maximise", run_file, "--set", "gamma=-1"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["mu_host", "ln"]
