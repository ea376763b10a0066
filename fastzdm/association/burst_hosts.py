"""The host of one burst, with no run file: the answer, how far to trust it, and what would help."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from scipy.special import rel_entr

from fastzdm.association import host_table as tables
from fastzdm.association.assumptions import Assumptions, Point, assume, run_of_fit, with_hosts
from fastzdm.association.burst import (
    Burst,
    Distribution,
    burst_likelihood,
    check_detectable,
    listed_burst,
    listing,
    placed,
    refuse_impossible,
)
from fastzdm.association.burst_image import (
    from_archive,
    image_in_run,
    image_spec,
    read_image,
    survey_with_only,
)
from fastzdm.association.host_table import filled, labels
from fastzdm.classic import Classic
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import Images, Localisation
from fastzdm.datatypes.model import HostModel
from fastzdm.datatypes.run import Run
from fastzdm.datatypes.survey import Survey
from fastzdm.display import Plotted
from fastzdm.errors import InputError
from fastzdm.io.images.cuts import radius_notes
from fastzdm.io.images.sources import name_of_one_burst
from fastzdm.io.runs.model_keys import HOST_MODELS, sources
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.outputs.point_warnings import trial_points
from fastzdm.likelihood.pipeline.program import compiling_ahead

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult


@dataclass(frozen=True, eq=False)
class Question:
    """All that one burst's answer is computed from."""

    assumed: Assumptions
    burst: Burst
    survey: Survey
    """With this burst alone in it."""
    images: Images
    classic: Classic | None
    values: Point
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class BurstHosts(Plotted):
    """One burst's candidates, and p(z) from its radio data alone and with its image."""

    burst: Burst
    """With its DM_ISM, if that was computed."""
    localisation: Localisation
    assumptions: str
    table: Table
    """The columns of `host_table`, the likeliest host first."""
    z_before: Distribution
    z_after: Distribution
    _question: Question = field(repr=False)

    def _gist(self) -> str:
        return f"of {self.burst.name}: {tables.leader_text(self.table, 'p_host', self.p_unseen)}"

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed of the image."""
        return self._question.notes

    @property
    def p_unseen(self) -> float:
        return float(self.table["p_unseen"][0])


def burst_hosts(
    burst: Burst | str,
    image: Mapping[str, Any] | None = None,
    telescope: str | PathLike[str] | None = None,
    *,
    hosts: str | HostModel | None = None,
    run: Run | None = None,
    fit: "FitResult | None" = None,
    classic: Classic | None = None,
    **values: float,
) -> BurstHosts:
    """The probability that each galaxy in one burst's image is its host, or that none is.

        >>> image = {
        ...     "localisations": {"ra": 150.0, "dec": 2.0, "a": 1.0, "b": 0.6, "theta": 30},
        ...     "candidates": "galaxies.csv",
        ...     "depth": "desi-legacy",
        ...     "radius": 10,
        ... }
        >>> answer = fastzdm.burst_hosts(fastzdm.Burst(dm=500, dm_ism=35), image, "craco")

    `burst` is a `Burst`. Or it is the name of one in `run` or in the fit's run, which then gives
    its image and telescope too. `image` has the keys of [[images]], chiefly these:

    - `localisations`: a file, a sky map, or a dict of `ra` and `dec` in degrees (or `position`, a
      SkyCoord), the one-sigma axes `a` and `b` in arcsec, and `theta` in degrees east of north.
    - `candidates`: a file or table of all the galaxies nearby, with `ra`, `dec`, the half-light
      radius `ang_size` in arcsec, `mag` in r, and perhaps `z`. "archive:legacy" fetches one, and so
      sends the position there.
    - `depth`: "vlt-fors2", "desi-legacy", "pan-starrs", or `{"m50": 24.0, "width": 0.55}`.
    - `radius`: the arcsec within which the galaxies were listed.

    `telescope` is "craco", "craft-ics", "chime", "zdm:NAME", a survey file, or a run's survey.
    `run`, which is whatever `load` takes, gives the model and fixed values. `hosts` is another host
    model, and `values` set parameters by name: `dm_halo=100`. With `fit`, a `FitResult` or its
    folder, the answer is averaged over the posterior. `classic`, a `Classic`, adds classic PATH's
    columns.

    The answer has `table`, with `p_host` and the likeliest host first; `p_unseen`; `plot()`; and
    the burst's redshift as `z_before` and `z_after` the image. Each of those two has `mean`,
    `quantile(fractions)` and `summary()`.
    """
    if isinstance(burst, str):
        if image is not None or telescope is not None:
            cause = "a burst of a run has its own image and telescope"
            raise InputError(cause, remedy="Change them in the run file, or describe the burst.")
        return answer(_of_a_run(burst, hosts, run, fit, classic, values))
    if image is None:
        raise InputError("the burst has no image", remedy="Give one; `predict` needs none.")
    spec = image_spec(image)
    assumed = assume(telescope, hosts, run, fit, values)
    spec = spec.with_clustering(assumed.run.model)
    burst = replace(burst, name=name_of_one_burst(burst.name, spec))
    # Before a position is sent anywhere.
    check_detectable(assumed, burst)
    survey = listing(assumed, burst)
    if spec.names_an_archive:
        images, notes, radius = from_archive(spec, survey)
        classic = classic and replace(classic, radius=radius)
        notes.append(_galaxies_text(images, assumed))
    else:
        images = read_image(spec, survey, assumed.run.model.galaxy_counts)
        notes = radius_notes(images) + _catalogue_notes(images)
    place = images.localisations[0]
    burst = placed(burst, place.ra, place.dec)
    survey = listing(assumed, burst)
    return answer(Question(assumed, burst, survey, images, classic, values, tuple(notes)))


def _of_a_run(
    name: str,
    hosts: str | HostModel | None,
    run: Run | None,
    fit: "FitResult | None",
    classic: Classic | None,
    values: Point,
) -> Question:
    if fit:
        from fastzdm.inference.mcmc.stored_fits import completed_run

        run = completed_run(run, fit) if run else run_of_fit(fit)
    if run is None:
        raise InputError(f"there is no run to find {name} in", remedy="Name one, or a fit.")
    survey = survey_with_only(run, name)
    images = image_in_run(run, survey.bursts.name[0])
    assumed = assume(survey.name, hosts, run, fit, values)
    notes = tuple(radius_notes(images))
    return Question(assumed, listed_burst(survey), survey, images, classic, values, notes)


@lru_cache(1)
def _likelihood(question: Question) -> Likelihood:
    """The last is kept for the checks of its answer. A pipeline's many answers hold none."""
    return burst_likelihood(question.assumed, question.survey, question.images)


