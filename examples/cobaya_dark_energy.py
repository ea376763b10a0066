"""Localised bursts as a Cobaya likelihood, joined to other data to measure dark energy.

DM alone hardly limits w0 and wa. The other data here are simulated supernovae, so that the example
needs only `pip install cobaya`. `Bursts` uses CAMB's names: with `camb` under "theory", put
Cobaya's own BAO, supernova or CMB likelihoods in their place.
"""

import cobaya
import numpy as np

import fastzdm

COSMOLOGY = {"H0": "H0", "ombh2": "Omega_b_h2", "omegam": "Omega_m", "w": "w0", "wa": "wa"}
TRUTH = {"H0": 68, "Omega_b_h2": 0.0224, "Omega_m": 0.31, "w0": -0.8, "wa": -0.6}


class Bursts(cobaya.Likelihood):
    """`run` is a run file. The parameters that it frees are sampled, with Cobaya's priors."""

    run: str

    def initialize(self):
        self.like = fastzdm.load(self.run)

    def get_can_support_params(self):
        return [name for name in self.like.free if name not in COSMOLOGY.values()]

    def get_requirements(self):
        return list(COSMOLOGY)

    def logp(self, _derived=None, **given):
        own = {name: value for name, value in given.items() if name not in COSMOLOGY}
        cosmology = {ours: self.provider.get_param(name) for name, ours in COSMOLOGY.items()}
        return self.like(**cosmology, **own)


def simulated_bursts(folder):
    z = np.geomspace(0.03, 2, 200)
    # The simulation keeps these redshifts, and draws new DMs.
    listed = {"frb": [f"B{k}" for k in range(len(z))], "DM": [1000] * len(z), "z": z}
    run = {
        "survey": [
            {"file": listed, "likelihood": "conditional", "telescope": "none", "dm_ism": 40}
        ],
        "parameters": {"mu_host": "free"},
    }
    return str(fastzdm.simulate(run, values=TRUTH, seed=1).write(folder))


def simulated_supernovae():
    """ln L of 30 binned distance moduli, marginalised over the absolute magnitude."""
    z, error = np.linspace(0.05, 1.5, 30), 0.01

    def moduli(omegam, w, wa):
        stretch = 1 + z - 0.025  # at the middle of each step in z
        dark = stretch ** (3 * (1 + w + wa)) * np.exp(-3 * wa * (1 - 1 / stretch))
        return 5 * np.log10(
            (1 + z) * np.cumsum((omegam * stretch**3 + (1 - omegam) * dark) ** -0.5)
        )

    truth = moduli(TRUTH["Omega_m"], TRUTH["w0"], TRUTH["wa"])
    measured = np.random.default_rng(1).normal(truth, error)

    def ln_likelihood(omegam, w, wa):
        return -0.5 * len(z) * np.var(measured - moduli(omegam, w, wa)) / error**2

    return ln_likelihood


def settings(run):
    def uniform(low, high, start, step):
        return {"prior": {"min": low, "max": high}, "ref": start, "proposal": step}

    return {
        "likelihood": {
            "bursts": {"external": Bursts, "run": run},
            "supernovae": simulated_supernovae(),
        },
        "params": {
            "H0": uniform(50, 90, 70, 1),
            "ombh2": {"prior": {"dist": "norm", "loc": 0.02242, "scale": 0.00014}},
            "omegam": {"prior": {"dist": "norm", "loc": 0.3111, "scale": 0.0056}},
            "w": uniform(-2, 0, -0.9, 0.03),
            "wa": uniform(-3, 2, 0, 0.2),
            "mu_host": uniform(1, 3, 2, 0.03),
        },
        "sampler": {"mcmc": {"Rminus1_stop": 0.05, "Rminus1_cl_stop": 0.5, "seed": 1}},
    }


if __name__ == "__main__":
    _, sampler = cobaya.run(settings(simulated_bursts("sample")))
    samples = sampler.samples(skip_samples=0.3, to_getdist=True)
    for name in ("H0", "w", "wa", "mu_host"):
        print(f"{name} = {samples.mean(name):.3g} +- {samples.std(name):.2g}")
