"""What stands between a user and every public function, so that the functions need not ask.

Each argument loses its units (units.py), is turned into the likelihood, run or fit that the
function's annotation asks for, and is refused by name if it still is not of that type.
"""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import wraps
from importlib import import_module
from numbers import Real
from os import PathLike
from types import GenericAlias, NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from fastzdm.errors import InputError, InputTypeError, did_you_mean
from fastzdm.parameters import PARAMETERS, ZDM_ALPHA, Parameter, find_parameter
from fastzdm.units import has_unit, in_unit, without_units

Result = TypeVar("Result")

# Where to find the names that annotations quote, because they are slow to import.
_QUOTED = {
    "FitResult": "fastzdm.inference.mcmc.result",
    "Likelihood": "fastzdm.likelihood.joint",
    "Scan": "fastzdm.inference.scans.result",
    "ArrayLike": "numpy.typing",
}
# A user's own class may stand for these.
_KNOWN_BY = {"HostModel": "density", "Likelihood": "batch"}
_A_RUN = "a run file, a bundled run's name, a dict of keys, a Run, a Sample or a Likelihood"
_WORDS = {
    "str": "text",
    "PathLike": "a name or path",
    "float": "a number",
    "int": "a whole number",
    "bool": "True or False",
    "Mapping": "a dict",
    "Sequence": "a list",
    "tuple": "a pair of numbers",
    "HostModel": "a host model",
    "FitResult": "a fit or its folder",
}
# The table reader knows its columns' units.
_TABLES = {
    "file", "like", "beam", "dm_mask", "width_bias", "localisations", "candidates", "catalogue",
    "bright_hosts",
}  # fmt: skip
_BLOCKS = {"run", "image", "keys", "survey", "images", "telescope", "telescopes"}
_BY_PARAMETER = {"parameters", "overrides", "values", "fixed", "axes", "truth"}


def public(function: Callable[..., Result]) -> Callable[..., Result]:
    """The function as `fastzdm` gives it out."""
    signature, scope = inspect.signature(function), inspect.unwrap(function).__globals__
    declared = signature.parameters

    @wraps(function)
    def checking(*args: Any, **kwargs: Any) -> Any:
        call = _bound(function.__name__, signature, args, kwargs)
        given = {name: x for name, x in call.arguments.items() if x is not declared[name].default}
        kinds = {name: _kinds(declared[name], scope) for name in given}
        given = _with_runs(_with_fits(given, kinds), kinds)
        for name, value in _plain(given).items():
            call.arguments[name] = _of_kind(value, kinds[name], name)
        return function(*call.args, **call.kwargs)

    # The docstring says what the annotations would, and help() is easier to read without them.
    shown = [p for p in declared.values() if not p.name.startswith("_")]
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in shown])
    vars(checking).update(__signature__=bare)
    checking.__module__ = "fastzdm"  # Where pickle finds it.
    return checking


