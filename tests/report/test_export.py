"""Chains for other packages, read back by those packages, and tables for spreadsheets."""

import csv
import warnings

import numpy as np
import pytest
from astropy.table import Table

import fastzdm
from fastzdm.cli.app import run as cli
from fastzdm.io.tables.writer import write_table


def test_arviz_reads_the_samples(fitted, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        import arviz

    result, out = fastzdm.load_fit(fitted[1]), tmp_path / "chain.nc"
    assert cli(["export", str(fitted[1]), "--format", "arviz", "--out", str(out)]) == 0
    data = arviz.from_netcdf(out)
    assert tuple(data.posterior.data_vars) == result.names
    theta0 = data.posterior["theta0"]
    assert theta0.dims == ("chain", "draw")
    assert np.array_equal(theta0.values.T.ravel(), result.samples[:, 1])
    assert data.sample_stats["lp"].values[0, -1] == result.ln_posterior[-1, 0]
    assert arviz.rhat(data)["theta0"] < 1.1


def test_getdist_reads_the_samples(fitted, tmp_path, capsys):
    import getdist

    result, root = fastzdm.load_fit(fitted[1]), str(tmp_path / "chain")
    command = ["export", str(fitted[1]), "--format", "getdist", "--out", root]
    assert cli(command) == 0
    samples = getdist.loadMCSamples(root, no_cache=True, settings={"ignore_rows": 0})
    assert samples.getParamNames().list() == list(result.names)
    assert samples.getParamNames().parWithName("theta0").label == r"\theta_0"
    assert samples.getMeans() == pytest.approx(result.samples.mean(axis=0))
    assert samples.loglikes[-1] == pytest.approx(-result.ln_posterior[-1, -1])
    assert (samples.getLower("host_slope"), samples.getUpper("host_slope")) == (0.3, 1.5)
    assert cli(command) == 2
    assert "--force" in capsys.readouterr().err


def test_names_are_never_formulas_in_csv_and_survive_elsewhere(tmp_path):
    names = ["=1+1", "+1", "-1", "@SUM(1)", " =1", 'a,=1"', "#é", "20180924B"]
    table = Table({"frb": names, "dec": np.full(len(names), -1.5)})
    for ending in ("csv", "ecsv", "fits"):
        write_table(table, tmp_path / f"names.{ending}")
    with (tmp_path / "names.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["frb"] for row in rows] == [f"'{name}" for name in names[:5]] + names[5:]
    assert {row["dec"] for row in rows} == {"-1.5"}
    again = Table.read(tmp_path / "names.ecsv", encoding="utf-8")
    assert list(again["frb"]) == [name.strip() for name in names]
    assert Table.read(tmp_path / "names.fits")["frb"][-2] == r"#\xe9"
    assert list(table["frb"]) == names


def test_a_place_that_cannot_be_written_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(fastzdm.InputError, match="is a file, not a folder"):
        write_table(Table({"x": [1.0]}), tmp_path / "file" / "hosts.csv")
