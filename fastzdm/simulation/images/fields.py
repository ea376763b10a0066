"""Field galaxies: from the model's counts, clustered, or taken from a real catalogue.

With clustering, every galaxy belongs to a Gaussian clump, whose members share one redshift.
The clumps' sizes double from one kind to the next, and their richness is such that pairs
follow a power law.
"""

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree
from scipy.special import exprel, gamma, ndtr, ndtri

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.images import Circle, area_of
from fastzdm.datatypes.model import Model
from fastzdm.errors import InputError, warn
from fastzdm.io.images.galaxies import HEADINGS, read_galaxies
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.tables.reader import read_table
from fastzdm.physics.optical.clustering import SLOPE, clustered_field, correlation_depth
from fastzdm.physics.optical.galaxies import field_density, within
from fastzdm.physics.optical.sky import ARCSEC, displaced, offsets, unit_vectors
from fastzdm.simulation.bursts.envelope import Z_EDGES
from fastzdm.simulation.draws import Columns, RowTable, joined, take
from fastzdm.simulation.images.galaxies import Imaging, draw_looks, in_any_direction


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
        mean, images = brighter[-1] * area_of(region), len(hosts["mag"])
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


# In arcsec. Galaxies much closer than this would be listed as one.
_SMALLEST_CLUMP = 1.0
# A clump is followed this many deviations from its centre.
_CLUMP_REACH = 4.0
_Z = np.sqrt(Z_EDGES[1:] * Z_EDGES[:-1])


def _clump_kinds(reach: float) -> tuple[Floats, Floats, Floats]:
    """Each kind's deviation, its share of the galaxies, and its pairs' excess over all the sky."""
    sd = _SMALLEST_CLUMP * 2.0 ** np.arange(max(np.log2(4 * reach / _SMALLEST_CLUMP), 1))
    # theta^-slope is the sum of height * exp(-theta^2 / (4 sd^2)) over every kind.
    height = 2 * np.log(2) / gamma(SLOPE / 2) * (2 * sd) ** -SLOPE
    # All larger clumps are as good as flat across a cut-out, so the last kind stands for them too.
    height[-1] /= 1 - 2**-SLOPE
    excess = height * 4 * np.pi * sd**2
    # Pairs leave this open. It makes large clumps both commoner to live in and richer.
    return sd, np.sqrt(excess) / np.sqrt(excess).sum(), excess


class ClusteredField(PoissonField):
    """On average the same counts and redshifts, but for the host's own neighbours."""

    def __init__(self, imaging: Imaging, model: Model) -> None:
        super().__init__(imaging, model)
        field = clustered_field(model, "clustered")
        self._edges = imaging.magnitudes[::10]
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        by_redshift = field.density(_Z[:, None], middles)
        self._magnitudes = RowTable(by_redshift * self._listed_between(self._edges))
        self._depth = correlation_depth(_Z, model)

    def _scatter(self, rng: Generator, centres: Columns, hosts: Columns) -> Columns:
        count, reach = len(hosts["z"]), self._imaging.reach
        per_arcsec2 = self._magnitudes.totals @ np.diff(Z_EDGES)
        expected = float(per_arcsec2) * 4 * reach**2 * count
        limits.ROWS.check(expected, field="field galaxies in all cut-outs")
        kinds = _clump_kinds(reach)
        host_kind = rng.choice(len(kinds[0]), count, p=kinds[1])
        host_place = np.array(offsets(centres["ra"], centres["dec"], hosts["ra"], hosts["dec"]))
        parts = []
        for kind, (sd, share, excess) in enumerate(zip(*kinds, strict=True)):
            richness = self._magnitudes.totals * self._depth * excess / share
            others = self._clumps(rng, count, sd, share, richness)
            own = np.flatnonzero(host_kind == kind)
            east, north = rng.normal(host_place[:, own], sd)
            # A Poisson clump that is known to hold the host has as many others as any clump.
            members = rng.poisson(richness[_cell(hosts["z"][own])])
            with_host = {"image": own, "z": hosts["z"][own], "east": east, "north": north}
            parts.append(self._members(rng, joined([others, with_host | {"members": members}]), sd))
        return joined(parts)

    def _clumps(
        self, rng: Generator, images: int, sd: float, share: float, richness: Floats
    ) -> Columns:
        """Those near each cut-out that have a listed member. Most distant ones have none."""
        half_side = self._imaging.reach + _CLUMP_REACH * sd
        density = share * self._magnitudes.totals * exprel(-richness)
        nearer = np.append(0, np.cumsum(density * np.diff(Z_EDGES)))
        image = np.repeat(np.arange(images), rng.poisson(nearer[-1] * 4 * half_side**2, images))
        z = np.interp(rng.random(len(image)) * nearer[-1], nearer, Z_EDGES)
        east, north = rng.uniform(-half_side, half_side, (2, len(image)))
        # As arrivals in time: the first must come, and the rest have what time it leaves.
        mean = richness[_cell(z)]
        left = mean + np.log1p(rng.random(len(z)) * np.expm1(-mean))
        members = 1 + rng.poisson(np.maximum(left, 0))
        return {"image": image, "z": z, "east": east, "north": north, "members": members}

    def _members(self, rng: Generator, clumps: Columns, sd: float) -> Columns:
        """Only those in the square about the cut-out are drawn at all."""
        place = np.array([clumps["east"], clumps["north"]])
        low, high = (ndtr((side * self._imaging.reach - place) / sd) for side in (-1, 1))
        inside = rng.binomial(clumps["members"], np.prod(high - low, axis=0))
        clump = np.repeat(np.arange(len(inside)), inside)
        east, north = place[:, clump] + sd * ndtri(rng.uniform(low[:, clump], high[:, clump]))
        image, z = clumps["image"][clump], clumps["z"][clump]
        column = self._magnitudes.draw(rng, _cell(z))
        mag = rng.uniform(self._edges[column], self._edges[column + 1])
        drawn = {"image": image, "east": east, "north": north, "mag": mag, "z": z}
        return take(drawn, within(self._imaging.region, east, north))


