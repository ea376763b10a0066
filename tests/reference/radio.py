"""A survey's rate R, and f(z) of each of its bursts."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from tests.reference.cosmology import observed_rate_factor, source_weight
from tests.reference.detection import Detector, acceptance, first_where, too_wide
from tests.reference.dispersion import Dispersion, between_redshifts, dispersion_at
from tests.reference.energy import Energies
from tests.reference.grids import COARSE_Z, FINE_Z, gauss_panels, spaced
from tests.reference.repeaters import Repeats
from tests.reference.sight_lines import SightLines

WIDTH_PARAMETERS = {"mu_width", "sigma_width", "mu_scatter", "sigma_scatter"}


class Population:
    """What all surveys share. Index `hosts` and `dispersion` by whether a source repeated."""

    def __init__(self, run, values):
        self.model, self.values = run.model, values
        self.energies = Energies(run.model.energy, values)
        self.repeats = Repeats(values)
        followers = {name for name, tie in run.ties.items() if tie.equals in run.priors}
        widths_vary = bool(WIDTH_PARAMETERS & {*run.priors, *followers})
        self.widths_count = widths_vary or run.model.widths_evolve or run.model.scattering
        self.hosts = [values, values]
        self.dispersion = [dispersion_at(run.model, values)] * 2
        if run.model.separate_repeater_hosts:
            own = ("mu_host", "sigma_host", "f_sfr", "theta0", "host_slope")
            self.hosts[1] = values | {name: values[f"{name}_rep"] for name in own}
            self.dispersion[1] = dispersion_at(run.model, self.hosts[1])


class Radio:
    def __init__(self, survey, population):
        self.survey, self.population = survey, population
        self.model, self.values = population.model, population.values
        self.detector = Detector(survey.telescope, population.energies, self.model, self.values)
        self.lines = SightLines(survey, population)
        self._repeats = population.repeats if survey.fits_repeats(self.model) else None
        self._pointed = self._repeats and not survey.telescope.beam.drift_scan
        self._rates, self._at_ratio = {}, {1: self}

    def at_threshold_of(self, burst):
        """The same survey, with this burst's threshold for its telescope's."""
        ratio, telescope = self.survey.bursts.threshold_ratio[burst], self.survey.telescope
        if ratio not in self._at_ratio:
            telescope = replace(telescope, fluence_threshold=ratio * telescope.fluence_threshold)
            self._at_ratio[ratio] = Radio(
                replace(self.survey, telescope=telescope), self.population
            )
        return self._at_ratio[ratio]

    def _source_weight(self, z):
        return source_weight(z, self.survey.telescope.frequency, self.model, self.values)

    def _mean_per_unit_rate(self, z, detectable):
        """mu: a source's mean detections over its rate r."""
        factor = observed_rate_factor(z, self.survey.telescope.frequency, self.model, self.values)
        days = self.survey.field_time if self._pointed else 1
        return days * detectable * factor / self.population.energies.above_reference

    @cached_property
    def _places(self):
        """Where a source may stay: solid angle, B and detector. A drift scan has one place."""
        if not self._pointed:
            return [(1, np.nan, self.detector)]
        beam = self.survey.telescope.beam
        pairs = zip(beam.weight, beam.sensitivity, strict=True)
        return [(weight, b, self.detector.at_one_sensitivity(b)) for weight, b in pairs]

    @cached_property
    def _seen(self):
        """Sources seen once, and seen more often, as functions of total DM; a column a redshift."""
        dm, repeats, tables = self.detector.dm_nodes, self._repeats, 0
        for weight, _, detector in self._places:
            detectable = np.array([detector.detectable(COARSE_Z.x, one) for one in dm])
            shares = [1]
            if repeats:
                mu = self._mean_per_unit_rate(COARSE_Z.x, detectable)
                shares = [repeats.exactly(1, mu), repeats.more_than_once(mu)]
            tables = tables + weight * np.array([detectable * share for share in shares])
        with np.errstate(over="ignore", divide="ignore"):
            return [PchipInterpolator(dm, table) for table in tables]

    def _rates_by_redshift(self, known_dm, width=None):
        """R'(z) along one sight line; with repeaters, split into singles and the rest."""
        if (known_dm, width) not in self._rates:
            grid = Dispersion.rate_cells
            across_cell = grid.edges[:-1, None] + grid.dx[:, None] * np.linspace(0.01, 0.99, 50)
            accepted = acceptance(self.survey.telescope, across_cell + known_dm).mean(axis=1)
            if width is None:
                kinds = [seen(grid.x + known_dm).T for seen in self._seen]
            else:
                kinds = [self.detector.detectable_at(COARSE_Z.x, grid.x + known_dm, width)]
            self._rates[known_dm, width] = [
                self._source_weight(COARSE_Z.x) * ((dispersion.rate_masses * seen) @ accepted)
                for seen, dispersion in zip(kinds, self.population.dispersion, strict=False)
            ]
        return self._rates[known_dm, width]

    @property
    def typical_rates(self):
        return [kind @ COARSE_Z.dx for kind in self.typical_kinds]

    @property
    def typical_kinds(self):
        known, curve = self.lines.typical, self.survey.telescope.acceptance
        if curve is not None and curve.dm[-1] < np.median(self.lines.crowded_until):
            return self._found(known, self.lines.typical_error, curve.dm[-1], None)
        return self._rates_by_redshift(known)

    def _rate_on_grid(self, burst):
        return sum(self.kinds_on_grid(burst))

    def kinds_on_grid(self, burst):
        """Its R'(z), of single sources and of any repeaters."""
        own_line, width = self.model.sight_lines == "own", self.survey.bursts.width[burst]
        known_dm = self.lines.known[burst] if own_line else self.lines.typical
        given = self.survey.given_widths and not np.isnan(width)
        crowded, end = self.lines.crowded_until, self._highest_dm(burst)
        if end < max(crowded[burst], np.median(crowded)):
            return self._found_on_grid(burst)
        if given and self._width_ends_search_at(burst) < end - 1:
            return self._found_on_grid(burst)
        return self._rates_by_redshift(known_dm, width if given else None)

    def rate_for(self, burst):
        """The R that normalises this burst."""
        return self._rate_on_grid(burst) @ COARSE_Z.dx

    def rate_by_redshift(self, burst):
        """Its R'(z), as a function."""
        return between_redshifts(self._rate_on_grid(burst))

    def _highest_dm(self, burst):
        curve = self.survey.telescope.acceptance
        return min(self.lines.known[burst] + 7000, np.inf if curve is None else curve.dm[-1])

    def _width_ends_search_at(self, burst):
        telescope, width = self.survey.telescope, self.survey.bursts.width[burst]
        if telescope.max_width_method != 3 or telescope.efficiency is not None:
            return np.inf
        return first_where(lambda dm: too_wide(telescope, dm, width), 0, 2e4)

    def found_in_its_place(self, burst):
        """R'(z) given the redshift, as a function."""
        return between_redshifts(sum(self._found_on_grid(burst)))

    def _found_on_grid(self, burst):
        """f over all that the burst's own sight line could have shown."""
        width = self.survey.bursts.width[burst]
        known, error = self.lines.known[burst], self.lines.errors[burst]
        given = self.survey.given_widths and not np.isnan(width)
        top = min(self._highest_dm(burst), self.survey.bursts.max_dm[burst])
        top = min(top, self._width_ends_search_at(burst)) if given else top
        return self._found(known, error, top, width if given else None)

    def _found(self, known, error, top, width):
        """R'(z) of each kind of source, with the Galactic error, up to a total DM of `top`."""
        telescope = self.survey.telescope
        curves = [c.dm for c in (telescope.acceptance, telescope.efficiency) if c is not None]
        low, scale = max(known - 8 * error, 0), 10 * error + 10
        even = spaced(low, top, 90, lambda dm: np.arcsinh((dm - known) / scale))
        breaks = np.concatenate([even, top - np.geomspace(0.1, 100, 10), *curves])
        dm, weights = gauss_panels(np.unique(np.clip(breaks, low, top)), 3)
        if width is not None:
            kinds = [self.detector.detectable_at(COARSE_Z.x, dm, width)]
        else:
            kinds = [seen(dm).T for seen in self._seen]
        found = (
            dispersion.observed_density(dm - known, np.full(len(dm), error)) * seen
            for seen, dispersion in zip(kinds, self.population.dispersion, strict=False)
        )
        accepted = weights * acceptance(telescope, dm)
        return [self._source_weight(COARSE_Z.x) * (kind @ accepted) for kind in found]

    def f(self, burst, z, edges=None):
        """f(z) at redshifts, or in the cells between `edges`."""
        bursts = self.survey.bursts
        sources, blur = self._on_fine_grid if z is FINE_Z.x else self._sources_and_blur(z, edges)
        places, beam = self._places, bursts.beam[burst]
        if not np.isnan(beam):
            detector = self.detector.at_one_sensitivity(beam) if self._pointed else self.detector
            places = [(1, beam, detector)]
        detected = 0
        for weight, sensitivity, detector in places:
            measured = bursts.dm[burst], bursts.snr_ratio[burst], bursts.width[burst], sensitivity
            term = weight * detector.burst_density(z, *measured, blur)
            if self._repeats:
                mu = self._mean_per_unit_rate(z, detector.detectable(z, bursts.dm[burst]))
                term *= self._repeats.exactly(int(bursts.repeats[burst]), mu)
            detected += term
        return sources * self.lines.density(burst)(z) * detected * self._width_factor(burst, z)

    def _width_factor(self, burst, z):
        bursts, widths = self.survey.bursts, self.detector.widths
        width, tau = bursts.width[burst], bursts.tau[burst] if self.model.scattering else np.nan
        if np.isnan(width) or not self.population.widths_count:
            return 1
        factor = widths.with_scattering(width, tau, bursts.tau_is_limit[burst], z)
        return factor / widths.density(np.log(width), z) if self.survey.given_widths else factor

    def _sources_and_blur(self, z, edges):
        blur = 1e-9 if edges is None else np.abs(np.diff(self.detector.ln_k(edges))) + 1e-9
        return self._source_weight(z), blur

    @cached_property
    def _on_fine_grid(self):
        return self._sources_and_blur(FINE_Z.x, FINE_Z.edges)
