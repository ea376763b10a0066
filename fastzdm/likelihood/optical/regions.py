"""The hosts that an image misses: too faint, masked, or outside the searched region."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from fastzdm.cache import cached
from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.images import Circle, Ellipse, Localisation, Region
from fastzdm.datatypes.model import GalaxySizes
from fastzdm.kernels.optical.hosts import HostsOutside, add_hosts_outside
from fastzdm.kernels.optical.offset_scale import THETA_COUNT, THETA_NODES
from fastzdm.likelihood.numerics.grids import MagnitudeGrid, deposit_linearly, stencils
from fastzdm.likelihood.numerics.stage import Parts, Stage
from fastzdm.likelihood.optical.positions import enclosed
from fastzdm.physics.optical.galaxies import OFFSET_CUT, completeness, median_log_size
from fastzdm.physics.optical.sky import offsets
from fastzdm.physics.radio.sources import LN10

SIZE_STEP = 0.2
# Distances from the centre, over the region's half side, crowding toward its edge.
_NEAR_EDGE = np.geomspace(2e-4, 0.12, 16)
_ERRORS = np.concatenate(
    [np.linspace(0, 0.84, 29), 1 - _NEAR_EDGE[::-1], 1 + _NEAR_EDGE, np.geomspace(1.18, 100, 24)]
)
# Edges of rings of offset, likewise. One lies on the region's edge.
_LN_RINGS = 0.04 * np.arange(-220, 151)
_ERROR_SAMPLES = 1 << 14

_SAMPLES_PER_CELL = 8
_KINDS_AT_ONCE = 2000
# The depth, limits, mask and geometry of an image that is known to list its host.
_MISSES_NONE = 1e3, 1, -np.inf, np.inf, 0, -1


def size_nodes(sizes: GalaxySizes) -> Floats:
    """ln of the median sizes at which the chance is tabulated."""
    low, high = LN10 * min(sizes.log_size), LN10 * max(sizes.log_size)
    return low + SIZE_STEP * np.arange(-1, (high - low) / SIZE_STEP + 3)


def _ring_share_outside(region: Region, rings: Floats) -> Floats:
    """By [error node, ring]; a box's nodes run over east and then north."""
    half_east, half_north = region.half_sides
    if isinstance(region, Circle):
        error = np.maximum(_ERRORS[:, None] * half_east, 1e-9)
        cosine = (half_east**2 - error**2 - rings**2) / (2 * error * rings)
        return np.arccos(np.clip(cosine, -1, 1)) / np.pi
    east, north = _ERRORS[:, None, None] * half_east, _ERRORS[None, :, None] * half_north
    inside = np.zeros((len(_ERRORS), len(_ERRORS), len(rings)))
    for x in (east, -east):
        for y in (north, -north):
            # The angles in one quadrant at which the ring lies between both pairs of sides.
            x_low, x_high = (np.clip((side - x) / rings, 0, 1) for side in (-half_east, half_east))
            y_low, y_high = (
                np.clip((side - y) / rings, 0, 1) for side in (-half_north, half_north)
            )
            start = np.maximum(np.arccos(x_high), np.arcsin(y_low))
            inside += np.maximum(np.minimum(np.arccos(x_low), np.arcsin(y_high)) - start, 0)
    return 1 - inside.reshape(-1, len(rings)) / (2 * np.pi)


def _error_samples(localisation: Localisation) -> tuple[Floats, Floats, Floats]:
    """Offsets east and north of the centre, and their probabilities."""
    if not isinstance(localisation, Ellipse):
        ra, dec, probability = localisation.pixels()
        return *offsets(localisation.ra, localisation.dec, ra, dec), probability
    # A sunflower spiral covers the Gaussian evenly.
    turn = np.arange(_ERROR_SAMPLES) + 0.5
    radius, angle = np.sqrt(-2 * np.log(turn / _ERROR_SAMPLES)), turn * math.pi * (3 - math.sqrt(5))
    along, across = localisation.a * radius * np.cos(angle), localisation.b * radius * np.sin(angle)
    sin, cos = (
        math.sin(math.radians(localisation.theta)),
        math.cos(math.radians(localisation.theta)),
    )
    return along * sin + across * cos, along * cos - across * sin, np.full(len(turn), 1 / len(turn))


def _error_masses(localisation: Localisation, region: Region) -> Floats:
    east, north, probability = _error_samples(localisation)
    half_east, half_north = region.half_sides
    count = len(_ERRORS)

    def position(distance: Floats) -> Floats:
        return np.interp(np.abs(distance), _ERRORS, np.arange(count))

    if isinstance(region, Circle):
        return deposit_linearly(position(np.hypot(east, north) / half_east), probability, count)
    along_east, along_north = position(east / half_east), position(north / half_north)
    row = np.minimum(along_east.astype(np.int64), count - 2)
    upper = probability * (along_east - row)
    flat = row * count + along_north
    return deposit_linearly(
        np.append(flat, flat + count), np.append(probability - upper, upper), count**2
    )


@cache
def _enclosed_by_ratio(profile: str, scatter: float) -> tuple[Floats, Floats]:
    """ln(offset / median size), and the chance of a smaller offset by [that, theta0 node]."""
    grid = np.linspace(-16, 14, 1501)
    deviation = np.linspace(ndtri(1e-7), -ndtri(1e-7), 61)
    weights = np.exp(-0.5 * deviation**2)
    radius = np.exp(grid[:, None] - LN10 * scatter * deviation)
    below = [
        (enclosed(profile, radius, theta0) * weights).sum(axis=1)
        / (weights.sum() * enclosed(profile, np.array(OFFSET_CUT), theta0))
        for theta0 in THETA_NODES
    ]
    return grid, np.stack(below, axis=1)


