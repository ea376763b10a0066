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
_SURVEY_1: dict[str, Any] = {
    "known_faults": False,
    "redshifts": "header",
    "use_p_association": False,
    "use_dm_halo": False,
    "use_dm_foreground": False,
    "given_widths": False,
    "widths_include_smearing": False,
    "thresholds": "shared",
    "reported": "all",
}
_LIST_1: Block = _SURVEY_1 | {"telescope": "none"}
_IMAGES_1: Block = {
    "band_offsets": "paper",
    "clustering": False,
    "ebv": False,
    "kron_radii": "raw",
    "masked": False,
    "radius": False,
    "stars": "all",
    "without_candidates": "empty",
    "z_outliers": 0.0,
}
_ARCHIVE_1: Block = {**_IMAGES_1, "z_outliers": 0.05}
_MODEL_1: Block = {"repeaters": False, "galaxy_counts": "path"}
_FIELD_1 = {"luminosity": "luminosity", "loudas25": "galfrb", "marnoch23": "galfrb"}
_PARAMETERS_1: Block = {"preset": "james26"}
_SLOPES_1: Block = {"equals": "host_slope"}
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
    images = _listed(document.get("images", []))
    model = _with_galaxies_1(_filled(document.get("model", {}), _MODEL_1), images)
    parameters = _filled(document.get("parameters", {}), _PARAMETERS_1)
    if isinstance(model, Mapping) and isinstance(parameters, Mapping):
        declared = (p for part in model.values() for p in getattr(part, "parameters", ()))
        own = {p.name for p in declared if isinstance(p, Parameter)}
        free = {name for name, entry in parameters.items() if str(entry) == "free"} - own
        parameters = {**parameters, **{name: _FREE_1[name] for name in free & _FREE_1.keys()}}
        if model.get("separate_repeater_hosts") is True:
            # As reading would, so that stored settings compare equal to those read again.
            plain = parameters.get("host_slope")
            tie = plain if isinstance(plain, Mapping) and "equals" in plain else _SLOPES_1
            parameters = _filled(parameters, {"host_slope_rep": tie})
    return {
        **document,
        "survey": [_survey_1(block) for block in _listed(document.get("survey", []))],
        "images": [_images_1(block, model) for block in images],
        "model": model,
        "parameters": parameters,
    }


def _survey_1(block: Any) -> Any:
    is_list = isinstance(block, Mapping) and block.get("likelihood") == "conditional"
    return _filled(block, _LIST_1 if is_list and "telescopes" not in block else _SURVEY_1)


def _with_galaxies_1(model: Any, images: list[Any]) -> Any:
    """GALFRB's field went with all hosts but its own: as a table, beside hosts from tables."""
    if any(map(_names_an_archive, images)):
        return _filled(model, {"hosts": "luminosity", "field_redshifts": "luminosity"})
    model = _filled(model, {"hosts": "loudas25"} if images else {})
    if not isinstance(model, Mapping) or model.get("hosts") is None:
        return model
    return _filled(model, {"field_redshifts": _FIELD_1.get(str(model["hosts"]), "galfrb-fit")})


def _images_1(block: Any, model: Any) -> Any:
    """No set of images had counts of its own."""
    counts = model["galaxy_counts"] if isinstance(model, Mapping) else None
    old = _ARCHIVE_1 if _names_an_archive(block) else _IMAGES_1
    return _filled(block, {**old, "galaxy_counts": counts})


def _names_an_archive(block: Any) -> bool:
    named = block.get("candidates") if isinstance(block, Mapping) else None
    return isinstance(named, str) and named.startswith("archive:")


def _listed(blocks: Any) -> list[Any]:
    return list(blocks) if isinstance(blocks, list | tuple) else [blocks]


def _filled(block: Any, old: Block) -> Any:
    if not isinstance(block, Mapping):
        return block
    return {**block, **{key: value for key, value in old.items() if block.get(key) is None}}
