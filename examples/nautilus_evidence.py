"""The evidence for two host models, from the nautilus sampler (pip install nautilus-sampler).

The sample is simulated with `loudas25-fit` hosts, which the evidence should prefer.
"""

import tempfile

import numpy as np
from nautilus import Sampler

import fastzdm

FREE = {"loudas25-fit": ("theta0", "mu_host", "f_sfr"), "marnoch23-fit": ("theta0", "mu_host")}


def ln_evidence(like, live_points=1000, **options):
    def from_unit_cube(cube):
        return np.transpose(
            [like.priors[name].quantile(cube[:, i]) for i, name in enumerate(like.free)]
        )

    sampler = Sampler(
        from_unit_cube, like.batch, len(like.free), live_points, vectorized=True, seed=1, **options
    )
    sampler.run(n_eff=4 * live_points, discard_exploration=True)
    return sampler.log_z


def likelihood(folder, hosts):
    images = {name: f"{folder}/{name}.csv" for name in ("localisations", "candidates")}
    return fastzdm.load(
        {
            "survey": [{"file": f"{folder}/survey.ecsv"}],
            "images": [images | {"depth": "desi-legacy", "radius": 10}],
            "model": {"hosts": hosts},
            "parameters": dict.fromkeys(FREE[hosts], "free"),
        }
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fastzdm.simulate(bursts=200, seed=1, radius=10, hosts="loudas25-fit").write(folder)
        evidence = {hosts: ln_evidence(likelihood(folder, hosts)) for hosts in FREE}
    for hosts, ln_z in evidence.items():
        print(f"{hosts:14} ln Z = {ln_z:.2f}")
    print(f"ln Bayes factor: {evidence['loudas25-fit'] - evidence['marnoch23-fit']:.2f}")
