"""Names for profilers, which otherwise see compiled code as bare addresses.

With FASTZDM_NAME_KERNELS=1, perf reads them from /tmp/perf-PID.map. Whatever executable memory
appears while a kernel is compiled or loaded is that kernel's.
"""

import mmap
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

NAMED = os.environ.get("FASTZDM_NAME_KERNELS", "0") not in ("", "0")

_named_pages: set[int] = set()


def place(function: FunctionType) -> tuple[str, int]:
    """Its file, from the top of a checkout, and its first line."""
    module = function.__module__.replace(str(__package__), "kernels")
    return f"{module.replace('.', '/')}.py", function.__code__.co_firstlineno


def name_for_perf(dispatcher: Any, function: FunctionType) -> None:
    """List all code that this jitted function gains from now on as `function`."""
    compile_or_load, name = (
        dispatcher.compile,
        "{} {}:{}".format(function.__name__, *place(function)),
    )

    def compile_and_name(signature: Any) -> Any:
        before = _executable_pages()
        compiled = compile_or_load(signature)
        _list_for_perf(_executable_pages() - before - _named_pages, name)
        return compiled

    if sys.platform == "linux":
        dispatcher.compile = compile_and_name


def _executable_pages() -> set[int]:
    """Those that no file backs."""
    pages: set[int] = set()
    for line in Path("/proc/self/maps").read_bytes().splitlines():
        span, access, _, _, _, *file = line.split()
        if b"x" in access and not file:
            start, stop = (int(end, 16) for end in span.split(b"-"))
            pages.update(range(start, stop, mmap.PAGESIZE))
    return pages


def _list_for_perf(pages: set[int], name: str) -> None:
    _named_pages.update(pages)
    starts = sorted(page for page in pages if page - mmap.PAGESIZE not in pages)
    lasts = sorted(page for page in pages if page + mmap.PAGESIZE not in pages)
    # perf looks only there. Anyone may write in that folder, so a link is not followed.
    flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NOFOLLOW
    with os.fdopen(os.open(f"/tmp/perf-{os.getpid()}.map", flags, 0o600), "a") as file:
        for start, last in zip(starts, lasts, strict=True):
            print(f"{start:x} {last + mmap.PAGESIZE - start:x} {name}", file=file)


@cache
def frame_of(function: FunctionType) -> Callable[[Callable[[], object]], None]:
    """Makes a call from a frame with this function's name and place, for py-spy and cProfile."""

    def frame(call: Callable[[], object]) -> None:
        call()

    own = function.__code__
    frame.__code__ = frame.__code__.replace(
        co_name=own.co_name,
        co_qualname=own.co_qualname,
        co_filename=own.co_filename,
        co_firstlineno=own.co_firstlineno,
    )
    return frame
