"""Photometric redshifts that are summed on the redshift nodes, as most are.

That is some thirty times as fast as points of their own. It interpolates P(m|z) in m and drops the
far tails of p(z|x_rad), which does no harm beside a share of outliers, or in an unlikely host.
The odds are good to 0.5%, or 3% for a galaxy far brighter than the luminosity function's knee.
"""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers, Singles
from fastzdm.errors import InputError
from fastzdm.kernels.optical import photometric as kernel
from fastzdm.kernels.simd.lanes import LANES, aligned_zeros
from fastzdm.likelihood.numerics.grids import clamped_stencils
from fastzdm.likelihood.numerics.stage import Part, Parts, Stage, records
from fastzdm.likelihood.optical.candidates import MatchedCandidates, are_resolved
from fastzdm.likelihood.optical.hosts import Hosts
from fastzdm.likelihood.optical.neighbours import Neighbours
from fastzdm.likelihood.optical.positions import PositionTerms
from fastzdm.likelihood.radio.bursts import BurstIntegrals
from fastzdm.physics.cosmology import Z_MAX, Z_MIN

_LEAST_OUTLIERS = 1e-3
# A host is unlikely if its P(x|O) / rho(m), at a generous theta0, is below this share of its
# image's. The unseen host is given a little, in magnitudes.
_UNLIKELY, _THETA0, _UNSEEN = 0.01, 2.0, 0.01
# In standard deviations: how far blocks follow an error, and where it is cut.
_REACH, _CUT = 4.75, 6.0
_AT_ONCE = 2048


class BroadRedshifts(Part):
    """The candidates `chosen` to be summed on the grid. Other redshifts have their own points."""

    def __init__(self, parts: Parts) -> None:
        layout, matches = parts.layout, parts[MatchedCandidates]
        self.chosen = matches.has_z
        if not matches.has_z.any():
            return
        if layout.model.field_redshifts is None:
            raise InputError("candidates with redshifts need a field-redshift model")
        self.field = layout.model.field_redshifts
        weight = parts[PositionTerms].at(_THETA0)
        harmless = (
            weight < _UNLIKELY * (_UNSEEN + np.bincount(matches.owner, weight))[matches.owner]
        )
        harmless[matches.has_z] |= matches.outliers >= _LEAST_OUTLIERS
        self.chosen = harmless & matches.gather(lambda i: are_resolved(i, layout.grids.redshift))


