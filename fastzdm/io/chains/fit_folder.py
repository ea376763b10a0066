"""A fit's folder. The chain is `chain.h5`, continued by the segments in `checkpoints/`.

A checkpoint adds one segment with the steps since the last, so its cost does not grow with the
chain. Files are never changed in place, and the folder holds a whole chain at every moment.
"""

import base64
import html
import json
import re
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.datatypes.chain import Chain, joined
from fastzdm.errors import InputError, warn
from fastzdm.io.chains.chain_file import DamagedFileError, is_stamped, read_chain, write_chain
from fastzdm.io.chains.folder_lock import FolderLock, locked
from fastzdm.privacy import private_json
from fastzdm.writing import (
    REPLACED_FIT,
    Output,
    note_input,
    plain_errors,
    recorded,
    remove_unfinished,
    together,
)

CHAIN = "chain.h5"
CHECKPOINTS = "checkpoints"
SUMMARY = "summary.json"
PAGE = "report.html"
HOSTS = "hosts.ecsv"
POSITIONS = "positions.html"
FIGURES = (
    "corner", "traces", "correlations", "z-dm", "predictions", "fields", "macquart",
    "shifted-skies", "completeness",
)  # fmt: skip
_SHOWN_IN_PAGE = ("parameters.tex", "references.bib", *(f"figures/{name}.png" for name in FIGURES))
FIT_FILES = (CHAIN, SUMMARY, PAGE, HOSTS, POSITIONS, *_SHOWN_IN_PAGE)
"""All that `fastzdm fit` may write, checkpoints apart."""
RESUME_REMEDY = "Whatever was saved is whole: put this right, then use --resume."
_READ_ATTEMPTS = 5


def _segments(folder: Path) -> dict[int, Path]:
    """By first step, in order. Unlike `glob`, `iterdir` does not hide a failure to list."""
    if not (folder / CHECKPOINTS).exists():
        return {}
    paths = sorted((folder / CHECKPOINTS).iterdir())
    return {int(path.stem): path for path in paths if re.fullmatch(r"\d{9}\.h5", path.name)}


def own_segments(folder: Path, start: int = 0) -> list[Path]:
    """From this step on, the last first. A power cut may have left one empty."""
    later = (path for step, path in reversed(_segments(folder).items()) if step >= start)
    return [path for path in later if is_stamped(path, "chain") or not path.stat().st_size]


def own_files(folder: Path | None) -> list[Path]:
    """Those that a fit is read from."""
    if folder is None:
        return []
    chain = [folder / CHAIN] * is_stamped(folder / CHAIN, "chain")
    return own_segments(folder) + chain + [folder / SUMMARY] * ("seeds" in read_summary(folder))


def _read_parts(folder: Path) -> list[Chain]:
    # Listed first: if the writer joins them meanwhile, chain.h5 is the newer and covers them.
    segments = _segments(folder)
    parts = [read_chain(folder / CHAIN)] if (folder / CHAIN).exists() else []
    for first_step, path in segments.items():
        end = parts[-1].end if parts else 0
        if first_step > end:
            warn(f"{path}: the steps before it are missing, so the chain ends at step {end}")
            break
        if first_step == end:
            try:
                parts.append(read_chain(path))
            except DamagedFileError:
                warn(f"{path} is damaged, so the chain ends at step {end}")
                break
    return parts


def read_folder(folder: Path) -> Chain | None:
    """The chain up to its last good checkpoint. A fit may be writing meanwhile."""
    for attempts_left in reversed(range(_READ_ATTEMPTS)):
        try:
            parts = _read_parts(folder)
            for path in own_files(folder):
                note_input(path)
            break
        except OSError as error:
            if not (attempts_left and isinstance(error, FileNotFoundError)):
                raise InputError(
                    f"cannot be read ({error.strerror})",
                    file=error.filename or folder,
                    remedy="Nothing was changed. Try again when it can.",
                ) from None
    if not parts:
        return None
    return replace(
        parts[-1],
        points=np.concatenate([part.points for part in parts]),
        ln_posterior=np.concatenate([part.ln_posterior for part in parts]),
        first_step=0,
        derived=joined([part.derived for part in parts], axis=0),
    )


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none that can be read: a summary can always be made again."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}


def write_summary(folder: Path, summary: Mapping[str, Any], force: bool = False) -> None:
    text = private_json(summary, indent=1, allow_nan=False) + "\n"
    if not force and _has_unrecorded_summary(folder):
        # It is of this chain, and may hold edits: it gives way only if nothing of it is lost.
        force = json.loads(text).items() >= read_summary(folder).items()
        if not force:
            return
    output = Output(folder, force, "summary", "only ours", updating=own_files(folder))
    with output.writing() as stage:
        (stage / SUMMARY).write_text(text, encoding="utf-8")


def _has_unrecorded_summary(folder: Path) -> bool:
    return not recorded(folder, "summary") and "seeds" in read_summary(folder)


