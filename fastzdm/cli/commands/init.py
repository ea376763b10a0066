"""`fastzdm init`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from fastzdm.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from fastzdm.io.runs.from_table import Answers


def init(
    file: Annotated[Path, Parameter(help="The run file to write, or a folder for it.")] = Path(
        "run.toml"
    ),
    /,
    *,
    like: Annotated[str | None, Parameter(help="Copy this bundled run instead.")] = None,
    from_: Annotated[
        str | None, Parameter(name="--from", help="Write the run file for this table of bursts.")
    ] = None,
    telescope: Annotated[
        list[str] | None,
        Parameter(
            help="What found the table's bursts: craco, craft-ics, zdm:NAME, a survey file, or "
            "none. As NAME=TELESCOPE, repeated, it explains the table's column of telescopes."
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
    force: Annotated[bool, Parameter(help="Replace existing files.")] = False,
) -> None:
    """Write a commented run file, for your own table or with small example tables."""
    from fastzdm.io.runs.from_table import Answers
    from fastzdm.io.runs.run_files import STARTER, bundled_runs
    from fastzdm.writing import write_files

    file = file if file.suffix and not file.is_dir() else file / "run.toml"
    if from_ is not None and like is not None:
        raise InputError("give --from or --like, not both")
    answers = Answers(tuple(telescope or ()), telescope_column, repeaters, thresholds)
    if from_ is not None:
        _from_table(from_, file, answers, force)
        return
    if answers != Answers():
        raise InputError("these flags describe a table", remedy="Name it with --from.")
    if like is None:
        sources = {file: STARTER / "run.toml"}
        sources |= {file.parent / table.name: table for table in sorted(STARTER.glob("*.csv"))}
    elif like in bundled_runs():
        sources = {file: bundled_runs()[like]}
    else:
        remedy = did_you_mean(like, bundled_runs())
        raise InputError(f"there is no bundled run {like!r}", field="--like", remedy=remedy)
    texts = {path: source.read_text(encoding="utf-8") for path, source in sources.items()}
    write_files(texts, force, same_ok="*.csv")
    print(f"Wrote {', '.join(map(str, texts))}.")
    print(f"Next: fastzdm check {shlex.quote(str(file))}")


def _from_table(table: str, file: Path, answers: "Answers", force: bool) -> None:
    from fastzdm.io.runs.from_table import draft_run, remark_lines
    from fastzdm.writing import Output

    draft = draft_run(table, file.parent, answers)
    with Output(file.parent, force, remedy="Name another, or use --force.").writing() as stage:
        (stage / file.name).write_text(draft.text, encoding="utf-8")
        for name, target in draft.links.items():
            if (file.parent / name).resolve() != target:
                (stage / name).symlink_to(target)
    print("\n".join(remark_lines(draft.remarks, 100)))
    print(f"Wrote {file}{', and a link to the table beside it' * bool(draft.links)}.")
    run = shlex.quote(str(file))
    if draft.ready:
        print(f"Next: fastzdm check {run}, or fastzdm fit {run} --out fit")
    else:
        print(f"Next: add what is still needed, then fastzdm check {run}")
