"""The reference against the stored tables, which an independent evaluation made."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from fastzdm.api import read_run
from fastzdm.io.runs.model_keys import host_model
from tests.reference import evaluate
from tests.reference.errors import TOLERANCES, term_errors
from tests.reference.samples import first_bursts
from tests.reference.zdm_values import DATA

pytestmark = [pytest.mark.public_data, pytest.mark.filterwarnings("ignore:.*WDATA")]


@pytest.mark.parametrize(
    ("name", "index"),
    [
        ("craft-ics", 1),
        ("craft-ics", 2),
        ("craft-ics", 3),
        ("craft-ics", 10),
        ("craco-30arcsec", 1),
    ],
)
def test_terms_are_within_a_fifth_of_the_tolerances(name, index):
    point = json.loads((DATA / "expected" / f"{name}.json").read_text())[index]
    run = (
        read_run(name)
        if name == "craft-ics"
        else first_bursts(read_run(DATA / name / "run.toml"), 10)
    )
    run = replace(run, model=replace(run.model, hosts=host_model(point["hosts"])))
    found = evaluate(run, **point["parameters"])

    table = Table.read(DATA / "expected" / f"{name}-bursts.csv")
    expected = table[table["point"] == index][: len(found.p_host)]
    for term, errors in term_errors(found.terms, expected).items():
        assert errors.max() < TOLERANCES[term] / 5, term
    assert found.surveys["ln_rate"] == pytest.approx(list(point["ln_rate"].values()), abs=1e-3)


def test_lowest_energy():
    run = first_bursts(read_run(DATA / "craco-emin" / "run.toml"), 100)
    expected = Table.read(DATA / "expected" / "craco-emin.csv")[[0, 44, -1]]
    found = [evaluate(run, log_Emin=value).ln_likelihood for value in expected["log_Emin"]]
    assert found == pytest.approx(np.array(expected["first_100"]), abs=0.02)
