"""Each burst's candidates as the kernels take them, and their odds of being its host."""

from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Images
from fastzdm.datatypes.model import FieldRedshifts
from fastzdm.errors import InputError
from fastzdm.kernels.optical import odds as kernel
from fastzdm.kernels.optical import position_weights
from fastzdm.kernels.optical.offset_scale import MOMENTS, THETA_COUNT
from fastzdm.kernels.simd.lanes import LANES, aligned, aligned_zeros, padded
from fastzdm.likelihood.numerics.grids import RedshiftGrid, RedshiftPoints, clamped_stencils
from fastzdm.likelihood.numerics.stage import ANY_POINT, Part, Parts, Stage, records
from fastzdm.likelihood.optical.hosts import Hosts
from fastzdm.likelihood.optical.positions import ln_moments, ln_position_table, series_in_blocks
from fastzdm.likelihood.optical.regions import MissedHosts
from fastzdm.likelihood.radio.bursts import BurstIntegrals
from fastzdm.physics.cosmology import Z_MAX, Z_MIN
from fastzdm.physics.optical.galaxies import field_density

# For a redshift to be summed on the grid.
_LEAST_OUTLIERS = 1e-3
# In standard deviations: the widest step, and how far an error is followed.
_WIDEST_STEP, _REACH = 1.2, 4.75
_BROAD_AT_ONCE = 2048

_BLOCK = 1 << 16


def _outlier_share(images: Images) -> Floats:
    if not images.z_outliers:
        return np.broadcast_to(0.0, len(images.candidates))
    return np.where(images.candidates.z_error > 0, images.z_outliers, 0.0)


class MatchedCandidates(Part):
    """Images in the order of their bursts, and candidates in the order that the kernels want.

    Within an image those without a redshift come first, then those whose redshift may be an
    outlier, and each kind brightest first.
    """

    def __init__(self, parts: Parts) -> None:
        names, sets = parts.layout.bursts.name, parts.layout.run.images
        self.sets = sets
        place = {
            frb: (k, i)
            for k, images in enumerate(sets)
            for i, frb in enumerate(images.frb.tolist())
        }
        found = [
            (burst, *place[name]) for burst, name in enumerate(names.tolist()) if name in place
        ]
        self.burst, self.image_set, self.image = np.array(found, np.int64).reshape(-1, 3).T

        self._set_starts = np.cumsum([0, *(len(images.candidates) for images in sets)])
        first, counts = np.zeros((2, len(found)), np.int64)
        for k, images in enumerate(sets):
            here = self.image_set == k
            starts = np.searchsorted(images.candidates.image, np.arange(len(images) + 1))
            first[here] = self._set_starts[k] + starts[self.image[here]]
            counts[here] = np.diff(starts)[self.image[here]]
        self.starts: Integers = np.concatenate([[0], np.cumsum(counts)])
        self.owner = np.repeat(np.arange(len(found)), counts)
        """Each candidate's image, as numbered here."""
        self._flat = np.arange(self.starts[-1]) + (first - self.starts[:-1])[self.owner]

        has_z = self.gather(lambda images: np.isfinite(images.candidates.z))
        doubted = self.gather(lambda images: _outlier_share(images) > 0)
        mag = self.gather(lambda images: images.candidates.mag)
        kind = 2 * has_z.astype(np.int8) - doubted
        order = np.argsort((3 * self.owner + kind) * 64 + mag, kind="stable")
        self._flat, self.mag, self.has_z = self._flat[order], mag[order], has_z[order]
        self.by_magnitude = (kind < 2)[order]
        """Whether a candidate has odds that use no redshift."""
        self.outliers = self.gather(_outlier_share, self.has_z)
        """For each that has a redshift, the chance that it says nothing."""
        self.broad = self.gather(lambda images: are_broad(images, parts.layout.grids.redshift))

    def gather(
        self, column: Callable[[Images], np.ndarray], only: Flags | None = None
    ) -> np.ndarray:
        """A value for each candidate of each set, put in the order here."""
        each = [column(images) for images in self.sets] or [np.zeros(0, bool)]
        whole = each[0] if len(each) == 1 else np.concatenate(each)
        return whole[self._flat if only is None else self._flat[only]]

    def has_posterior(self, only: Flags) -> Flags:
        """Whether these candidates' photometric redshifts are posteriors."""
        of_set = np.array([images.z_phot_is_posterior for images in self.sets], bool)
        return of_set[self.image_set[self.owner[only]]]

    def origin(self) -> tuple[Integers, Integers]:
        """Each candidate's set, and its index there."""
        image_set = self.image_set[self.owner]
        return image_set, self._flat - self._set_starts[image_set]


