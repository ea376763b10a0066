"""The manual names every model, and only columns that are read."""

import re
from pathlib import Path

from fastzdm.io.runs import model_keys
from fastzdm.io.runs.run_files import bundled_runs
from fastzdm.io.surveys.columns.quantities import QUANTITIES
from fastzdm.io.tables.notation.units import name_key
from fastzdm.parameters import PRESETS
from fastzdm.physics.radio.sources import ENERGY_FUNCTIONS

DOCS = Path(__file__).parents[3] / "docs"


def section(page, title):
    return (DOCS / page).read_text(encoding="utf-8").split(f"\n## {title}\n")[1].split("\n## ")[0]


def rows(page, title):
    lines = [line for line in section(page, title).splitlines() if line.startswith("| ")][1:]
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines]


def test_every_name_is_mentioned():
    page = (DOCS / "run-file.md").read_text(encoding="utf-8")
    models = [*model_keys.HOST_MODELS, *model_keys.FIELD_REDSHIFT_MODELS, *ENERGY_FUNCTIONS]
    assert {*models, *PRESETS, *bundled_runs()} <= set(re.findall(r'`"?([\w-]+)"?`', page))


def test_listed_column_names_are_understood():
    known = [alias for quantity in QUANTITIES for alias in quantity]
    listed = re.findall(
        r"[\w/]+", " ".join(" ".join(r[:2]) for r in rows("your-data.md", "Bursts"))
    )
    assert {name_key(name) for name in listed} - {"beside"} <= {name_key(name) for name in known}
