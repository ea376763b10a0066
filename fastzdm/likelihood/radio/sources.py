"""Stages for what all surveys share: the cosmology, the sources, and the energy function."""

import math

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError
from fastzdm.kernels.radio import energy, sources
from fastzdm.kernels.radio.beams import (
    BIN_GROUP,
    LADDER,
    PLAIN,
    BeamSums,
    sum_over_beams,
    sum_over_beams_in_parallel,
)
from fastzdm.kernels.simd.lanes import LANES, aligned_zeros
from fastzdm.likelihood.numerics.stage import ModelTables, Part, Parts, Stage, names_of
from fastzdm.physics.cosmology import Cosmology
from fastzdm.physics.radio.sources import (
    REFERENCE_FREQUENCY,
    BrokenPowerLaw,
    PowerLaw,
    Schechter,
    TurnOn,
    evolution_base,
    star_formation,
)

_FIRST_STARS_Z = 20.0
_COMPILED = {
    Schechter: energy.SCHECHTER,
    TurnOn: energy.TURN_ON,
    PowerLaw: energy.POWER_LAW,
    BrokenPowerLaw: energy.BROKEN_POWER_LAW,
}
_FIDUCIAL = Cosmology(H0=1.0)

# The histogram of a source whose B is known.
ONE_SENSITIVITY = np.ones(1)
# A measured redshift reads the nearest node at a fluence up to this many rows from its own.
_SPARE_ROWS = 3


class Expansion(Stage):
    """ln of the volume element, distance and mean cosmic DM at each z node, for any cosmology.

    Running trapezoid sums over z are scaled to be exact in the fiducial cosmology.
    """

    kernels = (sources.expand,)
    GEOMETRY = ("Omega_m", "w0", "wa")

    def __init__(self, parts: Parts) -> None:
        layout = parts.layout
        constant = layout.model.diffuse_fraction == "constant"
        super().__init__([*self.GEOMETRY, "Omega_b_h2", *["f_d"] * constant])
        z = layout.grids.redshift.z
        per_rate, gas = (
            1 / _FIDUCIAL.expansion_rate(z),
            _FIDUCIAL.Omega_b_h2 * _FIDUCIAL.diffuse_fraction(z),
        )

        def trapezoid(y: Floats) -> Floats:
            return np.cumsum(np.diff(z, prepend=0) * (y + np.append(y[0], y[:-1])) / 2)

        distance = trapezoid(per_rate)
        ratios = [
            _FIDUCIAL.volume_element(z) / (1 + z) / (distance**2 * per_rate),
            _FIDUCIAL.comoving_distance(z) / distance,
            _FIDUCIAL.mean_dm(z) / trapezoid(gas * (1 + z) * per_rate),
        ]
        self.work = sources.Expansion(
            constant, z, np.log1p(z), _FIDUCIAL.Omega_b_h2 - gas, np.log(ratios),
            layout.zeros(sources.BACKGROUND_ROWS, len(z)),
        )  # fmt: skip

    def cost(self) -> tuple[float, float]:
        return 250 * len(self.work.z), 9 * self.work.z.nbytes


class Sources(Stage):
    """ln S(z), in Mpc^3 per sr and unit z, and ln K(z), in erg per Jy ms, by [telescope, z]:

    S = dV/dz/dOmega x evolution(z) x ((1+z) frequency / 1300)^alpha / (1+z),    K = 4 pi D_C^2.
    """

    kernels = (sources.tabulate_sources,)

    def __init__(self, parts: Parts) -> None:
        layout, expansion = parts.layout, parts[Expansion]
        model, z = layout.model, layout.grids.redshift.z
        delayed = model.evolution == "delay"
        own = ["H0", *expansion.GEOMETRY, "t_delay" if delayed else "n_sfr", "alpha"]
        super().__init__(own if layout.surveys else [])
        earlier = np.geomspace(1 + z[-1], 1 + _FIRST_STARS_Z, 64)[1:] - 1
        history = np.concatenate([[0], z, earlier])
        frequencies = [telescope.frequency for telescope in layout.telescopes]
        shape = len(frequencies), len(z)
        self.work = sources.SourceTerms(
            spectral=model.alpha == "spectral",
            ln_energy_unit=math.log(
                _FIDUCIAL.energy_per_fluence(1) / _FIDUCIAL.comoving_distance(1) ** 2
            ),
            hubble_time=float(_FIDUCIAL.hubble_time(0)),
            history=np.array([np.log1p(history), star_formation(history)]) if delayed else None,
            ln_evolution=np.log(evolution_base(z, model)),
            ln_frequency=np.log(np.outer(frequencies, 1 + z) / REFERENCE_FREQUENCY),
            background=expansion.work.background,
            ln_source=layout.zeros(*shape),
            ln_source_singles=layout.singles(*shape),
            ln_factor=layout.zeros(*shape),
        )

    def cost(self) -> tuple[float, float]:
        return 24 * self.work.ln_source[0].size, 3 * self.work.ln_source[0].nbytes


