"""A survey's rate R, and f(z) of each of its bursts."""

from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from tests.reference.cosmology import observed_rate_factor, source_weight
from tests.reference.detection import Detector, acceptance
from tests.reference.dispersion import Dispersion, between_redshifts, dispersion_at
from tests.reference.energy import Energies
from tests.reference.grids import COARSE_Z, FINE_Z
from tests.reference.repeaters import Repeats

WIDTH_PARAMETERS = {"mu_width", "sigma_width", "mu_scatter", "sigma_scatter"}


class Population:
    """What all surveys share. Index `hosts` and `dispersion` by whether a source repeated."""

    def __init__(self, run, values):
        self.model, self.values = run.model, values
        self.energies = Energies(run.model.energy, values)
        self.repeats = Repeats(values) if run.model.repeaters else None
        self.widths_count = run.model.widths_evolve or bool(WIDTH_PARAMETERS & set(run.priors))
        self.hosts = [values, values]
        self.dispersion = [dispersion_at(values)] * 2
        if run.model.separate_repeater_hosts:
            own = ("mu_host", "sigma_host", "f_sfr", "theta0")
            self.hosts[1] = values | {name: values[f"{name}_rep"] for name in own}
            self.dispersion[1] = dispersion_at(self.hosts[1])


class Radio:
    def __init__(self, survey, population):
        self.survey, self.population = survey, population
        self.model, self.values = population.model, population.values
        self.detector = Detector(survey.telescope, population.energies, self.model, self.values)
        self._rates = {}

    def _source_weight(self, z):
        return source_weight(z, self.survey.telescope.frequency, self.model, self.values)

    def _mean_per_unit_rate(self, z, detectable):
        """mu: a source's mean detections over its rate r."""
        factor = observed_rate_factor(z, self.survey.telescope.frequency, self.model, self.values)
        return detectable * factor / self.population.energies.above_reference

    @cached_property
    def _seen(self):
        """Sources seen once, and seen more often, as functions of total DM; a column a redshift."""
        dm, repeats = self.detector.dm_nodes, self.population.repeats
        detectable = np.array([self.detector.detectable(COARSE_Z.x, one) for one in dm])
        tables = [detectable]
        if repeats:
            mu = self._mean_per_unit_rate(COARSE_Z.x, detectable)
            tables = [detectable * repeats.exactly(1, mu), detectable * repeats.more_than_once(mu)]
        with np.errstate(over="ignore", divide="ignore"):
            return [PchipInterpolator(dm, table) for table in tables]

    def rates(self, dm_ism):
        """R along one sight line; with repeaters, split into singles and the rest."""
        if dm_ism not in self._rates:
            grid, galactic = Dispersion.rate_cells, dm_ism + self.values["dm_halo"]
            across_cell = grid.edges[:-1, None] + grid.dx[:, None] * np.linspace(0.01, 0.99, 50)
            accepted = acceptance(self.survey.telescope, across_cell + galactic).mean(axis=1)
            sources = self._source_weight(COARSE_Z.x) * COARSE_Z.dx
            self._rates[dm_ism] = [
                sources @ (dispersion.rate_masses * seen(grid.x + galactic).T) @ accepted
                for seen, dispersion in zip(self._seen, self.population.dispersion, strict=False)
            ]
        return self._rates[dm_ism]

    @property
    def typical_rates(self):
        bursts = self.survey.bursts
        return self.rates(np.median(bursts.dm_ism) if len(bursts) else self.survey.default_dm_ism)

    def rate_for(self, burst):
        if self.model.sight_lines == "own":
            return sum(self.rates(self.survey.bursts.dm_ism[burst]))
        return sum(self.typical_rates)

    def repeated(self, burst):
        return int(self.model.repeaters and self.survey.bursts.repeats[burst] > 1)

    @cached_property
    def _dm_densities(self):
        """p(D|z) on the coarse redshifts, for each kind of host."""
        bursts, values = self.survey.bursts, self.values
        estimates = bursts.dm - bursts.dm_ism - values["dm_halo"]
        errors = np.hypot(values["sigma_halo"], values["sigma_ism"] * bursts.dm_ism)
        kinds = set(self.population.dispersion)
        return {kind: kind.observed_density(estimates, errors) for kind in kinds}

    def f(self, burst, z, edges=None):
        """f(z) at redshifts, or in the cells between `edges`."""
        bursts, population = self.survey.bursts, self.population
        dm, width = bursts.dm[burst], bursts.width[burst]
        on_grid = self._dm_densities[population.dispersion[self.repeated(burst)]][:, burst]
        sources, blur = self._on_fine_grid if z is FINE_Z.x else self._sources_and_blur(z, edges)
        f = sources * between_redshifts(on_grid)(z)
        f *= self.detector.burst_density(
            z, dm, bursts.snr_ratio[burst], width, bursts.beam[burst], blur
        )
        if population.widths_count and not np.isnan(width):
            f *= self.detector.widths.density(np.log(width), z)
        if population.repeats:
            mu = self._mean_per_unit_rate(z, self.detector.detectable(z, dm))
            f *= population.repeats.exactly(int(bursts.repeats[burst]), mu)
        return f

    def _sources_and_blur(self, z, edges):
        blur = 1e-9 if edges is None else np.abs(np.diff(self.detector.ln_k(edges))) + 1e-9
        return self._source_weight(z), blur

    @cached_property
    def _on_fine_grid(self):
        return self._sources_and_blur(FINE_Z.x, FINE_Z.edges)
