"""A survey that is better than the real one, and easy to draw from.

It detects every burst above the telescope's lowest threshold, whatever its DM and width, and
takes each narrow redshift cell at its most favourable. Thinning its detections gives the real
survey's exactly, their number included.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.model import EnergyFunction, Model
from fastzdm.datatypes.survey import Telescope
from fastzdm.errors import InputError
from fastzdm.physics.cosmology import Z_MAX, Z_MIN
from fastzdm.physics.radio import sources
from fastzdm.physics.radio.detection import fluence_threshold
from fastzdm.physics.radio.sources import LN_REFERENCE_ENERGY
from fastzdm.simulation.draws import RowTable

_LN_HIGHEST = float(np.log(1e52))
_STEP = 0.002


class Energies:
    """An energy function at its `given` parameters, from `ln_lowest` upward, in arbitrary units."""

    def __init__(
        self, function: EnergyFunction, given: Mapping[str, float], ln_lowest: float
    ) -> None:
        low, high = function.ln_limits(**given)
        low, high = max(low, min(ln_lowest, LN_REFERENCE_ENERGY)), min(high, _LN_HIGHEST)
        if low >= high:
            raise InputError(
                "the energy function holds no burst that the telescope could detect",
                remedy="Put log_Emax above log_Emin and above the telescope's threshold.",
            )
        self._ln_energy = np.linspace(low, high, 2 + int((high - low) / _STEP))
        with np.errstate(over="ignore"):
            middles = (self._ln_energy[1:] + self._ln_energy[:-1]) / 2
            ln_density = function.ln_density(middles, **given)
        self._in_cell = np.exp(ln_density - ln_density.max())
        self._above = np.append(np.cumsum(self._in_cell[::-1])[::-1], 0)
        self.above_reference = float(self.above(np.array(LN_REFERENCE_ENERGY)))

    def above(self, ln_energy: Floats) -> Floats:
        """The grid is even, so there is no need of the search that slows np.interp."""
        (low, high), last = self._ln_energy[[0, -1]], len(self._above) - 1
        place = np.clip((ln_energy - low) * (last / (high - low)), 0, last)
        cell = np.minimum(place.astype(np.int64), last - 1)
        return np.asarray(self._above[cell + 1] + (cell + 1 - place) * self._in_cell[cell])

    def draw_among(self, rng: Generator, above: Floats) -> Floats:
        """ln E of one burst from each of these values of `above`."""
        remaining = above * (1 - rng.random(len(above)))
        return np.interp(remaining, self._above[::-1], self._ln_energy[::-1])


Z_EDGES = np.geomspace(Z_MIN, Z_MAX, 501)
_RATE_CELLS = 1000
# Covers a maximum that lies inside a cell.
_MARGIN = 1.002


def _cell_maxima(at_edges: Floats) -> Floats:
    return _MARGIN * np.maximum(at_edges[1:], at_edges[:-1])


class Envelope:
    """A rate that is nowhere below that of detections, which are drawn by thinning it."""

    def __init__(
        self, telescope: Telescope, model: Model, values: Mapping[str, float], least_ratio: float
    ) -> None:
        """`least_ratio` is the lowest threshold of any burst, over the telescope's."""
        self.telescope, self.model, self.values = telescope, model, values
        self.sources = sources.SourceModel(telescope.frequency, model, values)
        self.energy_factor = self.sources.energy_factor
        # A drift scan draws repeaters as sources. A pointed survey thins their bursts instead.
        self.draws_repeaters = model.repeaters and telescope.beam.drift_scan
        curve = telescope.efficiency
        lowest = fluence_threshold(telescope, 0.0 if curve is None else curve.dm, 0.0).min()
        self._ln_threshold = np.log(
            least_ratio * lowest / _cell_maxima(1 / self.energy_factor(Z_EDGES))
        )
        self._ln_beam = np.log(telescope.beam.sensitivity)
        per_beam = self._ln_threshold[:, None] - self._ln_beam
        self.energies = Energies(
            model.energy, model.arguments(model.energy.parameters, values), per_beam.min()
        )
        self._above = self.energies.above(per_beam)
        self._beams = RowTable(telescope.beam.weight * self._above)
        self._density = _cell_maxima(self._density_at(Z_EDGES))
        self._clock = _cell_maxima(self._clock_at(Z_EDGES))
        seen = self._beams.totals
        if self.draws_repeaters:
            self._rates, self._rate_table = self._repetition_rates()
            seen = self._rate_table.totals * self.energies.above_reference
        weights = self._density * seen * np.diff(np.log(Z_EDGES))
        self._cells = RowTable(weights[None, :])
        if not self._cells.totals[0] > 0:
            raise InputError(
                "the telescope detects nothing at these parameters",
                remedy="Raise log_Emax, or check the telescope's threshold and width limit.",
            )
        self._shares = weights / weights.sum()

    @property
    def per_exposure(self) -> float:
        """Sources seen per day, or per sr of a drift scan. Infinite if none exceeds 1e39 erg."""
        with np.errstate(divide="ignore", over="ignore"):
            relative = self._cells.totals[0] / self.energies.above_reference
        return float(relative * 10 ** self.values["log_rate"] * sources.RATE_UNIT)

    def _clock_at(self, z: Floats) -> Floats:
        return self.sources.clock(z) if self.draws_repeaters else np.ones_like(z)

    def _density_at(self, z: Floats) -> Floats:
        """Sources per ln z."""
        return z * self.sources.weight(z) / self._clock_at(z)

    @cached_property
    def _repeating_sources(self) -> tuple[Floats, Floats]:
        """Rates in equal steps of ln r, and the sources at each that give one burst in all."""
        low, high = self.values["log_r_min"], self.values["log_r_max"]
        if low > high:
            raise InputError("must not exceed log_r_max", field="log_r_min", remedy="Lower it.")
        if not self.energies.above_reference > 0:
            raise InputError(
                "repetition rates count bursts above 1e39 erg, and there are none",
                field="log_Emax",
                remedy="Raise it.",
            )
        rate = 10 ** (low + (high - low) * (np.arange(_RATE_CELLS) + 0.5) / _RATE_CELLS)
        number = rate ** (self.values["gamma_rep"] + 1)
        return rate, number / (number @ rate)

    def _repetition_rates(self) -> tuple[Floats, RowTable]:
        """Mean detections at each redshift and rate, and the sources seen at least once."""
        rate, number = self._repeating_sources
        means = np.outer(self._clock * self._beams.totals / self.energies.above_reference, rate)
        return means, RowTable(number * -np.expm1(-means))

    def draw_sources(
        self, rng: Generator, count: int, in_order: bool = False
    ) -> tuple[Integers, Floats, Floats]:
        """Each source's cell, its redshift, and the chance that it survives the first thinning."""
        if in_order:
            cell = np.repeat(np.arange(len(self._shares)), rng.multinomial(count, self._shares))
        else:
            cell = self._cells.draw(rng, np.zeros(count, np.int64))
        z = Z_EDGES[cell] * (Z_EDGES[1] / Z_EDGES[0]) ** rng.random(count)
        return cell, z, self._density_at(z) / self._density[cell]

    def draw_bursts(self, rng: Generator, cell: Integers) -> tuple[Floats, Floats]:
        """B and ln E of one burst from each source."""
        beam = self._beams.draw(rng, cell)
        ln_energy = self.energies.draw_among(rng, self._above[cell, beam])
        return self.telescope.beam.sensitivity[beam], ln_energy

    def draw_repeats(self, rng: Generator, cell: Integers) -> Integers:
        """Bursts from each repeater: a first, and a Poisson number in the time that remains."""
        mean = self._rates[cell, self._rate_table.draw(rng, cell)]
        before_first = -np.log1p(rng.random(len(cell)) * np.expm1(-mean))
        return 1 + rng.poisson(np.clip(mean - before_first, 0, 1e18))

    @cached_property
    def _over_beam(self) -> tuple[Floats, Floats]:
        """Bursts above a threshold that is stated at the beam's centre."""
        grid = np.arange(self._ln_threshold.min(), self._ln_threshold.max() + 15, 0.02)
        return grid, self.energies.above(grid[:, None] - self._ln_beam) @ self.telescope.beam.weight

    def share_detected(self, cell: Integers, z: Floats, thresholds: Floats) -> Floats:
        """The share of a repeater's bursts that passes, given a row of fluence thresholds."""
        ln_threshold = np.log(thresholds * self.energy_factor(z)[:, None])
        passing = np.interp(ln_threshold, *self._over_beam, right=0).mean(axis=1)
        most = self._clock[cell] * self._beams.totals[cell]
        return np.minimum(self._clock_at(z) * passing / most, 1)

    def draw_other_bursts(
        self, rng: Generator, z: Floats, thresholds: Floats, days: float
    ) -> Integers:
        """How many more a detected burst's source gives, from a row of thresholds at its B."""
        rates, number = self._repeating_sources
        rate = rng.choice(rates, len(z), p=number * rates)
        passing = self.energies.above(np.log(thresholds * self.energy_factor(z)[:, None]))
        share = passing.mean(axis=1) / self.energies.above_reference
        return rng.poisson(np.minimum(rate * days * self.sources.clock(z) * share, 1e18))
