"""The model's chance of a value below each measured one. Under a true model these are uniform."""

import numpy as np
from scipy.special import ndtr

from fastzdm.assessment.snapshot import Snapshot
from fastzdm.association.distribution import cumulative
from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.images import Images
from fastzdm.kernels.optical.offset_scale import THETA_NODES
from fastzdm.likelihood.optical.regions import chance_outside, size_nodes
from fastzdm.physics.optical.galaxies import completeness, median_log_size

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
    mass = redshifts.radio[rows] * redshifts.dz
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
        mass = _near(bursts.z[rows], bursts.z_error[rows], forecast.z) @ at_z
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
            mass *= completeness(m, images.m50[own], images.completeness_width[own])
            mass *= _inside_region(images, m, snapshot)
            bright, faint = images.bright_limit[own], images.faint_limit[own]
            at = np.hstack([bright, faint, np.clip(mag[here], bright, faint)])
            running = along_rows(at, m, cumulative(mass))
            running -= running[:, :1].copy()
            below[here] = running[:, 2:] / np.maximum(running[:, 1:2], 1e-300)
    return below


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
