"""A run's identity: what a chain or a scan was made from, and what differs between two of them.

It is the settings, the inputs' checksums, and the content of the data and models. Paths, the names
of surveys and the code's version are no part of it. A key that a stored fit lacks stands at its
default, so a new key needs nothing here, as long as its default keeps the old behaviour.
"""

import json
import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.chain import Provenance
from fastzdm.datatypes.run import Run, SamplerSettings
from fastzdm.io.files.settings import as_toml
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.runs.content import content_of
from fastzdm.io.runs.input_paths import Place, inputs_of, placed, with_values
from fastzdm.io.runs.migrations import FORMAT, migrated
from fastzdm.io.runs.model_keys import ModelSettings, SamplerKeys
from fastzdm.io.runs.parameter_keys import PriorSettings, TieSettings, parameters_as_toml
from fastzdm.io.surveys.keys import SurveySettings, TelescopeSettings
from fastzdm.parameters import PARAMETERS, PRESETS
from fastzdm.version import made

ANY_SAMPLER = tuple(asdict(SamplerSettings()))
_LIBRARIES = ("numpy", "scipy", "numba", "astropy", "emcee", "h5py")
# Releases and processors agree on ln L to 0.01 near its peak; a changed sample moves it far more.
_SAME_LN_L, _SAME_LN_L_SHARE = 0.05, 1e-6
# Tables within these are found from their keys' types.
_BLOCKS: dict[str, type[BaseModel]] = {
    "model": ModelSettings,
    "survey": SurveySettings,
    "telescope": TelescopeSettings,
    "images": ImagesSpec,
    "sampler": SamplerKeys,
}

_LIST_FAULT = (
    "it was made before a fault was mended in the likelihood of a list with a telescope, which was "
    "not normalised and had false peaks where the search finds almost nothing"
)
_WIDTH_FAULT = (
    "it was made before a fault was mended by which a given width near the search's hard limit on "
    "widths could make a false peak"
)


def describe(
    run: Run, sampler: SamplerSettings, folder: Path | None = None, old: Provenance | None = None
) -> Provenance:
    """`folder` is where it will be stored, and `old` what it continues."""
    # From the run itself, which a caller may have varied since its file was read.
    in_force = {
        "parameters": parameters_as_toml(run.priors, run.values, run.ties)
        | as_toml({"preset": run.settings.get("parameters", {}).get("preset")}),
        "sampler": as_toml(asdict(sampler)),
    }
    now = made()
    versions = {"fastzdm": now["fastzdm"], "python": platform.python_version()}
    provenance = Provenance(
        names=list(run.priors),
        settings=json.loads(json.dumps(run.settings | in_force)),
        checksums=dict(run.checksums),
        versions=versions | {library: version(library) for library in _LIBRARIES},
        run_source=run.source,
        run_sampler=asdict(run.sampler),
        content=content_of(run),
        made=history([old] if old else [], now),
        first_format=old.first_format if old else FORMAT,
    )
    if run.source is None:
        return placed(provenance, Path() if run.document else None, folder)
    path = Path(run.source)
    return placed(provenance, path.parent if path.is_absolute() else None, folder)


def history(earlier: Iterable[Provenance], *later: dict[str, str]) -> list[dict[str, str]]:
    """Each record of `made` once. Earlier releases recorded only their version."""
    records = [r for one in earlier for r in one.made or [{"fastzdm": one.versions["fastzdm"]}]]
    records += later
    return [record for k, record in enumerate(records, 1) if record not in records[k:]]


def is_dated(provenance: Provenance) -> bool:
    """Whether a release with an older format of run files stored it."""
    return not provenance.content or provenance.settings.get("format", FORMAT) < FORMAT


def changes(old: Provenance, new: Provenance, *, but_for: tuple[str, ...]) -> list[str]:
    """Each difference in words, leaving out the sampler's keys that `but_for` names."""
    # Settings of different formats, or of which only one came from reading, differ in what they
    # leave unsaid.
    alike = len({(one.settings.get("format"), bool(one.checksums)) for one in (old, new)}) == 1
    sides = [migrated(one.settings) if alike else one.settings for one in (old, new)]
    before, after = (dict(_leaves(_without_paths(side))) for side in sides)
    edited = []
    for place in before | after:
        if (place[0] == "sampler" and place[1] in but_for) or place == ("parameters", "preset"):
            continue
        if alike or (place in before and place in after):
            was, now = (side.get(place, _default(place, side)) for side in (before, after))
            # A column that is left out by name is as unread as one that is not named.
            if was != now and (was or now or "columns" not in place):
                edited.append(f"{_written(place)} was {_shown(was)} and is now {_shown(now)}")
    if sorted(old.names) != sorted(new.names) and not edited:
        edited.append(f"the free parameters were {', '.join(old.names)}")
    elif old.names != new.names and not edited:
        edited.append(f"the order of the free parameters was {', '.join(old.names)}")
    return changed_files(old, new) + edited if edited else changed_data(old, new)