class PhotometricPriors(Stage):
    """For each candidate whose photometric redshift has the likelihood L(z), per magnitude,

        prior = (1 - z_outliers) integral L(z) P(m|z) p(z|x_rad) dz / integral L(z) P_F(z|m) dz.

    A posterior Q(z) holds the field's P_F(z|m) already, so its L is Q / P_F. Each redshift covers
    whole blocks of nodes, and L is by [block, lane]. The upper L has the neighbours' factor too.
    """

    kernels = kernel.sum_photometric, kernel.sum_photometric_in_parallel

    @staticmethod
    def needed(parts: Parts) -> bool:
        return bool(parts[BroadRedshifts].chosen.any())

    def __init__(self, parts: Parts) -> None:
        layout, matches, broad = parts.layout, parts[MatchedCandidates], parts[BroadRedshifts]
        radio, hosts, grids = parts[BurstIntegrals], parts[Hosts], parts.layout.grids
        super().__init__([], radio, hosts)
        self._grid, self._image = grids.redshift, matches.owner[broad.chosen]
        self.places = np.flatnonzero(broad.chosen[matches.has_z])
        """Among the candidates that have a redshift."""
        z, error, skew, mag = (
            matches.gather(attrgetter(f"candidates.{name}"), broad.chosen)
            for name in ("z", "z_error", "z_skew", "mag")
        )
        sides = error * [1 - skew, 1 + skew]
        ends = self._grid.position(np.clip(z + _REACH * sides * [[-1], [1]], Z_MIN, Z_MAX))
        self._first, last = (ends // LANES).astype(np.int64)
        self._starts = np.concatenate([[0], np.cumsum(last + 1 - self._first)])

        nodes, dz = self._grid.z.reshape(-1, LANES), self._grid.dz.reshape(-1, LANES)
        likelihood, self.field = aligned_zeros(self._starts[-1], LANES), np.zeros(len(z))
        """P_F(z|m), averaged over L."""
        is_posterior = matches.has_posterior(broad.chosen)
        neighbours, candidate = parts.get(Neighbours), np.flatnonzero(broad.chosen)
        for some, blocks, owner, block in self._in_parts():
            apart, own = nodes[block] - z[owner, None], owner - some.start
            squares = (apart / np.where(apart < 0, *sides[:, owner, None])) ** 2
            shape = np.exp(-np.minimum(squares, _CUT**2) / 2) * (squares < _CUT**2)
            shape /= np.sqrt(2 * np.pi) * error[owner, None]
            # A block at a time, so that what depends on z alone is computed just once.
            density = np.empty(shape.shape)
            for each in np.unique(block):
                rows, within = block == each, np.clip(nodes[None, each], Z_MIN, Z_MAX)
                density[rows] = broad.field.density(within, mag[owner[rows], None])
            if is_posterior[some].any():
                divided = shape / np.maximum(density, 1e-30)
                divided /= _integrals(own, divided, dz[block])[own, None]
                shape = np.where(is_posterior[owner, None], divided, shape)
            self.field[some] = np.maximum(_integrals(own, shape * density, dz[block]), 1e-30)
            if neighbours:
                by_block = neighbours.of_candidates.reshape(len(broad.chosen), -1, LANES)
                shape *= by_block[candidate[owner], block]
            likelihood[blocks] = shape

        self._scale = (1 - matches.outliers[self.places]) / self.field
        row, in_m = clamped_stencils(grids.magnitude.position(mag), grids.magnitude.count)
        self.work = kernel.PhotometricPriors(
            redshifts=records(
                kernel.REDSHIFT, len(z), in_m=in_m * self._scale[:, None], row=row,
                burst=matches.burst[self._image], population=matches.population[self._image],
                place=self.places, first_block=self._starts[:-1], blocks=np.diff(self._starts),
                z=LANES * self._first,
            ),
            likelihood=likelihood,
            density=hosts.work.density,
            integrals=radio.work.integrals,
            probability=radio.work.probability,
            priors=layout.zeros(len(matches.outliers)),
        )  # fmt: skip

    def _in_parts(self) -> Iterator[tuple[slice, slice, Integers, Integers]]:
        """Some redshifts at a time, their blocks, and whose each is and which of the grid's."""
        for start in range(0, len(self._first), _AT_ONCE):
            some = slice(start, min(start + _AT_ONCE, len(self._first)))
            starts = self._starts[some.start : some.stop + 1]
            owner = np.repeat(np.arange(some.start, some.stop), np.diff(starts))
            block = np.arange(starts[0], starts[-1]) + (self._first[owner] - self._starts[owner])
            yield some, slice(starts[0], starts[-1]), owner, block

    def _hosted(self, blocks: slice, owner: Integers, block: Integers) -> Singles:
        """scale L(z) P(m|z) in these blocks, at the point in slot 0."""
        own, density = self.work.redshifts[owner], self.work.density[0]
        rows = own["population"] * np.int64(density.shape[1]) + own["row"]
        cells = (rows[:, None] + np.arange(4)) * self._grid.blocks + block[:, None]
        mixed = np.einsum("bk,bkz->bz", own["in_m"], density.reshape(-1, LANES).take(cells, 0))
        return np.asarray(np.maximum(mixed, 0) * self.work.likelihood[blocks])

    def factors(self, probability: Floats) -> Floats:
        """Rows of the integrals over L(z) of p(z|x_rad) P(m|z), of p(z|x_rad), of P(m|z) and of 1.

        `probability` is p(z|x_rad) dz by [image, z].
        """
        sums, dz = np.zeros((4, len(self.places))), self._grid.dz.reshape(-1, LANES)
        for some, blocks, owner, block in self._in_parts():
            shapes = self._hosted(blocks, owner, block), self.work.likelihood[blocks]
            at_nodes = probability.reshape(-1, *dz.shape)[self._image[owner], block], dz[block]
            sums[:, some] = [_integrals(owner - some.start, f, w) for w in at_nodes for f in shapes]
        sums[::2] /= self._scale
        return sums

    def by_redshift(self, probability: Floats, position: Floats) -> Floats:
        """The odds by [image, z], given each of these candidates' P(x|O) / rho(m)."""
        sums = np.zeros(probability.size)
        for _, blocks, owner, block in self._in_parts():
            cells = LANES * (self._image[owner] * self._grid.blocks + block)[:, None] + range(LANES)
            odds, low = position[owner, None] * self._hosted(blocks, owner, block), cells.min()
            sums[low : cells.max() + 1] += np.bincount(cells.ravel() - low, odds.ravel())
        return sums.reshape(probability.shape) * probability

    def cost(self) -> tuple[float, float]:
        work = self.work
        operations = 11 * work.likelihood.size + 20 * len(work.redshifts)
        return operations, work.likelihood.nbytes + work.redshifts.nbytes


def _integrals(owner: Integers, values: np.ndarray, weights: Floats) -> Floats:
    """Of each redshift, over its blocks."""
    return np.bincount(owner, np.einsum("bz,bz->b", values, weights)).astype(float)
