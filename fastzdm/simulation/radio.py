"""A survey's detections, drawn by thinning those of its envelope."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from fastzdm.datatypes import limits
from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.model import Model
from fastzdm.datatypes.telescope import Telescope
from fastzdm.errors import InputError
from fastzdm.physics.detection import MAX_DM_EG, acceptance, fluence_threshold
from fastzdm.simulation import dispersion
from fastzdm.simulation.columns import Columns, joined, take
from fastzdm.simulation.draws import until_accepted
from fastzdm.simulation.envelope import Envelope
from fastzdm.simulation.widths import width_at

# A Fibonacci lattice, over which a repeater's detections are averaged in width and scattering.
_WIDTH_QUANTILES = (np.outer([1, 144], np.arange(233)) % 233 + 0.5) / 233
_LOWEST_YIELD = 1e-5
_PATIENCE = 5_000_000


class Detections:
    """Draws sources along the sight lines `dm_ism`, each as likely as the next."""

    def __init__(
        self, telescope: Telescope, model: Model, values: Mapping[str, float], dm_ism: Floats
    ) -> None:
        self.telescope, self.model, self.values, self.dm_ism = telescope, model, values, dm_ism
        self.envelope = Envelope(telescope, model, values)
        # Singles come from one population and repeaters from another, each of the full size.
        self.two_populations = model.repeaters and model.separate_repeater_hosts
        self.per_exposure = self.envelope.per_exposure * (2 if self.two_populations else 1)
        self.batch = 10_000 if model.repeaters else 100_000

    def first(self, rng: Generator, count: int) -> tuple[Columns, float]:
        """This many detections, and the exposure at which the last of them came."""
        parts, found, tried = [], 0, 0
        while found < count:
            size = min(self.batch, 100 + int(1.3 * (count - found) * (tried + 2) / (found + 1)))
            parts.append(self._thinned(rng, size, tried))
            found, tried = found + len(parts[-1]["z"]), tried + size
            if tried > _PATIENCE and found < _LOWEST_YIELD * tried:
                raise InputError(
                    "the search rejects nearly every burst at these parameters",
                    remedy="Check the telescope's DM and width limits against the parameters.",
                )
        columns = take(joined(parts), np.arange(count))
        return columns, rng.gamma(columns["trial"][-1] + 1) / self.per_exposure

    def during(self, rng: Generator, exposure: float) -> Columns:
        """The Poisson number of detections that an exposure brings."""
        mean = self.per_exposure * exposure
        limits.SIMULATED_TRIALS.check(mean, field="exposure")
        total, parts, found = rng.poisson(mean), [], 0
        for tried in range(0, max(total, 1), self.batch):
            parts.append(self._thinned(rng, min(self.batch, total - tried), tried))
            found += len(parts[-1]["z"])
            limits.BURSTS.check(found, field="exposure")
        return joined(parts)

    def _thinned(self, rng: Generator, size: int, tried: int) -> Columns:
        sources = self._sources(rng, size, tried)
        if self.model.repeaters:
            sources = self._repeaters(rng, sources)

            def attempt(index: Integers) -> tuple[Floats, Flags]:
                return self._bursts(rng, take(sources, index))

            bursts = until_accepted(len(sources["z"]), attempt)
        else:
            bursts, detected = self._bursts(rng, sources)
            sources, bursts = take(sources, detected), bursts[detected]
        names = ("snr_ratio", "width", "beam", "log_energy")
        return sources | dict(zip(names, bursts.T, strict=True))

    def _sources(self, rng: Generator, size: int, tried: int) -> Columns:
        """Sources at DMs that the search covers."""
        cell, z, chance = self.envelope.draw_sources(rng, size)
        repeater_host = (rng.random(size) < 0.5) & self.two_populations
        dm_ism = rng.choice(self.dm_ism, size)
        cosmic = dispersion.draw_cosmic_dm(rng, z, self.values)
        host = dispersion.draw_host_dm(rng, z, repeater_host, self.values)
        dm = cosmic + host + dispersion.draw_galactic_dm(rng, dm_ism, self.values)
        chance *= acceptance(self.telescope, dm) * (dm > 0) * (cosmic + host <= MAX_DM_EG)
        columns: Columns = {
            "trial": tried + np.arange(size),
            "cell": cell,
            "z": z,
            "dm": dm,
            "dm_ism": dm_ism,
            "dm_cosmic": cosmic,
            "dm_host": host,
            "repeater_host": repeater_host,
            "repeats": np.ones(size, np.int64),
        }
        return take(columns, rng.random(size) < chance)

    def _repeaters(self, rng: Generator, sources: Columns) -> Columns:
        """The sources that are seen at least once, and how often."""
        cell, z = sources["cell"], sources["z"]
        widths = self._width(_WIDTH_QUANTILES, z[:, None])
        thresholds = fluence_threshold(self.telescope, sources["dm"][:, None], widths)
        share = self.envelope.share_detected(cell, z, thresholds)
        repeats = rng.binomial(self.envelope.draw_repeats(rng, cell), share)
        keep = repeats > 0
        if self.two_populations:
            keep &= (repeats > 1) == sources["repeater_host"]
        return take(sources | {"repeats": repeats}, keep)

    def _bursts(self, rng: Generator, sources: Columns) -> tuple[Floats, Flags]:
        """A burst from each source (s, w, B and log10 E), and whether it is detected."""
        z = sources["z"]
        beam, ln_energy = self.envelope.draw_bursts(rng, sources["cell"])
        width = self._width(rng.random((2, len(z))), z)
        fluence = np.exp(ln_energy) / self.envelope.energy_factor(z)
        ratio = fluence * beam / fluence_threshold(self.telescope, sources["dm"], width)
        return np.column_stack([ratio, width, beam, ln_energy / np.log(10)]), ratio >= 1

    def _width(self, quantiles: Floats, z: Floats) -> Floats:
        return width_at(quantiles, z, self.telescope.frequency, self.model, self.values)
