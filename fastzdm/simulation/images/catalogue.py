"""Hosts and field galaxies taken from a real catalogue, matched by magnitude."""

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.model import Model
from fastzdm.errors import InputError, warn
from fastzdm.io.images import candidates
from fastzdm.io.images.keys import ImagesSpec
from fastzdm.io.tables.reader import read_table
from fastzdm.physics.optical.field_counts import within
from fastzdm.physics.optical.sky import ARCSEC, displaced, offsets
from fastzdm.simulation.columns import Columns, take
from fastzdm.simulation.images.galaxies import draw_looks, in_any_direction
from fastzdm.simulation.images.imaging import Imaging

# A host is any galaxy this close to its magnitude, else the nearest.
_MATCH = 0.05
_POOR_MATCH = 0.5


def _unit_vectors(ra: Floats, dec: Floats) -> Floats:
    ra, dec = np.radians(ra), np.radians(dec)
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


class CatalogueField:
    """The catalogue is taken as what the images list, so completeness is not applied to it."""

    def __init__(self, imaging: Imaging, model: Model) -> None:
        self._imaging, self._sizes = imaging, model.sizes
        table = read_table(imaging.observing.catalogue, candidates.HEADINGS, label="catalogue")
        self._source = table.source
        one_image = np.zeros(len(table), np.int64)
        # A mock sky is as good with its dust as without, so nobody is asked about that.
        shapes = imaging.observing.shapes
        spec = ImagesSpec(localisations="-", candidates="-", shapes=shapes, ebv=False)
        listed = candidates.read_galaxies(table, one_image, spec)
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
        tree = KDTree(_unit_vectors(self._galaxies["ra"], self._galaxies["dec"]))
        pairs = KDTree(_unit_vectors(centres["ra"], centres["dec"])).sparse_distance_matrix(
            tree, self._imaging.reach * ARCSEC, output_type="ndarray"
        )
        image, galaxy = pairs["i"].astype(np.int64), pairs["j"]
        near = take(self._galaxies, galaxy) | {"image": image}
        east, north = offsets(centres["ra"][image], centres["dec"][image], near["ra"], near["dec"])
        inside = within(self._imaging.region, east, north)
        return take(near, inside & (galaxy != hosts["match"][image]))