def answer(question: Question) -> BurstHosts:
    """Probabilities and redshifts, averaged over the question's parameter values."""
    assumed, burst, images = question.assumed, question.burst, question.images
    count, grid = len(images.candidates), None

    def probabilities(point: Point) -> tables.Columns:
        nonlocal grid
        refuse_impossible(like, point)
        grid = like.redshifts(**point)
        return like._hosts(point) | {"z_before": grid.radio[0], "z_after": grid.without_spectrum[0]}

    with compiling_ahead():
        like = _likelihood(question)
        means = tables.averaged(probabilities, assumed.points)
    galaxies = like.candidates(**assumed.points[-1])
    assert grid
    columns = {
        name: means[name] for name in ("p_host", "p_host_sd", *tables.FACTORS) if name in means
    }
    columns |= tables.fixed_columns(like, galaxies, question.classic, question.values)
    of_burst = {name: means[name] for name in tables.OF_BURST if name in means}
    of_burst |= {"survey": np.array([assumed.survey.name]), "frb": images.frb}
    sharp = columns["z_error"] == 0
    return BurstHosts(
        burst,
        images.localisations[0],
        str(assumed),
        tables.joined(
            of_burst, columns, np.zeros(count, np.int64), np.ones(1, bool), assumed.points
        ),
        Distribution(grid.z, grid.dz, means["z_before"]),
        Distribution(
            grid.z, grid.dz, means["z_after"], columns["z"][sharp], means["p_host"][sharp]
        ),
        question,
    )


