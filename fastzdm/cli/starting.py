"""The commands that start a project: `demo`, `init`, `convert` and `check`."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import fastzdm
from fastzdm.cli.options import JsonOption, RunArgument, SetOption, TableOptions
from fastzdm.cli.printing import print_json, tell, warned
from fastzdm.cli.terms import restated_error
from fastzdm.errors import warn


def demo(
    *, out: Path = Path("fastzdm-demo"), bursts: int = 200, seed: int = 1, force: bool = False
) -> None:
    """Simulate a CRACO-like survey with images, fit it, and write a report. Needs no network.

    Args:
        out: The folder for the sample, the chain and the report; fastzdm-demo by default.
        bursts: How many to simulate; 200 by default.
        seed: Of the sample and of the fit; 1 by default.
        force: Replace files there that are not as an earlier demo left them.
    """
    fastzdm.demo(out, bursts=bursts, seed=seed, force=force)


def init(
    file: Annotated[
        Path, Parameter(help="The run file to write (run.toml), or a folder for it.")
    ] = Path("run.toml"),
    /,
    *,
    like: Annotated[
        str | None,
        Parameter(
            help="Copy this bundled run, to change it: craft, craft-ics, chime, hosts-2026, kko, "
            "localised or multi-survey-2026. Or paper, for the paper's examples."
        ),
    ] = None,
    from_: Annotated[
        str | None, Parameter(name="--from", help="Write the run file for this table of bursts.")
    ] = None,
    telescope: Annotated[
        list[str] | None,
        Parameter(
            help="What found the table's bursts: craco, craft-ics, chime, zdm:NAME, a survey "
            "file, or none. As NAME=TELESCOPE, repeated, it explains the table's column of "
            "telescopes."
        ),
    ] = None,
    telescope_column: Annotated[
        str | None, Parameter(help="The heading of the column that names each row's telescope.")
    ] = None,
    repeaters: Annotated[
        bool | None,
        Parameter(negative="--no-repeaters", help="Whether to fit each source's number of bursts."),
    ] = None,
    thresholds: Annotated[
        Literal["own", "shared"] | None,
        Parameter(help="Whether each burst has its own fluence threshold."),
    ] = None,
    table: TableOptions = TableOptions(),  # noqa: B008
    force: Annotated[bool, Parameter(help="Replace existing files.")] = False,
) -> None:
    """Write a commented run file, for your own table or with small example tables."""
    made = fastzdm.init_run(
        file,
        like=like,
        table=from_,
        telescope=telescope,
        telescope_column=telescope_column,
        repeaters=repeaters,
        thresholds=thresholds,
        force=force,
        **table.keys(),
    )
    run = shlex.quote(str(made.file))
    print(made)
    if like == "paper":
        print(f"Next: fastzdm simulate {run} --out sample. See Validation, in the manual.")
    elif not made.ready:
        print(f"Next: add what is still needed, then fastzdm check {run}")
    else:
        print(f"Next: fastzdm check {run}" + f", or fastzdm fit {run} --out fit" * bool(from_))


def convert(
    file: Annotated[Path, Parameter(help="zdm's MCMC parameter file (JSON).")],
    /,
    *,
    survey: Annotated[
        list[str] | None,
        Parameter(help="One of zdm's surveys by name, or a file. May be repeated."),
    ] = None,
    section: Annotated[
        str, Parameter(help="The section whose parameter_order is used; mcmc by default.")
    ] = "mcmc",
    out: Annotated[
        Path | None, Parameter(help="The run file to write; else it is printed.")
    ] = None,
    force: Annotated[bool, Parameter(help="Replace an existing file.")] = False,
) -> None:
    """Turn zdm's MCMC parameter file into a run file."""
    text = fastzdm.convert(file, survey or (), section=section, out=out, force=force)
    print(f"Wrote {out}.\n" if out else text, end="")


def check(run: RunArgument, /, *, overrides: SetOption = None, json: JsonOption = False) -> int:
    """Warn of likely mistakes in a run, and show what it reads, matches and leaves out."""
    from fastzdm.report.terminal.run_description import checked_json

    checked = fastzdm.check(run, overrides=overrides or ())
    for finding in checked:
        if finding.level == "warning":
            warn(str(finding))
    error = checked.error and restated_error(checked.error)
    if error:
        tell(f"error: {error}")
    if json:
        print_json(checked_json(checked) | ({"error": error} if error else {}))
    elif not error:
        print(checked.description)
        if count := len(warned):  # They may have scrolled out of sight.
            tell(f"\n{count} warning{'s are' if count > 1 else ' is'} at the top.")
    return 2 if error else 0