def _over_rings(by_ring: Floats, ln_edges: Floats, profile: str, sizes: GalaxySizes) -> Floats:
    """The mean over offsets of values by [localisation, ring], by [that, theta0, size node]."""
    grid, table = _enclosed_by_ratio(profile, sizes.scatter)
    # Summed by parts: the first ring reaches in to zero, and the last out to any offset.
    steps, means = -np.diff(by_ring), []
    for ln_size in size_nodes(sizes):
        position = np.interp(ln_edges[1:-1] - ln_size, grid, np.arange(len(grid)))
        node = np.minimum(position.astype(np.int64), len(grid) - 2)
        below = table[node] + (position - node)[:, None] * (table[node + 1] - table[node])
        means.append(by_ring[:, -1:] + np.einsum("pr,rt->pt", steps, below))
    return np.maximum(np.stack(means, axis=-1), 0)


def error_shape(localisation: Localisation, region: Region) -> Localisation:
    """A stand-in that is equal for localisations with the same chance, to three figures."""
    if not isinstance(localisation, Ellipse):
        return localisation
    turned = not isinstance(region, Circle) and localisation.a != localisation.b
    return Ellipse(
        0,
        0,
        float(f"{localisation.a:.3g}"),
        float(f"{localisation.b:.3g}"),
        round(localisation.theta % 180) if turned else 0,
    )


def chance_outside(
    localisations: list[Localisation],
    region: Region | list[Region],
    profile: str,
    sizes: GalaxySizes,
) -> Floats:
    """The chance that a host lies outside the searched region, by [localisation, theta0, size].

    A host's position is the localisation's error plus the burst's offset from it. The share of a
    ring of offsets that falls outside is exact geometry; it is averaged over errors, offsets and
    sizes. The localisations share a region, or have one each.
    """
    regions = region if isinstance(region, list) else [region] * len(localisations)

    def build() -> dict[str, Floats]:
        outside = np.empty((len(localisations), len(THETA_NODES), len(size_nodes(sizes))))
        sharing: dict[Region, list[int]] = {}
        for k, own in enumerate(regions):
            sharing.setdefault(own, []).append(k)
        for own, which in sharing.items():
            ln_edges = math.log(min(own.half_sides)) + _LN_RINGS
            share = _ring_share_outside(own, np.exp((ln_edges[1:] + ln_edges[:-1]) / 2))
            # einsum, because BLAS's rounding can depend on its number of threads.
            by_ring = [
                np.einsum("e,er->r", _error_masses(localisations[k], own), share) for k in which
            ]
            outside[which] = _over_rings(np.array(by_ring), ln_edges, profile, sizes)
        return {"outside": outside}

    described = [
        part for p in localisations for part in ((p,) if isinstance(p, Ellipse) else p.pixels())
    ]
    return cached("region", [profile, sizes, *regions, *described], build)["outside"]


def unlisted(depths: Floats, grid: MagnitudeGrid) -> Floats:
    """1 - P(O|m) as each node's interpolant sees it, for rows of depth, limits and masked share."""
    within = (np.arange(_SAMPLES_PER_CELL) + 0.5) / _SAMPLES_PER_CELL
    mag = grid.mag[0] + grid.step * (np.arange(-2, grid.count + 1)[:, None] + within)
    m50, width, bright, faint, masked = depths.T[:, :, None, None]
    sample = grid.step / _SAMPLES_PER_CELL
    inside = np.clip(np.minimum(mag - bright, faint - mag) / sample + 0.5, 0, 1)
    missed = 1 - (1 - masked) * inside * completeness(mag, m50, width)
    by_node = np.einsum("kcs,sn->nkc", missed, stencils(within)[1] / _SAMPLES_PER_CELL)
    return np.sum([by_node[k][:, 3 - k : 3 - k + grid.count] for k in range(4)], axis=0)


class MissedHosts(Stage):
    """The hosts that an image misses, by [population, kind of image, m]:

        `missed` = (1 - (1 - masked) P(O|m) P(inside the region|m, theta0)) dm.

    `kinds` gives the kind of each image, for each set.
    """

    kernels = (add_hosts_outside,)

    @staticmethod
    def needed(parts: Parts) -> bool:
        """Without regions `missed` is constant, and no kernel need run."""
        layout = parts.layout
        return layout.has_images and any(any(images.regions) for images in layout.run.images)

    def __init__(self, parts: Parts) -> None:
        layout = parts.layout
        sets, model, grid = layout.run.images, layout.model, layout.grids.magnitude
        regions = self.needed(parts)
        super().__init__(["theta0", "theta0_rep"][: layout.populations] if regions else [])
        sizes = size_nodes(model.sizes)
        outside, described = [np.zeros((0, THETA_COUNT, len(sizes)))], [np.zeros((0, 6))]
        seen = [s.bursts.name for s in layout.run.surveys if s.reported == "seen"]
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
            limits = images.bright_limit, images.faint_limit, images.hidden
            described.append(
                np.column_stack([images.m50, images.completeness_width, *limits, geometry])
            )
            described[-1][np.isin(images.frb, np.concatenate([[""], *seen]))] = _MISSES_NONE

        kinds, which = np.unique(np.concatenate(described), axis=0, return_inverse=True)
        self.kinds: list[Integers] = np.split(which.ravel(), np.cumsum([len(s) for s in sets])[:-1])
        chunks = np.split(kinds[:, :5], np.arange(_KINDS_AT_ONCE, len(kinds), _KINDS_AT_ONCE))
        too_faint = np.concatenate([unlisted(chunk, grid) for chunk in chunks]) * grid.quadrature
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
