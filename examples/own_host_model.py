"""Your own host model: hosts whose absolute magnitudes are normal, with a fitted mean."""

import numpy as np
from astropy.cosmology import Planck18

import fastzdm


class NormalHosts:
    parameters = (
        fastzdm.Parameter("M_host", -20.0, prior=(-23, -17), latex=r"M_\mathrm{host}"),
        fastzdm.Parameter("sigma_M", 2.0, prior=(0.5, 4), latex=r"\sigma_M"),
    )

    def density(self, m, z, M_host, sigma_M):
        """P(m|z), which need not be normalised."""
        absolute = m - Planck18.distmod(z).value
        return np.exp(-0.5 * ((absolute - M_host) / sigma_M) ** 2)


if __name__ == "__main__":
    fastzdm.simulate(bursts=200, seed=1, radius=10).write("sample")
    like = fastzdm.load(
        {
            "survey": [{"file": "sample/survey.ecsv"}],
            "images": [
                {
                    "localisations": "sample/localisations.csv",
                    "candidates": "sample/candidates.csv",
                    "depth": "desi-legacy",
                    "radius": 10,
                }
            ],
            "model": {"hosts": NormalHosts()},
            "parameters": {"M_host": "free", "sigma_M": "free"},
        }
    )
    result = fastzdm.fit(like, walkers=12, steps=2000, seed=1, until_converged=True)
    print(result)
