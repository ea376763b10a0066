"""A run's identity: what a chain or a scan was made from, and what differs between two of them.

It is the settings, the inputs' checksums, and the content of the data and models. Paths, the names
of surveys and the code's version are no part of it. A key that a stored fit lacks stands at its
default, so a new key needs nothing here, as long as its default keeps the old behaviour.

Numbers are rounded before they are digested, so that processors and libraries that differ in
the last bits agree.
"""

import hashlib
import json
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields, is_dataclass, replace
from importlib.metadata import version
from operator import attrgetter
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.chain import Provenance
from fastzdm.datatypes.images import Ellipse, Localisation
from fastzdm.datatypes.run import Run, SamplerSettings
from fastzdm.io.files.opening import checksum_as_read
from fastzdm.io.files.settings import as_toml
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.runs.input_paths import Place, inputs_of, placed, with_values
from fastzdm.io.runs.migrations import FORMAT, migrated
from fastzdm.io.runs.model_keys import ModelSettings, SamplerKeys
from fastzdm.io.runs.parameter_keys import PriorSettings, TieSettings, parameters_as_toml
from fastzdm.io.surveys.keys import SurveySettings, TelescopeSettings
from fastzdm.parameters import PARAMETERS, PRESETS
from fastzdm.physics.radio.detection import ends_early
from fastzdm.physics.radio.dispersion import Foregrounds, cosmic_dm_density
from fastzdm.version import made

# These say where things were found or why they were chosen, and do not enter ln L. A wide
# catalogue's galaxies have a digest of their own.
LABELS = (
    "name",
    "row",
    "source",
    "left_out",
    "found_by",
    "given_widths_by_default",
    "replies",
    "block",
    "galaxies",
    "public_name",
)
_DATA_BITS, _MODEL_BITS = 24, 16
# Of a degree: 50 microarcsec.
_SKY_STEP = 2.0**-26
_MODELS = ("energy", "hosts", "field_redshifts", "cosmic_dm")


def content_of(run: Run) -> dict[str, str]:
    """A digest of each column and choice, under a name for messages."""
    found = {"the number of surveys": digest(len(run.surveys))}
    found["the number of sets of images"] = digest(len(run.images))
    for number, survey in enumerate(run.surveys, 1):
        settled = replace(survey, repeaters=survey.fits_repeats(run.model))
        found |= _parts(settled, f"survey[{number}]")
        found[f"survey[{number}].bursts.frb"] = digest(survey.bursts.name)
    for number, images in enumerate(run.images, 1):
        found |= _parts(images, f"images[{number}]")
    for key in (field.name for field in fields(run.model)):
        part = getattr(run.model, key)
        if key in _MODELS and not (part is None or isinstance(part, str)):
            ours = type(part).__module__.startswith("fastzdm.")
            found[f"model.{key}"] = type(part).__name__ if ours else _behaviour(key, run)
        else:
            found |= _parts(part, f"model.{key}")
    return found


def _parts(thing: Any, name: str) -> Iterator[tuple[str, str]]:
    if is_dataclass(thing):
        yield name, type(thing).__name__
        for key in (field.name for field in fields(thing) if field.name not in LABELS):
            yield from _parts(getattr(thing, key), f"{name}.{key}")
    elif name.endswith(".localisations"):
        yield name, digest(*localisation_columns(thing))
    else:
        yield name, digest(on_sky(thing) if name.endswith((".ra", ".dec")) else thing)


def on_sky(degrees: Floats) -> np.ndarray:
    """As whole numbers, since a position needs more digits than other data."""
    return np.rint(np.nan_to_num(degrees, nan=-1000) / _SKY_STEP).astype("<i8")


def localisation_columns(localisations: Sequence[Localisation]) -> list[np.ndarray]:
    """A map has a digest of its pixels in place of an ellipse's axes and angle."""
    rows = np.zeros((len(localisations), 5))
    ellipse, maps = attrgetter("ra", "dec", "a", "b", "theta"), np.zeros(len(rows), "<i8")
    for k, one in enumerate(localisations):
        if isinstance(one, Ellipse):
            rows[k] = ellipse(one)
        else:
            ra, dec, probability = one.pixels()
            maps[k] = int(digest(on_sky(ra), on_sky(dec), probability), 16)
    return [on_sky(rows[:, 0]), on_sky(rows[:, 1]), *rows.T[2:], maps]


