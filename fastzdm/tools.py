"""The facade's errands: starting a project, fetching data and candidates, timing and the demo.

Each is what the command of a like name does. As in api.py, slow imports wait until they are needed.
"""

import math
import sys
import tomllib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from fastzdm.api import AnyPath, AnyRun, RunSource, load, read_run
from fastzdm.arguments import public
from fastzdm.display import Listing, Shown
from fastzdm.errors import FastzdmWarning, InputError, did_you_mean, warn
from fastzdm.io.files import public_data, reading
from fastzdm.io.runs.from_table import Answers, draft_run, remark_lines
from fastzdm.io.runs.from_zdm import convert_parameter_file
from fastzdm.io.runs.run_files import KITS, bundled_runs
from fastzdm.parameters import PAPER_PARAMETERS
from fastzdm.privacy import path_from, private
from fastzdm.report.text import printable
from fastzdm.writing import Output, note_input, write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from fastzdm.inference.mcmc.result import FitResult
    from fastzdm.inference.scans.result import Scan
    from fastzdm.likelihood.joint import Likelihood
    from fastzdm.report.terminal.timings import Timings

_MOST_DEMO_STEPS = 3000
_SCAN_DPI = 200
# Points in a batch: a fit's usual number of walkers.
_BATCH = 40


@dataclass(frozen=True)
class NewRun(Shown):
    """A run file that has been written. It prints as what was read, guessed and written."""

    file: Path
    ready: bool
    """False if something must still be added, which the file's comments name."""
    account: str

    def __str__(self) -> str:
        return self.account


def init_run(
    file: AnyPath = "run.toml",
    *,
    like: str | None = None,
    table: AnyPath | None = None,
    telescope: str | Sequence[str] | None = None,
    telescope_column: str | None = None,
    repeaters: bool | None = None,
    thresholds: Literal["own", "shared"] | None = None,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    force: bool = False,
) -> NewRun:
    """Write a commented run file, as `file` or into that folder. `force` replaces one there.

    It is for the file `table` of bursts, or a copy of the bundled run `like`, or else comes with
    small example tables. `like="paper"` gives the files that repeat the paper's results.

    `telescope`, `repeaters`, `thresholds`, `columns` and `where` describe the table, as the keys of
    [[survey]] do. `telescope_column` is a column that names each burst's telescope, and `telescope`
    is then a list of "NAME=TELESCOPE" for the names that are not known.

    The result has the run's `file`, and is not `ready` if that file's comments ask for something.
    """
    path = Path(file)
    path = path if path.suffix and not path.is_dir() else path / "run.toml"
    telescopes = (telescope,) if isinstance(telescope, str) else tuple(telescope or ())
    answers = Answers(telescopes, telescope_column, repeaters, thresholds, columns, where)
    if table is not None and like is not None:
        raise InputError("give --from or --like, not both")
    if table is not None:
        return _for_table(str(table), path, answers, force)
    if answers != Answers():
        raise InputError("these flags describe a table", remedy="Name it with --from.")
    if like in KITS:
        others = (one for one in sorted(KITS[like].glob("*.*")) if one.name != "run.toml")
        sources = {path: KITS[like] / "run.toml"}
        sources |= {path.parent / one.name: one for one in others if one.name != path.name}
    elif like in bundled_runs():
        sources = {path: bundled_runs()[like]}
    else:
        remedy = did_you_mean(str(like), [*bundled_runs(), "paper"])
        raise InputError(f"there is no bundled run {like!r}", field="--like", remedy=remedy)
    texts = {target: source.read_text(encoding="utf-8") for target, source in sources.items()}
    write_files(texts, force, same_ok="*.csv")
    return NewRun(path, True, f"Wrote {', '.join(map(str, texts))}.")


def _for_table(table: str, file: Path, answers: Answers, force: bool) -> NewRun:
    draft = draft_run(table, file.parent, answers)
    with Output(file.parent, force, remedy="Name another, or use --force.").writing() as stage:
        (stage / file.name).write_text(draft.text, encoding="utf-8")
        for name, target in draft.links.items():
            if (file.parent / name).resolve() != target:
                (stage / name).symlink_to(target)
    wrote = f"Wrote {file}{', and a link to the table beside it' * bool(draft.links)}."
    return NewRun(file, draft.ready, "\n".join([*remark_lines(draft.remarks, 100), wrote]))


