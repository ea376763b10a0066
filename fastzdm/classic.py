"""Classic PATH (Aggarwal et al. 2021), and the traditional analysis of its confident hosts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import Box, Circle, Images
from fastzdm.datatypes.reporting import Rule
from fastzdm.datatypes.run import Note, Run
from fastzdm.datatypes.survey import Survey
from fastzdm.errors import InputError, did_you_mean, some_of, warn
from fastzdm.io.runs.choices import idle_parameters
from fastzdm.io.tables.binding import bind
from fastzdm.io.tables.burst_names import read_burst_names
from fastzdm.io.tables.quantities import CANDIDATES
from fastzdm.io.tables.reader import read_table
from fastzdm.likelihood.optical.pass_rates import RULE_OFFSETS, RULE_THETA0
from fastzdm.likelihood.optical.positions import position_likelihood
from fastzdm.parameters import PARAMETERS, Parameter
from fastzdm.physics.optical.galaxies import MAG_MIN, counts_brighter
from fastzdm.physics.optical.reporting import own_kinds

# The powers of N(<m) and of the half-light radius that each prior divides by.
PRIORS = {"inverse": (1, 0), "equal": (0, 0), "inverse-size": (1, 1), "inverse-area": (1, 2)}


@dataclass(frozen=True)
class Classic:
    """The choices that classic PATH (Aggarwal et al. 2021) leaves to its user.

    `p_unseen` is the prior P(U), the same for every image. `prior` weighs each galaxy: "inverse" by
    1 / N(<m), "inverse-size" and "inverse-area" by that over its radius or the square of it, or
    "equal". `radius` is the arcsec that were searched, for images that state no region.
    """

    p_unseen: float = 0.1
    prior: str = "inverse"
    radius: float | None = None

    def __post_init__(self) -> None:
        vars(self)["p_unseen"] = Parameter("p_unseen", 0).checked(self.p_unseen)
        if self.radius is not None:
            vars(self)["radius"] = Parameter("radius", 0, unit="arcsec").checked(self.radius)
        if not 0 <= self.p_unseen < 1:
            remedy = "Use a probability, at least 0 and below 1."
            raise InputError(f"{self.p_unseen} is out of range", field="p_unseen", remedy=remedy)
        if str(self.prior) not in PRIORS:
            remedy = did_you_mean(str(self.prior), PRIORS)
            raise InputError(f"unknown prior {self.prior!r}", field="prior", remedy=remedy)
        if self.radius is not None and not 0 < self.radius <= 180 * 3600:
            remedy = "Give the searched radius in arcsec."
            raise InputError(f"{self.radius} is out of range", field="radius", remedy=remedy)


@dataclass(frozen=True, eq=False)
class ClassicPosteriors:
    """What classic PATH gives for a set of images."""

    prior: Floats
    """P(O) of each candidate, in the order of `Images.candidates`."""
    p_host: Floats
    p_unseen: Floats
    """One an image."""


def classic_path(
    images: Images, choices: Classic, theta0: float = 0.5, offsets: str = "exponential"
) -> ClassicPosteriors:
    """Each candidate's posterior, with priors from the galaxies alone and a stated P(U):

        P(O_k|x) ~ P(O_k) P(x|O_k),    P(U|x) ~ P(U) / searched area,    sum_k P(O_k) = 1 - P(U)

    `theta0` is in half-light radii. Where no candidate can be the host, P(U|x) is one.
    """
    galaxies = images.candidates

    def per_image(values: Floats) -> Floats:
        return np.bincount(galaxies.image, values, len(images)).astype(float)

    counts_power, size_power = PRIORS[choices.prior]
    weight = counts_brighter(galaxies.mag, "path") ** -counts_power * galaxies.size**-size_power
    prior = (1 - choices.p_unseen) * weight / per_image(weight)[galaxies.image]
    seen = prior * position_likelihood(images, PARAMETERS["theta0"].checked(theta0), offsets)
    unseen = choices.p_unseen / _searched_area(images, choices) if choices.p_unseen else 0.0

    total = per_image(seen) + unseen
    hopeless = total == 0
    if hopeless.any():
        warn(
            f"classic PATH: no candidate can be the host of {some_of(images.frb[hopeless])}, "
            "so P(U) is 1 there in spite of its prior of 0"
        )
    total[hopeless] = 1.0
    p_unseen = np.where(hopeless, 1.0, unseen / total)
    return ClassicPosteriors(prior, seen / total[galaxies.image], p_unseen)


def best_posteriors(images: Images, rule: Rule) -> Floats:
    """Each image's highest posterior, as a rule of confidence finds it. They need a region."""
    best = np.zeros(len(images))
    found = classic_path(images, Classic(rule.unseen), RULE_THETA0, RULE_OFFSETS)
    np.maximum.at(best, images.candidates.image, found.p_host)
    return best


