"""Messages in the terms of what the user gave: flags, a bundled run's name, or a run file."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from fastzdm.errors import InputError

_NO_RUN_FILE = "`fastzdm init` writes a run file."


@dataclass
class _Given:
    flags: Callable[[], Collection[str]] = tuple
    """The command's own. They are looked up only when there is something to say."""
    inputs: Collection[Path] = ()
    """The files that it has read so far."""
    by_flags: bool = False
    has_run: bool = True
    is_hinted: bool = False


_given = _Given()


def begin(flags: Callable[[], Collection[str]], inputs: Collection[Path]) -> None:
    vars(_given).update(vars(_Given(flags, inputs)))


@contextmanager
def described_by_flags(has_run: bool = False, tables: bool = False) -> Iterator[None]:
    """Within this, flags give what a run file's keys otherwise would; with `tables`, --columns too.

    An error leaves that so, until it has been shown.
    """
    from fastzdm.io.tables.findings import advice_as_flags

    _given.by_flags, _given.has_run = True, has_run
    with advice_as_flags() if tables else nullcontext():
        yield
    _given.by_flags, _given.has_run = False, True


def restated(text: str) -> str:
    """With flags for keys; and for a key that has none, once, how to get a run file."""
    from fastzdm.report.terminal import remedies

    # Until a file has been read, only flags can be at fault.
    if _given.by_flags or not _given.inputs:
        text = remedies.with_flags(text, _given.flags())
    if _given.is_hinted or not remedies.needs_a_run_file(text):
        return text
    bundled = remedies.bundled_among(_given.inputs)
    if not bundled and _given.has_run:
        return text
    _given.is_hinted = True
    hint = remedies.how_to_change(bundled) if bundled else _NO_RUN_FILE
    joint = "\n" if "\n" in text else " " if text.endswith((".", "?")) else ". "
    return text + joint + hint


def restated_error(error: InputError) -> str:
    from fastzdm.report.terminal import remedies

    _given.is_hinted = False
    return restated(remedies.with_flag_first(str(error), _given.flags()))
