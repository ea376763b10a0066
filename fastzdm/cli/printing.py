"""How every command prints: its result on standard output, and all else on standard error.

A command prints its result last, once its files are written. So one that fails has not first said
that all is well, and with --json there is one document, be it the result or the error.
"""

import io
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fastzdm.errors import FastzdmWarning
from fastzdm.privacy import result_json

JSON_FORMAT = 1

warned: list[str] = []
"""The warnings that this command has shown, for its JSON and its page."""


@contextmanager
def showing_warnings(restated: Callable[[str], str]) -> Iterator[None]:
    """Each on one line, and once."""
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            warned.append(restated(str(message)))
            tell(f"warning: {warned[-1]}")

    warned.clear()
    with warnings.catch_warnings(action="default", category=FastzdmWarning):
        warnings.showwarning = show
        yield


def tell(message: object) -> None:
    print(message, file=sys.stderr)


def print_json(result: Mapping[str, Any], indent: int | None = 1) -> None:
    print(result_json({"format": JSON_FORMAT, **result, "warnings": warned}, indent=indent))


class _Pipe(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def outlasting_its_reader(stream: Any) -> Any:
    """The same stream, which drops what nobody reads. After `| head` a command still finishes."""
    pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)
