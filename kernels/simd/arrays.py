"""The arrays in a stage's work. They act as any C-contiguous array does, but compile sooner.

For each subscript Numba copies the array's description to the stack, and LLVM then undoes that.
So whole-number subscripts are handled here. All else, and bounds checking, is left to Numba.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, lower_getattr, models, register_model


class WorkArray(types.Array):
    """It does not own its memory, so there is no reference to count."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(dtype, ndim, "C", name=f"work array({dtype}, {ndim}d)")

    def copy(self, *changes: Any, **named: Any) -> Any:
        """The type of a view."""
        view = super().copy(*changes, **named)
        return WorkArray(view.dtype, view.ndim) if view.layout == "C" and view.mutable else view


register_model(WorkArray)(models.ArrayModel)


def array_at(context: Any, builder: Any, kind: WorkArray, data: Any, shape: list[Any]) -> Any:
    """The LLVM value of an array with this address and shape."""
    model, axes = context.data_model_manager[kind], types.UniTuple(types.intp, kind.ndim)
    itemsize = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    items, strides = cgutils.intp_t(1), list[Any]()
    for length in reversed(shape):
        strides.insert(0, builder.mul(items, itemsize))
        items = builder.mul(items, length)
    shape, strides = (context.make_tuple(builder, axes, each) for each in (shape, strides))
    parts = {"nitems": items, "itemsize": itemsize, "shape": shape, "strides": strides}
    array = model.set(builder, model.get_value_type()(None), data, "data")
    for name, part in parts.items():
        array = model.set(builder, array, part, name)
    return array


@lower_getattr(WorkArray, "shape")
def _shape(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.data_model_manager[kind].get(builder, array, "shape")


@lower_builtin(len, WorkArray)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(_shape(context, builder, *signature.args, *values), 0)


def _kinds(index: Any) -> list[Any]:
    return list(index) if isinstance(index, types.BaseTuple) else [index]


def subscripts(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """For a call whose first arguments are an array and whole numbers: those, and its shape."""
    array, index = signature.args[:2]
    several = isinstance(index, types.BaseTuple)
    given = cgutils.unpack_tuple(builder, values[1]) if several else [values[1]]
    pairs = zip(given, _kinds(index), strict=True)
    shape = cgutils.unpack_tuple(builder, _shape(context, builder, array, values[0]))
    return [context.cast(builder, *pair, types.intp) for pair in pairs], shape


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any, shape: Any) -> Any:
    """Of an element of a C-contiguous array, or of the first of those that `index` leaves open."""
    offset = index[0]
    for axis, length in enumerate(shape[1:], 1):
        offset = builder.mul(offset, length)
        if axis < len(index):
            offset = builder.add(offset, index[axis])
    return builder.gep(context.data_model_manager[kind].get(builder, array, "data"), [offset])


def _picked(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, list[Any]]:
    """The address, with negative subscripts counted from the end, and the axes that are left."""
    index, shape = subscripts(context, builder, signature, values)
    for axis, (at, kind) in enumerate(zip(index, _kinds(signature.args[1]), strict=True)):
        if kind.signed:
            negative = builder.icmp_signed("<", at, at.type(0))
            index[axis] = builder.select(negative, builder.add(at, shape[axis]), at)
    pointer = address(context, builder, signature.args[0], values[0], index, shape)
    return pointer, shape[len(index) :]


def _handled(context: Any, index: Any) -> int:
    """How many whole numbers a subscript has; none if it has anything else or is to be checked."""
    whole = all(isinstance(kind, types.Integer) for kind in _kinds(index))
    return len(_kinds(index)) if whole and not context.enable_boundscheck else 0


def _by_numba(operation: Any, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, *others = signature.args
    plain = signature.return_type(types.Array(array.dtype, array.ndim, "C"), *others)
    return context.get_function(operation, plain)(builder, values)


@lower_builtin(operator.getitem, WorkArray, types.Integer)
@lower_builtin(operator.getitem, WorkArray, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if not _handled(context, signature.args[1]):
        return _by_numba(operator.getitem, context, builder, signature, values)
    pointer, left = _picked(context, builder, signature, values)
    if left:
        return array_at(context, builder, signature.return_type, pointer, left)
    return context.unpack_value(builder, signature.args[0].dtype, pointer)


@lower_builtin(operator.setitem, WorkArray, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, index, given = signature.args
    if _handled(context, index) != array.ndim or not isinstance(given, types.Number):
        return _by_numba(operator.setitem, context, builder, signature, values)
    value = context.cast(builder, values[2], given, array.dtype)
    context.pack_value(builder, array.dtype, value, _picked(context, builder, signature, values)[0])
    return None
