"""Hosts drawn from a run's wide catalogue, and those that it does not list.

At a burst's redshift, hosts lie on the sky with the likelihood's own density g: on the catalogue's
galaxies in proportion to their weights, and elsewhere as (1 - c) C.
"""

from collections.abc import Mapping
from typing import cast

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Names, Singles
from fastzdm.datatypes.catalogues import WideCatalogue
from fastzdm.datatypes.images import Ellipse, Images
from fastzdm.datatypes.model import Model
from fastzdm.errors import InputError
from fastzdm.likelihood.optical.catalogue_tables import at_slope, tables_of
from fastzdm.physics.optical import sky_index
from fastzdm.physics.optical.clustering import correlation_depth, excess_within
from fastzdm.physics.optical.sky import displaced, spread_of
from fastzdm.physics.optical.sky_depths import pixel_area
from fastzdm.simulation.draws import Columns
from fastzdm.simulation.images.galaxies import draw_looks, draw_offsets, in_any_direction, turned

# A galaxy is drawn by its group first. These bound the groups' size and their number.
_SMALLEST_GROUP, _MOST_GROUPS = 32, 30_000
_AT_ONCE = 1 << 18
# What has been refused so often has next to no room on the sky, and stays where it last fell.
_MOST_TRIES = 300


def _choose(rng: Generator, weights: np.ndarray) -> Integers:
    """A column of each row."""
    running = np.cumsum(weights, axis=1, dtype=float)
    chosen = (running <= rng.random((len(running), 1)) * running[:, -1:]).sum(axis=1)
    return np.minimum(chosen, weights.shape[1] - 1)


