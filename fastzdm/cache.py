"""Set-up tables kept in HDF5 between runs, keyed by content, settings and code version.

A file is written beside its place and renamed, so readers see only finished files and two
processes may build at once. A cache that cannot be used only costs time. Its folder may hold the
user's own files too, so nothing is removed that does not show itself to be ours.
"""

import contextlib
import functools
import hashlib
import math
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fastzdm.kernels
from fastzdm.display import Brief
from fastzdm.errors import warn
from fastzdm.locations import cache_root
from fastzdm.writing import remove_unfinished, replacing

Arrays = dict[str, np.ndarray[Any, Any]]

FORMAT = "fastzdm-cache-1"
# Past this, the tables that have gone unused longest are removed.
MOST_BYTES = 4 << 30
# The same for compiled kernels. Each upgrade or edit leaves some that are seldom wanted again.
MOST_KERNEL_BYTES, MOST_KERNEL_DAYS = 256 << 20, 30
# What is built faster than this is not worth a file: a pipeline would leave one for every burst.
QUICK_SECONDS = 0.02

_TABLE = r"[\w-]+-[0-9a-f]{24}\.h5"
_SIGHT_LINES = r"ne2025-\d+-mwprop-[\w.+]+\.jsonl"
_BUILD = r"[0-9a-f]{16}"
_KERNEL = r"fastzdm\.kernels\.[\w.]+-[0-9a-f]{12}\.(nbi|\d+\.nbc|lock)(\.tmp\.\w+)?"


@functools.cache
def _code_digest() -> bytes:
    package, digest = Path(__file__).parent, hashlib.sha256()
    for folder in (
        Path(fastzdm.kernels.__file__).parent,
        package / "physics",
        package / "likelihood",
    ):
        for source in sorted(folder.rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.digest()


def _digest(parts: Iterable[object]) -> str:
    digest = hashlib.sha256(_code_digest())
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode())
            digest.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        elif isinstance(part, Brief):
            raise TypeError(f"{part!r} has no exact repr")
        else:
            digest.update(f"<{part!r}>".encode())
    return digest.hexdigest()


def _checksum(arrays: Arrays) -> str:
    return _digest(part for name in sorted(arrays) for part in (name, arrays[name]))


def _read(path: Path, key: str) -> Arrays:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if file.attrs.get("format") != FORMAT or file.attrs.get("key") != key:
            raise ValueError("it was written for something else")
        arrays = {name: np.asarray(file[name][()]) for name in file}
        if file.attrs["checksum"] != _checksum(arrays):
            raise ValueError("its checksum is wrong")
    return arrays


def _write(path: Path, key: str, arrays: Arrays) -> None:
    import h5py

    # Through a Python file, a full disk is an ordinary OSError.
    with replacing(path) as beside, beside.open("w+b") as raw, h5py.File(raw, "w") as file:
        file.attrs.update(format=FORMAT, key=key, checksum=_checksum(arrays))
        for name, array in arrays.items():
            file[name] = array


_in_memory = ContextVar("in_memory", default=False)
# What is larger than this is a sample's own, and will not be asked for again.
_MOST_BYTES_IN_MEMORY = 1 << 20


@contextlib.contextmanager
def in_memory() -> Iterator[None]:
    """For thousands of simulated samples, whose tables must not push the user's off the disk."""
    token = _in_memory.set(True)
    try:
        yield
    finally:
        _in_memory.reset(token)


@functools.lru_cache(128)
def _remembered(key: str) -> Arrays:
    """Empty until it is filled."""
    return {}


def cached(kind: str, depends_on: Iterable[object], build: Callable[[], Arrays]) -> Arrays:
    """What `build` gives. `depends_on` lists its inputs: arrays, and values with an exact repr."""
    _trim_kernels(cache_root())
    key = _digest([kind, *depends_on])
    if _in_memory.get():
        arrays = dict(_remembered(key)) or build()
        if sum(array.nbytes for array in arrays.values()) <= _MOST_BYTES_IN_MEMORY:
            _remembered(key).update(arrays)
        return arrays
    path = cache_root() / "tables" / f"{kind}-{key[:24]}.h5"
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a folder that we cannot enter)
        try:
            arrays = _read(path, key)
        except Exception as error:
            warn(f"rebuilding the cache file {path}: {error}")
        else:
            with contextlib.suppress(OSError):
                os.utime(path)
            return arrays
    start = time.process_time()
    arrays = build()
    if time.process_time() - start < QUICK_SECONDS:
        return arrays
    with contextlib.suppress(OSError, RuntimeError):
        _write(path, key, arrays)
        trim(path.parent, _TABLE, _is_table, MOST_BYTES)
    return arrays


@dataclass(frozen=True)
class Entry:
    """One file, or our files in one build of the kernels."""

    path: Path
    files: list[os.DirEntry[str]]
    size: int
    used: float

    def remove(self) -> None:
        for file in self.files:
            Path(file).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.path.rmdir()


def _named(folder: Path, pattern: str) -> list[os.DirEntry[str]]:
    """A link is never ours."""
    with contextlib.suppress(OSError), os.scandir(folder) as listing:
        return [one for one in listing if re.fullmatch(pattern, one.name) and not one.is_symlink()]
    return []


def _entries(folder: Path, pattern: str) -> list[Entry]:
    found = []
    for one in sorted(_named(folder, pattern), key=lambda one: one.name):
        # Another process may be trimming too.
        with contextlib.suppress(FileNotFoundError):
            path = folder / one.name
            files = _named(path, _KERNEL) if pattern == _BUILD else [one]
            if files := [file for file in files if file.is_file()]:
                size = sum(file.stat().st_size for file in files)
                found.append(Entry(path, files, size, one.stat().st_mtime))
    return found


def _is_table(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return file.attrs["format"] == FORMAT and path.stem.endswith(file.attrs["key"][:24])
    except (OSError, KeyError):
        return False


def trim(
    folder: Path,
    pattern: str,
    is_ours: Callable[[Path], bool],
    most_bytes: float,
    most_days: float = math.inf,
) -> None:
    """Of the files whose names match, remove those unused longest, if their content is ours too.

    A file's time is that of its last use. Whoever loses one in use only has to make it again.
    """
    kept, oldest = 0, time.time() - 86_400 * most_days
    with contextlib.suppress(OSError):
        remove_unfinished(folder)
        for entry in sorted(_entries(folder, pattern), key=lambda entry: -entry.used):
            kept += entry.size
            if (kept > most_bytes or entry.used < oldest) and is_ours(entry.path):
                entry.remove()


@functools.cache
def _trim_kernels(root: Path) -> None:
    """Once in a process, which marks its own build as in use."""
    from fastzdm.kernels import compiler

    own = root / "kernels" / compiler.cache_folder().name
    with contextlib.suppress(OSError):
        os.utime(own)
    trim(own.parent, _BUILD, lambda build: build != own, MOST_KERNEL_BYTES, MOST_KERNEL_DAYS)
    trim(own, _KERNEL, lambda _: True, MOST_KERNEL_BYTES, MOST_KERNEL_DAYS)


def entries() -> list[Entry]:
    """What the cache holds, public data and archives' replies aside."""
    tables, kernels = cache_root() / "tables", cache_root() / "kernels"
    found = [entry for entry in _entries(tables, _TABLE) if _is_table(entry.path)]
    return found + _entries(tables, _SIGHT_LINES) + _entries(kernels, _BUILD)


def clear() -> list[Entry]:
    """Remove everything that `entries` lists."""
    removed = entries()
    for entry in removed:
        entry.remove()
    return removed
