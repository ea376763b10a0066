"""Finding a run file and parsing its TOML."""

import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.files.opening import read_text
from fastzdm.io.files.reading import Reading
from fastzdm.writing import note_input

BUNDLED = Path(__file__).with_name("bundled")
STARTER = Path(__file__).with_name("starter")
# Folders that `init` copies whole, by the name given to --like.
KITS = {None: STARTER, "paper": Path(__file__).with_name("paper")}
# What a fit of a bundled run adds to its verdict. The run's file opens with the same.
CAVEATS = {
    "craft-ics": "`craft-ics` is the paper's model (James et al. 2026), whose checks fail: "
    "fit `craft` instead."
}
_SUCCESSORS = {"multi-survey": "multi-survey-2026"}


def bundled_runs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


def find_run_file(source: str | PathLike[str]) -> Path:
    """A file, else a folder's run.toml, else a bundled run."""
    path, bundled = Path(source), bundled_runs()
    try:
        if path.is_file():
            return path
        if str(source) in bundled and not (path / "run.toml").is_file():
            return bundled[str(source)]
        if path.is_dir():
            return path / "run.toml"
    except OSError:
        return path
    if successor := _SUCCESSORS.get(str(source)):
        remedy = f"Use {successor}. Its stored fits can still be resumed and reported."
        raise InputError("this bundled run has been withdrawn", file=path, remedy=remedy)
    if not path.suffix and len(path.parts) == 1:
        raise InputError(
            "neither a file nor a bundled run",
            file=path,
            remedy=f"{did_you_mean(path.name, bundled)} `fastzdm init` writes a run file.",
        )
    return path


def reading_of(source: Path | str) -> tuple[Reading, str, str]:
    """For a run file, or a bundled run's name: how to read it, its name and its `source`."""
    if isinstance(source, str) or source.parent == BUNDLED:
        name = Path(source).stem
        note_input(BUNDLED / f"{name}.toml")  # A stored fit does not open it.
        return Reading(name, BUNDLED), name, name
    name = source.absolute().parent.name if source.stem == "run" else source.stem
    return Reading(str(source), source.parent), name or "run", str(source.absolute())


def parse_run_file(path: Path) -> dict[str, Any]:
    """An error names the line, and its likely cause."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        row = int(place[1]) if place else text.rstrip().count("\n") + 1
        line = text.split("\n")[row - 1].strip()
        raise InputError(
            f"not valid TOML ({str(error).partition(' (at')[0][:100]}): {line[:80]!r}",
            file=path,
            row=row,
            remedy=_remedy(line, str(error)),
        ) from None


def _remedy(line: str, error: str) -> str:
    if line.startswith("```"):
        return "Remove the code fence."
    if odd := re.search(r"[\xa0\u2000-\u202f\u2212]", line.partition("#")[0]):
        return f"Retype {odd[0]!r} (U+{ord(odd[0]):04X}) as a plain quote, minus sign or space."
    if "\\" in line:
        return "Write a path with / in place of \\, and save the file as UTF-8."
    if "overwrite" in error or "twice" in error:
        return "Give each key once; [[survey]] and [[images]] take double brackets."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point."
    return 'Write key = value, with text in "quotes".'
