"""Simulated surveys with their images, drawn from the continuous model."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Annotated, Literal

import numpy as np
from astropy.table import Table
from pydantic import Field

from fastzdm.datatypes import limits
from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError
from fastzdm.io.files.settings import Number, Settings, Whole, checked
from fastzdm.io.images.keys import Z_OUTLIERS, ImagesSpec
from fastzdm.io.runs.writer import as_run_file
from fastzdm.simulation.columns import joined, take
from fastzdm.simulation.images.hosts import draw_images
from fastzdm.simulation.images.imaging import Imaging, Observing
from fastzdm.simulation.sample import Sample
from fastzdm.simulation.surveys import DEFAULT_BURSTS, SimulatedSurvey
from fastzdm.simulation.template import RunSource, read_template, true_values
from fastzdm.writing import keeps_inputs


class _Size(Settings):
    bursts: Annotated[Whole, Field(ge=1)] | None
    exposure: Annotated[Number, Field(gt=0, le=1e9)] | None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)]


@keeps_inputs
def simulate(
    run: RunSource | None = None,
    *,
    telescope: str | PathLike[str] | None = None,
    hosts: str | None = None,
    values: Mapping[str, float] | None = None,
    bursts: int | None = None,
    exposure: float | None = None,
    seed: int | None = None,
    images: bool = True,
    error: float | tuple[float, float] = 0.5,
    depth: str | Mapping[str, float] = "desi-legacy",
    magnitudes: tuple[float, float] | None = None,
    radius: float | None = None,
    box: float | tuple[float, float] | None = None,
    correction: bool = True,
    catalogue: object = None,
    redshifts: Literal["none", "all", "best"] = "none",
    z_error: float | tuple[float, float] = 0.0,
    z_outliers: float | None = None,
    z_phot: Literal["likelihood", "posterior"] = "likelihood",
    shapes: bool = False,
    masked: float = 0.0,
    clustered: bool = False,
) -> Sample:
    """Draw bursts and their images. docs/simulating.md describes each option.

    `run` gives the telescopes, model, values and priors; its bursts and images are not used.
    Each survey finds `bursts` bursts (1,000 by default), or as many as `exposure` brings.
    A list without a telescope keeps its own redshifts, and a survey with `given_widths` its own
    widths; by default they keep their number of bursts too.
    """
    seed = secrets.randbits(32) if seed is None else seed
    size = checked(_Size, {"bursts": bursts, "exposure": exposure, "seed": seed}, "", "")
    if bursts is not None and exposure is not None:
        raise InputError("bursts and exposure are both given", remedy="Give one of them.")
    if z_outliers is None:
        z_outliers = Z_OUTLIERS if images and np.any(z_error) else 0.0
    options = {
        "error": error if np.ndim(error) else (error, error),
        "redshifts": redshifts,
        "z_error": z_error if np.ndim(z_error) else (z_error, z_error),
        "z_outliers": z_outliers,
        "z_phot": z_phot,
        "shapes": shapes,
        "masked": masked,
        "clustered": clustered,
        "correction": correction,
        "catalogue": catalogue,
    }
    observing = checked(Observing, options, "", "")
    keys = {"depth": depth or "", "magnitudes": magnitudes, "radius": radius, "box": box}
    spec = checked(ImagesSpec, {"localisations": "-", "candidates": "-", **keys}, "", "")
    if not images and (idle := observing.needing_images()):
        remedy = 'Without images, redshifts = "all" gives every burst a secure host.'
        raise InputError(f"these options need images: {', '.join(idle)}", remedy=remedy)
    template = read_template(run, telescope, hosts, images)
    truths = true_values(template, values or {})
    if exposure is None:
        limits.BURSTS.check((size.bursts or DEFAULT_BURSTS) * len(template.surveys), field="bursts")

    # Separate streams: the same seed gives the same bursts however they are imaged.
    radio_rng, optical_rng = np.random.default_rng(size.seed).spawn(2)
    drawn = [
        SimulatedSurvey(radio_rng, survey, template.model, truths, size.bursts, size.exposure)
        for survey in template.surveys
    ]
    for survey in drawn:
        if survey.conditional or (not images and redshifts == "all"):
            survey.list_hosts(optical_rng, observing.z_error[0])
    shared = [name for name in drawn[0].found if all(name in one.found for one in drawn)]
    found = joined([{name: one.found[name] for name in shared} for one in drawn])
    survey_of = np.repeat(np.arange(len(drawn)), [len(one) for one in drawn])
    names = np.array([f"SIM{number:05d}" for number in range(len(survey_of))], dtype=np.str_)
    truth = {"survey": np.array([s.name for s in template.surveys])[survey_of], "frb": names}
    truth |= {name: found[name] for name in ("z", "dm_cosmic", "dm_host", "log_energy")}
    if found["wrong_host"].any() or template.model.built_in(truths)["p_wrong"]:
        truth["wrong_host"] = found["wrong_host"]

    fields, imaged = [], ~np.array([one.conditional for one in drawn])[survey_of]
    if images and not all(one.conditional for one in drawn):
        imaging, model = Imaging(observing, spec), template.model
        field, about_hosts = draw_images(
            optical_rng, names[imaged], take(found, imaged), imaging, model, truths
        )
        fields = [field]
        for name, column in about_hosts.items():
            truth[name] = np.full(len(names), -1 if column.dtype.kind == "i" else np.nan)
            truth[name][imaged] = column
        for angle in ("ra", "dec"):
            found[angle][imaged] = [getattr(place, angle) for place in field.localisations]

    surveys = tuple(
        one.survey(*(column[survey_of == k] for column in (names, found["ra"], found["dec"])))
        for k, one in enumerate(drawn)
    )
    sample = _sample_run(
        replace(template, surveys=surveys, images=tuple(fields)), truths, size.seed
    )
    return Sample(sample, Table(truth), truths, size.seed)


def _sample_run(drawn: Run, values: Mapping[str, float], seed: int) -> Run:
    """With nothing left of the template's files, and no trace of the free parameters' truth."""
    table = drawn.model.parameters
    fixed = {
        name: value
        for name, value in values.items()
        if name not in drawn.priors | drawn.ties
        and (name in drawn.fixed or value != table[name].default)
    }
    run = Run(
        "simulated",
        drawn.surveys,
        drawn.model,
        drawn.images,
        drawn.priors,
        fixed,
        drawn.sampler,
        drawn.settings,
        notes=(f"simulated with seed {seed}",),
        ties=drawn.ties,
    )
    return replace(run, settings=as_run_file(run))
