"""The one way to write: whole or not at all, and never over an input or somebody's own work.

An output is made in a hidden folder beside its place, checked, and moved in by renaming. One with
many files leaves a record of their checksums, by which the next knows what is ours and unchanged.
"""

import functools
import hashlib
import json
import os
import shutil
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, ParamSpec, TypeVar

from fastzdm.errors import InputError, warn

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

REPLACED_FIT = "replaced-fit"
"""A fit is saved as it goes, so the one that it replaces waits in this folder until it is whole."""
_UNFINISHED = f".fastzdm-{'[0-9a-f]' * 32}.part"
_RECORD = ".fastzdm-{}.json"
_DAY = 86_400

_read: ContextVar[tuple[set[Path], ...]] = ContextVar("read", default=())
_pending: ContextVar["tuple[ExitStack, list[_Change]] | None"] = ContextVar("pending", default=None)


def note_input(path: Path) -> None:
    """Every reader says what it opens, so that no command has to list its inputs."""
    for inputs in _read.get():
        inputs.add(path.absolute())


@contextmanager
def guarding_inputs() -> Iterator[set[Path]]:
    """What is read in this block cannot be written in it."""
    inputs: set[Path] = set()
    token = _read.set((*_read.get(), inputs))
    try:
        yield inputs
    finally:
        _read.reset(token)


