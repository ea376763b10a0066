"""How kernels are compiled and cached.

There is no fastmath. The compiler then cannot change a rounding, so a kernel gives the same bits
whichever serial or parallel loop it is compiled into.
"""

import hashlib
import logging
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from fastzdm.kernels.dependencies import EXTENSIONS, digest
from fastzdm.kernels.numba_internals import cache_in, lean_options
from fastzdm.kernels.symbols import NAMED, name_for_perf
from fastzdm.locations import cache_root

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, **lean_options()}
# For the index of a prange, which is unsigned: a kernel would be compiled again for that type.
signed: Callable[[int], int] = cast(Any, np.int64)

_SETTINGS = numba.config.BOUNDSCHECK, numba.config.OPT, numba.config.DEBUGINFO_DEFAULT
_BUILD = hashlib.sha256(
    repr((numba.__version__, sys.version, OPTIONS, _SETTINGS, EXTENSIONS[__name__])).encode()
).hexdigest()[:16]


def cache_folder() -> Path:
    """That of this Numba, this Python and these options."""
    return cache_root() / "kernels" / _BUILD


def can_keep() -> bool:
    """Whether what is compiled now can be cached."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(cache_folder(), os.W_OK)


class _Notice:
    """Tells the user what they wait for. Python prints it unless the program handles its logs."""

    given = False

    def __call__(self, what: str, minor: bool = False) -> None:
        text = f"Compiling {what}."
        if not self.given and can_keep():
            text += " Each kernel is compiled only once, and then cached."
        elif not self.given:
            text += f" Set FASTZDM_CACHE to do so only once: {cache_root()} cannot be written."
        level = logging.INFO if minor and self.given else logging.WARNING
        logging.getLogger(__package__).log(level, text)
        self.given = True


announce = _Notice()


def cached(dispatcher: Function, known_as: Any = None) -> Function:
    """Keep a jitted function of this package on disk, until it or anything that it uses changes.

    Profilers may know it as another function.
    """
    if NAMED:
        name_for_perf(dispatcher, known_as or cast(Any, dispatcher).py_func)
    if dispatcher.__module__.startswith(f"{__package__}."):
        function, options = (getattr(dispatcher, name) for name in ("py_func", "targetoptions"))
        missed = partial(announce, f"the kernel {function.__name__}", minor=True)
        cache_in(cache_folder, dispatcher, lambda: f"{digest(function)} {options}", missed)
    return dispatcher


def kernel(function: Function) -> Function:
    """A serial function that Python or another kernel calls. It cannot allocate."""
    return cast(Function, cached(numba.njit(function, **OPTIONS)))


def inline(function: Function) -> Function:
    """A part of a kernel."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))
