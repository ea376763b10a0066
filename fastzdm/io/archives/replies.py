"""An archive's replies, kept in the cache and with a fit, so that a result never changes."""

import gzip
import hashlib
import json
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastzdm import cache
from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError, warn
from fastzdm.io.archives.archive import Address, Archive, Cone, Rows
from fastzdm.locations import cache_root
from fastzdm.writing import write_whole

if TYPE_CHECKING:
    from fastzdm.io.files.connection import Connection, ServiceError


KEPT_FILE = "archive-replies.jsonl.gz"

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)

FORMAT = "fastzdm-archive-reply-1"
TIMEOUT_SECONDS = 60.0
# Positions differ a little between an archive's index and the columns that it returns. In arcsec.
_EDGE = 5.0
# In arcsec. From this radius, a time-out may be the cone's doing.
_WIDE_CONE = 300.0
_DAMAGE = (OSError, ValueError, KeyError, TypeError)
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")


def packed(records: Iterable[bytes]) -> bytes:
    """Each reply is a line of JSON. Such files may be joined end to end."""
    lines = b"".join(record + b"\n" for record in records)
    return gzip.compress(lines, compresslevel=1, mtime=0) if lines else b""


def replies_of(run: Run) -> bytes:
    """The content of `KEPT_FILE`, which holds the bursts' positions. Empty without an archive."""
    return b"".join(images.replies for images in run.images)


@contextmanager
def kept_replies(folder: str | PathLike[str] | None) -> Iterator[None]:
    """Within this, the replies kept in a fit's folder go before the cache and the archives."""
    token = _folder.set(None if folder is None else Path(folder))
    try:
        yield
    finally:
        _folder.reset(token)


def kept_records() -> dict[str, bytes]:
    """By their queries, of which no two archives share one."""
    folder = _folder.get()
    if folder is None or not (path := folder / KEPT_FILE).is_file():
        return {}
    try:
        lines = gzip.decompress(path.read_bytes()).splitlines()
        return {json.loads(line)["query"]: line for line in lines}
    except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError) as error:
        warn(f"{path} cannot be used, so its replies are sought elsewhere: {error}")
        return {}


@dataclass(frozen=True, eq=False)
class Reply:
    url: str
    query: str
    date: str
    rows: Rows
    checksum: str
    """Of the rows alone, in a fixed order: asking again gives the same while they are the same."""
    record: bytes = field(repr=False)
    """All of this, as it is stored."""


def is_first_rank() -> bool:
    """mpiexec's variables come first: inside an allocation it starts its daemons through srun."""
    return next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0") == "0"