def keeps_inputs(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The dataclass that it gives lists in `inputs` the files read, and those of a run passed."""

    @functools.wraps(function)
    def keeping(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with guarding_inputs() as inputs:
            result: Any = function(*args, **kwargs)
        for argument in (*args, *kwargs.values()):
            inputs.update(getattr(getattr(argument, "run", argument), "inputs", ()))
        return replace(result, inputs=frozenset(inputs))

    return keeping


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def holds(path: Path, digest: object) -> bool:
    """Whether this is a plain file with that checksum."""
    try:
        return path.is_file() and not path.is_symlink() and checksum(path) == digest
    except OSError:
        return False


def recorded(folder: Path, product: str) -> dict[Path, bool]:
    """What is left of a product's files, with its record, and whether each is as we wrote it."""
    record = folder / _RECORD.format(product)
    try:
        digests = {Path(name): digest for name, digest in json.loads(record.read_bytes()).items()}
    except (OSError, ValueError, AttributeError):
        return {}
    inside = (name for name in digests if not name.is_absolute() and ".." not in name.parts)
    files = {folder / name: holds(folder / name, digests[name]) for name in inside}
    return {path: same for path, same in files.items() if path.is_file()} | {record: True}


@dataclass(frozen=True)
class Output:
    """Files in a folder, which are written together."""

    folder: Path
    force: bool = False
    product: str | None = None
    """The name of their record. Files of the last such product that are not written again go."""
    replaces: Literal["nothing", "ours", "only ours"] = "nothing"
    """Without `force`. Any other file in the way is a refusal, or with "only ours" is left."""
    same_ok: str | None = None
    """Files that match this pattern are not in the way if they would not change."""
    old: Mapping[Path, bool] = field(default_factory=dict)
    """More files that go, and whether each is as we wrote it."""
    inputs: Collection[Path] = ()
    """Besides those that the running command has read."""
    updating: Collection[Path] = ()
    """Those that were read in order to be continued."""
    remedy: str = "Write to another place, or go ahead with --force."

    def check(self, names: Iterable[str | Path]) -> None:
        """Refuse, before any work is done, what writing these files would refuse."""
        with plain_errors(self.folder):
            self._plan({self.folder / name: None for name in names}, self._old())

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """An empty folder to write in. Its files take their places if the block ends well."""
        with together() as (stack, changes), plain_errors(self.folder):
            stack.enter_context(making(self.folder))
            remove_unfinished(self.folder)
            # Under the folder's own name, after which a run is called.
            stage = stack.enter_context(_unfinished(self.folder)) / self.folder.resolve().name
            stage.mkdir(parents=True)
            # What is written into the stage must be there when the block ends.
            token = _pending.set(None)
            try:
                yield stage
            except InputError as error:
                error.args = (str(error).replace(str(stage), str(self.folder)),)
                raise
            finally:
                _pending.reset(token)
            changes.append(self._prepare(stage, stack))

    def _old(self) -> dict[Path, bool]:
        return {**self.old, **(recorded(self.folder, self.product) if self.product else {})}

    def _plan(self, new: Mapping[Path, Path | None], old: Mapping[Path, bool]) -> list[Path]:
        """Refuses, or gives the files that are to be left as they are."""
        touched = [path for path in {**new, **old} if os.path.lexists(path)]
        self._refuse_inputs(touched)
        for path in touched:
            if path.exists() and not path.is_file():
                cause = "is a folder" if path.is_dir() else "is not a regular file"
                raise InputError(cause, file=path, remedy="Move it, or write to another place.")
        changing = [p for p in touched if not _is_record(p) and not self._stays(p, new.get(p))]
        barred = [p for p in changing if self.replaces == "nothing" or not old.get(p)]
        if self.force or not barred:
            return []
        if self.replaces == "only ours":
            return barred
        raise self._refusal(changing, {path for path, same in old.items() if not same})

    def _refusal(self, changing: list[Path], edited: set[Path]) -> InputError:
        """Names every file, but for those that we wrote by the dozen into a sub-folder."""
        remarks = dict.fromkeys(edited, " (changed since it was written)")
        if len(changing) == 1:
            cause = f"already exists{remarks.get(changing[0], '')}"
            return InputError(cause, file=changing[0], remedy=self.remedy)
        ours = {path for path, same in self._old().items() if same and path.parent != self.folder}
        counts = Counter(path.parent for path in changing if path in ours)
        lines = dict.fromkeys(
            f"{path.parent}/ ({counts[path.parent]:,} files)"
            if path in ours and counts[path.parent] > 12
            else f"{path}{remarks.get(path, '')}"
            for path in changing
        )
        cause = f"already holds {len(changing):,} files that would be replaced or removed"
        listed = "".join(f"  {line}\n" for line in lines)
        return InputError(f"{cause}:\n{listed}{self.remedy}", file=self.folder)

    def _stays(self, path: Path, staged: Path | None) -> bool:
        return bool(
            staged and self.same_ok and path.match(self.same_ok) and holds(path, checksum(staged))
        )

    def _refuse_inputs(self, touched: Collection[Path]) -> None:
        if not touched:
            return
        read = set[Path]().union(*_read.get()) - {path.resolve() for path in self.updating}
        inputs = set(map(_identity, read.union(self.inputs))) - {None}
        for path in touched:
            if _identity(path) in inputs:
                cause = "is an input, which is never replaced, even with --force"
                raise InputError(cause, file=path, remedy="Write to another place.")

    def _prepare(self, stage: Path, stack: ExitStack) -> "_Change":
        """All that can fail, short of changing anything."""
        files = sorted(path for path in stage.rglob("*") if path.is_file())
        new = {self.folder / path.relative_to(stage): path for path in files}
        old: dict[Path, bool] = {}
        # Products that were made inside this one replace their like as well.
        for record in filter(_is_record, files):
            old |= dict.fromkeys(recorded(self.folder, record.stem.partition("-")[2]), False)
        old |= self._old()
        if left := self._plan(new, old):
            names = ", ".join(map(str, left))
            warn(f"not renewed, being yours or edited: {names}. --force replaces such files")
        new = {path: staged for path, staged in new.items() if path not in left}
        if self.product:
            digests = {p.relative_to(stage).as_posix(): checksum(p) for p in new.values()}
            record = stage / _RECORD.format(self.product)
            record.write_text(json.dumps(digests, indent=1) + "\n", encoding="utf-8")
            new = {self.folder / record.name: record} | new
        removed = [path for path in old if path not in new and path not in left]
        at_stake = removed or any(map(os.path.lexists, new))
        moves = {}
        for path, staged in new.items():
            stack.enter_context(making(path.parent))
            # A sub-folder may be closed to us, or lie on another disk.
            moves[path] = stack.enter_context(_unfinished(path.parent))
            shutil.move(staged, moves[path])
            if at_stake:
                _sync(moves[path])
        return _Change(self.folder, removed, moves)


@dataclass(frozen=True)
class _Change:
    folder: Path
    removed: list[Path]
    moves: dict[Path, Path]

    def make(self) -> None:
        """Does what is left to do, if it is called again."""
        with plain_errors(self.folder, "Put this right, and run the command again."):
            for path in self.removed:
                path.unlink(missing_ok=True)
            for path, ready in self.moves.items():
                if ready.exists():
                    ready.replace(path)
        with suppress(OSError):
            _sync(self.folder)
        for emptied in {path.parent for path in self.removed} - {self.folder}:
            with suppress(OSError):
                emptied.rmdir()


@contextmanager
def together() -> Iterator[tuple[ExitStack, list[_Change]]]:
    """No output written in this block takes its place until all are ready."""
    if outer := _pending.get():
        yield outer
        return
    changes: list[_Change] = []
    with ExitStack() as stack:
        stack.callback(_pending.reset, _pending.set((stack, changes)))
        yield stack, changes
        try:
            for change in changes:
                change.make()
        except KeyboardInterrupt:
            # Only renaming is left, and to stop now would mix the old with the new.
            for change in changes:
                change.make()
            raise


def check_files(
    paths: Iterable[str | PathLike[str] | None], force: bool, inputs: Collection[Path] = ()
) -> None:
    """Refuse, before any work is done, what writing these files would refuse."""
    named = [Path(path) for path in paths if path]
    if len(folders := {path.parent for path in named}) == 1:
        Output(folders.pop(), force, inputs=inputs).check(path.name for path in named)
    else:
        Output(Path(), force, inputs=inputs).check(named)


@contextmanager
def writing_file(
    path: str | PathLike[str], force: bool, inputs: Collection[Path] = ()
) -> Iterator[Path]:
    """Where to write what is to become `path`. Its name is the same."""
    path = Path(path)
    check_files([path], force, inputs)
    with Output(path.parent, force, inputs=inputs).writing() as stage, plain_errors(path):
        yield stage / path.name


def write_files(
    contents: Mapping[Path, str | bytes], force: bool, same_ok: str | None = None
) -> None:
    """Files of one folder: all of them, or none."""
    (folder,) = {path.parent for path in contents}
    with Output(folder, force, same_ok=same_ok).writing() as stage:
        for path, content in contents.items():
            with plain_errors(path):
                encoded = content.encode() if isinstance(content, str) else content
                (stage / path.name).write_bytes(encoded)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """For a cache or a checkpoint, whose name is ours: nobody reads half. It raises OSError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with _unfinished(path.parent) as beside:
        yield beside
        beside.replace(path)


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """As `replacing`, and made to outlast a power cut."""
    with replacing(path) as beside:
        beside.write_bytes(content)
        _sync(beside)
    with suppress(OSError):
        _sync(path.parent)


def remove_unfinished(folder: Path, older_than: float = _DAY) -> None:
    """What killed processes left behind."""
    for path in folder.glob(_UNFINISHED):
        with suppress(OSError):
            if not older_than or time.time() - path.lstat().st_mtime > older_than:
                _remove(path)


@contextmanager
def plain_errors(
    path: Path, remedy: str = "Nothing was changed. Make room there, or write to another place."
) -> Iterator[None]:
    """A failure to write is the user's to mend."""
    try:
        yield
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})"
        raise InputError(cause, file=path, remedy=remedy) from None


@contextmanager
def _unfinished(folder: Path) -> Iterator[Path]:
    """Not from `tempfile`, whose files ignore the umask."""
    path = folder / f".fastzdm-{uuid.uuid4().hex}.part"
    try:
        yield path
    finally:
        _remove(path)


@contextmanager
def making(folder: Path) -> Iterator[None]:
    """A failure leaves no new folder behind."""
    new = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        with plain_errors(folder):
            if not new and not folder.is_dir():
                raise InputError("is a file, not a folder", file=folder, remedy="Change --out.")
            folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for path in new:
            with suppress(OSError):
                path.rmdir()
        raise


def _remove(path: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for every name of a file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _is_record(path: Path) -> bool:
    return path.match(_RECORD.format("*"))
