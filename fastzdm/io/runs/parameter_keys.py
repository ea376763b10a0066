"""The [parameters] table: presets, fixed values, priors and ties."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any

from pydantic import Field

from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import LogUniform, Normal, Prior, Tie, Uniform
from fastzdm.errors import InputError, did_you_mean
from fastzdm.io.files.settings import Number, Settings, checked
from fastzdm.parameters import (
    FOLLOWERS,
    PRESETS,
    ZDM_ALPHA,
    Parameter,
    find_parameter,
    refuse_ambiguous_alpha,
)
from fastzdm.physics.radio.detection import HALF_LOGNORMAL_DEFAULTS


class PriorSettings(Settings):
    min: Number | None = None
    max: Number | None = None
    mean: Number | None = None
    sd: Annotated[Number, Field(ge=1e-12, le=1e6)] | None = None
    log: bool = False
    """Uniform in the logarithm."""


class TieSettings(Settings):
    equals: str
    scale: Number = Tie.scale
    offset: Number = Tie.offset


def read_parameter_block(
    block: object, model: Model, file: str
) -> tuple[dict[str, Prior], dict[str, float], dict[str, Tie]]:
    """Priors, values and ties. A free parameter's value is where it rests when none is given."""
    if not isinstance(block, Mapping):
        raise InputError("should be a table of keys and values", file=file, field="[parameters]")
    values = dict(HALF_LOGNORMAL_DEFAULTS) if model.widths == "half-lognormal" else {}
    priors: dict[str, Prior] = {}
    ties: dict[str, Tie] = {}
    written: dict[str, str] = {}
    try:
        preset = _preset(block.get("preset"))
        values |= preset
        refuse_ambiguous_alpha(block)
        for key, entry in ((str(k), v) for k, v in block.items() if k != "preset"):
            parameter = find_parameter("alpha" if key == ZDM_ALPHA else key, model.parameters)
            if written.setdefault(parameter.name, key) != key:
                raise InputError(f"{written[parameter.name]} and {key} are the same parameter")
            sign = -1 if key == ZDM_ALPHA else 1
            if isinstance(entry, Mapping) and entry.keys() & TieSettings.model_fields.keys():
                ties[parameter.name] = _tie(parameter, entry, sign, model)
                values.pop(parameter.name, None)
            elif isinstance(entry, Mapping) or (isinstance(entry, str) and entry == "free"):
                priors[parameter.name] = _prior(parameter, entry, sign)
            else:
                values[parameter.name] = sign * _value(parameter, entry)
        for twin, name in FOLLOWERS.items():
            if model.separate_repeater_hosts and twin not in written:
                ties[twin] = ties.get(name, Tie(name))
        for name in ties:
            _check_tie(name, ties, priors, values, model)
    except InputError as error:
        raise InputError(str(error), file=file, field="[parameters]") from None
    return priors, values, ties


def parameters_as_toml(
    priors: dict[str, Prior], values: dict[str, float], ties: dict[str, Tie]
) -> dict[str, Any]:
    """The [parameters] table that reads back to these."""
    keys = {"low": "min", "high": "max"}
    tables = {
        name: {keys.get(key, key): value for key, value in asdict(entry).items()}
        | ({"log": True} if isinstance(entry, LogUniform) else {})
        for name, entry in (priors | ties).items()
    }
    return tables | {name: value for name, value in values.items() if name not in tables}


def _tie(parameter: Parameter, entry: Mapping[str, Any], sign: int, model: Model) -> Tie:
    given = checked(TieSettings, entry, "", parameter.name)
    leader = find_parameter(given.equals, model.parameters)
    return Tie(leader.name, sign * given.scale, sign * given.offset)


def _check_tie(
    name: str,
    ties: dict[str, Tie],
    priors: dict[str, Prior],
    values: dict[str, float],
    model: Model,
) -> None:
    tie = ties[name]
    if tie.equals in ties:
        remedy = "Tie it to a parameter that is free or fixed."
        raise InputError(f"follows {tie.equals}, which is itself tied", field=name, remedy=remedy)
    prior, value = priors.get(tie.equals), model.parameters[tie.equals].default
    low, high = model.parameters[name].limits
    for end in (prior.low, prior.high) if prior else (values.get(tie.equals, value),):
        if not low <= (reached := tie.scale * end + tie.offset) <= high:
            raise InputError(
                f"would be {reached:g} at {tie.equals} = {end:g}, outside {low:g} to {high:g}",
                field=name,
                remedy=f"Change the scale or offset, or limit {tie.equals} with min and max.",
            )


def _preset(name: object) -> dict[str, float]:
    if name is None:
        return {}
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(f"unknown preset {name!r}", remedy=did_you_mean(str(name), PRESETS))
    return {key: float(value) for key, value in PRESETS[name].items()}


def _value(parameter: Parameter, entry: object) -> float:
    if isinstance(entry, list | tuple | str):
        raise InputError(
            f"cannot read {entry!r}",
            field=parameter.name,
            remedy='Write a number without quotes, { min = 1, max = 2 }, or "free".',
        )
    return parameter.checked(entry if not isinstance(entry, int) or abs(entry) < 1e300 else 1e300)


def _prior(parameter: Parameter, entry: Mapping[str, Any] | str, sign: int) -> Prior:
    name = parameter.name
    if isinstance(entry, str):
        if parameter.prior is None:
            raise InputError("has no usual prior", field=name, remedy="Give its min and max.")
        return (LogUniform if parameter.log_prior else Uniform)(*map(float, parameter.prior))
    given = checked(PriorSettings, entry, "", name)
    normal = given.mean is not None and given.sd is not None
    if not normal and (None in (given.min, given.max) or (given.mean, given.sd) != (None, None)):
        raise InputError("a prior needs min and max, or mean and sd, or all four", field=name)
    low = parameter.limits[0] if given.min is None else parameter.checked(given.min)
    high = parameter.limits[1] if given.max is None else parameter.checked(given.max)
    if low >= high:
        raise InputError(
            f"min {low:g} is not below max {high:g}", field=name, remedy="A number fixes it."
        )
    low, high = sorted((sign * float(low), sign * float(high)))
    if given.log:
        if normal or low <= 0:
            raise InputError("log = true needs a positive min and max, and no mean", field=name)
        return LogUniform(low, high)
    if given.mean is None or given.sd is None:
        return Uniform(low, high)
    mean = sign * given.mean
    if not low - 5 * given.sd < mean < high + 5 * given.sd:
        raise InputError(f"the mean lies far outside {low:g} to {high:g}", field=name)
    # A model of the user's may have no limits, and a prior needs ends.
    return Normal(mean, given.sd, max(low, mean - 40 * given.sd), min(high, mean + 40 * given.sd))
