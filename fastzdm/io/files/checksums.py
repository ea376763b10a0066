"""SHA-256 of inputs."""

from pathlib import Path

from fastzdm.writing import checksum, note_input


def file_checksum(path: Path) -> str:
    note_input(path)
    return checksum(path)
