"""The checks follow each option of the model: they pass its own samples."""

from dataclasses import replace

import numpy as np
import pytest

import fastzdm
from fastzdm.assessment.model_checks import model_checks


def varied(bursts=1500, model=None, columns=None, **survey):
    """A sample drawn again, at the redshifts, widths and sight lines of a plain one."""
    run = fastzdm.simulate(bursts=bursts, seed=1, images=False, redshifts="all").run
    rng, plain = np.random.default_rng(1), run.surveys[0]
    sky = {"ra": rng.uniform(0, 360, bursts), "dec": rng.uniform(-60, 60, bursts)}
    columns = {name: np.resize(value, bursts) for name, value in (columns or {}).items()}
    changed = replace(plain, bursts=replace(plain.bursts, **sky, **columns), **survey)
    return replace(run, surveys=(changed,), model=replace(run.model, **model or {}))


LIST = {"likelihood": "conditional", "telescope": None}
CASES = {
    "list": lambda: varied(
        model={"halo": "yt20", "cosmic_dm": "lognormal"},
        columns={
            "max_dm": [1500, np.inf],
            "p_association": [1, 1, 0.7],
            "dm_foreground": [0, 90.0],
        },
        **LIST,
    ),
    "conditional": lambda: varied(likelihood="conditional"),
    "given widths": lambda: varied(columns={"width": [0.3, 8.0, 20.0]}, given_widths=True),
    "wrong hosts": lambda: varied(model={"halo": "yt20", "sight_lines": "own"}),
}


def checked(run, **point):
    return model_checks(fastzdm.Likelihood(run), [point] * 2)


@pytest.mark.parametrize("case", CASES)
def test_radio_options(case):
    values = {"p_wrong": 0.2, "w0": -0.8, "n_host": 1.0}
    options = {"bursts": 1500, "images": False, "redshifts": "all", "values": values}
    found = checked(fastzdm.simulate(CASES[case](), seed=2, **options).run)
    assert found["passed"], found["verdict"]
    quantities = {check["quantity"] for check in found["checks"]}
    assert ("dm_given_z" in quantities) == (case in ("list", "conditional"))
    assert ("width" in quantities) == (case == "wrong hosts")


@pytest.mark.filterwarnings("ignore:ln L may be only approximate")
def test_wrong_hosts_that_the_model_lacks_are_caught():
    run = fastzdm.simulate(varied(300, **LIST), seed=2, images=False, values={"p_wrong": 0.2}).run
    failures = {one["quantity"]: one for one in checked(run, p_wrong=0)["failures"]}
    assert failures.keys() == {"burst", "dm_given_z"}
    failure = failures["dm_given_z"]
    assert "more spread" in failure["finding"]
    assert "p_wrong" in failure["advice"]


def test_optical_options():
    options = {"shapes": True, "masked": 0.2, "z_error": 0.05, "z_outliers": 0.1}
    sample = fastzdm.simulate(bursts=1500, seed=1, hosts="luminosity", redshifts="best", **options)
    found = checked(sample.run)
    assert found["passed"], found["verdict"]