def _catalogue_notes(images: Images) -> list[str]:
    if images.catalogue is None:
        return []
    count = len(images.catalogue.galaxies)
    return [f"{len(images.candidates):,} of the catalogue's {count:,} galaxies are near enough"]


def _galaxies_text(images: Images, assumed: Assumptions) -> str:
    listed = images.candidates
    parts = ["elliptical hosts" if (listed.axis_ratio < 1).any() else "round hosts"]
    parts.append("clustered galaxies" if images.clustering else "unclustered galaxies")
    if (listed.z > 0).any():
        parts.append(f"field redshifts {assumed.field_redshifts}")
    if listed.z_error.any():
        kind = "posteriors" if images.z_phot_is_posterior else "likelihoods"
        parts.append(f"photometric redshifts as {kind}, {images.z_outliers:.0%} of them outliers")
    return "; ".join(parts)


SETTLED = 0.95
# Bits. Below this a spectrum is worth only the chance that it gives the burst's redshift.
TELLING = 0.05
_WORTH_A_SPECTRUM, _MOST_SPECTRA = 0.005, 5
_NODES = 3000
# The ends at which each parameter of the DM is tried. They span the presets' published fits.
DM_RANGES = {
    "dm_halo": (10, 100),
    "mu_host": (1.9, 2.5),
    "sigma_host": (0.2, 0.6),
    "log_F": (-1.2, -0.3),
    "H0": (60, 80),
}


@dataclass(frozen=True)
class Alternative:
    """The answer under another assumption. It is NaN if that cannot produce the burst."""

    p_best: float
    """Of the candidate that is best under the assumptions in use."""
    p_unseen: float
    leader: str
    """The likeliest candidate under this one."""
    p_leader: float


@dataclass(frozen=True)
class UnderModel(Alternative):
    hosts: str


@dataclass(frozen=True)
class UnderValue(Alternative):
    parameter: str
    value: float
    assumed: float


@dataclass(frozen=True)
class Spectrum:
    """What a spectrum of one candidate would add."""

    candidate: str
    mag: float
    p_host: float
    bits: float
    """The information about the host's identity that its redshift is expected to give."""
    p_settled: float
    """The chance that some answer, an unseen host included, is then above `SETTLED`."""
    z_if_host: tuple[float, float]
    """The central 68% interval."""
    z_if_not: tuple[float, float]


def assumed_values(result: BurstHosts) -> dict[str, float | None]:
    """Each parameter that the answer depends on; None if it is averaged over a posterior."""
    like, points = _likelihood(result._question), result._question.assumed.points
    values = like.values | points[0]
    varied = {name for name in points[0] if any(p[name] != points[0][name] for p in points)}
    return {name: None if name in varied else values[name] for name in like.used}


def under_host_models(result: BurstHosts) -> list[UnderModel]:
    """The model in use, then each other that needs no download. The field model stays."""
    question, used = result._question, result._question.assumed.hosts
    if not len(question.images.candidates):
        return []
    p_best, (best,) = float(result.table["p_host"][0]), labels(result.table[:1])
    found = [UnderModel(p_best, result.p_unseen, best, p_best, used)]
    # A wide catalogue allows no other.
    for name in () if question.images.catalogue else HOST_MODELS:
        if not sources(name) and name not in (used, f"{used}-fit"):
            other = with_hosts(question.assumed, name)
            like = burst_likelihood(other, question.survey, question.images)
            found.append(UnderModel(*_alternative(result, like, other.points), name))
            del like  # Before the next is built.
    return found


@lru_cache(1)  # The terminal and the page both show them.
def under_dm_values(result: BurstHosts) -> list[UnderValue]:
    """With each parameter of the DM at each end of its range in turn, unless a fit gives it."""
    question, found = result._question, []
    values = assumed_values(result) if len(question.images.candidates) else {}
    for name, ends in DM_RANGES.items():
        if (assumed := values.get(name)) is None:
            continue
        for end in ends:
            points = [point | {name: end} for point in question.assumed.points]
            chances = _alternative(result, _likelihood(question), points)
            found.append(UnderValue(*chances, name, end, assumed))
    return found


