"""The HDF5 cache of set-up tables."""

import os
import shutil
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import h5py
import numpy as np
import pytest

from fastzdm import FastzdmWarning, cache
from fastzdm.cli.app import run
from fastzdm.kernels import compiler
from tests.project import contents

KEEP_ALL = "import fastzdm.cache; fastzdm.cache.QUICK_SECONDS = 0"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTZDM_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "QUICK_SECONDS", 0)
    return tmp_path


def squares(values, builds):
    def build():
        builds.append(values)
        return {"squares": values**2, "count": np.array(len(values))}

    return cache.cached("squares", [values], build)["squares"].tolist()


def test_keyed_by_content_and_code(monkeypatch):
    builds = []
    assert squares(np.arange(3), builds) == squares(np.arange(3), builds) == [0, 1, 4]
    assert len(builds) == 1
    assert squares(np.arange(1, 4), builds) == [1, 4, 9]
    monkeypatch.setattr(cache, "_code_digest", lambda: b"another version")
    squares(np.arange(3), builds)
    assert len(builds) == 3


def cut_short(path):
    path.write_bytes(path.read_bytes()[:500])


def foreign(path):
    with h5py.File(path, "w") as file:
        file["squares"] = [7, 7, 7]


def altered(path):
    with h5py.File(path, "r+") as file:
        file["squares"][1] = 7


@pytest.mark.parametrize("damage", [cut_short, foreign, altered])
def test_a_bad_file_is_rebuilt_with_a_warning(folder, damage):
    builds = []
    squares(np.arange(3), builds)
    damage(next(folder.rglob("*.h5")))
    with pytest.warns(FastzdmWarning, match="rebuilding"):
        assert squares(np.arange(3), builds) == [0, 1, 4]
    squares(np.arange(3), builds)
    assert len(builds) == 2


def test_an_unwritable_folder_only_costs_time(folder):
    (folder / "tables").touch()
    assert squares(np.arange(3), []) == [0, 1, 4]


def test_what_is_quickly_built_is_not_kept(monkeypatch):
    monkeypatch.setattr(cache, "QUICK_SECONDS", 60)
    assert (squares(np.arange(3), []), cache.entries()) == ([0, 1, 4], [])


def test_processes_may_build_at_once(folder):
    inputs = [np.arange(k // 2 + 1) for k in range(40)]
    with ProcessPoolExecutor(2, get_context("spawn"), exec, (KEEP_ALL,)) as pool:
        builders = [dict for _ in inputs]
        assert (
            list(pool.map(cache.cached, ["empty"] * 40, [[v] for v in inputs], builders))
            == [{}] * 40
        )
    assert sorted(path.suffix for path in (folder / "tables").iterdir()) == [".h5"] * 20


def test_the_oldest_tables_make_room(folder, monkeypatch):
    squares(np.arange(3), [])
    monkeypatch.setattr(cache, "MOST_BYTES", 1.5 * cache.entries()[0].size)
    squares(np.arange(4), [])
    assert len(cache.entries()) == 1


def test_list_and_clear_leave_public_data(folder, capsys):
    squares(np.arange(3), [])
    (folder / "data").mkdir()
    assert run(["cache", "list"]) == 0
    assert "squares-" in capsys.readouterr().out
    assert run(["cache", "clear"]) == 0
    assert cache.entries() == []
    assert (folder / "data").is_dir()


def test_the_users_files_in_the_cache_folder_are_never_removed(folder, monkeypatch):
    squares(np.arange(3), [])
    shutil.copy(cache.entries()[0].path, folder / "tables" / f"copy-{'0' * 24}.h5")
    names = (
        "tables/notes.tex",
        f"tables/fit-{'a' * 24}.h5",
        "tables/deep/a.h5",
        "kernels/psf.fits",
    )
    for name in (*names, "kernels/gauss/psf.fits", f"kernels/{'a' * 16}/psf.fits"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")
    own = contents(folder)
    del own[cache.entries()[0].path]
    for path in own:
        os.utime(path, (0, 0))
    cache._trim_kernels.cache_clear()
    monkeypatch.setattr(cache, "MOST_BYTES", 0)
    squares(np.arange(4), [])
    assert contents(folder) == own
    assert run(["cache", "clear"]) == 0
    assert contents(folder) == own


def test_old_kernels_make_room_but_not_those_in_use(folder, monkeypatch):
    days = {compiler._BUILD: 90, "1" * 16: 1, "2" * 16: 2, "3" * 16: 3, "4" * 16: 40}
    for name, age in days.items():
        (build := folder / "kernels" / name).mkdir(parents=True)
        (build / f"fastzdm.kernels.totals.add-{'0' * 12}.1.nbc").write_bytes(bytes(100))
        os.utime(build, (time.time() - 86_400 * age,) * 2)
    for most, left in ((1000, 4), (350, 3), (0, 1)):
        monkeypatch.setattr(cache, "MOST_KERNEL_BYTES", most)
        cache._trim_kernels.cache_clear()
        squares(np.arange(3), [])
        assert {path.name for path in (folder / "kernels").iterdir()} == set(list(days)[:left])
