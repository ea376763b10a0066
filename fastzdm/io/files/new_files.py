"""Former names of `fastzdm.writing`'s functions."""

from pathlib import Path

from fastzdm.writing import write_files, write_whole

__all__ = ["write_new", "write_whole"]


def write_new(texts: dict[Path, str], force: bool) -> None:
    write_files(texts, force, same_ok="*")
