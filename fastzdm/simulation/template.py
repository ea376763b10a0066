"""The run that a simulation imitates: its telescopes, model, values and priors."""

import math
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike, fspath
from typing import Any

from fastzdm.datatypes.priors import Prior, Uniform
from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError, warn
from fastzdm.io.runs.galaxy_models import DEFAULT_GALAXIES
from fastzdm.io.runs.model_keys import with_galaxies
from fastzdm.io.runs.reader import read_run
from fastzdm.io.surveys.reader import find_telescope
from fastzdm.likelihood.outputs.counted_rate import counted_log_rate
from fastzdm.parameters import PAPER_PARAMETERS, PARAMETERS, PRESETS, find_parameter

RunSource = Run | str | PathLike[str] | Mapping[str, Any]

DEFAULT_TELESCOPE = "craco"


def read_template(
    source: RunSource | None, telescope: str | PathLike[str] | None, hosts: str | None, images: bool
) -> Run:
    """`telescope` and `hosts` replace the run's own."""
    if source is None or isinstance(source, Mapping):
        empty = {"telescope": DEFAULT_TELESCOPE if telescope is None else fspath(telescope)}
        source = {"survey": [empty], **(source or {})}
    run = source if isinstance(source, Run) else read_run(source)
    if telescope is not None:
        fixed = run.fixed | counted_log_rate(run, {})
        run = replace(run, surveys=(find_telescope(telescope),), fixed=fixed)
    # Widths that nobody asked to keep are drawn from the model.
    surveys = (
        replace(s, given_widths=False, given_widths_by_default=False)
        if s.given_widths_by_default
        else s
        for s in run.surveys
    )
    run = replace(run, surveys=tuple(surveys))
    pointed = [s for s in run.surveys if s.telescope and not s.telescope.beam.drift_scan]
    if any(survey.fits_repeats(run.model) and survey.field_time is None for survey in pointed):
        remedy = "Choose a drift scan, such as zdm:CHIME_decbin_3_of_6, or give field_time."
        raise InputError(
            "repeaters need each source's time on sky", field="telescope", remedy=remedy
        )
    images &= any(survey.likelihood == "full" for survey in run.surveys)
    if hosts is not None or (images and run.model.hosts is None):
        run = _with_hosts(run, hosts or DEFAULT_GALAXIES)
    return replace(run, priors=_priors(run, images))


def true_values(run: Run, changes: Mapping[str, float]) -> dict[str, float]:
    values = run.values
    for name, value in changes.items():
        parameter = find_parameter(name, run.model.parameters)
        values[parameter.name] = parameter.checked(value)
    if "log_rate" not in changes:
        values |= counted_log_rate(run, values)
    given, values = values, run.with_ties(values)
    for name in run.ties.keys() & changes.keys():
        if not math.isclose(given[name], values[name]):
            remedy = f"Give {run.ties[name].equals} instead."
            raise InputError("is tied, and cannot be set", field=name, remedy=remedy)
    for name, prior in run.priors.items():
        if not prior.low <= values[name] <= prior.high:
            warn(
                f"{name} = {values[name]:g} lies outside the prior of the sample's run, "
                f"{prior.low:g} to {prior.high:g}; widen that before fitting"
            )
    return values


def _with_hosts(run: Run, hosts: str) -> Run:
    names = {"hosts": hosts} | (
        {} if run.model.field_redshifts else {"field_redshifts": DEFAULT_GALAXIES}
    )
    settings = run.settings | {"model": run.settings.get("model", {}) | names}
    return replace(run, model=with_galaxies(run.model, hosts), settings=settings)


def _priors(run: Run, images: bool) -> dict[str, Prior]:
    """The run's own, else the paper's; less those that the sample cannot constrain."""
    hosts = run.model.arguments(run.model.hosts.parameters, run.values) if run.model.hosts else {}
    # A model of the user's may have taken the name, with a meaning of its own.
    by_luminosity = "host_slope" in hosts and "host_slope" not in run.model.shadowed
    usual = [
        "host_slope" if by_luminosity and name == "f_sfr" else name for name in PAPER_PARAMETERS
    ]
    # A preset only says where to start.
    preset = PRESETS.get(run.settings.get("parameters", {}).get("preset"), {})
    held = (run.fixed.keys() - preset.keys()) | set(run.document.get("parameters", ()))
    priors: dict[str, Prior] = run.priors or {
        name: Uniform(*map(float, PARAMETERS[name].prior or ()))
        for name in usual
        if name not in held | run.ties.keys()
    }
    unused = {"f_sfr", "host_slope"} - hosts.keys() - run.model.shadowed.keys()
    if not images:
        unused |= {"theta0", *hosts} - {"H0", "Omega_m", "w0", "wa"}
    if run.model.evolution == "delay":
        unused.add("n_sfr")
    if all(survey.telescope is None for survey in run.surveys):
        unused |= {"n_sfr", "alpha", "log_Emax", "gamma"}
    unused -= {tie.equals for tie in run.ties.values()}
    return {name: p for name, p in priors.items() if name.removesuffix("_rep") not in unused}