def _bound(
    function: str, signature: inspect.Signature, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> inspect.BoundArguments:
    try:
        return signature.bind(*args, **kwargs)
    except TypeError as error:
        unknown = [name for name in kwargs if name not in signature.parameters]
        remedy = did_you_mean(unknown[0], signature.parameters) if unknown else None
        raise InputTypeError(str(error), field=f"{function}()", remedy=remedy) from None


class _Quoted(dict[str, object]):
    def __missing__(self, name: str) -> object:
        return getattr(import_module(_QUOTED[name]), name)


def _kinds(parameter: inspect.Parameter, scope: dict[str, Any]) -> tuple[Any, ...]:
    """The types that it may have."""
    if parameter.kind == parameter.VAR_KEYWORD or parameter.name.startswith("_"):
        return (Any,)
    annotation = parameter.annotation
    if isinstance(annotation, str):
        annotation = eval(annotation, scope, _Quoted())
    if parameter.kind == parameter.VAR_POSITIONAL:
        return (GenericAlias(Sequence, annotation),)
    return _or(annotation)


def _or(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _names(kinds: Iterable[Any]) -> list[str]:
    return [getattr(kind, "__name__", "") for kind in kinds]


def _with_fits(given: dict[str, Any], kinds: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
    """A folder stands for the fit in it."""
    for name, value in given.items():
        if "FitResult" in _names(kinds[name]) and isinstance(value, str | PathLike):
            given[name] = import_module(_QUOTED["FitResult"]).load_fit(value)
    return given


def _with_runs(given: dict[str, Any], kinds: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
    """Whatever `load` takes stands for its run or likelihood."""
    for name, value in given.items():
        wanted = _names(kinds[name])
        if {"Run", "Likelihood"}.isdisjoint(wanted) or any(_is_a(value, k) for k in kinds[name]):
            continue
        from fastzdm import api

        source = getattr(value, "run", value)
        fits = [one for one in given.values() if type(one).__name__ == "FitResult"]
        if isinstance(source, Mapping):
            source = _plain_keys(source, "", _parameters_of([source]))
        elif not isinstance(source, str | PathLike | api.Run):
            raise _wrong_type(name, _A_RUN, value)
        elif fits and not isinstance(source, api.Run):
            source = api.run_for_fit(fits[0], source)
        out = given.get("out") if given.get("resume") else None
        given[name] = api.read_run(source) if "Run" in wanted else api.load(source, resume=out)
    return given


def _plain(given: dict[str, Any]) -> dict[str, Any]:
    """With numbers in place of quantities."""
    if "astropy.units" in sys.modules and has_unit(given):
        return dict(_plain_keys(given, "", _parameters_of(given.values())))
    return given


def _parameters_of(arguments: Iterable[Any]) -> dict[str, Parameter]:
    """The built-in ones, and those of any model of the user's among these."""
    return PARAMETERS | {p.name: p for p in _declared(arguments) if isinstance(p, Parameter)}


def _declared(arguments: Iterable[Any]) -> Iterator[object]:
    for one in arguments:
        if isinstance(one, Mapping):
            yield from _declared(item for key, item in one.items() if key not in _TABLES)
        elif type(one).__name__ == "FitResult":
            yield from one._parameters.values()
        else:  # A likelihood or sample holds a run, and that a model.
            own = getattr(getattr(getattr(one, "run", one), "model", one), "parameters", ())
            yield from own.values() if isinstance(own, Mapping) else own


def _plain_keys(block: Any, place: str, parameters: Mapping[str, Parameter]) -> Any:
    """A run's dict or any part of it, with numbers in place of its quantities."""
    from fastzdm.io.surveys.keys import ZDM_TELESCOPE_KEYS

    if isinstance(block, list | tuple) and has_unit(block):
        return [_plain_keys(one, place, parameters) for one in block]
    if not isinstance(block, Mapping):
        return in_unit(block, "", place)
    plain = dict(block)
    for key, value in block.items():
        within = f"{place} {key}".strip()
        if not has_unit(value):
            continue
        if key in _BY_PARAMETER and isinstance(value, Mapping):
            plain[key] = {name: _of_parameter(x, name, parameters) for name, x in value.items()}
        elif key in _BLOCKS or place.endswith("telescopes"):
            plain[key] = _plain_keys(value, "" if key in ("run", "keys") else within, parameters)
        elif key == "corrections" and isinstance(value, list | tuple):
            plain[key] = [_of_correction(one, within) for one in value]
        elif key == "where":
            remedy = "Give plain numbers: each is compared with its column as that is written."
            raise InputError("takes no units", field=within, remedy=remedy)
        elif (ours := ZDM_TELESCOPE_KEYS.get(key, str(key))) not in _TABLES:
            plain[key] = without_units(value, ours, place)
    return plain


def _of_parameter(entry: Any, name: str, parameters: Mapping[str, Parameter]) -> Any:
    """A value, a scan's values, a prior or a tie. Overrides may hold keys of [model] too."""
    from fastzdm.io.runs.model_keys import ModelSettings

    if not has_unit(entry):
        return entry
    if name in ModelSettings.model_fields and name not in parameters:
        return without_units(entry, name)
    unit = find_parameter("alpha" if name == ZDM_ALPHA else name, parameters).unit
    if not isinstance(entry, Mapping):
        return in_unit(entry, unit, name)
    step = "dex" if unit.startswith("log10 ") else unit
    units = {"min": unit, "max": unit, "mean": unit, "sd": step, "offset": step}
    return {key: in_unit(x, units.get(key, ""), f"{name} {key}") for key, x in entry.items()}


def _of_correction(entry: Any, place: str) -> Any:
    from fastzdm.io.tables.quantities import BURSTS

    column = BURSTS.called(str(entry.get("column"))) if isinstance(entry, Mapping) else None
    return without_units(entry, "", place, (column and column.unit) or "")


def _of_kind(value: Any, kinds: tuple[Any, ...], name: str) -> Any:
    """The value, if it is of one of these types. Where a list is wanted, one item will do."""
    for kind in kinds:
        if get_origin(kind) is Sequence and not any(_is_a(value, other) for other in kinds):
            if isinstance(value, str | PathLike):
                value = [value]
            elif isinstance(value, Iterable) and not isinstance(value, Mapping):
                value = list(value)
    if any(_is_a(value, kind) for kind in kinds):
        return value
    for kind in kinds:
        if (origin := get_origin(kind)) in (Sequence, Mapping) and _is_a(value, origin):
            items = value.items() if origin is Mapping else enumerate(value)
            for key, item in items:
                _of_kind(item, _or(get_args(kind)[-1]), f"{name}[{key!r}]")
    raise _wrong_type(name, _in_words(kinds), value)


def _is_a(value: Any, kind: Any) -> bool:
    """Of numbers and choices only the type is tested, since each function knows its own ranges."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Literal:
        return isinstance(value, str)
    if kind is bool:
        return type(value).__name__ == "bool" or (isinstance(value, int) and value in (0, 1))
    if kind in (int, float):
        return isinstance(value, Real) and not isinstance(value, bool)
    if kind is Sequence or origin in (Sequence, tuple):
        is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
        return is_list and (not inner or _are(value, inner[0]))
    if origin is Mapping:
        return isinstance(value, Mapping) and _are(value, str) and _are(value.values(), inner[1])
    if method := _KNOWN_BY.get(getattr(kind, "__name__", "")):
        return hasattr(value, method)
    if kind is Any or kind.__module__.startswith("numpy"):
        return True
    return isinstance(value, origin or kind)


def _are(items: Iterable[Any], annotation: Any) -> bool:
    return all(any(_is_a(item, kind) for kind in _or(annotation)) for item in items)


def _in_words(kinds: tuple[Any, ...]) -> str:
    if "Run" in _names(kinds) or "Likelihood" in _names(kinds):
        return _A_RUN
    words = [
        " or ".join(map(repr, get_args(kind)))
        if name == "Literal"
        else _WORDS.get(name, f"a {name}")
        for kind, name in zip(kinds, _names(kinds), strict=True)
        if kind is not NoneType and not (kind is str and "PathLike" in _names(kinds))
    ]
    return " or ".join(dict.fromkeys(words))


def _wrong_type(name: str, wanted: str, value: object) -> InputError:
    is_plain = value is None or isinstance(value, str | Real)
    found = f"{value!r:.40}" if is_plain else f"of type {type(value).__name__}"
    return InputTypeError(f"should be {wanted}, but is {found}", field=name)
