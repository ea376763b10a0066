"""The statistics of the model checks: how far bursts, hosts and images lie from the model."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize_scalar
from scipy.special import chdtr, chdtrc, ndtr, ndtri, xlogy

from fastzdm.assessment.snapshot import Snapshot
from fastzdm.association.burst import cumulative
from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.images import Ellipse, Images
from fastzdm.datatypes.survey import Bursts, Survey
from fastzdm.errors import FastzdmWarning, InputError, warn
from fastzdm.kernels.optical.offset_scale import THETA_NODES
from fastzdm.likelihood.optical.pass_rates import pass_rates
from fastzdm.likelihood.optical.positions import at_theta0
from fastzdm.likelihood.optical.regions import chance_outside, size_nodes
from fastzdm.physics.cosmology import varying
from fastzdm.physics.optical.clustering import expected_neighbours
from fastzdm.physics.optical.galaxies import (
    completeness,
    expected_field_galaxies,
    median_log_size,
    within,
)
from fastzdm.physics.optical.reporting import own_kinds, typical_kinds
from fastzdm.physics.optical.sky import offsets
from fastzdm.physics.radio.detection import WIDTH_PARAMETERS
from fastzdm.simulation.images.galaxies import draw_offsets, in_any_direction
from fastzdm.simulation.simulate import simulate

# One stray burst is a matter for outliers.py, and should not decide a survey's check.
_FARTHEST_RANK = 1e-4


@dataclass(frozen=True, eq=False)
class Scores:
    """One quantity of one survey, at one parameter point."""

    survey: str | None
    """None for all surveys together."""
    quantity: str
    size: float
    """How many bursts or images went into it."""
    sigmas: dict[str, float]
    """Positive where the data are higher (shift) or wider (spread) than predicted."""
    ranks: Floats = field(default_factory=lambda: np.empty(0))
    observed: float = np.nan
    """A median or a count, where the whole survey has one prediction."""
    predicted: float = np.nan


def rank_sigmas(ranks: Floats, replicas: float = np.inf) -> dict[str, float]:
    """The mean and the mean square of the ranks' normal quantiles, each in its own errors.

    Ranks among a finite number of `replicas` share the noise of those.
    """
    count, quantiles = len(ranks), ndtri(np.clip(ranks, _FARTHEST_RANK, 1 - _FARTHEST_RANK))
    shift, spread = (
        quantiles.sum() / np.sqrt(count),
        chi_squared_sigmas(quantiles @ quantiles, count),
    )
    noise = np.sqrt(1 + count / replicas)
    return {"shift": shift / noise, "spread": spread / noise}


def chi_squared_sigmas(value: float, freedom: int) -> float:
    """The normal deviate that has the same tail probability."""
    below, above = np.maximum([chdtr(freedom, value), chdtrc(freedom, value)], 1e-300)
    return float(ndtri(below) if below < above else -ndtri(above))


def poisson_sigmas(count: float, expected: float) -> float:
    """The signed root of the deviance."""
    deviance = 2 * (xlogy(count, count / max(expected, 1e-300)) - count + expected)
    return float(np.sign(count - expected) * np.sqrt(max(deviance, 0)))


def trial_sigmas(count: int, chances: Floats) -> float:
    """The same for the successes in trials of unequal chances, against a shift of all log odds."""
    chances = np.clip(chances, 1e-12, 1 - 1e-12)

    def ln_ratio(shift: float) -> float:
        return float(np.log1p(chances * np.expm1(shift)).sum() - shift * count)

    lowest = minimize_scalar(ln_ratio, bounds=(-40, 40), options={"xatol": 1e-3}).fun
    return float(np.sign(count - chances.sum()) * np.sqrt(max(-2 * lowest, 0)))


_TYPICAL_IMAGES = 20


def along_rows(x: Floats, nodes: Floats, table: Floats) -> Floats:
    """Each row of `table`, which is given at `nodes`, interpolated at that row of `x`."""
    place = np.interp(x, nodes, np.arange(len(nodes)))
    left = np.minimum(place.astype(int), len(nodes) - 2)
    low, high = (np.take_along_axis(table, left + step, axis=1) for step in (0, 1))
    return low + (place - left) * (high - low)


def share_below(x: Floats, error: Floats, nodes: Floats, mass: Floats) -> Floats:
    """Of each row of `mass`, when the value is measured with that row's Gaussian error."""
    mass = mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)
    below = along_rows(x[:, None], nodes, cumulative(mass))[:, 0]
    # An error finer than the nodes changes nothing that they can show.
    blurred = error > np.interp(x, nodes, np.gradient(nodes)) / 2
    steps = ndtr((x[blurred, None] - nodes) / error[blurred, None])
    below[blurred] = np.sum(steps * mass[blurred], axis=1)
    return below


