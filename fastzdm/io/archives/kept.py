"""The replies that a fit was made from, in one file that stays with it."""

import gzip
import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from pathlib import Path

from fastzdm.datatypes.run import Run
from fastzdm.errors import warn

KEPT_FILE = "archive-replies.jsonl.gz"

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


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
