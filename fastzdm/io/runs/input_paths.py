"""Where a run's inputs lie, as a stored fit records it: relative to the fit, or by name alone.

Paths in the settings are relative to the run file's folder, and that to the fit's.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastzdm.datatypes.chain import Provenance
from fastzdm.io.files.reading import local_path
from fastzdm.privacy import is_near

Place = tuple[str | int, ...]
"""The keys, and the numbers of blocks from 1, that lead to a value."""

TABLE_KEYS = {"survey": ("file",), "images": ("localisations", "candidates", "catalogue")}
_CURVES = ("beam", "dm_mask", "width_bias", "BEAM", "DMMASK", "WBIAS")
_CURVE_NAMES = ("gaussian", "stddev", "quadrature", "sammons", "chime")


def blocks_of(document: Mapping[str, Any], section: str) -> list[Any]:
    """As a list, whether the section was written as one block or as several."""
    blocks = document.get(section, [])
    return list(blocks) if isinstance(blocks, list | tuple) else [blocks]


def inputs_of(document: Mapping[str, Any]) -> dict[Place, Any]:
    """Each file or table that a run's keys name."""
    found: dict[Place, Any] = {}
    for section, keys in TABLE_KEYS.items():
        for number, block in enumerate(blocks_of(document, section), 1):
            if isinstance(block, Mapping):
                found |= {(section, number, key): block.get(key) for key in keys}
                found |= _of_telescope(block.get("telescope"), (section, number, "telescope"))
                if isinstance(several := block.get("telescopes"), Mapping):
                    for name, one in several.items():
                        found |= _of_telescope(one, (section, number, "telescopes", name))
    return {place: value for place, value in found.items() if value is not None}


def _of_telescope(telescope: Any, place: Place) -> Iterator[tuple[Place, Any]]:
    keys = telescope.items() if isinstance(telescope, Mapping) else [(None, telescope)]
    for key, value in keys:
        word = value.lower() if isinstance(value, str) else "./"
        if key in _CURVES and word not in _CURVE_NAMES:
            yield (*place, key), value
        elif key in (None, "like") and re.search(r"[:./\\]", word):
            yield (*place, key) if key else place, value


def with_values(thing: Any, values: Mapping[Place, Any], place: Place = ()) -> Any:
    """A copy of stored settings, with other values at those of these places that it has."""
    if place in values:
        return values[place]
    if isinstance(thing, Mapping):
        return {key: with_values(item, values, (*place, key)) for key, item in thing.items()}
    if isinstance(thing, list) and len(place) == 1:
        return [with_values(item, values, (*place, n)) for n, item in enumerate(thing, 1)]
    return thing


def placed(provenance: Provenance, base: Path | None, folder: Path | None) -> Provenance:
    """As it may be stored in `folder`. `base` is what its paths are relative to, if anything."""
    home = _absolute(base or folder or Path())
    here = _absolute(folder or home)
    together = is_near(home, here)
    project = Path(os.path.commonpath([home, here])) if together else None

    def shown(place: Place, value: Any) -> Any:
        if not isinstance(value, str):
            # A table of bursts or galaxies holds their positions.
            return value if place[-1] in _CURVES else "<table in memory>"
        typed = local_path(value, Path())
        path = _absolute(home / typed)
        outside = typed.is_absolute() and not (project and path.is_relative_to(project))
        if outside or not is_near(path.parent, home):
            return path.name
        return _relative(path, home) if typed.is_absolute() else value

    inputs = inputs_of(provenance.settings)
    settings = with_values(provenance.settings, {at: shown(at, v) for at, v in inputs.items()})
    if base is None:
        return replace(provenance, settings=settings)
    name = provenance.run_source and Path(provenance.run_source).name
    way = str(home) if folder is None else _relative(home, here) if together else "."
    return replace(provenance, settings=settings, run_source=name, run_folder=way)


def moved(provenance: Provenance, source: Path | None, folder: Path | None) -> Provenance:
    """One that was stored in `source`, by any release, as it may be stored in `folder`."""
    return placed(provenance, next(iter(run_folders(provenance, source)), None), folder)


def run_folders(provenance: Provenance, folder: Path | None) -> list[Path]:
    """Where the run that is stored in `folder` may lie, the likeliest first."""
    source, here = Path(provenance.run_source or ""), folder or Path()
    if provenance.run_folder is not None:
        starts = _absolute(here), here.resolve()
        found = [*(_absolute(start / provenance.run_folder) for start in starts), Path.cwd()]
    elif source.is_absolute():
        # Earlier releases recorded the whole path. It may since have moved together with the fit.
        beside = (
            above.joinpath(*source.parts[start:])
            for above in (here.resolve(), *here.resolve().parents)
            for start in range(1, len(source.parts))
        )
        found = [source.parent, *(path.parent for path in beside if os.path.isfile(path))]  # noqa: PTH113
    else:
        return []
    return sorted(dict.fromkeys(found), key=lambda one: not os.path.exists(one / source.name))  # noqa: PTH110


def run_file(provenance: Provenance, folder: Path | None) -> str | None:
    """The run file's path, or a bundled run's name."""
    name, folders = provenance.run_source, run_folders(provenance, folder)
    return str(folders[0] / Path(name).name) if name and folders else name


def _absolute(path: Path) -> Path:
    """Links are kept, since a project's folder of results may be one."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def _relative(path: Path, start: Path) -> str:
    return Path(os.path.relpath(path, start)).as_posix()
