"""Keeps a second job out of a folder, without letting a dead job keep anyone out.

On shared file systems the system's own locks may be missing, or hold for one node only. A lease
is a file that names its owner, who touches it every few seconds.
"""

import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import SoftFileLease, Timeout

from fastzdm.errors import InputError
from fastzdm.writing import making, plain_errors

LOCK = ".fastzdm-lock"
LEASE_SECONDS = 30.0


class FolderLock:
    """Taken when it is made."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lease = SoftFileLease(
            folder / LOCK,
            lease_duration=LEASE_SECONDS,
            heartbeat_interval=LEASE_SECONDS / 15,
            thread_local=False,
        )
        with suppress(Timeout):
            self._lease.acquire(timeout=LEASE_SECONDS / 100)
            return
        owner = self._lease.owner
        name = f"process {owner.pid} on {owner.hostname}" if owner else "another process"
        # A dead owner on this node has been seen to be so. One elsewhere can only fall silent.
        if not owner or owner.hostname != socket.gethostname():
            print(f"Waiting {LEASE_SECONDS:.0f} s to see whether {name} is alive", file=sys.stderr)
            with suppress(Timeout):
                self._lease.acquire(timeout=1.2 * LEASE_SECONDS)
                return
        remedy = "Wait for that job, end it, or choose another --out."
        raise InputError(f"is in use by {name}", file=folder, remedy=remedy)

    def confirm(self) -> None:
        """A job that was suspended for long may have been taken for dead."""
        if not (owner := self._lease.owner) or owner.token != self._lease.token:
            raise InputError(
                "is no longer this job's: its lock was taken over or removed",
                file=self._folder,
                remedy="Run one job at a time in a folder.",
            )

    def release(self) -> None:
        self._lease.release()


def is_in_use(folder: Path) -> bool:
    """Whether a job has renewed its lease lately. One that was killed seems alive for as long."""
    try:
        return time.time() - (folder / LOCK).stat().st_mtime < LEASE_SECONDS
    except OSError:
        return False


@contextmanager
def locked(folder: Path) -> Iterator[FolderLock]:
    """The folder is made if need be."""
    with making(folder):
        with plain_errors(folder):
            lock = FolderLock(folder)
        try:
            yield lock
        finally:
            lock.release()
