"""Field galaxies drawn from the model's own counts."""

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes import limits
from fastzdm.datatypes.images import Circle
from fastzdm.datatypes.model import GalaxySizes
from fastzdm.physics.galaxies import field_density
from fastzdm.physics.sky import displaced
from fastzdm.simulation.columns import Columns
from fastzdm.simulation.galaxies import draw_sizes, in_any_direction
from fastzdm.simulation.imaging import Imaging


class PoissonField:
    """Unclustered galaxies with the model's own counts, all over the sky."""

    def __init__(self, imaging: Imaging, sizes: GalaxySizes) -> None:
        self._imaging, self._sizes = imaging, sizes

    def place(self, rng: Generator, hosts: Columns) -> Columns:
        """The hosts, with sizes and positions."""
        count = len(hosts["mag"])
        return hosts | {
            "size": draw_sizes(rng, hosts["mag"], self._sizes),
            "ra": rng.uniform(0, 360, count),
            "dec": np.degrees(np.arcsin(rng.uniform(-1, 1, count))),
        }

    def around(self, rng: Generator, centres: Columns, hosts: Columns) -> Columns:
        """Every listed galaxy in each cut-out, but for the host."""
        edges, region = self._imaging.magnitudes, self._imaging.region
        middles = (edges[1:] + edges[:-1]) / 2
        in_cell = field_density(middles) * self._imaging.chance_listed(middles) * np.diff(edges)
        brighter = np.append(0, np.cumsum(in_cell))
        mean, images = brighter[-1] * self._imaging.area, len(hosts["mag"])
        limits.ROWS.check(mean * images, field="field galaxies in all cut-outs")
        image = np.repeat(np.arange(images), rng.poisson(mean, images))
        mag = np.interp(rng.random(len(image)) * brighter[-1], brighter, edges)
        if isinstance(region, Circle):
            east, north = in_any_direction(rng, region.radius * np.sqrt(rng.random(len(image))))
        else:
            east = (rng.random(len(image)) - 0.5) * region.east_west
            north = (rng.random(len(image)) - 0.5) * region.north_south
        ra, dec = displaced(centres["ra"][image], centres["dec"][image], east, north)
        size, z = draw_sizes(rng, mag, self._sizes), np.full(len(image), np.nan)
        return {"image": image, "ra": ra, "dec": dec, "size": size, "mag": mag, "z": z}
