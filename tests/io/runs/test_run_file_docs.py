"""The manual names every model."""

import re
from pathlib import Path

from fastzdm.io.runs import model_keys
from fastzdm.io.runs.run_files import bundled_runs
from fastzdm.parameters import PRESETS
from fastzdm.physics.radio.sources import ENERGY_FUNCTIONS

DOCS = Path(__file__).parents[3] / "docs"


def test_every_name_is_mentioned():
    page = (DOCS / "run-file.md").read_text(encoding="utf-8")
    models = [*model_keys.HOST_MODELS, *model_keys.FIELD_REDSHIFT_MODELS, *ENERGY_FUNCTIONS]
    assert {*models, *PRESETS, *bundled_runs()} <= set(re.findall(r'`"?([\w-]+)"?`', page))
