"""Simulated surveys with their images, drawn from the continuous model."""

import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tomli_w
from astropy.table import Table
from pydantic import Field

from fastzdm.datatypes import limits
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import HostModel
from fastzdm.datatypes.reporting import ImageKind
from fastzdm.datatypes.run import Note, Prior, Run, Uniform
from fastzdm.display import Plotted
from fastzdm.errors import InputError, InputTypeError, warn
from fastzdm.io.checks.impossible_bursts import refuse_impossible_bursts
from fastzdm.io.files.settings import Number, Settings, Whole, as_toml, checked
from fastzdm.io.images.keys import Z_OUTLIERS, ImagesSpec
from fastzdm.io.runs.choices import idle_parameters, refuse_conflicts, warn_of_idle_values
from fastzdm.io.runs.model_keys import DEFAULT_GALAXIES, with_galaxies
from fastzdm.io.runs.reader import read_files
from fastzdm.io.runs.writer import as_run_file, write_run_files
from fastzdm.io.surveys.keys import SurveySettings
from fastzdm.io.surveys.reader import find_telescope
from fastzdm.io.tables.writer import write_csv
from fastzdm.likelihood.outputs.counted_rate import counted_log_rate
from fastzdm.parameters import FOLLOWERS, PAPER_PARAMETERS, PARAMETERS, PRESETS, find_parameter
from fastzdm.physics.optical.reporting import own_kinds
from fastzdm.simulation.bursts.detections import Reporting
from fastzdm.simulation.draws import joined, take
from fastzdm.simulation.images.galaxies import Imaging, Observing
from fastzdm.simulation.images.hosts import draw_images
from fastzdm.simulation.reporting import ByChance, ImagesUnderRule, kind_of
from fastzdm.simulation.surveys import DEFAULT_BURSTS, SimulatedSurvey
from fastzdm.version import made
from fastzdm.writing import Output, keeps_inputs

TRUTH_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Sample(Plotted):
    """What an observer would have, and the truth behind it. `simulate` gives one.

    Whatever takes a run takes this. `plot()` draws its bursts in redshift and DM.
    """

    run: Run
    """Ready for a likelihood. It does not know the true values of its free parameters."""
    truth: Table
    """A row a burst. `host_row` is the host's place among that burst's candidates, or -1."""
    values: dict[str, float]
    """Every parameter, as simulated."""
    seed: int
    inputs: frozenset[Path] = frozenset()
    """The files that it was drawn from, which `write` never replaces."""

    def _gist(self) -> str:
        return f"of seed {self.seed}, {self.run._gist()}"

    def write(
        self, folder: str | PathLike[str], *, zdm_layout: bool = False, force: bool = False
    ) -> Path:
        """Write the data, run.toml, truth.csv and truth.toml in `folder`; give the run file.

        `zdm_layout` writes the images as the FRB package keeps them. `force` replaces an earlier
        sample.
        """
        if not isinstance(folder, str | PathLike) or not {zdm_layout, force} <= {True, False}:
            raise InputTypeError("takes a folder's path, and True or False", field="write()")
        truth = {"format": TRUTH_FORMAT, "seed": self.seed, "parameters": self.values}
        truth |= {"made": made()}
        with Output(Path(folder), force, "run", inputs=self.inputs).writing() as stage:
            write_run_files(self.run, stage, zdm_layout)
            write_csv(stage / "truth.csv", dict(self.truth.columns))
            (stage / "truth.toml").write_text(tomli_w.dumps(truth), encoding="utf-8")
        return Path(folder, "run.toml")


RunSource = Run | str | PathLike[str] | Mapping[str, Any]

DEFAULT_TELESCOPE = "craco"
DEFAULT_ERROR, _DEFAULT_DEPTH = 0.5, "desi-legacy"


class _Size(Settings):
    bursts: Annotated[Whole, Field(ge=1)] | None
    exposure: Annotated[Number, Field(gt=0, le=1e9)] | None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)]


