"""How the package tells its user that something is wrong."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from os import PathLike
from traceback import StackSummary, walk_stack, walk_tb


class InputError(ValueError):
    """Bad input: a ValueError that names the file, the row, the cause and any remedy.

    The command line prints it without a traceback and exits with status 2.
    """

    def __init__(
        self,
        cause: str,
        *,
        file: str | PathLike[str] | None = None,
        row: int | str | None = None,
        field: str | None = None,
        remedy: str | None = None,
    ) -> None:
        place = [
            str(file) if file else "",
            f"row {row}" if row is not None else "",
            field or "",
        ]
        where = ", ".join(part for part in place if part)
        message = f"{where}: {cause}" if where else cause
        super().__init__(f"{message.rstrip('.')}. {remedy}" if remedy else message)

    def _render_traceback_(self) -> list[str]:
        """What Jupyter shows: the user's own lines and the message, and none of our workings."""
        frames = [
            (frame, line)
            for frame, line in walk_tb(self.__traceback__)
            if not frame.f_globals.get("__name__", "").startswith(("fastzdm.", "IPython."))
        ]
        lines = [text.rstrip() for text in StackSummary.extract(iter(frames)).format()]
        return [*lines, f"InputError: {self}"]


class InputTypeError(InputError, TypeError):
    """An argument of the wrong type."""


class InputKeyError(InputError, KeyError):
    """A name that a result does not hold."""

    __str__ = InputError.__str__  # KeyError's would quote the message.


class FastzdmWarning(UserWarning):
    """Something was left out, assumed, or looks like a mistake."""


def warn(message: object) -> None:
    """Tell the user; the command line prints this as one line on standard error."""
    pass_on(FastzdmWarning(message))


def pass_on(warning: Warning | str) -> None:
    """It points at the user's own line: the one that called into the package."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe())]
    ours = [depth for depth, name in enumerate(modules, 1) if name.startswith("fastzdm.")]
    warnings.warn(warning, stacklevel=ours[-1] + 1)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A remedy for a misspelt name: the nearest known one, else all of them."""
    by_lower_case = {option.lower(): option for option in known}
    likeness = 0.5 if len(name) < 3 else 0.6
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=likeness)
    # "Ho" is a common spelling of H0, but too short for its likeness to show.
    nearest = [
        zero for zero in [name.lower().replace("o", "0")] if zero in by_lower_case
    ] or nearest
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]}?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def some_of(names: Iterable[object], most: int = 8) -> str:
    """The first few names of a list, and how many more there are."""
    listed = [str(name) for name in names]
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more
