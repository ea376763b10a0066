"""Work that a helper process does on the side."""

import os
import sys
import time
import warnings
from functools import partial

import pytest

from fastzdm import helpers
from fastzdm.helpers import on_the_side


@pytest.fixture
def started(monkeypatch):
    processes, start = [], helpers.subprocess.Popen
    monkeypatch.setattr(
        helpers.subprocess,
        "Popen",
        lambda *a, **k: processes.append(start(*a, **k)) or processes[-1],
    )
    return processes


def test_the_result_comes_from_another_process_whatever_its_size(started):
    with on_the_side(os.getpid) as pid, on_the_side(partial(bytes.upper, b"a" * 10**7)) as text:
        assert pid() == started[0].pid
        assert text() == b"A" * 10**7


def test_errors_and_warnings_reach_the_user():
    with on_the_side(partial(int, "x")) as result, pytest.raises(ValueError, match="'x'"):
        result()
    with on_the_side(partial(warnings.warn, "no glyph")) as result, pytest.warns(match="no glyph"):
        result()


def test_without_a_helper_the_work_is_done_here(started, monkeypatch, tmp_path):
    with on_the_side(os.getpid) as pid:
        started[0].kill()
        assert pid() == os.getpid()
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    with on_the_side(os.getpid) as pid:
        assert pid() == os.getpid()


def test_an_interrupt_ends_the_helper(started):
    with pytest.raises(KeyboardInterrupt), on_the_side(partial(time.sleep, 600)):
        raise KeyboardInterrupt
    assert started[0].returncode < 0
