"""How kernels are compiled and cached.

Numba's own cache misses an edit to a callee in another file, raises where no folder is writable,
and lets processes race on one index. Here the folder is named after all the kernels' sources, each
signature has its own index, and a cache that cannot be used only costs time.
"""

import hashlib
import os
import sys
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numba
from numba.core import caching

from fastzdm.locations import cache_root

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would break isnan and isfinite.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True}

# An idle OpenMP thread spins for milliseconds by default, which on a busy machine keeps the thread
# that it waits for off the processor. This is still longer than the gaps within an evaluation.
os.environ.setdefault("GOMP_SPINCOUNT", "10000")


def _build_digest() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    digest.update(f"{numba.config.BOUNDSCHECK} {numba.config.OPT}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


_BUILD = _build_digest()


class _Cache(caching.NullCache):
    def __init__(self, name: str) -> None:
        self._name = name

    def _entry(self, signature: Any, context: Any) -> tuple[Any, str]:
        key = hashlib.sha256(f"{signature} {context.codegen().magic_tuple()}".encode()).hexdigest()
        folder = cache_root() / "kernels" / _BUILD
        return caching.IndexDataCacheFile(str(folder), f"{self._name}-{key[:12]}", _BUILD), key

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        entry, key = self._entry(signature, context)
        try:
            stored = entry.load(key)
            return stored and numba.core.compiler.CompileResult._rebuild(context, *stored)
        except OSError:
            return None
        except Exception as error:
            warnings.warn(f"compiling {self._name} again: damaged cache ({error})", stacklevel=1)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        entry, key = self._entry(signature, result.target_context)
        try:
            (cache_root() / "kernels" / _BUILD).mkdir(parents=True, exist_ok=True)
            entry.flush()
            entry.save(key, result._reduce())
        except OSError:
            pass


def _cached(dispatcher: Any, name: str) -> Any:
    dispatcher._cache = _Cache(name)
    return dispatcher


def kernel(function: Function) -> Function:
    """A kernel that Python calls. It cannot allocate, which spares it all reference counting."""
    compiled = numba.njit(function, _nrt=False, **_OPTIONS)
    return cast(Function, _cached(compiled, f"{function.__module__}.{function.__name__}"))


def inline(function: Function) -> Function:
    """A part of a kernel."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, _nrt=False, **options, **_OPTIONS))


class Threaded:
    """A kernel `f(part, first, stop, work)` over independent items, on one thread or several.

    Both ways run the same loop over each item, and nothing is summed across items, so results do
    not depend on the number of threads. `part` picks a thread's own scratch rows.
    """

    every: ClassVar[list["Threaded"]] = []
    # GNU OpenMP aborts in a forked child whose parent has used it.
    forked = False
    # Without OpenMP or TBB, Numba aborts if two Python threads start its workers at once.
    _one_at_a_time = threading.Lock()

    def __init__(self, function: Callable[[int, int, int, Any], None]) -> None:
        serial = self.serial = kernel(function)

        def spread(parts: int, count: int, work: Any) -> None:
            for part in numba.prange(parts):
                # Costs drift along the items, so each thread takes a share from either end.
                thread, shares = numba.int64(part), 2 * parts
                for share in (thread, shares - 1 - thread):
                    serial(thread, count * share // shares, count * (share + 1) // shares, work)

        self.name = f"{function.__module__}.{function.__name__}"
        spread.__qualname__ = f"{function.__name__}_threads"
        self.spread = _cached(numba.njit(spread, parallel=True, **_OPTIONS), f"{self.name}.threads")
        self.__doc__ = function.__doc__
        Threaded.every.append(self)

    def __call__(self, threads: int, count: int, work: tuple[Any, ...]) -> None:
        if threads <= 1 or Threaded.forked:
            self.serial(0, 0, count, work)
        else:
            with Threaded._one_at_a_time:
                numba.set_num_threads(threads)
                self.spread(threads, count, work)


def most_threads() -> int:
    """How many threads Numba may start."""
    return int(numba.config.NUMBA_NUM_THREADS)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(Threaded, "forked", True))
