"""The stage for the candidates' odds."""

from dataclasses import replace

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import FieldRedshifts
from fastzdm.errors import InputError
from fastzdm.kernels import evaluation
from fastzdm.kernels.optical import odds as kernel
from fastzdm.kernels.simd.lanes import LANES, aligned, aligned_zeros
from fastzdm.likelihood.numerics.grids import RedshiftPoints, clamped_stencils
from fastzdm.likelihood.numerics.stage import ANY_POINT, Layout, Stage, records
from fastzdm.likelihood.optical.candidates import (
    BroadRedshifts,
    MatchedCandidates,
    Positions,
    density_at,
    rows_by_image,
)
from fastzdm.likelihood.optical.hosts import Hosts
from fastzdm.likelihood.optical.regions import MissedHosts
from fastzdm.likelihood.radio.bursts import BurstIntegrals

_BLOCK = 1 << 16


def candidate_density(images: Images) -> Floats:
    """rho(m) of each candidate, per arcsec^2 and magnitude."""
    return density_at(images, images.candidates.mag)


def _without_field_prior(
    points: RedshiftPoints, is_posterior: Flags, density: Floats
) -> RedshiftPoints:
    """A posterior Q(z) holds the field's P_F(z|m), so its likelihood is Q / P_F."""
    divided = is_posterior[points.owner] & (points.width > 0)
    weight = points.weight / np.maximum(density, 1e-30)
    weight /= np.maximum(np.bincount(points.owner, weight), 1e-300)[points.owner]
    return replace(points, weight=np.where(divided, weight, points.weight))


