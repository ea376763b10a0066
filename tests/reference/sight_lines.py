"""What the Galaxy and other foregrounds add to a survey's bursts, and p(D|z) of each."""

from functools import cached_property

import numpy as np
from astropy.coordinates import SkyCoord
from numpy.polynomial.polynomial import polyval2d

from tests.reference.dispersion import between_redshifts

_YT20 = np.array([
    [250.12, -871.06, 1877.5, -2553.0, 2181.3, -1127.5, 321.72, -38.905],
    [-154.82, 783.43, -1593.9, 1727.6, -1046.5, 332.09, -42.815, 0],
    [-116.72, -76.815, 428.49, -419.00, 174.60, -27.610, 0, 0],
    [216.67, -193.30, 12.234, 32.145, -8.3602, 0, 0, 0],
    [-129.95, 103.80, -22.800, 0.44171, 0, 0, 0, 0],
    [39.652, -21.398, 2.7694, 0, 0, 0, 0, 0],
    [-6.1926, 1.6162, 0, 0, 0, 0, 0, 0],
    [0.39346, 0, 0, 0, 0, 0, 0, 0],
])  # fmt: skip


def halo_by_direction(ra, dec, dm_halo):
    place = SkyCoord(ra, dec, unit="deg").galactic
    return dm_halo / 43 * polyval2d(abs(place.l.wrap_at("180d").rad), abs(place.b.rad), _YT20)


class SightLines:
    """`known` is what each burst's DM loses to become D, and `typical` the same for R."""

    def __init__(self, survey, population):
        bursts, values = survey.bursts, population.values
        self._bursts, self._population = bursts, population
        self._repeaters = survey.fits_repeats(population.model)
        halo = mean_halo = values["dm_halo"]
        if population.model.halo == "yt20":
            halo, mean_halo = halo_by_direction(bursts.ra, bursts.dec, halo), halo * 47.6 / 43
        halo = np.where(np.isnan(bursts.dm_halo), halo, bursts.dm_halo)
        self.known = bursts.dm_ism + halo + bursts.dm_foreground
        self.typical = np.median(self.known) if len(bursts) else survey.default_dm_ism + mean_halo
        ism_error = values["sigma_ism"] * bursts.dm_ism
        self.errors = np.sqrt(values["sigma_halo"] ** 2 + ism_error**2 + bursts.foreground_error**2)
        dm_ism, stated, fixed = survey.default_dm_ism, 0, survey.default_dm_ism
        if len(bursts):
            dm_ism, stated = bursts.dm_ism, bursts.foreground_error
            fixed = dm_ism + bursts.dm_foreground + np.nan_to_num(bursts.dm_halo)
        parts = values["sigma_halo"], values["sigma_ism"] * np.median(dm_ism), np.median(stated)
        self.typical_error = np.linalg.norm(parts)
        # A search that ends below this ends early.
        self.crowded_until = fixed + 5 * np.hypot(0.2 * dm_ism, stated) + 500

    def repeated(self, burst):
        return int(self._repeaters and self._bursts.repeats[burst] > 1)

    def _dispersion(self, burst):
        return self._population.dispersion[self.repeated(burst)]

    @cached_property
    def _densities(self):
        """On the coarse redshifts, for each kind of host."""
        estimates, kinds = self._bursts.dm - self.known, set(self._population.dispersion)
        return {kind: kind.observed_density(estimates, self.errors) for kind in kinds}

    def density(self, burst):
        """p(D|z), as a function of z."""
        return between_redshifts(self._densities[self._dispersion(burst)][:, burst])

    def chance_searched(self, burst):
        """c(z), the chance of a D below this burst's D_max, as a function."""
        limit = self._bursts.max_dm[burst] - self.known[burst]
        return between_redshifts(self._dispersion(burst).chance_below(limit, self.errors[burst]))
