"""A likelihood's values and the user's own models, either of which may change between calls."""

import dis
import inspect
import io
import math
import pickle
import threading
import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from types import CellType, CodeType, FunctionType
from typing import Any, NoReturn, Self

from fastzdm.datatypes.model import Model
from fastzdm.datatypes.run import Run, Uniform
from fastzdm.errors import InputError
from fastzdm.parameters import find_parameter, refuse_ambiguous_alpha
from fastzdm.physics.cosmology import varying
from fastzdm.physics.radio.detection import WIDTH_PARAMETERS


def own_models(model: Model) -> list[Any]:
    """The parts of a model that the user wrote."""
    parts = model.energy, model.hosts, model.field_redshifts, model.cosmic_dm
    return [p for p in parts if not (p is None or isinstance(p, str) or _is_ours(type(p)))]


def class_attributes(model: Model) -> dict[type, dict[str, Any]]:
    """The data that the user's classes hold, which a pickle of their instances leaves behind."""
    return {
        kind: {k: v for k, v in _members(kind).items() if not hasattr(v, "__get__")}
        for kind in _own_classes(own_models(model))
    }


class ModelChangeLock:
    """A lock that calls `changed` on entry if the models are not as they were when it was left.

    So what a model does to itself while it is called, such as keeping a cache, is no change.
    """

    def __init__(self, models: list[Any], changed: Callable[[], None]) -> None:
        self._models, self._changed, self._lock = models, changed, threading.Lock()
        self._modules = {kind.__module__ for kind in _own_classes(models)}
        self._state = _State(models, self._modules)

    def __enter__(self) -> None:
        self._lock.acquire()
        try:
            if _State(self._models, self._modules).digest != self._state.digest:
                self._changed()
        except BaseException:
            self._lock.release()
            raise

    def __exit__(self, *_: object) -> None:
        try:
            self._state = _State(self._models, self._modules)
        finally:
            self._lock.release()


class _State(pickle.Pickler):
    """Of these objects, and of the classes and functions that they use from these modules.

    Other code, and whatever cannot be pickled, counts as unchanged while it is the same object.
    """

    def __init__(self, things: list[Any], modules: set[str]) -> None:
        stream, arrays = io.BytesIO(), list[int]()
        super().__init__(stream, 5, buffer_callback=lambda b: arrays.append(zlib.crc32(b.raw())))
        # Kept alive, so that no new object takes the address of one.
        self._modules, self._kept = modules, list[object]()
        self.dump(things)
        self.digest = stream.getvalue(), arrays

    def reducer_override(self, thing: Any) -> Any:
        if thing is list:
            return NotImplemented
        parts: Any = ()
        if isinstance(thing, type | FunctionType):
            if thing.__module__ in self._modules:
                parts = _read_by(thing)
        elif isinstance(thing, staticmethod | classmethod):
            parts = [thing.__func__]
        elif isinstance(thing, property):
            parts = [thing.fget]
        elif not _is_ours(type(thing)):
            try:
                reduced = thing.__reduce_ex__(5)
            except Exception:
                reduced = None
            if isinstance(reduced, tuple):
                items = [list(more or ()) for more in reduced[3:5]]
                return list, (), None, iter([*reduced[:3], *items])
        self._kept.append(thing)
        return list, (), None, iter([id(thing), *parts])


def _read_by(code: type | FunctionType) -> list[Any]:
    if isinstance(code, type):
        return [code.__bases__, _members(code)]
    named = [code.__globals__.get(name) for name in _global_names(code.__code__)]
    enclosed = [cell.cell_contents for cell in code.__closure__ or () if cell != CellType()]
    return [code.__defaults__, code.__kwdefaults__, named, enclosed]


@lru_cache(maxsize=256)
def _global_names(code: CodeType) -> list[str]:
    inner = [name for c in code.co_consts if inspect.iscode(c) for name in _global_names(c)]
    return [i.argval for i in dis.get_instructions(code) if i.opname == "LOAD_GLOBAL"] + inner


def _members(kind: type) -> dict[str, Any]:
    hidden = ("__", "_abc_")
    return {k: v for k, v in vars(kind).items() if k == "__call__" or not k.startswith(hidden)}


