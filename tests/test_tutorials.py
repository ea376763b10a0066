"""The tutorials and the guides to tasks, followed from an empty folder."""

import re
from pathlib import Path

import numpy as np
import pytest

from docs.site.tutorials import BLOCK, FIGURE, PAGES, abridged, follow

PUBLIC = {"list", "wide", "hosts"}
# No tutorials, and their fits take minutes. docs/site/tutorials.py follows them too.
LONG = {"README", "fitting", "reading-a-fit"}
WITHOUT_SAMPLING = {"new-burst", "hosts"}
NUMBER = r"\d+\.\d+"


def outputs(text):
    return "".join(block["code"] for block in BLOCK.finditer(text) if block["kind"] == "output")


def numbers(text):
    return np.array(re.findall(NUMBER, text), float)


def row_labels(text):
    return re.findall(r"^(\w+)  ", text, re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.public_data] * (page.stem in PUBLIC))
        for page in PAGES
        if "```sh" in page.read_text(encoding="utf-8") and page.stem not in LONG
    ],
)
def test_a_page_can_be_followed(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, quick = page.read_text(encoding="utf-8"), tmp_path / page.name
    quick.write_text(re.sub(r"--calibrate \d+", "--calibrate 2", text), encoding="utf-8")
    printed, shown = outputs(follow(quick)), outputs(text)
    assert all(Path(made).exists() for _, made in FIGURE.findall(text))

    remedy = f"run python docs/site/tutorials.py on {page.name}"
    # A chain differs between processors, so of a fit only the rows must be the same.
    assert row_labels(printed) == row_labels(shown), remedy
    if page.stem in WITHOUT_SAMPLING:
        assert re.sub(NUMBER, "", printed) == re.sub(NUMBER, "", shown), remedy
        assert numbers(printed) == pytest.approx(numbers(shown), abs=0.0015), remedy


def test_a_paragraph_stays_cut_short_only_while_it_begins_the_same():
    shown = "H0 70\n\nHeld fixed: ...\n\nConverged: ...\n"
    printed = "H0 71\n\nHeld fixed: a=1,\nb=2.\n\nNot converged: too short.\n"
    assert abridged(printed, shown) == "H0 71\n\nHeld fixed: ...\n\nNot converged: too short."
