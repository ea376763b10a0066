"""The joint zDM + PATH likelihood for fast radio bursts.

The names here are the whole public API; docs/api.md describes them. Each is imported when it is
first used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fastzdm.errors import FastzdmWarning, InputError
from fastzdm.parameters import Parameter

if TYPE_CHECKING:
    from fastzdm.api import load
    from fastzdm.assessment.assess import assess, fit
    from fastzdm.assessment.comparison import compare
    from fastzdm.association.burst import Burst
    from fastzdm.association.burst_hosts import burst_hosts
    from fastzdm.association.classic import Classic, confident_run
    from fastzdm.association.host_table import host_table
    from fastzdm.association.predict import predict
    from fastzdm.inference.mcmc.result import FitResult, load_fit
    from fastzdm.inference.mcmc.stored_fits import merge
    from fastzdm.inference.parallel.job import use_mpi
    from fastzdm.inference.scans.maximise import maximise
    from fastzdm.inference.scans.scan import scan
    from fastzdm.likelihood.joint import Likelihood
    from fastzdm.report.export import export_chain
    from fastzdm.report.page.writer import write_report
    from fastzdm.simulation.simulate import Sample, simulate
    from fastzdm.version import __version__

_MODULES = {
    "FitResult": "inference.mcmc.result",
    "fit": "assessment.assess",
    "load_fit": "inference.mcmc.result",
    "maximise": "inference.scans.maximise",
    "merge": "inference.mcmc.stored_fits",
    "scan": "inference.scans.scan",
    "use_mpi": "inference.parallel.job",
    "Likelihood": "likelihood.joint",
    "load": "api",
    "assess": "assessment.assess",
    "compare": "assessment.comparison",
    "Burst": "association.burst",
    "burst_hosts": "association.burst_hosts",
    "Classic": "association.classic",
    "confident_run": "association.classic",
    "host_table": "association.host_table",
    "predict": "association.predict",
    "export_chain": "report.export",
    "write_report": "report.page.writer",
    "Sample": "simulation.simulate",
    "simulate": "simulation.simulate",
    "__version__": "version",
}

__all__ = [
    "Burst",
    "Classic",
    "FastzdmWarning",
    "FitResult",
    "InputError",
    "Likelihood",
    "Parameter",
    "Sample",
    "__version__",
    "assess",
    "burst_hosts",
    "compare",
    "confident_run",
    "export_chain",
    "fit",
    "host_table",
    "load",
    "load_fit",
    "maximise",
    "merge",
    "predict",
    "scan",
    "simulate",
    "use_mpi",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'fastzdm' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fastzdm.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