def rounded(values: Any, bits: int = _DATA_BITS) -> np.ndarray:
    """Whole numbers as they are, and others as whole numbers that stand for their first bits."""
    array = np.asarray(values)
    if array.dtype.kind in "iub":
        return array.astype("<i8")
    plain = np.where(np.isnan(array), np.nan, array.astype(float) + 0.0)
    dropped = 53 - bits
    return np.asarray((plain.view(np.int64) + (1 << dropped - 1)) >> dropped, "<i8")


def digest(*values: Any, bits: int = _DATA_BITS) -> str:
    """Twelve hex digits for these arrays or values, with numbers rounded to `bits`."""
    sha = hashlib.sha256()
    for value in values:
        array = np.asarray(value)
        if array.dtype.kind not in "iubf":
            sha.update("\n".join(map(str, array.ravel().tolist())).encode())
        else:
            # A lone 30 is 30.0.
            sha.update(rounded(array if array.ndim else float(array), bits).tobytes())
        sha.update(b"|")
    return sha.hexdigest()[:12]


def _behaviour(key: str, run: Run) -> str:
    """A user's model is known by its answers. Its code, attributes and globals all reach those."""
    points = [
        run.with_ties(run.values | {n: float(p.quantile(at)) for n, p in run.priors.items()})
        for at in np.array([0.37, 0.61])
    ]
    with np.errstate(all="ignore"):
        answers = [_answers(key, run, point) for point in points]
    return digest(*answers, bits=_MODEL_BITS)


def _answers(key: str, run: Run, point: Mapping[str, float]) -> Floats:
    model, own = run.model, getattr(run.model, key)
    arguments = model.arguments(getattr(own, "parameters", ()), point)
    m, z = np.linspace(10.03, 29.9, 97)[:, None], np.geomspace(0.011, 3.9, 41)[None, :]
    if key == "energy":
        density = own.ln_density(np.log(np.geomspace(1.1e35, 9e43, 401)), **arguments)
        return np.append(density, own.ln_limits(**arguments))
    if key == "hosts":
        density = own.density(m, z, **arguments)
    elif key == "field_redshifts":
        # It need be defined only for magnitudes that the run has.
        listed = np.concatenate([[], *(images.candidates.mag for images in run.images)])
        m = np.linspace(listed.min(), listed.max(), len(m))[:, None] if len(listed) else m[:0]
        density = np.append(own.density(z * own.z_max / 4, m), own.z_max)
    else:
        density = cosmic_dm_density(np.geomspace(1.1, 9e3, 97)[None, :], z.T, model, point)
    # Far tails carry no weight, and are where rounding errors are largest.
    return np.where(np.abs(density) > 1e-12 * np.nanmax(np.abs(density)), density, 0.0)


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
    "it was made before a fault was mended in the likelihood of a list with a telescope or a DM "
    "limit, which was not normalised and had false peaks where the search finds almost nothing"
)
_OTHER_FAULT = (
    "it was made before a fault was mended in how its tables are read, or in a term that rested on "
    "a floor. `fastzdm check` shows how they are read now, and the changelog what has changed"
)
_WIDTH_FAULT = (
    "it was made before a fault was mended by which a given width near the search's hard limit on "
    "widths could make a false peak"
)
_END_FAULT = (
    "it was made before a fault was mended by which a search that ends soon after the Galaxy's own "
    "DM could make a false peak"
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
        overrides=old.overrides if old else as_toml(run.overrides),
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
        if present and checksum_as_read(checksum) not in present
    ]


def mended_fault(old: Provenance, run: Run) -> str | None:
    """A fault in the code that made `old`, which may have reached the ln L of this run."""
    if old.content:
        return None
    equipped = [(one, one.telescope.max_width_method) for one in run.surveys if one.telescope]
    lists = (one for one in run.surveys if one.likelihood == "conditional")
    if any(one.telescope or np.isfinite(one.bursts.max_dm).any() for one in lists):
        return _LIST_FAULT
    if any(one.given_widths and how == 3 for one, how in equipped):
        return _WIDTH_FAULT
    for one, _ in equipped:
        if ends_early(one.require_telescope(), Foregrounds.of_survey(one, run.model)).any():
            return _END_FAULT
    # Checksums vouch for files, so only the code can have changed.
    return _OTHER_FAULT if old.checksums and " in memory>" not in str(old.settings) else None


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
