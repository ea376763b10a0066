"""The stage for what a candidate's place and the field's density add to its odds."""

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import Images
from fastzdm.kernels import evaluation
from fastzdm.kernels.optical import position_weights as kernel
from fastzdm.kernels.optical.offset_scale import MOMENTS, THETA_COUNT
from fastzdm.kernels.simd.lanes import LANES, aligned_zeros, padded
from fastzdm.likelihood.numerics.layout import Layout
from fastzdm.likelihood.numerics.stage import Stage
from fastzdm.likelihood.optical.matching import Matches
from fastzdm.likelihood.optical.positions import ln_position_table, series_in_blocks
from fastzdm.likelihood.optical.small_galaxies import ln_moments
from fastzdm.physics.optical.galaxies import field_density


def density_at(images: Images, mag: Floats) -> Floats:
    """rho(m)."""
    return images.density_scale * field_density(mag, images.galaxy_counts, images.decals_counts)


class Positions(Stage):
    """`values`: P(x|O) / rho(m) of each candidate."""

    bit, label = evaluation.POSITIONS, "candidates"
    kernels = kernel.weigh_positions, kernel.weigh_positions_in_parallel

    def __init__(self, layout: Layout, matches: Matches) -> None:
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
        groups = np.arange(0, count + kernel.CANDIDATE_GROUP, kernel.CANDIDATE_GROUP)
        self.work = kernel.PositionWeights(
            series, moments, table, tabulated.astype(np.uint32), np.searchsorted(tabulated, groups),
            aligned_zeros(layout.threads, LANES),
            layout.singles(layout.populations, padded(count) + LANES),
        )  # fmt: skip

    def cost(self) -> tuple[float, float]:
        populations, count = self.work.values[0].shape
        tabulated = len(self.work.tabulated)
        return populations * (10 * count + 36 * tabulated), 28 * populations * (count + tabulated)
