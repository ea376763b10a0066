"""Each burst's candidates, in the order and the columns that the kernels take."""

from collections.abc import Callable

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Images
from fastzdm.kernels.optical.odds import IMAGE_GROUP
from fastzdm.kernels.simd.lanes import LANES
from fastzdm.likelihood.numerics.grids import clamped_stencils
from fastzdm.likelihood.numerics.stage import Part, Parts
from fastzdm.physics.optical.galaxies import field_density

_BLOCK = 1 << 16


def density_at(images: Images, mag: Floats) -> Floats:
    """rho(m) in these images, per arcsec^2 and magnitude."""
    return images.density_scale * field_density(mag, images.galaxy_counts, images.decals_counts)


def candidate_density(images: Images) -> Floats:
    """rho(m) of each candidate, per arcsec^2 and magnitude."""
    return density_at(images, images.candidates.mag)


class MatchedCandidates(Part):
    """Images in the order of their bursts, and each one's candidates brightest first."""

    def __init__(self, parts: Parts) -> None:
        layout, sets = parts.layout, parts.layout.run.images
        self.sets = sets
        place = {
            frb: (k, i)
            for k, images in enumerate(sets)
            for i, frb in enumerate(images.frb.tolist())
        }
        names = layout.bursts.name.tolist()
        found = [(burst, *place[name]) for burst, name in enumerate(names) if name in place]
        self.burst, self.image_set, self.image = np.array(found, np.int64).reshape(-1, 3).T
        self.population = layout.population[self.burst]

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
        mag = self.gather(lambda images: images.candidates.mag)
        order = np.argsort(self.owner * 64 + mag, kind="stable")
        self._flat, self.mag = self._flat[order], mag[order]

        self.has_z = self.gather(lambda images: np.isfinite(images.candidates.z))
        self.outliers = self.gather(lambda i: i.z_outliers * (i.candidates.z_error > 0), self.has_z)
        """For each that has a redshift, the chance that it says nothing."""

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


class Columns(Part):
    """The columns that kernels/optical/odds.py describes. Each group of images starts a block."""

    def __init__(self, parts: Parts) -> None:
        matches, grid = parts[MatchedCandidates], parts.layout.grids.magnitude
        count, images, has_z = len(matches.owner), len(matches.burst), matches.has_z
        self.first_row = np.zeros(count, np.int16)
        """The first of each candidate's four rows of P(m|z)."""
        self.weights = np.zeros((count, 4), np.float32)
        """Theirs, times the chance that it has no redshift or a wrong one."""
        for start in range(0, count, _BLOCK):
            block = slice(start, start + _BLOCK)
            position = grid.position(matches.mag[block])
            self.first_row[block], self.weights[block] = clamped_stencils(position, grid.count)
        self.weights[has_z] *= matches.outliers[:, None]

        shares = self.weights.any(axis=1)
        image, row = matches.owner[shares], self.first_row[shares]
        # An image's candidates ascend in magnitude, so each adds the rows that the last did not.
        rise = np.diff(row, prepend=row[:1] * 0)
        added = np.where((np.diff(image, prepend=-1) > 0) | (rise < 0), 4, np.minimum(rise, 4))
        rows = np.bincount(image, added, images).astype(np.int64)
        self.redshift_starts = matches.owner[has_z].searchsorted(np.arange(images + 1))
        """Each image's first candidate among those with a redshift, and the end of the last."""
        in_fours = -(-rows // 4) * 4
        widths, firsts = in_fours + np.diff(self.redshift_starts), np.arange(0, images, IMAGE_GROUP)
        widths[np.append(firsts[1:], images) - 1] += -np.add.reduceat(widths, firsts) % LANES
        self.starts = np.cumsum(widths) - widths
        self.ends = self.starts + in_fours
        """Of each image's rows."""
        self.group_starts = np.append(self.starts[firsts], widths.sum())

        self.of_rows, self.of_redshift = np.full((2, count), -1, np.int32)
        """Each candidate's column of its first row, and that of its own; -1 if it has none."""
        self.of_rows[shares] = np.cumsum(added) - 4 + (self.starts - np.cumsum(rows) + rows)[image]
        own = (self.ends - self.redshift_starts[:-1])[matches.owner[has_z]]
        self.of_redshift[has_z] = own + np.arange(len(own))
        self.rows = np.zeros(self.group_starts[-1], np.uint16)
        for k in range(4):
            self.rows[k:][self.of_rows[shares]] = row + k

    def deposited(self, values: np.ndarray) -> Floats:
        """A value for each candidate, shared out among the columns."""
        sums = np.zeros(len(self.rows) + 4)
        for k in range(4):
            # Those that have no column land before the first.
            shared = np.bincount(self.of_rows + 1, values * self.weights[:, k], len(self.rows) + 1)
            sums[k : k + len(self.rows)] += shared[1:]
        own = self.of_redshift >= 0
        sums[self.of_redshift[own]] = values[own]
        return sums[:-4]
