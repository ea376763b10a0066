"""Each burst's host, localisation and image."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes.arrays import Floats, Names
from fastzdm.datatypes.images import Candidates, Ellipse, Images
from fastzdm.datatypes.model import Model
from fastzdm.parameters import REPEATER_HOST_PARAMETERS
from fastzdm.physics.optical.galaxies import within
from fastzdm.physics.optical.sky import displaced, offsets
from fastzdm.simulation.draws import Columns, joined, take
from fastzdm.simulation.images import galaxies
from fastzdm.simulation.images.fields import CatalogueField, ClusteredField, PoissonField
from fastzdm.simulation.images.galaxies import Imaging, Tables, follow_up

_SEEN = ("image", "ra", "dec", "size", "mag", "axis_ratio", "position_angle")


def draw_images(
    rng: Generator,
    names: Names,
    bursts: Columns,
    imaging: Imaging,
    model: Model,
    values: Mapping[str, float],
) -> tuple[Images, Columns]:
    """The images, and the truth about each burst's host."""
    observing, count = imaging.observing, len(names)
    drawn = ClusteredField if observing.clustered else PoissonField
    field = (drawn if observing.catalogue is None else CatalogueField)(imaging, model)
    hosts = _hosts(rng, bursts, model, values, imaging.tables)
    hosts["listed"] = rng.random(count) < imaging.chance_listed(hosts["mag"])
    hosts = field.place(rng, hosts)
    centres = _localisations(rng, hosts, imaging)
    hosts["listed"] &= within(imaging.region, *_offsets(centres, hosts))

    others = field.around(rng, centres, hosts)
    others["is_host"] = np.zeros(len(others["image"]), bool)
    listed = joined([others, take(hosts | {"is_host": hosts["listed"]}, hosts["listed"])])
    if hidden := observing.masked + (1 - observing.masked) * (1 - imaging.depth.share):
        listed = take(listed, rng.random(len(listed["image"])) >= hidden)
    listed["east"], listed["north"] = _offsets(centres, listed)
    # Nearest first, so that the order tells nothing that the positions do not.
    separation = np.hypot(listed["east"], listed["north"])
    listed = take(listed, np.argsort(listed["image"] + separation / (2 * imaging.reach)))

    image, host_row = listed["image"], np.full(count, -1)
    row_in_image = np.arange(len(image)) - np.searchsorted(image, np.arange(count))[image]
    host_row[image[listed["is_host"]]] = row_in_image[listed["is_host"]]
    candidates = Candidates(
        name=np.zeros(len(image), "U1"),
        row=np.arange(len(image)) + 2,
        **{name: listed[name] for name in _SEEN if name in listed},
        **follow_up(rng, listed, centres["theta"], imaging, model.field_redshifts),
    )
    ellipses = tuple(
        Ellipse(ra, dec, imaging.major, imaging.minor, theta)
        for ra, dec, theta in zip(*(column.tolist() for column in centres.values()), strict=True)
    )
    depth = (imaging.depth.m50, imaging.depth.width, imaging.bright, imaging.faint)
    m50, width, bright, faint = (np.full(count, float(value)) for value in depth)
    region = imaging.region if observing.correction else None
    images = Images(
        "simulated", names, ellipses, m50, width, bright, faint, candidates, region,
        masked=np.array(observing.masked),
        share=np.array(imaging.depth.share),
        galaxy_counts=model.galaxy_counts,
        z_outliers=observing.z_outliers,
        z_phot_is_posterior=observing.z_phot == "posterior",
        clustering=observing.clustered,
    )  # fmt: skip
    truth = {"mag": hosts["mag"], "ang_size": hosts["size"], "offset": hosts["offset"]}
    return images, truth | {"host_row": host_row}


def _hosts(
    rng: Generator, bursts: Columns, model: Model, values: Mapping[str, float], tables: Tables
) -> Columns:
    assert model.hosts is not None
    z = bursts["z"]
    mag, offset = np.empty((2, len(z)))
    of_repeaters = {name: values[twin] for name, twin in REPEATER_HOST_PARAMETERS.items()}
    for group, own in ((~bursts["repeater_host"], {}), (bursts["repeater_host"], of_repeaters)):
        if group.any():
            given = {**values, **own}
            arguments = model.arguments(model.hosts.parameters, given)
            mag[group] = galaxies.draw_host_magnitudes(
                rng, z[group], model.hosts, arguments, tables
            )
            offset[group] = galaxies.draw_offsets(rng, group.sum(), model.offsets, given["theta0"])
    known = {name: bursts[name] for name in ("z", "ra", "dec")}
    return known | {"image": np.arange(len(z)), "mag": mag, "offset": offset}


def _localisations(rng: Generator, hosts: Columns, imaging: Imaging) -> Columns:
    count = len(hosts["z"])
    east, north = galaxies.in_any_direction(rng, hosts["offset"] * hosts["size"])
    if "axis_ratio" in hosts:
        east, north = galaxies.turned(north, east * hosts["axis_ratio"], hosts["position_angle"])
    ra, dec = displaced(hosts["ra"], hosts["dec"], east, north)
    theta = rng.uniform(0, 180, count) * (imaging.major > imaging.minor)
    along, across = rng.standard_normal((2, count)) * [[imaging.major], [imaging.minor]]
    ra, dec = displaced(ra, dec, *galaxies.turned(along, across, theta))
    return {"ra": ra, "dec": dec, "theta": theta}


def _offsets(centres: Columns, listed: Columns) -> tuple[Floats, Floats]:
    image = listed["image"]
    return offsets(centres["ra"][image], centres["dec"][image], listed["ra"], listed["dec"])
