"""Lists with drawn options and bursts near every limit, at points from all over the usual priors.

`python -m tests.likelihood.drawn_lists 1000` prints the worst errors of that many.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

from fastzdm import Likelihood
from fastzdm.datatypes.run import Uniform
from fastzdm.datatypes.survey import DMCurve
from fastzdm.parameters import PARAMETERS
from fastzdm.physics.radio.detection import acceptance, fluence_threshold, highest_dm
from tests.reference.grids import gauss_panels, spaced
from tests.reference.radio_cases import DRIFT_SCAN, EFFICIENCY, LIMITED, GammaCosmicDM
from tests.reference.samples import DEEP_TELESCOPE, TELESCOPE, listed, nan, sample_run, survey

_STAIRS = [[900, 910, 1300, 1310, 2000, 2400], [1, 0.4, 0.4, 0.02, 0.01, 0]]
TELESCOPES = [
    TELESCOPE,
    DEEP_TELESCOPE,
    LIMITED,
    replace(LIMITED, acceptance=DMCurve(np.array([600.0]), np.ones(1)), width_bias="Quadrature"),
    replace(DEEP_TELESCOPE, acceptance=DMCurve(*np.array(_STAIRS, float))),
    replace(TELESCOPE, fluence_threshold=22.0, max_width_method=1, width_bias="Sammons"),
    replace(TELESCOPE, max_width=6.0, max_width_method=3, acceptance=None),
    replace(TELESCOPE, max_width=6.0, max_width_method=4, acceptance=None),
    replace(DRIFT_SCAN, efficiency=EFFICIENCY, acceptance=None),
    replace(DRIFT_SCAN, efficiency=DMCurve(EFFICIENCY.dm, np.array([0.3, 0.9, 1, 0.6, 0]))),
]
FREE = (
    "log_F", "H0", "f_d", "mu_host", "sigma_host", "dm_halo", "n_host", "cosmic_dm_slope", "alpha",
    "gamma", "log_Emax",
)  # fmt: skip
# An error in a burst's term is measured in units of this much, and this share of its fall.
TOLERANCE, SHARE, USUAL_TERM = 0.1, 0.03, -8.0
# A DM far above the usual ones can lie beyond the reach of the Galactic error's filter.
LOWEST_TERM = -35.0


class DrawnList:
    def __init__(self, seed, kind="conditional"):
        self.kind = kind
        self.rng = rng = np.random.default_rng(seed)
        self.telescope = TELESCOPES[seed % len(TELESCOPES)]
        self.given_widths = bool(rng.integers(2))
        self.model = {
            "energy": self.pick("schechter", "schechter", "turn-on", "power-law"),
            "cosmic_dm": self.pick(*["macquart"] * 4, "lognormal", "lognormal", GammaCosmicDM()),
            "alpha": self.pick("rate", "rate", "spectral"),
            "widths_evolve": not self.given_widths and rng.random() < 0.2,
            "diffuse_fraction": "constant",
        }
        self.fixed = {
            "sigma_ism": self.pick(0.2, 0.2, 0.2, 0.0, 0.5),
            "sigma_halo": self.pick(15, 15, 15, 3, 50),
            "p_wrong": self.pick(0.0, 0.02, 0.3),
            "log_Emin": self.pick(30, 30, rng.uniform(38, 39.8)),
        }
        self.priors = {name: Uniform(*PARAMETERS[name].prior) for name in FREE}

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def points(self, count):
        """A third of the values lie at an end of their prior."""
        low, high = np.array([PARAMETERS[name].prior for name in FREE], float).T
        return low + (high - low) * self.rng.uniform(-0.25, 1.25, (count, len(FREE))).clip(0, 1)

    def top(self, width, dm_ism):
        return highest_dm(self.telescope, np.nan_to_num([width]), np.array([dm_ism]))[0]

    def line(self):
        """DM_ISM, width, z and its error."""
        z = self.pick(10 ** self.rng.uniform(-2.5, 0), self.rng.uniform(0.2, 3))
        error = self.pick(0, 0, self.rng.uniform(0.02, 0.3))
        return self.pick(25, 60, 150, 400), self.pick(nan, 0.1, 2.0, 5.5), z, error

    def likelihood(self, rows, *others, **columns):
        keys = {"likelihood": self.kind, "given_widths": self.given_widths}
        made = survey(self.telescope, rows, **keys)
        made = replace(made, bursts=replace(made.bursts, **columns))
        run = sample_run([made, *others], [], **self.model)
        return Likelihood(replace(run, fixed=run.fixed | self.fixed, priors=self.priors))

    def near_limits(self, count=12):
        rows = []
        while len(rows) < count:
            dm_ism, width, z, error = self.line()
            top, usual = self.top(width, dm_ism), dm_ism + 150 + 900 * z
            dm = self.pick(top - 1, top - 30, 0.9 * top, dm_ism + 5, usual, usual)
            snr, beam = self.pick(nan, nan, 1.0, 1.5), self.pick(nan, nan, 0.3, 1.0)
            if 0 < dm < top and np.isfinite(
                fluence_threshold(self.telescope, dm, np.nan_to_num(width))
            ):
                rows.append((f"b{len(rows)}", dm, dm_ism, snr, width, beam, z, error, 1))
        return self.likelihood(rows, threshold_ratio=self.rng.choice([1, 1, 0.4, 3], count))

    def integrals(self, points):
        """Of the density over DM, along one sight line, beside other redshifts."""
        dm_ism, width, z, error = self.line()
        width = width if self.given_widths else nan
        top = self.top(width, dm_ism)
        curves = [c.dm for c in (self.telescope.acceptance, self.telescope.efficiency) if c]
        even = spaced(0, top, 150, lambda dm: np.arcsinh((dm - dm_ism - 50) / 200))
        breaks = np.concatenate([even, top - np.geomspace(0.01, 200, 16), *curves])
        dm, weights = gauss_panels(np.unique(breaks.clip(0, top)), 3)
        rows = [(f"b{k}", one, dm_ism, nan, width, nan, z, error, 1) for k, one in enumerate(dm)]
        others = [("other", 500, 40, nan, nan, nan, *self.line()[2:], 1) for _ in range(4)] * 50
        ratio = np.full(len(dm), self.pick(1, 1, 0.4, 3), float)
        like = self.likelihood(rows, listed(others), threshold_ratio=ratio)
        density = np.exp(like.batch_terms(points)[:, : len(dm)])
        return density @ (weights * acceptance(self.telescope, dm))

    def over_snr_and_beam(self, points):
        """The integral of a burst's density over S/N and B, and its term without them."""
        dm_ism, width, z, error = self.line()
        dm = min(dm_ism + 150 + 900 * z, 0.9 * self.top(width, dm_ism))
        excess, weights = gauss_panels(np.append(0, np.geomspace(1e-5, 1e12, 120)), 3)
        rows = [("b", dm, dm_ism, s, width, nan, z, error, 1) for s in (nan, *(1 + excess))]
        beam = self.telescope.beam
        rows += [("b", dm, dm_ism, nan, width, b, z, error, 1) for b in beam.sensitivity]
        without, by_snr, by_beam = np.split(
            self.likelihood(rows).batch_terms(points), [1, 1 + len(excess)], axis=1
        )
        summed = [np.exp(by_snr) @ weights, np.exp(by_beam) @ beam.weight]
        summed = np.log(np.maximum(summed, 1e-300))
        # Beyond a hard limit a measured energy is impossible, where an unmeasured one is rounded.
        if self.model["energy"] == "power-law":
            summed[0] = np.maximum(summed[0], without[:, 0])
        return summed, without[:, 0]


