"""The public names, and what describes them."""

from pathlib import Path

import fastzdm
from fastzdm.version import SERIES

ROOT = Path(__file__).parents[1]


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in fastzdm.__all__ if name not in page] == []
    assert all(getattr(fastzdm, name) for name in fastzdm.__all__)


def test_the_citation_names_this_version():
    assert f"\nversion: {SERIES}\n" in (ROOT / "CITATION.cff").read_text()
