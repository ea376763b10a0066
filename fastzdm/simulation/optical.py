"""Each burst's host, localisation and image."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes.arrays import Flags, Floats, Names
from fastzdm.datatypes.images import Candidates, Images
from fastzdm.datatypes.localisation import Ellipse
from fastzdm.datatypes.model import Model
from fastzdm.parameters import REPEATER_HOST_PARAMETERS
from fastzdm.physics.field_counts import within
from fastzdm.physics.galaxies import counts_brighter
from fastzdm.physics.sky import displaced, offsets
from fastzdm.simulation import galaxies
from fastzdm.simulation.catalogue import CatalogueField
from fastzdm.simulation.columns import Columns, joined, take
from fastzdm.simulation.fields import PoissonField
from fastzdm.simulation.imaging import Imaging


def draw_images(
    rng: Generator,
    names: Names,
    bursts: Columns,
    imaging: Imaging,
    model: Model,
    values: Mapping[str, float],
) -> tuple[Images, Columns]:
    """The images, and the truth about each burst's host."""
    kind = PoissonField if imaging.observing.catalogue is None else CatalogueField
    field, count = kind(imaging, model.sizes), len(names)
    hosts = _hosts(rng, bursts, model, values)
    hosts["listed"] = rng.random(count) < imaging.chance_listed(hosts["mag"])
    hosts = field.place(rng, hosts)
    centres = _localisations(rng, hosts, imaging)
    hosts["listed"] &= within(imaging.region, *_offsets(centres, hosts))

    others = field.around(rng, centres, hosts)
    others["is_host"] = np.zeros(len(others["image"]), bool)
    listed = joined([others, take(hosts | {"is_host": hosts["listed"]}, hosts["listed"])])
    # Nearest first, so that the order tells nothing that the positions do not.
    separation = np.hypot(*_offsets(centres, listed))
    listed = take(listed, np.argsort(listed["image"] + separation / (2 * imaging.reach)))
    z = _followed_up(rng, listed, centres, imaging, model)

    image, host_row = listed["image"], np.full(count, -1)
    row_in_image = np.arange(len(image)) - np.searchsorted(image, np.arange(count))[image]
    host_row[image[listed["is_host"]]] = row_in_image[listed["is_host"]]
    candidates = Candidates(
        name=np.zeros(len(image), "U1"),
        row=np.arange(len(image)) + 2,
        z=z,
        z_error=np.where(np.isnan(z), 0.0, imaging.observing.z_error),
        **{name: listed[name] for name in ("image", "ra", "dec", "size", "mag")},
    )
    ellipses = tuple(
        Ellipse(ra, dec, imaging.major, imaging.minor, theta)
        for ra, dec, theta in zip(*(column.tolist() for column in centres.values()), strict=True)
    )
    depth = (imaging.m50, imaging.width, imaging.bright, imaging.faint)
    m50, width, bright, faint = (np.full(count, float(value)) for value in depth)
    region = imaging.region if imaging.observing.correction else None
    images = Images("simulated", names, ellipses, m50, width, bright, faint, candidates, region)
    truth = {"mag": hosts["mag"], "ang_size": hosts["size"], "offset": hosts["offset"]}
    return images, truth | {"host_row": host_row}


def _hosts(rng: Generator, bursts: Columns, model: Model, values: Mapping[str, float]) -> Columns:
    assert model.hosts is not None
    z = bursts["z"]
    mag, offset = np.empty((2, len(z)))
    of_repeaters = {name: values[twin] for name, twin in REPEATER_HOST_PARAMETERS.items()}
    for group, own in ((~bursts["repeater_host"], {}), (bursts["repeater_host"], of_repeaters)):
        if group.any():
            given = {**values, **own}
            mag[group] = galaxies.draw_host_magnitudes(rng, z[group], model.hosts, given)
            offset[group] = galaxies.draw_offsets(rng, group.sum(), model.offsets, given["theta0"])
    return {"image": np.arange(len(z)), "z": z, "mag": mag, "offset": offset}


def _localisations(rng: Generator, hosts: Columns, imaging: Imaging) -> Columns:
    count = len(hosts["z"])
    from_host = galaxies.in_any_direction(rng, hosts["offset"] * hosts["size"])
    ra, dec = displaced(hosts["ra"], hosts["dec"], *from_host)
    theta = rng.uniform(0, 180, count) * (imaging.major > imaging.minor)
    along, across = rng.standard_normal((2, count)) * [[imaging.major], [imaging.minor]]
    sin, cos = np.sin(np.radians(theta)), np.cos(np.radians(theta))
    ra, dec = displaced(ra, dec, along * sin + across * cos, along * cos - across * sin)
    return {"ra": ra, "dec": dec, "theta": theta}


def _offsets(centres: Columns, listed: Columns) -> tuple[Floats, Floats]:
    image = listed["image"]
    return offsets(centres["ra"][image], centres["dec"][image], listed["ra"], listed["dec"])


def _best_of_each_image(listed: Columns, centres: Columns, imaging: Imaging) -> Flags:
    """By a rough PATH score, which knows neither the true host nor any parameter."""
    east, north = _offsets(centres, listed)
    theta = np.radians(centres["theta"][listed["image"]])
    along = east * np.sin(theta) + north * np.cos(theta)
    across = east * np.cos(theta) - north * np.sin(theta)
    long, short = (axis**2 + listed["size"] ** 2 for axis in (imaging.major, imaging.minor))
    score = -(along**2 / long + across**2 / short + np.log(long * short)) / 2
    score -= np.log(counts_brighter(listed["mag"]))
    highest = np.full(len(centres["ra"]), -np.inf)
    np.maximum.at(highest, listed["image"], score)
    return score == highest[listed["image"]]


def _followed_up(
    rng: Generator, listed: Columns, centres: Columns, imaging: Imaging, model: Model
) -> Floats:
    """Each candidate's measured redshift, or NaN."""
    rule, z = imaging.observing.redshifts, listed["z"].copy()
    if rule == "none":
        return np.full(len(z), np.nan)
    assert model.field_redshifts is not None
    chosen = _best_of_each_image(listed, centres, imaging) | (rule == "all")
    unknown = chosen & np.isnan(z)
    z[unknown] = galaxies.draw_field_redshifts(rng, listed["mag"][unknown], model.field_redshifts)
    return np.where(chosen, galaxies.measured_redshifts(rng, z, imaging.observing.z_error), np.nan)
