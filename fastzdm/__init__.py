"""The joint zDM + PATH likelihood for fast radio bursts (James et al. 2026).

    load, check             a run's likelihood; what is doubtful in its input
    fit, scan, maximise     its posterior; ln L on a grid; its peak
    burst_hosts, predict    one burst's host; the redshifts, DMs and hosts to expect
    simulate                a survey with its images

    >>> sample = fastzdm.simulate({"parameters": {"H0": "free"}}, bursts=200, redshifts="best")
    >>> result = fastzdm.fit(sample, until_converged=True)
    >>> result["H0"].mean(), result.plot()

Any number that has a unit may be an astropy Quantity. Only the names in `fastzdm` itself are
public, and help() on each says how to use it.
"""

import importlib
import types

import lazy_loader

# Each name in __init__.pyi is imported when it is first used, so that commands start quickly.
_found, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if isinstance(thing := _found(name), types.FunctionType):
        thing = importlib.import_module("fastzdm.arguments").public(thing)
    globals()[name] = thing
    return thing
