"""The stage for the hosts that each kind of image misses: faint, masked or outside its region."""

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.images import Region
from fastzdm.datatypes.localisation import Localisation
from fastzdm.kernels import evaluation
from fastzdm.kernels.optical.hosts import HostsOutside, add_hosts_outside
from fastzdm.kernels.optical.offset_scale import THETA_COUNT
from fastzdm.likelihood.numerics.grids import MagnitudeGrid
from fastzdm.likelihood.numerics.layout import Layout
from fastzdm.likelihood.numerics.quadrature import stencils
from fastzdm.likelihood.numerics.stage import Stage
from fastzdm.likelihood.optical.regions import SIZE_STEP, chance_outside, error_shape, size_nodes
from fastzdm.physics.optical.galaxies import completeness, median_log_size
from fastzdm.physics.radio.energy import LN10

_SAMPLES_PER_CELL = 8
_KINDS_AT_ONCE = 2000


def _unlisted(depths: Floats, grid: MagnitudeGrid) -> Floats:
    """1 - P(O|m) as each node's interpolant sees it, for rows of depth, limits and masked share."""
    within = (np.arange(_SAMPLES_PER_CELL) + 0.5) / _SAMPLES_PER_CELL
    mag = grid.mag[0] + grid.step * (np.arange(-2, grid.count + 1)[:, None] + within)
    m50, width, bright, faint, masked = depths.T[:, :, None, None]
    sample = grid.step / _SAMPLES_PER_CELL
    inside = np.clip(np.minimum(mag - bright, faint - mag) / sample + 0.5, 0, 1)
    unlisted = 1 - (1 - masked) * inside * completeness(mag, m50, width)
    by_node = np.einsum("kcs,sn->nkc", unlisted, stencils(within)[1] / _SAMPLES_PER_CELL)
    return np.sum([by_node[k][:, 3 - k : 3 - k + grid.count] for k in range(4)], axis=0)


class MissedHosts(Stage):
    """`missed`: quadrature weights in m, by kind of image. `kinds` has each set's images' kinds."""

    bit, label = evaluation.OUTSIDE, "hosts"
    kernels = (add_hosts_outside,)

    def __init__(self, layout: Layout) -> None:
        sets, model, grid = layout.run.images, layout.model, layout.grids.magnitude
        regions = any(any(images.regions) for images in sets)
        super().__init__(["theta0", "theta0_rep"][: layout.populations] if regions else [])
        sizes = size_nodes(model.sizes)
        outside, described = [np.zeros((0, THETA_COUNT, len(sizes)))], []
        for images in sets:
            geometry = np.full(len(images), -1)
            known: dict[tuple[Localisation, Region], int] = {}
            first = sum(map(len, outside))
            for k, region in enumerate(images.regions):
                if region:
                    shape = error_shape(images.localisations[k], region)
                    geometry[k] = first + known.setdefault((shape, region), len(known))
            if known:
                shapes, their_regions = map(list, zip(*known, strict=True))
                outside.append(chance_outside(shapes, their_regions, model.offsets, model.sizes))
            limits = images.bright_limit, images.faint_limit, images.masked
            described.append(
                np.column_stack([images.m50, images.completeness_width, *limits, geometry])
            )

        kinds, which = np.unique(np.concatenate(described), axis=0, return_inverse=True)
        self.kinds: list[Integers] = np.split(which.ravel(), np.cumsum([len(s) for s in sets])[:-1])
        chunks = np.split(kinds[:, :5], np.arange(_KINDS_AT_ONCE, len(kinds), _KINDS_AT_ONCE))
        too_faint = np.concatenate([_unlisted(chunk, grid) for chunk in chunks]) * grid.quadrature
        self.missed = np.tile(too_faint.astype(np.float32), (1, layout.populations, 1, 1))
        self.work = None
        if regions:
            self.missed = layout.singles(*self.missed.shape[1:])
            self.work = HostsOutside(
                outside=np.concatenate(outside),
                size_position=(LN10 * median_log_size(grid.mag, model.sizes) - sizes[0])
                / SIZE_STEP,
                geometry=kinds[:, 5].astype(np.int64),
                too_faint=np.ascontiguousarray(too_faint),
                quadrature=grid.quadrature,
                scratch=layout.zeros(len(sizes)),
                missed=self.missed,
            )

    def cost(self) -> tuple[float, float]:
        return 50 * self.missed[0].size, 3 * self.missed[0].nbytes
