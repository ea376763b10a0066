"""Each burst's candidates, in the order that the kernels take."""

from collections.abc import Callable

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Images
from fastzdm.likelihood.numerics.grids import RedshiftGrid
from fastzdm.likelihood.numerics.stage import Layout, Part, Parts
from fastzdm.physics.cosmology import Z_MAX
from fastzdm.physics.optical.galaxies import field_density

# Of the redshift grid, in standard deviations of an error that it resolves.
_WIDEST_STEP = 1.2


def density_at(images: Images, mag: Floats) -> Floats:
    """rho(m) in these images, per arcsec^2 and magnitude."""
    return images.density_scale * field_density(mag, images.galaxy_counts, images.decals_counts)


def candidate_density(images: Images) -> Floats:
    """rho(m) of each candidate, per arcsec^2 and magnitude."""
    return density_at(images, images.candidates.mag)


def are_resolved(images: Images, grid: RedshiftGrid) -> Flags:
    """Whether each candidate has a photometric redshift whose error the grid's nodes resolve."""
    listed = images.candidates
    narrower, peak = listed.z_error * (1 - np.abs(listed.z_skew)), np.nan_to_num(listed.z)
    resolved = _WIDEST_STEP * narrower > grid.spacing_at(peak + narrower)
    return resolved & (peak > 0) & (peak < Z_MAX)


class MatchedCandidates(Part):
    """Images in the order of their bursts, and each one's candidates brightest first."""

    @staticmethod
    def sets_of(layout: Layout) -> tuple[Images, ...]:
        return layout.run.images

    def __init__(self, parts: Parts) -> None:
        layout, sets = parts.layout, self.sets_of(parts.layout)
        self.sets = sets
        place = {
            frb: (k, i)
            for k, images in enumerate(sets)
            for i, frb in enumerate(images.frb.tolist())
        }
        names = layout.bursts.name.tolist() if place else []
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
