"""Showing a long job's progress, and stopping it at a signal or a time limit."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from numbers import Real
from types import FrameType

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, ProgressColumn, TextColumn

from fastzdm.errors import InputError

_FIRST_LINE_SECONDS = 5.0
_MOST_SECONDS_APART = 600.0


@contextmanager
def progress_bar(
    label: str, total: int, shown: bool = True, done: int = 0, at_most: bool = False
) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the number of items just finished.

    With `at_most` the work may end well before the total, so no time is foretold.
    """
    console = Console(stderr=True)
    if not shown:
        yield lambda _: None
    elif console.is_terminal or console.is_jupyter:
        columns: tuple[ProgressColumn, ...] = (
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
        )
        if at_most:
            columns = (TextColumn(f"{label}: {{task.completed:,.0f}} of at most {total:,}"),)
        with Progress(*columns, console=console, refresh_per_second=4, transient=True) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda count: bar.advance(task, count)
    else:
        yield _Log(label, total, done, at_most).advance


class _Log:
    """Lines come ever further apart, so that a long job's log stays short."""

    def __init__(self, label: str, total: int, done: int, at_most: bool) -> None:
        self._at_most = at_most
        self._label, self._total, self._first, self._done = label, total, done, done
        self._start = time.monotonic()
        self._due = _FIRST_LINE_SECONDS

    def advance(self, count: int) -> None:
        self._done += count
        elapsed = time.monotonic() - self._start
        if elapsed >= self._due and self._done > self._first:
            self._due = elapsed + min(elapsed, _MOST_SECONDS_APART)
            left = elapsed * (self._total - self._done) / (self._done - self._first)
            line = f"{self._done:,} of {self._total:,}, {timedelta(seconds=round(left))} to go"
            line = f"{self._done:,} of at most {self._total:,}" if self._at_most else line
            print(f"{self._label}: {line}", file=sys.stderr, flush=True)


STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
)


def check_seconds(value: object, field: str) -> None:
    if not isinstance(value, Real) or not float(value) >= 0:
        raise InputError(f"{value!r} is not a time", field=field, remedy="Give it in seconds.")


class StopRequest:
    """Whether a signal or the time limit has asked a job to stop."""

    def __init__(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds
        self._signal: signal.Signals | None = None

    @property
    def reason(self) -> str | None:
        if self._signal:
            return "Ctrl-C" if self._signal == signal.SIGINT else self._signal.name
        return "the time limit" if time.monotonic() >= self._deadline else None

    def receive(self, number: int, _: FrameType | None) -> None:
        if number == self._signal == signal.SIGINT:
            raise KeyboardInterrupt
        self._signal = signal.Signals(number)

    def pass_on(self) -> None:
        """Let the signal take its course: a script must not go on as if its fit had finished."""
        if self._signal:
            signal.raise_signal(self._signal)


@contextmanager
def stop_requests(seconds: float = math.inf) -> Iterator[StopRequest]:
    """A second Ctrl-C does not wait for the step to end."""
    request = StopRequest(seconds)
    # Python gives signals to its main thread only.
    ours = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, request.receive) for number in ours}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
