"""What each image's galaxies say of one another's redshifts, and of an unseen host.

physics/optical/clustering.py defines C(z). It has no fitted parameter, and is found once.
"""

import math

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers, Singles
from fastzdm.datatypes.images import Circle, Images, Region, area_of
from fastzdm.datatypes.model import FieldRedshifts, Model
from fastzdm.kernels.optical import neighbours as kernel
from fastzdm.kernels.simd.lanes import aligned, aligned_zeros
from fastzdm.likelihood.numerics.grids import RedshiftGrid
from fastzdm.likelihood.numerics.stage import Part, Parts, records
from fastzdm.likelihood.optical.candidates import MatchedCandidates, are_resolved
from fastzdm.physics.cosmology import Z_MAX, Z_MIN
from fastzdm.physics.optical import clustering
from fastzdm.physics.optical.galaxies import candidate_offsets, within

# In a more crowded image, a galaxy's neighbours count as far out as holds this many.
MOST_NEIGHBOURS = 200
_MAG_STEP = 0.002
_AT_ONCE = 4096


class Neighbours(Part):
    """Factors by z, which are one in images without clustering."""

    @staticmethod
    def needed(parts: Parts) -> bool:
        return parts.layout.has_images and any(each.clustering for each in parts.layout.run.images)

    def __init__(self, parts: Parts) -> None:
        matches, grid = parts[MatchedCandidates], parts.layout.grids.redshift
        self.of_unseen = np.ones((len(matches.burst), grid.count), np.float32)
        """C(z), averaged over the localisation, by [image, z]. It multiplies P(U|z)."""
        self.of_candidates = np.ones((len(matches.owner), grid.count), np.float32)
        """C(z) over its mean under the candidate's K(z), by [candidate, z]. It multiplies K, and
        so the odds at each z. It is one for a spectrum."""
        image_set, candidate = matches.origin()
        for k, images in enumerate(matches.sets):
            if images.clustering:
                fields, here = _Fields(images, parts.layout.model, grid), matches.image_set == k
                self.of_unseen[here] = fields.of_unseen()[matches.image[here]]
                self.of_candidates[image_set == k] = fields.of_candidates(candidate[image_set == k])


class _Fields:
    """A set of images, each with its galaxies from south to north."""

    def __init__(self, images: Images, model: Model, grid: RedshiftGrid) -> None:
        field, z = clustering.clustered_field(model), np.clip(grid.z, Z_MIN, Z_MAX)
        east, north = candidate_offsets(images)
        order = np.lexsort((north, images.candidates.image))
        self._images, self._grid, self._place = images, grid, np.argsort(order)
        self._east, self._north = east[order], north[order]
        self._starts = images.candidates.image.searchsorted(np.arange(len(images) + 1))
        self._redshifts = _redshift_densities(images, order, field, grid)
        self._has_spectrum = (np.isfinite(images.candidates.z) & (images.candidates.z_error == 0))[
            order
        ]
        self._regions, self._counted = self._searched()
        self._depth = clustering.correlation_depth(z, model)
        listed, kind = clustering.listed_densities(images, field, z)
        self._listed = listed[kind]
        if images.region is None:
            # Such a list may be a selection, and no check would tell. Galaxies that it leaves out
            # must not pass for a void, which would rule out an unseen host.
            expected = (self._listed * grid.dz).sum(axis=1) * list(map(area_of, self._regions))
            found = 1 + np.bincount(images.candidates.image, self._counted, len(images))
            most = found + 2 * np.sqrt(found)
            self._listed *= (most / np.maximum(expected, most))[:, None]

    def _rows(self, image: int) -> slice:
        return slice(self._starts[image], self._starts[image + 1])

    def _searched(self) -> tuple[list[Region], Flags]:
        """Each image's region, and the galaxies within it."""
        regions, counted = [], np.zeros(len(self._east), bool)
        for image, region in enumerate(self._images.regions):
            east, north = self._east[self._rows(image)], self._north[self._rows(image)]
            # Else the circle that fits inside a square cut-out with a candidate in its corner.
            regions.append(region or Circle(np.hypot(east, north).max(initial=0) / math.sqrt(2)))
            counted[self._rows(image)] = within(regions[-1], east, north)
        return regions, counted

    def of_unseen(self) -> Floats:
        contrast = np.empty(self._listed.shape)
        for image, localisation in enumerate(self._images.localisations):
            place, rows = clustering.as_gaussians(localisation), self._rows(image)
            at = clustering.ring_weights_at(place, self._east[rows], self._north[rows])
            found = np.einsum("jr,jz->rz", at * self._counted[rows, None], self._redshifts[rows])
            over = clustering.ring_weights_within(place, self._regions[image])
            kappa = clustering.screened(clustering.RINGS[:, None], self._depth, self._listed[image])
            contrast[image] = 1 + (kappa * (found - np.outer(over, self._listed[image]))).sum(
                axis=0
            )
        return contrast

    def of_candidates(self, chosen: Integers) -> Singles:
        contrast = np.ones_like(self._redshifts)
        if not self._has_spectrum.all():
            east, north = np.array([*map(_half_sides, self._regions)]).T
            crowded = np.diff(self._starts) / MOST_NEIGHBOURS
            reach = np.sqrt(
                np.array([*map(area_of, self._regions)]) / np.pi / np.maximum(crowded, 1)
            )
            fields = records(
                kernel.FIELD, len(reach), first=self._starts[:-1], stop=self._starts[1:],
                east=east, north=north, reach=np.where(crowded > 1, reach, 1e7),
            )  # fmt: skip
            galaxies = np.array([self._east, self._north, self._counted, ~self._has_spectrum])
            work = kernel.Neighbourhoods(
                fields, galaxies, self._redshifts, aligned(self._depth),
                aligned(self._listed * self._depth), clustering.CORE, clustering.SLOPE, contrast,
            )  # fmt: skip
            kernel.sum_neighbours(work)
            dz = self._grid.dz.astype(np.float32)
            contrast /= np.einsum("jz,jz,z->j", contrast, self._redshifts, dz)[:, None]
        return contrast[self._place[chosen]]


def _half_sides(region: Region) -> tuple[float, float]:
    if isinstance(region, Circle):
        return region.radius, 0.0
    return region.east_west / 2, region.north_south / 2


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
    measured = np.flatnonzero(np.isfinite(listed.z))
    for some in np.split(measured, np.arange(_AT_ONCE, len(measured), _AT_ONCE)):
        z, error, skew = (c[some, None] for c in (listed.z, listed.z_error, listed.z_skew))
        # What the nodes cannot resolve is shared between the two nearest.
        node = grid.position(np.clip(z, Z_MIN, Z_MAX))
        own = np.maximum(1 - np.abs(node - np.arange(grid.count)), 0) / grid.spacing
        if (broad := resolved[some]).any():
            apart = grid.z - z[broad]
            pull = apart / (error[broad] * (1 + skew[broad] * np.sign(apart)))
            own[broad] = np.exp(-(pull**2) / 2)
            own[broad] *= 1 if images.z_phot_is_posterior else densities[some[broad]]
        outliers = images.z_outliers * (error > 0)
        densities[some] = (1 - outliers) * _normalised(own, grid) + outliers * densities[some]
    return densities


def _normalised(density: Floats, grid: RedshiftGrid) -> Floats:
    return density / np.einsum("jz,z->j", density, grid.dz)[:, None]
