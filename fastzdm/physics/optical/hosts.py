"""Host and field models: P(m|z) of the galaxies that bursts come from, and P_F(z|m) of the rest.

A host model's `density` is per r magnitude, up to a factor at each z; m and z broadcast together.
A mixture also gives its `components`, by [component, ...], and their `weights`.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.parameters import GALAXY_H0, NAIVE_NODES
from fastzdm.physics.cosmology import Cosmology, distance_modulus, volume_element

_NAIVE_HEIGHTS = tuple(f"naive_{node}" for node in range(NAIVE_NODES))
_NAIVE_MAGNITUDES = np.linspace(-25, -15, NAIVE_NODES)

# The candidates' odds are divided by P_F, so a table's empty cells must not make them infinite.
FLOOR = 0.001
_SMOOTHING_ROWS = 2


def modulus(z: Floats) -> Floats:
    """The distance modulus for shifting a magnitude from one z to another, in which H0 cancels."""
    return distance_modulus(z, GALAXY_H0)


def gaussian(m: Floats, mean: Floats, sd: Floats) -> Floats:
    """The normal density in m, per magnitude."""
    return np.exp(-0.5 * ((m - mean) / sd) ** 2) / (np.sqrt(2 * np.pi) * sd)


class Magnitudes(Protocol):
    """P(m|z) of one population of galaxies; m and z broadcast against each other."""

    def __call__(self, m: Floats, z: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class MagnitudeTable:
    """P(m|z) in rows of z, on evenly spaced magnitudes and zero beyond them.

    Between rows both are shifted by their difference in distance modulus and weighted linearly
    in ln z. Outside, the end row is shifted.
    """

    z: Floats
    mag: Floats
    density: Floats

    def __call__(self, m: Floats, z: Floats) -> Floats:
        place = np.interp(np.log(z), np.log(self.z), np.arange(len(self.z)))
        row = np.minimum(place.astype(np.int64), len(self.z) - 2)
        share = place - row
        absolute, row_modulus = m - modulus(z), modulus(self.z)
        nearer = self._along_row(row, absolute + row_modulus[row])
        farther = self._along_row(row + 1, absolute + row_modulus[row + 1])
        return (1 - share) * nearer + share * farther

    def _along_row(self, row: np.ndarray, m: Floats) -> Floats:
        last = len(self.mag) - 1
        place = (m - self.mag[0]) * (last / (self.mag[-1] - self.mag[0]))
        column = np.clip(place, 0, last - 1).astype(np.int64)
        share = place - column
        value = (1 - share) * self.density[row, column] + share * self.density[row, column + 1]
        return np.where((place >= 0) & (place <= last), value, 0.0)


@dataclass(frozen=True, eq=False)
class GaussianTable:
    """A Gaussian whose mean absolute magnitude and deviation are linear in z between rows."""

    z: Floats
    mean: Floats
    """Apparent magnitude at each z."""
    sd: Floats

    def __call__(self, m: Floats, z: Floats) -> Floats:
        absolute = np.interp(z, self.z, self.mean - modulus(self.z))
        return gaussian(m, absolute + modulus(z), np.interp(z, self.z, self.sd))


@dataclass(frozen=True, eq=False)
class MassAndStarFormation:
    """P(m|z) = max(0, (1 - f_sfr) P_mass(m|z) + f_sfr P_SFR(m|z)), as in Loudas et al. (2025)."""

    mass: Magnitudes
    star_formation: Magnitudes
    parameters = ("f_sfr",)
    takes_arrays = True

    def components(self, m: Floats, z: Floats) -> Floats:
        return np.stack([self.mass(m, z), self.star_formation(m, z)])

    def weights(self, f_sfr: float) -> Floats:
        return np.array([1 - f_sfr, f_sfr])

    def density(self, m: Floats, z: Floats, f_sfr: float) -> Floats:
        return np.maximum((1 - f_sfr) * self.mass(m, z) + f_sfr * self.star_formation(m, z), 0)


@dataclass(frozen=True, eq=False)
class OnePopulation:
    """P(m|z) of one population, with no parameters."""

    magnitudes: Magnitudes
    parameters = ()
    takes_arrays = True

    def components(self, m: Floats, z: Floats) -> Floats:
        return np.stack([self.magnitudes(m, z)])

    def weights(self) -> Floats:
        return np.ones(1)

    def density(self, m: Floats, z: Floats) -> Floats:
        return self.magnitudes(m, z)


@lru_cache(maxsize=1)
def _at_unit_h0(Omega_m: float, w0: float, wa: float) -> Cosmology:
    """Kept, because its distances take long to tabulate and most fits never change them."""
    return Cosmology(1.0, Omega_m, w0=w0, wa=wa)


class Naive:
    """A density that is piecewise linear in absolute magnitude M, from -25 to -15, where

    m = M + distance modulus + 2.5 k_naive log10(1+z).
    """

    parameters = ("H0", "Omega_m", "w0", "wa", "k_naive", *_NAIVE_HEIGHTS)

    def density(self, m: Floats, z: Floats, **parameters: float) -> Floats:
        return self.cell_density(m, z, np.array(1e-12), **parameters)

    def cell_density(
        self, m: Floats, z: Floats, cell: Floats, H0: float, Omega_m: float, w0: float, wa: float,
        k_naive: float, **heights: float,
    ) -> Floats:  # fmt: skip
        """`density` with its sharp ends averaged over cells of this many magnitudes."""
        distance = _at_unit_h0(Omega_m, w0, wa).distance_modulus(z) - 5 * np.log10(H0)
        absolute = m - (distance + 2.5 * k_naive * np.log10(1 + z))
        at_nodes = [heights[name] for name in _NAIVE_HEIGHTS]
        inside = np.minimum(absolute - _NAIVE_MAGNITUDES[0], _NAIVE_MAGNITUDES[-1] - absolute)
        return np.interp(absolute, _NAIVE_MAGNITUDES, at_nodes) * np.clip(inside / cell + 0.5, 0, 1)


@dataclass(frozen=True, eq=False)
class RedshiftTable:
    """GALFRB's P_F in rows of z and columns of m: linear in both, and held at its end values."""

    z: Floats
    mag: Floats
    table: Floats

    @property
    def z_max(self) -> float:
        return float(self.z[-1])

    def density(self, z: Floats, m: Floats) -> Floats:
        """P_F(z|m) per unit z, and at least FLOOR. z and m broadcast together."""
        row, down = _cell(self.z, z)
        column, across = _cell(self.mag, m)
        nearer, farther = (
            (1 - across) * self.table[r, column] + across * self.table[r, column + 1]
            for r in (row, row + 1)
        )
        return np.maximum((1 - down) * nearer + down * farther, FLOOR)


