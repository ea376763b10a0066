"""Kernels bound to their arguments, so that compiled code can call one by an address.

Numba takes up to ten microseconds to unpack a kernel's arrays at each call from Python, and holds
the GIL meanwhile. Binding does that once.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from fastzdm.kernels.compiler import brief_kernel, inline, kernel

# A binding is this many words: the address of the kernel's code, then its arguments.
BINDING_WORDS = 512
FIRST_ARGUMENT = 1

_WORD = ir.IntType(64)
_ENTRY = ir.FunctionType(_WORD, [_WORD] * 4)


def _arguments_at(builder: Any, address: Any, work_type: Any) -> Any:
    return builder.inttoptr(builder.add(address, _WORD(8 * FIRST_ARGUMENT)), work_type.as_pointer())


def _binder(dispatcher: Any) -> Any:
    @intrinsic
    def bind(_: Any, address: Any, work: Any) -> Any:
        called = types.none(types.int64, types.int64, types.int64, work)

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            compiled, work_type = dispatcher.get_compile_result(called), values[1].type
            if context.get_abi_sizeof(work_type) > 8 * (BINDING_WORDS - FIRST_ARGUMENT):
                raise TypeError(f"{work} does not fit in a binding")
            context.add_linking_libs([compiled.library])

            entry = ir.Function(builder.module, _ENTRY, f"enter{compiled.fndesc.mangled_name}")
            entry.linkage = "internal"
            inside = ir.IRBuilder(entry.append_basic_block())
            stored = inside.load(_arguments_at(inside, entry.args[0], work_type), typ=work_type)
            status, _ = context.call_internal_no_propagate(
                inside, compiled.fndesc, called, [*entry.args[1:], stored]
            )
            inside.ret(inside.zext(status.is_error, _WORD))

            code = builder.ptrtoint(entry, _WORD)
            builder.store(code, builder.inttoptr(values[0], _WORD.as_pointer()))
            builder.store(values[1], _arguments_at(builder, values[0], work_type))

        return types.none(types.int64, work), generate

    return bind


class Bindable:
    """A kernel `f(thread, first, stop, work)` over independent items; `work` is a NamedTuple.

    `thread` picks scratch rows. Nothing may be summed across items, so that results do not depend
    on how they are shared out.
    """

    def __init__(self, function: Callable[[int, int, int, Any], None]) -> None:
        write = _binder(inline(function))

        def bind(address: int, work: Any) -> None:
            write(address, work)

        # The cache goes by these names.
        bind.__module__, bind.__name__ = function.__module__, function.__name__
        bind.__qualname__ = f"bind_{function.__name__}"
        self.bind, self.__doc__ = brief_kernel(bind), function.__doc__


@intrinsic
def _enter(_: Any, binding: Any, thread: Any, first: Any, stop: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        code = builder.load(builder.inttoptr(values[0], _WORD.as_pointer()), typ=_WORD)
        return builder.call(builder.inttoptr(code, _ENTRY.as_pointer()), values)

    return types.int64(*[types.int64] * 4), generate


# enter(binding, thread, first, stop) runs the kernel bound at an address; non-zero if it raised.
enter: Callable[[int, int, int, int], int] = _enter


@kernel
def run_bound(binding: int, items: int) -> bool:
    """All the items of a binding, on this thread. False if the kernel raised."""
    return enter(binding, 0, 0, items) == 0