def _cell(z: Floats) -> Integers:
    return np.clip(np.searchsorted(Z_EDGES, z) - 1, 0, len(_Z) - 1)


# A host is any galaxy this close to its magnitude, else the nearest.
_MATCH = 0.05
_POOR_MATCH = 0.5


class CatalogueField:
    """The catalogue is taken as what the images list, so completeness is not applied to it."""

    def __init__(self, imaging: Imaging, model: Model) -> None:
        self._imaging, self._sizes = imaging, model.sizes
        table = read_table(imaging.observing.catalogue, HEADINGS, label="catalogue")
        self._source = table.source
        one_image = np.zeros(len(table), np.int64)
        # A mock sky is as good with its dust as without, so nobody is asked about that.
        shapes = imaging.observing.shapes
        spec = ImagesSpec(localisations="-", candidates="-", shapes=shapes, ebv=False)
        listed = read_galaxies(table, one_image, spec)
        shape = ("axis_ratio", "position_angle") if shapes else ()
        galaxies = {name: getattr(listed, name) for name in ("ra", "dec", "size", "z", *shape)}
        galaxies["mag"] = mag = listed.mag - np.nan_to_num(listed.extinction)
        order = np.argsort(mag)
        order = order[(mag[order] >= imaging.bright) & (mag[order] <= imaging.faint)]
        if not len(order):
            cause = "no galaxy lies within the magnitude limits"
            raise InputError(cause, file=table.source, remedy="Widen them.")
        self._galaxies = take(galaxies, order)

    def place(self, rng: Generator, hosts: Columns) -> Columns:
        """A listed host becomes a galaxy of the catalogue; the others go to blank sky within it."""
        if np.isfinite(hosts["ra"]).any():
            cause = "the halo's DM depends on direction, so bursts cannot move to these galaxies"
            raise InputError(cause, file=self._source, remedy='Use [model] halo = "isotropic".')
        galaxies, listed, wanted = self._galaxies, hosts["listed"], hosts["mag"]
        mag, count = galaxies["mag"], len(wanted)
        low, high = np.searchsorted(mag, [wanted - _MATCH, wanted + _MATCH])
        nearest = np.searchsorted((mag[1:] + mag[:-1]) / 2, wanted)
        match = np.where(high > low, rng.integers(low, np.maximum(high, low + 1)), nearest)
        if poor := np.count_nonzero(listed & (np.abs(mag[match] - wanted) > _POOR_MATCH)):
            warn(
                f"{self._source}: {poor} hosts have no galaxy within {_POOR_MATCH} mag and take "
                f"the nearest; the catalogue spans {mag[0]:.1f} to {mag[-1]:.1f}"
            )
        match = np.where(listed, match, rng.integers(len(mag), size=count))
        away = in_any_direction(rng, np.where(listed, 0, 2 * self._imaging.reach))
        ra, dec = displaced(galaxies["ra"][match], galaxies["dec"][match], *away)
        looks = draw_looks(rng, wanted, self._sizes, self._imaging.observing.shapes)
        return hosts | {
            "mag": np.where(listed, mag[match], wanted),
            **{name: np.where(listed, galaxies[name][match], own) for name, own in looks.items()},
            "ra": ra,
            "dec": dec,
            "match": np.where(listed, match, -1),
        }

    def around(self, rng: Generator, centres: Columns, hosts: Columns) -> Columns:
        """Every galaxy in each cut-out, but for the host."""
        tree = KDTree(unit_vectors(self._galaxies["ra"], self._galaxies["dec"]))
        pairs = KDTree(unit_vectors(centres["ra"], centres["dec"])).sparse_distance_matrix(
            tree, self._imaging.reach * ARCSEC, output_type="ndarray"
        )
        image, galaxy = pairs["i"].astype(np.int64), pairs["j"]
        near = take(self._galaxies, galaxy) | {"image": image}
        east, north = offsets(centres["ra"][image], centres["dec"][image], near["ra"], near["dec"])
        inside = within(self._imaging.region, east, north)
        return take(near, inside & (galaxy != hosts["match"][image]))
