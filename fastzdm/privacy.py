"""What is made to be shared says nothing of whose machine made it, or where."""

import getpass
import json
import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fastzdm.version import made

_ADDRESS = re.compile(r"(\b[a-z]+://)(?:[^\s/]*@)?([^\s?]*)(?:\?\S*)?")
# Where a path starts from the root, a home or a drive.
_ABSOLUTE = re.compile(r"(?<![\w./\\)\]<])(?:(?:file://)?/(?=[^\s/][^/\n]*/)|~[\w.-]*/|[A-Z]:\\)")
# A name with spaces is taken for a folder's only if no punctuation suggests a sentence.
_FOLDERS = re.compile(r"(?:(?:[^\s/\\]*|[^/\\\n.,:;]+)[/\\])*")
_MOST_LEVELS_UP = 4


def user_names() -> set[str]:
    names = set()
    with suppress(OSError, KeyError, RuntimeError):
        names.add(Path.home().name)
        names.add(getpass.getuser())
    return names - {""}


def private(value: Any) -> Any:
    """Text, or what JSON can hold, with no credentials, and of an absolute path its last name."""
    if isinstance(value, Mapping):
        return {private(key): private(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [private(item) for item in value]
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str) or not ("/" in value or ":\\" in value):
        return value
    text, names = _ADDRESS.sub(r"\1\2", value), "|".join(map(re.escape, user_names())) or "(?!)"
    user, kept = rf"(?:{names})(?![\w-]|\.\w)", ""
    while start := _ABSOLUTE.search(text):
        kept += text[: start.start()]
        text = re.sub(rf"^{user}", "~", text[_end_of_folders(text, start) :])
    # A relative path may lead through the user's folder too.
    return re.sub(rf"(?<=/){user}|(?<![\w./-]){user}(?=/)", "~", kept + text)


def _end_of_folders(text: str, start: re.Match[str]) -> int:
    """Where the folders exist, their names may hold anything."""
    end = start.end()
    for slash in re.compile("/").finditer(text, end):
        if not os.path.isdir(text[start.start() : slash.end()]):  # noqa: PTH112 (never raises)
            break
        end = slash.end()
    folders = _FOLDERS.match(text, end)
    return folders.end() if folders else end


def private_name(name: str) -> str:
    """A run is called after its folder, which may be the user's home."""
    return "run" if name in user_names() else str(private(name))


def private_json(value: Any, **options: Any) -> str:
    """JSON has neither NaN nor infinity: one becomes null, the other text that `float` reads."""
    return json.dumps(_finite(private(value)), **options)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def result_json(result: Mapping[str, Any], **options: Any) -> str:
    """What `--json` prints, with the code that made it."""
    return private_json({"made": made(), **result}, **options)


def is_near(target: Path, start: Path) -> bool:
    """Whether the way from one folder to the other tells nothing of the machine or its user."""
    if target.anchor != start.anchor:
        return False
    common = Path(os.path.commonpath([target, start]))
    up, down = start.relative_to(common).parts, target.relative_to(common).parts
    if not (up and down):
        return not _names_the_user(down)
    apart = len(up) > _MOST_LEVELS_UP or common == common.parent
    return not (apart or _names_the_user((*up[:-1], *down)))


def _names_the_user(folders: tuple[str, ...]) -> bool:
    words = (rf"(?<![a-z0-9]){re.escape(name)}(?![a-z0-9])" for name in user_names())
    return any(re.search(word, "/".join(folders), re.IGNORECASE) for word in words)


def path_from(folder: Path, path: Path) -> str:
    """How a run file in `folder` names `path`, without the user's name if that can be done."""
    path = path.parent.resolve() / path.name
    relative, home = Path(os.path.relpath(path, folder.resolve())), Path.home().resolve()
    if user_names() & set(relative.parts) and path.is_relative_to(home):
        return f"~/{path.relative_to(home).as_posix()}"
    return relative.as_posix()
