"""`fastzdm convert`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from fastzdm.privacy import path_from
from fastzdm.writing import note_input, write_files


def convert(
    file: Annotated[Path, Parameter(help="zdm's MCMC parameter file (JSON).")],
    /,
    *,
    survey: Annotated[
        list[str] | None,
        Parameter(help="One of zdm's surveys by name, or a file. May be repeated."),
    ] = None,
    section: Annotated[str, Parameter(help="The section whose parameter_order is used.")] = "mcmc",
    out: Annotated[Path | None, Parameter(help="The run file; else it is printed.")] = None,
    force: Annotated[bool, Parameter(help="Replace an existing file.")] = False,
) -> None:
    """Turn zdm's MCMC parameter file into a run file."""
    from fastzdm.io.runs.from_zdm import convert_parameter_file

    # A run file's paths are relative to itself, which may be in another folder.
    folder, surveys = out.parent if out else Path(), list(survey or [])
    for index, path in enumerate(map(Path, surveys)):
        if path.is_file():
            note_input(path)
            surveys[index] = path_from(folder, path)
    text = convert_parameter_file(file, section, surveys)
    if out is None:
        print(text, end="")
    else:
        write_files({out: text}, force, same_ok="*")
        print(f"Wrote {out}.")
