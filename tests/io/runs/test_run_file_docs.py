"""The pages on inputs name every choice, and their examples work as typed."""

import re
import shlex
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

from fastzdm.cli.app import run
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.runs import model_keys
from fastzdm.io.runs.run_files import bundled_runs
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.parameters import PARAMETERS, PRESETS
from fastzdm.physics.radio.sources import ENERGY_FUNCTIONS

DOCS = Path(__file__).parents[3] / "docs"
RUN_FILE = (DOCS / "run-file.md").read_text(encoding="utf-8")


def choices(annotation):
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in choices(part)]


def test_every_name_is_mentioned():
    models = [*model_keys.HOST_MODELS, *model_keys.FIELD_REDSHIFT_MODELS, *ENERGY_FUNCTIONS]
    names = {*models, *PARAMETERS, *PRESETS, *bundled_runs()}
    assert names <= set(re.findall(r'[`"]([\w-]+)(?=[`"])', RUN_FILE))


@pytest.mark.parametrize("keys", [SurveySettings, ImagesSpec, model_keys.ModelSettings])
def test_a_keys_row_gives_its_choices(keys):
    for key, field in keys.model_fields.items():
        rows = "".join(re.findall(rf"^\| `{key}[ `].*", RUN_FILE, re.MULTILINE))
        assert [c for c in choices(field.annotation) if f'"{c}"' not in rows] == [], key


@pytest.mark.public_data
@pytest.mark.parametrize("page", ["your-data.md", "run-file.md"])
def test_the_examples_work_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (DOCS / page).read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(sh|toml)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "toml":
            Path("my-run").mkdir(exist_ok=True)
            Path("my-run/shown.toml").write_text(code, encoding="utf-8")
        commands = code.splitlines() if language == "sh" else ["fastzdm check my-run/shown.toml"]
        for command in commands:
            assert run(shlex.split(command, comments=True)[1:]) == 0, code
