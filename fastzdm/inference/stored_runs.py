"""A run from the settings that a fit or scan has stored, whatever today's defaults are.

`folder` is always where those are stored.
"""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from fastzdm.datatypes.chain import Provenance
from fastzdm.datatypes.run import Run
from fastzdm.derive import derive
from fastzdm.errors import InputError, pass_on, some_of
from fastzdm.io.archives.replies import KEPT_FILE, kept_replies
from fastzdm.io.files.reading import Reading
from fastzdm.io.files.settings import as_toml
from fastzdm.io.runs.input_paths import Place, blocks_of, inputs_of, run_folders, with_values
from fastzdm.io.runs.migrations import FORMAT, format_of, migrated
from fastzdm.io.runs.overrides import Overrides, Tables, overridden, sorted_overrides
from fastzdm.io.runs.provenance import (
    ANY_SAMPLER,
    changed_data,
    changes,
    content_of,
    describe,
    is_dated,
)
from fastzdm.io.runs.reader import build_run
from fastzdm.io.runs.run_files import find_run_file, parse_run_file, reading_of
from fastzdm.io.tables.findings import mistakes_as_warnings
from fastzdm.parameters import PRESETS, ZDM_ALIASES, ZDM_ALPHA
from fastzdm.writing import Output, recorded

Document = Mapping[str, Any]
Source = str | PathLike[str]

_READ = ("survey", "images", "model")
_SECTIONS = ("format", *_READ, "parameters")
_MOVED = (
    "If the fit's run file or data lie far from it or have moved, give the run file's path with "
    "--run, or to `hosts` and `predict` as RUN."
)


def changes_from(
    old: Provenance, run: Run, new: Provenance, folder: Path | None, *, but_for: tuple[str, ...]
) -> list[str]:
    """How a run, which `new` describes, differs from a stored one of any release."""
    found = changes(old, new, but_for=but_for)
    if run.document and (found or is_dated(old)):
        with suppress(InputError):
            old = replace(old, settings=old.settings | _as_read_today(old, run, folder))
            return changes(old, new, but_for=but_for)
    return found


def _as_read_today(old: Provenance, run: Run, folder: Path | None) -> dict[str, Any]:
    """Reading fills in what the stored settings leave unsaid. `run` has the inputs."""
    stored = _with_inputs(_stored(old), run.document)
    if any(as_toml(stored.get(key)) != as_toml(run.document.get(key)) for key in _READ):
        with warnings.catch_warnings(action="ignore"):
            run = _read_like(run, stored, folder)
    read = json.loads(json.dumps({key: run.settings[key] for key in _READ}))
    return {**read, "format": FORMAT, "parameters": stored["parameters"]}


def run_changes(old: Provenance, run: Run, folder: Path | None) -> list[str]:
    """The same, whatever was done with the run."""
    old = replace(old, settings={k: v for k, v in old.settings.items() if k != "scan"})
    return changes_from(old, run, describe(run, run.sampler), folder, but_for=ANY_SAMPLER)


def stored_run(old: Provenance, folder: Path | None, moved_to: Source | None = None) -> Run:
    """Changed data are refused. A run file is needed only for inputs that have moved."""
    changed, missing = [], []
    for read in _ways_to_read(old, folder, moved_to):
        try:
            run, said = _quietly(read)
        except InputError as error:
            missing.append(InputError(str(error), remedy=None if moved_to else _MOVED))
            continue
        if not (found := changed_data(old, describe(run, run.sampler))):
            return _aloud(replace(run, overrides=old.overrides), said)
        remedy = "Restore it as it was fitted, or fit again."
        changed.append(
            InputError(f"since the fit, {some_of(found, 4)}", file=folder, remedy=remedy)
        )
    advice = "Pass its likelihood or run from Python."
    unread = InputError("this fit was not made from files", file=folder, remedy=advice)
    raise (*changed, *missing, unread)[0]


def resumed_run(
    source: Source, old: Provenance, folder: Path | None, overrides: Overrides = ()
) -> Run:
    """The run to continue with, under the stored overrides and then these.

    A key that it leaves out takes the stored value.
    """
    given = sorted_overrides(overrides, {})
    tables = overridden(old.overrides, given)
    if _is_own_name(source, old) and not Path(source).is_file():
        return _read(overridden(_stored(old), given), fspath(source), folder, overrides=tables)
    path = find_run_file(source)
    read = partial(_read, source=path, folder=folder, overrides=tables)
    document = overridden(parse_run_file(path), tables)
    plain = None
    if old.first_format == FORMAT:
        with suppress(InputError):
            plain, said = _quietly(partial(read, document))
            if not run_changes(old, plain, folder):
                return _aloud(plain, said)
    try:
        return read(_completed(document, old))
    except InputError:
        if plain is None:
            raise
        # The caller refuses it, and names what was edited.
        return plain


def completed_run(run: Run, old: Provenance, folder: Path | None) -> Run:
    """The same for a run that has been read. It is given back as it is unless that helps."""
    if not run.document or not run_changes(old, run, folder):
        return run
    if _is_own_name(run.source, old):
        document: Document = overridden(_stored(old), run.overrides)
    else:
        document = _completed(run.document, old)
    try:
        with warnings.catch_warnings(action="ignore"):
            plain, filled = (_read_like(run, one, folder) for one in (run.document, document))
    except InputError:
        return run
    # What its caller has changed since it was read is not left out.
    if (run.priors, run.ties) != (plain.priors, plain.ties):
        filled = replace(filled, priors=run.priors, ties=run.ties)
    if content_of(run) != content_of(replace(plain, priors=run.priors, fixed=run.fixed)):
        return run
    set_since = {name: x for name, x in run.fixed.items() if x != plain.values[name]}
    sampler = filled.sampler if run.sampler == plain.sampler else run.sampler
    return replace(filled, fixed=filled.fixed | set_since, sampler=sampler)