def redshift_ranks(
    snapshot: Snapshot, rows: Integers, z: Floats, error: Floats, mag: Floats | None = None
) -> Floats:
    """Given each burst's radio data and, if stated, its host's magnitude.

    Bright hosts are the ones that get a spectrum, so the magnitude has to be taken as given.
    """
    redshifts = snapshot.redshifts
    mass = snapshot.before_images[rows] * redshifts.dz
    if mag is not None:
        m, density = snapshot.host_magnitudes
        mass *= along_rows(np.broadcast_to(mag, (len(density), len(mag))), m, density).T
    return share_below(z, error, redshifts.z, mass)


def dm_ranks(snapshot: Snapshot) -> Floats:
    """Given the redshift, for the bursts of conditional surveys. The others get NaN."""
    bursts, ranks = snapshot.bursts, snapshot.like._dm_ranks(snapshot.point)
    for number in np.unique(snapshot.survey_of[snapshot.conditional]):
        if snapshot.surveys[number].telescope:
            continue
        forecast, rows = snapshot.forecasts[number], np.flatnonzero(snapshot.survey_of == number)
        at_z = forecast.dm_given_z * forecast.ddm
        near = _near(bursts.z[rows], bursts.z_error[rows], forecast.z)
        mass = near @ at_z
        if snapshot.like.run.model.separate_repeater_hosts:
            repeating = bursts.repeats[rows] > 1
            mass[repeating] = near[repeating] @ snapshot.repeaters_dm_given_z(number)
        # Half a grid step smooths the nodes into a density.
        error = np.maximum(snapshot.dm_error[rows, None], forecast.ddm / 2)
        own = snapshot.dm_eg[rows]
        below, searched = (
            np.sum(mass * ndtr((dm[:, None] - forecast.dm) / error), axis=1)
            for dm in (own, own + (bursts.max_dm - bursts.dm)[rows])
        )
        ranks[rows] = below / np.maximum(searched, 1e-300)
    return ranks


def _near(z: Floats, error: Floats, nodes: Floats) -> Floats:
    """Weights by [burst, node] for each redshift: linear, or across its error if that is wider."""
    steps, numbers = np.gradient(nodes), np.arange(len(nodes))
    weights = np.maximum(1 - np.abs(np.interp(z, nodes, numbers)[:, None] - numbers), 0)
    wide = error > np.interp(z, nodes, steps) / 2
    weights[wide] = steps * np.exp(-0.5 * ((z[wide, None] - nodes) / error[wide, None]) ** 2)
    return weights


def listed_hosts_brighter(snapshot: Snapshot, rows: Integers, mag: Floats) -> Floats:
    """Of the hosts that each of these bursts' images could list. `mag` has a row for each."""
    m, density = snapshot.host_magnitudes
    image_set, image = snapshot.image_of[:, rows]
    below = np.empty(mag.shape)
    for number, images in enumerate(snapshot.like.run.images):
        if (here := image_set == number).any():
            own = image[here, None]
            mass = (snapshot.redshifts.radio[rows[here]] * snapshot.redshifts.dz) @ density
            listed = completeness(m, images.m50[own], images.completeness_width[own])
            listed *= _inside_region(images, m, snapshot)
            mass *= _where_confident(snapshot, rows[here], listed)
            bright, faint = images.bright_limit[own], images.faint_limit[own]
            at = np.hstack([bright, faint, np.clip(mag[here], bright, faint)])
            running = along_rows(at, m, cumulative(mass))
            running -= running[:, :1].copy()
            below[here] = running[:, 2:] / np.maximum(running[:, 1:2], 1e-300)
    return below


def _where_confident(snapshot: Snapshot, rows: Integers, listed: Floats) -> Floats:
    """The chance of being listed by [burst, m], with that of passing a rule of confidence."""
    run = snapshot.like.run
    for survey in snapshot.surveys:
        if (rule := survey.rule) and rule.confident:
            kinds, names, which = own_kinds(run, survey)
            tables = (pass_rates(kind, rule, run.model).listed for kind in kinds)
            passing = [at_theta0(table, snapshot.values["theta0"]) for table in tables]
            kind_of = dict(zip(names.tolist(), which, strict=True))
            for k, name in enumerate(snapshot.bursts.name[rows].tolist()):
                listed[k] = passing[kind_of[name]].clip(0) if name in kind_of else listed[k]
    return listed


