"""Field galaxies drawn from the model's own counts."""

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import Circle
from fastzdm.datatypes.model import Model
from fastzdm.physics.optical.galaxies import field_density
from fastzdm.physics.optical.sky import displaced
from fastzdm.simulation.columns import Columns
from fastzdm.simulation.images.galaxies import draw_looks, in_any_direction
from fastzdm.simulation.images.imaging import Imaging


class PoissonField:
    """Unclustered galaxies with the model's own counts, all over the sky."""

    def __init__(self, imaging: Imaging, model: Model) -> None:
        self._imaging, self._sizes, self._counts = imaging, model.sizes, model.galaxy_counts

    def place(self, rng: Generator, hosts: Columns) -> Columns:
        """The hosts with sizes and shapes, and with positions where their bursts have none."""
        looks, anywhere = self._looks(rng, hosts["mag"]), np.isnan(hosts["ra"])
        ra = np.where(anywhere, rng.uniform(0, 360, len(anywhere)), hosts["ra"])
        dec = np.degrees(np.arcsin(rng.uniform(-1, 1, len(anywhere))))
        return hosts | looks | {"ra": ra, "dec": np.where(anywhere, dec, hosts["dec"])}

    def around(self, rng: Generator, centres: Columns, hosts: Columns) -> Columns:
        """Every listed galaxy in each cut-out, but for the host."""
        drawn = self._scatter(rng, centres, hosts)
        image, east, north = drawn["image"], drawn.pop("east"), drawn.pop("north")
        ra, dec = displaced(centres["ra"][image], centres["dec"][image], east, north)
        return drawn | self._looks(rng, drawn["mag"]) | {"ra": ra, "dec": dec}

    def _looks(self, rng: Generator, mag: Floats) -> Columns:
        return draw_looks(rng, mag, self._sizes, self._imaging.observing.shapes)

    def _listed_between(self, edges: Floats) -> Floats:
        """Galaxies per arcsec^2 in each cell of magnitude."""
        middles = (edges[1:] + edges[:-1]) / 2
        density = field_density(middles, self._counts)
        return density * self._imaging.chance_listed(middles) * np.diff(edges)

    def _scatter(self, rng: Generator, centres: Columns, hosts: Columns) -> Columns:
        """Each galaxy's image, arcsec east and north, magnitude, and redshift if that is fixed."""
        edges, region = self._imaging.magnitudes, self._imaging.region
        brighter = np.append(0, np.cumsum(self._listed_between(edges)))
        mean, images = brighter[-1] * self._imaging.area, len(hosts["mag"])
        limits.ROWS.check(mean * images, field="field galaxies in all cut-outs")
        image = np.repeat(np.arange(images), rng.poisson(mean, images))
        mag = np.interp(rng.random(len(image)) * brighter[-1], brighter, edges)
        if isinstance(region, Circle):
            east, north = in_any_direction(rng, region.radius * np.sqrt(rng.random(len(image))))
        else:
            east = (rng.random(len(image)) - 0.5) * region.east_west
            north = (rng.random(len(image)) - 0.5) * region.north_south
        z = np.full(len(image), np.nan)
        return {"image": image, "east": east, "north": north, "mag": mag, "z": z}
