"""g_N(mu): the sources seen N times, per burst expected, where a unit rate gives a mean of mu."""

import numpy as np
from scipy.special import gammainc, gammaln
from scipy.stats import poisson

from tests.reference.grids import gauss_panels

_LN_MU = np.arange(-45, 40, 0.02)


class Repeats:
    def __init__(self, values):
        low, high = np.log(10) * values["log_r_min"], np.log(10) * values["log_r_max"]
        # Panels crowd toward r_min, where the chance of few bursts from a near source lies.
        along, weights = gauss_panels(np.linspace(0, 1, 61) ** 2, 4)
        self._rate = np.exp(low + (high - low) * along)
        sources = weights * self._rate ** (values["gamma_rep"] + 1)
        self._sources = sources / (sources @ self._rate)
        self._tables, self._gamma, self._limits = {}, values["gamma_rep"], np.exp([low, high])
        self._norm = (high - low) * (sources @ self._rate)

    def _weight(self, key, chance, mu):
        if key not in self._tables:
            means = np.exp(_LN_MU)[:, None] * self._rate
            self._tables[key] = np.log(np.maximum(chance(means) @ self._sources, 1e-300)) - _LN_MU
        return np.exp(np.interp(np.log(np.maximum(mu, 1e-300)), _LN_MU, self._tables[key]))

    def exactly(self, count, mu):
        if count > 20:
            # Too sharp for the table, and for the panels.
            shape, mu = count + self._gamma + 1, np.maximum(mu, 1e-30)
            low, high = (gammainc(shape, rate * mu) for rate in self._limits)
            scale = np.exp(gammaln(shape) - gammaln(count + 1)) / self._norm
            return scale * mu ** -(self._gamma + 2) * (high - low)
        # Below the table, g_N goes as mu^(N-1).
        below_table = np.minimum(mu / np.exp(_LN_MU[0]), 1) ** (count - 1)
        return below_table * self._weight(count, lambda mean: poisson.pmf(count, mean), mu)

    def more_than_once(self, mu):
        return self._weight("several", lambda mean: gammainc(2, mean), mu)
