"""Your own p(DM_cosmic|z): smooth gas, and a cluster along some of the sight lines."""

import numpy as np

import fastzdm


def lognormal(dm, mean, width):
    exponent = -0.5 * (np.log(dm / mean) / width + width / 2) ** 2
    return np.exp(exponent) / (dm * width * np.sqrt(2 * np.pi))


class GasAndClusters:
    parameters = (
        fastzdm.Parameter("clusters", 0.3, prior=(0, 1), meaning="clusters met per unit z"),
        fastzdm.Parameter("gas_width", 0.15, prior=(0.05, 0.5), meaning="scatter in ln DM"),
    )
    CLUSTER_DM = 500

    def density(self, dm, z, mean_dm, clusters, gas_width):
        """Normalised over dm. Its mean is `mean_dm`, so it follows H0 and the baryon density."""
        chance = -np.expm1(-clusters * z)
        gas = mean_dm / (1 + chance * self.CLUSTER_DM / mean_dm)
        with_cluster = gas * (1 + self.CLUSTER_DM / mean_dm)
        without = (1 - chance) * lognormal(dm, gas, gas_width)
        return without + chance * lognormal(dm, with_cluster, gas_width)


if __name__ == "__main__":
    z = np.geomspace(0.03, 1.5, 500)
    # The simulation keeps these redshifts, and draws new DMs.
    listed = {"frb": [f"B{k}" for k in range(len(z))], "DM": [1000] * len(z), "z": z}
    run = {
        "survey": [
            {"file": listed, "likelihood": "conditional", "telescope": "none", "dm_ism": 40}
        ],
        "model": {"cosmic_dm": GasAndClusters()},
        "parameters": {"clusters": "free", "gas_width": "free", "H0": "free"},
    }
    # With real bursts, fit fastzdm.load(run) instead.
    sample = fastzdm.simulate(run, values={"clusters": 0.5, "gas_width": 0.1}, seed=1)
    result = fastzdm.fit(fastzdm.Likelihood(sample.run), walkers=12, seed=1, until_converged=True)
    print(result)
