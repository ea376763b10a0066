"""The commands that start a project: `demo`, `init`, `convert` and `check`."""

import shlex
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from fastzdm.cli.options import RunArgument, TableOptions
from fastzdm.errors import InputError, did_you_mean, warn
from fastzdm.privacy import path_from
from fastzdm.writing import Output, note_input, write_files

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult
    from fastzdm.io.runs.from_table import Answers


_MOST_STEPS = 3000


def demo(
    *, out: Path = Path("fastzdm-demo"), bursts: int = 200, seed: int = 1, force: bool = False
) -> None:
    """Simulate a CRACO-like survey with images, fit it, and write a report. Needs no network.

    Args:
        out: The folder for the sample, the chain and the report.
        bursts: How many to simulate.
        seed: Of the sample and of the fit.
        force: Replace files there that are not as an earlier demo left them.
    """
    from fastzdm.api import load
    from fastzdm.inference.mcmc.fit import fit
    from fastzdm.inference.parallel.progress import stop_requests
    from fastzdm.io.chains.fit_folder import FIT_FILES, PAGE, own_segments
    from fastzdm.report.page.writer import write_products
    from fastzdm.simulation.simulate import simulate

    sample = simulate(bursts=bursts, error=1.0, redshifts="best", seed=seed)
    output = Output(out, force, "demo", "ours", old=dict.fromkeys(own_segments(out), False))
    with output.writing() as hidden, warnings.catch_warnings():
        # A demo is not worth resuming. And the report leaves out a path only if it is absolute.
        warnings.filterwarnings("ignore", "stopped by")
        stage = hidden.absolute()
        like = load(sample.write(stage))
        output.check([*(path.name for path in stage.iterdir()), *FIT_FILES])
        galaxies = len(sample.run.images[0].candidates)
        _tell(f"Simulated {bursts:,} bursts with {galaxies:,} candidate hosts: {out / 'run.toml'}")
        _tell("Fitting until the chain converges. The first run also compiles the kernels.")
        # Takes the signal that the fit passes on, so that the hidden folder is cleared away.
        with stop_requests():
            result = fit(like, stage, steps=_MOST_STEPS, seed=seed, until_converged=True)
        if result.stopped:
            raise SystemExit(f"Stopped by {result.stopped}.")
        print(_beside_truth(result, sample.values), flush=True)
        _tell("Drawing the report.")
        write_products(like, result, stage, sample.values)
    _tell(f"Open {out / PAGE}")


def _tell(message: str) -> None:
    print(message, file=sys.stderr)


def _beside_truth(result: "FitResult", truth: Mapping[str, float]) -> str:
    lines, inside = [f"{'parameter':<12}{'truth':>7}{'estimate':>10}   68% interval"], 0
    for name, entry in result.summary["parameters"].items():
        low, high = entry["p16"], entry["p84"]
        inside += low <= truth[name] <= high
        lines.append(
            f"{name:<12}{truth[name]:7.2f}{entry['median']:10.2f}{low:8.2f} to {high:5.2f}"
        )
    held = (
        f"{inside} of the {len(result.names)} intervals hold the truth; about two in three should."
    )
    return "\n".join([*lines, "", held, result.verdict])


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
    table: TableOptions = TableOptions(),  # noqa: B008
    force: Annotated[bool, Parameter(help="Replace existing files.")] = False,
) -> None:
    """Write a commented run file, for your own table or with small example tables."""
    from fastzdm.io.runs.from_table import Answers
    from fastzdm.io.runs.run_files import STARTER, bundled_runs
    from fastzdm.writing import write_files

    file = file if file.suffix and not file.is_dir() else file / "run.toml"
    if from_ is not None and like is not None:
        raise InputError("give --from or --like, not both")
    answers = Answers(
        tuple(telescope or ()), telescope_column, repeaters, thresholds, **table.keys()
    )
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


def check(run: RunArgument, /) -> None:
    """Show what a run reads, matches and leaves out, and warn of likely slips."""
    from fastzdm.api import read_run
    from fastzdm.datatypes.run import Note
    from fastzdm.io.checks.public_records import cross_check
    from fastzdm.io.checks.suspects import burst_slips, image_slips, unreported_hosts
    from fastzdm.io.runs.run_files import bundled_runs
    from fastzdm.likelihood.joint import Likelihood
    from fastzdm.report.terminal.run_description import (
        describe_counts,
        describe_run,
        likelihood_slips,
    )

    read = read_run(run)
    compared, disagreements = cross_check(read)
    slips = [*read.slips, *burst_slips(read), *disagreements]
    slips += [slip for images in read.images for slip in image_slips(images, read.surveys)]
    if read.source in bundled_runs():  # Its files are not the user's to mend.
        known = dict.fromkeys([*read.notes, *(Note(slip, kind="known") for slip in slips)])
        read, slips = replace(read, notes=tuple(known)), []
    print(
        describe_run(read) + (f"\n\nPublic records\n  {compared}" if compared else ""), flush=True
    )
    for slip in slips:
        warn(slip)

    like = Likelihood(read)
    print(describe_counts(like), flush=True)
    terms = like.terms()
    for slip in likelihood_slips(like):
        warn(slip)
    for slip in (s for images in read.images for s in unreported_hosts(images, terms)):
        warn(slip)
    print(f"\nln L = {like():.4f} at the fixed values and the defaults")
