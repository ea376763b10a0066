"""How objects show themselves: a short repr for all, and for results a table and a figure too."""

import dataclasses
import importlib
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONGEST = 240
_LONGEST_VALUE = 80

Item = TypeVar("Item")


def views() -> Any:
    """notebook.py makes the tables and figures. It lies above every result, so is found by name."""
    return importlib.import_module("fastzdm.notebook")


class Brief:
    """Its repr is one short line. That is not exact, so it is never part of a cache's key."""

    def __init_subclass__(cls) -> None:
        # A dataclass would put its own in place of one that is only inherited.
        if "__repr__" not in vars(cls):
            cls.__repr__ = Brief.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        return f"<{_cut(f'{type(self).__name__} {self._gist()}'.strip(), LONGEST - 2)}>"

    def _gist(self) -> str:
        """What matters most. By default, the attributes that differ from their defaults."""
        return ", ".join(f"{name}={short(value)}" for name, value in _stated(self))


class Shown(Brief):
    """It prints as the command's table, and is an HTML one in a notebook."""

    def __str__(self) -> str:
        return str(views().as_text(self))

    def _repr_html_(self) -> str:
        return str(views().as_html(self))


class Plotted(Shown):
    def plot(self) -> "Figure":
        """The figure that the command or report would draw. Its `savefig` writes it to a file."""
        return views().figure_of(self)


class Listing(Shown, list[Item]):
    """A list of results."""

    def _gist(self) -> str:
        return f"of {len(self):,}: {', '.join(map(repr, self[:5]))}" if self else "of none"


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def short(value: Any) -> str:
    """A number to six figures, and of anything large only its kind and size."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if shape := getattr(value, "shape", ()):
        return f"array[{', '.join(map(str, shape))}]"
    if hasattr(value, "colnames"):
        return f"Table[{len(value)}]"
    if isinstance(value, str | os.PathLike):
        return repr(_cut(str(value), _LONGEST_VALUE))
    if isinstance(value, Mapping | list | tuple | frozenset):
        first = list(value.items() if isinstance(value, Mapping) else enumerate(value))[:20]
        if isinstance(value, Mapping):
            text = "{" + ", ".join(f"{key}: {short(item)}" for key, item in first) + "}"
        else:
            text = f"[{', '.join(short(item) for _, item in first)}]"
        return text if len(text) <= _LONGEST_VALUE else f"{type(value).__name__}[{len(value)}]"
    text = repr(value)
    return text if len(text) <= _LONGEST_VALUE and " at 0x" not in text else type(value).__name__


def _stated(thing: Any) -> Iterator[tuple[str, Any]]:
    if not dataclasses.is_dataclass(thing):
        yield from ((name, value) for name, value in vars(thing).items() if name[0] != "_")
        return
    for field in dataclasses.fields(thing):
        value = getattr(thing, field.name)
        is_default = type(value) is type(field.default) and value == field.default
        if field.repr and not is_default and not (hasattr(value, "__len__") and _is_empty(value)):
            yield field.name, value


def _is_empty(value: Any) -> bool:
    return getattr(value, "size", None) == 0 if hasattr(value, "shape") else not len(value)


def _cut(text: str, most: int) -> str:
    """On one line, and without a terminal's escapes."""
    text = "".join(c if c.isprintable() else " " for c in text[: most + 1])
    return text if len(text) <= most else text[: most - 3] + "..."
