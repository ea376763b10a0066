"""A scan loses nothing, and a broken one equals an unbroken one."""

import shutil
import signal
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.cli.app import run as command
from fastzdm.datatypes.run import Uniform
from fastzdm.inference.scans import scanning
from tests.reference.samples import sample_run
from tests.reference.zdm_values import DATA

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")

AXES = {"log_Emin": [36, 37, 38], "H0": [60, 70, 80]}


@pytest.fixture(scope="module")
def like():
    return fastzdm.Likelihood(replace(sample_run(None, []), priors={"mu_host": Uniform(1, 3)}))


def scan(like, out, axes=AXES, **options):
    return fastzdm.scan(like, axes, out=out, progress=False, **{"profile": True} | options)


def test_a_block_at_a_time_gives_the_same_table(like, tmp_path):
    whole, out = scan(like, None), tmp_path / "scan.csv"
    for left in (6, 3, 0):
        result = scan(like, out, resume=True, max_time=0)
        assert np.isnan(result.ln_likelihood).sum() == left
        assert bool(result.stopped) == bool(left) != out.exists()
    assert (Table.read(out) == whole.table).all()
    assert {path.name for path in tmp_path.iterdir()} == {"scan.csv", "scan.scan.json"}
    row = whole.table[5]
    assert row["ln_likelihood"] == like(log_Emin=37, H0=80, mu_host=row["mu_host"])


@pytest.mark.parametrize("event", ["signal", "crash"])
def test_an_interrupted_scan_keeps_its_blocks_and_a_second_job_out(
    event, like, tmp_path, monkeypatch
):
    def evaluate(like, block):
        if block.rows.min() == 1:
            with pytest.raises(fastzdm.InputError, match="in use by"):
                scan(like, out, resume=True)
            if event == "crash":
                raise KeyboardInterrupt
            signal.raise_signal(signal.SIGINT)
        return real(like, block)

    out, real = tmp_path / "scan.csv", scanning.evaluate
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scanning, "evaluate", evaluate)
        scan(like, out, checkpoint_every=0 if event == "crash" else 60)
    left = np.isnan(scan(like, out, resume=True, max_time=0).ln_likelihood).sum()
    assert left == (3 if event == "crash" else 0)


def test_a_change_is_refused_by_name_and_force_starts_again(like, tmp_path):
    out = tmp_path / "scan.csv"
    scan(like, out, max_time=0)
    refused = {
        "scan.axes was": {"axes": AXES | {"H0": [60, 71, 80]}},
        "scan.profile was True": {"profile": False},
        "scan.set.gamma was not set": {"fixed": {"gamma": -1}},
    }
    for message, options in refused.items():
        with pytest.raises(fastzdm.InputError, match=message):
            scan(like, out, resume=True, **options)
    [survey] = like.run.surveys
    moved = replace(survey, bursts=replace(survey.bursts, dm=survey.bursts.dm + 50))
    other = fastzdm.Likelihood(replace(like.run, surveys=(moved,)))
    with pytest.raises(fastzdm.InputError, match=r"bursts\.dm has changed"):
        scan(other, out, resume=True)
    (tmp_path / "scan.checkpoint" / "scan.h5").write_bytes(b"")
    with pytest.raises(fastzdm.InputError, match="not a scan that fastzdm wrote"):
        scan(like, out, resume=True)
    assert not scan(other, out, force=True).stopped


def test_a_stored_checkpoint_resumes(tmp_path):
    """Never make tests/data/stored-scan again."""
    folder = shutil.copytree(DATA / "stored-scan", tmp_path / "scan")
    like = fastzdm.load(DATA / "release-1" / "sample")
    axes = {"H0": np.linspace(60, 80, 10)}
    fixed = {name: like.values[name] for name in like.free if name not in ("H0", "mu_host")}
    result = scan(like, folder / "scan.csv", axes, fixed=fixed, resume=True, max_time=0)
    assert not result.stopped and np.isfinite(result.ln_likelihood).all()


@pytest.mark.public_data
@pytest.mark.parametrize("by_command", [False, True])
def test_an_unprofiled_scan_of_the_last_release_resumes_as_it_was(by_command, tmp_path):
    for name in ("no-format", "starter"):
        shutil.copytree(DATA / "release-2" / name, tmp_path / name)
    run, out = tmp_path / "no-format" / "run.toml", tmp_path / "no-format" / "scan.csv"
    axes = {"log_Emin": np.linspace(36, 38, 3), "H0": np.linspace(60, 80, 101)}
    with pytest.raises(fastzdm.InputError, match=r"scan.profile was False"):
        fastzdm.scan(fastzdm.load(run), axes, out=out, resume=True, profile=True)
    if by_command:
        spans = ["log_Emin=36:38:3", "H0=60:80:101"]
        assert command(["scan", str(run), *spans, "--out", str(out), "--resume"]) == 0
    else:
        fastzdm.scan(fastzdm.load(run), axes, out=out, resume=True)
    run.write_text("format = 1\n" + run.read_text())
    whole, table = fastzdm.scan(fastzdm.load(run), axes, profile=False).table, Table.read(out)
    assert table.colnames == whole.colnames
    assert np.allclose(table["ln_likelihood"], whole["ln_likelihood"], rtol=0, atol=1e-4)


def test_a_held_value_is_kept_on_resuming_and_a_changed_one_refused(tmp_path):
    bare = replace(sample_run(None, []), priors={"mu_host": Uniform(1, 3)}, fixed={})
    like, out = fastzdm.Likelihood(bare), tmp_path / "scan.csv"
    axes = {"H0": np.linspace(60, 80, 300)}
    like.values["mu_host"] = 1.5
    whole = scan(like, None, axes, profile=False)
    assert scan(like, out, axes, profile=False, max_time=0).stopped
    like.values["mu_host"] = 1.6
    with pytest.raises(fastzdm.InputError, match=r"held.mu_host was 1.5"):
        scan(like, out, axes, profile=None, resume=True)
    resumed = scan(fastzdm.Likelihood(bare), out, axes, profile=None, resume=True)
    assert np.array_equal(resumed.ln_likelihood, whole.ln_likelihood)
