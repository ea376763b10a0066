"""Keeps a second job out of a folder, without letting a dead job keep anyone out.

The system's lock ends with its process, but on shared file systems it may be missing or hold
for one node only. So the owner also signs the lock file and touches it every few seconds.
"""

import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fastzdm.errors import InputError
from fastzdm.writing import making, plain_errors

LOCK = ".fastzdm-lock"
BEAT_SECONDS = 2.0
SILENT_BEATS = 15


def _lock_exclusively(descriptor: int) -> bool:
    """False where there are no locks; BlockingIOError if another process has it."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):
        return False
    return True


class FolderLock:
    """Taken when it is made."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOCK
        self._host = socket.gethostname()
        self._signature = f"process {os.getpid()} on {self._host}\n{uuid.uuid4()}\n"
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._take()
        except BaseException:
            os.close(self._descriptor)
            raise
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def confirm(self) -> None:
        """A job that was suspended for long may have been taken for dead."""
        if self._read()[0] != self._signature:
            raise InputError(
                "is no longer this job's: its lock was taken over or removed",
                file=self._path.parent,
                remedy="Run one job at a time in a folder.",
            )

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if self._read()[0] == self._signature:
                self._path.unlink()
        os.close(self._descriptor)

    def _take(self) -> None:
        try:
            locked = _lock_exclusively(self._descriptor)
        except BlockingIOError:
            raise self._refusal() from None
        owner = self._read()[0].partition("\n")[0]
        surely_dead = locked and owner.endswith(f" on {self._host}")
        if owner and not surely_dead and self._still_beats(owner):
            raise self._refusal()
        try:
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, self._signature.encode())
            os.fsync(self._descriptor)
        except OSError:
            self._path.unlink(missing_ok=True)
            raise

    def _still_beats(self, owner: str) -> bool:
        """Watches for a change, because the clocks of two nodes need not agree."""
        seconds = BEAT_SECONDS * SILENT_BEATS
        print(f"Waiting up to {seconds:.0f} s to see whether {owner} is alive", file=sys.stderr)
        before = self._read()
        for _ in range(SILENT_BEATS):
            time.sleep(BEAT_SECONDS)
            if self._read() != before:
                return True
        return False

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._path)

    def _read(self) -> tuple[str, int]:
        """The signature and its time. Opening afresh gets past NFS's cache."""
        try:
            with self._path.open(errors="replace") as stream:
                return stream.read(1000), os.fstat(stream.fileno()).st_mtime_ns
        except FileNotFoundError:
            return "", 0

    def _refusal(self) -> InputError:
        owner = self._read()[0].partition("\n")[0] or "another process"
        return InputError(
            f"is in use by {owner}",
            file=self._path.parent,
            remedy="Wait for that job, end it, or choose another --out.",
        )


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