def _searched_area(images: Images, choices: Classic) -> float:
    """In arcsec^2."""
    if isinstance(images.region, Box):
        return images.region.east_west * images.region.north_south
    radius = images.region.radius if images.region else choices.radius
    if radius is None:
        raise InputError(
            "classic PATH needs the area that was searched for candidates",
            file=images.source,
            remedy="Give its radius in arcsec (--radius), or a prior P(U) of 0 (--p-unseen).",
        )
    return math.pi * radius**2


Redshift = tuple[float, float]


def confident_run(
    run: Run,
    threshold: float = 0.95,
    classic: Classic | None = None,
    bright_hosts: object = None,
    *,
    corrected: bool = True,
) -> Run:
    """A radio-only run of the bursts whose host classic PATH puts above `threshold`.

    `run` is whatever `load` takes, and `classic` sets PATH's priors. The new run states that rule,
    so that a fit allows for the bursts left out. With `corrected` false it is fitted as if
    complete, as is traditional, and parameters of hosts are no longer free.

    Bursts that have a secure redshift and no image stay. `bright_hosts` is a table of hosts with
    `frb`, `mag` and `z`, such as a simulated sample's truth: those too bright for their image's
    catalogue count as identified.
    """
    if not 0.5 <= threshold < 1:
        remedy = "Use a probability, at least 0.5 and below 1."
        raise InputError(f"{threshold} is out of range", field="threshold", remedy=remedy)
    if not run.images:
        raise InputError("the run has no images", file=run.name, remedy="Add an [[images]] block.")
    classic, own = classic or Classic(), (run.values["theta0"], run.model.offsets)
    offsets = (RULE_THETA0, RULE_OFFSETS) if corrected else own
    confident = _confident_redshifts(run, threshold, classic, *offsets)
    limits = {
        str(name): float(limit)
        for images in run.images
        for name, limit in zip(images.frb, images.bright_limit, strict=True)
        if limit > MAG_MIN
    }
    bright = {} if bright_hosts is None else _too_bright(bright_hosts, limits)
    confident |= bright
    added = f", {len(bright)} of them too bright to be listed" * (bright_hosts is not None)
    if limits and bright_hosts is None:
        added = f", and no host brighter than magnitude {min(limits.values()):.3g}"
    if limits and bright_hosts is None and not corrected:
        warn(
            f"the catalogue lists no galaxy brighter than magnitude {min(limits.values()):.3g}, so "
            "the nearest bursts are left out, and gamma will come out too shallow. Add their hosts "
            "back with --bright-hosts: a table of frb, mag and z, such as a sample's truth.csv"
        )
    if unknown := [name for name, (z, _) in confident.items() if np.isnan(z)]:
        warn(f"left out, because the confident host has no redshift: {some_of(unknown)}")

    imaged = {str(name): (np.nan, 0.0) for images in run.images for name in images.frb}
    if corrected:
        stated = (
            _with_rule(run, s, threshold, classic, bright_hosts is not None) for s in run.surveys
        )
    else:
        stated = (replace(s, reported="all", imaging=()) for s in run.surveys)
    surveys = tuple(_with_secure_hosts(survey, imaged | confident) for survey in stated)
    kept, listed = (sum(len(s.bursts) for s in group) for group in (surveys, run.surveys))
    if not kept:
        raise InputError(
            f"no burst has a host above {threshold} with a redshift",
            file=run.name,
            remedy="Give the candidates a z column, or lower the threshold.",
        )
    account = f"kept {kept} of {listed} bursts, with hosts above {threshold}{added}"
    account += "; the run states that rule" if corrected else "; uncorrected for the rest"
    optical = idle_parameters(replace(run, surveys=surveys, images=()))
    return replace(
        run,
        name=f"{run.name}-confident",
        surveys=surveys,
        images=(),
        priors={name: prior for name, prior in run.priors.items() if name not in optical},
        settings=run.settings | {"images": []},
        notes=(*run.notes, Note(account)),
    )


