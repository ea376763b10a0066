"""Where tests find public data, and what happens when it is missing."""

import os
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
if SHARED_DATA.is_dir():
    os.environ.setdefault("FASTZDM_DATA", str(SHARED_DATA))


def pytest_runtest_setup(item):
    if item.get_closest_marker("public_data"):
        from fastzdm.io.public_data import all_present

        if not all_present():
            if os.environ.get("FASTZDM_REQUIRE_DATA"):
                pytest.fail("public data is missing: run `fastzdm data`")
            pytest.skip("needs public data: run `fastzdm data`")