def unrecorded_report(folder: Path) -> dict[Path, bool]:
    """A report that has no record, as earlier releases' have not, and whether each file is known
    to be unchanged. Its page holds a copy of most."""
    if recorded(folder, "report") or not (folder / PAGE).is_file():
        return {}
    page = html.unescape((folder / PAGE).read_text("utf-8", "replace"))
    if ": fastzdm report</title>" not in page:
        return {}
    found = {folder / PAGE: False}
    if f"<code>{HOSTS}</code>" in page and (folder / HOSTS).is_file():
        found[folder / HOSTS] = False
    for path in filter(Path.is_file, (folder / name for name in _SHOWN_IN_PAGE)):
        content = path.read_bytes()
        picture, text = base64.b64encode(content).decode(), content.decode(errors="replace")
        if f'base64,{picture}"' in page or f"<pre>{text}</pre>" in page:
            found[path] = True
    return found


def _replaced_files(folder: Path) -> dict[Path, bool]:
    return recorded(folder / REPLACED_FIT, REPLACED_FIT)


def discard_replaced_fit(folder: Path) -> None:
    """But for what the user has since changed or added there."""
    files = _replaced_files(folder)
    with plain_errors(folder / REPLACED_FIT, "The new fit is whole. Remove this one yourself."):
        for path in filter(files.get, files):
            path.unlink()
    for emptied in sorted({path.parent for path in files}, reverse=True):
        with suppress(OSError):
            emptied.rmdir()


class FolderWriter:
    """The one process that may change a folder."""

    def __init__(
        self, folder: Path, lock: FolderLock, force: bool, inputs: Collection[Path]
    ) -> None:
        self.folder, self._lock, self._force = folder, lock, force
        self._output = Output(folder, force, inputs=inputs, updating=own_files(folder))
        self._cut_at: int | None = None
        replace(self._output, force=True, old=self._derived()).check(FIT_FILES)

    def refuse_results(self, remedy: str) -> None:
        old = self._derived() | recorded(self.folder, "replies")
        old |= dict.fromkeys(own_segments(self.folder), True)
        replace(self._output, force=False, old=old, remedy=remedy).check(FIT_FILES)

    def cut_back(self, step: int) -> None:
        """All that would not belong to a chain continued from here goes, once more is saved."""
        remedy = "Move the changed files away, or give them up by adding --force to --resume."
        if step:
            replace(self._output, replaces="ours", old=self._derived(), remedy=remedy).check([])
        self._cut_at = step

    def append(self, segment: Chain) -> None:
        self._save(segment, f"{CHECKPOINTS}/{segment.first_step:09d}.h5")

    def finish(self, chain: Chain, summary: Mapping[str, Any]) -> None:
        """Write the whole chain; only then are its segments removed."""
        self._save(chain, CHAIN)
        with plain_errors(self.folder, RESUME_REMEDY):
            for path in own_segments(self.folder):
                path.unlink()
        remove_unfinished(self.folder / CHECKPOINTS, older_than=0)
        with suppress(OSError):
            (self.folder / CHECKPOINTS).rmdir()
        write_summary(self.folder, summary, self._force)

    def _derived(self) -> dict[Path, bool]:
        """What was made from the chain, and goes out of date when that changes."""
        return recorded(self.folder, "report") | recorded(self.folder, "summary")

    def _save(self, chain: Chain, name: str) -> None:
        self._lock.confirm()
        if self._cut_at is None:
            with plain_errors(self.folder, RESUME_REMEDY):
                write_chain(self.folder / name, chain)
            return
        with plain_errors(self.folder):
            old, doubtful = self._outdated(self._cut_at)
        output = replace(self._output, force=True, old=old, updating=own_files(self.folder))
        kept = f"earlier-{self._cut_at}-steps"
        with together():
            # One that is there already is the last whole fit.
            if not self._cut_at and own_files(self.folder) and not _replaced_files(self.folder):
                self._set_aside([*old, *recorded(self.folder, "replies")])
            with output.writing() as stage:
                write_chain(stage / name, chain)
                for path in doubtful:
                    (stage / kept).mkdir(exist_ok=True)
                    shutil.copyfile(path, stage / kept / path.name)
        self._cut_at = None
        if doubtful:
            names = ", ".join(path.name for path in doubtful)
            warn(f"kept {names} in {self.folder / kept}: nothing says whether you edited them")

    def _set_aside(self, paths: list[Path]) -> None:
        with Output(self.folder / REPLACED_FIT, True, REPLACED_FIT).writing() as stage:
            for path in filter(Path.is_file, paths):
                copy = stage / path.relative_to(self.folder)
                copy.parent.mkdir(exist_ok=True)
                shutil.copyfile(path, copy)

    def _outdated(self, step: int) -> tuple[dict[Path, bool], list[Path]]:
        """What goes, in an order that always leaves a whole chain, and what to keep a copy of."""
        unrecorded = unrecorded_report(self.folder)
        if _has_unrecorded_summary(self.folder):
            unrecorded[self.folder / SUMMARY] = False
        derived = {path: same for path, same in self._derived().items() if same or self._force}
        chain = own_segments(self.folder, step) + [self.folder / CHAIN] * (step == 0)
        doubtful = [path for path, same in unrecorded.items() if step and not same]
        return unrecorded | derived | dict.fromkeys(chain, True), doubtful


@contextmanager
def folder_writer(
    folder: Path, force: bool = False, inputs: Collection[Path] = ()
) -> Iterator[FolderWriter]:
    """`force` gives up edited files, and any that lie where the fit writes."""
    with locked(folder) as lock:
        with plain_errors(folder):
            writer = FolderWriter(folder, lock, force, inputs)
        yield writer
