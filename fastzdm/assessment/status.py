"""How far each fit of a campaign has come, and what to run next."""

import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Literal

from fastzdm.datatypes.run import SamplerSettings
from fastzdm.display import Brief, Listing
from fastzdm.errors import InputError
from fastzdm.inference.mcmc.result import FitResult, load_fit
from fastzdm.io.chains.fit_folder import CHAIN, CHECKPOINTS, PAGE, own_segments
from fastzdm.io.chains.folder_lock import is_in_use
from fastzdm.io.runs.input_paths import run_file
from fastzdm.privacy import is_near
from fastzdm.writing import REPLACED_FIT, recorded

# In a command, for a run file that lies too far from the fit to have been recorded.
_UNKNOWN_RUN = "RUN"


@dataclass(frozen=True)
class Status(Brief):
    """One fit, as of its last checkpoint."""

    folder: Path
    state: Literal["converged", "not converged", "running", "cut off", "unreadable"]
    steps: int = 0
    checks: bool | None = None
    """Whether the model checks passed; None if none has been made."""
    report: bool = False
    overrides: list[str] = field(default_factory=list)
    """What `--set` gave."""
    advice: str | None = None
    """The command that carries it on, or why it cannot be read."""


class Statuses(Listing[Status]):
    """It prints as `fastzdm status` does."""


def status(*folders: str | PathLike[str]) -> Statuses:
    """A list of every fit in these `folders` or below them; by default, in the current one.

    Each has its `folder`, `state` and `steps`, whether its `checks` passed, whether it has a
    `report`, and as `advice` the command that carries it on. No data are read.
    """
    tops = [Path(folder) for folder in folders or ["."]]
    for top in tops:
        if not top.is_dir():
            raise InputError("is not a folder", file=top, remedy="Give one that holds fits.")
    found = {folder.resolve(): folder for top in tops for folder in _fit_folders(top)}
    return Statuses(map(_status_of, found.values()))


def _fit_folders(top: Path) -> Iterator[Path]:
    for place, below, names in os.walk(top):
        # A scan locks its checkpoint's folder as a fit does its own.
        below[:] = sorted(
            n for n in below if n != REPLACED_FIT and not n.endswith(".checkpoint") and n[0] != "."
        )
        folder = Path(place)
        if CHAIN in names or (CHECKPOINTS in below and own_segments(folder)) or is_in_use(folder):
            yield folder


def _status_of(folder: Path) -> Status:
    running = is_in_use(folder)
    try:
        result = load_fit(folder)
    except InputError as error:
        if running:  # It has not reached its first checkpoint.
            return Status(folder, "running")
        return Status(folder, "unreadable", advice=str(error))
    ended: Literal["converged", "not converged"]
    ended = "converged" if result.converged else "not converged"
    return Status(
        folder,
        "running" if running else "cut off" if _is_cut_off(result) else ended,
        len(result.chain),
        result.summary.get("model_checks", {}).get("passed"),
        (folder / PAGE).is_file(),
        result.summary["overrides"],
        None if running else next_command(result),
    )


def _is_cut_off(result: FitResult) -> bool:
    """Whether it ended before it was to."""
    sampler, summary = result.settings["sampler"], result.summary
    reached = min(entry["ess"] or 0 for entry in summary["parameters"].values())
    enough = result.converged and reached >= (sampler.get("effective_samples") or 0)
    at_end = len(result.chain) >= sampler["steps"] or (sampler["until_converged"] and enough)
    return not (at_end or "merged" in summary["made"])


def next_command(result: FitResult) -> str | None:
    """What brings a stored fit nearer to a converged one with a report."""
    if _is_cut_off(result) or not result.converged:
        return resume_command(result)
    if Path(result.folder or "", PAGE).is_file():
        return None
    words = ["fastzdm", "report", str(result.folder)]
    if _as_typed(run_file(result._stored.provenance, result.folder) or "") == _UNKNOWN_RUN:
        words += ["--run", _as_typed(result.run_source or "")]
    # What is left of an earlier report is in the way, but only the user may give up an edited file.
    left = recorded(result.folder or Path(), "report")
    return shlex.join(words + ["--force"] * (bool(left) and all(left.values())))


def resume_command(result: FitResult) -> str:
    """To be run in the current folder."""
    source, folder, steps = result.run_source, str(result.folder), len(result.chain)
    has_steps_left = steps < result.settings["sampler"]["steps"]
    most = max(SamplerSettings.steps, 2 * steps)
    if source is None:
        more = "" if has_steps_left else f", until_converged=True, steps={most}"
        return f"fastzdm.fit(like, {folder!r}, resume=True{more})"
    more = "" if has_steps_left else f" --until-converged --steps {most}"
    return shlex.join(["fastzdm", "fit", _as_typed(source), "--out", folder, "--resume"]) + more


def _as_typed(source: str) -> str:
    """A bundled run's name, or a run file's path. A far one's is whole, so `private` can cut it."""
    if (path := Path(source).absolute()).is_file():
        return os.path.relpath(path) if is_near(path.parent, Path.cwd()) else str(path)
    return _UNKNOWN_RUN if os.sep in source else source
