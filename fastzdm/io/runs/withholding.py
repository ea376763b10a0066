"""Keeping sky positions out of what is made to be sent, since a burst's is often under embargo.

A report's or a scan's numbers hold none. Here they are kept out of what it quotes: the run's
settings, the notes made in reading it, and errors.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from fastzdm.io.runs.input_paths import TABLE_KEYS
from fastzdm.io.tables.quantities import BURSTS

WITHHELD = "[withheld]"
_QUANTITIES = [BURSTS[name].names for name in ("ra", "dec", "Gb", "Gl", "position")]
_FIRST_VALUES = re.compile(r"(^ *|: )([\w.]+) from (.*?): .*", re.DOTALL)
_COORDINATES = re.compile(
    r"""(?<![\w.])[-+\u2212]?\d{1,3}[:hd°\s]\s?\d\d[:m'\u2032\s]\s?\d\d(\.\d+)?s?  # 05:31:58.7
    | J\d{3,}(\.\d+)?[-+\u2212]\d+(\.\d+)?  # J053158+330852
    | (?<![\d.])\d{1,3}\.\d\d+(\s*(deg|d|°))?[\s,;_]*[-+\u2212]?(?<!\d)\d\d?\.\d\d+  # 82.99, +33.15
    """,
    re.VERBOSE,
)
_ANGLE = re.compile(r"(?<![\w.\[])[-+\u2212]?\d{1,3}(\.\d+|(?![\w\]]))")


class Positions:
    """Knows the words for a position, among them the headings that this run reads one from."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        words = {*(name for names in _QUANTITIES for name in names), *_headings(settings)}
        # A lone L is that of ln L. A changed correction is told by its key alone.
        listed = "|".join(re.escape(w) for w in words if len(w) > 1) + "|(?-i:l)|corrections"
        self._word = re.compile(rf"(?<![a-z])(?:{listed})(?![a-z])", re.IGNORECASE)

    def out_of_text(self, text: str, is_position: bool = False) -> str:
        """Without what looks like coordinates, or any angle after a word for a position."""
        text = _COORDINATES.sub(WITHHELD, text)
        word = self._word.search(text)
        start = 0 if is_position else word.end() if word else len(text)
        return text[:start] + _ANGLE.sub(WITHHELD, text[start:])

    def out_of_note(self, note: str) -> str:
        """No column's first values are shown: a galaxy's name gives its place away too."""
        return self.out_of_text(_FIRST_VALUES.sub(r"\1column \3 is \2", note))

    def out_of_settings(self, value: Any, is_position: bool = False, within: str = "") -> Any:
        if isinstance(value, Mapping):
            corrects = bool(self._word.search(str(value.get("column", ""))))
            kept = {}
            for key, item in value.items():
                if key in TABLE_KEYS.get(within, ()) and not isinstance(item, str):
                    item = "<table in memory>"
                named = bool(self._word.search(key)) and key != "corrections"
                about = is_position or named or (corrects and key in ("value", "reason"))
                kept[key] = self.out_of_settings(item, about, key)
            return kept
        if isinstance(value, list):
            return [self.out_of_settings(item, is_position, within) for item in value]
        if isinstance(value, str):
            return self.out_of_text(value, is_position)
        return WITHHELD if is_position and not isinstance(value, bool) else value


def _headings(value: Any) -> Iterator[str]:
    """Of the columns that `columns` names as positions, without their units."""
    positions = {names[0].lower() for names in _QUANTITIES}
    items = value.items() if isinstance(value, Mapping) else (("", item) for item in value)
    for key, item in items:
        if key.lower() in positions:
            named = item if isinstance(item, list) else [item]
            yield from (one.partition(" [")[0] for one in named if isinstance(one, str))
        elif isinstance(item, Mapping | list):
            yield from _headings(item)