class Replies:
    """From a fit's own, else the cache, else the archive. Threads may share one."""

    def __init__(self, archive: Archive) -> None:
        self.archive, self._kept = archive, kept_records()
        self._folder = cache_root() / "archives" / archive.name

    @cached_property
    def connection(self) -> "Connection":
        from requests.auth import HTTPBasicAuth

        from fastzdm.io.files.connection import Connection

        connection, address = Connection(TIMEOUT_SECONDS), self.archive.address
        connection.auth = HTTPBasicAuth(*address.login) if address.login else None
        connection.params = address.query
        return connection

    @property
    def has_connected(self) -> bool:
        return "connection" in vars(self)

    def close(self) -> None:
        if self.has_connected:
            self.connection.close()
            cache.trim(self._folder, r"[0-9a-f]{32}\.json", _is_a_reply, cache.MOST_BYTES)

    def to(self, cone: Cone) -> Reply:
        query = self.archive.query(cone)
        for kept in (one for one in (query, self.archive.earlier_query(cone)) if one in self._kept):
            with suppress(*_DAMAGE):
                return self._reply(_checked(self._kept[kept], kept))
        address = self.archive.address
        path = self._path(address.url, query)
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a closed folder)
            try:
                reply = self._reply(_checked(path.read_bytes(), query))
            except _DAMAGE as error:
                warn(f"asking the archive again, since {path} cannot be used: {error}")
            else:
                with suppress(OSError):
                    os.utime(path)
                return reply
        reply = self._reply(self._record(cone, query, address))
        try:
            write_whole(path, reply.record)
        except OSError as error:
            warn(
                f"the archive's replies cannot be kept in {path.parent} ({error.strerror}), so "
                "they will be asked for again. FASTZDM_CACHE chooses another folder"
            )
        return reply

    def _path(self, url: str, query: str) -> Path:
        key = hashlib.sha256(f"{FORMAT} {url} {query}".encode()).hexdigest()[:32]
        return self._folder / f"{key}.json"

    def _record(self, cone: Cone, query: str, address: Address) -> dict[str, Any]:
        # Earlier releases filed a reply under the whole address, and wrote its password into it.
        if address.secrets:
            with suppress(*_DAMAGE):
                old = self._path(address.whole, query)
                record = _checked(old.read_bytes(), query)
                old.unlink()
                return record | {"url": address.url}
        columns = _in_order(self._ask(cone, query))
        date = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        record = {"format": FORMAT, "url": address.url, "query": query, "date": date}
        return record | {"checksum": _checksum(columns), "columns": columns}

    def _reply(self, record: dict[str, Any]) -> Reply:
        url, query, date, checksum = (record[key] for key in ("url", "query", "date", "checksum"))
        rows = self._arrays(record["columns"])
        return Reply(url, query, date, rows, checksum, json.dumps(record).encode())

    def _arrays(self, columns: dict[str, list[Any]]) -> Rows:
        text = self.archive.text_columns
        return {name: np.array(columns[name], str if name in text else float) for name in columns}

    def _ask(self, cone: Cone, query: str) -> Rows:
        from fastzdm.io.files.connection import ServiceError

        archive = self.archive
        if not is_first_rank():
            raise InputError(
                f"only rank 0 connects to {archive.release}, and its reply is not in the cache",
                remedy="Run `fastzdm candidates`, or this command as one process, beforehand.",
            )
        try:
            rows = archive.ask(self.connection, query)
            distance = archive.objects(rows).distance(cone.ra, cone.dec)
            if len(distance) and not cone.larger_than and not any(distance < cone.radius + _EDGE):
                raise ServiceError("none of the reply's objects lies where it was asked for")
        except ServiceError as error:
            cause = archive.address.hidden_in(str(error))
            raise InputError(
                f"cannot query {archive.release} at {archive.url}: {cause}",
                remedy=_remedy(error, cone, archive),
            ) from None
        return rows


def _checked(content: bytes, query: str | None = None) -> dict[str, Any]:
    record: dict[str, Any] = json.loads(content)
    is_whole = record["format"] == FORMAT and record["checksum"] == _checksum(record["columns"])
    if not is_whole or query not in (None, record["query"]):
        raise ValueError("it is damaged")
    return record


def _is_a_reply(path: Path) -> bool:
    with suppress(*_DAMAGE):
        return bool(_checked(path.read_bytes()))
    return False


def _remedy(error: "ServiceError", cone: Cone, archive: Archive) -> str:
    from fastzdm.io.files.connection import BUSY, TOO_SLOW, BadReply, TimedOut

    cause, mirror = str(error), f"{archive.variable} sets the address."
    if cause == "no connection":
        return f"On a machine with a network, `fastzdm candidates` writes tables to copy. {mirror}"
    if "limit" in cause and error.status is None:
        return "Search a smaller radius."
    if (isinstance(error, TimedOut) or error.status in TOO_SLOW) and cone.radius > _WIDE_CONE:
        skips = ", which skips this search for large galaxies" * bool(cone.larger_than)
        return (
            f"A cone of {cone.radius:g} arcsec may be too wide for it. State a smaller "
            f'`radius`{skips}. For a wide localisation, use catalogue = "glade".'
        )
    if isinstance(error, BadReply) or error.status in BUSY:
        return "Try again later: the replies that have arrived are kept."
    return f"The service may have changed: save a table from it, and name that instead. {mirror}"


def _in_order(rows: Rows) -> dict[str, list[Any]]:
    """As JSON holds them, sorted by the first column and then by the others."""
    order = np.lexsort(list(rows.values())[::-1])
    return {name: [None if v != v else v for v in rows[name][order].tolist()] for name in rows}


def _checksum(columns: dict[str, list[Any]]) -> str:
    return hashlib.sha256(json.dumps(columns).encode()).hexdigest()
