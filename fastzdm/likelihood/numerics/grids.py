"""The nodes in redshift, DM, energy and magnitude, and quadrature on them."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import lambertw

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.kernels.radio.convolution import LEVEL
from fastzdm.kernels.radio.energy import STRIDE
from fastzdm.kernels.radio.galactic_error import REACH_ABOVE
from fastzdm.kernels.simd.lanes import LANES
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.cosmology import Z_MAX, Z_MIN
from fastzdm.physics.optical.galaxies import MAG_MAX, MAG_MIN
from fastzdm.physics.radio.detection import MAX_DM_EG
from fastzdm.physics.radio.sources import LN_REFERENCE_ENERGY

# Resolves the narrowest cosmic DM, at the lowest redshift.
FINEST_STEP = 1 / 64
# The coarsest relative step, 2 / per_level, must resolve the cosmic scatter at z = 3.
_PER_LEVEL = np.arange(96, 1025, 32)
_LOG_COARSENESS = np.log10(_PER_LEVEL[:-1] / 2)
# Each base step serves Galactic errors from five times its size, with rows this many steps apart.
_STEPS = ((0.25, 1), (0.25, 4), (0.5, 4), (1.0, 4), (2.0, 4))
_LEAST_ERRORS = np.array([5 * step for step, _ in _STEPS[1:]])
_LOWEST_LISTED = 3000.0

# Standard deviations followed, and points in each. A secure host has no other term to fall back
# on, so an energy limit can make its far tail all that counts.
_CANDIDATE, _SECURE = (6.5, 1.2), (20.0, 4.0)


def stencils(position: ArrayLike) -> tuple[Integers, Floats]:
    """Cubic interpolation: the first of four nodes about each position, and their weights.

    Positions are in steps of a grid. The weights lie along a new last axis.
    """
    cell = np.floor(position)
    t = np.asarray(position) - cell
    outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    weights = np.stack([outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)], axis=-1)
    return cell.astype(np.int64) - 1, weights


def clamped_stencils(position: ArrayLike, count: int) -> tuple[Integers, Floats]:
    """`stencils` that stay within `count` nodes."""
    return stencils(np.clip(position, 1, count - 2 - 1e-9))


def blocks_about(low: ArrayLike, high: ArrayLike, count: int) -> tuple[Integers, Integers]:
    """The stretch of blocks of `count` nodes that interpolation between these positions reads."""
    last = np.minimum(np.maximum(high, 1).astype(np.int64) + 3, count - 1)
    return np.clip(np.asarray(low, np.int64) - 2, 0, last) // LANES, last // LANES + 1


def deposit(position: Floats, mass: Floats, count: int) -> Floats:
    """Masses on nodes that give the same sums of any cubic as these masses between nodes do."""
    first, weights = stencils(position)
    nodes = first[:, None] + np.arange(4)
    return np.bincount(nodes.ravel(), (weights * mass[:, None]).ravel(), count).astype(float)


def deposit_linearly(position: Floats, mass: Floats, count: int) -> Floats:
    """A less exact `deposit` that never goes negative."""
    cell = np.minimum(position.astype(np.int64), count - 2)
    upper = mass * (position - cell)
    return (np.bincount(cell, mass - upper, count) + np.bincount(cell + 1, upper, count)).astype(
        float
    )


def gauss_legendre(points: int) -> Floats:
    """Rows of nodes and weights on 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return np.array([(nodes + 1) / 2, weights / 2])


class RedshiftGrid:
    """Nodes uniform in u = ln z + 14 sqrt(z), with one beyond each end for interpolation."""

    def __init__(self, resolution: int) -> None:
        self.count = 160 * resolution
        self.blocks = self.count // LANES
        self._step = float(self._u(Z_MAX) - self._u(Z_MIN)) / (self.count - 3)
        self.z = self.redshift(np.arange(self.count))
        self.z[[1, -2]] = Z_MIN, Z_MAX
        self.spacing = self.spacing_at(self.z)
        self.dz = self.spacing.copy()
        ends = np.array([-1 / 24, 1 / 2, 25 / 24])
        self.dz[:3] *= ends
        self.dz[-3:] *= ends[::-1]

    @staticmethod
    def _u(z: ArrayLike) -> Floats:
        return np.log(z) + 14 * np.sqrt(z)

    def position(self, z: ArrayLike) -> Floats:
        """In steps from the first node."""
        return 1 + (self._u(z) - self._u(Z_MIN)) / self._step

    def redshift(self, position: ArrayLike) -> Floats:
        """z at a position, in steps from the first node: the inverse of `position`."""
        u = self._u(Z_MIN) + (np.asarray(position) - 1) * self._step
        return (lambertw(7 * np.exp(u / 2)).real / 7) ** 2

    def spacing_at(self, z: Floats) -> Floats:
        """dz per step of the grid."""
        return np.asarray(self._step * z / (1 + 7 * np.sqrt(z)))

    def inner_nodes(self) -> tuple[Floats, Floats]:
        """Those within the sources' range, and their trapezoid weights."""
        dz = self.spacing[1:-1].copy()
        dz[[0, -1]] /= 2
        return self.z[1:-1].copy(), dz


