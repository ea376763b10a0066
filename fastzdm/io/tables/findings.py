"""What reading a table finds wrong with it, and advice that has been tried.

A reader reports each `Finding` with the edits that might settle it. `with_advice` then reads the
tables again with each edit, and keeps those that remove the finding and bring no other. Nothing
is read twice unless a finding has advice.
"""

import shlex
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from fastzdm.datatypes.arrays import Flags, Integers
from fastzdm.errors import FastzdmWarning, InputError, pass_on, warn
from fastzdm.io.files.settings import inline_toml

if TYPE_CHECKING:
    from fastzdm.io.tables.columns import InputTable

Keys = Mapping[str, Any]
"""Of a [[survey]] or [[images]] block."""
Level = Literal["error", "mistake", "warning"]
Read = TypeVar("Read")

MISSING = "missing_column"
"""The check whose advice is added to any other advice that needs it."""

_MOST_SHOWN = 40
_TRIAL_ROWS = 5000
_LONGEST_CHAIN = 3
# Besides `columns` and `where`.
_KEYS_WITH_FLAGS = ("band", "band_offsets", "z_phot", "z_phot_err")
# These are spelt as `simulate` has them.
_OWN_FLAGS = {"z_phot_err": "--z-error", "clustering": "--clustered"}


@dataclass(frozen=True)
class Advice:
    """Keys to add to the block, `when` something holds that only the user knows."""

    when: str
    keys: Keys
    table: str = ""
    """In [[images]], the table that its `columns` and `where` are for."""
    blank: tuple[str, float] | None = None
    """A word in it that the user replaces with a number, and the number that was tried."""
    toml: str = ""
    flags: str = ""


@dataclass(frozen=True)
class Finding:
    """An error cannot be read. A mistake could be, but would give a wrong answer, and is refused
    unless the user insists. Reading goes on after a warning."""

    level: Level
    cause: str
    file: str | None = None
    row: int | None = None
    column: str | None = None
    remedy: str | None = None
    check: str = ""
    """The name of what found it."""
    about: frozenset[str] = frozenset()
    """The headings, quantities and groups of quantities that it concerns."""
    advice: tuple[Advice, ...] = ()
    as_flags: bool = False

    def __str__(self) -> str:
        lines = [(one.when, one.flags if self.as_flags else one.toml) for one in self.advice]
        if len(lines) > 1 and self.level != "warning":
            advice = "Add one of these." + "".join(f"\n  {when}: {line}" for when, line in lines)
        else:
            advice = "; ".join(f"{when}, add {line}" for when, line in lines)
        remedy = " ".join(filter(None, [self.remedy, advice[:1].upper() + advice[1:]]))
        place: dict[str, Any] = {"file": self.file, "row": self.row, "field": self.column}
        return str(InputError(self.cause, **place, remedy=remedy))

    def __repr__(self) -> str:
        return f"<Finding {self.level}: {textwrap.shorten(self.cause, 70)}>"

    @property
    def identity(self) -> tuple[str | None, ...]:
        """What stays the same from one reading to the next."""
        return self.check or self.cause, self.file, self.column


class TableError(InputError):
    """All the errors and mistakes of a block's tables."""

    def __init__(self, *findings: Finding) -> None:
        messages = list(dict.fromkeys(map(str, findings)))
        super().__init__(messages[0] if len(messages) == 1 else _grouped(messages))
        self.findings = findings

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.findings


def _grouped(messages: list[str]) -> str:
    """Each message starts with its file, which is named once if they all share it."""
    file = messages[0].split(", ")[0].split(": ")[0]
    shared = all(message.startswith((f"{file}, ", f"{file}: ")) for message in messages)
    lines = [f"  {message[len(file) + 2 :] if shared else message}" for message in messages]
    more = [f"  and {len(lines) - _MOST_SHOWN} more"] if len(lines) > _MOST_SHOWN else []
    title = f"{file} has {len(lines)} faults:" if shared else f"{len(lines)} faults:"
    return "\n".join([title, *lines[:_MOST_SHOWN], *more])


@dataclass
class _Reading:
    """One pass over a block's tables."""

    tables: dict[object, "InputTable"] = field(default_factory=dict)
    """By source: the first `most_rows` of each, which later passes read in its place."""
    most_rows: int | None = _TRIAL_ROWS
    is_trial: bool = False
    is_abridged: bool = False
    findings: list[Finding] = field(default_factory=list)
    faulty: dict[tuple[str, str | None], Integers] = field(default_factory=dict)
    """The rows that have been refused, by file and column."""

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.level != "warning"]


class _Stopped(Exception):
    """Reading on would only find the same errors again."""


_reading: ContextVar[_Reading | None] = ContextVar("reading", default=None)
_as_flags: ContextVar[bool] = ContextVar("as_flags", default=False)
_tolerant: ContextVar[bool] = ContextVar("tolerant", default=False)


@contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def advice_as_flags() -> Iterator[None]:
    """Within this, advice is for the command line, not for a run file."""
    with _setting(_as_flags, True):
        yield


