"""`--set`: parameters and model keys that take the place of a run file's own."""

import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, get_args

from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.files.settings import inline_toml
from fastzdm.io.runs.model_keys import ModelSettings
from fastzdm.parameters import (
    PARAMETERS,
    ZDM_ALIASES,
    ZDM_ALPHA,
    Parameter,
    refuse_ambiguous_alpha,
)

Overrides = Mapping[str, Any] | Sequence[str]
"""Values by name, or entries written name=value."""
Tables = dict[str, dict[str, Any]]
"""The same, sorted into "model" and "parameters"."""

_MODEL_KEYS = ModelSettings.model_fields


def sorted_overrides(given: Overrides, document: Mapping[str, Any]) -> Tables:
    """Of two values for one name the later holds. `document` may have the user's own models."""
    entries = [given] if isinstance(given, str) else given
    tables: Tables = {"model": {}, "parameters": {}}
    for name, value in entries.items() if isinstance(entries, Mapping) else map(_parsed, entries):
        tables["model" if _is_model_key(name, value) else "parameters"][name] = value
    refuse_ambiguous_alpha(tables["parameters"])
    stated = document.get("model")
    models = {**(stated if isinstance(stated, Mapping) else {}), **tables["model"]}.values()
    declared = (one for model in models for one in getattr(model, "parameters", ()))
    known = [*PARAMETERS, *(one.name for one in declared if isinstance(one, Parameter)), "preset"]
    for name in tables["parameters"]:
        if _meant(name) not in known:
            cause = f"{name!r} is neither a parameter nor a key of [model]"
            raise InputError(
                cause, field="--set", remedy=did_you_mean(name, [*known, *_MODEL_KEYS])
            )
    tables["parameters"] = {ZDM_ALIASES.get(n, n): x for n, x in tables["parameters"].items()}
    return {section: keys for section, keys in tables.items() if keys}


def overridden(document: Mapping[str, Any], tables: Tables) -> dict[str, Any]:
    """A key keeps its place, since that of a free parameter is its place in the chain."""
    result = dict(document)
    for section, keys in tables.items():
        # What is malformed is left for the reader to refuse.
        if isinstance(stated := document.get(section, {}), Mapping):
            spelt = {_meant(name): name for name in keys}
            result[section] = {spelt.get(_meant(n), n): x for n, x in stated.items()} | keys
    return result


def as_assignments(tables: Tables) -> list[str]:
    """As `--set` takes them."""
    pairs = (pair for keys in tables.values() for pair in keys.items())
    return [f"{name}={x if isinstance(x, str) else inline_toml(x)}" for name, x in pairs]


def _parsed(entry: str) -> tuple[str, Any]:
    """A value is written as in a run file, but a word needs no quotes."""
    name, _, text = (part.strip() for part in entry.partition("="))
    for number in (int, float):
        with suppress(ValueError):
            return name, number(text)
    with suppress(ValueError, RecursionError):
        return name, tomllib.loads(f"value = {text}")["value"]
    if not text[:1].isalpha():
        remedy = "Write, for instance, H0=70, H0=free, 'H0={ min = 60, max = 80 }' or hosts=naive."
        raise InputError(f"cannot read {entry!r}", field="--set", remedy=remedy)
    return name, text


def _is_model_key(name: str, value: Any) -> bool:
    """`alpha` is a parameter too, and its value tells which is meant."""
    if name in _MODEL_KEYS and name in PARAMETERS:
        return value in get_args(_MODEL_KEYS[name].annotation)
    return name in _MODEL_KEYS


def _meant(name: str) -> str:
    return "alpha" if name == ZDM_ALPHA else ZDM_ALIASES.get(name, name)
