"""Arguments that several commands share."""

from typing import Annotated

from cyclopts import Parameter

from fastzdm.errors import InputError

RunArgument = Annotated[str, Parameter(help="A run file, or the name of a bundled run.")]
SetOption = Annotated[
    list[str] | None,
    Parameter(name="--set", help="A parameter's value, as name=value. May be repeated."),
]


def parse_values(assignments: list[str] | None) -> dict[str, float]:
    """The values that `--set name=value` options give."""
    values = {}
    for assignment in assignments or []:
        name, _, text = assignment.partition("=")
        try:
            values[name.strip()] = float(text)
        except ValueError:
            raise InputError(
                f"cannot read {assignment!r}", field="--set", remedy="Write, for instance, H0=70."
            ) from None
    return values