@keeps_inputs
def simulate(
    run: RunSource | None = None,
    *,
    telescope: str | PathLike[str] | None = None,
    hosts: str | HostModel | None = None,
    values: Mapping[str, float] | None = None,
    bursts: int | None = None,
    exposure: float | None = None,
    seed: int | None = None,
    images: bool = True,
    error: float | tuple[float, float] | None = None,
    depth: str | Mapping[str, float] = _DEFAULT_DEPTH,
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
    reported: Literal["all", "seen", "confident"] | None = None,
    unreported: Literal["absent", "listed"] | None = None,
) -> Sample:
    """Draw a survey's bursts, with their hosts and images, and give a `Sample`.

        >>> sample = fastzdm.simulate(bursts=500, error=2, redshifts="best", values={"H0": 67})
        >>> result = fastzdm.fit(sample, until_converged=True)

    `run` is whatever `load` takes, and a dict may leave out its survey. It gives the telescopes,
    model, values and priors; its bursts and images are not used. If it has no free parameter, the
    sample has the paper's eleven, less those that it cannot constrain.

    The bursts:

    - `telescope`, `hosts`: in place of the run's; without a run, "craco" and "luminosity".
    - `values`: the parameters' true values, by name.
    - `bursts`: how many each survey lists; 1,000 by default. A list without a telescope keeps its
      own redshifts, and a survey with `given_widths` its own widths; by default they keep their
      number.
    - `exposure`: days, or sr for a drift scan, in place of `bursts`. The number is then Poisson.
    - `seed`: the same seed gives the same bursts, however they are imaged.
    - `reported`, `unreported`: a rule of reporting, as in [[survey]], in place of the run's.

    Their images, of which there are none if `images` is false:

    - `error`: the localisations' one sigma in arcsec, 0.5 by default. A pair gives ellipses.
    - `depth`, `magnitudes`: the completeness and the catalogue's limits in r, as in [[images]].
    - `radius` or `box`: the cut-out in arcsec. By default four times the error, and at least 10.
      With `correction` false the sample's run does not state it.
    - `redshifts`: which candidates get one: "none", "all", or the "best" of each image. Without
      images, "all" gives every burst a secure host.
    - `z_error`: makes them photometric; a pair is the errors below and above. `z_outliers` of them,
      5% by default, are then wrong. With `z_phot` as "posterior" they have used the magnitudes.
    - `shapes`, `clustered`: whether galaxies are elliptical, and whether they cluster.
    - `masked`: the chance that a galaxy lies where none can be listed.
    - `catalogue`: a table of real galaxies to take the hosts and fields from. A run's own wide
      catalogue is used without this, and then so are its bursts' errors.
    """
    seed = secrets.randbits(32) if seed is None else seed
    size = checked(_Size, {"bursts": bursts, "exposure": exposure, "seed": seed}, "", "")
    if bursts is not None and exposure is not None:
        raise InputError("bursts and exposure are both given", remedy="Give one of them.")
    if z_outliers is None:
        z_outliers = Z_OUTLIERS if images and np.any(z_error) else 0.0
    errors = DEFAULT_ERROR if error is None else error
    options = {
        "error": errors if np.ndim(errors) else (errors, errors),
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
    rule = checked(SurveySettings, {"reported": reported, "unreported": unreported}, "", "")
    template = read_template(run, telescope, hosts, images, rule)
    template = _with_followers_set(template, values or {})
    truths = true_values(template, values or {})
    warn_of_idle_values(template, {name: truths[name] for name in values or () if name in truths})
    if exposure is None:
        limits.BURSTS.check((size.bursts or DEFAULT_BURSTS) * len(template.surveys), field="bursts")

    # Separate streams: the same seed gives the same bursts however they are imaged.
    radio_rng, optical_rng = np.random.default_rng(size.seed).spawn(2)
    model, imaging, drawn = template.model, Imaging(observing, spec), []
    for survey in template.surveys:
        survey.check_unit_of(exposure)
        reporting: Reporting | None = None
        kinds: Sequence[ImageKind] = ()
        if survey.rule and images:
            reporting = ImagesUnderRule(survey.rule, imaging, model, truths)
        elif survey.rule:
            kinds = survey.imaging or own_kinds(template, survey)[0] or [kind_of(imaging, model)]
            reporting = ByChance(survey.rule, kinds, model, truths)
        given = replace(survey, imaging=tuple(kinds)), model, truths, size.bursts, size.exposure
        drawn.append(SimulatedSurvey(radio_rng, *given, reporting=reporting))
    for one, survey in zip(drawn, template.surveys, strict=True):
        # Without an image, a redshift is all that tells a reported burst from the rest.
        hosted = redshifts == "all" or (survey.rule and not survey.is_thinned)
        if one.conditional or (hosted and not images):
            one.list_hosts(optical_rng, observing.z_error[0])
    shared = [name for name in drawn[0].found if all(name in one.found for one in drawn)]
    found = joined([{name: one.found[name] for name in shared} for one in drawn])
    survey_of = np.repeat(np.arange(len(drawn)), [len(one) for one in drawn])
    names = np.array([f"SIM{number:05d}" for number in range(len(survey_of))], dtype=np.str_)
    truth = {"survey": np.array([s.name for s in template.surveys])[survey_of], "frb": names}
    truth |= {name: found[name] for name in ("z", "dm_cosmic", "dm_host", "log_energy")}
    if found["wrong_host"].any() or truths["p_wrong"]:
        truth["wrong_host"] = found["wrong_host"]
    if not found["reported"].all():
        truth["reported"] = found["reported"]

    fields, rules = [], [survey.rule for survey in template.surveys]
    wide = _wide_catalogues(template) if catalogue is None else [None] * len(drawn)
    sources = {k: wide[k] for k, one in enumerate(drawn) if images and not one.conditional}
    cut_out = observing.needing_images() + ["redshifts"] * (redshifts != "none")
    cut_out += [key for key, value in keys.items() if value not in (None, _DEFAULT_DEPTH)]
    if cut_out and sources and None not in sources.values():
        cause = f"the run's catalogue takes the place of these options: {', '.join(cut_out)}"
        raise InputError(cause, remedy="Leave them out, or change its [[images]].")
    for source, passed in dict.fromkeys((sources[k], rules[k]) for k in sources):
        alike = [k for k in sources if sources[k] is source and rules[k] == passed]
        imaged = np.isin(survey_of, alike) & found["reported"]
        own = optical_rng, names[imaged], take(found, imaged)
        if passed and source is not None:
            raise InputError("reported cannot go with a wide catalogue", remedy="Leave it out.")
        if passed and not imaged.any():
            raise InputError("no burst was reported", remedy="Draw more, or image them deeper.")
        if passed:
            field, about_hosts = ImagesUnderRule(passed, imaging, model, truths).passing(*own)
        elif source is None:
            field, about_hosts = draw_images(*own, imaging, model, truths)
        else:
            from fastzdm.simulation.images.catalogue_hosts import CatalogueSky, turned_at_random

            stated = (
                None
                if error is None
                else turned_at_random(optical_rng, observing.error, imaged.sum())
            )
            field, about_hosts = CatalogueSky(source, model, truths).draw(*own, stated)
        fields.append(field)
        for name, column in about_hosts.items():
            truth.setdefault(name, np.full(len(names), -1 if column.dtype.kind == "i" else np.nan))
            truth[name][imaged] = column
        for angle in ("ra", "dec"):
            found[angle][imaged] = [getattr(place, angle) for place in field.localisations]

    surveys = tuple(
        one.survey(*(column[survey_of == k] for column in (names, found["ra"], found["dec"])))
        for k, one in enumerate(drawn)
    )
    sample = replace(template, surveys=surveys, images=tuple(fields))
    sample = replace(sample, priors=_priors(sample, truths))
    return Sample(_sample_run(sample, truths, size.seed), Table(truth), truths, size.seed)


def _wide_catalogues(run: Run) -> list[Images | None]:
    """For each survey, the one that its bursts have. Where none has any, all take the first."""
    sets = [images for images in run.images if images.catalogue]
    own = [
        next((one for one in sets if np.isin(s.bursts.name, one.frb).any()), None)
        for s in run.surveys
    ]
    return own if not sets or any(one is not None for one in own) else [sets[0]] * len(own)


def read_template(
    source: RunSource | None, telescope: str | PathLike[str] | None,
    hosts: str | HostModel | None, images: bool, rule: SurveySettings,
) -> Run:  # fmt: skip
    """`telescope`, `hosts` and the keys of a `rule` of reporting replace the run's own."""
    if source is None or isinstance(source, Mapping):
        empty = {"telescope": DEFAULT_TELESCOPE if telescope is None else fspath(telescope)}
        source = {"survey": [empty], **(source or {})}
    if isinstance(source, Run):
        run = source
    else:
        run = read_files(source)
        for survey in run.surveys:
            refuse_impossible_bursts(run, survey, run.has_image(survey))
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
    keys = rule.model_dump(include={"reported", "unreported"}, exclude_none=True)
    surveys = (replace(s, **keys) if s.likelihood == "full" else s for s in surveys)
    run = replace(run, surveys=tuple(surveys))
    refuse_conflicts(run)
    images &= any(survey.likelihood == "full" for survey in run.surveys)
    if hosts is not None or (
        run.model.hosts is None and (images or any(s.rule for s in run.surveys))
    ):
        run = _with_hosts(run, hosts or DEFAULT_GALAXIES)
    return run


def _with_followers_set(run: Run, changes: Mapping[str, float]) -> Run:
    """To give such a parameter a value is to name it, unless the run itself ties it."""
    named = (FOLLOWERS.keys() & changes.keys()) - set(run.document.get("parameters", ()))
    run = replace(run, ties={name: tie for name, tie in run.ties.items() if name not in named})
    refuse_conflicts(run)
    return run


def true_values(run: Run, changes: Mapping[str, float]) -> dict[str, float]:
    """Every parameter: as changed, else as in the run, with the rate that its counts give."""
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
    return values


def _with_hosts(run: Run, hosts: str | HostModel) -> Run:
    names = {"hosts": as_toml(hosts)} | (
        {} if run.model.field_redshifts else {"field_redshifts": DEFAULT_GALAXIES}
    )
    settings = run.settings | {"model": run.settings.get("model", {}) | names}
    return replace(run, model=with_galaxies(run.model, hosts), settings=settings)


def _priors(run: Run, values: Mapping[str, float]) -> dict[str, Prior]:
    """The run's own, else the paper's; less those that the sample cannot constrain."""
    idle = idle_parameters(run)
    usual = [
        "host_slope" if name == "f_sfr" and name in idle else name for name in PAPER_PARAMETERS
    ]
    # A preset only says where to start.
    preset = PRESETS.get(run.settings.get("parameters", {}).get("preset"), {})
    held = (run.fixed.keys() - preset.keys()) | set(run.document.get("parameters", ()))
    priors: dict[str, Prior] = run.priors or {
        name: Uniform(*map(float, PARAMETERS[name].prior or ()))
        for name in usual
        if name not in held | run.ties.keys()
    }
    priors = {name: prior for name, prior in priors.items() if name not in idle}
    for name, prior in priors.items():
        if not prior.low <= values[name] <= prior.high:
            warn(
                f"{name} = {values[name]:g} lies outside the prior of the sample's run, "
                f"{prior.low:g} to {prior.high:g}; widen that before fitting"
            )
    return priors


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
        notes=(Note(f"simulated with seed {seed}"),),
        ties=drawn.ties,
    )
    return replace(run, settings=as_run_file(run))
