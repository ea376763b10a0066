"""What a kernel's machine code depends on, so that an edit recompiles that and no more.

It is the kernel's bytecode and that of every helper it reaches, with the constants that they
read. Comments, docstrings and line numbers are no part of it.
"""

import hashlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_EXTENDS = re.compile(rb"^(from|import) numba.*\b(extending|experimental)\b", re.MULTILINE)


def _extensions() -> dict[str, bytes]:
    """The source of each module that extends Numba, since no name leads to an operator's code."""
    folder = Path(__file__).parent
    sources = {
        ".".join([__package__, *path.relative_to(folder).with_suffix("").parts]): path.read_bytes()
        for path in folder.rglob("*.py")
    }
    return {name: source for name, source in sources.items() if _EXTENDS.search(source)}


# Read now: after a later edit they would no longer be the code that this process runs.
EXTENSIONS = _extensions()
# It is part of every build's name, and what it imports is no part of any kernel.
_COMPILER = f"{__package__}.compiler"
_known: dict[object, str] = {}


def is_ours(module: str | None) -> bool:
    return f"{module}".startswith(f"{__package__}.")


def digest(function: FunctionType | ModuleType) -> str:
    """Of a function, or of a module that extends Numba."""
    if function not in _known:
        # Where recursion comes back to.
        _known[function] = function.__name__
        parts = "\0".join(_parts(function))
        _known[function] = hashlib.sha256(parts.encode()).hexdigest()
    return _known[function]


def _parts(function: FunctionType | ModuleType) -> Iterator[str]:
    if isinstance(function, ModuleType):
        yield EXTENSIONS[function.__name__].hex()
        yield from (_value(v) for name, v in vars(function).items() if not name.startswith("__"))
        return
    yield from (function.__module__, function.__qualname__, _value(function.__defaults__))
    codes = list(_with_inner(function.__code__))
    names = [name for code in codes for name in code.co_names]
    for code in codes:
        constants = [c for c in code.co_consts if not isinstance(c, CodeType)]
        yield repr((code.co_code, code.co_names, code.co_varnames[: code.co_argcount]))
        yield _value([None if c is function.__doc__ else c for c in constants])
    read = [function.__globals__[name] for name in names if name in function.__globals__]
    for value in [*read, *(cell.cell_contents for cell in function.__closure__ or ())]:
        yield _value(value)
        if isinstance(value, ModuleType) and is_ours(value.__name__):
            yield _value([vars(value)[name] for name in names if name in vars(value)])


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _value(value: Any) -> str:
    if hasattr(value, "py_func"):
        return _value(value.py_func) + _value(value.targetoptions)
    if isinstance(value, dict):
        return _value(list(value.items()))
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_value, value)))
    if isinstance(value, tuple | list):
        return f"{type(value).__name__}({', '.join(map(_value, value))})"
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    if value is None or isinstance(value, int | float | str | bytes | np.generic | np.dtype):
        return repr(value)
    module = getattr(value, "__module__", None)
    if module == _COMPILER:
        return f"{value.__name__}"
    if module in EXTENSIONS:
        return f"{getattr(value, '__name__', '')} {digest(sys.modules[module])}"
    if isinstance(value, FunctionType) and is_ours(module):
        return digest(value)
    return f"{module}.{getattr(value, '__name__', type(value))}{getattr(value, '_fields', '')}"


def size(function: FunctionType) -> int:
    """Its bytecode and its helpers', which is roughly how long it takes to compile."""
    names = function.__globals__.keys() & set(function.__code__.co_names) - {function.__name__}
    used = [function.__globals__[name] for name in names]
    helpers = [f for f in used if isinstance(f, FunctionType) and is_ours(f.__module__)]
    return len(function.__code__.co_code) + sum(map(size, helpers))
