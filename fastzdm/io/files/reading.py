"""What reading a run leaves behind besides its data."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from fastzdm.datatypes.run import Note
from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.files import public_data
from fastzdm.io.files.public_data import manifest

PUBLIC_PREFIX = "public:"
ZDM_PREFIX = "zdm:"
ZDM_DATA = "zdm/zdm/data"


@dataclass
class Reading:
    file: str = "the run"
    """The run file, for messages."""
    folder: Path = Path()
    """What its paths are relative to."""
    notes: list[Note | str] = field(default_factory=list)
    slips: list[str] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)

    def resolve(self, source: object) -> object:
        """A name as a local path; a table in memory as it is."""
        if name := public_name(source):
            return public_data.locate(name)
        return local_path(source, self.folder) if isinstance(source, str | PathLike) else source


def local_path(name: str | PathLike[str], folder: Path) -> Path:
    try:
        return folder / Path(name).expanduser()
    except RuntimeError:  # "~name" with no such user is just a name.
        return folder / name


def public_surveys() -> dict[str, str]:
    """zdm's surveys by their short names. Only those in the older format keep their suffix."""
    folder = f"{ZDM_DATA}/Surveys/"
    return {
        name.removeprefix(folder).removesuffix(".ecsv"): name
        for name in manifest()
        if name.startswith(folder)
    }


def public_name(source: object) -> str | None:
    """The manifest's name for "public:PATH" or "zdm:SURVEY"."""
    if not isinstance(source, str) or not source.startswith((PUBLIC_PREFIX, ZDM_PREFIX)):
        return None
    if source.startswith(PUBLIC_PREFIX):
        return source.removeprefix(PUBLIC_PREFIX)
    surveys = public_surveys()
    surveys |= {short.removeprefix("CHIME/"): name for short, name in surveys.items()}
    short = source.removeprefix(ZDM_PREFIX).removesuffix(".ecsv")
    for known in (short, f"{short}.dat"):
        if known in surveys:
            return surveys[known]
    hint = did_you_mean(short, surveys)
    raise InputError(
        f"{source} is not a public survey",
        remedy=hint if hint.startswith("Did") else "`fastzdm data --surveys` lists them.",
    )
