"""Each host's distance from its burst, among the distances that the model would give it."""

import numpy as np
from numpy.random import Generator

from fastzdm.assessment.snapshot import Snapshot
from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.localisation import Ellipse
from fastzdm.physics.optical.field_counts import within
from fastzdm.physics.optical.sky import offsets
from fastzdm.simulation.images.galaxies import draw_offsets, in_any_direction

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