def galaxies_per_steradian(galaxies: MagnitudeTable, per_mpc3: Floats | float) -> Floats:
    """dN / dz / dm / dOmega in each cell of a table, given the comoving density at its rows."""
    volume = volume_element(galaxies.z, GALAXY_H0)
    return galaxies.density * (per_mpc3 * volume)[:, None]


def from_comoving_density(galaxies: MagnitudeTable, per_mpc3: Floats | float = 1) -> RedshiftTable:
    """P_F from P(m|z) in evenly spaced rows. By default the density is the same at every z."""
    numbers = galaxies_per_steradian(galaxies, per_mpc3)
    total = numbers.sum(axis=0) * (galaxies.z[1] - galaxies.z[0])
    density = numbers / np.where(total > 0, total, 1)

    rows = np.arange(len(galaxies.z))
    first = np.maximum(rows - _SMOOTHING_ROWS, 0)
    end = np.minimum(rows + _SMOOTHING_ROWS + 1, len(rows))
    running = np.vstack([np.zeros_like(total), np.cumsum(density, axis=0)])
    smoothed = (running[end] - running[first]) / (end - first)[:, None]
    return RedshiftTable(galaxies.z, galaxies.mag, smoothed)


def _cell(nodes: Floats, x: Floats) -> tuple[Integers, Floats]:
    """The interval that holds each x, and how far along it x lies."""
    place = np.interp(x, nodes, np.arange(len(nodes)))
    index = np.minimum(place.astype(np.int64), len(nodes) - 2)
    return index, place - index
