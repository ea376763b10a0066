"""The options that are in force in a run, and what their declarations make of them."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any, NamedTuple

import numpy as np

from fastzdm.datatypes.run import Run, Tie
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError, warn
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.options import Option, When, as_written, conflicts, matches, options_of, values_of
from fastzdm.io.runs.model_keys import ModelSettings
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.parameters import FOLLOWERS, REPEATER_HOST_PARAMETERS, Parameter
from fastzdm.physics.radio.sources import ENERGY_FUNCTIONS

SECTIONS = {"[model]": ModelSettings, "[[survey]]": SurveySettings, "[[images]]": ImagesSpec}


class Choice(NamedTuple):
    """One key of one block."""

    section: str
    key: str
    option: Option
    value: Any
    part: Any
    """Its `Survey` or `Images`, or for [model] the `Run`."""

    @property
    def cases(self) -> list[When]:
        return [when for when in self.option.cases if matches(self.value, when.values)]


def model_values(run: Run) -> dict[str, Any]:
    """The keys of [model], with built-in models by name."""
    model, stated = run.model, run.settings.get("model", {})
    keys = {field.name: getattr(model, field.name) for field in fields(model)}
    keys |= {key: stated[key] for key in ("hosts", "field_redshifts") if key in stated}
    for name, function in ENERGY_FUNCTIONS.items():
        if type(function) is type(model.energy):
            keys["energy"] = name
    return keys | {"sizes": asdict(model.sizes)}


def survey_values(run: Run, survey: Survey) -> dict[str, Any]:
    """The keys of [[survey]], over those of [model], which answers where a survey is silent."""
    own = values_of(SurveySettings, survey)
    return own | {key: value for key, value in model_values(run).items() if own.get(key) is None}


def choices(run: Run) -> Iterator[Choice]:
    """Every key that has something to act on, in every block."""
    blocks: list[tuple[str, Any, dict[str, Any]]] = [("[model]", run, model_values(run))]
    blocks += [("[[survey]]", survey, survey_values(run, survey)) for survey in run.surveys]
    blocks += [("[[images]]", images, values_of(ImagesSpec, images)) for images in run.images]
    for section, part, values in blocks:
        for key, option in options_of(SECTIONS[section]).items():
            if option.acts(part):
                yield Choice(section, key, option, values[key], part)


def refuse_conflicts(run: Run, file: str = "") -> None:
    """Those between a survey and the model. Each block's own are refused as it is read."""
    each = [survey_values(run, survey) for survey in run.surveys]
    # One survey is enough to meet a need of the model's.
    of_model = [list(conflicts(ModelSettings, values)) for values in each]
    if all(of_model):
        raise InputError("; ".join(of_model[0]), file=file, field="[model]")
    if run.model.separate_repeater_hosts and any(images.catalogue for images in run.images):
        for twin, name in FOLLOWERS.items():
            if run.ties.get(twin) != run.ties.get(name, Tie(name)):
                cause = f"a wide catalogue weighs every burst's hosts by {name}"
                raise InputError(cause, file=file, field=twin, remedy="Leave it out.")
    for survey, values in zip(run.surveys, each, strict=True):
        if found := list(conflicts(SurveySettings, values)):
            raise InputError("; ".join(found), file=file, field=survey.name)
        if survey.rule and any(
            one.catalogue and np.isin(survey.bursts.name, one.frb).any() for one in run.images
        ):
            cause = f'reported = "{survey.reported}" cannot go with a wide catalogue'
            remedy = "Fit every burst against the catalogue, or give cut-outs as candidates."
            raise InputError(cause, file=file, field=survey.name, remedy=remedy)
        if survey.use_count and survey.is_thinned:
            cause = 'use_count needs every burst: reported = "all", or unreported = "listed"'
            raise InputError(cause, file=file, field=survey.name)
        if survey.fits_repeats(run.model) and survey.telescope and not survey.has_time_on_sky:
            raise InputError(
                f"repeaters need each source's time on sky, and {survey.name} is not a drift scan",
                file=file,
                field="repeaters",
                remedy="In its [[survey]], give its field_time, or a beam of days per source with "
                "drift_scan = true, or repeaters = false.",
            )


def idle_parameters(run: Run) -> dict[str, str]:
    """The parameters that the run's options leave without effect, and the line that each lacks.

    That is empty where no key would help, as for a host model's parameter without images.
    """
    made = list(choices(run))
    acting = {(choice.section, choice.key) for choice in made}
    brought = {name for choice in made for when in choice.cases for name in when.parameters}
    idle: dict[str, str] = {}
    for section, keys in SECTIONS.items():
        for key, option in options_of(keys).items():
            for when, name in ((w, name) for w in option.cases for name in w.parameters):
                if name not in brought and not idle.get(name):
                    line = f"{as_written(key, when.values)} in {section}"
                    idle[name] = line * ((section, key) in acting)
    # A model that is an object lists its own, and may read any that is built in.
    read = {tie.equals for name, tie in run.ties.items() if FOLLOWERS.get(name) != tie.equals}
    for key in options_of(ModelSettings):
        listed = getattr(getattr(run.model, key), "parameters", ())
        if ("[model]", key) in acting:
            read |= {p.name if isinstance(p, Parameter) else p for p in listed}
        else:
            idle |= {p.name: "" for p in listed if isinstance(p, Parameter)}
    idle = {name: line for name, line in idle.items() if name not in read}
    twins = {twin: idle[name] for name, twin in REPEATER_HOST_PARAMETERS.items() if name in idle}
    return {twin: line for twin, line in twins.items() if twin not in read} | idle


def warn_of_idle_values(run: Run, values: Mapping[str, float]) -> None:
    """Of those given for one question or one sample, whose run may not have its images yet."""
    if not (changed := [name for name, value in values.items() if value != run.values[name]]):
        return
    optical = {*getattr(run.model.hosts, "parameters", ()), "theta0", "host_share"}
    optical |= {p.name for p in optical if isinstance(p, Parameter)}
    optical |= {twin for name, twin in REPEATER_HOST_PARAMETERS.items() if name in optical}
    idle = idle_parameters(run)
    for name in (name for name in changed if name in idle and name not in optical):
        warn(f"{name} has no effect {f'without {idle[name]}' if idle[name] else 'in this model'}")
