"""Gives every stage's kernel one signature, so that a loop which names no stage can call them.

Python writes a kernel's `work` into a row of 64-bit words: each number, and each array's address
and shape. An entry rebuilds `work` from those and runs the kernel. It is
compiled once for each form that the work takes.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from itertools import count
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastzdm.kernels.compiler import OPTIONS, cached, signed
from fastzdm.kernels.dependencies import spelled
from fastzdm.kernels.simd.arrays import WorkArray, array_at
from fastzdm.kernels.simd.lanes import Array, Record

# The words of one stage.
WORDS = 256
# As the end of a stretch of items, such as blocks of redshifts: to the last.
ALL_ITEMS = 1 << 40

Form = Any
"""None; a number's type; an array's dtype and axes; or a NamedTuple's class and fields' forms."""


def pack(value: Any, words: list[int], name: str = "work") -> Form:
    """Append a value to `words`, and return its form. The caller must keep its arrays alive."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError(f"{name} is not C-contiguous, as a kernel's arrays must be")
        words += value.ctypes.data, *value.shape
        return value.dtype, value.ndim
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        fields = zip(value, value._fields, strict=True)
        return type(value), tuple(pack(one, words, f"{name}.{field}") for one, field in fields)
    if value is None:
        return None
    if not isinstance(value, int | float | np.bool_ | np.integer | np.floating):
        raise TypeError(f"{name} is neither an array, a number, None nor a NamedTuple")
    dtype = np.result_type(value)
    words.append(int(np.float64(value).view(np.int64) if dtype.kind == "f" else value))
    return dtype.name


def _numba_type(form: Form) -> Any:
    if form is None:
        return types.none
    if isinstance(form, str):
        return numba.from_dtype(np.dtype(form))
    kind, parts = form
    if isinstance(kind, np.dtype):
        return WorkArray(numba.from_dtype(kind), parts)
    return types.BaseTuple.from_types([_numba_type(part) for part in parts], kind)


def _rebuild(context: Any, builder: Any, form: Form, words: Iterator[Any]) -> Any:
    """The LLVM value that `pack` wrote to these words."""
    wanted = _numba_type(form)
    if form is None:
        return context.get_constant(wanted, None)
    if isinstance(wanted, types.Float):
        real = builder.bitcast(next(words), ir.DoubleType())
        return context.cast(builder, real, types.float64, wanted)
    if isinstance(form, str):
        return context.cast(builder, next(words), types.int64, wanted)
    kind, parts = form
    if not isinstance(kind, np.dtype):
        fields = [_rebuild(context, builder, part, words) for part in parts]
        return context.make_tuple(builder, wanted, fields)
    data = builder.inttoptr(next(words), context.get_data_type(wanted.dtype).as_pointer())
    return array_at(context, builder, wanted, data, [next(words) for _ in range(parts)])


def signature(point: np.dtype[Any]) -> tuple[Any, ...]:
    """Of every entry: the address of its words, the point and the slot."""
    return types.uintp, numba.from_dtype(point), types.int64


@cache
def entry(kernel: Any, form: Form) -> Any:
    """A kernel's entry for work of this form, not yet compiled. It runs all of the items."""
    function = kernel.py_func
    # Inlined before typing, so that LLVM optimises the kernel once and not twice.
    body = numba.njit(function, inline="always", **OPTIONS)

    @intrinsic
    def unpack(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            word = ir.IntType(64)
            start = builder.inttoptr(values[0], word.as_pointer())
            words = (builder.load(builder.gep(start, [word(k)]), typ=word) for k in count())
            return _rebuild(context, builder, form, words)

        return _numba_type(form)(address), generate

    def whole(words: int, point: Record, slot: int) -> None:
        body(unpack(words), point, slot)

    def by_items(words: int, point: Record, slot: int) -> None:
        body(unpack(words), point, slot, slot, signed(0), signed(ALL_ITEMS))

    chosen = by_items if function.__code__.co_argcount > 3 else whole
    # Entries' arguments are all alike, so only their names keep them apart.
    name = f"{function.__name__}_{hashlib.sha256(spelled(form, set()).encode()).hexdigest()[:8]}"
    chosen.__module__, chosen.__name__, chosen.__qualname__ = function.__module__, name, name
    # A first-class function needs its entry point for C.
    options = {key: value for key, value in OPTIONS.items() if key != "no_cfunc_wrapper"}
    return cached(numba.njit(chosen, **options), known_as=function)


def run(kernel: Any, work: Any, points: Array) -> None:
    """As `kernel(work, points[0], 0)`, or over all its items, with nothing more to compile."""
    words: list[int] = []
    form = pack(work, words)
    row = np.array(words, np.int64)
    entry(kernel, form)(np.uintp(row.ctypes.data), points[0], 0)
