"""Where tests find public data, and what happens when it is missing."""

import gc
import os
import signal
import socket
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
if SHARED_DATA.is_dir():
    os.environ.setdefault("FASTZDM_DATA", str(SHARED_DATA))
os.environ.setdefault("MPLBACKEND", "Agg")
# Test workers share the cores, so each keeps to one thread unless a test asks for more.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# As the command line does: each full collection visits all of Numba's and pytest's objects.
gc.set_threshold(100_000)
# A job that a shell started in the background ignores Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def _no_downloads():
    """Point every service at a closed loopback port, so that no test can reach the network."""
    from fastzdm.io.files import public_data

    with socket.socket() as closed, pytest.MonkeyPatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        nowhere = f"http://127.0.0.1:{closed.getsockname()[1]}"
        patch.setattr(public_data, "SERVER", nowhere)
        patch.setenv("FASTZDM_LEGACY_URL", nowhere)
        patch.setenv("FASTZDM_PANSTARRS_URL", nowhere)
        yield


def pytest_runtest_setup(item):
    if item.get_closest_marker("public_data"):
        from fastzdm.io.files.public_data import find, manifest

        if not all(map(find, manifest())):
            if os.environ.get("FASTZDM_REQUIRE_DATA"):
                pytest.fail("public data is missing: run `make data`")
            pytest.skip("needs public data: run `make data`")