def convert(
    file: AnyPath,
    surveys: Sequence[str] = (),
    *,
    section: str = "mcmc",
    out: AnyPath | None = None,
    force: bool = False,
) -> str:
    """The text of a run file for zdm's MCMC parameter `file` (JSON), written to any `out`.

    `surveys` are zdm's by name, or files. `section` is the one whose parameter_order is used.
    `force` replaces `out`. If the run cannot be loaded yet, a warning and the text's first lines
    say what it lacks.
    """
    # A run file's paths are relative to itself, which may be in another folder.
    folder, names = Path(out).parent if out else Path(), list(surveys)
    for index, path in enumerate(map(Path, surveys)):
        if path.is_file():
            note_input(path)
            names[index] = path_from(folder, path)
    text = convert_parameter_file(Path(file), section, names)
    if lack := _lack(tomllib.loads(text), dict(zip(names, surveys, strict=True))):
        lines = ["STILL NEEDED before this run can be loaded:", *private(lack).splitlines()]
        text = "".join(f"# {printable(line)}\n" for line in lines) + f"\n{text}"
    if out:
        write_files({Path(out): text}, force, same_ok="*")
    if lack:
        warn(f"this run cannot be loaded until you mend this in it: {lack}")
    return text


def _lack(document: dict[str, Any], as_typed: Mapping[str, str]) -> str:
    """Why the run would be refused. `as_typed` has its files' paths from the current folder."""
    for survey in document["survey"]:
        survey["file"] = as_typed.get(survey["file"], survey["file"])
    try:
        with warnings.catch_warnings(action="ignore", category=FastzdmWarning):
            load(document)
    except InputError as error:
        return str(error)
    return ""


class PublicFile(NamedTuple):
    name: str
    url: str
    sha256: str
    path: Path | None
    """Of a copy with that checksum; None if there is none."""
    credit: str
    """Its authors and licence."""

    def __repr__(self) -> str:
        return f"<PublicFile {self.name}{', not fetched' * (self.path is None)}>"


class PublicFiles(Listing[PublicFile]):
    """It prints as a table."""


def public_files(run: RunSource | None = None, *, fetch: bool = True) -> PublicFiles:
    """A list of all the public data files, or of those that a `run` file, name or dict reads.

    Missing ones are downloaded into the cache, unless `fetch` is false. GLADE+ is fetched only for
    a run that reads it. Each has a `name`, `url`, `sha256`, `credit`, and the `path` of its copy or
    None.
    """
    from fastzdm.inference.parallel.progress import progress_bar

    files = public_data.manifest()
    if run:
        # Only reading a run shows which beams and masks its surveys name.
        public_data.located.clear()
        read_run(run)
        files = {name: files[name] for name in public_data.located}
    elif fetch:
        files = {
            name: one for name, one in files.items() if one.folder not in public_data.ON_DEMAND
        }
    if fetch and (missing := [name for name in files if not public_data.find(name)]):
        with progress_bar("Fetching", len(missing)) as advance:
            public_data.locate_all(missing, lambda: advance(1))
    return PublicFiles(
        PublicFile(name, file.url, file.published_sha256, public_data.find(name), file.credit)
        for name, file in files.items()
    )


def public_surveys() -> list[str]:
    """The names of zdm's surveys, such as "zdm:DSA", as `file` and `telescope` take them."""
    return [reading.ZDM_PREFIX + name for name in sorted(reading.public_surveys())]


def fetch_candidates(
    localisations: Any, archive: str, out: AnyPath, *, force: bool = False, **keys: Any
) -> str:
    """Save the galaxies around many bursts in the folder `out`, and give their [[images]] block.

    `localisations` is a file or table of the bursts' positions. They are sent to the `archive`:
    "legacy", "panstarrs" or "auto". Further `keys` are those of [[images]], such as `radius` in
    arcsec, `columns` and `where`. Call it again to resume. `force` replaces files that were edited.
    """
    from fastzdm.inference.parallel.progress import progress_bar
    from fastzdm.io.archives.reader import PREFIX, find_galaxies, with_archive_keys
    from fastzdm.io.archives.replies import is_first_rank
    from fastzdm.io.archives.writer import write_found
    from fastzdm.io.files.settings import as_toml, checked
    from fastzdm.io.images.reader import ImagesSpec, read_localisations

    if not is_first_rank():
        return ""
    keys |= {"localisations": localisations, "candidates": PREFIX + archive}
    spec = with_archive_keys(checked(ImagesSpec, keys, "", ""))
    located, _ = read_localisations(spec, None, Path())
    if not len(located.frb):
        raise InputError("no burst is localised here", file=as_toml(localisations))
    with progress_bar("Searching", len(located.frb)) as advance:
        found = find_galaxies(spec, located, lambda: advance(1))
    found.warn_of_no_image(located)
    block = write_found(found, located, spec, Path(out), force)
    _tell("\n".join(found.notes))
    imaged = f"{len(found.imaged.frb):,} of {len(located.frb):,} bursts have an image"
    _tell(f"{imaged}. Wrote {out}; for a run file in the current folder:\n")
    return block