def changed_data(old: Provenance, new: Provenance) -> list[str]:
    """A later release may know of more columns than an earlier one did."""
    parts = (name for name, own in old.content.items() if new.content.get(name, own) != own)
    return changed_files(old, new) or [f"{name} has changed" for name in parts]


def changed_files(old: Provenance, new: Provenance) -> list[str]:
    """A checksum's name has the survey's in it, which follows its file's. A sample has none."""
    present = set(new.checksums.values())
    return [
        f"{name} {'has changed' if name in new.checksums else 'is gone'}"
        for name, checksum in old.checksums.items()
        if present and checksum not in present
    ]


def mended_fault(old: Provenance, run: Run) -> str | None:
    """A fault in the code that made `old`, which reached the ln L of this run."""
    if old.content:
        return None
    equipped = [(one, one.telescope.max_width_method) for one in run.surveys if one.telescope]
    if any(one.likelihood == "conditional" for one, _ in equipped):
        return _LIST_FAULT
    return _WIDTH_FAULT if any(one.given_widths and how == 3 for one, how in equipped) else None


def ln_l_change(was: Floats, now: Floats, where: str, old: Provenance, run: Run) -> str | None:
    """Catches what no digest sees: changes to the code, and to what an old fit held in memory."""
    if (np.abs(now - was) <= _SAME_LN_L + _SAME_LN_L_SHARE * np.abs(was)).all():
        return None
    cause = mended_fault(old, run) or (
        "the model, the data or the way that they are read has changed (it was computed by "
        f"fastzdm {old.versions['fastzdm']})"
    )
    return f"at {where}, ln L now differs by up to {np.abs(now - was).max():.3g}, since {cause}"


def _without_paths(settings: Mapping[str, Any]) -> Any:
    """Checksums stand for files. Neither a survey's name nor the format changes the run."""
    surveys = range(1, 1 + len(settings.get("survey", [])))
    ignored: list[Place] = [("format",), *(("survey", number, "name") for number in surveys)]
    files: dict[Place, Any] = dict.fromkeys(inputs_of(settings), "a file or table")
    return with_values(settings, files | {place: {} for place in ignored})


def _leaves(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _leaves(item, (*place, key))
    elif isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
        for number, item in enumerate(value, 1):
            yield from _leaves(item, (*place, number))
    else:
        yield place, value


def _default(place: Place, stated: Mapping[Place, Any]) -> Any:
    """None if the key has none."""
    keys = [key for key in place if isinstance(key, str)]
    kinds: list[type[BaseModel]] = []
    if keys[0] == "parameters":
        if len(keys) == 2:
            default = PARAMETERS[keys[1]].default if keys[1] in PARAMETERS else None
            return PRESETS.get(stated.get(("parameters", "preset"), ""), {}).get(keys[1], default)
        keys, kinds = keys[2:], [PriorSettings, TieSettings]
    value = None
    for key in keys:
        field = next((kind.model_fields[key] for kind in kinds if key in kind.model_fields), None)
        if isinstance(value, Mapping) and key in value:
            value = value[key]
        elif field and not field.is_required():
            value = field.get_default(call_default_factory=True)
            value = None if value is None else as_toml(value)
        else:
            value = None
        kinds = _classes_in(field.annotation) if field else []
        kinds += [_BLOCKS[key]] if key in _BLOCKS else []
    return value


def _classes_in(annotation: Any) -> list[type[BaseModel]]:
    if arguments := get_args(annotation):
        return [kind for argument in arguments for kind in _classes_in(argument)]
    return [annotation] if isinstance(annotation, type(BaseModel)) else []


def _written(place: Place) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place)[1:]


def _shown(value: object) -> object:
    return "not set" if value is None else value
