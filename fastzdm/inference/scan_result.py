"""ln L on a grid of one or two parameters."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError, did_you_mean
from fastzdm.inference.intervals import LEVELS, Interval, intervals


@dataclass(frozen=True, eq=False)
class Scan:
    """Arrays have a dimension for each of `axes`, in their order."""

    axes: dict[str, Floats]
    ln_likelihood: Floats
    profiled: dict[str, Floats]
    """Where each profiled parameter peaks; NaN where the data are impossible."""

    @property
    def table(self) -> Table:
        """A row a point, the last axis changing fastest."""
        grids = dict(zip(self.axes, np.meshgrid(*self.axes.values(), indexing="ij"), strict=True))
        columns = grids | {"ln_likelihood": self.ln_likelihood} | self.profiled
        return Table({name: column.ravel() for name, column in columns.items()})

    @property
    def best(self) -> dict[str, float]:
        """The row of `table` with the highest ln L."""
        row = self.table[np.nanargmax(self.ln_likelihood)]
        return {name: float(row[name]) for name in row.colnames}

    def curve(self, name: str) -> Floats:
        """ln L along one axis, at its highest over the other."""
        if name not in self.axes:
            raise InputError(f"{name!r} was not scanned", remedy=did_you_mean(name, self.axes))
        others = tuple(index for index, other in enumerate(self.axes) if other != name)
        return np.where(np.isnan(self.ln_likelihood), -np.inf, self.ln_likelihood).max(axis=others)

    def intervals(self, name: str, level: float = LEVELS[0]) -> list[Interval]:
        """The likelihood-ratio interval of one axis, in as many pieces as it has."""
        curve = self.curve(name)
        return intervals(self.axes[name], curve, level)