def _with_rule(
    run: Run, survey: Survey, threshold: float, classic: Classic, bright_hosts: bool
) -> Survey:
    """Its `imaging` is that of all its images, the doubtful ones too."""
    ruled = replace(
        survey, reported="confident", confidence=threshold, confidence_unseen=classic.p_unseen,
        use_count=False,
    )  # fmt: skip
    if not (kinds := own_kinds(run, ruled)[0]):
        return survey
    for refused, cause in (
        (classic.prior != "inverse", f"the {classic.prior} prior"),
        (any(images.catalogue for images in run.images), "a wide catalogue"),
        (survey.reported == "seen", f'{survey.name}, which has reported = "seen"'),
        (survey.rule and survey.confidence > threshold, f"a threshold below {survey.name}'s own"),
    ):
        if refused:
            remedy = (
                "Add --no-correction (corrected=False) to fit the sample as if it were complete."
            )
            raise InputError(f"the choice of hosts cannot be corrected for {cause}", remedy=remedy)
    searched = Circle(classic.radius) if classic.radius else None
    imaging = (replace(k, region=k.region or searched, bright_hosts=bright_hosts) for k in kinds)
    return replace(ruled, imaging=survey.imaging or tuple(imaging))


def _too_bright(source: object, limits: dict[str, float]) -> dict[str, Redshift]:
    """The redshifts of the table's hosts that lie beyond their burst's limit."""
    if not limits:
        cause = "the run's catalogues have no bright limit, so no host is too bright for them"
        raise InputError(cause, field="bright_hosts", remedy="State `magnitudes` in [[images]].")
    schema = CANDIDATES.only("frb", "mag", "z")
    table = bind(read_table(source, schema.headings("frb"), "bright_hosts"), schema)
    names, index = read_burst_names(table)
    if strangers := [name for name in names if name not in limits]:
        warn(f"{table.source}: no image with a bright limit is of {some_of(strangers)}")
    again = np.ones(len(index), bool)
    again[np.unique(index, return_index=True)[1]] = False
    table.refuse(again, table.require("frb"), "is listed twice", "Give each burst one host.")
    limit = np.array([limits.get(name, np.nan) for name in names])[index]
    mag, z = table.values("mag", required=False), table.values("z")
    table.refuse(np.isnan(mag) & ~np.isnan(limit), table.require("mag"), "is missing", "Give it.")
    table.refuse(np.isnan(z) & (mag < limit), table.require("z"), "is missing", "Give it.")
    return {str(names[index[row]]): (float(z[row]), 0.0) for row in np.flatnonzero(mag < limit)}


def _confident_redshifts(
    run: Run, threshold: float, classic: Classic, theta0: float, offsets: str
) -> dict[str, Redshift]:
    found = {}
    for images in run.images:
        posteriors = classic_path(images, classic, theta0, offsets)
        hosts = images.candidates.take(posteriors.p_host > threshold)
        for name, z, z_error in zip(images.frb[hosts.image], hosts.z, hosts.z_error, strict=True):
            found[str(name)] = float(z), float(z_error)
    return found


def _with_secure_hosts(survey: Survey, redshifts: dict[str, Redshift]) -> Survey:
    bursts = survey.bursts
    z, z_error = bursts.z.copy(), bursts.z_error.copy()
    for row, name in enumerate(bursts.name):
        if name in redshifts:
            z[row], z_error[row] = redshifts[name]
    return replace(
        survey,
        bursts=replace(bursts, z=z, z_error=z_error).take(~np.isnan(z)),
        unreported="absent",
        not_followed=(),
        default_dm_ism=survey.typical_dm_ism,
        left_out=(*survey.left_out, *map(str, bursts.name[np.isnan(z)])),
    )