class EnergyTables(Stage):
    """n(E) per ln E, and its integral N(>E), on the grid in ln(E / erg), over the peak of n."""

    kernels = (energy.tabulate_energy,)

    def __init__(self, parts: Parts) -> None:
        layout = parts.layout
        self._model, grid = layout.model, layout.grids.energy
        function, count = self._model.energy, len(grid.ln_energy)
        super().__init__(names_of(function.parameters) if layout.surveys else [])
        self._own = ModelTables(self._model, self.parameters, self._tabulate)
        # Twice as long as the grid, so that rows which run past its end read the floor.
        coarse = layout.singles(2 * count // energy.STRIDE)
        coarse[:] = -1e30
        self.work = energy.EnergyTable(
            shape=_COMPILED.get(type(function), energy.TABULATED),
            needs_soft=bool(np.isnan(layout.bursts.beam[: layout.detected]).any()),
            step=grid.step,
            reference_node=grid.reference_node,
            energies=np.array([grid.ln_energy, np.exp(grid.ln_energy), np.exp(-grid.ln_energy)]),
            tabulated=None,
            scratch=layout.zeros(energy.SCRATCH_ROWS, count),
            scales=layout.zeros(dtype=energy.ENERGY_SCALES),
            coarse=coarse,
            sums=layout.zeros(energy.SUMS, energy.STRIDE, count // energy.STRIDE + 2),
        )

    def _tabulate(self, values: dict[str, float]) -> tuple[Floats]:
        function, row = self._model.energy, np.empty(self.work.energies.shape[1] + 2)
        own = self._model.arguments(function.parameters, values)
        row[:-2] = function.ln_density(self.work.energies[0].copy(), **own)
        row[-2:] = function.ln_limits(**own)
        if np.isnan(row[-2:]).any():
            raise InputError(f"the energy function's ln_limits are NaN at {own}")
        return (row,)

    def prepare(self, values: Floats, points: np.ndarray) -> None:
        if self.work.shape == energy.TABULATED:
            self.work = self.work._replace(tabulated=self._own(values, points["energy_table"])[0])

    def cost(self) -> tuple[float, float]:
        count = self.work.energies.shape[1]
        return 140 * count, 64 * count


class FluenceGrids(Part):
    """The ln-fluence nodes of each beam sum, in Jy ms. Each node is one row of `Beams`."""

    def __init__(self, parts: Parts) -> None:
        layout = parts.layout
        self._start, self._row_step = layout.grids.energy.start, layout.grids.energy.row_step
        self._listed = [survey.likelihood != "full" for survey in layout.surveys]
        self.entries: list[tuple[float, ...]] = []
        self.histograms, self.rows = np.zeros(0), 0

    def add(
        self,
        telescope: int,
        table: int,
        histogram: Floats,
        ln_fluence: float,
        rows: int,
        endless: bool = False,
    ) -> int:
        """Rows of a table summed over a histogram, from this fluence up. Returns the first."""
        first_bin, first_row = len(self.histograms), self.rows
        self.histograms = np.concatenate(
            [self.histograms, histogram, np.zeros(-len(histogram) % BIN_GROUP)]
        )
        self.rows += rows
        bins = first_bin, len(self.histograms)
        start = self._start - ln_fluence
        self.entries.append((start, telescope, table, *bins, first_row, rows, endless))
        return first_row

    def spanning(
        self, telescope: int, table: int, histogram: Floats, shift: float, low: float, high: float
    ) -> float:
        """Rows for ln fluences from low to high. Returns the row, perhaps outside them, of zero."""
        first = math.floor(low / self._row_step) - 1 - _SPARE_ROWS
        rows = math.floor(high / self._row_step) - first + 3 + _SPARE_ROWS
        ln_fluence = first * self._row_step + shift
        return (
            self.add(telescope, table, histogram, ln_fluence, rows, self._listed[telescope]) - first
        )


class Beams(Stage):
    """ln sum_b Omega_b n(F K(z) / B_b), or the same of N(>E), by [fluence node F, z].

    Omega_b is the solid angle at sensitivity B_b: in sr, or days for a drift scan.
    """

    kernels = sum_over_beams, sum_over_beams_in_parallel

    def __init__(self, parts: Parts) -> None:
        layout, asked = parts.layout, parts[FluenceGrids]
        energy, sources = parts[EnergyTables], parts[Sources]
        super().__init__([], energy, sources)
        fluences, length = np.array(asked.entries, LADDER), energy.work.coarse.shape[1]
        self.work = BeamSums(
            row_step=layout.grids.energy.row_step,
            ladders=fluences,
            histograms=asked.histograms,
            scales=energy.work.scales,
            ln_factor=sources.work.ln_factor,
            coarse=energy.work.coarse,
            sums=energy.work.sums,
            summed=np.zeros((layout.threads, length)),
            ln_summed=aligned_zeros(layout.threads, length),
            tile=aligned_zeros(layout.threads, fluences["rows"].max(initial=0) + 8, LANES),
            rows=layout.singles(asked.rows, layout.grids.redshift.count),
        )

    def cost(self) -> tuple[float, float]:
        fluences, rows = self.work.ladders, self.work.rows[0]
        summed = fluences[fluences["table"] != PLAIN]
        taps = (summed["stop_bin"] - summed["first_bin"] + 10) @ (rows.shape[1] + summed["rows"])
        return 4 * taps + 10 * rows.size, 2 * rows.nbytes
