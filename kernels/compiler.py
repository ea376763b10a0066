"""How kernels are compiled and cached.

There is no fastmath. The compiler then cannot change a rounding, so a kernel gives the same bits
whichever serial or parallel loop it is compiled into.
"""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable

from fastzdm.kernels.numba_internals import cache_in, lean_options
from fastzdm.locations import cache_root

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, **lean_options()}
# For the index of a prange, which is unsigned: a kernel would be compiled again for that type.
signed: Callable[[int], int] = cast(Any, np.int64)
_FOLDER = Path(__file__).parent


def _build_digest() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {OPTIONS}".encode())
    digest.update(f"{numba.config.BOUNDSCHECK} {numba.config.OPT}".encode())
    for source in sorted(_FOLDER.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


_BUILD = _build_digest()


def cached(dispatcher: Function) -> Function:
    """Keep a jitted function of this package on disk, until any file of the package changes."""
    if dispatcher.__module__.startswith(f"{__package__}."):
        cache_in(lambda: cache_root() / "kernels" / _BUILD, dispatcher)
    return dispatcher


def kernel(function: Function) -> Function:
    """A serial function that Python or another kernel calls. It cannot allocate."""
    return cast(Function, cached(numba.njit(function, **OPTIONS)))


def inline(function: Function) -> Function:
    """A part of a kernel."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


@intrinsic
def _address_of(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = context.data_model_manager[value].as_data(builder, values[0])
        return cgutils.alloca_once_value(builder, stored)

    return types.CPointer(value)(value), generate


@intrinsic
def _value_at(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.unpack_value(builder, address.dtype, values[0])

    return address.dtype(address), generate


# The address of a copy that lasts until the calling kernel returns, and what lies there.
address_of: Callable[[Any], Any] = _address_of
value_at: Callable[[Any], Any] = _value_at
