"""Each burst's part of a wide catalogue: its completeness, its neighbours and its possible hosts.

    g(z) = (1 - c(z)) C(z) + sum_k P(x_k|O) h_k(z) T_model(z) / T(z)

Angles are in arcsec, and tables by [image, z] end where the catalogue does.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array

from fastzdm.datatypes.arrays import Floats, Integers, Singles
from fastzdm.datatypes.catalogues import WideCatalogue
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import Model
from fastzdm.kernels.optical import catalogues as kernel
from fastzdm.kernels.optical.catalogue_odds import LEAST_RATIO, SLOPES
from fastzdm.kernels.optical.offset_scale import THETA_NODES
from fastzdm.kernels.simd.lanes import aligned, aligned_zeros
from fastzdm.likelihood.optical.candidates import density_at
from fastzdm.likelihood.optical.catalogue_tables import at_slope, tables_of
from fastzdm.likelihood.optical.positions import (
    ln_moments,
    ln_position_table,
    position_likelihood,
    series_in_blocks,
)
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.optical.clustering import correlation_depth, excess_within
from fastzdm.physics.optical.sky import displaced, likely_offsets

# The places that stand for a localisation, and the rings about each.
_PLACES, _RINGS = 64, 12 * kernel.RINGS_PER_OCTAVE
# theta0 is held for a galaxy if no value moves P(x|O) by this share, or P(x|O) / rho(m) by this
# many magnitudes, which is about as much in the odds.
_HELD_SHARE, _HELD_ODDS = 0.02, 1e-3
_HELD_NODE = int(np.abs(np.log(THETA_NODES / PARAMETERS["theta0"].default)).argmin())
_AT_ONCE = 1 << 16


class Resolved(NamedTuple):
    """The candidates whose P(x|O) depends on theta0."""

    candidates: Integers
    ln_positions: Floats
    """By [one of those, theta0 node]."""


class CatalogueFields:
    """Of one set of images. `count` is the redshift nodes to take, if more than its own."""

    def __init__(self, images: Images, model: Model, count: int = 0) -> None:
        from fastzdm.physics.optical.sky_index import centres_of, patch_at

        self.images, self.tables, self._model = images, tables_of(images, model), model
        self.count, self._own = count or self.tables.count, cast(WideCatalogue, images.catalogue)
        self._centres = centres_of(images.localisations)
        places = [likely_offsets(place, _PLACES) for place in images.localisations]
        self._places = np.array(places).reshape(-1, 2, _PLACES)
        on_sky = displaced(*self._centres[:, :, None], *self._places.transpose(1, 0, 2))
        patch = patch_at(self._own, *(angle.ravel() for angle in on_sky))
        covered = np.flatnonzero(patch >= 0)
        patches, which = np.unique(patch[covered], return_inverse=True)
        parts = np.full(len(covered), 1 / _PLACES, np.float32), (covered // _PLACES, which)
        self._mixture = csr_array(parts, (len(images), len(patches)))
        self._listed = self.tables.listed[patches]
        self.clustering = np.ones((len(images), self.count), np.float32)
        """C(z)."""
        if images.clustering:
            self._weigh_neighbours()

    def _over_listed(self, table: np.ndarray) -> Singles:
        """The sum over m of P(O|m) times a table by [m, z], averaged over each localisation."""
        # einsum, because BLAS's rounding can depend on its number of threads.
        own = table[:, : self.count].astype(np.float32)
        return np.asarray(self._mixture @ np.einsum("pm,mz->pz", self._listed, own))

    def completeness(self, slope: float) -> Singles:
        """c(z)."""
        return self._over_listed(at_slope(self.tables.shares[:, :, : self.count], slope))

    def _weigh_neighbours(self) -> None:
        from fastzdm.physics.optical.sky_index import cones

        radii = self._own.neighbour_radius * 2 ** (
            np.arange(1 - _RINGS, 1) / kernel.RINGS_PER_OCTAVE
        )
        depth = correlation_depth(self.tables.grid.z[: self.count], self._model)
        enclosed = aligned(np.outer(excess_within(radii), depth))
        density = self._over_listed(self.tables.numbers)
        # From a typical place to the next.
        steps = self._places[:, :, :, None] - self._places[:, :, None, 4::8]
        gaps = np.median(np.partition(np.hypot(steps[:, 0], steps[:, 1]), 1, axis=1)[:, 1], axis=1)
        cores = np.minimum(radii.searchsorted(0.6 * gaps), _RINGS - 1)
        # Off the catalogue, nothing is known of neighbours.
        chosen = np.flatnonzero(np.diff(self._mixture.indptr))
        reach = radii[-1] + np.hypot(*self._places.transpose(1, 0, 2)).max(axis=1, initial=0)
        scratch = aligned_zeros(_RINGS + 1, self.count), aligned_zeros(_PLACES)
        for part, owner, galaxy, *offsets in cones(
            self._own, self._centres[:, chosen], reach[chosen]
        ):
            some, factors = chosen[part], aligned_zeros(part.stop - part.start, self.count)
            work = kernel.Neighbours(
                self.tables.redshifts(self._own.galaxies, galaxy),
                owner.searchsorted(np.arange(part.start, part.stop + 1)),
                np.column_stack(offsets), aligned(self._places[some]), cores[some], radii, enclosed,
                aligned(density[some]), *scratch, factors,
            )  # fmt: skip
            kernel.weigh_neighbours(work)
            self.clustering[some] = factors

    def _positions(self) -> tuple[Floats, Resolved]:
        """P(x|O) of the candidates for which theta0 is held, and zero for the others."""
        images, profile = self.images, self._model.offsets
        moments, mag = np.exp(ln_moments(profile).astype(float)), images.candidates.mag
        # From the ends of the range, and near its middle.
        tried, every = [0, _HELD_NODE, -1], np.arange(len(mag))
        values = np.zeros((len(tried), len(mag)))
        for block, _, terms in series_in_blocks(images, every):
            values[:, block] = np.einsum("tk,kc->tc", moments[tried], terms)
        tabulated = np.flatnonzero(np.isnan(values[0]))
        ln_table = ln_position_table(images, tabulated, profile)
        values[:, tabulated] = np.exp(ln_table[tried].astype(float))
        held = np.maximum(values[1], 0)
        allowed = np.maximum(_HELD_SHARE * held, _HELD_ODDS * density_at(images, mag))
        resolved = np.flatnonzero(np.abs(values - held).max(axis=0) > allowed)
        held[resolved] = 0

        ln_positions = np.zeros((len(resolved), len(THETA_NODES)))
        for block, _, terms in series_in_blocks(images, resolved):
            ln_positions[block] = np.log(np.maximum(np.einsum("tk,kc->ct", moments, terms), 1e-40))
        in_table = np.isin(resolved, tabulated)
        ln_positions[in_table] = ln_table[:, tabulated.searchsorted(resolved[in_table])].T
        return held, Resolved(resolved, ln_positions)

    def collapsed(self) -> tuple[Singles, Resolved]:
        """g - 1 by [slope node, image, z], without the galaxies that are resolved."""
        (held, resolved), listed = self._positions(), self.images.candidates
        some = np.flatnonzero(held > 1e-9 * density_at(self.images, listed.mag))
        starts = listed.image[some].searchsorted(np.arange(len(self.images) + 1))
        galaxies = self.tables.redshifts(listed, some)
        excess = self.tables.hosted(
            galaxies, listed.mag[some], starts, self.count, held[some], among=len(some)
        )
        for node in range(len(SLOPES)):
            excess[node] *= np.exp(self.tables.ln_scale[node, : self.count], dtype=np.float32)
            excess[node] += (1 - self._over_listed(self.tables.shares[node])) * self.clustering - 1
        return excess, resolved

    def shapes(self, some: Integers, slope: float) -> Singles:
        """Tilted h(z) of these candidates."""
        listed, starts = self.images.candidates, np.arange(len(some) + 1)
        galaxies = self.tables.redshifts(listed, some)._replace(quintic=1)
        return self.tables.hosted(galaxies, listed.mag[some], starts, self.count, slope=slope)[0]

    def by_redshift(self, probability: Floats, slope: float) -> Iterator[tuple[Integers, Singles]]:
        """Some candidates at a time, with their odds over P(x|O) by [candidate, z].

        `probability` is p(z|x_rad) dz by [image, z].
        """
        scale = np.exp(at_slope(self.tables.ln_scale, slope))
        scaled = (probability * scale)[:, : self.count].astype(np.float32)
        image = self.images.candidates.image
        for start in range(0, len(image), _AT_ONCE):
            some = np.arange(start, min(start + _AT_ONCE, len(image)))
            shapes = self.shapes(some, slope)
            shapes *= scaled[image[some]]
            yield some, shapes

    def priors(self, probability: Floats, slope: float) -> Floats:
        """Each candidate's odds over its P(x|O), in arcsec^2."""
        sums = [odds.sum(axis=1, dtype=float) for _, odds in self.by_redshift(probability, slope)]
        return np.maximum(np.concatenate([np.zeros(0), *sums]), 0)

    def unlisted(self, probability: Floats, slope: float) -> Floats:
        """The odds of a host that the catalogue lacks, by [image, z] on the whole grid."""
        odds = probability.copy()
        odds[:, : self.count] *= np.maximum(1 - self.completeness(slope), 0) * self.clustering
        return odds

    def positions(self, theta0: Floats) -> Floats:
        """P(x|O) of each candidate, given each image's theta0."""
        each = theta0[self.images.candidates.image]
        found = np.zeros(len(each))
        for value in np.unique(theta0):
            own = position_likelihood(self.images, float(value), self._model.offsets)
            found = np.where(each == value, own, found)
        return found

    def ratios(self, probability: Floats, slope: float, theta0: Floats) -> Floats:
        """The integral of p(z|x_rad) g(z) for each image, from the full sum over its galaxies."""
        odds = self.priors(probability, slope) * self.positions(theta0)
        listed = np.bincount(self.images.candidates.image, odds, len(self.images))
        return np.maximum(self.unlisted(probability, slope).sum(axis=1) + listed, LEAST_RATIO)