class EnergyGrid:
    """Uniform in ln E from 1e27 to 1e51 erg, with a node at the reference energy."""

    def __init__(self, resolution: int) -> None:
        self.step = 1 / (32 * resolution)
        self.row_step = STRIDE * self.step
        self.reference_node = round(math.log(1e12) / self.step)
        self.start = LN_REFERENCE_ENERGY - self.reference_node * self.step
        self.ln_energy = self.start + self.step * np.arange(2 * self.reference_node)


class MagnitudeGrid:
    """Uniform in m, with an even number of nodes."""

    def __init__(self, resolution: int) -> None:
        self.count = 256 * resolution
        self.mag, step = np.linspace(MAG_MIN, MAG_MAX, self.count, retstep=True)
        self.step = float(step)
        self.quadrature = np.full(self.count, self.step)
        self.quadrature[[0, -1]] /= 2

    def position(self, mag: Floats) -> Floats:
        """In steps from the first node."""
        return (mag - MAG_MIN) / self.step


class Grids:
    """The grids that do not depend on parameters."""

    def __init__(self, resolution: int) -> None:
        self.resolution = resolution
        self.redshift = RedshiftGrid(resolution)
        self.energy = EnergyGrid(resolution)
        self.magnitude = MagnitudeGrid(resolution)


grids_at = cache(Grids)