class Odds(Stage):
    """Each image's ln_optical = ln(P(U|x_rad) + sum of its candidates' odds), where

        odds = P(m|x_rad) P(x|O) / rho(m),    or with a redshift
        odds = p(z|x_rad) P(m|z) P(x|O) / (rho(m) P_F(z|m)).

    `measured` gives the entries of `points` that belong to the candidates `at_points`.

    The other candidates with redshifts are `broad`. `field_redshift` has P_F(z|m) for both kinds.
    """

    bit, label = evaluation.ODDS, "candidates"
    kernels = kernel.sum_odds, kernel.sum_odds_in_parallel

    def __init__(
        self, layout: Layout, matches: MatchedCandidates, points: RedshiftPoints, are_broad: Flags,
        radio: BurstIntegrals, missed: MissedHosts, hosts: Hosts, positions: Positions,
    ) -> None:  # fmt: skip
        super().__init__([], radio, hosts, positions)
        count, has_z, grid = len(matches.owner), matches.has_z, layout.grids.magnitude
        if (field_model := layout.model.field_redshifts) is None and has_z.any():
            raise InputError("candidates with redshifts need a field-redshift model")
        kind = np.zeros(len(matches.burst), np.int64)
        for k, kinds in enumerate(missed.kinds):
            kind[matches.image_set == k] = kinds[matches.image[matches.image_set == k]]
        starts, ends = matches.starts[:-1], matches.starts[1:]

        def per_image(which: Flags) -> Integers:
            return np.bincount(matches.owner[which], minlength=len(kind))

        self.matches, self.at_points = matches, has_z & ~are_broad
        self.measured = np.flatnonzero(~points.secure)
        self.mag_row = np.zeros(count, np.int16)
        """The first of each candidate's four rows of P(m|z)."""
        mag_weights = np.zeros((count + LANES, 4), np.float32)
        for start in range(0, count, _BLOCK):
            block = slice(start, min(start + _BLOCK, count))
            position = grid.position(matches.mag[block])
            self.mag_row[block], mag_weights[block] = clamped_stencils(position, grid.count)
        mag_weights[:count][has_z] *= matches.outliers[:, None]
        self.broad = BroadRedshifts(matches, are_broad, layout.grids.redshift, field_model)
        measured, point_weights = self._weigh_redshifts(points, hosts.point_mag, field_model)
        row_starts, mag_rows, mag_slot = rows_by_image(matches, self.mag_row)
        self.work = kernel.ImageOdds(
            images=records(
                kernel.IMAGE, len(kind), burst=matches.burst, kind=kind, start=starts, end=ends,
                population=layout.population[matches.burst], first_rows=row_starts[:-1],
                with_redshift=ends - per_image(has_z),
                by_magnitude=ends - per_image(~matches.by_magnitude),
                stop_rows=row_starts[1:],
            ),
            mag_rows=mag_rows,
            mag_slot=mag_slot,
            mag_weights=mag_weights.ravel(),
            measured=measured,
            likelihoods=self.broad.likelihood,
            point_weights=point_weights,
            lane_index=aligned(np.arange(LANES)),
            integrals=radio.work.integrals,
            probability=radio.work.probability,
            ln_at_points=radio.work.ln_at_points,
            density=hosts.work.density,
            unseen=hosts.work.unseen,
            at_points=hosts.work.at_points,
            position=positions.work.values,
            scratch=aligned_zeros(layout.threads, 4 * (grid.count + LANES)),
            prior=aligned_zeros(0),
            terms=layout.zeros(len(kind), dtype=kernel.IMAGE_TERM),
        )  # fmt: skip

    def _weigh_redshifts(
        self, points: RedshiftPoints, point_mag: Floats, model: FieldRedshifts | None
    ) -> tuple[np.ndarray, Floats]:
        """The kernel's `measured` and `point_weights`."""
        matches, broad, own = self.matches, self.broad, self.at_points
        of_points, of_broad = own[matches.has_z], ~own[matches.has_z]
        field, trusted = np.ones((2, len(points.starts) - 1))
        if model is not None and len(self.measured):
            density = model.density(points.z, point_mag)
            is_posterior = np.zeros(len(field), bool)
            is_posterior[self.measured] = matches.has_posterior(own)
            points = _without_field_prior(points, is_posterior, density)
            field = np.maximum(np.bincount(points.owner, points.weight * density), 1e-300)
            trusted[self.measured] = 1 - matches.outliers[of_points]
        self.points, self.field_redshift = points, np.zeros(len(of_points))
        self.field_redshift[of_points] = field[self.measured]
        self.field_redshift[of_broad] = np.maximum(broad.field, 1e-30)

        measured = np.zeros(len(own) if matches.has_z.any() else 0, kernel.MEASURED)
        ends = points.starts[self.measured], points.starts[self.measured + 1]
        measured[np.flatnonzero(own)] = records(
            kernel.MEASURED, len(self.measured), first_point=ends[0], stop_point=ends[1]
        )
        # Their weights in m carry the outliers' share, which `scale` takes out again.
        outliers = matches.outliers[of_broad]
        measured[broad.candidates] = records(
            kernel.MEASURED, len(outliers), first_block=broad.starts[:-1],
            stop_block=broad.starts[1:], z=LANES * broad.first_block,
            row=self.mag_row[broad.candidates],
            scale=(1 - outliers) / outliers / self.field_redshift[of_broad],
        )  # fmt: skip
        return measured, points.weight * (trusted / field)[points.owner]

    def priors(self, with_redshifts: bool = True) -> Floats:
        """Each candidate's odds before its position, at the point in slot 0."""
        prior, groups = aligned_zeros(len(self.mag_row) + LANES), len(self.work.images)
        work = self.work._replace(prior=prior)
        if not with_redshifts:
            work = work._replace(measured=np.zeros_like(work.measured), terms=work.terms.copy())
        kernel.sum_odds(work, ANY_POINT, 0, 0, 0, groups)
        return prior[:-LANES].astype(float)

    def positions(self) -> Floats:
        """Each candidate's P(x|O) / rho(m)."""
        population = self.work.images["population"][self.matches.owner]
        return self.work.position[0, population, np.arange(len(population))].astype(float)

    def odds(self) -> Floats:
        """Each candidate's odds of being the host, at the point in slot 0."""
        return self.priors() * self.positions()

    def cost(self) -> tuple[float, float]:
        work, count = self.work, len(self.mag_row)
        reach = work.integrals[0]["reach"].mean()
        operations = 2 * reach * (work.mag_rows.size + len(work.images)) + 10 * count
        operations += 10 * work.likelihoods.size
        return operations, work.probability[0].nbytes + work.likelihoods.nbytes + 22 * count