def scan_and_plot(
    like: "Likelihood",
    axes: "Mapping[str, ArrayLike]",
    fixed: Mapping[str, float] | None = None,
    *,
    out: AnyPath,
    **options: Any,
) -> "Scan":
    """`scan`, with a .png beside its table `out`. The two are written together, or neither is.

    `like`, `axes`, `fixed` and further `options` are those of `scan`.
    """
    from fastzdm.inference.scans.scan import scan
    from fastzdm.report.plots.scan import scan_plot
    from fastzdm.report.plots.style import figure_bytes

    def drawn(result: "Scan") -> bytes:
        return figure_bytes(scan_plot(result), "png", dpi=_SCAN_DPI)

    plot = Path(out).parent / f"{Path(out).stem}.png"
    return public(scan)(like, axes, fixed, out=out, _beside={plot: drawn}, **options)


def plot_scans(
    scans: "Scan | Mapping[str, Scan]",
    out: AnyPath | None = None,
    *,
    level: float | None = None,
    force: bool = False,
) -> "Figure":
    """A figure of `scans`: of one, or of several overlaid, given as `{label: scan}`.

    `out` is a .png or .pdf file to save it as, which `force` replaces. `level` is that of the wider
    interval; by default the scan's own.
    """
    from fastzdm.report.plots.handed_out import for_users
    from fastzdm.report.plots.scan import scan_plot
    from fastzdm.report.plots.style import check_figure_path, figure_bytes

    figure = for_users(scan_plot(scans, level))
    if out is not None:
        check_figure_path(out, force)
        write_files(
            {Path(out): figure_bytes(figure, Path(out).suffix[1:].lower(), _SCAN_DPI)}, force
        )
    return figure


def profile(
    run: AnyRun,
    axes: "Mapping[str, ArrayLike] | None" = None,
    *,
    profile: bool | None = None,
    evaluations: int = 300,
    node_cores: int = 64,
) -> "Timings":
    """Each stage's time and memory on one thread, with its kernel and the parameters that rerun it.

    Print the result for its tables; its `summary` has the figures. `run` is whatever `load` takes.
    Its ln L is found at about `evaluations` points, in batches that change the free parameters or
    else the paper's eleven, and a fit is projected onto nodes of `node_cores` cores. With `axes`,
    the `scan` that these and `profile` describe is timed instead.
    """
    from fastzdm.inference.parallel.costs import layouts
    from fastzdm.inference.scans.scan import scan
    from fastzdm.likelihood.outputs.profiling import nearby_points, profile_of
    from fastzdm.report.terminal.timings import Timings

    like = load(run)
    like.threads, names = 1, like.free or [name for name in PAPER_PARAMETERS if name in like.used]
    task: Callable[[], object]
    if axes:
        task = partial(scan, like, axes, profile=profile, progress=False)
        found = task()
        points, what = found.ln_likelihood.size, f"in a scan of {' and '.join(axes)}"
        what += f" that maximises over {', '.join(found.profiled)}" * bool(found.profiled)
    elif profile is None:
        points, what = _BATCH, f"in batches that change {', '.join(names)}"
        rows = like._rows(names, nearby_points(like.run, names, points), like.values)
        task = partial(like._evaluate, rows)
        task()
    else:
        raise InputError("applies only to a scan", field="profile", remedy="Name its parameters.")
    turns = 1 if axes and found.profiled else max(math.ceil(evaluations / points), 3)
    with warnings.catch_warnings():
        # The first turn, which also compiled, has given them.
        warnings.simplefilter("ignore", FastzdmWarning)
        timed = profile_of(like._for_varying(axes or names)[0], task, points, turns)
    times, walkers = (timed.kernel_seconds, timed.python_seconds), max(_BATCH, 2 * len(like.free))
    choices = layouts(*times, node_cores, walkers) if like.free and not axes else []
    return Timings(what, timed, choices, node_cores, like.run.sampler.effective_samples or 0)


def demo(
    out: AnyPath = "fastzdm-demo", *, bursts: int = 200, seed: int = 1, force: bool = False
) -> Path:
    """Simulate a CRACO-like survey with images, fit it, and give the path of its report.

    It has this many `bursts`, and `seed` is that of the sample and of the fit. Everything is
    written in the folder `out`. `force` replaces files there that are not as an earlier demo left
    them.
    """
    from fastzdm.inference.mcmc.fit import fit
    from fastzdm.inference.parallel.progress import stop_requests
    from fastzdm.io.chains.fit_folder import FIT_FILES, PAGE, own_segments
    from fastzdm.report.page.writer import write_products
    from fastzdm.simulation.simulate import simulate

    out = Path(out)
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
            result = fit(like, stage, steps=_MOST_DEMO_STEPS, seed=seed, until_converged=True)
        if result.stopped:
            raise SystemExit(f"Stopped by {result.stopped}.")
        _tell("Drawing the report.")
        write_products(like, result, stage, sample.values)
    print(_beside_truth(result, sample.values), flush=True)
    _tell(f"Open {out / PAGE}")
    return out / PAGE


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
