"""What each image's galaxies say of one another's redshifts, and of an unseen host.

physics/optical/clustering.py defines C(z). It has no fitted parameter, and is found once.
"""

import math
from weakref import WeakValueDictionary

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Singles
from fastzdm.datatypes.images import Circle, Images, Region, area_of
from fastzdm.datatypes.model import FieldRedshifts, Model
from fastzdm.kernels.optical import neighbours as kernel
from fastzdm.kernels.simd.lanes import aligned, aligned_zeros, padded
from fastzdm.likelihood.numerics.grids import RedshiftGrid
from fastzdm.likelihood.numerics.stage import Part, Parts, records
from fastzdm.likelihood.optical.candidates import MatchedCandidates, are_resolved
from fastzdm.physics.cosmology import Z_MAX, Z_MIN
from fastzdm.physics.optical import clustering
from fastzdm.physics.optical.galaxies import candidate_offsets, within

# In a more crowded image, a galaxy's neighbours count as far out as holds this many.
MOST_NEIGHBOURS = 200
_MAG_STEP = 0.002
_AT_ONCE = 2048
# Likelihoods of the same images share their factors, as when a burst's page tries each host model.
_in_use: WeakValueDictionary[object, "Neighbours"] = WeakValueDictionary()


class Neighbours(Part):
    """Factors by z, which are one in images without clustering."""

    @staticmethod
    def needed(parts: Parts) -> bool:
        return parts.layout.has_images and any(each.clustering for each in parts.layout.run.images)

    def __init__(self, parts: Parts) -> None:
        matches, grid = parts[MatchedCandidates], parts.layout.grids.redshift
        run, model = parts.layout.run, parts.layout.model
        galaxies = model.field_redshifts, model.correlation_length, model.galaxy_counts
        key = run.surveys, run.images, galaxies, grid.z.tobytes()
        if twin := _in_use.get(key):
            vars(self).update(vars(twin))
            return
        self.of_unseen = np.ones((len(matches.burst), grid.count), np.float32)
        """C(z), averaged over the localisation, by [image, z]. It multiplies P(U|z)."""
        self.of_candidates = np.ones((len(matches.owner), grid.count), np.float32)
        """C(z) over its mean under the candidate's K(z), by [candidate, z]. It multiplies K, and
        so the odds at each z. It is one for a spectrum."""
        image_set, candidate = matches.origin()
        for k, images in enumerate(matches.sets):
            if images.clustering:
                fields, here = _Fields(images, model, grid), matches.image_set == k
                self.of_unseen[here] = fields.of_unseen()[matches.image[here]]
                self.of_candidates[image_set == k] = fields.of_candidates(candidate[image_set == k])
        _in_use[key] = self


class _Fields:
    """A set of images. Each one's galaxies go from west to east, in bands from south to north."""

    def __init__(self, images: Images, model: Model, grid: RedshiftGrid) -> None:
        field, z = clustering.clustered_field(model), np.clip(grid.z, Z_MIN, Z_MAX)
        listed, (east, north) = images.candidates, candidate_offsets(images)
        self._images, self._grid = images, grid
        self._starts = listed.image.searchsorted(np.arange(len(images) + 1))
        self._regions, counted = self._searched(east, north)
        areas, crowded = (
            np.array([*map(area_of, self._regions)]),
            np.diff(self._starts) / MOST_NEIGHBOURS,
        )
        self._reach = np.where(crowded > 1, np.sqrt(areas / np.pi / np.maximum(crowded, 1)), 1e7)
        order, self._nearby = _in_bands(listed.image, *(east, north) / self._reach[listed.image])
        self._place, self._east, self._north = np.argsort(order), east[order], north[order]
        self._counted = counted[order]
        self._has_spectrum = (np.isfinite(listed.z) & (listed.z_error == 0))[order]
        self._redshifts = _redshift_densities(images, order, field, grid)
        self._depth = clustering.correlation_depth(z, model)
        densities, kind = clustering.listed_densities(images, field, z)
        self._listed = densities[kind]
        if images.region is None:
            # Such a list may be a selection, and no check would tell. Galaxies that it leaves out
            # must not pass for a void, which would rule out an unseen host.
            expected = (self._listed * grid.dz).sum(axis=1) * areas
            found = 1 + np.bincount(listed.image, counted, len(images))
            most = found + 2 * np.sqrt(found)
            self._listed *= (most / np.maximum(expected, most))[:, None]

    def _rows(self, image: int) -> slice:
        return slice(self._starts[image], self._starts[image + 1])

    def _searched(self, east: Floats, north: Floats) -> tuple[list[Region], Flags]:
        """Each image's region, and the galaxies within it."""
        regions, counted = [], np.zeros(len(east), bool)
        for image, region in enumerate(self._images.regions):
            own = east[self._rows(image)], north[self._rows(image)]
            # Else the circle that fits inside a square cut-out with a candidate in its corner.
            regions.append(region or Circle(np.hypot(*own).max(initial=0) / math.sqrt(2)))
            counted[self._rows(image)] = within(regions[-1], *own)
        return regions, counted

    def of_unseen(self) -> Floats:
        contrast = np.empty(self._listed.shape)
        for image, localisation in enumerate(self._images.localisations):
            place, rows = clustering.as_gaussians(localisation), self._rows(image)
            counted = rows.start + np.flatnonzero(self._counted[rows])
            found = sum(
                clustering.ring_weights_of(place, self._east[j], self._north[j], self._redshifts[j])
                for j in _in_parts(counted)
            )
            over = clustering.ring_weights_within(place, self._regions[image])
            kappa = clustering.screened(clustering.RINGS[:, None], self._depth, self._listed[image])
            contrast[image] = 1 + (kappa * (found - np.outer(over, self._listed[image]))).sum(
                axis=0
            )
        return contrast

    def of_candidates(self, chosen: Integers) -> Singles:
        contrast = np.ones_like(self._redshifts)
        if not self._has_spectrum.all():
            east, north = np.array([region.half_sides for region in self._regions]).T
            angles = 2 * np.pi * (np.arange(kernel.RAYS) + 0.5) / kernel.RAYS
            room = padded(2 * kernel.RAYS + np.diff(self._starts).max())
            work = kernel.Neighbourhoods(
                fields=records(
                    kernel.FIELD, len(east), first=self._starts[:-1], stop=self._starts[1:],
                    east=east, north=north, reach=self._reach,
                    circle=[isinstance(region, Circle) for region in self._regions],
                ),
                galaxies=np.array([self._east, self._north, self._counted, ~self._has_spectrum]),
                nearby=self._nearby,
                rays=np.array([np.sin(angles), np.cos(angles)]),
                redshifts=self._redshifts,
                depth=aligned(self._depth),
                crowding=aligned(self._listed * self._depth),
                core=clustering.CORE,
                slope=clustering.SLOPE,
                squares=aligned_zeros(room),
                others=np.zeros(room, np.uint32),
                excess=aligned_zeros(2, room),
                contrast=contrast,
            )  # fmt: skip
            kernel.sum_neighbours(work)
            dz = self._grid.dz.astype(np.float32)
            contrast /= np.einsum("jz,jz,z->j", contrast, self._redshifts, dz)[:, None]
        return contrast[self._place[chosen]]


