"""What public tables read as: for each column that is known in any row, its count and its sum."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from fastzdm.io.images.galaxies import HEADINGS, read_galaxies
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.images.reader import read_localisations
from fastzdm.io.surveys.reader import read_survey
from fastzdm.io.tables.reader import read_table
from tests.io.images.test_catalogues import public
from tests.io.samples import quietly

pytestmark = quietly
DIGESTS = json.loads((Path(__file__).parents[1] / "data" / "public_tables.json").read_text())


def bursts(path):
    keys = {"dm_ism": 30, "redshifts": "all", "repeaters": False, "thresholds": "shared"}
    read = read_survey(path, telescope={"like": "craco", "snr_threshold": 1}, **keys).bursts
    return {name: getattr(read, name) for name in ("dm", "dm_ism", "snr_ratio", "width", "z", "ra")}


def localisations(path):
    spec = ImagesSpec(localisations=path, candidates="-", depth="vlt-fors2")
    places = read_localisations(spec, None, Path())[0].localisations
    return {part.name: [getattr(one, part.name) for one in places] for part in fields(places[0])}


def galaxies(path):
    table, spec = read_table(path, HEADINGS), ImagesSpec(localisations="-", candidates="-")
    read = read_galaxies(table, np.zeros(len(table), int), spec.model_copy(update={"shapes": True}))
    return {name: getattr(read, name) for name in ("ra", "dec", "size", "mag", "z", "axis_ratio")}


@pytest.mark.parametrize("table", DIGESTS)
def test_a_public_table_reads_as_it_did(table):
    kind, name = table.split(" ")
    found = {
        column: pytest.approx([np.isfinite(values).sum(), np.nansum(values)], rel=1e-6)
        for column, values in globals()[kind](public(name)).items()
        if np.isfinite(values).any()
    }
    assert DIGESTS[table] == found