def rows_by_image(
    matches: MatchedCandidates, first_row: np.ndarray
) -> tuple[Integers, np.ndarray, np.ndarray]:
    """Where each image's `mag_rows` start, those, and `mag_slot`, from candidates' first rows."""
    plain = matches.by_magnitude
    image, row = matches.owner[plain], first_row[plain]
    # An image's candidates ascend in magnitude, so each adds the rows that the last did not need.
    rise = np.diff(row, prepend=row[:1] * 0)
    added = np.where((np.diff(image, prepend=-1) > 0) | (rise < 0), 4, np.minimum(rise, 4))
    counts = np.bincount(image, added, len(matches.burst)).astype(np.int64)
    slot = np.cumsum(added) - (np.cumsum(counts) - counts + 4)[image]
    starts = np.concatenate([[0], np.cumsum((counts + 3) // 4)])
    rows = np.zeros(4 * starts[-1], np.uint16)
    place = (4 * starts)[image] + slot
    for k in range(4):
        rows[k:][place] = row + k
    slots = np.zeros(len(first_row) + LANES, np.uint16)
    slots[: len(plain)][plain] = slot
    return starts, rows.reshape(-1, 4), slots


def are_broad(images: Images, grid: RedshiftGrid) -> Flags:
    """Whether each candidate's photometric redshift can be summed on the grid's own nodes.

    That needs an error which the grid resolves, and a share of outliers, beside which the far tails
    count for nothing. Any other redshift has points of its own.
    """
    listed = images.candidates
    if images.z_outliers < _LEAST_OUTLIERS:
        return np.broadcast_to(False, len(listed))
    narrower, peak = listed.z_error * (1 - np.abs(listed.z_skew)), np.nan_to_num(listed.z)
    resolved = _WIDEST_STEP * narrower > grid.spacing_at(peak + narrower)
    return resolved & (peak > 0) & (peak < Z_MAX)


class BroadRedshifts:
    """The redshifts that `are_broad`, as archives' many are.

    Each covers whole blocks of nodes: `counts` of them, from its `first_block`.
    """

    def __init__(
        self,
        matches: MatchedCandidates,
        chosen: Flags,
        grid: RedshiftGrid,
        field: FieldRedshifts | None,
    ) -> None:
        self.candidates = np.flatnonzero(chosen)
        z, error, skew = (
            matches.gather(attrgetter(f"candidates.{name}"), chosen)
            for name in ("z", "z_error", "z_skew")
        )
        below, above = error * (1 - skew), error * (1 + skew)
        first, last = (
            (grid.position(np.clip(end, Z_MIN, Z_MAX)) // LANES).astype(np.int64)
            for end in (z - _REACH * below, z + _REACH * above)
        )
        self.first_block, self.counts = first, last + 1 - first
        self.starts = np.concatenate([[0], np.cumsum(self.counts)])
        self.likelihood = aligned_zeros(self.starts[-1], LANES)
        """L(z), scaled as at points of a redshift's own."""
        self.field = np.zeros(len(z))
        """P_F(z|m), averaged over L."""
        is_posterior = matches.has_posterior(chosen)
        nodes, dz = np.clip(grid.z, Z_MIN, Z_MAX).reshape(-1, LANES), grid.dz.reshape(-1, LANES)
        for start in range(0, len(z), _BROAD_AT_ONCE):
            assert field is not None
            some = slice(start, min(start + _BROAD_AT_ONCE, len(z)))
            owner, block = self.blocks_of(some)
            apart = grid.z.reshape(-1, LANES)[block] - z[owner, None]
            deviations = apart / np.where(apart < 0, below[owner, None], above[owner, None])
            shape = np.where(np.abs(deviations) < 6, np.exp(-(deviations**2) / 2), 0)
            mag = np.repeat(matches.mag[self.candidates[owner]], LANES)
            density = field.density(nodes[block].ravel(), mag).reshape(-1, LANES)
            own, weights = owner - start, dz[block]
            shape /= np.sqrt(2 * np.pi) * error[owner, None]
            if is_posterior[some].any():
                divided = shape / np.maximum(density, 1e-30)
                divided /= np.bincount(own, np.sum(divided * weights, axis=1))[own, None]
                shape = np.where(is_posterior[owner, None], divided, shape)
            self.field[some] = np.bincount(own, np.sum(shape * density * weights, axis=1))
            self.likelihood[self.starts[some.start] : self.starts[some.stop]] = shape

    def blocks_of(self, some: slice) -> tuple[Integers, Integers]:
        """For each block of these redshifts: whose it is, and which of the grid's."""
        owner = np.repeat(np.arange(len(self.counts))[some], self.counts[some])
        place = np.arange(len(owner)) + self.starts[some.start or 0] - self.starts[owner]
        return owner, self.first_block[owner] + place


def density_at(images: Images, mag: Floats) -> Floats:
    """rho(m) in these images, per arcsec^2 and magnitude."""
    return images.density_scale * field_density(mag, images.galaxy_counts, images.decals_counts)


class Positions(Stage):
    """P(x|O) / rho(m), in magnitudes, as `values` by [population, candidate].

    P(x|O) is the galaxy's profile of bursts convolved with the localisation, per arcsec^2.
    """

    label = "candidates"
    kernels = position_weights.weigh_positions, position_weights.weigh_positions_in_parallel

    @staticmethod
    def needed(parts: Parts) -> bool:
        return parts.layout.has_images

    def __init__(self, parts: Parts) -> None:
        layout, matches = parts.layout, parts[MatchedCandidates]
        profile, count = layout.model.offsets, len(matches.owner)
        scales = ["theta0", "theta0_rep"][: layout.populations]
        super().__init__(scales if profile == "exponential" else [])
        series = aligned_zeros(MOMENTS, padded(count))
        image_set, candidate = matches.origin()
        places, tables = [], []
        for k, images in enumerate(matches.sets):
            here = np.flatnonzero(image_set == k)
            for block, galaxies, terms in series_in_blocks(images, candidate[here]):
                series[:, here[block]] = terms / density_at(images, galaxies.mag)
            places.append(here[np.isnan(series[0, here])])
            chosen = candidate[places[-1]]
            tables.append(ln_position_table(images, chosen, profile))
            tables[-1] -= np.log(
                density_at(images, images.candidates.mag[chosen]), dtype=np.float32
            )
        tabulated = np.sort(np.concatenate(places))
        series[:, tabulated] = 0
        table = aligned_zeros(THETA_COUNT, padded(len(tabulated)) + LANES)
        for place, part in zip(places, tables, strict=True):
            table[:, np.searchsorted(tabulated, place)] = part
        if profile != "exponential":
            # Equal already, but for rounding, which would let ln L depend on the last theta0 seen.
            table[1:] = table[0]
        moments = aligned_zeros(THETA_COUNT, LANES)
        moments[:, :MOMENTS] = ln_moments(profile)
        groups = np.arange(
            0, count + position_weights.CANDIDATE_GROUP, position_weights.CANDIDATE_GROUP
        )
        self.work = position_weights.PositionWeights(
            series, moments, table, tabulated.astype(np.uint32), np.searchsorted(tabulated, groups),
            aligned_zeros(layout.threads, LANES),
            layout.singles(layout.populations, padded(count) + LANES),
        )  # fmt: skip

    def cost(self) -> tuple[float, float]:
        populations, count = self.work.values[0].shape
        tabulated = len(self.work.tabulated)
        return populations * (10 * count + 36 * tabulated), 28 * populations * (count + tabulated)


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

    label = "candidates"
    kernels = kernel.sum_odds, kernel.sum_odds_in_parallel

    @staticmethod
    def needed(parts: Parts) -> bool:
        return parts.layout.has_images

    def __init__(self, parts: Parts) -> None:
        layout, matches, points = parts.layout, parts[MatchedCandidates], parts[RedshiftPoints]
        radio, missed = parts[BurstIntegrals], parts[MissedHosts]
        hosts, positions = parts[Hosts], parts[Positions]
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

        self.matches, self.at_points = matches, has_z & ~matches.broad
        self.measured = np.flatnonzero(~points.secure)
        self.mag_row = np.zeros(count, np.int16)
        """The first of each candidate's four rows of P(m|z)."""
        mag_weights = np.zeros((count + LANES, 4), np.float32)
        for start in range(0, count, _BLOCK):
            block = slice(start, min(start + _BLOCK, count))
            position = grid.position(matches.mag[block])
            self.mag_row[block], mag_weights[block] = clamped_stencils(position, grid.count)
        mag_weights[:count][has_z] *= matches.outliers[:, None]
        self.broad = BroadRedshifts(matches, matches.broad, layout.grids.redshift, field_model)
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
        prior = aligned_zeros(len(self.mag_row) + LANES)
        work = self.work._replace(prior=prior)
        if not with_redshifts:
            work = work._replace(measured=np.zeros_like(work.measured), terms=work.terms.copy())
        self.run(ANY_POINT, work)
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