def _own_classes(models: list[Any]) -> list[type]:
    standard = ("builtins", "abc", "typing", "types")
    kinds = (kind for model in models for kind in type(model).__mro__)
    return [kind for kind in kinds if kind.__module__ not in standard and not _is_ours(kind)]


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "fastzdm"


class Values(dict[str, float]):
    """Every parameter's value. A change is checked at once, and `run` follows it."""

    def __init__(self, run: Run) -> None:
        super().__init__({name: float(value) for name, value in run.values.items()})
        self.run = run

    def checked(self, values: Mapping[str, float]) -> dict[str, float]:
        """Under their own names, zdm's being accepted too."""
        refuse_ambiguous_alpha(values)
        given: dict[str, float] = {}
        known = self.run.model.parameters
        for name, value in values.items():
            parameter = known.get(name) or find_parameter(str(name), known)
            if parameter.name in given:
                raise InputError("is given twice, under two names", field=parameter.name)
            given[parameter.name] = parameter.checked(value)
        return given

    def varied(self, values: Mapping[str, float]) -> dict[str, float]:
        """As `checked`. But whole sets, as a sample's truth is, vary only what they change."""
        given = self.checked(values)
        if len(given) < len(self):
            return given
        held = (name for name in WIDTH_PARAMETERS if given[name] == self[name])
        return {name: given[name] for name in given.keys() - held}

    def point(self, given: dict[str, float]) -> dict[str, float]:
        """With these checked values in place of its own."""
        point = self | given
        if self.run.ties:
            point = self.run.with_ties(point)
            for name, tie in self.run.ties.items():
                self.run.model.parameters[name].checked(point[name])
                if not math.isclose(given.get(name, point[name]), point[name], abs_tol=1e-12):
                    remedy = f"Set {tie.equals} instead."
                    raise InputError(f"follows {tie.equals}", field=name, remedy=remedy)
        return point

    def update(self, *values: Any, **named: float) -> None:
        given, run = self.checked(dict(*values, **named)), self.run
        changed = {name: value for name, value in given.items() if value != self[name]}
        super().update(self.point(changed))
        if stated := {name: value for name, value in changed.items() if name not in run.ties}:
            held = {name: value for name, value in stated.items() if name not in run.priors}
            settings = run.settings | {"parameters": run.settings.get("parameters", {}) | held}
            self.run = replace(run, fixed=run.fixed | stated, settings=settings)

    def __setitem__(self, name: str, value: float) -> None:
        self.update({name: value})

    def __ior__(self, values: Any) -> Self:  # type: ignore[override, misc]
        self.update(values)
        return self

    def setdefault(self, name: str, default: float = math.nan) -> float:
        return self[find_parameter(name, self.run.model.parameters).name]

    def _refuse_removal(self, *_: object) -> NoReturn:
        raise InputError("every parameter needs a value", remedy="Assign another one instead.")

    __delitem__ = pop = popitem = clear = _refuse_removal

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def width_setters(run: Run) -> frozenset[str]:
    """The parameters that, when a call varies them, need `with_widths_varied` in place of the run.

    P(w) of a measured width is left out of ln L for as long as it is a constant.
    """
    if not varying(run).isdisjoint(WIDTH_PARAMETERS):
        return frozenset()
    return frozenset(run.ties[n].equals if n in run.ties else n for n in WIDTH_PARAMETERS)


def with_widths_varied(run: Run, names: Collection[str] = ()) -> Run:
    """As if these parameters were free too. Widths that are given only by default then yield."""
    if names:
        limits = {name: Uniform(*run.model.parameters[name].limits) for name in names}
        run = replace(run, priors=limits | run.priors)
    yields = [survey.given_widths and survey.given_widths_by_default for survey in run.surveys]
    if not any(yields) or varying(run).isdisjoint(WIDTH_PARAMETERS):
        return run
    surveys = (
        replace(survey, given_widths=False) if drop else survey
        for survey, drop in zip(run.surveys, yields, strict=True)
    )
    return replace(run, surveys=tuple(surveys))