def _inside_region(images: Images, m: Floats, snapshot: Snapshot) -> Floats:
    """The chance that a host of each magnitude lies in the searched region of a typical image."""
    model, step = snapshot.like.run.model, -(-len(images) // _TYPICAL_IMAGES)
    some = list(zip(images.localisations[::step], images.regions[::step], strict=True))
    regions = dict.fromkeys(region for _, region in some if region)
    if not regions:
        return np.ones(len(m))
    outside = np.concatenate(
        [
            chance_outside(
                [place for place, own in some if own == region], region, model.offsets, model.sizes
            )
            for region in regions
        ]
    ).sum(axis=0) / len(some)
    by_size = [np.interp(snapshot.values["theta0"], THETA_NODES, row) for row in outside.T]
    ln_size = np.log(10) * median_log_size(m, model.sizes)
    return 1 - np.interp(ln_size, size_nodes(model.sizes), by_size)


_REPLICAS_A_BURST, _FEWEST_REPLICAS, _MOST_REPLICAS = 5, 300, 100_000


def radio_scores(snapshot: Snapshot, rng: Generator) -> Iterator[Scores]:
    """Each full survey's radio observables, ranked among bursts simulated from the model."""
    for survey in snapshot.full.values():
        try:
            replicas = _replicas(snapshot, survey, rng)
        except InputError as error:
            warn(f"{survey.name} cannot be simulated, so its radio data go unchecked: {error}")
            continue
        predictions = _observables(replicas, survey)
        for quantity, values in _observables(survey.bursts, survey).items():
            observed = values[np.isfinite(values)]
            if len(observed) and (quantity != "width" or models_widths(snapshot, survey)):
                yield _among_replicas(survey, quantity, observed, predictions[quantity], rng)


def count_scores(snapshot: Snapshot) -> Iterator[Scores]:
    """Only counts that the fit used: other exposures are not claimed to be right."""
    run = snapshot.like.run
    if not any(survey.use_count or survey.fits_repeats(run.model) for survey in run.surveys):
        return
    for survey, rate in zip(run.surveys, snapshot.like.rates(**snapshot.point), strict=True):
        if survey.use_count:
            count, expected = float(rate["observed"]), float(rate["expected"])
            sigmas = {"shift": poisson_sigmas(count, expected)}
            yield Scores(survey.name, "count", 1, sigmas, observed=count, predicted=expected)
        if (
            survey.fits_repeats(run.model)
            and survey in snapshot.full.values()
            and rate["repeater_fraction"] > 0
        ):
            chances = np.full(len(survey.bursts), rate["repeater_fraction"])
            count = int(np.sum(survey.bursts.repeats > 1))
            sigmas, numbers = {"shift": trial_sigmas(count, chances)}, (count, chances.sum())
            yield Scores(survey.name, "repeaters", len(chances), sigmas, np.empty(0), *numbers)


def _replicas(snapshot: Snapshot, survey: Survey, rng: Generator) -> Bursts:
    run = snapshot.like.run
    imaging = typical_kinds(run, survey) if survey.rule else ()
    survey = replace(survey, use_count=False, imaging=imaging)
    alone = replace(run, surveys=(survey,), images=(), model=replace(run.model, sight_lines="own"))
    count = np.clip(_REPLICAS_A_BURST * len(survey.bursts), _FEWEST_REPLICAS, _MOST_REPLICAS)
    # A survey that is given its widths or thresholds is drawn at each of them equally often.
    count += -count % len(survey.bursts)
    seed = int(rng.integers(2**62))
    with warnings.catch_warnings(action="ignore", category=FastzdmWarning):
        sample = simulate(alone, values=snapshot.point, bursts=int(count), seed=seed, images=False)
    return sample.run.surveys[0].bursts


def _observables(bursts: Bursts, survey: Survey) -> dict[str, Floats]:
    # The beam is a histogram, so a measured B can only be compared by its bin.
    centres = np.unique(survey.require_telescope().beam.sensitivity)
    in_bin = centres[np.searchsorted(np.sqrt(centres[1:] * centres[:-1]), bursts.beam)]
    return {
        "dm": bursts.dm - bursts.dm_ism,
        "snr": bursts.snr_ratio,
        "width": bursts.width,
        "beam": np.where(np.isnan(bursts.beam), np.nan, in_bin),
    }


def models_widths(snapshot: Snapshot, survey: Survey) -> bool:
    """Where a curve in DM stands for the effect of width, ln L may know nothing of widths."""
    like = snapshot.like
    fitted = like.run.model.widths_evolve or not varying(like.run).isdisjoint(WIDTH_PARAMETERS)
    return survey.require_telescope().efficiency is None or fitted


def _among_replicas(
    survey: Survey, quantity: str, observed: Floats, replicas: Floats, rng: Generator
) -> Scores:
    """Ties are broken at random, which keeps the ranks of a discrete quantity uniform."""
    replicas = np.sort(replicas)
    low, high = np.searchsorted(replicas, observed), np.searchsorted(replicas, observed, "right")
    ranks = (low + rng.random(len(observed)) * (high - low + 1)) / (len(replicas) + 1)
    sigmas, medians = rank_sigmas(ranks, len(replicas)), map(np.median, (observed, replicas))
    return Scores(survey.name, quantity, len(ranks), sigmas, ranks, *medians)


_REPLICAS = 100


def offset_ranks(snapshot: Snapshot, hosts: Integers, rng: Generator) -> Floats:
    """`hosts` are rows of the candidates. A burst that has a sky map for its ellipse gets NaN."""
    ranks, galaxies = np.full(len(hosts), np.nan), snapshot.galaxies
    for number, images in enumerate(snapshot.like.run.images):
        listed = galaxies["index"][hosts]
        here = np.flatnonzero(galaxies["images"][hosts] == number)
        places = images.candidates.image[listed[here]]
        here = here[[isinstance(images.localisations[place], Ellipse) for place in places]]
        if len(here):
            ranks[here] = _ranks(snapshot, images, listed[here], rng)
    return ranks


def _ranks(snapshot: Snapshot, images: Images, listed: Integers, rng: Generator) -> Floats:
    hosts = images.candidates.take(listed)
    places = [images.localisations[image] for image in hosts.image]
    ra, dec, a, b, theta = np.transpose(
        [(p.ra, p.dec, p.a, p.b, p.theta) for p in places if isinstance(p, Ellipse)]
    )
    error = _stretch(a, b, theta)
    galaxy = _stretch(hosts.size, hosts.size * hosts.axis_ratio, hosts.position_angle)
    profile, theta0 = snapshot.like.run.model.offsets, snapshot.values["theta0"]
    # Each rank needs replicas of its own, or their noise would add up over a large survey.
    radii = draw_offsets(rng, len(a) * _REPLICAS, profile, theta0)
    in_host = in_any_direction(rng, radii).reshape(2, len(a), _REPLICAS).swapaxes(0, 1)
    replicas = galaxy @ in_host + error @ rng.standard_normal(in_host.shape)
    observed = np.transpose(offsets(ra, dec, hosts.ra, hosts.dec))[:, :, None]

    covariance = error @ error.mT + np.mean(radii**2) / 2 * galaxy @ galaxy.mT
    both = np.concatenate([observed, replicas], axis=2)
    distance = np.sum(both * (np.linalg.inv(covariance) @ both), axis=1)
    listable = np.ones((len(a), _REPLICAS), bool)
    regions = images.regions
    for k, image in enumerate(hosts.image.tolist()):
        if region := regions[image]:
            listable[k] = within(region, replicas[k, 0], replicas[k, 1])
    nearer = np.sum(listable & (distance[:, 1:] < distance[:, :1]), axis=1)
    return (nearer + rng.random(len(a))) / (listable.sum(axis=1) + 1)


def _stretch(major: Floats, minor: Floats, angle: Floats) -> Floats:
    """Matrices that turn the unit circle into these ellipses, in arcsec east and north."""
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return np.array([[major * sin, minor * cos], [major * cos, -minor * sin]]).transpose(2, 0, 1)


# Published counts of galaxies are good to about this share.
_COUNTS_ERROR = 0.1


def host_scores(snapshot: Snapshot, rng: Generator) -> Iterator[Scores]:
    """Checks of hosts and images.

    Which galaxy is a burst's host, and whether a listed redshift is wrong, are not known. Both are
    drawn from the posterior: under a true model, a host so drawn is distributed as a real one is.
    """
    bursts, galaxies = snapshot.bursts, snapshot.galaxies
    ranks = {name: np.full(len(bursts), np.nan) for name in ("redshift", "magnitude", "offset")}
    right = ~(rng.random(len(bursts)) < snapshot.terms["p_wrong_host"].data)
    ranks["dm_given_z"] = np.where(right, dm_ranks(snapshot), np.nan)
    secure = np.flatnonzero(
        right & ~snapshot.imaged & ~snapshot.conditional & np.isfinite(bursts.z)
    )
    measured = bursts.z[secure], bursts.z_error[secure]
    ranks["redshift"][secure] = redshift_ranks(snapshot, secure, *measured)
    if snapshot.imaged.any():
        hosts = _drawn_hosts(snapshot, rng)
        yield from _image_counts(snapshot, galaxies["burst"][hosts])
        if snapshot.like.run.model.separate_repeater_hosts:
            # What follows knows the hosts of single bursts only.
            hosts = hosts[bursts.repeats[galaxies["burst"][hosts]] == 1]
        rows, mag, z, error = (galaxies[name][hosts] for name in ("burst", "mag", "z", "z_error"))
        ranks["magnitude"][rows] = listed_hosts_brighter(snapshot, rows, mag[:, None])[:, 0]
        ranks["offset"][rows] = offset_ranks(snapshot, hosts, rng)
        sharp = error == 0
        spectra = rows[sharp], z[sharp], error[sharp], mag[sharp]
        ranks["redshift"][rows[sharp]] = redshift_ranks(snapshot, *spectra)
    for quantity, column in ranks.items():
        yield from _by_survey(snapshot, quantity, column)


def _by_survey(snapshot: Snapshot, quantity: str, ranks: Floats) -> Iterator[Scores]:
    """`ranks` has a row a burst, NaN where it does not apply."""
    for number, survey in enumerate(snapshot.surveys):
        if len(own := ranks[(snapshot.survey_of == number) & np.isfinite(ranks)]):
            yield Scores(survey.name, quantity, len(own), rank_sigmas(own), own)


def _drawn_hosts(snapshot: Snapshot, rng: Generator) -> Integers:
    """Rows of the candidates: at most one a burst, and none where the host is drawn as unseen."""
    burst = snapshot.galaxies["burst"]
    running = np.append(0, np.cumsum(np.nan_to_num(snapshot.galaxies["p_host"])))
    within = running[np.searchsorted(burst, burst)] + rng.random(len(snapshot.bursts))[burst]
    return np.flatnonzero((running[:-1] <= within) & (within < running[1:]))


def _image_counts(snapshot: Snapshot, with_host: Integers) -> Iterator[Scores]:
    """Unseen hosts, and the galaxies that are left once the hosts are taken out."""
    count = len(snapshot.bursts)
    seen = np.bincount(with_host, minlength=count)
    others = np.bincount(snapshot.galaxies["burst"], minlength=count) - seen
    (field, neighbours), found = np.full((2, count), np.nan), snapshot.redshifts
    for number, images in enumerate(snapshot.like.run.images):
        if images.catalogue:
            continue
        here = snapshot.image_of[0] == number
        image, probability = snapshot.image_of[1, here], np.zeros((len(images), len(found.z)))
        probability[image] = found.radio[here] * found.dz
        model = snapshot.like.run.model
        neighbours[here] = expected_neighbours(images, model, found.z, probability)[image]
        field[here] = expected_field_galaxies(images)[image] + neighbours[here]

    for number, survey in enumerate(snapshot.surveys):
        own = (snapshot.survey_of == number) & snapshot.imaged
        if own.any():
            chances = snapshot.terms["p_unseen_prior"].data[own]
            unseen = int(np.sum(1 - seen[own]))
            sigmas, numbers = {"shift": trial_sigmas(unseen, chances)}, (unseen, chances.sum())
            yield Scores(survey.name, "unseen", len(chances), sigmas, np.empty(0), *numbers)
        if (own := own & np.isfinite(field)).any():
            listed, expected = others[own].sum(), field[own].sum()
            # Clustering multiplies a count's variance by one plus a galaxy's neighbours.
            spread = 1 + field[own] @ neighbours[own] / max(expected, 1e-300)
            shift = poisson_sigmas(listed, expected) / np.sqrt(spread + _COUNTS_ERROR**2 * expected)
            numbers = listed, expected
            yield Scores(survey.name, "field", own.sum(), {"shift": shift}, np.empty(0), *numbers)