def in_tolerances(found, expected):
    found, expected = np.maximum(found, LOWEST_TERM), np.maximum(expected, LOWEST_TERM)
    return np.abs(found - expected) / (TOLERANCE + SHARE * np.maximum(USUAL_TERM - expected, 0))


def largest_jump(like, start, end, smooth):
    """In these bursts' terms along a line: its roughest stretch is magnified until none is left."""
    for _ in range(4):
        points = np.linspace(start, end, 17)
        terms = like.batch_terms(points)[:, smooth].clip(LOWEST_TERM)
        bends = in_tolerances(terms[1:-1], (terms[:-2] + terms[2:]) / 2).max(axis=1, initial=0)
        start, end = points[bends.argmax()], points[bends.argmax() + 2]
    return 2 * bends.max()


def errors(seed, count=6):
    """Each is below one if all is well."""
    drawn = DrawnList(seed)
    like, points = drawn.near_limits(), drawn.points(count)
    bursts = like.run.surveys[0].bursts
    # A hard limit on the energy makes true steps where S/N is known.
    hard = drawn.model["energy"] == "power-law" or drawn.fixed["log_Emin"] > 30
    smooth = np.isnan(bursts.snr_ratio) | (not hard)
    terms, finer = like.batch_terms(points), like.refined().batch_terms(points)
    return {
        "not a number": float(np.isnan(terms).any()),
        "refined": in_tolerances(terms, finer)[:, smooth].max(initial=0),
        "jump": largest_jump(like, points[0], points[1], smooth),
        "integral over DM": np.abs(drawn.integrals(points) - 1).max() / 0.03,
        "over S/N and B": in_tolerances(*drawn.over_snr_and_beam(points)).max(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = [errors(seed) for seed in range(int(sys.argv[1]))]
    for name in found[0]:
        column = np.array([one[name] for one in found])
        print(f"{name}: largest {column.max():.2f}; seeds above one: {np.flatnonzero(column >= 1)}")
