"""The joint zDM + PATH likelihood for fast radio bursts.

The names here are the whole public API; docs/api.md describes them. Each is imported when it is
first used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fastzdm.errors import FastzdmWarning, InputError
from fastzdm.parameters import Parameter
from fastzdm.version import __version__

if TYPE_CHECKING:
    from fastzdm.api import load
    from fastzdm.inference.fit import fit
    from fastzdm.inference.merge import merge
    from fastzdm.inference.result import FitResult, load_fit
    from fastzdm.likelihood.joint import Likelihood

_MODULES = {
    "FitResult": "inference.result",
    "fit": "inference.fit",
    "load_fit": "inference.result",
    "merge": "inference.merge",
    "Likelihood": "likelihood.joint",
    "load": "api",
}

__all__ = [
    "FastzdmWarning",
    "FitResult",
    "InputError",
    "Likelihood",
    "Parameter",
    "__version__",
    "fit",
    "load",
    "load_fit",
    "merge",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'fastzdm' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fastzdm.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
