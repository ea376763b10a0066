"""P_F(z|m): the redshifts of galaxies that lie in a burst's field by chance."""

from dataclasses import dataclass

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.parameters import GALAXY_H0
from fastzdm.physics.cosmology import volume_element
from fastzdm.physics.optical.hosts import MagnitudeTable

# The candidates' odds are divided by P_F, so a table's empty cells must not make them infinite.
FLOOR = 0.001
_SMOOTHING_ROWS = 2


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