def _nested(step: float, per_level: int, top: float) -> Floats:
    """`per_level` nodes from zero, then half as many at each doubling of the step, past `top`."""
    levels = [step * np.arange(per_level)]
    while levels[-1][-8] < top:
        step *= 2
        levels.append(step * np.arange(per_level // 2, per_level))
    nodes: Floats = np.concatenate(levels, dtype=float)
    return nodes[: (np.searchsorted(nodes, top) + 11) // 4 * 4]


def _in_fours(below: Floats, above: Floats) -> Floats:
    """Both, less the lowest few, since rows are blurred four at a time."""
    return np.concatenate([below[(len(below) + len(above)) % 4 :], above])


class DMGrid:
    """Nested lattices of DM_EG, and the D at which ln p(D|z) is tabulated, in pc cm^-3."""

    def __init__(self, per_level: int, step: float, stride: int, highest: float) -> None:
        self.nodes = _nested(step, per_level, max(highest * 1.2, MAX_DM_EG))
        self.per_level = per_level

        fine_levels = round(math.log2(step / FINEST_STEP))
        fine = max(24, per_level // 6 * 2)
        levels = [(fine, fine, 0)] * fine_levels + [(per_level, 0, 0)]
        half = per_level // 2
        for row in range(per_level, len(self.nodes), half):
            levels.append((half + min(half, len(self.nodes) - row), half, row))
        sampled = [1, *(below // 2 - 3 for below, _, _ in levels[:-1])]
        self.levels = np.array([(*a, b) for a, b in zip(levels, sampled, strict=True)], LEVEL)

        gaps = np.diff(self.nodes, prepend=-step, append=2 * self.nodes[-1] - self.nodes[-2])
        widths = (gaps[:-1] + gaps[1:]) / 2
        self.quadrature = widths.copy()
        # The trapezoid rule's error where the step doubles from h is -h^2/4 times the slope.
        for joint in np.flatnonzero(gaps[1:-1] > gaps[:-2]):
            self.quadrature[joint - 1 : joint + 2] += gaps[joint] * np.array(
                [-1 / 6, 1 / 8, 1 / 24]
            )

        counted = np.clip((MAX_DM_EG - self.nodes) / widths + 0.5, 0, 1)
        cells = np.column_stack([self.nodes, np.maximum(gaps[1:], 2), self.quadrature * counted])
        self.rate_cells = cells[counted > 0]

        # At 11 sigma of the widest error allowed, p(D|z) is at its floor.
        widest = PARAMETERS["sigma_halo"].limits[1] + highest
        below = -np.arange(math.ceil(REACH_ABOVE * widest / (step * stride)), 0, -1) * step * stride
        centres = _nested(step * stride, per_level, self.nodes[-1])
        self.centres = _in_fours(below[-2000:], centres[centres <= self.nodes[-2]])
        # Ladders have each row four times, so they take every other: but all near zero, and where
        # the step has just doubled.
        index = np.arange(len(centres))[centres <= self.nodes[-2]]
        doubled = (index >= per_level) & (index % half < half // 3)
        kept = index[(index % 2 == 0) | (index < per_level // 4) | doubled]
        self.ladder_centres = [_in_fours(below[-5:], centres[each]) for each in (kept, index)]
        """Those, and for large samples all."""
        # Lists with a telescope read every row, so they have fewer.
        below = -_nested(step * stride, 16, _LOWEST_LISTED)[:0:-1]
        centres = _nested(step * stride, per_level // 2, self.nodes[-1])
        self.list_centres = _in_fours(below, centres[centres <= self.nodes[-2]])


class DMGrids:
    """A point takes the coarsest grid that resolves its cosmic DM and its Galactic error.

    `grids` are those that points have needed so far.
    """

    def __init__(self, resolution: int, highest: float) -> None:
        self._resolution, self._highest = resolution, highest
        self._index = np.full((len(_PER_LEVEL), len(_STEPS)), -1)
        self.grids: list[DMGrid] = []

    def choose(self, log_scatter: Floats, narrowest_error: Floats) -> Integers:
        """The index of each point's grid, given log10 of its cosmic scatter at z = 3."""
        levels = _LOG_COARSENESS.searchsorted(-log_scatter)
        steps = _LEAST_ERRORS.searchsorted(narrowest_error, "right")
        chosen = self._index[levels, steps]
        if chosen.min() >= 0:
            return chosen
        for level, size in set(zip(levels[chosen < 0], steps[chosen < 0], strict=True)):
            step, stride = _STEPS[size]
            step /= 2 ** math.ceil(math.log2(self._resolution))
            per_level = int(_PER_LEVEL[level]) * self._resolution
            self.grids.append(DMGrid(per_level, step, stride, self._highest))
            self._index[level, size] = len(self.grids) - 1
        return self._index[levels, steps]


@dataclass(frozen=True, eq=False)
class RedshiftPoints:
    """Measurement i has points starts[i] to starts[i + 1], and `owner` maps them back to it."""

    burst: Integers
    """Whose each measurement is; it ascends."""
    secure: Flags
    """Whether it is a secure host's, and not a candidate's."""
    mag: Floats
    """Its galaxy's magnitude."""
    starts: Integers
    owner: Integers
    z: Floats
    position: Floats
    """In steps of the grid."""
    width: Floats
    """The steps that a point stands for; zero for a spectrum."""
    weight: Floats


def redshift_points(
    burst: Integers, z: Floats, z_error: Floats, skew: Floats, secure: Flags, mag: Floats,
    grid: RedshiftGrid,
) -> RedshiftPoints:  # fmt: skip
    """Quadrature points that resolve both each redshift's error and the grid's own steps.

    The arrays have an entry for each measurement. Its deviation is z_error (1 - skew) below z,
    and z_error (1 + skew) above.
    """
    reach, density = np.where(secure[:, None], _SECURE, _CANDIDATE).T
    low = np.clip(z - reach * z_error * (1 - skew), Z_MIN, Z_MAX)
    high = np.clip(z + reach * z_error * (1 + skew), Z_MIN, Z_MAX)
    start, span = grid.position(low), grid.position(high) - grid.position(low)
    blurred = span > 0
    narrower = z_error * (1 - np.abs(skew))
    step = np.where(blurred, np.minimum(narrower / grid.spacing_at(high) / density, 1), 1)
    counts = np.maximum(np.ceil(span / step), 1).astype(np.int64)

    starts = np.concatenate([[0], np.cumsum(counts)])
    owner = np.repeat(np.arange(len(z)), counts)
    width = (span / counts)[owner]
    position = start[owner] + (np.arange(starts[-1]) - starts[owner] + 0.5) * width
    at, weight, wide = z[owner], np.ones(len(owner)), blurred[owner]

    at[wide] = grid.redshift(position[wide])
    sigma, apart = z_error[owner[wide]], at[wide] - z[owner[wide]]
    own_side = sigma * (1 + np.sign(apart) * skew[owner[wide]])
    gaussian = np.exp(-0.5 * (apart / own_side) ** 2) / (np.sqrt(2 * np.pi) * sigma)
    weight[wide] = gaussian * width[wide] * grid.spacing_at(at[wide])
    # Beyond the sources' range a point lies outside every burst's integral.
    position = np.clip(position, 1, grid.count - 2)
    position[(at < Z_MIN) | (at > Z_MAX)] = -1
    return RedshiftPoints(
        burst, secure, mag, starts, owner, np.clip(at, Z_MIN, Z_MAX), position, width, weight
    )