def flag_of(key: str) -> str:
    return _OWN_FLAGS.get(key) or "--" + key.replace("_", "-")


def wants_flags() -> bool:
    return _as_flags.get()


@contextmanager
def mistakes_as_warnings() -> Iterator[None]:
    """For a stored fit, which opens whatever has been learnt about its tables since."""
    with _setting(_tolerant, True):
        yield


@contextmanager
def recorded() -> Iterator[list[Finding]]:
    """The warnings that were given within this, once it ends. They are not shown."""
    found: list[Finding] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield found
    finally:
        for warning in (one.message for one in caught):
            if not isinstance(warning, FastzdmWarning):
                pass_on(warning)
            elif isinstance(said := warning.args[0], Finding):
                found.append(said)
            else:
                found.append(Finding("warning", str(said)))


def report(fault: Finding | InputError) -> None:
    """At the end of `all_faults` or `with_advice`; outside those, at once."""
    found = findings_in(fault)
    if _tolerant.get():
        found = [replace(f, level="warning") if f.level == "mistake" else f for f in found]
    if (reading := _reading.get()) is None:
        _tell([replace(finding, advice=()) for finding in found])
    else:
        reading.findings += found


def findings_in(fault: Finding | InputError) -> list[Finding]:
    if isinstance(fault, TableError):
        return list(fault.findings)
    return [fault if isinstance(fault, Finding) else Finding("error", str(fault))]


def any_faults() -> bool:
    return bool((reading := _reading.get()) and reading.errors)


def is_trial() -> bool:
    """Whether advice is being tried, so that only the findings matter."""
    return bool((reading := _reading.get()) and reading.is_trial)


def stop_at_faults() -> None:
    if any_faults():
        raise _Stopped


@contextmanager
def carrying_on() -> Iterator[None]:
    """An error ends only this block."""
    try:
        yield
    except InputError as error:
        report(error)


def newly_faulty(source: str, column: str | None, rows: Integers, bad: Flags) -> Flags:
    """The bad rows of which nothing has been said yet, in this column or (for None) in any."""
    if (reading := _reading.get()) is None:
        return bad
    for (file, name), known in reading.faulty.items():
        if file == source and column in (name, None):
            bad = bad & ~np.isin(rows, known)
    before = reading.faulty.get((source, column), rows[:0])
    reading.faulty[source, column] = np.concatenate([before, rows[bad]])
    return bad


@contextmanager
def _gathering(reading: _Reading) -> Iterator[None]:
    with _setting(_reading, reading):
        try:
            yield
        except InputError as error:
            report(error)
        except Exception:
            # Code that goes on with refused values may fail in any way; the refusal is the cause.
            if not reading.errors:
                raise


@contextmanager
def all_faults() -> Iterator[None]:
    """Within this, a refused cell reads as NaN and reading goes on. One error ends it."""
    if _reading.get() is not None:
        yield
        return
    with _gathering(reading := _Reading()):
        yield
    _tell([replace(finding, advice=()) for finding in reading.findings])


def _tell(findings: Sequence[Finding]) -> None:
    for finding in {str(f): f for f in findings if f.level == "warning"}.values():
        warn(finding)
    if errors := [finding for finding in findings if finding.level != "warning"]:
        raise TableError(*errors) from None


def read_once(source: object, read: Callable[[], "InputTable"]) -> "InputTable":
    """A source's table, which a trial of advice does not parse again."""
    if (reading := _reading.get()) is None:
        return read()
    key = fspath(source) if isinstance(source, str | PathLike) else id(source)
    if key in reading.tables:
        return reading.tables[key].head()
    table = read()
    reading.tables[key] = table.head(reading.most_rows)
    reading.is_abridged |= len(reading.tables[key]) < len(table)
    return table


def with_advice(read: Callable[[Keys], Read], keys: Keys) -> Read:
    """`read(keys)`. Its findings are told at its end, each with the advice that works."""
    with _gathering(first := _Reading()):
        result = read(keys)
    findings = first.findings
    if any(finding.advice for finding in findings):
        quick, whole = _Trials(read, keys, first), _Trials(read, keys, _Reading(most_rows=None))
        findings = [
            (quick if quick.finds(finding) else whole).advised(finding)
            if finding.advice and place < _MOST_SHOWN
            else replace(finding, advice=())
            for place, finding in enumerate(findings)
        ]
    _tell(findings)
    return result