def _alternative(
    result: BurstHosts, like: Likelihood, points: list[Point]
) -> tuple[float, float, str, float]:
    """The fields of an `Alternative`."""

    def chances(point: Point) -> tables.Columns:
        return {"ln_l": np.array(like(**point))} | like._hosts(point, factors=False)

    with trial_points():
        means, listed = tables.averaged(chances, points), result._question.images.candidates
    if means["ln_l"] == -math.inf:
        return math.nan, math.nan, "", math.nan
    p_host, leader = means["p_host"], means["p_host"].argmax()
    (p_best,) = p_host[listed.row == result.table["row"][0]]
    name = tables.label(listed.name[leader], listed.row[leader])
    return float(p_best), float(means["p_unseen"][0]), name, float(p_host[leader])


def useful_spectra(result: BurstHosts) -> list[Spectrum]:
    """The likely candidates that lack a spectrum, the one that would tell most first.

    A galaxy's redshift is drawn from h ~ p(z|x_rad) P(m|z) if it is the host and from the field's
    f ~ P_F(z|m) if not, each times what its photometry says. The information is the mean
    divergence of h and f from their mixture.
    """
    table, assumed, images = result.table, result._question.assumed, result._question.images
    p_host = filled(table, "p_host")
    wanted = np.flatnonzero((p_host >= _WORTH_A_SPECTRUM) & (filled(table, "z_error") != 0))[:20]
    field = assumed.run.model.field_redshifts
    if not len(wanted) or field is None:
        return []
    like = _likelihood(result._question)
    mags, nodes, _ = like.host_magnitudes(**assumed.points[0])
    by_mag = np.mean([like.host_magnitudes(**point)[2] for point in assumed.points[:20]], axis=0)
    z = np.geomspace(nodes[0], nodes[-1], _NODES)
    dz, found = np.gradient(z), []
    for k, label in zip(wanted, labels(table[wanted]), strict=True):
        p, mag = float(p_host[k]), float(table["mag"][k])
        at_mag = np.array([np.interp(mag, mags, row) for row in by_mag])
        host = np.interp(z, nodes, result.z_before.density * at_mag) * dz
        other = field.density(z, np.array(mag)) * (z < field.z_max) * dz
        other /= other.sum()
        photometry = _photometry(images, int(table["row"][k]), z, dz, other)
        host, other = (mass * photometry / (mass @ photometry) for mass in (host, other))
        either = p * host + (1 - p) * other + np.finfo(float).tiny
        nats = p * rel_entr(host, either).sum() + (1 - p) * rel_entr(other, either).sum()
        rival = max(np.delete(p_host, k).max(initial=0), result.p_unseen)
        settled = either[np.maximum(p * host, rival * other) > SETTLED * either].sum()
        intervals = (_interval(z, dz, mass) for mass in (host, other))
        found.append(Spectrum(label, mag, p, float(nats / np.log(2)), float(settled), *intervals))
    found.sort(key=lambda one: (one.bits * (one.bits >= TELLING), one.p_host), reverse=True)
    return found[:_MOST_SPECTRA]


def _photometry(images: Images, row: int, z: Floats, dz: Floats, field: Floats) -> Floats:
    """The likelihood of a galaxy's photometric redshift, outliers included; one if it has none."""
    galaxy = images.candidates.take(images.candidates.row == row)
    if np.isnan(galaxy.z[0]):
        return np.ones(len(z))
    sigma = galaxy.z_error * (1 + galaxy.z_skew * np.sign(z - galaxy.z))
    likelihood = np.exp(-0.5 * ((z - galaxy.z) / sigma) ** 2) + 1e-300
    if images.z_phot_is_posterior:
        likelihood *= np.divide(dz, field, out=np.zeros(len(z)), where=field > 0)
    return (1 - images.z_outliers) * likelihood / (likelihood @ field) + images.z_outliers


def _interval(z: Floats, dz: Floats, mass: Floats) -> tuple[float, float]:
    low, high = Distribution(z, dz, mass / dz).quantile([0.16, 0.84]).tolist()
    return low, high