class CatalogueSky:
    """Draws samples like `images`. As many of their bursts lie on the catalogue as of its own."""

    def __init__(self, images: Images, model: Model, values: Mapping[str, float]) -> None:
        self._images, self._model, self._values = images, model, values
        self._own = own = cast(WideCatalogue, images.catalogue)
        self._tables = tables = tables_of(images, model)
        self._pixels = np.flatnonzero(sky_index.exposed_pixels(own))
        self._members = sky_index.galaxies_in(own.galaxies, self._pixels)[0]
        self._redshifts = tables.redshifts(own.galaxies, self._members)
        self._group = max(_SMALLEST_GROUP, -(-len(self._members) // _MOST_GROUPS))
        every = np.arange(len(self._members))
        starts = np.append(every[:: self._group], len(every))
        self._running = {
            as_hosts: np.cumsum(self._weights(every, starts, as_hosts).T, axis=1, dtype=float)
            for as_hosts in (True, False)[: 1 + images.clustering]
        }
        area, slope = len(self._pixels) * pixel_area(own.galaxies), values["host_slope"]
        self._per_area = {kind: sums[:, -1] / area for kind, sums in self._running.items()}
        self._per_area[True] *= np.exp(at_slope(tables.ln_scale, slope))[: tables.count]
        self._shares = at_slope(tables.shares, slope)
        self._depth = correlation_depth(tables.grid.z, model) * images.clustering

    def _weights(self, some: Integers, starts: Integers, as_hosts: bool) -> Singles:
        """Of groups of the exposed galaxies, by [group, z]: as hosts, or as neighbours."""
        tables, slope = self._tables, self._values["host_slope"]
        work = self._redshifts._replace(galaxies=self._redshifts.galaxies[some])
        if not as_hosts:
            return tables.counted(work, starts, tables.count)
        mag = self._own.galaxies.mag[self._members[some]]
        return tables.hosted(work, mag, starts, tables.count, slope=slope)[0]

    def _galaxies(self, rng: Generator, node: Integers, as_hosts: bool) -> Integers:
        """One for each redshift node, in proportion to its weight there."""
        running, group = self._running[as_hosts], np.zeros(len(node), np.int64)
        for each in np.unique(node):
            own = node == each
            group[own] = running[each].searchsorted(rng.random(own.sum()) * running[each, -1])
        chosen = np.zeros(len(node), np.int64)
        for start in range(0, len(node), step := max(_AT_ONCE // self._group, 1)):
            part = slice(start, start + step)
            some = group[part, None] * self._group + np.arange(self._group)
            exists, some = some < len(self._members), np.minimum(some, len(self._members) - 1)
            weights = self._weights(some.ravel(), np.arange(some.size + 1), as_hosts)
            at_node = weights[np.arange(some.size), np.repeat(node[part], self._group)]
            column = _choose(rng, at_node.reshape(some.shape) * exists)
            chosen[part] = some[np.arange(len(some)), column]
        return self._members[chosen]

    def _on_catalogue(self, rng: Generator, count: int) -> Floats:
        """Rows of RA and Dec, uniform over the exposed footprint."""
        galaxies = self._own.galaxies
        pixels = galaxies.pixels[rng.choice(self._pixels, count)]
        return np.array(sky_index.pixel_centres(pixels, galaxies.level, *rng.random((2, count))))

    def _off_catalogue(self, rng: Generator, count: int) -> Floats:
        places, left = np.zeros((2, count)), np.arange(count)
        low, high = np.sin(np.radians(self._own.declinations))
        for _ in range(_MOST_TRIES):
            dec = np.degrees(np.arcsin(rng.uniform(low, high, len(left))))
            places[:, left] = rng.uniform(0, 360, len(left)), dec
            if not len(left := left[sky_index.patch_at(self._own, *places[:, left]) >= 0]):
                break
        return places

    def _unlisted(self, rng: Generator, node: Integers) -> Floats:
        """Places are proposed as 1 + sum_j K_j y_j, and then screened and thinned by 1 - c."""
        tables, radii = (
            self._tables,
            np.append(0, np.geomspace(0.1, self._own.neighbour_radius, 400)),
        )
        places, left, enclosed = (
            np.zeros((2, len(node))),
            np.arange(len(node)),
            excess_within(radii),
        )
        for _ in range(_MOST_TRIES):
            at, reached = node[left], np.full(len(left), enclosed[-1])
            paired = (
                self._per_area.get(False, 0 * self._per_area[True])[at] * self._depth[at] * reached
            )
            beside = rng.random(len(left)) * (1 + paired) > 1
            places[:, left] = self._on_catalogue(rng, len(left))
            if beside.any():
                reached[beside] *= rng.random(beside.sum())
                galaxy, listed = self._galaxies(rng, at[beside], False), self._own.galaxies
                away = in_any_direction(rng, np.interp(reached[beside], enclosed, radii))
                places[:, left[beside]] = displaced(listed.ra[galaxy], listed.dec[galaxy], *away)
            patch = sky_index.patch_at(self._own, *places[:, left])
            density, complete = (
                np.einsum("bm,mb->b", tables.listed[patch], table[:, at])
                for table in (tables.numbers, self._shares)
            )
            chance = (
                (patch >= 0)
                * (1 - complete)
                / (1 + density * self._depth[at] * reached) ** (1 + beside)
            )
            if not len(left := left[rng.random(len(left)) >= chance]):
                break
        return places

    def _hosts(self, rng: Generator, z: Floats) -> tuple[Columns, Flags]:
        """Their positions and looks, and which are listed."""
        tables, galaxies, count = self._tables, self._own.galaxies, len(z)
        node = np.clip(
            tables.grid.position(z) + rng.random(count), 1, tables.grid.count - 2
        ).astype(int)
        covered = rng.random(count) < (np.mean(self._images.share > 0) if len(self._images) else 1)
        traced = covered & (node < tables.count) & (rng.random(count) < self._values["host_share"])
        listed = traced & (
            rng.random(count) < self._per_area[True][np.minimum(node, tables.count - 1)]
        )
        places = self._on_catalogue(rng, count)
        places[:, ~covered] = self._off_catalogue(rng, int((~covered).sum()))
        places[:, traced & ~listed] = self._unlisted(rng, node[traced & ~listed])

        patch = sky_index.patch_at(self._own, *places)
        missed = 1 - tables.listed[patch] * (traced & (patch >= 0))[:, None]
        grid = tables.magnitudes
        mag = grid.mag[_choose(rng, self._shares[:, node].T.clip(0) * missed)]
        mag += grid.step * rng.uniform(-0.5, 0.5, count)
        hosts = {"ra": places[0], "dec": places[1], "mag": mag, "row": np.full(count, -1)}
        hosts |= {"axis_ratio": np.ones(count), "position_angle": np.zeros(count)}
        hosts |= draw_looks(rng, mag, self._model.sizes, shapes=False)
        galaxy = self._galaxies(rng, node[listed], as_hosts=True)
        for name, column in hosts.items():
            column[listed] = getattr(galaxies, name)[galaxy]
        return hosts, listed

    def draw(
        self, rng: Generator, names: Names, bursts: Columns, errors: Floats | None = None
    ) -> tuple[Images, Columns]:
        """As `draw_images`. `errors` are each burst's a, b and angle, if not drawn."""
        if np.isfinite(bursts["ra"]).any():
            cause = "the halo's DM depends on direction, so bursts cannot move to these galaxies"
            raise InputError(
                cause, file=self._images.source, remedy='Use [model] halo = "isotropic".'
            )
        count, (hosts, listed) = len(names), self._hosts(rng, bursts["z"])
        offset = np.zeros(count)
        for group, scale in (
            (~bursts["repeater_host"], "theta0"),
            (bursts["repeater_host"], "theta0_rep"),
        ):
            offset[group] = draw_offsets(rng, group.sum(), self._model.offsets, self._values[scale])
        east, north = in_any_direction(rng, offset * hosts["size"])
        east, north = turned(north, east * hosts["axis_ratio"], hosts["position_angle"])
        a, b, theta = (rng.choice(errors_of(self._images), count) if errors is None else errors).T
        along, across = rng.standard_normal((2, count))
        error = turned(along * a, across * b, theta)
        ra, dec = displaced(*displaced(hosts["ra"], hosts["dec"], east, north), *error)
        places = [Ellipse(*row) for row in np.column_stack([ra, dec, a, b, theta]).tolist()]
        images = sky_index.cross_matched(self._images, self._own, names, places)

        image, host_row = images.candidates.image, np.full(count, -1)
        found = np.flatnonzero(listed[image] & (images.candidates.row == hosts["row"][image]))
        host_row[image[found]] = found - image.searchsorted(image[found])
        truth = {"mag": hosts["mag"], "ang_size": hosts["size"], "offset": offset}
        return images, truth | {"host_row": host_row}


def errors_of(images: Images) -> Floats:
    """Each localisation's a, b and angle. A sky map stands as an ellipse of its own spread."""
    if not len(images):
        raise InputError("the run has no localisation to copy", remedy="Give the error.")
    angles = [place.theta if isinstance(place, Ellipse) else 0 for place in images.localisations]
    return np.column_stack([[spread_of(place) for place in images.localisations], angles])


def turned_at_random(rng: Generator, axes: tuple[float, float], count: int) -> Floats:
    """The same for ellipses of these axes."""
    return np.column_stack(
        [np.tile(sorted(axes, reverse=True), (count, 1)), rng.uniform(0, 180, count)]
    )
