"""Stages for what all surveys share: the energy function, and the sources at each redshift."""

import math
from collections.abc import Sequence

import numpy as np

from fastzdm.datatypes.arrays import Floats, Singles
from fastzdm.datatypes.model import Model
from fastzdm.errors import InputError, warn
from fastzdm.kernels.energy import integrate_above, sum_over_beam, with_soft_limits
from fastzdm.kernels.interpolation import shifted_rows
from fastzdm.kernels.lanes import LANES, aligned_zeros
from fastzdm.likelihood.grids import Grids
from fastzdm.likelihood.stage import Stage, Values, names_of
from fastzdm.physics.sources import (
    REFERENCE_FREQUENCY,
    energy_factor,
    evolution_base,
    source_weight,
)


class EnergyTables(Stage):
    """n(E) and its integral above each energy, both over exp(`ln_peak`)."""

    label = "rate"

    def __init__(self, model: Model, grids: Grids, beam_sums: bool) -> None:
        super().__init__(names_of(model.energy.parameters))
        self._function, self.grid, self._beam_sums = model.energy, grids.energy, beam_sums
        self.ln_n, self.above, self.soft_n = np.zeros((3, len(self.grid.ln_energy)))
        # Twice as long as the grid, so that rows which run past its end read the floor.
        self._coarse, self._sums = aligned_zeros(2, 2 * len(self.ln_n) // self.grid.STRIDE)
        self._coarse[:], self._lanes = -1e30, aligned_zeros(LANES)

    def compute(self, values: Values, threads: int) -> None:
        own, grid = {name: values[name] for name in self.parameters}, self.grid
        self.ln_n[:] = self._function.ln_density(grid.ln_energy, **own)
        low, high = self._function.ln_limits(**own)
        self.ln_lowest, self.ln_highest = float(low), float(high)
        low, high = (low - grid.start) / grid.step, (high - grid.start) / grid.step
        self.ln_peak = integrate_above(self.ln_n, low, high, grid.step, self.above)
        if not math.isfinite(self.ln_peak):
            raise InputError(
                f"the energy function's ln_density is not finite everywhere at {own}",
                remedy="Continue it smoothly, and give its ends with ln_limits.",
            )
        coarse = self.ln_n[:: grid.STRIDE]
        self._coarse[: len(coarse)] = coarse
        if self._beam_sums:
            with_soft_limits(self.ln_n, low, high, self.soft_n)

    def plain_rows(self, at: Floats, rows: Singles) -> None:
        """rows[j, z]: ln n, without its limits, j row steps above ln E = at[z]."""
        shifted_rows(self._coarse, self.grid.start, self.grid.row_step, at, self._lanes, rows)

    def beam_rows(self, table: Floats, histogram: Floats, at: Floats, rows: Singles) -> None:
        """The same for ln of a table's sum over a beam."""
        start, step, stride = self.grid.start, self.grid.row_step, self.grid.STRIDE
        sum_over_beam(table, histogram, start, step, stride, at, len(rows), self._sums)
        shifted_rows(self._sums, start, step, at, self._lanes, rows)

    @property
    def ln_reference(self) -> float:
        """ln of the bursts above 1e39 erg, which log_rate and repetition rates count."""
        above = self.above[self.grid.reference_node]
        return math.log(above) if above > 0 else -math.inf

    def cost(self) -> tuple[float, float]:
        return 2 * len(self.ln_n) * (70 + 40 * self._beam_sums), 3 * self.ln_n.nbytes


class Sources(Stage):
    """ln S(z) and ln K(z) by [survey, z]. Each is linear in ln H0, n_sfr and alpha."""

    label = "rate"

    def __init__(self, model: Model, grids: Grids, frequencies: Sequence[float]) -> None:
        super().__init__(["H0", "n_sfr", "alpha"])
        z, self._spectral = grids.redshift.z, model.alpha == "spectral"
        self._ln_volume = np.log(source_weight(z, 1, model, H0=1, n_sfr=0, alpha=0))
        self._ln_area = np.log(energy_factor(z, 1, model, H0=1, alpha=0))
        self._ln_evolution = np.log(evolution_base(z, model))
        self._ln_frequency = np.log(np.outer(frequencies, 1 + z) / REFERENCE_FREQUENCY)
        self._ln_stretch = np.log1p(z)
        self.ln_source, self.ln_factor = np.zeros((2, len(frequencies), len(z)))
        self.ln_source_singles = aligned_zeros(*self.ln_source.shape)
        self._warned = False

    def compute(self, values: Values, threads: int) -> None:
        ln_H0, self._by_alpha = math.log(values["H0"]), values["alpha"] * self._ln_frequency
        ln_source = values["n_sfr"] * self._ln_evolution + (self._ln_volume - 3 * ln_H0)
        self.ln_factor[:] = self._ln_area - 2 * ln_H0
        if self._spectral:
            self.ln_source[:] = ln_source
            self.ln_factor -= self._by_alpha
            self._warn_if_factor_falls()
        else:
            np.add(ln_source, self._by_alpha, out=self.ln_source)
        self.ln_source_singles[:] = self.ln_source

    def ln_burst_rate(self, survey: int) -> np.ndarray:
        """ln of a source's observed bursts per burst in its own frame."""
        return (0 if self._spectral else self._by_alpha[survey]) - self._ln_stretch

    def _warn_if_factor_falls(self) -> None:
        if not self._warned and self.ln_factor[0, -1] < self.ln_factor[0, -2]:
            self._warned = True
            warn(
                "with this spectral alpha a given fluence needs less energy at z = 5 than nearer; "
                "hard limits on the energy are applied as if it always needed more"
            )

    def cost(self) -> tuple[float, float]:
        return 12 * self.ln_source.size, 3 * self.ln_source.nbytes
