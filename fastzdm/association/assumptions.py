"""What a question about one burst, or a forecast, is answered under: a telescope and a model."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from fastzdm.datatypes.model import HostModel, Model
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Survey, Telescope
from fastzdm.errors import InputError, some_of
from fastzdm.io.options import options_of
from fastzdm.io.runs import model_keys
from fastzdm.io.runs.choices import warn_of_idle_values
from fastzdm.io.runs.model_keys import DEFAULT_GALAXIES
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.io.surveys.reader import find_telescope
from fastzdm.parameters import find_parameter

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult


Point = dict[str, float]

# The mean of a probability is then good to 7% of its spread.
POSTERIOR_POINTS = 200


def parameter_points(
    run: Run,
    fit: "FitResult | None",
    values: Mapping[str, float],
    count: int = POSTERIOR_POINTS,
) -> list[Point]:
    """`values` alone, or beside each of `count` posterior samples. The draw is always the same."""
    known = {name: find_parameter(name, run.model.parameters) for name in values}
    stated = {known[name].name: known[name].checked(value) for name, value in values.items()}
    warn_of_idle_values(run, stated)
    if fit is None:
        return [stated]
    if fitted := [name for name in stated if name in fit.names]:
        raise InputError(
            f"{some_of(fitted)} cannot be set and also be taken from the fit",
            remedy="Leave out the value or the fit.",
        )
    samples = fit.samples
    chosen = np.random.default_rng(0).choice(len(samples), min(count, len(samples)), replace=False)
    return [stated | dict(zip(fit.names, row.tolist(), strict=True)) for row in samples[chosen]]


def run_of_fit(fit: "FitResult") -> Run:
    """The run, read again, with the fit's own priors. Changed data or models are refused."""
    from fastzdm.inference.mcmc.stored_fits import likelihood_of_fit

    return likelihood_of_fit(fit).run


_BUILT_IN = 'craco, craft-ics, chime, "zdm:NAME" or a survey file'


@dataclass(frozen=True, eq=False)
class Assumptions:
    """A telescope, a model, and the parameter values to average over."""

    run: Run
    """One survey, without bursts."""
    points: list[Point]
    hosts: str
    field_redshifts: str
    population_unfitted: bool = False
    """The points are from a fit given the redshifts, which says nothing of the population."""

    @property
    def survey(self) -> Survey:
        return self.run.surveys[0]

    @property
    def telescope(self) -> Telescope:
        if self.survey.telescope is None:
            raise InputError(
                f"{self.survey.name} is a list without a telescope, and what is detected "
                "depends on one",
                field="telescope",
                remedy=f"Name one: {_BUILT_IN}.",
            )
        return self.survey.telescope

    def __str__(self) -> str:
        if len(self.points) > 1:
            values = f"averaged over {len(self.points)} posterior samples"
            values += " of a conditional fit, which left the population unfitted" * (
                self.population_unfitted
            )
        else:
            stated = self.run.fixed | self.points[0]
            changed = [
                f"{name} = {value:g}"
                for name, value in stated.items()
                if value != self.run.model.parameters[name].default
            ]
            values = (
                f"default parameters but {some_of(changed)}" if changed else "default parameters"
            )
        telescope = f"telescope {self.survey.name}" if self.survey.telescope else "no telescope"
        return f"{telescope}, hosts {self.hosts}, {values}"


def assume(
    telescope: str | PathLike[str] | None,
    hosts: str | HostModel | None,
    run: Run | None,
    fit: "FitResult | None",
    values: Mapping[str, float],
) -> Assumptions:
    """A run, or a fit's run, gives the model and fixed values, and its surveys as telescopes."""
    if fit:
        from fastzdm.inference.mcmc.stored_fits import completed_run

        run = completed_run(run, fit) if run else run_of_fit(fit)
    if run and run.model.hosts and fit and hosts:
        remedy = "Leave out the host model or the fit."
        raise InputError("the fit was made with its own host model", field="hosts", remedy=remedy)
    survey = without_bursts(_survey(telescope, run))
    model = run.model if run else model_keys.build_model(model_keys.ModelSettings(), "")
    stated = run.settings.get("model", {}) if run else {}
    named = {
        key: stated.get(key) or getattr(model, key) or DEFAULT_GALAXIES
        for key in ("hosts", "field_redshifts")
    }
    if hosts or not model.hosts:
        named["hosts"] = hosts or DEFAULT_GALAXIES
        model = model_keys.with_galaxies(model, named["hosts"])
    if not survey.has_time_on_sky:
        model = replace(model, repeaters=False, separate_repeater_hosts=False)
    bare = Run(survey.name, (survey,), model)
    if run:
        bare = _with_model(replace(bare, model=run.model, fixed=run.fixed, ties=run.ties), model)
    name, field = (one if isinstance(one, str) else type(one).__name__ for one in named.values())
    conditional = bool(run and all(one.likelihood == "conditional" for one in run.surveys))
    return Assumptions(bare, parameter_points(bare, fit, values), name, field, conditional)


def with_hosts(assumed: Assumptions, name: str) -> Assumptions:
    """Under another built-in host model, at the same values of the parameters that it shares."""
    run = _with_model(assumed.run, model_keys.with_galaxies(assumed.run.model, name))
    own = _own_parameters(assumed.run.model, run.model)
    points = [{k: v for k, v in point.items() if k not in own} for point in assumed.points]
    return replace(assumed, run=run, points=points, hosts=name)


def _own_parameters(old: Model, new: Model) -> set[str]:
    return {name for name, p in old.parameters.items() if new.parameters.get(name) != p}


def _with_model(run: Run, model: Model) -> Run:
    own = _own_parameters(run.model, model)
    fixed = {name: value for name, value in run.fixed.items() if name not in own}
    ties = {name: tie for name, tie in run.ties.items() if not own & {name, tie.equals}}
    return replace(run, model=model, fixed=fixed, ties=ties)


def without_bursts(survey: Survey) -> Survey:
    """What its telescope detects, whatever its own likelihood was conditional on."""
    own = {key for key, option in options_of(SurveySettings).items() if not option.inherited}
    defaults: dict[str, Any] = {f.name: f.default for f in fields(Survey) if f.name in own}
    if survey.telescope is None:
        defaults["likelihood"] = survey.likelihood
    none = survey.bursts.take(np.empty(0, np.int64))
    return replace(survey, bursts=none, default_dm_ism=survey.typical_dm_ism, **defaults)


@cache
def _named(telescope: str) -> Survey:
    """A built-in or public one cannot change between a pipeline's bursts, as a file can."""
    return find_telescope(telescope)


def _survey(telescope: str | PathLike[str] | None, run: Run | None) -> Survey:
    own = {survey.name: survey for survey in (run.surveys if run else ())}
    if telescope is not None:
        name = os.fspath(telescope)
        return own.get(name) or (find_telescope if os.path.lexists(name) else _named)(name)
    equipped = {name: survey for name, survey in own.items() if survey.telescope} or own
    if len(equipped) == 1 or not all(survey.telescope for survey in equipped.values()):
        return next(iter(equipped.values()))
    choices = some_of(equipped, 30) if own else _BUILT_IN
    raise InputError("no telescope is named", field="telescope", remedy=f"Choose from: {choices}.")
