"""Sixteen float32 values that kernels treat as one number.

LLVM maps the type onto whatever the processor has: one AVX-512 register, two of AVX2, four of
NEON. So a loop over `Lanes` is vectorised by construction. Arithmetic takes plain numbers too.
NUMBA_BOUNDSCHECK=1 checks `load` and `store` like any other indexing.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fastzdm.kernels.simd.arrays import address, subscripts

LANES = 16

# For annotations: these types exist in compiled code only.
Lanes = Any
Record = Any
"""An element of a structured array, whose fields are attributes."""
Array = np.ndarray[Any, Any]

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_BITS = ir.VectorType(ir.IntType(32), LANES)


def aligned_zeros(*shape: int) -> Array:
    """A float32 array whose blocks of lanes do not straddle cache lines."""
    count = math.prod(shape)
    raw = np.zeros(count + LANES, np.float32)
    start = -raw.__array_interface__["data"][0] // 4 % LANES
    return raw[start : start + count].reshape(shape)


def aligned(values: Array) -> Array:
    """An aligned float32 copy."""
    copy = aligned_zeros(*values.shape)
    copy[...] = values
    return copy


def padded(count: int) -> int:
    """The next multiple of LANES."""
    return -(-count // LANES) * LANES


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    single = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(ir.Constant(_VECTOR, None), single, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_BITS, None))


def _elementwise(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    """An intrinsic of one, two or four operands, each lanes or a number."""

    def typed(*operands: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_vector(context, builder, *pair) for pair in pairs))

        return result(*operands), generate

    by_operands = {
        1: lambda _, a: typed(a),
        2: lambda _, a, b: typed(a, b),
        4: lambda _, a, b, c, d: typed(a, b, c, d),
    }
    return intrinsic(by_operands[emit.__code__.co_argcount - 1])


def _is_product(value: Any) -> bool:
    return getattr(value, "opname", None) == "fmul"


def _fused(builder: Any, a: Any, b: Any, subtract: bool) -> Any:
    """a + b or a - b as a multiply-add. Left to the optimiser, that would vary with the caller."""
    if _is_product(b):
        (x, y), other = b.operands, a
        x = builder.fneg(x) if subtract else x
    else:
        (x, y), other = a.operands, builder.fneg(b) if subtract else b
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
    return builder.call(function, [x, y, other])


def _define_operator(instruction: str, *operators: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        a, b = (_vector(context, builder, *pair) for pair in pairs)
        if instruction in ("fadd", "fsub") and (_is_product(a) or _is_product(b)):
            return _fused(builder, a, b, subtract=instruction == "fsub")
        return getattr(builder, instruction)(a, b)

    for python_operator in operators:
        type_callable(python_operator)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
        lower_builtin(python_operator, _LanesType, _LanesType)(generate)
        lower_builtin(python_operator, _LanesType, types.Number)(generate)
        lower_builtin(python_operator, types.Number, _LanesType)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for half in (8, 4, 2, 1):
        halves = (
            ir.Constant(ir.VectorType(ir.IntType(32), half), list(range(start, start + half)))
            for start in (0, half)
        )
        value = combine(*(builder.shuffle_vector(value, value, mask) for mask in halves))
    return builder.extract_element(value, ir.IntType(32)(0))


def _bits(value: int) -> Any:
    return ir.Constant(_BITS, [value] * LANES)


def _totals(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def add_picked(x: Any, y: Any, left: list[int], right: list[int]) -> Any:
        masks = (ir.Constant(ir.VectorType(ir.IntType(32), len(m)), m) for m in (left, right))
        return builder.fadd(*(builder.shuffle_vector(x, y, mask) for mask in masks))

    # Until the last step, no value leaves its four lanes, which processors find slow.
    a, b, c, d = (add_picked(x, x, [*range(8)], [*range(8, 16)]) for x in (a, b, c, d))
    pairs = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
    ab, cd = add_picked(a, b, *pairs), add_picked(c, d, *pairs)
    both = add_picked(ab, cd, [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15])
    return add_picked(both, both, [0, 1, 2, 3] * 4, [4, 5, 6, 7] * 4)


splat = _elementwise(lambda _, a: a)
maximum = _elementwise(_larger)
minimum = _elementwise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
# where_less(a, b, then, otherwise)
where_less = _elementwise(lambda b, x, y, p, q: b.select(b.fcmp_ordered("<", x, y), p, q))
total = _elementwise(lambda b, x: _fold(b, x, b.fadd), types.float32)
largest = _elementwise(lambda b, x: _fold(b, x, lambda p, q: _larger(b, p, q)), types.float32)
# The totals of four vectors, four times over.
totals = _elementwise(_totals)
# x times two to the power in the low bits of y, if that is a normal float; and x's exponent field.
scaled_by_low_bits = _elementwise(
    lambda b, x, y: b.bitcast(
        b.add(b.bitcast(x, _BITS), b.shl(b.bitcast(y, _BITS), _bits(23))), _VECTOR
    )
)
exponent_field = _elementwise(
    lambda b, x: b.sitofp(b.lshr(b.bitcast(x, _BITS), _bits(23)), _VECTOR)
)


def _element_pointer(context: Any, builder: Any, signature: Any, values: Any, span: int = 1) -> Any:
    """For an intrinsic whose first arguments are an array and an index.

    An index that leaves out the last axis promises that this is `span` long.
    """
    kind, (index, shape) = signature.args[0], subscripts(context, builder, signature, values)
    if len(index) < len(shape):
        index, shape[-1] = [*index, cgutils.intp_t(0)], cgutils.intp_t(span)
    if context.enable_boundscheck:
        array = context.make_array(kind)(context, builder, values[0])
        last = [*index[:-1], builder.add(index[-1], index[-1].type(span - 1))]
        for checked in (index, last):
            cgutils.get_item_pointer(context, builder, kind, array, checked, boundscheck=True)
    return address(context, builder, kind, values[0], index, shape)


def _holds_lanes(array: Any, index: Any, spare_axes: int) -> bool:
    axes = spare_axes + (len(index) if isinstance(index, types.BaseTuple) else 1)
    return bool(array.dtype == types.float32 and array.layout == "C" and array.ndim == axes)


def _loader(spare_axes: int, count: int = LANES) -> Any:
    def load(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            part = ir.VectorType(ir.FloatType(), count)
            pointer = _element_pointer(context, builder, signature, values, count)
            loaded = builder.load(builder.bitcast(pointer, part.as_pointer()), align=4, typ=part)
            repeated = ir.Constant(_BITS, [lane % count for lane in range(LANES)])
            return builder.shuffle_vector(loaded, loaded, repeated)

        return (_lanes(array, index), generate) if _holds_lanes(array, index, spare_axes) else None

    return intrinsic(load)


def _storer(spare_axes: int, count: int = LANES) -> Any:
    def store(_: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = _vector(context, builder, values[2], signature.args[2])
            first = ir.Constant(ir.VectorType(ir.IntType(32), count), [*range(count)])
            part = builder.shuffle_vector(vector, vector, first)
            pointer = _element_pointer(context, builder, signature, values, count)
            builder.store(part, builder.bitcast(pointer, part.type.as_pointer()), align=4)

        fits = _holds_lanes(array, index, spare_axes)
        return (types.none(array, index, value), generate) if fits else None

    return intrinsic(store)


# load(array, index) and store(array, index, value): the lanes from there along the last axis.
load: Callable[[Array, Any], Lanes] = _loader(0)
store: Callable[[Array, Any, Lanes], None] = _storer(0)
# The same for an array whose last axis is just the lanes, and is left out of the index. The
# compiler then knows the stride, and reaches neighbouring rows from one address.
load_row: Callable[[Array, Any], Lanes] = _loader(1)
store_row: Callable[[Array, Any, Lanes], None] = _storer(1)
# Four values from there, four times over; and the first four lanes to there.
load_four: Callable[[Array, Any], Lanes] = _loader(0, 4)
store_four: Callable[[Array, Any, Lanes], None] = _storer(0, 4)


@intrinsic
def _gather_four(_: Any, table: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def picked(a: Any, b: Any, lanes: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
            return builder.shuffle_vector(a, b, mask)

        starts, four = builder.fptosi(values[1], _BITS), ir.VectorType(ir.FloatType(), 4)
        parts, one_index = [], types.none(table, types.uint32)
        for lane in range(LANES):
            index = builder.extract_element(starts, ir.IntType(32)(lane % 4 * 4 + lane // 4))
            pointer = _element_pointer(context, builder, one_index, [values[0], index], 4)
            parts.append(
                builder.load(builder.bitcast(pointer, four.as_pointer()), align=4, typ=four)
            )
        for size in (8, 16):
            parts = [
                picked(parts[k], parts[k + 1], [*range(size)]) for k in range(0, len(parts), 2)
            ]
        # A transposition within each four lanes, which no value has to leave.
        for low, high in (([0, 16, 1, 17], [2, 18, 3, 19]), ([0, 1, 16, 17], [2, 3, 18, 19])):
            masks = [[k + start for start in (0, 4, 8, 12) for k in half] for half in (low, high)]
            parts = [picked(parts[k], parts[k + 1], mask) for mask in masks for k in (0, 2)]
        return context.make_tuple(builder, signature.return_type, [parts[k] for k in (0, 2, 1, 3)])

    fits = _holds_lanes(table, types.intp, 0) and first == _lanes
    return (types.UniTuple(_lanes, 4)(table, first), generate) if fits else None


# gather_four(table, first): table[first] and the three values after it, at each lane's own index.
gather_four: Callable[[Array, Lanes], tuple[Lanes, Lanes, Lanes, Lanes]] = _gather_four
