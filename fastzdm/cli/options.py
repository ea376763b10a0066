"""Arguments that several commands share."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import Group, Parameter

import fastzdm
from fastzdm.errors import InputError
from fastzdm.parameters import find_parameter

_RUN = "A run file or its folder, or a bundled run such as craft; init --help lists them."
RunArgument = Annotated[str, Parameter(help=_RUN)]
OptionalRun = Annotated[str | None, Parameter(help=_RUN)]
SetOption = Annotated[
    list[str] | None,
    Parameter(
        name="--set",
        help="A parameter or model key in place of the run's, as name=value: H0=70, H0=free or "
        "hosts=naive. May be repeated.",
    ),
]
JsonOption = Annotated[
    bool, Parameter(name="--json", help="Print the result, or the error, as one JSON document.")
]
MovedRunOption = Annotated[
    str | None,
    Parameter(help="The fit's run file, if it or the data lie far from the fit, or have moved."),
]
CheckpointOption = Annotated[float, Parameter(help="Seconds between checkpoints; 60 by default.")]
MaxTimeOption = Annotated[
    float | None, Parameter(help="Save and exit, with status 75, after this many seconds.")
]


def split_set(assignments: list[str] | None) -> tuple[dict[str, float], list[str]]:
    """The parameters that --set holds at a number, and its other entries, which change the run."""
    values, overrides = {}, []
    for assignment in assignments or ():
        name, _, text = (part.strip() for part in assignment.partition("="))
        try:
            value, parameter = float(text), find_parameter(name)
        except ValueError:  # The run's reader says what is wrong with it, if anything is.
            overrides.append(assignment)
        else:
            values[parameter.name] = parameter.checked(value)
    return values, overrides


def refuse_overrides(overrides: list[str], why: str) -> None:
    """Where there is no run for them to change."""
    remedy = f"{why}, --set takes only a parameter's value, such as H0=70."
    for name in parse_values(overrides, "--set", remedy):
        find_parameter(name)


def parse_values(assignments: list[str], flag: str, remedy: str) -> dict[str, float]:
    """The values of entries that are written name=value."""
    values = {}
    for assignment in assignments:
        name, _, text = assignment.partition("=")
        try:
            values[name.strip()] = float(text)
        except ValueError:
            raise InputError(f"cannot read {assignment!r}", field=flag, remedy=remedy) from None
    return values


def numbers(text: str, flag: str, *forms: str, separator: str = ",") -> tuple[float, ...]:
    if any(text.count(separator) == form.count(separator) for form in forms):
        try:
            return tuple(float(part) for part in text.split(separator))
        except ValueError:
            pass
    raise InputError(f"cannot read {text!r}", field=flag, remedy=f"Write {' or '.join(forms)}.")


# EX_TEMPFAIL: saved, but not finished. Job scripts requeue on it.
STOPPED_EARLY = 75


def start_job(max_time: float | None, checkpoint_every: float) -> Callable[[], float]:
    """Returns on rank 0 only, with a function that gives the seconds left."""
    started = time.monotonic()
    from fastzdm.inference.parallel.progress import check_seconds

    fastzdm.use_mpi()
    allowed = math.inf if max_time is None else max_time
    check_seconds(allowed, "--max-time")
    check_seconds(checkpoint_every, "--checkpoint-every")
    return lambda: max(0.0, started + allowed - time.monotonic())


_TABLES = ("localisations", "candidates")


@Parameter(name="*", group=Group("Your tables", sort_key=3))
@dataclass(frozen=True, kw_only=True)
class TableOptions:
    columns: list[str] | None = None
    """A quantity's heading: mag=rmag, "size=re [deg]", or z=false to ignore one. May be repeated.
    Begin with candidates. or localisations. to say which table."""
    where: list[str] | None = None
    """The rows to keep: type=EXP,DEV, mag=14..22, mag=..22 or flag!=1. May be repeated."""

    def keys(self) -> dict[str, Any]:
        """As [[images]] would have them."""
        columns, where = (_pairs(getattr(self, key), key) for key in ("columns", "where"))
        return {
            "columns": _nested(((name, _headings(text)) for name, text in columns), "--columns"),
            "where": _nested((_condition(name, text) for name, text in where), "--where"),
        }


def _pairs(entries: list[str] | None, key: str) -> Iterable[tuple[str, str]]:
    for entry in entries or ():
        name, sign, text = entry.partition("=")
        if not (sign and name.strip("!<> ")):
            remedy = f"Write, for instance, {'mag=rmag' if key == 'columns' else 'mag=14..22'}."
            raise InputError(f"cannot read {entry!r}", field=f"--{key}", remedy=remedy)
        yield name.strip(), text.strip()


def _headings(text: str) -> object:
    if text.lower() == "false":
        return False
    return [part.strip() for part in text.split(",")] if "," in text else text


def _condition(name: str, text: str) -> tuple[str, object]:
    if name.endswith("!"):
        return name[:-1].strip(), {"not": _condition("", text)[1]}
    if name.endswith(("<", ">")):
        return _condition(name[:-1].strip(), f"..{text}" if name.endswith("<") else f"{text}..")
    if ".." in text:
        with suppress(ValueError):
            ends = zip(("min", "max"), text.split(".."), strict=True)
            return name, {end: float(value) for end, value in ends if value.strip()}
    truth = {"true": True, "false": False}
    return name, [truth.get(part.strip().lower(), part.strip()) for part in text.split(",")]


def _nested(entries: Iterable[tuple[str, object]], flag: str) -> dict[str, Any] | None:
    by_table: dict[str, dict[str, object]] = {}
    for key, value in entries:
        table, _, name = key.partition(".")
        table, name = (table, name) if table in _TABLES and name else ("", key)
        # An error's remedy may restate a column that was given, and is pasted after it.
        if name in by_table.setdefault(table, {}) and flag == "--where":
            remedy = "Give each once: a,b is a list, and 1..2 a range."
            raise InputError(f"{key} is given twice", field=flag, remedy=remedy)
        by_table[table][name] = value
    if "" in by_table and len(by_table) > 1:
        remedy = "Begin all of them with candidates. or localisations., or none."
        raise InputError("only some entries name their table", field=flag, remedy=remedy)
    return by_table.get("") or by_table or None
