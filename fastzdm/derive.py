"""The middle step of `load`: what follows from the model and parameters, once the files are read.

It lies above the readers, the likelihood and the simulator, so a step here may use any of them.
What it finds goes back into the `Run` as plain values.
"""

import warnings
from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.run import Normal, Note, Run
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import FastzdmWarning, warn
from fastzdm.io.checks.impossible_bursts import refuse_impossible_bursts
from fastzdm.io.files.settings import as_toml
from fastzdm.io.images import depths
from fastzdm.io.images.keys import Depth
from fastzdm.io.options import conflicts
from fastzdm.io.runs.choices import idle_parameters, survey_values
from fastzdm.io.runs.model_keys import build_model, read_model_settings
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.parameters import PRESETS
from fastzdm.physics.cosmology import varying
from fastzdm.physics.optical.depths import HostRedshifts
from fastzdm.physics.radio.detection import WIDTH_PARAMETERS
from fastzdm.reporting import with_reporting_settled

_MOST_ROUNDS = 3
_OFFSET_SCALES = (0.25, 0.5, 1.0, 2.0, 4.0)


def derive(run: Run) -> Run:
    """The run with the defaults that depend on its model, checked against its parameters."""
    run = _with_given_widths(run)
    _warn_of_idle_parameters(run)
    _warn_of_degenerate_parameters(run)
    for survey in run.surveys:
        refuse_impossible_bursts(run, survey, run.has_image(survey))
    return with_reporting_settled(_with_measured_depths(run), plain_run)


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


def _with_measured_depths(run: Run) -> Run:
    """Depths that the settings already hold, as a stored fit's do, are not measured again."""
    sets, blocks = list(run.images), list(run.settings["images"])
    for number, images in enumerate(run.images):
        if images.bands and "measured_depth" not in blocks[number]:
            found = measure_depths(run, images)
            sets[number] = depths.with_depths(images, found)
            blocks[number] = blocks[number] | {"measured_depth": as_toml(found)}
    notes = [Note(line) for images in sets for line in depths.described(images)]
    settings = run.settings | {"images": blocks}
    return replace(run, images=tuple(sets), settings=settings, notes=(*notes, *run.notes))


def measure_depths(run: Run, images: Images) -> dict[str, Depth]:
    """The depth of each band, from its galaxies, each of which counts as 1 - P(host).

    P(host) depends on the depth through P(U), so the two are found in turn.
    """
    plain = plain_run(run, images)
    with warnings.catch_warnings(action="ignore", category=FastzdmWarning):
        hosts = _host_redshifts(plain, images) if images.clustering else None
        found = depths.fitted(images, np.ones(len(images.candidates)), hosts)
        for _ in range(_MOST_ROUNDS):
            p_host = _host_probabilities(plain, depths.with_depths(images, found))
            last, found = found, depths.fitted(images, 1 - p_host, hosts)
            if found == last:
                break
    depths.check_counts(depths.with_depths(images, found), 1 - p_host, hosts)
    return found


def plain_run(run: Run, images: Images) -> Run:
    """The imaged bursts under the default model.

    The run's own model and values play no part. So two models of the same data measure the same
    depth, without which they would have no Bayes factor.
    """
    surveys = tuple(
        replace(s, bursts=s.bursts.take(imaged), use_count=False, repeaters=None, reported="all")
        for s in run.surveys
        if (imaged := np.isin(s.bursts.name, images.frb)).any()
    )
    return Run(run.name, surveys, build_model(read_model_settings({}, True, ""), ""), ())


def _host_redshifts(run: Run, images: Images) -> HostRedshifts:
    from fastzdm.likelihood.joint import Likelihood

    # An imaged burst's listed redshift is not used, and would cost stages of its own.
    surveys = (replace(s, bursts=replace(s.bursts, z=s.bursts.z * np.nan)) for s in run.surveys)
    found = Likelihood(replace(run, surveys=tuple(surveys))).redshifts()
    names = np.concatenate([survey.bursts.name for survey in run.surveys])
    rows = np.argsort(names)[np.sort(names).searchsorted(images.frb)]
    return HostRedshifts(run.model, found.z, np.nan_to_num(found.radio[rows]) * found.dz)


def _host_probabilities(run: Run, images: Images) -> Floats:
    """Of each candidate, at the offsets' best scale."""
    from fastzdm.likelihood.joint import Likelihood

    like = Likelihood(replace(run, images=(images,)))
    best = max(_OFFSET_SCALES, key=lambda x: np.nansum(like.terms(theta0=x)["ln_optical"]))
    table = like.candidates(theta0=best)
    p_host = np.zeros(len(images.candidates))
    p_host[table["candidate"]] = np.nan_to_num(table["p_host"])
    return p_host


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
