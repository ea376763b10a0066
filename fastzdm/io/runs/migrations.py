"""Run files and stored settings of older formats, restated in today's.

A key that an old document leaves out takes the value that it had then, so the document keeps its
meaning and is never asked a question. Nothing outside this module knows an old default.
"""

from collections.abc import Mapping
from typing import Any

from fastzdm.errors import InputError
from fastzdm.parameters import Parameter

FORMAT = 2

Block = Mapping[str, Any]

# What format 1 took for a key that was left out.
_SURVEY_1: Block = {}
_IMAGES_1: Block = {}
_MODEL_1: Block = {"repeaters": False}
_PARAMETERS_1: Block = {"preset": "james26"}
_FREE_1: Block = {"H0": {"min": 60, "max": 80}, "f_d": {"min": 0.4, "max": 1}}


def format_of(document: Block, file: str) -> int:
    """A document that states no format is of today's."""
    version = document.get("format", FORMAT)
    if type(version) is not int or not 1 <= version <= FORMAT:
        newer = type(version) is int and version > FORMAT
        raise InputError(
            f"this version reads formats 1 to {FORMAT}, not {version!r}",
            file=file,
            field="format",
            remedy="Upgrade fastzdm." if newer else f"Write format = {FORMAT}.",
        )
    return version


def migrated(document: Block, file: str = "") -> dict[str, Any]:
    """The same run in today's format. What is malformed is left for the reader to refuse."""
    if format_of(document, file) == 1:
        document = _from_format_1(document)
    return {**document, "format": FORMAT}


def _from_format_1(document: Block) -> Block:
    model = _filled(document.get("model", {}), _MODEL_1)
    parameters = _filled(document.get("parameters", {}), _PARAMETERS_1)
    if isinstance(model, Mapping) and isinstance(parameters, Mapping):
        declared = (p for part in model.values() for p in getattr(part, "parameters", ()))
        own = {p.name for p in declared if isinstance(p, Parameter)}
        free = {name for name, entry in parameters.items() if str(entry) == "free"} - own
        parameters = {**parameters, **{name: _FREE_1[name] for name in free & _FREE_1.keys()}}
    return {
        **document,
        "survey": [_filled(block, _SURVEY_1) for block in _listed(document.get("survey", []))],
        "images": [_filled(block, _IMAGES_1) for block in _listed(document.get("images", []))],
        "model": model,
        "parameters": parameters,
    }


def _listed(blocks: Any) -> list[Any]:
    return list(blocks) if isinstance(blocks, list | tuple) else [blocks]


def _filled(block: Any, old: Block) -> Any:
    if not isinstance(block, Mapping):
        return block
    return {**block, **{key: value for key, value in old.items() if block.get(key) is None}}
