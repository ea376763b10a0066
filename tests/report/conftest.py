"""One small fit, with its report, for all tests of what is made from fits."""

from dataclasses import replace

import pytest

import fastzdm
from fastzdm.cli.app import run as cli


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """The run file, and the fit's folder."""
    folder = tmp_path_factory.mktemp("fitted")
    sample = fastzdm.simulate(bursts=40, seed=4, error=2, magnitudes=(14, 23), redshifts="best")
    priors = {name: sample.run.priors[name] for name in ("host_slope", "theta0")}
    run_file = replace(sample, run=replace(sample.run, priors=priors)).write(folder / "run")
    sampler = ["--walkers", "8", "--steps", "700", "--ensembles", "2", "--seed", "1"]
    assert cli(["fit", str(run_file), "--out", str(folder / "fit"), *sampler]) == 0
    return run_file, folder / "fit"
