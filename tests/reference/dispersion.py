"""p(DM_EG|z) and p(D|z), by quadrature in logarithms so that far tails and narrow peaks hold."""

from functools import cache, cached_property, lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from tests.reference.cosmology import mean_dm
from tests.reference.grids import COARSE_Z, cells, gauss_panels, normal

# Densities below exp(LN_TINY) count as zero.
LN_TINY = -700.0
LARGEST_DM = 2e4
_ABOUT_MODE = 1e-3 * np.sinh(np.linspace(-12, 12, 1201))


class Fluctuations:
    """p(Delta) up to a factor, and a spacing in ln Delta that resolves it."""

    def __init__(self, sigma, c0):
        self.sigma, self.c0 = sigma, c0
        self.ln_mode = -np.log((c0 + np.sqrt(c0**2 + 24 * sigma**2)) / 2) / 3
        self.ln_lowest = -np.log(c0 + np.sqrt(min(c0, 0) ** 2 - 18 * sigma**2 * LN_TINY)) / 3

    def ln_density(self, ln_delta):
        """Per unit ln Delta."""
        excess = (np.exp(-3 * ln_delta) - self.c0) ** 2 - min(self.c0, 0) ** 2
        return -2 * ln_delta - excess / (18 * self.sigma**2)

    def stretch(self, ln_delta):
        return np.arcsinh((ln_delta - self.ln_mode) / min(self.sigma, 0.15)) + 1.5 * ln_delta

    def breaks(self, ln_highest, count):
        dense = self.ln_mode + _ABOUT_MODE
        ends = self.stretch(np.array([self.ln_lowest, ln_highest]))
        return np.interp(np.linspace(*ends, count), self.stretch(dense), dense)

    def moment(self, power, largest_delta):
        ln_delta, weight = gauss_panels(self.breaks(np.log(largest_delta), 60), 5)
        return weight @ np.exp(power * ln_delta + self.ln_density(ln_delta))


def solve_c0(sigma):
    """The C0 that makes the mean over Delta <= 50 equal to one."""

    def excess_mean(c0):
        shape = Fluctuations(sigma, c0)
        return shape.moment(1, 50) / shape.moment(0, 50) - 1

    return brentq(excess_mean, 0.5 - 3 * sigma**2, 4, xtol=1e-9)


@cache
def _c0_spline():
    ln_sigma = np.linspace(np.log(2e-3), np.log(150), 200)
    return CubicSpline(ln_sigma, [solve_c0(sigma) for sigma in np.exp(ln_sigma)])


def ln_extragalactic_density(z, log_F, H0, mu_host, sigma_host):
    """A spline of ln p(DM_EG|z) against ln DM_EG: cosmic and host DM convolved."""
    sigma = 10**log_F / np.sqrt(z)
    cosmic = Fluctuations(sigma, float(_c0_spline()(np.log(sigma))))
    ln_mean = np.log(mean_dm(z, H0))
    host_mean = np.log(10**mu_host / (1 + z))
    host_sd = np.log(10) * sigma_host

    nodes = ln_mean + cosmic.breaks(np.log(LARGEST_DM) - ln_mean, 113)
    ln_dm = nodes[:, None]

    def ln_odds(ln_part):
        share = np.minimum(np.exp(ln_part - ln_dm), 1 - 1e-12)
        return np.log(share / (1 - share))

    # The variable is v = ln(cosmic / host), in panels that resolve each of the two densities.
    host_low = np.minimum(host_mean, ln_dm - 1) - min(14 * host_sd, 16)
    host_high = np.minimum(host_mean + 10 * host_sd, ln_dm)
    of_host = -ln_odds(host_low + (host_high - host_low) * np.linspace(0, 1, 22))
    of_cosmic = ln_odds(nodes[::4])
    breaks = np.sort(np.hstack([of_host, of_cosmic]))
    v, weight = gauss_panels(np.clip(breaks, np.minimum(of_cosmic[:, :1], 0), of_host[:, :1]), 3)

    ln_host = ln_dm - np.log1p(np.exp(v))
    terms = cosmic.ln_density(ln_host + v - ln_mean) - 0.5 * ((ln_host - host_mean) / host_sd) ** 2
    terms[weight == 0] = -np.inf
    largest = terms.max(axis=1)
    total = (weight * np.exp(np.maximum(terms - largest[:, None], -100))).sum(axis=1)
    norm = cosmic.moment(0, 1e5) * host_sd * np.sqrt(2 * np.pi)
    return CubicSpline(nodes, largest + np.log(total / norm) - nodes, extrapolate=False)


def dm_cells(largest, step):
    """Cells in DM_EG: logarithmic at first, then `step` wide."""

    def stretch(dm):
        return 40 * np.log(dm) + dm / step

    return cells(0.01, largest, int(stretch(largest) - stretch(0.01)), stretch)


class Dispersion:
    """The DM distributions of one kind of host, one row for each of the coarse redshifts."""

    rate_cells = dm_cells(7000, 4.0)

    def __init__(self, *parameters):
        self._splines = [ln_extragalactic_density(z, *parameters) for z in COARSE_Z.x]

    def density(self, dm):
        """p(DM_EG|z)."""
        ln_dm = np.log(np.maximum(dm, 1e-30))
        return np.exp(np.nan_to_num([spline(ln_dm) for spline in self._splines], nan=-np.inf))

    @cached_property
    def rate_masses(self):
        return self.density(self.rate_cells.x) * self.rate_cells.dx

    def observed_density(self, estimates, errors):
        """p(D|z), one column a burst, each with its own Gaussian error."""
        result = self.density(estimates)
        blurred = errors > 0
        if blurred.any():
            D, sd = estimates[blurred], errors[blurred]
            grid = dm_cells(max((D + 38 * sd).max(), 1), min(3.0, sd.min() / 2))
            near = (grid.x > (D - 38 * sd).min()) & (grid.x < (D + 38 * sd).max())
            dm, ddm = grid.x[near], grid.dx[near]
            result[:, blurred] = (self.density(dm) * ddm) @ normal(dm[:, None], D, sd)
        return result


_recent_dispersions = lru_cache(maxsize=3)(Dispersion)


def dispersion_at(values):
    return _recent_dispersions(*(values[n] for n in ("log_F", "H0", "mu_host", "sigma_host")))


def between_redshifts(density):
    """A function of z through a density that is known on the coarse redshifts."""
    spline = CubicSpline(np.log(COARSE_Z.x), np.log(np.maximum(density, np.exp(LN_TINY))))

    def at(z):
        ln_density = spline(np.log(z))
        return np.where(ln_density > LN_TINY + 50, np.exp(np.minimum(ln_density, 50)), 0)

    return at
