"""What a kernel's machine code depends on, so that an edit recompiles that and no more.

It is the kernel's bytecode and that of every helper it reaches, with the constants that they
read. Comments, docstrings and line numbers are no part of it.
"""

import hashlib
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

Code = FunctionType | ModuleType
"""A function; or a whole module that extends Numba, since no name leads to an operator's code."""

_EXTENDS = re.compile(rb"^(from|import) numba.*\b(extending|experimental)\b", re.MULTILINE)
# These are part of the name of the cache's folder, or never edited.
_COMPILER, _LIBRARIES = f"{__package__}.compiler", {"numba", "numpy", *sys.stdlib_module_names}


def _extensions() -> dict[str, bytes]:
    folder = Path(__file__).parent
    sources = {
        ".".join([__package__, *path.relative_to(folder).with_suffix("").parts]): path.read_bytes()
        for path in folder.rglob("*.py")
    }
    return {name: source for name, source in sources.items() if _EXTENDS.search(source)}


# Read now: after a later edit they would no longer be the code that this process runs.
EXTENSIONS = _extensions()


def digest(function: FunctionType) -> str:
    texts = sorted(_read(code)[0] for code in _reached(function))
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def size(function: FunctionType) -> int:
    """Its bytecode and its helpers', which is roughly how long it takes to compile."""
    return sum(len(f.__code__.co_code) for f in _reached(function) if isinstance(f, FunctionType))


def _reached(function: FunctionType) -> list[Code]:
    found: list[Code] = [function]
    for code in found:
        found += [used for used in _read(code)[1] if used not in found]
    return found


@cache
def _read(code: Code) -> tuple[str, set[Code]]:
    """A digest of this alone, and the code that it uses."""
    used: set[Code] = set()
    return hashlib.sha256(spelled(list(_values(code)), used).encode()).hexdigest(), used


def _values(code: Code) -> Iterator[Any]:
    if isinstance(code, ModuleType):
        yield EXTENSIONS[code.__name__]
        yield from (value for name, value in vars(code).items() if not name.startswith("__"))
        return
    yield code.__module__, code.__qualname__, code.__defaults__
    blocks = list(_with_inner(code.__code__))
    for block in blocks:
        yield block.co_code, block.co_names, block.co_varnames[: block.co_argcount]
        yield [None if c is code.__doc__ else c for c in block.co_consts]
    names = [name for block in blocks for name in block.co_names]
    read = [code.__globals__[name] for name in names if name in code.__globals__]
    read += [cell.cell_contents for cell in code.__closure__ or ()]
    for value in read:
        yield value
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            yield [vars(value)[name] for name in names if name in vars(value)]


def _with_inner(block: CodeType) -> Iterator[CodeType]:
    yield block
    for constant in block.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _is_library(module: str | None) -> bool:
    return module == _COMPILER or f"{module}".partition(".")[0] in _LIBRARIES


def spelled(value: Any, used: set[Code]) -> str:
    """The same text in every process. Code is only named, and added to `used`."""
    if hasattr(value, "py_func"):
        value = value.py_func, value.targetoptions
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, tuple | list):
        parts = ", ".join(spelled(part, used) for part in value)
        return f"{getattr(value, '_fields', '')}({parts})"
    if isinstance(value, set | frozenset):
        return repr(sorted(spelled(part, used) for part in value))
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    if value is None or isinstance(value, int | float | str | bytes | np.generic | np.dtype):
        return repr(value)
    module = getattr(value, "__module__", None)
    if module in EXTENSIONS and not _is_library(module):
        used.add(sys.modules[module])
    elif isinstance(value, FunctionType) and not _is_library(module):
        used.add(value)
    return f"{module}.{getattr(value, '__name__', type(value))}{getattr(value, '_fields', '')}"
