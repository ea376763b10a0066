"""What a scan records, and reading it back."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.datatypes.run import Uniform
from fastzdm.inference.parallel.pool import Pool
from fastzdm.report.terminal.scan import scan_summary
from tests.reference.samples import sample_run

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

DATA = Path(__file__).parents[2] / "data"
AXES = {"H0": [60, 70, 80], "log_Emin": [36, 38, 40, 41]}


@pytest.fixture(scope="module")
def like():
    return fastzdm.Likelihood(replace(sample_run(None, []), priors={"mu_host": Uniform(1, 1.5)}))


def test_a_scan_reads_back_whole_and_says_what_sits_on_a_bound(like, tmp_path):
    out = tmp_path / "scan.csv"
    with pytest.warns(fastzdm.FastzdmWarning, match=r"on a bound.*mu_host at \d+ of the 12"):
        made = fastzdm.scan(like, AXES, {"gamma": -1.2}, out=out, progress=False)
    read = fastzdm.load_scan(out)
    assert made.edges and np.isinf(made.ln_likelihood).any()
    assert np.array_equal(read.ln_likelihood, made.ln_likelihood) and read.edges == made.edges
    assert read.summary == made.summary and scan_summary(read) == scan_summary(made)
    assert "on its bound" in scan_summary(read)
    assert read.fixed["gamma"] == -1.2 and read.fixed["log_F"] == like.values["log_F"]
    assert read.record["made"]["fastzdm"] == fastzdm.__version__
    assert read.record["intervals"]["H0"]["0.6827"] == [list(x) for x in made.intervals("H0")]
    assert {"settings", "checksums", "versions"} <= read.record.keys()


def test_a_table_saved_again_keeps_its_record(like, tmp_path):
    out = tmp_path / "scan.csv"
    made = fastzdm.scan(like, AXES, out=out, progress=False, profile=False)
    text = out.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    out.write_bytes(text.encode("utf-8-sig"))
    read = fastzdm.load_scan(out)
    assert read.record and np.array_equal(read.ln_likelihood, made.ln_likelihood)


def test_a_scan_of_the_last_release_opens_and_can_be_replaced(like, tmp_path):
    """Never make tests/data/release-2/scan again. The intervals are those that it printed."""
    out = shutil.copytree(DATA / "release-2" / "scan", tmp_path / "scan") / "emin.csv"
    with pytest.warns(fastzdm.FastzdmWarning, match="no record of any steps"):
        old = fastzdm.load_scan(out)
    assert (old.table == Table.read(out)).all() and list(old.profiled) == ["gamma"]
    assert old.intervals("log_Emin") == [pytest.approx((38.99, 39.39), abs=0.005)]
    assert "the end of the scan" in scan_summary(old) and "widen" not in scan_summary(old)
    with pytest.raises(fastzdm.InputError, match="force"):
        fastzdm.scan(like, AXES, out=out, profile=False, progress=False)
    assert fastzdm.scan(like, AXES, out=out, profile=False, progress=False, force=True).record


def test_a_table_without_its_own_record_is_read_alone(like, tmp_path):
    out = tmp_path / "scan.csv"
    fastzdm.scan(like, {"H0": [60, 70, 80]}, out=out, progress=False, profile=False)
    out.write_text("H0,ln_likelihood,gamma\n60.0,-2.0,-1.0\n70.0,0.0,-1.1\n80.0,-inf,nan\n")
    with pytest.warns(fastzdm.FastzdmWarning, match="has changed since"):
        assert not fastzdm.load_scan(out).record
    out.with_suffix(".scan.json").write_text("{")
    with pytest.raises(fastzdm.InputError, match="remove it to read the table alone"):
        fastzdm.load_scan(out)
    out.with_suffix(".scan.json").unlink()
    old = fastzdm.load_scan(out)
    assert old.best == {"H0": 70, "ln_likelihood": 0, "gamma": -1.1}
    assert old.intervals("H0")[0] == pytest.approx((65, 80), abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "scan.csv"),
        ("", "scan.csv"),
        ("frb,dm\n1,2\n", "not a scan's table"),
        ("H0,ln_likelihood\n60,a\n70,1\n", r"scan.csv.*2.*ln_likelihood.*not a number"),
        ("H0,ln_likelihood\n70,0\n60,1\n", "ascending grid"),
        ("H0,gamma,ln_likelihood\n60,0,1\n60,1,1\n70,0,1\n", "ascending grid"),
        ("H0,ln_likelihood\n60,\n70,-inf\n", "finite in no row"),
    ],
)
def test_other_files_are_refused(text, message, tmp_path):
    if text is not None:
        (tmp_path / "scan.csv").write_text(text)
    with pytest.raises(fastzdm.InputError, match=message):
        fastzdm.load_scan(tmp_path / "scan.csv")


def test_an_end_where_the_cutoff_matters_is_not_called_flat(tmp_path):
    run = fastzdm.simulate(bursts=300, images=False, values={"log_Emin": 39.3}, seed=1).run
    like, said = fastzdm.Likelihood(replace(run, priors={})), []
    for low in (35, 39.2):
        axes, out = {"log_Emin": np.linspace(low, 40, 9)}, tmp_path / f"{low}.csv"
        fastzdm.scan(like, axes, out=out, progress=False)
        said.append(scan_summary(fastzdm.load_scan(out)))
    assert "exclude the flat end" in said[0] and "limit" not in said[0]
    assert "flat end" not in said[1] and "widen the scan" in said[1]


def test_idle_ranks_are_pointed_out(like, monkeypatch):
    monkeypatch.setattr(Pool, "workers", 5)
    with pytest.warns(fastzdm.FastzdmWarning, match="3 of the 5 ranks will be idle"):
        fastzdm.scan(like, {"H0": np.linspace(60, 80, 9)}, progress=False)
