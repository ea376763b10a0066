"""From a run file to its likelihood."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from fastzdm.datatypes.run import Run
from fastzdm.derive import derive
from fastzdm.io.runs.reader import read_files

if TYPE_CHECKING:
    from fastzdm.likelihood.joint import Likelihood


def read_run(run: str | PathLike[str] | Mapping[str, Any]) -> Run:
    return derive(read_files(run))


def load(run: str | PathLike[str] | Mapping[str, Any]) -> "Likelihood":
    """The likelihood of a run file, of a bundled run such as "craft-ics", or of a dict.

    A dict is laid out like a run file, and may hold tables and your own models in place of names.
    """
    from fastzdm.likelihood.joint import Likelihood

    return Likelihood(read_run(run))