class _Trials:
    """Readings of a block with advice added. Of a long table they take the first rows."""

    def __init__(self, read: Callable[[Keys], object], keys: Keys, start: _Reading) -> None:
        self._read, self._keys, self._start = read, keys, start
        self._found = {"{}": start.findings} if start.findings and not start.is_abridged else {}

    def finds(self, finding: Finding) -> bool:
        return finding.identity in (one.identity for one in self._with(Advice("", {})))

    def advised(self, finding: Finding) -> Finding:
        tried = [self._completed(finding, advice, _LONGEST_CHAIN) for advice in finding.advice]
        working = [_written(one, self._keys) for one in tried if isinstance(one, Advice)]
        remedy = finding.remedy
        faults = [one for one in tried[:1] if isinstance(one, Finding)]
        if not working and faults and faults[0].level != "warning":
            why = replace(faults[0], file=None, remedy=None, advice=())
            remedy = " ".join(filter(None, [remedy, f"Read otherwise, it has the fault: {why}."]))
        advice = tuple({one.toml: one for one in working}.values())
        return replace(finding, remedy=remedy, advice=advice, as_flags=wants_flags())

    def _with(self, advice: Advice) -> list[Finding]:
        if (key := repr(advice.keys) + advice.table) not in self._found:
            trial = _Reading(self._start.tables, self._start.most_rows, is_trial=True)
            with warnings.catch_warnings(action="ignore"), _gathering(trial):
                self._read(_added(self._keys, _filled_in(advice.keys, advice.blank), advice.table))
            self._found[key] = trial.findings
        return self._found[key]

    def _completed(self, finding: Finding, advice: Advice, depth: int) -> Advice | Finding:
        """The advice, with any columns that it then calls for; else what stands in its way."""
        before, after = self._with(Advice("", {})), self._with(advice)
        if finding.identity in (one.identity for one in after):
            return replace(finding, level="warning")
        known = {one.identity for one in before}
        touched = finding.about | _named_in(advice.keys)
        # A reading that stopped at an error had not met the faults of the other columns yet.
        was_whole = all(one.level == "warning" for one in before)
        for new in (one for one in after if one.identity not in known):
            is_caused = bool(new.about & touched) or (was_whole and new.level != "warning")
            if new.check == MISSING and depth and (is_caused or finding.check == MISSING):
                wider = replace(finding, about=finding.about | new.about)
                for more in new.advice:
                    keys = _added(advice.keys, more.keys, "")
                    longer = replace(advice, keys=keys, blank=advice.blank or more.blank)
                    if isinstance(whole := self._completed(wider, longer, depth - 1), Advice):
                        return whole
            if is_caused:
                return new
        return advice


def _named_in(keys: Keys) -> set[str]:
    columns = keys.get("columns", {})
    headings = (str(text).rpartition(" [")[0] or str(text) for text in columns.values() if text)
    return {*columns, *headings, *keys.get("where", ())}


def _filled_in(value: Any, blank: tuple[str, float] | None) -> Any:
    if blank and isinstance(value, Mapping):
        return {key: _filled_in(part, blank) for key, part in value.items()}
    if blank and isinstance(value, str):
        return blank[1] if value == blank[0] else value.replace(blank[0], f"{blank[1]:g}")
    return value


def is_by_table(entries: Keys) -> bool:
    """Whether `columns` or `where` of [[images]] has a part for each table, not one for both."""
    tables = ("localisations", "candidates")
    return all(key in tables and isinstance(part, Mapping) for key, part in entries.items())


def _place(key: str, stated: Keys, table: str) -> list[str]:
    """Where advice goes: under its table's name, unless the user's own entries name none."""
    nested = table and key in ("columns", "where") and is_by_table(stated.get(key) or {})
    return [key, table] if nested else [key]


def _added(stated: Keys, keys: Keys, table: str) -> dict[str, Any]:
    merged = dict(stated)
    for key, value in keys.items():
        own = stated.get(key)
        if len(_place(key, stated, table)) > 1:
            value = {table: {**(own or {}).get(table, {}), **value}}
        merged[key] = {**own, **value} if isinstance(own, Mapping) else value
    return merged


def _written(advice: Advice, stated: Keys) -> Advice:
    """A line of TOML replaces the user's own, and so repeats it. Flags are added to theirs."""
    whole, lines, flags = _added(stated, advice.keys, advice.table), [], []
    for key, value in advice.keys.items():
        _, *table = place = _place(key, stated, advice.table)
        line = f"{'.'.join(place)} = {inline_toml(whole[key][table[0]] if table else whole[key])}"
        lines.append(
            line.replace(f'"{advice.blank[0]}"', advice.blank[0]) if advice.blank else line
        )
        flag = flag_of(key)
        if key in ("columns", "where"):
            written = _condition_flag if key == "where" else _column_flag
            texts = [".".join([*table, name]) + written(part) for name, part in value.items()]
        elif key in _KEYS_WITH_FLAGS and advice.table:
            pairs = whole[key].items() if isinstance(value, Mapping) else ()
            texts = [",".join(f"{name}={part}" for name, part in pairs) or str(value)]
        else:
            flags.append(f"{lines[-1]} to the run file")
            continue
        flags += [f"{flag} {shlex.quote(text)}" for text in texts]
    return replace(advice, toml=" and ".join(lines), flags=" ".join(flags))


def _column_flag(choice: object) -> str:
    return "=" + ",".join(map(_word, choice if isinstance(choice, list) else [choice]))


def _condition_flag(condition: Any) -> str:
    if not isinstance(condition, Mapping):
        return _column_flag(condition)
    if "not" in condition:
        return "!" + _condition_flag(condition["not"])
    return f"={condition.get('min', '')}..{condition.get('max', '')}"


def _word(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
