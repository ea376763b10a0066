"""The threads that help the calling one."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

Tool = TypeVar("Tool")

MOST_THREADS = 256


def allowed_cpus() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(MOST_THREADS, "fastzdm")


def start(function: Callable[..., None], *arguments: Any) -> Future[None]:
    """Call this on another thread, if one can be had: the caller must be able to do without."""
    try:
        return _pool(os.getpid()).submit(copy_context().run, function, *arguments)
    except RuntimeError:
        # Python is shutting down, or the system allows no more threads.
        return Future()


def share_out(work: Callable[[Tool, int], None], tools: Sequence[Tool], count: int) -> None:
    """`work(tool, item)` for each of `count` items, by threads that each have one of the tools."""
    items = iter(range(count))

    def take_items(tool: Tool) -> None:
        try:
            for item in items:
                work(tool, item)
        finally:
            # After an error, leave the other threads nothing.
            deque(items, maxlen=0)

    others = [start(take_items, tool) for tool in tools[1:]]
    try:
        take_items(tools[0])
    finally:
        errors = [other.exception() for other in others if not other.cancel()]
    for error in filter(None, errors):
        raise error
