"""What is written reads back to the same likelihood."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from fastzdm import InputError, Likelihood, load, simulate
from fastzdm.api import read_run
from fastzdm.io.runs.writer import write_run

DRIFT_SCAN = {
    "like": "craft-ics",
    "beam": {"B": [0.3, 1.0], "days": [30.0, 10.0]},
    "drift_scan": True,
}
EFFICIENCY = {"like": "craco", "width_bias": {"DM": [0, 2000], "efficiency": [1, 0.2]}}
SAMPLES = {
    "default": {},
    "ellipses": {"error": (0.2, 2), "box": (8, 12), "redshifts": "best", "z_error": 0.03},
    "uncorrected": {"correction": False, "magnitudes": (14, 22), "hosts": "naive"},
    "secure hosts": {"images": False, "redshifts": "all", "z_error": 0.05},
    "options": {
        "run": {
            "survey": [
                {"telescope": EFFICIENCY, "name": "../a b", "use_count": True, "exposure": 1},
                {"telescope": {"like": "craft-ics", "width_bias": "Sammons"}},
            ],
            "model": {
                "energy": "turn-on",
                "widths": "half-lognormal",
                "sizes": {"mag": [14, 24], "log_size": [0.9, -0.3]},
            },
            "parameters": {"H0": {"mean": 70, "sd": 2}, "log_Emin": 38},
        }
    },
    "repeaters": {"run": {"survey": [{"telescope": DRIFT_SCAN}], "model": {"repeaters": True}}},
}


@pytest.mark.filterwarnings("ignore:.*the width limit is ignored")
@pytest.mark.parametrize("zdm_layout", [False, True])
@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_reads_back(tmp_path, name, zdm_layout):
    sample = simulate(bursts=40, seed=1, **SAMPLES[name])
    run_file = sample.write(tmp_path / "sample", zdm_layout=zdm_layout)
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*GALFRB's field")
        read = load(run_file)
    assert read() == pytest.approx(Likelihood(sample.run)(), abs=1e-4)
    assert read.priors == sample.run.priors
    assert [path.name for path in tmp_path.iterdir()] == ["sample"]


@pytest.mark.public_data
@pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")
def test_a_real_run_reads_back(tmp_path):
    run = read_run("craft-ics")
    assert load(write_run(run, tmp_path))() == pytest.approx(Likelihood(run)(), abs=1e-4)


def test_nothing_is_written_over_unasked(tmp_path):
    run = simulate(bursts=3, seed=1).run
    (tmp_path / "survey.ecsv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        write_run(run, tmp_path)
    with pytest.raises(InputError, match="is a file, not a folder"):
        write_run(run, tmp_path / "survey.ecsv")
    assert (tmp_path / "survey.ecsv").read_text() == "mine"
    assert len(read_run(write_run(run, tmp_path, force=True)).surveys[0].bursts) == 3


def test_what_files_cannot_hold_is_refused_before_writing(tmp_path):
    class Flat:
        parameters = ()

        def density(self, m, z):
            return np.ones(np.broadcast(m, z).shape)

    own = simulate({"model": {"hosts": Flat()}}, bursts=2, seed=1).run
    run = simulate(bursts=2, seed=1).run
    for changed, message in (
        (own, "your own model"),
        (replace(run, images=(replace(run.images[0], m50=np.array([22, 24])),)), "unequal depth"),
        (replace(run, images=(replace(run.images[0], frb=np.array(["a", "/b"])),)), "file names"),
    ):
        with pytest.raises(InputError, match=message):
            write_run(changed, tmp_path, per_burst_files=True)
    assert not any(tmp_path.iterdir())