def _in_bands(image: Integers, east: Floats, north: Floats) -> tuple[Integers, Integers]:
    """The galaxies' order, and the kernel's `nearby`. Places are in units of the reach."""
    side = 2 * math.ceil(np.abs([east, north]).max(initial=0) + 2)
    # The bands, laid end to end on one line, with gaps that no reach can cross.
    along = (image * side + np.floor(north)) * side + east
    order = np.argsort(along, kind="stable")
    ends = side * np.array([[-1], [0], [1]]) + [-1.001, 1.001]
    nearby = along[order].searchsorted(ends[..., None] + along[order])
    return order, np.ascontiguousarray(np.moveaxis(nearby, 2, 0))


def _in_parts(rows: Integers) -> list[Integers]:
    return np.split(rows, np.arange(_AT_ONCE, len(rows), _AT_ONCE))


def _redshift_densities(
    images: Images, order: Integers, field: FieldRedshifts, grid: RedshiftGrid
) -> Singles:
    """K(z) of these candidates as field galaxies, by [candidate, z]. Each integrates to one."""
    listed, resolved = images.candidates.take(order), are_resolved(images, grid)[order]
    mags, row = np.unique(np.round(listed.mag / _MAG_STEP), return_inverse=True)
    by_mag = _normalised(
        field.density(np.clip(grid.z, Z_MIN, Z_MAX), _MAG_STEP * mags[:, None]), grid
    )
    densities = np.take(by_mag.astype(np.float32), row, 0, aligned_zeros(len(row), grid.count))

    def measure(some: Integers, own: Floats) -> None:
        outliers = images.z_outliers * (listed.z_error[some, None] > 0)
        densities[some] = (1 - outliers) * _normalised(own, grid) + outliers * densities[some]

    for some in _in_parts(np.flatnonzero(np.isfinite(listed.z) & ~resolved)):
        # What the nodes cannot resolve is shared between the two nearest.
        node = grid.position(np.clip(listed.z[some, None], Z_MIN, Z_MAX))
        measure(some, np.maximum(1 - np.abs(node - np.arange(grid.count)), 0) / grid.spacing)
    for some in _in_parts(np.flatnonzero(resolved)):
        z, error, skew = (c[some, None] for c in (listed.z, listed.z_error, listed.z_skew))
        below, above = (-0.5 / (error * (1 + side * skew)) ** 2 for side in (-1, 1))
        own = np.exp((grid.z - z) ** 2 * np.where(grid.z < z, below, above))
        measure(some, own if images.z_phot_is_posterior else own * densities[some])
    return densities


def _normalised(density: Floats, grid: RedshiftGrid) -> Floats:
    return density / np.einsum("jz,z->j", density, grid.dz)[:, None]
