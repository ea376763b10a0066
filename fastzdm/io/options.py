"""What a run file's key does, declared beside the key.

The writers, `compare`, the citations, the simulator and the one-burst code read these
declarations, and keep no lists of keys. docs/contributing.md says how to add an option.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from typing import Any, Literal, cast

from pydantic import BaseModel, Field

from fastzdm.io.files.settings import inline_toml

Values = str | bool | tuple[str | bool, ...] | Callable[[Any], bool]
"""One value of a key, several, or a test of it."""


def is_on(value: object) -> bool:
    """Whether a key is given, and is not false."""
    return value is not None and value is not False


def matches(value: object, values: Values) -> bool:
    if callable(values):
        return values(value)
    wanted = values if isinstance(values, tuple) else (values,)
    return isinstance(value, str | bool) and str(value).lower() in (str(w).lower() for w in wanted)


def as_written(key: str, values: Values) -> str:
    """For a message: the key with the first of these values."""
    if callable(values):
        return key
    return f"{key} = {inline_toml(values[0] if isinstance(values, tuple) else values)}"


@dataclass(frozen=True)
class When:
    """What follows from some values of a key."""

    values: Values = is_on
    _: KW_ONLY
    conflicts: Mapping[str, Values] = field(default_factory=dict)
    """Other keys, and their values that cannot go with these."""
    needs: Mapping[str, Values] = field(default_factory=dict)
    why: str = ""
    """What to add to the message when one of those two is broken."""
    cites: Mapping[str, str] = field(default_factory=dict)
    """Keys of report/page/sources.csv, and what each is cited for."""
    parameters: tuple[str, ...] = ()
    """Those that have no effect otherwise."""
    kind: str = ""
    """How the likelihood is then described. Two kinds have no Bayes factor."""
    fits: tuple[str, ...] = ()
    """Model checks, by quantity, that are then true by construction. They can fail, but not pass.
    A key of [model] fits one number to all surveys, and so only their total."""
    fits_if_free: str = ""
    """The parameter that must vary for `fits` to hold, if any."""
    skips: tuple[str, ...] = ()
    """Model checks that cannot then be made."""


Changes = Literal["nothing", "columns", "data", "kind", "model"]


@dataclass(frozen=True)
class Option:
    """Its functions are given the key's `Survey` or `Images`, or for [model] the `Run`."""

    changes: Changes
    """What differs between two runs that differ in this key:

    - "columns": the arrays that are read, which `compare` digests;
    - "data": what ln L is the probability of, so that `compare` digests the key's value;
    - "kind": what the likelihood is conditional on;
    - "model": only the model, so that the two have a Bayes factor.
    """
    cases: tuple[When, ...] = ()
    _: KW_ONLY
    value: Callable[[Any], object] | None = None
    """The value that reads a written run back. By default it is the attribute of the same name;
    a key with neither has done its work once the tables are read."""
    acts: Callable[[Any], object] = lambda _: True
    """Whether the run has anything for the key to act on."""
    inherited: bool = False
    """Whether a new burst, or a forecast, takes this key over from its survey."""


def option(default: Any, changes: Changes, *cases: When, **more: Any) -> Any:
    """A field of a block of keys, with its `Option`. A required key's default is `...`."""
    declared: dict[str, Any] = {"option": Option(changes, cases, **more)}
    if default is dict or default is list:
        return Field(default_factory=default, json_schema_extra=declared)
    return Field(default, json_schema_extra=declared)


@cache
def options_of(keys: type[BaseModel]) -> dict[str, Option]:
    """Every key of the block must have one."""
    return {
        name: cast(dict[str, Option], key.json_schema_extra)["option"]
        for name, key in keys.model_fields.items()
    }


def values_of(keys: type[BaseModel], part: object) -> dict[str, Any]:
    """The block's keys as they are in force in a `Survey` or `Images`."""
    return {
        key: declared.value(part) if declared.value else getattr(part, key, None)
        for key, declared in options_of(keys).items()
    }


def conflicts(keys: type[BaseModel], values: Mapping[str, Any]) -> Iterator[str]:
    """Each rule of the block's keys that these values break. Keys not among them break none."""
    for key, declared in options_of(keys).items():
        for when in (one for one in declared.cases if matches(values[key], one.values)):
            for verb, rules in (("cannot go with", when.conflicts), ("needs", when.needs)):
                for other in (name for name in rules if name in values):
                    if matches(values[other], rules[other]) != (verb == "needs"):
                        rule = f"{as_written(key, when.values)} {verb}"
                        rule += f" {as_written(other, rules[other])}"
                        yield f"{rule}: {when.why}" if when.why else rule
