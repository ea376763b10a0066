"""The private parts of Numba that the kernels use. Without them, kernels compile the plain way.

- The option `_nrt=False` leaves out reference counting, which costs an evaluation a fifth.
- The option `no_cfunc_wrapper` saves compiling an entry point for C, which nothing calls.
- A cache of our own stands in for `cache=True`, which misses an edit to a callee in another file,
  raises where no folder is writable, and lets processes race on one index.
"""

import contextlib
import hashlib
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import types


def lean_options() -> dict[str, bool]:
    """Options for `njit`."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    wanted = {"_nrt": False, "no_cfunc_wrapper": True}
    return {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}


def _with_fields(kind: Any) -> str:
    """Numba's name for a NamedTuple's type stays the same when two like fields change places."""
    if isinstance(kind, types.BaseNamedTuple):
        return f"{kind.name}{kind.fields}{list(map(_with_fields, kind))}"
    return str(kind)


class _Cache:
    """A file and an index for each signature. A folder that cannot be used only costs time."""

    def __init__(
        self, folder: Callable[[], Path], name: str, version: Callable[[], str],
        missed: Callable[[], None],
    ) -> None:  # fmt: skip
        from numba.core.caching import IndexDataCacheFile
        from numba.core.compiler import CompileResult

        self._folder, self._name, self._version, self._missed = folder, name, version, missed
        self._open, self._rebuild = IndexDataCacheFile, CompileResult._rebuild

    @property
    def cache_path(self) -> str:
        return str(self._folder())

    def _key(self, signature: Any, context: Any) -> tuple[str, str]:
        parts = self._version(), list(map(_with_fields, signature)), context.codegen().magic_tuple()
        key = hashlib.sha256(repr(parts).encode()).hexdigest()
        return f"{self._name}-{key[:12]}", key

    def _entry(self, signature: Any, context: Any) -> tuple[Any, str]:
        stem, key = self._key(signature, context)
        return self._open(self.cache_path, stem, key), key

    def files(self, signature: Any, context: Any) -> list[Path]:
        stem = self._key(signature, context)[0]
        return [self._folder() / f"{stem}.{ending}" for ending in ("nbi", "1.nbc")]

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            context.refresh()
            entry, key = self._entry(signature, context)
            stored = entry.load(key)
            if stored:
                for file in self.files(signature, context):
                    with contextlib.suppress(OSError):
                        os.utime(file)
                return self._rebuild(context, *stored)
        except OSError:
            pass
        except Exception as error:
            warnings.warn(f"compiling {self._name} again: damaged cache ({error})", stacklevel=1)
        self._missed()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError, AttributeError, TypeError):
            entry, key = self._entry(signature, result.target_context)
            self._folder().mkdir(parents=True, exist_ok=True)
            entry.flush()
            entry.save(key, result._reduce())


def cache_in(
    folder: Callable[[], Path],
    dispatcher: Any,
    version: Callable[[], str],
    missed: Callable[[], None],
) -> None:
    """Keep a jitted function's machine code in this folder, under its `version` at that time."""
    function = dispatcher.py_func
    with contextlib.suppress(ImportError, AttributeError):
        expected = {name for name in vars(type(dispatcher._cache)) if name.endswith("_overload")}
        if expected == {"load_overload", "save_overload"}:
            name = f"{function.__module__}.{function.__name__}"
            dispatcher._cache = _Cache(folder, name, version, missed)


def cache_index(dispatcher: Any, signature: tuple[Any, ...]) -> Path | None:
    """The file that is there if this signature is cached; None for a function that never is."""
    cache = getattr(dispatcher, "_cache", None)
    return cache.files(signature, dispatcher.targetctx)[0] if isinstance(cache, _Cache) else None
