"""Showing a long job's progress, saving it, and stopping it at a signal or a time limit."""

import math
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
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
    elif console.is_terminal and not console.is_jupyter:  # There a bar would need ipywidgets.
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
    number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGUSR1")
)
_FOREWARNINGS = tuple(number for number in signal.Signals if number.name == "SIGCONT")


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


# In seconds: at most this much finished work waits for the step in hand after a signal.
_OFFERS_APART = 0.1

Save = Callable[[], None]


class Checkpoints:
    """Saves finished work every so many seconds, and the moment that a signal comes.

    A launcher may not wait for the step in hand. Open MPI's sends SIGCONT, then SIGTERM, and
    kills the ranks half a second after the first. So a second thread saves what was last offered.
    """

    def __init__(self, every: float) -> None:
        self._every, self._lock, self._cleanup = every, threading.Lock(), ExitStack()
        self._saved_at = self._offered_at = time.monotonic()
        self._unsaved: Save | None = None

    def offer(self, snapshot: Callable[[], Save], at_once: object = False) -> None:
        """After each piece of work. `snapshot` gives a function that saves what is finished now."""
        now = time.monotonic()
        due = at_once or now - self._saved_at >= self._every
        if due or now - self._offered_at >= _OFFERS_APART:
            with self._lock:
                self._unsaved, self._offered_at = snapshot(), now
                if due:
                    self._save()

    def _save(self) -> None:
        if save := self._unsaved:
            self._unsaved = None
            save()
            self._saved_at = time.monotonic()

    def _save_at_signals(self, signals: socket.socket) -> None:
        while numbers := signals.recv(64):
            if not {*STOP_SIGNALS, *_FOREWARNINGS}.isdisjoint(numbers):
                # The next checkpoint meets the same fault, and tells of it.
                with self._lock, suppress(InputError):
                    self._save()

    def __enter__(self) -> "Checkpoints":
        if threading.current_thread() is threading.main_thread():
            # Python's handlers wait for a kernel to return, but this socket is written at once.
            reader, writer = map(self._cleanup.enter_context, socket.socketpair())
            writer.setblocking(False)
            arguments = self._save_at_signals, reader
            thread = threading.Thread(target=copy_context().run, args=arguments, daemon=True)
            thread.start()
            self._cleanup.callback(thread.join)
            self._cleanup.callback(writer.shutdown, socket.SHUT_WR)
            self._cleanup.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
            for number in _FOREWARNINGS:
                previous = signal.signal(number, lambda *_: None)
                self._cleanup.callback(signal.signal, number, previous or signal.SIG_DFL)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
