"""The commands that set up a machine: `data`, `cache` and `profile`."""

from collections import Counter
from typing import Annotated, Literal

from cyclopts import Parameter, validators

import fastzdm
from fastzdm.cli.options import JsonOption, RunArgument, SetOption
from fastzdm.cli.printing import print_json
from fastzdm.cli.scanning import parse_axes
from fastzdm.errors import InputError


def data(
    run: Annotated[str | None, Parameter(help="Fetch only what this run needs.")] = None,
    /,
    *,
    list_files: Annotated[
        bool, Parameter(name="--list", help="Fetch nothing; list each file, its state and address.")
    ] = False,
    surveys: Annotated[
        bool, Parameter(help="Fetch nothing; say what each public survey is.")
    ] = False,
) -> None:
    """Fetch the public data (6 MB) into the cache, and verify it by checksum.

    GLADE+ (52 MB) is fetched only for a run that needs it, such as kko.
    """
    if run and list_files:
        raise InputError("--list is for all public files", remedy="Leave out the run, or --list.")
    if surveys:
        from fastzdm.report.terminal.surveys import surveys_text

        print(surveys_text())
    elif list_files:
        for file in fastzdm.public_files(fetch=False):
            print("present" if file.path else "missing", file.name, file.url, file.sha256)
    elif files := fastzdm.public_files(run):
        folders = Counter(file.path.parents[file.name.count("/")] for file in files if file.path)
        for folder, count in folders.items():
            print(f"{count} of {len(files)} public files verified in {folder}")
        for name, credit in {file.name.partition("/")[0]: file.credit for file in files}.items():
            print(f"  {name}: {credit}")
    else:
        print(f"{run} needs no public files")


def cache(
    action: Annotated[
        Literal["list", "clear"], Parameter(help="What to do; list by default.")
    ] = "list",
    /,
) -> None:
    """List or clear the cached set-up tables and compiled kernels. Public data stays."""
    from fastzdm.cache import clear, entries
    from fastzdm.locations import cache_root

    try:
        found = clear() if action == "clear" else entries()
    except OSError as error:
        raise InputError(str(error.strerror), file=error.filename) from None
    if action == "list":
        for entry in found:
            print(f"{entry.size / 1e6:9.2f} MB  {entry.path.relative_to(cache_root())}")
    total = f"{len(found)} entries, {sum(entry.size for entry in found) / 1e6:.1f} MB"
    print(f"{'Removed ' if action == 'clear' else ''}{total}, in {cache_root()}")


def profile(
    run: RunArgument,
    /,
    *axes: Annotated[str, Parameter(help="Time a scan of these, each as name=low:high:points.")],
    profile: Annotated[
        bool | None,
        Parameter(negative="--no-profile", help="Whether that scan maximises over the rest."),
    ] = None,
    overrides: SetOption = None,
    json: JsonOption = False,
    evaluations: Annotated[
        int,
        Parameter(
            help="How many to time; 300 by default.",
            validator=validators.Number(gte=2, lte=100_000),
        ),
    ] = 300,
    node_cores: Annotated[
        int,
        Parameter(
            help="Cores of a cluster's node; 64 by default.",
            validator=validators.Number(gte=1, lte=4096),
        ),
    ] = 64,
) -> None:
    """Give each stage's time, memory and kernel, and recommend nodes, threads and walkers."""
    grid = parse_axes(axes) if axes else None
    timings = fastzdm.profile(
        fastzdm.read_run(run, overrides=overrides) if overrides else run,
        grid,
        profile=profile,
        evaluations=evaluations,
        node_cores=node_cores,
    )
    if json:
        print_json(timings.summary)
    else:
        print(timings)
