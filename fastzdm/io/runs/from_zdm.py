"""zdm's MCMC parameter file, as a run file."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from fastzdm.errors import InputError, did_you_mean, warn
from fastzdm.io.files.opening import read_text
from fastzdm.io.files.reading import ZDM_PREFIX, public_surveys
from fastzdm.io.runs.migrations import FORMAT
from fastzdm.parameters import PARAMETERS, ZDM_ALIASES
from fastzdm.physics.radio.detection import SCATTERING_FREQUENCY, SCATTERING_INDEX

# What zdm takes where its file is silent.
ZDM_DEFAULTS: dict[str, float] = {
    "logF": math.log10(0.32), "sfr_n": 1.77, "alpha": 1.54, "lmean": 2.16, "lsigma": 0.51,
    "lEmax": 41.84, "lEmin": 30.0, "gamma": -1.16, "H0": 67.66, "DMhalo": 50.0, "sigmaHalo": 15.0,
    "sigmaDMG": 0.0, "Wlogmean": -0.29, "Wlogsigma": 0.65, "Slogmean": -1.3, "Slogsigma": 0.2,
}  # fmt: skip
_REPEATER_DEFAULTS = {"lRmin": -3.0, "lRmax": 1.0, "Rgamma": -2.375}
# zdm's switch, its default, our key, and our value for each of its codes.
_SWITCHES: dict[str, tuple[int, str, dict[int, object]]] = {
    "luminosity_function": (2, "energy", {0: "power-law", **dict.fromkeys((1, 2, 3), "schechter")}),
    "alpha_method": (1, "alpha", {0: "spectral", 1: "rate"}),
    "source_evolution": (0, "evolution", {0: "sfr", 1: "power"}),
    "WidthFunction": (2, "widths", {1: "lognormal", 2: "half-lognormal"}),
    "Wmethod": (2, "widths_evolve", {2: False, 3: True}),
}
_CUTS = {"min_lat": "min_latitude", "DMG_cut": "max_dm_ism"}
_CRAFT = [f"CRAFT_ICS_{band}" for band in (892, 1300, 1632)]
_CHIME = [f"CHIME/CHIME_decbin_{band}_of_6" for band in range(6)]


def convert_parameter_file(path: Path, section: str, surveys: Sequence[str]) -> str:
    """The run file's text. What zdm's file leaves out takes zdm's default."""
    document = _load(path)
    order = _entry(document, section, "parameter_order", path)
    if not isinstance(order, list) or not all(isinstance(name, str) for name in order):
        raise InputError("should be a list of names", file=path, field="parameter_order")
    given = document.get("config")
    config = {
        key: _number(value, key, path)
        for key, value in (given.items() if isinstance(given, dict) else ())
        if value is not None or key not in _CUTS
    }
    model = _model(config, path)
    if repeaters := any(name in _REPEATER_DEFAULTS for name in order):
        model["repeaters"] = True
    cuts = {ours: cut for key, ours in _CUTS.items() if (cut := config.pop(key, 0)) > 0}
    if not surveys:
        surveys = _CHIME if repeaters else _CRAFT
        warn(f"zdm's file names no surveys, so the run has {', '.join(surveys)}; --survey chooses")

    frequency = config.pop("Sfnorm", 1000.0)
    if not 10 <= frequency <= 1e5:
        raise InputError("is not a frequency in MHz", file=path, field="Sfnorm")
    fixed = ZDM_DEFAULTS | (_REPEATER_DEFAULTS if repeaters else {}) | config
    lines = []
    for key in dict.fromkeys([*order, *fixed]):
        name, scale, shift = _translation(key, model, frequency)
        if name not in PARAMETERS and key in order:
            remedy = "Remove it from parameter_order."
            raise InputError("has no counterpart here", file=path, field=key, remedy=remedy)
        if name not in PARAMETERS:
            warn(f"{path}: {key} has no counterpart here and is ignored")
        elif key in order:
            ends = (_number(_entry(document, key, end, path), key, path) for end in ("min", "max"))
            low, high = sorted(scale * end + shift for end in ends)
            low, high = _within_limits(name, low, high)
            lines.append(f"{name} = {{ min = {low:.8g}, max = {high:.8g} }}  # zdm's {key}")
        else:
            origin = f"zdm's {key}" if key in config else f"zdm's default {key}"
            lines.append(f"{name} = {scale * fixed[key] + shift:.8g}  # {origin}")
    blocks = [f"[[survey]]\n{tomli_w.dumps({'file': _survey(name), **cuts})}" for name in surveys]
    return "\n".join([
        "# Converted from zdm's MCMC parameter file. alpha has changed sign.",
        "# zdm's --Pn is use_count = true in each [[survey]] whose exposure is known.",
        f"format = {FORMAT}\n",
        *blocks,
        f"[model]\n{tomli_w.dumps(model)}",
        "[parameters]",
        *lines,
    ]) + "\n"  # fmt: skip


def _load(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        document = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}", file=path) from None
    if not isinstance(document, dict):
        raise InputError("this is not one of zdm's MCMC parameter files", file=path)
    return document


def _entry(document: Mapping[str, Any], name: str, key: str, path: Path) -> object:
    if not isinstance(document.get(name), dict) or key not in document[name]:
        having = [
            other for other, part in document.items() if isinstance(part, dict) and key in part
        ]
        remedy = did_you_mean(name, having) if having else None
        raise InputError(f"there is no section {name!r} with {key}", file=path, remedy=remedy)
    return document[name][key]


def _number(value: object, key: str, path: Path) -> float:
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(
            f"{value!r:.60} is not a number",
            file=path,
            field=key,
            remedy="Write one, without quotes.",
        )
    return float(value)


def _model(config: dict[str, float], path: Path) -> dict[str, object]:
    """Takes zdm's switches out of `config`."""
    model: dict[str, object] = {}
    if (halo := config.pop("halo_method", 0)) == 1:
        model["halo"] = "yt20"
    elif halo:
        warn(f"{path}: halo_method is ignored: give each burst's halo DM in a column DM_halo")
    if config.pop("ScatFunction", 2) != config.get("WidthFunction", 2):
        warn(f"{path}: ScatFunction is ignored: scattering follows WidthFunction")
    for switch, (default, key, meanings) in _SWITCHES.items():
        code = config.pop(switch, default)
        if code not in meanings:
            remedy = f"Use one of {list(meanings)}."
            raise InputError(f"{code:g} has no counterpart", file=path, field=switch, remedy=remedy)
        model[key] = meanings[int(code)]
    return model


def _translation(key: str, model: dict[str, object], frequency: float) -> tuple[str, float, float]:
    """Our name, and the scale and shift that give our value."""
    if key == "Slogmean":
        return "mu_scatter", 1, SCATTERING_INDEX * math.log10(SCATTERING_FREQUENCY / frequency)
    if key == "sfr_n" and model["evolution"] == "power":
        return "n_sfr", 2.7, 0  # zdm's power of 1+z is 2.7 sfr_n.
    return ZDM_ALIASES.get(key, key), -1 if key == "alpha" else 1, 0


def _within_limits(name: str, low: float, high: float) -> tuple[float, float]:
    least, most = PARAMETERS[name].limits
    if low < least or high > most:
        warn(f"the prior of {name} is narrowed to what can be computed, {least:g} to {most:g}")
    return max(low, least), min(high, most)


def _survey(name: str) -> str:
    return ZDM_PREFIX + name if name in public_surveys() else name
