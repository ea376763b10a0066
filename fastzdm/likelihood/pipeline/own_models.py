"""Noticing that a model of the user's has been changed since its tables were made."""

import dis
import inspect
import io
import pickle
import threading
import zlib
from collections.abc import Callable
from functools import lru_cache
from types import CellType, CodeType, FunctionType
from typing import Any

from fastzdm.datatypes.model import Model


def own_models(model: Model) -> list[Any]:
    parts = model.energy, model.hosts, model.field_redshifts, model.cosmic_dm
    return [p for p in parts if not (p is None or isinstance(p, str) or _is_ours(type(p)))]


def class_attributes(model: Model) -> dict[type, dict[str, Any]]:
    """The data that the user's classes hold, which a pickle of their instances leaves behind."""
    return {
        kind: {k: v for k, v in _members(kind).items() if not hasattr(v, "__get__")}
        for kind in _own_classes(own_models(model))
    }


class WatchingLock:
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
