"""The middle step of `load`: what follows from the model and parameters, once the files are read.

It lies above the readers, the likelihood and the simulator, so a step here may use any of them.
What it finds goes back into the `Run` as plain values.
"""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes.run import Normal, Run
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import warn
from fastzdm.io.checks.impossible_bursts import refuse_impossible_bursts
from fastzdm.io.options import conflicts
from fastzdm.io.runs.choices import idle_parameters, survey_values
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.parameters import PRESETS
from fastzdm.physics.cosmology import varying
from fastzdm.physics.radio.detection import WIDTH_PARAMETERS


def derive(run: Run) -> Run:
    """The run with the defaults that depend on its model, checked against its parameters."""
    run = _with_given_widths(run)
    _warn_of_idle_parameters(run)
    _warn_of_degenerate_parameters(run)
    for survey in run.surveys:
        refuse_impossible_bursts(run, survey, run.has_image(survey))
    return run


def _with_given_widths(run: Run) -> Run:
    """No one distribution of widths fits real surveys, so a fit takes them as given if it can."""
    surveys = []
    for survey in run.surveys:
        if survey.given_widths_by_default:
            given = _can_take_widths_as_given(run, survey)
            survey = replace(survey, given_widths=given, given_widths_by_default=given)
        surveys.append(survey)
    names = {survey.block for survey in surveys if survey.given_widths}
    blocks = [keys | {"given_widths": keys["name"] in names} for keys in run.settings["survey"]]
    return replace(run, surveys=tuple(surveys), settings=run.settings | {"survey": blocks})


def _can_take_widths_as_given(run: Run, survey: Survey) -> bool:
    return (
        not np.isnan(survey.bursts.width).all()
        and not any(conflicts(SurveySettings, survey_values(run, survey) | {"given_widths": True}))
        and varying(run).isdisjoint(WIDTH_PARAMETERS)
    )


def _warn_of_idle_parameters(run: Run) -> None:
    """A preset sets some whether or not they act, so those count only if they are free."""
    values = run.values
    for name, line in sorted(idle_parameters(run).items()):
        is_set = values[name] != run.model.parameters[name].default
        if line and (name in run.priors or (is_set and name not in PRESETS["james26"])):
            warn(f"{name} has no effect without {line}")


def _warn_of_degenerate_parameters(run: Run) -> None:
    free = varying(run) & {name for name, p in run.priors.items() if not isinstance(p, Normal)}
    if len(flat := [name for name in ("f_d", "Omega_b_h2", "H0") if name in free]) > 1:
        warn(
            f"DM measures only f_d Omega_b_h2 / h, so it cannot tell {' from '.join(flat)}. "
            "Read the derived f_d_Omega_b_h, or fix all but one, or give them normal priors: "
            "Planck 2018 has Omega_b_h2 = { mean = 0.02242, sd = 0.00014 } and "
            "H0 = { mean = 67.66, sd = 0.42 }"
        )
