"""A message's remedy, restated for a user who has no run file to edit.

Messages name a key as a run file has it: key = value, `key` or some_key, perhaps with its
[section]. That is all that a new message must do to be restated.
"""

import re
import shlex
from collections.abc import Collection, Iterable
from pathlib import Path

from fastzdm.io.options import options_of
from fastzdm.io.runs.choices import SECTIONS
from fastzdm.io.runs.run_files import bundled_runs
from fastzdm.io.tables.findings import flag_of

_KEYS = {key for keys in SECTIONS.values() for key in options_of(keys)}
_SECTION = r"(?:\[\[(?:survey|images)\]\]|\[(?:model|parameters|sampler|survey\.telescope)\])"
_VALUE = r'"[^"\n]*"|\{[^{}\n]*\}|\[[^\[\]\n]*\]|[\w.+-]*\w'
# Not within a file's name, a flag, or a cell in quotes.
_START, _END = r"(?<![\w./'\"=-])", r"(?![\w/'\"=-]|\.\w)"
_STATED = re.compile(
    rf"{_START}(?:(?P<key>\w+) = (?P<value>{_VALUE})(?P<others>(?::? or \"[^\"\n]*\")*)"
    rf"|`(?P<quoted>\w+)`|(?P<bare>[a-z]+_\w+|(?<=cannot go with )\w+){_END})"
    rf"(?: (?:in|to) (?:its )?{_SECTION})?"
)
# A section after a comma is only the place of an error.
_IN_THE_FILE = re.compile(rf"(?<=\w )(?<!key of ){_SECTION}|in the run file")
_PLACE = re.compile(rf"^(?:{_SECTION}:? )?(\w+)(?=: | cannot go with | needs )")


def with_flag_first(text: str, flags: Collection[str]) -> str:
    """An error that opens with an argument's name opens with its flag."""
    place = _PLACE.match(text)
    return flag_of(place[1]) + text[place.end() :] if place and flag_of(place[1]) in flags else text


def with_flags(text: str, flags: Collection[str]) -> str:
    """Each key that has one of these flags is written as that."""

    def restated(found: re.Match[str]) -> str:
        flag = flag_of(found["key"] or found["quoted"] or found["bare"])
        if flag not in flags:
            return found[0]
        if not found["key"]:
            return flag
        return _with_value(flag, found["value"], flags) + found["others"].replace('"', "")

    return _STATED.sub(restated, text)


def _with_value(flag: str, value: str, flags: Collection[str]) -> str:
    if value == "true":
        return flag
    if value == "false" and f"--no-{flag[2:]}" in flags:
        return f"--no-{flag[2:]}"
    parts = [re.sub(r"\s*=\s*", "=", part.strip()) for part in value.strip("{}[]").split(",")]
    parts = [part.replace('"', "") for part in parts]
    repeated = flag in ("--columns", "--where")
    return " ".join(
        f"{flag} {shlex.quote(one)}" for one in (parts if repeated else [",".join(parts)])
    )


def needs_a_run_file(text: str) -> bool:
    """Whether it tells of a key, or of the file."""
    named = (found["key"] or found["quoted"] or found["bare"] for found in _STATED.finditer(text))
    return not _KEYS.isdisjoint(named) or bool(_IN_THE_FILE.search(text))


def how_to_change(bundled: str) -> str:
    return f"`fastzdm init --like {bundled}` copies this run to a file that you can change."


def bundled_among(paths: Iterable[Path]) -> str | None:
    """The bundled run whose file is one of these."""
    read = set(paths)
    return next((name for name, path in bundled_runs().items() if path.absolute() in read), None)
