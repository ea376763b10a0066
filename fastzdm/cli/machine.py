"""The commands that set up a machine: `data`, `cache` and `profile`."""

from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter, validators

from fastzdm.cli.options import RunArgument
from fastzdm.errors import InputError

if TYPE_CHECKING:
    from fastzdm.datatypes.run import Run


CREDITS = {
    "zdm": "surveys, beams, masks: C. W. James, J. X. Prochaska, J. Hoffmann and others; BSD-3",
    "FRB": "CRAFT localisations and candidates: J. X. Prochaska and others; BSD-3",
    "GALFRB": "host magnitudes: N. Loudas; MIT",
    "astropath": "PATH's examples: J. X. Prochaska, K. Aggarwal and others; BSD-3",
}


def data(
    run: Annotated[str | None, Parameter(help="Fetch only what this run needs.")] = None,
    /,
    *,
    list_files: Annotated[
        bool, Parameter(name="--list", help="Fetch nothing; list each file, its state and address.")
    ] = False,
    surveys: Annotated[bool, Parameter(help="Fetch nothing; list the public surveys.")] = False,
) -> None:
    """Fetch the public data (6 MB) into the cache, and verify it by checksum."""
    from rich.console import Console
    from rich.progress import Progress

    from fastzdm.io.files import public_data
    from fastzdm.io.files.reading import ZDM_PREFIX, public_surveys

    if surveys:
        print("\n".join(ZDM_PREFIX + name for name in sorted(public_surveys())))
        return
    files = public_data.manifest()
    if run and list_files:
        raise InputError("--list is for all public files", remedy="Leave out the run, or --list.")
    if run:
        from fastzdm.api import read_run

        # Only reading a run shows which beams and masks its surveys name.
        public_data.located.clear()
        read_run(run)
        files = {name: files[name] for name in public_data.located}
    missing = {name for name in files if not public_data.find(name)}
    if list_files:
        for name, file in files.items():
            print(
                "missing" if name in missing else "present", name, file.url, file.published_sha256
            )
        return
    with Progress(console=Console(stderr=True), transient=True, disable=not missing) as progress:
        task = progress.add_task(f"Fetching {len(missing)} files", total=len(missing))
        paths = public_data.locate_all(files, lambda: progress.advance(task))
    for folder in public_data.search_folders():
        if count := sum(path == folder / name for name, path in zip(files, paths, strict=True)):
            print(f"{count} of {len(files)} public files verified in {folder}")
    if not files:
        print(f"{run} needs no public files")
    for name, credit in CREDITS.items():
        if any(file.folder == name for file in files.values()):
            print(f"  {name}: {credit}")


def cache(
    action: Annotated[Literal["list", "clear"], Parameter(help="What to do.")] = "list", /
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
    *,
    evaluations: Annotated[
        int, Parameter(help="How many to time.", validator=validators.Number(gte=2, lte=100_000))
    ] = 300,
    node_cores: Annotated[
        int,
        Parameter(help="Cores of a cluster's node.", validator=validators.Number(gte=1, lte=4096)),
    ] = 64,
) -> None:
    """Split one evaluation's time by stage, and recommend nodes, threads and walkers."""
    from fastzdm.api import read_run
    from fastzdm.likelihood.outputs.profiling import profile_run

    read = read_run(run)
    found = profile_run(read, evaluations)
    print(f"Microseconds a point in a batch, on one thread, changing {', '.join(found.changed)}\n")
    print(f"{'stage':<16}{'time':>9}{'share':>7}{'arithmetic limit':>18}{'memory limit':>14}")
    total = found.python + sum(found.compiled.values())
    rows = found.compiled | {"Python overhead": found.python, "all": total}
    for label, seconds in rows.items():
        line = f"{label:<16}{1e6 * seconds:9.1f}{seconds / total:7.0%}"
        if label in found.compiled:
            line += f"{1e6 * found.arithmetic_limit[label]:18.1f}"
            line += f"{1e6 * found.memory_limit[label]:14.1f}"
        print(line)
    print(
        f"\nLimits: estimated float32 operations at {found.operations_per_second / 1e9:.0f} GFLOP/s"
        f" and bytes at {found.bytes_per_second / 1e9:.0f} GB/s, both measured now."
    )
    if read.priors:
        _print_layouts(read, total - found.python, found.python, node_cores)


def _print_layouts(run: "Run", compiled: float, python: float, node_cores: int) -> None:
    from fastzdm.inference.parallel.costs import WANTED_EFFICIENCY, layouts, recommend

    wanted = run.sampler.effective_samples or 0
    choices = layouts(compiled, python, node_cores, max(40, 2 * len(run.priors)))
    print(f"\nA typical fit, projected for nodes of {node_cores} such cores, with one rank each\n")
    print("nodes  threads  walkers  ms a step  efficiency  seconds to converge")
    for one in choices:
        print(
            f"{one.nodes:5}{one.threads:9}{one.walkers:9}{1e3 * one.step:11.1f}"
            f"{one.efficiency:12.0%}{one.until_converged(wanted):21.1f}"
        )
        if one.efficiency < WANTED_EFFICIENCY:
            break
    best = recommend(choices, wanted)
    print(
        f"\nRecommended: sbatch --nodes={best.nodes} --cpus-per-task={best.threads} "
        f"slurm/fit.sbatch RUN OUT --walkers {best.walkers}"
    )
