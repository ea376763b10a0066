"""A scan's table, and the checkpoint that lies in a folder beside it until it is written."""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from astropy.table import Table

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.chain import Provenance
from fastzdm.errors import InputError
from fastzdm.io.chains.chain_file import open_sealed, read_arrays, write_arrays, writing_sealed
from fastzdm.io.chains.fit_folder import RESUME_REMEDY
from fastzdm.io.chains.folder_lock import FolderLock, locked
from fastzdm.writing import Output, checksum, holds, plain_errors, remove_unfinished

FORMAT = 2


def checkpoint_path(table: Path) -> Path:
    return table.with_suffix(".checkpoint") / "scan.h5"


def refuse_table(
    table: Path,
    resume: bool,
    force: bool,
    others: tuple[Path, ...] = (),
    inputs: Collection[Path] = (),
) -> None:
    """Refuses now what would fail, or be lost, after a long scan. `others` lie beside the table."""
    if table.suffix != ".csv":
        raise InputError(f"{table} is not a .csv file", field="--out", remedy="Try scan.csv.")
    paths, checkpoint = (table, *others), checkpoint_path(table)
    with plain_errors(table):
        if checkpoint.exists() and not resume and not force:
            remedy = "Continue with --resume, or start again with --force."
            raise InputError("holds an unfinished scan", file=checkpoint, remedy=remedy)
        agreed = _agreed(table) if resume else {}
    _output(table, force, agreed, paths, inputs).check(path.name for path in paths)


def _agreed(table: Path) -> dict[str, str]:
    """The checksums of the files that the unfinished scan was allowed to replace."""
    try:
        with open_sealed(checkpoint_path(table), "scan", FORMAT) as file:
            return dict(json.loads(file.attrs.get("replaces", "{}")))
    except OSError:
        return {}


def _output(
    table: Path,
    force: bool,
    agreed: Mapping[str, str],
    paths: Collection[Path],
    inputs: Collection[Path],
) -> Output:
    old = {path: holds(path, agreed[path.name]) for path in paths if path.name in agreed}
    return Output(table.parent, force, replaces="ours", old=old, inputs=inputs)


class ScanWriter:
    """The one process that may write this table and its checkpoint."""

    def __init__(
        self, table: Path, lock: FolderLock, others: tuple[Path, ...], inputs: Collection[Path]
    ) -> None:
        self.table, self._path, self._lock = table, checkpoint_path(table), lock
        self._inputs = inputs
        # `refuse_table` has let these pass. If one changes meanwhile, it is somebody's work.
        self._agreed = {path.name: checksum(path) for path in (table, *others) if path.is_file()}

    def read(self) -> tuple[Provenance, dict[str, Floats]] | None:
        try:
            with open_sealed(self._path, "scan", FORMAT) as file:
                return Provenance(**json.loads(file["provenance"][()])), read_arrays(file, "arrays")
        except FileNotFoundError:
            return None
        except OSError as error:
            cause, remedy = f"cannot be read ({error.strerror})", "Try again when it can."
            raise InputError(cause, file=self._path, remedy=remedy) from None

    def save(self, provenance: Provenance, arrays: Mapping[str, Floats]) -> None:
        self._lock.confirm()
        with (
            plain_errors(self._path.parent, RESUME_REMEDY),
            writing_sealed(self._path, "scan", FORMAT) as file,
        ):
            file.attrs["replaces"] = json.dumps(self._agreed)
            file["provenance"] = json.dumps(asdict(provenance))
            write_arrays(file, "arrays", arrays)

    def finish(self, table: Table, others: Mapping[Path, bytes] | None = None) -> None:
        """The table and the files beside it, together."""
        self._lock.confirm()
        output = _output(
            self.table, False, self._agreed, [self.table, *(others or {})], self._inputs
        )
        with output.writing() as stage, plain_errors(self.table):
            table.write(stage / self.table.name, format="ascii.csv")
            for path, content in (others or {}).items():
                (stage / path.name).write_bytes(content)
        with plain_errors(self._path):
            self._path.unlink(missing_ok=True)
        remove_unfinished(self._path.parent, older_than=0)


@contextmanager
def scan_writer(
    table: Path, others: tuple[Path, ...] = (), inputs: Collection[Path] = ()
) -> Iterator[ScanWriter]:
    """Once `refuse_table` has passed the same files."""
    folder = checkpoint_path(table).parent
    try:
        with locked(folder) as lock:
            with plain_errors(table):
                writer = ScanWriter(table, lock, others, inputs)
            yield writer
    finally:
        with suppress(OSError):
            folder.rmdir()