def has_outlived(old: Provenance, source: Source | None) -> bool:
    """Whether the defaults, or the bundled run of this name, may have changed since `old` began."""
    return old.first_format < FORMAT or _is_own_name(source, old)


def keep_replies(folder: Path, replies: bytes, force: bool) -> None:
    """What archives answered, in place of those of any earlier fit here."""
    if replies or recorded(folder, "replies"):
        with Output(folder, force, "replies", "only ours").writing() as stage:
            if replies:
                (stage / KEPT_FILE).write_bytes(replies)


def _is_own_name(source: Source | None, old: Provenance) -> bool:
    return source is not None and fspath(source) == old.run_source and not run_folders(old, None)


def _stored(old: Provenance) -> dict[str, Any]:
    document = {key: old.settings[key] for key in _SECTIONS if key in old.settings}
    return migrated(document) | {"sampler": old.run_sampler}


def _ways_to_read(
    old: Provenance, folder: Path | None, moved_to: Source | None
) -> Iterator[Callable[[], Run]]:
    stored = _stored(old)

    def guided_by(path: Path) -> Run:
        return _read(_with_inputs(stored, parse_run_file(path)), path, folder)

    if moved_to and not _is_own_name(moved_to, old):
        yield partial(guided_by, find_run_file(moved_to))
    elif _is_own_name(old.run_source, old):
        yield partial(_read, stored, old.run_source, folder)
    elif old.run_source:
        for path in (base / Path(old.run_source).name for base in run_folders(old, folder)):
            yield partial(_read, stored, path, folder)
            yield partial(guided_by, path)
    elif " in memory>" not in str(stored):
        for base in run_folders(old, folder):
            yield partial(_read, stored, None, folder, base)


def _read(
    document: Document,
    source: Path | str | None,
    folder: Path | None,
    base: Path = Path(),
    overrides: Tables | None = None,
) -> Run:
    """`source` is a run file, a bundled name, or None for a dict with paths from `base`."""
    reading, name, again = reading_of(source) if source else (Reading(folder=base), "run", None)
    with kept_replies(folder), mistakes_as_warnings():
        return derive(build_run(document, reading, name, again, overrides or {}))


def _read_like(run: Run, document: Document, folder: Path | None) -> Run:
    is_file = run.source and Path(run.source).is_absolute()
    source = Path(run.source or "") if is_file else run.source
    return _read(document, source, folder, overrides=run.overrides)


def _quietly(read: Callable[[], Run]) -> tuple[Run, list[warnings.WarningMessage]]:
    """What is wrong with a run that turns out to be another is of no interest."""
    with warnings.catch_warnings(record=True, action="always") as said:
        return read(), said


def _aloud(run: Run, said: list[warnings.WarningMessage]) -> Run:
    for warning in said:
        pass_on(warning.message)
    return run


def _with_inputs(stored: Document, document: Document) -> Document:
    """With the files, tables and own models that the document has in the same places."""
    given: dict[Place, Any] = inputs_of(document)
    values = {place: given[place] for place in inputs_of(stored) if place in given}
    if isinstance(model := document.get("model"), Mapping):
        own = (key for key in model if str(stored["model"].get(key)).endswith(" in memory>"))
        values |= {("model", key): model[key] for key in own}
    return dict(with_values(stored, values))


def _completed(document: Document, old: Provenance) -> Document:
    """What is malformed is left for the reader to refuse."""
    stored = _stored(old)
    format_of(document, "")
    filled = {**document, "format": FORMAT}
    for section in ("survey", "images"):
        blocks, known = blocks_of(document, section), blocks_of(stored, section)
        if len(blocks) != len(known):
            cause = f"the number of [[{section}]] blocks was {len(known)} and is now {len(blocks)}"
            raise InputError(f"cannot resume: {cause}", remedy="Undo the change, or start again.")
        filled[section] = [_over(*pair) for pair in zip(known, blocks, strict=True)]
    filled["model"] = _over(stored.get("model", {}), document.get("model", {}))
    if isinstance(stated := document.get("parameters", {}), Mapping):
        filled["parameters"] = _parameters_over(stored["parameters"], stated)
    return filled


def _over(stored: Any, stated: Any) -> Any:
    if not (isinstance(stored, Mapping) and isinstance(stated, Mapping)):
        return stated
    keys = {**stored, **{key: value for key, value in stated.items() if value is not None}}
    if "telescope" in stored:
        keys["telescope"] = _over(stored["telescope"], keys["telescope"])
    return keys


def _parameters_over(stored: Document, stated: Document) -> Document:
    """In the stored order, which is the chain's. "free" keeps a stored prior."""
    entries = {name: (name, entry) for name, entry in stored.items()}
    if (preset := stated.get("preset")) != stored.get("preset"):
        # It states its values as much as their own keys would.
        for name in PRESETS.get(str(preset), {}):
            if not isinstance(stored.get(name, {}), Mapping):
                del entries[name]
    for key, entry in stated.items():
        name = key if key in stored else "alpha" if key == ZDM_ALPHA else ZDM_ALIASES.get(key, key)
        was_free = isinstance(stored.get(name), Mapping) and "equals" not in stored[name]
        if not (was_free and str(entry) == "free"):
            entries[name] = (key if key == ZDM_ALPHA else name, entry)
    return dict(entries.values())
