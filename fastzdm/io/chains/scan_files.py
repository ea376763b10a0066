"""A scan's table and record, and the checkpoint that lies beside them until they are written."""

import hashlib
import json
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.chain import Provenance
from fastzdm.errors import InputError, warn
from fastzdm.io.chains.chain_file import open_sealed, read_arrays, write_arrays, writing_sealed
from fastzdm.io.chains.fit_folder import RESUME_REMEDY
from fastzdm.io.chains.folder_lock import FolderLock, locked
from fastzdm.io.tables.notation.cells import DecimalMark, parse_number
from fastzdm.io.tables.reader import read_table
from fastzdm.privacy import private_json
from fastzdm.writing import Output, checksum, holds, note_input, plain_errors, remove_unfinished

# Of the checkpoint, and of the record.
FORMAT, RECORD_FORMAT = 2, 1
_LN_L = "ln_likelihood"


def checkpoint_path(table: Path) -> Path:
    return table.with_suffix(".checkpoint") / "scan.h5"


def record_path(table: Path) -> Path:
    return table.with_suffix(".scan.json")


Grids = tuple[dict[str, Floats], Floats, dict[str, Floats]]
"""The axes, ln L and the profiled values, each of those by [first axis, second axis]."""


def read_scan(path: Path) -> tuple[Grids, dict[str, Any] | None]:
    """A table, and its record unless there is none, or that is of other numbers."""
    if not path.exists() and checkpoint_path(path).exists():
        raise InputError("is not finished", file=path, remedy="Continue the scan with --resume.")
    table = read_table(path, expect=[_LN_L])
    if _LN_L not in table.names[1:3]:
        raise InputError(f"is not a scan's table, whose one or two axes precede {_LN_L}", file=path)
    columns = {name: table.parsed(name, _number) for name in table.names}
    return _grids(path, dict(columns)), _record(path, _digest(columns))


def _number(cell: str, mark: DecimalMark) -> float:
    return -math.inf if cell.strip().lower() == "-inf" else parse_number(cell, mark)


def _digest(columns: Mapping[str, Floats]) -> str:
    """Of the numbers and not the bytes, which a checkout on Windows changes."""
    numbers = {name: np.asarray(column, float).tolist() for name, column in columns.items()}
    return hashlib.sha256(json.dumps(numbers).encode()).hexdigest()


def _grids(path: Path, columns: dict[str, Floats]) -> Grids:
    names = list(columns)
    axes = {name: np.unique(columns[name]) for name in names[: names.index(_LN_L)]}
    shape, listed = [len(x) for x in axes.values()], [columns.pop(name) for name in axes]
    if min(shape) < 2 or math.prod(shape) != len(columns[_LN_L]) or not np.array_equal(
        listed, np.reshape(np.meshgrid(*axes.values(), indexing="ij"), (len(axes), -1))
    ):  # fmt: skip
        cause = "its rows are not a whole ascending grid, with the last axis changing fastest"
        raise InputError(cause, file=path)
    if not np.isfinite(columns[_LN_L]).any():
        raise InputError("is finite in no row", file=path, field=_LN_L)
    grids = {name: column.reshape(shape) for name, column in columns.items()}
    return axes, grids.pop(_LN_L), grids


def _record(table: Path, digest: str) -> dict[str, Any] | None:
    path = record_path(table)
    note_input(path)
    try:
        record = json.loads(path.read_bytes())
        written, same = int(record["format"]), record["table_checksum"] == digest
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError) as error:
        remedy = "Restore it, or remove it to read the table alone."
        raise InputError(f"cannot be read ({error!r})", file=path, remedy=remedy) from None
    if written > RECORD_FORMAT:
        cause = f"this version reads format {RECORD_FORMAT}, not {written}"
        raise InputError(cause, file=path, remedy="Upgrade fastzdm.")
    if not same:
        warn(f"{table} has changed since {path.name} was written, so that is not read")
        return None
    return dict(record)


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
    paths, checkpoint = (table, record_path(table), *others), checkpoint_path(table)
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
        paths = table, record_path(table), *others
        self._agreed = {path.name: checksum(path) for path in paths if path.is_file()}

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

    def finish(self, table: Table, record: Mapping[str, Any], others: Mapping[Path, bytes]) -> None:
        """The table, its record and the files beside them, together."""
        self._lock.confirm()
        paths = self.table, record_path(self.table), *others
        output = _output(self.table, False, self._agreed, paths, self._inputs)
        with output.writing() as stage, plain_errors(self.table):
            table.write(written := stage / self.table.name, format="ascii.csv")
            stamp = {"format": RECORD_FORMAT, "table_checksum": _digest(table.columns)}
            text = private_json({**stamp, **record}, indent=1, allow_nan=False)
            record_path(written).write_text(text + "\n", encoding="utf-8")
            for path, content in others.items():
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
